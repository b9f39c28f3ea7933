import dataclasses

import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from rsgbm import (
    Call,
    Digital,
    FitWarning,
    IdentificationWarning,
    Model,
    Put,
    RsgbmWarning,
    black_scholes,
    calibrate,
    filtered_price,
    implied_volatility,
    price,
)
from rsgbm.calibration import implied
from rsgbm.calibration.quality import quality
from rsgbm.calibration.quotes import Quotes
from tests.markets import APPLE, PAIR, SHEN, TILTED, one_regime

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


@pytest.mark.parametrize("missing", [np.nan, None, pd.NA, np.inf, -1, 0, 9, 10, 10 + 5e-12, 100])
def test_one_bad_quote_gives_one_nan(missing):
    good = precise_value(1, 90, 1, 0.3)
    found = implied_volatility([good, missing], Call(90, 1), 100, [0.03, 0], [0.01, 0], "nan")
    assert_allclose(found, [0.3, np.nan])


def test_nan_covers_what_is_expired_or_lost_in_rounding_and_no_more():
    call = Call([100, 100, 90, 110, 100], [0, 1, 1, 1, 1])
    found = implied_volatility(
        [1, 100 - 1e-12, 10 + 1e-10, 1e-300, 100 - 1e-10], call, 100, 0, 0, "nan"
    )
    assert np.isnan(found).tolist() == [True, True, False, False, False]
    assert np.isnan(implied_volatility(np.nan, Put(100, 1), 100, 0, invalid="nan"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([5, np.nan], Call(100, 1), 100, 0), r"value\[1\] = nan .* finite.* invalid='nan'"),
        ((5, Call(100, 0), 100, 0), "maturity must be positive"),
        ((5, Digital(100, 1), 100, 0), "must be a Call or a Put"),
        ((5, Call(100, 1), 100, 0, 0, "skip"), "invalid must be one of 'raise', 'nan'"),
        ((5, Call(100, 1), np.nan, 0, 0, "nan"), "spot must be finite"),
    ],
)
def test_bad_requests_for_a_volatility(arguments, message):
    with pytest.raises(ValueError, match=message):
        implied_volatility(*arguments)


def test_ten_newton_steps_invert_any_quote(monkeypatch):
    monkeypatch.setattr(implied, "_MAX_STEPS", 10)
    rng = np.random.default_rng(1)
    volatility = 10 ** rng.uniform(-4, 0.4, 200)
    deviations = rng.choice([0, 1e-6, 0.01, 1, 5, 35], 200) * rng.random(200)
    strikes = 100 * np.exp(0.02 * 9 + deviations * volatility * 3)
    values = [precise_value(1, k, 9, sigma) for k, sigma in zip(strikes, volatility, strict=True)]
    assert_allclose(
        implied_volatility(values, Call(strikes, 9), 100, 0.03, 0.01), volatility, 1e-10
    )
    assert 0 <= implied_volatility(5e-324, Call(100, 1), 100, 0) < 1e-280


@pytest.mark.slow
@pytest.mark.parametrize("regime", [[1, 0], [0.3, 0.7]])
def test_a_known_model_is_recovered_from_fifty_quotes(regime):
    quotes = filtered_price(TILTED, SURFACE, 100, regime).value
    guess = dataclasses.replace(TILTED, volatility=[0.3, 0.2], generator=[[-1, 1], [3, -3]])
    result = calibrate(
        guess, SURFACE, 100, quotes, parameters=["volatility", "generator"], regime=regime
    )
    assert result.identified
    assert result.converged
    assert (result.good_fit, result.share_outside, result.volatility_error) == (True, 0, 0)
    assert_allclose(result.model.volatility, TILTED.volatility, rtol=1e-6)
    assert_allclose(result.model.generator, TILTED.generator, rtol=1e-5)
    assert_allclose(result.residuals, np.zeros((10, 5)), atol=1e-7)


