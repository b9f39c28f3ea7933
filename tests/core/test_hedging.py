"""The ledger and the strategies, against hand calculations and the paper's theorem."""

import dataclasses
import multiprocessing
import pickle
from concurrent.futures import Executor, ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

import rsgbm
from rsgbm import (
    Call,
    Digital,
    European,
    HedgeState,
    Model,
    Paths,
    Put,
    black_scholes,
    black_scholes_hedge,
    delta_hedge,
    discrete_hedge,
    filtered_price,
    hedge,
    hedging_error,
    hide_regimes,
    no_hedge,
    optimal_hedge,
    price,
    simulate,
    simulate_hedge,
)
from rsgbm.base.errors import UnitsWarning
from tests.markets import (
    APPLE,
    MARKETS,
    PAIR,
    SHEN,
    TILTED,
    assert_mean,
    assert_within_errors,
    one_regime,
)

CALL = Call(100, 1.0)


def test_the_ledger_on_three_dates_by_hand():
    """Cash grows by 2% and then by 5%, each share pays 1% of its price, and a trade costs 1%."""
    paths = Paths([0, 0.5, 1], [100, 110, 120], 2 * np.log([1.02, 1.05]), 2 * np.log(1.01))
    ledger = hedge(paths, CALL, lambda s: 0.5 if s.time == 0 else 0.8, premium=10, cost=0.01)
    first = 10 - 50 - 0.5
    second = first * 1.02 + 0.5 * 1.10 - 33 - 0.33
    third = second * 1.05 + 0.8 * 1.20 + 96 - 0.96
    table = ledger.to_frame()
    assert_allclose(table["holding"], [0.5, 0.8, 0])
    assert_allclose(table["cash"], [first, second, third])
    assert_allclose(table["interest"], [0, first * 0.02, second * 0.05])
    assert_allclose(table["dividends"], [0, 0.55, 0.96])
    assert_allclose(table["costs"], [0.5, 0.33, 0.96])
    assert_allclose(table["wealth"], [9.5, second + 88, third])
    assert_allclose(table["error"].iloc[-1], (20 - third) / 1.02 / 1.05)
    assert_allclose(ledger.turnover, 50 + 33 / 1.02 + 96 / 1.02 / 1.05)


@pytest.mark.slow
def test_with_one_regime_the_squared_error_falls_as_one_over_the_dates():
    model = one_regime(dividend_yield=0.04)
    strategies = {
        "optimal": optimal_hedge(model, CALL),
        "bs": black_scholes_hedge(CALL, 0.25, 0.03, 0.04),
    }
    coarse, fine = (
        simulate_hedge(model, CALL, 100, strategies, n, 4000, seed=1).to_frame() for n in (50, 200)
    )
    error = np.hypot(coarse["mean square se"], 4 * fine["mean square se"])
    assert_within_errors(4 * fine["mean square"], error, coarse["mean square"])


def test_with_drift_equal_to_the_rate_the_feedback_vanishes():
    model = MARKETS["han_kim"]
    paths = simulate(model, 100, 1.0, 10, 50, seed=1)
    first, second = (hedge(paths, CALL, s(model, CALL), 5) for s in (optimal_hedge, delta_hedge))
    assert_array_equal(first.holding, second.holding)


def test_the_holding_is_the_papers_formula():
    state = HedgeState(0.25, np.array([90.0]), np.array([3.0]), np.zeros(1), np.array([1]))
    exact = price(TILTED, Call(100, 0.75), 90)
    expected = exact.delta[1] + (exact.value[1] - 3) * (0.24 / 0.15**2) / 90
    assert optimal_hedge(TILTED, CALL)(state) == pytest.approx(expected)
    minimal = price(TILTED, Call(100, 0.75), 90, "minimal").delta[1]
    assert delta_hedge(TILTED, CALL, "minimal")(state) == pytest.approx(minimal)


@pytest.fixture(scope="module")
def tilted_study():
    optimal = optimal_hedge(TILTED, CALL)
    strategies = {
        "optimal": optimal,
        "no feedback": delta_hedge(TILTED, CALL),
        "minimal": delta_hedge(TILTED, CALL, "minimal"),
        "more": lambda state: optimal(state) + 0.08,
        "less": lambda state: optimal(state) - 0.08,
        "hidden": optimal,
        "black-scholes": black_scholes_hedge(CALL, 0.33, 0.03),
        "none": no_hedge,
    }
    return simulate_hedge(TILTED, CALL, 100, strategies, 200, 5000, hidden=["hidden"], seed=1)


