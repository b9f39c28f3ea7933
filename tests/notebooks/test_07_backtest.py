"""Notebook 7 with other parameters."""

import pandas as pd
import pytest

import rsgbm
from tests.backtesting.test_backtest import PRICES, SALES

pytestmark = pytest.mark.slow


def test_it_runs_the_stocks_and_terms_that_are_named(run, tmp_path):
    dates = {"history_start": 2018, "first_sale": "2021-01-04", "end": "2021-12-31"}
    said = run("7", ticker="KO,PEP", premium="black-scholes", cost="1/500", n_workers=1, **dates)
    prices = rsgbm.example_prices(["KO", "PEP"]).loc["2018":"2021"]
    outcomes = rsgbm.backtest(
        prices, "2021-01-04", 0.01, premium="black-scholes", cost=0.002
    ).outcomes
    ratio, low, high = outcomes.ratio("Black-Scholes").loc["optimal"]
    assert low < 1 < high
    assert f"cannot be told apart from “Black-Scholes”: its rms error is {ratio:.2f}" in said
    assert "survivors" in said
    by_case = pd.read_csv(tmp_path / "backtest_ratios.csv", index_col="case")
    assert by_case.loc["as above", "Black-Scholes: ratio"] == pytest.approx(ratio)
    assert "regime premium" in by_case.index


def test_it_hedges_real_sales_on_a_file(run, tmp_path):
    PRICES.to_csv(file := tmp_path / "closes.csv")
    SALES.to_csv(sales := tmp_path / "sales.csv", index=False)
    said = run("7", file=str(file), sales=str(sales))
    assert "3 options, sold on 2 dates from 2015-04-24" in said
    assert "“Black-Scholes, implied”" in said
    assert "survivors" not in said
    expected = rsgbm.backtest(PRICES, "2011", 0.01, sales=SALES).outcomes.to_frame()["rms"]
    written = pd.read_csv(tmp_path / "backtest_outcomes.csv", index_col="strategy")["rms"]
    assert written[expected.index].tolist() == pytest.approx(expected.tolist())
