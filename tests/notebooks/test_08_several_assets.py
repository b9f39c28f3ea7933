"""Notebook 8: its claims, and what it says with other parameters."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rsgbm
from tests.notebooks import RESULTS
from tests.notebooks.by_hand import Reader


@pytest.fixture(scope="module")
def crash(tmp_path_factory):
    market = {"start": 2019, "end": "2020-12-31", "rate": "0.01,0.02", "maturity": "1/12"}
    sizes = {"n_paths": "2e3", "n_hedged_paths": 50.0, "n_periods": 3}
    return Reader(
        "8", tmp_path_factory.mktemp("results"), tickers="AAPL,MSFT,HD,KO", **market, **sizes
    )


@pytest.fixture(scope="module")
def default_model():
    closes = rsgbm.example_prices(["AAPL", "MSFT"]).loc["2010-01-04":"2015-04-24"]
    return rsgbm.fit(rsgbm.log_returns(closes), 2).to_model(0.0216)


def test_the_conclusions_follow_the_dates(crash):
    model, call = crash.table("pair_model"), crash.table("second_asset")
    assert model["rate"].tolist() == [0.01, 0.02]
    assert model["correlation"][0] > model["correlation"][1]
    assert "correlation is higher in the volatile regime" in crash.said
    alone, together = call["price"][[1, 3]]
    assert alone < together
    assert f"raises the Apple call from {alone:.4f} to {together:.4f}" in crash.said
    assert "within the simulation's noise" in crash.said


def check_the_baskets_error_by_refits(names, n_refits=40):
    """The real basket is priced from fits to simulated histories, always on the same draws."""
    fit, rng, prices = names["all_fitted"], np.random.default_rng(1), []
    n, factor = len(fit.index), fit.std[..., None] * np.linalg.cholesky(fit.correlation)
    for _ in range(n_refits):
        regimes = [rng.choice(2, p=fit.stationary)]
        for draw in rng.random(n - 1):
            regimes.append(int(draw > fit.transition[regimes[-1], 0]))
        noise = (factor[regimes] @ rng.standard_normal((n, 3, 1)))[..., 0]
        model = rsgbm.fit(fit.mean[regimes] + noise).to_model(0.0216)
        prices.append(rsgbm.monte_carlo(model, names["basket"], [100] * 3, 5000, 1).value[1])
    # A sample's standard deviation has a relative error of 1 / √(2n).
    assert np.std(prices, ddof=1) == pytest.approx(
        names["fit_error"], rel=3 / (2 * n_refits) ** 0.5
    )


@pytest.mark.slow
def test_it_takes_the_stocks_that_are_named(tmp_path):
    sizes = {"n_paths": 8000, "n_hedged_paths": 10, "n_periods": 2}
    reader = Reader("8", tmp_path, tickers="KO,PEP,PG", **sizes)
    assert not re.search("Apple|Microsoft|AAPL", reader.said)
    assert reader.table("basket_deltas")["stock"].tolist() == ["KO", "PEP", "PG"]
    assert re.search(r"basket option on KO and PEP(?s:.*)\(KO, PEP, PG\)", reader.said)
    check_the_baskets_error_by_refits(reader.names)
    with pytest.raises(ValueError, match="two to twenty"):
        Reader("8", tmp_path, tickers="KO")


def test_the_most_extreme_day_is_named_with_its_effect(crash):
    names = crash.names
    assert re.search("column 'HD' have an outlier at 2020-03-16", crash.said)
    with_it = names["stand_in"](names["all_fitted"])
    without = names["stand_in"](rsgbm.fit(names["all_returns"].drop("2020-03-16")))
    assert re.search(rf"-20% by HD on 2020-03-16.* by {abs(with_it - without):.2g}\.", crash.said)


def test_the_two_estimates_of_the_baskets_twenty_deltas_agree():
    table = pd.read_csv(RESULTS / "basket_deltas.csv")
    assert len(table) == 20
    assert (
        abs(table["delta"] - table["noisy"]) < 4 * (table["noisy se"] + table["delta se"])
    ).all()
    assert (table["noisy se"] > 20 * table["delta se"]).all()


def test_as_fitted_the_volatile_regimes_drift_outweighs_the_calm_ones():
    call = pd.read_csv(RESULTS / "second_asset.csv")
    alone, together = call["price"][[1, 3]]
    entries = json.loads((RESULTS / "second_asset_drift.json").read_bytes())
    curve = next(np.array(each["y"]) for each in entries if len(each.get("y", [])) == 45)
    assert curve[22] < together - alone < 0 < min(curve[0], curve[-1])


def test_no_cell_mixes_new_parameters_with_old_numbers(crash):
    assert crash.cells_that_change_with(start="2012", end="2013", rate=0.05, maturity=2) == []


def test_microsoft_adds_nothing_at_the_drift_that_apple_explains(crash):
    model, explained = crash.names["model"], crash.names["explained"]

    def rise(offset):
        drift = np.column_stack([model.drift[:, 0], explained + offset])
        return rsgbm.squared_sharpe(replace(model, drift=drift)) - crash.names["alone"]["ell"]

    np.testing.assert_allclose(rise(0), 0, atol=1e-10)
    assert (rise(0.1) > 0).all()
    np.testing.assert_allclose(rise(-0.2), 4 * rise(0.1))


def test_the_simulated_exchange_option_has_its_exact_price(default_model):
    """In units of Microsoft, it is a call at 1 on the ratio, with no interest and the same ℓ."""
    volatility = np.sqrt(default_model.covariance @ [1, -1] @ [1, -1])
    drift = volatility * np.sqrt(rsgbm.squared_sharpe(default_model))
    ratio = rsgbm.Model(default_model.generator, drift, volatility, 0.0)
    exact = rsgbm.price(ratio, rsgbm.Call(1, 0.25), 1)
    stored = pd.read_csv(RESULTS / "pair_prices.csv", index_col=0).loc["exchange"]
    assert (abs(stored["value"] - 100 * exact.value) < 4 * stored["value_se"]).all()
    assert (abs(stored["delta 1"] - exact.delta) < 4 * stored["delta_se 1"]).all()


def test_the_hole_in_the_cloud_comes_from_the_brief_stays(default_model):
    def part_of_quiet_days_recognised(speed):
        model = replace(default_model, generator=speed * default_model.generator)
        paths = rsgbm.simulate(model, [100, 100], 8, 8 * 252, regime=1, seed=1)
        returns = np.diff(np.log(paths.prices[0]), axis=0)
        quiet = rsgbm.fit(returns, 2).smoothed[(np.abs(returns) < 0.01).all(axis=1), 0]
        return np.sum(quiet > 0.5) / quiet.sum()

    assert part_of_quiet_days_recognised(1) < 0.25
    assert part_of_quiet_days_recognised(0.05) > 0.5


def test_the_feedback_overshoots_on_few_dates(crash):
    model, call = crash.names["model"], rsgbm.Call(100, 0.25)
    strategies = {"on": rsgbm.optimal_hedge(model, call), "off": rsgbm.delta_hedge(model, call)}
    few, many = (
        rsgbm.simulate_hedge(model, call, [100, 100], strategies, n, 300, 1, seed=1).compare("off")
        for n in (2, 60)
    )
    assert few.loc["on", "low"] > 0 > many.loc["on", "high"]
