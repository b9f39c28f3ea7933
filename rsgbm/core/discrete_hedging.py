"""Variance-optimal hedging at n dates, for one asset and a constant rate (the paper's Table 6).

A period runs from one hedging date to the next. It starts in regime i, and ends in regime j with
the probability Q_ij, where Q = exp(Λ·T/n). Let ξ be its discounted simple total return, and ⟨·⟩_i
the mean over j and ξ with weights proportional to Q_ij g(j). From g = 1 and C = payoff, going
backwards,

    b = ⟨ξ⟩ / ⟨ξ²⟩,    g ← (Qg)·(1 − b⟨ξ⟩),    C ← ⟨C·(1 − bξ)⟩ / (1 − b⟨ξ⟩),    α = ⟨Cξ⟩ / ⟨ξ²⟩,

and the holding is (α − bV)/s. On a payoff s^θ each step is a small matrix product, so Fourier
inversion gives calls, puts and digitals with no grid. The factor 1 − bξ can be negative, and so
can the value of an option far out of the money. It is a best starting capital, not an
arbitrage-free price, and it is not clipped.

In the paper the regime moves once, at the start of the period, so the log-return is Gaussian with
the parameters of regime j. If it may move more often, the recursion is the same, but the law of ξ
depends on both i and j.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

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
from rsgbm.core.state import HedgeState, Strategy, belief_in, spots_in, wealth_in

MAX_PERIODS = 100_000
MAX_HEDGED_PERIODS = 10_000
MAX_MOVES = 1_000_000  # up to maturity; each one adds a rounding error
_MARGIN = 1.4  # the factor by which a contour's range of maturities is widened at each end


def _backwards(model: Model, step: float, moves: float, fewest: int, most: int) -> Iterator[_Date]:
    """The module's recursion. It yields the dates with `fewest` to `most` periods left."""
    transition = exponential(model.generator, np.zeros((1, model.n_regimes)), step)[0]
    period = _one_move(model, step, fewest, most)
    if moves > 1:
        period = _several_moves(model, step, moves, period.contour, transition)
    log_transition = np.log(transition, out=np.full_like(transition, -np.inf), where=transition > 0)
    log_g = np.zeros(model.n_regimes)
    value = np.ones((len(period.moment), model.n_regimes), complex)
    for left in range(1, most + 1):
        log_qg = np.logaddexp.reduce(log_transition + log_g, axis=1)
        weight = np.exp(log_transition + log_g - log_qg[:, None])  # of regime j in ⟨·⟩_i
        mean = (weight * period.mean).sum(axis=1)
        variance = (weight * (period.variance + (period.mean - mean[:, None]) ** 2)).sum(axis=1)
        square = variance + mean**2
        b = mean / square
        kept = variance / square  # 1 − b⟨ξ⟩, with no cancellation
        value_with_return = _average(value, period.moment_with_return, weight)
        value = (_average(value, period.moment, weight) - b * value_with_return) / kept
        log_g = log_qg + np.log(kept)
        log_g -= log_g.max()  # only ratios of g matter
        if left >= fewest:
            _require_invertible(value, period, most)
            alpha = value_with_return / square
            yield _Date(period.contour, value, alpha, b, log_qg + np.log(square))


def _average(value: Array, moment: Array, weight: Array) -> Array:
    """Σ_j weight_ij·moment_ij·value_j at each node. With one move, the moment has no axis i."""
    if moment.ndim == 2:
        return (value * moment) @ weight.T
    return np.einsum("ij,nij,nj->ni", weight, moment, value)


def _one_move(model: Model, step: float, fewest: int, most: int) -> _Period:
    """The paper's period of length `step`, on a contour that serves `fewest` to `most` of them."""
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


def _several_moves(
    model: Model, step: float, moves: float, contour: Contour, transition: Array
) -> _Period:
    """A period in which the regime moves `moves` times, or at any instant if that is infinite.

    E[ξ] and E[ξ²] are differences of E[R^θ] at θ = 0, 1 and 2, but those would cancel in a short
    period. So we follow (1, ξ, ξ²) and (R^θ, R^θ ξ) themselves. By Itô's formula, the mean of each
    of these rows grows at the rate of that row times a triangular matrix.
    """
    rate, excess, a = model.rate[0], model.excess_return[:, 0], model.covariance[:, 0, 0]
    growth, theta = rate - model.dividend_yield.item() + excess, contour.theta[:, None]
    psi, gain = theta * (growth + (theta - 1) * a / 2) - rate, excess + theta * a
    k = model.n_regimes

    def given_both_regimes(rates: list[list[Array]]) -> list[Array]:
        """The means of a row that starts as (1, 0, …), given i and j."""
        stock = np.block([[entry[..., None] * np.eye(k) for entry in row] for row in rates])
        chain = np.kron(np.eye(len(rates)), model.generator)
        if moves == math.inf:
            whole = expm((chain + stock) * step)
        else:
            one = expm(chain * step / moves) @ expm(stock * step / moves)
            whole = np.linalg.matrix_power(one, int(moves))
        possible = np.where(transition > 0, transition, np.inf)
        return [block / possible for block in np.split(whole[..., :k, :], len(rates), axis=-1)]

    zero = np.zeros(k)
    _, mean, square = given_both_regimes(
        [[zero, excess, a], [zero, excess, 2 * (excess + a)], [zero, zero, 2 * excess + a]]
    )
    transforms = given_both_regimes([[psi, gain], [np.zeros_like(psi), psi + gain]])
    return _Period(contour, mean, square - mean**2, *transforms)


