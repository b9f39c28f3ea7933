"""The bootstrap test and the rule for the number of regimes."""

import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from multiprocessing import get_context
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

from rsgbm.base.errors import FitWarning
from rsgbm.data.bundled import example_prices
from rsgbm.estimation import em, goodness, goodness_of_fit, likelihood, log_returns, select_regimes

PRICES = example_prices()
BOTH = log_returns(PRICES.loc["2010-01-04":"2015-04-24"])
APPLE = BOTH["AAPL"]
TRUTH = np.array([-0.2, 0.1]), np.array([1.8, 0.6]), np.array([[0.85, 0.15], [0.05, 0.95]])


def simulated(n, size):
    return goodness.simulate(*TRUTH, n, np.random.default_rng(0), size)


def test_the_simulated_chain_moves_by_the_rows_of_q():
    transition = np.array([[0.5, 0.5, 0], [0.1, 0.6, 0.3], [0.2, 0, 0.8]])
    rng, std = np.random.default_rng(0), np.array([0.01, 0.02, 0.03])
    returns = goodness.simulate(np.arange(3.0), std, transition, 2, rng, 100_000)
    regimes = returns.round().astype(int)
    joint = np.bincount(regimes @ [3, 1]).reshape(3, 3) / 100_000
    expected = np.linalg.matrix_power(transition, 200)[0][:, None] * transition
    assert_allclose(joint, expected, atol=4 * 0.5 / np.sqrt(100_000))
    assert np.std((returns - regimes) / std[regimes]) == pytest.approx(1, abs=4 / np.sqrt(400_000))


@pytest.mark.slow
def test_refits_and_their_statistics_match_statsmodels():
    # The block draws the same 40 series.
    series = simulated(800, 40)
    found = goodness.refit(series, *TRUTH)
    [(statistics, *_)] = goodness._block(*TRUTH, 800, np.random.default_rng(0), 40)
    assert found.converged.all()
    for i, returns in enumerate(series[:5]):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            peer = MarkovRegression(returns, 2, switching_variance=True).fit(gtol=1e-8)
        assert found.log_likelihood[i] == pytest.approx(peer.llf, abs=10 * em.TOLERANCE)
        laws = stats.norm.cdf(returns[:, None], peer.params[2:4], np.sqrt(peer.params[4:]))
        uniform = (peer.predicted_marginal_probabilities * laws).sum(axis=1)
        # Estimates within 1.5e-4 of a standard error move S by about as small a share.
        expected = stats.cramervonmises(uniform, "uniform").statistic
        assert statistics[i] == pytest.approx(expected, rel=1e-3)


@pytest.mark.slow
def test_one_regime_is_the_classical_test_of_normality():
    returns = np.random.default_rng(0).normal(0.001, 0.02, 300)
    test = goodness_of_fit(returns, 1, n_bootstrap=2000, seed=0)
    known = stats.cramervonmises(returns, "norm", (returns.mean(), returns.std()))
    assert test.statistic == pytest.approx(known.statistic)
    peer = stats.goodness_of_fit(stats.norm, returns, statistic="cvm", random_state=0)
    assert test.p_value == pytest.approx(peer.pvalue, abs=4 * 0.5 * np.sqrt(1 / 2000 + 1 / 9999))


@pytest.mark.slow
def test_p_values_are_uniform_under_the_model():
    p_values = [
        goodness_of_fit(returns, 2, n_bootstrap=39, seed=seed).p_value
        for seed, returns in enumerate(simulated(400, 50))
    ]
    assert stats.kstest(p_values, "uniform").pvalue > 0.001


@pytest.mark.slow
def test_the_rule_takes_the_first_number_not_rejected():
    returns = simulated(1000, 1)[0]
    selection = select_regimes(returns, level=0.005, n_bootstrap=200, seed=0)
    assert selection.n_regimes == 2
    assert selection.tests == tuple(goodness_of_fit(returns, k, 200, seed=0) for k in (1, 2))
    assert selection.fit == selection.tests[1].fit
    assert selection.to_frame()["rejected"].tolist() == [True, False]
    assert selection.to_frame()["chosen"].tolist() == [False, True]


@pytest.mark.slow
def test_apple_rejects_one_regime_and_the_rule_says_when_all_are_rejected():
    with pytest.warns(FitWarning, match="up to 2 is rejected at level 0.5.*has 2"):
        selection = select_regimes(APPLE, max_regimes=2, level=0.5, n_bootstrap=100, seed=0)
    one, two = selection.tests
    assert (one.p_value, selection.fit) == (0, two.fit)
    assert (len(two.bootstrap_statistics), two.n_failed, two.n_unconverged) == (100, 0, 0)


def test_the_rule_stops_where_no_fit_exists():
    returns = np.r_[np.linspace(-0.01, 0.01, 25)[np.arange(25) * 7 % 25], 0.05, -0.06, 0.07]
    with pytest.warns(FitWarning, match="up to 1 is rejected.*too few"):
        assert select_regimes(returns, n_bootstrap=100, seed=0).n_regimes == 1


@pytest.mark.slow
def test_a_seed_gives_the_same_bits_on_any_executor():
    arguments = simulated(400, 1)[0], 2, 260
    alone = goodness_of_fit(*arguments, seed=1)
    for executor in (ThreadPoolExecutor(3), ProcessPoolExecutor(1, get_context("spawn"))):
        with executor:
            assert goodness_of_fit(*arguments, seed=1, executor=executor) == alone
    assert len(np.unique(alone.bootstrap_statistics)) == 260
    assert goodness_of_fit(*arguments, seed=2) != alone


