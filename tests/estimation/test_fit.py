"""`log_returns`, `fit` and `to_model`, against statsmodels, hmmlearn and known parameters."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hmmlearn.hmm import GaussianHMM
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.stats import norm
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

from rsgbm.base.errors import FitError, FitWarning
from rsgbm.data.bundled import example_prices
from rsgbm.estimation import em, fit, likelihood, log_returns
from rsgbm.estimation.filtering import filter_regimes
from rsgbm.estimation.fitting import lack_of_support

PRICES = example_prices()
HISTORY = log_returns(PRICES.loc["2010-01-04":])
BOTH = HISTORY.loc[:"2015-04-24"]
APPLE = BOTH["AAPL"]


@pytest.fixture(scope="module")
def apple():
    return fit(APPLE)


def draw(mean, covariance, transition, n, seed):
    rng, regime, regimes = np.random.default_rng(seed), 0, []
    for uniform in rng.random(n):
        regime = np.searchsorted(np.cumsum(transition[regime]), uniform)
        regimes.append(regime)
    laws = zip(mean, covariance, strict=True)
    return np.array([rng.multivariate_normal(*law, n) for law in laws])[regimes, np.arange(n)]


def changed(rows, value):
    returns = APPLE.copy()
    returns.iloc[rows] = value
    return returns


def test_log_returns_keep_their_kind():
    expected = np.log(PRICES).diff().iloc[1:]
    pd.testing.assert_frame_equal(log_returns(PRICES), expected)
    pd.testing.assert_series_equal(log_returns(PRICES["MSFT"]), expected["MSFT"])
    assert_allclose(log_returns(PRICES.to_numpy()), expected.to_numpy(), atol=1e-14)


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        ([1, 0, 2], r"prices\[1\] is 0"),
        ([1, np.nan, 2], "dropna"),
        ([1], "at least two"),
        (5, r"give \(dates,\)"),
        (PRICES[::-1], "out of order: 2022-12-27 follows 2022-12-28"),
        (PRICES.iloc[[0, 1, 1]], "out of order"),
        (pd.Series([1, 2], ["2020-01-03", "2020-01-02"]), "out of order"),
    ],
)
def test_bad_prices(prices, message):
    with pytest.raises(ValueError, match=message):
        log_returns(prices)


@pytest.mark.slow
def test_one_series_matches_statsmodels_from_its_own_start(apple):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer = MarkovRegression(100 * APPLE.to_numpy(), 2, switching_variance=True).fit(gtol=1e-8)
    order = np.argsort(-peer.params[4:])
    (mean, variance), (mean_se, variance_se) = (
        row[2:].reshape(2, 2)[:, order] for row in (peer.params, peer.bse)
    )
    # Stopping 1e-8 below the maximum leaves an estimate within 1.5e-4 of its standard error.
    assert apple.log_likelihood == pytest.approx(peer.llf + len(APPLE) * np.log(100), abs=1e-7)
    assert_allclose(apple.mean, mean / 100, atol=1e-6)
    assert_allclose(apple.std, np.sqrt(variance) / 100, atol=1e-6)
    assert_allclose(apple.transition, peer.regime_transition.T[0][order][:, order], atol=1e-4)
    assert_allclose(apple.mean_se, mean_se / 100, rtol=1e-3)
    assert_allclose(apple.std_se, variance_se / np.sqrt(variance) / 200, rtol=1e-3)
    assert_allclose(apple.transition_se.T, [peer.bse[:2][order]] * 2, rtol=1e-3)
    for name in ("predicted", "filtered", "smoothed"):
        expected = getattr(peer, f"{name}_marginal_probabilities")[:, order]
        assert_allclose(getattr(apple, name), expected, atol=1e-4)
    assert apple.converged
    assert apple.index.equals(APPLE.index)
    assert_allclose(apple.current, apple.filtered[-1])
    assert_allclose(apple.stationary @ apple.transition, apple.stationary)


@pytest.mark.parametrize("returns", [APPLE, BOTH, BOTH[["AAPL"]]], ids=["series", "two", "one"])
def test_one_regime_has_a_closed_form(returns):
    found, values, n = fit(returns, 1), returns.to_numpy(), len(returns)
    mean, std = values.mean(axis=0), values.std(axis=0)
    correlation = np.atleast_2d(np.corrcoef(values.T))
    assert_allclose(found.mean, [mean])
    assert_allclose(found.std, [std])
    assert_allclose(found.correlation, [correlation])
    assert_allclose(found.mean_se, [std / np.sqrt(n)], rtol=1e-6)
    assert_allclose(found.std_se, [std / np.sqrt(2 * n)], rtol=1e-6)
    expected = norm.logpdf(values, mean, std).sum() - n / 2 * np.log(np.linalg.det(correlation))
    assert found.log_likelihood == pytest.approx(expected, abs=1e-8)
    assert found.to_model(0.02).generator.tolist() == [[0]]


def test_several_columns_match_hmmlearn():
    found, values = fit(100 * BOTH), 100 * BOTH.to_numpy()
    peer = GaussianHMM(2, "full", covars_prior=0, init_params="", params="tmc", n_iter=1)
    covariance = found.correlation * found.std[:, :, None] * found.std[:, None]
    peer.startprob_, peer.transmat_ = found.stationary, found.transition
    peer.means_, peer.covars_ = found.mean, covariance
    assert found.log_likelihood == pytest.approx(peer.score(values), abs=1e-7)
    assert_allclose(found.smoothed, peer.predict_proba(values), atol=1e-9)

    # hmmlearn's own climb, from elsewhere. It holds the first law fixed where ours follows Q,
    # which is worth about one date in a regime's 250, or 1/√250 of a standard error.
    peer.transmat_, peer.means_ = np.full((2, 2), 0.5), np.zeros((2, 2))
    peer.covars_ = np.array([9 * np.eye(2), np.eye(2)])
    peer = peer.set_params(n_iter=1000, tol=1e-7)
    peer.monitor_.n_iter, peer.monitor_.tol = 1000, 1e-7
    peer.fit(values)
    std = np.sqrt(np.einsum("kdd->kd", peer.covars_))
    assert np.all(np.abs(peer.means_ - found.mean) < 0.1 * found.mean_se)
    assert np.all(np.abs(std - found.std) < 0.1 * found.std_se)
    assert np.all(np.abs(peer.transmat_ - found.transition) < 0.1 * found.transition_se)


@pytest.mark.slow
def test_three_known_regimes_are_recovered():
    mean, std = np.array([-0.004, 0.0, 0.002]), np.array([0.04, 0.015, 0.006])
    transition = np.array([[0.9, 0.08, 0.02], [0.01, 0.95, 0.04], [0.02, 0.01, 0.97]])
    found = fit(draw(mean[:, None], std[:, None, None] ** 2, transition, 6000, 0)[:, 0], 3)
    assert np.all(np.abs(found.mean - mean) < 4 * found.mean_se)
    assert np.all(np.abs(found.std - std) < 4 * found.std_se)
    assert np.all(np.abs(found.transition - transition) < 4 * found.transition_se)


@pytest.mark.slow
def test_standard_errors_of_several_columns_have_the_right_size():
    mean, std = np.array([[-0.002, 0], [0.001, 0.002]]), np.array([[0.03, 0.04], [0.01, 0.02]])
    correlation = np.array([[[1, 0.8], [0.8, 1]], [[1, -0.2], [-0.2, 1]]])
    covariance = correlation * std[:, :, None] * std[:, None]
    transition = np.array([[0.8, 0.2], [0.1, 0.9]])
    fits = [fit(draw(mean, covariance, transition, 1000, seed)) for seed in range(40)]
    for name, truth in {"mean": mean, "std": std, "transition": transition}.items():
        scores = [(getattr(f, name) - truth) / getattr(f, f"{name}_se") for f in fits]
        # The root mean square of at least 80 standard normals is 1 ± 0.08.
        assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.3)
    assert_allclose(np.mean([f.correlation for f in fits], axis=0), correlation, atol=0.03)


@pytest.mark.parametrize("scale", [0.001, 100])
def test_scaling_the_returns_scales_the_fit_and_nothing_else(apple, scale):
    found = fit(scale * APPLE)
    for name in ("mean", "std", "mean_se", "std_se"):
        assert_allclose(getattr(found, name), scale * getattr(apple, name), rtol=1e-6)
    for name in ("transition", "transition_se", "filtered"):
        assert_allclose(getattr(found, name), getattr(apple, name), atol=1e-7)
    shift = len(APPLE) * np.log(scale)
    assert found.log_likelihood + shift == pytest.approx(apple.log_likelihood, abs=1e-8)


def test_a_fit_repeats_exactly_and_cannot_change(apple):
    assert fit(APPLE) == apple
    assert not apple.filtered.flags.writeable
    assert apple.to_frame().index.tolist() == [1, 2]


@pytest.mark.slow
@pytest.mark.parametrize("returns", [HISTORY["AAPL"], HISTORY], ids=["apple", "both"])
def test_expanding_windows_raise_no_alarm(returns):
    for n in range(250, len(returns), 600):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            found = fit(returns.iloc[:n])
            found.to_model(0.02)
        assert found.converged


@pytest.mark.parametrize(
    ("returns", "cause"),
    [
        (PRICES["AAPL"], "looks like prices"),
        (np.log(PRICES["AAPL"] / 20), "looks like prices"),
        (1 + APPLE, "looks like prices"),
        (BOTH.assign(MSFT=PRICES["MSFT"]), "column 'MSFT' looks like prices"),
        (np.zeros(500), "constant"),
        (log_returns(1.01 ** np.arange(500)), "constant"),
        (np.log(PRICES["AAPL"]).diff(), r"returns\[0\] is nan.*dropna"),
        (changed(7, -np.inf), r"returns\[7\] is -inf"),
        (changed(slice(300, 500), 0), "collapses.*200 times from 2011-03-15.*stale"),
        (np.round(APPLE / 0.03) * 0.03, "collapses.*tick"),
        (changed(600, -1e6), "collapses.*outlier"),
        (APPLE.iloc[:39], "too few.*at least 40"),
        (BOTH.to_numpy().T, "too few.*one in each row"),
        (APPLE.iloc[::-1], "out of order"),
        (BOTH.assign(sum=BOTH.sum(axis=1)), "combines the others"),
        (np.zeros(250_001), "limit.*250,000"),
        (np.zeros((1000, 31)), "limit is 1,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_returns_without_a_sound_fit_raise_with_the_cause(returns, cause):
    with pytest.raises(FitError, match=cause):
        fit(returns)


@pytest.mark.parametrize(
    ("returns", "n_regimes", "cause"),
    [
        (changed(slice(300, 330), 0), 2, "30 times from 2011-03-15.*stale"),
        (changed(slice(300, 500), 0), 1, "stale"),
        (APPLE.round(2), 2, "29% of the returns equal 0.*tick"),
        (changed(600, -0.7), 2, "outlier at 2012-05-22.* -0.7 "),
        (changed(-1, 0.3), 2, "outlier at 2015-04-24, the last date.* 0.3 "),
        (np.random.default_rng(0).normal(0, 0.01, 1000), 2, "not support 2 regimes"),
        (APPLE.iloc[:500], 4, "not support 4 regimes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_doubtful_returns_warn_with_the_cause(returns, n_regimes, cause):
    with pytest.warns(FitWarning, match=cause) as caught:
        found = fit(returns, n_regimes)
    assert [warning.filename for warning in caught] == [__file__]
    assert found.std.min() > em.COLLAPSE * np.std(returns)
    assert np.isfinite([*found.std_se, found.log_likelihood, found.smoothed.sum()]).all()


def test_a_regime_of_a_few_dates_is_named():
    with pytest.warns(FitWarning) as caught:
        fit(changed(600, -50))
    assert "regime 1 rests on about" in str(caught[-1].message)


def test_running_out_of_steps_is_not_convergence(monkeypatch):
    monkeypatch.setattr(em, "MAX_STEPS", 2)
    with pytest.warns(FitWarning) as caught:
        assert not fit(BOTH).converged
    assert "did not converge" in str(caught[0].message)


@pytest.mark.parametrize("n_regimes", [0, 9, 1.5, "2"])
def test_bad_number_of_regimes(n_regimes):
    with pytest.raises(ValueError, match="n_regimes must be a whole number from 1 to 8"):
        fit(APPLE, n_regimes)


def test_the_model_has_the_fitted_law_over_one_period(apple):
    model = apple.to_model(0.0216, dividend_yield=0.03)
    assert_allclose(expm(model.generator / 252), apple.transition, atol=1e-12)
    assert_allclose(model.volatility**2 / 252, apple.std**2)
    growth = np.exp(apple.mean + apple.std**2 / 2)  # E[S_1 / S_0] of a lognormal
    assert_allclose(np.exp((model.drift - 0.03) / 252), growth, rtol=1e-12)
    assert model.rate.tolist() == [0.0216, 0.0216]
    linear = apple.to_model(0.0216, method="linear").generator
    assert_allclose(linear, 252 * (apple.transition - np.eye(2)))


def test_the_models_filter_repeats_the_fits():
    found = fit(BOTH)
    model = found.to_model([0.01, 0.02], dividend_yield=[0.01, 0.03])
    filtered = filter_regimes(model, BOTH.to_numpy()[None], 1 / 252)
    assert_allclose(filtered[0], found.filtered, atol=1e-9)


def spaced(frequency):
    return pd.date_range("1900-01-01", periods=100, freq=frequency)


@pytest.mark.parametrize(
    ("index", "periods"),
    [
        (APPLE.index, 252),
        (APPLE.index[:40], 252),
        (APPLE.index.tz_localize("America/New_York"), 252),
        (APPLE.index.astype(str), 252),
        (pd.Index(APPLE.index.date), 252),
        (pd.RangeIndex(100), 252),
        (spaced("B"), 252),
        (spaced("D"), 365),
        (spaced("W"), 52),
        (spaced("BME"), 12),
        (spaced("ME").to_period("M"), 12),
        (spaced("QE"), 4),
    ],
)
def test_periods_come_from_the_dates(apple, index, periods):
    assert replace(apple, index=index).to_model(0) == apple.to_model(0, periods)


@pytest.mark.parametrize(
    "index",
    [
        spaced("h"),
        spaced("2W"),
        spaced("D")[np.arange(10) ** 2],
        pd.Index(["one", "two", "three"]),
    ],
)
def test_other_dates_ask_for_the_periods(apple, index):
    with pytest.raises(ValueError, match="give periods_per_year="):
        replace(apple, index=index).to_model(0)
    assert replace(apple, index=index).to_model(0, 26) == apple.to_model(0, 26)


def test_a_model_from_percent_returns_warns():
    with pytest.warns(FitWarning, match="percent"):
        fit(100 * APPLE, 1).to_model(0.02)


def test_given_periods_scale_every_parameter(apple):
    model = apple.to_model(0.02, periods_per_year=26)
    assert_allclose(expm(model.generator / 26), apple.transition, atol=1e-12)
    assert_allclose(model.volatility, apple.std * np.sqrt(26))
    assert_allclose(model.drift, 26 * (apple.mean + apple.std**2 / 2))


def with_equal(n, rows):
    returns = np.random.default_rng(0).normal(0, 0.01, n)
    returns[rows] = -0.0  # as rounding leaves a small loss
    return returns


def with_outlier(n, deviations):
    """The other returns have mean zero and a standard deviation of 0.01."""
    others = np.random.default_rng(0).normal(size=n - 1)
    return 0.01 * np.insert((others - others.mean()) / others.std(), 7, deviations)


@pytest.mark.parametrize(
    ("passes", "warns", "cause"),
    [
        (with_equal(400, range(9)), with_equal(400, range(10)), "10 times from row 0"),
        (
            with_equal(400, range(0, 38, 2)),
            with_equal(400, range(0, 40, 2)),
            "5% of the returns equal 0,",
        ),
        (with_equal(100, range(0, 18, 2)), with_equal(100, range(0, 20, 2)), "10% of the returns"),
        (with_outlier(400, 9.98), with_outlier(400, 10.02), "outlier at row 7, where.* 0.1 "),
        (with_outlier(4000, -19.9), with_outlier(4000, -20.1), "outlier at row 7.* -0.201"),
    ],
    ids=["stale", "share of ticks", "count of ticks", "outlier", "outlier in a long series"],
)
def test_each_doubt_begins_at_its_threshold(passes, warns, cause):
    fit(passes, 1)
    with pytest.warns(FitWarning, match=cause):
        fit(warns, 1)


def test_the_fewest_dates_are_enough():
    assert fit(APPLE.iloc[:20], 1).mean == pytest.approx(APPLE.iloc[:20].mean())
    assert_allclose(log_returns([1, np.e]), [1])


def test_a_model_warns_from_a_volatility_of_300_percent(apple):
    replace(apple, std=np.array([5, 2.99])).to_model(0, 1)
    with pytest.warns(FitWarning, match="lowest volatility is 301%"):
        replace(apple, std=np.array([5, 3.01])).to_model(0, 1)


def test_one_more_regime_must_gain_what_hannan_and_quinn_ask(apple):
    needed = 4 * np.log(np.log(1335))  # a mean, a variance and two transition probabilities
    assert lack_of_support(apple, needed + 1e-9) == []
    (doubt,) = lack_of_support(apple, needed - 1e-9)
    assert doubt.count("7.9") == 2


def test_a_regime_needs_ten_dates(apple):
    def messages(n_dates):
        return lack_of_support(replace(apple, smoothed=np.eye(2)[[0] * 99 + [1] * n_dates]), 99)

    assert messages(10) == []
    assert "regime 2 rests on about 9.0 dates" in messages(9)[0]


def test_the_table_of_a_fit():
    found = fit(BOTH)
    row = found.to_frame().loc[2]
    assert row[["mean 1", "std se 2"]].tolist() == [found.mean[1, 0], found.std_se[1, 1]]
    assert row[["stationary", "current"]].tolist() == [found.stationary[1], found.filtered[-1, 1]]
    assert row[["to regime 1", "to regime 2"]].tolist() == found.transition[1].tolist()
    assert row["correlation"] == pytest.approx(found.correlation[1, 1, 0])


def test_errors_found_in_batches_are_those_found_at_once(apple, monkeypatch):
    monkeypatch.setattr(likelihood, "MAX_SIZE", 5 * 2 * len(APPLE))
    assert_allclose(fit(APPLE).transition_se, apple.transition_se, rtol=1e-7)


def test_returns_with_a_large_mean_are_not_taken_for_prices():
    returns = np.r_[-0.001, np.random.default_rng(0).normal(0.06, 0.01, 999)]
    assert fit(returns, 1).mean == pytest.approx(returns.mean())


def test_the_limit_of_size_is_half_a_million():
    with pytest.raises(FitError, match=r"500,001 dates and the limit .* is 500,000"):
        fit(np.resize(APPLE, 500_001), 1)
