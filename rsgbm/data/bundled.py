"""The files that ship with the package: its notebooks and their data."""

from pathlib import Path

import pandas as pd


def bundled_path(*parts: str) -> Path:
    """A path under data/ or notebooks/: inside an installed package, or beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_bundled"
    return (installed if installed.is_dir() else package.parent).joinpath(*parts)


def example_prices() -> pd.DataFrame:
    """Adjusted closes of Apple and Microsoft, 2009 to 2022, from skfolio; for examples only.

    >>> example_prices().loc["2015-04-24", "AAPL"].item()
    29.348
    """
    return pd.read_csv(bundled_path("data", "prices.csv"), index_col="Date", parse_dates=True)
