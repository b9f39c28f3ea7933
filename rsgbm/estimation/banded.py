"""`filtering.predict` for long series, without a Python loop over the dates.

Left unnormalised, the recursion is linear:

    p_0 = first,    p_t(j) − Σ_i p_{t−1}(i) f_{t−1}(i) Q_ij = 0.

Listed date by date, the unknowns p_t(j) solve a triangular system with a unit diagonal and 2k − 1
other diagonals. Forward substitution in BLAS is then the recursion itself, compiled. It only adds
positive terms, so nothing cancels. But p shrinks from date to date, so the system is solved in
spans, and p is rescaled before it can underflow.
"""

from itertools import product

import numpy as np
from scipy.linalg.blas import dtbsv

from rsgbm.base.checks import Array

SPAN = 2048  # the most dates in one solve; p seldom underflows sooner
SMALLEST = 1e-250  # p is rescaled before it falls below this
LEAST_MOVE = 1e-20  # with no entry of Q below this, no p(j) underflows while another is SMALLEST


def predict(first: Array, transition: Array, density: Array) -> Array:
    """As `filtering.predict`, with a Q for each series and no entry of Q below `LEAST_MOVE`."""
    n_series, k, n = density.shape
    pattern = _pattern(transition)
    predicted = np.empty((n_series, k, n))
    predicted[..., 0] = first
    for s in range(n_series):
        law, date = first[s], 1
        while date < n:
            previous = density[s, :, date - 1 : min(date + SPAN, n) - 1]
            joint = law * previous[:, 0]
            span = _solve(joint @ transition[s] / joint.sum(), previous.T @ pattern[s])
            predicted[s, :, date : date + len(span)] = span.T
            law, date = span[-1] / span[-1].sum(), date + len(span)
    predicted /= predicted.sum(axis=1, keepdims=True)
    return predicted


def _pattern(transition: Array) -> Array:
    """For each series, the matrix that turns f_{t−1} into the k equations of date t.

    The equation of p_t(j) is stored as 2k coefficients: those of the 2k − 1 unknowns before it,
    and its own. Among them p_{t−1}(i) has the place k − 1 − j + i.
    """
    n_series, k = transition.shape[:2]
    pattern = np.zeros((n_series, k, k, 2 * k))
    for i, j in product(range(k), repeat=2):
        pattern[:, i, j, k - 1 - j + i] = -transition[:, i, j]
    return pattern.reshape(n_series, k, -1)


def _solve(first: Array, equations: Array) -> Array:
    """p (dates, regimes) from its `first` row, for as many dates as it stays large enough."""
    k = len(first)
    right_side = np.zeros(len(equations) * k)
    right_side[:k] = first
    band = equations.reshape(-1, 2 * k).T  # to BLAS, an upper band whose transpose is solved
    span = dtbsv(2 * k - 1, band, right_side, trans=1, diag=1, overwrite_x=1).reshape(-1, k)
    # Every regime can follow every other, so one of them tells the size of all.
    return span if span[-1, 0] > SMALLEST else span[: 1 + np.sum(span[1:, 0] > SMALLEST)]