@pytest.mark.slow
def test_the_three_apple_quotes_do_not_identify_the_model():
    call, bid, ask = Call([128, 129, 130], 20 / 252), [5.5, 4.95, 4.45], [5.65, 5.1, 4.5]
    for parameters in (["volatility"], ["volatility", "generator"]):
        with pytest.warns(IdentificationWarning, match=r"3 quote\(s\) do not determine the vol"):
            result = calibrate(
                APPLE, call, 129.95, bid=bid, ask=ask, parameters=parameters, regime=1
            )
        assert not result.identified
        assert (result.residuals == 0).all()


def test_a_parameter_that_no_price_depends_on_is_not_identified():
    quotes = price(SHEN, SURFACE, 100, "minimal").value[..., 0]
    with pytest.warns(
        IdentificationWarning, match="the drift of regime 1 and the drift of regime 2,"
    ):
        result = calibrate(
            SHEN, SURFACE, 100, quotes, parameters=["volatility", "drift"], measure="minimal"
        )
    assert result.uncertainty["drift[0]"] == np.inf


def test_residuals_are_distances_from_the_ranges():
    with pytest.warns((IdentificationWarning, FitWarning)) as caught:
        result = calibrate(one_regime(), Call([100, 100], 1), 100, bid=[9, 12], ask=[10, 13])
    where = [(warning.category, warning.filename) for warning in caught]
    assert where == [(IdentificationWarning, __file__), (FitWarning, __file__)]
    assert "100% of its prices" in str(caught[1].message)
    assert_allclose(result.to_frame()["residuals"], [1, -1], atol=1e-6)
    near, fitted, far = implied_volatility([10, 11, 12], Call(100, 1), 100, 0.03)
    assert result.volatility_error == pytest.approx(np.hypot(fitted - near, far - fitted) / 2**0.5)
    assert repr(result).endswith(
        "100% of the values outside them and an rms miss of 2.6 volatility points."
    )
    assert "A bad fit to 2 of 2 quote(s)" in result._repr_html_()


def test_a_quote_that_no_model_reaches_is_not_called_converged():
    with pytest.warns(FitWarning, match="ran to its limit"):
        assert not calibrate(one_regime(), Call(100, 0.1), 100, 99).converged


CALM_AND_WILD = Model([[-1, 1], [3, -3]], 0.05, [0.15, 0.3], 0.03, dividend_yield=0.02)
GUESS = dataclasses.replace(CALM_AND_WILD, volatility=[0.2, 0.25])
STRIKES = np.linspace(80, 120, 9)


@pytest.mark.parametrize(
    ("kind", "bid", "ask", "fault"),
    [
        (Call, 0, 0, "empty"),
        (Call, 18, 0, "empty"),
        (Call, np.nan, np.nan, "missing"),
        (Call, np.nan, 25, "missing"),
        (Put, 5, np.nan, "missing"),
        (Call, 26, 25, "crossed"),
        (Call, 16, 15, "crossed"),
        (Call, 15, 15.1, "outside their no-arbitrage bounds"),
        (Call, 99.5, 99.6, "outside their no-arbitrage bounds"),
        (Put, 79, 79.1, "outside their no-arbitrage bounds"),
        (Digital, 0.99, 1, "outside their no-arbitrage bounds"),
    ],
)
def test_a_quote_that_no_model_can_meet_is_left_out(kind, bid, ask, fault):
    option = kind(STRIKES, 0.5)
    exact = price(CALM_AND_WILD, option, 100).value[:, 0]
    bids, asks = np.r_[bid, exact[1:] - 1e-4], np.r_[ask, exact[1:] + 1e-4]
    with pytest.warns(FitWarning, match=f"1 of 9 .* {fault}.* strike 80 .* left out") as caught:
        result = calibrate(GUESS, option, 100, bid=bids, ask=asks)
    assert [w.filename for w in caught] == [__file__]
    assert_allclose(result.model.volatility, [0.15, 0.3], rtol=1e-6)
    assert_allclose(result.value, exact, atol=1e-6)
    assert result.used.tolist() == [False] + [True] * 8
    assert (result.residuals[0] == 0) == ("outside" not in fault)
    assert result.good_fit


@pytest.mark.parametrize("bid", [[0, 0], [0, None], [1, None]])
def test_with_no_sound_quote_the_fit_is_bad(recwarn, bid):
    assert not calibrate(one_regime(), Call([200, 210], 0.1), 100, bid=bid, ask=[0, 0]).good_fit
    assert "No quote is sound" in str(recwarn[0].message)


