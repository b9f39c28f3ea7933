"""What a fit gives day to day: its filter, its forecast, and the error of what follows from it."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields, replace
from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import rsgbm
from rsgbm.base.errors import AccuracyWarning, FitWarning, GapWarning
from rsgbm.estimation import Fit, fit, fitting, goodness, log_returns, uncertainty
from rsgbm.estimation.fitting import fit_with_warnings

HISTORY = log_returns(rsgbm.example_prices().loc["2010-01-04":"2015-12-31"])
BOTH, BOTH_LATER = HISTORY.loc[:"2015-04-24"], HISTORY.loc["2015-04-25":]
APPLE, LATER = BOTH["AAPL"], BOTH_LATER["AAPL"]


@pytest.fixture(scope="module")
def apple():
    return fit(APPLE)


@pytest.fixture(scope="module")
def both():
    return fit(BOTH)


def peer(returns):
    return MarkovRegression(returns.to_numpy(), 2, switching_variance=True)


def params(found):
    return np.r_[found.transition[:, 0], found.mean, found.std**2]


def test_criteria_and_durations_are_statsmodels(apple, both):
    results = peer(APPLE).smooth(params(apple))
    assert_allclose([apple.aic, apple.bic], [results.aic, results.bic], rtol=1e-11)
    assert_allclose(apple.duration, results.expected_durations)
    assert both.aic + 2 * both.log_likelihood == pytest.approx(2 * (2 + 4 + 4 + 2))
    assert fit(APPLE, 1).duration.tolist() == [np.inf]


def test_the_filter_goes_on_as_statsmodels_does_over_the_whole_history(apple):
    expected = peer(HISTORY["AAPL"]).filter(params(apple)).filtered_marginal_probabilities
    found = apple.filter(LATER)
    assert_allclose(found, expected[len(APPLE) :], atol=1e-10)
    assert found.index.equals(LATER.index)
    assert found.columns.tolist() == ["regime 1", "regime 2"]
    for same in (LATER.tolist(), LATER.to_frame(), LATER.tz_localize("Asia/Tokyo")):
        assert_allclose(apple.filter(same), found)
    assert_allclose(apple.filter(LATER.iloc[:1]), found.iloc[:1])
    undated = replace(apple, index=pd.RangeIndex(len(APPLE)))
    assert_allclose(undated.filter(LATER.iloc[:1]), found.iloc[:1])


def test_the_filter_of_several_columns_is_the_models_and_goes_by_name(both):
    paths = rsgbm.Paths(
        np.arange(21) / 252, np.exp(HISTORY.cumsum()).iloc[1334:1355].to_numpy()[None], 0
    )
    expected = rsgbm.hide_regimes(paths, both.to_model(0), both.current).probabilities[0, 1:]
    assert_allclose(both.filter(BOTH_LATER.iloc[:20]), expected, atol=1e-10)
    assert_allclose(both.filter(BOTH_LATER.iloc[:20, ::-1]), expected, atol=1e-10)


@pytest.mark.parametrize(
    ("later", "message"),
    [
        (HISTORY["AAPL"].loc["2015-04-24":], "starts at 2015-04-24.*up to 2015-04-24"),
        (HISTORY["AAPL"].loc["2015-04-24":].tz_localize("America/New_York"), "already holds"),
        (APPLE.set_axis(APPLE.index.strftime("%Y%m%d").astype(int)), "already holds"),
        (LATER[::-1], "out of order"),
        (BOTH_LATER, "2 column.*the fit has 1"),
        ([0.01, np.nan], "dropna"),
    ],
)
def test_later_returns_that_cannot_follow(apple, later, message):
    with pytest.raises(ValueError, match=message):
        apple.filter(later)


def test_later_returns_that_may_not_follow(apple):
    with pytest.warns(GapWarning, match="2015-04-24 and 2015-06-01"):
        apple.filter(LATER.loc["2015-06-01":])
    for wrong in (100 * LATER, np.exp(LATER.cumsum())):
        with pytest.warns(FitWarning, match="prices or percentages"):
            apple.filter(wrong)


def test_the_forecast_matches_enumeration(apple):
    market = replace(apple, mean=np.array([-0.03, 0.01]), std=np.array([0.05, 0.002]))
    levels = [1e-6, 0.01, 0.5, 0.975]
    found = market.forecast(6, quantiles=levels)
    assert found.columns.tolist() == ["regime 1", "regime 2", "mean", "std", *levels]
    for h in range(1, 7):
        paths = np.array(list(product(range(2), repeat=h + 1)))
        moves = [np.prod([market.transition[move] for move in pairwise(path)]) for path in paths]
        chance = market.current[paths[:, 0]] * moves
        mean, variance = market.mean[paths[:, 1:]].sum(1), (market.std**2)[paths[:, 1:]].sum(1)
        row = found.loc[h]
        assert row["regime 2"] == pytest.approx(chance @ paths[:, -1], abs=1e-14)
        assert row["mean"] == pytest.approx(chance @ mean, abs=1e-14)
        assert row["std"] ** 2 == pytest.approx(chance @ (variance + (mean - row["mean"]) ** 2))
        below = [chance @ norm.cdf(row[level], mean, np.sqrt(variance)) for level in levels]
        assert_allclose(below, levels, rtol=1e-8)


def test_a_long_forecast_matches_simulation(apple):
    rng, n = np.random.default_rng(0), 100_000
    regime, total = rng.choice(2, n, p=apple.current), np.zeros(n)
    for _ in range(60):
        regime = (rng.random(n) > apple.transition[regime, 0]).astype(int)
        total += rng.normal(apple.mean[regime], apple.std[regime])
    row = apple.forecast(60, [0.01, 0.9]).loc[60]
    assert row["mean"] == pytest.approx(total.mean(), abs=4 * total.std() / n**0.5)
    assert row["std"] == pytest.approx(total.std(), rel=4 / n**0.5)
    for level in (0.01, 0.9):
        error = np.sqrt(level * (1 - level) / n)
        assert np.mean(total <= row[level]) == pytest.approx(level, abs=4 * error)


def test_one_regime_forecasts_a_gaussian():
    found, steps = fit(APPLE, 1), np.arange(1, 101)
    expected = norm.ppf(0.05, steps * APPLE.mean(), np.sqrt(steps) * APPLE.std(ddof=0))
    assert_allclose(found.forecast(100, 0.05)[0.05], expected, atol=1e-11)
    assert found.forecast(2).columns.tolist() == ["regime 1", "mean", "std"]


def test_each_column_has_its_own_forecast(both):
    found = both.forecast(3, [0.05])
    for j in (1, 2):
        alone = replace(both, mean=both.mean[:, j - 1], std=both.std[:, j - 1]).forecast(3, [0.05])
        names = ["regime 1", "regime 2", f"mean {j}", f"std {j}", f"0.05 quantile {j}"]
        assert_allclose(found[names], alone)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((0,), "steps must be"), ((10**5,), "to 10,000"), ((5, [5]), "0.05"), ((5, [0]), "one is 0")],
)
def test_bad_forecasts(apple, arguments, message):
    with pytest.raises(ValueError, match=message):
        apple.forecast(*arguments)


def test_the_error_of_a_price_is_the_delta_method_on_statsmodels_covariance(apple):
    """Written out here in statsmodels' parameters, with its filter for today's regime."""
    model, call = peer(APPLE), rsgbm.Call(130, 1 / 12)

    def price(found):
        return found.current @ rsgbm.price(found.to_model(0.02), call, 130).value

    def price_at(x):
        transition = np.c_[x[:2], 1 - x[:2]]
        filtered = model.filter(x, cov_type="none").filtered_marginal_probabilities
        return price(
            replace(apple, transition=transition, mean=x[2:4], std=x[4:] ** 0.5, filtered=filtered)
        )

    x = params(apple)
    slope = np.array(
        [(price_at(x + h) - price_at(x - h)) / (2 * h.sum()) for h in np.diag(1e-4 * x)]
    )
    covariance = model.smooth(x, cov_type="approx").cov_params()
    assert apple.standard_error(price) == pytest.approx(
        np.sqrt(slope @ covariance @ slope), rel=1e-3
    )


def test_errors_keep_the_shape_and_labels_of_the_result(both):
    assert_allclose(both.standard_error(lambda f: f.std), both.std_se)
    table = both.standard_error(lambda f: f.to_frame()[["mean 1", "std 2"]])
    assert_allclose(table["std 2"], both.std_se[:, 1])
    assert table.index.tolist() == [1, 2]
    column = both.standard_error(lambda f: f.to_frame()["mean 1"])
    pd.testing.assert_series_equal(column, table["mean 1"])
    constant = both.standard_error(lambda f: f.current.sum())
    assert isinstance(constant, float)
    assert constant < 1e-12


def test_the_error_of_a_correlation_has_a_closed_form():
    found = fit(BOTH, 1)
    expected = (1 - found.correlation[0, 0, 1] ** 2) / np.sqrt(len(BOTH))
    assert found.standard_error(lambda f: f.correlation[0, 0, 1]) == pytest.approx(expected, 1e-5)


@pytest.mark.slow
def test_intervals_cover_on_simulated_histories(apple):
    def prices(found):
        return rsgbm.price(found.to_model(0.02), rsgbm.Call(130, 1 / 12), 130).value

    rng, truth = np.random.default_rng(0), prices(apple)
    histories = goodness.simulate(apple.mean, apple.std, apple.transition, len(APPLE), rng, 100)
    fits = map(fit, histories)
    scores = np.array([(prices(f) - truth) / f.standard_error(prices) for f in fits])
    # Of 100 intervals at 95%, 95 ± 2.2 cover; the scores' root mean square is 1 ± 0.07.
    assert np.all(np.mean(np.abs(scores) < 1.96, axis=0) > 0.95 - 4 * 0.022)
    assert_allclose(np.sqrt(np.mean(scores**2, axis=0)), 1, atol=4 * 0.07)


def test_a_probability_of_zero_is_named():
    cycle = np.array([[0.9, 0.1, 0], [0, 0.9, 0.1], [0.1, 0, 0.9]])
    mean, std = np.array([-1.0, 0, 1]), np.array([0.12, 0.11, 0.1])
    found = fit(goodness.simulate(mean, std, cycle, 1000, np.random.default_rng(0), 1)[0], 3)
    with pytest.warns(FitWarning, match="from regime 1 to 3 and from regime 2 to 1 and") as caught:
        found.standard_error(lambda f: f.std)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_flat_likelihood_has_infinite_errors(monkeypatch):
    monkeypatch.setattr(uncertainty, "FLAT", np.inf)
    found, messages = fit_with_warnings(APPLE, 2)
    assert "flat" in messages[0]
    assert not found.converged
    assert np.isinf([*found.mean_se, *found.std_se, *found.transition_se.flat]).all()
    with pytest.warns(FitWarning, match="flat"):
        assert found.standard_error(lambda f: f.current).tolist() == [np.inf, np.inf]


def test_noise_in_the_function_is_noticed(apple):
    rng = np.random.default_rng(0)
    with pytest.warns(AccuracyWarning, match="not smooth"):
        apple.standard_error(lambda f: f.std[0] + rng.normal(0, 1e-4))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (3.79, "must take a fit"),
        (lambda f: f.to_model(0), "gave a Model"),
        (lambda f: np.nan, "result of function must be finite"),
    ],
)
def test_bad_functions(apple, function, message):
    with pytest.raises(ValueError, match=message):
        apple.standard_error(function)


def test_replaced_estimates_have_no_covariance(apple):
    with pytest.raises(ValueError, match="std of this fit was replaced"):
        replace(apple, std=2 * apple.std).standard_error(lambda f: f.std)
    with pytest.raises(ValueError, match="std of this fit was replaced"):
        replace(apple, std=np.ones(3)).standard_error(lambda f: f.std)


def test_a_stored_fit_keeps_its_errors_and_an_older_one_asks_for_a_new_fit(apple):
    copy = pickle.loads(pickle.dumps(apple))
    assert copy == apple
    assert_allclose(copy.standard_error(lambda f: f.mean), apple.mean_se)

    del vars(copy)["_uncertainty"]
    older = pickle.loads(pickle.dumps(copy))
    assert older == Fit(*(getattr(apple, field.name) for field in fields(Fit)[:13]))
    assert older.to_model(0.02) == apple.to_model(0.02)
    assert (older.aic, older.bic) == (apple.aic, apple.bic)
    assert older.filter(LATER).equals(apple.filter(LATER))
    assert older.forecast(2, 0.05).equals(apple.forecast(2, 0.05))
    with pytest.raises(ValueError, match="fit the returns again"):
        older.standard_error(lambda f: f.mean)


def test_rounding_in_a_large_result_is_not_taken_for_noise(apple):
    assert apple.standard_error(lambda f: 1e12 * f.smoothed.sum(axis=1)).max() < 1


def test_the_bootstrap_of_one_regime_has_the_error_of_a_mean():
    result = fit(APPLE.iloc[:400], 1)
    means = np.ravel(result.bootstrap(lambda again: again.mean, 200, seed=1))
    error = result.std.item() / 400**0.5
    assert means.mean() == pytest.approx(result.mean.item(), abs=4 * error / 200**0.5)
    assert means.std(ddof=1) == pytest.approx(error, rel=4 / (2 * 200) ** 0.5)


def test_a_bootstrap_is_silent_and_the_same_on_an_executor():
    """With 60 dates, many of the refits would warn."""
    result = fit_with_warnings(BOTH[["AAPL"]].iloc[:60], 2)[0]

    def volatility(again):
        return again.to_model(0.0).volatility.tolist()

    alone = result.bootstrap(volatility, 13, seed=1)
    with ThreadPoolExecutor(2) as pool:
        assert result.bootstrap(volatility, 13, 1, pool) == alone
    assert len({str(each) for each in alone}) == len(alone) > 10


def test_a_history_that_cannot_be_fitted_is_left_out_of_a_bootstrap(apple, both, monkeypatch):
    histories = iter([APPLE, 0 * APPLE, 2 * APPLE])
    monkeypatch.setattr(fitting, "_history", lambda *_: next(histories))
    assert_allclose(apple.bootstrap(lambda again: again.std, 3), [apple.std, 2 * apple.std])
    with pytest.raises(ValueError, match="2 columns"):
        both.bootstrap(lambda again: again.std)
    with pytest.raises(ValueError, match="function must be callable"):
        apple.bootstrap(200)
