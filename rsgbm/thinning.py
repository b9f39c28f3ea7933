"""The paper's Algorithm 1: exact paths of a chain whose generator changes with time.

Candidate times come from a Poisson process of rate λ, and each becomes a jump from i to j with
probability Λ̃_ij(T − t) / λ. The rates are bounded above and below on short cells of time, which
makes λ a true bound and settles nearly every candidate by a look-up. The few that fall between
the bounds are settled by the exact rate, so the table changes the speed and not the law.

The bounds hold because d log w_i / dt is minus a mean of the penalty κ. The ratio w_j / w_i
therefore moves by a factor of at most exp((max κ − min κ)·dt), and the exit rate from i never
exceeds −Λ_ii + κ_i − min κ.
"""

from dataclasses import dataclass

import numpy as np

from rsgbm import checks
from rsgbm.chain import Chain
from rsgbm.checks import Array
from rsgbm.measures import law_under
from rsgbm.model import Model

MAX_CANDIDATES = 10_000


@dataclass(frozen=True, eq=False)
class Clock:
    """Bounds on the rates. Axes are [slot, cell·regimes + i], for the jump from i to i + 1 + slot.

    A candidate's mark, uniform on [0, λ), picks the slot that ends at `top`. The jump is certain
    if the mark is below `certain`. The last slot is for staying put.
    """

    chain: Chain
    maturity: float
    n_cells: int
    bound: float
    top: Array
    certain: Array


def rate_bound(model: Model, maturity: float, measure: str = "forward") -> float:
    """λ of Algorithm 1: no regime's exit rate exceeds it at any time up to `maturity`.

    >>> model = Model([[-0.5, 0.5], [0.5, -0.5]], [0.04, 0.08], [0.4, 0.2], [0.02, 0.04])
    >>> round(rate_bound(model, maturity=1.0), 3)
    0.519
    """
    maturity = checks.single("maturity", checks.non_negative("maturity", maturity))
    return _tabulate(law_under(model, measure).chain, maturity).bound


def clock_for(chain: Chain, maturity: float) -> Clock:
    clock = _tabulate(chain, maturity)
    if clock.bound * maturity > MAX_CANDIDATES:
        raise ValueError(
            f"generator and maturity give λT = {clock.bound * maturity:,.0f} candidate switches a "
            f"path, and the limit is {MAX_CANDIDATES:,}; use price, whose cost does not grow with "
            "λT, or merge the regimes that switch fastest"
        )
    return clock


def _tabulate(chain: Chain, maturity: float) -> Clock:
    n = len(chain.penalty)
    spread = np.ptp(chain.penalty) * maturity
    n_cells = int(min(2048 + 4096 * spread, max(256, 2**18 // n**3))) if spread else 1
    rates = chain.generator_at((np.arange(n_cells) + 0.5) * (maturity / n_cells))
    regime = np.arange(n)
    rates = rates[:, regime, (regime + regime[1:, None]) % n].transpose(1, 0, 2)
    slack = np.exp(min(spread / n_cells / 2, 100.0))
    ceiling = chain.penalty - chain.penalty.min() - chain.generator.diagonal()
    upper = np.minimum(rates * slack, ceiling).reshape(n - 1, n_cells * n)
    top = upper.cumsum(axis=0)
    certain = top - upper + (rates / slack).reshape(upper.shape)
    certain = np.concatenate([certain, np.full((1, n_cells * n), np.inf)])
    return Clock(chain, maturity, n_cells, float(top.max(initial=0.0)), top, certain)


def advance(
    clock: Clock, rng: np.random.Generator, regimes: Array, start: float, end: float
) -> tuple[Array, Array]:
    """From the regimes at `start`: those at `end`, and the time in each, (regimes, paths)."""
    span, n_paths = end - start, len(regimes)
    occupation = (regimes == np.arange(len(clock.certain))[:, None]) * span
    counts = _poisson(rng, clock.bound * span, n_paths)
    # With the busiest paths first, those that have k or more candidates form a leading slice.
    tally = np.bincount(counts)
    at_least = tally[::-1].cumsum()[::-1]
    order = np.argsort(-counts.astype(np.int16), kind="stable")[: n_paths - tally[0]]
    state, left = regimes[order], np.full(len(order), span)
    for k in range(len(at_least) - 1, 0, -1):
        m = at_least[k]
        left[:m] *= rng.random(m) ** (1 / k)  # time left after the earliest of k uniform times
        time_to_maturity = left[:m] + (clock.maturity - end)
        target = _destination(clock, state[:m], time_to_maturity, rng.random(m) * clock.bound)
        jumped = np.flatnonzero(target != state[:m])
        path, rest = order[jumped], left[jumped]
        occupation.ravel()[state[jumped] * n_paths + path] -= rest
        occupation.ravel()[target[jumped] * n_paths + path] += rest
        state[:m] = target
    regimes = regimes.copy()
    regimes[order] = state
    return regimes, occupation


def _poisson(rng: np.random.Generator, mean: float, size: int) -> Array:
    """For a small mean it is faster, and as exact, to draw the total and deal it out at random."""
    if mean > 8:
        return rng.poisson(mean, size)
    return np.bincount(rng.integers(size, size=rng.poisson(mean * size)), minlength=size)


def _destination(clock: Clock, state: Array, time_to_maturity: Array, mark: Array) -> Array:
    n = len(clock.certain)
    cell = (time_to_maturity * (clock.n_cells / clock.maturity)).astype(np.intp)
    column = np.minimum(cell, clock.n_cells - 1) * n + state
    slot = (mark >= clock.top.take(column, axis=1)).sum(axis=0)
    target = (np.arange(1, 2 * n) % n).take(state + slot)
    unsure = np.flatnonzero(mark >= clock.certain.take(slot * (clock.n_cells * n) + column))
    if unsure.size:
        exact = clock.chain.generator_at(time_to_maturity[unsure])
        rate = exact[np.arange(len(unsure)), state[unsure], target[unsure]]
        bottom = np.where(slot[unsure] > 0, clock.top[slot[unsure] - 1, column[unsure]], 0.0)
        refused = unsure[mark[unsure] - bottom >= rate]
        target[refused] = state[refused]
    return target
