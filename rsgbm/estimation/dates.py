"""What the labels of a series say: their dates, their calendar, and the gaps in it."""

import re
import threading
from functools import lru_cache, partial

import numpy as np
import pandas as pd

from rsgbm.base.checks import Array
from rsgbm.base.errors import FitError, FitWarning, GapWarning, warn
from rsgbm.data.dates import from_digits, from_unix_time, is_intraday, possible_dates

BUSINESS_DAYS = 252
# Periods in a year, and the usual number of days from one date to the next.
_CALENDARS = {BUSINESS_DAYS: 1, 365: 1, 52: 7, 12: 30.5, 4: 91.5}
_HALF_AN_HOUR = 1 / 48  # in days
_GAPS_NAMED = 5
_YEARS = (1800, 2100)
_OFFSET = re.compile(r"(:\d\d(?:\.\d+)?) ?[-+]\d\d(?::?\d\d)?$")

# To parse dates or unmask numbers, pandas saves the warning filters, changes and restores them.
# Two threads that overlap in that leave the change in place for good, so here they take turns.
CONVERTING = threading.Lock()

_from_iso = partial(pd.to_datetime, format="ISO8601", errors="coerce", cache=False, utc=True)


def is_numbered(index: pd.Index) -> bool:
    return pd.api.types.is_numeric_dtype(index)


def _from_free_text(index: pd.Index) -> list[pd.DatetimeIndex]:
    """The ways to read labels that are dates in text, if they are not written like 2020-01-31."""
    with CONVERTING:
        is_free = index.inferred_type == "string" and _from_iso(index[:1]).hasnans
    return possible_dates(tuple(map(str, index))) if is_free else []


def dates_of(index: pd.Index) -> pd.DatetimeIndex | None:
    """The labels as dates, if that is what they are and they can be read in one way only."""
    if len(readings := _from_free_text(index)) == 1:
        return readings[0]
    with CONVERTING:
        if index.dtype.kind == "M":  # NumPy's dates, or Arrow's
            return pd.DatetimeIndex(index)
        if isinstance(index, pd.PeriodIndex):
            return index.to_timestamp()
        if is_numbered(index):
            return _from_numbers(tuple(index.to_numpy(float, na_value=np.nan).tolist()))
        if index.inferred_type not in ("datetime64", "datetime", "date", "string"):
            return None
        dates = _from_iso(index)
        if (local := _without_offsets(index)) is not None:
            # Only within a day can a change of the offset put the local times out of order.
            varies = (local - dates.tz_localize(None)).nunique() > 1
            dates = dates if varies and is_intraday(local) else local
    return None if dates.isna().all() else dates


def _without_offsets(index: pd.Index) -> pd.DatetimeIndex | None:
    """The labels as they are written, if they have offsets from UTC: midnight stays midnight."""
    if not any(_OFFSET.search(str(label)) for label in [*index[:1], *index[-1:]]):
        return None
    return _from_iso([_OFFSET.sub(r"\1", str(label)) for label in index]).tz_localize(None)


