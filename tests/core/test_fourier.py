import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import ive
from scipy.stats import norm

from rsgbm import Call, Digital, Model, Put, black_scholes, bond_price, price, squared_sharpe
from rsgbm.core.fourier import invert
from rsgbm.core.numerics.contour import Contour
from tests.markets import (
    MARKETS,
    PAIR,
    SHEN,
    TILTED,
    extreme_units,
    one_regime,
    random_market,
    reference_cases,
)

HOUR = 1 / 365 / 24
STRIKES = np.array([1e-3, 20, 80, 99, 99.9, 100, 100.2, 103, 150, 1000, 1e5])


@reference_cases("call")
def test_reference_calls(case):
    call, measure = Call(case["strike"], case["maturity"]), case.get("measure", "variance-optimal")
    result = price(MARKETS[case["market"]], call, case["spot"], measure)
    assert_allclose(result.value, case["value"], rtol=0, atol=case["tolerance"])
    assert_allclose(result.delta, case["delta"], rtol=0, atol=case["tolerance"])


def by_occupation_time(model, maturity, start):
    """Calls and digitals as mixtures of Black-Scholes prices, over the Bessel law of the time
    that a two-regime chain spends in its first regime. No transform is involved."""
    order = [start, 1 - start]
    leave, back = -model.generator.diagonal()[order]
    ell = ((model.drift - model.rate) / model.volatility) ** 2
    near = np.geomspace(1e-13, 1, 150)
    centres = np.array([0, 1, back / (leave + back) if leave + back else 0])
    edges = np.unique((centres[:, None] + np.r_[-near, near, np.linspace(-1, 1, 201)]).clip(0, 1))
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half = np.diff(edges)[:, None] / 2 * maturity
    here = (edges[:-1, None] * maturity + half * (1 + nodes)).ravel()
    away = (maturity - here).clip(1e-30)
    z = 2 * np.sqrt(leave * back * here * away)
    density = leave * ive(0, z) + z / (2 * away) * ive(1, z)
    log_weight = np.append(
        -((np.sqrt(leave * here) - np.sqrt(back * away)) ** 2), -leave * maturity
    )
    mass = np.append(density * (half * weights).ravel(), 1.0)  # the last never leaves
    times = np.array([np.append(here, maturity), np.append(away, 0)])[:, mass > 0]
    log_weight = log_weight[mass > 0] - ell[order] @ times
    mass = mass[mass > 0] * np.exp(log_weight - log_weight.max())
    interest, variance = model.rate[order] @ times, model.volatility[order] ** 2 @ times
    carried = 100 * np.exp(-model.dividend_yield * maturity)
    d2 = (np.log(carried / STRIKES[:, None]) + interest - variance / 2) / np.sqrt(variance)
    digital = np.exp(-interest) * norm.cdf(d2)
    call = carried * norm.cdf(d2 + np.sqrt(variance)) - STRIKES[:, None] * digital
    return call @ mass / mass.sum(), digital @ mass / mass.sum()


HARD = {
    "tilted": TILTED,
    "absorbing": Model([[-1, 1], [0, 0]], [0.05, 0.6], [0.5, 0.08], [0.0, 0.03]),
    "no switching": Model(np.zeros((2, 2)), [0.05, 0.9], [0.3, 0.1], [-0.01, 0.05]),
    "very fast": Model([[-1e7, 1e7], [3e6, -3e6]], [-0.2, 0.3], [0.6, 0.15], [0.01, 0.06]),
    "large ell": Model([[-3, 3], [1, -1]], [0.9, -0.8], [0.1, 0.12], [0.0, 0.05], None, 0.02),
    "far apart": Model([[-0.1, 0.1], [4, -4]], [0.03, -0.1], [0.02, 1.0], [0.04, -0.01]),
}


@pytest.mark.parametrize("maturity", [HOUR, 0.02, 1, 30])
@pytest.mark.parametrize("name", HARD)
def test_hard_markets_are_within_a_billionth_of_the_spot(name, maturity):
    model = HARD[name]
    calls, digitals = np.transpose(
        [by_occupation_time(model, maturity, i) for i in (0, 1)], (1, 2, 0)
    )
    # Splitting regime 2 into two equal halves changes no price, but takes the general method.
    (_, leave), (back, _) = model.generator
    generator = [[-leave, leave / 4, 3 * leave / 4], [back, -back - 1, 1], [back, 2, -back - 2]]
    twice = [0, 1, 1]
    parameters = (x[twice] for x in (model.drift, model.volatility, model.rate))
    split = Model(generator, *parameters, dividend_yield=model.dividend_yield)
    for market, columns in ((model, [0, 1]), (split, twice)):
        found = price(market, Call(STRIKES, maturity), 100).value
        assert_allclose(found, calls[:, columns], rtol=0, atol=1e-7)
        found = price(market, Digital(STRIKES, maturity), 100).value
        assert_allclose(found, digitals[:, columns], rtol=0, atol=1e-9)


def test_black_scholes_has_the_textbook_value():
    assert black_scholes(Call(100, 1), 100, 0.2, 0.05).value == pytest.approx(10.450583572185565)


@pytest.mark.parametrize("kind", [Call, Put, Digital])
def test_one_regime_is_black_scholes(kind):
    option = kind(STRIKES[:, None], [0, HOUR, 0.5, 30])
    found = price(one_regime(0.25, -0.01, dividend_yield=0.02), option, 100)
    expected = black_scholes(option, 100, 0.25, -0.01, 0.02)
    for greek in ("value", "delta", "gamma", "theta"):
        assert_allclose(getattr(found, greek)[..., 0], getattr(expected, greek), 1e-9, 1e-8)


