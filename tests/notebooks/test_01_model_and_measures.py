"""Notebook 1: its claims, and what it says with other parameters."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import rsgbm
from tests.notebooks import RESULTS

# The density's second moment from regimes 1 and 2, from an independent solver. The columns are the
# paper's measure, the best constant rates and the minimal measure.
SECOND_MOMENTS = {
    "main": [[1.009383, 1.009405, 1.009502], [1.033595, 1.033618, 1.033717]],
    "strongly tilted": [[2.808138, 2.966004, 4.637311], [6.036606, 6.420973, 8.857513]],
}


@pytest.mark.parametrize("market", SECOND_MOMENTS)
def test_the_variances_are_those_of_an_independent_solver(market):
    table = pd.read_csv(RESULTS / "density_variances.csv", index_col=["market", "regime"])
    np.testing.assert_allclose(1 + table.loc[market], SECOND_MOMENTS[market], rtol=0, atol=6e-7)


def test_the_figure_is_lowest_at_the_papers_tilt_and_below_the_constant_rates():
    entries = json.loads((RESULTS / "density_variance_by_tilt.json").read_bytes())
    drawn = {(each["panel"], each.get("label")): each for each in entries}
    for panel in (1, 2):
        curve = drawn[panel, "tilted by c"]
        assert curve["x"][np.argmin(curve["y"])] == 1
        assert min(curve["y"]) < drawn[panel, "best constant rates"]["y"][0]


def test_weighted_objective_paths_give_the_exact_means():
    means = pd.read_csv(RESULTS / "weighted_means.csv", index_col=["market", "quantity"])
    assert ((means["weighted"] - means["exact"]).abs() < 4 * means["weighted se"]).all()
    call = means.loc["main", "discounted call"]
    assert abs(call["plain"] - call["exact"]) > 20 * call["weighted se"]  # so the weights matter


def test_in_a_market_of_two_regimes_the_smaller_penalty_has_the_larger_delta():
    rng = np.random.default_rng(1)
    for a, b in 10 ** rng.uniform(-2, 2, (50, 2)):
        drift, volatility, rate = rng.uniform([-0.3, 0.1, 0], [0.3, 0.6, 0.1], (2, 3)).T
        model = rsgbm.Model([[-a, a], [b, -b]], drift, volatility, rate)
        delta = rsgbm.discounted_opportunity(model, [0.1, 1, 5])
        assert (delta.argmax(axis=1) == np.argmin(rsgbm.squared_sharpe(model) + rate)).all()


@pytest.mark.slow
def test_with_three_regimes_the_smaller_penalty_can_have_the_smaller_delta(run):
    market = {
        "generator": "[[-3, 0.2, 2.8], [0.5, -0.6, 0.1], [0.2, 0.8, -1]]",
        "drift": "-0.05,0.1,0.2",
        "volatility": "0.5,0.25,0.12",
        "rate": "0.005,0.03,0.06",
    }
    said = run("1", **market, n_paths="1e3")
    penalty, delta = np.array(re.findall(r"ℓ \+ r is ([\d.]+),.* is ([\d.]+)\.", said), float).T
    assert penalty[:2].tolist() == [0.0171, 0.1084]  # 0.11² + 0.005, and 0.28² + 0.03
    assert delta[0] < delta[1]


@pytest.mark.slow
def test_nothing_is_tilted_when_the_sharpe_ratios_are_equal(run):
    said = run("1", drift="0.1,0.08", n_paths="1e3")
    assert "In the main market, constant rates match the paper's tilt" in said
    assert "changes a switching rate by up to 0.0%" in said
