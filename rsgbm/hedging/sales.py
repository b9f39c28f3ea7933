"""What a back-test sells: options rolled by a rule, or those that someone really sold.

Dates become rows of the prices here, and money becomes percent of the price on the day of a sale.
"""

import datetime
import re
import warnings
from collections.abc import Hashable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from rsgbm import checks
from rsgbm.contracts import Call, Put
from rsgbm.errors import ColumnWarning, GapWarning
from rsgbm.estimation.dates import dates_of, disorder
from rsgbm.pricing.implied import implied_volatility

Date: TypeAlias = str | datetime.date | np.datetime64 | pd.Period
KINDS: dict[str, type[Call | Put]] = {"call": Call, "put": Put}
COLUMNS = ("sold", "expiry", "kind", "strike", "premium")


class Sale(NamedTuple):
    """`sold` and `expiry` are rows. Only a real sale has a premium, and so a volatility."""

    stock: Hashable
    sold: int
    expiry: int
    option: Call | Put
    rate: float
    dividend_yield: float = 0.0
    premium: float | None = None
    implied_volatility: float | None = None


def dated_prices(prices: pd.Series | pd.DataFrame) -> pd.DataFrame:
    """A column of positive numbers for each stock. Only its first and last rows may be blank."""
    rule = "prices must be a DataFrame or a Series indexed by date, such as read_prices returns"
    if not isinstance(prices, pd.Series | pd.DataFrame) or prices.empty:
        raise ValueError(rule)
    frame = pd.DataFrame(prices)
    dates = dates_of(frame.index)
    if dates is None or dates.hasnans:
        wrong = frame.index[0 if dates is None else dates.isna().argmax()]
        raise ValueError(f"{rule}, but its index holds {wrong!r:.40}")
    if problem := disorder("prices", dates):
        raise ValueError(problem)
    if not frame.columns.is_unique or frame.columns.nlevels > 1:
        raise ValueError(
            f"prices needs one column for each stock, but has {list(frame)!r:.80}; "
            "keep the closes alone, each under its own name"
        )
    for stock in frame:
        name = "prices" if frame.shape[1] == 1 else f"prices[{stock!r}]"
        listed = frame[stock].iloc[listed_rows(frame[stock])]
        if listed.isna().any():
            raise ValueError(
                f"{name} is blank on {listed.isna().idxmax():%Y-%m-%d}; only the first and last "
                "rows may be: drop such dates, as by dropna(), and any column that has no price"
            )
        checks.positive(name, listed)
    return frame.astype(float).set_axis(dates)


def listed_rows(prices: pd.Series) -> slice:
    """From a stock's first price to its last."""
    known = prices.notna().to_numpy()
    return slice(int(known.argmax()), len(known) - int(known[::-1].argmax()))


def first_row(dates: pd.DatetimeIndex, start: Date) -> int:
    return int(np.count_nonzero(dates.tz_localize(None) < _local_time("start", start, dates)))


def rolled_sales(
    prices: pd.DataFrame, rows: range, n_periods: int, option: Call | Put, rate: float, history: int
) -> list[Sale]:
    """The option on each stock, at each of `rows` where the stock has a history and a future."""
    sales = []
    for stock in prices:
        listed = listed_rows(prices[stock])
        possible = [row for row in rows if listed.start + history <= row < listed.stop - n_periods]
        if not possible:
            raise ValueError(
                f"prices[{stock!r}] is too short: no sale has {history} returns before it and "
                f"{n_periods} after it; drop that column"
            )
        if rows[-1] + n_periods >= listed.stop:
            warnings.warn(
                f"prices[{stock!r}] ends on {prices.index[listed.stop - 1]:%Y-%m-%d}, so an option "
                "that was alive then is left out, with any loss on it; to count it, fill the later "
                "rows of its life with what a share was worth",
                GapWarning,
                stacklevel=3,
            )
        sales += [Sale(stock, row, row + n_periods, option, rate) for row in possible]
    return sales


