"""`from_statsmodels`, against the results that it is given."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

from rsgbm.base.errors import FitError, FitWarning, GapWarning
from rsgbm.data.bundled import example_prices
from rsgbm.estimation import fit, from_statsmodels, goodness, log_returns

# statsmodels warns of dates without a frequency, and overflows on its way to the maximum.
pytestmark = [
    pytest.mark.filterwarnings("ignore:::statsmodels"),
    pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning"),
]
PRICES = example_prices().loc["2010-01-04":"2015-04-24", "AAPL"]
APPLE = log_returns(PRICES)


def markov(returns=APPLE, k=2, **options):
    return MarkovRegression(returns, k, **{"switching_variance": True} | options)


def at(found, model, order=(0, 1), **options):
    """statsmodels' results at the estimates of a fit, with the regimes in `order`."""
    order = list(order)
    transition = found.transition[order][:, order]
    params = np.r_[transition[:, :-1].T.ravel(), found.mean[order], found.std[order] ** 2]
    return model.smooth(params, **options)


@pytest.fixture(scope="module")
def ours():
    return fit(APPLE)


@pytest.mark.slow
def test_the_estimates_are_exactly_statsmodels(ours):
    results = markov().fit()
    found, params, bse = (
        from_statsmodels(results),
        results.params.to_numpy(),
        results.bse.to_numpy(),
    )
    order = np.argsort(-params[4:])
    assert_array_equal(found.mean, params[2:4][order])
    assert_array_equal(found.std, np.sqrt(params[4:])[order])
    assert_array_equal(found.transition, results.regime_transition.T[0][order][:, order])
    # The differences of the delta method are off by about 1e-4 of the squared relative error.
    assert_allclose(found.mean_se, bse[2:4][order], rtol=1e-4)
    assert_allclose(found.std_se, bse[4:][order] / (2 * found.std), rtol=1e-4)
    assert_allclose(found.transition_se[:, 0], bse[:2][order], rtol=1e-4)
    for name in ("predicted", "filtered", "smoothed"):
        expected = getattr(results, f"{name}_marginal_probabilities").to_numpy()[:, order]
        assert_allclose(getattr(found, name), expected, atol=1e-9)
    assert_allclose([found.log_likelihood, found.aic], [results.llf, results.aic], rtol=1e-11)
    assert found.bic == pytest.approx(results.bic, rel=1e-11)
    assert_allclose(found.duration, results.expected_durations[order])
    assert found.converged
    assert found.index.equals(APPLE.index)
    assert_allclose(found.transition, ours.transition, atol=1e-4)


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
@pytest.mark.parametrize("cov_type", ["approx", "none"])
def test_the_order_of_the_regimes_changes_nothing(ours, order, cov_type):
    found = from_statsmodels(at(ours, markov(), order, cov_type=cov_type))
    for name in ("mean", "std", "transition", "filtered", "mean_se", "std_se", "transition_se"):
        assert_allclose(getattr(found, name), getattr(ours, name), rtol=1e-3, atol=1e-9)
    errors = [each.standard_error(lambda f: f.current) for each in (found, ours)]
    assert_allclose(*errors, rtol=1e-3)


def test_a_robust_covariance_is_kept(ours):
    results = at(ours, markov(), cov_type="robust")
    found = from_statsmodels(results)
    assert_allclose(found.standard_error(lambda f: f.std**2), results.bse.iloc[4:], rtol=1e-4)
    assert found.std_se[0] > 1.5 * ours.std_se[0]


@pytest.mark.parametrize("cov_type", ["approx", "robust", "opg"])
@pytest.mark.parametrize("scale", [0.3, 0.07, 0.003])
def test_standard_errors_scale_with_the_returns(ours, scale, cov_type):
    """At full size statsmodels' own errors are sound. Any that are kept may be 1% off."""
    expected = at(ours, markov(), cov_type=cov_type).bse * [1, 1, scale, scale, scale**2, scale**2]
    small = replace(ours, mean=scale * ours.mean, std=scale * ours.std)
    found = from_statsmodels(at(small, markov(scale * APPLE), cov_type=cov_type))
    errors = np.r_[found.transition_se[:, 0], found.mean_se, 2 * found.std * found.std_se]
    assert_allclose(errors, expected, rtol=0.01)


def test_a_covariance_that_the_user_supplied_is_kept(ours):
    covariance = 4 * at(ours, markov(), cov_type="approx").cov_params().to_numpy()
    custom = {"custom_cov_type": "mine", "custom_cov_params": covariance, "custom_description": ""}
    found = from_statsmodels(at(ours, markov(), cov_type="custom", cov_kwds=custom))
    assert_allclose(found.std_se, 2 * ours.std_se, rtol=1e-3)


def test_text_dates_newest_first_end_on_the_newest(ours):
    """A chain of two regimes is reversible, so statsmodels' estimates hold in both directions."""
    backwards = APPLE.set_axis(APPLE.index.strftime("%m/%d/%Y"))[::-1]
    with pytest.warns(FitWarning, match="not oldest first"):
        found = from_statsmodels(at(ours, markov(backwards)))
    assert found.converged
    assert_allclose(found.filtered, ours.filtered, atol=1e-9)