@lru_cache(maxsize=4)  # one fit asks about its labels several times
def _from_numbers(labels: tuple[float, ...]) -> pd.DatetimeIndex | None:
    """Dates such as 20090102, or Unix times.

    A whole index shows more than one cell of a file does, so it may also hold 200901, 150102 or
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
    where = f"{label(index, row + 1)} follows {label(index, row)}"
    return f"the dates of {name} are out of order: {where}; sort them, and keep one row for each"


def oldest_first(name: str, series: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
    """`series` in order of time, with a warning, if its dates are free text that does not rise.

    pandas would sort such labels by their spelling, so the user cannot simply be asked to.
    """
    readings = _from_free_text(series.index)
    if not readings or any(dates.is_monotonic_increasing for dates in readings):
        return series
    cause = f"the dates of {name} are text and were not oldest first, so the rows were sorted"
    mend = "Returns that were computed in the old order are wrong, so compute them again"
    warn(f"{cause}. {mend}", FitWarning)
    return series.iloc[np.argsort(readings[0].to_numpy(), kind="stable")]


def _complain(problem: str, is_guess: bool) -> None:
    """Labels that may only look like dates give a warning, where true dates give an error."""
    if not is_guess:
        raise FitError(problem)
    warn(problem, FitWarning)


def require_order(name: str, index: pd.Index) -> None:
    """Raise or warn if the dates are not in rising order."""
    if problem := disorder(name, index):
        _complain(problem, is_numbered(index) or bool(_from_free_text(index)))


def require_later(name: str, index: pd.Index, fitted: pd.Index) -> None:
    """Raise or warn unless all the dates come after those that were fitted."""
    later, earlier = dates_of(index), dates_of(fitted)
    if later is None or earlier is None:
        return
    first, last = later.min(), earlier.max()
    if (first.tz is None) != (last.tz is None):  # then only their clocks can be compared
        first, last = first.tz_localize(None), last.tz_localize(None)
    if first <= last:
        problem = f"{name} starts at {label(index, 0)}, but the fit already holds the returns"
        is_text = bool(_from_free_text(index) or _from_free_text(fitted))
        _complain(f"{problem} up to {label(fitted, -1)}; give only those after it", is_text)


def _days_apart(dates: pd.DatetimeIndex) -> Array:
    return np.diff(dates.to_numpy("datetime64[us]")) / np.timedelta64(1, "D")


def gaps(dates: pd.DatetimeIndex) -> Array:
    """For each date but the first, whether the step from the one before is longer than a holiday.

    Exchanges close for up to 13 days at the lunar new year, so even a weekly series can miss a
    date. A monthly series never misses one, and nor does a market that trades every day.
    """
    days = _days_apart(dates)
    usual = np.median(days) if days.size else 0
    by_weekday = np.bincount(dates.to_numpy("datetime64[D]").astype(np.int64) % 7, minlength=7)
    if usual > 20:  # months, or longer periods
        return days > 1.5 * usual
    if usual < 1.1 and by_weekday.min() > by_weekday.max() / 2:  # every day of the week
        return days > 3.5
    return days > max(13.5, 2.5 * usual)  # business days, or weeks


def beyond_closures(dates: pd.DatetimeIndex, n_known: int) -> Array:
    """For each step, whether it skips more periods than any holiday in the first `n_known` steps.

    Daily steps count the days of the week on which the market trades, so a weekend skips none. One
    skipped day always passes, unless the market trades every day. Weekly steps count weeks, and
    all other calendars are left to `gaps`.
    """
    days = dates.to_numpy("datetime64[D]")
    known, steps = days[: n_known + 1], np.diff(days).astype(np.int64)
    usual = np.median(steps[:n_known])
    if usual == 1 and not np.isnat(days).any():
        by_weekday = np.bincount((known.astype(np.int64) + 3) % 7, minlength=7)  # from Monday
        trades = by_weekday > by_weekday.max() / 2
        skipped = np.busday_count(days[:-1] + 1, days[1:], weekmask=trades.tolist())
        always = 0 if trades.all() else 1
    elif usual == 7:
        skipped, always = np.rint(steps / 7) - 1, 0
    else:
        return np.zeros(len(steps), bool)
    holidays = skipped[:n_known][~gaps(dates[: n_known + 1])]
    return (steps > 0) & (skipped > holidays.max(initial=always))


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


def periods_from_dates(index: pd.Index) -> int:
    """The number of periods in a year.

    Dates give 252, 365, 52, 12 or 4, or a ValueError. Other numbers count as business days, with a
    warning unless they number the rows.
    """
    dates, reason = dates_of(index), "the labels of the returns are not dates, or are ambiguous"
    if dates is not None:
        days, missing = _days_apart(dates), gaps(dates)
        if missing.mean() < 0.1:  # with more, the gaps are the calendar
            days = days[~missing]
        usual, per_year = np.median(days), 365.25 / max(days.mean(), 1e-15)
        for periods, spacing in _CALENDARS.items():
            if abs(per_year / periods - 1) < 0.1 and abs(usual / spacing - 1) < 0.1:
                return periods
        found = f"{per_year:,.0f} in a year, and usually {usual:.3g} day(s) apart"
        reason = f"the dates are irregular or intraday: {found}"
    if not is_numbered(index):
        raise ValueError(f"{reason}; give periods_per_year=, the number of returns in a year")
    if dates is None:
        with CONVERTING:
            numbers = index.to_numpy(float, na_value=np.nan)
        if _count_rows(numbers):
            return BUSINESS_DAYS
        reason = f"the labels {index[0]}, {index[1]}, … are neither row numbers nor known dates"
    mend = "If that is wrong, set periods_per_year to the number of returns in a year"
    warn(f"{reason}, so each step counts as a business day. {mend}", FitWarning)
    return BUSINESS_DAYS


def _count_rows(numbers: Array) -> bool:
    """Whether numbers mostly go up by one, and are neither years nor year-weeks like 200952."""
    steps = np.diff(numbers)
    if np.median(np.abs(steps)) != 1:
        return False
    digits = len(f"{numbers.max():.0f}")
    years = numbers // 10.0 ** (digits - 4)
    new_year = np.diff(years) != 0
    restarts = digits == 4 or (new_year.any() and np.all(steps[new_year] > 1))
    return not (_are_years(years) and restarts)
