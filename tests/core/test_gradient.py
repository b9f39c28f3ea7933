"""The pathwise deltas (4.6) of a payoff that comes with its gradient."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rsgbm
from rsgbm import AccuracyWarning, Call, European, HedgeState, Model, monte_carlo
from rsgbm.core.gradient_check import check_gradient
from tests.markets import PAIR, TILTED, assert_within_errors

SPOTS = [100, 95]


def market(d):
    volatility = np.outer([1.8, 1], np.linspace(0.15, 0.3, d))
    drift, correlation = np.outer([-0.1, 0.15], np.ones(d)), 0.4 + 0.6 * np.eye(d)
    return Model([[-6, 6], [2, -2]], drift, volatility, [0.01, 0.04], correlation, 0.02)


def basket(s, strike=100):
    return np.maximum(s.mean(axis=1) - strike, 0)


def basket_slopes(s, strike=100):
    return np.ones_like(s) / s.shape[1] * (s.mean(axis=1, keepdims=True) > strike)


def geometric(s):
    return np.exp(np.log(s).mean(axis=1, keepdims=True))


def test_a_geometric_basket_of_twenty_has_the_deltas_of_one_asset():
    """Under the minimal measure, the geometric mean is one asset with a yield in each regime."""
    model, d = market(20), 20
    variance = model.covariance.mean(axis=(1, 2))
    drag = (model.volatility**2).mean(axis=1) / 2 - variance / 2
    # Its mean is the spot times E exp ∫(r − q − drag), and the payoff below is linear in it.
    growth = rsgbm.Model(model.generator, 0.0, 0.2, drag + 0.02)
    exact = rsgbm.bond_price(growth, 0.5, "minimal")
    claim = European(lambda s: geometric(s)[:, 0], 0.5, lambda s: geometric(s) / s / d)
    found = monte_carlo(model, claim, [100] * d, 20_000, seed=1, measure="minimal")
    assert_within_errors(found.delta, found.delta_se, exact[:, None] / d)


def test_a_call_on_one_of_two_assets_has_its_exact_deltas():
    def slopes(s):
        return (s > 90) * [0, 1]

    claim = European(lambda s: np.maximum(s[:, 1] - 90, 0), [0.5, 1.0], slopes)
    found = monte_carlo(PAIR, claim, SPOTS, 40_000, seed=2)
    exact = rsgbm.price(PAIR, Call(90, [0.5, 1.0], asset=1), SPOTS)
    assert_within_errors(found.delta, found.delta_se, exact.delta)


def test_the_values_stay_and_the_deltas_of_twenty_assets_are_far_more_precise():
    model, spots = market(20), [100] * 20
    with_it, without = (
        monte_carlo(model, European(basket, 0.25, gradient), spots, 20_000, seed=3)
        for gradient in (basket_slopes, None)
    )
    assert_allclose(with_it.value, without.value, rtol=1e-13)
    assert_within_errors(without.delta, without.delta_se + with_it.delta_se, with_it.delta)
    assert (without.delta_se > 20 * with_it.delta_se).all()


def test_the_nested_hedge_of_a_call_has_its_delta():
    claim = European(basket, 1.0, lambda s: s[:, 0] > 100)
    state = HedgeState(0.25, [80, 100, 130, 100], 9, 0, [0, 0, 1, 1])
    held = np.array([rsgbm.delta_hedge(TILTED, claim, seed=k)(state) for k in range(30)])
    exact = rsgbm.delta_hedge(TILTED, Call(100, 1.0))(state)
    assert_within_errors(held.mean(axis=0), held.std(axis=0) / 30**0.5, exact)


def test_the_nested_hedge_of_many_assets_is_less_noisy_and_exact_if_linear():
    model, state = market(10), HedgeState(0.0, [100] * 10, 5, 0, 1)

    def noise(gradient):
        claim = European(basket, 0.25, gradient)
        return np.std([rsgbm.delta_hedge(model, claim, seed=k)(state) for k in range(10)], axis=0)

    assert noise(basket_slopes).mean() < noise(None).mean()
    linear = European(lambda s: s @ np.arange(10), 0.25, lambda s: 0 * s + np.arange(10))
    assert_allclose(rsgbm.delta_hedge(model, linear)(state), np.arange(10) * np.exp(-0.005))


SOUND = {
    "basket": (basket, basket_slopes),
    "remote strike": (lambda s: basket(s, 400), lambda s: basket_slopes(s, 400)),
    "narrow butterfly": (
        lambda s: basket(s, 99.9) - 2 * basket(s) + basket(s, 100.1),
        lambda s: basket_slopes(s, 99.9) - 2 * basket_slopes(s) + basket_slopes(s, 100.1),
    ),
    "best of": (lambda s: s.max(axis=1), lambda s: s == s.max(axis=1, keepdims=True)),
    "logarithm": (lambda s: np.log(s).sum(axis=1), lambda s: 1 / s),
    "wave": (lambda s: np.sin(s[:, 0] / 3), lambda s: np.cos(s / 3) / 3 * [1, 0]),
    "large constant": (lambda s: 1e9 + basket(s), basket_slopes),
    "constant": (lambda s: np.ones(len(s)), np.zeros_like),
    "narrow spread": (
        lambda s: basket(s) - basket(s, 100.01),
        lambda s: basket_slopes(s) - basket_slopes(s, 100.01),
    ),
    "flat inflection": (lambda s: (s[:, 0] - 100) ** 3, lambda s: 3 * (s - 100) ** 2 * [1, 0]),
    "smooth step": (
        lambda s: 1 + np.tanh(s[:, 0] / 5 - 24),
        lambda s: [0.2, 0] / np.cosh(np.minimum(s / 5 - 24, 40)) ** 2,
    ),
    "in place": (lambda s: np.subtract(s, 1, out=s).sum(axis=1), np.ones_like),
}


@pytest.mark.parametrize("precision", [np.float64, np.float32])
@pytest.mark.parametrize("name", SOUND)
def test_a_right_gradient_gives_no_warning(name, precision):
    payoff, gradient = SOUND[name]
    claim = European(
        lambda s: payoff(s.astype(precision, copy=False)),
        0.5,
        lambda s: gradient(s.astype(precision, copy=False)),
    )
    assert np.isfinite(monte_carlo(PAIR, claim, SPOTS, 4000, seed=1).delta).all()
    rsgbm.optimal_hedge(PAIR, claim, n_inner=200)(HedgeState(0.4, SPOTS, 5, 0, 0))


@pytest.mark.parametrize(
    ("payoff", "gradient", "cause"),
    [
        (basket, lambda s: 2 * basket_slopes(s), "not the slope"),
        (basket, lambda s: 1.01 * basket_slopes(s), "not the slope"),
        (basket, lambda s: -basket_slopes(s), "not the slope"),
        (basket, lambda s: basket_slopes(s, 105), "not the slope"),
        (basket, lambda s: basket_slopes(s) * [1, 0], "in asset 1"),
        (basket, np.zeros_like, "not the slope"),
        (lambda s: s[:, 0] - s[:, 1], lambda s: 0 * s + [-1, 1], "not the slope"),
        (lambda s: s[:, 0] > 100, np.zeros_like, "jumps"),
        (lambda s: basket(s) + (s[:, 1] > 110), basket_slopes, "jumps"),
        (lambda s: s[:, 0] * (s[:, 0] > 100), lambda s: (s > 100) * [1, 0], "jumps"),
    ],
)
def test_a_gradient_that_disagrees_with_its_payoff_is_warned_of(payoff, gradient, cause):
    claim = European(payoff, 0.5, gradient)
    with pytest.warns(AccuracyWarning, match=cause):
        monte_carlo(PAIR, claim, SPOTS, 4000, seed=1)
    with pytest.warns(AccuracyWarning, match=cause):
        rsgbm.optimal_hedge(PAIR, claim)(HedgeState(0, SPOTS, 5, 0, probabilities=[0.5, 0.5]))


def warns_of_a_jump(claim, volatility):
    model = Model([[0]], 0.05, volatility, 0.02)
    for use in (
        lambda: monte_carlo(model, claim, 100, 100, seed=1),
        lambda: rsgbm.delta_hedge(model, claim)(HedgeState(0, 100, 5, 0)),
    ):
        with pytest.warns(AccuracyWarning) as caught:
            use()
        assert any("jumps" in str(each.message) for each in caught)


@pytest.mark.parametrize("jump", [10, 1, -1])
@pytest.mark.parametrize("volatility", [0.05, 0.8, 1.2])
def test_a_jump_at_a_kink_is_found_at_any_volatility(jump, volatility):
    claim = European(lambda s: (s - 100 + jump) * (s > 100), 2.0, lambda s: s > 100)
    warns_of_a_jump(claim, volatility)


@pytest.mark.parametrize("side", [1, -1])
def test_a_jump_beyond_the_checks_own_sample_is_found(side):
    """It lies 3.5 deviations out. A million paths cross it 230 times, and 256 hardly ever do."""
    level = 100 * np.exp(side * 3.5 * 0.2)
    warns_of_a_jump(European(lambda s: s > level, 1.0, np.zeros_like), 0.2)


def within_bounds(s):
    assert (s > 45).all()
    return np.log(s - 45)


@pytest.mark.parametrize("part", [lambda s: np.log(s - 45), within_bounds])
def test_a_payoff_that_is_not_defined_far_out_is_still_checked_elsewhere(part):
    sound = European(part, 1.0, lambda s: 1 / (s - 45))
    growth = np.exp(0.2 * np.random.default_rng(0).normal(size=(256, 1)).clip(-3, 3))
    assert (100 * growth[-64:] ** 1.5 < 45).any()
    check_gradient(sound, np.array([[100.0]]), growth)
    jumping = European(lambda s: part(s) + (s > 100), 1.0, sound.gradient)
    with pytest.warns(AccuracyWarning, match="jumps"):
        check_gradient(jumping, np.array([[100.0]]), growth)


def test_without_its_gradient_a_jumping_payoff_has_the_exact_delta():
    model = Model([[0]], 0.05, 0.3, 0.02)
    found = monte_carlo(model, European(lambda s: (s - 90) * (s > 100), 1.0), 100, 10**5, seed=1)
    book = rsgbm.Book([(1, Call(100, 1.0)), (10, rsgbm.Digital(100, 1.0))])
    assert_within_errors(found.delta, found.delta_se, rsgbm.price(model, book, 100).delta)


@pytest.mark.parametrize(
    ("gradient", "message"),
    [
        (basket, "gradient returned shape"),
        (lambda s: s.T, "gradient returned shape"),
        (lambda s: s * np.nan, "gradient returned NaN"),
        (0.5, "gradient must be a function"),
    ],
)
def test_a_gradient_of_the_wrong_form_is_refused(gradient, message):
    with pytest.raises(ValueError, match=message):
        monte_carlo(PAIR, European(basket, 0.5, gradient), SPOTS, 100, seed=1)
