"""Notebook 3: its claims, and what it says with other parameters."""

import numpy as np
import pandas as pd
import pytest

import rsgbm


@pytest.mark.slow
def test_notebook_3_fits_the_stock_that_is_named_and_reports_a_rejection(run, tmp_path):
    said = run("3", ticker="MSFT", start=2016, end=2021, n_bootstrap=100, max_regimes=2)
    assert "rejects every number of regimes tried for MSFT" in said
    assert "not rejected" not in said
    expected = rsgbm.fit(rsgbm.log_returns(rsgbm.example_prices().loc["2016":"2021", "MSFT"]))
    # Two optimisers stop within a thousandth of a standard error of each other.
    written = pd.read_csv(tmp_path / "table_3.csv")["std"]
    assert np.all(np.abs(written - expected.std) < 1e-3 * expected.std_se)
