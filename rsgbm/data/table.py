"""Finding the table in a sheet: its date column, its header and its column of prices."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, permutations

import numpy as np

from rsgbm.data import dates, words
from rsgbm.data.cells import SAMPLE, Rows
from rsgbm.data.numbers import is_number, number
from rsgbm.data.words import Role


@dataclass(frozen=True)
class Table:
    """Columns are known by their positions, from 0."""

    above: Rows  # titles and header
    body: Rows  # from the first dated row to the end of the sheet
    width: int
    date_columns: list[int]
    numeric: list[int]
    names: list[str]
    labels: list[list[str]]  # each column's name and its cell in every header row

    def column(self, position: int) -> dict[int, str]:
        return {line: cell(row, position) for line, row in self.body.items()}


def cell(row: list[str], position: int) -> str:
    return row[position] if position < len(row) else ""


def is_missing(text: str) -> bool:
    return bool(words.MISSING.fullmatch(words.fold(text)))


def listed(names: Iterable[str]) -> str:
    shown = [f"{name!r:.60}" for name in islice(names, 13)]
    return ", ".join(shown[:12] + ["..."] * (len(shown) > 12))


def same(left: str, right: str) -> bool:
    return words.fold(left).split() == words.fold(right).split()


def find_table(rows: Rows, date_column: str | None) -> Table | None:
    """The table in `rows`, or None if no column of dates has numbers beside it."""
    sample = dict(islice(rows.items(), SAMPLE))
    width = max(map(len, sample.values()), default=0)
    found = {j: run for j in range(width) if (run := _date_run(sample, j, date_column))}
    if not found:
        return None
    # Columns with few different dates are remarks, such as the day of the download.
    variety = {j: len({sample[line][j] for line in run[1]}) for j, run in found.items()}
    enough = max(variety.values()) / 2
    found = {
        j: (rank, lines)
        for j, (rank, lines) in found.items()
        if variety[j] >= enough or (rank == 0 and len(lines) >= enough)
    }
    best = min(rank for rank, _ in found.values())
    date_columns = [j for j, (rank, _) in found.items() if rank == best]
    start = min(found[j][1][0] for j in date_columns)
    above = {line: row for line, row in sample.items() if line < start}
    body = {line: row for line, row in rows.items() if line >= start}
    # Spread over the whole file, since one asset's prices may start late.
    spread = list(body.values())[:: len(body) // 100 + 1]
    spread = [row for row in spread if any(dates.is_date(cell(row, j)) for j in date_columns)]
    numeric = [
        j for j in range(width) if j not in found and _holds_numbers(cell(r, j) for r in spread)
    ]
    header = _header(above, date_columns[0], numeric, width)
    names, labels = _names(header, date_columns[0], numeric, width)
    if header:
        width = max(map(len, header))
    elif spread:
        width = int(np.median([len(row) for row in spread]) + 0.5)
    counters = [j for j in numeric if j < date_columns[0] and _is_counter(spread, j, names[j])]
    numeric = [j for j in numeric if j not in counters]
    return Table(above, body, width, date_columns, numeric, names, labels)


def _date_run(sample: Rows, j: int, wanted: str | None) -> tuple[int, list[int]] | None:
    """How surely column `j` holds the dates (0 is surest), and the lines on which it does."""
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
        return (0, lines) if any(same(wanted, t) for t in [*titles, f"column {j + 1}"]) else None
    names = [words.plain(title) for title in titles if title]
    rank = 0 if any(map(words.DATE.fullmatch, names)) else 1
    if not dates.is_numeric(sample[lines[-1]][j]):
        return rank, lines
    # Volumes and prices can pass for dates, so a number needs a name or a steady direction.
    if any(map(words.DATE_PART.search, names[-1:])):
        return rank or 2, lines
    values = np.array([number(sample[line][j], ".") for line in lines])
    steps = np.diff(values)
    steady = (steps > 0).all() or (steps < 0).all()
    whole = (values % 1 == 0).all() and len(lines) > (lines[-1] - lines[0]) / 2
    return (3, lines) if steady and whole and not names and (j == 0 or values[0] > 1e7) else None


def _holds_numbers(cells: Iterable[str]) -> bool:
    filled = [text for text in cells if not is_missing(text)][:20]
    return bool(filled) and sum(map(is_number, filled)) >= len(filled) / 2


def _is_counter(rows: list[list[str]], j: int, name: str) -> bool:
    unnamed = words.plain(name) in ("", "column", "unnamed", "index", "id", "no", "nr", "row")
    return unnamed and all(cell(row, j).isdigit() for row in rows)


def _header(above: Rows, date: int, numeric: list[int], width: int) -> list[list[str]]:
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
    return bool(re.match(r"#+$|\d{5}|\d\w*[-/. ]+\w+[-/., ]+\d|\w{3} \d+,? \d|\d{4}-\d", text))


def _names(
    header: list[list[str]], date: int, numeric: list[int], width: int
) -> tuple[list[str], list[list[str]]]:
    rows = [[cell(row, j) for j in range(width)] for row in header] or [[""] * width]
    for row in rows[:-1]:  # a merged cell of an upper row stands over the columns to its right
        for j in range(date + 2, width):
            row[j] = row[j] or row[j - 1]

    def merit(i: int) -> tuple[bool, bool, int]:
        priced = any(words.role(rows[i][j]) < Role.UNKNOWN for j in numeric)
        dated = bool(words.DATE.fullmatch(words.plain(rows[i][date])))
        return priced, dated, i if priced or dated else -i

    main = rows[max(range(len(rows)), key=merit)]
    telling = [row for row in rows if row is main or len({row[j] for j in numeric}) > 1]
    names = []
    for j, name in enumerate(main):
        if main.count(name) > 1:
            name = " ".join(row[j] for row in telling).strip()
        names.append(name or f"column {j + 1}")
    labels = [[main[j], *(row[j] for row in rows), names[j]] for j in range(width)]
    names = [f"{n} (column {j + 1})" if names.count(n) > 1 else n for j, n in enumerate(names)]
    return names, [[*label, names[j], f"column {j + 1}"] for j, label in enumerate(labels)]


def choose_column(table: Table, wanted: Sequence[str]) -> tuple[int, str, list[str]]:
    """The position and name of the prices, and the wanted labels that name no column."""
    columns = [j for j in range(len(table.names)) if j not in table.date_columns]
    names, unused = table.names, []
    roles = {j: words.role(table.labels[j][0]) for j in columns}
    if not any(table.labels[j][0] for j in table.numeric) and (bar := _find_bar(table)):
        names = [bar.get(j, name) for j, name in enumerate(names)]
        roles |= {j: words.role(name) for j, name in bar.items()}
    for label in wanted:
        matches = [j for j in columns if label == names[j]] or [
            j for j in columns if any(same(label, own) for own in [names[j], *table.labels[j]])
        ]
        columns = matches or columns
        unused += [] if matches else [label]
    if len(unused) < len(wanted) and len(columns) == 1:
        return columns[0], names[columns[0]], unused
    # A close that cannot be read must be reported, not passed over for another column.
    columns = [
        j
        for j in columns
        if j in table.numeric
        or (roles[j] <= Role.CLOSE and not all(map(is_missing, table.column(j).values())))
    ]
    best = min((roles[j] for j in columns), default=Role.NO_PRICE)
    rivals = (best,) if best < Role.UNKNOWN else (Role.UNKNOWN, Role.OTHER_PRICE)
    # Beside a name that says nothing, "DIV" or "Total return" may be another asset.
    candidates = [
        j
        for j in columns
        if roles[j] in rivals or (best == Role.UNKNOWN and _like_prices(table, j))
    ]
    if len(candidates) == 1 and best < Role.UNKNOWN and words.has_other_words(names[candidates[0]]):
        # Among columns that are mostly other assets, this one is probably an asset too.
        assets = [j for j in columns if roles[j] == Role.UNKNOWN and _like_prices(table, j)]
        candidates += assets if 2 * len(assets) >= len(columns) else []
    if len(candidates) == 1 and best <= Role.UNKNOWN:
        return candidates[0], names[candidates[0]], unused
    if unused:
        cause = f"no column is called {unused[0]!r:.80}"
    elif len(candidates) > 1:
        cause = "several columns could be the prices"
    else:
        cause = "no column holds closing prices"
    if not columns:
        raise ValueError(f"{cause}: there are no numbers in {listed(names)}")
    options = listed(names[j] for j in candidates or columns)
    raise ValueError(f"{cause}; pass column= with one of {options}")


def _like_prices(table: Table, j: int) -> bool:
    """Whether a column is positive, not whole, and moves little from row to row."""
    texts = islice(filter(is_number, table.column(j).values()), SAMPLE)
    values = np.array([np.fmin(number(text, "."), number(text, ",")) for text in texts])
    if len(values) < 2 or not (np.isfinite(values) & (values > 0)).all():
        return False
    return bool((values % 1).any() and np.median(np.abs(np.diff(np.log(values)))) < 0.1)


def _find_bar(table: Table) -> dict[int, str]:
    """Names for four adjacent columns that behave as open, high, low and close."""
    rows = list(islice(table.body.values(), SAMPLE))
    days = [dates.parse(cell(row, table.date_columns[0])).days for row in rows]
    directions = {
        (np.diff([day[order].toordinal() for day in days if order in day]) < 0).mean() > 0.5
        for order in ("dmy", "mdy")
        if sum(order in day for day in days) > max(1, 0.9 * len(days))
    }
    rows = rows[::-1] if directions == {True} else rows
    for first in range(min(len(table.numeric) - 3, 5)):
        columns = table.numeric[first : first + 4]
        readings = [
            np.array([[number(cell(row, j), mark) for j in columns] for row in rows]).reshape(-1, 4)
            for mark in ".,"
        ]
        bars = max((values[(values > 0).all(axis=1)] for values in readings), key=len)
        for order in permutations(range(4)) if len(bars) > 1 else ():
            start, high, low, end = bars[:, order].T
            if np.mean((high >= bars.max(axis=1)) & (low <= bars.min(axis=1))) < 0.95:
                continue
            # Each open lies nearer the close before it than each close does to the open before.
            gap, reverse = np.abs(start[1:] - end[:-1]).sum(), np.abs(end[1:] - start[:-1]).sum()
            usual = order == (0, 1, 2, 3) and gap <= 1.25 * reverse
            overlap = np.mean((low[1:] <= high[:-1]) & (high[1:] >= low[:-1]))
            narrow = np.median(high / low) < 1.5
            if narrow and (usual or (len(bars) >= 20 and gap < 0.7 * reverse and overlap > 0.5)):
                labels = ("Open", "High", "Low", "Close")
                return {columns[k]: label for k, label in zip(order, labels, strict=True)}
    return {}
