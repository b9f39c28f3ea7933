"""Log-returns, their dates, and the faults in a series that would mislead a fit."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsgbm import checks
from rsgbm.checks import Array
from rsgbm.errors import FitError

# Periods in a year, and the usual number of days from one date to the next.
_CALENDARS = {252: 1, 365: 1, 52: 7, 12: 30.5, 4: 91.5}


def log_returns(prices: Any) -> Any:
    """log(S_t / S_{t−1}) of a Series, DataFrame or array, as the same kind, dated by t.

    >>> log_returns([100, 110, 99]).round(4).tolist()
    [0.0953, -0.1054]
    """
    values = checks.positive("prices", checked_series("prices", prices)[0])
    if len(values) < 2:
        raise ValueError("prices holds one date; give at least two")
    returns = np.log(values[1:] / values[:-1])
    if isinstance(prices, pd.Series):
        return pd.Series(returns, prices.index[1:], name=prices.name)
    if isinstance(prices, pd.DataFrame):
        return pd.DataFrame(returns, prices.index[1:], prices.columns)
    return returns


def checked_series(name: str, series: ArrayLike) -> tuple[Array, pd.Index]:
    """Finite values, (n,) or (n, d), and their index. Dates must rise."""
    labelled = isinstance(series, pd.Series | pd.DataFrame)
    try:
        values = checks.finite(name, series)
    except ValueError as error:
        hint = "; drop missing dates, as by dropna(), and correct infinite values"
        raise ValueError(f"{error}{hint if 'NaN or' in str(error) else ''}") from None
    if values.ndim not in (1, 2):
        raise ValueError(f"{name} has shape {values.shape}; give (dates,) or (dates, assets)")
    index = series.index if labelled else pd.RangeIndex(len(values))  # type: ignore[union-attr]
    dates = _dates(index)
    if dates is not None and not (rising := dates[1:] > dates[:-1]).all():
        row = int(rising.argmin())
        raise ValueError(
            f"the dates of {name} are out of order: {_label(index, row + 1)} follows "
            f"{_label(index, row)}; sort them oldest first and keep one row for each"
        )
    return values, index


def _dates(index: pd.Index) -> pd.DatetimeIndex | None:
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if index.inferred_type not in ("datetime64", "datetime", "date", "string"):
        return None
    dates = pd.to_datetime(index, format="ISO8601", errors="coerce", utc=True)
    return None if dates.isna().all() else dates


def _label(index: pd.Index, row: int) -> str:
    text = str(index[row]).removesuffix(" 00:00:00")
    return f"row {text}" if pd.api.types.is_numeric_dtype(index) else text


def periods_from_dates(index: pd.Index) -> int:
    """Periods in a year: 252, 365, 52, 12 or 4 by the dates, and 252 for numbered rows."""
    if pd.api.types.is_numeric_dtype(index):
        return 252
    dates, reason = _dates(index), "the labels of the returns are not dates"
    if dates is not None:
        gaps = np.asarray((dates[1:] - dates[:-1]) / pd.Timedelta(days=1))
        usual, per_year = np.median(gaps), 365.25 / gaps.mean()
        for periods, days in _CALENDARS.items():
            if abs(per_year / periods - 1) < 0.1 and abs(usual / days - 1) < 0.1:
                return periods
        reason = (
            f"the dates are irregular or intraday: {per_year:,.0f} in a year, and usually "
            f"{usual:.3g} day(s) apart"
        )
    raise ValueError(f"{reason}; give periods_per_year=")


def faults(values: Array, index: pd.Index, names: list[str]) -> list[str]:
    """Reasons to doubt a fit to `values`, (n, d). Raises `FitError` where none can be sound."""
    found, n = [], len(values)
    for name, column in zip(names, values.T, strict=True):
        if np.ptp(column) <= 1e-10 * np.abs(column).max():
            raise FitError(f"{name} is constant at {column[0]:g}; give returns that vary")
        centred = (column - column.mean()) / np.ptp(column)
        if column.min() > 0 or centred[1:] @ centred[:-1] > 0.95 * centred @ centred:
            raise FitError(
                f"{name} looks like prices: its values are all positive, or each is close to the "
                "last; pass log_returns(prices)"
            )
        edges = np.flatnonzero(np.r_[True, column[1:] != column[:-1], True])
        runs = np.diff(edges)
        levels, counts = np.unique(column, return_counts=True)
        if runs.max() >= 10:
            found.append(
                f"{name} repeats one value {runs.max()} times from "
                f"{_label(index, edges[runs.argmax()])}, as when prices are stale or "
                "rounded to ticks: drop those dates, or use finer prices"
            )
        elif counts.max() >= max(10, 0.05 * n):
            found.append(
                f"{counts.max() / n:.0%} of {name} equal {levels[counts.argmax()] + 0:g}, as when "
                "prices are rounded to ticks or filled in: use finer prices or longer periods"
            )
        row = int(np.abs(centred).argmax())
        others = np.delete(centred, row)
        if (centred[row] - others.mean()) ** 2 > max(100, 0.1 * n) * others.var():
            found.append(
                f"{name} has an outlier of {column[row]:.3g} at {_label(index, row)}"
                f"{', the last date' if row == n - 1 else ''}, which sways the fit: check it for "
                "a crash, a split or a wrong price"
            )
    return found
