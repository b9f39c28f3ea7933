"""Strategies built from the continuous-time price. Each is a function of a `HedgeState`.

The paper's holding is φ = ∇C + (C − V)·ρ/S: the delta, plus feedback on the running error.

When the regime is hidden, the holdings φ_i of the regimes are averaged with the weights
p_i γ_i a_i, because a miss of φ − φ_i costs γ_i (φ − φ_i)ᵀ a_i (φ − φ_i) per unit of time in
regime i. That is a heuristic. The paper's theorem assumes that the regime is seen, and this rule
acts as though it will be from the next instant on.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from rsgbm import checks
from rsgbm.checks import Array
from rsgbm.contracts import European, Vanilla, require_contract
from rsgbm.hedging.ledger import HedgeState, Strategy, hedged_maturity
from rsgbm.hedging.nested import nested_valuation
from rsgbm.measures import Law, merton_weights, pricing_law, regime_weights
from rsgbm.model import Model
from rsgbm.pricing.deterministic import price
from rsgbm.pricing.lognormal import black_scholes
from rsgbm.pricing.results import HedgePrice, broadcast_cases

N_INNER = 4096


def optimal_hedge(
    model: Model, contract: Vanilla | European, n_inner: int = N_INNER, seed: int = 0
) -> Strategy:
    """The paper's φ, which minimises E[G_T²] under continuous trading.

    A `European` payoff has no exact price, so it is valued at each date on `n_inner` simulated
    paths drawn from `seed`. Those two arguments do not affect other contracts.
    """
    return _continuous(model, contract, "variance-optimal", merton_weights(model), n_inner, seed)


def delta_hedge(
    model: Model,
    contract: Vanilla | European,
    measure: str = "variance-optimal",
    n_inner: int = N_INNER,
    seed: int = 0,
) -> Strategy:
    """The delta under `measure`, with no feedback. The rest is as for `optimal_hedge`."""
    return _continuous(model, contract, measure, np.zeros(model.drift.shape), n_inner, seed)


def black_scholes_hedge(
    contract: Vanilla, volatility: float, rate: float, dividend_yield: float = 0.0
) -> Strategy:
    """The Black-Scholes delta at one volatility. It looks at no regime."""
    require_contract("black_scholes_hedge", contract, Vanilla)
    maturity = hedged_maturity(contract)
    volatility = checks.single("volatility", checks.positive("volatility", volatility))
    rate = checks.single("rate", checks.finite("rate", rate))

    def strategy(state: HedgeState) -> Array:
        spot = state.spot.reshape(len(state.spot), -1)
        asset, holding = checks.asset(contract.asset, spot.shape[1]), np.zeros(spot.shape)
        option = _remaining(contract, maturity - state.time)
        greeks = black_scholes(option, spot[:, asset], volatility, rate, dividend_yield)
        holding[:, asset] = greeks.delta
        return holding.reshape(state.spot.shape)

    return strategy


def no_hedge(state: HedgeState) -> float:
    """The strategy that keeps the premium in cash."""
    return 0.0


def filtered_price(
    model: Model, contract: Vanilla, spot: ArrayLike, probabilities: ArrayLike
) -> HedgePrice:
    """The best single price, and a first holding, when today's regime is only probable.

    Capital π adds γ_i·(π − C_i)² to the error in regime i, so the price is Σ p γ C / Σ p γ and not
    the plain average. The holding is the heuristic of this module. There is no regime axis.

    >>> from rsgbm import Call
    >>> model = Model([[-2, 2], [1, -1]], [-0.2, 0.3], [0.45, 0.15], [0.01, 0.06])
    >>> print(filtered_price(model, Call(100, 2.0), 100, probabilities=[0.5, 0.5]).value.round(2))
    23.1
    """
    require_contract("filtered_price", contract, Vanilla)
    belief = checks.probabilities("probabilities", probabilities, model.n_regimes)
    if belief.ndim != 1:
        raise ValueError(f"probabilities has shape {belief.shape}; give one for each regime")
    cases = broadcast_cases(model, spot, contract.strike, contract.maturity)
    law, greeks = pricing_law(model, "variance-optimal"), price(model, contract, spot)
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


def _continuous(
    model: Model, contract: Vanilla | European, measure: str, rho: Array, n_inner: int, seed: int
) -> Strategy:
    maturity, law = hedged_maturity(contract), pricing_law(model, measure)
    valuation: Callable[[float, Array, Array], tuple[Array, Array]]
    if isinstance(contract, European):
        valuation = nested_valuation(law, contract, n_inner, seed)
    else:

        def valuation(time: float, spot: Array, belief: Array) -> tuple[Array, Array]:
            spot = spot.reshape(-1, *model.asset_shape)
            greeks = price(model, _remaining(contract, maturity - time), spot, measure)
            return greeks.value, greeks.delta.reshape(*belief.shape, -1)

    def strategy(state: HedgeState) -> Array:
        belief, spot = belief_in(state, model), state.spot.reshape(len(state.spot), -1)
        value, delta = valuation(state.time, spot, belief)
        by_regime = _holdings(value, delta, state.wealth, spot, rho)
        if state.probabilities is None:
            return np.einsum("pi,pik->pk", belief, by_regime).reshape(state.spot.shape)
        weight = regime_weights(belief, law.chain.log_weight(maturity - state.time))
        return _blend(law, weight, by_regime, spot).reshape(state.spot.shape)

    return strategy


def _remaining(contract: Vanilla, time_to_maturity: float) -> Vanilla:
    return type(contract)(contract.strike.item(), time_to_maturity, contract.asset)


def _holdings(value: Array, delta: Array, wealth: Array, spot: Array, rho: Array) -> Array:
    """φ in each regime, (paths, regimes, d)."""
    shortfall = value - wealth[:, None]
    return delta + shortfall[:, :, None] * rho.reshape(len(rho), -1) / spot[:, None]


def _blend(law: Law, weight: Array, by_regime: Array, spot: Array) -> Array:
    """The holding nearest to each regime's, in the weighted variance of the money at stake."""
    covariance = np.einsum("pi,ijk->pjk", weight, law.covariance)
    stake = weight[:, :, None] * by_regime * spot[:, None]
    target = np.einsum("ijk,pik->pj", law.covariance, stake)
    if spot.shape[1] == 1:
        return target / covariance[:, 0] / spot
    return np.linalg.solve(covariance, target[:, :, None])[:, :, 0] / spot
