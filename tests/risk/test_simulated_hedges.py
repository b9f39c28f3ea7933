"""`simulate_hedge` and `hide_regimes`, against stored paths and Bayes' rule."""

import dataclasses
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.stats import binom, norm

import rsgbm
from rsgbm import (
    Call,
    European,
    Paths,
    compare_hedges,
    filtered_price,
    hedge,
    hide_regimes,
    no_hedge,
    optimal_hedge,
    price,
    simulate,
    simulate_hedge,
)
from rsgbm.estimation.filtering import filter_regimes
from rsgbm.risk.outcomes import HedgeOutcomes
from tests.markets import (
    APPLE,
    PAIR,
    SHEN,
    TILTED,
    assert_within_errors,
)

CALL = Call(100, 1.0)


PATHS = simulate(APPLE, 100, 1.0, 4, 3, seed=1)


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


def test_hidden_regimes_cannot_be_seen():
    def spy(state):
        assert state.regime is None
        return state.probabilities[:, 0]

    paths = simulate(APPLE, 100, 1.0, 252, 200, seed=1)
    belief = hedge(hide_regimes(paths, APPLE, [1, 0]), CALL, spy, 0).holding[:, :-1]
    wild = paths.regimes[:, :-1] == 0
    assert belief[wild].mean() > 2 * belief[~wild].mean()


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


def test_ledgers_on_different_paths_are_not_paired():
    other = simulate(APPLE, 100, 1.0, 4, 3, seed=2)
    with pytest.raises(ValueError, match="different prices"):
        compare_hedges({"a": hedge(PATHS, CALL, no_hedge, 1), "b": hedge(other, CALL, no_hedge, 1)})
