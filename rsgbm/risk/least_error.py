"""The least mean squared hedging error. Itô's formula on γ·G² gives, under the objective measure,

    E[G_T²] = E ∫₀ᵀ B_t² Σ_j Λ_{τ_t j} γ_j(T − t) ΔC² dt,    ΔC = C_t(S_t, j) − C_t(S_t, τ_t).

Each switch makes the option's value jump, and no holding of the asset can offset that. Later
trading reduces the square of the jump to the fraction γ of it. The optimal hedge is linear in the
payoff. So for two claims, E[G_T G'_T] is the same integral with ΔC·ΔC' in place of ΔC².

At each t the mean is a sum over log-returns x = log(S_t / s), whose density and nodes are shared by
all claims. `rsgbm.risk.quadrature` places the nodes, in x and in t.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rsgbm.base.checks import Array
from rsgbm.core.contracts import (
    Book,
    Digital,
    Vanilla,
    common_asset,
    common_maturity,
    require_contract,
)
from rsgbm.core.fourier import invert, transform
from rsgbm.core.measures import Law, law_under
from rsgbm.core.model import Model, checked_spot, require_model
from rsgbm.core.numerics.contour import Contour, contour_for
from rsgbm.core.numerics.exponential import exponential
from rsgbm.core.results import broadcast_cases
from rsgbm.risk.quadrature import TOLERANCE, integral, log_return_nodes, rough_integral

MAX_VOLATILITY_RATIO = 100
MAX_LEGS = 2000
_ROUNDING = 1e-10  # a jump under this fraction of a claim's size is not resolved
_CASES_AT_ONCE = 32


class Leg(NamedTuple):
    """A quantity of one kind of option, with a spot and a strike for each case."""

    quantity: float
    option: Vanilla
    spot: Array
    strike: Array


def hedging_error(model: Model, contract: Vanilla | Book, spot: ArrayLike) -> Array:
    """The least mean squared error, E[G_T²], that any capital and any strategy can reach.

    The error of `optimal_hedge` approaches this one as the number of hedging dates grows. The
    result is computed with a relative error of about 1e-6.

    Args:
        model: the market, a `Model`.
        contract: a `Call`, `Put` or `Digital`, or a `Book` of at most 2,000 legs that are on one
            asset and expire together.
        spot: today's price, in money. It broadcasts with the strike and the maturity. With d
            assets, its last axis has length d.

    Returns:
        The error in squared units of today's money. It has the broadcast shape, and then an axis
        for the starting regime.

    >>> from rsgbm import Call
    >>> model = Model([[-0.5, 0.5], [0.5, -0.5]], [0.04, 0.08], [0.4, 0.2], [0.02, 0.04])
    >>> hedging_error(model, Call(100, 1.0), spot=100).round(3)
    array([3.688, 4.729])
    """
    require_contract("hedging_error", contract, Vanilla, Book)
    asset, maturities = common_asset(contract), common_maturity(contract)
    require_model(model, [asset])
    require_few_legs(contract)
    spot = checked_spot(model, spot)
    by_leg = [
        broadcast_cases(model, spot, option.strike, maturities) for _, option in contract.legs
    ]
    cases = by_leg[0]  # the legs differ only in their strikes
    real, pricing = laws_of(model, asset)
    errors = np.empty((len(cases.spot), model.n_regimes))
    for maturity, rows in cases.by_maturity():
        for part in np.split(rows, range(_CASES_AT_ONCE, len(rows), _CASES_AT_ONCE)):
            legs = [
                Leg(quantity, option, own.spot[part, asset], own.strike[part])
                for (quantity, option), own in zip(contract.legs, by_leg, strict=True)
            ]
            errors[part] = Claims(real, pricing, maturity, [legs]).least_errors().T
    return cases.per_regime(errors)


def require_few_legs(contract: Vanilla | Book) -> None:
    """Refuse a book that would take too long. Each leg is valued at every node of the integrals."""
    if len(contract.legs) > MAX_LEGS:
        raise ValueError(
            f"there are {len(contract.legs):,} options to value, and the limit is {MAX_LEGS:,}; "
            "merge legs with equal or close strikes, or estimate the error with simulate_hedge"
        )


def laws_of(model: Model, asset: int) -> tuple[Law, Law]:
    """The asset's law under the objective measure, and under the variance-optimal one."""
    real = law_under(model, "objective").marginal(asset)
    if real.variance.max() > MAX_VOLATILITY_RATIO**2 * real.variance.min():
        raise ValueError(
            "volatility differs too much between the regimes: the highest may be at most "
            f"{MAX_VOLATILITY_RATIO} times the lowest; estimate the error with simulate_hedge"
        )
    return real, law_under(model, "variance-optimal").marginal(asset)


