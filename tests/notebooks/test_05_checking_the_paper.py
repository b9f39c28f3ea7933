"""Notebook 5: its claims, and what it says with other parameters."""

import json
from dataclasses import replace

import nbformat
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logit

import rsgbm
from rsgbm.presentation import printed_apple_model, published
from rsgbm.runner.notebooks import find_notebook
from tests.notebooks import RESULTS

# Algorithm 1 with both slips, from an independent solver that draws no random numbers: ± 2e-4.
WITH_SLIPS = {
    ("Table 2", "price"): [
        [34.0678, 26.698, 20.4803, 15.4466, 11.5115, 8.5163],
        [33.1448, 24.6467, 17.3104, 11.5235, 7.3568, 4.5813],
    ],
    ("Table 2", "holding"): [
        [0.8938, 0.8118, 0.7106, 0.6007, 0.493, 0.3955],
        [0.955, 0.8865, 0.7674, 0.6112, 0.4493, 0.3096],
    ],
    ("Table 7", "price"): [[5.0184, 4.4626, 3.9496], [4.981, 4.4234, 3.9095]],
    ("Table 7", "holding"): [[0.607, 0.5649, 0.5222], [0.609, 0.5659, 0.5223]],
}


@pytest.mark.parametrize(("item", "quantity"), WITH_SLIPS)
def test_the_tables_as_printed_are_right_quiet_and_inside_the_papers_intervals(item, quantity):
    table = pd.read_csv(RESULTS / f"table_{item[-1]}_as_printed.csv")
    assert list(table) == list(pd.read_csv(RESULTS / "table_2.csv"))
    value, noise = (table[[f"{quantity}{x} {i}" for i in (1, 2)]].to_numpy() for x in ("", " ±"))
    half_width = published(item, quantity, "half_width")
    assert np.all(np.abs(value - np.transpose(WITH_SLIPS[item, quantity])) < 2e-4 + 2 * noise)
    assert np.all(noise < half_width / 4)
    assert np.all(np.abs(value - published(item, quantity)) < half_width)


def test_the_counts_that_notebook_5_opens_with_are_the_computed_ones():
    opening = nbformat.read(find_notebook("5"), as_version=4).cells[0].source
    verdicts = pd.read_csv(RESULTS / "verdicts.csv", index_col="item")
    assert list(verdicts.index[verdicts["differ"] > 0]) == ["Table 2", "Table 7"]
    assert f"{36 - verdicts['differ'].sum()} of their 36 intervals" in opening
    inside = pd.read_csv(RESULTS / "slips.csv", index_col=0)["inside"]
    assert f"All {inside['both slips']} intervals" in opening


@pytest.mark.parametrize(("figure", "item"), [(2, "Table 2"), (4, "Table 7")])
def test_the_figures_as_printed_draw_the_gap_from_the_formulas(figure, item):
    entries = json.loads((RESULTS / f"figure_{figure}_as_printed.json").read_bytes())
    drawn = {(each["panel"], each.get("label")): each for each in entries}
    exact = pd.read_csv(RESULTS / f"table_{item[-1]}_exact.csv")
    noise = pd.read_csv(RESULTS / f"table_{item[-1]}_as_printed.csv")
    for panel, quantity in ((3, "price"), (4, "holding")):
        for i in (1, 2):
            curve, formulas = drawn[panel, f"regime {i}, both slips"], exact[f"{quantity} {i}"]
            slipped = np.interp(exact["strike"], curve["x"], curve["y"]) + formulas
            miss = np.abs(slipped - WITH_SLIPS[item, quantity][i - 1])
            assert np.all(miss < 2e-4 + 2 * noise[f"{quantity} ± {i}"])
            printed = drawn[panel, f"regime {i}, printed"]["y"] + formulas
            assert np.allclose(printed, published(item, quantity)[:, i - 1])


def test_the_first_slip_shortens_the_time_in_the_starting_regime():
    table = pd.read_csv(RESULTS / "time_in_starting_regime.csv")
    assert len(table) == 4
    assert (table["first row"] < table["as proved"] - 0.01).all()


