"""Regime probabilities from past returns: the forward recursion of a hidden Markov chain.

With f_t(j) the density of return t in regime j, and Q the transition matrix,

    filtered_t ∝ predicted_t · f_t,    predicted_{t+1} = filtered_t Q,

and the constants of proportionality multiply to the likelihood. Arrays here have the series on
their first axis and the dates on their last.
"""

from math import isqrt

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from rsgbm import checks
from rsgbm.checks import Array
from rsgbm.model import Model


def stationary_distribution(transition: ArrayLike) -> Array:
    """π with πQ = π, for one matrix or a stack. Of several such laws, the one of least norm.

    >>> stationary_distribution([[0.7, 0.3], [0.1, 0.9]]).round(12).tolist()
    [0.25, 0.75]
    """
    identity = np.eye(np.shape(transition)[-1])
    moves = np.asarray(transition) * (1 - identity)
    flow = moves - identity * moves.sum(axis=-1, keepdims=True)
    flow /= np.maximum(moves.max(axis=(-2, -1), keepdims=True), 1e-300)
    system = np.concatenate([flow, np.ones_like(flow[..., :1])], axis=-1)
    law = np.linalg.pinv(system)[..., -1, :]
    law[law < 1e-13] = 0  # a transient regime, but for rounding
    return law / law.sum(axis=-1, keepdims=True)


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


def relative(log_density: Array) -> tuple[Array, Array]:
    """Densities as shares of the largest on axis 1, never quite zero, and the largest's log."""
    top = log_density.max(axis=1)
    shifted = log_density - top[:, None]
    return np.exp(np.maximum(shifted, -460.0, out=shifted), out=shifted), top


def forward(first: Array, transition: Array, density: Array) -> tuple[Array, Array]:
    """Filtered probabilities (series, regimes, n), and the constants (series, n).

    `first` is the predicted law at the first date, and `density` comes from `relative`.

    A few long series would leave NumPy idle between dates, so they are cut into spans that run
    side by side. The recursion is linear: running each span from each regime gives its likelihood
    and its own transition matrix, and the same recursion over the spans tells how each begins.
    """
    n_series, k, n = density.shape
    spans = isqrt(2 * n) if n_series * k**3 <= 512 else 1
    length = -(-n // spans)
    if spans > 1:
        density = np.concatenate([density, np.ones((n_series, k, spans * length - n))], axis=2)
    density = density.reshape(n_series, k, spans, length).transpose(3, 1, 2, 0)
    density = np.ascontiguousarray(density).reshape(length, k, -1)
    step = np.ascontiguousarray(np.tile(transition.transpose(1, 2, 0), spans))
    steps = np.broadcast_to(step, (length, *step.shape))
    start = first.T
    if spans > 1:
        filtered, constant = _sweep(np.eye(k)[..., None], steps[:, :, :, None], density[:, :, None])
        jumps = np.einsum("ahs,ajs->hjs", filtered[-1], step).reshape(k, k, spans, n_series)
        jumps = jumps.transpose(2, 0, 1, 3)
        evidence = np.log(constant).sum(axis=0).reshape(k, spans, n_series).swapaxes(0, 1)
        weights = _sweep(start, jumps, relative(evidence)[0])[0]
        later = np.einsum("cis,cijs->jcs", weights[:-1], jumps[:-1])
        start = np.hstack([start, later.reshape(k, -1)])
    filtered, constant = _sweep(start, steps, density)
    filtered = filtered.reshape(length, k, spans, n_series).transpose(3, 1, 2, 0)
    return (
        np.ascontiguousarray(filtered).reshape(n_series, k, -1)[..., :n],
        constant.reshape(length, spans, n_series).T.reshape(n_series, -1)[:, :n],
    )


def _sweep(predicted: Array, transitions: Array, density: Array) -> tuple[Array, Array]:
    """The recursion itself, with the dates first, then the regimes, then the series."""
    filtered = np.empty((len(density), *np.broadcast_shapes(predicted.shape, density.shape[1:])))
    constant = np.empty_like(filtered[:, 0])
    for now, total, weight, transition in zip(
        filtered, constant, density, transitions, strict=True
    ):
        np.multiply(predicted, weight, out=now)
        now /= np.add.reduce(now, axis=0, out=total)
        predicted = np.einsum("i...,ij...->j...", now, transition)
    return filtered, constant


def filter_regimes(
    model: Model, returns: ArrayLike, period: float, prior: ArrayLike | None = None
) -> Array:
    """The probabilities of the regime at each date, given the returns up to and including it.

    Over one period the regime moves by exp(Λ·period), and the return is Gaussian with the
    parameters of the regime at the period's end.

    Args:
        model: The market.
        returns: Log-returns of the prices, (series, dates, d).
        period: The time between dates, in years.
        prior: The law of the regime just before the first return, (regimes,) or
            (series, regimes). Without it, the stationary law.

    Returns:
        An array (series, dates, regimes).
    """
    k, d = model.n_regimes, model.n_assets
    period = checks.single("period", checks.positive("period", period))
    returns = checks.finite("returns", returns)
    if returns.ndim != 3 or returns.shape[-1] != d:
        raise ValueError(f"returns has shape {returns.shape}; give it as (series, dates, {d})")
    # Rounding in expm must not open a way into a regime that the chain cannot reach.
    reachable = np.linalg.matrix_power((model.generator > 0) | np.eye(k, dtype=bool), k)
    transition = expm(model.generator * period).clip(0) * reachable
    if prior is None:
        prior = stationary_distribution(transition)
    prior = checks.probabilities("prior", prior, k)
    if prior.shape[:-1] not in ((), (len(returns),)):
        raise ValueError(f"prior has shape {prior.shape}; give {(k,)} or {(len(returns), k)}")
    first = np.broadcast_to(prior @ transition, (len(returns), k))
    mean = (model.drift - model.dividend_yield - model.volatility**2 / 2) * period
    factor = np.linalg.cholesky(model.covariance * period)
    log_density = gaussian(returns.swapaxes(1, 2), mean.reshape(1, k, d), factor[None])[0]
    log_density[first == 0] = -np.inf
    transitions = np.broadcast_to(transition, (len(returns), k, k))
    return forward(first, transitions, relative(log_density)[0])[0].swapaxes(1, 2)
