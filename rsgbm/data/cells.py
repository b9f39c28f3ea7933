"""From a file to rows of text cells, whatever its encoding and separator."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from rsgbm.data.dates import is_date
from rsgbm.data.numbers import Stored

MAX_BYTES = 50_000_000  # of a file, and of a workbook once unpacked
MAX_ROWS = 500_000
MAX_COLUMNS = 5_000
MAX_CELLS = 10_000_000
SAMPLE = 300  # the rows from which a file's layout is found

_NOT_A_TABLE = re.compile(r"[\x01-\x08]|^\s*(<!doctype|<html|<\?xml|<table|%pdf|\[?\s*\{)")

Rows = dict[int, list[str]]  # the cells of each row that is not empty, by line number


class Sheet(NamedTuple):
    rows: Rows
    separator: str = ""


def read_sheets(path: Path, encoding: str | None) -> dict[str, Sheet]:
    """The visible sheets of a workbook by name, or the one nameless sheet of a text file."""
    _within(path.stat().st_size, MAX_BYTES, "bytes")
    with path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1)
    _within(len(raw), MAX_BYTES, "bytes")  # a pipe has no size to ask for
    if raw.startswith(b"PK\x03\x04"):
        return _workbook(raw)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old .xls or a locked workbook; save it as plain .xlsx or CSV")
    text = re.sub(r"\r\r?\n|\r", "\n", _decode(raw, encoding)).strip("\ufeff\x1a\0")
    if _NOT_A_TABLE.search(text[:500].lower()):
        raise ValueError("it is not CSV, TSV or xlsx; unpack it, or download the prices as CSV")
    _within(text.count("\n"), MAX_ROWS, "rows")
    _within(max(map(text.count, "\t;|,")), MAX_CELLS, "cells")
    separator = max("\t;|,", key=lambda separator: _dated_rows(text, separator))
    return {"": Sheet(_collect(_split(text, separator)), separator)}


def _within(size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise ValueError(
            f"it is too large: the limit is {limit:,} {unit}; keep only the rows and columns needed"
        )


def _decode(raw: bytes, encoding: str | None) -> str:
    if encoding is None:
        head = raw[:2000]
        if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            encoding = "utf-32"
        elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            encoding = "utf-16"
        elif head.count(0) > len(head) / 3:
            encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        else:
            try:
                return raw.decode("utf-8")
            except UnicodeDecodeError:
                # Code pages agree on digits, so a wrong one can only garble a name. Whole
                # words outside ASCII are Cyrillic.
                page = "cp1251" if re.search(rb"[\xc0-\xff]{4}", head) else "cp1252"
                return raw.removeprefix(codecs.BOM_UTF8).decode(page, errors="replace")
    try:
        return raw.decode(encoding)
    except (LookupError, UnicodeDecodeError) as error:
        raise ValueError(f"it is not {encoding} text ({error}); pass its encoding=") from None


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line:
                swallowed = "".join(cells).partition("\n")[2]
                if any(map(is_date, re.split(f"[\n{separator}]", swallowed))):
                    raise csv.Error("a quoted cell runs on over rows of data")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line} cannot be split ({error}); check its quotes") from None


def _dated_rows(text: str, separator: str) -> int:
    """How many of the first lines `separator` splits into a date and something else."""
    lines = (line[:5000] for line in islice(filter(str.strip, io.StringIO(text)), SAMPLE))
    rows = (next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines)
    return sum(len(row) > 1 and any(is_date(_clean(cell)) for cell in row) for row in rows)


def _clean(value: Any) -> str:
    if isinstance(value, str):
        text = value.strip().removeprefix('="')  # how exports stop a spreadsheet from reformatting
        return text.strip("\0\ufeff\u200b\u200e\u200f'\"").strip()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Stored(value)
    return "" if value is None else str(value)


def _collect(numbered: Iterable[tuple[int, Sequence[Any]]]) -> Rows:
    rows: Rows = {}
    n_cells = width = 0
    for line, values in numbered:
        n_cells += len(values)
        cells = [_clean(value) for value in values]
        while cells and values[len(cells) - 1] is None:  # a workbook's styled but empty cells
            cells.pop()
        if any(cells):
            rows[line] = cells
            width = max(width, len(cells))
            _within(line, MAX_ROWS, "rows")
            _within(width, MAX_COLUMNS, "columns")
        _within(max(n_cells, width * len(rows)), MAX_CELLS, "cells")
    return rows


def _workbook(raw: bytes) -> dict[str, Sheet]:
    import openpyxl

    try:
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(raw)).infolist())
        _within(size, MAX_BYTES, "bytes unpacked")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # some programs write a wrong size
                    sheets[sheet.title] = Sheet(_collect(enumerate(sheet.values, 1)))
            return sheets
    except ValueError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise ValueError(
            f"it is not a readable xlsx workbook ({error}); unpack it if it is a zip archive, "
            "or save it again as xlsx or CSV"
        ) from None
