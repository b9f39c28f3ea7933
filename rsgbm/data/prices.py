"""From a table to a series of prices, accounting for every row that is left out."""

import math
import os
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd

from rsgbm import checks
from rsgbm.data import dates, words
from rsgbm.data.cells import SAMPLE, Rows, Sheet, read_sheets
from rsgbm.data.numbers import decimal_mark, is_number, number, require_one_currency
from rsgbm.data.table import (
    Table,
    cell,
    choose_column,
    find_table,
    is_missing,
    listed,
    looks_dated,
    same,
)
from rsgbm.errors import SplitWarning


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
    """Prices from a CSV, TSV or xlsx file as it was downloaded, oldest first.

    The layout is found from the file, and the adjusted close is preferred. Where the file is
    ambiguous, a ``ValueError`` names the cause and the option that settles it. A jump that looks
    like an unadjusted split gives a ``SplitWarning``.

    Args:
        column: a column's name, a ticker, or both, as in ("AAPL", "Open").
        date_column, sheet: the names of the column of dates and of the workbook's sheet.
        dayfirst: whether 01/02/2020 is 1 February.
        yearfirst: whether 20/01/02 is in 2020.
        timezone: the market's zone, to which times in UTC or with an offset are converted.
        decimal: the decimal mark, "." or ",".
        encoding: the encoding of a text file.
        duplicates: of different prices for one date, keep the "first" or "last", or "raise".
        invalid: "raise" or "drop" for unreadable rows and prices that are not positive.

    Returns:
        A float Series on a DatetimeIndex with no zone, named after the column read. Its `attrs`
        hold "column", "n_dropped", and "dropped", the count of rows for each reason.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "dax.csv")
    ...     _ = path.write_text("Datum;Schluss\\n15.01.2020;13.432,3\\n14.01.2020;-\\n")
    ...     prices = read_prices(path)
    >>> prices.tolist(), prices.attrs
    ([13432.3], {'column': 'Schluss', 'n_dropped': 1, 'dropped': {'missing price': 1}})
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be the name of a file, but is {path!r:.80}")
    checks.choice("duplicates", duplicates, ("raise", "first", "last"))
    checks.choice("invalid", invalid, ("raise", "drop"))
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    for option, value in {"dayfirst": dayfirst, "yearfirst": yearfirst}.items():
        if value not in (None, True, False):
            raise ValueError(f"{option} must be True, False or None, but is {value!r:.80}")
    labels = column if isinstance(column, list | tuple) else [] if column is None else [column]
    file = Path(path).expanduser()
    try:
        table, separator = _only_table(read_sheets(file, encoding), sheet, date_column)
        position, name, tickers = choose_column(table, [str(label) for label in labels])
        when = _date_cells(table, position)
        rows = _one_asset(table, when, tickers)
        stamps = {line: dates.parse(when[line]) for line in rows}
        order = dates.settle_order(when, stamps, dayfirst, yearfirst)
        dated = {line: cell(rows[line], position) for line in rows if order in stamps[line].days}
        require_one_currency(dated)
        neighbours = chain.from_iterable(rows[line] for line in islice(dated, SAMPLE))
        decimal = decimal or decimal_mark(dated, neighbours, separator)
        values = {line: number(text, decimal) for line, text in dated.items()}
        lines, dropped = _sift(table, rows, position, when, values, invalid, separator)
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
    _warn_of_splits(prices)
    return prices


def _only_table(
    sheets: dict[str, Sheet], sheet: str | None, date_column: str | None
) -> tuple[Table, str]:
    """The file's one table, and the separator between its cells."""
    if sheet is not None:
        if "" in sheets:
            raise ValueError(f"it is a text file and has no sheets; leave out sheet={sheet!r:.80}")
        sheets = {sheet: sheets[checks.choice("sheet", sheet, sheets)]}
    wanted = None if date_column is None else str(date_column)
    tables = {name: t for name, one in sheets.items() if (t := find_table(one.rows, wanted))}
    tables = {name: table for name, table in tables.items() if table.numeric} or tables
    if len(tables) > 1:
        raise ValueError(f"several sheets hold prices; pass sheet= with one of {listed(tables)}")
    for name, table in tables.items():
        return table, sheets[name].separator
    rows = [row for one in sheets.values() for row in islice(one.rows.values(), 2)]
    if not any(re.search(r"\d", " ".join(row)) for s in sheets.values() for row in s.rows.values()):
        raise ValueError("it is empty, or has no rows below its header; download it again")
    raise ValueError(
        f"no column of dates{f' called {wanted!r}' if wanted else ''} was found beside the prices "
        f"in rows that begin {' and '.join(f'[{listed(row)}]' for row in rows[:2])}; write the "
        "dates like 2020-01-31, or pass their column's name as date_column="
    )


