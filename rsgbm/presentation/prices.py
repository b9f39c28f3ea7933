"""The prices that a notebook's parameters name."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd

from rsgbm.data import read_prices
from rsgbm.data.bundled import example_prices
from rsgbm.data.columns import Ticker
from rsgbm.data.dates import unambiguous
from rsgbm.presentation.parameters import literal


def prices_from(
    ticker: str, file: str | Path | None, start: Any = None, end: Any = None, **read_options: Any
) -> pd.Series:
    """The closes from `start` to `end`, of a file or else a bundled stock, named by their source.

    Args:
        ticker: A bundled stock; or, with a file, the ticker or the column to read from it. A file
            of one asset is read in any case, with a `ColumnWarning` if it names another ticker.
        file: The name of a file of prices, or "" for the bundled stock.
        start: The first date, such as "2015-04-24", "2015-04" or 2015. "" or None sets no limit.
            In a date such as 01.02.2020, the day comes first before a dot and second before a
            slash, with an `ArgumentWarning`, unless `dayfirst` is among the options.
        end: The last date, which is included, in the same forms.
        **read_options: Options of `read_prices`. A `column` among them overrides `ticker`.

    Returns:
        A Series of at least two prices, indexed by date, oldest first.

    >>> prices_from("MSFT", "", "2015-04-23", "2015-04-24").index.day.tolist()
    [23, 24]
    """
    if file:
        column = read_options.pop("column", Ticker(ticker) if ticker else None)
        prices = read_prices(file, column, **read_options)
        prices = prices.rename(f"{Path(file).name} ({prices.name})")
    else:
        prices = example_prices(str(ticker)).iloc[:, 0]
    given = {"start": start, "end": end}.items()
    texts = {name: str(date) for name, date in given if literal(date) not in (None, "")}
    limits = {name: unambiguous(name, texts[name], read_options.get("dayfirst")) for name in texts}
    try:
        chosen = prices.loc[limits.get("start") : limits.get("end")]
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
