"""What keeps a grid's error in hand. Refinement hides faults here, so each part is tested alone."""

from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rsgbm import AccuracyWarning, American, Model, Put, exercise_boundary
from rsgbm.core.measures import pricing_law
from rsgbm.finite_difference import refinement as finite_difference
from rsgbm.finite_difference.grid import _boundary_error, _interpolate, boundary, meshes
from rsgbm.finite_difference.march import Solution, _payoff
from rsgbm.finite_difference.refinement import meshes_within_limit, refine
from rsgbm.finite_difference.unit_put import batches, kink_width, reach
from tests.finite_difference.test_march import NODES, unit_put
from tests.markets import SHEN, one_regime


def american_batch(spots, model=SHEN):
    spot = np.array(spots, float)
    strike, maturity = np.full_like(spot, 100), np.ones_like(spot)
    law = pricing_law(model, "minimal")
    (batch,) = batches(law, American(Put(100, 1.0)), spot, strike, maturity)
    return batch


def solution_of(value, exercised):
    return Solution(value[None, None], 0 * value[None, None], exercised[None])


# The nodes


@pytest.mark.parametrize("dividend_yield", [0.0, 0.08])
def test_the_reach_is_the_drift_and_five_and_a_half_deviations(dividend_yield):
    law = pricing_law(one_regime(0.2, 0.04, 0.1, dividend_yield), "minimal")
    assert reach(law, np.array([0, 4, 1e6])) == pytest.approx([1e-8, 4 * 0.06 + 5.5 * 0.4, 100])


def test_a_kink_is_one_deviation_wide_until_the_drift_outruns_it():
    law = pricing_law(Model(SHEN.generator, 0.1, [0.3, 0.1], 0.05), "minimal")
    assert kink_width(law, 0.25) == pytest.approx(0.1 * 0.5)
    assert kink_width(law, 25) == pytest.approx(0.1**2 / 0.05)
    assert kink_width(law, 1e-30) == 1e-9  # so that nodes stay apart in floating point


@pytest.mark.parametrize(
    ("terms", "bottom", "top"),
    [
        ({}, -1.16, 1.16),
        ({"low": -0.3}, -0.3, 1.16),
        ({"high": 0.1}, -1.16, 0.1),
        ({"strikes": np.exp([-0.2, 0.3])}, -1.36, 1.46),
        ({"american": True}, np.log(0.5) - 1.16, 1.16),  # exercise begins at r / q
        ({"american": True, "focus": (-1.0,)}, -2.16, 1.16),
        ({"american": True, "lowest": -3.0}, -4.16, 1.16),
    ],
)
def test_nodes_end_at_a_barrier_or_one_reach_beyond_the_last_kink(terms, bottom, top):
    put = unit_put(one_regime(0.2, 0.04, 0.04, 0.08), [0.5, 1.0], **terms)  # its reach is 1.16
    coarse, fine = (mesh.nodes[mesh.nodes > 0] for mesh in islice(meshes(put), 2))
    assert_allclose(np.log(coarse[[0, -1]]), [bottom, top], rtol=1e-12)
    assert_allclose(fine[::2], coarse, rtol=1e-12)


@pytest.mark.parametrize(("focus", "width"), [((), 0.1), ((-0.5,), 0.1 / 3)])
def test_cells_widen_with_their_distance_from_the_nearest_centre(focus, width):
    put = unit_put(one_regime(0.2, 0.04, 0.04), [0.25, 1.0], american=True, focus=focus)
    x = np.log(next(islice(meshes(put), 4, None)).nodes[1:])
    distance = np.abs((x[1:] + x[:-1])[:, None] / 2 - [0, *focus]).min(axis=1)
    # Level 0 has a whole number of cells, over 40, which stretches them by under a fortieth.
    assert_allclose(16 * np.diff(x) / np.hypot(width, distance), 0.14, rtol=1 / 40)


def test_nodes_crowd_at_eight_spots_in_the_money_at_most():
    few = american_batch([120, 80, 60, 110]).put.focus
    assert_allclose(np.exp(few), [0.6, 0.8, 1])
    many = american_batch(np.arange(21, 100)).put.focus
    assert_allclose(np.exp(many), np.arange(21, 100, 10) / 100)


# Values on the nodes, and between them


