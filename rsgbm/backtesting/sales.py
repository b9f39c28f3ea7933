"""What a back-test sells: options rolled by a rule, or those that someone really sold.

Dates become rows of the prices here, and money becomes percent of the price on the day of a sale.
"""

import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rsgbm.backtesting.history import (
    Date,
    annual_volatility,
    first_row,
    listed_rows,
    local_time,
    row_of,
    start_time,
)
from rsgbm.backtesting.rules import MIN_HISTORY, SPOT, Rules
from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.errors import ColumnWarning, GapWarning, SplitWarning, UnitsWarning, warn
from rsgbm.calibration.implied import implied_volatility, price_bounds
from rsgbm.core.contracts import Call, Put
from rsgbm.data.splits import rows_of_splits
from rsgbm.data.trades import only_sales
from rsgbm.data.words import Role, role
from rsgbm.estimation.dates import gaps, report_gaps

KINDS: dict[str, type[Call | Put]] = {"call": Call, "put": Put}
COLUMNS = ("sold", "expiry", "kind", "strike", "premium")

# A slip is likelier than a real option with a strike beyond this multiple or fraction of the price,
FARTHEST_STRIKE = 5
# or with an implied volatility above both 100% and this multiple of the stock's recent one, or
# below that fraction of it.
_HIGHEST_VOLATILITY = 5
_ROWS_EXPLAINED = 10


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


def rolled_sales(
    prices: pd.DataFrame, start: Date, n_periods: int, every: int, option: Call | Put, rules: Rules
) -> list[Sale]:
    """The option on each stock, from `start` on, wherever the stock has a history and a future."""
    first, history = first_row(prices.index, start), rules.window or MIN_HISTORY
    if first < history:
        raise ValueError(
            f"the history before start={start} is too short: {first} returns, and the first fit "
            f"needs {history}; start later, or give more prices"
        )
    rows = range(first, len(prices) - n_periods, every)
    if len(rows) < 2:
        raise ValueError(
            f"prices after start={start} are too short for two options of {n_periods} periods; "
            "start earlier, or lower n_periods"
        )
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
        sales += [Sale(stock, row, row + n_periods, option, rules.rate) for row in possible]
    return sales


def real_sales(
    prices: pd.DataFrame, sales: pd.DataFrame, start: Date, rules: Rules, drop: bool
) -> list[Sale]:
    """The rows of `sales` that were sold on or after `start`, in their own order.

    A bad row cannot be hedged, and an implausible one can. `drop` leaves out both.
    """
    _check_columns(sales, prices)
    sales = only_sales(sales)
    by_name = prices.shape[1] > 1 or ("stock" in sales and sales["stock"].nunique() > 1)
    earliest, usable, faults = start_time(start, prices.index), {}, {}
    for row, terms in enumerate(sales.to_dict("records")):
        try:
            if local_time("sold", terms["sold"], prices.index) >= earliest:
                stock = terms["stock"] if by_name else prices.columns[0]
                usable[row] = _real_sale(prices, stock, terms, rules)
                _require_plausible(usable[row], prices[stock], rules.periods)
        except ValueError as error:
            faults[row] = str(error)
    if not drop and faults.keys() - usable.keys():
        raise ValueError(_list_rows(sales, faults, drop))
    if faults:
        warn(_list_rows(sales, faults, drop), GapWarning if drop else UnitsWarning)
    if chosen := [sale for row, sale in usable.items() if not (drop and row in faults)]:
        return chosen
    raise ValueError(f"sales has no sound row sold on or after start={start}; start earlier")


def _list_rows(sales: pd.DataFrame, faults: dict[int, str], drop: bool) -> str:
    """A message that names each faulty row by its label, and explains the first few."""
    word, labels = sales.index.name or "row", [str(sales.index[row]) for row in faults]
    fate = "were left out" if drop else 'look wrong; mend them, or pass invalid="drop"'
    head = f"{len(faults):,} of {len(sales):,} sales, in {word}(s) {', '.join(labels)}, {fate}"
    reasons = [f"{word} {sales.index[row]} of sales: {fault}" for row, fault in faults.items()]
    return ".\n".join([head, *reasons[:_ROWS_EXPLAINED]])


