import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec
from scipy.linalg import expm
from scipy.stats import norm

from rsgbm import Call, Digital, HedgeState, Model, Put, discrete_hedge, discrete_price, price
from tests.markets import APPLE, MARKETS, TILTED, extreme_units, random_market, reference_cases


@reference_cases("discrete_call")
def test_reference_values(case):
    call = Call(case["strike"], case["maturity"])
    result = discrete_price(MARKETS[case["market"]], call, case["spot"], case["n_periods"])
    assert_allclose(result.value, case["value"], rtol=0, atol=case["tolerance"])
    assert_allclose(result.delta, case["delta"], rtol=0, atol=case["tolerance"])


def flat_rate_market(seed):
    return dataclasses.replace(random_market(np.random.default_rng(seed)), rate=0.03)


@pytest.mark.parametrize("kind", [Call, Put, Digital])
@pytest.mark.parametrize("seed", range(4))
def test_one_period_is_a_regression_of_the_payoff_on_the_gain(kind, seed):
    model, option = flat_rate_market(seed), kind(110, 0.5)
    mean = (model.drift - model.dividend_yield - model.volatility**2 / 2) * 0.5

    def products(x):
        paid = np.exp(-0.015) * option.payoff(100 * np.exp(x))
        gain = 100 * np.expm1(x + (model.dividend_yield - 0.03) * 0.5)
        density = norm.pdf(x, mean, model.volatility * 0.5**0.5)
        return np.outer(density, [paid, gain, paid * gain, gain**2])

    moments = quad_vec(products, -7, 7, epsrel=1e-12, points=[np.log(1.1)])[0]
    paid, gain, both, square = (expm(model.generator * 0.5) @ moments).T
    slope = (both - paid * gain) / (square - gain**2)
    result = discrete_price(model, option, 100, 1)
    assert_allclose(result.delta, slope, rtol=0, atol=1e-9)
    assert_allclose(result.value, paid - slope * gain, rtol=0, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_frequent_hedging_tends_to_the_continuous_price_at_first_order(seed):
    model, put = flat_rate_market(seed), Put(100, 0.5)
    exact = price(model, put, 100).value
    coarse, fine = (discrete_price(model, put, 100, n).value - exact for n in (1000, 2000))
    assert_allclose(2 * fine, coarse, rtol=0, atol=0.02 * np.abs(coarse).max())  # λT/n is below 2%


def test_a_value_far_out_of_the_money_can_be_negative():
    calm = dataclasses.replace(TILTED, rate=0.02, generator=np.zeros((2, 2)))
    assert discrete_price(calm, Call(150, 1), 100, 1).value[1] < -1


@pytest.mark.parametrize("done", [0, 7, 19])
def test_the_strategy_restarts_the_same_problem_at_each_date(done):
    spot, regime = np.array([120.0, 135.0]), np.array([0, 1])
    rest = discrete_price(APPLE, Call(130, (20 - done) / 252), spot, 20 - done)
    state = HedgeState(done / 252, spot, rest.value.diagonal(), np.zeros(2), regime)
    holding = discrete_hedge(APPLE, Call(130, 20 / 252), 20)(state)
    assert_allclose(holding, rest.delta.diagonal(), rtol=0, atol=1e-10)


def test_a_belief_gives_the_best_single_holding_for_the_last_period():
    """It is the regression of the shortfall on the gain, over a mixture of the first regimes."""
    model, p = dataclasses.replace(TILTED, rate=0.0), np.array([0.3, 0.7])
    mean, deviation = (model.drift - model.volatility**2 / 2) / 2, model.volatility / 2**0.5

    def products(x):
        gain, shortfall = 95 * np.expm1(x), max(95 * np.exp(x) - 100, 0) - 4
        return np.outer(norm.pdf(x, mean, deviation), [shortfall * gain, gain**2])

    moments = quad_vec(products, -5, 5, epsrel=1e-12, points=[np.log(100 / 95)])[0]
    both, square = p @ expm(model.generator / 2) @ moments
    state = HedgeState(0.5, np.array([95.0]), np.array([4.0]), np.zeros(1), None, p[None])
    assert_allclose(discrete_hedge(model, Call(100, 1), 2)(state), both / square, rtol=1e-9)


@pytest.mark.parametrize(
    ("model", "call", "n_periods", "message"),
    [
        (TILTED, Call(100, 1), 5, "one asset and one rate"),
        (dataclasses.replace(MARKETS["pair"], rate=0.0), Call(100, 1), 5, "has 2 asset"),
        (APPLE, Call(100, 1, asset=1), 5, "asset .counted from 0"),
        (APPLE, Call(100, 1), 100_001, "n_periods must be .* to 100?,000"),
    ],
)
def test_what_the_recursion_does_not_cover_is_refused(model, call, n_periods, message):
    with pytest.raises(ValueError, match=message):
        discrete_price(model, call, 100, n_periods)
    with pytest.raises(ValueError, match=message):
        discrete_hedge(model, call, n_periods)


def test_a_recursion_that_would_lose_its_accuracy_is_refused():
    model = Model([[0]], [1.0], [0.05], 0.0)
    # That of one period is about μ√Δ / σ = 2.
    with pytest.raises(ValueError, match=r"Sharpe ratio is up to 2, .*raise n_periods"):
        discrete_price(model, Call(100, 1), 100, 100)


def test_a_zero_maturity_gives_the_payoff():
    expired = discrete_price(APPLE, Call(90, 0), 100, 5)
    assert (expired.value.tolist(), expired.delta.tolist()) == ([10, 10], [1, 1])


@pytest.mark.parametrize("maturity", [0.01, 1, 50])
@extreme_units
def test_with_no_risk_premium_one_period_of_any_length_costs_the_mean_payoff(maturity):
    value = discrete_price(Model([[0]], 0.0, 0.05, 0.0), Call(100, maturity), 100, 1).value
    assert_allclose(value, 100 * (2 * norm.cdf(0.025 * maturity**0.5) - 1), rtol=0, atol=1e-9)


def test_a_strategy_does_not_print_its_tables():
    assert len(repr(discrete_hedge(APPLE, Call(100, 1), 20))) < 200
