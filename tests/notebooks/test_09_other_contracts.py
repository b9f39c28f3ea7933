"""Notebook 9 with other parameters: its conclusions must follow the market."""

import pandas as pd
import pytest

from tests.notebooks import THREE_REGIMES

pytestmark = pytest.mark.slow


def test_equal_sharpe_ratios_close_the_gap(run):
    said = run("9", drift="0.225,-0.075", rate=0.0, maturity="1/2", n_paths=2000)
    assert "agree within 1% on every contract" in said
    assert "In regime 1, the put is not exercised today" in said


def test_a_tilt_towards_calm_lowers_prices_even_past_the_barrier(run, tmp_path):
    market = THREE_REGIMES | {"drift": "0.01,1.0,0.03", "rate": 0.03}
    said = run("9", **market, barrier=105, n_paths=2000)
    assert "0 are at least 1% above the minimal ones" in said
    vegas = pd.read_csv(tmp_path / "barrier_vegas.csv", index_col=[0, 1])
    assert vegas.loc["down-and-out call"].to_numpy().tolist() == [[0, 0]] * 3
    assert (vegas.loc["down-and-in call", "minimal"] > 0).all()
    assert "nan" not in said.lower()
