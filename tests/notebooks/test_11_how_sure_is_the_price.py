"""Notebook 11: its claims, and what it says with other parameters."""

import re

import numpy as np
import pandas as pd
import pytest

import rsgbm
from tests.notebooks import RESULTS
from tests.notebooks.by_hand import Reader


@pytest.fixture(scope="module")
def apple(tmp_path_factory):
    return Reader("11", tmp_path_factory.mktemp("results"), n_bootstrap=3)


def test_another_stock_is_priced_at_its_own_spot(tmp_path):
    reader = Reader("11", tmp_path, ticker="MSFT", n_bootstrap="1e1")
    last = rsgbm.example_prices("MSFT").loc["2015-04-24"].item()
    assert f"The stock is at {last:g}, which is its adjusted price on 2015-04-24" in reader.said
    table = reader.table("price_intervals")
    np.testing.assert_allclose(table["strike"] / last, np.array([128, 129, 130]) / 129.95, 5e-4)
    assert table[["bid", "ask"]].isna().all(axis=None)
    for of_apple in ("AAPL", "129.95", "market's quotes", "Bid"):
        assert of_apple not in reader.said
    # Microsoft's gap is far from linear in the drifts, and the delta method understates its error.
    gap = reader.table("error_two_ways").iloc[1]
    assert gap["bootstrap"] > gap["delta"]
    assert f"± {1.96 * gap['bootstrap']:.4f}" in reader.said


def test_a_given_spot_and_strike_are_used_as_they_are(tmp_path):
    given = {"ticker": "JPM", "spot": 129.95, "strikes": 125, "maturity": "1/4", "start": 2012}
    reader = Reader("11", tmp_path, **given, n_bootstrap=3)
    assert "The stock is at 129.95, which is the parameter spot" in reader.said
    assert "JPM at 129.95 on 2015-04-24, the best single price of the call at 125" in reader.said
    assert "market's quotes" not in reader.said


