"""The optimal hedge (Section 4), and its rivals. Each is a function of a `HedgeState`.

The paper's holding (4.4) is the delta plus feedback on the error so far: φ = ∇C + (BC − V)·ρ/X.
C is the option's price, B the discount factor, V the discounted wealth, and X = BS. A `HedgeState`
holds the undiscounted wealth, so `optimal_holding` computes φ as ∇C + (C − wealth)·ρ/S.

When the regime is hidden, the holdings φ_i of the regimes are averaged with the weights
p_i γ_i a_i, where p_i is the regime's probability and a_i its covariance. The reason is that
holding φ in regime i adds γ_i (φ − φ_i)ᵀ a_i (φ − φ_i) to the squared error per unit of time. This
is a rule of thumb. The paper's theorem assumes that the regime is seen, and the rule acts as though
it will be seen from the next instant on.

The strategies are callable objects and not closures, so that they can be pickled.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.core.black_scholes import value_and_delta
from rsgbm.core.contracts import (
    Book,
    European,
    Vanilla,
    assets_of,
    common_maturity,
    require_contract,
)
from rsgbm.core.fourier import european_greeks, greeks_of_cases
from rsgbm.core.ledger import Hedged, hedged_maturity
from rsgbm.core.measures import Law, pricing_law, regime_weights, rho_of
from rsgbm.core.model import Model, checked_spot, require_model
from rsgbm.core.nested_simulation import nested_valuation
from rsgbm.core.results import HedgePrice, broadcast_cases, sum_over_legs
from rsgbm.core.state import HedgeState, Strategy, belief_in, spots_in, time_left, wealth_in

N_INNER = 4096


def optimal_holding(value: Array, delta: Array, wealth: Array, spot: Array, rho: Array) -> Array:
    """The paper's (4.4), φ = ∇C + (C − wealth)·ρ/S, in each regime: (paths, regimes, d)."""
    shortfall = value - wealth[:, None]
    return delta + shortfall[:, :, None] * rho.reshape(len(rho), -1) / spot[:, None]


@dataclass(frozen=True, eq=False, repr=False)
class RegimeHedge:
    """φ, with C and ∇C in each regime from `valuation(time left, spot, belief)`."""

    model: Model
    contract: Hedged
    law: Law
    maturity: float
    valuation: Callable[[float, Array, Array], tuple[Array, Array]]
    rho: Array
    name: str = "regime-switching hedge"

    def __repr__(self) -> str:
        return f"<{self.name} of {self.contract!r}, with {self.model.n_regimes} regime(s)>"

    def __call__(self, state: HedgeState) -> Array:
        spot = spots_in(state, self.model.n_assets)
        belief, left = belief_in(state, self.model, spot), time_left(state, self.maturity)
        value, delta = self.valuation(left, spot, belief)
        by_regime = optimal_holding(value, delta, wealth_in(state), spot, self.rho)
        if state.probabilities is None:
            holding = np.einsum("pi,pik->pk", belief, by_regime)
        else:
            weight = regime_weights(belief, self.law.chain.log_weight(left))
            holding = _blend(self.law, weight, by_regime, spot)
        return holding.reshape(state.spot.shape)[()]


def _exact_valuation(
    law: Law, contract: Vanilla | Book, left: float, spot: Array, belief: Array
) -> tuple[Array, Array]:
    value, delta = np.zeros(belief.shape), np.zeros((*belief.shape, spot.shape[1]))
    for quantity, option in contract.legs:
        own_law, own_spot = law.marginal(option.asset), spot[:, option.asset]
        greeks = european_greeks(own_law, option, own_spot, option.strike.ravel(), left)
        value += quantity * greeks[0]
        delta[:, :, option.asset] += quantity * greeks[1]
    return value, delta


def _blend(law: Law, weight: Array, by_regime: Array, spot: Array) -> Array:
    """The holding nearest to each regime's, in the weighted variance of the money at stake."""
    covariance = np.einsum("pi,ijk->pjk", weight, law.covariance)
    stake = weight[:, :, None] * by_regime * spot[:, None]
    target = np.einsum("ijk,pik->pj", law.covariance, stake)
    if spot.shape[1] == 1:  # a division is many times faster than 1 × 1 solves
        return target / covariance[:, 0] / spot
    return np.linalg.solve(covariance, target[:, :, None])[:, :, 0] / spot


