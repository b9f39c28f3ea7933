"""`monte_carlo`: the paper's method, and a conditional one that is far more precise.

A European claim is β(T) times its mean payoff under the forward measure. A path-dependent claim
is simulated under the pricing measure itself, and discounted along each path. Delta is pathwise
where the payoff is known to be continuous. A digital, or a user's payoff, may jump, and there the
pathwise delta is wrong, so it comes from the likelihood ratio.
"""

import operator
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rsgbm import checks
from rsgbm.checks import Array
from rsgbm.contracts import (
    Asian,
    Call,
    Digital,
    European,
    Lookback,
    PathDependent,
    Put,
    Vanilla,
    checked_payoff,
    require_contract,
)
from rsgbm.errors import AccuracyWarning
from rsgbm.measures import Law, pricing_law
from rsgbm.model import Model
from rsgbm.parallel import run_blocks, seed_sequence
from rsgbm.pricing.lognormal import black
from rsgbm.pricing.moments import Moments, moments_of
from rsgbm.pricing.results import MonteCarloPrice, broadcast_cases
from rsgbm.simulation import antithetic_growth
from rsgbm.thinning import Clock, advance, clock_for

Simulated = Vanilla | European | PathDependent | Asian | Lookback

MAX_PATHS = 10**11
_FEWEST_VISITS = 100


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
    """Value and delta from each starting regime, with standard errors.

    Args:
        n_paths: for each starting regime. All strikes and spots share them.
        method: "antithetic" is the paper's: two paths with opposite noise count as one draw.
            "conditional", for calls, puts and digitals, takes the Black-Scholes value on each
            regime path, with the time spent in each regime as a control variate.
        executor: runs the blocks of paths. It does not change a bit of the result.

    >>> model = Model([[-0.5, 0.5], [0.5, -0.5]], [0.04, 0.08], [0.4, 0.2], [0.02, 0.04])
    >>> monte_carlo(model, Call(100, 1.0), spot=100, seed=1, method="conditional").value.round(2)
    array([15.64, 11.36])
    """
    require_contract("monte_carlo", contract, Vanilla, European, PathDependent, Asian, Lookback)
    conditional = checks.choice("method", method, ("antithetic", "conditional")) == "conditional"
    if conditional and not isinstance(contract, Vanilla):
        raise ValueError(
            f"method='conditional' takes a Call, Put or Digital; for {type(contract).__name__} "
            "use method='antithetic'"
        )
    strike = getattr(contract, "strike", None)
    european = isinstance(contract, Vanilla | European)
    maturity = contract.maturity if isinstance(contract, Vanilla | European) else contract.dates[-1]
    cases = broadcast_cases(model, spot, np.zeros(()) if strike is None else strike, maturity)
    n_paths = checks.count("n_paths", n_paths, low=2 * model.n_regimes + 2, high=MAX_PATHS)
    root, law, spots = seed_sequence(seed), pricing_law(model, measure), cases.spot
    asset = getattr(contract, "asset", None)
    if asset is not None:
        law, spots = law.marginal(asset), spots[:, [asset]]
    sampled = law.forward() if european else law

    # Axes: estimate or standard error, case, regime, the value and then each delta.
    out = np.zeros((2, len(spots), model.n_regimes, 1 + spots.shape[1]))
    for time, rows in cases.by_maturity():
        if time == 0:
            out[0, rows] = _at_expiry(contract, spots[rows], cases.strike[rows])[:, None]
            continue
        times = np.append(0.0, getattr(contract, "dates", time))
        clock = clock_for(sampled.chain, time)
        job = _Job(sampled, clock, contract, times, spots[rows], cases.strike[rows], conditional)
        estimates = _estimate(job, n_paths, root, executor)
        out[:, rows] = estimates * law.bond_price(time)[:, None] if european else estimates
    value, value_se = map(cases.per_regime, out[..., 0])
    deltas = out[..., 1:] if asset is None else out[..., 1]
    delta, delta_se = (cases.per_asset(part, asset) for part in deltas)
    return MonteCarloPrice(cases.inputs(), value, delta, value_se, delta_se)