@pytest.mark.slow
@pytest.mark.parametrize(
    "choices",
    [
        {"ticker": "PG", "start": "2017-01-01", "end": "2017-12-31"},
        {"start": "2014-10-01"},
        {"n_regimes": 1},
        {"n_regimes": 3, "ticker": "PFE"},
    ],
    ids=str,
)
def test_a_users_own_choices_give_sentences_that_make_sense(tmp_path, choices):
    reader = Reader("11", tmp_path, **choices, n_bootstrap=5, n_workers=1)
    assert not re.search(r"\b(nan|inf)\b|(give|offset|takes) -\d", reader.said)
    assert len({*re.findall(r"^\w+Warning: (?!in the trial).*", reader.said, re.MULTILINE)}) <= 5
    table = reader.table("price_by_choice", index_col=["returns", "regimes"])["price"]
    n_returns, k = len(reader.names["returns"]), choices.get("n_regimes", 2)
    single = reader.table("price_intervals")["single"].iloc[-1]
    assert table[n_returns, k] == pytest.approx(single, rel=5e-4)  # it has four digits
    returns, call = reader.names["returns"].iloc[-(n_returns // 2) :], reader.names["call"]
    volatility = returns.std(ddof=0) * 252**0.5
    plain = rsgbm.black_scholes(call, reader.names["stock_price"], volatility, 0.0216).value
    assert table[n_returns // 2, 1] == pytest.approx(plain, rel=5e-4)


def test_the_verdict_on_the_quotes_uses_the_larger_error(apple):
    cells = apple.cell_with("single_errors = "), apple.cell_with("quoted = table.assign")
    singles = apple.names["singles"]

    def said(spread):
        apple.names["singles"] = spread * singles / singles.std()
        return "".join(map(apple.run, cells))

    table = apple.table("price_intervals")
    away = ((table["bid"] - table["single"]) / (table["single ±"] / 1.96)).min()
    assert f"at least {away:.1f} standard errors above" in said(1e-3)
    assert "not all on one side" in said(1.0)
    apple.names["singles"] = singles
    apple.run(cells[0])


def test_the_answer_leads_with_the_best_single_price_and_sets_the_windows_against_it(apple):
    answer, names = apple.shown[apple.cell_with("single_errors = ")], apple.names
    price, margin, moved = map(
        float, re.search(r"(\S+) ± (\S+)\. (?s:.*?)up to (\S+),", answer).groups()
    )

    def best_single(returns):
        fit = rsgbm.fit(returns)
        return rsgbm.filtered_price(fit.to_model(0.0216), names["call"], 129.95, fit.current).value

    whole, quarter = best_single(names["returns"]), best_single(names["returns"].iloc[-333:])
    assert (price, moved) == pytest.approx((float(whole), whole - quarter), abs=0.0055)
    assert moved > margin
    assert "which is more than" in answer


def test_each_warning_that_the_table_names_is_shown_with_its_trial(apple):
    table = apple.table("price_by_choice").dropna()
    assert len(table)
    for n, regimes, _, names in table.itertuples(index=False):
        for name in names.split(", "):
            assert re.search(rf"^{name}: .* {regimes} regime.* {n:,} returns", apple.said, re.M)


def test_a_remote_strike_gets_no_verdict(tmp_path):
    said = Reader("11", tmp_path, ticker="JPM", strikes="125,130", n_bootstrap=3).said
    assert "set strikes nearer to the spot" in said
    assert "measures apart" not in said
    assert not re.search(r"\bnan\b", said.lower())


def test_a_file_is_priced_on_the_last_date_used_and_its_later_prices_are_mentioned(tmp_path):
    closes = 3 * rsgbm.example_prices("KO").loc["2013":"2016"]
    closes.to_csv(tmp_path / "mine.csv")
    said = Reader("11", tmp_path, ticker="KO", file=str(tmp_path / "mine.csv"), n_bootstrap=0).said
    assert f"is at {closes.loc['2015-04-24'].item():g}, which is its price on 2015-04-24" in said
    assert re.search("2013-01-02 to 2015-04-24.* 2016-12-30", said)


def test_the_answer_says_on_which_side_the_market_is(apple, tmp_path):
    assert "standard errors above the best single price" in apple.said
    dear = Reader("11", tmp_path, rate=0.35, n_bootstrap=3)
    assert "standard errors below the best single price" in dear.said


def test_no_cell_mixes_new_parameters_with_old_numbers(apple):
    changes = {"ticker": "KO", "end": "2014", "spot": 50, "strikes": [45], "maturity": 1}
    assert apple.cells_that_change_with(**changes, rate=0.1, periods_per_year=52) == []


def test_the_variances_that_are_split_are_those_of_the_price_and_the_gap(apple):
    """One side comes from `sensitivities`, and the other from the fit's own differences."""
    for name in ("price", "gap"):
        slope = apple.names[f"{name}_slope"]
        variance = slope @ apple.names["covariance"] @ slope
        assert variance == pytest.approx(apple.names["error"][name] ** 2, rel=1e-3)


def test_the_price_depends_mostly_on_the_long_run_volatility(apple):
    names = apple.names

    def less_black_scholes(fit):
        steady = rsgbm.Model([[0]], [0.0216], [names["long_run_volatility"](fit)], 0.0216)
        one_regime = rsgbm.price(steady, names["call"], 129.95).value.item()
        return names["price_and_gap"](fit)["price"] - one_regime

    rest = names["fitted"].standard_error(less_black_scholes)
    assert rest**2 < 0.5 * names["error"]["price"] ** 2


def test_what_the_prose_says_of_the_default_results():
    sources = pd.read_csv(RESULTS / "error_sources.csv", index_col=0)
    drifts = sources.filter(like="drift", axis="index").sum()
    assert drifts["share"] < 10
    assert drifts["percent of the gap's variance"] > 50
    table = pd.read_csv(RESULTS / "price_intervals.csv")
    for side in ("bid", "ask"):
        assert (abs(table[side] - table["price 1"]) < table["price ± 1"]).all()
