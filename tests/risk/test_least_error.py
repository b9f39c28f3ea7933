"""`hedging_error`, against an independent solver and closed forms."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import norm

import rsgbm
from rsgbm import (
    Call,
    Digital,
    Model,
    hedging_error,
    price,
)
from rsgbm.base.errors import AccuracyWarning
from rsgbm.risk.least_error import laws_of
from rsgbm.risk.quadrature import integral
from tests.markets import (
    APPLE,
    MARKETS,
    SHEN,
    TILTED,
    one_regime,
    reference_cases,
)

CALL = Call(100, 1.0)


@reference_cases("hedging_error")
def test_reference_hedging_errors(case):
    found = hedging_error(
        MARKETS[case["market"]], Call(case["strike"], case["maturity"]), case["spot"]
    )
    assert_allclose(found, case["value"], rtol=0, atol=case["tolerance"])


def test_the_least_error_of_a_bond_has_a_closed_form():
    """With ℓ = 0 nothing can be hedged, so the error is the variance of the discount factor."""
    model = dataclasses.replace(TILTED, drift=TILTED.rate)
    doubled = dataclasses.replace(model, rate=2 * model.rate, drift=2 * model.rate)
    variance = rsgbm.bond_price(doubled, 3) - rsgbm.bond_price(model, 3) ** 2
    assert_allclose(hedging_error(model, Digital(1e-9, 3), 100), variance, rtol=1e-6)


@pytest.mark.slow
def test_the_least_error_of_a_digital_before_one_switch():
    model = Model([[-1.5, 1.5], [0, 0]], 0.0, [0.4, 0.1], 0.0)
    z, weights = np.linspace(-8, 8, 4001, retstep=True)

    def loss(t):
        spot = 100 * np.exp(0.4 * t**0.5 * z - 0.08 * t)
        jump = np.diff(price(model, Digital(105, 1 - t), spot).value)[:, 0]
        return 1.5 * np.exp(-1.5 * t) * weights * norm.pdf(z) @ jump**2

    expected = quad(lambda u: 2 * u * loss(1 - u * u), 0, 1, epsrel=1e-5)[0]
    assert_allclose(hedging_error(model, Digital(105, 1), 100), [expected, 0], rtol=1e-4)


@pytest.mark.slow
def test_strikes_that_share_their_nodes_are_each_as_accurate_as_alone():
    """The errors span many orders of magnitude, and fill more than one batch."""
    strikes = np.r_[60, np.linspace(90, 110, 31), 150, 200]
    together = hedging_error(APPLE, Call(strikes, 0.1), 100)
    for k in (0, 16, 32, 33):
        assert_allclose(together[k], hedging_error(APPLE, Call(strikes[k], 0.1), 100), rtol=2e-6)


def test_spots_strikes_and_maturities_broadcast_in_the_least_error():
    found = hedging_error(SHEN, Call([100, 200], [[0], [1]]), [100, 200])
    assert_allclose(found, np.multiply.outer([[0, 0], [1, 4]], [3.68762, 4.72898]), rtol=3e-5)


def test_the_least_error_on_one_asset_of_two():
    """An independent first asset that earns the rate changes nothing for the second."""
    drift, volatility = np.c_[SHEN.rate, SHEN.drift], np.c_[[0.1, 0.6], SHEN.volatility]
    both = Model(SHEN.generator, drift, volatility, SHEN.rate)
    found = hedging_error(both, Call(100, 1, asset=1), [7, 100])
    assert_allclose(found, [3.68762, 4.72898], rtol=0, atol=1e-4)


def test_an_unsettled_least_error_warns_at_the_callers_line(monkeypatch):
    monkeypatch.setattr("scipy.integrate.quad_vec", lambda f, *_, **__: (f(0.5), 2e-5))
    with pytest.warns(AccuracyWarning, match="may be off by") as caught:
        hedging_error(SHEN, CALL, 100)
    assert caught[0].filename == __file__


def test_that_warning_gives_the_bound_of_the_largest_entry(monkeypatch):
    monkeypatch.setattr("scipy.integrate.quad_vec", lambda f, *_, **__: (f(0.5), 2e-5))
    with pytest.warns(AccuracyWarning, match="may be off by 6.0e-03"):
        integral(lambda time, left: np.ones(2), 1.0, 1.0, scale=np.array([2.0, 300.0]))


def test_a_complete_market_has_no_error():
    assert hedging_error(one_regime(), Call([90, 100], [0, 1]), 100).tolist() == [[0], [0]]


@pytest.mark.parametrize("pace", [1.0, 1e4, 1e8, 1e12])
def test_the_integral_over_time_sees_a_short_spell_at_either_end(pace):
    def spells(time, left):
        return pace / 2 * np.exp(-pace / 2 * np.array([time, left]))

    assert_allclose(integral(spells, 2.0, pace, np.ones(2)), -np.expm1(-pace), atol=1e-6)


def test_volatilities_may_differ_a_hundredfold():
    real, _ = laws_of(Model(SHEN.generator, 0, [1, 0.0101], 0), asset=0)
    assert_allclose(real.variance.ravel(), [1, 0.0101**2])


def test_a_book_of_too_many_legs_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr("rsgbm.risk.least_error.integral", None)
    book = rsgbm.Book([(1, CALL)] * 2001)
    with pytest.raises(ValueError, match="2,001 options to value, and the limit is 2,000"):
        hedging_error(SHEN, book, 100)
    with pytest.raises(ValueError, match="2,002 options to value"):
        rsgbm.static_hedge(SHEN, CALL, [book], 100)