@pytest.mark.parametrize("kind", [Put, Call])
def test_a_model_price_on_its_bound_misses_by_the_gap_between_the_volatilities(kind):
    put = Put([70, 75, 80, 99, 100, 101], 5 / 252)
    quotes = np.array([0.09, 0.09, 0.13, 0.41, 0.81, 1.40])
    market = implied_volatility(quotes, put, 100, 0.03)
    if kind is Call:  # by parity, these have the same volatilities
        quotes += 100 - put.strike * np.exp(-0.03 * put.maturity)
    with pytest.warns(FitWarning, match="volatility points .* falls with the strike"):
        result = calibrate(one_regime(0.2), kind(put.strike, put.maturity), 100, quotes)
    misses = market[:3] - result.model.volatility  # the other three are met within a tick
    assert result.volatility_error == pytest.approx(np.sqrt(misses @ misses / 6))
    assert (result.good_fit, round(result.volatility_error, 2)) == (False, 0.62)


def test_a_quote_on_a_bound_is_missed_too():
    exact = black_scholes(Call([100, 100, 90], 1), 100, 0.2, 0).value.ravel()
    bid, ask = exact - [1e-4, 1e-4, 5], exact + 1e-4
    for wrong, error in ((10, 0.2 / 3**0.5), (100, np.inf)):
        bid[2] = ask[2] = wrong
        quotes = Quotes(Call([100, 100, 90], np.ones(3)), np.full(3, 100.0), 0, bid, ask)
        assert quality(quotes, exact, np.zeros(3), 0.2)[1] == pytest.approx(error)


@pytest.mark.parametrize("measure", ["minimal", "variance-optimal"])
def test_an_asset_with_no_quotes_keeps_its_parameters(measure):
    call = Call(STRIKES, 0.5)
    quotes = price(PAIR, call, [100, 100], measure).value[:, 0]
    guess = dataclasses.replace(PAIR, volatility=PAIR.volatility * [1.1, 1])
    result = calibrate(guess, call, [100, 100], quotes, measure=measure)
    assert_allclose(result.model.volatility, PAIR.volatility, rtol=1e-6)
    assert result.model.volatility[:, 1].tolist() == PAIR.volatility[:, 1].tolist()
    assert result.identified
    assert result.uncertainty["volatility[0, 1]"] == np.inf


def test_a_regime_that_cannot_be_reached_keeps_its_parameters():
    guess, call = Model([[0, 0], [1, -1]], 0.05, [0.3, 0.37], 0.03), Call(STRIKES, 0.5)
    quotes = black_scholes(call, 100, 0.2, 0.04).value.ravel().round(2)
    sought = ["volatility", "generator", "rate"]
    loose = "volatility of regime 2, .* from regime 2 to regime 1 and the rate of regime 2,"
    with pytest.warns(IdentificationWarning, match=loose):
        result = calibrate(guess, call, 100, quotes, parameters=sought)
    fitted = result.model
    assert (fitted.volatility[1], fitted.generator[1, 0], fitted.rate[1]) == (0.37, 1, 0.03)
    # A price is rounded by up to 0.005, and near the money its vega and rho are over 20.
    assert_allclose([fitted.volatility[0], fitted.rate[0]], [0.2, 0.04], atol=0.005 / 20)
    assert result.converged


@pytest.mark.parametrize(("measure", "penalty"), [("minimal", 0), ("variance-optimal", 1)])
def test_the_measure_sets_the_weights_of_the_regimes(measure, penalty):
    """With no switching, each regime is Black-Scholes, and γ is exp(−ℓT)."""
    volatility, drift, put = np.array([0.15, 0.4]), np.array([0.2, 0.03]), Put(STRIKES, 1)
    weights = [0.3, 0.7] * np.exp(-penalty * ((drift - 0.03) / volatility) ** 2)
    by_regime = [black_scholes(put, 100, each, 0.03).value.ravel() for each in volatility]
    guess = Model(np.zeros((2, 2)), drift, [0.17, 0.37], 0.03)
    quotes = np.average(by_regime, axis=0, weights=weights)
    result = calibrate(guess, put, 100, quotes, regime=[0.3, 0.7], measure=measure)
    assert_allclose(result.model.volatility, volatility, rtol=1e-6)