def real_sales(
    prices: pd.DataFrame,
    sales: pd.DataFrame,
    start: Date,
    rate: float,
    periods: float,
    history: int,
) -> list[Sale]:
    """The rows of `sales` that were sold on or after `start`, in their own order."""
    needed = [*COLUMNS, *(["stock"] if prices.shape[1] > 1 else [])]
    if not isinstance(sales, pd.DataFrame) or not set(needed) <= set(sales):
        found = f"has {list(sales)}" if isinstance(sales, pd.DataFrame) else f"is {sales!r}"
        raise ValueError(
            f"sales must be a DataFrame with the columns {', '.join(needed)}, and if you like "
            f"rate and dividend_yield, but {found:.200}"
        )
    for name, pattern in (("rate", r"(?<![a-z])rate"), ("dividend_yield", "div|yield")):
        alike = [column for column in sales if re.search(pattern, str(column).lower())]
        if alike and name not in sales:
            message = f"the column {alike[0]!r} of sales is not used; to use it, name it {name}"
            warnings.warn(message, ColumnWarning, stacklevel=3)
    earliest, chosen = _local_time("start", start, prices.index), []
    for label, terms in zip(sales.index, sales.to_dict("records"), strict=True):
        try:
            if _local_time("sold", terms["sold"], prices.index) >= earliest:
                chosen.append(_real_sale(prices, {"rate": rate} | terms, periods, history))
        except ValueError as error:
            raise ValueError(f"row {label} of sales, sold {terms['sold']}: {error}") from None
    if not chosen:
        raise ValueError(f"sales has no row that was sold on or after start={start}; start earlier")
    return chosen


def _real_sale(prices: pd.DataFrame, terms: dict[Any, Any], periods: float, history: int) -> Sale:
    stock = terms["stock"] if prices.shape[1] > 1 else prices.columns[0]
    if stock not in prices:
        raise ValueError(f"stock {stock!r} is not a column of the prices")
    listed = listed_rows(prices[stock])
    dates = prices.index[listed]
    sold, expiry = (listed.start + _row_of(name, terms[name], dates) for name in ("sold", "expiry"))
    if expiry <= sold:
        raise ValueError(f"expiry must come after the sale, but is {terms['expiry']}")
    if sold - listed.start < history:
        raise ValueError(
            f"the history is too short: {sold - listed.start} returns, and a fit needs {history}; "
            "start later, or give more prices"
        )
    kind = KINDS[checks.choice("kind", str(terms["kind"]).strip().lower(), KINDS)]
    strike, premium = (float(checks.positive(name, terms[name])) for name in ("strike", "premium"))
    rate = float(checks.finite("rate", terms["rate"]))
    dividend_yield = float(checks.finite("dividend_yield", terms.get("dividend_yield", 0.0)))

    spot, maturity = prices[stock].iloc[sold], (expiry - sold) / periods
    volatility = _implied(premium, kind(strike, maturity), spot, rate, dividend_yield)
    option = kind(100 * strike / spot, maturity)
    return Sale(stock, sold, expiry, option, rate, dividend_yield, 100 * premium / spot, volatility)


def _implied(premium: float, option: Call | Put, spot: float, rate: float, payout: float) -> float:
    volatility = float(implied_volatility(premium, option, spot, rate, payout, invalid="nan"))
    if volatility > 0:
        return volatility
    asset = spot * np.exp(-payout * option.maturity)
    bond = option.strike * np.exp(-rate * option.maturity)
    low, high = (asset - bond, asset) if isinstance(option, Call) else (bond - asset, bond)
    raise ValueError(
        f"premium {premium:g} is not between its no-arbitrage bounds {max(low, 0):g} and {high:g}, "
        f"at a price of {spot:g}; it must be for one share, and the prices must not be adjusted "
        "for later splits or dividends"
    )


def _row_of(name: str, value: Any, dates: pd.DatetimeIndex) -> int:
    """With one price a day, the time of day does not count."""
    wanted, local = _local_time(name, value, dates), dates.tz_localize(None)
    if (days := local.normalize()).is_unique:
        wanted, local = wanted.normalize(), days
    if wanted > local[-1]:
        raise ValueError(
            f"{name} {value} is past the end of the prices, {local[-1]:%Y-%m-%d}; give later "
            "prices, or drop the row"
        )
    if wanted not in local:
        raise ValueError(f"{name} {value} is not a date of the prices; give a day of trading")
    return int((local == wanted).argmax())


def _local_time(name: str, value: Any, dates: pd.DatetimeIndex) -> pd.Timestamp:
    """`value` on the clock of `dates`. A date with no zone is taken to be on that clock already."""
    try:
        if isinstance(value, pd.Period):
            time = value.to_timestamp()
        elif name == "start" and isinstance(value, Date):
            time = pd.Timestamp(value)
        else:  # in a table, 01/02/2020 could be either of two days
            time = pd.to_datetime(str(value).strip(), format="ISO8601")
    except ValueError:
        time = pd.NaT
    if pd.isna(time):
        raise ValueError(f"{name} must be a date such as '2015-04-24', but is {value!r:.80}")
    if time.tz is not None and dates.tz is not None:
        time = time.tz_convert(dates.tz)
    return time.tz_localize(None)
