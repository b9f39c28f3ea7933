"""The guard that keeps a chain's weight w(t) = exp(t{Λ − D(κ)})·1 from underflowing.

Prices need only ratios of weights, which can be ordinary numbers where w itself is below 1e-308.
In the long run w_i(t) grows as exp(g·t), where g is the top eigenvalue of Λ − D(κ) over the regimes
that i can reach. Adding g to the penalty takes that factor out, and leaves a number of moderate
size. Each class of regimes has its own g: with one for all, the weight of an absorbing regime with
a large penalty would still underflow.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rsgbm.base.checks import Array
from rsgbm.core.numerics.exponential import Times

_SAFE_EXPONENT = 30  # a weight between exp(−30) and exp(30) needs no guard


class CommunicatingClass(NamedTuple):
    """Regimes that all reach each other, and the chain on the regimes that they can reach.

    `members` and `reached` are masks over all regimes. `penalty` includes the `growth` g.
    """

    members: Array
    reached: Array
    generator: Array
    penalty: Array
    growth: float


def is_possible(penalty: Array, time: Times) -> bool:
    """Whether the penalty is large enough, over this time, for the guard to be needed."""
    return bool(np.abs(penalty).max() * time.max() >= _SAFE_EXPONENT)


def classes_of(generator: Array, penalty: Array, reaches: Array) -> list[CommunicatingClass]:
    """`reaches` says whether regime i can lead to j, as [i, j]."""
    classes = []
    for reached in np.unique(reaches, axis=0):
        members = (reaches == reached).all(axis=1)
        block = generator[reached][:, reached]
        growth = np.linalg.eigvals(block - np.diag(penalty[reached])).real.max()
        shifted = penalty[reached] + growth
        classes.append(CommunicatingClass(members, reached, block, shifted, growth))
    return classes


def rescaled(
    feynman_kac: Callable[[Array, Array, Times], Array],
    classes: list[CommunicatingClass],
    potential: Array,
    time: Times,
) -> tuple[Array, Array]:
    """exp(t{Λ + D(z − κ)})·1 divided by exp(g·t), and g·t, with each regime's own g."""
    means, growth = np.empty_like(potential), np.empty(potential.shape[1])
    for each in classes:
        own = feynman_kac(each.generator, potential[:, each.reached] - each.penalty, time)
        means[:, each.members] = own[:, each.members[each.reached]]
        growth[each.members] = each.growth
    return means, np.multiply.outer(time, growth)
