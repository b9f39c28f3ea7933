"""Where a Fourier integral is sampled, and the guard against the aliasing that sampling causes.

The integral runs along the line θ = 1/2 + iu. The midpoint rule with a step of 2π/L in u gives the
true answer plus copies of it at log-strikes that are L apart; those copies are the *aliasing*. Here
L spans the whole law of log S_T, so each copy is just the bond or the asset, and their sum is known
in closed form. What is left is two Gaussian tails, one in u and one in the log-strike. Both are cut
where they are below rounding error.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsgbm.base.checks import Array

MAX_NODES = 2**17
_DEVIATIONS = 8.5  # exp(−8.5²/2) = 2e-16
_WAVES_AT_ONCE = 2**15


@dataclass(frozen=True, eq=False)
class Contour:
    """log(S_T / s) lies in [low, high], and its transform is negligible past `frequencies`."""

    low: float
    high: float
    frequencies: Array

    @cached_property
    def theta(self) -> Array:
        """The powers θ at which ψ is needed: 0 for the bond, 1 for the asset, then the line."""
        return np.concatenate([[0, 1], 0.5 + 1j * self.frequencies])

    def integrate(self, x: Array, transform: Array) -> Array:
        """(1/π) ∫₀^∞ Re[exp(−iux) transform(u)] du, as (columns of `transform`, len(x)).

        It is left at zero for an x outside (low, high), where it would be all aliasing.
        """
        step = 2 * self.frequencies[0]
        weighted = transform.T * (step / np.pi)
        inside = np.flatnonzero((self.low < x) & (x < self.high))
        integral = np.zeros((len(weighted), len(x)))
        size = max(16, _WAVES_AT_ONCE // len(self.frequencies))
        for start in range(0, len(inside), size):
            part = inside[start : start + size]
            integral[:, part] = (weighted @ self.waves(x[part])).real
        return integral

    def without_aliasing(self, minimum: Array, x: Array, cash: Array, stock: Array) -> Array:
        """The price of min(S_T, K) at x = log(K / s), from its value by the midpoint rule.

        `cash` is the price of K paid at maturity, and `stock` that of S_T.
        """
        tail = np.exp((self.low - self.high) / 2)
        # The copies form a geometric series, of alternating sign.
        minimum = minimum + (cash + stock) * (tail / (1 + tail))
        # Beyond the reach of S_T it is certain which of the two is the smaller.
        np.copyto(minimum, cash, where=x <= self.low)
        np.copyto(minimum, stock, where=x >= self.high)
        return minimum

    def waves(self, x: Array) -> Array:
        """exp(−iux), as (frequencies, len(x)).

        The frequencies are evenly spaced, so the next m rows are the first m times one factor.
        Doubling m in that way is several times faster than an exponential for each entry.
        """
        waves = np.empty((len(self.frequencies), len(x)), complex)
        waves[0] = np.exp(-1j * self.frequencies[0] * x)
        factor, done = waves[0], 1
        while done < len(waves):
            factor = factor * factor
            following = waves[done : 2 * done]
            np.multiply(waves[: len(following)], factor, out=following)
            done *= 2
        return waves


def contour_for(growth: Array, variance: Array, shortest: float, longest: float) -> Contour:
    """A contour for any mixture of these growth rates and variances, over a range of maturities."""
    most, least = variance.max() * longest, variance.min() * shortest
    reach = most / 2 + _DEVIATIONS * most**0.5
    drift = np.outer(growth, [shortest, longest])
    low, high = drift.min() - reach, drift.max() + reach
    if _DEVIATIONS * (high - low) >= 2 * np.pi * MAX_NODES * least**0.5:
        raise ValueError(
            f"volatility runs from {variance.min() ** 0.5:.3g} to {variance.max() ** 0.5:.3g}, and "
            f"at maturity {longest:g} that needs more Fourier nodes than the limit of "
            f"{MAX_NODES:,}; raise the lowest volatility, or use monte_carlo"
        )
    step = 2 * np.pi / (high - low)
    return Contour(low, high, np.arange(0.5, _DEVIATIONS / least**0.5 / step + 1) * step)
