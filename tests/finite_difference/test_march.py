"""The parts of the finite-difference engine, each fast form against a plain one."""

from dataclasses import replace
from itertools import islice, product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

from rsgbm import American, Barrier, Call, Model, Put
from rsgbm.core.measures import pricing_law
from rsgbm.finite_difference.grid import _interpolate, boundary, meshes
from rsgbm.finite_difference.march import Mesh, Solution, march
from rsgbm.finite_difference.step import plain_step, stencil_for, swept_step
from rsgbm.finite_difference.unit_put import UnitPut, batches
from tests.markets import SHEN, TILTED, extreme_units, one_regime, random_market

NODES = np.array([0, 0.4, 0.55, 0.7, 0.85, 1.05, 1.3, 2.0])


def unit_put(model, maturities=(1.0,), **terms):
    return UnitPut(pricing_law(model, "variance-optimal"), np.array(maturities), **terms)


def operator(stencil, generator):
    """The right side of the pricing equation as a full matrix, on (regimes × nodes) unknowns."""
    moves = np.diag(stencil.down.ravel()[1:], -1) + np.diag(stencil.up.ravel()[:-1], 1)
    switches = np.kron(generator, np.eye(stencil.diagonal.shape[1]))
    return moves + switches - np.diag(stencil.diagonal.ravel())


def best_of_all_policies(stencil, new_weight, known, generator):
    """Try every set of exercised nodes. The optimal one is the best at all nodes at once."""
    matrix = new_weight * np.eye(known.size) - operator(stencil, generator)
    choices = np.flatnonzero(stencil.may_exercise)
    best = np.full(known.size, -np.inf)
    for policy in product([False, True], repeat=len(choices)):
        waits, excess = np.ones(known.size, bool), np.zeros(known.size)
        waits[choices] = policy
        excess[waits] = np.linalg.solve(matrix[waits][:, waits], known.ravel()[waits])
        best = np.maximum(best, excess)
    return best.reshape(known.shape)


def test_the_stencil_is_exact_on_parabolas():
    stencil, y = stencil_for(unit_put(one_regime(0.6, 0.03, 0, 0.01)), NODES), NODES
    found = operator(stencil, np.zeros((1, 1))) @ (1 + y + y * y)
    expected = 0.36 * y * y + 0.02 * y * (1 + 2 * y) - 0.03 * (1 + y + y * y)
    assert_allclose(found[:-1], expected[:-1], rtol=1e-12)


