"""Maximum likelihood for many Gaussian regime-switching random walks at once, by EM.

The chain starts in its stationary law π(Q), as in statsmodels. A fit is a row θ of free numbers:
the means, the Cholesky factors L of the covariances with logs on their diagonals, and u with
Q_ij ∝ u_ij². The square makes a transition probability of zero an ordinary maximum.

One forward and one backward pass give the log-likelihood, the EM step and, by Fisher's identity,
the exact score. EM alone needs hundreds of steps on daily returns, so BFGS updates learn a matrix
S such that (EM step) + S·score is Newton's step. The returns should have unit variance.
"""

from typing import NamedTuple

import numpy as np

from rsgbm.checks import Array
from rsgbm.estimation.filtering import forward, gaussian, relative, stationary_distribution

MAX_STEPS = 1000
# The most dates × columns × regimes of one fit, or of one batch of refits.
MAX_SIZE = 500_000
# A fit has converged when Newton's step promises less log-likelihood than this.
TOLERANCE = 1e-8
# A regime has collapsed when its standard deviation is this small a share of the returns'.
COLLAPSE = 1e-3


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


class Optimum(NamedTuple):
    theta: Array
    log_likelihood: Array
    converged: Array
    collapsed: Array


def _join(mean: Array, factor: Array, root: Array) -> Array:
    lower = factor[(..., *np.tril_indices(mean.shape[-1]))]
    return np.hstack([part.reshape(len(mean), -1) for part in (mean, lower, root)])


def pack(mean: Array, factor: Array, transition: Array) -> Array:
    logged = np.log(factor, out=factor.copy(), where=np.eye(mean.shape[-1], dtype=bool))
    return _join(mean, logged, np.sqrt(transition))


def unpack(theta: Array, k: int, d: int) -> Parameters:
    mean, lower, root = (
        part.reshape(len(theta), k, -1) for part in np.split(theta, [k * d, -k * k], axis=1)
    )
    factor = np.zeros((len(theta), k, d, d))
    factor[(..., *np.tril_indices(d))] = lower
    np.exp(factor, out=factor, where=np.eye(d, dtype=bool))
    weight = root**2 + 1e-12  # keeps π unique
    return Parameters(mean, factor, weight / weight.sum(axis=2, keepdims=True))


def evaluate(theta: Array, returns: Array, k: int) -> Pass:
    """One pass for each row of θ, over returns (series, d, n) or (1, d, n)."""
    n_series, d = len(theta), returns.shape[1]
    mean, factor, transition = unpack(theta, k, d)
    stationary, reverse = stationary_distribution(transition), transition.swapaxes(1, 2)
    log_density, residual = gaussian(returns, mean, factor)
    density, top = relative(log_density)

    # The backward pass is the forward recursion on reversed dates with Q transposed.
    both, constant = forward(
        np.vstack([stationary, np.ones_like(stationary)]),
        np.vstack([transition, reverse]),
        np.vstack([density, density[..., ::-1]]),
    )
    log_likelihood = (np.log(constant[:n_series]) + top).sum(axis=1)
    filtered, ahead = both[:n_series], both[n_series:, :, ::-1]
    predicted = np.concatenate([stationary[..., None], reverse @ filtered[..., :-1]], axis=2)
    ratio = ahead / np.einsum("skn,skn->sn", predicted, ahead)[:, None]
    smoothed = predicted * ratio

    # Q·slope is the expected number of moves. The start adds to it by dπ = π dQ (I − Q + 11ᵀ)⁻¹.
    start = np.linalg.solve(np.eye(k) - transition + 1, ratio[..., :1]).swapaxes(1, 2)
    slope = filtered[..., :-1] @ ratio[..., 1:].swapaxes(1, 2)
    slope += stationary[..., None] * (start - start.min(axis=2, keepdims=True)) + 1e-100
    moves = (transition * slope).sum(axis=2, keepdims=True)
    root = theta[:, -k * k :].reshape(-1, k, k)

    visits = smoothed.sum(axis=2)[..., None, None] + 1e-100
    weighted = smoothed[:, :, None] * residual
    first = weighted.sum(axis=3, keepdims=True) / visits
    second = weighted @ residual.swapaxes(2, 3) / visits
    identity, back = np.eye(d), visits * np.linalg.inv(factor).swapaxes(2, 3)
    score = _join(
        (back @ first)[..., 0],
        back @ (second - identity) * np.where(identity, factor, 1),
        2 * root * (slope - moves) / (root**2).sum(axis=2, keepdims=True),
    )
    # The covariance is taken about the old mean, so that part of a step climbs as the whole does.
    ridge = 1e-12 * (1 + second.max(axis=(2, 3), keepdims=True)) * identity
    spread = np.linalg.cholesky(second + ridge)
    target = pack(mean + (factor @ first)[..., 0], factor @ spread, transition)
    target[:, -k * k :] = (root * np.sqrt(slope / moves)).reshape(n_series, -1)
    return Pass(log_likelihood, score, target - theta, predicted, filtered, smoothed)


def maximise(theta: Array, returns: Array, k: int) -> Optimum:
    """Climb from each row of θ until it converges or collapses, or the steps run out."""
    theta, (n_series, size), d = theta.copy(), theta.shape, returns.shape[1]
    value, score, em_step = evaluate(theta, returns, k)[:3]
    correction, reach = np.zeros((n_series, size, size)), np.ones(n_series)
    for _ in range(MAX_STEPS):
        direction = em_step + np.einsum("sij,sj->si", correction, score)
        lost = (_dot(direction, score) <= 0) | (reach < 0.01)
        correction[lost], direction[lost], reach[lost] = 0, em_step[lost], 1
        promise = np.maximum(_dot(direction, score), np.abs(em_step * score).sum(axis=1)) / 2
        converged = promise < TOLERANCE
        scales = np.einsum("skdd->skd", unpack(theta, k, d).factor)
        collapsed = scales.min(axis=(1, 2)) < COLLAPSE
        rows = np.flatnonzero(~converged & ~collapsed)
        if not rows.size:
            break
        step = reach[rows, None] * direction[rows]
        step /= np.maximum(1, np.abs(step).max(axis=1, keepdims=True))
        trial = evaluate(theta[rows] + step, returns[rows] if len(returns) > 1 else returns, k)
        better = trial.log_likelihood >= value[rows]
        reach[rows[~better]] /= 4
        rows, step = rows[better], step[better]
        new_value, new_score, new_em_step = (part[better] for part in trial[:3])

        change = score[rows] - new_score
        curvature = _dot(step, change)
        curved = curvature > 0.1 * _dot(step, score[rows])
        image = em_step[rows] - new_em_step + np.einsum("sij,sj->si", correction[rows], change)
        weight = np.divide(1, curvature, out=np.zeros(len(rows)), where=curved)[:, None]
        half = weight * ((1 + weight * _dot(change, image)[:, None]) * step / 2 - image)
        update = step[:, :, None] * half[:, None]
        correction[rows] += update + update.swapaxes(1, 2)
        reach[rows] = np.where(curved, 1, np.minimum(4 * reach[rows], 1e6))
        theta[rows] += step
        value[rows], score[rows], em_step[rows] = new_value, new_score, new_em_step
    return Optimum(theta, value, converged & ~collapsed, collapsed)


def _dot(left: Array, right: Array) -> Array:
    return np.einsum("si,si->s", left, right)
