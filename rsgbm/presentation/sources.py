"""The prices that a notebook's parameters name: a bundled stock, or a user's file."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from rsgbm.data.bundled import example_prices
from rsgbm.data.columns import Ticker
from rsgbm.data.dates import unambiguous
from rsgbm.data.prices import read_column
from rsgbm.data.splits import is_adjusted, warn_of_splits
from rsgbm.data.words import some
from rsgbm.presentation.names import keep_as_text
from rsgbm.presentation.parameters import literal
from rsgbm.presentation.report import say

_ROLES = {"sold": "date", "dividend_yield": "dividend yield", "symbol": "contract's symbol"}


def prices_from(
    ticker: str,
    file: str | Path | None,
    start: Any = None,
    end: Any = None,
    *,
    quoted: bool = False,
    **read_options: Any,
) -> pd.Series:
    """The closes from `start` to `end`, of a file or else a bundled stock, named by their source.

    Args:
        ticker: A bundled stock; or, with a file, the ticker or the column to read from it. A file
            of one asset is read in any case, with a `ColumnWarning` if it names another ticker.
        file: The name of a file of prices, or "" for the bundled stock.
        start: The first date, such as "2015-04-24", "2015-04" or 2015. "" or None sets no limit.
            In a date such as 01.02.2020, the day comes first before a dot and second before a
            slash, with an `ArgumentWarning`, unless `dayfirst` or `yearfirst` settles it.
        end: The last date, which is included, in the same forms.
        quoted: Whether to take the close as it was quoted, where the file has it beside the
            adjusted one. Strikes go with that close, and no split is then looked for.
        **read_options: Options of `read_prices`. A `column` among them overrides `ticker`.

    Returns:
        A Series of at least two prices, indexed by date, oldest first.

    >>> prices_from("MSFT", "", "2015-04-23", "2015-04-24").index.day.tolist()
    [23, 24]
    """
    if file:
        column = read_options.pop("column", Ticker(ticker) if ticker else None)
        prices, account = read_column(file, column, quoted=quoted, **read_options)
        account |= {"adjusted": is_adjusted(prices.name), "ticker": str(column or "")}
        prices = prices.rename(f"{Path(file).name} ({prices.name})")
        keep_as_text(ticker, Path(file).name, prices.attrs["column"], prices.name)
    else:
        prices, account = example_prices(str(ticker)).iloc[:, 0], {"adjusted": True}
    orders = read_options.get("dayfirst"), read_options.get("yearfirst")
    given = {"start": start, "end": end}.items()
    texts = {name: str(date) for name, date in given if literal(date) not in (None, "")}
    limits = {name: unambiguous(name, text, *orders) for name, text in texts.items()}
    try:
        chosen = prices.loc[limits.get("start") : limits.get("end")]
    except (TypeError, ValueError):
        raise ValueError(
            f"start and end must be dates such as 2015-04-24, but are {start!r} and {end!r}"
        ) from None
    if len(chosen) < 2:
        raise ValueError(
            f"{prices.name} runs from {prices.index[0]:%Y-%m-%d} to {prices.index[-1]:%Y-%m-%d}, "
            f"with {len(chosen)} price(s) from start={start} to end={end}. Set those two dates"
        )
    if file and not quoted:
        warn_of_splits(chosen, prices.attrs["column"])
    chosen.attrs = (
        prices.attrs
        | account
        | {"earliest": prices.index[0], "latest": prices.index[-1], "end set": "end" in limits}
    )
    return chosen


def stocks_from(
    tickers: str | Iterable[str],
    file: str | Path | None = None,
    start: Any = None,
    end: Any = None,
    *,
    quoted: bool = False,
    **read_options: Any,
) -> pd.DataFrame:
    """`prices_from` for several stocks, on all the dates that any of them has.

    Args:
        tickers: A list, a text such as "KO,PEP", or "all": the twenty bundled stocks, or the one
            stock of a file.
        file: The name of a file of prices, or "" for the bundled stocks.
        start: The first date, as in `prices_from`.
        end: The last date, which is included.
        quoted: Whether to take the closes as they were quoted, unless `column` names others.
        **read_options: Options of `read_prices`.

    Returns:
        A DataFrame with a column for each stock. Its `attrs["source"]` says what it holds.

    >>> stocks_from("KO, PEP", start=2022).attrs["source"]
    '2 stocks'
    """
    listed = tickers.split(",") if isinstance(tickers, str) else tickers
    names = [str(name).strip("[]()'\" ") for name in listed]
    if names == ["all"]:
        names = [""] if file else list(example_prices("all"))
    if len(set(names)) < len(names) or not names:
        raise ValueError(f"tickers must name each stock once, but is {tickers!r:.80}")
    quoted = quoted and "column" not in read_options
    closes = [prices_from(name, file, start, end, quoted=quoted, **read_options) for name in names]
    for own in closes if quoted and file else []:  # their returns will be fitted
        warn_of_splits(own, own.attrs["column"])
    stocks = pd.concat(closes, axis=1, keys=[name or "your stock" for name in names], sort=True)
    source = closes[0].name if len(closes) == 1 else f"{len(closes)} stocks"
    stocks.attrs = {"column": "Adj Close"} | closes[0].attrs | {"source": source}
    if events := sorted(each for own in closes for each in own.attrs.get("events", {}).items()):
        stocks.attrs["events"] = dict(events)  # the last of each kind, among all the stocks
    if file:
        used = {own.attrs["column"]: None for own in closes}
        stocks.attrs["columns"] = stocks.attrs["columns"] | {"price": "', '".join(used)}
        stocks.attrs["unused"] = [name for name in stocks.attrs["unused"] if name not in used]
    return stocks


def say_columns(*tables: pd.Series | pd.DataFrame | None) -> None:
    """Say which column of a file was read as what, and which columns were not used.

    Args:
        tables: results of `prices_from`, `stocks_from` or `read_option_table`. Nothing is said of
            None, or of the bundled prices.
    """
    for account in (table.attrs for table in tables if table is not None and "file" in table.attrs):
        read = (
            f"the {_ROLES.get(role, role)} from '{name}'"
            for role, name in account["columns"].items()
        )
        unused = some((f"'{name}'" for name in account["unused"]), 30) or "none"
        say(f"{account['file']} gives {', '.join(read)}. Columns not used: {unused}.")
        if unit := account.get("strikes divided by"):
            say(f"Its strikes were divided by {unit:g}, to give them in money for one share.")
