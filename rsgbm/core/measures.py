"""The paper's ρ, ℓ, γ, δ and β, and the law of the market under each measure (Section 3).

A change of measure does two things. It tilts the chain of regimes by a penalty κ, as `chain`
explains, and it changes the rate at which prices grow. Here q is the dividend yield, and a = σσᵀ.

================  =========  ===================  ===============
measure           penalty κ  growth of the price  in the paper
================  =========  ===================  ===============
objective         0          μ − q                (2.1)
minimal           0          r − q                Remark 3.4
variance-optimal  ℓ          r − q                Lemma 3.3
forward           ℓ + r      r − q                Proposition 3.6
share             ℓ          r − q + a            Lemma 3.11
================  =========  ===================  ===============

A *numeraire* is the asset in whose units prices are counted. The forward measure has the bond as
its numeraire, and the "share" measure has the stock.
"""

from __future__ import annotations

from collections.abc import Collection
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


def rho_of(model: Model) -> Array:
    """ρ = a⁻¹m, where m = μ − r. Its shape is (regimes, d), even when there is one asset."""
    return np.linalg.solve(model.covariance, model.excess_return[:, :, None])[:, :, 0]


def ell_of(model: Model) -> Array:
    """ℓ = ρᵀm, the paper's (3.1)."""
    return (rho_of(model) * model.excess_return).sum(axis=1)


def law_under(model: Model, measure: str, asset: int = 0, among: Collection[str] = MEASURES) -> Law:
    """The law in one row of the table above. It is an error if `measure` is not `among` these.

    `asset` matters only to the "share" measure, which has that asset as its numeraire.
    """
    checks.choice("measure", measure, among)
    tilted = measure not in ("objective", "minimal")
    penalty = ell_of(model) if tilted else np.zeros(model.n_regimes)
    covariance = model.covariance
    growth = model.rate[:, None] - model.dividend_yield.reshape(-1)
    if measure == "objective":
        growth = growth + model.excess_return
    if measure == "share":
        growth = growth + covariance[:, asset]
    law = Law(Chain(model.generator, penalty), model.rate, growth, covariance)
    return law.forward() if measure == "forward" else law


def pricing_law(model: Model, measure: str) -> Law:
    return law_under(model, measure, among=PRICING_MEASURES)


@dataclass(frozen=True, eq=False)
class Law:
    """The market under one measure. Given the regimes, log-prices are Brownian motions.

    `rate` is (regimes,). `growth`, the expected growth rate of the prices, is (regimes, d), and
    `covariance` is (regimes, d, d).
    """

    chain: Chain
    rate: Array
    growth: Array
    covariance: Array

    @property
    def variance(self) -> Array:
        """The variance of each asset's returns per year, (regimes, d)."""
        return self.covariance.diagonal(axis1=1, axis2=2)

    @cached_property
    def factors(self) -> tuple[Array, Array]:
        """The Cholesky factor of each regime's covariance, and its inverse."""
        factors = np.linalg.cholesky(self.covariance)
        return factors, np.linalg.inv(factors)

    def marginal(self, asset: int) -> Law:
        """The law of one asset. The chain keeps the penalty of the whole market."""
        only = slice(asset, asset + 1)
        return Law(self.chain, self.rate, self.growth[:, only], self.covariance[:, only, only])

    def forward(self) -> Law:
        """The same market with the bond that matures at T as the numeraire."""
        return replace(self, chain=Chain(self.chain.generator, self.chain.penalty + self.rate))

    def bond_price(self, time: ArrayLike) -> Array:
        """β = δ / γ, of shape (*time.shape, regimes)."""
        return np.exp(self.forward().chain.log_weight(time) - self.chain.log_weight(time))

    def exponent(self, theta: Array) -> Array:
        """The growth rate of E[S^θ] in each regime, (len(theta), regimes), for one asset."""
        return (theta * (self.growth + (theta - 1) * (self.covariance[:, 0] / 2))).T


def regime_weights(probabilities: Array, log_weight: Array) -> Array:
    """The probabilities times the weights, scaled so that they sum to one over the last axis."""
    log_weight = np.where(probabilities > 0, log_weight, -np.inf)
    weight = probabilities * np.exp(log_weight - log_weight.max(axis=-1, keepdims=True))
    return weight / weight.sum(axis=-1, keepdims=True)


def merton_weights(model: Model) -> Array:
    """ρ = a⁻¹(μ − r), the portfolio that grows fastest in each regime.

    Args:
        model: the market, a `Model`.

    Returns:
        The fraction of wealth in each asset, in the shape of `model.drift`.
    """
    require_model(model)
    return rho_of(model).reshape(model.drift.shape)


