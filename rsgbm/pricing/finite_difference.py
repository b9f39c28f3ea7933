"""American and barrier options, from the put of strike 1 that `rsgbm.pricing.grid` solves.

A put is K·P(s/K). With the asset as the numeraire a call is s·P(K/s), where P is the put in a
market whose rate and dividend yield have changed places; the chain keeps its law. So all strikes
and spots of an American share one solve, and a barrier takes one for each strike. A knock-in is
the European less the knock-out.

The grid is of second order. It is doubled, and extrapolated (Richardson), until two successive
extrapolations agree to 1e-5 of the spot (of 1% of the strike, for a put with a spot below that).
An `AccuracyWarning` says when the limit on its size comes first. Only the value is tested so: the
greeks come from the same grids, and gamma, which jumps at the exercise boundary, may take the
value of either side within a cell of it.
"""

import warnings
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
import pandas as pd

from rsgbm import checks
from rsgbm.checks import Array
from rsgbm.contracts import American, Barrier, Call
from rsgbm.errors import AccuracyWarning
from rsgbm.measures import Law, pricing_law
from rsgbm.model import Model
from rsgbm.pricing.fourier import european_greeks
from rsgbm.pricing.grid import UnitPut, interpolate, march
from rsgbm.values import Tabular, regime_index

TOLERANCE = 1e-5
BOUNDARY_TOLERANCE = 1e-3
MAX_GRID = 2**23  # nodes × steps × regimes
_LOWEST = 1e-5  # below this share of the strike, P is taken to be a straight line
_BOUNDARY_LEVEL = 4  # the boundary is given at the times of this level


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
    call. One more than a factor of 1e5 from the strike counts as none.

    With a negative dividend yield, exercise may be optimal only between two prices. One boundary
    cannot describe that, so it raises a ValueError; `price` is right there too.

    >>> from rsgbm import Put
    >>> model = Model([[-0.5, 0.5], [0.5, -0.5]], [0.04, 0.06], [0.25, 0.35], [0.04, 0.06])
    >>> exercise_boundary(model, American(Put(100, 1.0))).boundary[[0, -1]].round(1)
    array([[100. , 100. ],
           [ 70. ,  66. ]])
    """
    if not isinstance(model, Model):
        raise ValueError(f"model must be a Model, but is {model!r:.80}")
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
    if maturity > 0 and edge.any():
        for level, nodes in _grids(put, first=_BOUNDARY_LEVEL, at_least=2):
            coarse = edge[1:].copy()
            edge[1:] = _edges(put, nodes, level).clip(0, edge[0])
            error = np.abs(edge[1:] - coarse).max()
            if level > _BOUNDARY_LEVEL and error <= BOUNDARY_TOLERANCE:
                break
        else:
            _warn("the exercise boundary", f"{error:.1e} of the strike", stacklevel=3)
    edge[edge < _LOWEST] = 0.0
    with np.errstate(divide="ignore"):
        return ExerciseBoundary(times, strike / edge if is_call else strike * edge)


def grid_greeks(
    law: Law, contract: American | Barrier, spot: Array, strike: Array, maturity: float
) -> Array:
    """Value, delta, gamma and theta, as (4, cases, regimes), under the law of one asset."""
    european = np.array(european_greeks(law, contract.option, spot, strike, maturity))
    is_call = isinstance(contract.option, Call)
    put = UnitPut(_put_law(law, is_call), maturity, american=isinstance(contract, American))
    sign = -1 if is_call else 1
    log_y = sign * (np.log(spot) - np.log(strike))
    greeks = european.copy()  # which stands wherever exercise, or the barrier, is out of reach
    needed = (log_y < put.reach) & (maturity > 0)

    if isinstance(contract, American):
        if needed.any() and put.first_boundary().any():
            put = replace(put, lowest=max(log_y.min(), np.log(_LOWEST)))
            greeks[:, needed] = _solve(put, is_call, spot[needed], strike[needed])
        if maturity == 0:  # what would lose value by waiting is exercised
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
        greeks[:, rows] = _solve(knock_out, is_call, spot[rows], strike[rows])
    greeks[:, dead] = 0.0
    greeks[0] = greeks[0].clip(0, european[0])
    return greeks if contract.kind.endswith("out") else european - greeks


def _put_law(law: Law, is_call: bool) -> Law:
    """The law of y: that of s for a put, and of 1/s with the asset as numeraire for a call."""
    return replace(law, rate=law.rate - law.growth[:, 0], growth=-law.growth) if is_call else law


def _solve(put: UnitPut, is_call: bool, spot: Array, strike: Array) -> Array:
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
    plain, extrapolated = [], []
    for level, nodes in _grids(put, first=0, at_least=3):
        if level == 0:
            above = np.searchsorted(nodes, y).clip(1, len(nodes) - 1)
            points = np.concatenate([y, nodes[above - 1], nodes[above]])
            scale = np.tile(np.maximum(y, 0.01), 3)[:, None] if relative else 1.0
        plain.append(on_grid(put, nodes, level, points))
        if level > 0:
            coarse, fine = plain[-2:]
            same_side = (coarse[2] == 0) == (fine[2] == 0)
            extrapolated.append(fine + same_side * (fine - coarse) / 3)
        if level > 1:
            error = (np.abs(extrapolated[-1][0] - extrapolated[-2][0]) / scale).max()
            if error <= TOLERANCE:
                break
    else:
        _warn("the price", f"{error:.1e} of the spot", stacklevel=6)
    return extrapolated[-1][:, : len(y)]


def on_grid(put: UnitPut, nodes: Array, level: int, y: Array) -> Array:
    """P, P', P'' and ∂P/∂t at y from one grid, as (4, len(y), regimes)."""
    value, ageing, exercised = deque(march(put, nodes, put.times(level)), maxlen=1)[0]
    table = np.concatenate([interpolate(nodes, v, exercised, y) for v in (value, ageing)])[:4]
    above = np.searchsorted(nodes, y).clip(1, len(nodes) - 1)
    left, right, paid = exercised[above - 1], exercised[above], 1 - y[:, None]
    stop = (left & right) | ((left | right) & (table[0] <= paid))
    return np.where(stop, np.array([paid, 0 * paid - 1, 0 * paid, 0 * paid]), table)


