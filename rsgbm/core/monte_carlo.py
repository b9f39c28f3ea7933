"""Prices by simulation (Section 3.3): draw the regimes, draw the prices, pay, and average.

A European claim is worth the bond price β(T) times its mean payoff under the forward measure
(3.19). A path-dependent claim is simulated under the pricing measure itself, and is discounted
along each path.

The paper's method is the few lines of `discounted_payments`. The rest of this file averages them,
for each maturity, starting regime and block of paths.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import ClassVar, get_args

import numpy as np
from numpy.typing import ArrayLike

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.errors import AccuracyWarning, warn
from rsgbm.base.parallel import run_blocks, seed_sequence
from rsgbm.core.algorithm_1 import advance, rate_table_for
from rsgbm.core.black_scholes import black
from rsgbm.core.contracts import European, Vanilla, assets_of, require_contract
from rsgbm.core.gradient_check import N_POINTS, check_gradient
from rsgbm.core.measures import Law, pricing_law
from rsgbm.core.model import Model, checked_spot, require_model
from rsgbm.core.numerics.moments import Moments, moments_of
from rsgbm.core.numerics.rate_table import RateTable
from rsgbm.core.payoffs import Payoff, Simulated, payoff_of
from rsgbm.core.rare_paths import heavy_tail, rare_regime, rare_regime_that_pays
from rsgbm.core.results import MonteCarloPrice, broadcast_cases
from rsgbm.core.simulation import antithetic_growth

MAX_PATHS = 10**11
_DRAWS_PER_BLOCK, _PRICES_PER_BLOCK = 2**14, 2**21


def discounted_payments(job: _Sampler, rng: np.random.Generator, start: Array) -> Iterator[Array]:
    """For each case, a draw of the value and of the deltas from each of the regimes `start`."""
    # Draw the regimes by Algorithm 1, and a pair of paths of the prices given the regimes.
    times = np.append(0.0, job.dates)
    pairs = antithetic_growth(job.law, job.rates, rng, start, times, job.payoff.needs_score)
    # Pay, and discount.
    discount = np.exp(-job.law.rate @ pairs.occupation)
    return (discount * paid for paid in job.payoff.draws(pairs, job.spots, job.strikes))


def monte_carlo(
    model: Model,
    contract: Simulated,
    spot: ArrayLike,
    n_paths: int = 10**6,
    seed: int | None = None,
    measure: str = "variance-optimal",
    method: str = "antithetic",
    executor: Executor | None = None,
) -> MonteCarloPrice:
    """Estimate the price and the delta by simulation, from each starting regime.

    It gives an `AccuracyWarning` if a rarely visited regime, or a heavy tail, makes the standard
    errors too small.

    Args:
        model: the market, a `Model`.
        contract: a `Call`, `Put`, `Digital`, `European`, `PathDependent`, `Asian` or `Lookback`.
        spot: today's price, in money. It broadcasts with the strike and the maturity. With d
            assets, its last axis has length d.
        n_paths: the number of paths from each starting regime. All strikes and spots share them.
        seed: a whole number that makes the result repeatable, or None for new random numbers.
        measure: "variance-optimal", which is the paper's, or "minimal".
        method: "antithetic" is the paper's method, in which two paths with opposite noise count as
            one draw. "conditional" is for calls, puts and digitals. It draws only the regimes, and
            averages the Black-Scholes value on each path of them. It lowers the noise further by
            using the time spent in each regime, whose mean is known, as a control variate.
        executor: a `concurrent.futures.Executor` that runs the blocks of paths, or None to run
            them here. The result is exactly the same either way.

    Returns:
        A `MonteCarloPrice`: `value` in money and `delta` in shares, with their standard errors
        `value_se` and `delta_se`. Each has the broadcast shape, then an axis for the regime.

    >>> from rsgbm import Call
    >>> model = Model([[-0.5, 0.5], [0.5, -0.5]], [0.04, 0.08], [0.4, 0.2], [0.02, 0.04])
    >>> monte_carlo(model, Call(100, 1.0), spot=100, seed=1, method="conditional").value.round(2)
    array([15.64, 11.36])
    """
    require_contract("monte_carlo", contract, *get_args(Simulated))
    require_model(model, assets_of(contract))
    sampler, spot = _checked_method(method, contract), checked_spot(model, spot)
    n_paths = checks.count("n_paths", n_paths, low=2 * model.n_regimes + 2, high=MAX_PATHS)
    law, root = pricing_law(model, measure), seed_sequence(seed)

    # From here on, nothing is checked again.
    payoff = payoff_of(contract)
    cases = broadcast_cases(model, spot, payoff.strike, payoff.maturity)
    n_draws, spots = math.ceil(n_paths / sampler.paths_per_draw), cases.spot
    if payoff.asset is not None:
        law, spots = law.marginal(payoff.asset), spots[:, [payoff.asset]]

    # The last axis holds the value, and then the delta in each asset.
    mean, error = np.zeros((2, len(spots), len(law.rate), 1 + spots.shape[1]))
    warning = ""
    for maturity, rows in cases.by_maturity():
        if maturity == 0:
            mean[rows] = payoff.at_expiry(spots[rows], cases.strike[rows])[:, None]
            continue
        sampled, dates, bond = _what_to_sample(law, payoff, maturity)
        rates = rate_table_for(sampled.chain, maturity)
        job = sampler(sampled, rates, dates, payoff, spots[rows], cases.strike[rows])
        average, its_error = job.average(n_draws, root, executor)
        if isinstance(contract, European) and contract.gradient is not None:
            check_gradient(contract, job.spots, _some_growth(job))
        mean[rows], error[rows] = bond[:, None] * average, bond[:, None] * its_error
        warning = warning or job.diagnose(n_draws, average, its_error)

    value, value_se = cases.per_regime(mean[..., 0]), cases.per_regime(error[..., 0])
    deltas = slice(1, None) if payoff.asset is None else 1
    delta, delta_se = (cases.per_asset(x[..., deltas], payoff.asset) for x in (mean, error))
    if warning:
        warn(
            f"The standard errors may be too small, because {warning}. Raise n_paths, or use price "
            "if it takes this contract.",
            AccuracyWarning,
        )
    return MonteCarloPrice(cases.inputs(), value, delta, value_se, delta_se)


def _what_to_sample(law: Law, payoff: Payoff, maturity: float) -> tuple[Law, Array, Array]:
    """The law to draw from, the dates to draw, and the factor on the mean from each regime."""
    if payoff.dates is not None:
        return law, payoff.dates, np.ones_like(law.rate)
    undiscounted = replace(law.forward(), rate=np.zeros_like(law.rate))  # the bond does that
    return undiscounted, np.array([maturity]), law.bond_price(maturity)


@dataclass(frozen=True, eq=False)
class _Sampler:
    """What one method does at one maturity. Each pair of a spot and a strike is a case."""

    law: Law
    rates: RateTable
    dates: Array
    payoff: Payoff
    spots: Array
    strikes: Array

    paths_per_draw: ClassVar[int]

    def sample(self, rng: np.random.Generator, regime: int, size: int) -> Moments:
        """The moments of `size` draws that start in `regime`."""
        raise NotImplementedError

    def known_means(self) -> list[Array]:
        """The exact means of the controls in `sample`, from each regime."""
        return [np.zeros(0) for _ in self.law.rate]

    def diagnose(self, n_draws: int, mean: Array, error: Array) -> str:
        """Why the standard errors of `average` cannot be trusted, or an empty text if they can."""
        raise NotImplementedError

    def average(
        self, n_draws: int, seed: np.random.SeedSequence, executor: Executor | None
    ) -> tuple[Array, Array]:
        """Means and their standard errors, each as (cases, regimes, the value and the deltas)."""
        prices_per_path = len(self.dates) * self.spots.shape[1]
        size = int(np.clip(_PRICES_PER_BLOCK // prices_per_path, 2, _DRAWS_PER_BLOCK))
        by_regime = run_blocks(self._block, _merge, n_draws, size, seed, executor, "monte_carlo")
        mean, error = np.empty((2, len(self.spots), len(by_regime), 1 + self.spots.shape[1]))
        for regime, known in enumerate(self.known_means()):
            estimate = by_regime[regime].estimate(known)
            mean[:, regime], error[:, regime] = np.reshape(estimate, (2, len(self.spots), -1))
        return mean, error

    def _block(self, rng: np.random.Generator, size: int) -> list[Moments]:
        return [self.sample(rng, regime, size) for regime in range(len(self.law.rate))]


class _Antithetic(_Sampler):
    """The paper's method. A draw is the mean over two paths with opposite noise."""

    paths_per_draw = 2

    def sample(self, rng: np.random.Generator, regime: int, size: int) -> Moments:
        draws = discounted_payments(self, rng, np.full(size, regime))
        return moments_of(draws, controls=np.zeros((0, size)))

    def diagnose(self, n_draws: int, mean: Array, error: Array) -> str:
        law, value, deviation = self.law, mean[..., 0], error[..., 0] * np.sqrt(n_draws)
        tail = heavy_tail(law, self.payoff, self.dates, self.spots, self.strikes, n_draws)
        return tail or rare_regime_that_pays(law.chain, self.dates[-1], n_draws, value, deviation)