def squared_sharpe(model: Model) -> Array:
    """ℓ = (μ − r)ᵀa⁻¹(μ − r), the square of the best Sharpe ratio in each regime (3.1).

    Args:
        model: the market, a `Model`.

    Returns:
        ℓ, per year, of shape (regimes,).

    >>> squared_sharpe(Model([[-0.5, 0.5], [0.5, -0.5]], [0.04, 0.08], [0.4, 0.2], [0.02, 0.04]))
    array([0.0025, 0.04  ])
    """
    require_model(model)
    return ell_of(model)


def opportunity(model: Model, time: ArrayLike) -> Array:
    """γ(t) = E_i[exp(−∫₀ᵗ ℓ)], the fraction of an error that is left after t years of hedging.

    The optimal hedge bets on the stock to make up for past errors. On average it leaves the
    fraction γ of such an error, and also the fraction γ of its square.

    Args:
        model: the market, a `Model`.
        time: t, in years: a number or an array.

    Returns:
        The paper's (3.5), between 0 and 1, from each starting regime: (*time.shape, regimes).
    """
    require_model(model)
    chain = law_under(model, "variance-optimal").chain
    return np.exp(chain.log_weight(checks.non_negative("time", time)))


def discounted_opportunity(model: Model, time: ArrayLike) -> Array:
    """δ(t) = E_i[exp(−∫₀ᵗ (ℓ + r))], which is γ with each path also discounted.

    Args:
        model: the market, a `Model`.
        time: t, in years: a number or an array.

    Returns:
        The paper's (3.6), from each starting regime: (*time.shape, regimes).
    """
    require_model(model)
    return np.exp(law_under(model, "forward").chain.log_weight(checks.non_negative("time", time)))


def bond_price(model: Model, maturity: ArrayLike, measure: str = "variance-optimal") -> Array:
    """β(T) = δ(T) / γ(T), the price today of 1 paid at T.

    Args:
        model: the market, a `Model`.
        maturity: T, in years from today: a number or an array.
        measure: "variance-optimal", which is the paper's, or "minimal".

    Returns:
        The price from each starting regime: (*maturity.shape, regimes).
    """
    require_model(model)
    maturity = checks.non_negative("maturity", maturity)
    checks.units(maturity=maturity)
    return pricing_law(model, measure).bond_price(maturity)


def tilted_generator(
    model: Model, time_to_maturity: ArrayLike, measure: str = "variance-optimal"
) -> Array:
    """The generator under a measure: Λ_ij γ_j/γ_i (3.7), or Λ_ij δ_j/δ_i for "forward" (3.8).

    Args:
        model: the market, a `Model`.
        time_to_maturity: the years left, T − t: a number or an array.
        measure: "objective", "minimal", "variance-optimal", "forward", or "share" for the measure
            that has the stock as its numeraire.

    Returns:
        Switching rates per year, with rows that sum to zero, of shape
        (*time_to_maturity.shape, regimes, regimes).
    """
    require_model(model)
    time = checks.non_negative("time_to_maturity", time_to_maturity)
    return law_under(model, measure).chain.generator_at(time)


def log_return_transform(
    model: Model, theta: ArrayLike, maturity: float, measure: str = "forward", asset: int = 0
) -> Array:
    """Ψ(θ) = E_i[(S_T / s)^θ], the Laplace transform of the log-return (D.1).

    Args:
        model: the market, a `Model`.
        theta: θ, real or complex: a number or an array. θ = iu gives the characteristic function.
        maturity: T, one time in years.
        measure: "objective", "minimal", "variance-optimal", "forward", or "share" for the measure
            that has the stock as its numeraire.
        asset: which asset, counted from 0, if the market has several.

    Returns:
        Ψ from each starting regime: (*theta.shape, regimes).
    """
    require_model(model)
    theta, asset = np.asarray(theta), checks.asset(asset, model.n_assets)
    checks.finite("theta", [theta.real, theta.imag])
    time = checks.single("maturity", checks.non_negative("maturity", maturity))
    law = law_under(model, measure, asset).marginal(asset)
    with np.errstate(over="ignore", invalid="ignore"):
        transform, _ = law.chain.expect(law.exponent(theta.ravel()), time)
    if not np.isfinite(transform).all():
        raise ValueError("theta is so large that the transform overflows; take a smaller real part")
    return transform.reshape(*theta.shape, -1)
