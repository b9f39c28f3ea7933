"""Notebook 11: its claims, and what it says with other parameters."""

import pandas as pd
import pytest


@pytest.mark.slow
def test_notebook_11_says_nothing_of_the_market_for_another_stock(run, tmp_path):
    said = run("11", ticker="JPM", strikes="125,130", maturity="1/4", n_bootstrap=10)
    assert "returns of JPM" in said
    assert "market's quotes" not in said
    # The shares sum to one only if `sensitivities` and the fit's own differences agree.
    assert pd.read_csv(tmp_path / "error_sources.csv")["share"].sum() == pytest.approx(100, abs=0.1)


@pytest.mark.slow
def test_notebook_11_says_on_which_side_the_market_is(run):
    assert "standard errors below the best single price" in run("11", rate=0.35, n_bootstrap=5)
