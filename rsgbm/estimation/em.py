"""Climb the likelihood from many rows θ at once, by EM with a quasi-Newton correction.

EM alone needs hundreds of steps on daily returns. So BFGS updates learn a matrix S such that
(EM step) + S·score is Newton's step. A step that does not climb is shortened, and when that fails
too, S is forgotten and plain EM goes on.
"""

from typing import NamedTuple

import numpy as np

from rsgbm.base.checks import Array
from rsgbm.estimation.likelihood import evaluate, unpack

MAX_STEPS = 1000
# A fit has converged when Newton's step promises less log-likelihood than this.
TOLERANCE = 1e-8
# A regime has collapsed when its standard deviation is this small a share of the returns'.
COLLAPSE = 1e-3


class Optimum(NamedTuple):
    """Where each row ended. `visits` is the expected number of dates in its rarest regime."""

    theta: Array
    log_likelihood: Array
    converged: Array
    collapsed: Array
    visits: Array
    correction: Array

    def take(self, rows: list[int]) -> "Optimum":
        return Optimum(*(part[rows] for part in self))


def maximise(theta: Array, returns: Array, k: int, correction: Array | None = None) -> Optimum:
    """Climb from each row of θ until it converges or collapses, or the steps run out.

    `correction` is S, if an earlier climb on much the same returns has learnt it.
    """
    theta, (n_series, size) = theta.copy(), theta.shape
    correction = np.zeros((n_series, size, size)) if correction is None else correction.copy()
    value, score, em_step, _, _, smoothed = evaluate(theta, returns, k)
    visits = smoothed.sum(axis=2)
    reach = np.ones(n_series)  # the multiple of its direction that each row tries
    for _ in range(MAX_STEPS):
        # Aim: at Newton's step as far as S knows it, or at EM's where S has led astray.
        direction = em_step + _times(correction, score)
        lost = (_dot(direction, score) <= 0) | (reach < 0.01)
        correction[lost], direction[lost], reach[lost] = 0, em_step[lost], 1

        # Stop the rows that have little left to gain, or have collapsed.
        promise = np.maximum(_dot(direction, score), np.abs(em_step * score).sum(axis=1)) / 2
        converged, collapsed = promise < TOLERANCE, _has_collapsed(theta, k, returns.shape[1])
        rows = np.flatnonzero(~converged & ~collapsed)
        if not rows.size:
            break

        # Try the step. A row that it does not raise stays, and will try a shorter one.
        step = reach[rows, None] * direction[rows]
        step /= np.maximum(1, np.abs(step).max(axis=1, keepdims=True))  # no number moves over 1
        trial = evaluate(theta[rows] + step, returns[rows] if len(returns) > 1 else returns, k)
        better = trial.log_likelihood >= value[rows]
        reach[rows[~better]] /= 4

        # The others learn S from how their slopes fell along the step, and move.
        rows, step = rows[better], step[better]
        score_fall = score[rows] - trial.score[better]
        em_fall = em_step[rows] - trial.em_step[better]
        # Where the slope has hardly fallen there is no curvature to learn, and longer steps pay.
        curved = _dot(step, score_fall) > 0.1 * _dot(step, score[rows])
        reach[rows] = np.where(curved, 1, np.minimum(4 * reach[rows], 1e6))
        correction[rows[curved]] = _bfgs(
            correction[rows[curved]], step[curved], score_fall[curved], em_fall[curved]
        )
        theta[rows] += step
        value[rows], visits[rows] = trial.log_likelihood[better], trial.smoothed.sum(axis=2)[better]
        score[rows], em_step[rows] = trial.score[better], trial.em_step[better]
    return Optimum(theta, value, converged & ~collapsed, collapsed, visits.min(axis=1), correction)


def _has_collapsed(theta: Array, k: int, d: int) -> Array:
    return np.einsum("skdd->skd", unpack(theta, k, d).factor).min(axis=(1, 2)) < COLLAPSE


def _bfgs(correction: Array, step: Array, score_fall: Array, em_fall: Array) -> Array:
    """S after a symmetric update of rank two, which makes em_fall + S·score_fall the step."""
    expected = em_fall + _times(correction, score_fall)
    curvature = _dot(step, score_fall)[:, None]
    stretch = 1 + _dot(score_fall, expected)[:, None] / curvature
    half = step[:, :, None] * ((stretch * step / 2 - expected) / curvature)[:, None]
    return correction + half + half.swapaxes(1, 2)


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("sij,sj->si", matrices, vectors)


def _dot(left: Array, right: Array) -> Array:
    return np.einsum("si,si->s", left, right)
