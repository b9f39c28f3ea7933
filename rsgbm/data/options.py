"""From a file to a table of options: a list of sales, or a chain of quotes."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from rsgbm.base import checks
from rsgbm.base.errors import ArgumentWarning, ColumnWarning, warn
from rsgbm.data import cells, dates, words
from rsgbm.data.numbers import decimal_mark, number
from rsgbm.data.option_columns import (
    HEADERS,
    KINDS,
    MONTH_ALONE,
    Columns,
    Roles,
    find_roles,
    last_trades,
)
from rsgbm.data.option_rows import option_rows
from rsgbm.data.symbols import with_symbols
from rsgbm.data.trades import column_of_sides

_DATES, _RATES = ("sold", "expiry"), ("rate", "dividend_yield")
_NUMBERS = ("strike", "premium", "bid", "ask", *_RATES)
# A price's two-digit year is in the past. An expiry's 35 is not 1935, before options were listed.
_LAST_YEAR = 2069


def read_option_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    dayfirst: bool | None = None,
    yearfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str | None] | None = None,
) -> pd.DataFrame:
    """A table of options from a CSV, TSV, xlsx or xls file: real sales, or a chain of quotes.

    The file has one option in each row, under a header. Its cells, dates and numbers are read as
    `read_prices` reads them. A column is known by its header and by its cells. One that holds
    dates, kinds or contract symbols is either used, or named in a `ColumnWarning`. A symbol, such
    as AAPL221118C00150000, gives the terms that no column gives, and checks the others.

    Args:
        path: the name of the file.
        sheet: the name of the workbook's sheet.
        dayfirst: whether 01/02/2020 is 1 February.
        yearfirst: whether 20/01/02 is in 2020.
        decimal: the decimal mark, "." or ",".
        encoding: the encoding of a text file.
        columns: the header of any role, as in {"expiry": "Maturity", "strike": "column 4"}, or
            None for a role that no column has. The roles are the result's columns, "symbol" for
            contract symbols, and "side" for the words or signs that tell sales from purchases.

    Returns:
        A row for each option, indexed by its line in the file. Of the following columns, it has
        those that the file has: the dates `sold` (the day of the sale, or of the quote) and
        `expiry`; `kind`, "call" or "put"; the numbers `strike`, `premium` (the price), `bid`,
        `ask`, `rate` and `dividend_yield`; and the text `stock`. An empty or unreadable cell is a
        missing value, as is every cell of a row that has too many or too few. Any other column is
        kept as text, with its name in lower case. In its `attrs`, "columns" gives the header that
        was read for each role, and "unused" lists the others.
    """
    file = cells.checked_file(path, decimal, dayfirst=dayfirst, yearfirst=yearfirst)
    wanted = _checked_columns(columns)
    try:
        header, text, titled, separator = option_rows(file, sheet, encoding, wanted.get("strike"))
        headers = [title or f"column {j + 1}" for j, title in enumerate(header)]

        def read_dates(positions: list[int]) -> pd.DataFrame:
            return _read_dates(text[positions], headers, dayfirst, yearfirst)[0]

        found = Columns(headers, text, read_dates)
        named, inferred, messages = find_roles(found, wanted)
        roles = named | inferred
        table = _as_text(text, header, named, inferred)
        dated = {role: roles[role] for role in _DATES if role in roles}
        days, guess = _read_dates(text[list(dated.values())], headers, dayfirst, yearfirst)
        table = table.assign(**days.set_axis(list(dated), axis=1))
        table = table.assign(**_read_numbers(found, roles, decimal, separator))
        if "kind" in roles:
            table["kind"] = text[roles["kind"]].map(words.plain).map(KINDS)
        _require_readable(table, wanted)
    except ValueError as error:
        raise ValueError(f"{file.name}: {error}") from None

    doubts: list[Warning] = [*map(ColumnWarning, messages), *map(ArgumentWarning, guess)]
    sources = {role: headers[j] for role, j in sorted(roles.items(), key=lambda each: each[1])}
    if "symbol" in roles:
        table, disagreements = with_symbols(table, text[roles["symbol"]])
        doubts += disagreements
    elif "kind" not in table and "kind" not in wanted and titled.notna().any():
        table["kind"], sources["kind"] = titled.map(KINDS), "the titles"
    for doubt in doubts:
        warn(type(doubt)(f"{file.name}: {doubt}"))
    table.attrs = {"file": file.name, "inferred": list(inferred), "named": list(wanted)}
    table.attrs |= _account(table, found, sources)
    return table.rename_axis("line")


def _checked_columns(columns: Mapping[str, str | None] | None) -> dict[str, str | None]:
    example = "a dict from roles to headers, such as {'expiry': 'Maturity'}"
    wanted = dict(checks.instance("columns", columns or {}, Mapping, example))
    for role in wanted:
        checks.choice("each key of columns", role, HEADERS)
    return {role: None if header is None else str(header) for role, header in wanted.items()}


def _as_text(text: pd.DataFrame, header: list[str], named: Roles, inferred: Roles) -> pd.DataFrame:
    """Each column under the role that its name gives, or else under its own name."""
    table: dict[str, pd.Series] = {}
    for j, own in enumerate(title.lower() for title in header):
        roles = [role for role in named if named[role] == j]
        is_taken = own in HEADERS and (own in named or own not in ("side", "symbol"))
        for name in roles or [f"{own} (text)" if is_taken else own]:
            table.setdefault(name, text[j].mask(text[j] == ""))
    return pd.DataFrame(table)


def _read_numbers(
    found: Columns, roles: Roles, decimal: str | None, separator: str
) -> dict[str, np.ndarray]:
    """A rate may be in percent, if its cell or its header says so."""
    text = {role: found.text[roles[role]] for role in _NUMBERS if role in roles}
    neighbours, numbers = np.ravel(list(text.values())), {}
    for role, column in text.items():
        scale: Any = 1
        if role in _RATES:
            scale = np.where(["%" in found.headers[roles[role]] + c for c in column], 100, 1)
            column = column.map(lambda c: c[:-1].strip() if c.endswith("%") else c)
        mark = decimal or decimal_mark(column.to_dict(), neighbours, separator)
        numbers[role] = np.array([number(c, mark) for c in column]) / scale
    return numbers


def _read_dates(
    text: pd.DataFrame, headers: list[str], dayfirst: bool | None, yearfirst: bool | None
) -> tuple[pd.DataFrame, list[str]]:
    """The cells as dates, in one order of day, month and year; and a doubt about that order."""
    places = {
        cell: f"{line} ({headers[j]})"
        for j, own in text.items()
        for line, cell in own[::-1].items()
    }
    written: dict[Any, str] = {at: c for c, at in places.items() if not MONTH_ALONE.fullmatch(c)}
    stamps = {place: dates.parse(cell, _LAST_YEAR) for place, cell in written.items()}
    doubts = []
    try:
        order = dates.settle_order(written, stamps, dayfirst, yearfirst)
    except ValueError:
        if not dates.are_expiries_with_year_first(stamps):
            raise
        order, (place, stamp) = "ymd", next(each for each in stamps.items() if each[1].days)
        doubts.append(
            f"{written[place]!r} was read as {stamp.days.get(order)}, since the dates lie closest "
            "together with the year first; to be sure, pass yearfirst=True or yearfirst=False"
        )
    days = pd.Series({written[at]: s.days.get(order) for at, s in stamps.items()}, dtype="M8[ns]")
    read = [days.reindex(own).set_axis(text.index).rename(j) for j, own in text.items()]
    return pd.concat(read, axis=1) if read else text, doubts


def _require_readable(table: pd.DataFrame, wanted: Mapping[str, str | None]) -> None:
    for role in (*_DATES, "kind", *_NUMBERS):
        if wanted.get(role) and table[role].isna().all():
            raise ValueError(f"columns gives {wanted[role]!r} for {role}, but no cell there is one")


def _account(table: pd.DataFrame, found: Columns, sources: dict[str, str]) -> dict[str, Any]:
    """What was read as what, what was not, and the day of the latest trade if a column has it."""
    side, _ = column_of_sides(table)
    if sides := [header for header in found.headers if header.lower() == side]:
        sources = {**sources, "side": sources.get("side", sides[0])}
    unused = [header for header in found.headers if header not in sources.values()]
    account: dict[str, Any] = {"columns": sources, "unused": unused}
    if (j := last_trades(found)) is not None:
        with suppress(ValueError):
            account["last trade"] = found.read_dates([j])[j].max()
    return account
