"""Dates in any usual spelling. The order of day, month and year is settled for a whole column."""

import re
from collections.abc import Mapping
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from rsgbm.base.errors import ArgumentWarning, warn
from rsgbm.data import words

NUMERIC = re.compile(r"\d+(\.\d*)?([eE]\+?\d+)?")
_TIME = re.compile(
    r"(?:t|(?<=\s))(\d\d?)(?::|\.(?=\d\d\.\d\d$))(\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?"
    r"\s*(?:([ap])\.?\s?m\b\.?)?\s*(z\b|utc|gmt)?\s*(?:([-+])(\d\d?):?(\d\d)?)?"
    r"\s*(?:[a-z]{1,4}[tz]\b|uhr|[a-z]+/[a-z_]+|[(\[].*[)\]])?"
)
_PLACES = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}  # of year, month and day
# yyyymmdd, and then perhaps hhmm or hhmmss. Only the years 19xx and 20xx may have a time, since
# other numbers of that length are likelier to be Unix times.
_DIGITS = re.compile(r"(\d{4})(\d\d)(\d\d)(?:(?<=(?:19|20)\d{6})(\d\d)(\d\d)(\d\d)?)?")
_UNIX_SECONDS = (1e8, 4e9)  # from 1973 to 2096
DAY_NUMBERS = (10_000, 73_000)  # a spreadsheet's, from 1927 to 2099


class Stamp(NamedTuple):
    """A cell taken apart. Its date may depend on the order of day, month and year."""

    days: dict[str, date]  # for each order that gives a date
    time: timedelta = timedelta(0)
    offset: timedelta | None = None  # from UTC, if the cell says


def is_date(cell: str) -> bool:
    return bool(parse(cell).days)


def parse(cell: str, last_year: int | None = None) -> Stamp:
    """A two-digit year is the latest that is not after `last_year`, or else after next year."""
    last_year = last_year or date.today().year + 1
    text = re.sub(r"^(\d{8})[ t](\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4", words.fold(cell))
    if not 5 <= len(text) <= 70:
        return Stamp({})
    # 310120 and 31012020. The latter is never yyyymmdd, since its month would be 19 or 20.
    text = re.sub(r"^(\d\d)(\d\d)((?:19|20)?\d\d)(?=$| )", r"\1-\2-\3", text)
    if NUMERIC.fullmatch(text):
        number = float(text)
        return parse(_from_day_number(number) or from_digits(number) or from_unix_time(number))
    clock = _TIME.search(text)
    if clock is None:
        return Stamp(_days(text, last_year))
    hour, minute, second, half, utc, sign, hours, minutes = clock.groups("")
    time = timedelta(
        hours=int(hour) % 12 + 12 * (half == "p") if half else int(hour),
        minutes=int(minute),
        seconds=float(second.replace(",", ".") or 0),
    )
    if time > timedelta(days=1) or int(minute) > 59:
        return Stamp({})
    offset = timedelta(hours=int(sign + hours or 0), minutes=int(sign + (minutes or "0")))
    days = _days(f"{text[: clock.start()]} {text[clock.end() :]}".strip(), last_year)
    return Stamp(days, time, offset if utc or sign else None)


def _from_day_number(number: float) -> str:
    if not DAY_NUMBERS[0] <= number < DAY_NUMBERS[1]:
        return ""
    return str(datetime(1899, 12, 30) + timedelta(seconds=round(number * 86_400)))


def from_digits(number: float) -> str:
    """The ISO text of a number such as 20200131 or 202001311630; empty if it has another form."""
    found = _DIGITS.fullmatch(f"{number:.15g}")
    return "{}-{}-{} {}:{}:{}".format(*found.groups("00")) if found else ""


def from_unix_time(number: float) -> str:
    """The ISO text of a time since 1970 in s, ms, µs or ns; empty if it is out of range."""
    for per_second in (1, 1e3, 1e6, 1e9):
        if _UNIX_SECONDS[0] <= number / per_second < _UNIX_SECONDS[1]:
            return f"{datetime(1970, 1, 1) + timedelta(seconds=number / per_second)}Z"
    return ""


