"""Strategies built from the continuous-time price. Each is a function of a `HedgeState`.

The paper's holding (4.4) is φ = ∇C + (C − V)·ρ/S: the delta, plus feedback on the running error.

When the regime is hidden, the holdings φ_i of the regimes are averaged with the weights
p_i γ_i a_i, because a miss of φ − φ_i costs γ_i (φ − φ_i)ᵀ a_i (φ − φ_i) per unit of time in
regime i. That is a heuristic. The paper's theorem assumes that the regime is seen, and this rule
acts as though it will be from the next instant on.

The strategies are callable objects and not closures, so that they can be pickled.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.core.black_scholes import black
from rsgbm.core.contracts import Book, European, Vanilla, common_maturity, require_contract
from rsgbm.core.fourier import european_greeks, greeks_of_cases
from rsgbm.core.ledger import Hedged, HedgeState, Strategy, hedged_maturity, time_left
from rsgbm.core.measures import Law, merton_weights, pricing_law, regime_weights
from rsgbm.core.model import Model, require_model
from rsgbm.core.nested_simulation import nested_valuation
from rsgbm.core.results import HedgePrice, broadcast_cases, price_from, sum_over_legs

N_INNER = 4096


def optimal_hedge(
    model: Model, contract: Hedged, n_inner: int = N_INNER, seed: int = 0
) -> Strategy:
    """The paper's φ, which minimises E[G_T²] under continuous trading (Theorem 4.5).

    A `European` payoff has no exact price, so it is valued at each date on `n_inner` simulated
    paths drawn from `seed`. Those two arguments do not affect other contracts.
    """
    return _continuous(model, contract, "variance-optimal", merton_weights(model), n_inner, seed)


def delta_hedge(
    model: Model,
    contract: Hedged,
    measure: str = "variance-optimal",
    n_inner: int = N_INNER,
    seed: int = 0,
) -> Strategy:
    """The delta under `measure`, with no feedback. The rest is as for `optimal_hedge`."""
    no_feedback = np.zeros_like(merton_weights(model))
    return _continuous(model, contract, measure, no_feedback, n_inner, seed)


def black_scholes_hedge(
    contract: Vanilla | Book, volatility: float, rate: float, dividend_yield: float = 0.0
) -> Strategy:
    """The Black-Scholes delta at one volatility. It looks at no regime."""
    require_contract("black_scholes_hedge", contract, Vanilla, Book)
    maturity = hedged_maturity(contract)
    volatility = checks.single("volatility", checks.positive("volatility", volatility))
    rate = checks.single("rate", checks.finite("rate", rate))
    payout = checks.finite("dividend_yield", dividend_yield)
    checks.units(volatility=volatility, rate=rate, dividend_yield=payout)
    return BlackScholesHedge(contract, maturity, volatility, rate, payout)


def no_hedge(state: HedgeState) -> float:
    """The strategy that keeps the premium in cash."""
    return 0.0


def filtered_price(
    model: Model, contract: Vanilla | Book, spot: ArrayLike, probabilities: ArrayLike
) -> HedgePrice:
    """The best single price, and a first holding, when today's regime is only probable.

    Capital π adds γ_i·(π − C_i)² to the error in regime i, so the price is Σ p γ C / Σ p γ and not
    the plain average. The holding is the heuristic of this module. There is no regime axis.

    >>> from rsgbm import Call
    >>> model = Model([[-2, 2], [1, -1]], [-0.2, 0.3], [0.45, 0.15], [0.01, 0.06])
    >>> print(filtered_price(model, Call(100, 2.0), 100, probabilities=[0.5, 0.5]).value.round(2))
    23.1
    """
    require_model(model)
    require_contract("filtered_price", contract, Vanilla, Book)
    common_maturity(contract)
    belief = checks.probabilities("probabilities", probabilities, model.n_regimes)
    if belief.ndim != 1:
        raise ValueError(f"probabilities has shape {belief.shape}; give one for each regime")
    return sum_over_legs(contract, partial(_filtered_price, model, spot=spot, belief=belief))


def _filtered_price(model: Model, option: Vanilla, spot: ArrayLike, belief: Array) -> HedgePrice:
    cases = broadcast_cases(model, spot, option.strike, option.maturity)
    law = pricing_law(model, "variance-optimal")
    greeks = price_from(
        cases, greeks_of_cases(law.marginal(option.asset), option, cases), option.asset
    )
    value = greeks.value.reshape(len(cases.spot), -1)
    weight = regime_weights(belief, law.chain.log_weight(cases.maturity))
    capital = (weight * value).sum(axis=1)
    delta = greeks.delta.reshape(*value.shape, -1)
    by_regime = _holdings(value, delta, capital, cases.spot, merton_weights(model))
    holding = _blend(law, weight, by_regime, cases.spot).reshape((*cases.shape, *model.asset_shape))
    return HedgePrice(cases.inputs(), capital.reshape(cases.shape), holding)


def belief_in(state: HedgeState, model: Model) -> Array:
    """The probabilities of the model's regimes, (paths, regimes): 0 or 1 if the regime is seen."""
    n = model.n_regimes
    if state.spot[0].size != model.n_assets:
        raise ValueError(
            f"paths have {state.spot[0].size} asset(s) but the strategy's model has "
            f"{model.n_assets}; use a model of the same market"
        )
    if n == 1:
        return np.ones((len(state.spot), 1))
    if state.regime is not None and state.regime.max() < n:
        return np.eye(n)[state.regime]
    if state.probabilities is not None and state.probabilities.shape[1] == n:
        return state.probabilities
    raise ValueError(
        f"paths carry no regimes or probabilities for the {n} regimes of the strategy's model; "
        "add them with hide_regimes(paths, model, probabilities)"
    )


