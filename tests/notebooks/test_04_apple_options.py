"""Notebook 4: its claims, and what it says with other parameters."""

import json

import numpy as np
import pandas as pd
import pytest

import rsgbm
from rsgbm.presentation import printed_apple_model, published
from tests.notebooks import RESULTS
from tests.notebooks.by_hand import Reader

SMALL = {"n_paths": "1e3", "n_trades": 200}


def series(folder, figure):
    """The figure's labelled series, by panel and label."""
    entries = json.loads((folder / f"{figure}.json").read_bytes())
    return {(each["panel"], each["label"]): each for each in entries if each.get("label")}


def labels(folder):
    return " ".join(label for k in (3, 4) for _, label in series(folder, f"figure_{k}"))


def test_figure_3_draws_the_least_bound_which_is_the_printed_generators_rate():
    line = series(RESULTS, "figure_3")[1, "its bound, λ = 71.862"]
    assert np.allclose(line["y"], published("Generator", "exit rate")[0])


def test_figure_4_shows_how_far_the_quotes_are_from_the_best_single_price():
    drawn, table = series(RESULTS, "figure_4"), pd.read_csv(RESULTS / "apple_against_market.csv")
    gaps = table[["bid", "ask"]].sub(table["printed"], axis=0)
    assert np.allclose(drawn[3, "market, bid to ask"]["y"], gaps.to_numpy().ravel())
    assert max(drawn[3, "regime 1 (chance 4%)"]["y"]) < gaps["bid"].min()


def test_the_closing_trade_earns_nothing_at_a_fair_price_and_nearly_the_difference_otherwise():
    if_model, if_market = pd.read_csv(RESULTS / "apple_trade.csv").to_dict("records")
    assert abs(if_market["mean"]) < 2 * if_market["mean ±"]  # four standard errors
    assert round(4.45 - if_model["kept"], 2) == 3.82
    assert 0 < if_model["kept"] - if_model["mean"] < 0.1  # "a few cents short"
    assert round(if_model["std"] / if_model["mean"]) == 2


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
def test_notebook_4_keeps_apples_market_away_from_another_stock(run, tmp_path):
    weekly = rsgbm.example_prices("KO").iloc[::5]
    weekly.to_csv(file := tmp_path / "weekly.csv")
    # The spot, the strikes and the maturity are those of Apple's quotes.
    said = run("4", file=str(file), start="", end="", rate=0.05, **SMALL)
    assert "Our fit is to weekly.csv (KO)" in said
    assert f"ours is {rsgbm.log_returns(weekly['KO']).std() * 52**0.5:.4f}" in said
    assert pd.read_csv(tmp_path / "table_5.csv")[["bid", "ask"]].isna().all(axis=None)
    assert not any(word in labels(tmp_path) for word in ("market", "paper", "Apple"))
    beside, committed = (pd.read_csv(x / "apple_against_market.csv") for x in (tmp_path, RESULTS))
    assert np.allclose(beside["printed"], committed["printed"])
    assert beside["ours"].isna().all()
    answer = said[said.index("From our fit to weekly.csv (KO), the best single price") :]
    assert "only this notebook's default" in answer
    assert not any(word in answer for word in ("Apple", "bid", "4.45"))


@pytest.mark.slow
def test_notebook_4_keeps_the_quotes_away_from_another_apple_contract(tmp_path):
    # At this rate the bids are below a call's least value, and have no implied volatility.
    said = Reader("4", tmp_path, maturity="1/4", strikes=130, rate=0.5, **SMALL).said
    assert pd.read_csv(tmp_path / "table_5.csv")["bid"].isna().all()
    assert "market" not in labels(tmp_path)
    assert "about Apple, at an interest rate of 2.16%" in said
    answer = said[said.index("the best single price on 2015-04-24") :]
    assert "struck at 130. That is for a spot of 129.95, a maturity of 0.25 years" in answer
    assert "bid" not in answer
