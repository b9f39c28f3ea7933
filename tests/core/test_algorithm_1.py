import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from rsgbm import Model, rate_bound, tilted_generator
from rsgbm.core.algorithm_1 import advance, one_path, rate_table_for
from rsgbm.core.measures import law_under
from tests.markets import APPLE, SHEN, TILTED, assert_mean, assert_within_errors, random_market

THREE = Model(
    [[-3, 2, 1], [0.5, -0.5, 0], [1, 4, -5]], [-0.2, 0.3, 0], [0.4, 0.15, 0.3], [0, 0.5, 0.1]
)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_lambda_is_a_true_and_close_bound(seed):
    model = random_market(np.random.default_rng(seed))
    times = np.r_[np.linspace(0, 2, 2001), np.geomspace(1e-6, 2, 200)]
    highest = -tilted_generator(model, times, "forward").diagonal(axis1=1, axis2=2).min()
    assert highest * (1 - 1e-14) <= rate_bound(model, 2) <= highest * 1.02


def test_lambda_in_the_two_examples():
    assert rate_bound(SHEN, 1) == pytest.approx(0.5185, abs=1e-4)
    assert rate_bound(APPLE, 20 / 252) == pytest.approx(71.862)


def test_lambda_follows_the_maturity_and_the_measure():
    assert rate_bound(TILTED, 0) == rate_bound(TILTED, 5, "minimal") == 2
    for measure in ("forward", "variance-optimal"):
        highest = -tilted_generator(SHEN, 3, measure).min()
        assert rate_bound(SHEN, 3, measure) == pytest.approx(highest, rel=1e-4)


def rates_of(model, maturity):
    return rate_table_for(law_under(model, "forward").chain, maturity)


def forward_equation(model, times):
    """From the first regime: the law of the regime at each time, and the mean time in each."""
    n, maturity = model.n_regimes, times[-1]

    def slope(t, y):
        return np.r_[y[:n] @ tilted_generator(model, max(maturity - t, 0), "forward"), y[:n]]

    y = solve_ivp(slope, (0, maturity), np.eye(2 * n)[0], t_eval=times, rtol=1e-8, atol=1e-9).y
    return y[:n].T, y[n:].T


@pytest.mark.parametrize("table", ["as it is", "never sure"])
@pytest.mark.parametrize("model", [TILTED, THREE, APPLE])
def test_the_table_sends_a_share_of_the_marks_to_each_regime_as_step_3_says(model, table):
    rates, n, size = rates_of(model, 1.0), model.n_regimes, 2000
    if table == "never sure":  # slots far too wide, so that only the exact rate can settle a jump
        certain = np.where(np.isinf(rates.certain), np.inf, 0)
        rates = dataclasses.replace(rates, bottom=1.5 * rates.bottom, certain=certain)
    marks = (np.arange(size) + 0.5) / size * rates.bound
    for time in (0.0, 0.37, 1.0):
        plain = np.eye(n) + tilted_generator(model, time, "forward") / rates.bound
        for regime in range(n):
            after = rates.next_regime(np.full(size, regime), np.full(size, time), marks)
            # Each of the n − 1 intervals of marks that jump is counted to within one mark.
            assert_allclose(np.bincount(after, minlength=n) / size, plain[regime], atol=n / size)


def test_marks_just_either_side_of_the_exact_rate_are_told_apart():
    rates, times = rates_of(TILTED, 1.0), np.random.default_rng(1).random(500)
    rate, first = tilted_generator(TILTED, times, "forward")[:, 0, 1], np.zeros(500, int)
    assert (rates.next_regime(first, times, rate * (1 - 1e-10)) == 1).all()
    assert (rates.next_regime(first, times, rate * (1 + 1e-10)) == 0).all()


@pytest.mark.parametrize(("model", "maturity"), [(TILTED, 1.5), (THREE, 0.6), (APPLE, 0.2)])
def test_many_paths_follow_the_forward_equation(model, maturity):
    rates, times = rates_of(model, maturity), np.array([0, 0.4, 1]) * maturity
    law, mean_occupation = forward_equation(model, times)
    rng, regimes, spent = np.random.default_rng(1), np.zeros(40_000, int), 0
    for k in (1, 2):
        regimes, occupation = advance(rates, rng, regimes, times[k - 1], times[k])
        spent = spent + occupation
        assert occupation.min() >= 0
        assert_allclose(spent.sum(axis=0), times[k])
        assert_mean(np.eye(model.n_regimes)[regimes], law[k])
        assert_mean(spent.T, mean_occupation[k])


@pytest.mark.slow
def test_many_paths_have_the_law_of_the_plain_algorithm():
    rates, rng = rates_of(THREE, 0.6), np.random.default_rng(1)
    ends, times = zip(
        *(one_path(rates.chain, rates.bound, rng, 0, 0.6) for _ in range(3000)), strict=True
    )
    assert_allclose(np.sum(times, axis=1), 0.6)
    regimes, occupation = advance(rates, rng, np.zeros(40_000, int), 0.0, 0.6)
    plain = np.c_[np.eye(3)[list(ends)], times, np.square(times)]
    fast = np.c_[np.eye(3)[regimes], occupation.T, occupation.T**2]
    error = fast.std(axis=0) * np.sqrt(1 / len(plain) + 1 / len(fast))
    assert_within_errors(plain.mean(axis=0), error, fast.mean(axis=0))