@pytest.mark.parametrize("dividend_yield", [-0.5, 0.5])
@extreme_units
def test_no_weight_is_negative_where_drift_outruns_diffusion(dividend_yield):
    stencil = stencil_for(unit_put(one_regime(0.01, 0.0, 0.0, dividend_yield)), NODES)
    assert min(stencil.down.min(), stencil.up.min()) >= 0
    drift = operator(stencil, np.zeros((1, 1))) @ NODES
    assert_allclose(drift[:-1], -dividend_yield * NODES[:-1], rtol=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_the_plain_step_finds_the_best_policy_from_any_guess(seed):
    rng, put = np.random.default_rng(seed), unit_put(TILTED, american=True)
    stencil, generator = stencil_for(put, NODES), TILTED.generator
    known = rng.standard_normal((1, 2, len(NODES)))
    guess = stencil.may_exercise & (rng.random(stencil.diagonal.shape) < 0.5)
    excess, exercised = plain_step(stencil, 3.0, known, generator, guess)
    assert_allclose(excess, best_of_all_policies(stencil, 3.0, known, generator), atol=1e-14)
    assert_array_equal(exercised, excess[0] == 0)


@pytest.mark.parametrize("american", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_sweeps_solve_the_plain_step_without_switching(seed, american):
    rng = np.random.default_rng(seed)
    put = unit_put(replace(random_market(rng), rate=0.06), american=american)
    nodes = next(meshes(put)).nodes
    stencil, n = stencil_for(put, nodes), len(put.law.rate)
    # These rise with y, which gives one boundary; without exercise there are several strikes.
    known = nodes - rng.uniform(0.5, 0.9, (1 if american else 3, n, 1))
    plain = plain_step(stencil, 5.0, known, np.zeros((n, n)), stencil.may_exercise)
    excess, exercised = swept_step(stencil, 5.0, known)
    assert_allclose(excess, plain[0], rtol=1e-11, atol=1e-14)
    assert_array_equal(exercised, plain[1])
    assert exercised.any() == american


@pytest.mark.parametrize("swept", [False, True])
def test_the_march_tends_to_the_matrix_exponential_at_third_order(swept):
    # The minimal measure's generator is constant. The first maturity is a third of a step past
    # an even one, with 50 steps as with 200.
    law, maturities = pricing_law(SHEN, "minimal"), np.array([4 / 9, 1.0])
    put = UnitPut(law, maturities, strikes=np.array([0.7, 1.3]))
    matrix = operator(stencil_for(put, NODES), SHEN.generator)
    start = next(march(replace(put, maturities=np.array([1e-30])), Mesh(NODES, 4, swept))).value

    def error(n_steps):
        worst = 0.0
        for time, found in zip(maturities, march(put, Mesh(NODES, n_steps, swept)), strict=True):
            exact = start.reshape(2, -1) @ expm(time * matrix).T
            misses = (
                found.value.reshape(2, -1) - exact,
                found.time_derivative.reshape(2, -1) - exact @ matrix.T,
            )
            worst = max(worst, np.abs(misses).max())
        return worst

    assert np.log2(error(50) / error(200)) / 2 == pytest.approx(3, abs=0.25)


def test_an_american_is_the_same_by_sweeps_and_by_plain_steps():
    # They differ by the extrapolation of the switching, whose error is below a level's own.
    put = unit_put(TILTED, american=True)
    mesh = next(islice(meshes(put), 3, None))
    assert mesh.swept
    swept, plain = (next(march(put, replace(mesh, swept=way))) for way in (True, False))
    assert 0 < np.abs(swept.value - plain.value).max() < 1e-5


def test_interpolation_is_exact_on_cubics():
    cubic, y = np.polynomial.Polynomial([0.3, -1, 2, 0.7]), np.array([0.1, 0.7, 0.9, 1.9])
    values = np.array([[NODES], [cubic(NODES)]])  # the second strike's is wanted
    solution = Solution(values, 2 * values, np.zeros((1, len(NODES)), bool))
    found = _interpolate(NODES, solution, y, strike=np.ones(4, int))[..., 0]
    assert_allclose(found, [cubic(y), cubic.deriv()(y), cubic.deriv(2)(y), 2 * cubic(y)], 1e-12)


def test_a_boundary_between_nodes_is_found_and_not_smoothed_over():
    # V leaves 1 − y as a parabola at 0.5, and the node at 0.55 is the last to be exercised.
    value = 1 - NODES + 3 * np.maximum(NODES - 0.5, 0) ** 2
    solution = Solution(value[None, None], 0 * value[None, None], NODES[None] < 0.6)
    assert_allclose(boundary(NODES, solution), [[0.5], [0.15**2 * 6]], 1e-12)
    found = _interpolate(NODES, solution, np.array([0.45, 0.6]), strike=np.zeros(2, int))[..., 0]
    assert_allclose(found[:3].T, [[0.55, -1, 0], [0.43, -0.4, 6]], 1e-12)


@pytest.mark.parametrize(
    ("model", "maturities", "swept", "steps"),
    [
        (one_regime(), [1], True, [10, 16, 25]),
        (one_regime(), [1, 4], True, [20, 32, 50]),
        (Model([[-8, 8], [1, -1]], 0.03, 0.2, 0.03), [1], True, [40, 63, 101]),
        (Model([[-12, 12], [1, -1]], 0.03, 0.2, 0.03), [1], False, [10, 16, 25]),
        (one_regime(rate=-0.4, drift=-0.4), [10], True, [20, 32, 50]),
        (one_regime(rate=-0.01, dividend_yield=-0.05), [1], False, [10, 16, 25]),
    ],
)
def test_sweeps_are_used_only_where_they_hold_and_pay(model, maturities, swept, steps):
    found = islice(meshes(unit_put(model, maturities, american=True)), 3)
    assert [(mesh.swept, mesh.n_steps) for mesh in found] == [(swept, n) for n in steps]


@pytest.mark.parametrize(
    ("wrap", "strikes", "maturities", "sizes"),
    [
        (American, [90, 100, 110], [0.5, 1], [(1, 2)]),
        (American, [100], [0.05, 0.1, 1], [(1, 2), (1, 1)]),
        (American, [100], [0.05, 0.06, 0.1, 1], [(1, 2), (1, 2)]),  # the longest choose first
        (lambda put: Barrier(put, 90, "down-and-out"), [85, 95, 100], [0.5, 1], [(2, 2)]),
        (lambda put: Barrier(put, 90, "down-and-out"), [100, 1e5], [1], [(1, 1), (1, 1)]),
        (lambda put: Barrier(put, 90, "down-and-out"), range(100, 170), [1], [(64, 1), (6, 1)]),
        (lambda put: Barrier(put, 1, "down-and-out"), [100], [1], []),
        (lambda put: American(Call(100, 1.0)), [100], [1], []),
    ],
)
def test_which_options_share_a_grid(wrap, strikes, maturities, sizes):
    strike, maturity = np.array(list(product(strikes, maturities)), float).T
    law, spot = pricing_law(SHEN, "minimal"), np.full(len(strike), 100.0)
    found = batches(law, wrap(Put(strike, maturity)), spot, strike, maturity)
    assert [(len(batch.put.strikes), len(batch.put.maturities)) for batch in found] == sizes
