"""The paper's ℓ, ρ, γ, δ and β, and the law of (S, τ) under each measure.

==================  ===================  ====================
measure             chain's penalty κ    growth of the price
==================  ===================  ====================
objective           0                    μ − q
minimal             0                    r − q
variance-optimal    ℓ                    r − q
forward             ℓ + r                r − q
share               ℓ                    r − q + a
==================  ===================  ====================

`rsgbm.core.chain` says how a penalty tilts the generator. Times may be arrays; the regime is then a
further, last axis. Numbers in brackets are the paper's equations.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.core.chain import Chain
from rsgbm.core.model import Model, require_model

PRICING_MEASURES = ("variance-optimal", "minimal")
MEASURES = (*PRICING_MEASURES, "objective", "forward", "share")


@dataclass(frozen=True, eq=False)
class Law:
    """Given the regimes, log-prices are Brownian: `growth` is (regimes, d), the price's own."""

    chain: Chain
    rate: Array
    growth: Array
    covariance: Array

    @property
    def variance(self) -> Array:
        """Of each asset, (regimes, d)."""
        return self.covariance.diagonal(axis1=1, axis2=2)

    @cached_property
    def factors(self) -> tuple[Array, Array]:
        """The Cholesky factor of each regime's covariance, and its inverse."""
        factors = np.linalg.cholesky(self.covariance)
        return factors, np.linalg.inv(factors)

    def marginal(self, asset: int) -> "Law":
        """The law of one asset. The chain keeps the penalty of the whole market."""
        asset = checks.asset(asset, self.growth.shape[1])
        only = slice(asset, asset + 1)
        return Law(self.chain, self.rate, self.growth[:, only], self.covariance[:, only, only])

    def forward(self) -> "Law":
        """The same market with the bond that matures at T as the numeraire."""
        return replace(self, chain=Chain(self.chain.generator, self.chain.penalty + self.rate))

    def bond_price(self, time: ArrayLike) -> Array:
        return np.exp(self.forward().chain.log_weight(time) - self.chain.log_weight(time))

    def exponent(self, theta: Array) -> Array:
        """The growth rate of E[S^θ] in each regime, (len(theta), regimes), for one asset."""
        return (theta * (self.growth + (theta - 1) * (self.covariance[:, 0] / 2))).T


def law_under(model: Model, measure: str, asset: int = 0) -> Law:
    """The table above. `asset` is the numeraire of the share measure."""
    require_model(model)
    checks.choice("measure", measure, MEASURES)
    tilted = measure not in ("objective", "minimal")
    penalty = squared_sharpe(model) if tilted else np.zeros(model.n_regimes)
    covariance = model.covariance
    growth = model.rate[:, None] - model.dividend_yield.reshape(-1)
    if measure == "objective":
        growth = growth + model.excess_return
    if measure == "share":
        growth = growth + covariance[:, checks.asset(asset, model.n_assets)]
    law = Law(Chain(model.generator, penalty), model.rate, growth, covariance)
    return law.forward() if measure == "forward" else law


def pricing_law(model: Model, measure: str) -> Law:
    return law_under(model, checks.choice("measure", measure, PRICING_MEASURES))


def merton_weights(model: Model) -> Array:
    """ρ = a⁻¹(μ − r), the growth-optimal portfolio of each regime, in the shape of the drift."""
    require_model(model)
    weights = np.linalg.solve(model.covariance, model.excess_return[:, :, None])
    return weights.reshape(model.drift.shape)


def squared_sharpe(model: Model) -> Array:
    """ℓ = (μ − r)ᵀa⁻¹(μ − r), the square of the best Sharpe ratio in each regime (3.1).

    >>> squared_sharpe(Model([[-0.5, 0.5], [0.5, -0.5]], [0.04, 0.08], [0.4, 0.2], [0.02, 0.04]))
    array([0.0025, 0.04  ])
    """
    return (merton_weights(model).reshape(model.n_regimes, -1) * model.excess_return).sum(axis=1)


def opportunity(model: Model, time: ArrayLike) -> Array:
    """γ(t) = E_i[exp(−∫₀ᵗ ℓ)]: the share of a squared error that t years of trading leave (3.5)."""
    chain = law_under(model, "variance-optimal").chain
    return np.exp(chain.log_weight(checks.non_negative("time", time)))


def discounted_opportunity(model: Model, time: ArrayLike) -> Array:
    """δ(t) = E_i[exp(−∫₀ᵗ (ℓ + r))] (3.6)."""
    return np.exp(law_under(model, "forward").chain.log_weight(checks.non_negative("time", time)))


def bond_price(model: Model, maturity: ArrayLike, measure: str = "variance-optimal") -> Array:
    """β(T) = δ(T) / γ(T), the price of 1 paid at T."""
    return pricing_law(model, measure).bond_price(checks.non_negative("maturity", maturity))


def tilted_generator(
    model: Model, time_to_maturity: ArrayLike, measure: str = "variance-optimal"
) -> Array:
    """The generator under a measure: Λ_ij γ_j/γ_i (3.7), or Λ_ij δ_j/δ_i for "forward" (3.8)."""
    time = checks.non_negative("time_to_maturity", time_to_maturity)
    return law_under(model, measure).chain.generator_at(time)


def log_return_transform(
    model: Model, theta: ArrayLike, maturity: float, measure: str = "forward", asset: int = 0
) -> Array:
    """Ψ(θ) = E_i[(S_T / s)^θ] for real or complex θ (D.1), of shape (*theta.shape, regimes)."""
    theta = np.asarray(theta)
    checks.finite("theta", [theta.real, theta.imag])
    time = checks.single("maturity", checks.non_negative("maturity", maturity))
    law = law_under(model, measure, asset).marginal(asset)
    with np.errstate(over="ignore", invalid="ignore"):
        transform, _ = law.chain.expect(law.exponent(theta.ravel()), time)
    if not np.isfinite(transform).all():
        raise ValueError("theta is so large that the transform overflows; take a smaller real part")
    return transform.reshape(*theta.shape, -1)


def regime_weights(probabilities: Array, log_weight: Array) -> Array:
    """p·w, scaled to sum to one over the last axis, from log w."""
    log_weight = np.where(probabilities > 0, log_weight, -np.inf)
    weight = probabilities * np.exp(log_weight - log_weight.max(axis=-1, keepdims=True))
    return weight / weight.sum(axis=-1, keepdims=True)
