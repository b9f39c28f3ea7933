"""A walk-forward back-test: fit on the past alone, sell an option, hedge it, and roll on.

`history` checks the prices, `sales` says what is sold, and `one_stock` fits and hedges. This module
checks the other arguments, and pools the stocks.
"""

from collections import defaultdict
from collections.abc import Hashable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from rsgbm.backtesting.history import Date, dated_prices, first_row
from rsgbm.backtesting.one_stock import Record, Rules, Stock, Strategies, hedge_stock
from rsgbm.backtesting.sales import (
    KINDS,
    Sale,
    mind_the_gaps,
    real_sales,
    rolled_sales,
    rows_of_sale,
)
from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.errors import UnitsWarning, warn
from rsgbm.base.parallel import map_in_order
from rsgbm.base.values import Tabular
from rsgbm.core.ledger import Ledger, checked_cost
from rsgbm.estimation.dates import periods_from_dates
from rsgbm.estimation.embedding import checked_periods
from rsgbm.estimation.fitting import Fit
from rsgbm.risk.outcomes import HedgeOutcomes, outcomes_in_time

MIN_HISTORY = 100
_FARTHEST_STRIKE = 5  # times the price, or as small a share of it: a slip is likelier beyond


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Tabular):
    """`options` has a row for each sale, and `fits` and `ledgers` an entry for each.

    Prices are rescaled to 100 at each sale, so money is in percent of that day's price. With
    several stocks, `options` is indexed by stock and date, and `outcomes` pools them.
    """

    options: pd.DataFrame
    fits: tuple[Fit, ...]
    ledgers: tuple[dict[str, Ledger], ...]
    outcomes: HedgeOutcomes

    def to_frame(self) -> pd.DataFrame:
        """Each sale, and the error of each strategy on it."""
        errors = pd.DataFrame(self.outcomes.error.T, self.options.index, self.outcomes.names)
        return pd.concat([self.options, errors], axis=1)

    def by_stock(self) -> dict[Hashable, "Backtest"]:
        """The back-test of each stock alone. Unless there are several, the one key is None."""
        if self.options.index.nlevels == 1 or self.outcomes.sold is None:
            return {None: self}
        stocks, parts = self.options.index.get_level_values("stock"), {}
        for stock in stocks.unique():
            own = np.flatnonzero(stocks == stock)
            fits, ledgers = tuple(self.fits[k] for k in own), tuple(self.ledgers[k] for k in own)
            outcomes = outcomes_in_time(ledgers, self.outcomes.sold[own])
            parts[stock] = Backtest(self.options.iloc[own].droplevel(0), fits, ledgers, outcomes)
        return parts


def backtest(
    prices: pd.Series | pd.DataFrame,
    start: Date,
    rate: float,
    n_periods: int = 21,
    every: int | None = None,
    window: int | None = None,
    n_regimes: int = 2,
    kind: str = "call",
    moneyness: float = 1.0,
    premium: str = "regime",
    cost: float = 0.0,
    strategies: Strategies | None = None,
    periods_per_year: float | None = None,
    *,
    sales: pd.DataFrame | None = None,
    gaps: str = "warn",
    fits_from: Backtest | None = None,
    executor: Executor | None = None,
) -> Backtest:
    """Sell options from `start` to the end of `prices`, and hedge each at every date.

    The regime is hidden, so the regime strategies run on filtered probabilities. A failed fit
    raises `FitError`, and a doubtful one warns, in both cases with its date.

    Args:
        prices: closes by date, with a column for each stock if there are several. Adjusted
            closes hold the dividends already; with `sales`, give them as they were quoted.
        n_periods: the life of each option, in rows of `prices`.
        every: rows between sales; `n_periods` by default, so that lives do not overlap.
        window: how many past returns each fit uses; all of them by default.
        moneyness: the strike over the price on the day of the sale.
        premium: what every strategy receives: "regime", the γ-weighted price, or
            "black-scholes", at the volatility of the returns that were fitted.
        strategies: a function of (model, option, past returns) that gives named strategies.
            By default: the optimal hedge, its delta alone, Black-Scholes, and no hedge.
        sales: options that were really sold, in place of those that `n_periods`, `every`, `kind`,
            `moneyness` and `premium` describe. The columns are sold, expiry, kind, strike and
            premium, optionally rate and dividend_yield, and with several stocks, stock. Rows
            before `start` are left out. The strategy "Black-Scholes, implied" is added.
        gaps: "warn" of missing dates, or "drop" the returns and the options that span them.
        fits_from: an earlier back-test of the same prices and dates, whose fits are used again.
        executor: runs the stocks side by side, with the same result.

    >>> from rsgbm import example_prices
    >>> result = backtest(example_prices().loc["2021":], "2022-09-01", rate=0.03)
    >>> result.options.index.unique("stock").tolist(), len(result.options)
    (['AAPL', 'MSFT'], 6)
    """
    frame, rate = dated_prices(prices), checks.single("rate", checks.finite("rate", rate))
    window = None if window is None else checks.count("window", window, low=MIN_HISTORY)
    history = window or MIN_HISTORY
    if periods_per_year is None:
        known = max(first_row(frame.index, start), history)  # later dates would be look-ahead
        periods_per_year = periods_from_dates(frame.index[: known + 1])
    periods = checked_periods(periods_per_year)
    rules = Rules(
        window=window,
        n_regimes=checks.count("n_regimes", n_regimes),
        periods_per_year=periods,
        premium=checks.choice("premium", premium, ("regime", "black-scholes")),
        cost=checked_cost(cost),
        strategies=_checked_strategies(strategies),
    )

    if sales is None:
        n_periods = checks.count("n_periods", n_periods)
        every = n_periods if every is None else checks.count("every", every)
        rows = rows_of_sale(frame.index, start, n_periods, every, history)
        strike = 100 * _checked_moneyness(moneyness)
        option = KINDS[checks.choice("kind", kind, KINDS)](strike, n_periods / periods)
        sold = rolled_sales(frame, rows, n_periods, option, rate, history)
    elif (n_periods, every, kind, moneyness, premium) == (21, None, "call", 1.0, "regime"):
        sold = real_sales(frame, sales, start, rate, periods, history)
    else:
        raise ValueError(
            "sales gives each option its own terms; leave out n_periods, every, kind, moneyness "
            "and premium"
        )
    rates, yields = [sale.rate for sale in sold], [sale.dividend_yield for sale in sold]
    checks.units(rate=rates, dividend_yield=yields, cost=cost)

    sold, left_out = mind_the_gaps(frame.index, sold, gaps)
    stocks = _stocks(frame, left_out, sold, fits_from)
    records: dict[Sale, Record] = {}
    for own, doubts in map_in_order(partial(hedge_stock, rules), stocks, executor, "backtest"):
        records.update(own)
        for doubt in doubts:
            warn(doubt)
    return _pooled(frame, sold, [records[sale] for sale in sold])


