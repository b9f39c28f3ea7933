"""A faster way to hedge many single paths. It changes no result, and a reader can skip it.

`hedge` steps through the dates and is fast across paths. A back-test has one path for each model,
so there it would price one option at a time. But the package's strategies are linear in the wealth:

    holding_t = base_t − feedback_t · wealth_t,

where both terms depend on that date's price and belief alone. This schedule is computed for all
dates at once, and all the paths of one option then share one pass through the ledger.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import NamedTuple

import numpy as np

from rsgbm.base.checks import Array
from rsgbm.core.black_scholes import black_scholes
from rsgbm.core.contracts import Call, Put
from rsgbm.core.fourier import contour_for, invert
from rsgbm.core.ledger import HedgeState, Ledger, Strategy, hedge
from rsgbm.core.measures import Law
from rsgbm.core.numerics.exponential import exponential
from rsgbm.core.paths import Paths
from rsgbm.core.strategies import BlackScholesHedge, RegimeHedge, no_hedge

# The work grows faster than the square of the dates, so soon beyond this `hedge` is faster.
MAX_PERIODS = 130


class Position(NamedTuple):
    """A sold option, on one path of one asset with equal steps and a hidden regime."""

    path: Paths
    option: Call | Put
    premium: float
    strategies: Mapping[str, Strategy]


class Schedule(NamedTuple):
    """One number for each date before maturity."""

    base: Array
    feedback: Array


def hedge_each(positions: Sequence[Position], cost: float) -> list[dict[str, Ledger]]:
    """`hedge(path, option, strategy, premium, cost)` for each strategy of each position."""
    ledgers, alike = {}, defaultdict(list)
    for k, position in enumerate(positions):
        path, option, premium, strategies = position
        for name, strategy in strategies.items():
            if (schedule := schedule_of(strategy, option, path)) is None:
                ledgers[k, name] = hedge(path, option, strategy, premium, cost)
            else:
                alike[option, path.dividend_yield.item()].append(((k, name), position, schedule))
    for group in alike.values():
        keys, members, schedules = zip(*group, strict=True)
        ledgers.update(zip(keys, _side_by_side(members, schedules, cost), strict=True))
    return [
        {name: ledgers[k, name] for name in each.strategies} for k, each in enumerate(positions)
    ]


def schedule_of(strategy: Strategy, option: Call | Put, path: Paths) -> Schedule | None:
    """None for a strategy that must be asked date by date, such as the user's own."""
    spot, zero = path.prices[0, :-1], np.zeros(len(path.times) - 1)
    if strategy is no_hedge:
        return Schedule(zero, zero)
    if type(strategy) is BlackScholesHedge and strategy.contract == option:
        remaining = type(option)(option.strike, option.maturity - path.times[:-1])
        terms = strategy.volatility, strategy.rate, strategy.dividend_yield
        return Schedule(black_scholes(remaining, spot, *terms).delta, zero)
    if type(strategy) is RegimeHedge and strategy.contract == option:
        return _regime_schedule(strategy.law, strategy.rho, option, path)
    return None


def _regime_schedule(law: Law, rho: Array, option: Call | Put, path: Paths) -> Schedule | None:
    """φ_i = Δ_i + (C_i − V)·ρ_i/S, averaged over the regimes with the weights p_i γ_i a_i."""
    spot, belief = path.prices[0, :-1], np.asarray(path.probabilities)[0, :-1]
    same_market = rho.shape == belief.shape[1:]
    gamma_is_safe = law.chain.penalty.max() * option.maturity < 30  # far from underflow
    if not same_market or not gamma_is_safe or len(spot) > MAX_PERIODS:
        return None
    value, delta, gamma = _prices_by_date(law, option, spot)
    weight = belief * gamma * law.variance[:, 0]
    weight /= weight.sum(axis=1, keepdims=True)
    feedback = rho / spot[:, None]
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
    positions: Sequence[Position], schedules: Sequence[Schedule], cost: float
) -> list[Ledger]:
    """Run positions in one option as the paths of one ledger, and then part them again."""
    first = positions[0]
    prices = np.vstack([each.path.prices for each in positions])
    rate = np.vstack([each.path.rate for each in positions])
    paths = Paths(first.path.times, prices, rate, first.path.dividend_yield)
    base, feedback = np.stack(schedules, axis=1)

    def follow(state: HedgeState) -> Array:
        date = paths.times.searchsorted(state.time)
        return base[:, date] - feedback[:, date] * state.wealth

    joint = hedge(paths, first.option, follow, [each.premium for each in positions], cost)
    columns = {f.name: getattr(joint, f.name) for f in fields(joint) if f.name != "paths"}
    return [
        Ledger(each.path, **{name: column[k : k + 1] for name, column in columns.items()})
        for k, each in enumerate(positions)
    ]
