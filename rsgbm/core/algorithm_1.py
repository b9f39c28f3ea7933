"""The paper's Algorithm 1 (Appendix A): exact paths of a chain whose generator Λ̃ changes in time.

Let λ be a bound on every regime's exit rate, at all times up to the maturity T.

1. Draw the number of candidate switches, N ~ Poisson(λT).
2. Draw their times: N uniforms on (0, T), in order.
3. At each time t, go from regime i to j with probability Λ̃_ij(T − t) / λ, and otherwise stay.

The package runs `advance`, which takes these steps for many paths at once, and leaves the third to
`numerics.rate_table`. Read `one_path` first. It takes the same steps for one path, exactly as the
paper gives them, and the tests check `advance` against it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.core.chain import Chain
from rsgbm.core.measures import law_under
from rsgbm.core.model import Model, require_model
from rsgbm.core.numerics.rate_table import RateTable, tabulate

MAX_CANDIDATES = 10_000
_SMALL_MEAN = 8  # candidates a path


def one_path(
    chain: Chain, bound: float, rng: np.random.Generator, regime: int, maturity: float
) -> tuple[int, Array]:
    """Draw one path. Return its regime at maturity, and the time that it spent in each regime."""
    n_candidates = rng.poisson(bound * maturity)
    times = np.sort(rng.uniform(0, maturity, n_candidates))
    stay = np.eye(len(chain.generator))
    occupation, before = np.zeros(len(stay)), 0.0
    for time in times:
        occupation[regime] += time - before
        transition = stay + chain.generator_at(maturity - time) / bound
        regime, before = rng.choice(len(stay), p=transition[regime]), time
    occupation[regime] += maturity - before
    return regime, occupation


def advance(
    rates: RateTable, rng: np.random.Generator, regimes: Array, start: float, end: float
) -> tuple[Array, Array]:
    """Move paths on from their `regimes` at the time `start` to the time `end`.

    Returns their new regimes, (paths,), and the time that each spent in each regime meanwhile,
    (regimes, paths).
    """
    n_regimes, n_paths = len(rates.chain.generator), len(regimes)
    span, bound, regimes = end - start, rates.bound, regimes.copy()
    n_candidates = _poisson(rng, bound * span, n_paths)
    occupation, left_before = np.zeros((n_regimes, n_paths)), np.full(n_paths, span)
    for paths, time_left in _candidate_times(rng, n_candidates, span):
        regime, mark = regimes[paths], bound * rng.random(len(paths))
        occupation[regime, paths] += left_before[paths] - time_left
        regimes[paths] = rates.next_regime(regime, time_left + (rates.maturity - end), mark)
        left_before[paths] = time_left
    occupation += left_before * (regimes == np.arange(n_regimes)[:, None])
    return regimes, occupation


def _poisson(rng: np.random.Generator, mean: float, size: int) -> Array:
    """Step 1. With a small mean, it is faster to draw the total and share it out at random."""
    if mean > _SMALL_MEAN:
        return rng.poisson(mean, size)
    return np.bincount(rng.integers(size, size=rng.poisson(mean * size)), minlength=size)


def _candidate_times(
    rng: np.random.Generator, n_candidates: Array, span: float
) -> Iterator[tuple[Array, Array]]:
    """Step 2. Each round yields the paths that have a candidate, and the time left after it.

    The earliest of k uniform times leaves a fraction U^(1/k) of their span, and the others are
    uniform on what is left. So the times come in order, and none needs to be stored.
    """
    # Counts fit in 16 bits, which NumPy sorts in linear time.
    busiest_first = np.argsort(-n_candidates.astype(np.int16), kind="stable")
    n_paths_with = np.bincount(n_candidates)
    time_left, n_active = np.full(len(n_candidates), span), 0
    for k in range(n_candidates.max(), 0, -1):
        n_active += n_paths_with[k]  # these paths now have k candidates to go
        time_left[:n_active] *= rng.random(n_active) ** (1 / k)
        yield busiest_first[:n_active], time_left[:n_active]


def rate_bound(model: Model, maturity: float, measure: str = "forward") -> float:
    """λ of Algorithm 1: no regime's exit rate exceeds it at any time up to the maturity.

    Args:
        model: the market, a `Model`.
        maturity: T, one time in years.
        measure: "objective", "minimal", "variance-optimal", "forward", or "share" for the measure
            that has the stock as its numeraire.

    Returns:
        λ, in switches per year.

    >>> model = Model([[-0.5, 0.5], [0.5, -0.5]], [0.04, 0.08], [0.4, 0.2], [0.02, 0.04])
    >>> round(rate_bound(model, maturity=1.0), 3)
    0.519
    """
    require_model(model)
    maturity = checks.single("maturity", checks.non_negative("maturity", maturity))
    return tabulate(law_under(model, measure).chain, maturity).bound


def rate_table_for(chain: Chain, maturity: float) -> RateTable:
    """Tabulate a chain's rates for `advance`, or refuse a chain that switches too often."""
    rates = tabulate(chain, maturity)
    if rates.bound * maturity > MAX_CANDIDATES:
        raise ValueError(
            f"generator and maturity give λT = {rates.bound * maturity:,.0f} candidate switches on "
            f"each path, and the limit is {MAX_CANDIDATES:,}; use price, which does not slow down "
            "as λT grows, or merge the regimes that switch fastest"
        )
    return rates