def test_bounds_allow_for_a_rate_that_is_sought():
    put = Put([130, 140], 1)
    quotes = black_scholes(put, 100, 0.25, 0.2).value  # below their bounds at the first guess
    result = calibrate(one_regime(), put, 100, quotes, parameters="rate")
    assert result.model.rate == pytest.approx(0.2)


@pytest.mark.slow
def test_drifts_move_the_price_through_the_measure():
    truth = dataclasses.replace(TILTED, generator=[[-2, 2], [0, 0]], drift=[0.01, 0.3])
    quotes = price(truth, SURFACE, 100).value[..., 0]
    guess = dataclasses.replace(truth, generator=[[-1, 1], [0, 0]], drift=[0.01, 0.25])
    with pytest.warns(IdentificationWarning):  # only the gap between the two ℓ counts
        result = calibrate(guess, SURFACE, 100, quotes, parameters=["generator", "drift"])
    assert list(result.uncertainty) == ["generator[0, 1]", "drift[0]", "drift[1]"]
    assert_allclose(result.value, quotes, atol=1e-4)
    assert result.model.generator[1].tolist() == [0, 0]


def test_too_many_unknowns_are_refused():
    nine = Model(np.ones((9, 9)) - 9 * np.eye(9), 0.1, 0.2, 0.0)
    with pytest.raises(ValueError, match="from 1 to 60, but is 72"):
        calibrate(nine, Call(100, 1), 100, 8, parameters="generator")


def test_quotes_on_the_second_asset():
    put = Put(STRIKES, 1, asset=1)
    truth = dataclasses.replace(PAIR, dividend_yield=[0, 0.05], rate=[0.02, 0.06])
    quotes = price(truth, put, [500, 100]).value[:, 1]
    guess = dataclasses.replace(truth, rate=0.04)
    result = calibrate(guess, put, [500, 100], quotes, parameters="rate", regime=1)
    assert_allclose(result.model.rate, truth.rate, atol=1e-6)


def test_uncertainty_is_the_half_spread_over_vega():
    value = black_scholes(Call(100, 1), 100, 0.2, 0.03).value
    result = calibrate(one_regime(), Call(100, 1), 100, bid=value - 0.1, ask=value + 0.1)
    vega = 100 * np.exp(-(0.25**2) / 2) / np.sqrt(2 * np.pi)
    assert result.uncertainty == {"volatility[0]": pytest.approx(0.1 / vega, rel=1e-5)}


def chain_fit(volatility, strikes=STRIKES, ranges=True):
    put = Put(strikes[:, None], [0.25, 0.5])
    x = np.log(put.strike / 100) - 0.01 * put.maturity
    middle = black_scholes(put, 100, volatility(x), 0.03, 0.02).value
    quotes = {"bid": middle - 0.01, "ask": middle + 0.01} if ranges else {"quotes": middle}
    return calibrate(GUESS, put, 100, **quotes)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rsgbm.IdentificationWarning")
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((lambda x: 0.25 - 0.4 * x + 0.3 * x * x,), "skew: their implied volatility falls"),
        ((lambda x: 0.25 - 0.4 * x, STRIKES, False), "badly: it misses them by .* skew"),
        ((lambda x: 0.25 - 0.6 * x, STRIKES[:5]), "skew: their implied volatility falls"),
        ((lambda x: 0.3 + 0.4 * x,), "skew: their implied volatility rises"),
        ((lambda x: 0.3 - 2 * x * x,), "The largest miss"),
        ((lambda x: np.where(abs(x - 0.09) < 0.01, 0.6, 0.25),), "largest miss .* strike 110"),
    ],
)
def test_a_bad_fit_is_called_bad_and_the_skew_is_named_only_if_it_is_the_cause(arguments, message):
    with pytest.warns(FitWarning, match=message):
        assert chain_fit(*arguments).good_fit is False


