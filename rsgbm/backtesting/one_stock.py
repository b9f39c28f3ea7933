"""The back-test of one stock: a fit for each date of sale, and a ledger for each strategy.

Nothing here warns, since it may run in another process. Doubts are returned to the caller.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from rsgbm.backtesting.sales import Sale
from rsgbm.backtesting.schedules import Position, hedge_each
from rsgbm.base.checks import Array
from rsgbm.base.errors import FitError, FitWarning
from rsgbm.base.parallel import progress
from rsgbm.core.black_scholes import black_scholes
from rsgbm.core.contracts import Vanilla
from rsgbm.core.ledger import Ledger, Strategy
from rsgbm.core.model import Model
from rsgbm.core.paths import Paths
from rsgbm.core.strategies import (
    black_scholes_hedge,
    delta_hedge,
    filtered_price,
    no_hedge,
    optimal_hedge,
)
from rsgbm.estimation.fitting import Fit, model_with_warnings
from rsgbm.estimation.warm_starts import fits_in_turn
from rsgbm.risk.outcomes import require_named
from rsgbm.risk.simulated_hedges import hide_regimes

Strategies = Callable[[Model, Vanilla, pd.Series], Mapping[str, Strategy]]
IMPLIED = "Black-Scholes, implied"


class Rules(NamedTuple):
    """The arguments of `backtest` that hold for every sale. No `strategies` means the usual."""

    window: int | None
    n_regimes: int
    periods_per_year: float
    premium: str
    cost: float
    strategies: Strategies | None


class Stock(NamedTuple):
    """One stock's part of a back-test.

    Attributes:
        label: What follows "the sale" in a message.
        left_out: For each date, whether the return up to it is left out of the fits.
        sales: In the order of their dates.
        known: By row, the fit and the past volatility of an earlier back-test, if there is one.
    """

    label: str
    prices: pd.Series
    left_out: Array
    sales: list[Sale]
    known: dict[int, tuple[Fit, float]]


class Record(NamedTuple):
    """What was known at one sale, what it earned, and how each strategy fared."""

    fit: Fit
    past_volatility: float
    premium: float
    ledgers: dict[str, Ledger]


def hedge_stock(rules: Rules, stock: Stock) -> tuple[dict[Sale, Record], list[Warning]]:
    """A record for each sale, and the doubts about the fits."""
    periods = rules.periods_per_year
    at_sale, positions, doubts = [], [], []
    for sale, past, fitted, fit_doubts in _walk(rules, stock):
        model, model_doubts = model_with_warnings(fitted, sale.rate, periods, sale.dividend_yield)
        volatility = _volatility(past, periods)
        premium = _premium(rules.premium, sale, model, fitted.current, volatility)
        strategies = _strategies(rules.strategies, sale, model, past, volatility)
        path = _path(stock.prices, sale, model, fitted.current, periods)
        positions.append(Position(path, sale.option, premium, strategies))
        at_sale.append((fitted, volatility, premium))
        for doubt in [*map(FitWarning, fit_doubts), *model_doubts]:
            doubts.append(type(doubt)(f"{_the_fit(stock, sale.sold)}: {doubt}"))
    ledgers = hedge_each(positions, rules.cost)
    records = [Record(*facts, own) for facts, own in zip(at_sale, ledgers, strict=True)]
    return dict(zip(stock.sales, records, strict=True)), doubts


def _walk(rules: Rules, stock: Stock) -> Iterator[tuple[Sale, pd.Series, Fit, list[str]]]:
    """Each sale, with the returns up to its date, their fit, and any new doubts about that."""
    pasts = _pasts(stock, rules.window)
    if stock.known:
        fits = _reused(stock, pasts, rules)
    else:
        fits = fits_in_turn(pasts.values(), rules.n_regimes)
    with progress(len(pasts), f"backtest{stock.label}") as bar:
        for row, sales in groupby(stock.sales, key=lambda sale: sale.sold):
            try:
                fitted, doubts = next(fits)
            except FitError as error:
                raise FitError(f"{_the_fit(stock, row)} failed: {error}") from error
            for sale in sales:
                yield sale, pasts[row], fitted, doubts
                doubts = []
            bar.update()


def _pasts(stock: Stock, window: int | None) -> dict[int, pd.Series]:
    """By row of sale, the returns that may be fitted: the last ends at that day's close."""
    returns = np.log(stock.prices / stock.prices.shift())
    usable = returns.notna().to_numpy() & ~stock.left_out
    returns, seen = returns[usable], usable.cumsum()
    pasts = {}
    for sale in stock.sales:
        end = seen[sale.sold]
        begin = 0 if window is None else max(end - window, 0)
        pasts[sale.sold] = returns.iloc[begin:end]
    return pasts


def _reused(
    stock: Stock, pasts: dict[int, pd.Series], rules: Rules
) -> Iterator[tuple[Fit, list[str]]]:
    """The earlier fits. Their dates and volatility must show that they saw these returns alone."""
    for row, past in pasts.items():
        fitted, volatility = stock.known[row]
        same_volatility = math.isclose(volatility, _volatility(past, rules.periods_per_year))
        if not (
            same_volatility
            and fitted.index.equals(past.index)
            and fitted.n_regimes == rules.n_regimes
        ):
            raise ValueError(
                f"in fits_from, {_the_fit(stock, row)} is another one; keep prices, window, "
                "n_regimes, periods_per_year and gaps the same, or leave out fits_from"
            )
        yield fitted, []


def _the_fit(stock: Stock, row: int) -> str:
    return f"the fit for the sale{stock.label} on {stock.prices.index[row]:%Y-%m-%d}"


def _volatility(returns: pd.Series, periods: float) -> float:
    return float(returns.to_numpy().std(ddof=1)) * periods**0.5


def _premium(rule: str, sale: Sale, model: Model, belief: Array, volatility: float) -> float:
    if sale.premium is not None:
        return sale.premium
    if rule == "regime":
        return float(filtered_price(model, sale.option, 100, belief).value)
    return float(black_scholes(sale.option, 100, volatility, sale.rate).value)


def _strategies(
    own: Strategies | None, sale: Sale, model: Model, past: pd.Series, volatility: float
) -> dict[str, Strategy]:
    def black_scholes_at(volatility: float) -> Strategy:
        return black_scholes_hedge(sale.option, volatility, sale.rate, sale.dividend_yield)

    if own:
        named = own(model, sale.option, past.copy())
        require_named("the result of strategies", named)
    else:
        named = {
            "optimal": optimal_hedge(model, sale.option),
            "no feedback": delta_hedge(model, sale.option),
            "Black-Scholes": black_scholes_at(volatility),
            "no hedge": no_hedge,
        }
    if sale.implied_volatility is None or IMPLIED in named:
        return dict(named)
    return {**named, IMPLIED: black_scholes_at(sale.implied_volatility)}


def _path(prices: pd.Series, sale: Sale, model: Model, belief: Array, periods: float) -> Paths:
    """The prices of the option's life, from 100, with the beliefs filtered from them."""
    life = prices.to_numpy()[sale.sold : sale.expiry + 1]
    times = np.arange(len(life)) / periods
    seen = Paths(times, 100 * life / life[0], sale.rate, sale.dividend_yield)
    return hide_regimes(seen, model, belief)
