"""Notebook 4: its claims, and what it says with other parameters."""

import numpy as np
import pandas as pd
import pytest

import rsgbm
from tests.notebooks import RESULTS


@pytest.mark.slow
def test_notebook_4_keeps_apples_quotes_away_from_another_contract(run, tmp_path):
    weekly = rsgbm.example_prices("KO").iloc[::5]
    weekly.to_csv(file := tmp_path / "weekly.csv")
    said = run("4", file=str(file), start="", end="", spot=200, strikes="190,200", n_paths=20_000)
    assert "Our fit is to weekly.csv (KO)" in said
    assert f"ours is {rsgbm.log_returns(weekly['KO']).std() * 52**0.5:.4f}" in said
    assert pd.read_csv(tmp_path / "table_5.csv")["bid"].isna().all()
    beside, committed = (pd.read_csv(x / "apple_against_market.csv") for x in (tmp_path, RESULTS))
    assert np.allclose(beside["printed"], committed["printed"])
    assert beside["ours"].isna().all()