def test_the_refits_run_on_the_executor():
    returns, submitted = np.random.default_rng(0).normal(0, 0.01, 100), []

    class Counting(ThreadPoolExecutor):
        def submit(self, *job):
            submitted.append(job)
            return super().submit(*job)

    with Counting(1) as executor:
        selection = select_regimes(returns, 1, 1e-9, 130, 0, executor)
        assert len(submitted) == 2
        assert goodness_of_fit(returns, 1, 130, 0, executor) == selection.tests[0]
        assert len(submitted) == 4
    assert selection == select_regimes(returns, 1, 1e-9, 130, 0)


def test_bad_refits_are_counted(monkeypatch):
    refit = goodness.refit

    def spoilt(series, *start):
        series[:4, :200] = 0  # a regime collapses onto the stale dates
        found = refit(series, *start)
        found.converged[4:7] = False
        return found

    monkeypatch.setattr(goodness, "refit", spoilt)
    with pytest.warns(FitWarning, match="4 of the 20 .* failed and 3 did not converge"):
        test = goodness_of_fit(APPLE.iloc[:600], 2, n_bootstrap=20, seed=0)
    assert (len(test.bootstrap_statistics), test.n_failed, test.n_unconverged) == (16, 4, 3)
    assert test.to_frame().loc[2, ["refits", "failed", "unconverged"]].tolist() == [20, 4, 3]
    assert test.p_value == np.mean(test.bootstrap_statistics > test.statistic)


@pytest.mark.parametrize(
    ("function", "change", "message"),
    [
        (goodness_of_fit, {"returns": BOTH}, "2 columns.*one series"),
        (goodness_of_fit, {"returns": PRICES["AAPL"]}, "looks like prices"),
        (goodness_of_fit, {"returns": [[1, 2], [3]]}, "rows of equal length"),
        (goodness_of_fit, {"n_bootstrap": 0}, "n_bootstrap must be"),
        (goodness_of_fit, {"n_bootstrap": 10**6}, "to 100,000"),
        (goodness_of_fit, {"returns": np.resize(APPLE, 40_000), "n_bootstrap": 10**6}, "to 25,000"),
        (goodness_of_fit, {"seed": -1}, "seed must be"),
        (goodness_of_fit, {"executor": 4}, "executor must be"),
        (select_regimes, {"returns": np.zeros(99)}, "constant"),
        (select_regimes, {"level": 5}, "level must be below one"),
        (select_regimes, {"max_regimes": 9}, "max_regimes must be"),
    ],
)
def test_bad_input(function, change, message):
    with pytest.raises(ValueError, match=message):
        function(**{"returns": APPLE} | change)


def test_the_bootstrap_draws_from_the_fit_in_standard_units(monkeypatch):
    drawn, simulate = [], goodness.simulate
    monkeypatch.setattr(goodness, "simulate", lambda *job: drawn.append(job) or simulate(*job))
    found = goodness_of_fit(APPLE, 2, n_bootstrap=2, seed=0).fit
    [(mean, std, transition, n, _, size)] = drawn
    assert_allclose(APPLE.mean() + APPLE.std(ddof=0) * mean, found.mean)
    assert_allclose(APPLE.std(ddof=0) * std, found.std)
    assert_allclose(transition, found.transition)
    assert (n, size) == (len(APPLE), 2)


@pytest.mark.slow
def test_the_defaults_are_two_regimes_a_thousand_refits_and_five_percent():
    returns = np.random.default_rng(0).normal(0, 0.01, 40)
    assert goodness_of_fit(returns, 1, seed=0).to_frame().loc[1, "refits"] == 1000
    selection = select_regimes(returns, seed=0)
    assert (selection.level, len(selection.tests[0].bootstrap_statistics)) == (0.05, 1000)
    assert goodness_of_fit(APPLE, n_bootstrap=1).fit.n_regimes == 2


@pytest.mark.parametrize(
    ("p_values", "tested", "chosen"),
    [([0.049, 0.05, 1], 2, 2), ([0, 0, 0, 0.05], 4, 4), ([0, 0, 0, 0, 1], 4, 3)],
)
def test_the_rule_on_given_p_values(p_values, tested, chosen, monkeypatch):
    """The statistic is smallest with three regimes, and at most four are tried by default."""

    def given(returns, k, *_):
        fitted = SimpleNamespace(n_regimes=k, log_likelihood=0)
        return goodness.GoodnessOfFit(abs(k - 3), p_values[k - 1], np.ones(1), 0, 0, fitted), []

    monkeypatch.setattr(goodness, "_test", given)
    with pytest.warns(FitWarning, match="up to 4.*has 3") if chosen < tested else nullcontext():
        selection = select_regimes(APPLE)
    assert (len(selection.tests), selection.n_regimes) == (tested, chosen)
    assert selection.to_frame()["rejected"].sum() == tested - (chosen == tested)


def test_long_series_are_refitted_in_smaller_blocks(monkeypatch):
    sizes, simulate = [], goodness.simulate
    monkeypatch.setattr(goodness, "simulate", lambda *job: sizes.append(job[-1]) or simulate(*job))
    monkeypatch.setattr(likelihood, "MAX_SIZE", 3 * 2 * len(APPLE))
    goodness_of_fit(APPLE, 2, n_bootstrap=5, seed=0)
    assert sorted(sizes) == [2, 3]
