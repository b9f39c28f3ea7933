"""Notebook 7 with other parameters."""

import re

import pandas as pd
import pytest

import rsgbm
from tests.backtesting.test_backtest import PRICES, SALES
from tests.notebooks import stored_text
from tests.notebooks.by_hand import Reader

pytestmark = pytest.mark.slow


def test_it_runs_the_stocks_and_terms_that_are_named(run, tmp_path):
    dates = {"history_start": 2016, "first_sale": "2021-01-04", "end": "2021-06-30"}
    terms = {"premium": "black-scholes", "cost": "1/500", "life": "5e0"}
    said = run("7", ticker="KO,PEP", n_workers=1, **dates, **terms)
    prices = rsgbm.example_prices(["KO", "PEP"]).loc["2016":"2021-06-30"]
    arguments = prices, "2021-01-04", 0.01, 5
    result = rsgbm.backtest(*arguments, premium="black-scholes", cost=0.002)
    ratio, low, high = result.outcomes.ratio("Black-Scholes").loc["optimal"]
    assert low < 1 < high
    verdict = "cannot be told apart from “Black-Scholes”. The ratio of their rms errors is"
    assert f"{verdict} {ratio:.2f} (95% interval {low:.2f} to {high:.2f})" in said
    assert "survivors" in said
    written = pd.read_csv(tmp_path / "backtest_ratios.csv", index_col="case")
    cases = {
        "as above": ("black-scholes", 0.002),
        "regime premium": ("regime", 0.002),
        "costs of 0.10%": ("black-scholes", 0.001),
    }
    for case, (premium, cost) in cases.items():
        again = rsgbm.backtest(*arguments, premium=premium, cost=cost, fits_from=result)
        expected = again.outcomes.ratio("Black-Scholes").loc["optimal", "ratio"]
        assert written.loc[case, "Black-Scholes: ratio"] == pytest.approx(expected)


def test_it_hedges_real_sales_on_the_closes_that_were_quoted(run, tmp_path):
    yahoo = pd.DataFrame({"Close": PRICES, "Adj Close": 0.95 * PRICES})
    yahoo.to_csv(file := tmp_path / "closes.csv")
    typed = pd.concat([SALES, SALES.iloc[:1].assign(premium=70.0)]).rename(columns=str.title)
    typed["Expiry"] = pd.to_datetime(typed["Expiry"]).dt.strftime("%m/%d/%Y")
    typed["Kind"] = typed["Kind"].str[0]
    typed = typed.rename(columns={"Strike": "Level"}).assign(Desk="north")
    typed.to_csv(sales := tmp_path / "sales.csv", sep=";", index=False)
    named = "{'columns': {'strike': 'Level'}}"
    said = run("7", file=str(file), sales=str(sales), sales_options=named, invalid="drop")
    assert "the strike from 'Level'" in said
    assert "not used: 'Desk'" in said
    assert "Prices of closes.csv (Close)" in said
    assert "1 of 4 sales, in line(s) 5, were left out" in said
    assert "3 options, sold on 2 dates from 2015-04-24" in said
    assert "has too few dates for a verdict against “Black-Scholes, implied”" in said
    assert not any(word in said for word in ("survivors", "adjusted closes", "(95% interval"))
    expected = rsgbm.backtest(PRICES, "2011", 0.01, sales=SALES).outcomes.to_frame()["rms"]
    written = pd.read_csv(tmp_path / "backtest_outcomes.csv", index_col="strategy")["rms"]
    assert written[expected.index].tolist() == pytest.approx(expected.tolist())


def test_it_warns_of_real_sales_on_adjusted_closes_of_another_stock(tmp_path):
    SALES.iloc[:1].assign(stock="MSFT").to_csv(sales := tmp_path / "sales.csv", index=False)
    said = Reader("7", tmp_path, ticker="AAPL", sales=str(sales)).said
    assert "prices are adjusted closes, but strikes are not" in said
    assert "sales are on 'MSFT' but prices are named 'AAPL'" in said


def test_the_verdict_is_checked_without_the_fits_that_warned(tmp_path):
    dates = {"history_start": "2012", "first_sale": "2016-04-01", "end": "2016-09-30"}
    said = Reader("7", tmp_path, ticker="AMD,KO", life=5, n_workers=1, **dates).said
    sound = rsgbm.example_prices("KO").loc["2012":"2016-09-30"]
    alone = rsgbm.backtest(sound, "2016-04-01", 0.01, 5).outcomes
    (line,) = [line for line in said.splitlines() if line.startswith("Without AMD")]
    for table, form in ((alone.ratio, ".2f"), (alone.compare, "+.3f")):
        low, high = table("Black-Scholes").loc["optimal", ["low", "high"]]
        assert f"{low:{form}} to {high:{form}}" in line
    n_warnings = len({*re.findall("Warning: (.*sale of AMD.*)", said)})
    assert f"{n_warnings} of them concern AMD" in said


def test_the_stored_answer_names_the_outlier_in_the_life_of_the_best_option():
    before, after = rsgbm.example_prices("AMD").loc["2016-04-21":"2016-04-22", "AMD"]
    move = f"AMD on 2016-03-24.* {after / before - 1:.0%} on 2016-04-22.* outlier"
    assert re.search(move, stored_text("7"))
