"""The files that ship with the package: its notebooks and their data."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import pandas as pd


def bundled_path(*parts: str) -> Path:
    """A path under data/ or notebooks/: inside an installed package, or beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_bundled"
    return (installed if installed.is_dir() else package.parent).joinpath(*parts)


def example_prices(tickers: str | Iterable[str] = ("AAPL", "MSFT")) -> pd.DataFrame:
    """Adjusted closes of large US stocks, 2009 to 2022, from skfolio; for examples only.

    Args:
        tickers: One ticker, a list of them, or "all" for the twenty.

    Returns:
        Prices in dollars, with a row for each trading day and a column for each ticker.

    >>> example_prices().loc["2015-04-24", "AAPL"].item()
    29.348
    >>> example_prices("KO").shape, example_prices("all").shape
    ((3522, 1), (3522, 20))
    """
    prices = pd.read_csv(bundled_path("data", "prices.csv"), index_col="Date", parse_dates=True)
    if isinstance(tickers, str) and tickers == "all":
        return prices
    several = isinstance(tickers, Iterable) and not isinstance(tickers, str)
    chosen = list(tickers) if several else [tickers]
    if not chosen or not all(ticker in list(prices) for ticker in chosen):
        raise ValueError(
            f"tickers must be 'all' or among {', '.join(prices)}, but is {tickers!r:.80}; "
            "for another stock, give a file to read_prices"
        )
    return prices[chosen]
