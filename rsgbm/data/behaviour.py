"""What a column holds, judged by its values alone. Rows run from the oldest to the newest."""

from collections.abc import Iterator
from enum import Enum
from itertools import permutations

import numpy as np
import pandas as pd

PRICE_MOVE = 0.1  # a price usually moves by less than this fraction from row to row
COUNT_MOVE = 0.15  # and a count, such as a volume, by more than this
OFTEN_NEGATIVE = 0.2  # returns are below zero on more than this fraction of the rows
MIN_ROWS_OF_KIND = 5  # fewer rows cannot show that a column holds no prices
MIN_ROWS_OF_BAR = 20  # and fewer than these cannot tell an open from a close


class Kind(Enum):
    PRICE = "positive, and moves little from row to row"
    WHOLE = "like a price but in whole numbers, so perhaps a count"
    OTHER = "often negative like returns, or whole like a fixed code or a jumpy volume"
    UNSURE = "none of these"


def kind(values: pd.Series) -> Kind:
    values = values.dropna()
    move = np.log(values[values > 0]).diff().abs().dropna().median()
    is_whole = values.equals(values.round())
    is_often_negative = (values < 0).mean() > OFTEN_NEGATIVE
    is_code_or_count = is_whole and not 0 < move < COUNT_MOVE
    if len(values) >= MIN_ROWS_OF_KIND and (is_often_negative or is_code_or_count):
        return Kind.OTHER
    if (values > 0).all() and move < PRICE_MOVE:
        return Kind.WHOLE if is_whole else Kind.PRICE
    return Kind.UNSURE


def previous_closes(values: pd.DataFrame) -> dict[int, int]:
    """The columns that repeat another one a row later, each with the column that it follows."""
    follows: dict[int, int] = {}
    for j in values.tail(1).dropna(axis=1):  # a column of the next day's closes ends in a gap
        move = values[j].diff().abs()
        distance = values.sub(values[j].shift(), axis=0).abs()
        agrees = distance.lt(0.1 * move, axis=0)
        follows |= dict.fromkeys(values.columns[agrees[move > 0].mean() > 0.8], j)
    return follows


def find_bar(values: pd.DataFrame, usual_order: bool = False) -> list[int]:
    """The close, open, high and low of the first bar, then what else lies in it; or nothing.

    An open is near the close before it, while a close is two days' trading from the open before it.
    Four neighbours in the order open, high, low, close need less proof, if `usual_order` is set.
    """
    x = {j: column.to_numpy() for j, column in values.where(values > 0).items()}
    for high, low, inside in _enclosures(x):
        gap = {(a, b): np.nansum(np.abs(x[a][1:] - x[b][:-1])) for a, b in permutations(inside, 2)}
        start, end = high - 1, high + 2
        is_usual = usual_order and low == high + 1 and (start, end) in gap
        if is_usual and gap[start, end] <= 1.25 * gap[end, start]:
            return [end, start, high, low]
        start, end = min(gap, key=lambda pair: gap[pair])
        spread = (values[high] - values[low]).dropna()
        is_tight = spread.median() < 5 * values[end].diff().abs().mean()  # unlike four assets
        if len(spread) >= MIN_ROWS_OF_BAR and is_tight and gap[start, end] < 0.7 * gap[end, start]:
            return [end, start, high, low, *inside]
    return []


def _enclosures(x: dict[int, np.ndarray]) -> Iterator[tuple[int, int, list[int]]]:
    """Each high and low, less than 50% apart, with the two or more columns that stay between."""
    for high, low in permutations(x, 2):
        known = np.isfinite(x[high] + x[low])
        if known.sum() >= 2 and 1 <= np.median((x[high] / x[low])[known]) < 1.5:
            others = {j: x[j] for j in x if j not in (high, low)}
            between = {j: np.sum((x[low] <= y) & (y <= x[high])) for j, y in others.items()}
            inside = [j for j, y in others.items() if between[j] > 0.95 * np.sum(y[known] > 0)]
            if len(inside) >= 2:
                yield high, low, inside
