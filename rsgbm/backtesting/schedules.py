"""A faster way to hedge many single paths. It changes no result, and a reader can skip it.

`hedge` steps through the dates and is fast across paths. A back-test has one path for each model,
so there it would price one option at a time. But the package's strategies are linear in the wealth:

    holding_t = base_t − feedback_t · wealth_t,

where both terms depend on that date's price and belief alone. This schedule is computed for all
dates at once, and all the paths of one option then go through the ledger together. A schedule
holds for any premium and any cost, so other terms need only another pass through the ledger.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from rsgbm.base.checks import Array
from rsgbm.core.black_scholes import value_and_delta
from rsgbm.core.contracts import Call, Put
from rsgbm.core.fourier import invert
from rsgbm.core.ledger import Ledger, hedge
from rsgbm.core.measures import Law
from rsgbm.core.numerics import underflow
from rsgbm.core.numerics.contour import contour_for
from rsgbm.core.numerics.exponential import exponential
from rsgbm.core.paths import Paths
from rsgbm.core.state import HedgeState, Strategy
from rsgbm.core.strategies import BlackScholesHedge, RegimeHedge, no_hedge

# The work grows faster than the square of the dates, so soon beyond this `hedge` is faster.
MAX_PERIODS = 130


class Schedule(NamedTuple):
    """One number for each date before maturity."""

    base: Array
    feedback: Array


class Position(NamedTuple):
    """A sold option, on one path of one asset with equal steps and a hidden regime."""

    path: Paths
    option: Call | Put
    strategies: Mapping[str, Strategy | Schedule]


def scheduled(path: Paths, option: Call | Put, strategies: Mapping[str, Strategy]) -> Position:
    """The position, with a schedule in the place of each strategy that has one."""
    priced: dict = {}  # the optimal hedge and its delta need the same prices
    fast = {name: _schedule(each, option, path, priced) for name, each in strategies.items()}
    return Position(path, option, {name: fast[name] or strategies[name] for name in fast})


def hedge_each(
    positions: Sequence[Position], premiums: Sequence[float], cost: float
) -> list[dict[str, Ledger]]:
    """`hedge(path, option, strategy, premium, cost)` for each strategy of each position."""
    ledgers, alike = {}, defaultdict(list)
    for k, (path, option, strategies) in enumerate(positions):
        payout = path.dividend_yield.item()
        for name, strategy in strategies.items():
            if isinstance(strategy, Schedule):
                alike[option, payout].append(((k, name), path, premiums[k], strategy))
            else:
                ledgers[k, name] = hedge(path, option, strategy, premiums[k], cost)
    for (option, _), group in alike.items():
        keys, *members = zip(*group, strict=True)
        ledgers.update(zip(keys, _side_by_side(option, cost, *members), strict=True))
    return [
        {name: ledgers[k, name] for name in each.strategies} for k, each in enumerate(positions)
    ]


def _schedule(strategy: Strategy, option: Call | Put, path: Paths, priced: dict) -> Schedule | None:
    """None for a strategy that must be asked date by date, such as the user's own."""
    spot, zero = path.prices[0, :-1], np.zeros(len(path.times) - 1)
    if strategy is no_hedge:
        return Schedule(zero, zero)
    if type(strategy) is BlackScholesHedge and strategy.contract == option:
        if strategy.dividend_yield.size > 1:
            return None
        market = strategy.volatility, strategy.rate, strategy.dividend_yield
        time_left = option.maturity - path.times[:-1]
        return Schedule(value_and_delta(option, spot, option.strike, time_left, *market)[1], zero)
    if type(strategy) is RegimeHedge and strategy.contract == option:
        return _regime_schedule(strategy, option, path, priced)
    return None


def _regime_schedule(
    strategy: RegimeHedge, option: Call | Put, path: Paths, priced: dict
) -> Schedule | None:
    """φ_i = Δ_i + (C_i − V)·ρ_i/S, averaged over the regimes with the weights p_i γ_i a_i."""
    law, spot, belief = strategy.law, path.prices[0, :-1], np.asarray(path.probabilities)[0, :-1]
    same_market = strategy.rho.shape == belief.shape[1:]
    may_underflow = underflow.is_possible(law.chain.penalty, option.maturity)
    if not same_market or may_underflow or len(spot) > MAX_PERIODS:
        return None
    if (model_and_measure := (id(strategy.model), *law.chain.penalty)) not in priced:
        priced[model_and_measure] = _prices_by_date(law, option, spot)
    value, delta, gamma = priced[model_and_measure]
    weight = belief * gamma * law.variance[:, 0]
    weight /= weight.sum(axis=1, keepdims=True)
    feedback = strategy.rho / spot[:, None]
    base = delta + value * feedback
    return Schedule((weight * base).sum(axis=1), (weight * feedback).sum(axis=1))


def _prices_by_date(law: Law, option: Call | Put, spot: Array) -> tuple[Array, Array, Array]:
    """The value, the delta and the paper's γ, as (dates, regimes).

    One contour serves every date. With M = Λ + D(exponent(θ) − r − κ), γ·ψ(θ) is exp(tM)·1 at the
    time t before maturity, so each date's follows from the next date's by one matrix product.
    """
    n, maturity = len(spot), float(option.maturity)
    contour = contour_for(law.growth, law.variance, maturity / n, maturity)
    potential = np.vstack([0 * law.rate, law.exponent(contour.theta) - law.rate])  # first for γ
    one_period = exponential(law.chain.generator, potential - law.chain.penalty, maturity / n)
    by_date = [np.ones_like(potential)]
    for _ in range(n):
        by_date.append(np.einsum("pij,pj->pi", one_period, by_date[-1]))
    weighted = np.stack(by_date[:0:-1], axis=1)  # (1 + nodes, dates, regimes), from the sale on
    gamma = weighted[0].real
    psi = (weighted[1:] / gamma).reshape(len(contour.theta), -1)

    # Each date's price meets every date's ψ, and the diagonal is kept.
    columns = np.hstack([psi, contour.theta[:, None] * psi])
    crossed = invert(contour, option, spot, np.full(n, option.strike), columns)
    value, exposure = np.einsum("tkti->kti", crossed.reshape(n, 2, n, -1))
    return value, exposure / spot[:, None], gamma


def _side_by_side(
    option: Call | Put, cost: float, paths: Sequence[Paths], premiums: Sequence, schedules: Sequence
) -> list[Ledger]:
    """Run positions in one option as the paths of one ledger, and then part them again."""
    prices = np.concatenate([path.prices for path in paths])
    rate = np.concatenate([path.rate for path in paths])
    together = Paths(paths[0].times, prices, rate, paths[0].dividend_yield)
    base, feedback = np.array(schedules).swapaxes(0, 1)

    def follow(state: HedgeState) -> Array:
        date = together.times.searchsorted(state.time)
        return base[:, date] - feedback[:, date] * state.wealth

    joint = hedge(together, option, follow, premiums, cost)
    arrays = [getattr(joint, field.name) for field in fields(joint) if field.name != "paths"]
    return [Ledger(path, *(array[k : k + 1] for array in arrays)) for k, path in enumerate(paths)]