@pytest.mark.slow
def test_every_other_holding_does_worse(tilted_study):
    assert (tilted_study.compare("optimal", "mean square")["low"] > 0).all()
    assert_mean(tilted_study.error[0], 0)


@pytest.mark.slow
def test_the_squared_error_tends_to_the_floor():
    """The excess is of order 1/n, so twice the finer error less the coarser has none."""
    strategies = {"optimal": optimal_hedge(TILTED, CALL)}
    coarse, fine = (
        simulate_hedge(TILTED, CALL, 100, strategies, n, 10_000, seed=n).error[0] ** 2
        for n in (100, 200)
    )
    assert_mean(2 * fine - coarse, hedging_error(TILTED, CALL, 100)[0])


@pytest.mark.slow
def test_other_capital_adds_gamma_times_its_square():
    paths, best = simulate(TILTED, 100, 1.0, 100, 5000, seed=1), price(TILTED, CALL, 100).value[0]
    less, right, more = (
        hedge(paths, CALL, optimal_hedge(TILTED, CALL), best + extra).error ** 2
        for extra in (-3, 0, 3)
    )
    for other in (less, more):
        assert (other - right).mean() > 0
        assert_mean(other - right, 9 * rsgbm.opportunity(TILTED, 1)[0])


def test_the_discrete_hedge_is_best_at_few_dates():
    model = dataclasses.replace(TILTED, rate=0.02, generator=np.zeros((2, 2)), dividend_yield=0.03)
    strategies = {
        "discrete": discrete_hedge(model, CALL, 4),
        "continuous": optimal_hedge(model, CALL),
    }
    premium = rsgbm.discrete_price(model, CALL, 100, 4).value[1]
    outcomes = simulate_hedge(model, CALL, 100, strategies, 4, 50_000, 1, premium, seed=1)
    assert_mean(outcomes.error[0], 0)
    assert outcomes.compare("discrete", "mean square")["low"].item() > 0


def test_the_filtered_price_weighs_by_gamma():
    p, exact = np.array([0.3, 0.7]), price(TILTED, Put([90, 110], 1), 100)
    weight = p * rsgbm.opportunity(TILTED, 1)
    found = filtered_price(TILTED, Put([90, 110], 1), 100, p)
    assert_allclose(found.value, exact.value @ weight / weight.sum())
    assert np.abs(found.value - exact.value @ p).min() > 0.1
    by_regime = (
        exact.delta + (exact.value - found.value[:, None]) * rsgbm.merton_weights(TILTED) / 100
    )
    weight *= TILTED.volatility**2
    assert_allclose(found.delta, by_regime @ weight / weight.sum())


def test_a_certain_belief_is_the_same_as_seeing_the_regime():
    seen = simulate(PAIR, [100, 95], 1.0, 8, 20, seed=1)
    certain = dataclasses.replace(seen, regimes=None, probabilities=np.eye(2)[seen.regimes])
    first, second = (hedge(p, CALL, optimal_hedge(PAIR, CALL), 12).holding for p in (seen, certain))
    assert_allclose(first, second, atol=1e-12)
    assert np.abs(first[:, 1:-1, 1]).min() > 0  # the feedback trades the other asset too


def test_paths_may_miss_the_maturity_by_rounding_alone():
    call = Call(100, 0.3)
    assert hedge(Paths([0, 0.1 + 0.2], [100, 107]), call, no_hedge, 2).error == 5
    with pytest.raises(ValueError, match="paths end at"):
        hedge(Paths([0, 0.3 + 1e-8], [100, 107]), call, no_hedge, 2)


def test_any_payoff_on_two_assets_is_hedged_like_its_exact_twin():
    """The inner sample leaves a delta about 0.5/√n_inner off, which is worth 0.1 in E[G²]."""
    written = European(lambda s: np.maximum(s[..., 0] - 100, 0), 1.0)
    strategies = {"exact": optimal_hedge(PAIR, CALL), "nested": optimal_hedge(PAIR, written)}
    exact, nested = simulate_hedge(PAIR, CALL, [100, 95], strategies, 25, 500, seed=1).error
    assert ((exact - nested) ** 2).mean() < 0.3


