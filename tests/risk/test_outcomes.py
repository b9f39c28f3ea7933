"""Ratios, and intervals for options that are sold one after another on many stocks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import rsgbm
from rsgbm.risk.outcomes import HedgeOutcomes, outcomes_in_time

ERROR = np.random.default_rng(1).normal(0.2, [[1], [2], [3]], (3, 40))
TURNOVER = np.abs(ERROR[::-1])
INDEPENDENT = HedgeOutcomes(("a", "b", "c"), ERROR, TURNOVER, 39)


def test_statistics_of_independent_paths():
    table = INDEPENDENT.to_frame()
    for name, values in {"mean": ERROR, "mean square": ERROR**2, "turnover": TURNOVER}.items():
        assert_allclose(table[name], values.mean(axis=1))
        assert_allclose(table[f"{name} se"], stats.sem(values, axis=1))
    assert_allclose(table["rms"] ** 2, table["mean square"])
    assert_allclose(table["rms se"], table["mean square se"] / table["rms"] / 2)
    assert_allclose(table["tail loss"], np.sort(ERROR)[:, -2:].mean(axis=1))


@pytest.mark.parametrize("n_paths", [5, 20, 39, 40])
def test_a_tail_of_fewer_than_two_errors_has_no_standard_error(n_paths):
    error = ERROR[:, :n_paths]
    outcomes = HedgeOutcomes(("a", "b", "c"), error, error, n_paths - 1)
    beyond = np.maximum(ERROR - np.sort(ERROR)[:, [-3]], 0)
    expected = stats.sem(20 * beyond, axis=1) if n_paths == 40 else np.nan
    table = outcomes.to_frame()
    assert_allclose(table["tail loss se"], expected)
    assert table.drop(columns="tail loss se").notna().all(axis=None)
    assert outcomes.compare("a", "tail loss")["low"].isna().all() == (n_paths < 40)


def test_a_difference_of_means_is_the_paired_t_interval():
    table = INDEPENDENT.compare("b", "mean")
    assert table.index.tolist() == ["a", "c"]
    expected = stats.ttest_rel(ERROR[2], ERROR[1]).confidence_interval()
    assert_allclose(table.loc["c", ["low", "high"]], expected)


def test_strategies_in_the_place_of_their_ledgers_are_refused():
    with pytest.raises(ValueError, match=r"ledgers\['none'\] must be a result of hedge"):
        rsgbm.compare_hedges({"none": rsgbm.no_hedge})


def rms_ratio(error):
    return np.sqrt((error[0] ** 2).sum() / (error[1] ** 2).sum())


def test_a_ratio_has_the_jackknifes_interval():
    left_out = np.log([rms_ratio(np.delete(ERROR, k, axis=1)) for k in range(40)])
    margin = stats.t.ppf(0.975, 39) * 40**0.5 * left_out.std(ddof=1)
    table = INDEPENDENT.ratio("b")
    assert table.index.tolist() == ["a", "c"]
    assert_allclose(table.loc["a"], rms_ratio(ERROR) * np.exp([0, -margin, margin]))


@pytest.mark.parametrize(("component", "widened"), [(1, True), (30, False)])
def test_a_slow_swing_widens_a_ratios_interval_and_a_fast_one_cannot_narrow_it(component, widened):
    swing = 1e-4 * np.cos(np.pi * component * (np.arange(40) + 0.5) / 40)
    error = np.array([1 + swing, np.ones(40)])
    slow, independent = (
        np.log(HedgeOutcomes(("a", "b"), error, error, count).ratio("b").loc["a", "high"])
        for count in (4, 39)
    )
    # All the variance is in one component, which is one of 4 or one of 39.
    factor = stats.t.ppf(0.975, 4) / stats.t.ppf(0.975, 39) * (39 / 4) ** 0.5
    assert slow / independent == pytest.approx(factor if widened else 1, rel=1e-3)


def test_a_perfect_hedge_has_a_ratio_of_zero_and_is_no_baseline():
    outcomes = HedgeOutcomes(("a", "b", "c"), ERROR * [[0], [1], [1]], TURNOVER, 39)
    assert_allclose(outcomes.ratio("b").loc["a"], [0, np.nan, np.nan])
    with pytest.raises(ValueError, match="'a' has no error"):
        outcomes.ratio("a")


@pytest.mark.parametrize("degrees", [0, 1, 2, 3])
def test_an_interval_on_one_or_two_degrees_of_freedom_warns(degrees, recwarn):
    outcomes = HedgeOutcomes(("a", "b", "c"), ERROR, TURNOVER, degrees, np.arange(40))
    outcomes.to_frame()  # which only displays it
    assert not recwarn
    outcomes.ratio("a")
    outcomes.compare("a")
    assert [each.category for each in recwarn] == [rsgbm.AccuracyWarning] * 2 * (degrees in (1, 2))


def test_paths_of_one_date_count_as_one_observation():
    """With every component, this is the usual cluster-robust standard error."""
    sold = 5 * np.random.default_rng(2).integers(0, 6, 40)
    sums = np.array([(ERROR[0] - ERROR[0].mean())[sold == date].sum() for date in range(0, 30, 5)])
    table = HedgeOutcomes(("a", "b", "c"), ERROR, TURNOVER, 5, sold).to_frame()
    assert table.loc["a", "mean se"] == pytest.approx(np.sqrt(6 / 5 * sums @ sums) / 40)


@pytest.mark.parametrize(
    ("n_dates", "every", "n_stocks", "expected"),
    [(92, 3, 1, 8), (92, 3, 20, 8), (92, 1, 1, 7), (24, 1, 1, 2), (2, 3, 1, 1), (1, 3, 5, 0)],
)
def test_degrees_of_freedom_come_from_the_dates_and_their_overlap(
    n_dates, every, n_stocks, expected
):
    paths = rsgbm.Paths([0, 1, 2, 3], [100, 101, 102, 103])
    sale = {"none": rsgbm.hedge(paths, rsgbm.Call(100, 3), rsgbm.no_hedge, 1.0)}
    sold = np.tile(every * np.arange(n_dates), n_stocks)
    assert outcomes_in_time([sale] * len(sold), sold).degrees_of_freedom == expected
    if n_dates > 2:  # a long pause does not make overlapping options independent
        paused = sold + 1000 * (sold > 0)
        assert outcomes_in_time([sale] * len(sold), paused).degrees_of_freedom == expected


def coverage(persistence, swing, crashes, n_trials, n_stocks=20, n_dates=92):
    """How often the interval for a ratio holds the truth: with dates of sale, and without.

    Each error is a shock times a volatility, and stocks have a part of both in common. The log of
    the market's volatility has the standard deviation `swing`. It, the common shock, and the gain
    of one strategy over the other all persist from date to date. A fraction `crashes` of the dates
    has five times the volatility.
    """
    rng = np.random.default_rng(0)

    def lasting(n_series, correlation):
        noise = rng.normal(size=(n_series, 60 + n_dates))
        return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[:, 60:]

    sold, hits = np.tile(np.arange(n_dates), n_stocks), np.zeros(2)
    truth = 0.9 * np.exp(0.1**2)  # the rms of the lognormal gain
    for _ in range(n_trials):
        volatility = np.exp(
            swing * (lasting(1, persistence) + 0.8 * lasting(n_stocks, persistence))
        )
        volatility *= np.where(rng.random(n_dates) < crashes, 5, 1)
        shock = 0.6 * lasting(1, persistence / 2) + 0.8 * lasting(n_stocks, 0)
        gain = 0.9 * np.exp(0.1 * lasting(1, persistence))
        error = np.array(
            [
                (scale * volatility * (shock + 0.3 * lasting(n_stocks, 0))).ravel()
                for scale in (gain, 1)
            ]
        )
        for k, dependence in enumerate([(8, sold), (len(sold) - 1, None)]):
            interval = HedgeOutcomes(("a", "b"), error, error, *dependence).ratio("b").loc["a"]
            hits[k] += interval["low"] < truth < interval["high"]
    return hits / n_trials


@pytest.mark.slow
@pytest.mark.parametrize("market", [(0, 0, 0), (0.6, 0.33, 0), (0.6, 0.33, 0.02)])
def test_pooled_intervals_cover_about_95_percent(market):
    """The lower limit is the documented 93% less three standard errors of 500 trials."""
    pooled, as_if_independent = coverage(*market, n_trials=500)
    assert 0.896 < pooled < 0.99
    assert as_if_independent < 0.896
