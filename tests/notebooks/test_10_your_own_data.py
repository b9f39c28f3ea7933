"""Notebook 10 on a user's file, with the faults that real files and quotes have."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import rsgbm


@pytest.mark.slow
def test_a_gap_and_bad_quotes_are_left_out_and_one_regime_is_black_scholes(run, tmp_path):
    closes = rsgbm.example_prices().loc["2016":"2019", "AAPL"]
    closes["2019-11-25":"2019-12-27"] = np.nan
    stacked = [pd.DataFrame({"Ticker": t, "Bid": closes, "Ask": 2 * closes}) for t in ("A", "B")]
    pd.concat(stacked).to_csv(tmp_path / "mine.csv")
    said = run(
        "10",
        file=str(tmp_path / "mine.csv"),
        column="('B', 'Bid')",
        spot=70,
        strikes="50,65,70,75,80",
        quotes="[1, None, [3.5, 3.7], [2, 1], [0, 0]]",
        n_regimes=1,
        n_bootstrap=20,
        n_hedged_paths=100,
    )
    assert "1 return(s) across a gap, from 2019-11-22 to 2019-12-30" in said
    assert "1 of 5 quotes are usable. Strikes left out: 50, 65, 75, 80." in said
    assert "The model behind these numbers is rejected" in said

    returns = np.log(closes).diff().dropna()
    sigma = returns.std(ddof=0) * 252**0.5
    d = (0.02 + sigma**2 / 2) * 0.25 / (sigma / 2)
    vega, paid = 70 * norm.pdf(d) / 2, 70 * np.exp(-0.02 / 4) * norm.cdf(d - sigma / 2)
    expected = {
        "delta": norm.cdf(d),
        "gamma": norm.pdf(d) / (70 * sigma / 2),
        "theta": -(2 * sigma * vega + 0.02 * paid) / 365,
        "vega": vega / 100,
        "rho": paid / 4 / 100,
    }
    greeks, intervals = (
        pd.read_csv(tmp_path / f"own_{name}.csv", index_col="strike").loc[70]
        for name in ("greeks", "intervals")
    )
    assert greeks.to_dict() == pytest.approx(expected, rel=1e-5)
    # The standard error of an estimated σ is σ/√(2n), to first order in 1/n.
    error = vega * sigma / np.sqrt(2 * len(returns))
    assert intervals["high"] - intervals["low"] == pytest.approx(2 * 1.96 * error, rel=1e-3)
