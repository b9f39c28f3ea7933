"""One finite-difference grid for a `UnitPut`: where its nodes lie, and how V is read between them.

The nodes crowd where V curves most, and `march` finds V on them. From one level to the next the
errors in price and in time both fall fourfold, so that one extrapolation removes both. Early
exercise makes V less smooth in time, and the fall is then nearer threefold.
"""

from collections.abc import Iterator

import numpy as np

from rsgbm.base.checks import Array
from rsgbm.finite_difference.march import Mesh, Solution, march
from rsgbm.finite_difference.unit_put import Points, UnitPut, kink_width, reach

_STEPS = 10  # at level 0
_SPACING = 0.14  # at level 0: the gap between log-prices, over their distance from a centre
_RARE_SWITCH = 0.4  # switches in one step; extrapolating them is stable up to 0.47


def meshes(put: UnitPut) -> Iterator[Mesh]:
    """The mesh of level 0, 1, 2 and so on."""
    stretch = (put.maturities[-1] / put.maturities[0]) ** 0.5  # for the longest maturity's steps
    more = _more_steps_for_sweeps(put, stretch * _STEPS)
    # A plain step costs about as much as regimes + 3 swept ones.
    swept = more <= len(put.law.rate) + 3 and not put.may_have_two_boundaries
    for level, nodes in enumerate(_nodes(put)):
        yield Mesh(nodes, round(steps_at(level) * stretch * (more if swept else 1)), swept)


def _more_steps_for_sweeps(put: UnitPut, n_steps: float) -> float:
    """The factor on the steps at which a switch, or a negative rate, does little within one."""
    stiffness = put.law.chain.fastest_exit() - min(put.law.rate.min(), 0)
    longest_step = 2 * put.maturities[-1] / n_steps
    return max(stiffness * longest_step / _RARE_SWITCH, 1.0)


def steps_at(level: int) -> float:
    """Steps to the shortest maturity. Their error is of third order, and is to fall fourfold."""
    return _STEPS * 4 ** (level / 3)


def _nodes(put: UnitPut) -> Iterator[Array]:
    """The prices y of each level. Their error is of second order, so the cells are halved.

    Log-prices are spaced as √(width² + distance²), by their distance from the nearest centre. That
    is even spacing on a scale which runs as arcsinh(distance / width) around each centre.
    """
    bottom, centres, top = _extent(put)
    width = min(kink_width(put.law, put.maturities[0]), put.layer_width)
    if any(put.focus):  # a spot in the money may be beside the exercise boundary
        width /= 3
    halfway = np.arcsinh(np.diff(centres) / (2 * width))
    marks = np.append(0, 2 * halfway.cumsum())  # the centres, on the even scale
    first = np.arcsinh((bottom - centres[0]) / width)
    last = marks[-1] + np.arcsinh((top - centres[-1]) / width)
    n_cells = max(8, int((last - first) / _SPACING))
    while True:
        even = np.linspace(first, last, n_cells + 1)
        nearest = np.searchsorted(marks[:-1] + halfway, even)
        nodes = np.exp(centres[nearest] + width * np.sinh(even - marks[nearest]))
        # With no barrier below they start at y = 0, where the equation needs no boundary condition.
        yield nodes if put.low > -np.inf else np.append(0.0, nodes)
        n_cells *= 2


def _extent(put: UnitPut) -> tuple[float, Array, float]:
    """The lowest log-price, those at which V has a kink or is wanted, and the highest."""
    distance, log_strikes = float(reach(put.law, put.maturities[-1])), np.log(put.strikes)
    kinks = [*log_strikes, put.low, put.high, *put.focus]
    if put.american:
        least = np.exp(min([0.0, put.lowest, *put.focus]) - distance)
        kinks.extend(np.log(put.first_boundary[put.first_boundary > least]))
    top = min(put.high, log_strikes[-1] + distance)
    centres = np.array(sorted(x for x in kinks if -np.inf < x <= top))
    bottom = put.low if put.low > -np.inf else min(centres[0], put.lowest) - distance
    return bottom, centres, top