def _check_columns(sales: pd.DataFrame, prices: pd.DataFrame) -> None:
    needed = [*COLUMNS, *(["stock"] if prices.shape[1] > 1 else [])]
    if not isinstance(sales, pd.DataFrame) or not set(needed) <= set(sales):
        found = f"has {list(sales)}" if isinstance(sales, pd.DataFrame) else f"is {sales!r}"
        raise ValueError(
            f"sales must be a DataFrame with the columns {', '.join(needed)}, and if you like "
            f"rate and dividend_yield, but {found:.200}; read_option_table takes a file's own "
            "headers, as in columns={'expiry': 'Maturity'}"
        )
    for name, pattern in (("rate", r"(?<![a-z])rate"), ("dividend_yield", "div|yield")):
        alike = [column for column in sales if re.search(pattern, str(column).lower())]
        if alike and name not in sales:
            message = f"the column {alike[0]!r} of sales is not used; to use it, name it {name}"
            warn(message, ColumnWarning)
    given, sold = prices.columns[0], pd.Series(sales.get("stock")).dropna().unique()
    is_ticker = isinstance(given, str) and " " not in given and role(given) == Role.UNKNOWN
    if prices.shape[1] == len(sold) == 1 and is_ticker and given.upper() != str(sold[0]).upper():
        message = f"sales are on {sold[0]!r} but prices are named {given!r}; give that stock's"
        warn(message, ColumnWarning)


def _real_sale(prices: pd.DataFrame, stock: Hashable, terms: dict[Any, Any], rules: Rules) -> Sale:
    if stock not in prices:
        raise ValueError(f"stock {stock!r} is not a column of the prices")
    listed = listed_rows(prices[stock])
    dates = prices.index[listed]
    sold, expiry = (listed.start + row_of(name, terms[name], dates) for name in ("sold", "expiry"))
    if expiry <= sold:
        raise ValueError(f"expiry must come after the sale, but is {terms['expiry']}")
    if (known := sold - listed.start) < (needed := rules.window or MIN_HISTORY):
        raise ValueError(f"the history is too short: {known} returns, and a fit needs {needed}")
    kind = KINDS[checks.choice("kind", str(terms["kind"]).strip().lower(), KINDS)]
    strike, premium = (float(checks.positive(name, terms[name])) for name in ("strike", "premium"))
    rate = float(checks.finite("rate", terms.get("rate", rules.rate)))
    payout = float(checks.finite("dividend_yield", terms.get("dividend_yield", 0.0)))

    spot, maturity = prices[stock].iloc[sold], (expiry - sold) / rules.periods
    volatility = _implied(premium, kind(strike, maturity), spot, rate, payout)
    option = kind(SPOT * strike / spot, maturity)
    return Sale(stock, sold, expiry, option, rate, payout, SPOT * premium / spot, volatility)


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


def _require_plausible(sale: Sale, prices: pd.Series, periods: float) -> None:
    """Judge a real sale's strike and premium, by what was known on its day alone."""
    recent = np.log(prices.iloc[sale.sold - MIN_HISTORY : sale.sold + 1]).diff().dropna()
    usual, implied = annual_volatility(recent, periods), sale.implied_volatility or 0.0
    moneyness, highest = float(sale.option.strike) / SPOT, max(1, _HIGHEST_VOLATILITY * usual)
    is_usual = usual / _HIGHEST_VOLATILITY <= implied <= highest
    if not is_usual or not 1 / FARTHEST_STRIKE <= moneyness <= FARTHEST_STRIKE:
        raise ValueError(
            f"its strike is {moneyness:,.0%} of the price, and its premium implies a volatility of "
            f"{implied:,.0%} where the stock's was {usual:.0%}; both must be in money for one "
            "share, and not in thousandths, for a contract, or in coins of the underlying"
        )


def warn_of_splits(prices: pd.DataFrame, sales: list[Sale]) -> None:
    """Name each jump like a split in an option's life. It may be a crash, so the option stays."""
    for stock, closes in prices.items():
        for row in rows_of_splits(closes):
            if any(sale.stock == stock and sale.sold < row <= sale.expiry for sale in sales):
                move, date = closes.iloc[row] / closes.iloc[row - 1] - 1, prices.index[row]
                jump = f"prices[{stock!r}] moves by {move:+.0%} on {date:%Y-%m-%d}"
                mend = "restate the earlier prices, and any strikes and premiums, in the new shares"
                warn(f"{jump}, in an option's life; if that is a split, {mend}", SplitWarning)


def apply_gap_rule(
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