def test_a_linear_payoff_is_hedged_perfectly():
    model = dataclasses.replace(PAIR, dividend_yield=[0.0, 0.05])
    spread = European(lambda s: s[..., 0] - 2 * s[..., 1], 1.0)
    paths = simulate(model, [100, 95], 1.0, 5, 30, seed=1)
    ledger = hedge(
        paths, spread, optimal_hedge(model, spread, n_inner=200), 100 - 190 * np.exp(-0.05)
    )
    assert_allclose(ledger.error, 0, atol=1e-9)


def test_black_scholes_hedge_holds_its_delta():
    state = HedgeState(0.5, np.array([[90.0, 95.0]]), np.zeros(1), np.zeros((1, 2)))
    delta = black_scholes(Put(100, 0.5), 95, 0.3, 0.01).delta
    assert_allclose(black_scholes_hedge(Put(100, 1, asset=1), 0.3, 0.01)(state), [[0, delta]])


@pytest.mark.parametrize("kind", [Call, Put, Digital])
@pytest.mark.parametrize("time", [0.25, 1.0])
def test_black_scholes_hedge_uses_its_volatility_rate_and_yield(kind, time):
    state = HedgeState(time, np.array([90.0, 105.0]), np.zeros(2), np.zeros(2))
    delta = black_scholes(kind(100, 1 - time), state.spot, 0.3, 0.04, 0.07).delta
    assert_allclose(black_scholes_hedge(kind(100, 1), 0.3, 0.04, 0.07)(state), delta)


def test_percentages_in_a_black_scholes_hedge_warn_once():
    black_scholes_hedge(CALL, 1.2, 0.5, 0.1)
    for wrong in ((20, 0.02, 0), (0.2, 4.3, 0), (0.2, 0.02, 1.5)):
        with pytest.warns(UnitsWarning) as caught:
            hedge(PATHS, CALL, black_scholes_hedge(CALL, *wrong), 1)
        assert [warning.filename for warning in caught] == [__file__]


def test_interest_is_earned_in_every_regime_of_a_period():
    """One period has many switches. Cash grows by exp ∫r, whose mean is the bond at rate −r."""
    model = dataclasses.replace(TILTED, rate=[0.0, 0.3])
    paths = simulate(model, 100, 1.0, 1, 20_000, seed=1)
    grown = hedge(paths, CALL, no_hedge, premium=1).cash[:, -1]
    assert_mean(grown, expm(model.generator + np.diag(model.rate)).sum(axis=1)[0])
    assert ((grown > 1.001) & (grown < np.exp(0.299))).mean() > 0.8  # 1 − e⁻² of the paths switch
    bond = European(lambda s: np.ones(len(s)), 1.0)
    streamed = simulate_hedge(model, bond, 100, {"cash": no_hedge}, 1, 20_000, premium=0, seed=1)
    assert_mean(streamed.error[0], expm(model.generator - np.diag(model.rate)).sum(axis=1)[0])


def test_a_state_holds_the_account_before_the_trade():
    states = []
    paths = Paths([0, 0.5, 1], [100, 110, 120], regimes=[1, 0, 0], probabilities=[0.5, 0.5])
    ledger = hedge(paths, CALL, lambda state: states.append(state) or 2, premium=10, cost=0.01)
    assert [state.time for state in states] == [0, 0.5]
    assert states[1] == HedgeState(0.5, *np.array([[110.0], [28.0], [2.0]]), np.array([0]), None)
    assert ledger.payoff.tolist() == [20]


def test_each_path_has_its_own_premium_and_table():
    paths = Paths([0, 1], [[[50, 100], [60, 90]], [[50, 100], [40, 130]]], 0, [0, np.log(1.1)])
    ledger = hedge(paths, Call(100, 1, asset=1), lambda s: np.tile([1, 2], (2, 1)), [3, 5])
    assert_allclose(ledger.error, [0 - (3 + 10 - 20 + 18), 30 - (5 - 10 + 60 + 26)])
    last = ledger.to_frame(path=1).iloc[-1]
    assert_allclose(last[["price 2", "dividends", "payoff", "error"]], [130, 26, 30, -51])
    assert ledger.to_frame(1)["holding 2"].tolist() == [2, 0]


