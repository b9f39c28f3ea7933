"""Notebook 6: its claims, and what it says with other parameters."""

import pytest


@pytest.mark.slow
def test_notebook_6_draws_other_conclusions_where_the_stock_earns_the_rate(run):
    market = {"drift": "0.05,0.05", "rate": 0.05, "maturity": "1/2", "added_strikes": "1.0,1.1"}
    said = run("6", **market, n_hedged_paths=200, n_periods=10, frequencies="5,10", cost=0)
    assert "The feedback does not clearly change the mean square" in said
    assert "short by more than 0.05 shares on 0 of the 50 paths" in said
    assert "Buying the call at 100 removes 100% of that floor" in said
    assert "costs lower" not in said
