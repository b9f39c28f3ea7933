"""The filter and one pass of the EM, against enumeration and against a plain loop in logs."""

from itertools import pairwise, product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm

from rsgbm.core.model import Model
from rsgbm.estimation import banded, em, filtering, likelihood, search
from rsgbm.estimation.filtering import (
    filter_regimes,
    forward_filter,
    predict,
    scaled_densities,
    stationary_distribution,
    update,
)

MODEL = Model(
    generator=[[-9, 8, 1], [2, -5, 3], [6, 0, -6]],
    drift=[[-0.3, 0.1], [0.2, 0.4], [0.5, -0.2]],
    volatility=[[0.6, 0.5], [0.3, 0.2], [0.15, 0.25]],
    rate=0.02,
    correlation=[[[1, rho], [rho, 1]] for rho in (0.8, 0.1, -0.4)],
    dividend_yield=[0.03, 0.1],
)
PERIOD = 1 / 12
Q = expm(MODEL.generator * PERIOD)
MEAN = (MODEL.drift - MODEL.dividend_yield - MODEL.volatility**2 / 2) * PERIOD
COVARIANCE = MODEL.covariance * PERIOD
STATIONARY = np.linalg.matrix_power(Q, 1000)[0]


def log_densities(returns):
    laws = map(multivariate_normal, MEAN, COVARIANCE)
    return np.column_stack([law.logpdf(returns) for law in laws])


def enumerate_paths(returns, first):
    """The likelihood, and the law of the regime at each date given all the returns."""
    density, dates = np.exp(log_densities(returns)), np.arange(len(returns))
    law = np.zeros_like(density)
    for path in product(range(3), repeat=len(returns)):
        moves = np.prod([Q[move] for move in pairwise(path)])
        law[dates, path] += first[path[0]] * moves * density[dates, path].prod()
    return law[0].sum(), law / law[0].sum()


@pytest.mark.parametrize("prior", [None, [0, 1, 0], [[0.2, 0.3, 0.5], [1, 0, 0]]])
def test_filter_matches_enumeration(prior):
    returns = np.random.default_rng(0).normal(0, 0.1, (2, 5, 2))
    priors = np.broadcast_to(STATIONARY if prior is None else prior, (2, 3))
    expected = [
        [enumerate_paths(series[: t + 1], start @ Q)[1][-1] for t in range(5)]
        for series, start in zip(returns, priors, strict=True)
    ]
    assert_allclose(filter_regimes(MODEL, returns, PERIOD, prior), expected, atol=1e-12)


def test_pass_matches_enumeration():
    returns = np.random.default_rng(0).normal(0, 0.1, (6, 2))
    theta = likelihood.pack(MEAN[None], np.linalg.cholesky(COVARIANCE)[None], Q[None])
    found = likelihood.evaluate(theta, returns.T[None], 3)
    total, smoothed = enumerate_paths(returns, STATIONARY)
    filtered = np.array([enumerate_paths(returns[: t + 1], STATIONARY)[1][-1] for t in range(6)])
    # Each entry of Q is raised by 1e-12.
    assert_allclose(found.log_likelihood, np.log(total), atol=1e-9)
    assert_allclose(found.smoothed[0].T, smoothed, atol=1e-9)
    assert_allclose(found.filtered[0].T, filtered, atol=1e-9)
    assert_allclose(found.predicted[0].T, [STATIONARY, *filtered[:-1] @ Q], atol=1e-9)


def test_score_is_the_gradient_and_the_em_step_climbs():
    returns = np.random.default_rng(0).normal(0, 0.1, (1, 2, 50))
    theta = likelihood.pack(MEAN[None], np.linalg.cholesky(COVARIANCE)[None], Q[None])
    found, steps = likelihood.evaluate(theta, returns, 3), 1e-6 * np.eye(theta.size)
    up, down = (
        likelihood.evaluate(theta + sign * steps, returns, 3).log_likelihood for sign in (1, -1)
    )
    assert_allclose(found.score[0], (up - down) / 2e-6, atol=1e-6)  # rounding: 1e-13 / 1e-6
    assert (
        likelihood.evaluate(theta + found.em_step, returns, 3).log_likelihood > found.log_likelihood
    )


