"""The guard that keeps a chain's weight w(t) = exp(t{Λ − D(κ)})·1 from underflowing.

Prices need only ratios of weights, which can be ordinary numbers where w itself is below 1e-308.
In the long run w_i(t) grows as exp(g·t), where g is the top eigenvalue of Λ − D(κ) over the regimes
that i can reach. Adding g to the penalty takes that factor out, and leaves a number of moderate
size. Each class of regimes has its own g: with one for all, the weight of an absorbing regime with
a large penalty would still underflow.
"""

from collections.abc import Callable

import numpy as np

from rsgbm.base.checks import Array
from rsgbm.core.numerics.exponential import Times

_SAFE_EXPONENT = 30  # a weight between exp(−30) and exp(30) needs no guard


def is_possible(penalty: Array, time: Times) -> bool:
    """Whether the penalty is large enough, over this time, for the guard to be needed."""
    return bool(np.abs(penalty).max() * time.max() >= _SAFE_EXPONENT)


def rescaled(
    feynman_kac: Callable, generator: Array, penalty: Array, potential: Array, time: Times
) -> tuple[Array, Array]:
    """`feynman_kac` of z − κ divided by exp(g·t), and g·t, with each regime's own g."""
    means, growth = np.empty_like(potential), np.empty(len(penalty))
    reaches = reachable(generator)
    for reached in np.unique(reaches, axis=0):
        members = (reaches == reached).all(axis=1)  # the regimes that reach just these
        block = generator[reached][:, reached]
        top = np.linalg.eigvals(block - np.diag(penalty[reached])).real.max()
        own = feynman_kac(block, potential[:, reached] - (penalty[reached] + top), time)
        means[:, members], growth[members] = own[:, members[reached]], top
    return means, np.multiply.outer(time, growth)


def reachable(matrix: Array) -> Array:
    """Whether regime i can ever lead to j, as [i, j], from a generator or a transition matrix."""
    n = len(matrix)
    return np.linalg.matrix_power((matrix > 0) | np.eye(n, dtype=bool), n)