@pytest.mark.parametrize("strike", [0.7, 0.73, 0.82, 1.0])
def test_the_payoff_at_a_node_is_its_mean_over_a_cell(strike):
    found = _payoff(unit_put(SHEN, strikes=np.array([strike])), NODES)[0]
    across = (np.arange(2000) + 0.5) / 2000 - 0.5  # the midpoint rule errs by 1e-8 at the kink
    for k in range(1, len(NODES) - 1):
        y = NODES[k] + across * (NODES[k + 1] - NODES[k - 1]) / 2
        assert found[k] == pytest.approx(np.maximum(1 - y / strike, 0).mean(), abs=1e-7)
    assert found[[0, -1]].tolist() == [1, 0]


def test_the_first_cell_is_as_narrow_as_the_second():
    # At the strike, the mean payoff over a cell of half-width h is h/4, and here h = 0.3 / 4.
    put = unit_put(SHEN, strikes=np.array([0.4]))
    assert _payoff(put, np.array([0, 0.4, 0.5, 0.7, 1.5, 2]))[0, 1] == pytest.approx(0.3 / 16 / 0.4)


@pytest.mark.parametrize(
    ("y", "last_exercised", "first_node"),
    [(0.1, -1, 0), (0.6, -1, 1), (0.9, -1, 3), (1.9, -1, 4), (0.9, 4, 4), (0.9, 3, 3)],
)
def test_a_cubic_takes_two_nodes_on_each_side_unless_it_would_cross_an_edge(
    y, last_exercised, first_node
):
    # The cubic through four points misses y⁴ by the product of the distances to them.
    solution = solution_of(NODES**4, np.arange(len(NODES)) <= last_exercised)
    value = _interpolate(NODES, solution, np.array([y]), strike=np.zeros(1, int))[0].item()
    assert y**4 - value == pytest.approx(np.prod(y - NODES[first_node : first_node + 4]))


@pytest.mark.parametrize(("y", "first_exercised", "first_node"), [(0.8, 4, 1), (0.9, 5, 2)])
def test_a_cubic_keeps_below_an_exercise_region_above_it(y, first_exercised, first_node):
    solution = solution_of(NODES**4, np.arange(len(NODES)) >= first_exercised)
    value = _interpolate(NODES, solution, np.array([y]), strike=np.zeros(1, int))[0].item()
    assert y**4 - value == pytest.approx(np.prod(y - NODES[first_node : first_node + 4]))


@pytest.mark.parametrize(("vertex", "found"), [(0.2, 0.4), (0.6, 0.6), (0.8, 0.7)])
def test_the_boundary_stays_within_a_cell_of_the_last_exercised_node(vertex, found):
    solution = solution_of(1 - NODES + 3 * (NODES - vertex) ** 2, NODES < 0.6)
    assert boundary(NODES, solution)[0].item() == pytest.approx(found)


def test_in_the_boundarys_cell_a_value_below_the_payoff_is_exercised():
    solution = solution_of(1 - NODES + (NODES - 0.55) * (NODES - 0.65), NODES < 0.6)
    found = _interpolate(NODES, solution, np.array([0.6, 0.68]), strike=np.zeros(2, int))
    assert_allclose(found[:3, :, 0].T, [[0.4, -1, 0], [0.32 + 0.13 * 0.03, -0.84, 2]])


def test_without_exercise_there_is_no_boundary_and_no_boundary_error():
    solution = solution_of(1.1 - NODES + NODES**2, NODES < 0)
    assert not np.any(boundary(NODES, solution))
    assert not _boundary_error(NODES, solution, NODES, np.array([[0.04]])).any()


def test_the_boundary_error_is_an_eighth_of_the_jump_and_fades_as_a_gaussian():
    solution = solution_of(1 - NODES + 3 * np.maximum(NODES - 0.5, 0) ** 2, NODES < 0.6)
    deviations = np.array([0, 1, -2])  # of the last quarter of the time, in which one is 0.1
    found = _boundary_error(NODES, solution, 0.5 * np.exp(0.1 * deviations), np.array([[0.04]]))
    assert_allclose(found[:, 0], 0.15**2 * 6 / 8 * np.exp(-(deviations**2) / 2))


# When to stop refining


