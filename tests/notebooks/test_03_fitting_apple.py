"""Notebook 3: its claims, and what it says with other parameters."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import rsgbm
from tests.notebooks import RESULTS


@pytest.mark.slow
def test_notebook_3_fits_the_stock_that_is_named_and_reports_a_rejection(run, tmp_path):
    sizes = {"n_bootstrap": "1e2", "max_regimes": 2, "n_round_trip": 2000}
    said = run("3", ticker="MSFT", start=2016, end=2021, **sizes)
    assert "The 2-regime model is rejected" in said
    assert "not rejected" not in said
    assert not re.search("AAPL|Apple", said)
    expected = rsgbm.fit(rsgbm.log_returns(rsgbm.example_prices().loc["2016":"2021", "MSFT"]))
    # Two optimisers stop within a thousandth of a standard error of each other.
    written = pd.read_csv(tmp_path / "table_3.csv")["std"]
    assert np.all(np.abs(written - expected.std) < 1e-3 * expected.std_se)


def test_the_round_trip_lowers_the_volatile_regimes_exit_rate_and_volatility():
    trip = pd.read_csv(RESULTS / "apple_round_trip.csv").query("regime == 1")
    assert len(trip) == 2
    assert (trip["model"] - trip["refit"] > 3 * trip["refit se"]).all()


def test_the_shortcut_misses_exactly_the_switches_that_are_undone_within_a_day():
    rates = pd.read_csv(RESULTS / "apple_exit_rates.csv")
    # Two regimes: a day ends in the other one with the chance rate · (1 − exp(−total)) / total.
    total = rates["logarithm"].sum() / 252
    assert np.allclose(rates["shortcut"], rates["logarithm"] * -np.expm1(-total) / total, rtol=1e-8)


def test_the_generator_that_is_shown_gives_the_transition_matrix_that_is_shown():
    q, generator = (
        pd.read_csv(RESULTS / f"{name}.csv", index_col=0)
        for name in ("transition_matrix", "generator")
    )
    assert np.allclose(expm(generator.to_numpy() / 252), q, rtol=1e-8)
