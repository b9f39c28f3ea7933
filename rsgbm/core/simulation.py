"""Exact paths of prices (2.2): given the time spent in each regime, log-returns are Gaussian."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.parallel import run_blocks, seed_sequence
from rsgbm.core.algorithm_1 import advance, rate_table_for
from rsgbm.core.contracts import MAX_DATES
from rsgbm.core.measures import Law, law_under
from rsgbm.core.model import Model, require_model, single_spot, start_probabilities
from rsgbm.core.numerics.rate_table import RateTable
from rsgbm.core.paths import Paths, Snapshot

MAX_STORED_PRICES = 30_000_000
PATHS_PER_BLOCK = 5000


def draw_log_returns(
    law: Law, rng: np.random.Generator, occupation: Array, scored: bool = False
) -> LogReturns:
    """Draw one period's log-returns, given the time t_i that each path spends in each regime i.

    They are Gaussian, with the mean Σ t_i (growth_i − variance_i / 2) and the covariance Σ t_i a_i.
    With several assets, the noise is a sum with one piece for each regime. To get a score, a move
    in the spot must be split among those pieces. Any split is valid, and the one in proportion to
    `fraction` has the least variance.
    """
    n, d = occupation.shape[1], law.growth.shape[1]
    mean = occupation.T @ (law.growth - law.variance / 2)
    if d == 1:
        deviation, normal = np.sqrt(occupation.T @ law.variance), rng.standard_normal((n, 1))
        return LogReturns(mean, deviation * normal, normal / deviation if scored else None)
    factors, inverses = law.factors
    fraction = 1 / (inverses**2).sum(axis=1)
    noise, score = np.zeros((2, n, d))
    for i, time in enumerate(occupation):
        brownian = rng.standard_normal((n, d)) * np.sqrt(time)[:, None]
        noise += brownian @ factors[i].T
        if scored:
            score += brownian @ (inverses[i] * fraction[i])
    return LogReturns(mean, noise, score / (occupation.T @ fraction) if scored else None)


def antithetic_growth(
    law: Law,
    rates: RateTable,
    rng: np.random.Generator,
    regimes: Array,
    times: Array,
    scored: bool,
) -> Pairs:
    """Draw pairs of paths that start in `regimes` at `times[0]`, and visit each later time."""
    n_pairs, d = len(regimes), law.growth.shape[1]
    log_growth, growth = np.zeros((2, n_pairs, d)), np.empty((len(times) - 1, 2, n_pairs, d))
    total, score = np.zeros((len(law.rate), n_pairs)), None
    for k, (start, end) in enumerate(pairwise(times)):
        if start < end:  # the first date may be today
            regimes, occupation = advance(rates, rng, regimes, start, end)
            returns = draw_log_returns(law, rng, occupation, scored and k == 0)
            log_growth[0] += returns.mean + returns.noise
            log_growth[1] += returns.mean - returns.noise
            total += occupation
            if k == 0:
                score = returns.score
        np.exp(log_growth, out=growth[k])
    return Pairs(np.moveaxis(growth, 0, 2), total, score)


class LogReturns(NamedTuple):
    """One period's log-returns, which are `mean` plus `noise`. Each array is (paths, d).

    The score is the likelihood ratio's weight: E[score·f] is the derivative of E[f] in the log of
    each price at the start of the period. It is None unless it was asked for.
    """

    mean: Array
    noise: Array
    score: Array | None


class Pairs(NamedTuple):
    """Pairs of paths that have the same regimes and opposite noise.

    `growth` is S_t / s as (2, pairs, dates, d), `occupation` the total time in each regime as
    (regimes, pairs), and `score` that of the first path of each pair.
    """

    growth: Array
    occupation: Array
    score: Array | None


@dataclass(frozen=True, eq=False)
class Scenario:
    """A checked request for paths; `start` holds the probabilities of the first regime."""

    model: Model
    law: Law
    rates: RateTable
    spot: Array
    start: Array
    times: Array

    def walk(self, rng: np.random.Generator, n_paths: int) -> Iterator[Snapshot]:
        """The paths date by date, so that nothing needs to be stored."""
        regimes = rng.choice(len(self.start), n_paths, p=self.start)
        spot, rate = np.tile(self.spot, (n_paths, 1)), self.law.rate[regimes]
        for k, time in enumerate(self.times):
            if k:
                before = self.times[k - 1]
                regimes, occupation = advance(self.rates, rng, regimes, before, time)
                mean, noise, _ = draw_log_returns(self.law, rng, occupation)
                spot = spot * np.exp(mean + noise)
                rate = self.law.rate @ occupation / (time - before)
            shaped = spot.reshape(n_paths, *self.model.asset_shape)
            yield Snapshot(float(time), shaped, rate, self.model.dividend_yield, regimes, None)


def simulate(
    model: Model,
    spot: ArrayLike,
    maturity: float,
    n_periods: int,
    n_paths: int = 1,
    regime: ArrayLike = 0,
    seed: int | None = None,
    measure: str = "objective",
) -> Paths:
    """Draw paths of prices and regimes. Their distribution is exact, however few the dates.

    Args:
        model: the market, a `Model`.
        spot: today's price, in money, or a list with one for each asset.
        maturity: the last date, in years.
        n_periods: the number of equal periods up to it. There is one more date than periods.
        n_paths: the number of paths.
        regime: today's regime, counted from 0, or a list with the probability of each regime.
        seed: a whole number that makes the result repeatable, or None for new random numbers.
        measure: "objective", "minimal", "variance-optimal", "forward", or "share" for the measure
            that has the stock as its numeraire.

    Returns:
        `Paths`, whose `prices` are (paths, dates), or (paths, dates, assets).

    >>> model = Model([[-2, 2], [1, -1]], [-0.2, 0.3], [0.45, 0.15], rate=0.02)
    >>> simulate(model, spot=100, maturity=1.0, n_periods=12, n_paths=3, seed=1).prices.shape
    (3, 13)
    """
    require_model(model)
    scenario = scenario_for(model, spot, maturity, n_periods, regime, measure)
    checks.units(maturity=maturity)
    n_paths = checks.count("n_paths", n_paths)
    stored = n_paths * len(scenario.times) * model.n_assets
    if stored > MAX_STORED_PRICES:
        raise ValueError(
            f"n_paths and n_periods ask for {stored:,} stored prices, and the limit is "
            f"{MAX_STORED_PRICES:,}; simulate_hedge and monte_carlo store no paths"
        )

    def block(rng: np.random.Generator, size: int) -> list[tuple[Array, Array, Array]]:
        dates = list(scenario.walk(rng, size))
        prices = np.stack([now.spot for now in dates], axis=1)
        rates = np.stack([now.rate for now in dates[1:]], axis=1)
        regimes = np.stack([np.asarray(now.regime) for now in dates], axis=1)
        return [(prices, rates, regimes)]

    root = seed_sequence(seed)
    blocks = run_blocks(block, operator.iadd, n_paths, PATHS_PER_BLOCK, root, None, "paths")
    prices, rates, regimes = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    del blocks  # Paths makes its own copies, and memory need not hold three
    return Paths(scenario.times, prices, rates, model.dividend_yield, regimes)


def scenario_for(
    model: Model, spot: ArrayLike, maturity: float, n_periods: int, regime: ArrayLike, measure: str
) -> Scenario:
    """Check the arguments that `simulate` and `simulate_hedge` have in common."""
    law, spot = law_under(model, measure), single_spot(model, spot)
    maturity = checks.single("maturity", checks.positive("maturity", maturity))
    n_periods = checks.count("n_periods", n_periods, high=MAX_DATES - 1)
    start = start_probabilities(model, regime)
    times = np.linspace(0, maturity, n_periods + 1)
    return Scenario(model, law, rate_table_for(law.chain, maturity), spot, start, times)
