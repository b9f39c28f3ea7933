"""The likelihood of Gaussian regime-switching random walks, many at once, and its slopes.

The chain starts in its stationary law π(Q), as in statsmodels. A fit is a row θ of free numbers:
the means, the Cholesky factors L of the covariances with logs on their diagonals, and u with
Q_ij ∝ u_ij². The square makes a transition probability of zero an ordinary maximum.

One forward and one backward pass give the law of the regimes given all the returns. From it come
the EM step and, by Fisher's identity, the exact score. The returns should have unit variance.
"""

from typing import NamedTuple

import numpy as np

from rsgbm.checks import Array
from rsgbm.estimation import banded
from rsgbm.estimation.filtering import gaussian, relative, stationary_distribution, update

# The most dates × columns × regimes of one fit, or of one batch of refits.
MAX_SIZE = 500_000
_NOT_ZERO = 1e-100  # added to the counts of a regime that is never visited


class Parameters(NamedTuple):
    """(series, regimes, d), (series, regimes, d, d) and (series, regimes, regimes)."""

    mean: Array
    factor: Array
    transition: Array


class Pass(NamedTuple):
    """What a pass over the returns gives. The probabilities are (series, regimes, n)."""

    log_likelihood: Array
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
    factor[..., np.tri(d, dtype=bool)] = theta[:, k * d : -k * k].reshape(len(theta), k, -1)
    np.exp(factor, out=factor, where=np.eye(d, dtype=bool))
    weight = roots(theta, k) ** 2 + 1e-12  # keeps π unique
    return Parameters(mean, factor, weight / weight.sum(axis=2, keepdims=True))


def roots(theta: Array, k: int) -> Array:
    """u, as (series, regimes, regimes)."""
    return theta[:, -k * k :].reshape(-1, k, k)


def _log_diagonal(factor: Array) -> Array:
    return np.log(factor, out=factor.copy(), where=np.eye(factor.shape[-1], dtype=bool))


def _join(mean: Array, factor: Array, root: Array) -> Array:
    lower = factor[..., np.tri(mean.shape[-1], dtype=bool)]
    return np.concatenate([part.reshape(len(mean), -1) for part in (mean, lower, root)], axis=1)


def evaluate(theta: Array, returns: Array, k: int) -> Pass:
    """One pass for each row of θ, over returns (series, d, n) or (1, d, n)."""
    mean, factor, transition = unpack(theta, k, returns.shape[1])
    stationary = stationary_distribution(transition)
    log_density, residual = gaussian(returns, mean, factor)
    density, top = relative(log_density)

    predicted = banded.predict(stationary, transition, density)
    filtered, constant = update(predicted, density)
    log_likelihood = (np.log(constant) + top).sum(axis=1)

    # The likelihood of the returns after each date, given its regime, follows the same recursion
    # on reversed dates with Q transposed.
    later = banded.predict(np.ones_like(stationary), transition.swapaxes(1, 2), density[..., ::-1])
    ratio = density * later[..., ::-1]
    ratio /= np.einsum("skn,skn->sn", predicted, ratio)[:, None]  # smoothed over predicted
    smoothed = predicted * ratio

    mean_score, factor_score, new_mean, new_factor = _gaussians(mean, factor, residual, smoothed)
    root_score, new_root = _chain(roots(theta, k), transition, stationary, filtered, ratio)
    score = _join(mean_score, factor_score, root_score)
    em_step = _join(new_mean, _log_diagonal(new_factor), new_root) - theta
    return Pass(log_likelihood, score, em_step, predicted, filtered, smoothed)


def _gaussians(mean: Array, factor: Array, residual: Array, smoothed: Array) -> tuple[Array, ...]:
    """The scores of the means and of the factors, and their next values under EM.

    With m and M the first two moments of a regime's standard residuals over its N expected dates,
    the scores are N L⁻ᵀm and N L⁻ᵀ(M − I), and EM moves to mean + Lm and L·chol(M).
    """
    identity = np.eye(mean.shape[-1])
    visits = smoothed.sum(axis=2)[..., None, None] + _NOT_ZERO
    weighted = smoothed[:, :, None] * residual
    first = weighted.sum(axis=3, keepdims=True) / visits
    second = weighted @ residual.swapaxes(2, 3) / visits

    to_score = visits * np.linalg.inv(factor).swapaxes(2, 3)
    mean_score = (to_score @ first)[..., 0]
    factor_score = to_score @ (second - identity) * np.where(identity, factor, 1)  # logs: × L_ii
    # M is taken about the old mean, so that part of a step climbs as the whole does.
    ridge = 1e-12 * (1 + second.max(axis=(2, 3), keepdims=True)) * identity
    new_factor = factor @ np.linalg.cholesky(second + ridge)
    return mean_score, factor_score, mean + (factor @ first)[..., 0], new_factor


def _chain(
    root: Array, transition: Array, stationary: Array, filtered: Array, ratio: Array
) -> tuple[Array, Array]:
    """The score of u, and its next value under EM.

    With G the slope of the log-likelihood in Q, Q_ij G_ij is the expected number of moves from i
    to j, and EM makes each row of Q proportional to those. The first date adds to G through
    dπ = π dQ (I − Q + 11ᵀ)⁻¹. A constant in a row of G has no effect, so it is kept positive.
    """
    slope = filtered[..., :-1] @ ratio[..., 1:].swapaxes(1, 2)
    start = np.linalg.solve(np.eye(root.shape[-1]) - transition + 1, ratio[..., :1]).swapaxes(1, 2)
    slope += stationary[..., None] * (start - start.min(axis=2, keepdims=True)) + _NOT_ZERO
    moves = (transition * slope).sum(axis=2, keepdims=True)
    score = 2 * root * (slope - moves) / (root**2).sum(axis=2, keepdims=True)
    return score, root * np.sqrt(slope / moves)
