"""Notebook 6: its claims, and what it says with other parameters."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import rsgbm
from rsgbm.risk.least_error import Claims, Leg, laws_of
from tests.notebooks import RESULTS, stored_text
from tests.notebooks.by_hand import Reader

MODEL = rsgbm.Model([[-2, 2], [1, -1]], [-0.2, 0.3], [0.45, 0.15], [0.01, 0.06])
CALL = rsgbm.Call(100, 1.0)
SMALL = {"n_hedged_paths": 200, "n_periods": 10, "frequencies": "5,10"}


def test_only_the_optimal_error_is_uncorrelated_with_every_gain():
    table = pd.read_csv(RESULTS / "error_correlations.csv")
    assert len(table) == 5
    assert (table["optimal"].abs() < 4 * table["optimal se"]).all()
    assert (table["no feedback"].abs() > 10 * table["no feedback se"]).all()


def test_the_wrong_capital_costs_gamma_times_its_square():
    table = pd.read_csv(RESULTS / "wrong_capital.csv", index_col=0)
    # 1/γ is the density's second moment, here from an independent solver.
    np.testing.assert_allclose(table["theory"], table.index**2 / 2.808138, rtol=1e-6)
    assert ((table["rise"] - table["theory"]).abs() < 4 * table["rise se"]).all()


def test_with_its_larger_capital_the_optimal_hedge_has_the_smaller_losses():
    table = pd.read_csv(RESULTS / "own_capital.csv", index_col=0)
    plain, optimal = table.loc["no feedback"], table.loc["optimal"]
    for name in ("mean square", "from losses", "tail loss"):
        assert plain[name] - optimal[name] > 3 * np.hypot(
            plain[f"{name} se"], optimal[f"{name} se"]
        )
    # The best capital takes the square of the mean error out of the mean square.
    same = pd.read_csv(RESULTS / "feedback_effect.csv", index_col=0)["no feedback"]
    charge = optimal["capital"] - plain["capital"]
    assert charge > 0
    assert plain["mean square"] == pytest.approx(same["mean square"] - charge**2)


def test_at_the_same_capital_the_feedback_worsens_the_tail_and_only_more_capital_mends_it():
    table = pd.read_csv(RESULTS / "tail_losses.csv", index_col=0)
    means, se = table[["optimal", "same capital", "own capital"]], table.filter(like=" se")
    # From 40,000 other paths, whose standard errors are half of ours.
    reference = [[4.03, 3.55, 5.09], [5.97, 4.90, 6.44], [8.90, 6.60, 8.14]]
    assert (np.abs(means.to_numpy() - reference) < 4 * np.hypot(1, 0.5) * se.to_numpy()).all()
    worse = table["optimal"] - table["same capital"]
    assert (worse > 3 * np.hypot(table["optimal se"], table["same capital se"])).all()
    assert worse.is_monotonic_increasing
    own = pd.read_csv(RESULTS / "own_capital.csv", index_col=0)
    extra = own.loc["optimal", "capital"] - own.loc["no feedback", "capital"]
    np.testing.assert_allclose(table["own capital"] - table["same capital"], extra)
    assert table.loc["5%", "optimal"] == pytest.approx(own.loc["optimal", "tail loss"])


def test_the_local_hedge_has_the_smaller_steps_and_the_global_one_the_smaller_end():
    local, optimal = pd.read_csv(RESULTS / "local_and_global.csv").to_dict("records")
    assert optimal["steps"] - local["steps"] > 3 * np.hypot(local["steps se"], optimal["steps se"])
    assert local["end"] - optimal["end"] > 3 * np.hypot(local["end se"], optimal["end se"])
    assert abs(local["steps"] - local["end"]) < 3 * (local["steps se"] + local["end se"])


@pytest.mark.slow
def test_with_one_regime_it_claims_no_cut(tmp_path):
    market = {"generator": "[[0]]", "drift": 0.05, "volatility": 0.2, "rate": 0.03}
    said = Reader("6", tmp_path, **market, **SMALL, added_strikes=1.1).said
    assert "the feedback does not clearly change the mean square (" in said
    assert not re.search(r"(lowers|raises) [a-z5% ]+ from (\S+) to \2\b", said)
    assert "until maturity with a probability of 100.0%" in said
    assert "nan" not in said.split()  # 200 paths are too few for the worst 1%


def test_at_the_same_capital_all_of_the_feedbacks_cut_comes_from_the_gains():
    change = pd.read_csv(RESULTS / "feedback_effect.csv", index_col=0)["change"]
    gains, losses = change["mean square from gains"], change["mean square from losses"]
    assert gains + losses == pytest.approx(change["mean square"])
    assert gains < change["mean square"] < 0 < losses


@pytest.mark.parametrize(("regime", "sign"), [(0, 1), (1, -1)], ids=["volatile", "calm"])
def test_with_no_switch_the_error_is_the_allowance_for_the_jump_that_never_came(regime, sign):
    """The last term of (4.7), with the feedback acting on each day's share of it."""
    never_switches = replace(MODEL, generator=np.zeros((2, 2)))
    paths = rsgbm.simulate(never_switches, 100, 1.0, 100, n_paths=400, regime=regime, seed=1)
    premium = rsgbm.price(MODEL, CALL, 100).value[regime]
    error = rsgbm.hedge(paths, CALL, rsgbm.optimal_hedge(MODEL, CALL), premium).error
    left, stock = 1 - paths.times[:-1], paths.discount * paths.prices
    value = rsgbm.price(MODEL, rsgbm.Call(100, left), paths.prices[:, :-1]).value
    jump = value[..., 1 - regime] - value[..., regime]
    rate = rsgbm.tilted_generator(MODEL, left)[:, regime, 1 - regime]
    allowance = -paths.discount[:, :-1] * rate * jump / 100
    factors = 1 - rsgbm.merton_weights(MODEL)[regime] * np.diff(stock) / stock[:, :-1]
    expected = np.zeros(400)
    for factor, added in zip(factors.T, allowance.T, strict=True):
        expected = factor * expected + added
    rest = error - expected
    # Four standard errors, and the largest step's allowance for the rule that sums them.
    tolerance = 4 * rest.std() / 400**0.5 + np.abs(allowance.mean(axis=0)).max()
    assert abs(rest.mean()) < tolerance < sign * expected.mean() / 4