def _days(text: str, last_year: int) -> dict[str, date]:
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
    fields, names = re.findall(r"[0-9]+", text), re.findall(r"[^\W\d_]+", text)
    months = [name for name in names if words.month(name)]
    if not all(name in months or words.is_filler(name) for name in names):
        return {}
    if months and len(fields) < 3:
        month = str(words.month(months[-1]))  # "mar" may also be a Tuesday, which comes first
        if len(fields) == 1 and (len(fields[0]) == 4 or text[0].isalpha()):
            options = dict.fromkeys(_PLACES, (fields[0], month, "1"))
        elif len(fields) == 2 and len(fields[0]) == 4:
            options = dict.fromkeys(_PLACES, (fields[0], month, fields[1]))
        elif len(fields) == 2:
            options = dict.fromkeys(_PLACES, (fields[1], month, fields[0]))
            if len(fields[1]) < 4 and text[0].isdigit():
                options["ymd"] = (fields[0], month, fields[1])
        else:
            return {}
    elif re.fullmatch(r"\d{4}([-/]|-?m)\d\d?|\d\d?[-/]\d{4}", text):
        month, year = sorted(fields, key=len)
        options = dict.fromkeys(_PLACES, (year, month, "1"))
    elif len(fields) == 3 and ":" not in text and not re.search(r"\d,\d", text):
        options = {order: (fields[y], fields[m], fields[d]) for order, (y, m, d) in _PLACES.items()}
        if len(fields[0]) == 4:
            options = dict.fromkeys(_PLACES, options["ymd"])
    else:
        return {}
    days = {spelling: _day(*spelling, last_year) for spelling in set(options.values())}
    return {order: day for order, spelling in options.items() if (day := days[spelling])}


def _day(year: str, month: str, day: str, latest: int) -> date | None:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    full = int(year) if len(year) == 4 else latest - (latest - int(year)) % 100
    try:
        return date(full, int(month), int(day)) if 1700 <= full < 2200 else None
    except ValueError:
        return None


def _reading(stamps: Mapping[int, Stamp], order: str) -> dict[int, date]:
    """The date on each line that has one in this order of day, month and year."""
    return {line: stamp.days[order] for line, stamp in stamps.items() if order in stamp.days}


def chronological(cells: Mapping[int, str]) -> list[int]:
    """The dated lines, oldest first, in the reading that puts most dates in the fewest years."""
    stamps = {line: parse(cell) for line, cell in cells.items()}
    readings = (_reading(stamps, order) for order in _PLACES)
    days = max(readings, key=lambda days: (len(days), -len({day.year for day in days.values()})))
    return sorted(days, key=lambda line: (days[line], stamps[line].time))


@lru_cache(maxsize=4)  # one fit asks about its labels several times
def possible_dates(labels: tuple[str, ...]) -> list[pd.DatetimeIndex]:
    """Each way to read all the labels as dates; only those that run one way, if there are any."""
    stamps = [parse(label) for label in labels]
    orders = [order for order in _PLACES if all(order in stamp.days for stamp in stamps)]
    distinct = {tuple(stamp.days[order] for stamp in stamps): order for order in orders}
    found = [_local_times(stamps, order) for order in distinct.values()]
    return list(filter(is_monotonic, found)) or found


def is_monotonic(index: pd.DatetimeIndex) -> bool:
    return index.is_monotonic_increasing or index.is_monotonic_decreasing


def unambiguous(
    name: str, text: str, dayfirst: bool | None = None, yearfirst: bool | None = None
) -> str:
    """A typed date such as 01.02.2020 as ISO text. Any text with one meaning is left as it is.

    Without the options, a short year comes last, and the day comes first before a dot and second
    otherwise, with a warning.
    """
    days, time, _ = parse(text)
    if len(set(days.values())) < 2:
        return text
    starts_with_day = re.match(r"\s*\d+\.", text) if dayfirst is None else dayfirst
    orders = ["ymd"] * bool(yearfirst) + (["dmy", "mdy"] if starts_with_day else ["mdy", "dmy"])
    day = next(days[order] for order in orders if order in days)
    rivals = {days[order] for order in days if order != "ymd" or yearfirst is None}
    if dayfirst is None and not (yearfirst and "ymd" in days) and len(rivals) > 1:
        mend = f"to be sure, write it as {day}, with the year first and in full"
        warn(f"{name}={text!r} was read as {day}; {mend}", ArgumentWarning)
    return str(pd.Timestamp(day) + time).removesuffix(" 00:00:00")