class _Conditional(_Sampler):
    """A draw is a path of regimes, on which the price is lognormal and the mean payoff exact."""

    paths_per_draw = 1

    def sample(self, rng: np.random.Generator, regime: int, size: int) -> Moments:
        _, occupation = advance(self.rates, rng, np.full(size, regime), 0.0, self.dates[-1])
        # The times add up to the maturity, so one of them would add nothing as a control.
        return moments_of(self._given(occupation), np.delete(occupation, regime, axis=0))

    def known_means(self) -> list[Array]:
        occupation = self.law.chain.mean_occupation(self.dates[-1])
        return [np.delete(times, regime) for regime, times in enumerate(occupation)]

    def diagnose(self, n_draws: int, mean: Array, error: Array) -> str:
        return rare_regime(self.law.chain, self.dates[-1], n_draws)

    def _given(self, occupation: Array) -> Iterator[Array]:
        """For each case, the mean payoff given each regime path, and then its delta."""
        option = self.payoff.contract
        assert isinstance(option, Vanilla)
        growth = np.exp(self.law.growth[:, 0] @ occupation)
        deviation = np.sqrt(self.law.variance[:, 0] @ occupation)
        for (spot,), strike in zip(self.spots, self.strikes, strict=True):
            value, exposure = black(option, spot * growth, strike, deviation)
            yield value
            yield exposure / spot


def _some_growth(job: _Sampler) -> Array:
    """A small sample of S_T / s from all regimes, the same on every call: (draws, assets)."""
    start, times = np.arange(N_POINTS) % len(job.law.rate), np.append(0.0, job.dates)
    pairs = antithetic_growth(job.law, job.rates, np.random.default_rng(0), start, times, False)
    return pairs.growth[0, :, -1]


def _merge(left: list[Moments], right: list[Moments]) -> list[Moments]:
    return [earlier + later for earlier, later in zip(left, right, strict=True)]


def _checked_method(method: str, contract: Simulated) -> type[_Sampler]:
    if checks.choice("method", method, ("antithetic", "conditional")) == "antithetic":
        return _Antithetic
    if not isinstance(contract, Vanilla):
        raise ValueError(
            f"method='conditional' takes a Call, Put or Digital; for {type(contract).__name__} "
            "use method='antithetic'"
        )
    return _Conditional
