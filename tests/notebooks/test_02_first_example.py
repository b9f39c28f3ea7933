"""Notebook 2: its claims, and what it says with other parameters."""

import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import rsgbm
from rsgbm.presentation import published
from rsgbm.runner.notebooks import find_notebook
from tests.notebooks import RESULTS, THREE_REGIMES
from tests.notebooks.by_hand import Reader

# The drifts 0.04 and 0.08 of the default market are these above its rates.
EXCESS, VOLATILITY, RATE = np.array([[0.02, 0.04], [0.4, 0.2], [0.02, 0.04]])
CALLS = rsgbm.Call([50, 100, 150], 1.0)


def market(excess=EXCESS, volatility=VOLATILITY, rate=RATE):
    return rsgbm.Model([[-0.5, 0.5], [0.5, -0.5]], rate + excess, volatility, rate)


def gap(model):
    return rsgbm.price(model, CALLS, 100).value - rsgbm.price(model, CALLS, 100, "minimal").value


@pytest.fixture(scope="module")
def reader(tmp_path_factory):
    return Reader("2", tmp_path_factory.mktemp("results"), n_paths=1000)


def test_new_strikes_and_table_1_alone_mislabel_no_price(reader):
    reader.set(strikes=[75, 85, 95, 105, 115, 125])
    header = reader.run(reader.cell_with('"table_1"')).splitlines()[0].split()
    table = reader.table("table_1", index_col="strike")
    assert header == ["Strike", *map(str, table.index)]
    at_its_label = rsgbm.price(market(), rsgbm.Call(table.index, 1.0), 100, "minimal").value
    np.testing.assert_allclose(table, at_its_label, rtol=1e-9)


def test_no_cell_mixes_new_parameters_with_old_numbers(reader):
    changes = {"strikes": [75, 85], "spot": 90, "maturity": 2, "rate": 0.1, "volatility": [1, 2]}
    assert (
        reader.cells_that_change_with(**changes, drift=[0, 0], generator=[[-1, 1], [2, -2]]) == []
    )


@pytest.mark.slow
def test_parameters_may_come_in_each_of_papermills_ways(tmp_path, monkeypatch):
    monkeypatch.setenv("RSGBM_OUTPUT", str(tmp_path))
    monkeypatch.setenv("JUPYTER_PREFER_ENV_PATH", "1")
    (tmp_path / "more.yaml").write_text("spot: 1e2\nmaturity: 1/2\n")
    command = [sys.executable, "-m", "papermill", find_notebook("2"), tmp_path / "done.ipynb"]
    options = ["-y", "n_paths: 1e4", "-f", tmp_path / "more.yaml", "-r", "strikes", "95"]
    options += ["-r", "seed", "7", "-p", "rate", "0.02,0.04"]
    subprocess.run(command + options, check=True, capture_output=True)
    expected = rsgbm.monte_carlo(market(), rsgbm.Call([95], 0.5), 100, 10_000, 7).value
    table = pd.read_csv(tmp_path / "table_2.csv", index_col="strike")
    np.testing.assert_allclose(table.loc[[95], ["price 1", "price 2"]], expected, rtol=1e-9)


def test_three_regimes_and_strikes_far_from_the_spot(tmp_path):
    reader = Reader("2", tmp_path, **THREE_REGIMES, spot=50, strikes="52,400", n_paths=2000)
    assert re.findall(r"costs most from regime (\d)", reader.said) == ["2"]
    assert "With the stock at 50, take the call with the strike 52." in reader.said
    assert "No path paid anything for 3 of the prices" in reader.said
    curve = json.loads((tmp_path / "figure_2.json").read_text("utf-8"))[1]
    assert (curve["x"][0], curve["x"][-1]) == (25, 400)


def test_the_figure_of_the_gap_draws_the_difference_of_the_two_tables():
    exact, minimal = (
        pd.read_csv(RESULTS / f"{name}.csv", index_col="strike")
        for name in ("table_2_exact", "table_1")
    )
    drawn = json.loads((RESULTS / "first_example_gap.json").read_text("utf-8"))
    for i in (1, 2):
        (curve,) = [each for each in drawn if each.get("label") == f"regime {i}, gap"]
        at_strikes = np.interp(exact.index, curve["x"], curve["y"])
        np.testing.assert_allclose(at_strikes, (exact - minimal)[f"price {i}"], atol=1e-7)


def test_table_1_is_as_near_the_printed_one_as_the_notebook_says():
    ours = pd.read_csv(RESULTS / "table_1.csv", index_col="strike")
    assert np.abs(ours.to_numpy() - published("Table 1", "price")).max() < 0.0005


def test_the_rate_decides_at_low_strikes_and_the_volatility_elsewhere():
    def first_regime_is_dearer(model):
        return (np.diff(rsgbm.price(model, CALLS, 100).value)[:, 0] < 0).tolist()

    assert first_regime_is_dearer(market()) == [False, True, True]
    assert first_regime_is_dearer(market(rate=0.03)) == [True, True, True]
    assert first_regime_is_dearer(market(volatility=[0.3, 0.3])) == [False, False, False]
    assert np.sign(gap(market())).tolist() == [[-1, -1], [1, 1], [1, 1]]
    assert (gap(market(rate=0.03)) > 0).all()


def test_the_gap_follows_the_sharpe_ratios():
    assert np.abs(gap(market(excess=0.2 * VOLATILITY))).max() < 1e-9
    swapped = market(excess=[0.2, 0.05] * VOLATILITY)
    assert (np.sign(gap(swapped)) == -np.sign(gap(market()))).all()
    np.testing.assert_allclose(gap(market(excess=2 * EXCESS)), 4 * gap(market()), rtol=0.05)
