"""Jumps in a series of prices that look like splits of the share."""

import numpy as np
import pandas as pd

from rsgbm.base.errors import SplitWarning, warn
from rsgbm.data.words import Role, role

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
        "unadjusted split; use adjusted prices, or keep only the dates after the last jump",
        SplitWarning,
    )