@pytest.mark.slow
@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(seed=st.integers(0, 10**6), maturity=st.floats(HOUR, 30))
def test_parity_bounds_and_shape_in_random_markets(seed, maturity):
    model, strike = random_market(np.random.default_rng(seed)), STRIKES[:, None]
    call, put, digital = (price(model, k(STRIKES, maturity), 100) for k in (Call, Put, Digital))
    asset, bond = 100 * np.exp(-model.dividend_yield * maturity), bond_price(model, maturity)
    assert_allclose(call.value - put.value, asset - strike * bond, rtol=1e-12, atol=1e-9)
    assert_allclose(call.value, 100 * call.delta - strike * digital.value, rtol=0, atol=1e-8)
    assert min(call.value.min(), put.value.min(), digital.value.min(), call.gamma.min()) >= 0
    assert (call.value <= asset * (1 + 1e-15)).all()
    assert (np.diff(call.value, axis=0) <= 1e-9).all()
    assert (np.diff(digital.value, axis=0) <= 1e-11).all()


@pytest.mark.parametrize("kind", [Call, Put, Digital])
@pytest.mark.parametrize("seed", range(4))
def test_greeks_against_differences(kind, seed):
    """Five-point differences: truncation is about h⁴ and rounding about 1e-13 / h²."""
    model, steps = random_market(np.random.default_rng(seed)), np.arange(-2, 3)
    first, second = np.array([1, -8, 0, 8, -1]) / 12, np.array([-1, 16, -30, 16, -1]) / 12
    exact = price(model, kind(105, 0.8), 100)
    in_spot = price(model, kind(105, 0.8), 100 + 0.05 * steps).value
    in_time = price(model, kind(105, 0.8 + 1e-3 * steps), 100).value
    assert_allclose(exact.delta, first @ in_spot / 0.05, rtol=0, atol=1e-8)
    assert_allclose(exact.gamma, second @ in_spot / 0.05**2, rtol=0, atol=1e-8)
    assert_allclose(exact.theta, -first @ in_time / 1e-3, rtol=0, atol=1e-7)


def test_a_zero_maturity_gives_the_payoff():
    for kind, paid in ((Call, [10, 0, 0]), (Put, [0, 0, 10]), (Digital, [1, 0, 0])):
        assert price(SHEN, kind([90, 100, 110], 0), 100).value.T.tolist() == [paid, paid]


def test_a_call_on_one_asset_of_two_feels_the_whole_markets_sharpe_ratio():
    call, volatility = Call(100, 1, asset=1), PAIR.volatility[:, 1]
    same_sharpe = PAIR.rate + volatility * np.sqrt(squared_sharpe(PAIR))
    twin, alone = (
        Model(PAIR.generator, d, volatility, PAIR.rate) for d in (same_sharpe, PAIR.drift[:, 1])
    )
    value = price(PAIR, call, [100, 95]).value
    assert_allclose(value, price(twin, Call(100, 1), 95).value, rtol=1e-12)
    assert np.abs(value - price(alone, Call(100, 1), 95).value).min() > 0.01


@pytest.mark.parametrize("n_nodes", [1, 2, 7, 64, 2500])
def test_waves_by_doubling_give_the_plain_midpoint_rule(n_nodes):
    rng, step = np.random.default_rng(1), 0.7
    frequencies, x = (np.arange(n_nodes) + 0.5) * step, rng.uniform(-4, 4, 50)
    transform = rng.standard_normal((n_nodes, 3, 2)) @ [1, 1j]
    plain = (np.exp(-1j * np.outer(x, frequencies)) @ transform).real * step / np.pi
    assert_allclose(
        Contour(-4, 4, frequencies).integrate(x, transform).T, plain, rtol=0, atol=1e-10
    )


def test_a_table_is_labelled_by_what_varies():
    result = price(SHEN, Call([90, 110], [[2.0], [0.5]]), 100)
    table = result.to_frame()
    assert table.index.names == ["strike", "maturity", "regime"]
    alone = price(SHEN, Call(90, 0.5), 100)
    expected = [alone.value[1], alone.delta[1], alone.gamma[1], alone.theta[1]]
    assert_allclose(table.loc[90, 0.5, 2][["value", "delta", "gamma", "theta"]], expected)
    assert price(one_regime(), Call(90, 1), 100).to_frame().index.tolist() == [1]
    assert price(one_regime(), Call(90, 1), [80, 85]).to_frame().index.tolist() == [80, 85]


def test_too_many_nodes_are_refused():
    with pytest.raises(ValueError, match=r"from 1e-06 to 1, .*Fourier nodes.*monte_carlo"):
        price(Model(SHEN.generator, 0.0, [1e-6, 1.0], 0.0), Call(100, 1), 100)


@pytest.mark.parametrize(("low", "high", "forward", "call"), [(0, 1, 1.5, 0.5), (-1, 0, 0.5, 0)])
def test_a_strike_on_the_very_edge_of_the_prices_reach(low, high, forward, call):
    contour, one = Contour(low, high, np.array([np.pi])), np.ones(1)
    psi = forward ** contour.theta[:, None]  # S_T is certain, and there is no interest
    assert_allclose(invert(contour, Call(1, 1.0), one, one, psi), call, atol=1e-15)


@pytest.mark.parametrize("deviation", [3, 5, 9])
@extreme_units
def test_a_huge_total_variance(deviation):
    value = price(Model([[0]], 0.0, 1.0, 0.0), Call(100, deviation**2), 100).value
    assert_allclose(value, 100 * (2 * norm.cdf(deviation / 2) - 1), rtol=0, atol=1e-9)
