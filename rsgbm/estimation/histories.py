"""Histories of returns that are simulated from a fit, for a bootstrap to fit again."""

import numpy as np

from rsgbm.base.checks import Array
from rsgbm.estimation.filtering import stationary_distribution

MAX_BOOTSTRAP = 100_000


def simulate(
    mean: Array, std: Array, transition: Array, n: int, rng: np.random.Generator, size: int
) -> Array:
    """Returns (size, n) of the random walk, with the chain started in its stationary law."""
    regimes = np.empty((n, size), dtype=int)
    thresholds = transition.cumsum(axis=1)[:, :-1]
    regime = rng.choice(len(mean), size, p=stationary_distribution(transition))
    for t, draw in enumerate(rng.random((n, size, 1))):
        regime = regimes[t] = (draw >= thresholds[regime]).sum(axis=1)
    return mean[regimes.T] + std[regimes.T] * rng.standard_normal((size, n))
