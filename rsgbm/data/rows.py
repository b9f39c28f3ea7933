"""Which rows hold a price, and why each of the others does not."""

from collections import Counter

import numpy as np
import pandas as pd

from rsgbm.data import behaviour, words
from rsgbm.data.numbers import is_number, number
from rsgbm.data.table import Table, cell, is_missing, looks_dated

HARMLESS = ("repeated header", "footer or note", "dividend or split", "missing price")
ENCODING_MEND = "if letters are garbled pass the file's encoding=, such as 'cp1250'"


def select_rows(
    table: Table, position: int, when: dict[int, str], prices: dict[int, float], invalid: str
) -> tuple[list[int], Counter[str]]:
    """The lines to keep, and how many go for each reason. `prices` has the lines with a date."""
    reasons = _undated(table, position, when, prices) | _dated(table, position, when, prices)
    faults = [line for line, reason in reasons.items() if reason not in HARMLESS]
    if faults and invalid == "raise" and (doubt := holds_returns(prices)):
        raise ValueError(f"{table.names[position]!r} {doubt}")
    if faults and invalid == "raise":
        line = min(faults)
        row = (table.above | table.body)[line]
        text, hint = {
            "unreadable date": (when.get(line, cell(row, table.date_columns[0])), "dayfirst="),
            "unreadable price": (cell(row, position), "decimal="),
            "zero or negative price": (cell(row, position), "that column= names prices"),
        }.get(reasons[line], ((table.separator or " ").join(row), "its separators and quotes"))
        mend = f"check {hint} and correct it, or pass invalid='drop' to leave out such rows"
        if reasons[line] == "unreadable date" and table.separator and not text.isascii():
            mend = f"correct it, or {ENCODING_MEND}"  # to drop it might drop a month of every year
        raise ValueError(f"{reasons[line]} on line {line}: {text!r:.80}; {mend}")
    return [line for line in prices if line not in reasons], Counter(reasons.values())


def holds_returns(values: dict[int, float]) -> str:
    """If these values are often negative, the words that say why they cannot be prices."""
    negative = (pd.Series(values, dtype=float).dropna() < 0).to_numpy()
    if len(negative) < behaviour.MIN_ROWS_OF_KIND or negative.mean() <= behaviour.OFTEN_NEGATIVE:
        return ""
    return (
        f"is negative on {negative.mean():.0%} of the rows, as returns are and prices are not. "
        "Pass column= with the prices, or give the returns to fit"
    )


def _undated(table: Table, j: int, when: dict[int, str], dated: dict[int, float]) -> dict[int, str]:
    reasons, last = {}, max(dated, default=0)
    for line, row in reversed(table.above.items()):  # a bad first date must not pass for a title
        day, text = cell(row, table.date_columns[0]), cell(row, j)
        is_name = text.isdigit() or words.CODE.fullmatch(text) or words.DATE.fullmatch(day.lower())
        if not is_number(text) or (is_name and not looks_dated(day)):
            break
        reasons[line] = "unreadable date"
    for line in sorted(table.body.keys() - dated.keys()):
        row = table.body[line]
        if row in table.above.values():
            reasons[line] = "repeated header"
        elif is_number(cell(row, j)) and (line < last or looks_dated(when[line])):
            reasons[line] = "unreadable date"
        else:
            is_note = line > last or sum(not is_missing(text) for text in row) <= 1
            reasons[line] = "footer or note" if is_note else "unreadable row"
    return reasons


def _dated(table: Table, j: int, when: dict[int, str], prices: dict[int, float]) -> dict[int, str]:
    rows = pd.Series({line: table.body[line] for line in prices}, dtype=object)
    price, day, width = pd.Series(prices, dtype=float), rows.index.map(when), rows.map(len)
    is_event = rows.map(lambda row: bool(words.EVENT.search(words.fold(" ".join(row)))))
    is_cut = (rows.index == rows.index.max()) & (width == j + 1) & (width < width.median())
    nearest_full = rows.index.to_series().where(width == table.width).ffill().bfill()
    full_rows = nearest_full.map(lambda line: table.body.get(line, []))
    is_text = bool(table.separator)  # only then can a cell slip into another column
    checks = {  # the first that holds is the reason
        "dividend or split": is_event & (price.isna() | day.isin(day[~is_event])),
        "too many cells": is_text & rows.map(lambda row: any(row[table.width :])),
        "missing price": rows.map(lambda row: is_missing(cell(row, j))),
        "row cut short": is_text & is_cut,
        "missing cell": is_text & rows.combine(full_rows, _is_shifted),
        "unreadable price": ~np.isfinite(price),
        "zero or negative price": price <= 0,
    }
    failed = pd.DataFrame(checks, dtype=bool)
    return failed[failed.any(axis=1)].idxmax(axis=1).to_dict()


def _is_shifted(row: list[str], full: list[str]) -> bool:
    """Whether a short row lost an inner cell: its last one is far more like a full row's last."""
    if len(row) >= len(full):
        return False
    texts = (row[-1], full[len(row) - 1], full[-1])
    own, above, final = np.log1p([abs(np.fmin(number(t, "."), number(t, ","))) for t in texts])
    return bool(abs(own - final) + 1 < abs(own - above))
