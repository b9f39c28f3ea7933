"""Ratios, and intervals for options that are sold one after another on many stocks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.signal import lfilter

import rsgbm
from rsgbm.hedging.outcomes import HedgeOutcomes, outcomes_in_time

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


def test_a_difference_of_means_is_the_paired_t_interval():
    table = INDEPENDENT.compare("b", "mean")
    assert table.index.tolist() == ["a", "c"]
    expected = stats.ttest_rel(ERROR[2], ERROR[1]).confidence_interval()
    assert_allclose(table.loc["c", ["low", "high"]], expected)


def test_a_ratio_has_the_delta_methods_interval():
    squares = ERROR[[0, 1]] ** 2
    slope = np.array([0.5, -0.5]) / squares.mean(axis=1)
    margin = stats.t.ppf(0.975, 39) * np.sqrt(slope @ np.cov(squares) @ slope / 40)
    ratio = np.sqrt(squares[0].sum() / squares[1].sum())
    table = INDEPENDENT.ratio("b")
    assert table.index.tolist() == ["a", "c"]
    assert_allclose(table.loc["a"], ratio * np.exp([0, -margin, margin]))


def test_a_perfect_hedge_has_a_ratio_of_zero_and_is_no_baseline():
    outcomes = HedgeOutcomes(("a", "b", "c"), ERROR * [[0], [1], [1]], TURNOVER, 39)
    assert outcomes.ratio("b").loc["a"].tolist() == [0, 0, 0]
    with pytest.raises(ValueError, match="'a' has no error"):
        outcomes.ratio("a")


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


def coverage(persistence, swing, n_trials, n_stocks=20, n_dates=92):
    """How often the interval for a ratio holds the truth: with dates of sale, and without.

    Each error is a shock times a volatility, and stocks share a part of both. The log of the
    market's volatility has the standard deviation `swing`. It, the shared shock, and the gain of
    one strategy over the other all persist from date to date.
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
@pytest.mark.parametrize(("persistence", "swing", "expected"), [(0, 0, 0.95), (0.6, 0.33, 0.92)])
def test_pooled_intervals_cover_as_documented(persistence, swing, expected):
    """Three standard errors of a share near 0.92 in 500 trials are 0.036."""
    pooled, as_if_independent = coverage(persistence, swing, 500)
    assert pooled == pytest.approx(expected, abs=0.036)
    assert as_if_independent < 0.85