def _filtered_price(
    model: Model, law: Law, spot: Array, belief: Array, option: Vanilla
) -> HedgePrice:
    cases = broadcast_cases(model, spot, option.strike, option.maturity)
    value, own_delta, _, _ = greeks_of_cases(law.marginal(option.asset), option, cases)
    delta = cases.per_asset(own_delta, option.asset).reshape(*value.shape, -1)
    weight = regime_weights(belief, law.chain.log_weight(cases.maturity))
    capital = (weight * value).sum(axis=1)
    by_regime = optimal_holding(value, delta, capital, cases.spot, rho_of(model))
    holding = _blend(law, weight, by_regime, cases.spot).reshape((*cases.shape, *model.asset_shape))
    return HedgePrice(cases.inputs(), cases.per_regime(capital), holding, _by_regime=False)


@checks.takes_no_spot
def optimal_hedge(
    model: Model, contract: Hedged, n_inner: int = N_INNER, seed: int = 0
) -> Strategy:
    """The paper's hedge φ: the delta, plus feedback on the error so far.

    Under continuous trading, no strategy has a smaller mean squared error (Theorem 4.5).

    Args:
        model: the market, a `Model`.
        contract: the `Call`, `Put`, `Digital`, `Book` or `European` that was sold. It must have
            one maturity, and each option one strike.
        n_inner: for a `European` payoff, which has no exact price, the number of simulated paths
            that value it at each date. Other contracts do not use it.
        seed: the whole number from which those paths are drawn.

    Returns:
        A `Strategy`, to pass to `hedge` or `simulate_hedge`. It gets the spot from each path.
    """
    hedge = _delta_hedge(model, contract, "variance-optimal", n_inner, seed)
    return replace(hedge, rho=rho_of(model).reshape(model.drift.shape), name="optimal hedge")


def delta_hedge(
    model: Model,
    contract: Hedged,
    measure: str = "variance-optimal",
    n_inner: int = N_INNER,
    seed: int = 0,
) -> Strategy:
    """The hedge that holds the model's delta, with no feedback on the error.

    Args:
        model: the market, a `Model`.
        contract: the `Call`, `Put`, `Digital`, `Book` or `European` that was sold. It must have
            one maturity, and each option one strike.
        measure: the measure whose price gives the delta: "variance-optimal" or "minimal".
        n_inner: for a `European` payoff, which has no exact price, the number of simulated paths
            that value it at each date. Other contracts do not use it.
        seed: the whole number from which those paths are drawn.

    Returns:
        A `Strategy`, to pass to `hedge` or `simulate_hedge`. It gets the spot from each path.
    """
    return _delta_hedge(model, contract, measure, n_inner, seed)


def _delta_hedge(
    model: Model, contract: Hedged, measure: str, n_inner: int, seed: int
) -> RegimeHedge:
    """φ with ρ = 0, which leaves out the feedback."""
    maturity = hedged_maturity(contract)
    require_model(model, assets_of(contract))
    law, no_feedback = pricing_law(model, measure), np.zeros(model.drift.shape)
    if isinstance(contract, European):
        valuation = nested_valuation(law, contract, n_inner, seed)
    else:
        valuation = partial(_exact_valuation, law, contract)
    return RegimeHedge(model, contract, law, maturity, valuation, no_feedback, f"{measure} delta")


