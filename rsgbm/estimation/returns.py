"""Log-returns, and the faults in a series that would mislead a fit."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.errors import ColumnWarning, FitError, warn
from rsgbm.data import words
from rsgbm.estimation import dates

# The key in a series' `attrs` of the dates whose returns were left out, since they spanned a gap.
DROPPED = "rsgbm.dropped"
_ADVICE = (
    "which overstates the volatility. Use a history without gaps, or leave out the returns that "
    'span them with log_returns(prices, gaps="drop")'
)
_ADVICE_AFTER_A_FIT = (
    "so the regime probabilities miss what happened during it. Unless the market was closed, give "
    "the return of every date since the last one of the fit"
)


def log_returns(prices: Any, gaps: str = "warn") -> Any:
    """The log-returns log(S_t / S_{t−1}) of prices, each dated by its later date t.

    Args:
        prices: Positive prices, oldest first: a Series or an array (dates,) of one asset, or a
            DataFrame or an array (dates, assets).
        gaps: What to do with a return that spans missing dates, since a fit would treat it as the
            return of one period. "warn" keeps it and gives a `GapWarning`, and "drop" leaves it
            out. In daily prices, weekends and holidays do not count as gaps. In intraday prices,
            each night does. With "drop", a date whose price is NaN counts as missing.

    Returns:
        The returns over one period, as decimals, of the same kind as `prices` and one row shorter.

    >>> log_returns([100, 110, 99]).round(4).tolist()
    [0.0953, -0.1054]
    """
    checks.choice("gaps", gaps, ("warn", "drop"))
    labelled = isinstance(prices, pd.Series | pd.DataFrame)
    if gaps == "drop" and labelled and dates.dates_of(prices.index) is not None:
        prices = prices.dropna()
    prices = prepared("prices", prices, report_gaps=gaps == "warn")
    values, index = checked_series("prices", prices)
    values = checks.positive("prices", values)
    if len(values) < 2:
        raise ValueError("prices holds one date; give at least two")
    changes = np.log(values[1:] / values[:-1])
    if isinstance(prices, pd.Series):
        returns = pd.Series(changes, index[1:], name=prices.name)
    elif isinstance(prices, pd.DataFrame):
        returns = pd.DataFrame(changes, index[1:], prices.columns)
    else:
        return changes

    when = dates.dates_of(index) if gaps == "drop" else None
    if when is not None and (missing := dates.gaps_and_nights(when)).any():
        returns = returns[~missing]
        returns.attrs[DROPPED] = [date.isoformat() for date in when[1:][missing]]
    return returns


def prepared(name: str, series: Any, report_gaps: bool = True, fitted: Any = None) -> Any:
    """A user's prices or returns, oldest first, once their labels have been checked.

    Every public function passes its series through here, and only once, so that each warning is
    given once. `fitted` holds the labels of any returns that these follow.
    """
    if not isinstance(series, pd.Series | pd.DataFrame):
        return series
    for level in range(series.columns.nlevels if series.ndim == 2 else 0):
        if close := words.close_among_fields(series.columns.unique(level).map(str)):
            problem = f"{name} has several fields of one asset, such as its close and its volume"
            warn(f"{problem}, and each is treated as an asset. Keep only {close!r}", ColumnWarning)
    series = dates.oldest_first(name, series)
    dates.require_order(name, series.index)
    if report_gaps and (when := dates.dates_of(series.index)) is not None:
        _report_new_gaps(name, when.tz_localize(None), series.attrs.get(DROPPED, []), fitted)
    return series


def _report_new_gaps(name: str, when: pd.DatetimeIndex, dropped: list[str], fitted: Any) -> None:
    """Warn of the gaps after the `fitted` labels, except those around a `dropped` return."""
    first = 0
    if fitted is not None and (earlier := dates.dates_of(fitted)) is not None:
        when, first = earlier.tz_localize(None).append(when), len(earlier) - 1
    missing = dates.gaps_and_nights(when)
    if first:
        missing |= dates.beyond_closures(when, first)
    missing[:first] = False
    known = pd.DatetimeIndex(sorted(pd.Timestamp(text).tz_localize(None) for text in dropped))
    up_to_start = known.to_numpy().searchsorted(when[:-1], "right")
    before_end = known.to_numpy().searchsorted(when[1:], "left")
    advice = _ADVICE_AFTER_A_FIT if first else _ADVICE
    dates.report_gaps(name, when, missing & (up_to_start >= before_end), advice)


def checked_series(name: str, series: Any) -> tuple[Array, pd.Index]:
    """Finite values, (n,) or (n, d), and their index."""
    index = None
    if isinstance(series, pd.Series | pd.DataFrame):
        with dates.CONVERTING:
            series, index = series.to_numpy(), series.index
    try:
        values = checks.finite(name, series)
    except ValueError as error:
        hint = "; drop the missing dates, for instance with dropna(), and correct infinite values"
        raise FitError(f"{error}{hint if 'NaN or' in str(error) else ''}") from None
    if values.ndim not in (1, 2):
        raise FitError(f"{name} has shape {values.shape}; give (dates,) or (dates, assets)")
    return values, pd.RangeIndex(len(values)) if index is None else index


def faults(values: Array, index: pd.Index, names: list[str]) -> list[str]:
    """Warnings about a fit to `values`, (n, d). Raises `FitError` if they cannot be fitted."""
    found = []
    for name, column in zip(names, values.T, strict=True):
        if np.ptp(column) <= 1e-10 * np.abs(column).max():
            raise FitError(f"{name} are constant at {column[0]:g}; give returns that vary")
        centred = (column - column.mean()) / np.ptp(column)
        autocorrelation = (centred[1:] @ centred[:-1]) / (centred @ centred)
        if column.min() > 0 or autocorrelation > 0.95:
            raise FitError(
                f"what was given as {name} looks like prices, since the values are all positive "
                "or each is close to the one before; pass log_returns(prices)"
            )
        found += [_repeats(name, column, index), _outlier(name, column, index)]
    return [fault for fault in found if fault]


def _repeats(name: str, column: Array, index: pd.Index) -> str | None:
    """One value that comes many times in a row, or makes up much of the column."""
    edges = np.flatnonzero(np.r_[True, column[1:] != column[:-1], True])
    runs = np.diff(edges)
    levels, counts = np.unique(column, return_counts=True)
    cause = (
        "which can distort the fit. This happens when prices are stale, or are rounded to a coarse "
        "tick. Leave out those dates, or use prices with more decimals"
    )
    if runs.max() >= 10:
        start = dates.label(index, edges[runs.argmax()])
        return f"{name} repeat one value {runs.max()} times from {start}, {cause}"
    if counts.max() >= max(10, 0.05 * len(column)):
        level = levels[counts.argmax()] + 0  # never −0
        return f"{counts.max() / len(column):.0%} of {name} equal {level:g}, {cause}"
    return None


def _outlier(name: str, column: Array, index: pd.Index) -> str | None:
    """A value 10 standard deviations from the others, and over a tenth of their sum of squares."""
    n, centred = len(column), (column - column.mean()) / np.ptp(column)
    row = int(np.abs(centred).argmax())
    others = np.delete(centred, row)
    if (centred[row] - others.mean()) ** 2 <= max(100, 0.1 * n) * others.var():
        return None
    return (
        f"{name} have an outlier at {dates.label(index, row)}"
        f"{', the last date' if row == n - 1 else ''}, where a log-return of {column[row]:.3g} "
        "is large enough to sway the fit. Correct that price if it is wrong or comes from a split, "
        "and otherwise see whether your result holds on dates that leave it out"
    )
