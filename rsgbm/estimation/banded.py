"""`filtering.predict` for long series, without a Python loop over the dates.

Left unnormalised, the recursion is linear:

    p_0 = first,    p_{t+1}(j) − Σ_i p_t(i) f_t(i) Q_ij = 0.

Listed date by date, the unknowns p_t(i) solve a lower triangular system with a unit diagonal and
2k − 1 diagonals below it. Forward substitution in BLAS is then the recursion itself, compiled.
It only adds positive terms, so nothing cancels. But p shrinks from date to date, so it is solved
in spans, and rescaled before it can underflow.
"""

import numpy as np
from scipy.linalg.blas import dtbsv

from rsgbm.checks import Array

SPAN = 2048  # dates in one solve; p seldom underflows sooner
SMALLEST = 1e-250


def predict(first: Array, transition: Array, density: Array) -> Array:
    """As `filtering.predict`, for matrices Q (series, regimes, regimes) with no entry of zero."""
    n_series, k, n = density.shape
    # In BLAS's band storage, the column of p_t(i) holds −f_t(i) Q_ij at k + j − i below the
    # diagonal. So the k columns of date t are f_t @ pattern.
    pattern = np.zeros((n_series, k, k, 2 * k))
    for i in range(k):
        pattern[:, i, i, k - i : 2 * k - i] = -transition[:, i]
    predicted = np.empty((n_series, k, n))
    for s in range(n_series):
        law, date = first[s], 0
        while True:
            span = _solve(law, density[s, :, date : date + SPAN].T @ pattern[s].reshape(k, -1))
            predicted[s, :, date : date + len(span)] = span.T
            date += len(span) - 1
            if date == n - 1:
                break
            law = span[-1] / span[-1].sum()
    predicted /= predicted.sum(axis=1, keepdims=True)
    return predicted


def _solve(first: Array, band: Array) -> Array:
    """p (dates, regimes), for as many of the band's dates as pass before it grows too small."""
    k = len(first)
    right_side = np.zeros(len(band) * k)
    right_side[:k] = first
    columns = band.reshape(-1, 2 * k).T
    span = dtbsv(2 * k - 1, columns, right_side, lower=1, diag=1, overwrite_x=1).reshape(-1, k)
    # Every regime can follow every other, so one of them tells the size of all.
    return span[: 2 + np.count_nonzero(span[2:, 0] > SMALLEST)]
