import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from rsgbm import Model, Paths, log_return_transform, rate_bound, simulate, tilted_generator
from rsgbm.measures import law_under
from rsgbm.thinning import advance, clock_for
from tests.markets import APPLE, PAIR, SHEN, TILTED, assert_mean, random_market

THREE = Model(
    [[-3, 2, 1], [0.5, -0.5, 0], [1, 4, -5]], [-0.2, 0.3, 0], [0.4, 0.15, 0.3], [0, 0.5, 0.1]
)


@pytest.mark.parametrize("seed", range(20))
def test_lambda_is_a_true_and_close_bound(seed):
    model = random_market(np.random.default_rng(seed))
    times = np.r_[np.linspace(0, 2, 2001), np.geomspace(1e-6, 2, 200)]
    highest = -tilted_generator(model, times, "forward").diagonal(axis1=1, axis2=2).min()
    assert highest * (1 - 1e-14) <= rate_bound(model, 2) <= highest * 1.02


def test_lambda_in_the_two_examples():
    assert rate_bound(SHEN, 1) == pytest.approx(0.5185, abs=1e-4)
    assert rate_bound(APPLE, 20 / 252) == pytest.approx(71.862)


@pytest.mark.parametrize("table", ["fine", "never sure"])
@pytest.mark.parametrize(("model", "maturity"), [(TILTED, 1.5), (THREE, 0.6), (APPLE, 0.08)])
def test_algorithm_1_follows_the_forward_equation(model, maturity, table):
    n, size = model.n_regimes, 40_000
    clock = clock_for(law_under(model, "forward").chain, maturity)
    if table == "never sure":  # loose bounds, so that every jump is settled by its exact rate
        unsure = np.where(np.isinf(clock.certain), np.inf, 0)
        clock = dataclasses.replace(
            clock, bound=1.5 * clock.bound, top=1.5 * clock.top, certain=unsure
        )

    def forward(t, y):
        return np.r_[y[:n] @ tilted_generator(model, max(maturity - t, 0), "forward"), y[:n]]

    times = np.array([0, 0.4, 1]) * maturity
    law = solve_ivp(forward, (0, maturity), np.eye(2 * n)[0], t_eval=times, rtol=1e-8, atol=1e-9).y
    rng, regimes, spent = np.random.default_rng(1), np.zeros(size, int), 0
    for k in (1, 2):
        regimes, occupation = advance(clock, rng, regimes, times[k - 1], times[k])
        spent = spent + occupation
        assert occupation.min() >= 0
        assert_allclose(spent.sum(axis=0), times[k])
        assert_mean(np.eye(n)[regimes], law[:n, k])
        assert_mean(spent.T, law[n:, k])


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


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: simulate(SHEN, 100, 1, 1000, 10**6), "limit is 30,000,000; simulate_hedge"),
        (lambda: simulate(APPLE, 100, 500, 1), "λT = .*limit is 10,000; use price"),
        (lambda: simulate(SHEN, 100, 1, 5, regime=2), "counted from 0"),
        (lambda: simulate(SHEN, 100, 1, 5, regime=[0.5, 0.6]), "must sum to one, but sum to 1.1"),
        (lambda: simulate(SHEN, 100, 1, 5, seed=-1), "seed must be a whole number"),
        (lambda: Paths([0, 1], [1, 2, 3]), "prices has shape"),
        (lambda: Paths([1, 2], [1, 2]), "start at 0"),
        (lambda: Paths([0, 1], [1, 2], rate=[1, 2, 3]), "rate has shape"),
        (lambda: Paths([0, 1], [1, 2], probabilities=[0.2, 0.2]), "sum to one"),
    ],
)
def test_bad_requests(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()
