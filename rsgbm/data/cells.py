"""From a file to rows of text cells, whatever its encoding and separator."""

import csv
import difflib
import errno
import io
import os
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import charset_normalizer
import python_calamine as calamine

from rsgbm.base import checks
from rsgbm.data.dates import is_date
from rsgbm.data.numbers import Stored

MAX_BYTES = 50_000_000  # of a file, and of a workbook once unpacked
MAX_ROWS = 500_000
MAX_COLUMNS = 5_000
MAX_CELLS = 10_000_000
SAMPLE = 300  # the rows from which a file's layout is found

_WIDE_UNICODE = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]
_CODE_PAGES = ["cp1251", "cp1252", "cp932", "gbk", "cp949", "cp950"]
_WORD_OUTSIDE_ASCII = re.compile(rb"(?:[\x81-\x9f\xa1-\xff][@-~]?){4}")
_RUSSIAN = re.compile(r"дата|^(?=(?s:.*)[а-я]{4})[\0-\x7f\xa0а-яё«»№]*$", re.IGNORECASE)
_NOT_A_TABLE = re.compile(r"[\x01-\x08]|^\s*(<!doctype|<html|<\?xml|<table|%pdf|\[?\s*\{)")

Rows = dict[int, list[str]]  # the cells of each row that is not empty, by line number
CellTest = Callable[[str], bool]


class Sheet(NamedTuple):
    rows: Rows
    separator: str = ""


def checked_file(path: Any, decimal: str | None, **orders: bool | None) -> Path:
    """The path of a file to read, once the options that every reader takes have been checked."""
    checks.instance("path", path, str | os.PathLike, "the name of a file")
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    for option, value in orders.items():
        if value not in (None, True, False):
            raise ValueError(f"{option} must be True, False or None, but is {value!r:.80}")
    file = Path(path).expanduser()
    if not file.exists():
        raise FileNotFoundError(errno.ENOENT, not_found(file), str(file))
    return file


def not_found(file: Path) -> str:
    """Where a file was sought, and the mend."""
    folder = file.absolute().parent
    if not folder.is_dir():
        return f"there is no folder {folder}; give the file's whole path"
    with suppress(OSError):
        if near := difflib.get_close_matches(file.name, os.listdir(folder), n=1, cutoff=0.8):
            return f"the folder {folder} has no such file; correct the name, perhaps to {near[0]!r}"
    return f"the folder {folder} has no such file; put it there, or give its whole path"


def read_sheets(
    path: Path, encoding: str | None, hidden: bool = False, is_key: CellTest = is_date
) -> dict[str, Sheet]:
    """The sheets of a workbook by name, or the one nameless sheet of a text file.

    Hidden sheets are left out unless `hidden` is set. A text file's separator is the one that
    sets a key cell apart in the most rows: a date, unless `is_key` looks for something else.
    """
    with path.open("rb") as file:
        raw = file.read(MAX_BYTES + 1)
    _within(len(raw), MAX_BYTES, "bytes")
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):  # xlsx and xls
        return _workbook(raw, hidden)
    text = _decode(raw.removeprefix(b"\xef\xbb\xbf"), encoding)
    text = re.sub(r"\r\r?\n|\r", "\n", text).strip("\ufeff\x1a\0")
    if _NOT_A_TABLE.search(text[:500].lower()):
        raise ValueError("it is not CSV, TSV, xlsx or xls; unpack it, or download it as CSV")
    _within(text.count("\n"), MAX_ROWS, "rows")
    _within(max(map(text.count, "\t;|,")), MAX_CELLS, "cells")
    separator = max("\t;|,", key=lambda separator: _keyed_rows(text, separator, is_key))
    return {"": Sheet(_collect(_split(text, separator)), separator)}


def _within(size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise ValueError(f"it is too large: the limit is {limit:,} {unit}; keep only what you need")


def _decode(raw: bytes, encoding: str | None) -> str:
    if not encoding:  # code pages agree on digits, so a wrong guess can only garble a word
        return raw.decode(_guess_encoding(raw), errors="replace")
    try:
        return raw.decode(str(encoding))
    except (LookupError, UnicodeDecodeError) as error:
        raise ValueError(f"it is not {encoding} text ({error}); pass its encoding=") from None


def _guess_encoding(raw: bytes) -> str:
    """A few accents, or a short Russian header, are too little for charset_normalizer to go on."""
    head = raw[:2000]
    if head.count(0) > len(head) / 4:  # digits are padded with zeros, however messy the text looks
        guess = charset_normalizer.from_bytes(head, cp_isolation=_WIDE_UNICODE, threshold=9).best()
    elif raw.decode(errors="ignore").encode() == raw:
        return "utf-8"
    elif not _WORD_OUTSIDE_ASCII.search(head):
        return "cp1252"
    elif _RUSSIAN.search(head.decode("cp1251", errors="replace")):
        return "cp1251"
    else:
        guess = charset_normalizer.from_bytes(raw, cp_isolation=_CODE_PAGES).best()
    return guess.encoding if guess else "cp1252"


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


def _keyed_rows(text: str, separator: str, is_key: CellTest) -> int:
    """How many of the first lines `separator` splits into a key cell and something else."""
    lines = (line[:5000] for line in islice(filter(str.strip, io.StringIO(text)), SAMPLE))
    rows = (next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines)
    return sum(len(row) > 1 and any(is_key(_clean(cell)) for cell in row) for row in rows)


def _clean(value: Any) -> str:
    if isinstance(value, str):
        text = value.strip().removeprefix('="')  # how exports stop a spreadsheet from reformatting
        return text.strip("\0\ufeff\u200b\u200e\u200f'\"").strip()
    if type(value) in (int, float):
        return Stored(str(value).removesuffix(".0"))
    return str(value)


def _collect(numbered: Iterable[tuple[int, Sequence[Any]]]) -> Rows:
    rows: Rows = {}
    width = 0
    for line, values in numbered:
        if any(cells := [_clean(value) for value in values]):
            rows[line] = cells
            width = max(width, len(cells))
            _within(line, MAX_ROWS, "rows")
            _within(width, MAX_COLUMNS, "columns")
            _within(width * len(rows), MAX_CELLS, "cells")
    return rows


def _workbook(raw: bytes, hidden: bool) -> dict[str, Sheet]:
    sheets = {}
    try:
        if raw.startswith(b"PK"):
            size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(raw)).infolist())
            _within(size, MAX_BYTES, "bytes unpacked")
        book = calamine.load_workbook(io.BytesIO(raw))
        for about in book.sheets_metadata:
            if hidden or about.visible == calamine.SheetVisibleEnum.Visible:
                sheet = book.get_sheet_by_name(about.name)
                _within(sheet.total_height * sheet.total_width, MAX_CELLS, "cells")
                rows = sheet.to_python(skip_empty_area=False)
                sheets[about.name] = Sheet(_collect(enumerate(rows, 1)))
    except (calamine.CalamineError, zipfile.BadZipFile) as error:
        raise ValueError(
            f"it is not a readable xlsx or .xls workbook ({error}); unpack it if it is a zip "
            "archive, or save it again as xlsx or CSV, with no password"
        ) from None
    return sheets
