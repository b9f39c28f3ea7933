"""American and barrier options, by finite differences to a controlled error.

`unit_put` restates each contract as a put, `grid` lays nodes for that put, and `march` solves its
equation on them. A knock-in is worth the European option minus the knock-out.

We solve on finer and finer grids, and extrapolate each pair of results to an infinitely fine grid
(Richardson's method). We stop when two extrapolations in a row differ by less than 1e-5 times the
spot. For a put whose spot is under 1% of its strike, that 1% takes the place of the spot. If the
grid reaches its limit of size first, an `AccuracyWarning` says so.

Only the value is tested in this way. The greeks come from the same grids. Gamma jumps at the
exercise boundary, so within one cell of the boundary it may take the value of either side.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pandas as pd

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.errors import AccuracyWarning, warn
from rsgbm.base.values import Tabular, regime_index
from rsgbm.core.contracts import American, Barrier, Call
from rsgbm.core.measures import Law, pricing_law
from rsgbm.core.model import Model, require_model
from rsgbm.finite_difference.grid import boundary, meshes, solve, steps_at
from rsgbm.finite_difference.march import Mesh, march
from rsgbm.finite_difference.unit_put import (
    INSTANT,
    LOWEST,
    Batch,
    Points,
    UnitPut,
    batches,
    is_worthless,
    put_law,
)

TOLERANCE = 1e-5
BOUNDARY_TOLERANCE = 1e-3
MAX_GRID = 2**24  # nodes × steps × regimes, with the steps that one maturity needs
_BOUNDARY_TIMES = 64  # after expiry, evenly spaced in √t
_BOUNDARY_LEVEL = 3  # the coarsest on which the boundary is sought


@dataclass(frozen=True, eq=False, repr=False)
class ExerciseBoundary(Tabular):
    """The prices at which to exercise: a put at or below the boundary, and a call at or above it.

    Attributes:
        time_to_maturity: the years left, from 0 up to the maturity, (times,).
        boundary: in money, (times, regimes). Where no price makes exercise optimal, it is 0 for a
            put and infinite for a call.
    """

    time_to_maturity: Array
    boundary: Array

    def to_frame(self) -> pd.DataFrame:
        """The boundary as a table.

        Returns:
            A DataFrame with one row for each time, and one column for each regime.
        """
        index = pd.Index(self.time_to_maturity, name="time to maturity")
        return pd.DataFrame(self.boundary, index, regime_index(self.boundary.shape[1]), copy=True)


def exercise_boundary(
    model: Model, contract: American, measure: str = "variance-optimal"
) -> ExerciseBoundary:
    """The price at which to exercise an American option, in each regime and at each time.

    The times are closer together near expiry, where the boundary is steep. For a put, the grid is
    refined until boundary / strike changes by less than 1e-3. For a call, the same holds for
    strike / boundary. If the boundary is more than a factor of 1e5 from the strike, the option is
    reported as never exercised.

    With a negative dividend yield, exercise may be optimal only between two prices. One boundary
    cannot describe that, so this function raises a ValueError. You can still use `price`.

    Args:
        model: the market, a `Model`.
        contract: an `American`, with one strike and one maturity.
        measure: "variance-optimal", which is the paper's, or "minimal".

    Returns:
        An `ExerciseBoundary`: the `time_to_maturity` in years, (times,), and the `boundary` in
        money, (times, regimes).

    >>> from rsgbm import Put
    >>> model = Model([[-0.5, 0.5], [0.5, -0.5]], [0.04, 0.06], [0.25, 0.35], [0.04, 0.06])
    >>> exercise_boundary(model, American(Put(100, 1.0))).boundary[[0, -1]].round(1)
    array([[100. , 100. ],
           [ 71.5,  66.4]])
    """
    checks.instance("contract", contract, American, "an American, as in American(Put(100, 1.0))")
    require_model(model, [contract.option.asset])
    option, is_call = contract.option, isinstance(contract.option, Call)
    strike = checks.single("strike", option.strike)
    maturity = checks.single("maturity", option.maturity)
    law = put_law(pricing_law(model, measure).marginal(option.asset), is_call)
    put = UnitPut(law, np.array([maturity]), american=True, lowest=np.log(LOWEST))
    times = np.unique(maturity * np.linspace(0, 1, _BOUNDARY_TIMES + 1) ** 2)
    edge = np.tile(put.first_boundary, (len(times), 1))
    _refuse_two_boundaries(put, (edge[0] > 0) & (law.rate < 0))
    if maturity > INSTANT and edge.any():
        # A grid's first steps are its worst, so early times are taken from shorter options.
        last = len(times) - 1
        for part in np.split(np.arange(1, last + 1), [last // 16, last // 4]):
            edge[part] = _converged_boundary(put, times[part]).clip(0, edge[0])
    edge[edge < LOWEST] = 0.0
    with np.errstate(divide="ignore"):
        return ExerciseBoundary(times, strike / edge if is_call else strike * edge)


def grid_greeks(
    law: Law,
    contract: American | Barrier,
    spot: Array,
    strike: Array,
    maturity: Array,
    european: Array,
) -> Array:
    """Value, delta, gamma and theta, as (4, cases, regimes), given those of the European option."""
    greeks = european.copy()  # which stands wherever exercise, or the barrier, is out of reach
    for batch in batches(law, contract, spot, strike, maturity):
        solution, _ = refine(batch)
        greeks[:, batch.rows] = batch.greeks(solution)

    # The grid's error must not take a value, or an American's gamma, past its bounds.
    if isinstance(contract, Barrier):
        greeks[:, is_worthless(contract, spot, strike)] = 0.0
        greeks[0] = greeks[0].clip(0, european[0])
        return greeks if contract.kind.endswith("out") else european - greeks
    value, _, gamma, theta = greeks
    exercise_pays = contract.option._pays(spot - strike)[:, None]
    value[:] = np.maximum(value, np.maximum(european[0], exercise_pays))
    gamma[:] = np.maximum(gamma, 0)
    expiring = maturity <= INSTANT
    theta[expiring] = np.minimum(theta[expiring], 0)  # what would lose by waiting is exercised
    return greeks


def refine(batch: Batch) -> tuple[Array, int]:
    """V, V', V'' and ∂V/∂t as (4, points, regimes), and the level at which V has settled.

    The nodes around each point are tested too, since two grids can agree at one point by chance.
    """
    put, (y, strike, maturity) = batch.put, batch.points
    levels = meshes_within_limit(put, at_least=3)
    coarsest = next(levels)
    cell = np.searchsorted(coarsest.nodes[1:-1], y)
    around = np.concatenate([y, coarsest.nodes[cell], coarsest.nodes[cell + 1]])
    points = Points(around, np.tile(strike, 3), np.tile(maturity, 3))
    spot = np.tile(batch.error_scale / batch.multiplier, 3)[:, None]  # in the units of V

    best = fine = solve(put, coarsest, points)[0]
    for level, mesh in enumerate(levels, start=1):
        previous, coarse = best, fine
        fine, boundary_error = solve(put, mesh, points)
        # Extrapolate only where both grids agree on exercise, which V'' = 0 reveals.
        same_side = (coarse[2] == 0) == (fine[2] == 0)
        best = fine + same_side * (fine - coarse) / 3
        # Extrapolation is trusted to gain a factor of 4 at most. It enlarges the boundary's error.
        errors = [abs(best[0] - previous[0]), abs(best[0] - fine[0]) / 4, boundary_error * 4 / 3]
        error = (np.max(errors, axis=0) / spot).max()
        if level > 1 and error <= TOLERANCE:
            break
    else:
        warn_of_limit("The price", f"{error:.1e} times the spot")
    return best[:, : len(y)], level


def _converged_boundary(put: UnitPut, times: Array) -> Array:
    """The boundary at these times, (times, regimes), on grids that are made for the last."""
    fine = np.array(np.inf)
    levels = meshes_within_limit(replace(put, maturities=times[-1:]), at_least=_BOUNDARY_LEVEL + 2)
    for mesh in islice(levels, _BOUNDARY_LEVEL, None):
        edges = []
        for solution in march(replace(put, maturities=times), mesh):
            waits_at_zero = solution.value[0, :, 0] > 1 + 1e-12
            _refuse_two_boundaries(put, solution.exercised.any(axis=1) & waits_at_zero)
            edges.append(boundary(mesh.nodes, solution)[0])
        coarse, fine = fine, np.array(edges)
        error = np.abs(fine - coarse).max()
        if error <= BOUNDARY_TOLERANCE:
            break
    else:
        warn_of_limit("The exercise boundary", f"{error:.1e} times the strike")
    return fine


def _refuse_two_boundaries(put: UnitPut, waits_at_zero: Array) -> None:
    """Refuse a regime in which exercise is optimal at some prices, but not at y = 0."""
    if waits_at_zero.any() and put.may_have_two_boundaries:
        raise ValueError(
            f"in regime {waits_at_zero.argmax() + 1} exercise is optimal only between two prices, "
            "which can happen with a negative dividend_yield, so one boundary does not describe "
            "it; use price, and look for the spots at which the value equals the payoff"
        )


def meshes_within_limit(put: UnitPut, at_least: int, solves: int = 1) -> Iterator[Mesh]:
    """The first meshes, which an error estimate needs, and more up to the limit of size."""
    for level, mesh in enumerate(meshes(put)):
        size = len(mesh.nodes) * steps_at(level) * len(put.law.rate)
        if level >= at_least and size * solves > MAX_GRID:
            return
        yield mesh


def warn_of_limit(what: str, error: str) -> None:
    warn(
        f"{what} may be off by {error}, because the grid reached its limit of {MAX_GRID:,} nodes × "
        "steps × regimes. If that error matters, raise a very low volatility, shorten a very long "
        "maturity, or use fewer regimes.",
        AccuracyWarning,
    )
