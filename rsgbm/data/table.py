"""Finding the table in a sheet: its dates, its header and its columns of numbers."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from rsgbm.data import dates, words
from rsgbm.data.cells import SAMPLE, Rows, Sheet
from rsgbm.data.numbers import is_number, number
from rsgbm.data.words import Role

# How surely a column holds the dates, from the surest: it has a plain name such as "Date"; its
# cells are not mere numbers; they are numbers under a name such as "period"; or under no name.
_NAMED, _SPELLED, _HINTED, _UNNAMED = range(4)
Run = tuple[int, list[int]]  # that rank, and the lines that hold a date


@dataclass(frozen=True)
class Table:
    """Columns are known by their positions, from 0."""

    above: Rows  # titles and header
    body: Rows  # from the first dated row to the end of the sheet
    separator: str  # empty in a workbook
    width: int
    date_columns: list[int]
    numeric: list[int]
    symbols: list[int]  # columns that are named as tickers
    texts: list[int]  # columns that may hold tickers under another name
    names: list[str]
    labels: list[list[str]]  # each column's name and its cell in every header row

    @cached_property
    def roles(self) -> list[Role]:
        return [words.role(own[0]) for own in self.labels]

    def called(self, label: str) -> list[int]:
        exact = [j for j, name in enumerate(self.names) if label == name]
        return exact or [j for j, own in enumerate(self.labels) if any(same(label, t) for t in own)]

    def renamed(self, new: dict[int, str]) -> "Table":
        labels = [[new[j], *own] if j in new else own for j, own in enumerate(self.labels)]
        return replace(self, names=[new.get(j, n) for j, n in enumerate(self.names)], labels=labels)

    def column(self, position: int) -> dict[int, str]:
        return {line: cell(row, position) for line, row in self.body.items()}

    def date_column_of(self, position: int) -> int:
        """In tables side by side, each has its own dates on its left."""
        firsts = [j for j in self.date_columns if j - 1 not in self.date_columns]
        return max((j for j in firsts if j < position), default=firsts[0])

    def dates_of(self, position: int) -> dict[int, str]:
        """The dates of the column at `position`, joined to their times if those stand apart."""
        j = self.date_column_of(position)
        days = self.column(j)
        timed = words.plain(cell(self.names, j + 1)) == "time"
        for line, text in self.column(j + 1).items():
            text = re.sub(r"^(\d\d?)(\d\d)(\d\d)$", r"\1:\2:\3", text) if timed else text
            if re.match(r"\d\d?:\d\d", text) and dates.is_date(day := days[line]):
                days[line] = f"{day.removesuffix(' 00:00:00')} {text}"
        return days


def cell(row: list[str], position: int) -> str:
    return row[position] if position < len(row) else ""


def is_missing(text: str) -> bool:
    return bool(words.MISSING.fullmatch(words.fold(text)))


def listed(names: Iterable[str], kept: Iterable[str] = ()) -> str:
    """Names as they can be typed, each together with the labels in `kept`."""
    typed = [" ".join(name.split()) for name in islice(names, 13)]
    shown = [f"{(*kept, name) if kept else name!r:.200}" for name in typed]
    return ", ".join(shown[:12] + ["..."] * (len(shown) > 12))


def same(left: str, right: str) -> bool:
    """Equal but for case, accents, spaces, and the zeros that a ticker such as 005930 may lose."""
    left, right = (re.sub(r"^0+(?=\d)", "", words.fold(text)) for text in (left, right))
    return left.split() == right.split()


def find_table(sheet: Sheet, date_column: str | None) -> Table | None:
    """The table in `sheet`, or None if no column of dates has numbers beside it."""
    sample = dict(islice(sheet.rows.items(), SAMPLE))
    width = max(map(len, sample.values()), default=0)
    if not (found := _dated_columns(sample, width, date_column)):
        return None
    best = min(rank for rank, _ in found.values())
    date_columns = [j for j, (rank, _) in found.items() if rank == best]
    start = min(found[j][1][0] for j in date_columns)
    above = {line: row for line, row in sample.items() if line < start}
    body = {line: row for line, row in sheet.rows.items() if line >= start}
    # Spread over the whole file, since one asset's prices may start late.
    spaced = list(body.values())[:: len(body) // 100 + 1]
    spaced = [row for row in spaced if any(dates.is_date(cell(row, j)) for j in date_columns)]
    numeric = [
        j for j in range(width) if j not in found and _holds_numbers(cell(r, j) for r in spaced)
    ]
    header = _header(above, date_columns[0], numeric)
    names, labels = _names(header, date_columns[0], numeric, width)
    if header:
        width = max(map(len, header))
    elif spaced:
        width = int(np.median([len(row) for row in spaced]) + 0.5)
    counters = [j for j in numeric if j < date_columns[0] and _is_counter(spaced, j, names[j])]
    symbols = [j for j, name in enumerate(names) if words.SYMBOL.fullmatch(words.plain(name))]
    numeric = [j for j in numeric if j not in counters + symbols]
    amounts = [j for j in numeric if not words.CODE.fullmatch(cell(body[start], j))]
    texts = [j for j in range(width) if j not in amounts + date_columns]
    return Table(
        above, body, sheet.separator, width, date_columns, numeric, symbols, texts, names, labels
    )


def _dated_columns(sample: Rows, width: int, wanted: str | None) -> dict[int, Run]:
    """Columns with few different dates are left out, as remarks such as the day of the download."""
    runs = {j: run for j in range(width) if (run := _date_run(sample, j, wanted))}
    variety = {j: len({sample[line][j] for line in lines}) for j, (_, lines) in runs.items()}
    enough = max(variety.values(), default=0) / 2
    return {
        j: (rank, lines)
        for j, (rank, lines) in runs.items()
        if variety[j] >= enough or (rank == _NAMED and len(lines) >= enough)
    }


def _date_run(sample: Rows, j: int, wanted: str | None) -> Run | None:
    stamps = {line: dates.parse(cell(row, j)) for line, row in sample.items()}
    lines = [line for line, stamp in stamps.items() if stamp.days]
    # A date among the titles has no number beside it, and no date below.
    while lines and lines[0] + 1 not in lines:
        if any(is_number(text) for k, text in enumerate(sample[lines[0]]) if k != j):
            break
        lines.pop(0)
    if not lines:
        return None
    above = [row for line, row in sample.items() if line < lines[0]]
    titles = [cell(r, j) for r in above if any(r[1:]) or words.DATE.fullmatch(words.plain(r[0]))]
    if wanted is not None:
        is_wanted = any(same(wanted, title) for title in [*titles, f"column {j + 1}"])
        return (_NAMED, lines) if is_wanted else None
    names = [words.plain(title) for title in titles if title.strip("-")]
    is_named = any(map(words.DATE.fullmatch, names))
    texts = tuple(sample[line][j] for line in lines)
    if not dates.NUMERIC.fullmatch(texts[-1]):
        return _NAMED if is_named else _SPELLED, lines
    if re.fullmatch(r"\d{6}", texts[-1]):  # 081124, unless it is a time or a month
        is_month = all(re.fullmatch(r"(19|20)\d\d(0\d|1[012])", text) for text in texts)
        return (_NAMED, lines) if is_named and "time" not in names and not is_month else None
    # Volumes and prices can pass for dates, so a number needs a name or a steady direction.
    if any(map(words.DATE_PART.search, names[-1:])):
        return _NAMED if is_named else _HINTED, lines
    is_whole = all(number(text, ".") % 1 == 0 for text in texts)
    is_dense = len(lines) > (lines[-1] - lines[0]) / 2
    could_be_price = j > 0 and number(texts[0], ".") < dates.DAY_NUMBERS[1]
    if names or could_be_price or not (is_whole and is_dense):
        return None
    is_steady = any(dates.is_monotonic(d) and d.is_unique for d in dates.possible_dates(texts))
    return (_UNNAMED, lines) if is_steady else None


def _holds_numbers(cells: Iterable[str]) -> bool:
    filled = [text for text in cells if not is_missing(text)][:20]
    return bool(filled) and sum(map(is_number, filled)) >= len(filled) / 2


def _is_counter(rows: list[list[str]], j: int, name: str) -> bool:
    unnamed = words.plain(name) in ("", "column", "unnamed", "index", "id", "no", "nr", "row")
    return unnamed and all(cell(row, j).isdigit() for row in rows)


def _header(above: Rows, date: int, numeric: list[int]) -> list[list[str]]:
    """The last unbroken block of rows above the data that name its columns."""
    lines = [n for n, row in above.items() if any(row[:date] + row[date + 1 :])]
    lines = [n for n in lines if not looks_dated(cell(above[n], date))]
    block = lines[-1:]
    while block and block[0] - 1 in lines:
        block.insert(0, block[0] - 1)
    header = [above[line] for line in block]
    named = [j for j in numeric if any(cell(row, j) for row in header)]
    is_named = any(words.DATE.fullmatch(words.plain(cell(row, date))) for row in header)
    return header if is_named or len(named) >= len(numeric) / 2 else []


def looks_dated(text: str) -> bool:
    """Whether `text` was meant as a date, though it may not be a valid one."""
    # A wrong code page can turn a letter into a sign.
    text = re.sub(r"(?<=[a-z])[^\0-\x7f]", "x", text)
    return bool(re.match(r"#+$|\d{5}|\d\w*[-/. ]+\w+[-/., ]+\d|\w{3} \d+,? \d|\d{4}-\d", text))


def _names(
    header: list[list[str]], date: int, numeric: list[int], width: int
) -> tuple[list[str], list[list[str]]]:
    rows = [[cell(row, j) for j in range(width)] for row in header] or [[""] * width]
    for row in rows[:-1]:  # a merged cell of an upper row stands over the columns to its right
        for j in range(date + 2, width):
            row[j] = row[j] or row[j - 1]

    def preference(i: int) -> tuple[bool, bool, int]:
        priced = any(words.role(rows[i][j]) < Role.UNKNOWN for j in numeric)
        dated = bool(words.DATE.fullmatch(words.plain(rows[i][date])))
        return priced, dated, i if priced or dated else -i

    main = rows[max(range(len(rows)), key=preference)]
    distinguishing = [row for row in rows if row is main or len({row[j] for j in numeric}) > 1]
    names = []
    for j, name in enumerate(main):
        if main.count(name) > 1:
            name = " ".join(row[j] for row in distinguishing).strip()
        names.append(name or f"column {j + 1}")
    labels = [[main[j], *(row[j] for row in rows), names[j]] for j in range(width)]
    names = [f"{n} (column {j + 1})" if names.count(n) > 1 else n for j, n in enumerate(names)]
    return names, [[*label, names[j], f"column {j + 1}"] for j, label in enumerate(labels)]