@pytest.mark.parametrize(("n_series", "n_dates"), [(1, 1), (1, 2), (2, 7), (2, 701), (40, 60)])
def test_filter_matches_a_loop_in_logs_despite_outliers(n_series, n_dates):
    returns = np.random.default_rng(0).normal(0, 0.1, (n_series, n_dates, 2))
    returns[:, 3::50] = [-30, 20]
    expected, log_law = [], np.log(STATIONARY)
    for log_density in log_densities(returns[-1]):
        log_law = logsumexp(log_law[:, None] + np.log(Q), axis=0) + log_density
        log_law -= logsumexp(log_law)
        expected.append(np.exp(log_law))
    assert_allclose(filter_regimes(MODEL, returns, PERIOD)[-1], expected, atol=1e-11)


def test_an_outlier_does_not_revive_a_regime_out_of_reach():
    model = Model([[-2, 1, 1], [0, -1, 1], [0, 1, -1]], [0, 0, 0], [2.0, 0.2, 0.1], rate=0)
    returns = np.r_[0.0, -5.0, np.zeros(30)].reshape(1, -1, 1)
    for prior in (None, [0, 0, 1]):
        filtered = filter_regimes(model, returns, 1 / 252, prior)[0]
        assert not filtered[:, 0].any()
        assert_allclose(filtered[1], [0, 1, 0], atol=1e-12)


def test_without_switching_the_filter_is_bayes_rule():
    model = Model(np.zeros((2, 2)), [0.02, 0.005], [0.2, 0.1], rate=0)
    returns = np.random.default_rng(0).normal(0, 0.14, 100)
    evidence = norm.logpdf(returns[:, None], 0, [0.2, 0.1]).cumsum(axis=0)
    expected = np.exp(evidence - logsumexp(evidence, axis=1, keepdims=True))
    assert_allclose(filter_regimes(model, returns[None, :, None], 1)[0], expected, atol=1e-12)


def test_stationary_distribution():
    assert_allclose(stationary_distribution(Q), STATIONARY, atol=1e-12)
    assert_allclose(stationary_distribution([[1.0]]), [1])
    assert_allclose(stationary_distribution([[0.5, 0.5], [0, 1]]), [0, 1])
    slow = [[1 - 3e-15, 3e-15], [1e-15, 1 - 1e-15]]
    assert_allclose(stationary_distribution(slow), [0.25, 0.75])


@pytest.mark.parametrize(
    ("k", "n_dates", "contrast"),
    [(1, 5, 1), (2, 1, 1), (2, 2, 1), (2, 2049, 0.1), (3, 4500, 1), (5, 300, 30), (2, 50, 1e4)],
)
def test_the_banded_solve_is_the_plain_recursion(k, n_dates, contrast):
    """A high contrast between the densities would underflow within a span."""
    rng = np.random.default_rng(0)
    first, transition = rng.dirichlet(np.ones(k), 2), rng.dirichlet(np.full(k, 0.2), (2, k))
    transition = (transition + 1e-12) / (1 + k * 1e-12)
    density = scaled_densities(contrast * rng.standard_normal((2, k, n_dates)))[0]
    plain = [predict(first[[s]], transition[s], density[[s]])[0] for s in range(2)]
    assert_allclose(banded.predict(first, transition, density), plain, rtol=1e-11)


@pytest.mark.parametrize("rare", [0, 1e-200, banded.LEAST_MOVE])
def test_a_long_series_is_filtered_alike_however_rare_a_move(rare):
    transition = np.array([[1 - rare, rare], [rare, 1 - rare]])
    std, prior = np.array([1, 0.01]), np.array([0.5, 0.5])
    returns = np.random.default_rng(0).normal(0, np.repeat([0.01, 1, 0.01], [100, 5, 400]))
    density = scaled_densities(norm.logpdf(returns, 0, std[:, None])[None])[0]
    plain = update(predict(prior[None], transition, density), density)[0][0].T
    found = forward_filter(
        prior, transition, np.zeros(2), std[:, None, None] ** 2, returns[None, :, None]
    )
    assert_allclose(found[0], plain, atol=1e-11)


def test_bfgs_makes_the_last_step_a_newton_step():
    step, score_fall, em_fall = np.random.default_rng(0).normal(size=(3, 2, 4))
    learnt = em._bfgs(np.eye(4)[None].repeat(2, axis=0), step, score_fall, em_fall)
    assert_allclose(em_fall + (learnt @ score_fall[..., None])[..., 0], step)
    assert_allclose(learnt, learnt.swapaxes(1, 2))


