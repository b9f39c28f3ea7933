"""European prices from the price of a power, by Fourier inversion.

Let s^θ ψ(θ) be the price of the payoff S_T^θ. The payoff min(S_T, K) is worth

    (1/π) ∫₀^∞ Re[s^θ K^(1−θ) ψ(θ)] / (u² + 1/4) du,    θ = 1/2 + iu,

and a call is the asset less that, a put the bond less that. The midpoint rule of step 2π/L adds
copies of the answer at log-strikes L apart. When L spans the law of log S_T, each copy is a bond
or the asset, and their sum is removed in closed form. What is left is two Gaussian tails, one in
u and one in the log-strike, both cut where they are below rounding error.

Every price is then a linear combination of ψ at fixed θ, so greeks only need other multipliers
(θψ for s·delta), and hedging at n dates only needs another ψ.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rsgbm.checks import Array
from rsgbm.contracts import Call, Digital, Put, Vanilla
from rsgbm.measures import Law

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
        """Where ψ is needed: 0 for the bond, 1 for the asset, then the midpoints."""
        return np.concatenate([[0, 1], 0.5 + 1j * self.frequencies])

    def integrate(self, x: Array, transform: Array) -> Array:
        """(1/π) ∫₀^∞ Re[exp(−iux) transform(u)] du: (len(x), columns of `transform`)."""
        n, step = len(self.frequencies), 2 * self.frequencies[0]
        weighted = transform.T * (step / np.pi)
        total = np.empty((len(weighted), len(x)))
        size = max(16, _WAVES_AT_ONCE // n)
        for start in range(0, len(x), size):
            part = x[start : start + size]
            waves = np.empty((n, len(part)), complex)
            waves[0] = np.exp(-0.5j * step * part)
            factor, done = waves[0], 1
            while done < n:  # powers by doubling: far cheaper than an exponential each
                factor = factor * factor
                np.multiply(waves[: min(done, n - done)], factor, out=waves[done : 2 * done])
                done *= 2
            total[:, start : start + size] = weighted.dot(waves).real
        return total.T


def contour_for(growth: Array, variance: Array, shortest: float, longest: float) -> Contour:
    """A contour for any mixture of these growth rates and variances, over a range of maturities."""
    variances, growths = variance.ravel().tolist(), growth.ravel().tolist()
    most, least = max(variances) * longest, min(variances) * shortest
    reach = most / 2 + _DEVIATIONS * most**0.5
    slowest, fastest = min(growths), max(growths)
    low = min(slowest * shortest, slowest * longest) - reach
    high = max(fastest * shortest, fastest * longest) + reach
    if _DEVIATIONS * (high - low) >= 2 * np.pi * MAX_NODES * least**0.5:
        raise ValueError(
            f"volatility runs from {variance.min() ** 0.5:.3g} to {variance.max() ** 0.5:.3g}, and "
            f"at maturity {longest:g} that needs more Fourier nodes than the limit of "
            f"{MAX_NODES:,}; raise the lowest volatility, or use monte_carlo"
        )
    step = 2 * np.pi / (high - low)
    return Contour(low, high, np.arange(0.5, _DEVIATIONS / least**0.5 / step + 1) * step)


def invert(contour: Contour, option: Vanilla, spot: Array, strike: Array, psi: Array) -> Array:
    """Apply the option's linear combination to each column of `psi`: (cases, columns)."""
    if isinstance(option, Digital):  # minus the derivative of a call in its strike
        psi = psi * (contour.theta - 1)[:, None]
    log_strike = np.log(strike) - np.log(spot)
    below, above = log_strike <= contour.low, log_strike >= contour.high
    inside = ~(below | above)
    kernel = psi[2:] / (contour.frequencies**2 + 0.25)[:, None]
    tail = np.exp((contour.low - contour.high) / 2)
    copies = inside * (tail / (1 + tail))
    # The weights of the bond and of the asset, in the payoff minus min(S_T, K).
    bond = strike * (float(isinstance(option, Put)) - below - copies)
    asset = spot * (float(not isinstance(option, Put)) - above - copies)
    total = psi[:2].real.T.dot([bond, asset])
    integral = contour.integrate(log_strike * inside, kernel).T
    total -= np.sqrt(spot) * np.sqrt(strike) * inside * integral
    return (total / strike if isinstance(option, Digital) else total).T


def european_greeks(
    law: Law, option: Vanilla, spot: Array, strike: Array, maturity: float
) -> Array:
    """Value, delta, gamma and theta, as (4, cases, regimes), under the law of one asset."""
    # Arrays are (regimes, cases) until the end, since NumPy is slow along a short last axis.
    s, k, rate, growth, variance = spot, strike, law.rate[:, None], law.growth, law.variance
    if maturity == 0:
        gap = np.tile(s - k, (len(rate), 1))
        value, delta, gamma = option._pays(gap), option._slope(gap), np.zeros_like(gap)
        generator = law.chain.generator
    else:
        contour = contour_for(growth, variance, maturity, maturity)
        theta = contour.theta
        psi, generator = law.chain.expect(law.exponent(theta) - law.rate, maturity)
        slope = theta * psi.T
        columns = np.concatenate([psi.T, slope, (theta - 1) * slope]).T
        total = invert(contour, option, spot, strike, columns).T.reshape(3, -1, len(s))
        value, delta, gamma = total[0], total[1] / s, total[2] / s / s
        # Rounding alone can cross the no-arbitrage bounds.
        bond, carry = psi[0, :, None].real, np.exp((growth - rate) * maturity)
        if isinstance(option, Digital):
            value, delta = value.clip(0, bond), np.maximum(delta, 0)
        else:
            asset, cash = s * carry, k * bond
            ceiling, most = (asset, carry) if isinstance(option, Call) else (cash, 0.0)
            value = np.minimum(np.maximum(value, option._pays(asset - cash)), ceiling)
            delta = np.minimum(np.maximum(delta, most - carry), most)
            gamma = np.maximum(gamma, 0)
    # The pricing equation gives theta from the rest.
    diffusion = s * (growth * delta + variance / 2 * s * gamma)
    decay = rate * value - diffusion - generator.dot(value)
    return np.array([value, delta, gamma, decay]).swapaxes(1, 2)