def test_in_the_default_market_nearly_every_path_with_no_switch_ends_in_a_loss():
    pattern = r"of ([\d.]+)%\. Of 1,000 such paths, (\d+)% end in a loss\. .* is (\S+) ± (\S+)"
    chance, losing, mean, se = map(float, re.search(pattern, stored_text("6")).groups())
    assert chance == round(100 * np.exp(-2), 1)
    assert losing > 90
    assert abs(mean - 1.43) < 4 * np.hypot(se, 0.075)  # from 195 other paths, with 1,000 dates


def test_a_calls_jump_is_largest_near_its_strike_and_narrows_towards_maturity():
    spots, widths = np.arange(40, 201), []
    for left in (0.1, 0.5, 1.0):
        jump = np.abs(np.diff(rsgbm.price(MODEL, rsgbm.Call(100, left), spots).value))
        assert abs(spots[jump.argmax()] - 100) <= 10
        widths.append(np.sum(jump > jump.max() / 2))
    assert 2 * widths[0] < widths[1] < widths[2]


@pytest.mark.slow
def test_most_of_the_floor_that_the_calls_leave_arises_in_the_last_quarter():
    others = [rsgbm.Call(strike, 1.0) for strike in (110, 90, 120)]
    best = rsgbm.static_hedge(MODEL, CALL, others, 100)
    held = zip([1, *-best.quantities[0]], [CALL, *others], strict=True)
    legs = [Leg(q, option, np.array([100.0]), option.strike.ravel()) for q, option in held]
    claims = Claims(*laws_of(MODEL, 0), 1.0, [legs])
    early, _ = quad(lambda t: claims._squares(t, 1 - t)[0, 0], 0, 0.75, epsrel=1e-3)
    assert 0 < early < best.error[0] / 2


@pytest.mark.slow
def test_it_draws_other_conclusions_where_the_stock_earns_the_rate(run):
    market = {"drift": "0.05,0.05", "rate": 0.05, "maturity": "1/2", "added_strikes": "1.0,1.1"}
    said = run("6", **market, **SMALL, cost=0)
    assert "the feedback does not clearly change the mean square (" in said
    assert "The best capital is about the same" in said
    assert "short by more than 0.05 shares on 0 of the 50 paths" in said
    assert "Buying the call with the strike 100 removes 100% of the floor" in said


@pytest.mark.slow
def test_it_speaks_of_no_jump_if_no_path_switches(tmp_path):
    said = Reader("6", tmp_path, generator="[[0, 0], [1, -1]]", **SMALL, added_strikes=1.1).said
    assert "None of the fifty paths" in said
    assert "jumps by" not in said
