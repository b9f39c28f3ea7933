"""The prices of a back-test, and the row at which a date stands among them."""

import datetime
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rsgbm.base import checks
from rsgbm.data.dates import unambiguous
from rsgbm.data.words import role
from rsgbm.estimation.dates import dates_of, disorder, oldest_first

Date: TypeAlias = str | datetime.date | np.datetime64 | pd.Period
_FIELDS_OF_ONE_STOCK = {"open", "high", "close", "adj close", "volume"}  # LOW is a ticker too


def dated_prices(prices: pd.Series | pd.DataFrame) -> pd.DataFrame:
    """A column of positive numbers for each stock. Only its first and last rows may be blank."""
    rule = "prices must be a DataFrame or a Series indexed by date, such as read_prices returns"
    if not isinstance(prices, pd.Series | pd.DataFrame) or prices.empty:
        raise ValueError(rule)
    frame = oldest_first("prices", pd.DataFrame(prices))
    if frame.columns.nlevels == 2:  # as in yfinance, one level may name the field, such as "Close"
        first, second = (role(str(name)) for name in frame.columns[0])
        frame = frame.droplevel(0 if first <= second else 1, axis=1)
    dates = dates_of(frame.index)
    if dates is None or dates.hasnans:
        wrong = frame.index[0 if dates is None else dates.isna().argmax()]
        raise ValueError(f"{rule}, but its index holds {wrong!r:.40}")
    if problem := disorder("prices", dates):
        raise ValueError(problem)
    fields = _FIELDS_OF_ONE_STOCK & {str(name).lower() for name in frame}
    if len(fields) > 1 or frame.columns.nlevels > 1 or not frame.columns.is_unique:
        raise ValueError(
            f"prices needs one column for each stock, but has {list(frame)!r:.80}. "
            "Keep the closes alone, each under its own name"
        )
    for stock in frame:
        name = "prices" if frame.shape[1] == 1 else f"prices[{stock!r}]"
        listed = frame[stock].iloc[listed_rows(frame[stock])]
        if listed.isna().any():
            raise ValueError(
                f"{name} is blank on {listed.isna().idxmax():%Y-%m-%d}, but only its first and "
                "last rows may be. Drop any empty column, and then drop such dates with dropna()"
            )
        checks.positive(name, listed)
    return frame.astype(float).set_axis(dates)


def listed_rows(prices: pd.Series) -> slice:
    """From a stock's first price to its last."""
    known = prices.notna().to_numpy()
    return slice(int(known.argmax()), len(known) - int(known[::-1].argmax()))


def annual_volatility(returns: pd.Series, periods: float) -> float:
    return float(returns.to_numpy().std(ddof=1)) * periods**0.5


def first_row(dates: pd.DatetimeIndex, start: Date) -> int:
    return int(np.count_nonzero(dates.tz_localize(None) < start_time(start, dates)))


def row_of(name: str, value: Any, dates: pd.DatetimeIndex) -> int:
    """With one price a day, the time of day does not count."""
    wanted, local = local_time(name, value, dates), dates.tz_localize(None)
    if (days := local.normalize()).is_unique:
        wanted, local = wanted.normalize(), days
    if wanted > local[-1]:
        end = f"the end of the prices, {local[-1]:%Y-%m-%d}"
        raise ValueError(f"{name} {wanted:%Y-%m-%d} is past {end}. Give later prices")
    if wanted not in local:
        shown = str(wanted).removesuffix(" 00:00:00")
        raise ValueError(f"{name} {shown} is not a date of the prices. Give a day of trading")
    return int((local == wanted).argmax())


def start_time(start: Date, dates: pd.DatetimeIndex) -> pd.Timestamp:
    """A date that is typed, and not read from a table, may have any form that pandas reads."""
    typed = unambiguous("start", start) if isinstance(start, str) else start
    return local_time("start", typed, dates, form="mixed")


def local_time(
    name: str, value: Any, dates: pd.DatetimeIndex, form: str = "ISO8601"
) -> pd.Timestamp:
    """`value` on the clock of `dates`. A date with no zone is taken to be on that clock already.

    Midnight names a day and not an instant, so it stays as it is written, on either side.
    """
    time = value
    if not isinstance(time, pd.Timestamp):
        time = pd.to_datetime(str(value).strip(), format=form, errors="coerce")
    if pd.isna(time):
        raise ValueError(f"{name} must be a date such as '2015-04-24', but is {value!r:.80}")
    is_instant = time.tz is not None and time != time.normalize()
    if is_instant and dates.tz is not None and not (str(dates.tz) == "UTC" and dates.is_normalized):
        time = time.tz_convert(dates.tz)
    return time.tz_localize(None)
