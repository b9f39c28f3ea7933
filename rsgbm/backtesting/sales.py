"""What a back-test sells: options rolled by a rule, or those that someone really sold.

Dates become rows of the prices here, and money becomes percent of the price on the day of a sale.
"""

import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rsgbm.backtesting.history import Date, first_row, listed_rows, local_time, row_of, start_time
from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.errors import ColumnWarning, GapWarning, warn
from rsgbm.calibration.implied import implied_volatility, price_bounds
from rsgbm.core.contracts import Call, Put
from rsgbm.estimation.dates import gaps, report_gaps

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


def rows_of_sale(
    dates: pd.DatetimeIndex, start: Date, n_periods: int, every: int, history: int
) -> range:
    """From `start` on, for as long as an option can expire. A fit needs `history` returns."""
    first = first_row(dates, start)
    if first < history:
        raise ValueError(
            f"the history before start={start} is too short: {first} returns, and the first fit "
            f"needs {history}; start later, or give more prices"
        )
    rows = range(first, len(dates) - n_periods, every)
    if len(rows) < 2:
        raise ValueError(
            f"prices after start={start} are too short for two options of {n_periods} periods; "
            "start earlier, or lower n_periods"
        )
    return rows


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
            warn(
                f"prices[{stock!r}] ends on {prices.index[listed.stop - 1]:%Y-%m-%d}, so an option "
                "that was alive then is left out, with any loss on it; to count it, fill the later "
                "rows of its life with what a share was worth",
                GapWarning,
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
    _check_columns(sales, prices)
    earliest, chosen = start_time(start, prices.index), []
    for label, terms in zip(sales.index, sales.to_dict("records"), strict=True):
        try:
            if local_time("sold", terms["sold"], prices.index) >= earliest:
                chosen.append(_real_sale(prices, {"rate": rate} | terms, periods, history))
        except ValueError as error:
            raise ValueError(f"row {label} of sales, sold {terms['sold']}: {error}") from None
    if not chosen:
        raise ValueError(f"sales has no row that was sold on or after start={start}; start earlier")
    return chosen


def _check_columns(sales: pd.DataFrame, prices: pd.DataFrame) -> None:
    needed = [*COLUMNS, *(["stock"] if prices.shape[1] > 1 else [])]
    if not isinstance(sales, pd.DataFrame) or not set(needed) <= set(sales):
        found = f"has {list(sales)}" if isinstance(sales, pd.DataFrame) else f"is {sales!r}"
        raise ValueError(
            f"sales must be a DataFrame with the columns {', '.join(needed)}, and if you like "
            f"rate and dividend_yield, but {found:.200}"
        )
    if prices.shape[1] == 1 and "stock" in sales and sales["stock"].nunique() > 1:
        raise ValueError("sales names several stocks but prices has one; give a column for each")
    for name, pattern in (("rate", r"(?<![a-z])rate"), ("dividend_yield", "div|yield")):
        alike = [column for column in sales if re.search(pattern, str(column).lower())]
        if alike and name not in sales:
            message = f"the column {alike[0]!r} of sales is not used; to use it, name it {name}"
            warn(message, ColumnWarning)


def _real_sale(prices: pd.DataFrame, terms: dict[Any, Any], periods: float, history: int) -> Sale:
    stock = terms["stock"] if prices.shape[1] > 1 else prices.columns[0]
    if stock not in prices:
        raise ValueError(f"stock {stock!r} is not a column of the prices")
    listed = listed_rows(prices[stock])
    dates = prices.index[listed]
    sold, expiry = (listed.start + row_of(name, terms[name], dates) for name in ("sold", "expiry"))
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
    low, high = price_bounds(option, asset, bond)
    raise ValueError(
        f"premium {premium:g} is not between its no-arbitrage bounds {low:g} and {high:g}, "
        f"at a price of {spot:g}; it must be for one share, and the prices must not be adjusted "
        "for later splits or dividends"
    )


def mind_the_gaps(
    index: pd.DatetimeIndex, sales: list[Sale], rule: str
) -> tuple[list[Sale], Array]:
    """The sales to keep, and for each date whether the return up to it is left out of the fits."""
    missing = np.r_[False, gaps(index)]
    whole = [sale for sale in sales if not missing[sale.sold + 1 : sale.expiry + 1].any()]
    if checks.choice("gaps", rule, ("warn", "drop")) == "drop":
        if not whole:
            raise ValueError("every option's life spans a gap in prices; give the missing prices")
        return whole, missing
    advice = (
        f"in the fits and in the lives of {len(sales) - len(whole):,} option(s); leave those "
        'returns and options out with gaps="drop"'
    )
    report_gaps("prices", index, missing[1:], advice)
    return sales, np.zeros_like(missing)
