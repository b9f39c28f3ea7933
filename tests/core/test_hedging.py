import dataclasses
import multiprocessing
import pickle
import threading
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.signal import lfilter
from scipy.stats import binom, norm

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
    compare_hedges,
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
from rsgbm.base.errors import AccuracyWarning, UnitsWarning
from rsgbm.estimation.filtering import filter_regimes
from rsgbm.risk.least_error import laws_of
from rsgbm.risk.outcomes import HedgeOutcomes
from rsgbm.risk.quadrature import integral
from tests.markets import (
    APPLE,
    MARKETS,
    PAIR,
    SHEN,
    TILTED,
    assert_mean,
    assert_within_errors,
    one_regime,
    reference_cases,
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


@reference_cases("hedging_error")
def test_reference_hedging_errors(case):
    found = hedging_error(
        MARKETS[case["market"]], Call(case["strike"], case["maturity"]), case["spot"]
    )
    assert_allclose(found, case["value"], rtol=0, atol=case["tolerance"])


def test_the_least_error_of_a_bond_has_a_closed_form():
    """With ℓ = 0 nothing can be hedged, so the error is the variance of the discount factor."""
    model = dataclasses.replace(TILTED, drift=TILTED.rate)
    doubled = dataclasses.replace(model, rate=2 * model.rate, drift=2 * model.rate)
    variance = rsgbm.bond_price(doubled, 3) - rsgbm.bond_price(model, 3) ** 2
    assert_allclose(hedging_error(model, Digital(1e-9, 3), 100), variance, rtol=1e-6)


@pytest.mark.slow
def test_the_least_error_of_a_digital_before_one_switch():
    model = Model([[-1.5, 1.5], [0, 0]], 0.0, [0.4, 0.1], 0.0)
    z, weights = np.linspace(-8, 8, 4001, retstep=True)

    def loss(t):
        spot = 100 * np.exp(0.4 * t**0.5 * z - 0.08 * t)
        jump = np.diff(price(model, Digital(105, 1 - t), spot).value)[:, 0]
        return 1.5 * np.exp(-1.5 * t) * weights * norm.pdf(z) @ jump**2

    expected = quad(lambda u: 2 * u * loss(1 - u * u), 0, 1, epsrel=1e-5)[0]
    assert_allclose(hedging_error(model, Digital(105, 1), 100), [expected, 0], rtol=1e-4)


@pytest.mark.slow
def test_strikes_that_share_their_nodes_are_each_as_accurate_as_alone():
    """The errors span many orders of magnitude, and fill more than one batch."""
    strikes = np.r_[60, np.linspace(90, 110, 31), 150, 200]
    together = hedging_error(APPLE, Call(strikes, 0.1), 100)
    for k in (0, 16, 32, 33):
        assert_allclose(together[k], hedging_error(APPLE, Call(strikes[k], 0.1), 100), rtol=2e-6)


def test_spots_strikes_and_maturities_broadcast_in_the_least_error():
    found = hedging_error(SHEN, Call([100, 200], [[0], [1]]), [100, 200])
    assert_allclose(found, np.multiply.outer([[0, 0], [1, 4]], [3.68762, 4.72898]), rtol=3e-5)


def test_the_least_error_on_one_asset_of_two():
    """An independent first asset that earns the rate changes nothing for the second."""
    drift, volatility = np.c_[SHEN.rate, SHEN.drift], np.c_[[0.1, 0.6], SHEN.volatility]
    both = Model(SHEN.generator, drift, volatility, SHEN.rate)
    found = hedging_error(both, Call(100, 1, asset=1), [7, 100])
    assert_allclose(found, [3.68762, 4.72898], rtol=0, atol=1e-4)


def test_an_unsettled_least_error_warns_at_the_callers_line(monkeypatch):
    monkeypatch.setattr("scipy.integrate.quad_vec", lambda f, *_, **__: (f(0.5), 2e-5))
    with pytest.warns(AccuracyWarning, match="only within") as caught:
        hedging_error(SHEN, CALL, 100)
    assert caught[0].filename == __file__


def test_that_warning_gives_the_bound_of_the_largest_entry(monkeypatch):
    monkeypatch.setattr("scipy.integrate.quad_vec", lambda f, *_, **__: (f(0.5), 2e-5))
    with pytest.warns(AccuracyWarning, match="only within 6.0e-03"):
        integral(lambda time, left: np.ones(2), 1.0, 1.0, scale=np.array([2.0, 300.0]))


def test_a_complete_market_has_no_error():
    assert hedging_error(one_regime(), Call([90, 100], [0, 1]), 100).tolist() == [[0], [0]]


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


def test_streamed_and_stored_paths_give_the_same_errors():
    strategy, p = optimal_hedge(SHEN, CALL), [0.4, 0.6]
    streamed = simulate_hedge(SHEN, CALL, 100, {"a": strategy}, 6, 6000, p, None, 0.01, True, 5)
    paths = hide_regimes(simulate(SHEN, 100, 1.0, 6, 6000, p, seed=5), SHEN, p)
    ledger = hedge(paths, CALL, strategy, filtered_price(SHEN, CALL, 100, p).value, 0.01)
    assert_allclose(compare_hedges({"a": ledger}).to_frame(), streamed.to_frame(), rtol=1e-10)


@pytest.mark.parametrize("options", [{}, {"hidden": True}], ids=["seen by default", "hidden"])
def test_streamed_and_stored_paths_of_two_assets_give_the_same_errors(options):
    strategy, spot = optimal_hedge(PAIR, CALL), [100, 95]
    streamed = simulate_hedge(PAIR, CALL, spot, {"a": strategy}, 6, 20, seed=1, **options)
    paths = simulate(PAIR, spot, 1.0, 6, 20, seed=1)
    paths = hide_regimes(paths, PAIR, [1, 0]) if options else paths
    stored = hedge(paths, CALL, strategy, price(PAIR, CALL, spot).value[0])
    assert_allclose(streamed.error[0], stored.error, rtol=0, atol=1e-9)


def test_a_simulation_starts_in_the_first_regime_with_ten_thousand_paths_and_no_cost():
    job = (SHEN, CALL, 100, {"a": lambda state: 1}, 1)
    assert simulate_hedge(*job, seed=1) == simulate_hedge(*job, 10_000, 0, cost=0, seed=1)


def test_paths_may_miss_the_maturity_by_rounding_alone():
    call = Call(100, 0.3)
    assert hedge(Paths([0, 0.1 + 0.2], [100, 107]), call, no_hedge, 2).error == 5
    with pytest.raises(ValueError, match="paths end at"):
        hedge(Paths([0, 0.3 + 1e-8], [100, 107]), call, no_hedge, 2)


def test_hidden_regimes_cannot_be_seen():
    def spy(state):
        assert state.regime is None
        return state.probabilities[:, 0]

    paths = simulate(APPLE, 100, 1.0, 252, 200, seed=1)
    belief = hedge(hide_regimes(paths, APPLE, [1, 0]), CALL, spy, 0).holding[:, :-1]
    wild = paths.regimes[:, :-1] == 0
    assert belief[wild].mean() > 2 * belief[~wild].mean()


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
    ledger = hedge(paths, spread, optimal_hedge(model, spread, 200), 100 - 190 * np.exp(-0.05))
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


def premium_of(contract=CALL, **arguments):
    """With no hedge the error is the discounted payoff less the premium, so two runs reveal it."""
    given, none = (
        simulate_hedge(TILTED, contract, 95, {"a": no_hedge, "b": no_hedge}, 2, 50, seed=1, **a)
        for a in (arguments, arguments | {"premium": 0})
    )
    return none.error - given.error


def test_the_default_premium_is_that_of_each_paths_first_regime():
    value, p = price(TILTED, CALL, 95).value, [0.4, 0.6]
    assert_allclose(premium_of(), value[0])
    assert_allclose(premium_of(regime=1), value[1])
    first = simulate(TILTED, 95, 1.0, 2, 50, p, seed=1).regimes[:, 0]
    seen, blind = premium_of(regime=p, hidden="b")
    assert_allclose(seen, value[first])
    assert_allclose(blind, filtered_price(TILTED, CALL, 95, p).value)
    assert_allclose(premium_of(regime=p, hidden=np.True_), [blind, blind])
    assert_allclose(premium_of(regime=p, premium=7, hidden=["a"]), 7)


@pytest.mark.slow
def test_the_default_premium_of_any_payoff_is_simulated():
    written = European(lambda s: np.maximum(s[..., 0] - 100, 0), 1.0)
    error = rsgbm.monte_carlo(TILTED, written, 95, seed=1).value_se[1]
    assert_within_errors(premium_of(written, regime=1), error, price(TILTED, CALL, 95).value[1])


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


def test_hide_regimes_applies_bayes_rule_from_the_given_belief():
    model = dataclasses.replace(TILTED, generator=np.zeros((2, 2)))
    paths = Paths([0, 0.1, 0.4], [[100, 97, 108]] * 2, [0.01, 0.02], 0.03, regimes=0)
    prior = np.array([[0.3, 0.7], [0.9, 0.1]])
    steps, returns = np.array([[0.1], [0.3]]), np.log([[0.97], [108 / 97]])
    mean, deviation = (model.drift - model.volatility**2 / 2) * steps, model.volatility * steps**0.5
    odds = prior[:, None] * np.vstack([[1, 1], norm.pdf(returns, mean, deviation).cumprod(axis=0)])
    hidden = hide_regimes(paths, model, prior)
    assert_allclose(hidden.probabilities, odds / odds.sum(axis=-1, keepdims=True))
    assert dataclasses.replace(hidden, regimes=0, probabilities=None) == paths


@pytest.mark.parametrize(("model", "spot"), [(TILTED, 100), (PAIR, [100, 95])])
def test_hiding_runs_of_equal_periods_is_filtering_date_by_date(model, spot):
    times = np.cumsum([0, *[0.01] * 9, 0.03, 0.01, 0.01, *[0.010001] * 8])
    prices = simulate(model, spot, 0.2, 20, 3, seed=1).prices
    expected = [np.tile([0.3, 0.7], (3, 1))]
    for k, period in enumerate(np.diff(times)):
        returns = np.log(prices[:, k + 1] / prices[:, k]).reshape(3, 1, -1)
        expected.append(filter_regimes(model, returns, period, expected[-1])[:, 0])
    found = hide_regimes(Paths(times, prices), model, [[0.3, 0.7]]).probabilities
    assert_allclose(found, np.stack(expected, axis=1), rtol=1e-11)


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
        "nested": optimal_hedge(APPLE, European(call_at_100, 1.0), 100),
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


def test_the_executor_runs_the_blocks():
    threads = set()

    def spy(state):
        threads.add(threading.current_thread())
        return 0

    with ThreadPoolExecutor(1) as pool:
        outcomes = simulate_hedge(SHEN, CALL, 100, {"a": spy}, 2, 7, executor=pool)
    assert len(threads) == 1
    assert threading.current_thread() not in threads
    assert (outcomes.error.shape, outcomes.degrees_of_freedom) == ((1, 7), 6)


def test_statistics_and_their_errors_on_gaussian_draws():
    n = 200_000
    error = np.random.default_rng(1).standard_normal((1, n))
    table = HedgeOutcomes(("a",), error, error**0, n - 1).to_frame().iloc[0]
    assert table["mean se"] == pytest.approx(error.std(ddof=1) / n**0.5)
    assert table["rms se"] == pytest.approx((2 * n) ** -0.5, rel=0.02)
    assert table["tail loss"] == pytest.approx(np.sort(error[0])[-n // 20 :].mean())
    assert_within_errors(table["tail loss"], table["tail loss se"], norm.pdf(norm.ppf(0.95)) / 0.05)


def test_intervals_allow_for_dependence():
    """Overlapping sums of four shocks. Treating them as independent would cover 67%."""
    runs, n = 1000, 400
    shocks = np.random.default_rng(1).standard_normal((runs, n))
    error = np.vstack([np.zeros(n), lfilter(np.ones(4), 1, shocks)])
    table = HedgeOutcomes(tuple(map(str, range(runs + 1))), error, error, 20).compare("0", "mean")
    low, high = binom.interval(1 - 1e-4, runs, 0.95)
    assert low <= ((table["low"] < 0) & (table["high"] > 0)).sum() <= high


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
        (lambda: hide_regimes(pd.Series([1.0, 2.0]), APPLE, [1, 0]), r"a Series.*Paths\(np.arange"),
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
        (lambda: optimal_hedge(SHEN, European(call_at_100, 1), 39), "n_inner must be"),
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


def test_a_strategy_cannot_change_the_account():
    with pytest.raises(ValueError, match="read-only"):
        hedge(PATHS, CALL, lambda state: state.wealth.fill(0), 1)


def test_ledgers_on_different_paths_are_not_paired():
    other = simulate(APPLE, 100, 1.0, 4, 3, seed=2)
    with pytest.raises(ValueError, match="different prices"):
        compare_hedges({"a": hedge(PATHS, CALL, no_hedge, 1), "b": hedge(other, CALL, no_hedge, 1)})


@pytest.mark.parametrize("pace", [1.0, 1e4, 1e8, 1e12])
def test_the_integral_over_time_sees_a_short_spell_at_either_end(pace):
    def spells(time, left):
        return pace / 2 * np.exp(-pace / 2 * np.array([time, left]))

    assert_allclose(integral(spells, 2.0, pace, np.ones(2)), -np.expm1(-pace), atol=1e-6)


def test_volatilities_may_differ_a_hundredfold():
    real, _ = laws_of(Model(SHEN.generator, 0, [1, 0.0101], 0), asset=0)
    assert_allclose(real.variance.ravel(), [1, 0.0101**2])


def test_the_payoff_is_asked_for_n_inner_prices():
    sizes = []
    counted = European(lambda s: sizes.append(len(s)) or call_at_100(s), 1.0)
    state = HedgeState(0.0, np.array([100.0]), np.zeros(1), np.zeros(1), np.array([0]))
    delta_hedge(SHEN, counted, n_inner=400)(state)
    assert sizes[-1] == 400
