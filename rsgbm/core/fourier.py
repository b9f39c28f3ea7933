"""European prices from the price of a power, by Fourier inversion.

Let s^θ ψ(θ) be the price of the payoff S_T^θ: ψ is the bond times the forward measure's transform,
the paper's (D.1). The payoff min(S_T, K) is worth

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

from rsgbm.base.checks import Array
from rsgbm.core.contracts import Call, Digital, Vanilla
from rsgbm.core.measures import Law
from rsgbm.core.results import Cases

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
        step = 2 * self.frequencies[0]
        weighted = transform.T * (step / np.pi)
        total = np.empty((len(weighted), len(x)))
        size = max(16, _WAVES_AT_ONCE // len(self.frequencies))
        for start in range(0, len(x), size):
            part = slice(start, start + size)
            total[:, part] = (weighted @ self.waves(x[part])).real
        return total.T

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


def invert(contour: Contour, option: Vanilla, spot: Array, strike: Array, psi: Array) -> Array:
    """Apply the option's linear combination to each column of `psi`: (cases, columns).

    `option` gives only the kind. `strike` has one entry for each spot, or one for all.
    """
    if isinstance(option, Digital):  # the derivative of min(S_T, K) in K
        return (_capped(contour, spot, strike, psi * (1 - contour.theta)[:, None]) / strike).T
    bond, asset = psi[:2, :, None].real
    uncapped = asset * spot if isinstance(option, Call) else bond * strike
    return (uncapped - _capped(contour, spot, strike, psi)).T


def _capped(contour: Contour, spot: Array, strike: Array, psi: Array) -> Array:
    """The price of min(S_T, K), as (columns, cases): NumPy is slow along a short last axis."""
    bond, asset = psi[:2, :, None].real
    cash, stock = bond * strike, asset * spot
    log_strike = np.log(strike) - np.log(spot)
    inside = (contour.low < log_strike) & (log_strike < contour.high)
    kernel = psi[2:] / (contour.frequencies**2 + 0.25)[:, None]
    integral = np.zeros(stock.shape)
    integral[:, inside] = contour.integrate(log_strike[inside], kernel).T
    tail = np.exp((contour.low - contour.high) / 2)
    copies = -(cash + stock) * (tail / (1 + tail))  # a geometric series, of alternating sign
    # Beyond the reach of S_T it is certain which of the two is the smaller.
    certain = np.where(log_strike <= contour.low, cash, stock)
    return np.where(inside, np.sqrt(spot) * np.sqrt(strike) * integral - copies, certain)


def greeks_of_cases(law: Law, option: Vanilla, cases: Cases) -> Array:
    """`european_greeks` for cases of any maturities."""
    spots = cases.spot[:, option.asset]
    greeks = np.empty((4, len(spots), len(law.rate)))
    for maturity, rows in cases.by_maturity():
        greeks[:, rows] = european_greeks(law, option, spots[rows], cases.strike[rows], maturity)
    return greeks


def european_greeks(
    law: Law, option: Vanilla, spot: Array, strike: Array, maturity: float
) -> Array:
    """Value, delta, gamma and theta, as (4, cases, regimes), under the law of one asset.

    The steps work on (regimes, cases).
    """
    if maturity == 0:
        gap = np.tile(spot - strike, (len(law.rate), 1))
        value, delta, gamma = option._pays(gap), option._slope(gap), np.zeros_like(gap)
        generator = law.chain.generator
    else:
        contour = contour_for(law.growth, law.variance, maturity, maturity)
        psi, generator = law.chain.expect(law.exponent(contour.theta) - law.rate, maturity)
        value, delta, gamma = _value_delta_gamma(contour, option, spot, strike, psi)
        # Rounding alone can cross the no-arbitrage bounds.
        bond, carry = psi[0, :, None].real, np.exp((law.growth - law.rate[:, None]) * maturity)
        if isinstance(option, Digital):
            value, delta = value.clip(0, bond), np.maximum(delta, 0)
        else:
            stock, cash = spot * carry, strike * bond
            ceiling, steepest = (stock, carry) if isinstance(option, Call) else (cash, 0.0)
            value = value.clip(option._pays(stock - cash), ceiling)
            delta, gamma = delta.clip(steepest - carry, steepest), np.maximum(gamma, 0)
    # The pricing equation gives theta from the rest.
    diffusion = spot * (law.growth * delta + law.variance / 2 * spot * gamma)
    theta = law.rate[:, None] * value - diffusion - generator @ value
    return np.array([value, delta, gamma, theta]).swapaxes(1, 2)


def _value_delta_gamma(
    contour: Contour, option: Vanilla, spot: Array, strike: Array, psi: Array
) -> tuple[Array, Array, Array]:
    """On s^θ, s·∂/∂s is a factor of θ and s²·∂²/∂s² one of θ(θ − 1). One inversion serves all."""
    theta = contour.theta[:, None]
    columns = np.hstack([psi, theta * psi, theta * (theta - 1) * psi])
    value, slope, bend = invert(contour, option, spot, strike, columns).T.reshape(3, -1, len(spot))
    return value, slope / spot, bend / spot / spot