def test_a_belief_weighs_the_regimes_holdings_by_gamma_and_variance():
    p, spot, wealth = np.array([[0.3, 0.7]]), np.array([90.0]), np.array([3.0])
    for strategy in (optimal_hedge(TILTED, CALL), delta_hedge(TILTED, CALL)):
        seen = [strategy(HedgeState(0.25, spot, wealth, 0 * spot, np.array([i]))) for i in (0, 1)]
        weight = p[0] * rsgbm.opportunity(TILTED, 0.75) * TILTED.volatility**2
        believed = strategy(HedgeState(0.25, spot, wealth, 0 * spot, None, p))
        assert_allclose(believed, weight @ seen / weight.sum())


def call_at_100(prices):
    return np.maximum(prices[..., 0] - 100, 0)


@pytest.mark.slow
@pytest.mark.parametrize("make", [optimal_hedge, delta_hedge])
def test_the_inner_sample_follows_its_seed_and_size(make):
    state = HedgeState(0.5, np.array([95.0]), np.array([8.0]), np.zeros(1), np.array([1]))
    written, exact = European(call_at_100, 1.0), make(TILTED, CALL)(state)
    small, large = (
        np.array([make(TILTED, written, n_inner=n, seed=seed)(state) for seed in range(30)])
        for n in (400, 6400)
    )
    assert_mean(large, exact)
    assert 2 < small.std() / large.std() < 8  # √16 = 4, and the log of this ratio is ± 0.19
    assert make(TILTED, written, n_inner=400, seed=3)(state) == small[3]


def picklable_strategies():
    return {
        "optimal": optimal_hedge(APPLE, CALL),
        "delta": delta_hedge(APPLE, CALL, "minimal"),
        "nested": optimal_hedge(APPLE, European(call_at_100, 1.0), n_inner=100),
        "discrete": discrete_hedge(APPLE, CALL, 4),
        "black-scholes": black_scholes_hedge(CALL, 0.3, 0.02),
        "none": no_hedge,
    }


def test_strategies_survive_plain_pickle():
    for strategy in picklable_strategies().values():
        copy = pickle.loads(pickle.dumps(strategy))
        assert hedge(PATHS, CALL, copy, 10) == hedge(PATHS, CALL, strategy, 10)


@pytest.mark.slow
def test_an_executor_that_wraps_a_process_pool_gives_the_same_outcomes():
    class Wrapper(Executor):
        def submit(self, *job):
            return pool.submit(*job)

    job = (APPLE, CALL, 100, picklable_strategies(), 4, 50)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        remote = simulate_hedge(*job, hidden=["delta"], seed=1, executor=Wrapper())
    assert remote == simulate_hedge(*job, hidden=["delta"], seed=1)


