"""Splits and dividends: the jumps that look like splits, and the events that a file shows."""

import numpy as np
import pandas as pd

from rsgbm.base.errors import SplitWarning, warn
from rsgbm.data.numbers import rough_number
from rsgbm.data.table import Table
from rsgbm.data.words import EVENT, Role, fold, role

_SHOWN = 5


def is_adjusted(*names: object) -> bool:
    """Whether any of these names of a column says that its prices are adjusted."""
    return any(role(str(name)) == Role.ADJUSTED for name in names)


def rows_of_splits(prices: pd.Series) -> np.ndarray:
    """The rows after moves that dwarf the usual one, and are near 3:2 or 2:1, or larger still.

    A rise by half is left out: good news gives those, and hardly any reverse split does.
    """
    change = np.diff(np.log(prices.to_numpy(float)))
    size = np.abs(change)
    known = size[np.isfinite(size)]
    usual = np.quantile(known, 0.5, method="lower") if known.size > 1 else 0.0
    near = (np.abs(change + np.log(1.5)) < 0.03) | (np.abs(size - np.log(2)) < 0.12)
    return np.flatnonzero((near | (size > np.log(2.3))) & (size > 10 * usual)) + 1


def warn_of_splits(prices: pd.Series, column: str) -> None:
    """A `SplitWarning`, unless the prices' `column` is called adjusted: stocks do halve."""
    if is_adjusted(column) or not (rows := rows_of_splits(prices)).size:
        return
    where = ", ".join(
        f"from {prices.iloc[k - 1]:g} to {prices.iloc[k]:g} on {prices.index[k]}"
        for k in rows[:_SHOWN]
    ).replace(" 00:00:00", "")
    warn(
        f"{column!r} jumps {where}{', ...' * (rows.size > _SHOWN)}, which looks like an "
        "unadjusted split. Use adjusted prices, or keep only the dates after the last jump",
        SplitWarning,
    )


def hidden_events(
    table: Table, labels: list[str], days: dict[int, pd.Timestamp], closes: pd.Series
) -> dict[str, str]:
    """The day of the last "dividend" and "split" for which `closes` may have been adjusted.

    They were not adjusted for a split at which they jump, nor for dividends if the file has an
    adjusted close as well. `days` has the date of each line, and `labels` name the stock.
    """
    columns = [j for j, name in enumerate(table.names) if EVENT.search(fold(name))]
    for label in labels:
        columns = [j for j in columns if j in table.called(label)] or columns
    rows = ((day, fold(" ".join(table.body[line]))) for line, day in days.items())
    events = [(day, text) for day, text in rows if EVENT.search(text)]
    if len(events) > len(days) / 2:  # a word in most rows is part of a name, such as a fund's
        events = []
    for j in columns:  # on most days, such a column has 0, or a split's ratio of 1
        name, amounts = fold(table.names[j]), pd.Series(table.column(j)).map(rough_number)
        if (is_event := (amounts > 0) & ((amounts != 1) | ("split" not in name))).mean() < 0.5:
            events += [(day, name) for line, day in days.items() if is_event[line]]
    jumps = closes.index[rows_of_splits(closes)].normalize()
    splits = [day for day, text in events if "split" in text and day not in jumps]
    paid = [day for day, text in events if "split" not in text]
    hidden = {"split": splits, "dividend": [] if Role.ADJUSTED in table.roles else paid}
    return {event: f"{max(own):%Y-%m-%d}" for event, own in hidden.items() if own}
