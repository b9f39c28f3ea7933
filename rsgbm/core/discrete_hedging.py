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

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.core.contracts import Book, Vanilla, assets_of, common_maturity, require_contract
from rsgbm.core.fourier import invert
from rsgbm.core.ledger import hedged_maturity
from rsgbm.core.measures import regime_weights
from rsgbm.core.model import Model, checked_spot, require_model
from rsgbm.core.numerics.contour import Contour, contour_for
from rsgbm.core.numerics.exponential import exponential
from rsgbm.core.results import HedgePrice, broadcast_cases, sum_over_legs
from rsgbm.core.state import HedgeState, Strategy, belief_in, spots_in

MAX_PERIODS = 100_000
MAX_HEDGED_PERIODS = 10_000
_MARGIN = 1.4  # the factor by which a contour's range of maturities is widened at each end


def _backwards(model: Model, step: float, fewest: int, most: int) -> Iterator[_Date]:
    """The module's recursion. It yields the dates with `fewest` to `most` periods left."""
    period = _period(model, step, fewest, most)
    transition = exponential(model.generator, np.zeros((1, model.n_regimes)), step)[0]
    log_transition = np.log(transition, out=np.full_like(transition, -np.inf), where=transition > 0)
    log_g, value = np.zeros(model.n_regimes), np.ones_like(period.moment)
    for left in range(1, most + 1):
        log_qg = np.logaddexp.reduce(log_transition + log_g, axis=1)
        weight = np.exp(log_transition + log_g - log_qg[:, None])  # of regime j in ⟨·⟩_i
        mean = weight @ period.mean
        variance = (weight * (period.variance + (period.mean - mean[:, None]) ** 2)).sum(axis=1)
        square = variance + mean**2
        b = mean / square
        kept = variance / square  # 1 − b⟨ξ⟩, with no cancellation
        value_with_return = (value * period.moment_with_return) @ weight.T
        value = ((value * period.moment) @ weight.T - b * value_with_return) / kept
        log_g = log_qg + np.log(kept)
        log_g -= log_g.max()  # only ratios of g matter
        if left >= fewest:
            _require_invertible(value, period, most)
            alpha = value_with_return / square
            yield _Date(period.contour, value, alpha, b, log_qg + np.log(square))


def _period(model: Model, step: float, fewest: int, most: int) -> _Period:
    """A period of length `step`, on a contour that serves `fewest` to `most` such periods."""
    rate, excess, a = model.rate[0], model.excess_return[:, 0], model.covariance[:, 0, 0]
    growth = rate - model.dividend_yield.item() + excess
    mean = np.expm1(excess * step)
    variance = (1 + mean) ** 2 * np.expm1(a * step)
    # b lies between the regimes' own ratios, and 1 − bξ moves regime j's growth by about −b·a_j.
    # That is not an exact bound, so the contour is also made for a wider range of maturities.
    tilts = np.append(mean / (variance + mean**2), [0.0, -1.0])
    shortest, longest = fewest * step / _MARGIN, most * step * _MARGIN
    contour = contour_for(growth - np.outer(tilts, a), a, shortest, longest)
    theta = contour.theta[:, None]
    moment = np.exp(step * (theta * (growth + (theta - 1) * a / 2) - rate))
    return _Period(contour, mean, variance, moment, moment * np.expm1(step * (excess + theta * a)))


class _Period(NamedTuple):
    """One period in each regime j: the mean and variance of ξ, and two transforms on `contour`.

    With R the period's price ratio, `moment` is the discounted E[R^θ], and `moment_with_return`
    the discounted E[R^θ ξ]; each is (nodes, regimes).
    """

    contour: Contour
    mean: Array
    variance: Array
    moment: Array
    moment_with_return: Array


class _Date(NamedTuple):
    """C and α per unit of s^θ, as (nodes, regimes); b; and the log of (Qg)·⟨ξ²⟩."""

    contour: Contour
    value: Array
    alpha: Array
    b: Array
    log_risk: Array


def _price_one(model: Model, spot: Array, n_periods: int, option: Vanilla) -> HedgePrice:
    cases = broadcast_cases(model, spot, option.strike, option.maturity)
    value, holding = np.empty((2, len(cases.spot), model.n_regimes))
    for maturity, rows in cases.by_maturity():
        s, strike = cases.spot[rows, 0], cases.strike[rows]
        if maturity == 0:
            gap = (s - strike)[:, None]
            value[rows], holding[rows] = option._pays(gap), option._slope(gap)
            continue
        today = next(_backwards(model, maturity / n_periods, n_periods, n_periods))
        value[rows] = invert(today.contour, option, s, strike, today.value)
        alpha = invert(today.contour, option, s, strike, today.alpha)
        holding[rows] = (alpha - today.b * value[rows]) / s[:, None]
    return HedgePrice(cases.inputs(), cases.per_regime(value), cases.per_asset(holding, 0))


