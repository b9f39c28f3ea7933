"""Sensitivities. Tolerances are fractions of the spot, per unit of a parameter."""

import pickle
from dataclasses import replace

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from rsgbm import American, Asian, Barrier, Book, Call, Digital, Model, Put, price, sensitivities
from rsgbm.base.errors import AccuracyWarning
from rsgbm.core.measures import pricing_law
from rsgbm.finite_difference import refinement as finite_difference
from rsgbm.risk import sensitivities as module
from rsgbm.risk.chain_derivatives import derivatives_of_expectation
from tests.finite_difference.test_finite_difference import DIVIDENDS, quantlib_price
from tests.markets import PAIR, SHEN, TILTED, one_regime, random_market

NAMES = ("volatility", "drift", "rate", "generator")
MEASURES = ("variance-optimal", "minimal")
ONE_WAY = Model([[0, 0], [1, -1]], [0.3, 0.05], [0.2, 0.4], [0.03, 0.05])


def by_differences(model, value, name, step):
    """From above, as a switching rate may be zero, with an error of order step³."""
    slopes = np.zeros(value(model).shape + getattr(model, name).shape)
    for index in np.ndindex(getattr(model, name).shape):
        for k, weight in enumerate([-11, 18, -9, 2]):
            moved = getattr(model, name).copy()
            moved[index] += k * step
            if name == "generator":
                moved[index[0], index[0]] -= k * step
            slopes[..., *index] += weight / (6 * step) * value(replace(model, **{name: moved}))
    return slopes


def assert_matches_differences(model, contract, spot, measure, step, tolerance):
    found = sensitivities(model, contract, spot, measure)
    for name in NAMES:
        expected = by_differences(
            model, lambda moved: price(moved, contract, spot, measure).value, name, step
        )
        assert getattr(found, name).shape == expected.shape
        assert_allclose(getattr(found, name), expected, rtol=0, atol=100 * tolerance, err_msg=name)


