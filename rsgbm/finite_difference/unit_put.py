"""Every American or knock-out call or put, restated as a put that pays max(1 − y/k, 0).

Take any unit u of money. A put of strike K is K·V(s/u), with k = K/u. With the asset as the
numeraire a call is s·V(u/s), with k = u/K, in a market whose rate and dividend yield have changed
places; the chain keeps its law.

The unit is chosen so that many options share one grid. For an American it is the strike, so that
k = 1 and all strikes are one problem. For a knock-out it is the barrier, so that strikes differ in
their payoff alone. V depends on the time left, and not on the date. So solving for the longest
maturity also gives the values at all the shorter ones.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rsgbm.base.checks import Array
from rsgbm.core.contracts import American, Barrier, Call
from rsgbm.core.measures import Law

INSTANT = 1e-12  # years: a shorter maturity leaves no time to exercise or to cross a barrier
LOWEST = 1e-5  # the least y at which the nodes follow the exercise boundary
_DEVIATIONS = 5.5  # a Gaussian tail of 2e-8
_NARROWEST = 1e-9  # of a feature in log y, so that nodes stay apart in floating point
_LAYER_DISTANCES = 3  # the width of a barrier's boundary layer, in diffusion distances
_MOST_FOCUSED = 8  # spots at which the nodes of an American crowd

# One grid serves options that are alike, since it must be fine enough for each and wide enough
# for all.
_MATURITY_RATIO = 16  # the longest over the shortest
_STRIKE_SPAN = 16  # in units of `kink_width`
_MOST_STRIKES = 64


@dataclass(frozen=True, eq=False)
class UnitPut:
    """Pays max(1 − y/k, 0) for each k of `strikes`, unless log y has left (low, high).

    `maturities` and `strikes` rise, and an American has the one strike 1. A grid should be fine at
    the log-prices in `focus` too, go down at least to `lowest`, and resolve a boundary layer of
    `layer_width` at the barrier.
    """

    law: Law
    maturities: Array
    strikes: Array = field(default_factory=lambda: np.ones(1))
    american: bool = False
    low: float = -np.inf
    high: float = np.inf
    focus: tuple[float, ...] = ()
    lowest: float = np.inf
    layer_width: float = np.inf

    @cached_property
    def dividend_yield(self) -> Array:
        return self.law.rate - self.law.growth[:, 0]

    @cached_property
    def first_boundary(self) -> Array:
        """Just before maturity, exercise is best below this y, where interest exceeds dividends."""
        rate, dividends = self.law.rate, self.dividend_yield
        even = np.divide(rate, dividends, out=1.0 * (rate > dividends), where=dividends > 0)
        return even.clip(0, 1)

    @property
    def may_have_two_boundaries(self) -> bool:
        """Only a negative rate and yield can make exercise optimal at some y but not at y = 0."""
        return self.american and self.law.rate.min() < 0 and self.dividend_yield.min() < 0


class Points(NamedTuple):
    """Where V is wanted: prices, each with the index of its strike and of its maturity."""

    y: Array
    strike: Array
    maturity: Array


@dataclass(frozen=True, eq=False)
class Batch:
    """The cases that share one `put`, with their `rows` among all cases."""

    rows: Array
    put: UnitPut
    points: Points
    is_call: bool
    spot: Array
    strike: Array

    def greeks(self, solution: Array) -> Array:
        """Value, delta, gamma and theta from V, V', V'' and ∂V/∂t, all as (4, cases, regimes)."""
        value, slope, curvature, time_derivative = solution
        s, strike, y = self.spot[:, None], self.strike[:, None], self.points.y[:, None]
        theta = 0.0 - self.multiplier[:, None] * time_derivative  # a plain minus would give −0.0
        if self.is_call:
            return np.array([s * value, value - y * slope, y * y * curvature / s, theta])
        k = self.put.strikes[self.points.strike, None]
        return np.array([strike * value, k * slope, k * k * curvature / strike, theta])

    @property
    def multiplier(self) -> Array:
        """The factor that turns V into the option's value."""
        return self.spot if self.is_call else self.strike

    @property
    def error_scale(self) -> Array:
        """What errors are measured against: a put's spot counts as at least 1% of its strike."""
        return np.maximum(self.spot, self.multiplier / 100)


def put_law(law: Law, is_call: bool) -> Law:
    """The law of y: that of s for a put, and of 1/s with the asset as numeraire for a call."""
    return replace(law, rate=law.rate - law.growth[:, 0], growth=-law.growth) if is_call else law


