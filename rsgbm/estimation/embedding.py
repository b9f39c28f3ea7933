"""From a transition matrix Q over one period to a generator Λ with exp(Λ / periods) = Q.

Λ is periods·log Q, provided that this matrix is real and has no negative rate off its diagonal.
With more than two regimes that seldom holds. Λ is then the nearest valid generator under which
each regime takes the same share of the time as under Q.
"""

from __future__ import annotations

import threading
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm, logm

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.errors import EmbeddingWarning, warn
from rsgbm.estimation.nearest_generator import balanced, nearest_generator

# We compare the model's volatility with the fit's over _SHORT_LIFE periods, and warn if they differ
# by more than the fraction _FAR. If a regime lasts under _BRIEF periods, _NOTICEABLE is enough.
_SHORT_LIFE, _BRIEF = 20, 1.5
_FAR, _NOTICEABLE = 0.05, 0.01
_RANDOM_STATE_LOCK = threading.RLock()


def generator_from_transition(
    transition: ArrayLike, periods_per_year: float = 252, method: str = "logm"
) -> Array:
    """The annual generator Λ of a chain that moves by `transition` in each period.

    Args:
        transition: Q, (regimes, regimes), where Q_ij is the probability of moving from regime i to
            regime j in one period. Its rows sum to one.
        periods_per_year: The number of periods in a year.
        method: "logm" solves exp(Λ / periods) = Q. If no generator does, it takes the nearest one
            that spends the same fractions of time in the regimes, with an `EmbeddingWarning`.
            "linear" is the paper's approximation periods·(Q − I).

    Returns:
        Λ, (regimes, regimes), in switches a year. Its rows sum to zero.

    >>> generator_from_transition([[0.76, 0.24], [0.059, 0.941]]).round(2).tolist()
    [[-71.86, 71.86], [17.66, -17.66]]
    """
    periods = checked_periods(periods_per_year)
    generator, message = generator_with_warning(transition, periods, method)
    if message:
        warn(f"{message}. To avoid this approximation, use fewer regimes", EmbeddingWarning)
    return generator


def generator_with_warning(transition: ArrayLike, periods: float, method: str) -> tuple[Array, str]:
    """`generator_from_transition`, with its warning as text, which is empty if there is none."""
    matrix = checks.transition_matrix("transition", transition)
    if checks.choice("method", method, ("logm", "linear")) == "linear":
        return periods * balanced(matrix), ""
    generator, message = _one_period_generator(tuple(map(tuple, matrix.tolist())))
    return periods * generator, message


@lru_cache(maxsize=256)  # the search is slow, and each standard error asks for the same matrices
def _one_period_generator(rows: tuple[tuple[float, ...], ...]) -> tuple[Array, str]:
    matrix = np.array(rows)
    starts = [matrix]
    eigenvalues = np.linalg.eigvals(matrix)
    if not np.any((eigenvalues.real < 1e-12) & (np.abs(eigenvalues.imag) < 1e-7)):
        starts.append(balanced(_logarithm(matrix).real))
        if np.abs(expm(starts[-1]) - matrix).max() < 1e-10:
            return starts[-1], ""
    nearest = nearest_generator(matrix, starts)
    return nearest, _what_changed(matrix, expm(nearest))


def _what_changed(transition: Array, moves: Array) -> str:
    """`moves` is the transition matrix of the generator that is used in its place."""
    stay, new_stay = _mean_stay(transition), _mean_stay(moves)
    i, brief = np.abs(np.log(new_stay / stay)).argmax(), stay.argmin()
    too_brief = f". Regime {brief + 1} lasts only about one period"
    return (
        "no chain in continuous time switches between the regimes with exactly these "
        "probabilities, so the nearest one is used, which changes the probability of a move by up "
        f"to {np.abs(moves - transition).max():.2g} a period. Each regime keeps its share of the "
        "time, so the long-run volatility stays the same. The mean stay changes most in regime "
        f"{i + 1}, from {stay[i]:.3g} to {new_stay[i]:.3g} periods"
        f"{too_brief if stay[brief] < _BRIEF else ''}"
    )


def short_options_doubt(transition: Array, generator: Array, variance: Array) -> str:
    """A warning if a brief regime makes the model's short options differ from the fit's.

    Even an exact logarithm changes the market a little. In the fit, the regime moves at the start
    of a period and then stays as it is. In the model, it may move at any instant of the period.
    `generator` is per period, and `variance` is (regimes, assets).
    """
    k, d = variance.shape
    # The corner of each block matrix sums the variances that are expected, from each regime.
    by_period = np.block([[transition, transition @ variance], [np.zeros((d, k)), np.eye(d)]])
    by_instant = np.block([[generator, variance], [np.zeros((d, k + d))]])
    in_fit = np.linalg.matrix_power(by_period, _SHORT_LIFE)[:k, k:]
    change = np.sqrt(expm(_SHORT_LIFE * by_instant)[:k, k:] / in_fit) - 1
    stay = _mean_stay(transition)
    if np.abs(change).max() <= (_NOTICEABLE if stay.min() < _BRIEF else _FAR):
        return ""
    worst = np.unravel_index(np.abs(change).argmax(), change.shape)
    return (
        f"short options at the money may be mispriced by about {abs(change[worst]):.1%}, since the "
        f"model's volatility over {_SHORT_LIFE} periods from regime {worst[0] + 1} is that much "
        f"{'higher' if change[worst] > 0 else 'lower'} than the one that was fitted to the "
        "returns. The fit lets the regime change only once in a period, such as a day, while the "
        "model that prices options lets it change at any moment. That matters most when a regime "
        f"is brief, and here regime {stay.argmin() + 1} lasts {stay.min():.1f} periods on average"
    )


def _mean_stay(transition: Array) -> Array:
    return 1 / np.maximum(1 - transition.diagonal(), 1e-12)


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
