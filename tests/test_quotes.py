import dataclasses

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from rsgbm import (
    Call,
    FitWarning,
    IdentificationWarning,
    Put,
    calibrate,
    filtered_price,
    implied_volatility,
    price,
)
from tests.markets import APPLE, SHEN, TILTED, one_regime

SURFACE = Call(np.linspace(80, 125, 10)[:, None], [0.1, 0.25, 0.5, 1, 2])


def precise_value(sign, strike, maturity, volatility):
    with mpmath.workdps(80):
        strike, t, sigma = map(mpmath.mpf, (strike, maturity, volatility))
        asset, bond = 100 * mpmath.exp(-0.01 * t), strike * mpmath.exp(-0.03 * t)
        d1 = mpmath.log(asset / bond) / (sigma * t**0.5) + sigma * t**0.5 / 2
        d2 = d1 - sigma * t**0.5
        return float(sign * (asset * mpmath.ncdf(sign * d1) - bond * mpmath.ncdf(sign * d2)))


@pytest.mark.parametrize("maturity", [1e-4, 0.1, 9])
@pytest.mark.parametrize("volatility", [0.01, 0.3, 2])
def test_implied_volatility_out_to_thirty_deviations(maturity, volatility):
    for kind, sign in ((Call, 1), (Put, -1)):
        deviations = np.array([-2, 0, 0.5, 3, 10, 30])
        strikes = 100 * np.exp(0.02 * maturity + sign * deviations * volatility * maturity**0.5)
        values = [precise_value(sign, k, maturity, volatility) for k in strikes]
        found = implied_volatility(values, kind(strikes, maturity), 100, 0.03, 0.01)
        assert_allclose(found, volatility, rtol=1e-9)


def test_implied_volatility_takes_a_price_with_its_regime_axis():
    call = Call([90, 120], 1)
    value = price(APPLE, call, 100).value
    found = implied_volatility(value, call, 100, 0.0216)
    assert found[1, 0] == pytest.approx(implied_volatility(value[1, 0], Call(120, 1), 100, 0.0216))


def test_a_quote_outside_the_bounds_is_named_with_its_bound():
    with pytest.raises(
        ValueError, match=r"value\[1\] = 9 \(strike 90.*lower no-arbitrage bound 10,"
    ):
        implied_volatility([5, 9], Call([100, 90], 1), 100, 0)
    with pytest.raises(ValueError, match=r"value = 95 .*upper no-arbitrage bound 90,"):
        implied_volatility(95, Put(90, 1), 100, 0)
    assert implied_volatility([10, 0], Call([90, 110], 1), 100, 0).tolist() == [0, 0]


@pytest.mark.parametrize("regime", [[1, 0], [0.3, 0.7]])
def test_a_known_model_is_recovered_from_fifty_quotes(regime):
    quotes = filtered_price(TILTED, SURFACE, 100, regime).value
    guess = dataclasses.replace(TILTED, volatility=[0.3, 0.2], generator=[[-1, 1], [3, -3]])
    result = calibrate(
        guess, SURFACE, 100, quotes, parameters=["volatility", "generator"], regime=regime
    )
    assert result.identified
    assert result.converged
    assert_allclose(result.model.volatility, TILTED.volatility, rtol=1e-6)
    assert_allclose(result.model.generator, TILTED.generator, rtol=1e-5)
    assert_allclose(result.residuals, np.zeros((10, 5)), atol=1e-7)


def test_the_three_apple_quotes_do_not_identify_the_model():
    call, bid, ask = Call([128, 129, 130], 20 / 252), [5.5, 4.95, 4.45], [5.65, 5.1, 4.5]
    for parameters in (["volatility"], ["volatility", "generator"]):
        with pytest.warns(IdentificationWarning, match=r"3 quote\(s\) do not identify volatility"):
            result = calibrate(
                APPLE, call, 129.95, bid=bid, ask=ask, parameters=parameters, regime=1
            )
        assert not result.identified
        assert (result.residuals == 0).all()


def test_a_parameter_that_no_price_depends_on_is_not_identified():
    quotes = price(SHEN, SURFACE, 100, "minimal").value[..., 0]
    with pytest.warns(IdentificationWarning, match=r"identify drift\[0\], drift\[1\]:"):
        result = calibrate(
            SHEN, SURFACE, 100, quotes, parameters=["volatility", "drift"], measure="minimal"
        )
    assert result.uncertainty["drift[0]"] == np.inf


def test_residuals_are_distances_from_the_ranges():
    with pytest.warns(IdentificationWarning):  # the two ranges contradict each other
        result = calibrate(one_regime(), Call([100, 100], 1), 100, bid=[9, 12], ask=[10, 13])
    assert_allclose(result.to_frame()["residuals"], [1, -1], atol=1e-6)


def test_a_quote_that_no_model_reaches_is_not_called_converged():
    with pytest.warns(FitWarning, match="ran to its limit"):
        assert not calibrate(one_regime(), Call(100, 0.1), 100, 99).converged


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either quotes, or both"),
        ({"bid": [1, 2]}, "either quotes, or both"),
        ({"quotes": [1, 2, 3]}, "quotes has shape"),
        ({"quotes": [1, np.nan]}, "quotes must be finite"),
        ({"bid": [2, 2], "ask": [3, 1]}, r"bid\[1\] = 2 is above"),
        ({"quotes": [1, 2], "parameters": ["sigma"]}, "parameters must be one of"),
    ],
)
def test_bad_quotes(arguments, message):
    with pytest.raises(ValueError, match=message):
        calibrate(SHEN, Call([100, 110], 1), 100, **arguments)