@dataclass(frozen=True, eq=False, repr=False)
class RegimeHedge:
    """φ, with C and ∇C in each regime from `valuation(time left, spot, belief)`."""

    model: Model
    contract: Hedged
    law: Law
    maturity: float
    valuation: Callable[[float, Array, Array], tuple[Array, Array]]
    rho: Array

    def __call__(self, state: HedgeState) -> Array:
        belief, left = belief_in(state, self.model), time_left(state, self.maturity)
        spot = _spots(state)
        value, delta = self.valuation(left, spot, belief)
        by_regime = _holdings(value, delta, state.wealth, spot, self.rho)
        if state.probabilities is None:
            holding = np.einsum("pi,pik->pk", belief, by_regime)
        else:
            weight = regime_weights(belief, self.law.chain.log_weight(left))
            holding = _blend(self.law, weight, by_regime, spot)
        return holding.reshape(state.spot.shape)


def _continuous(
    model: Model, contract: Hedged, measure: str, rho: Array, n_inner: int, seed: int
) -> Strategy:
    maturity, law = hedged_maturity(contract), pricing_law(model, measure)
    if isinstance(contract, European):
        valuation = nested_valuation(law, contract, n_inner, seed)
    else:
        valuation = partial(_exact_valuation, law, contract)
    return RegimeHedge(model, contract, law, maturity, valuation, rho)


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


@dataclass(frozen=True, eq=False, repr=False)
class BlackScholesHedge:
    """The sum of the legs' Black-Scholes deltas."""

    contract: Vanilla | Book
    maturity: float
    volatility: float
    rate: float
    dividend_yield: Array

    def __call__(self, state: HedgeState) -> Array:
        left, spots = time_left(state, self.maturity), _spots(state)
        holding = np.zeros(spots.shape)
        for quantity, option in self.contract.legs:
            asset = checks.asset(option.asset, spots.shape[1])
            holding[:, asset] += quantity * self._delta(option, spots[:, asset], left)
        return holding.reshape(state.spot.shape)

    def _delta(self, option: Vanilla, spot: Array, left: float) -> Array:
        strike = option.strike.ravel()
        if left == 0:
            return option._slope(spot - strike)
        forward = spot * np.exp((self.rate - self.dividend_yield) * left)
        _, exposure = black(option, forward, strike, self.volatility * left**0.5)
        return np.exp(-self.rate * left) * exposure / spot


def _spots(state: HedgeState) -> Array:
    """(paths, d), even for one asset."""
    return checks.positive("spot", state.spot).reshape(len(state.spot), -1)


def _holdings(value: Array, delta: Array, wealth: Array, spot: Array, rho: Array) -> Array:
    """φ in each regime, (paths, regimes, d)."""
    shortfall = value - wealth[:, None]
    return delta + shortfall[:, :, None] * rho.reshape(len(rho), -1) / spot[:, None]


def _blend(law: Law, weight: Array, by_regime: Array, spot: Array) -> Array:
    """The holding nearest to each regime's, in the weighted variance of the money at stake."""
    covariance = np.einsum("pi,ijk->pjk", weight, law.covariance)
    stake = weight[:, :, None] * by_regime * spot[:, None]
    target = np.einsum("ijk,pik->pj", law.covariance, stake)
    if spot.shape[1] == 1:  # a division is many times faster than 1 × 1 solves
        return target / covariance[:, 0] / spot
    return np.linalg.solve(covariance, target[:, :, None])[:, :, 0] / spot
