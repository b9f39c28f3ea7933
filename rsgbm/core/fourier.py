"""Exact European prices, by Fourier inversion (Section 3.4, and Appendix D).

The paper prices a call with two probabilities, P̌ under the stock measure and P̊ under the forward
measure. With s today's price of the stock and β the price of the bond, its (3.21) is

    call = s·P̌(S_T > K) − K·β·P̊(S_T > K).

Both probabilities follow from one transform. Let s^θ·ψ(θ) be the price of the payoff S_T^θ, so that
ψ is β times the paper's (D.1). Then, along the line θ = 1/2 + iu,

    s·P̌(S_T ≤ K)   = (1/π) ∫₀^∞ Re[s^θ K^(1−θ) ψ(θ) / (1 − θ)] du,
    K·β·P̊(S_T > K) = (1/π) ∫₀^∞ Re[s^θ K^(1−θ) ψ(θ) / θ] du.

The sum of these two lines is the price of min(S_T, K), and it needs only one integral. A call pays
S_T minus that minimum, and a put pays K minus it. So we also need the price of 1 paid at maturity,
which is the bond β = ψ(0), and the price of S_T, which is s·ψ(1). A digital is the second line
divided by K.

Every price is therefore a linear combination of values of ψ. A derivative of the price is the same
combination with other factors on ψ, and hedging at n dates only changes ψ itself.
`numerics.contour` chooses the values of θ, and does the integral.

In this file `theta` is always the power θ. The greek of that name is called `time_decay`.
"""

import numpy as np

from rsgbm.base.checks import Array
from rsgbm.core.contracts import Call, Digital, Vanilla
from rsgbm.core.measures import Law
from rsgbm.core.numerics.contour import Contour, contour_for
from rsgbm.core.results import Cases

Greeks = tuple[Array, Array, Array]  # the value, the delta and the gamma


def transform(law: Law, theta: Array, maturity: float) -> tuple[Array, Array]:
    """ψ(θ) from each regime, as (len(theta), regimes), and today's tilted generator.

    In each regime, the discounted mean of S^θ grows at a constant rate, and ψ is the mean of that
    growth over the tilted chain. The generator comes at no extra cost, since both need γ.
    """
    return law.chain.expect(law.exponent(theta) - law.rate, maturity)


def invert(contour: Contour, option: Vanilla, spot: Array, strike: Array, psi: Array) -> Array:
    """The option's price from each column of `psi`, as (cases, columns).

    `psi` has a row for each θ in `contour.theta`. `option` says only whether this is a call, a put
    or a digital. `strike` has one entry for each spot, or one for all of them.
    """
    if isinstance(option, Digital):  # a factor of 1 − θ turns the sum into the second line
        second_line = _price_of_minimum(contour, spot, strike, psi * (1 - contour.theta)[:, None])
        return (second_line / strike).T
    bond, asset, _ = _parts_of(psi)
    minimum = _price_of_minimum(contour, spot, strike, psi)
    if isinstance(option, Call):
        return (asset * spot - minimum).T
    return (bond * strike - minimum).T


def _parts_of(psi: Array) -> tuple[Array, Array, Array]:
    """Split the rows of ψ. A contour lists θ = 0 first, then θ = 1, and then the line 1/2 + iu.

    ψ(0) is the price of the bond, and ψ(1) is the price of S_T divided by the spot. Both are real,
    and are returned as (columns, 1) so that they broadcast over the cases.
    """
    return psi[0, :, None].real, psi[1, :, None].real, psi[2:]


def _price_of_minimum(contour: Contour, spot: Array, strike: Array, psi: Array) -> Array:
    """s·P̌(S_T ≤ K) + K·β·P̊(S_T > K), as (columns, cases)."""
    bond, asset, on_the_line = _parts_of(psi)
    theta, log_strike = 0.5 + 1j * contour.frequencies[:, None], np.log(strike) - np.log(spot)
    both_lines = on_the_line * (1 / (1 - theta) + 1 / theta)
    # On the line, s^θ K^(1−θ) is √(sK)·exp(−iu·log(K/s)).
    minimum = np.sqrt(spot) * np.sqrt(strike) * contour.integrate(log_strike, both_lines)
    return contour.without_aliasing(minimum, log_strike, bond * strike, asset * spot)


def european_greeks(
    law: Law, option: Vanilla, spot: Array, strike: Array, maturity: float
) -> Array:
    """Value, delta, gamma and time decay, as (4, cases, regimes), under the law of one asset.

    The steps work on (regimes, cases), since NumPy is slow along a short last axis.
    """
    if maturity == 0:
        gap = np.tile(spot - strike, (len(law.rate), 1))
        value, delta, gamma = option._pays(gap), option._slope(gap), np.zeros_like(gap)
        generator = law.chain.generator
    else:
        contour = contour_for(law.growth, law.variance, maturity, maturity)
        psi, generator = transform(law, contour.theta, maturity)
        greeks = _value_delta_gamma(contour, option, spot, strike, psi)
        bond, carry = _parts_of(psi)[0], np.exp((law.growth - law.rate[:, None]) * maturity)
        value, delta, gamma = _within_bounds(option, greeks, spot, strike, bond, carry)
    # The pricing equation (3.20) gives the time decay from the value, the delta and the gamma.
    diffusion = spot * (law.growth * delta + law.variance / 2 * spot * gamma)
    time_decay = law.rate[:, None] * value - diffusion - generator @ value
    return np.array([value, delta, gamma, time_decay]).swapaxes(1, 2)


def greeks_of_cases(law: Law, option: Vanilla, cases: Cases) -> Array:
    """`european_greeks` for cases of any maturities."""
    spots = cases.spot[:, option.asset]
    greeks = np.empty((4, len(spots), len(law.rate)))
    for maturity, rows in cases.by_maturity():
        greeks[:, rows] = european_greeks(law, option, spots[rows], cases.strike[rows], maturity)
    return greeks


def _value_delta_gamma(
    contour: Contour, option: Vanilla, spot: Array, strike: Array, psi: Array
) -> Greeks:
    """Get the value and its first two derivatives in the spot from one inversion.

    Applying s·∂/∂s to s^θ multiplies it by θ, and applying s²·∂²/∂s² multiplies it by θ(θ − 1).
    """
    theta = contour.theta[:, None]
    columns = np.hstack([psi, theta * psi, theta * (theta - 1) * psi])
    inverted = invert(contour, option, spot, strike, columns)
    value, cash_delta, cash_gamma = inverted.T.reshape(3, -1, len(spot))
    return value, cash_delta / spot, cash_gamma / spot / spot


def _within_bounds(
    option: Vanilla, greeks: Greeks, spot: Array, strike: Array, bond: Array, carry: Array
) -> Greeks:
    """Clip the results to the bounds of no arbitrage, which only rounding errors can cross.

    `carry` is exp(−qT), the price of S_T per unit of the spot.
    """
    value, delta, gamma = greeks
    if isinstance(option, Digital):
        return value.clip(0, bond), np.maximum(delta, 0), gamma
    stock, cash = spot * carry, strike * bond
    ceiling, steepest = (stock, carry) if isinstance(option, Call) else (cash, 0.0)
    value = value.clip(option._pays(stock - cash), ceiling)
    return value, delta.clip(steepest - carry, steepest), np.maximum(gamma, 0)
