import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import rsgbm
from rsgbm.core.chain import Chain
from rsgbm.core.measures import law_under, regime_weights
from rsgbm.core.numerics import exponential as exponential_module
from rsgbm.core.numerics.exponential import exponential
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


def test_expectations_in_parts_are_those_of_one_plain_exponential_each(monkeypatch):
    monkeypatch.setattr(exponential_module, "_ENTRIES_AT_ONCE", 20)  # two rows at a time
    generator, penalty = np.array([[-3.0, 2, 1], [0, 0, 0], [4, 1, -5]]), np.array([0.5, 2, 0])
    chain, potential = Chain(generator, penalty), np.outer([-1, 0.5j, 1, 2j, 3], [0.1, 0.4, -0.2])

    def sums(z, time):
        return expm(time * (generator + np.diag(z - penalty))).sum(axis=1)

    found, tilted = chain.expect(potential, 0.7)
    assert_allclose(found, [sums(z, 0.7) / sums(0, 0.7) for z in potential], rtol=1e-13)
    assert_allclose(tilted, chain.generator_at(0.7), rtol=1e-13)
    times = np.linspace(0, 2, 5)
    assert_allclose(np.exp(chain.log_weight(times)), [sums(0, t) for t in times], rtol=1e-13)


def test_only_so_many_entries_are_held_at_once(monkeypatch):
    sizes = []

    def counted(generator, potential, time):
        sizes.append(len(potential))
        return exponential(generator, potential, time)

    monkeypatch.setattr(
        exponential_module, "_ENTRIES_AT_ONCE", 13
    )  # three matrices of four entries
    monkeypatch.setattr(exponential_module, "exponential", counted)
    rsgbm.opportunity(SHEN, np.arange(7))
    assert sizes == [3, 3, 1]


@pytest.mark.parametrize("penalty", [[1000, 0, 500], [0, 1000, 2], [900, 800, 700], [20, 0, 3]])
def test_weights_that_underflow_against_fifty_digits(penalty):
    # The first regime is absorbing, and the other two reach each other and it.
    generator = np.array([[0.0, 0, 0], [1, -3, 2], [0, 4, -4]])
    with mpmath.workdps(50):
        power = mpmath.expm(2 * mpmath.matrix((generator - np.diag(penalty)).tolist()))
        expected = [float(mpmath.log(mpmath.fsum(power[i, :]))) for i in range(3)]
    assert_allclose(
        Chain(generator, np.array(penalty, float)).log_weight(2), expected, 1e-12, 1e-12
    )


def test_the_fastest_exit_is_the_limit_for_a_regime_that_leads_to_an_absorbing_one():
    chain = Chain(np.array([[-2.0, 2], [0, 0]]), np.array([4.0, 1]))
    exits = -chain.generator_at([0, 0.1, 1, 50])[:, 0, 0]
    assert chain.fastest_exit() == 5
    assert (np.diff(exits) > 0).all()
    assert exits[-1] == pytest.approx(5)


def test_the_minimal_bond_discounts_along_the_real_chain():
    expected = [expm(t * (TILTED.generator - np.diag(TILTED.rate))).sum(axis=1) for t in (0.5, 3)]
    assert_allclose(rsgbm.bond_price(TILTED, [0.5, 3], "minimal"), expected, rtol=1e-13)
    assert_allclose(rsgbm.tilted_generator(TILTED, [0, 3], "objective")[1], TILTED.generator)


@pytest.mark.parametrize(("measure", "power"), [("objective", 1), ("minimal", 1), ("share", -1)])
@pytest.mark.parametrize("asset", [0, 1])
def test_the_transform_of_each_asset_grows_at_its_own_rate(asset, measure, power):
    drift, dividends = np.array([0.1, -0.2]), np.array([0.01, 0.04])
    model = rsgbm.Model([[0.0]], [drift], [[0.2, 0.5]], 0.03, [[1, 0.6], [0.6, 1]], dividends)
    growth = (drift if measure == "objective" else 0.03) - dividends
    found = rsgbm.log_return_transform(model, power, 2.0, measure, asset)
    assert_allclose(found, np.exp(2 * power * growth[asset]), rtol=1e-13)


def test_regime_weights_survive_underflow_and_ignore_impossible_regimes():
    found = regime_weights(np.array([0.5, 0.5, 0]), np.array([-2000, -2000 + np.log(3), 0]))
    assert_allclose(found, [0.25, 0.75, 0], rtol=1e-12)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (rsgbm.opportunity, [-1], "time"),
        (rsgbm.discounted_opportunity, [-1], "time"),
        (rsgbm.bond_price, [-1], "maturity"),
        (rsgbm.bond_price, [1, "forward"], "measure must be one of"),
        (rsgbm.tilted_generator, [-1], "time_to_maturity"),
        (rsgbm.tilted_generator, [1, "risk-neutral"], "measure must be one of"),
        (rsgbm.log_return_transform, [np.nan, 1], "theta"),
        (rsgbm.log_return_transform, [1e4, 1], "theta is so large"),
        (rsgbm.log_return_transform, [1, [1, 2]], "maturity must be a single number"),
        (rsgbm.log_return_transform, [1, 1, "forward", 1], "asset"),
    ],
)
def test_bad_input(function, arguments, message):
    with pytest.raises(ValueError, match=message):
        function(SHEN, *arguments)