@dataclass(frozen=True, eq=False)
class Claims:
    """Books on one asset that expire together. Each case of each book is one claim."""

    real: Law
    pricing: Law
    maturity: float
    books: Sequence[Sequence[Leg]]

    @cached_property
    def size(self) -> Array:
        """The size of each claim in money, which sets the scale of its rounding errors."""
        return np.concatenate([sum(map(_size, legs)) for legs in self.books])

    def least_errors(self) -> Array:
        """E[G²], (starting regimes, claims)."""
        if self.maturity == 0:
            return np.zeros((len(self.real.rate), len(self.size)))
        return np.maximum(integral(self._squares, self.maturity, self._stiffness, self._scale()), 0)

    def quadratic_form(self) -> Array:
        """E[G G'], (starting regimes, claims, claims). The maturity must be positive."""
        deviation = self._scale() ** 0.5
        scale = np.outer(deviation, deviation)
        return integral(self._products, self.maturity, self._stiffness, scale)

    def _squares(self, time: float, left: float) -> Array:
        """The integrand of the module's formula, for each claim."""
        switches = self._switches(time, left)
        return np.sum([mass @ (jumps**2).sum(axis=1).T for mass, jumps in switches], axis=0)

    def _products(self, time: float, left: float) -> Array:
        """The same with ΔC·ΔC', for each pair of claims."""
        total = np.zeros((len(self.real.rate), len(self.size), len(self.size)))
        for mass, jumps in self._switches(time, left):
            for first, weights in enumerate(mass):
                total[first] += np.tensordot(jumps * weights, jumps, axes=([1, 2], [1, 2]))
        return total

    def _switches(self, time: float, left: float) -> Iterator[tuple[Array, Array]]:
        """For each regime k at `time`: where the market may be, and what a switch out of k costs.

        mass[i, x] is the mean of B² from regime i, over the paths now in k and at node x.
        jumps[claim, j, x] is ΔC there, times √(Λ_kj γ_j), for the regimes j that can follow k.
        """
        past = contour_for(self.real.growth, self.real.variance, time, time)
        future = contour_for(self.pricing.growth, self.pricing.variance, left, left)
        calmest = self.real.variance.min()
        kinks = np.concatenate([np.log(leg.strike / leg.spot) for b in self.books for leg in b])
        x, dx = log_return_nodes(
            past, (calmest * time) ** 0.5, future, (calmest * left) ** 0.5, kinks
        )
        mass = _discounted_density(self.real, past, time, x) * dx
        value = self._relative_values(future, left, x)
        gamma = np.exp(self.pricing.chain.log_weight(left))
        for k, rates in enumerate(self.real.chain.generator):
            j = np.flatnonzero(rates > 0)
            yield mass[:, k], (value[:, j] - value[:, [k]]) * np.sqrt(rates[j] * gamma[j])[:, None]

    def _relative_values(self, future: Contour, left: float, x: Array) -> Array:
        """C in each regime minus C in the first, (claims, regimes, nodes)."""
        psi, _ = transform(self.pricing, future.theta, left)
        psi = psi[:, 1:] - psi[:, :1]
        # Row 1 prices S_T, which is the same in every regime. At very high prices, the rounding
        # error in that row would be larger than ΔC.
        psi[1] = 0

        def value_of(leg: Leg) -> Array:
            spot, strike = np.outer(leg.spot, np.exp(x)).ravel(), np.repeat(leg.strike, len(x))
            value = invert(future, leg.option, spot, strike, psi)
            return leg.quantity * value.reshape(len(leg.spot), len(x), psi.shape[1]).swapaxes(1, 2)

        others = np.concatenate([sum(map(value_of, legs)) for legs in self.books])
        return np.insert(others, 0, values=0, axis=1)

    @property
    def _stiffness(self) -> float:
        """The maturity over the shortest time scale of the chain, which is about 1/λ or 1/ℓ."""
        chain = self.pricing.chain
        return float((chain.penalty - chain.generator.diagonal()).max() * self.maturity)

    def _scale(self) -> Array:
        """A rough value of each claim's error, so that all get the same relative accuracy."""
        rough = rough_integral(self._squares, self.maturity)
        noise = self._stiffness * (_ROUNDING * self.size) ** 2 + 1e-300
        return np.maximum(rough.max(axis=0), noise / TOLERANCE)


def _size(leg: Leg) -> Array:
    unit = np.ones_like(leg.spot) if isinstance(leg.option, Digital) else leg.spot.clip(leg.strike)
    return abs(leg.quantity) * unit


def _discounted_density(law: Law, contour: Contour, time: float, x: Array) -> Array:
    """The density of the log-return at x, weighted by B²: (first regime, last regime, nodes)."""
    n = len(law.rate)
    potential = law.exponent(1j * contour.frequencies) - 2 * law.rate
    characteristic = exponential(law.chain.generator, potential, time).reshape(-1, n * n)
    return contour.integrate(x, characteristic).reshape(n, n, -1)
