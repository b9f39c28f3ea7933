"""The finite-difference solver: a put of strike 1, with early exercise or a knock-out barrier.

At time to maturity t and price y, the values of all regimes solve

    ∂V_i/∂t = a_i y² V_i''/2 + g_i y V_i' − r_i V_i + Σ_j Λ_ij(t) V_j,

where g is the growth of the price and Λ(t) the tilted generator. This is the problem of γV with
the constant generator Λ − D(ℓ), divided by γ beforehand, so that only ratios of γ appear.

Derivatives in y are three-point differences, on nodes that crowd where V bends. They are exact on
straight lines, which V becomes far from the strike, and y = 0 needs no boundary condition. Time
steps are the three-step backward formula (BDF3), uniform in √t, since the kink of the payoff and
the exercise boundary both spread as √t. A step is one banded solve for all regimes together; early
exercise repeats it until the set of exercised nodes settles. The error is of second order: it
falls fourfold from one `level` to the next, which doubles the nodes and the steps.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsgbm.checks import Array
from rsgbm.measures import Law

_STEPS = 8  # at level 0
_SPACING = 0.14  # at level 0: the gap between log-prices, over their distance from a centre
_DEVIATIONS = 5.5  # a Gaussian tail of 2e-8
_PINNED = 1e40  # on the diagonal, it holds an unknown at zero and leaves it the sign of its pull


@dataclass(frozen=True, eq=False)
class UnitPut:
    """Pays max(1 − y, 0), unless log y has left (low, high).

    The nodes crowd at the log-prices in `focus` too, and go down at least to `lowest`.
    """

    law: Law
    maturity: float
    american: bool = False
    low: float = -np.inf
    high: float = np.inf
    focus: tuple[float, ...] = ()
    lowest: float = 0.0

    @property
    def dividend_yield(self) -> Array:
        return self.law.rate - self.law.growth[:, 0]

    @cached_property
    def reach(self) -> float:
        """How far log y can move before maturity."""
        variance = self.law.variance.max() * self.maturity
        drift = np.abs(self.law.growth).max() * self.maturity + variance / 2
        return float(min(max(drift + _DEVIATIONS * variance**0.5, 1e-8), 100))

    def first_boundary(self) -> Array:
        """Just before maturity, exercise pays below this y: where interest outweighs dividends."""
        rate, dividends = self.law.rate, self.dividend_yield
        even = np.divide(rate, dividends, out=1.0 * (rate > dividends), where=dividends > 0)
        return even.clip(0, 1)

    def times(self, level: int) -> Array:
        return self.maturity * np.linspace(0, 1, (_STEPS << level) + 1) ** 2

    def nodes(self, level: int) -> Array:
        """Prices whose logarithms are spaced as √(width² + distance² to the nearest centre)."""
        bends = [0.0, self.low, self.high, *self.focus]
        if self.american:
            start, least = self.first_boundary(), min([self.lowest, *self.focus]) - self.reach
            bends.extend(np.log(start[start > np.exp(least)]))
        top = min(self.high, self.reach)
        centres = np.array(sorted(x for x in bends if -np.inf < x <= top))
        bottom = self.low if self.low > -np.inf else min(centres[0], self.lowest) - self.reach
        variance, growth = self.law.variance[:, 0], np.abs(self.law.growth[:, 0])
        # A bend is one standard deviation wide, or a / |g| where drift outruns diffusion.
        width = max((variance / np.maximum(growth, (variance / self.maturity) ** 0.5)).min(), 1e-9)
        if any(self.focus):  # a spot in the money may be beside the exercise boundary
            width /= 3
        halves = np.arcsinh(np.diff(centres) / (2 * width))
        marks = np.append(0, 2 * halves.cumsum())
        first = np.arcsinh((bottom - centres[0]) / width)
        last = marks[-1] + np.arcsinh((top - centres[-1]) / width)
        even = np.linspace(first, last, (max(8, int((last - first) / _SPACING)) << level) + 1)
        nearest = np.searchsorted(marks[:-1] + halves, even)
        nodes = np.exp(centres[nearest] + width * np.sinh(even - marks[nearest]))
        return nodes if self.low > -np.inf else np.append(0.0, nodes)


def solve(put: UnitPut, level: int, y: Array) -> tuple[Array, Array]:
    """V, V', V'' and ∂V/∂t today, as (4, len(y), regimes), and the jitter of V.

    V'' jumps at the exercise boundary, so each interpolating cubic keeps to one side of it.

    The boundary is in effect rounded to a node, which costs up to h²V''/8 in a cell of width h.
    That jitter can be the same on several levels, so comparing them does not reveal it. It fades
    over the distance that the price diffuses in the last quarter of the time.
    """
    nodes, regimes = put.nodes(level), np.arange(len(put.law.rate))
    value, ageing, exercised = deque(march(put, nodes, put.times(level)), maxlen=1)[0]
    cell = np.searchsorted(nodes[1:-1], y)
    left, right, y = exercised[cell], exercised[cell + 1], y[:, None]
    first = (cell[:, None] - 1 + left - right).clip(0, len(nodes) - 4)
    four = first + np.arange(4)[:, None, None]
    x, table = nodes[four], np.array([value, ageing])[:, four, regimes]
    for k in (1, 2, 3):  # Newton's divided differences, then Horner's rule
        table[:, k:] = (table[:, k:] - table[:, k - 1 : -1]) / (x[k:] - x[:-k])
    cubic, zero = table[:, 3], np.zeros_like(y)
    slope = bend = zero
    for k in (2, 1, 0):
        bend = 2 * slope + (y - x[k]) * bend
        slope = cubic[0] + (y - x[k]) * slope
        cubic = table[:, k] + (y - x[k]) * cubic
    stop = (left & right) | ((left | right) & (cubic[0] <= 1 - y))
    greeks = np.where(stop, [1 - y, zero - 1, zero, zero], [cubic[0], slope, bend, cubic[1]])

    edge, jump = boundary(nodes, value, exercised)
    distance = np.log(np.maximum(edge, 1e-100) / np.maximum(y, 1e-100))
    return greeks, jump / 8 * np.exp(-2 * distance**2 / (put.law.variance[:, 0] * put.maturity))


def boundary(nodes: Array, value: Array, exercised: Array) -> tuple[Array, Array]:
    """The highest y at which to exercise in each regime, and h²V'' just above it; 0 if none.

    V leaves 1 − y as a parabola, whose vertex places the boundary between the nodes.
    """
    last = (np.arange(len(nodes))[:, None] * exercised).max(axis=0)
    three = last + np.arange(3)[:, None]
    y, v = nodes[three], value[three, np.arange(len(last))]
    near, far = (v[1:] - v[:-1]) / (y[1:] - y[:-1]) + 1
    turn, span = np.maximum(far - near, 1e-100), (y[2] - y[0]) / 2
    vertex = (y[0] + y[1]) / 2 - span * near / turn
    return vertex.clip(nodes[last - 1], y[1]) * (last > 0), turn * span * (last > 0)


def march(put: UnitPut, nodes: Array, times: Array) -> Iterator[tuple[Array, Array, Array]]:
    """V, ∂V/∂t and where the put is exercised, each (nodes, regimes), at each of times[1:].

    `times` must be uniform in √t.
    """
    from scipy.linalg.lapack import dgbsv

    n, y, rate = len(put.law.rate), nodes[:, None], put.law.rate
    down, up = _neighbour_rates(put.law, nodes)
    # Minus the operator, in LAPACK's band storage: [node, regime] is a column of the matrix.
    space = np.zeros((len(nodes), n, 3 * n + 1))
    space[1:, :, n], space[:-1, :, 3 * n] = -up[:-1], -down[1:]
    space[:, :, 2 * n] = down + up + rate
    space[[0, -1] if put.low > -np.inf else -1, :, 2 * n] = _PINNED
    inertia = 11 / 12 / (times[1] * np.arange(1, len(times)))  # 11/6 over the step dt/dk
    inertia[0] = 1 / times[1]  # the first step is implicit Euler
    i, j = np.indices((n, n))
    switching = np.zeros((len(inertia), n, 3 * n + 1))
    switching[:, j, 2 * n + i - j] = -put.law.chain.generator_at(times[1:])
    switching[:, :, 2 * n] += inertia[:, None]

    # The unknown is V less what exercise pays, so that the obstacle is zero.
    floor = np.maximum(1 - y, 0) * put.american
    rises = np.diff(floor, axis=0, prepend=1.0, append=0.0)
    source = up * rises[1:] - down * rises[:-1] - rate * floor
    allowed = (floor > 0) & (rate > put.dividend_yield * y)
    excess = before = oldest = (_averaged_payoff(nodes)[:, None] - floor).repeat(n, axis=1)
    exercised = allowed
    earlier = count = allowed.sum(axis=0)
    for k, (weight, coupling) in enumerate(zip(inertia, switching, strict=True)):
        past = (18 * excess - 9 * before + 2 * oldest) / 11
        known = (weight * past + source).ravel()
        if put.american and k > 1:  # guess that the boundary keeps its pace
            exercised = exercised & (exercised.cumsum(axis=0) <= 2 * count - earlier)
        oldest, before, candidates = before, excess, allowed
        while True:  # after the first pass the set can only shrink, so this ends
            band = space + coupling
            band[:, :, 2 * n][exercised] = _PINNED
            solution = dgbsv(n, n, band.reshape(-1, 3 * n + 1).T, known, overwrite_ab=True)[2]
            excess = solution.reshape(-1, n)
            candidates = candidates & (excess < 0)
            if candidates.tobytes() == exercised.tobytes():
                break
            exercised = candidates
        if k == 0:  # V is even in √t, which supplies the value one step before the start
            oldest = excess
        earlier, count = count, exercised.sum(axis=0)
        yield excess + floor, weight * (excess - past), exercised


def _neighbour_rates(law: Law, nodes: Array) -> tuple[Array, Array]:
    """The weights of the node below and the node above in a y²V''/2 + g y V'; 0 at the ends.

    Where a cell is so wide that drift would make a weight negative, diffusion is raised to match.
    """
    below, above = (1 - nodes[:-2] / nodes[1:-1])[:, None], (nodes[2:] / nodes[1:-1] - 1)[:, None]
    growth = law.growth[:, 0]
    variance = np.maximum(law.variance[:, 0], np.maximum(growth * above, -growth * below))
    down, up = np.zeros((2, len(nodes), len(growth)))
    down[1:-1] = (variance - growth * above) / (below * (below + above))
    up[1:-1] = (variance + growth * below) / (above * (below + above))
    return down, up


def _averaged_payoff(nodes: Array) -> Array:
    """The mean over a cell around each node, so that it matters little where the strike falls."""
    half = np.gradient(nodes) / 2
    half[:2] = half[2]  # the cell that reaches down to y = 0 would span the strike
    return np.maximum(1 - nodes, 0) + np.maximum(half - np.abs(1 - nodes), 0) ** 2 / (4 * half)