@pytest.mark.parametrize("maturity", [1 / 8760, 1.0, 30.0])
@pytest.mark.parametrize(("side", "sign"), [(Call, 1), (Put, -1)])
def test_black_scholes_vega_and_rho(side, sign, maturity):
    strike, deviation = np.array([60, 99.9, 100, 150]), 0.25 * maturity**0.5
    d1 = (np.log(100 / strike) + 0.02 * maturity) / deviation + deviation / 2
    vega = 100 * np.exp(-0.01 * maturity) * norm.pdf(d1) * maturity**0.5
    rho = sign * strike * maturity * np.exp(-0.03 * maturity) * norm.cdf(sign * (d1 - deviation))
    alone = one_regime(dividend_yield=0.01)
    alike = Model([[-3, 2, 1], [0, 0, 0], [4, 1, -5]], [0.5, 0, -0.2], 0.25, 0.03, None, 0.01)
    for model in (alone, alike):  # of equal regimes, it cannot matter which the chain prefers
        found = sensitivities(model, side(strike, maturity), 100)
        assert_allclose(found.volatility.sum(axis=-1).T - vega, 0, atol=1e-8)
        assert_allclose(found.rate.sum(axis=-1).T - rho, 0, atol=1e-8)
        assert_allclose(found.drift, 0, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("seed", range(6))
def test_european_against_differences_in_random_markets(seed, measure):
    # Rounding of 1e-15 over a step of 1e-5 leaves the differences good to 1e-8.
    rng = np.random.default_rng(seed)
    model = random_market(rng, max_regimes=3)
    option = (Call, Put, Digital)[seed % 3]([80, 100, 130], 10 ** rng.uniform(-2, 0.5))
    assert_matches_differences(model, option, 100, measure, 1e-5, 1e-8)


@pytest.mark.parametrize("measure", MEASURES)
def test_a_switching_rate_of_zero(measure):
    assert_matches_differences(ONE_WAY, Call(100, [0, 2.0]), 100, measure, 1e-5, 1e-8)
    assert sensitivities(ONE_WAY, Call(100, 2.0), 100, measure).generator[0, 0, 1] > 5


def test_the_other_asset_acts_through_the_measure_alone():
    put, spots = Put([90, 100], 1.0, asset=1), [50, 100]
    assert_matches_differences(PAIR, put, spots, "variance-optimal", 1e-5, 1e-8)
    assert sensitivities(PAIR, put, spots).volatility[..., 0].all()
    minimal = sensitivities(PAIR, put, spots, "minimal")
    assert not minimal.volatility[..., 0].any()
    assert not minimal.drift.any()


def test_a_book_with_several_assets_and_maturities():
    book = Book([(2, Call(100, 1.0)), (-3, Put(90, 0.5, asset=1)), (10, Digital(100, 0.1))])
    assert_matches_differences(PAIR, book, [100, 95], "variance-optimal", 1e-5, 1e-8)
    assert len(sensitivities(PAIR, book, [100, 95]).to_frame()) == 2


@pytest.mark.slow
@pytest.mark.parametrize(("speed", "drift"), [(1e7, 0.3), (1.0, 2.9), (0.0, 0.6)])
def test_the_transform_against_fifty_digits(speed, drift):
    # A chain that switches very fast, an ℓT of 1,650, and a γ that is 1e7 times the other.
    model = Model(speed * np.array([[-1, 1], [2, -2]]), [drift, 0.05], [0.1, 0.4], 0.03)
    chain, z = pricing_law(model, "variance-optimal").chain, np.array([-0.2 + 1j, -1.5 - 2j])
    maturity = 2.0 if speed else 0.5

    def expectation(z0, penalty, rate):
        def sums(potential):
            generator = mpmath.matrix([[-rate, rate], [2 * speed, -2 * speed]])
            diagonal = mpmath.diag([potential[0] - penalty, potential[1] - chain.penalty[1]])
            return mpmath.fsum(mpmath.expm(maturity * (generator + diagonal))[0, :])

        return sums([z0, mpmath.mpc(z[1])]) / sums([0, mpmath.mpf(0)])

    with mpmath.workdps(50):
        at = [mpmath.mpc(z[0]), mpmath.mpf(chain.penalty[0]), mpmath.mpf(speed)]
        expected = [
            complex(mpmath.diff(expectation, at, order)) for order in np.eye(3, dtype=int).tolist()
        ]
    in_z, in_penalty, in_rates = derivatives_of_expectation(chain, z[None], maturity, start=0)
    assert_allclose([in_z[0, 0], in_penalty[0, 0], in_rates[0, 0, 1]], expected, 1e-10, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("contract", "spot"),
    [
        (American(Put(100, 1.0)), 95),
        (American(Call(100, 2.0)), 110),
        (Barrier(Call(100, 1.0), 85, "down-and-out"), 95),
        (Barrier(Call(100, 1.0), 130, "up-and-in"), 95),
        (Barrier(Put(100, 1.0), 80, "down-and-in"), 95),
        (Barrier(Put(100, 1.0), 110, "up-and-out"), 95),
    ],
)
def test_one_regime_on_the_grid_against_quantlib(contract, spot):
    model = one_regime(rate=0.05, dividend_yield=0.04)
    found = sensitivities(model, contract, spot)
    for name in ("volatility", "rate"):
        expected = by_differences(
            model, lambda moved: np.array([quantlib_price(moved, contract, spot)]), name, 1e-3
        )
        assert_allclose(getattr(found, name), expected, rtol=0, atol=1e-3 * spot)
    assert_allclose(found.drift, 0, atol=1e-3 * spot)


@pytest.mark.parametrize("measure", MEASURES)
def test_a_knock_in_moves_as_its_mirrored_european(measure):
    # With r = σ²/2 in each regime, the knock-in is a European from the mirror spot (reflection).
    # That holds for any drift and generator, and along dr = σ dσ.
    model, call = replace(ONE_WAY, rate=ONE_WAY.volatility**2 / 2), Call([95, 100], [[0.5], [1]])
    found = sensitivities(model, Barrier(call, 85, "down-and-in"), 100, measure)
    exact = sensitivities(model, call, 85**2 / 100, measure)
    assert_allclose(found.drift, exact.drift, rtol=0, atol=0.01)
    assert_allclose(found.generator, exact.generator, rtol=0, atol=0.01)
    along = [s.volatility + model.volatility * s.rate for s in (found, exact)]
    assert_allclose(*along, rtol=0, atol=0.01)


def test_the_grids_slopes_in_the_rates_after_many_switches():
    # By the same reflection, with ΛT = 200.
    volatility, call = np.array([0.2, 0.4]), Call(100, 10.0)
    model = Model([[-20, 20], [20, -20]], 0.05, volatility, volatility**2 / 2)
    found = sensitivities(model, Barrier(call, 85, "down-and-in"), 100, "minimal")
    exact = sensitivities(model, call, 85**2 / 100, "minimal")
    assert_allclose(found.generator, exact.generator, rtol=0, atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("model", [DIVIDENDS, ONE_WAY])
def test_an_american_against_differences_of_prices(model, monkeypatch):
    # Prices to 2e-7 over a step of 2e-3, with weights that sum to 7, are good to 7e-4.
    put = American(Put(100, 1.0))
    found = sensitivities(model, put, 100)
    monkeypatch.setattr(finite_difference, "TOLERANCE", 2e-7)
    for name in NAMES:
        expected = by_differences(model, lambda moved: price(moved, put, 100).value, name, 2e-3)
        assert_allclose(getattr(found, name), expected, rtol=0, atol=0.1, err_msg=name)


def test_where_no_grid_is_needed():
    call, put = Call(100, [0, 1e-300, 1.0]), Put(100, 1.0)
    european = sensitivities(TILTED, call, 90)
    assert sensitivities(TILTED, American(call), 90) == european
    assert sensitivities(TILTED, Barrier(call, 95, "down-and-in"), 90) == european
    assert sensitivities(TILTED, Barrier(call, 1e-3, "down-and-out"), 90) == european
    assert_allclose(european.volatility[:2], 0, atol=1e-100)
    for contract, spot in [(Barrier(put, 95, "down-and-out"), 90), (American(put), 20)]:
        assert not sensitivities(TILTED, contract, spot).to_frame().to_numpy().any()


@pytest.mark.parametrize("wrap", [lambda put: put, pytest.param(American, marks=pytest.mark.slow)])
def test_a_derivative_too_large_for_a_float_is_nan_and_spoils_no_other(wrap):
    trap = Model([[0, 0], [1, -1]], [4.8, 0.05], [0.15, 0.4], [0.03, 0.05])  # ℓ is 1,000 at first
    with pytest.warns(AccuracyWarning, match="from regime 1 to 2 is given as NaN") as caught:
        found = sensitivities(trap, wrap(Put(100, 2.0)), 100)
    assert caught[0].filename == __file__
    assert np.isnan(found.generator[0, 0, 1])
    assert np.isfinite(found.generator[:, 1]).all()
    alone = sensitivities(one_regime(0.15, 0.03), wrap(Put(100, 2.0)), 100)
    assert found.volatility[0] == pytest.approx([alone.volatility.item(), 0], abs=0.1)


def test_the_limit_of_the_grid_warns_at_the_callers_line(monkeypatch):
    monkeypatch.setattr(module, "GRID_TOLERANCE", 1e-12)
    monkeypatch.setattr(finite_difference, "MAX_GRID", 10**5)
    with pytest.warns(AccuracyWarning, match="A sensitivity may be off by") as caught:
        sensitivities(SHEN, Barrier(Call(100, 1.0), 80, "down-and-out"), 100)
    assert caught[0].filename == __file__


def test_the_limit_of_the_grid_counts_a_solve_for_each_parameter(monkeypatch):
    counts = []

    def recorded(put, at_least, solves):
        counts.append(solves)
        return finite_difference.meshes_within_limit(put, at_least, solves)

    monkeypatch.setattr(module, "meshes_within_limit", recorded)
    three = Model(1 - 3 * np.eye(3), 0.05, 0.2, 0.03)
    sensitivities(three, Barrier(Call(100, 0.1), 90, "down-and-out"), 100)
    assert counts == [3 * 3 + 6]  # σ, r and ℓ in each regime, and the switching rates


@pytest.mark.parametrize(("gap", "step"), [(0, 1e-6), (5, np.exp(-5) * 1e-6), (10, 1e-9), (15, 0)])
def test_a_switch_that_the_tilt_enlarges_is_nudged_less_or_not_at_all(gap, step):
    # With no switching w = exp(−ℓT), so the tilt multiplies the rate from 1 to 2 by exp(gap).
    model = Model(np.zeros((2, 2)), 0.2 * np.sqrt([gap + 1, 1]), 0.2, 0.0)
    bumps = module._bumps(pricing_law(model, "variance-optimal"), 1.0)
    steps = {(j, which - module._SWITCH): size for j, which, size, _ in bumps}
    assert_allclose([steps.get((0, 1), 0), steps[1, 0]], [step, 1e-6], rtol=1e-12)


@pytest.mark.parametrize("maturity", [0.1, 1, 10])
def test_a_frequent_switch_is_nudged_by_a_millionth_of_its_rate(maturity):
    law = pricing_law(Model([[-20, 20], [50, -50]], 0.05, 0.2, 0.03), "minimal")
    steps = [size for _, which, size, _ in module._bumps(law, maturity) if which >= module._SWITCH]
    assert_allclose(steps, [20e-6, 50e-6], rtol=1e-12)


def test_past_the_limit_of_the_grid_just_the_last_two_meshes_of_the_price_are_used(monkeypatch):
    used, differences = [], module._differences
    monkeypatch.setattr(module, "_differences", lambda *a: used.append(a) or differences(*a))
    monkeypatch.setattr(module, "refine", lambda batch: (None, 3))
    monkeypatch.setattr(module, "GRID_TOLERANCE", 0)
    monkeypatch.setattr(finite_difference, "MAX_GRID", 1)
    with pytest.warns(AccuracyWarning, match="A sensitivity may be off by"):
        sensitivities(SHEN, Barrier(Call(100, 1.0), 80, "down-and-out"), 100)
    assert len(used) == 2


def test_the_table_names_each_parameter():
    found = sensitivities(PAIR, Call([90, 100], 1.0), [100, 100])
    frame = found.to_frame()
    assert frame.shape == (4, 12)
    assert frame.loc[(100, 1), "drift of asset 1 in regime 2"] == found.drift[1, 0, 1, 0]
    assert frame.loc[(90, 2), "rate in regime 1"] == found.rate[0, 1, 0]
    assert frame.loc[(90, 2), "switching from 1 to 2"] == found.generator[0, 1, 0, 1]
    assert pickle.loads(pickle.dumps(found)) == found


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((SHEN, Asian(100, [1.0]), 100), "sensitivities cannot take .* Asian"),
        ((SHEN, Call(100, 1.0), -1), "spot"),
        ((SHEN, Call(100, 1.0), 100, "objective"), "measure must be one of"),
        ((None, Call(100, 1.0), 100), "model must be a Model"),
        (
            (Model(np.zeros((17, 17)), 0.1, 0.2, 0.0), American(Put(1, 1)), 1),
            "17 regimes.*allow 16",
        ),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        sensitivities(*arguments)