@pytest.mark.parametrize(
    ("slope", "curvature", "noise", "named"),
    [(-0.4, 0, 0, True), (-0.4, 3, 0, True), (-0.4, 5, 0, False), (-0.4, 0, 0.04, False)],
)
def test_the_skew_is_named_if_it_is_half_the_miss_and_twice_the_noise(
    slope, curvature, noise, named
):
    # On these strikes the rms of x is 0.129 and of x² 0.022, so half is at a curvature of 4.04.
    x = np.linspace(-0.2, 0.2, 9)
    put, rate = Put(100 * np.exp(x + 0.02), np.ones(9)), np.full(9, 0.03)
    smile = 0.3 + slope * x + curvature * x * x + noise * (-1) ** np.arange(9)
    market, flat = (black_scholes(put, 100, v, rate, 0.01).value for v in (smile, 0.3))
    *_, complaint = quality(Quotes(put, np.full(9, 100.0), 0.01, market, market), flat, rate, 0.3)
    assert ("skew" if named else "largest miss") in complaint


def test_digitals_are_judged_by_their_prices():
    with pytest.warns(IdentificationWarning), pytest.warns(FitWarning, match=r"by 0.050 in root"):
        result = calibrate(one_regime(), Digital([120, 120], 1), 100, [0.1, 0.2])
    assert result.volatility_error is None


@pytest.mark.parametrize("spot", [1, 100, 100_000])
def test_a_digitals_uncertainty_does_not_depend_on_the_units_of_the_spot(spot):
    digital, d2 = Digital(1.2 * spot, 1), (0.03 - np.log(1.2)) / 0.2 - 0.1
    value = np.exp(-0.03) * norm.cdf(d2)
    result = calibrate(one_regime(), digital, spot, bid=value - 0.001, ask=value + 0.001)
    vega = -np.exp(-0.03) * norm.pdf(d2) * (d2 + 0.2) / 0.2
    assert result.uncertainty == {"volatility[0]": pytest.approx(0.001 / vega, rel=1e-5)}


def test_quotes_rounded_to_the_cent_fit_well():
    call = Call(np.linspace(60, 115, 12)[:, None], [0.1, 1])
    quotes = price(CALM_AND_WILD, call, 100).value[..., 0].round(2)
    assert calibrate(GUESS, call, 100, quotes).good_fit


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either quotes, or both"),
        ({"bid": [1, 2]}, "either quotes, or both"),
        ({"quotes": [1, 2, 3]}, "quotes has shape"),
        ({"quotes": [1, np.inf]}, "quotes must be finite"),
        ({"quotes": [None, -1]}, r"quotes\[1\] is -1"),
        ({"quotes": [None, np.nan]}, "every quote is missing"),
        ({"bid": [4, 2], "ask": [3, 1]}, "swapped"),
        ({"quotes": [1, 2], "parameters": ["sigma"]}, "parameters must be one of"),
    ],
)
def test_bad_quotes(arguments, message):
    with pytest.raises(ValueError, match=message):
        calibrate(SHEN, Call([100, 110], 1), 100, **arguments)


@pytest.mark.parametrize("d", [-1e6, -2, -0.3, 0, 0.3, 0.9, 2, 1e6])
def test_newtons_start_is_the_deviation_with_the_wanted_d(d):
    x = np.array([1e-8, 0.1, 5])
    s = implied._s_from_d(np.full(3, float(d)), x)
    assert_allclose(s / 2 - x / s, d, rtol=1e-14, atol=1e-14)


def test_a_rate_is_sought_no_lower_than_minus_a_half():
    put = Put([100, 110], 1)
    with pytest.warns(RsgbmWarning):
        result = calibrate(one_regime(), put, 100, [90, 105], parameters="rate")
    assert result.model.rate == pytest.approx(-0.5, abs=1e-6)


def test_rows_of_quotes_share_one_row_of_strikes():
    call, volatility = Call([90, 110], 1), np.array([0.1, 0.2, 0.3])
    quotes = np.array([black_scholes(call, 100, each, 0.03).value.ravel() for each in volatility])
    assert_allclose(implied_volatility(quotes, call, 100, 0.03), np.c_[volatility, volatility])
