"""What a column holds, judged by its values alone. Rows run from the oldest to the newest."""

from enum import Enum
from itertools import permutations

import numpy as np
import pandas as pd


class Kind(Enum):
    PRICE = "positive, and moves little from row to row"
    WHOLE = "the same in whole numbers, so perhaps a count"
    OTHER = "often negative, as returns are, or whole and still or wild, as codes and volumes are"
    UNSURE = "none of these"


def kind(values: pd.Series) -> Kind:
    values = values.dropna()
    move = np.log(values[values > 0]).diff().abs().dropna().median()
    is_whole = values.equals(values.round())
    if len(values) >= 5 and ((values < 0).mean() > 0.2 or (is_whole and not 0 < move < 0.15)):
        return Kind.OTHER
    if (values > 0).all() and move < 0.1:
        return Kind.WHOLE if is_whole else Kind.PRICE
    return Kind.UNSURE


def previous_closes(values: pd.DataFrame) -> dict[int, int]:
    """The columns that repeat another one a row later, each with the column that it follows."""
    follows: dict[int, int] = {}
    for j in values.tail(1).dropna(axis=1):  # a column of the next day's closes ends in a gap
        move = values[j].diff().abs()
        agrees = values.sub(values[j].shift(), axis=0).abs().lt(0.1 * move, axis=0)
        follows |= dict.fromkeys(values.columns[agrees[move > 0].mean() > 0.8], j)
    return follows


def find_bar(values: pd.DataFrame, usual_order: bool = False) -> list[int]:
    """The first close, open, high and low that there are, and whatever else lies between these.

    The high and the low enclose the others. An open is near the close before it, while a close is
    two days' trading from the open before it. `usual_order` asks less of open, high, low, close.
    """
    x = {j: column.to_numpy() for j, column in values.where(values > 0).items()}
    for high, low in permutations(x, 2):
        known = np.isfinite(x[high] + x[low])
        if known.sum() < 2 or not 1 <= np.median((x[high] / x[low])[known]) < 1.5:
            continue
        n_between = {j: np.sum((x[low] <= x[j]) & (x[j] <= x[high])) for j in x}
        inside = [j for j in x if n_between[j] > 0.95 * np.sum(x[j][known] > 0)]
        pairs = permutations([j for j in inside if j not in (high, low)], 2)
        gap = {(start, end): np.nansum(np.abs(x[start][1:] - x[end][:-1])) for start, end in pairs}
        start, end = high - 1, high + 2
        is_usual = usual_order and low == high + 1 and (start, end) in gap
        if is_usual and gap[start, end] <= 1.25 * gap[end, start]:
            return [end, start, high, low]
        if gap and known.sum() >= 20:
            start, end = min(gap, key=lambda pair: gap[pair])
            if gap[start, end] < 0.7 * gap[end, start]:
                return [end, start, high, low, *inside]
    return []