class _Period(NamedTuple):
    """The mean and variance of ξ, and two transforms on `contour`, given the period's regimes.

    With R the period's price ratio, `moment` is the discounted E[R^θ], and `moment_with_return`
    the discounted E[R^θ ξ]. Those two have a first axis for the nodes. All four end in an axis for
    j if the regime moves once, and otherwise in axes for i and j.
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


def _price_one(
    model: Model, spot: Array, n_periods: int, moves: float, option: Vanilla
) -> HedgePrice:
    cases = broadcast_cases(model, spot, option.strike, option.maturity)
    value, holding = np.empty((2, len(cases.spot), model.n_regimes))
    for maturity, rows in cases.by_maturity():
        s, strike = cases.spot[rows, 0], cases.strike[rows]
        if maturity == 0:
            gap = (s - strike)[:, None]
            value[rows], holding[rows] = option._pays(gap), option._slope(gap)
            continue
        today = next(_backwards(model, maturity / n_periods, moves, n_periods, n_periods))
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
        stake = alpha - date.b * wealth_in(state)[:, None]
        return ((weight * stake).sum(axis=1) / spot).reshape(state.spot.shape)[()]


def discrete_price(
    model: Model,
    contract: Vanilla | Book,
    spot: ArrayLike,
    n_periods: int,
    moves_per_period: float = 1,
) -> HedgePrice:
    """The best starting capital and first holding, for a hedger who trades only at given dates.

    It is a best capital and not an arbitrage-free price, so far out of the money it can be slightly
    negative.

    By default the regime moves only on the hedging dates, as in the paper's Table 6. Another
    `n_periods` is then another market too. To hedge more or less often in the same market, keep
    `n_periods * moves_per_period` fixed, or set `moves_per_period` to `math.inf`.

    Args:
        model: a `Model` of one asset, with the same interest rate in every regime.
        contract: a `Call`, `Put` or `Digital`, or a `Book` whose options expire together.
        spot: today's price, in money. It broadcasts with the strike and the maturity.
        n_periods: the number of equal periods up to maturity. Each starts with a trade.
        moves_per_period: the number of equally spaced times in a period at which the regime may
            move. It is 5 for weekly hedging when the regime moves daily. `math.inf` lets it move
            at any instant, as in `price` and `simulate`.

    Returns:
        A `HedgePrice`: the `value` in money and the holding `delta` in shares. They have the
        broadcast shape, then an axis for the starting regime.

    >>> from rsgbm import Call
    >>> model = Model([[-71.862, 71.862], [17.6661, -17.6661]], [-0.3436, 0.4813],
    ...               [0.4486, 0.1945], rate=0.0216)
    >>> discrete_price(model, Call(128, 20 / 252), spot=129.95, n_periods=20).value.round(4)
    array([5.393 , 4.9026])
    >>> discrete_price(model, Call(130, 20 / 252), 129.95, 4, moves_per_period=5).value.round(4)
    array([4.3247, 3.8073])
    """
    _require_supported(model, contract)
    n_periods = checks.count("n_periods", n_periods, high=MAX_PERIODS)
    moves, spot = _checked_moves(moves_per_period, n_periods), checked_spot(model, spot)
    return sum_over_legs(contract, partial(_price_one, model, spot, n_periods, moves))


def discrete_hedge(
    model: Model, contract: Vanilla | Book, n_periods: int, moves_per_period: float = 1
) -> Strategy:
    """The best hedge at given dates, which is the strategy behind `discrete_price`.

    It is exactly optimal for a hedger who sees the regime on those dates, if the regime moves as
    often as `moves_per_period` says.

    Args:
        model: a `Model` of one asset, with the same interest rate in every regime.
        contract: the `Call`, `Put`, `Digital` or `Book` that was sold, with one maturity.
        n_periods: the number of equal periods up to maturity. The paths must have the same.
        moves_per_period: the number of equally spaced times in a period at which the regime may
            move. `math.inf` lets it move at any instant, as it does on the paths of `simulate`.

    Returns:
        A `Strategy`, to pass to `hedge` or `simulate_hedge`. It gets the spot from each path.
    """
    _require_supported(model, contract)
    n_periods = checks.count("n_periods", n_periods, high=MAX_HEDGED_PERIODS)
    moves = _checked_moves(moves_per_period, n_periods)
    step = hedged_maturity(contract) / n_periods
    dates: list[_Date] = []  # dates[k] has k + 1 periods left; a contour serves a factor of two
    while len(dates) < n_periods:
        fewest = len(dates) + 1
        dates += _backwards(model, step, moves, fewest, min(2 * fewest, n_periods))
    return _DiscreteHedge(model, contract, step, dates[::-1])


def _checked_moves(moves: float, n_periods: int) -> float:
    if isinstance(moves, float) and moves == math.inf:
        return moves
    return checks.count(
        "moves_per_period, unless it is math.inf,", moves, 1, MAX_MOVES // n_periods
    )


def _require_invertible(value: Array, period: _Period, n_periods: int) -> None:
    """Refuse a transform that decays late, or grows until its inversion is all cancellation.

    That happens when a period's squared Sharpe ratio nears 1, which makes 1 − bξ very negative.
    """
    size = np.abs(value[2:]) / np.abs(value[:2]).max()
    if not (size[-1].max() < 1e-10 and size.max() < 1e4):
        random = period.variance > 0
        sharpe = np.abs(period.mean[random]) / period.variance[random] ** 0.5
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