def refined(monkeypatch, error, boundary_error=lambda level: 0.0, spot=50):
    """The value and level that `refine` finds, if V is 1 + error(level, y) on each grid."""
    levels = iter(range(20))

    def solve(put, mesh, points):
        level, y = next(levels), points.y[:, None]
        found = np.ones((4, len(y), 2))
        found[0] += error(level, y)
        return found, np.full((len(y), 2), boundary_error(level))

    monkeypatch.setattr(finite_difference, "solve", solve)
    solution, level = refine(american_batch([spot]))
    return solution[0, 0, 0], level


@pytest.mark.parametrize(("size", "level"), [(0, 2), (0.99, 3), (1.01, 4)])
@pytest.mark.parametrize(("spot", "allowed"), [(50, 5e-6), (0.1, 1e-7)])
def test_extrapolation_is_trusted_to_gain_a_factor_of_four(monkeypatch, spot, allowed, size, level):
    # At level 3 the error is `size` times four tolerances, and extrapolation removes it all.
    found = refined(monkeypatch, lambda level, y: size * allowed * 4.0 ** (4 - level), spot=spot)
    assert found == (pytest.approx(1, abs=1e-14), level)


@pytest.mark.parametrize(("size", "level"), [(0.99, 3), (1.01, 4)])
def test_the_boundary_error_counts_as_extrapolation_enlarges_it(monkeypatch, size, level):
    def boundary_error(level):
        return size * 5e-6 * 3 / 4 * 2.0 ** (3 - level)

    assert refined(monkeypatch, lambda level, y: 0.0, boundary_error)[1] == level


@pytest.mark.parametrize("side", [-1, 1])
def test_grids_that_agree_at_the_spot_but_not_beside_it_are_refined(monkeypatch, side):
    def error(level, y):  # extrapolations are wrong up to level 2, so two agree at level 4
        return (level < 2) * (side * (y - 0.5) > 0) * (np.abs(y - 0.5) < 0.02) * 0.01

    assert refined(monkeypatch, error)[1] == 4


@pytest.mark.parametrize(("solves", "spare", "n_meshes"), [(1, 1, 4), (1, -1, 3), (5, -1, 3)])
def test_the_limit_counts_nodes_steps_regimes_and_solves(monkeypatch, solves, spare, n_meshes):
    put = unit_put(SHEN)
    nodes = next(islice(meshes(put), 3, None)).nodes  # level 3 takes 40 steps
    monkeypatch.setattr(finite_difference, "MAX_GRID", len(nodes) * 40 * 2 * solves + spare)
    assert len(list(meshes_within_limit(put, 1, solves))) == n_meshes
    assert len(list(meshes_within_limit(put, 5, solves))) == 5


def test_at_the_limit_a_boundary_still_has_an_estimate_of_its_error(monkeypatch):
    monkeypatch.setattr(finite_difference, "MAX_GRID", 1)
    monkeypatch.setattr(finite_difference, "BOUNDARY_TOLERANCE", 1e-9)
    with pytest.warns(AccuracyWarning) as caught:
        exercise_boundary(SHEN, American(Put(100, 1.0)))
    errors = [float(str(warning.message).split("off by ")[1].split()[0]) for warning in caught]
    assert 1e-9 < max(errors) < 0.01


def test_a_boundarys_grids_are_made_for_the_last_of_its_times(monkeypatch):
    asked = []

    def recorded(put):
        asked.append(put.maturities.tolist())
        return meshes(put)

    monkeypatch.setattr(finite_difference, "meshes", recorded)
    exercise_boundary(one_regime(), American(Put(100, 1.0)))
    assert asked == [[1 / 256], [1 / 16], [1]]


def test_each_time_of_a_boundary_is_a_sixteenth_or_more_of_the_time_its_grid_is_for(monkeypatch):
    parts = []

    def converged_boundary(put, times):
        parts.append(times)
        return np.ones((len(times), 2))

    monkeypatch.setattr(finite_difference, "_converged_boundary", converged_boundary)
    times = exercise_boundary(SHEN, American(Put(100, 2.0))).time_to_maturity
    assert_allclose(times, 2 * (np.arange(65) / 64) ** 2)
    assert np.concatenate(parts).tolist() == times[1:].tolist()
    assert all(16 * part[0] >= part[-1] for part in parts)