@pytest.mark.slow
def test_three_regimes_on_a_boundary_still_have_errors():
    three = fit(APPLE, 3)
    found = from_statsmodels(at(three, markov(k=3), (2, 0, 1), cov_type="approx"))
    assert_allclose(found.transition, three.transition, atol=1e-12)
    assert_allclose(found.std_se, three.std_se, rtol=1e-4)
    with pytest.warns(FitWarning, match="boundary"):
        assert_allclose(found.standard_error(lambda f: f.std), three.std_se, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("cov_type", ["approx", "none"])
@pytest.mark.parametrize(
    ("options", "mean", "std"),
    [
        ({"trend": "n"}, [0, 0], [2, 0.7]),
        ({"switching_trend": False}, [0.1, 0.1], [2, 0.7]),
        ({"switching_variance": False}, [-1, 1], [0.7, 0.7]),
    ],
)
def test_tied_parameters_stay_tied(options, mean, std, cov_type):
    transition, rng = np.array([[0.9, 0.1], [0.05, 0.95]]), np.random.default_rng(0)
    model = markov(
        goodness.simulate(np.array(mean), np.array(std), transition, 600, rng, 1)[0], **options
    )
    results = model.fit(gtol=1e-7)
    found = from_statsmodels(model.smooth(results.params, cov_type=cov_type))
    assert found.converged
    assert_allclose([found.aic, found.bic], [results.aic, results.bic], rtol=1e-10)
    assert np.all(np.abs(found.mean - mean) <= 4 * found.mean_se)
    assert np.all(np.abs(found.std - std) <= 4 * found.std_se)
    errors = found.standard_error(lambda f: np.r_[f.transition[:, 0], f.mean, f.std**2])
    for expected in results.bse:
        assert np.abs(errors / expected - 1).min() < 1e-3
    tied = "std" if "switching_variance" in options else "mean"
    assert found.standard_error(lambda f: np.diff(getattr(f, tied))) < 1e-9


def test_estimates_short_of_the_maximum_are_kept_with_a_warning(ours):
    params = at(ours, markov()).params.to_numpy() * [1, 1, 1, 1, 1.05, 1]
    results = markov().filter(params)
    with pytest.warns(FitWarning, match="not a strict maximum") as caught:
        found = from_statsmodels(results)
    assert [warning.filename for warning in caught] == [__file__]
    assert not found.converged
    assert found.std[0] == np.sqrt(params[4])


def test_percent_stays_percent_and_the_model_says_so():
    percent = fit(100 * APPLE)
    found = from_statsmodels(at(percent, markov(100 * APPLE)))
    assert_allclose(found.std, percent.std)
    with pytest.warns(FitWarning, match="percent"):
        found.to_model(0.02)


def test_dates_are_kept_however_they_were_given(ours):
    weeks = pd.date_range("1990-01-05", periods=len(APPLE), freq="W-FRI")
    for model in (markov(APPLE.set_axis(weeks).to_frame()), markov(APPLE.to_numpy(), dates=weeks)):
        assert_allclose(
            from_statsmodels(at(ours, model)).to_model(0).volatility, ours.std * 52**0.5
        )
    assert from_statsmodels(at(ours, markov(APPLE.to_numpy()))).index.equals(pd.RangeIndex(1335))
    padded = markov(np.log(PRICES).diff(), missing="drop", trend="n")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        assert from_statsmodels(padded.smooth([0.8, 0.06, 8e-4, 1.5e-4])).index.equals(APPLE.index)


def test_gaps_warn_unless_they_were_dropped():
    prices = PRICES.drop(PRICES.loc["2012-03"].index)
    returns = log_returns(prices, gaps="drop")
    found = fit(returns)
    from_statsmodels(at(found, markov(returns)))
    with pytest.warns(GapWarning, match="2012-02-29"):
        from_statsmodels(at(found, markov(pd.Series(returns.to_numpy(), returns.index))))


def unfitted(model):
    return model.filter(model.start_params)


def with_known_start():
    model = markov()
    model.initialize_known([1, 0])
    return unfitted(model)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: unfitted(MarkovAutoregression(APPLE, 2, order=1)), r"autoregression \(order=1"),
        (lambda: unfitted(markov(exog=APPLE**2)), "regressors"),
        (lambda: unfitted(markov(trend="ct")), "time trend"),
        (lambda: unfitted(markov(trend="t")), "time trend"),
        (lambda: unfitted(markov(exog_tvtp=np.ones(len(APPLE)))), "time-varying transition"),
        (with_known_start, "known first regime"),
        (markov, r"call its \.fit\(\)"),
        (lambda: APPLE, "but is a Series"),
    ],
)
def test_other_models_are_refused_by_name(make, message):
    with pytest.raises(ValueError, match=message):
        from_statsmodels(make())


@pytest.mark.parametrize(
    ("returns", "params", "message"),
    [
        (PRICES, [0.9, 0.1, 10, 20, 9, 9], "looks like prices"),
        (APPLE, [0.9, 0.1, 0, 0, 3e-4, 1e-12], "collapsed"),
        (APPLE, [0.9, 0.1, 0, np.nan, 3e-4, 1e-4], "failed"),
    ],
)
def test_unsound_fits_are_refused(returns, params, message):
    with pytest.raises(FitError, match=message):
        from_statsmodels(markov(returns).filter(params, cov_type="none"))
