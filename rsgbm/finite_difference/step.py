"""One implicit time step of a `UnitPut`: in its plain form, and by sweeps, which are faster.

Three-point differences make the price a chain too, which moves `down` or `up` one node at certain
rates. They are exact on straight lines, which V becomes far from the strike. The unknown is the
excess x of V over what exercise pays, and a step solves, at each node and in each regime,

    (c + down + up + r)·w = known + down·(x below) + up·(x above) + Λx.

Here c is `new_weight`, the weight of the new value in ∂V/∂t, and w is the excess of waiting for one
more step. The holder exercises where w is negative, so that x = max(w, 0) wherever exercise is
allowed, and x = w elsewhere.

Arrays of values are (strikes, regimes, nodes), and the others (regimes, nodes).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsgbm.base.checks import Array
from rsgbm.core.measures import Law
from rsgbm.finite_difference.unit_put import UnitPut


@dataclass(frozen=True, eq=False)
class Stencil:
    """What all the steps on the same nodes share."""

    down: Array
    up: Array
    diagonal: Array  # down + up + r
    exercise_value: Array  # what exercise pays; zero without early exercise
    source: Array  # the rate at which waiting changes what exercise is worth
    may_exercise: Array  # where the interest on the strike outweighs the dividends

    @cached_property
    def weights(self) -> Array:
        """−down and −up, with the regimes laid end to end, in the order that LAPACK reads."""
        return -np.column_stack([self.down.ravel(), self.up.ravel()]).T

    @cached_property
    def symmetric_weights(self) -> Array:
        """√(up × the next node's down), on which alone the pivots of an elimination depend."""
        return np.sqrt(self.up.ravel()[:-1] * self.down.ravel()[1:])


def stencil_for(put: UnitPut, nodes: Array) -> Stencil:
    rate = put.law.rate[:, None]
    down, up = _neighbour_rates(put.law, nodes)
    exercise_value = np.maximum(1 - nodes, 0) * put.american
    rise = exercise_value[1:] - exercise_value[:-1]
    source = -rate * exercise_value
    source[:, 1:-1] += up[:, 1:-1] * rise[1:] - down[:, 1:-1] * rise[:-1]
    may_exercise = (exercise_value > 0) & (rate > put.dividend_yield[:, None] * nodes)
    return Stencil(down, up, down + up + rate, exercise_value, source, may_exercise)


def _neighbour_rates(law: Law, nodes: Array) -> tuple[Array, Array]:
    """The weights of the node below and the node above in a y²V''/2 + g y V'; 0 at the ends.

    Where a cell is so wide that drift would make a weight negative, diffusion is raised to match.
    """
    below, above = 1 - nodes[:-2] / nodes[1:-1], nodes[2:] / nodes[1:-1] - 1
    variance = np.maximum(law.variance, np.maximum(law.growth * above, -law.growth * below))
    down, up = np.zeros((2, len(law.rate), len(nodes)))
    down[:, 1:-1] = (variance - law.growth * above) / (below * (below + above))
    up[:, 1:-1] = (variance + law.growth * below) / (above * (below + above))
    return down, up


def plain_step(
    stencil: Stencil, new_weight: float, known: Array, generator: Array, guess: Array
) -> tuple[Array, Array]:
    """The excess and where to exercise, by policy iteration from a `guess` of the latter.

    Solve for w, exercise where it is negative, and repeat. Values rise from pass to pass, so after
    the first the exercised nodes can only become fewer.
    """
    exercised, candidates = guess, stencil.may_exercise
    while True:
        waiting = _solve_band(stencil, new_weight, known, generator, ~exercised)
        candidates = candidates & (waiting[0] < 0)
        if np.array_equal(candidates, exercised):
            return np.where(exercised, 0.0, waiting), exercised
        exercised = candidates


def _solve_band(
    stencil: Stencil, new_weight: float, known: Array, generator: Array, waits: Array
) -> Array:
    """w in all regimes at once, where x is w at the nodes that wait, and zero at the others.

    With the unknowns in the order of nodes, then regimes, the matrix is a band. LAPACK holds it
    by columns: the weight of unknown c in equation e is at band[c, middle + e − c].
    """
    from scipy.linalg.lapack import dgbsv

    n, n_nodes = waits.shape
    middle = 2 * n  # after n places of workspace, and n for the earlier equations
    band = np.zeros((n_nodes, n, 3 * n + 1))
    for j in range(n):
        band[:, j, middle - j : middle - j + n] = -generator[:, j]
    band[1:, :, middle - n] = -stencil.up.T[:-1]
    band[:-1, :, middle + n] = -stencil.down.T[1:]
    band[~waits.T] = 0.0
    band[:, :, middle] = stencil.diagonal.T + (new_weight - generator.diagonal())
    columns = known.swapaxes(1, 2).reshape(len(known), -1).T
    _, _, waiting, _ = dgbsv(n, n, band.reshape(n_nodes * n, -1).T, columns, overwrite_ab=True)
    return waiting.T.reshape(-1, n_nodes, n).swapaxes(1, 2)


def swept_step(stencil: Stencil, new_weight: float, known: Array) -> tuple[Array, Array]:
    """`plain_step` in one pass, if Λx is part of `known` and exercise is below one boundary.

    Each regime is then a tridiagonal system of its own (the method of Brennan and Schwartz).
    Eliminating the nodes from the top down leaves

        w = own + (down / pivot)·(x below),   own = known / pivot + (up / pivot)·(own above).

    So `own` is the excess of waiting at a node if the one below is exercised, and its sign decides.
    """
    from scipy.linalg.lapack import dpttrf, dtbtrs

    downwards = (stencil.diagonal.ravel() + new_weight)[::-1]
    pivot = dpttrf(downwards, stencil.symmetric_weights[::-1])[0][::-1]
    weights = stencil.weights / pivot
    # Each sweep is a triangular solve with a unit diagonal: "L" reads −up, and "U" reads −down.
    scaled = (known.reshape(len(known), -1) / pivot).T
    own, _ = dtbtrs(weights, scaled, uplo="L", trans="T", diag="U")
    exercised = stencil.may_exercise.ravel() & (own[:, 0] < 0)
    own[exercised] = 0.0
    excess, _ = dtbtrs(weights, own, uplo="U", trans="T", diag="U")
    return excess.T.reshape(known.shape), exercised.reshape(known.shape[1:])
