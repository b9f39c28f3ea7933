"""What the labels of a series say: their dates, their calendar, and the gaps in it."""

import re
import threading
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from rsgbm.base.checks import Array
from rsgbm.base.errors import FitWarning, GapWarning, warn
from rsgbm.data.dates import from_digits, from_unix_time, is_intraday, possible_dates

BUSINESS_DAYS = 252
# Periods in a year, and the usual number of days from one date to the next.
_CALENDARS = {BUSINESS_DAYS: 1, 365: 1, 52: 7, 12: 30.5, 4: 91.5}
_HALF_AN_HOUR = 1 / 48  # in days
_GAPS_NAMED = 5
_YEARS = (1800, 2100)
_DATE_TYPES = ("datetime64", "datetime", "date", "string")

# To parse dates or unmask numbers, pandas saves the warning filters, changes and restores them.
# Two threads that overlap in that leave the change in place for good, so here they take turns.
CONVERTING = threading.Lock()

_from_iso = partial(pd.to_datetime, format="ISO8601", errors="coerce", cache=False, utc=True)


def is_numbered(index: pd.Index) -> bool:
    return pd.api.types.is_numeric_dtype(index)


def is_free_text(index: pd.Index) -> bool:
    """Whether the labels are text in another form than 2020-01-31, such as 01/31/2020."""
    with CONVERTING:
        return index.inferred_type == "string" and _from_iso(index).isna().all()


def dates_of(index: pd.Index) -> pd.DatetimeIndex | None:
    """The labels as dates, if that is what they are and they can be read in one way only."""
    if is_free_text(index):
        readings = possible_dates(tuple(map(str, index)))
        return readings[0] if len(readings) == 1 else None
    with CONVERTING:
        if index.dtype.kind == "M":  # NumPy's dates, or Arrow's
            return pd.DatetimeIndex(index)
        if isinstance(index, pd.PeriodIndex):
            return index.to_timestamp()
        if is_numbered(index):
            return _from_numbers(tuple(index.to_numpy(float, na_value=np.nan).tolist()))
        return _from_iso(index) if index.inferred_type in _DATE_TYPES else None


@lru_cache(maxsize=4)  # one fit asks about its labels several times
def _from_numbers(labels: tuple[float, ...]) -> pd.DatetimeIndex | None:
    """Dates such as 20090102, or Unix times.

    A whole index shows more than one cell of a file does, so it may also hold 200901, 090102 or
    2009010216. Those are completed with a day, a century or minutes.
    """
    numbers = np.array(labels)
    if not numbers.min() >= 1e5 or np.any(numbers % 1):
        return None
    century = np.where(numbers < 690_000, 20_000_000, 19_000_000)  # 69 is 1969, as in strptime
    short_forms = {6: [100 * numbers + 1, century + numbers], 10: [100 * numbers]}
    completed = short_forms.get(len(f"{numbers.max():.0f}"), [numbers])
    for spell, values in [*((from_digits, each) for each in completed), (from_unix_time, numbers)]:
        dates = _from_iso([spell(value) for value in values.tolist()])
        if not dates.hasnans and _are_years(dates.year):
            return dates.tz_localize(None)
    return None


def _are_years(numbers: Array) -> bool:
    return bool(_YEARS[0] <= numbers.min() and numbers.max() <= _YEARS[1])


def label(index: pd.Index, row: int) -> str:
    """A label as a message shows it."""
    text = re.sub(" 00:00:00.*", "", str(index[row]))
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


def oldest_first(name: str, series: Any) -> Any:
    """`series` in order of time, with a warning, if its dates are free text that does not rise.

    pandas would sort such labels by their spelling, so the user cannot simply be asked to.
    """
    if not isinstance(series, pd.Series | pd.DataFrame) or not is_free_text(series.index):
        return series
    readings = possible_dates(tuple(map(str, series.index)))
    if not readings or any(dates.is_monotonic_increasing for dates in readings):
        return series
    warn(
        f"the dates of {name} are text and were not oldest first, so the rows were sorted. Returns "
        "that were computed before sorting are wrong; read the prices with read_prices",
        FitWarning,
    )
    return series.iloc[np.argsort(readings[0].to_numpy(), kind="stable")]


def require_later(name: str, index: pd.Index, fitted: pd.Index) -> None:
    """Refuse dates that do not all come after those that were fitted. Free text only warns."""
    later, earlier = dates_of(index), dates_of(fitted)
    if later is None or earlier is None:
        return
    first, last = later.min(), earlier.max()
    if (first.tz is None) != (last.tz is None):  # then only their clocks can be compared
        first, last = first.tz_localize(None), last.tz_localize(None)
    if first <= last:
        message = (
            f"{name} starts at {label(index, 0)}, but the fit already holds the returns up to "
            f"{label(fitted, -1)}; give only those after it"
        )
        if not (is_free_text(index) or is_free_text(fitted)):
            raise ValueError(message)
        warn(message, FitWarning)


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


def gaps_and_nights(dates: pd.DatetimeIndex) -> Array:
    """`gaps`, and in intraday data also the nights and other breaks between trading sessions.

    A break lasts over half an hour, and over 3.5 bars. With two bars a day, half the steps are
    nights, so a bar's length is the lower quartile of the steps and not their median.
    """
    if not is_intraday(dates.tz_localize(None)):
        return gaps(dates)
    days = _days_apart(dates)
    return days > max(_HALF_AN_HOUR, 3.5 * np.quantile(days, 0.25))


def report_gaps(name: str, index: pd.Index, missing: Array, advice: str) -> None:
    """A `GapWarning` that names the first gaps, if `missing` marks any step between labels."""
    rows = np.flatnonzero(missing)
    spans = [f"{label(index, row)} and {label(index, row + 1)}" for row in rows[:_GAPS_NAMED]]
    more = f", and in {len(rows) - len(spans):,} more place(s)" if len(rows) > len(spans) else ""
    if spans:
        where = f"{name} has no dates between {', or between '.join(spans)}{more}"
        warn(f"{where}. A gap counts as one period, {advice}", GapWarning)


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
