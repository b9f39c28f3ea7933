"""The prices that a notebook's parameters name."""

from pathlib import Path
from typing import Any

import pandas as pd

from rsgbm.data import read_prices
from rsgbm.data.bundled import example_prices
from rsgbm.presentation.parameters import literal


def prices_from(
    ticker: str, file: str | Path | None, start: Any = None, end: Any = None, **read_options: Any
) -> pd.Series:
    """The closes from `start` to `end`, of a file or else a bundled stock, named by their source.

    In a file of several assets, `ticker` picks one. An empty date sets no limit.

    >>> prices_from("MSFT", "", "2015-04-23", "2015-04-24").index.day.tolist()
    [23, 24]
    """
    if file:
        prices = _read(str(ticker), file, read_options)
        prices = prices.rename(f"{Path(file).name} ({prices.name})")
    else:
        prices = example_prices(str(ticker)).iloc[:, 0]
    limits = (None if literal(date) in (None, "") else str(date) for date in (start, end))
    try:
        chosen = prices.loc[slice(*limits)]
    except (TypeError, ValueError):
        raise ValueError(
            f"start and end must be dates such as 2015-04-24, but are {start!r} and {end!r}"
        ) from None
    if len(chosen) < 2:
        raise ValueError(
            f"{prices.name} runs from {prices.index[0]:%Y-%m-%d} to {prices.index[-1]:%Y-%m-%d}, "
            f"with {len(chosen)} price(s) from start={start} to end={end}; set those two dates"
        )
    return chosen


def _read(ticker: str, file: str | Path, options: dict[str, Any]) -> pd.Series:
    if "column" in options or not ticker:
        return read_prices(file, **options)
    try:
        return read_prices(file, column=ticker, **options)
    except ValueError as by_ticker:
        try:
            return read_prices(file, **options)  # a file of one asset seldom names it
        except ValueError as error:
            if str(error) == str(by_ticker):
                raise
            raise ValueError(
                f"{error}. With ticker={ticker!r} as the column: {by_ticker}"
            ) from None
