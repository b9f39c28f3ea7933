import dataclasses
import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec
from scipy.linalg import expm
from scipy.stats import norm, sem

import rsgbm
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


@pytest.mark.parametrize(
    ("n_periods", "moves", "value", "holding"),
    [  # from an independent program, to five decimals
        (20, 1, [4.32158, 3.80960], [0.52016, 0.53216]),
        (20, math.inf, [4.39724, 3.77748], [0.52002, 0.53317]),
        (4, 1, [4.15497, 3.93182], [0.51965, 0.54056]),
        (4, 5, [4.32470, 3.80728], [0.52057, 0.55555]),
        (4, math.inf, [4.39319, 3.77178], [0.51937, 0.55875]),
        (1, 20, [4.28746, 3.69225], [0.59562, 0.63949]),
        (1, math.inf, [4.36883, 3.66278], [0.59134, 0.64237]),
    ],
)
def test_apples_call_when_the_regime_moves_between_the_dates(n_periods, moves, value, holding):
    result = discrete_price(APPLE, Call(130, 20 / 252), 129.95, n_periods, moves)
    assert_allclose(result.value, value, rtol=0, atol=5e-6)
    assert_allclose(result.delta, holding, rtol=0, atol=5e-6)


@pytest.mark.parametrize("seed", range(4))
def test_one_period_of_three_moves_is_a_regression_over_all_paths_of_the_regime(seed):
    model, put, dt = flat_rate_market(seed), Put(110, 0.6), 0.2
    q, chain, k = model.dividend_yield.item(), expm(model.generator * dt), model.n_regimes
    moments = np.zeros((k, 4))
    for path in map(list, itertools.product(range(k), repeat=3)):
        variance = (model.volatility[path] ** 2).sum() * dt
        forward = 100 * np.exp((model.drift[path] - q).sum() * dt)
        d = np.log(110 / forward) / variance**0.5 + variance**0.5 / 2
        whole = forward ** np.arange(3) * [1, 1, np.exp(variance)]  # E[Sⁿ]
        below = whole * norm.cdf(d - np.arange(3) * variance**0.5)  # E[Sⁿ; S < 110]
        paid, paid_times_s = np.exp(-0.018) * (110 * below[:2] - below[1:])
        c = np.exp((q - 0.03) * 0.6)  # the gain is c·S − 100
        gain, square = c * forward - 100, c**2 * whole[2] - 200 * c * forward + 100**2
        chance = chain[:, path[0]] * chain[path[0], path[1]] * chain[path[1], path[2]]
        moments += np.outer(chance, [paid, gain, c * paid_times_s - 100 * paid, square])
    paid, gain, both, square = moments.T
    slope = (both - paid * gain) / (square - gain**2)
    result = discrete_price(model, put, 100, 1, moves_per_period=3)
    assert_allclose(result.delta, slope, rtol=0, atol=1e-9)
    assert_allclose(result.value, paid - slope * gain, rtol=0, atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_many_moves_tend_to_the_continuous_chain_at_first_order(seed):
    def value(moves):
        return discrete_price(flat_rate_market(seed), Digital(100, 0.5), 100, 5, moves).value

    coarse, fine = value(1000) - value(math.inf), value(2000) - value(math.inf)
    assert_allclose(2 * fine, coarse, rtol=0, atol=0.01 * np.abs(coarse).max())  # λT/5000 < 1%


@pytest.mark.parametrize("moves", [7, math.inf])
@pytest.mark.parametrize("maturity", [1e-9, 1.0])
@pytest.mark.parametrize("n_regimes", [1, 2])
def test_moves_change_nothing_if_no_regime_is_left_however_short_the_period(
    n_regimes, maturity, moves
):
    """At 1e-9 years, differences of E[R^θ] would leave the holding only four digits."""
    still = Model(np.zeros((n_regimes,) * 2), [0.1, -0.1][:n_regimes], [0.4, 0.2][:n_regimes], 0.02)
    once, often = (discrete_price(still, Call(100, maturity), 100, 30, m) for m in (1, moves))
    assert_allclose(often.value, once.value, rtol=0, atol=1e-9)
    assert_allclose(often.delta, once.delta, rtol=0, atol=1e-8)


@pytest.mark.slow
def test_on_simulated_paths_the_hedge_for_a_continuous_chain_is_unbiased_and_the_better():
    model = Model([[-6, 6], [3, -3]], [-0.2, 0.3], [0.6, 0.15], 0.02)
    call, paths = Call(100, 0.5), rsgbm.simulate(model, 100, 0.5, 2, 100_000, 0, seed=1)

    def errors(moves):
        capital = discrete_price(model, call, 100, 2, moves).value[0]
        return rsgbm.hedge(paths, call, discrete_hedge(model, call, 2, moves), capital).error

    right, wrong = errors(math.inf), errors(1)
    assert abs(right.mean()) < 4 * sem(right) < abs(wrong.mean())
    assert np.mean(wrong**2 - right**2) > 4 * sem(wrong**2 - right**2)


@pytest.mark.parametrize("moves", [0, 2.5, -math.inf, math.nan, "5", None, True, 10**6, [1, 2]])
def test_a_number_of_moves_that_means_nothing_or_is_too_large_is_refused(moves):
    with pytest.raises(ValueError, match="moves_per_period"):
        discrete_price(APPLE, Call(100, 1), 100, 4, moves)
    with pytest.raises(ValueError, match="moves_per_period"):
        discrete_hedge(APPLE, Call(100, 1), 4, moves)