@dataclass(frozen=True, eq=False, repr=False)
class _DiscreteHedge:
    model: Model
    contract: Vanilla | Book
    step: float
    dates: list[_Date]  # from today on

    def __repr__(self) -> str:
        return f"<optimal hedge at {len(self.dates)} dates of {self.contract!r}>"

    def __call__(self, state: HedgeState) -> Array:
        spots = spots_in(state, n_assets=1)
        k = round(state.time / self.step)
        if abs(state.time / self.step - k) > 1e-6 or k >= len(self.dates):
            raise ValueError(
                f"time {state.time:g} is not one of the {len(self.dates)} dates of this "
                "discrete_hedge; give it the same n_periods as the paths"
            )
        date, spot = self.dates[k], spots.ravel()
        weight = regime_weights(belief_in(state, self.model, spots), date.log_risk)
        alpha = sum(
            quantity * invert(date.contour, option, spot, option.strike.ravel(), date.alpha)
            for quantity, option in self.contract.legs
        )
        stake = alpha - date.b * np.reshape(state.wealth, (-1, 1))
        return ((weight * stake).sum(axis=1) / spot).reshape(state.spot.shape)[()]


def discrete_price(
    model: Model, contract: Vanilla | Book, spot: ArrayLike, n_periods: int
) -> HedgePrice:
    """The best starting capital and first holding, for a hedger who trades only at given dates.

    It is a best capital and not an arbitrage-free price, so far out of the money it can be slightly
    negative.

    Args:
        model: a `Model` of one asset, with the same interest rate in every regime.
        contract: a `Call`, `Put` or `Digital`, or a `Book` whose options expire together.
        spot: today's price, in money. It broadcasts with the strike and the maturity.
        n_periods: the number of equal periods up to maturity. Each starts with a trade.

    Returns:
        A `HedgePrice`: the `value` in money and the holding `delta` in shares. They have the
        broadcast shape, then an axis for the starting regime.

    >>> from rsgbm import Call
    >>> model = Model([[-71.862, 71.862], [17.6661, -17.6661]], [-0.3436, 0.4813],
    ...               [0.4486, 0.1945], rate=0.0216)
    >>> discrete_price(model, Call(128, 20 / 252), spot=129.95, n_periods=20).value.round(4)
    array([5.393 , 4.9026])
    """
    _require_supported(model, contract)
    n_periods = checks.count("n_periods", n_periods, high=MAX_PERIODS)
    return sum_over_legs(contract, partial(_price_one, model, checked_spot(model, spot), n_periods))


def discrete_hedge(model: Model, contract: Vanilla | Book, n_periods: int) -> Strategy:
    """The best hedge at given dates, which is the strategy behind `discrete_price`.

    It is exactly optimal if regimes change only on those dates, and very nearly so otherwise.

    Args:
        model: a `Model` of one asset, with the same interest rate in every regime.
        contract: the `Call`, `Put`, `Digital` or `Book` that was sold, with one maturity.
        n_periods: the number of equal periods up to maturity. The paths must have the same.

    Returns:
        A `Strategy`, to pass to `hedge` or `simulate_hedge`. It gets the spot from each path.
    """
    _require_supported(model, contract)
    n_periods = checks.count("n_periods", n_periods, high=MAX_HEDGED_PERIODS)
    step = hedged_maturity(contract) / n_periods
    dates: list[_Date] = []  # dates[k] has k + 1 periods left; a contour serves a factor of two
    while len(dates) < n_periods:
        fewest = len(dates) + 1
        dates += _backwards(model, step, fewest, min(2 * fewest, n_periods))
    return _DiscreteHedge(model, contract, step, dates[::-1])


def _require_invertible(value: Array, period: _Period, n_periods: int) -> None:
    """Refuse a transform that decays late, or grows until its inversion is all cancellation.

    That happens when a period's squared Sharpe ratio nears 1, which makes 1 − bξ very negative.
    """
    size = np.abs(value[2:]) / np.abs(value[:2]).max()
    if not (size[-1].max() < 1e-10 and size.max() < 1e4):
        sharpe = np.abs(period.mean) / period.variance**0.5
        raise ValueError(
            f"with n_periods={n_periods}, a period's Sharpe ratio is up to {sharpe.max():.2g}, too "
            "large for an accurate recursion; raise n_periods, or check drift and volatility"
        )


def _require_supported(model: Model, contract: Vanilla | Book) -> None:
    require_contract("discrete hedging", contract, Vanilla, Book)
    require_model(model, assets_of(contract))
    common_maturity(contract)
    if model.n_assets > 1 or np.ptp(model.rate) > 0:
        raise ValueError(
            f"discrete hedging needs one asset and one rate, but the model has {model.n_assets} "
            f"asset(s) and rate {model.rate.tolist()}; use price and optimal_hedge"
        )
