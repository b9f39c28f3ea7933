"""From a file to a table of options: a list of sales, or a chain of quotes."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rsgbm.base import checks
from rsgbm.base.errors import ArgumentWarning, warn
from rsgbm.data import cells, dates, option_columns, symbols, trades, words
from rsgbm.data.advice import PLAIN_FORM, Advice
from rsgbm.data.numbers import decimal_mark, number
from rsgbm.data.option_columns import HEADERS, KINDS, MONTH_ALONE, Columns, Roles, spelling
from rsgbm.data.option_rows import option_rows

_DATES, _RATES = ("sold", "expiry"), ("rate", "dividend_yield")
_NUMBERS = ("strike", "premium", "bid", "ask", *_RATES)
# A price's two-digit year is in the past. An expiry's 35 is not 1935, before options were listed.
_LAST_YEAR = 2069


class Reading(NamedTuple):
    """A file's `table`, and how it was read. `named` has the roles that a name gave or denied."""

    file: str
    table: pd.DataFrame
    columns: Columns
    roles: Roles
    named: set[str]
    advice: Advice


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
    `read_prices` reads them. "The plain form" in docs/quotes.md gives the headers and units.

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
    given = {"sheet": sheet, "dayfirst": dayfirst, "yearfirst": yearfirst, "decimal": decimal}
    return read_file(path, Advice(given | {"encoding": encoding, "columns": columns})).table


def read_file(path: str | os.PathLike[str], advice: Advice) -> Reading:
    """`read_option_table` with the options in `advice.given`."""
    orders = {name: advice.given.get(name) for name in ("dayfirst", "yearfirst")}
    file = cells.checked_file(path, advice.given.get("decimal"), **orders)
    wanted = _checked_columns(advice.given.get("columns"))
    try:
        header, text, titled, separator = option_rows(file, wanted.get("strike"), advice)
        headers = [title or f"column {j + 1}" for j, title in enumerate(header)]
        if is_optionmetrics := {"cpflag", "strikeprice"} <= set(map(spelling, headers)):
            text = text.apply(_with_padded_symbols)
        found = Columns(headers, text, lambda own: _read_dates(text[own], headers, **orders)[0])
        named = option_columns.named_roles(found, wanted)
        roles = option_columns.all_roles(found, named, wanted)
        table = _as_text(text, header, named, wanted)
        dated = {role: roles[role] for role in _DATES if role in roles}
        days, guesses = _read_dates(text[list(dated.values())], headers, **orders)
        table = table.assign(**days.set_axis(list(dated), axis=1))
        table = table.assign(**_read_numbers(found, roles, advice.given.get("decimal"), separator))
        if "kind" in roles:
            table["kind"] = text[roles["kind"]].map(words.plain).map(KINDS)
        _require_readable(table, wanted)
    except ValueError as error:
        raise ValueError(f"{file.name}: {advice.reworded(error)}") from None

    for guess in guesses:
        warn(f"{file.name}: {advice.reworded(guess)}", ArgumentWarning)
    sources = {role: headers[j] for role, j in sorted(roles.items(), key=lambda each: each[1])}
    report: dict[str, Any] = {"file": file.name, "columns": sources}
    terms = symbols.terms_of(text[roles["symbol"]]) if "symbol" in roles else None
    if "strike" in table and (unit := _strike_unit(table, terms, is_optionmetrics)) != 1:
        table["strike"], report["strikes divided by"] = table["strike"] / unit, unit
    if "stock" in table:
        table["stock"] = table["stock"].replace(symbols.CONTRACT_NAME, r"\1", regex=True)
    if terms is not None:
        table = symbols.with_symbols(table, terms, advice)
    elif "kind" not in table and "kind" not in wanted and titled.notna().any():
        table["kind"], sources["kind"] = titled.map(KINDS), "the titles"
    if wanted.get("side", "") is None:
        table["side"] = trades.WRITTEN
    elif "side" not in sources and (side := trades.column_of_sides(table)):
        sources["side"] = next((own for own in headers if own.lower() == side), str(side))
    table.attrs = report | {"unused": [own for own in headers if own not in sources.values()]}
    return Reading(file.name, table.rename_axis("line"), found, roles, {*named, *wanted}, advice)


def _with_padded_symbols(cells: pd.Series) -> pd.Series:
    """Only in OptionMetrics is the 60000 of AMD 230217C60000 sure to be in thousandths."""
    return cells.str.replace(r"(?<= \d{6}[CP])\d+$", lambda end: end[0].zfill(8), regex=True)


def _strike_unit(table: pd.DataFrame, terms: pd.DataFrame | None, is_optionmetrics: bool) -> float:
    """What to divide the strikes by. Symbols settle that, if there are any.

    OptionMetrics writes thousandths, which its user may have divided. Undivided strikes are large
    and round, and dwarf the prices. Those of an index are large too, but seldom multiples of 500.
    """
    if terms is not None:
        ratios = (table["strike"] / terms["strike"]).loc[lambda own: (own > 0) & (own < np.inf)]
        unit = 10.0 ** np.round(np.log10(ratios.median())) if len(ratios) else 1
        return float(unit) if np.allclose(ratios, unit, rtol=1e-6, atol=0) else 1
    strike, price = table["strike"].dropna(), table.filter(["premium", "bid", "ask"]).max(axis=1)
    is_dear = (price[strike.index] / strike).fillna(1e-3) > np.where(
        strike % 500 == 0, 2e-3, 2.5e-4
    )
    is_large = strike.min() >= 500 and (strike % 10 == 0).all()
    return 1000 if is_optionmetrics and is_large and is_dear.mean() < 0.5 else 1


def _checked_columns(columns: Mapping[str, str | None] | None) -> dict[str, str | None]:
    example = "a dict from roles to headers, such as {'expiry': 'Maturity'}"
    wanted = dict(checks.instance("columns", columns or {}, Mapping, example))
    for role in wanted:
        checks.choice("each key of columns", role, HEADERS)
    return {role: None if header is None else str(header) for role, header in wanted.items()}


def _as_text(text: pd.DataFrame, header: list[str], named: Roles, wanted: Mapping) -> pd.DataFrame:
    """Each column under the role that its name gives, or else under its own name."""
    table: dict[str, pd.Series] = {}
    for j, own in enumerate(title.lower() for title in header):
        roles = [role for role in named if named[role] == j]
        is_taken = own in HEADERS and (own in wanted or own not in ("side", "symbol"))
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
            "together with the year first. To be sure, set yearfirst=True or yearfirst=False"
        )
    days = pd.Series({written[at]: s.days.get(order) for at, s in stamps.items()}, dtype="M8[ns]")
    read = [days.reindex(own).set_axis(text.index).rename(j) for j, own in text.items()]
    return pd.concat(read, axis=1) if read else text, doubts


def _require_readable(table: pd.DataFrame, wanted: Mapping[str, str | None]) -> None:
    for role in (*_DATES, "kind", *_NUMBERS):
        if wanted.get(role) and table[role].isna().all():
            fault = f"no cell of the column {wanted[role]!r} can be read as {role!r}"
            raise ValueError(f"{fault}. Name another column, or convert this one, {PLAIN_FORM}")
