"""Notebook 8 draws its conclusions from its parameters."""

import pandas as pd
import pytest


@pytest.mark.slow
def test_notebook_8_in_the_crash_of_2020(run, tmp_path):
    sizes = {"n_paths": 20_000, "n_hedged_paths": 50, "n_periods": 3}
    said = run(
        "8", start="2019-01-01", end="2020-12-31", rate="0.01,0.02", maturity="1/12", **sizes
    )
    model, call = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("pair_model", "second_asset"))
    assert model["rate"].tolist() == [0.01, 0.02]
    assert model["correlation"][0] > model["correlation"][1]
    assert "correlation is higher in the volatile regime" in said
    alone, together = call["price"][[1, 3]]
    assert alone < together
    assert f"raises the Apple call, in regime 2, from {alone:.4f} to {together:.4f}" in said
    assert "within the simulation's noise" in said