def solve(put: UnitPut, mesh: Mesh, points: Points) -> tuple[Array, Array]:
    """V, V', V'' and ∂V/∂t, as (4, points, regimes), and the `_boundary_error` of V."""
    found = np.empty((4, len(points.y), len(put.law.rate)))
    boundary_error = np.zeros(found.shape[1:])
    for k, solution in enumerate(march(put, mesh)):
        rows = np.flatnonzero(points.maturity == k)
        y = points.y[rows]
        found[:, rows] = _interpolate(mesh.nodes, solution, y, points.strike[rows])
        if put.american:
            variance = put.law.variance.T * put.maturities[k]
            boundary_error[rows] = _boundary_error(mesh.nodes, solution, y, variance)
    return found, boundary_error


def _interpolate(nodes: Array, solution: Solution, y: Array, strike: Array) -> Array:
    """V, V', V'' and ∂V/∂t at y, by cubics through four nodes: (4, len(y), regimes).

    V'' jumps at the exercise boundary, so each cubic keeps to one side of it.
    """
    cell, y = np.searchsorted(nodes[1:-1], y), y[:, None]
    left, right = solution.exercised.T[cell], solution.exercised.T[cell + 1]
    first = (cell[:, None] - 1 + left - right).clip(0, len(nodes) - 4)
    four = first + np.arange(4)[:, None, None]
    weights = _cubic_weights(nodes[four] - y)
    at_four = (strike[:, None], np.arange(first.shape[1]), four)
    value, slope, curvature = (weights * solution.value[at_four]).sum(axis=1)
    time_derivative = (weights[0] * solution.time_derivative[at_four]).sum(axis=0)

    exercised = (left & right) | ((left | right) & (value <= 1 - y))
    zero = np.zeros_like(y)
    of_waiting = [value, slope, curvature, time_derivative]
    return np.where(exercised, [1 - y, zero - 1, zero, zero], of_waiting)


def _cubic_weights(x: Array) -> Array:
    """The weights of four points x in the value, slope and curvature at 0 of their cubic.

    Lagrange's cubic for one point is (z − a)(z − b)(z − c), over the other three, scaled to be 1.
    """
    a, b, c = x[[1, 0, 0, 0]], x[[2, 2, 1, 1]], x[[3, 3, 3, 2]]
    at_zero = np.array([-a * b * c, a * b + (a + b) * c, -2 * (a + b + c)])
    return at_zero / ((x - a) * (x - b) * (x - c))


def _boundary_error(nodes: Array, solution: Solution, y: Array, variance: Array) -> Array:
    """The error at y from rounding the exercise boundary to a node.

    That costs up to h²V''/8 in a cell of width h. It can be the same on several levels, so
    comparing them does not reveal it. It fades over the distance that the price diffuses in the
    last quarter of the time; `variance` is that of the whole time.
    """
    edge, jump = boundary(nodes, solution)
    distance = np.log(np.maximum(edge, 1e-100) / np.maximum(y[:, None], 1e-100))
    return jump / 8 * np.exp(-2 * distance**2 / variance)


def boundary(nodes: Array, solution: Solution) -> tuple[Array, Array]:
    """The highest y at which to exercise in each regime, and h²V'' just above it; 0 if none.

    V leaves 1 − y as a parabola, whose vertex places the boundary between the nodes.
    """
    last = (np.arange(len(nodes)) * solution.exercised).max(axis=1)
    three = last + np.arange(3)[:, None]
    y, v = nodes[three], solution.value[0, np.arange(len(last)), three]
    near, far = (v[1:] - v[:-1]) / (y[1:] - y[:-1]) + 1  # the slopes of V − (1 − y)
    turn, span = np.maximum(far - near, 1e-100), (y[2] - y[0]) / 2
    vertex = (y[0] + y[1]) / 2 - span * near / turn
    return vertex.clip(nodes[last - 1], y[1]) * (last > 0), turn * span * (last > 0)
