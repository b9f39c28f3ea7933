"""The two integrals behind the least hedging error: over the time t, and over the log-return x.

Both are hard at their ends. Near t = 0 the density of x is narrow, and near t = T an option's value
curves sharply at its strike.
"""

from collections.abc import Callable

import numpy as np

from rsgbm.base.checks import Array
from rsgbm.base.errors import AccuracyWarning, warn
from rsgbm.core.numerics.contour import Contour

Integrand = Callable[[float, float], Array]
"""A function of t and of T − t. Both are passed, since a subtraction would lose the smaller."""

TOLERANCE = 1e-6
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_PANEL = 4  # the width of a Gauss panel, in standard deviations


def integral(integrand: Integrand, maturity: float, stiffness: float, scale: Array) -> Array:
    """∫₀ᵀ integrand dt, with an error in each entry of at most `TOLERANCE` times its `scale`.

    The integrand may change within T / `stiffness` of either end.
    """
    from scipy.integrate import quad_vec

    # That time spans an angle of 1/√stiffness. Breaks that near the ends let the rule see it.
    ends = 8.0 ** -np.arange(1, np.log(max(stiffness, 1.0)) / np.log(64))
    total, bound = quad_vec(
        lambda angle: _at_angle(angle, integrand, maturity) / scale,
        0,
        np.pi / 2,
        epsabs=TOLERANCE,
        epsrel=0,
        norm="max",
        limit=200,
        points=[*ends, *(np.pi / 2 - ends)],
    )
    if bound > 10 * TOLERANCE:
        warn(
            f"The least hedging error may be off by {bound * scale.max():.1e}, because its "
            "integral over time did not converge. If that matters, check it with simulate_hedge.",
            AccuracyWarning,
        )
    return total * scale


def rough_integral(integrand: Integrand, maturity: float) -> Array:
    """The same from a single Gauss panel, which is enough to set a scale."""
    angles, weights = _gauss_panels(np.array([0, np.pi / 2]))
    return np.tensordot(weights, [_at_angle(a, integrand, maturity) for a in angles], axes=1)


def log_return_nodes(
    past: Contour, past_deviation: float, future: Contour, future_deviation: float, kinks: Array
) -> tuple[Array, Array]:
    """Nodes and weights in x, which resolve its density, and options' values near their `kinks`.

    `past` bounds x, and `future` the log-return that is still to come; the deviations are those of
    the calmest regime. Panels near the kinks lie on one lattice, so that close strikes share them.
    """
    for_density = np.append(np.arange(past.low, past.high, _PANEL * past_deviation), past.high)
    step = _PANEL * future_deviation
    within_reach = np.arange(-future.high / step, 1 - future.low / step)
    for_values = step * np.floor(kinks[:, None] / step + within_reach)
    return _gauss_panels(np.union1d(for_density, for_values.clip(past.low, past.high)))


def _at_angle(angle: float, integrand: Integrand, maturity: float) -> Array:
    """The integrand in t = T sin²(angle), which smooths the square roots of t and of T − t."""
    time, left = maturity * np.sin(angle) ** 2, maturity * np.cos(angle) ** 2
    return maturity * np.sin(2 * angle) * integrand(time, left)


def _gauss_panels(edges: Array) -> tuple[Array, Array]:
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()