def _checked_moneyness(moneyness: float) -> float:
    moneyness = checks.single("moneyness", checks.positive("moneyness", moneyness))
    if not 1 / _FARTHEST_STRIKE <= moneyness <= _FARTHEST_STRIKE:
        warn(
            f"a moneyness of {moneyness:g} sets the strike at {moneyness:,.0%} of the price; for a "
            "strike 5% above the price, write 1.05",
            UnitsWarning,
        )
    return moneyness


def _checked_strategies(strategies: Strategies | None) -> Strategies | None:
    if strategies and not callable(strategies):
        raise ValueError(
            "strategies must be a function of (model, option, past) that returns a dict of "
            f"strategies, since each sale has its own model, but is {strategies!r:.80}"
        )
    return strategies


def _earlier_fits(
    earlier: Backtest | None, labels: pd.Index, sales: list[Sale]
) -> defaultdict[Hashable, dict[int, tuple[Fit, float]]]:
    """By stock and row of sale, the fit and the past volatility."""
    known: defaultdict[Hashable, dict[int, tuple[Fit, float]]] = defaultdict(dict)
    if earlier is None:
        return known
    if not isinstance(earlier, Backtest) or not earlier.options.index.equals(labels):
        raise ValueError("fits_from must be a back-test with the same stocks and dates of sale")
    volatilities = earlier.options["past volatility"]
    for sale, fitted, volatility in zip(sales, earlier.fits, volatilities, strict=True):
        known[sale.stock][sale.sold] = fitted, volatility
    return known


def _stocks(
    prices: pd.DataFrame, left_out: Array, sales: list[Sale], earlier: Backtest | None
) -> list[Stock]:
    """The work to be done, as one task for each stock that has a sale."""
    known, stocks = _earlier_fits(earlier, _labels(prices, sales), sales), []
    in_time = sorted(dict.fromkeys(sales), key=lambda sale: sale.sold)
    for name in prices:
        label = f" of {name}" if prices.shape[1] > 1 else ""
        if own := [sale for sale in in_time if sale.stock == name]:
            stocks.append(Stock(label, prices[name], left_out, own, known[name]))
    return stocks


def _labels(prices: pd.DataFrame, sales: list[Sale]) -> pd.Index:
    sold = prices.index[[sale.sold for sale in sales]].rename("sold")
    if prices.shape[1] == 1:
        return sold
    stocks = [sale.stock for sale in sales]
    return pd.MultiIndex.from_arrays([stocks, sold], names=["stock", "sold"])


def _pooled(prices: pd.DataFrame, sales: list[Sale], records: list[Record]) -> Backtest:
    fits, ledgers = tuple(each.fit for each in records), tuple(each.ledgers for each in records)
    for later in ledgers:
        if list(later) != list(ledgers[0]):
            raise ValueError(f"strategies must keep its names, but gave {list(later)} later")
    columns = {
        "expiry": prices.index[[sale.expiry for sale in sales]],
        "premium": [each.premium for each in records],
        "past volatility": [each.past_volatility for each in records],
        "P regime 1": [fitted.current[0] for fitted in fits],
    }
    if sales[0].implied_volatility is not None:
        columns["kind"] = [type(sale.option).__name__.lower() for sale in sales]
        columns["strike"] = [float(sale.option.strike) for sale in sales]
        columns["implied volatility"] = [sale.implied_volatility for sale in sales]
    options = pd.DataFrame(columns, _labels(prices, sales))
    outcomes = outcomes_in_time(ledgers, np.array([sale.sold for sale in sales]))
    return Backtest(options, fits, ledgers, outcomes)