def _date_cells(table: Table, position: int) -> dict[int, str]:
    """The dates of the prices at `position`, joined to their times if those stand apart."""
    # In tables side by side, each has its own dates on its left.
    firsts = [j for j in table.date_columns if j - 1 not in table.date_columns]
    j = max((j for j in firsts if j < position), default=firsts[0])
    days = table.column(j)
    timed = words.plain(cell(table.names, j + 1)) == "time"
    for line, text in table.column(j + 1).items():
        text = re.sub(r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3", text) if timed else text
        if re.match(r"\d\d?:\d\d", text) and dates.is_date(day := days[line]):
            days[line] = f"{day.removesuffix(' 00:00:00')} {text}"
    return days


def _one_asset(table: Table, when: dict[int, str], tickers: list[str]) -> Rows:
    """The rows of one asset, in a file that may list several below each other."""
    rows = table.body
    named = [j for j, name in enumerate(table.names) if words.SYMBOL.fullmatch(words.plain(name))]
    others = [j for j in range(table.width) if j not in table.numeric + table.date_columns]
    for ticker in tickers:
        for j in named + others:
            if matches := {n: row for n, row in rows.items() if same(cell(row, j), ticker)}:
                rows = matches
                break
        else:
            options = listed(table.names[j] for j in table.numeric)
            raise ValueError(
                f"no column or ticker is called {ticker!r:.80}; pass column= with one of {options}"
            )
    for j in named + others:
        lines = [n for n, row in rows.items() if cell(row, j) and re.search(r"\d", when[n])]
        assets = dict.fromkeys(rows[n][j] for n in lines if is_number(rows[n][j]) <= (j in named))
        n_dates = len({when[line] for line in lines})
        shared = len({(when[n], rows[n][j]) for n in lines}) > 1.2 * n_dates
        if len(assets) > 1 and (j in named or (shared and len(assets) <= len(lines) / 2)):
            raise ValueError(
                f"column {table.names[j]!r} lists several assets; pass column= with one of "
                f"{listed(assets)}"
            )
    return rows


def _sift(
    table: Table,
    rows: Rows,
    position: int,
    when: dict[int, str],
    values: dict[int, float],
    invalid: str,
    separator: str,
) -> tuple[list[int], Counter[str]]:
    """The lines to keep, and how many go for each reason. `values` has the dated lines."""
    kept: list[int] = []
    dropped: Counter[str] = Counter()

    def reject(line: int, reason: str, text: str, hint: str = "") -> None:
        if invalid == "raise":
            raise ValueError(
                f"{reason} on line {line}: {text!r:.80}; {hint}correct it, or pass "
                "invalid='drop' to leave out such rows"
            )
        dropped[reason] += 1

    for line, row in reversed(table.above.items()):  # a bad first date must not pass for a title
        day, text = cell(row, table.date_columns[0]), cell(row, position)
        if not is_number(text) or (text.isdigit() and not looks_dated(day)):
            break
        reject(line, "unreadable date", day)
    last = max(values, default=0)
    usual_width = np.median([len(rows[line]) for line in values] or 0)
    events = {n for n in values if words.EVENT.search(words.fold(" ".join(rows[n])))}
    ordinary = {when[line] for line in values if line not in events}
    full = next((rows[line] for line in values if len(rows[line]) == table.width), [])
    for line, row in rows.items():
        text, full = cell(row, position), row if line in values and len(row) == len(full) else full
        if line not in values:
            if row in table.above.values():
                dropped["repeated header"] += 1
            elif is_number(text) and (line < last or looks_dated(when[line])):
                reject(line, "unreadable date", when[line], "check dayfirst= and ")
            elif line > last or sum(not is_missing(text) for text in row) <= 1:
                dropped["footer or note"] += 1
            else:
                reject(line, "unreadable row", " ".join(row))
        elif line in events and (math.isnan(values[line]) or when[line] in ordinary):
            dropped["dividend or split"] += 1
        elif separator and any(row[table.width :]):
            reject(line, "too many cells", separator.join(row), "a number may lack its quotes: ")
        elif is_missing(text):
            dropped["missing price"] += 1
        elif separator and line == last and position + 1 == len(row) < usual_width:
            reject(line, "row cut short", separator.join(row))
        elif separator and _is_shifted(row, full):
            reject(line, "missing cell", separator.join(row))
        elif not math.isfinite(values[line]):
            reject(line, "unreadable price", text, "check decimal= and ")
        elif values[line] <= 0:
            reject(line, "zero or negative price", text, "check that column= names prices and ")
        else:
            kept.append(line)
    return kept, dropped


def _is_shifted(row: list[str], full: list[str]) -> bool:
    """Whether a short row lost an inner cell: its last one is far more like a full row's last."""
    if len(row) >= len(full):
        return False
    texts = (row[-1], full[len(row) - 1], full[-1])
    own, above, final = (abs(np.fmin(number(text, "."), number(text, ","))) for text in texts)
    own, above, final = np.log1p([own, above, final])
    return bool(abs(own - final) + 1 < abs(own - above))


def _one_per_date(frame: pd.DataFrame, duplicates: str) -> pd.Series:
    frame = frame.sort_index(kind="stable")
    if not dates.is_intraday(frame.index):
        frame.index = frame.index.normalize()
    clash = frame["price"].groupby(level=0).transform("first") != frame["price"]
    if duplicates == "raise" and clash.any():
        day = frame.index[clash][0]
        first, second = frame.loc[[day]].drop_duplicates("price").head(2).itertuples()
        raise ValueError(
            f"two prices for the date {_shown(day)}: {first.price:.10g} on line {first.line} and "
            f"{second.price:.10g} on line {second.line}; pass duplicates='first' or "
            "duplicates='last'"
        )
    return frame["price"][~frame.index.duplicated("last" if duplicates == "last" else "first")]


def _shown(moment: pd.Timestamp) -> str:
    return str(moment).removesuffix(" 00:00:00")


def _warn_of_splits(prices: pd.Series) -> None:
    """Warn of moves that dwarf the usual one and are near 3:2 or 2:1, or are larger still."""
    moves = np.abs(np.diff(np.log(prices.to_numpy())))
    if moves.size == 0:
        return
    usual = np.sort(moves)[(moves.size - 1) // 2] if moves.size > 1 else 0.0
    # Prices that are said to be adjusted get the benefit of the doubt: shares do halve in a day.
    adjusted = words.role(str(prices.name)) == words.Role.ADJUSTED
    near = (np.abs(moves - np.log(2)) < (0.03 if adjusted else 0.12)) | (moves > np.log(2.3))
    near |= np.abs(moves - np.log(1.5)) < (0.01 if adjusted else 0.03)
    jumps = np.flatnonzero(near & (moves > 10 * usual))
    if jumps.size:
        where = ", ".join(
            f"from {prices.iloc[k]:g} to {prices.iloc[k + 1]:g} on {_shown(prices.index[k + 1])}"
            for k in jumps[:5]
        )
        warnings.warn(
            f"{prices.name!r} jumps {where}{', ...' * (jumps.size > 5)}, which looks like an "
            "unadjusted split; use adjusted prices, or keep only the dates after the last jump",
            SplitWarning,
            stacklevel=3,
        )
