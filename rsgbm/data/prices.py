"""From a file to a series of prices: find the table, choose the column, check each row."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pandas as pd

from rsgbm.base import checks
from rsgbm.base.errors import ColumnWarning, warn
from rsgbm.data import dates
from rsgbm.data.cells import SAMPLE, checked_file, read_sheets
from rsgbm.data.columns import Ticker, choose_column, quoted_close
from rsgbm.data.numbers import decimal_mark, number, require_one_currency
from rsgbm.data.rows import ENCODING_MEND, holds_returns, select_rows
from rsgbm.data.splits import hidden_events, is_adjusted, warn_of_splits
from rsgbm.data.table import Table, find_table, listed


def read_prices(
    path: str | os.PathLike[str],
    column: str | Sequence[str] | None = None,
    *,
    date_column: str | None = None,
    sheet: str | None = None,
    dayfirst: bool | None = None,
    yearfirst: bool | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    duplicates: str = "raise",
    invalid: str = "raise",
) -> pd.Series:
    """Prices from a CSV, TSV, xlsx or xls file as it was downloaded, oldest first.

    The layout is found from the file, and the adjusted close is preferred. Where the file is
    ambiguous, a ``ValueError`` names the cause and the option that settles it. A jump that looks
    like an unadjusted split gives a ``SplitWarning``, and a doubtful column a ``ColumnWarning``.

    Args:
        path: The name of the file.
        column: A column's name, a ticker, or both, as in ("AAPL", "Open").
        date_column: The name of the column of dates.
        sheet: The name of the workbook's sheet, which may be a hidden one.
        dayfirst: Whether 01/02/2020 is 1 February.
        yearfirst: Whether 20/01/02 is in 2020.
        timezone: The market's zone, such as "Europe/Paris", to which times in UTC or with an offset
            are converted.
        decimal: The decimal mark, "." or ",".
        encoding: The encoding of a text file, such as "cp1250".
        duplicates: Of different prices for one date, keep the "first" or the "last", or "raise".
        invalid: Whether to "raise" or to "drop" at a row that cannot be read, or whose price is
            not positive.

    Returns:
        The prices in the file's own currency: a float Series on a DatetimeIndex with no zone,
        named after the column read. Its `attrs` hold "column", "n_dropped", and "dropped", the
        count of rows for each reason. If the file shows a dividend or a split for which the prices
        may have been adjusted, "events" gives the date of the last one of each.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "dax.csv")
    ...     _ = path.write_text("Datum;Schluss\\n15.01.2020;13.432,3\\n14.01.2020;-\\n")
    ...     prices = read_prices(path)
    >>> prices.tolist(), prices.attrs
    ([13432.3], {'column': 'Schluss', 'n_dropped': 1, 'dropped': {'missing price': 1}})
    """
    options = (date_column, sheet, dayfirst, yearfirst, timezone, decimal, encoding)
    prices, _ = read_column(path, column, *options, duplicates, invalid)
    warn_of_splits(prices, str(prices.name))
    return prices


def read_column(
    path: str | os.PathLike[str],
    column: str | Sequence[str] | None = None,
    date_column: str | None = None,
    sheet: str | None = None,
    dayfirst: bool | None = None,
    yearfirst: bool | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    duplicates: str = "raise",
    invalid: str = "raise",
    quoted: bool = False,
) -> tuple[pd.Series, dict[str, Any]]:
    """`read_prices`, but for its look at splits, with an account of the columns that it read.

    With `quoted`, it takes the close as it was quoted, if the file has it beside the adjusted one.
    """
    file = checked_file(path, decimal, dayfirst=dayfirst, yearfirst=yearfirst)
    checks.choice("duplicates", duplicates, ("raise", "first", "last"))
    checks.choice("invalid", invalid, ("raise", "drop"))
    given = column if isinstance(column, list | tuple) else [] if column is None else [column]
    labels: list[str] = [label if isinstance(label, Ticker) else str(label) for label in given]
    try:
        table = _only_table(file, encoding, sheet, date_column)
        table, position, messages = choose_column(table, labels)
        if quoted and is_adjusted(table.names[position]):
            position = quoted_close(table, position, labels)
        name, when = table.names[position], table.dates_of(position)
        stamps = {line: dates.parse(text) for line, text in when.items()}
        order = dates.settle_order(when, stamps, dayfirst, yearfirst)
        dated = {n: text for n, text in table.column(position).items() if order in stamps[n].days}
        require_one_currency(dated)
        neighbours = chain.from_iterable(table.body[line] for line in islice(dated, SAMPLE))
        decimal = decimal or decimal_mark(dated, neighbours, table.separator)
        values = {line: number(text, decimal) for line, text in dated.items()}
        lines, dropped = select_rows(table, position, when, values, invalid)
        messages += [f"it {doubt}"] if (doubt := holds_returns(values)) else []
        if not lines:
            raise ValueError(f"column {name!r} holds no prices; rows dropped: {dict(dropped)}")
        index = dates.to_index([stamps[line] for line in lines], order, timezone)
        frame = pd.DataFrame({"line": lines, "price": [values[n] for n in lines]}, index=index)
        prices = _one_per_date(frame, duplicates)
    except ValueError as error:
        raise ValueError(f"{file.name}: {error}") from None
    dropped += Counter({"repeated date": len(lines) - len(prices)})
    prices = prices.rename(name).rename_axis("date")
    prices.attrs = {"column": name, "n_dropped": dropped.total(), "dropped": dict(dropped)}
    days = {line: pd.Timestamp(stamps[line].days[order]) for line in dated}
    if not is_adjusted(name) and (events := hidden_events(table, labels, days, prices)):
        prices.attrs["events"] = events
    if messages:
        warn(f"{file.name}: {name!r} was read, but {' and '.join(messages)}", ColumnWarning)
    used = {"date": table.names[table.date_column_of(position)], "price": name}
    unused = [other for other in table.names[: table.width] if other not in used.values()]
    return prices, {"file": file.name, "columns": used, "unused": unused}


def _only_table(file: Path, encoding: str | None, sheet: str | None, dated_by: str | None) -> Table:
    """The one table of prices. Hidden sheets count if one is named, or if no other has a table."""
    wanted = None if dated_by is None else str(dated_by)
    for hidden in (sheet is not None, True):
        sheets = read_sheets(file, encoding, hidden)
        if sheet is not None and "" in sheets:
            raise ValueError(f"it is a text file and has no sheets; leave out sheet={sheet!r:.80}")
        names = sheets if sheet is None else [checks.choice("sheet", str(sheet), sheets)]
        tables = {name: table for name in names if (table := find_table(sheets[name], wanted))}
        tables = {name: table for name, table in tables.items() if table.numeric} or tables
        if len(tables) > 1:
            offer = ", ".join(map(repr, tables))
            raise ValueError(f"several sheets hold prices; pass sheet= with one of {offer}")
        if tables:
            return tables.popitem()[1]
    rows = [row for name in names for row in sheets[name].rows.values()]
    if not any(re.search(r"\d", " ".join(row)) for row in rows):
        raise ValueError("it is empty, or has no rows below its header; download it again")
    start = " and ".join(f"[{listed(row)}]" for row in rows[:2])
    raise ValueError(
        f"no column of dates{f' called {wanted!r}' if wanted else ''} was found beside the prices "
        f"in rows that begin {start}; write the dates like 2020-01-31, or if they are like "
        f"20200131 pass their name as date_column=, or {ENCODING_MEND}"
    )


def _one_per_date(frame: pd.DataFrame, duplicates: str) -> pd.Series:
    frame = frame.sort_index(kind="stable")
    if not dates.is_intraday(frame.index):
        frame.index = frame.index.normalize()
    clash = frame["price"].groupby(level=0).transform("first") != frame["price"]
    if duplicates == "raise" and clash.any():
        day = frame.index[clash][0]
        first, second = frame.loc[[day]].drop_duplicates("price").head(2).itertuples()
        shown = str(day).removesuffix(" 00:00:00")
        raise ValueError(
            f"two prices for the date {shown}: {first.price:.10g} on line {first.line} and "
            f"{second.price:.10g} on line {second.line}; pass duplicates='first' or "
            "duplicates='last'"
        )
    return frame["price"][~frame.index.duplicated("last" if duplicates == "last" else "first")]
