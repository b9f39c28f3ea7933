import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import rsgbm
from rsgbm.chain import exponential
from rsgbm.measures import law_under
from tests.markets import PAIR, SHEN, TILTED, random_market


def test_sharpe_ratio_and_weights_by_hand():
    assert_allclose(rsgbm.merton_weights(SHEN), [0.02 / 0.16, 0.04 / 0.04])
    first, second, correlation = -0.21 / 0.45, -0.06 / 0.35, 0.8
    both = (first**2 + second**2 - 2 * correlation * first * second) / (1 - correlation**2)
    assert rsgbm.squared_sharpe(PAIR)[0] == pytest.approx(both)


@pytest.mark.parametrize("seed", range(10))
def test_weights_and_tilted_generators_follow_their_definitions(seed):
    model = random_market(np.random.default_rng(seed))
    ell = ((model.drift - model.rate) / model.volatility) ** 2
    gamma = expm(0.7 * (model.generator - np.diag(ell))).sum(axis=1)
    delta = expm(0.7 * (model.generator - np.diag(ell + model.rate))).sum(axis=1)
    assert_allclose(rsgbm.opportunity(model, 0.7), gamma, rtol=1e-11)
    assert_allclose(rsgbm.discounted_opportunity(model, [0, 0.7])[1], delta, rtol=1e-11)
    assert_allclose(rsgbm.bond_price(model, 0.7), delta / gamma, rtol=1e-11)
    weights = {"variance-optimal": gamma, "share": gamma, "forward": delta, "minimal": gamma**0}
    for measure, weight in weights.items():
        expected = model.generator * weight / weight[:, None]
        expected -= np.diag(expected.sum(axis=1))
        assert_allclose(rsgbm.tilted_generator(model, 0.7, measure), expected, 1e-10, 1e-13)


@pytest.mark.parametrize(
    "measure", ["variance-optimal", "minimal", "forward", "share", "objective"]
)
def test_the_transform_solves_the_backward_equation_of_the_tilted_chain(measure):
    theta, a = 0.3 + 2j, TILTED.volatility**2
    growth = {"objective": TILTED.drift, "share": TILTED.rate + a}.get(measure, TILTED.rate)
    potential = theta * growth + theta * (theta - 1) * a / 2
    solved = solve_ivp(
        lambda t, y: rsgbm.tilted_generator(TILTED, t, measure) @ y + potential * y,
        (0, 1.5),
        np.ones(2, complex),
        method="DOP853",
        rtol=1e-11,
        atol=1e-12,
    )
    transform = rsgbm.log_return_transform(TILTED, theta, 1.5, measure)
    assert_allclose(transform, solved.y[:, -1], atol=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_the_asset_in_units_of_the_bond_is_a_forward_martingale(seed):
    model = random_market(np.random.default_rng(seed))
    total, mean = rsgbm.log_return_transform(model, [0, 1], 2.0)
    assert_allclose(total, 1, rtol=1e-13)
    assert_allclose(mean * rsgbm.bond_price(model, 2.0), np.exp(-2 * model.dividend_yield), 1e-12)


@pytest.mark.parametrize("n", [2, 3, 5])
@pytest.mark.parametrize("speed", [0, 1e-9, 1, 1e4, 1e10])
def test_the_exponential_against_fifty_digits(n, speed):
    rng = np.random.default_rng(n)
    rates = speed * rng.random((n, n)) * (1 - np.eye(n))
    potential = -3 * rng.random(n) + 2j * rng.standard_normal(n)
    with mpmath.workdps(50):
        matrix = mpmath.matrix(rates.tolist())
        for i in range(n):
            matrix[i, i] = mpmath.mpc(potential[i]) - mpmath.fsum(rates[i])
        expected = np.array(mpmath.expm(matrix).tolist(), complex)
    found = exponential(rates - np.diag(rates.sum(axis=1)), potential[None], 1.0)[0]
    assert_allclose(found, expected, rtol=0, atol=1e-14)


def test_a_defective_matrix():
    found = exponential(np.array([[-2.0, 2.0], [0.0, 0.0]]), np.array([[0.0, -2.0]]), 1.0)
    assert_allclose(found[0], np.exp(-2) * np.array([[1, 2], [0, 1]]), rtol=1e-14)


def test_mean_occupation_has_its_closed_form():
    leaves = 2 / 3 * (1.5 - (1 - np.exp(-4.5)) / 3)
    occupation = law_under(TILTED, "objective").chain.mean_occupation(1.5)
    assert_allclose(occupation[0], [1.5 - leaves, leaves], rtol=1e-10)
