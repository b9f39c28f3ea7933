"""Which rows of a sheet are options: below the header, and among titles, notes and totals."""

import re
from itertools import islice
from pathlib import Path
from statistics import median_low
from typing import NamedTuple

import pandas as pd

from rsgbm.base import checks
from rsgbm.data import cells, dates, words
from rsgbm.data.advice import Advice
from rsgbm.data.cells import Sheet
from rsgbm.data.numbers import is_number
from rsgbm.data.option_columns import HEADERS, KINDS, is_called, is_kind, spelling
from rsgbm.data.symbols import SYMBOL
from rsgbm.data.table import listed, same


class OptionRows(NamedTuple):
    """`text` has a row for each option, by line, and `titled` the kind that a title gives it."""

    header: list[str]
    text: pd.DataFrame
    titled: pd.Series
    separator: str


def option_rows(file: Path, strike: str | None, advice: Advice) -> OptionRows:
    """The options in the one sheet that has some. `strike` is the user's header for the strikes."""

    def is_key(cell: str) -> bool:
        may_be_named = strike and (same(strike, cell) or is_number(cell))
        return bool(_is_strike(cell) or SYMBOL.match(cell) or may_be_named)

    name, encoding = advice.given.get("sheet"), advice.given.get("encoding")
    sheets = cells.read_sheets(file, encoding, hidden=name is not None, is_key=is_key)
    if name is not None and "" not in sheets:
        sheets = {name: sheets[checks.choice("sheet", str(name), sheets)]}
    lines = {title: n for title, sheet in sheets.items() if (n := _header_line(sheet, strike))}
    if len(lines) > 1:
        mend = advice.option("sheet", next(iter(lines)))
        raise ValueError(f"the sheets {listed(lines)} all hold options. Choose one, as in {mend}")
    for title, line in lines.items():
        return _below(sheets[title], line, str(title))
    tops = [row for sheet in sheets.values() for row in islice(sheet.rows.values(), 10)]
    widest: list[str] = max(tops, key=len, default=[])
    raise ValueError(
        f"no column is called {repr(strike) if strike else 'strike'} in rows such as "
        f"[{listed(widest)}]. Name the column of the strikes with {advice.column('strike')}"
    )


def _is_strike(header: str) -> bool:
    return spelling(header) in HEADERS["strike"].split()


def _header_line(sheet: Sheet, strike: str | None) -> int:
    """The first line that names the strike beside other columns, or is above symbols; or 0."""
    top = {line: row for line, row in islice(sheet.rows.items(), cells.SAMPLE) if row[1:]}
    for line, row in top.items():
        is_named = strike and any(is_called(strike, own, j) for j, own in enumerate(row) if own)
        if (is_named and sum(map(bool, row)) > 1) or (not strike and any(map(_is_strike, row))):
            return line
    first = min((line for line, row in top.items() if any(map(SYMBOL.match, row))), default=0)
    return max((line for line in top if line < first and strike is None), default=0)


def _below(sheet: Sheet, header_line: int, sheet_name: str) -> OptionRows:
    header, body, titled = sheet.rows[header_line], {}, {}
    kind, order = _kind_in_title([sheet_name]), list(range(len(header)))
    for line, row in sheet.rows.items():
        if line > header_line and not _is_note(row, header):
            body[line] = [row[j] for j in order] if len(row) == len(order) else row
            titled[line] = kind
        else:
            kind = _kind_in_title(row) or kind
            if sorted(row) == sorted(set(header)):  # the same header, perhaps in another order
                order = [row.index(title) for title in header]
    if not body:
        raise ValueError("it has no rows below its header. Download it again")
    width, usual = len(header), median_low(map(len, body.values()))
    if sum(any(row[width:]) for row in body.values()) > len(body) / 2:
        raise ValueError(
            f"the header on line {header_line}, [{listed(header)}], has {width} cells, but most "
            f"rows have {usual}. Give each column a name in that header"
        )
    # In a row with too few or too many cells, any of them may stand in the wrong column.
    rows = [[] if len(row) < usual or any(row[width:]) else row for row in body.values()]
    text = pd.DataFrame([(row + [""] * width)[:width] for row in rows], list(body), dtype=object)
    return OptionRows(header, text, pd.Series(titled, dtype=object), sheet.separator)


def _kind_in_title(row: list[str]) -> str | None:
    """The kind that a title or a header speaks of, if it speaks of one alone."""
    said = [word for word in words.plain(" ".join(row)).split() if len(word) > 2]
    kinds = {KINDS[word] for word in said if word in KINDS}
    return kinds.pop() if len(kinds) == 1 else None


def _is_note(row: list[str], header: list[str]) -> bool:
    """Whether a row is a remark in one cell, a second header, a title or a total."""
    filled = [cell for cell in row if cell]
    is_remark = len(filled) == 1 and not is_number(filled[0])
    is_title = len(filled) == 2 and words.plain(filled[0]) in ("calls", "puts")
    if is_remark or is_title or not re.search(r"\d", " ".join(row)):
        return True
    if filled[0].lower().split()[0] != "total":
        return False
    has_terms = any(is_kind(own) or (dates.is_date(own) and not is_number(own)) for own in row)
    is_company = all(row) and spelling(header[0]) in HEADERS["stock"].split()  # such as Total SE
    return not has_terms and not is_company
