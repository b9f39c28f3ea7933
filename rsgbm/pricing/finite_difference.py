"""American and barrier options, from the put of strike 1 that `rsgbm.pricing.grid` solves.

A put is K·P(s/K). With the asset as the numeraire a call is s·P(K/s), where P is the put in a
market whose rate and dividend yield have changed places; the chain keeps its law. So all strikes
and spots of an American share one solve, and a barrier takes one for each strike. A knock-in is
the European less the knock-out.

The grid is of second order. It is doubled, and extrapolated (Richardson), until two successive
extrapolations agree to 1e-5 of the spot (a put's spot counts as at least 1% of its strike). An
`AccuracyWarning` says when the limit on its size comes first. Only the value is tested so: the
greeks come from the same grids, and gamma, which jumps at the exercise boundary, may take the
value of either side within a cell of it.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count, islice, takewhile

import numpy as np
import pandas as pd

from rsgbm import checks
from rsgbm.checks import Array
from rsgbm.contracts import American, Barrier, Call
from rsgbm.errors import AccuracyWarning
from rsgbm.measures import Law, pricing_law
from rsgbm.model import Model
from rsgbm.pricing.fourier import european_greeks
from rsgbm.pricing.grid import UnitPut, boundary, march, solve
from rsgbm.values import Tabular, regime_index

TOLERANCE = 1e-5
BOUNDARY_TOLERANCE = 1e-3
MAX_GRID = 2**23  # nodes × steps × regimes
_LOWEST = 1e-5  # the least y at which the nodes follow the exercise boundary
_INSTANT = 1e-12  # years: a shorter maturity leaves no time to exercise or to cross a barrier
_BOUNDARY_LEVEL = 3  # the boundary is given at the times of this level


@dataclass(frozen=True, eq=False, repr=False)
class ExerciseBoundary(Tabular):
    """Exercise a put at or below `boundary`, and a call at or above it: (times, regimes).

    Where no price makes exercise optimal, it is 0 for a put and infinite for a call.
    """

    time_to_maturity: Array
    boundary: Array

    def to_frame(self) -> pd.DataFrame:
        """One row for each time, and one column for each regime."""
        index = pd.Index(self.time_to_maturity, name="time to maturity")
        return pd.DataFrame(self.boundary, index, regime_index(self.boundary.shape[1]), copy=True)


def exercise_boundary(
    model: Model, contract: American, measure: str = "variance-optimal"
) -> ExerciseBoundary:
    """The price at which to exercise in each regime, for one strike, from expiry to the maturity.

    The times crowd near expiry, where the boundary is steep. The grid is doubled until the
    boundary settles to 1e-3: as a share of the strike for a put, and in strike / boundary for a
    call. A boundary more than a factor of 1e5 from the strike counts as none.

    With a negative dividend yield, exercise may be optimal only between two prices. One boundary
    cannot describe that, so it raises a ValueError; `price` still applies.

    >>> from rsgbm import Put
    >>> model = Model([[-0.5, 0.5], [0.5, -0.5]], [0.04, 0.06], [0.25, 0.35], [0.04, 0.06])
    >>> exercise_boundary(model, American(Put(100, 1.0))).boundary[[0, -1]].round(1)
    array([[100. , 100. ],
           [ 71.5,  66.4]])
    """
    if not isinstance(contract, American):
        raise ValueError(
            f"contract must be an American, as in American(Put(100, 1.0)), but is {contract!r:.80}"
        )
    option, is_call = contract.option, isinstance(contract.option, Call)
    strike = checks.single("strike", option.strike)
    maturity = checks.single("maturity", option.maturity)
    law = _put_law(pricing_law(model, measure).marginal(option.asset), is_call)
    put = UnitPut(law, maturity, american=True, lowest=np.log(_LOWEST))
    times = np.unique(put.times(_BOUNDARY_LEVEL))
    edge = np.tile(put.first_boundary(), (len(times), 1))
    _refuse_two_boundaries(put, (edge[0] > 0) & (law.rate < 0))
    if maturity > _INSTANT and edge.any():
        # A grid's first steps are its worst, so early times are taken from shorter options.
        known = 1
        for shrink in (16, 4, 1):
            shorter = _settled_edges(replace(put, maturity=maturity / shrink**2), shrink, known)
            edge[known : known + len(shorter)] = shorter.clip(0, edge[0])
            known += len(shorter)
    edge[edge < _LOWEST] = 0.0
    with np.errstate(divide="ignore"):
        return ExerciseBoundary(times, strike / edge if is_call else strike * edge)


def grid_greeks(
    law: Law, contract: American | Barrier, spot: Array, strike: Array, maturity: Array | float
) -> Array:
    """Value, delta, gamma and theta, as (4, cases, regimes), under the law of one asset."""
    maturity = np.broadcast_to(maturity, spot.shape)
    greeks = np.empty((4, len(spot), len(law.rate)))
    for time in np.unique(maturity)[::-1]:
        rows = maturity == time
        greeks[:, rows] = _one_maturity(law, contract, spot[rows], strike[rows], float(time))
    return greeks


def _one_maturity(
    law: Law, contract: American | Barrier, spot: Array, strike: Array, maturity: float
) -> Array:
    european = european_greeks(law, contract.option, spot, strike, maturity)
    is_call = isinstance(contract.option, Call)
    put = UnitPut(_put_law(law, is_call), maturity, american=isinstance(contract, American))
    sign = -1 if is_call else 1
    log_y = sign * (np.log(spot) - np.log(strike))
    greeks = european.copy()  # which stands wherever exercise, or the barrier, is out of reach
    needed = (log_y < put.reach) & (maturity > _INSTANT)

    if isinstance(contract, American):
        if needed.any() and put.first_boundary().any():
            inside = np.unique(log_y.clip(np.log(_LOWEST), 0))
            put = replace(put, focus=tuple(inside[:: len(inside) // 8 + 1]))
            greeks[:, needed] = _greeks(put, is_call, spot[needed], strike[needed])
        if maturity <= _INSTANT:  # what would lose value by waiting is exercised
            greeks[3] = np.minimum(greeks[3], 0)
        paid = contract.option._pays(spot - strike)[:, None]
        greeks[0] = np.maximum(greeks[0], np.maximum(european[0], paid))
        greeks[2] = np.maximum(greeks[2], 0)
        return greeks

    is_down = contract.kind.startswith("down")
    crossed = spot <= contract.level if is_down else spot >= contract.level
    log_level = sign * (np.log(contract.level) - np.log(strike))
    from_below = is_down != is_call
    dead = crossed | (from_below & (log_level >= 0))  # or it pays only beyond the barrier
    needed &= ~dead & (np.abs(log_y - log_level) < put.reach)
    for edge in np.unique(log_level[needed]):
        rows = needed & (log_level == edge)
        knock_out = replace(put, low=edge) if from_below else replace(put, high=edge)
        greeks[:, rows] = _greeks(knock_out, is_call, spot[rows], strike[rows])
    greeks[:, dead] = 0.0
    greeks[0] = greeks[0].clip(0, european[0])
    return greeks if contract.kind.endswith("out") else european - greeks


def _put_law(law: Law, is_call: bool) -> Law:
    """The law of y: that of s for a put, and of 1/s with the asset as numeraire for a call."""
    return replace(law, rate=law.rate - law.growth[:, 0], growth=-law.growth) if is_call else law


def _greeks(put: UnitPut, is_call: bool, spot: Array, strike: Array) -> Array:
    """The greeks of the call or put that `put` stands for."""
    y = strike / spot if is_call else spot / strike
    value, slope, bend, ageing = _refine(put, y, relative=not is_call)
    s, k, y = spot[:, None], strike[:, None], y[:, None]
    if is_call:
        return np.array([s * value, value - y * slope, y * y * bend / s, 0.0 - s * ageing])
    return np.array([k * value, slope, bend / k, 0.0 - k * ageing])


def _refine(put: UnitPut, y: Array, relative: bool) -> Array:
    """P, P', P'' and ∂P/∂t at y, as (4, len(y), regimes), to the tolerance (times y if `relative`).

    The nodes around each y are tested too, since two grids can agree at one point by chance.
    """
    nodes = put.nodes(0)
    cell = np.searchsorted(nodes[1:-1], y)
    points = np.concatenate([y, nodes[cell], nodes[cell + 1]])
    scale = np.tile(np.maximum(y, 0.01), 3)[:, None] if relative else 1.0
    best = fine = solve(put, 0, points)[0]
    for level in _levels(put, 1):
        previous, coarse = best, fine
        fine, jitter = solve(put, level, points)
        same_side = (coarse[2] == 0) == (fine[2] == 0)  # of the exercise boundary
        best = fine + same_side * (fine - coarse) / 3
        # Extrapolation is trusted to gain a factor of 4, no more, and it enlarges the jitter.
        errors = [abs(best - previous)[0], abs(best - fine)[0] / 4, jitter * 4 / 3]
        error = (np.max(errors, axis=0) / scale).max()
        if level > 1 and error <= TOLERANCE:
            break
    else:
        _warn("the price", f"{error:.1e} of the spot", stacklevel=7)
    return best[:, : len(y)]


def _settled_edges(put: UnitPut, stride: int, first: int) -> Array:
    """The boundary at every `stride`-th time of the boundary's level, from the `first` such."""
    fine = np.array(np.inf)
    for level in _levels(put, _BOUNDARY_LEVEL):
        nodes, every = put.nodes(level), stride << (level - _BOUNDARY_LEVEL)
        steps = islice(march(put, nodes, put.times(level)), first * every - 1, None, every)
        edges = []
        for value, _, exercised in steps:
            _refuse_two_boundaries(put, exercised.any(axis=0) & (value[0] > 1 + 1e-12))
            edges.append(boundary(nodes, value, exercised)[0])
        coarse, fine = fine, np.array(edges)
        error = np.abs(fine - coarse).max()
        if error <= BOUNDARY_TOLERANCE:
            break
    else:
        _warn("the exercise boundary", f"{error:.1e} of the strike", stacklevel=4)
    return fine


def _refuse_two_boundaries(put: UnitPut, waits_at_zero: Array) -> None:
    """Refuse a regime that exercises, but not at y = 0. That takes a negative rate and yield."""
    if waits_at_zero.any() and put.law.rate.min() < 0 and put.dividend_yield.min() < 0:
        raise ValueError(
            f"in regime {waits_at_zero.argmax() + 1} exercise is optimal only between two prices, "
            "as a negative dividend_yield allows, so one boundary does not describe it; use price, "
            "and look for the spots at which the value equals the payoff"
        )


def _levels(put: UnitPut, first: int) -> Iterator[int]:
    """Two levels from `first`, which an error estimate needs, and more up to the limit."""
    yield from (first, first + 1)
    size = len(put.nodes(0)) * (len(put.times(0)) - 1) * len(put.law.rate)
    yield from takewhile(lambda level: size * 4**level <= MAX_GRID, count(first + 2))


def _warn(what: str, error: str, stacklevel: int) -> None:
    warnings.warn(
        f"{what} may be off by {error}: the grid reached its limit of {MAX_GRID:,} nodes × steps × "
        "regimes; look for a very low volatility, a very long maturity or very many regimes",
        AccuracyWarning,
        stacklevel=stacklevel,
    )