def test_one_long_series_is_not_filtered_by_a_loop_over_its_dates(monkeypatch):
    monkeypatch.setattr(filtering, "predict", None)
    assert filter_regimes(MODEL, np.zeros((1, 50, 2)), PERIOD).shape == (1, 50, 3)


TWO_SPELLS = np.random.default_rng(0).normal(0, np.repeat([1.4, 0.4] * 2, 50)).reshape(1, 1, -1)


def test_the_accelerated_climb_ends_where_plain_em_does_and_sooner(monkeypatch):
    start = plain = search.starts(2, 1)
    for _ in range(150):
        plain = plain + (last := likelihood.evaluate(plain, TWO_SPELLS, 2)).em_step
    assert np.abs(last.score).max() < 1e-6
    monkeypatch.setattr(em, "MAX_STEPS", 40)
    found = em.maximise(start, TWO_SPELLS, 2)
    assert found.converged.all()
    assert_allclose(found.log_likelihood, last.log_likelihood, rtol=0, atol=10 * em.TOLERANCE)
    assert_allclose(found.occupancy, last.smoothed.sum(axis=2).min(axis=1), rtol=1e-4)
    alone = em.maximise(start[[3]], TWO_SPELLS, 2)
    assert_allclose(alone.theta[0], found.theta[3], atol=1e-9)


@pytest.mark.parametrize(("size", "failures"), [(-1e6, 0), (1e6, 4)], ids=["downhill", "too far"])
def test_a_misleading_correction_gives_way_to_a_plain_em_step(size, failures, monkeypatch):
    """A step that fails is tried at a quarter of its length, until that is under a hundredth."""
    start = em.maximise(search.starts(2, 1)[:1], TWO_SPELLS, 2).theta + 0.01
    correction = size * np.eye(start.size)[None]
    monkeypatch.setattr(em, "MAX_STEPS", failures + 1)
    expected = start + likelihood.evaluate(start, TWO_SPELLS, 2).em_step
    assert_allclose(em.maximise(start, TWO_SPELLS, 2, correction).theta, expected)


def test_the_best_fit_of_one_regime_is_the_standard_gaussian():
    returns = (TWO_SPELLS - TWO_SPELLS.mean()) / TWO_SPELLS.std()
    assert search.highest(returns, 1) == pytest.approx(norm.logpdf(returns).sum())


def test_a_chain_that_all_but_splits_has_no_negative_probability():
    """Two regimes never leave, so the first law comes from a nearly singular system."""
    transition = np.tile(np.eye(4), (50, 1, 1))
    transition[:, 2:] = np.random.default_rng(0).dirichlet(np.full(4, 0.1), (50, 2))
    theta = likelihood.pack(np.zeros((50, 4, 1)), np.ones((50, 4, 1, 1)), transition)
    found = likelihood.evaluate(theta, TWO_SPELLS, 4)
    assert found.predicted.min() >= 0
    assert_allclose(found.log_likelihood, norm.logpdf(TWO_SPELLS).sum())


@pytest.mark.parametrize(("size", "weight"), [(1, 0), (1e6, 1)], ids=["never visited", "on a line"])
def test_a_singular_regime_still_gets_a_covariance(size, weight):
    residual, smoothed = np.full((1, 1, 2, 5), size), np.full((1, 1, 5), weight)
    *_, factor = likelihood._emissions(
        np.zeros((1, 1, 2)), np.eye(2)[None, None], residual, smoothed
    )
    assert 0 < factor[0, 0, 1, 1] < 1e-5 * size


def test_maxima_rank_by_soundness_and_then_by_height(monkeypatch):
    height, occupancy = np.array([9.0, 8, 1, 2]), np.array([50, 9.9, 50, 10])
    collapsed, unused = height == 9, np.zeros(4)
    found = em.Optimum(unused, height, ~collapsed, collapsed, occupancy, unused)
    monkeypatch.setattr(em, "maximise", lambda *_: found)
    assert search.maxima(TWO_SPELLS, 2).log_likelihood.tolist() == [2, 1, 8, 9]
    assert search.highest(TWO_SPELLS, 2) == 2
