"""Variance-optimal hedging at n dates, for one asset and a constant rate (the paper's Table 6).

In one period the regime moves from i to j by Q = exp(Λ·T/n), and the return is Gaussian with the
parameters of regime j. Let ξ be the discounted simple total return, and ⟨·⟩_i the mean over j and
ξ with weights proportional to Q_ij g(j). From g = 1 and C = payoff, going backwards,

    b = ⟨ξ⟩ / ⟨ξ²⟩,    g ← (Qg)·(1 − b⟨ξ⟩),    C ← ⟨C·(1 − bξ)⟩ / (1 − b⟨ξ⟩),    α = ⟨Cξ⟩ / ⟨ξ²⟩,

and the holding is (α − bV)/s. On a payoff s^θ each step is a small matrix product, so Fourier
inversion gives calls, puts and digitals with no grid. The factor 1 − bξ can be negative, and so
can the value of an option far out of the money. It is a best starting capital, not an
arbitrage-free price, and it is not clipped.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rsgbm import checks
from rsgbm.chain import exponential
from rsgbm.checks import Array
from rsgbm.contracts import Vanilla, require_contract
from rsgbm.hedging.ledger import HedgeState, Strategy, hedged_maturity
from rsgbm.hedging.strategies import belief_in
from rsgbm.measures import regime_weights
from rsgbm.model import Model, require_model
from rsgbm.pricing.fourier import Contour, contour_for, invert
from rsgbm.pricing.results import HedgePrice, broadcast_cases

MAX_PERIODS = 100_000
MAX_HEDGED_PERIODS = 10_000
_MARGIN = 1.4


class _Date(NamedTuple):
    """C and α per unit of s^θ, as (nodes, regimes); b; and the log of (Qg)·⟨ξ²⟩."""

    contour: Contour
    value: Array
    alpha: Array
    b: Array
    log_risk: Array


def discrete_price(model: Model, contract: Vanilla, spot: ArrayLike, n_periods: int) -> HedgePrice:
    """The best starting capital and first holding, for a hedger who trades at `n_periods` dates.

    A value far out of the money can be slightly negative; see this module's docstring.

    >>> from rsgbm import Call
    >>> model = Model([[-71.862, 71.862], [17.6661, -17.6661]], [-0.3436, 0.4813],
    ...               [0.4486, 0.1945], rate=0.0216)
    >>> discrete_price(model, Call(128, 20 / 252), spot=129.95, n_periods=20).value.round(4)
    array([5.393 , 4.9026])
    """
    _require_supported(model, contract)
    n_periods = checks.count("n_periods", n_periods, high=MAX_PERIODS)
    cases = broadcast_cases(model, spot, contract.strike, contract.maturity)
    value, holding = np.empty((2, len(cases.spot), model.n_regimes))
    for maturity, rows in cases.by_maturity():
        s, strike = cases.spot[rows, 0], cases.strike[rows]
        if maturity == 0:
            gap = (s - strike)[:, None]
            value[rows], holding[rows] = contract._pays(gap), contract._slope(gap)
            continue
        (today,) = deque(_backwards(model, maturity / n_periods, n_periods, n_periods), maxlen=1)
        value[rows] = invert(today.contour, contract, s, strike, today.value)
        alpha = invert(today.contour, contract, s, strike, today.alpha)
        holding[rows] = (alpha - today.b * value[rows]) / s[:, None]
    return HedgePrice(cases.inputs(), cases.per_regime(value), cases.per_asset(holding, 0))


def discrete_hedge(model: Model, contract: Vanilla, n_periods: int) -> Strategy:
    """The strategy behind `discrete_price`, for paths of `n_periods` equal periods.

    It is exactly optimal if regimes change only on those dates, and very nearly so otherwise.
    """
    _require_supported(model, contract)
    n_periods = checks.count("n_periods", n_periods, high=MAX_HEDGED_PERIODS)
    step = hedged_maturity(contract) / n_periods
    dates: list[_Date] = []  # dates[k] has k + 1 periods left; a contour serves a factor of two
    while len(dates) < n_periods:
        fewest = len(dates) + 1
        dates += _backwards(model, step, fewest, min(2 * fewest, n_periods))

    def strategy(state: HedgeState) -> Array:
        k = round(state.time / step)
        if abs(state.time / step - k) > 1e-6 or k >= n_periods:
            raise ValueError(
                f"time {state.time:g} is not one of the {n_periods} dates of this discrete_hedge; "
                "give it the same n_periods as the paths"
            )
        date, spot = dates[n_periods - 1 - k], state.spot.ravel()
        weight = regime_weights(belief_in(state, model), date.log_risk)
        strike = np.full(len(spot), contract.strike.item())
        stake = invert(date.contour, contract, spot, strike, date.alpha)
        stake -= date.b * state.wealth[:, None]
        return ((weight * stake).sum(axis=1) / spot).reshape(state.spot.shape)

    return strategy


def _backwards(model: Model, step: float, fewest: int, most: int) -> Iterator[_Date]:
    """The dates with `fewest` to `most` periods left."""
    rate, payout = model.rate[0], model.dividend_yield.item()
    excess, variance = model.excess_return[:, 0], model.covariance[:, 0, 0]
    mean = np.expm1(excess * step)
    spread = (1 + mean) ** 2 * np.expm1(variance * step)
    # b lies between the regimes' own ratios, and 1 − bξ moves regime j's growth by about −b·a_j.
    # That is not an exact bound, so the contour is also made for a wider range of maturities.
    tilts = np.append(mean / (spread + mean**2), [0.0, -1.0])
    growth = rate - payout + excess - np.outer(tilts, variance)
    contour = contour_for(growth, variance, fewest * step / _MARGIN, most * step * _MARGIN)
    theta = contour.theta[:, None]
    moment = np.exp(step * (theta * (rate - payout + excess + (theta - 1) * variance / 2) - rate))
    moment_with_return = moment * np.expm1(step * (excess + theta * variance))
    transition = exponential(model.generator, np.zeros((1, len(mean))), step)[0]
    log_transition = np.log(transition, out=np.full_like(transition, -np.inf), where=transition > 0)
    log_g, value = np.zeros(len(mean)), np.ones_like(moment)
    for left in range(1, most + 1):
        log_total = np.logaddexp.reduce(log_transition + log_g, axis=1)
        weight = np.exp(log_transition + log_g - log_total[:, None])
        first = weight @ mean
        scatter = (weight * (spread + (mean - first[:, None]) ** 2)).sum(axis=1)
        second = scatter + first**2
        b, kept = first / second, scatter / second
        with_return = (value * moment_with_return) @ weight.T
        value = ((value * moment) @ weight.T - b * with_return) / kept
        log_g = log_total + np.log(kept)
        log_g -= log_g.max()
        if left >= fewest:
            # A period's squared Sharpe ratio near 1 makes the weights so negative that the
            # transform decays late, or grows until its inversion is all cancellation.
            size = np.abs(value[2:]) / np.abs(value[:2]).max()
            if not (size[-1].max() < 1e-10 and size.max() < 1e4):
                raise ValueError(
                    f"with n_periods={most}, a period's Sharpe ratio is up to "
                    f"{(np.abs(mean) / spread**0.5).max():.2g}, too large for an accurate "
                    "recursion; raise n_periods, or check drift and volatility"
                )
            yield _Date(contour, value, with_return / second, b, log_total + np.log(second))


def _require_supported(model: Model, contract: Vanilla) -> None:
    require_model(model)
    require_contract("discrete hedging", contract, Vanilla)
    if model.n_assets > 1 or np.ptp(model.rate) > 0:
        raise ValueError(
            f"discrete hedging needs one asset and one rate, but the model has {model.n_assets} "
            f"asset(s) and rate {model.rate.tolist()}; use price and optimal_hedge"
        )
    checks.asset(contract.asset, 1)