def test_plain_em_passes_the_printed_q_at_step_101():
    table = pd.read_csv(RESULTS / "early_em.csv", index_col=0).iloc[:, :4]
    # Q₁₁, Q₂₂, σ₁ and σ₂, from an EM that was written separately.
    assert table.loc["EM after 101 steps"].round(4).tolist() == [0.7603, 0.9411, 0.4486, 0.1945]
    assert table.loc["EM after 300 steps"].round(4).tolist() == [0.7677, 0.9423, 0.4471, 0.1945]
    gaps = (table - table.loc["printed"]).abs().max(axis=1)
    assert gaps["EM after 101 steps"] < gaps["statsmodels' maximum"] / 10


def most_likely_stay_in_1(returns, first_day):
    """The most likely Q₁₁, if regime 1 has the chance `first_day(Q₁₁, Q₂₁)` on day 1."""

    def loss(x):
        mean, std, (q11, q21) = x[:2], np.exp(x[2:4]), expit(x[4:]).tolist()
        densities = np.exp(-(((returns[:, None] - mean) / std) ** 2) / 2) / std
        chance, totals = first_day(q11, q21), []
        for in_1, in_2 in densities.tolist():
            totals.append(chance * in_1 + (1 - chance) * in_2)
            chance = q21 + (q11 - q21) * chance * in_1 / totals[-1]
        return -np.log(totals).sum()

    start = [0, 0, 1, 0, *logit([0.7, 0.1])]
    return expit(minimize(loss, start, jac="3-point").x[4])


def test_the_first_day_explains_why_plain_em_ends_beyond_statsmodels():
    """statsmodels starts from the stationary law, and EM from one move after (1/2, 1/2)."""
    table = pd.read_csv(RESULTS / "early_em.csv", index_col="estimates")
    plain, exact = table.loc["EM after 300 steps"], table.loc["statsmodels' maximum"]
    prices = rsgbm.example_prices().loc["2010-01-04":"2015-04-24", "AAPL"]
    returns = 100 * rsgbm.log_returns(prices).to_numpy()
    after_one_move = (plain["stay in 1"] + 1 - plain["stay in 2"]) / 2
    as_em = most_likely_stay_in_1(returns, lambda q11, q21: after_one_move)
    as_statsmodels = most_likely_stay_in_1(returns, lambda q11, q21: q21 / (1 - q11 + q21))
    shown = 5e-5  # half of the table's last digit, where the gap to explain is 1e-3
    assert as_em == pytest.approx(plain["stay in 1"], abs=shown)
    assert as_statsmodels == pytest.approx(exact["stay in 1"], abs=shown)
    assert as_em - as_statsmodels > 10 * shown


def test_the_libor_and_the_dividend_both_lower_the_price():
    # From an independent solver.
    assert pd.read_csv(RESULTS / "apple_rate.csv")["price"].round(2).tolist() == [3.82, 3.73, 3.47]


def test_rounding_explains_the_gaps_of_table_5_and_not_those_of_table_6():
    unrounded = pd.read_csv(RESULTS / "table_5.csv")["our price"]
    assert np.abs(unrounded - published("Table 5", "price")).max() < 1e-4
    model, call = printed_apple_model(0.0216), rsgbm.Call([128, 129, 130], 20 / 252)
    # A price rises with each volatility, and the last digit of a drift moves it far less.
    highest = rsgbm.discrete_price(
        replace(model, volatility=model.volatility + 5e-5), call, 129.95, 20
    )
    assert np.all(published("Table 6", "price") - highest.value > 0.003)


def test_hedging_more_often_adds_a_cent_or_two_in_both_regimes_and_the_market_does_the_rest():
    apple, call = printed_apple_model(0.0216), rsgbm.Call([128, 129, 130], 20 / 252)
    between = rsgbm.discrete_price(apple, call, 129.95, 20, np.inf).value
    table_6, table_7 = (
        pd.read_csv(RESULTS / f"{name}.csv")[["price 1", "price 2"]].to_numpy()
        for name in ("table_6", "table_7_exact")
    )
    assert set((table_7 - between).round(2).ravel()) == {0.01, 0.02}
    assert np.all(np.sign(between - table_6) == [1, -1])
