import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rsgbm import Paths, log_return_transform, simulate
from rsgbm.core.measures import law_under
from rsgbm.core.simulation import draw_log_returns
from tests.markets import APPLE, PAIR, SHEN, TILTED, assert_mean


def test_paths_have_the_objective_law_however_few_the_dates():
    model = dataclasses.replace(TILTED, dividend_yield=0.03)
    paths = simulate(model, 100, 2.0, n_periods=2, n_paths=100_000, regime=1, seed=1)
    for theta in (-1, 1, 2):
        expected = log_return_transform(model, theta, 2.0, "objective")[1]
        assert_mean((paths.prices[:, -1] / 100) ** theta, expected)


@pytest.mark.parametrize("measure", ["variance-optimal", "minimal"])
def test_discounted_prices_with_their_dividends_are_martingales(measure):
    model = dataclasses.replace(PAIR, dividend_yield=[0.0, 0.04])
    paths = simulate(model, [100, 95], 1.0, 3, 100_000, [0.3, 0.7], seed=1, measure=measure)
    held = paths.discount[:, :, None] * paths.prices * np.exp(np.outer(paths.times, [0, 0.04]))
    assert_mean(held[:, 1:], [100, 95])
    assert_mean(paths.regimes[:, 0], 0.7)


def test_paths_start_where_they_are_told_and_earn_the_rates_of_their_regimes():
    frozen = dataclasses.replace(PAIR, generator=np.zeros((2, 2)), dividend_yield=[0.01, 0.02])
    paths = simulate(frozen, [100, 95], 2.0, n_periods=4, n_paths=5001, regime=1, seed=1)
    assert paths.times.tolist() == [0, 0.5, 1, 1.5, 2]
    assert paths.prices.shape == (5001, 5, 2)
    assert (paths.prices[:, 0] == [100, 95]).all()
    assert (paths.regimes == 1).all()
    assert_allclose(paths.rate, frozen.rate[1])
    assert paths.dividend_yield.tolist() == [0.01, 0.02]
    mean = frozen.drift[1] - frozen.dividend_yield - frozen.volatility[1] ** 2 / 2
    noise = np.diff(np.log(paths.prices), axis=1).reshape(-1, 2) - mean / 2
    assert_mean(noise, 0)
    assert_mean(noise[:, :, None] * noise[:, None], frozen.covariance[1] / 2)


def test_the_score_gives_derivatives_with_the_least_variance():
    # A piece of covariance t·a holds t·(a⁻¹)_kk of information on a move of t in asset k. The
    # best split of a move among the pieces leaves 1 / Σ t_i / (a_i⁻¹)_kk.
    times = np.array([0.3, 0.7])
    law, occupation = law_under(PAIR, "objective"), np.tile(times[:, None], 100_000)
    _, noise, score = draw_log_returns(law, np.random.default_rng(1), occupation, scored=True)
    assert_mean(score[:, :, None] * noise[:, None], np.eye(2))
    unexplained = PAIR.volatility**2 * (1 - PAIR.correlation[:, :1, 1] ** 2)  # 1 / (a_i⁻¹)_kk
    assert_mean(score**2, 1 / (times @ unexplained))


def test_a_periods_rate_is_the_mean_over_its_regimes():
    model = dataclasses.replace(SHEN, generator=[[-2, 2], [0, 0]], rate=[0.1, 0.0])
    rate = simulate(model, 100, 1.0, n_periods=2, n_paths=20_000, seed=1).rate
    assert_mean(rate, 0.1 * (1 - np.exp(-1)) * np.exp([0, -1]))


def test_a_seed_repeats_the_paths_and_none_draws_afresh():
    first, again, other, *fresh = (simulate(SHEN, 100, 1, 2, seed=s) for s in (1, 1, 2, None, None))
    assert first == again != other
    assert fresh[0] != fresh[1]
    assert (first.prices.shape, first.regimes[0, 0]) == ((1, 3), 0)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (
            lambda: simulate(SHEN, 100, 1, 1000, 10**6),
            "1,001,000,000 .* limit is 30,000,000; simulate_hedge",
        ),
        (lambda: simulate(PAIR, [1, 1], 1, 15, 10**6), "ask for 32,000,000 stored prices"),
        (lambda: simulate(APPLE, 100, 500, 1), "λT = 35,931 .*limit is 10,000; use price"),
        (lambda: simulate(SHEN, 100, 1, 5, regime=2), "counted from 0"),
        (lambda: simulate(SHEN, 100, 1, 5, regime=[0.5, 0.6]), "must sum to one, but sum to 1.1"),
        (lambda: simulate(SHEN, 100, 1, 5, regime=[[1, 0]]), "regime has shape"),
        (lambda: simulate(SHEN, 100, 1, 5, regime=[1, 0, 0]), "one probability for each of 2"),
        (lambda: simulate(SHEN, [100, 90], 1, 5), "loop over several spots"),
        (lambda: simulate(SHEN, 100, [1, 2], 5), "maturity must be a single number"),
        (lambda: simulate(SHEN, 100, 0, 5), "maturity must be positive"),
        (lambda: simulate(SHEN, 100, 1, 100_000), "n_periods .* from 1 to 99,999"),
        (lambda: simulate(SHEN, 100, 1, 5, True), "n_paths must be a whole number of at least 1"),
        (lambda: simulate(SHEN, 100, 1, 5, seed=-1), "seed must be a whole number"),
        (lambda: Paths([0, 1], [1, 2, 3]), "prices has shape"),
        (lambda: Paths([1, 2], [1, 2]), "start at 0"),
        (lambda: Paths([0, 1], [1, 2], rate=[0.01, 0.02, 0.03]), "rate has shape"),
        (lambda: Paths([0, 1], [1, 2], probabilities=[0.2, 0.2]), "sum to one"),
    ],
)
def test_bad_requests(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()