def _edges(put: UnitPut, nodes: Array, level: int) -> Array:
    """The highest y at which to exercise, at the times of the boundary's level after 0.

    V − (1 − y) leaves zero as a parabola, whose vertex places the boundary between the nodes.
    """
    every, edges = 1 << (level - _BOUNDARY_LEVEL), []
    for k, (value, _, exercised) in enumerate(march(put, nodes, put.times(level)), start=1):
        if k % every:
            continue
        _refuse_two_boundaries(put, exercised.any(axis=0) & (value[0] > 1))
        last = (np.arange(len(nodes))[:, None] * exercised).max(axis=0)
        around = (last + np.arange(-1, 3)[:, None]).clip(0, len(nodes) - 1)
        y = nodes[around]
        slopes = (
            np.diff(np.take_along_axis(value, around[1:], axis=0), axis=0) / np.diff(y[1:], axis=0)
            + 1
        )
        middles = (y[1:3] + y[2:]) / 2
        vertex = middles[0] - slopes[0] * (middles[1] - middles[0]) / np.maximum(
            slopes[1] - slopes[0], 1e-100
        )
        edges.append(vertex.clip(y[0], y[2]) * (last > 0))
    return np.array(edges)


def _refuse_two_boundaries(put: UnitPut, waits_at_zero: Array) -> None:
    """Refuse regimes that exercise somewhere, but not at y = 0."""
    if waits_at_zero.any():
        raise ValueError(
            f"in regime {waits_at_zero.argmax() + 1} exercise is optimal only between two prices, "
            "as a negative dividend_yield allows, so one boundary does not describe it; use price, "
            "and look for the spots at which the value equals the payoff"
        )


def _grids(put: UnitPut, first: int, at_least: int) -> Iterator[tuple[int, Array]]:
    """Each level from `first` with its nodes: the few that an estimate needs, then up to the limit."""
    for level in count(first):
        nodes = put.nodes(level)
        size = len(nodes) * len(put.times(level)) * len(put.law.rate)
        if level >= first + at_least and size > MAX_GRID:
            return
        yield level, nodes


def _warn(what: str, error: str, stacklevel: int) -> None:
    warnings.warn(
        f"{what} may be off by {error}: the grid reached its limit of {MAX_GRID:,} nodes × steps × "
        "regimes; the usual cause is a volatility that is tiny beside the rate or another regime's",
        AccuracyWarning,
        stacklevel=stacklevel,
    )
