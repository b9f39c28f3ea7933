"""Maximise the likelihood from many rows θ at once, by EM with a quasi-Newton correction.

EM alone needs hundreds of steps on daily returns. So BFGS updates learn a matrix S such that
(EM step) + S·score is Newton's step. A step that lowers the likelihood is shortened, and when that
fails too, S is reset to zero and plain EM goes on.
"""

from typing import NamedTuple

import numpy as np

from rsgbm.base.checks import Array
from rsgbm.estimation.likelihood import evaluate, unpack

MAX_STEPS = 1000
# A fit has converged when Newton's step is predicted to gain less log-likelihood than this.
TOLERANCE = 1e-8
# A regime has collapsed when its standard deviation is this small a fraction of the returns'.
COLLAPSE = 1e-3
# The line search: a step length shrinks or grows by this factor, within these limits.
_BACKTRACKING, _SHORTEST, _LONGEST = 4, 0.01, 1e6
# Wolfe's curvature condition: the fraction by which the slope must fall along a step.
_CURVATURE = 0.1


class Optimum(NamedTuple):
    """Where each row ended. `occupancy` is the expected number of dates in its rarest regime."""

    theta: Array
    log_likelihood: Array
    converged: Array
    collapsed: Array
    occupancy: Array
    correction: Array

    def take(self, rows: list[int]) -> "Optimum":
        return Optimum(*(part[rows] for part in self))


def maximise(theta: Array, returns: Array, k: int, correction: Array | None = None) -> Optimum:
    """Iterate from each row of θ until it converges or collapses, or the steps run out.

    `correction` is S, if an earlier run on much the same returns has learnt it.
    """
    theta, (n_series, size) = theta.copy(), theta.shape
    correction = np.zeros((n_series, size, size)) if correction is None else correction.copy()
    value, _, score, em_step, _, _, smoothed = evaluate(theta, returns, k)
    occupancy, step_length = smoothed.sum(axis=2), np.ones(n_series)
    for _ in range(MAX_STEPS):
        # The direction is Newton's as far as S knows it, or EM's where that fails to go uphill.
        direction = em_step + _times(correction, score)
        restart = (_dot(direction, score) <= 0) | (step_length < _SHORTEST)
        correction[restart], direction[restart], step_length[restart] = 0, em_step[restart], 1

        # Stop the rows that have little left to gain, or have collapsed.
        gain = np.maximum(_dot(direction, score), np.abs(em_step * score).sum(axis=1)) / 2
        converged, collapsed = gain < TOLERANCE, _has_collapsed(theta, k, returns.shape[1])
        rows = np.flatnonzero(~converged & ~collapsed)
        if not rows.size:
            break

        # Try the step. A row that it does not raise stays, and will try a shorter one.
        step = step_length[rows, None] * direction[rows]
        step /= np.maximum(1, np.abs(step).max(axis=1, keepdims=True))  # no number moves over 1
        trial = evaluate(theta[rows] + step, returns[rows] if len(returns) > 1 else returns, k)
        better = trial.log_likelihood >= value[rows]
        step_length[rows[~better]] /= _BACKTRACKING

        # The others learn S from how their slopes fell along the step, and move.
        rows, step = rows[better], step[better]
        score_fall = score[rows] - trial.score[better]
        em_fall = em_step[rows] - trial.em_step[better]
        # Where the slope has hardly fallen there is no curvature to learn, and longer steps pay.
        curved = _dot(step, score_fall) > _CURVATURE * _dot(step, score[rows])
        longer = np.minimum(_BACKTRACKING * step_length[rows], _LONGEST)
        step_length[rows] = np.where(curved, 1, longer)
        correction[rows[curved]] = _bfgs(
            correction[rows[curved]], step[curved], score_fall[curved], em_fall[curved]
        )
        theta[rows] += step
        value[rows] = trial.log_likelihood[better]
        occupancy[rows] = trial.smoothed.sum(axis=2)[better]
        score[rows], em_step[rows] = trial.score[better], trial.em_step[better]
    rarest = occupancy.min(axis=1)
    return Optimum(theta, value, converged & ~collapsed, collapsed, rarest, correction)


def _has_collapsed(theta: Array, k: int, d: int) -> Array:
    return np.einsum("skdd->skd", unpack(theta, k, d).factor).min(axis=(1, 2)) < COLLAPSE


def _bfgs(correction: Array, step: Array, score_fall: Array, em_fall: Array) -> Array:
    """S after the BFGS update, which makes em_fall + S·score_fall equal to the step.

    With s the step, y the fall of the score, and h = em_fall + S·y the step that was expected,

        S ← S + s vᵀ + v sᵀ,    where    v = {(1 + yᵀh / sᵀy)·s / 2 − h} / sᵀy.
    """
    expected = em_fall + _times(correction, score_fall)  # h
    curvature = _dot(step, score_fall)[:, None]  # sᵀy
    scale = 1 + _dot(score_fall, expected)[:, None] / curvature
    v = (scale * step / 2 - expected) / curvature
    outer = step[:, :, None] * v[:, None, :]
    return correction + outer + outer.swapaxes(1, 2)


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("sij,sj->si", matrices, vectors)


def _dot(left: Array, right: Array) -> Array:
    return np.einsum("si,si->s", left, right)
