"""From a file to a table of options: a list of sales, or a chain of quotes."""

from __future__ import annotations

import os
import re
from itertools import islice
from pathlib import Path
from statistics import median_low
from typing import Any

import numpy as np
import pandas as pd

from rsgbm.base import checks
from rsgbm.data import cells, dates, words
from rsgbm.data.cells import Sheet
from rsgbm.data.numbers import decimal_mark, is_number, number

# The headers that each column may have in a file, best first, in lower case and without spaces.
_HEADERS = {
    "sold": "sold datesold saledate quotedate tradedate date datadate quotedatetime",
    "expiry": "expiry expirydate expiration expirationdate expires expiredate expdate exdate",
    "kind": "kind putcall callput optiontype cpflag cp right type",
    "strike": "strike strikeprice exerciseprice",
    "premium": "premium optionprice price mid mark lastprice last settle close",
    "bid": "bid bidprice bestbid",
    "ask": "ask askprice bestask offer bestoffer",
    "dividend_yield": "dividendyield",
    "stock": "stock ticker underlyingsymbol under underlying symbol",
}
_NUMBERS = ("strike", "premium", "bid", "ask", "rate", "dividend_yield")
_KINDS = {"c": "call", "call": "call", "calls": "call", "p": "put", "put": "put", "puts": "put"}
# The symbol of a listed American option: AAPL221118C00150000 is a call that expires on 2022-11-18.
_CONTRACT_SYMBOL = r"^(?P<stock>\S+?) *(?P<expiry>\d{6})(?P<kind>[CP])\d{8}$"
# "Feb 20" and "2015-02" can date a monthly price, but not an option.
_MONTH_ALONE = re.compile(r"[^\W\d]+\W*\d+|\d+\W*[^\W\d]+|\d+[-/]\d+")
# A price's two-digit year is in the past. An expiry's 35 is not 1935, before options were listed.
_FIRST_YEAR = 1970


def read_option_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    dayfirst: bool | None = None,
    yearfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """A table of options from a CSV, TSV, xlsx or xls file: real sales, or a chain of quotes.

    The file has one option in each row, under a header that names a strike. Its cells, dates and
    numbers are read as `read_prices` reads them. A contract's symbol, such as AAPL221118C00150000,
    stands in for the columns of the stock, the expiry and the kind.

    Args:
        path: the name of the file.
        sheet: the name of the workbook's sheet.
        dayfirst: whether 01/02/2020 is 1 February.
        yearfirst: whether 20/01/02 is in 2020.
        decimal: the decimal mark, "." or ",".
        encoding: the encoding of a text file.

    Returns:
        A row for each option, indexed by its line in the file. Of the following columns, it has
        those that the file has: the dates `sold` (the day of the sale, or of the quote) and
        `expiry`; `kind`, "call" or "put"; the numbers `strike`, `premium` (the price), `bid`,
        `ask`, `rate` and `dividend_yield`; and the text `stock`. An empty or unreadable cell is a
        missing value, as is every cell of a row that has too many or too few. Any other column is
        kept as text, with its name in lower case.
    """
    file = cells.checked_file(path, decimal, dayfirst=dayfirst, yearfirst=yearfirst)
    try:
        found, header_line = _find_header(file, sheet, encoding)
        text = _cells_below(found, header_line)
        table = text.assign(**_read_dates(text.filter(["sold", "expiry"]), dayfirst, yearfirst))
        numbers = text.filter(_NUMBERS)
        for name in numbers:
            mark = decimal or decimal_mark(text[name].to_dict(), np.ravel(numbers), found.separator)
            table[name] = [number(cell, mark) for cell in text[name]]
    except ValueError as error:
        raise ValueError(f"{file.name}: {error}") from None
    if "kind" in table:
        table["kind"] = table["kind"].map(words.plain).map(_KINDS)
    return table.mask(text == "").rename_axis("line")


def _spelling(header: str) -> str:
    return words.plain(header).replace(" ", "")


def _is_strike(header: str) -> bool:
    return _spelling(header) in _HEADERS["strike"].split()


def _find_header(file: Path, name: str | None, encoding: str | None) -> tuple[Sheet, int]:
    """The sheet that holds the options, and the line of their header."""
    sheets = cells.read_sheets(file, encoding, hidden=name is not None, is_key=_is_strike)
    if name is not None and "" not in sheets:
        sheets = {name: sheets[checks.choice("sheet", str(name), sheets)]}
    headers = {title: line for title, sheet in sheets.items() if (line := _header_line(sheet))}
    if len(headers) > 1:
        raise ValueError(f"several sheets hold options; pass sheet= with one of {list(headers)}")
    for title, line in headers.items():
        return sheets[title], line
    raise ValueError("no column is called strike; give the columns a header, with that name")


def _header_line(sheet: Sheet) -> int:
    """The first line that names a strike beside other columns, or 0."""
    top = islice(sheet.rows.items(), cells.SAMPLE)
    return next((line for line, row in top if row[1:] and any(map(_is_strike, row))), 0)


def _is_note(row: list[str]) -> bool:
    """Whether a row is no option: a remark in one cell, a second header, or a total."""
    text = " ".join(row).strip().lower()
    is_remark = sum(map(bool, row)) == 1 and not is_number(text)
    return is_remark or not re.search(r"\d", text) or text.startswith("total ")


def _cells_below(sheet: Sheet, header_line: int) -> pd.DataFrame:
    """The options as text, by line, with our names for the columns that we know."""
    header = sheet.rows[header_line]
    body = {n: row for n, row in sheet.rows.items() if n > header_line and not _is_note(row)}
    if not body:
        raise ValueError("it has no rows below its header; download it again")
    width, usual = len(header), median_low(map(len, body.values()))
    # In a row with too few or too many cells, any of them may stand in the wrong column.
    rows = [[] if len(row) < usual or any(row[width:]) else row for row in body.values()]
    text = pd.DataFrame([(row + [""] * width)[:width] for row in rows], list(body), dtype=object)

    names, spelled = [title.lower() for title in header], [_spelling(title) for title in header]
    for name, known in _HEADERS.items():
        if title := next((title for title in known.split() if title in spelled), ""):
            if spelled.count(title) > 1:
                raise ValueError(f"several columns are called {title}; put one option in each row")
            names[spelled.index(title)] = name
    text = text.set_axis(names, axis=1).loc[:, ~pd.Index(names).duplicated()]
    for column in text.filter(regex="symbol|contract|stock").columns:
        terms = text[column].str.extract(_CONTRACT_SYMBOL).fillna("")
        if terms["kind"].any():
            terms["expiry"] = "20" + terms["expiry"]
            text = text.drop(columns=column)
            text = text.join(terms.drop(columns=text.columns, errors="ignore"))
    return text


def _read_dates(text: pd.DataFrame, dayfirst: bool | None, yearfirst: bool | None) -> pd.DataFrame:
    """The cells as dates. All have one order of day, month and year, which any of them can tell."""
    places = {cell: f"{line} ({name})" for name in text for line, cell in text[name][::-1].items()}
    written: dict[Any, str] = {at: c for c, at in places.items() if not _MONTH_ALONE.fullmatch(c)}
    stamps = {place: dates.parse(cell) for place, cell in written.items()}
    order = dates.settle_order(written, stamps, dayfirst, yearfirst)
    days = pd.Series({written[at]: s.days.get(order) for at, s in stamps.items()}, dtype="M8[ns]")
    days[days.dt.year < _FIRST_YEAR] += pd.DateOffset(years=100)
    return text.apply(lambda column: days.reindex(column).set_axis(text.index))
