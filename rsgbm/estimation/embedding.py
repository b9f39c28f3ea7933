"""From a transition matrix Q over one period to a generator Λ with exp(Λ / periods) = Q.

Λ is periods·log Q, if that is real with no negative rate off the diagonal. Otherwise the nearest
valid generator is the one whose exponential is closest to Q in the sum of squared entries.
"""

from __future__ import annotations

import threading

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm, expm_frechet, logm

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.errors import EmbeddingWarning, warn

# With an eigenvalue of zero or less, ever faster switching comes ever nearer. It stops here.
MAX_RATE_PER_PERIOD = 10.0
_RANDOM_STATE_LOCK = threading.RLock()


def generator_from_transition(
    transition: ArrayLike, periods_per_year: float = 252, method: str = "logm"
) -> Array:
    """The annual generator Λ of a chain that moves by `transition` in each period.

    Args:
        transition: Q, (regimes, regimes), where Q_ij is the probability of moving from regime i to
            regime j in one period. Its rows sum to one.
        periods_per_year: The number of periods in a year.
        method: "logm" solves exp(Λ / periods) = Q, or comes as near as a valid generator can and
            gives an `EmbeddingWarning`. "linear" is the paper's approximation periods·(Q − I).

    Returns:
        Λ, (regimes, regimes), in switches a year. Its rows sum to zero.

    >>> generator_from_transition([[0.76, 0.24], [0.059, 0.941]]).round(2).tolist()
    [[-71.86, 71.86], [17.66, -17.66]]
    """
    periods = checked_periods(periods_per_year)
    generator, message = generator_with_warning(transition, periods, method)
    if message:
        warn(message, EmbeddingWarning)
    return generator


def generator_with_warning(transition: ArrayLike, periods: float, method: str) -> tuple[Array, str]:
    """`generator_from_transition`, with its warning as text, which is empty if there is none."""
    matrix = checks.transition_matrix("transition", transition)
    if checks.choice("method", method, ("logm", "linear")) == "linear":
        return periods * _balanced(matrix), ""
    starts = [matrix]
    eigenvalues = np.linalg.eigvals(matrix)
    if not np.any((eigenvalues.real < 1e-12) & (np.abs(eigenvalues.imag) < 1e-7)):
        starts.append(_balanced(_logarithm(matrix).real))
        if np.abs(expm(starts[-1]) - matrix).max() < 1e-10:
            return periods * starts[-1], ""
    nearest = _nearest(matrix, starts)
    distance = np.abs(expm(nearest) - matrix).max()
    return periods * nearest, (
        "the logarithm of transition is not a valid generator, so the nearest valid one is used: "
        f"its exponential differs from transition by up to {distance:.2g} in an entry"
    )


def checked_periods(periods_per_year: float) -> float:
    return checks.single("periods_per_year", checks.positive("periods_per_year", periods_per_year))


def _logarithm(matrix: Array) -> Array:
    """SciPy's `logm`, with NumPy's global random state left as it was.

    Beyond two regimes, `logm` estimates norms with draws from that state, so it is put back. Where
    NumPy's own lock is re-entrant, holding it also makes the draws of other threads wait.
    """
    if len(matrix) <= 2:
        return logm(matrix)
    own = np.random.get_bit_generator().lock  # type: ignore[attr-defined]
    with own if isinstance(own, type(_RANDOM_STATE_LOCK)) else _RANDOM_STATE_LOCK:
        state = np.random.get_state(legacy=False)  # noqa: NPY002
        try:
            return logm(matrix)
        finally:
            np.random.set_state(state)  # noqa: NPY002


def _balanced(matrix: Array) -> Array:
    """The generator whose rates are the positive entries off the diagonal."""
    rates = matrix.clip(0) * (1 - np.eye(len(matrix)))
    return rates - np.diag(rates.sum(axis=1))


def _nearest(matrix: Array, starts: list[Array]) -> Array:
    from scipy.optimize import minimize

    def distance(rates: Array) -> tuple[float, Array]:
        generator = _balanced(rates.reshape(matrix.shape))
        gap = expm(generator) - matrix
        slope = expm_frechet(generator.T, gap, compute_expm=False)
        return (gap**2).sum() / 2, (slope - slope.diagonal()[:, None]).ravel()

    bounds = [(0, MAX_RATE_PER_PERIOD)] * matrix.size
    options = {"ftol": 0, "gtol": 1e-12, "maxiter": 500}
    found = (
        minimize(distance, start.ravel().clip(*bounds[0]), jac=True, bounds=bounds, options=options)
        for start in starts
    )
    return _balanced(min(found, key=lambda result: result.fun).x.reshape(matrix.shape))