def filtered_price(
    model: Model, contract: Vanilla | Book, spot: ArrayLike, probabilities: ArrayLike
) -> HedgePrice:
    """The best single price, and a first holding, when today's regime is not known for sure.

    In regime i, starting with a capital π in place of that regime's price C_i adds γ_i·(π − C_i)²
    to the mean squared error. If the regime is seen from the next instant on, the best capital is
    therefore Σ p γ C / Σ p γ, and not the plain average of the regimes' prices. The holding is the
    average of the regimes' holdings with the weights p γ σ², which is a rule of thumb.

    Args:
        model: the market, a `Model`.
        contract: a `Call`, `Put` or `Digital`, or a `Book` whose options expire together.
        spot: today's price, in money. It broadcasts with the strike and the maturity. With d
            assets, its last axis has length d.
        probabilities: p, the probability of each regime today, (regimes,).

    Returns:
        A `HedgePrice`: the `value` in money and the holding `delta` in shares. They have the
        broadcast shape, with no axis for the regime.

    >>> from rsgbm import Call
    >>> model = Model([[-2, 2], [1, -1]], [-0.2, 0.3], [0.45, 0.15], [0.01, 0.06])
    >>> print(filtered_price(model, Call(100, 2.0), 100, probabilities=[0.5, 0.5]).value.round(2))
    23.1
    """
    require_contract("filtered_price", contract, Vanilla, Book)
    require_model(model, assets_of(contract))
    common_maturity(contract)
    belief = checks.probabilities("probabilities", probabilities, model.n_regimes)
    if belief.ndim != 1:
        raise ValueError(f"probabilities has shape {belief.shape}; give one for each regime")
    spot, law = checked_spot(model, spot), pricing_law(model, "variance-optimal")
    return sum_over_legs(contract, partial(_filtered_price, model, law, spot, belief))


def black_scholes_hedge(
    contract: Vanilla | Book, volatility: float, rate: float, dividend_yield: ArrayLike = 0.0
) -> Strategy:
    """The hedge that holds the Black-Scholes delta at one volatility. It ignores the regime.

    Args:
        contract: the `Call`, `Put`, `Digital` or `Book` that was sold, with one maturity.
        volatility: σ, one number, per square root of a year: 0.2 is 20%.
        rate: r, one interest rate per year.
        dividend_yield: q, per year: a number, or one for each asset.

    Returns:
        A `Strategy`, to pass to `hedge` or `simulate_hedge`. It gets the spot from each path.
    """
    require_contract("black_scholes_hedge", contract, Vanilla, Book)
    maturity = hedged_maturity(contract)
    volatility = checks.single("volatility", checks.positive("volatility", volatility))
    rate = checks.single("rate", checks.finite("rate", rate))
    payout = checks.finite("dividend_yield", dividend_yield)
    checks.units(volatility=volatility, rate=rate, dividend_yield=payout)
    return BlackScholesHedge(contract, maturity, volatility, rate, payout)


@dataclass(frozen=True, eq=False, repr=False)
class BlackScholesHedge:
    """The sum of the legs' Black-Scholes deltas."""

    contract: Vanilla | Book
    maturity: float
    volatility: float
    rate: float
    dividend_yield: Array

    def __repr__(self) -> str:
        return f"<Black-Scholes delta of {self.contract!r}, at a volatility of {self.volatility:g}>"

    def __call__(self, state: HedgeState) -> Array:
        n_yields = self.dividend_yield.size
        fewest_assets = max(n_yields, 1 + max(assets_of(self.contract)))
        spots = spots_in(state, fewest_assets if fewest_assets > 1 else None)
        left, holding = time_left(state, self.maturity), np.zeros(spots.shape)
        if n_yields not in (1, spots.shape[1]):
            raise ValueError(
                f"dividend_yield has {n_yields} entries but the paths have {spots.shape[1]} "
                "asset(s); give a number, or one for each asset"
            )
        yields = np.resize(self.dividend_yield, spots.shape[1])
        for quantity, option in self.contract.legs:
            asset = checks.asset(option.asset, spots.shape[1])
            market = self.volatility, self.rate, yields[asset]
            _, delta = value_and_delta(
                option, spots[:, asset], option.strike.ravel(), left, *market
            )
            holding[:, asset] += quantity * delta
        return holding.reshape(state.spot.shape)[()]


class _NoHedge:
    """The strategy that holds no shares, and keeps the premium in cash.

    Args:
        state: the `HedgeState` of any date.

    Returns:
        Zero, the number of shares to hold.
    """

    __name__ = "no_hedge"

    def __call__(self, state: HedgeState) -> float:
        return 0.0

    def __repr__(self) -> str:
        return "<no hedge>"

    def __reduce__(self) -> str:
        return "no_hedge"  # there is only one, which a pickle finds by its name


no_hedge = _NoHedge()
