"""Notebook 0: its claims, and what it says with other parameters."""

import json
import re

import numpy as np
import pytest

import rsgbm
from tests.notebooks import RESULTS, THREE_REGIMES, stored_text
from tests.notebooks.by_hand import Reader

SMALL = {"n_paths": "1e3", "n_periods": 20}


@pytest.fixture(scope="module")
def reader(tmp_path_factory):
    return Reader("0", tmp_path_factory.mktemp("results"), n_paths=100, n_periods=5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("right", "wrong"),
    [("tilt(weight(T - now))", "Lambda"), ("weight(T - now)", "1 / weight(T - now)")],
    ids=["no tilt", "the inverse tilt"],
)
def test_the_check_of_algorithm_1_sees_the_tilt(reader, right, wrong):
    algorithm, check = reader.cell_with("def algorithm_1"), reader.cell_with("steep = ")
    reader.run(algorithm)
    assert "The package agrees" in reader.run(check)
    reader.run(algorithm.replace(right, wrong))
    with pytest.raises(AssertionError, match="Mean of the squared growth"):
        reader.run(check)


def test_the_figure_shows_the_feedback_leaving_gamma_of_an_error():
    entries = json.loads((RESULTS / "one_page_hedge.json").read_bytes())
    *_, steep, gamma = (np.array(each["y"]) for each in entries if "y" in each)
    # What is left has the mean square γ too, so each of the 1,000 paths has the variance γ − γ².
    tolerance = 4 * np.sqrt((gamma[-1] - gamma[-1] ** 2) / 1000)
    assert abs(steep[-1] - gamma[-1]) < tolerance < (1 - gamma[-1]) / 2


def test_the_feedback_leaves_gamma_of_an_error_and_also_of_its_square():
    model = rsgbm.Model([[-2, 2], [1, -1]], [0.04, 0.16], [0.4, 0.2], [0.02, 0.04])
    paths = rsgbm.simulate(model, 100, 1.0, n_periods=50, n_paths=40_000, seed=1)
    stock, rho = paths.discount * paths.prices, rsgbm.merton_weights(model)[paths.regimes[:, :-1]]
    left = np.prod(1 - rho * np.diff(stock) / stock[:, :-1], axis=1)
    gamma = rsgbm.opportunity(model, 1.0)[0]
    for draws in (left, left**2):
        # Four standard errors, and one period's worth of the larger ℓ, 0.36, for trading on dates.
        tolerance = 4 * draws.std() / len(draws) ** 0.5 + 0.36 / 50
        assert abs(draws.mean() - gamma) < tolerance < (gamma - gamma**2) / 3


def test_the_text_gives_the_ends_of_the_two_curves_in_the_middle_panel():
    entries = json.loads((RESULTS / "one_page_hedge.json").read_bytes())
    ends = [each["y"][-1] for each in entries if each["panel"] == 2 and "y" in each]
    said = re.search(r"ends at (\S+) with the feedback, and at (\S+) without", stored_text("0"))
    assert [float(each) for each in said.groups()] == pytest.approx(ends, abs=0.005)


@pytest.mark.slow
def test_paths_that_cannot_confirm_a_price_do_not_agree_with_it(tmp_path):
    said = Reader("0", tmp_path, volatility=[20, 20], n_paths=100, n_periods=5).said
    assert "AccuracyWarning: The simulated price does not confirm" in said
    assert not re.search(r"\b(inf|nan)\b|Simulated price: \[", said)


def test_the_error_of_one_regime_falls_tenfold_with_a_hundred_times_the_dates():
    at_10, _, at_1000 = map(float, re.findall(r"dates the rms error is (\S+)\.", stored_text("0")))
    # Each rms is from 500 paths, and is good to about 5%.
    assert at_10 / at_1000 == pytest.approx(10, rel=0.2)


@pytest.mark.slow
def test_it_agrees_with_the_package_in_another_market(run):
    said = run("0", **THREE_REGIMES, strike=90, **SMALL)
    assert said.count("The package agrees") == 16
    assert "the call's value jumps by +" in said  # regime 1 is now the calmest


@pytest.mark.slow
def test_it_speaks_of_no_jump_if_no_path_switches(tmp_path):
    said = Reader("0", tmp_path, generator="[[0, 0], [1, -1]]", **SMALL).said
    assert "None of the twenty paths" in said
    assert "jumps by" not in said
