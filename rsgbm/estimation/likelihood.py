"""The likelihood of Gaussian regime-switching random walks, many at once, and its slopes.

The chain starts in its stationary law π(Q), as in statsmodels. A fit is a row θ of free numbers:
the means, the Cholesky factors L of the covariances with logs on their diagonals, and u with
Q_ij ∝ u_ij². The square makes a transition probability of zero an ordinary maximum.

One forward and one backward pass give the law of the regimes given all the returns. From it come
the EM step and, by Fisher's identity, the exact score. The returns should have unit variance.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from rsgbm.base.checks import Array
from rsgbm.estimation import banded
from rsgbm.estimation.filtering import gaussian, scaled_densities, update

# The most dates × columns × regimes of one fit, or of one batch of refits.
MAX_SIZE = 500_000
_NOT_ZERO = 1e-100  # added to the counts of a regime that is never visited


class Parameters(NamedTuple):
    """(series, regimes, d), (series, regimes, d, d) and (series, regimes, regimes)."""

    mean: Array
    factor: Array
    transition: Array


class Evaluation(NamedTuple):
    """What the forward-backward algorithm gives. The probabilities are (series, regimes, n).

    `contributions`, (series, n), are the terms of the log-likelihood: one for each date.
    """

    log_likelihood: Array
    contributions: Array
    score: Array
    em_step: Array
    predicted: Array
    filtered: Array
    smoothed: Array


def n_parameters(k: int, d: int) -> int:
    """θ has k numbers more, since the length of a row of u changes nothing."""
    return k * (k - 1 + d * (d + 3) // 2)


def pack(mean: Array, factor: Array, transition: Array) -> Array:
    return _join(mean, _log_diagonal(factor), np.sqrt(transition))


def unpack(theta: Array, k: int, d: int) -> Parameters:
    mean = theta[:, : k * d].reshape(-1, k, d)
    factor = np.zeros((len(theta), k, d, d))
    factor[..., _lower(d)] = theta[:, k * d : -k * k].reshape(len(theta), k, -1)
    np.exp(factor, out=factor, where=np.eye(d, dtype=bool))
    weight = _roots(theta, k) ** 2 + 1e-12  # keeps π unique
    return Parameters(mean, factor, weight / weight.sum(axis=2, keepdims=True))


def _roots(theta: Array, k: int) -> Array:
    """u, as (series, regimes, regimes)."""
    return theta[:, -k * k :].reshape(-1, k, k)


@cache
def _lower(d: int) -> Array:
    return np.tri(d, dtype=bool)


def _log_diagonal(factor: Array) -> Array:
    return np.log(factor, out=factor.copy(), where=np.eye(factor.shape[-1], dtype=bool))


def _join(mean: Array, factor: Array, root: Array) -> Array:
    lower = factor[..., _lower(mean.shape[-1])]
    return np.concatenate([part.reshape(len(mean), -1) for part in (mean, lower, root)], axis=1)


def evaluate(theta: Array, returns: Array, k: int) -> Evaluation:
    """The forward-backward algorithm for each row of θ, on returns (series or 1, d, n)."""
    mean, factor, transition = unpack(theta, k, returns.shape[1])
    fundamental = np.linalg.inv(np.eye(k) - transition + 1)  # Z, with π = 1ᵀZ and dπ = π dQ Z
    stationary = np.maximum(fundamental.sum(axis=1), 0)
    log_density, residual = gaussian(returns, mean, factor)
    density, top = scaled_densities(log_density)

    predicted = banded.predict(stationary, transition, density)
    filtered, constant = update(predicted, density)
    terms = np.log(constant) + top

    # β, the likelihood of the returns after each date given its regime, follows the same recursion
    # on reversed dates with Q transposed.
    beta = banded.predict(np.ones_like(stationary), transition.swapaxes(1, 2), density[..., ::-1])
    ratio = density * beta[..., ::-1]
    ratio /= np.einsum("skn,skn->sn", predicted, ratio)[:, None]  # smoothed over predicted
    smoothed = predicted * ratio

    mean_score, factor_score, new_mean, new_factor = _emissions(mean, factor, residual, smoothed)
    slope = _transition_slope(stationary, fundamental, filtered, ratio)
    root_score, new_root = _transitions(_roots(theta, k), transition, slope)
    score = _join(mean_score, factor_score, root_score)
    em_step = _join(new_mean, _log_diagonal(new_factor), new_root) - theta
    return Evaluation(terms.sum(axis=1), terms, score, em_step, predicted, filtered, smoothed)


def _emissions(mean: Array, factor: Array, residual: Array, smoothed: Array) -> tuple[Array, ...]:
    """The scores of the means and of the factors, and their next values under EM.

    With m and M the first two moments of a regime's standard residuals over its N expected dates,
    the scores are N L⁻ᵀm and N L⁻ᵀ(M − I), and EM moves to mean + Lm and L·chol(M).
    """
    identity = np.eye(mean.shape[-1])
    occupancy = smoothed.sum(axis=2)[..., None, None] + _NOT_ZERO
    weighted = smoothed[:, :, None] * residual
    first = weighted.sum(axis=3, keepdims=True) / occupancy
    second = weighted @ residual.swapaxes(2, 3) / occupancy

    to_score = occupancy * np.linalg.inv(factor).swapaxes(2, 3)
    mean_score = (to_score @ first)[..., 0]
    factor_score = to_score @ (second - identity) * np.where(identity, factor, 1)  # logs: × L_ii
    # M is taken about the old mean, so that part of a step climbs as the whole does.
    ridge = 1e-12 * (1 + second.max(axis=(2, 3), keepdims=True)) * identity
    new_factor = factor @ np.linalg.cholesky(second + ridge)
    return mean_score, factor_score, mean + (factor @ first)[..., 0], new_factor


def _transition_slope(
    stationary: Array, fundamental: Array, filtered: Array, ratio: Array
) -> Array:
    """G, the slope of the log-likelihood in Q: a term for each move, and one for the first date.

    A constant in a row of G has no effect on Q, and is chosen to keep G positive.
    """
    moves = filtered[..., :-1] @ ratio[..., 1:].swapaxes(1, 2)
    start = (fundamental @ ratio[..., :1]).swapaxes(1, 2)
    return moves + stationary[..., None] * (start - start.min(axis=2, keepdims=True)) + _NOT_ZERO


def _transitions(root: Array, transition: Array, slope: Array) -> tuple[Array, Array]:
    """The score of u, and its next value under EM.

    Q_ij G_ij is the expected number of moves from i to j. EM makes Q proportional to those.
    """
    departures = (transition * slope).sum(axis=2, keepdims=True)
    score = 2 * root * (slope - departures) / (root**2).sum(axis=2, keepdims=True)
    return score, root * np.sqrt(slope / departures)