PATHS = simulate(APPLE, 100, 1.0, 4, 3, seed=1)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: hedge(PATHS, CALL, no_hedge, 1, cost=-0.1), "cost must be zero or positive"),
        (
            lambda: hedge(PATHS, CALL, lambda s: s.spot * np.nan, 1),
            "strategy at time 0 must be fin",
        ),
        (lambda: hedge(PATHS, CALL, lambda s: s.spot[:2], 1), r"strategy.*has shape \(2,\)"),
        (lambda: hedge(PATHS, CALL, lambda s: None, 1), "strategy.*must be a real number"),
        (lambda: hedge(PATHS, CALL, "optimal", 1), "strategy must be a function"),
        (lambda: hedge(PATHS, CALL, no_hedge, [1, 2]), "premium has shape"),
        (lambda: hedge(PATHS, Call(100, 2), no_hedge, 1), "paths end at 1"),
        (lambda: hedge(PATHS, Call([90, 100], 1), no_hedge, 1), "strike must be a single"),
        (lambda: hedge(PATHS, CALL, discrete_hedge(APPLE, CALL, 5), 1), "same n_periods"),
        (lambda: hedge(PATHS, CALL, optimal_hedge(PAIR, CALL), 1), "paths have 1 asset"),
        (lambda: hedge(Paths([0, 1], [1, 2]), CALL, optimal_hedge(SHEN, CALL), 1), "hide_regimes"),
        (lambda: hide_regimes(PATHS, APPLE, [0.5, 0.4]), "probabilities must sum to one"),
        (lambda: hide_regimes(pd.Series([1.0, 2.0]), APPLE, [1, 0]), r"Paths\(np.ar.*a Series"),
        (lambda: hedge(pd.DataFrame([1.0, 2.0]), CALL, no_hedge, 1), "is a DataFrame"),
        (lambda: hide_regimes(PATHS, "model", [1, 0]), "model must be a Model"),
        (lambda: hide_regimes(PATHS, PAIR, [1, 0]), "paths have 1 asset"),
        (lambda: hide_regimes(PATHS, APPLE, np.eye(2)), "first date alone"),
        (lambda: delta_hedge("model", CALL), "model must be a Model"),
        (lambda: filtered_price("model", CALL, 100, [1, 0]), "model must be a Model"),
        (lambda: filtered_price(SHEN, CALL, 100, np.eye(2)), "give one for each regime"),
        (lambda: hedge(PATHS, CALL, delta_hedge(APPLE, Call(100, 0.4)), 1), "past the maturity"),
        (
            lambda: delta_hedge(SHEN, CALL)(HedgeState(0, *np.zeros((4, 1), int))),
            "spot must be pos",
        ),
        (lambda: optimal_hedge(SHEN, Call(100, 0)), "maturity must be positive"),
        (lambda: hedge(PATHS, CALL, optimal_hedge(APPLE, Call(100, 1, 1)), 1), "asset .counted"),
        (lambda: optimal_hedge(SHEN, European(call_at_100, 1), n_inner=39), "n_inner must be"),
        (lambda: optimal_hedge(SHEN, rsgbm.American(CALL)), "type American; price can"),
        (lambda: hedging_error(Model(SHEN.generator, 0, [1, 0.009], 0), CALL, 100), "100 times"),
        (lambda: simulate_hedge(SHEN, CALL, 100, {"a": no_hedge}, 5, hidden=None), "hidden must"),
        (lambda: filtered_price(SHEN, CALL, 100, [1.5, -0.5]), "zero or positive"),
        (lambda: simulate_hedge(SHEN, CALL, 100, [no_hedge], 5), "strategies must be a dict"),
        (lambda: simulate_hedge(SHEN, CALL, 100, {"a": no_hedge}, 5, hidden=["b"]), "hidden must"),
    ],
)
def test_bad_input(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


SHOWN = {
    "<optimal hedge of {}, with 2 regime(s)>": optimal_hedge(APPLE, CALL),
    "<variance-optimal delta of {}, with 2 regime(s)>": delta_hedge(APPLE, CALL),
    "<minimal delta of {}, with 2 regime(s)>": delta_hedge(APPLE, CALL, "minimal"),
    "<optimal hedge at 4 dates of {}>": discrete_hedge(APPLE, CALL, 4),
    "<Black-Scholes delta of {}, at a volatility of 0.25>": black_scholes_hedge(CALL, 0.25, 0.01),
}


@pytest.mark.parametrize("text", SHOWN)
def test_a_strategy_says_what_it_is_and_how_it_is_called(text):
    assert repr(SHOWN[text]) == text.format("Call(strike=100.0, maturity=1.0, asset=0)")
    for spot in (100, np.array([90.0, 100.0]), PATHS):
        with pytest.raises(ValueError, match=r"called with a HedgeState, but was given"):
            SHOWN[text](spot)


def test_there_is_one_strategy_that_does_not_hedge():
    assert (repr(no_hedge), no_hedge.__name__) == ("<no hedge>", "no_hedge")
    assert pickle.loads(pickle.dumps(no_hedge)) is no_hedge


@pytest.mark.parametrize("contract", [CALL, European(call_at_100, 1.0)])
def test_a_spot_in_the_place_of_n_inner_warns_and_is_used_as_before(contract):
    with pytest.warns(rsgbm.ArgumentWarning, match="100.* read as n_inner") as caught:
        by_position = optimal_hedge(APPLE, contract, 100)
    assert caught[0].filename == __file__
    by_name = optimal_hedge(APPLE, contract, n_inner=100)
    assert hedge(PATHS, contract, by_position, 5) == hedge(PATHS, contract, by_name, 5)


def test_a_strategy_cannot_change_the_account():
    with pytest.raises(ValueError, match="read-only"):
        hedge(PATHS, CALL, lambda state: state.wealth.fill(0), 1)


def test_the_payoff_is_asked_for_n_inner_prices():
    sizes = []
    counted = European(lambda s: sizes.append(len(s)) or call_at_100(s), 1.0)
    state = HedgeState(0.0, np.array([100.0]), np.zeros(1), np.zeros(1), np.array([0]))
    delta_hedge(SHEN, counted, n_inner=400)(state)
    assert sizes[-1] == 400
