"""The back-test of one stock: a fit for each date of sale, and a ledger for each strategy.

Nothing here warns, since it may run in another process. Warnings are returned to the caller.
"""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from rsgbm.backtesting.history import annual_volatility
from rsgbm.backtesting.rules import SPOT, Rules, Strategies
from rsgbm.backtesting.sales import Sale
from rsgbm.backtesting.schedules import hedge_each, scheduled
from rsgbm.base.checks import Array
from rsgbm.base.errors import FitError, FitWarning
from rsgbm.base.parallel import progress
from rsgbm.core.black_scholes import black_scholes
from rsgbm.core.ledger import Ledger
from rsgbm.core.model import Model
from rsgbm.core.paths import Paths
from rsgbm.core.state import Strategy
from rsgbm.core.strategies import (
    black_scholes_hedge,
    delta_hedge,
    filtered_price,
    no_hedge,
    optimal_hedge,
)
from rsgbm.estimation.fitting import Fit, model_with_warnings
from rsgbm.estimation.warm_starts import fits_in_turn
from rsgbm.risk.outcomes import errors_and_turnovers, require_named
from rsgbm.risk.simulated_hedges import hide_regimes

IMPLIED = "Black-Scholes, implied"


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
    """What was known at one sale, what it earned, and how each strategy fared.

    `on_other_terms` holds the error and the turnover alone, as (other terms, strategies, 2).
    """

    fit: Fit
    past_volatility: float
    premium: float
    ledgers: dict[str, Ledger]
    on_other_terms: list


def hedge_stock(rules: Rules, stock: Stock) -> tuple[dict[Sale, Record], list[Warning]]:
    """A record for each sale, and the warnings about the fits."""
    at_sale, positions, warnings = [], [], []
    premiums: dict[str, list[float]] = {rule: [] for rule, _ in rules.terms}
    for sale, past, fitted, messages in _walk(rules, stock):
        model, of_model = model_with_warnings(fitted, sale.rate, rules.periods, sale.dividend_yield)
        volatility = annual_volatility(past, rules.periods)
        for rule, received in premiums.items():
            received.append(_premium(rule, sale, model, fitted.current, volatility))
        strategies = _strategies(rules.strategies, sale, model, past, volatility)
        path = _path(stock.prices, sale, model, fitted.current, rules.periods)
        positions.append(scheduled(path, sale.option, strategies))
        at_sale.append((fitted, volatility))
        for warning in [*map(FitWarning, messages), *of_model]:
            warnings.append(type(warning)(f"{_the_fit(stock, sale.sold)}: {warning}"))
    ledgers, *others = (hedge_each(positions, premiums[rule], cost) for rule, cost in rules.terms)
    own_premiums, records = premiums[rules.terms[0][0]], {}
    for k, (fitted, volatility) in enumerate(at_sale):
        brief = [errors_and_turnovers(each[k]) for each in others]
        records[stock.sales[k]] = Record(fitted, volatility, own_premiums[k], ledgers[k], brief)
    return records, warnings


def _walk(rules: Rules, stock: Stock) -> Iterator[tuple[Sale, pd.Series, Fit, list[str]]]:
    """Each sale, with the returns up to its date, their fit, and any new warnings about that."""
    pasts = _pasts(stock, rules.window)
    fits = fits_in_turn(pasts.values(), rules.n_regimes)
    with progress(len(pasts), f"backtest{stock.label}") as bar:
        for row, sales in groupby(stock.sales, key=lambda sale: sale.sold):
            try:
                fitted, messages = _reused(rules, stock, row, pasts[row]) or next(fits)
            except FitError as error:
                raise FitError(f"{_the_fit(stock, row)} failed: {error}") from error
            for sale in sales:
                yield sale, pasts[row], fitted, messages
                messages = []
            bar.update()


def _pasts(stock: Stock, window: int | None) -> dict[int, pd.Series]:
    """By row of sale, the returns that may be fitted: the last ends at that day's close."""
    returns = np.log(stock.prices / stock.prices.shift())
    usable = returns.notna().to_numpy() & ~stock.left_out
    returns, seen = returns[usable], usable.cumsum()
    latest = slice(None if window is None else -window, None)
    return {sale.sold: returns.iloc[: seen[sale.sold]].iloc[latest] for sale in stock.sales}


def _reused(rules: Rules, stock: Stock, row: int, past: pd.Series) -> tuple[Fit, list[str]] | None:
    """The earlier fit, if any. Its dates and volatility must show that it saw `past` alone."""
    if not stock.known:
        return None
    fitted, volatility = stock.known[row]
    same_size = math.isclose(volatility, annual_volatility(past, rules.periods))
    if not (same_size and fitted.index.equals(past.index) and fitted.n_regimes == rules.n_regimes):
        raise ValueError(
            f"in fits_from, {_the_fit(stock, row)} was made otherwise. Keep prices, window, "
            "n_regimes, periods_per_year and gaps the same, or leave out fits_from"
        )
    return fitted, []


def _the_fit(stock: Stock, row: int) -> str:
    return f"the fit for the sale{stock.label} on {stock.prices.index[row]:%Y-%m-%d}"


def _premium(rule: str, sale: Sale, model: Model, belief: Array, volatility: float) -> float:
    if sale.premium is not None:
        return sale.premium
    if rule == "regime":
        return float(filtered_price(model, sale.option, SPOT, belief).value)
    return float(black_scholes(sale.option, SPOT, volatility, sale.rate).value)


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
    """The prices of the option's life, from `SPOT`, with the beliefs filtered from them."""
    life = prices.to_numpy()[sale.sold : sale.expiry + 1]
    times = np.arange(len(life)) / periods
    seen = Paths(times, SPOT * life / life[0], sale.rate, sale.dividend_yield)
    return hide_regimes(seen, model, belief)
