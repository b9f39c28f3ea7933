"""Notebook 9: its claims, and what it says with other parameters."""

import numpy as np
import pandas as pd
import pytest

import rsgbm
from tests.notebooks import RESULTS, THREE_REGIMES
from tests.notebooks.by_hand import Reader

# The default market, with its drifts given by their Sharpe ratios.
SHARPE, VOLATILITY, RATE = np.array([[-0.21 / 0.45, 1.6], [0.45, 0.15], [0.01, 0.06]])
CALL, PUT = rsgbm.Call(100, 1.0), rsgbm.Put(100, 1.0)


def market(sharpe=SHARPE, volatility=VOLATILITY, rate=RATE, generator=((-2, 2), (1, -1))):
    return rsgbm.Model(generator, rate + sharpe * volatility, volatility, rate)


def gap(model, contract):
    optimal, minimal = (
        rsgbm.price(model, contract, 100, m) for m in ("variance-optimal", "minimal")
    )
    return optimal.value - minimal.value


def stored(name):
    return pd.read_csv(RESULTS / f"{name}.csv", index_col=[0, 1])


@pytest.fixture(scope="module")
def at_50(tmp_path_factory):
    return Reader("9", tmp_path_factory.mktemp("results"), spot=50, n_paths="2e3")


def test_the_strike_and_the_barrier_follow_the_spot(at_50):
    assert "The stock is at 50, the strike is 50, and the barrier is at 42.5" in at_50.said
    table, at_100 = at_50.table("contracts", index_col=[0, 1]), stored("contracts")
    exact = at_100["larger se"].isna()
    np.testing.assert_allclose(2 * table["minimal"][exact], at_100["minimal"][exact], rtol=1e-5)


def test_the_answer_counts_no_gap_that_is_only_noise(at_50):
    assert "lowers 0 of them" in at_50.said
    assert "too small for the simulation to show" in at_50.said


def test_no_cell_mixes_new_parameters_with_old_numbers(at_50):
    changes = {"spot": 90, "strike": 80, "barrier": 95, "maturity": 2, "n_fixings": 3, "rate": 0.1}
    assert at_50.cells_that_change_with(**changes, volatility=[1, 2], drift=[0, 0]) == []


def test_equal_sharpe_ratios_close_the_gap(tmp_path):
    said = Reader("9", tmp_path, drift="0.225,-0.075", rate=0.0, maturity="1/2", n_paths=2000).said
    assert "raises 0 of the 14 prices by at least 1%, and lowers 0" in said
    assert "widest" not in said
    assert "In regime 1, the put is not exercised today" in said


def test_a_given_strike_and_barrier_are_prices_even_past_the_barrier(tmp_path):
    calm_tilt = THREE_REGIMES | {"drift": "0.01,1.0,0.03", "rate": 0.03}
    reader = Reader("9", tmp_path, **calm_tilt, spot=90, strike=100, barrier=105, n_paths=2000)
    assert "the strike is 100, and the barrier is at 105" in reader.said
    assert "has already reached the barrier" in reader.said
    assert "raises 0 of the 21 prices" in reader.said
    vegas = reader.table("barrier_vegas", index_col=[0, 1])
    assert (vegas.loc["down-and-out call"] == 0).all(axis=None)
    assert (vegas.loc["down-and-in call", "minimal"] > 0).all()
    assert "nan" not in reader.said.lower()


def test_what_lowers_the_exercise_boundary():
    def boundary(**changes):
        return rsgbm.exercise_boundary(market(**changes), rsgbm.American(PUT), "minimal").boundary

    usual = boundary()
    assert (np.diff(usual, axis=0) <= 0).all()
    longer_in_regime_1 = [[-1, 1], [2, -2]]
    changes = {"volatility": VOLATILITY + 0.02, "rate": RATE / 2, "generator": longer_in_regime_1}
    for name, value in changes.items():
        assert (boundary(**{name: value})[-1] < usual[-1]).all(), name


def test_the_vega_at_the_same_tilt_is_that_of_a_market_with_the_same_sharpe_ratios():
    vegas, knock_in = stored("barrier_vegas"), rsgbm.Barrier(CALL, 85, "down-and-in")
    up, down = (
        rsgbm.price(market(volatility=VOLATILITY + step), knock_in, 100).value
        for step in (0.005, -0.005)
    )
    np.testing.assert_allclose(vegas.loc["down-and-in call", "same tilt"], up - down, atol=2e-3)
    assert (vegas["variance-optimal"] < vegas["same tilt"]).all()
    assert vegas.loc[("down-and-in call", 2), "variance-optimal"] < 0


def test_the_gap_comes_from_the_volatility_and_the_rate():
    one_volatility, one_rate = {"volatility": np.full(2, 0.3)}, {"rate": 0.03}
    assert (gap(market(), PUT) > gap(market(), CALL)).all()
    np.testing.assert_allclose(gap(market(**one_rate), PUT), gap(market(**one_rate), CALL))
    assert (gap(market(**one_rate), CALL) > 0).all()
    assert (gap(market(**one_volatility), CALL) < 0).all()
    assert (gap(market(**one_volatility), PUT) > 0).all()
    np.testing.assert_allclose(gap(market(**one_volatility, **one_rate), CALL), 0, atol=1e-8)


def test_the_gap_starts_as_a_parabola():
    small, double = (gap(market(sharpe=c * SHARPE), rsgbm.American(PUT)) for c in (0.05, 0.1))
    np.testing.assert_allclose(double, 4 * small, rtol=0.02)
