"""Notebook 4: its claims, and what it says with other parameters."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import rsgbm
from rsgbm.presentation import printed_apple_model, published
from tests.notebooks import RESULTS
from tests.notebooks.by_hand import Reader
from tests.notebooks.section_5_2 import check_tables

SMALL = {"n_paths": "1e3", "n_trades": 200}


def series(folder, figure):
    """The figure's labelled series, by panel and label."""
    entries = json.loads((folder / f"{figure}.json").read_bytes())
    return {(each["panel"], each["label"]): each for each in entries if each.get("label")}


def both_notebooks(folder, pricing=(), **shared):
    """Notebooks 3 and 4 on the same stock, at small sizes. Gives what each of them said."""
    shared |= {"n_bootstrap": 40}
    fit = Reader("3", folder, n_round_trip=2000, **shared).said
    return fit, Reader("4", folder, **SMALL, **shared, **dict(pricing)).said


def test_figure_3_draws_the_least_bound_which_is_the_printed_generators_rate():
    line = series(RESULTS, "figure_3")[1, "the bound λ = 71.862"]
    assert np.allclose(line["y"], published("Generator", "exit rate")[0])


def test_figure_4_shows_how_far_the_quotes_are_from_the_best_single_price():
    drawn, table = series(RESULTS, "figure_4"), pd.read_csv(RESULTS / "apple_against_market.csv")
    gaps = table[["bid", "ask"]].sub(table["printed"], axis=0)
    assert np.allclose(drawn[3, "bid to ask"]["y"], gaps.to_numpy().ravel())
    assert max(drawn[3, "regime 1"]["y"]) < gaps["bid"].min()


def test_the_closing_trade_earns_nothing_at_a_fair_price_and_nearly_the_difference_otherwise():
    if_model, if_market = pd.read_csv(RESULTS / "apple_trade.csv").to_dict("records")
    assert abs(if_market["mean"]) < 2 * if_market["mean ±"]  # four standard errors
    assert round(4.45 - if_model["kept"], 2) == 3.82
    assert 0 < if_model["kept"] - if_model["mean"] < 0.1


@pytest.mark.slow
def test_the_closing_trade_falls_less_short_when_the_hedger_looks_and_trades_more_often():
    apple, chances = printed_apple_model(0.0216), published("Table 3", "current")
    call = rsgbm.Call(130, 20 / 252)
    capital = rsgbm.filtered_price(apple, call, 129.95, chances).value
    paths = rsgbm.simulate(apple, 129.95, call.maturity, 80, 40_000, chances, seed=1)

    def errors(step):
        seen = rsgbm.Paths(paths.times[::step], paths.prices[:, ::step], 0.0216)
        seen = rsgbm.hide_regimes(seen, apple, chances)
        return rsgbm.hedge(seen, call, rsgbm.optimal_hedge(apple, call), capital).error

    saved = pd.Series(errors(step=4) - errors(step=1))  # once a day, less four times a day
    assert saved.mean() > 3 * saved.sem()


@pytest.mark.slow
def test_for_jpm_every_table_is_of_the_one_fit_that_the_rule_chose(tmp_path):
    stock = {"ticker": "JPM", "start": "2016-01-04", "end": "2021-06-30", "rate": 0.01}
    said = "\n".join(both_notebooks(tmp_path, {"strikes": "120,145,190"}, **stock))
    assert len(pd.read_csv(tmp_path / "table_4.csv")) == 3
    check_tables(tmp_path, rsgbm.example_prices("all")["JPM"]["2016-01-04":"2021-06-30"], 0.01)
    assert "At the strike 145, the best single price is 4.04." in said
    drawn = series(tmp_path, "figure_4")[1, "regime 3"]["x"]
    assert (min(drawn), max(drawn)) == (120, 190)
    assert not re.search("AAPL|Apple|129.95|paper's estimates", said)
    written = {file.stem for file in tmp_path.iterdir()}
    assert not written & {
        "apple_against_market",
        "apple_implied",
        "apple_trade",
        "apple_trade_gains",
    }
    for number in range(3, 8):
        caption = re.search(r"caption\{.*", (tmp_path / f"table_{number}.tex").read_text("utf-8"))
        assert all(word in caption[0] for word in ("JPM", "2016-01-04", "2021-06-30"))


@pytest.mark.slow
def test_a_file_that_goes_on_a_fit_that_stops_short_and_weekly_hedging(tmp_path):
    """statsmodels' usual start ends 2.2 below the maximum of these returns."""
    prices = rsgbm.example_prices("all")["MSFT"]
    prices.to_csv(file := tmp_path / "mine.csv")
    stock = {"file": str(file), "ticker": "", "start": 2021, "end": 2021, "n_regimes": 2}
    pricing = {"maturity": "60/252", "n_periods": 12}
    for said in both_notebooks(tmp_path, pricing, **stock, max_regimes=1):
        assert "stopped short" in said
        assert all(day in said for day in ("2009-01-02", "2021-01-04", "2021-12-31", "2022-12-28"))
    best = rsgbm.fit(rsgbm.log_returns(prices["2021"]))
    written = pd.read_csv(tmp_path / "table_3.csv")["std"]
    assert np.all(np.abs(written - best.std) < 0.05 * best.std_se)  # 0.001 in log-likelihood
    check_tables(tmp_path, prices["2021"], 0.0216, days=60, n_periods=12)


@pytest.mark.slow
def test_with_one_regime_table_7_is_black_scholes_and_table_6_hedges_on_each_day(tmp_path):
    both_notebooks(tmp_path, {"maturity": "1/4"}, n_regimes=1, max_regimes=1)
    prices = rsgbm.example_prices("all")["AAPL"]["2010-01-04":"2015-04-24"]
    check_tables(tmp_path, prices, 0.0216, days=63, n_periods=63, spot=129.95)
    plain, exact = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("table_5", "table_7_exact"))
    # The fit's variance divides by n, and the sample's by n − 1.
    assert np.allclose(exact.filter(like="price"), plain[["price"]], rtol=1 / len(prices))
    assert plain["bid"].isna().all()  # the quotes are for another maturity
    assert (tmp_path / "apple_trade.csv").exists()
