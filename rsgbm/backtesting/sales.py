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
from rsgbm.calibration.plausibility import Market, implausible, limits_of_a_sale
from rsgbm.core.contracts import Call, Put
from rsgbm.data.advice import PLAIN_FORM
from rsgbm.data.splits import rows_of_splits
from rsgbm.data.symbols import SAME_INDEX
from rsgbm.data.trades import only_sales
from rsgbm.data.words import Role, role
from rsgbm.estimation.dates import gaps, report_gaps

KINDS: dict[str, type[Call | Put]] = {"call": Call, "put": Put}
COLUMNS = ("sold", "expiry", "kind", "strike", "premium")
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
            f"needs {history}. Start later, or give more prices"
        )
    rows = range(first, len(prices) - n_periods, every)
    if len(rows) < 2:
        raise ValueError(
            f"prices after start={start} are too short for two options of {n_periods} periods. "
            "Start earlier, or sell shorter options"
        )
    sales = []
    for stock in prices:
        listed = listed_rows(prices[stock])
        possible = [row for row in rows if listed.start + history <= row < listed.stop - n_periods]
        if not possible:
            raise ValueError(
                f"prices[{stock!r}] is too short: no sale has {history} returns before it and "
                f"{n_periods} after it. Leave that stock out"
            )
        if rows[-1] + n_periods >= listed.stop:
            warn(
                f"prices[{stock!r}] ends on {prices.index[listed.stop - 1]:%Y-%m-%d}, so an option "
                "that was alive then is left out, with any loss on it. To count it, fill the rest "
                "of its life with what a share was worth",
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
    _require_columns(sales, prices)
    sales = only_sales(sales)
    stocks = {SAME_INDEX.get(name, name) for name in pd.Series(sales.get("stock")).dropna()}
    _check_columns(sales, prices, stocks)
    by_name = prices.shape[1] > 1 or len(stocks) > 1
    earliest, usable, faults = start_time(start, prices.index), {}, dict[int, str]()
    for row, terms in enumerate(sales.to_dict("records")):
        try:
            if local_time("sold", terms["sold"], prices.index) >= earliest:
                stock = terms["stock"] if by_name else prices.columns[0]
                stock = stock if stock in prices else SAME_INDEX.get(stock, stock)
                usable[row], doubt = _real_sale(prices, stock, terms, rules)
                faults |= {row: doubt} if doubt else {}
        except ValueError as error:
            faults[row] = str(error)
    if not drop and faults.keys() - usable.keys():
        raise ValueError(_list_rows(sales, faults, drop))
    if faults:
        warn(_list_rows(sales, faults, drop), GapWarning if drop else UnitsWarning)
    if chosen := [sale for row, sale in usable.items() if not (drop and row in faults)]:
        return chosen
    raise ValueError(f"sales has no sound row sold on or after start={start}. Start earlier")


def _list_rows(sales: pd.DataFrame, faults: dict[int, str], drop: bool) -> str:
    """A message that names each faulty row by its label, and explains the first few."""
    word, labels = sales.index.name or "row", [str(sales.index[row]) for row in faults]
    fate = "were left out" if drop else "look wrong"
    head = f"{len(faults):,} of {len(sales):,} sales, in {word}(s) {', '.join(labels)}, {fate}"
    reasons = [f"In {word} {sales.index[row]} of sales, {fault}" for row, fault in faults.items()]
    mend = (
        "To count them, correct those rows"
        if drop
        else 'Correct those rows, or leave them out with invalid="drop"'
    )
    return ".\n".join([head, *reasons[:_ROWS_EXPLAINED], mend])


def _require_columns(sales: pd.DataFrame, prices: pd.DataFrame) -> None:
    needed = [*COLUMNS, *(["stock"] if prices.shape[1] > 1 else [])]
    rule = f"sales must be a DataFrame with the columns {', '.join(needed)}"
    if not isinstance(sales, pd.DataFrame):
        raise ValueError(f"{rule}, but is {sales!r:.200}")
    if missing := [name for name in needed if name not in sales]:
        named = {"columns": dict.fromkeys(missing, "<its header>")}
        raise ValueError(
            f"{rule}, but has {list(sales)!r:.200}. Rename or convert its columns, {PLAIN_FORM}. "
            f"In notebook 7 you can also name them, with sales_options={named}"
        )


def _check_columns(sales: pd.DataFrame, prices: pd.DataFrame, stocks: set[Hashable]) -> None:
    for name, pattern in (("rate", r"(?<![a-z])rate"), ("dividend_yield", "div|yield")):
        alike = [column for column in sales if re.search(pattern, str(column).lower())]
        if alike and name not in sales:
            doubt = f"the column {alike[0]!r} of sales is not used"
            warn(
                f"{doubt}. If it holds an annual {name}, change its header to {name}", ColumnWarning
            )
    given, sold = prices.columns[0], next(iter(stocks), None)
    is_ticker = isinstance(given, str) and " " not in given and role(given) == Role.UNKNOWN
    is_other = is_ticker and SAME_INDEX.get(given, given).upper() != str(sold).upper()
    if prices.shape[1] == len(stocks) == 1 and is_other:
        doubt = f"sales are on {sold!r} but prices are named {given!r}"
        warn(f"{doubt}. Give the prices of the stock whose options were sold", ColumnWarning)


def _real_sale(
    prices: pd.DataFrame, stock: Hashable, terms: dict[Any, Any], rules: Rules
) -> tuple[Sale, str]:
    """The sale, and what is implausible about it by what was known on its day, if anything is."""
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
    market, quoted = Market(spot, rate, payout), kind(strike, maturity)
    recent = np.log(prices[stock].iloc[sold - MIN_HISTORY : sold + 1]).diff().dropna()
    limits = limits_of_a_sale(annual_volatility(recent, rules.periods))
    doubt = implausible(quoted, premium, market, limits)
    if not 0 < (volatility := float(market.implied(quoted, premium))) < np.inf:
        low, high = market.bounds(quoted)
        bounds = f"its no-arbitrage bounds {low:g} and {high:g}"
        raise ValueError(f"premium {premium:g} is not between {bounds}: {doubt}")
    option = kind(SPOT * strike / spot, maturity)
    return Sale(stock, sold, expiry, option, rate, payout, SPOT * premium / spot, volatility), doubt


def warn_of_splits(prices: pd.DataFrame, sales: list[Sale]) -> None:
    """Name each jump like a split in an option's life. It may be a crash, so the option stays."""
    for stock, closes in prices.items():
        for row in rows_of_splits(closes):
            if any(sale.stock == stock and sale.sold < row <= sale.expiry for sale in sales):
                move, date = closes.iloc[row] / closes.iloc[row - 1] - 1, prices.index[row]
                jump = f"prices[{stock!r}] moves by {move:+.0%} on {date:%Y-%m-%d}"
                mend = "restate the earlier prices, and any strikes and premiums, in the new shares"
                warn(f"{jump}, in an option's life. If that is a split, {mend}", SplitWarning)


def apply_gap_rule(
    index: pd.DatetimeIndex, sales: list[Sale], rule: str
) -> tuple[list[Sale], Array]:
    """The sales to keep, and for each date whether the return up to it is left out of the fits."""
    missing = np.r_[False, gaps(index)]
    whole = [sale for sale in sales if not missing[sale.sold + 1 : sale.expiry + 1].any()]
    if checks.choice("gaps", rule, ("warn", "drop")) == "drop":
        if not whole:
            raise ValueError("every option's life spans a gap in prices. Give the missing prices")
        return whole, missing
    advice = (
        f"in the fits and in the lives of {len(sales) - len(whole):,} option(s). Leave those "
        'returns and options out with gaps="drop"'
    )
    report_gaps("prices", index, missing[1:], advice)
    return sales, np.zeros_like(missing)