def reach(law: Law, time: Array) -> Array:
    """How far log y can move in this time."""
    variance = law.variance.max() * time
    drift = np.abs(law.growth).max() * time + variance / 2
    return np.clip(drift + _DEVIATIONS * variance**0.5, 1e-8, 100)


def kink_width(law: Law, time: float) -> float:
    """How far a kink of V has spread in log y: one deviation, or a / |g| if drift outruns that."""
    variance, growth = law.variance[:, 0], np.abs(law.growth[:, 0])
    return max((variance / np.maximum(growth, (variance / time) ** 0.5)).min(), _NARROWEST)


def _layer_width(law: Law, log_y: Array) -> float:
    """The width of the boundary layer at a barrier, or infinity if no spot lies within it.

    Where regimes switch fast, their values are nearly equal, and so are their gammas. At the
    barrier itself, though, each regime has a gamma of its own. The difference fades over a few
    times the distance that the price diffuses between two switches. In the value it is too small
    for the test of convergence to see.
    """
    exit_rate = law.chain.fastest_exit()
    if exit_rate == 0:
        return np.inf
    narrowest, widest = np.sqrt(np.array([law.variance.min(), law.variance.max()]) / exit_rate)
    in_the_layer = np.abs(log_y).min() < _LAYER_DISTANCES * widest
    return max(_LAYER_DISTANCES * narrowest, _NARROWEST) if in_the_layer else np.inf


def is_worthless(contract: Barrier, spot: Array, strike: Array) -> Array:
    """Where the knock-out is worthless: the barrier is crossed, or it pays only beyond it."""
    level, is_call = contract.level, isinstance(contract.option, Call)
    if contract.kind.startswith("down"):
        return (spot <= level) | ((strike <= level) & (not is_call))
    return (spot >= level) | ((strike >= level) & is_call)


def batches(
    law: Law, contract: American | Barrier, spot: Array, strike: Array, maturity: Array
) -> Iterator[Batch]:
    """Group the cases that need a grid. For a barrier option, the grid is for the knock-out.

    In the other cases, the option is either worthless or worth the same as the European option,
    because the price cannot get far enough for exercise or for the barrier to matter.
    """
    is_call = isinstance(contract.option, Call)
    law, sign = put_law(law, is_call), -1 if is_call else 1
    unit = strike if isinstance(contract, American) else contract.level
    log_y, log_k = sign * (np.log([spot, strike]) - np.log(unit))
    distance = reach(law, maturity)
    needed = (log_y - log_k < distance) & (maturity > INSTANT)
    if isinstance(contract, Barrier):
        needed &= ~is_worthless(contract, spot, strike) & (np.abs(log_y) < distance)

    for rows in _similar_options(law, np.flatnonzero(needed), log_k, maturity):
        strikes, which_strike = np.unique(np.exp(log_k[rows]), return_inverse=True)
        maturities, which_maturity = np.unique(maturity[rows], return_inverse=True)
        if isinstance(contract, American):
            put = UnitPut(law, maturities, american=True, focus=_in_the_money(log_y[rows]))
            if not put.first_boundary.any():  # it is never exercised
                return
        else:
            put = UnitPut(law, maturities, strikes, layer_width=_layer_width(law, log_y[rows]))
            is_below = contract.kind.startswith("down") != is_call  # a call's y falls as s rises
            put = replace(put, low=0.0) if is_below else replace(put, high=0.0)
        points = Points(np.exp(log_y[rows]), which_strike, which_maturity)
        yield Batch(rows, put, points, is_call, spot[rows], strike[rows])


def _in_the_money(log_y: Array) -> tuple[float, ...]:
    """A few of the spots, spread over those that may lie beside the exercise boundary."""
    inside = np.unique(log_y.clip(np.log(LOWEST), 0))
    return tuple(inside[:: len(inside) // _MOST_FOCUSED + 1])


def _similar_options(law: Law, rows: Array, log_k: Array, maturity: Array) -> Iterator[Array]:
    """Split rows into groups whose maturities and strikes are near enough to share a grid."""
    shortness = -np.log(maturity.clip(INSTANT))
    for period in _runs(rows, shortness, np.log(_MATURITY_RATIO), len(rows)):
        span = _STRIKE_SPAN * kink_width(law, maturity[period].min())
        yield from _runs(period, log_k, span, _MOST_STRIKES)


def _runs(rows: Array, position: Array, span: float, most: int) -> Iterator[Array]:
    """Split rows by rising position: each run lies within `span`, at `most` distinct positions."""
    while len(rows):
        distinct = np.unique(position[rows])[:most]
        near = position[rows] <= min(distinct[0] + span, distinct[-1])
        yield rows[near]
        rows = rows[~near]
