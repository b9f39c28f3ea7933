"""What the labels of a series say: their dates, their calendar, and the gaps in it."""

import threading

import numpy as np
import pandas as pd

from rsgbm.base.checks import Array

BUSINESS_DAYS = 252
# Periods in a year, and the usual number of days from one date to the next.
_CALENDARS = {BUSINESS_DAYS: 1, 365: 1, 52: 7, 12: 30.5, 4: 91.5}
# Dates written as whole numbers, by their number of digits; and times since 1970, by their unit.
_DIGITS = [
    (6, "%Y%m"),
    (6, "%y%m%d"),
    (8, "%Y%m%d"),
    (10, "%Y%m%d%H"),
    (12, "%Y%m%d%H%M"),
    (14, "%Y%m%d%H%M%S"),
]
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_YEARS = (1800, 2100)

# To parse dates or unmask numbers, pandas saves the warning filters, changes and restores them.
# Two threads that overlap in that leave the change in place for good, so here they take turns.
CONVERTING = threading.Lock()


def is_numbered(index: pd.Index) -> bool:
    return pd.api.types.is_numeric_dtype(index)


def dates_of(index: pd.Index) -> pd.DatetimeIndex | None:
    """The labels as dates, if that is what they are."""
    if isinstance(index, pd.DatetimeIndex):
        return index
    with CONVERTING:
        if isinstance(index, pd.PeriodIndex):
            return index.to_timestamp()
        if is_numbered(index):
            return _from_numbers(index.to_numpy(float, na_value=np.nan))
        if index.inferred_type not in ("datetime64", "datetime", "date", "string"):
            return None
        dates = pd.to_datetime(index, format="ISO8601", errors="coerce", cache=False, utc=True)
    return None if dates.isna().all() else dates


def _from_numbers(numbers: Array) -> pd.DatetimeIndex | None:
    """Dates such as 20090102 or 200901, or Unix times from 1973 to 2096."""
    if not numbers.min() >= 1e5 or np.any(numbers % 1):
        return None
    for digits, form in _DIGITS:
        if 10 ** (digits - 1) <= numbers.min() and numbers.max() < 10**digits:
            dates = pd.to_datetime(
                numbers.astype(np.int64).astype(str), format=form, errors="coerce", cache=False
            )
            if not dates.hasnans and _are_years(dates.year):
                return dates
    for unit, per_second in _PER_SECOND.items():
        if numbers.min() / per_second >= 1e8 and numbers.max() / per_second < 4e9:
            return pd.to_datetime(numbers.astype(np.int64), unit=unit)
    return None


def _are_years(numbers: Array) -> bool:
    return bool(_YEARS[0] <= numbers.min() and numbers.max() <= _YEARS[1])


def label(index: pd.Index, row: int) -> str:
    """A label as a message shows it."""
    text = str(index[row]).removesuffix(" 00:00:00")
    return f"row {text}" if is_numbered(index) and dates_of(index) is None else text


def disorder(name: str, index: pd.Index) -> str | None:
    """What is wrong, if the labels are dates that do not rise."""
    dates = dates_of(index)
    if dates is None or (rising := dates[1:] > dates[:-1]).all():
        return None
    row = int(rising.argmin())
    return (
        f"the dates of {name} are out of order: {label(index, row + 1)} follows "
        f"{label(index, row)}; sort them oldest first and keep one row for each"
    )


def require_later(name: str, index: pd.Index, fitted: pd.Index) -> None:
    """Refuse dates that do not all come after those that were fitted."""
    later, earlier = dates_of(index), dates_of(fitted)
    if later is None or earlier is None:
        return
    first, last = later.min(), earlier.max()
    if (first.tz is None) != (last.tz is None):  # then only their clocks can be compared
        first, last = first.tz_localize(None), last.tz_localize(None)
    if first <= last:
        raise ValueError(
            f"{name} starts at {label(index, 0)}, but the fit already holds the returns up to "
            f"{label(fitted, -1)}; give only those after it"
        )


def _days_apart(dates: pd.DatetimeIndex) -> Array:
    return np.diff(dates.to_numpy("datetime64[us]")) / np.timedelta64(1, "D")


def gaps(dates: pd.DatetimeIndex) -> Array:
    """For each date but the first, whether more than a holiday parts it from the one before.

    Exchanges close for up to 13 days at the lunar new year, which can also cost a weekly series
    a date. No holiday costs a month, or touches a market that trades every day.
    """
    days = _days_apart(dates)
    usual = np.median(days) if days.size else 0
    since_1970 = dates.to_numpy("datetime64[us]").astype("datetime64[D]").astype(np.int64)
    by_weekday = np.bincount(since_1970 % 7, minlength=7)
    if usual > 20:
        return days > 1.5 * usual
    if usual < 1.1 and by_weekday.min() > by_weekday.max() / 2:
        return days > 3.5
    return days > max(13.5, 2.5 * usual)


def calendar(index: pd.Index) -> tuple[int, str | None]:
    """Periods in a year, and the reason to doubt that number if there is one.

    Dates give 252, 365, 52, 12 or 4, or a ValueError. Other numbers count as business days.
    """
    dates, reason = dates_of(index), "the labels of the returns are not dates"
    if dates is not None:
        days, missing = _days_apart(dates), gaps(dates)
        if missing.mean() < 0.1:  # with more, the gaps are the calendar
            days = days[~missing]
        usual, per_year = np.median(days), 365.25 / max(days.mean(), 1e-15)
        for periods, spacing in _CALENDARS.items():
            if abs(per_year / periods - 1) < 0.1 and abs(usual / spacing - 1) < 0.1:
                return periods, None
        reason = (
            f"the dates are irregular or intraday: {per_year:,.0f} in a year, and usually "
            f"{usual:.3g} day(s) apart"
        )
    if not is_numbered(index):
        raise ValueError(f"{reason}; give periods_per_year=")
    if dates is None:
        with CONVERTING:
            numbers = index.to_numpy(float, na_value=np.nan)
        if _count_rows(numbers):
            return BUSINESS_DAYS, None
        reason = f"the labels {index[0]}, {index[1]}, … are neither row numbers nor known dates"
    return BUSINESS_DAYS, f"{reason}; they count as business days unless you give periods_per_year="


def _count_rows(numbers: Array) -> bool:
    """Whether numbers mostly go up by one, and are not years, or years and a count as 200952 is."""
    steps = np.diff(numbers)
    if np.median(np.abs(steps)) != 1:
        return False
    digits = len(f"{numbers.max():.0f}")
    years = numbers // 10.0 ** (digits - 4)
    new_year = np.diff(years) != 0
    restarts = digits == 4 or (new_year.any() and np.all(steps[new_year] > 1))
    return not (_are_years(years) and restarts)


def periods_from_dates(index: pd.Index) -> int:
    """The periods in a year of labels that are known to be dates."""
    return calendar(index)[0]