@dataclass(frozen=True, eq=False)
class _Job:
    """All that a block of paths needs, for one maturity."""

    law: Law
    clock: Clock
    contract: Simulated
    times: Array
    spot: Array
    strike: Array
    conditional: bool

    def __call__(self, rng: np.random.Generator, size: int) -> Array:
        """For each starting regime: the moments, and how many paths visited each regime."""
        tally = np.empty((len(self.law.rate), 2), object)
        for regime, row in enumerate(tally):
            regimes = np.full(size, regime)
            if self.conditional:
                _, occupation = advance(self.clock, rng, regimes, 0.0, self.times[-1])
                responses = self._given_regimes(occupation)
                controls = np.delete(occupation, regime, axis=0)
            else:
                scored = isinstance(self.contract, Digital | European | PathDependent)
                growth, occupation, score = antithetic_growth(
                    self.law, self.clock, rng, regimes, self.times, scored
                )
                responses = self._pathwise(growth) if score is None else self._scored(growth, score)
                if not isinstance(self.contract, Vanilla | European):
                    responses = map(np.exp(-self.law.rate @ occupation).__mul__, responses)
                controls = occupation[:0]
            visits = np.array([np.count_nonzero(time > 0) for time in occupation])
            row[0], row[1] = moments_of(responses, controls), visits
        return tally

    def _given_regimes(self, occupation: Array) -> Iterator[Array]:
        assert isinstance(self.contract, Vanilla)
        growth = np.exp(self.law.growth[:, 0] @ occupation)
        deviation = np.sqrt(self.law.variance[:, 0] @ occupation)
        for (spot,), strike in zip(self.spot, self.strike, strict=True):
            value, exposure = black(self.contract, spot * growth, strike, deviation)
            yield from (value, exposure / spot)

    def _pathwise(self, growth: Array) -> Iterator[Array]:
        option, underlying = _as_option(self.contract, growth[..., 0])
        for (spot,), strike in zip(self.spot, self.strike, strict=True):
            gap = spot * underlying - strike
            for pair in (option._pays(gap), option._slope(gap) * underlying):
                yield (pair[0] + pair[1]) / 2

    def _scored(self, growth: Array, score: Array) -> Iterator[Array]:
        for spot, strike in zip(self.spot, self.strike, strict=True):
            up, down = (_paid(self.contract, spot * half, strike) for half in growth)
            yield from ((up + down) / 2, (up - down) / 2 * (score / spot).T)


def _estimate(
    job: _Job, n_paths: int, seed: np.random.SeedSequence, executor: Executor | None
) -> Array:
    """(estimate or standard error, case, regime, the value and then each delta)."""
    time = job.times[-1]
    n_draws = n_paths if job.conditional else (n_paths + 1) // 2
    prices_per_path = (len(job.times) - 1) * job.spot.shape[1]
    size = int(np.clip(2**21 // prices_per_path, 2, 2**14))
    tally = run_blocks(job, operator.add, n_draws, size, seed, executor, "monte_carlo")
    occupation = job.law.chain.mean_occupation(time)
    _check_sample(job, n_draws, np.stack(list(tally[:, 1])), occupation)
    moments: list[Moments] = list(tally[:, 0])
    known = [np.delete(row, i) if job.conditional else row[:0] for i, row in enumerate(occupation)]
    estimates = np.array([m.estimate(mean) for m, mean in zip(moments, known, strict=True)])
    return estimates.reshape(len(moments), 2, len(job.spot), -1).transpose(1, 2, 0, 3)


def _check_sample(job: _Job, n_draws: int, visits: Array, occupation: Array) -> None:
    """Warn where rare paths carry the variance, so that a standard error would flatter."""
    rare = np.argwhere(
        job.conditional & (visits < _FEWEST_VISITS) & (occupation > 1e-7 * job.times[-1])
    )
    variance = (occupation @ job.law.variance).max()
    if len(rare):
        i, j = rare[0]
        cause = f"only {visits[i, j]} paths from regime {i + 1} reached regime {j + 1}"
    elif not job.conditional and isinstance(job.contract, Call) and 2 * variance > np.log(n_draws):
        cause = f"log S_T has a variance of {variance:.3g}, so rare paths carry the call's value"
    else:
        return
    message = f"{cause}; the standard errors may be too small, so raise n_paths or use price"
    warnings.warn(message, AccuracyWarning, stacklevel=4)


def _as_option(contract: Simulated, growth: Array) -> tuple[type[Vanilla], Array]:
    """The contract as a vanilla on some underlying, per unit of spot. Dates are the last axis."""
    if isinstance(contract, Vanilla):
        return type(contract), growth[..., -1]
    assert isinstance(contract, Asian | Lookback)
    option = Call if contract.kind == "call" else Put
    if isinstance(contract, Asian):
        geometric = contract.average == "geometric"
        return option, np.exp(np.log(growth).mean(axis=-1)) if geometric else growth.mean(axis=-1)
    if contract.strike is not None:
        return option, growth.max(axis=-1) if option is Call else growth.min(axis=-1)
    extreme = growth.min(axis=-1) if option is Call else growth.max(axis=-1)
    return Call, np.abs(growth[..., -1] - extreme)


def _paid(contract: Simulated, prices: Array, strike: Array) -> Array:
    """The payoff on prices of shape (paths, dates, d)."""
    if isinstance(contract, European | PathDependent):
        return checked_payoff(contract, prices[:, -1] if isinstance(contract, European) else prices)
    option, underlying = _as_option(contract, prices[..., 0])
    return option._pays(underlying - strike)


def _at_expiry(contract: Simulated, spot: Array, strike: Array) -> Array:
    """The payoff and its slope in each asset, (cases, 1 + d)."""
    value = _paid(contract, spot[:, None].copy(), strike)
    if not isinstance(contract, European):
        option, underlying = _as_option(contract, np.ones_like(spot))
        return np.column_stack(
            [value, option._slope(spot[:, 0] * underlying - strike) * underlying]
        )
    slopes = []
    for k, bump in enumerate(1e-6 * np.eye(spot.shape[1])):
        up, down = (checked_payoff(contract, spot * (1 + sign * bump)) for sign in (1, -1))
        slopes.append((up - down) / (2e-6 * spot[:, k]))
    return np.column_stack([value, *slopes])
