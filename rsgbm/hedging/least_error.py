"""The least mean squared hedging error. Itô's formula on γ·G² gives, under the objective measure,

    E[G_T²] = E ∫₀ᵀ B_t² Σ_j Λ_{τ_t j} γ_j(T − t) {C_t(S_t, j) − C_t(S_t, τ_t)}² dt.

Each switch makes the option's value jump, which no holding of the asset can offset. Of that jump's
square, later trading leaves the share γ.
"""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from rsgbm.chain import exponential
from rsgbm.checks import Array
from rsgbm.contracts import Vanilla, require_contract
from rsgbm.errors import AccuracyWarning
from rsgbm.measures import Law, law_under
from rsgbm.model import Model
from rsgbm.pricing.fourier import contour_for, european_greeks
from rsgbm.pricing.results import broadcast_cases

MAX_VOLATILITY_RATIO = 100
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_TOLERANCE = 1e-6


def hedging_error(model: Model, contract: Vanilla, spot: ArrayLike) -> Array:
    """The least E[G_T²] of any capital and strategy, from each starting regime (the last axis).

    It is in squared units of today's money, and accurate to about 1e-6 of itself.

    >>> from rsgbm import Call
    >>> model = Model([[-0.5, 0.5], [0.5, -0.5]], [0.04, 0.08], [0.4, 0.2], [0.02, 0.04])
    >>> hedging_error(model, Call(100, 1.0), spot=100).round(3)
    array([3.688, 4.729])
    """
    from scipy.integrate import quad_vec

    require_contract("hedging_error", contract, Vanilla)
    cases = broadcast_cases(model, spot, contract.strike, contract.maturity)
    real, pricing = (
        law_under(model, measure).marginal(contract.asset)
        for measure in ("objective", "variance-optimal")
    )
    if real.variance.max() > MAX_VOLATILITY_RATIO**2 * real.variance.min():
        raise ValueError(
            f"volatility differs between regimes by more than the limit of {MAX_VOLATILITY_RATIO} "
            "times; estimate the error with simulate_hedge"
        )
    errors = np.zeros((len(cases.spot), model.n_regimes))
    for row in np.flatnonzero(cases.maturity):
        s, strike, maturity = (
            cases.spot[row, contract.asset],
            cases.strike[row],
            cases.maturity[row],
        )
        # Breaks let the quadrature see the short spells at either end, of length 1/λ or 1/ℓ.
        fastest = (pricing.chain.penalty - model.generator.diagonal()).max() * maturity
        ends = 8.0 ** -np.arange(1, np.log(max(fastest, 1.0)) / np.log(64))
        noise = 1e-20 * fastest * max(s, strike) ** 2 + 1e-300
        errors[row], bound = quad_vec(
            _integrand,
            0,
            np.pi / 2,
            epsabs=noise,
            epsrel=_TOLERANCE,
            limit=200,
            points=[*ends, *(np.pi / 2 - ends)],
            args=(real, pricing, contract, s, strike, maturity),
        )
        if bound > 10 * max(noise, _TOLERANCE * errors[row].max()):
            warnings.warn(
                f"hedging_error is only within {bound:.1e}", AccuracyWarning, stacklevel=2
            )
    return cases.per_regime(np.maximum(errors, 0))


def _integrand(
    angle: float, real: Law, pricing: Law, option: Vanilla, spot: float, strike: float, end: float
) -> Array:
    """The integrand at t = T sin²(angle), which smooths the square roots of t and of T − t."""
    time, left = end * np.sin(angle) ** 2, end * np.cos(angle) ** 2
    reached = contour_for(real.growth, real.variance, time, time)
    curved = contour_for(pricing.growth, pricing.variance, left, left)
    # Gauss panels in log(S_t / s) resolve the density, and near the strike the option's value too.
    width, log_strike = 4 * real.variance.min() ** 0.5, np.log(strike / spot)
    near = np.arange(log_strike - curved.high, log_strike - curved.low, width * left**0.5)
    edges = np.append(np.arange(reached.low, reached.high, width * time**0.5), reached.high)
    edges = np.union1d(edges, near.clip(reached.low, reached.high))
    half = np.diff(edges)[:, None] / 2
    x, dx = (edges[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()

    generator, n = real.chain.generator, len(real.rate)
    value = european_greeks(pricing, option, spot * np.exp(x), np.full(len(x), strike), left)[0]
    jumps = (value[:, None, :] - value[:, :, None]) ** 2
    loss = (generator * np.exp(pricing.chain.log_weight(left)) * jumps).sum(axis=2)
    potential = real.exponent(1j * reached.frequencies) - 2 * real.rate
    transform = exponential(generator, potential, time).reshape(-1, n * n)
    density = reached.integrate(x, transform).reshape(-1, n, n)  # of B², by first and last regime
    return end * np.sin(2 * angle) * np.einsum("x,xij,xj->i", dx, density, loss)
