"""Regime probabilities from past returns: the forward recursion of a hidden Markov chain.

With f_t(j) the density of return t in regime j, and Q the transition matrix,

    filtered_t ∝ predicted_t · f_t,    predicted_{t+1} = filtered_t Q,

and the constants of proportionality multiply to the likelihood. Arrays here have the series on
their first axis and the dates on their last.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from rsgbm.base.checks import Array
from rsgbm.core.model import Model
from rsgbm.core.numerics.underflow import reachable
from rsgbm.estimation import banded


def stationary_distribution(transition: ArrayLike) -> Array:
    """π with πQ = π. If there are several such laws, this is the one of least norm.

    >>> stationary_distribution([[0.7, 0.3], [0.1, 0.9]]).round(12).tolist()
    [0.25, 0.75]
    """
    moves = np.array(transition, float)
    np.fill_diagonal(moves, 0)
    # Q − I, built from the moves alone and scaled, so that a slow chain keeps its digits.
    flow = (moves - np.diag(moves.sum(axis=1))) / max(moves.max(), 1e-300)
    system = np.column_stack([flow, np.ones(len(flow))])  # π·system = (0, …, 0, 1)
    law = np.linalg.pinv(system)[-1]
    law[law < 1e-13] = 0  # a transient regime, whose weight is only rounding
    return law / law.sum()


def gaussian(returns: Array, mean: Array, factor: Array) -> tuple[Array, Array]:
    """Log densities (series, regimes, n) and standard residuals (series, regimes, d, n).

    `returns` is (series, d, n), `mean` is (series, regimes, d), and `factor` holds the Cholesky
    factors of the covariances. Any of them may have one series that stands for all.
    """
    centred, inverse = returns[:, None] - mean[..., None], np.linalg.inv(factor)
    residual = inverse * centred if mean.shape[-1] == 1 else inverse @ centred
    log_density = np.einsum("skdn,skdn->skn", residual, residual)
    log_density *= -0.5
    log_density -= np.log(np.sqrt(2 * np.pi) * np.einsum("skdd->skd", factor)).sum(-1)[..., None]
    return log_density, residual


def scaled_densities(log_density: Array) -> tuple[Array, Array]:
    """Densities divided by the largest on axis 1, never below 1e-200, and the largest's log."""
    top = log_density.max(axis=1)
    shifted = log_density - top[:, None]
    return np.exp(np.maximum(shifted, -460.0, out=shifted), out=shifted), top


def predict(first: Array, transition: Array, density: Array) -> Array:
    """The recursion: predicted probabilities (series, regimes, n), from those of the first date.

    `first` is (series, regimes), and `density` comes from `scaled_densities`.
    """
    predicted = np.empty(density.shape[::-1])  # dates first, so that each is contiguous
    predicted[0] = first.T
    for t in range(len(predicted) - 1):
        joint = predicted[t] * density[..., t].T
        predicted[t + 1] = transition.T @ (joint / joint.sum(axis=0))
    return predicted.T


def update(predicted: Array, density: Array) -> tuple[Array, Array]:
    """Bayes' rule: filtered probabilities, and the constants of proportionality (series, n)."""
    filtered = predicted * density
    constant = filtered.sum(axis=1)
    filtered /= constant[:, None]
    return filtered, constant


def forward_filter(
    prior: Array, transition: Array, mean: Array, covariance: Array, returns: Array
) -> Array:
    """Filtered probabilities (series, n, regimes) for returns (series, n, d).

    `prior` is the law of the regime just before the first return. `mean` and `covariance` are
    those of one return in each regime.
    """
    (n_series, n, d), k = returns.shape, len(transition)
    first = np.broadcast_to(prior @ transition, (n_series, k))
    factor = np.linalg.cholesky(covariance)
    log_density = gaussian(returns.swapaxes(1, 2), mean.reshape(1, k, d), factor[None])[0]
    log_density[first == 0] = -np.inf
    density = scaled_densities(log_density)[0]
    # `predict` loops over the dates and `banded.predict` over the series: take the shorter loop.
    if n_series < n and transition.min() >= banded.LEAST_MOVE:
        predicted = banded.predict(first, np.broadcast_to(transition, (n_series, k, k)), density)
    else:
        predicted = predict(first, transition, density)
    return update(predicted, density)[0].swapaxes(1, 2)


def filter_regimes(
    model: Model, returns: ArrayLike, period: float, prior: ArrayLike | None = None
) -> Array:
    """The probabilities of the regime at each date, given the returns up to and including it.

    Over one period the regime moves by exp(Λ·period), and the return is Gaussian with the
    parameters of the regime at the period's end. The callers have checked the arguments.

    Args:
        model: The market.
        returns: Log-returns of the prices, (series, dates, d).
        period: The time between dates, in years.
        prior: The law of the regime just before the first return, (regimes,) or
            (series, regimes). Without it, the stationary law.

    Returns:
        An array (series, dates, regimes).
    """
    # Rounding in expm must not open a way into a regime that the chain cannot reach.
    transition = expm(model.generator * period).clip(0) * reachable(model.generator)
    prior = stationary_distribution(transition) if prior is None else np.asarray(prior)
    mean = (model.drift - model.dividend_yield - model.volatility**2 / 2) * period
    return forward_filter(prior, transition, mean, model.covariance * period, np.asarray(returns))
