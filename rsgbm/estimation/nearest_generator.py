"""The generator Λ whose exponential is nearest to Q, among those with Q's stationary law π.

The distance is the sum of the squared differences of the entries. We require πΛ = 0, because π sets
the long-run volatility, and so the price of any long option. Rates here are per period.

The search is the method of multipliers. Each round minimises the distance, plus a penalty on the
imbalance πΛ, over rates that are not negative. The imbalance that remains then shifts the next
round's target, so that it goes to zero with no need for a huge penalty.
"""

import numpy as np
from scipy.linalg import expm

from rsgbm.base.checks import Array
from rsgbm.core.numerics.underflow import reachable
from rsgbm.estimation.filtering import stationary_distribution

# With an eigenvalue of zero or less, ever faster switching comes ever nearer. It stops here.
MAX_RATE_PER_PERIOD = 10.0
_PENALTY, _MAX_ROUNDS = 30.0, 20
_BALANCED = 1e-8  # an imbalance that may be left, relative to the rates
_TRACE = 1e-3


def balanced(matrix: Array) -> Array:
    """The generator whose rates are the positive entries off the diagonal."""
    rates = matrix.clip(0) * (1 - np.eye(len(matrix)))
    return rates - np.diag(rates.sum(axis=1))


def nearest_generator(transition: Array, starts: list[Array]) -> Array:
    """The best of the local minima that are reached from `starts`."""
    found = [_search(transition, balanced(start)) for start in starts]
    return min(found, key=lambda generator: np.sum((expm(generator) - transition) ** 2))


def _search(transition: Array, start: Array) -> Array:
    from scipy.optimize import minimize

    law, allowed = _long_run(transition)
    # Regime j's imbalance is (πΛ)_j / π_j. A rate into a rarer regime is counted in a smaller unit,
    # so that every unknown weighs at most 1 in it, however rare that regime is.
    odds = np.divide.outer(law, np.where(law > 0, law, np.inf))
    unit = 1 / np.maximum(odds, 1)
    size = np.abs(transition - np.eye(len(law))).max()  # the search is the same for a slow chain
    shift = np.zeros(len(law))

    def generator_at(x: Array) -> Array:
        return balanced(size * unit * x.reshape(unit.shape))

    def imbalance(generator: Array) -> Array:
        return (odds * generator).sum(axis=0) / size

    def objective(x: Array) -> tuple[float, Array]:
        generator = generator_at(x)
        gap, miss = (expm(generator) - transition) / size, imbalance(generator) + shift
        slope = _slope_of_exponential(generator.T, gap) + _PENALTY * odds * miss
        value = (np.sum(gap**2) + _PENALTY * miss @ miss) / 2
        return value, (unit * (slope - slope.diagonal()[:, None])).ravel()

    highest = (allowed * MAX_RATE_PER_PERIOD / (size * unit)).ravel()
    x, bounds = (start / (size * unit)).ravel().clip(0, highest), np.c_[0 * highest, highest]
    options = {"ftol": 0, "gtol": 1e-9, "maxiter": 500, "maxcor": 30}
    for _ in range(_MAX_ROUNDS):
        x = minimize(objective, x, jac=True, bounds=bounds, options=options).x
        shift += (left := imbalance(generator_at(x)))
        if np.abs(left).max() < _BALANCED:
            break
    generator = _evened_out(generator_at(x), law, allowed)
    if (reachable(transition) > reachable(generator)).any():
        # A rare way out was closed, which would make a second stationary law. Q − I has π too.
        generator += _TRACE * balanced(transition)
    return generator


def _evened_out(generator: Array, law: Array, allowed: Array) -> Array:
    """πΛ = 0 exactly: the regimes that still gain a trace of time pass it to those that lose it.

    Where two groups of regimes seldom meet, even that trace would move the stationary law.
    """
    gain = law @ generator
    lost = allowed * (-gain).clip(0)
    share = lost / np.maximum(lost.sum(axis=1, keepdims=True), 1e-300)
    return balanced(generator + share * (gain.clip(0) / np.where(law > 0, law, 1))[:, None])


def _slope_of_exponential(matrix: Array, direction: Array) -> Array:
    """SciPy's `expm_frechet`, several times faster: it is a corner of one larger exponential."""
    n = len(matrix)
    block = np.zeros((2 * n, 2 * n))
    block[:n, :n], block[n:, n:], block[:n, n:] = matrix, matrix, direction
    return expm(block)[:n, n:]


def _long_run(transition: Array) -> tuple[Array, Array]:
    """π, and which moves the generator may have: those that Q makes in some number of steps.

    A chain with several closed classes, such as two absorbing regimes, has a stationary law for
    each. π mixes them all, and no move is allowed between them, so each is kept.
    """
    leads_to = reachable(transition)
    is_transient = (leads_to > leads_to.T).any(axis=1)  # there, π is zero apart from rounding
    law = np.where(is_transient, 0, stationary_distribution(transition))
    leaves_for_good = np.outer(law > 0, law == 0)
    return law, leads_to & ~leaves_for_good & ~np.eye(len(law), dtype=bool)