def are_expiries_with_year_first(stamps: Mapping[int, Stamp]) -> bool:
    """Whether, with the year first, the dates reach years ahead and lie far closer together."""
    spans = {}
    most = max(len(_reading(stamps, order)) for order in _PLACES)
    for order in _PLACES:
        if len(days := list(_reading(stamps, order).values())) == most:
            spans[order] = (max(days) - min(days), max(days).year)
    span, last_year = spans.pop("ymd", (timedelta.max, 0))
    return last_year > date.today().year and all(span < other for other, _ in spans.values())


def settle_order(
    cells: Mapping[int, str],
    stamps: Mapping[int, Stamp],
    dayfirst: bool | None,
    yearfirst: bool | None,
) -> str:
    """The order of day, month and year under which the most cells are dates."""
    orders = {None: ["dmy", "mdy"], True: ["dmy"], False: ["mdy"]}[dayfirst]
    if yearfirst:
        orders = ["ymd"]
    elif yearfirst is None and dayfirst is None:
        orders.append("ymd")
    readings = {order: _reading(stamps, order) for order in orders}
    steps = {o: [abs(b - a).days for a, b in pairwise(readings[o].values())] for o in orders}
    most = max(map(len, readings.values()))
    # A two-digit year comes last, unless the rows follow each other as closely with it first.
    nearly_full = [o for o in orders[:-1] if len(readings[o]) >= 0.9 * most]
    if "ymd" in orders and any(sum(steps[o]) < 0.95 * sum(steps["ymd"]) for o in nearly_full):
        orders.pop()
    order = max(orders, key=lambda o: len(readings[o]))
    for rival in orders:
        days, others = readings[order], readings[rival]
        if len(others) == len(days) and others != days:
            line = next(n for n in stamps if days.get(n) != others.get(n))
            mend = "yearfirst=True or yearfirst=False" if rival == "ymd" else None
            raise ValueError(
                f"the order of day, month and year is ambiguous: {cells[line]!r} on line {line} "
                f"may be {days.get(line, 'no date')} or {others.get(line, 'no date')}; pass "
                f"{mend or 'dayfirst=True or dayfirst=False'}"
            )
    line = next(iter(readings[order]), 0)
    if line and re.fullmatch(r"\D+\d\d", cells[line]) and np.median(steps[order] or 0) > 360:
        raise ValueError(f"{cells[line]!r} on line {line} has no year; write the dates in full")
    return order


def _local_times(stamps: list[Stamp], order: str) -> pd.DatetimeIndex:
    days = pd.DatetimeIndex([stamp.days[order] for stamp in stamps]).as_unit("ns")
    return days + pd.TimedeltaIndex([stamp.time for stamp in stamps])


def to_index(stamps: list[Stamp], order: str, timezone: str | None) -> pd.DatetimeIndex:
    """Local times without a zone. Intraday times whose offset changes are given in UTC."""
    local = _local_times(stamps, order)
    offsets = pd.TimedeltaIndex([stamp.offset for stamp in stamps])
    if offsets.hasnans:
        return local
    if timezone is not None:
        try:
            return (local - offsets).tz_localize("UTC").tz_convert(timezone).tz_localize(None)
        except (KeyError, TypeError, ValueError):
            raise ValueError(
                f"timezone must be a name such as 'Europe/Paris', but is {timezone!r:.80}"
            ) from None
    if is_intraday(local):
        return local - offsets if offsets.nunique() > 1 else local
    in_utc = (offsets == timedelta(0)).all()
    sunday_to_thursday = {6, 0, 1, 2, 3}
    if in_utc and set(local.day_of_week) == sunday_to_thursday and local.hour.min() >= 11:
        raise ValueError(
            f"the times are in UTC and run from Sunday to Thursday, so {local[0]} may belong to "
            "the next local date; pass the market's timezone=, such as 'Europe/Paris'"
        )
    return local


def is_intraday(index: pd.DatetimeIndex) -> bool:
    """Whether most dates have several times. `index` has no time zone."""
    times = pd.unique(index.to_numpy())
    return len(times) > 1.5 * len(pd.unique(times.astype("datetime64[D]")))
