"""A walk-forward back-test: fit on the past alone, sell an option, hedge it, and roll on.

`history` checks the prices, `sales` says what is sold, and `one_stock` fits and hedges. This module
checks the other arguments, gathers them as `rules`, and pools the stocks.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from rsgbm.backtesting.history import Date, dated_prices, first_row
from rsgbm.backtesting.one_stock import Record, Stock, hedge_stock
from rsgbm.backtesting.rules import MIN_HISTORY, SPOT, Rules, Strategies
from rsgbm.backtesting.sales import (
    KINDS,
    Sale,
    apply_gap_rule,
    real_sales,
    rolled_sales,
    warn_of_splits,
)
from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.errors import ColumnWarning, UnitsWarning, warn
from rsgbm.base.parallel import map_in_order
from rsgbm.base.values import Tabular
from rsgbm.calibration.plausibility import FARTHEST_STRIKE, hidden_event
from rsgbm.core.ledger import Ledger, checked_cost
from rsgbm.data.splits import is_adjusted
from rsgbm.estimation.dates import periods_from_dates
from rsgbm.estimation.embedding import checked_periods
from rsgbm.estimation.fitting import Fit
from rsgbm.risk.outcomes import HedgeOutcomes, outcomes_in_time

_PREMIUMS = ("regime", "black-scholes")


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Tabular):
    """The options that a back-test sold, and how each strategy fared on them.

    Prices are rescaled to 100 at each sale, so money is in percent of that day's price.

    Attributes:
        options: a row for each sale, indexed by its date, or with several stocks by stock and
            date. It has the expiry, the premium, the annual volatility of the returns that were
            fitted, and the probability of regime 1. Real sales add their kind, strike and implied
            volatility.
        fits: for each sale, the `Fit` to the returns up to its date.
        ledgers: for each sale, a dict with the `Ledger` of each strategy.
        outcomes: the `HedgeOutcomes` of all the sales together, with errors (strategies, sales).
        other_outcomes: the same, for each pair in the argument `other_terms`.
    """

    options: pd.DataFrame
    fits: tuple[Fit, ...]
    ledgers: tuple[dict[str, Ledger], ...]
    outcomes: HedgeOutcomes
    other_outcomes: tuple[HedgeOutcomes, ...] = ()

    def to_frame(self) -> pd.DataFrame:
        """Each sale, and the error of each strategy on it.

        Returns:
            `options`, with a column of errors for each strategy. A positive error is a loss.
        """
        errors = pd.DataFrame(self.outcomes.error.T, self.options.index, self.outcomes.names)
        return pd.concat([self.options, errors], axis=1)

    def by_stock(self) -> dict[Hashable, Backtest]:
        """The back-test of each stock alone, on the main terms only.

        Returns:
            A dict from each stock's name to its `Backtest`. With one stock, the one key is None.
        """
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
    invalid: str = "raise",
    other_terms: Sequence[tuple[str, float]] = (),
) -> Backtest:
    """Sell options from `start` to the end of `prices`, and hedge each at every date.

    The regime is hidden, so the regime strategies run on filtered probabilities. A failed fit
    raises `FitError`, and a doubtful one warns, in both cases with its date.

    Args:
        prices: closes by date, oldest first: a Series, or a DataFrame with a column for each
            stock. Give adjusted closes, or with `sales`, the closes as they were quoted.
        start: the date of the first sale, such as "2015-04-24". At least 100 returns precede it.
        rate: the interest rate per year, one number for all dates.
        n_periods: the life of each option, in rows of `prices`.
        every: the rows from one sale to the next. With None, each follows the last one's expiry.
        window: how many past returns each fit uses, at least 100. None means all of them.
        n_regimes: the number of regimes in each fit.
        kind: "call" or "put".
        moneyness: the strike over the price on the day of the sale.
        premium: what every strategy receives: "regime", the γ-weighted price, or
            "black-scholes", at the volatility of the returns that were fitted.
        cost: the fraction of each trade's value that is lost: 0.001 is ten basis points.
        strategies: a function of (model, option, past returns) that gives a dict of named
            strategies. None gives the optimal hedge, its delta alone, Black-Scholes, and no hedge.
        periods_per_year: the rows of `prices` in a year. With None, it is read from the dates.
        sales: options that were really sold, in place of those that `n_periods`, `every`, `kind`,
            `moneyness` and `premium` describe. The columns are sold, expiry, kind, strike and
            premium, optionally rate and dividend_yield, and with several stocks, stock. Rows
            before `start` are left out, and so are purchases and closing trades, by the rule in
            docs/backtest.md. The strategy "Black-Scholes, implied" is added.
        gaps: "warn" of missing dates, or "drop" the returns and the options that span them.
        fits_from: an earlier back-test of the same prices and dates, whose fits are used again.
        executor: a `concurrent.futures.Executor` that runs the stocks side by side.
        invalid: "raise" one error that names all the bad rows of `sales`, or "drop" them, and the
            implausible rows too, with a warning that names them.
        other_terms: pairs of (premium, cost) on which the same strategies hedge the same options
            again, which takes little time. Real sales keep their own premiums.

    Returns:
        A `Backtest`, with a row for each sale. Its money is in percent of the price at the sale.

    >>> from rsgbm import example_prices
    >>> result = backtest(example_prices().loc["2021":], "2022-09-01", rate=0.03)
    >>> result.options.index.unique("stock").tolist(), len(result.options)
    (['AAPL', 'MSFT'], 6)
    """
    frame, rate = dated_prices(prices), checks.single("rate", checks.finite("rate", rate))
    window = None if window is None else checks.count("window", window, low=MIN_HISTORY)
    if periods_per_year is None:
        # Later dates would be look-ahead.
        known = max(first_row(frame.index, start), window or MIN_HISTORY)
        periods_per_year = periods_from_dates(frame.index[: known + 1])
    periods, n_regimes = checked_periods(periods_per_year), checks.count("n_regimes", n_regimes)
    terms = _checked_terms(premium, cost, other_terms)
    maker = "a function of (model, option, past) that returns a dict of strategies for each sale"
    checks.instance("strategies", strategies or None, Callable | None, maker)
    rules = Rules(rate, window, n_regimes, periods, terms, strategies)
    drop = checks.choice("invalid", invalid, ("raise", "drop")) == "drop"
    adjusted = is_adjusted(*pd.DataFrame(prices), prices.attrs.get("column"))

    if sales is None:
        n_periods = checks.count("n_periods", n_periods)
        every = n_periods if every is None else checks.count("every", every)
        strike = SPOT * _checked_moneyness(moneyness)
        option = KINDS[checks.choice("kind", kind, KINDS)](strike, n_periods / periods)
        sold = rolled_sales(frame, start, n_periods, every, option, rules)
    elif (n_periods, every, kind, moneyness, premium) == (21, None, "call", 1.0, "regime"):
        sold = real_sales(frame, sales, start, rules, drop)
        first = frame.index[min(sale.sold for sale in sold)]
        doubt = hidden_event(prices.attrs.get("events", {}), first)
        if adjusted:
            doubt = "the prices are adjusted closes, but strikes are not adjusted"
        if doubt:
            mend = 'Give the closes as they were quoted, as "Adjusted closes" in docs/data.md shows'
            warn(f"{doubt}. {mend}", ColumnWarning)
    else:
        raise ValueError(
            "sales gives each option its own terms. Leave out n_periods, every, kind, moneyness "
            "and premium"
        )
    rates, yields = [sale.rate for sale in sold], [sale.dividend_yield for sale in sold]
    checks.units(rate=rates, dividend_yield=yields, cost=[cost for _, cost in terms])

    sold, left_out = apply_gap_rule(frame.index, sold, gaps)
    if not adjusted:
        warn_of_splits(frame, sold)
    stocks = _stocks(frame, left_out, sold, fits_from)
    records: dict[Sale, Record] = {}
    for own, warnings in map_in_order(partial(hedge_stock, rules), stocks, executor, "backtest"):
        records.update(own)
        for warning in warnings:
            warn(warning)
    return _pooled(frame, sold, [records[sale] for sale in sold])


def _checked_terms(premium: str, cost: float, others: Sequence) -> list[tuple[str, float]]:
    if not isinstance(others, Sequence) or any(np.shape(pair) != (2,) for pair in others):
        raise ValueError(f"other_terms must be a list of (premium, cost), but is {others!r:.80}")
    terms = [(premium, cost), *others]
    return [(checks.choice("premium", rule, _PREMIUMS), checked_cost(fee)) for rule, fee in terms]


def _checked_moneyness(moneyness: float) -> float:
    moneyness = checks.single("moneyness", checks.positive("moneyness", moneyness))
    if not 1 / FARTHEST_STRIKE <= moneyness <= FARTHEST_STRIKE:
        warn(
            f"a moneyness of {moneyness:g} sets the strike at {moneyness:,.0%} of the price. For a "
            "strike 5% above the price, write 1.05",
            UnitsWarning,
        )
    return moneyness


def _stocks(
    prices: pd.DataFrame, left_out: Array, sales: list[Sale], earlier: Backtest | None
) -> list[Stock]:
    """The work to be done, as one task for each stock that has a sale."""
    known: defaultdict[Hashable, dict[int, tuple[Fit, float]]] = defaultdict(dict)
    if earlier is not None:
        labels = _labels(prices, sales)
        if not isinstance(earlier, Backtest) or not earlier.options.index.equals(labels):
            raise ValueError("fits_from must be a back-test with the same stocks and dates of sale")
        for k, volatility in enumerate(earlier.options["past volatility"]):
            known[sales[k].stock][sales[k].sold] = earlier.fits[k], volatility
    in_time, stocks = sorted(dict.fromkeys(sales), key=lambda sale: sale.sold), []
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
    by_terms = map(np.transpose, zip(*(each.on_other_terms for each in records), strict=True))
    others = (replace(outcomes, error=error, turnover=turnover) for error, turnover in by_terms)
    return Backtest(options, fits, ledgers, outcomes, tuple(others))
