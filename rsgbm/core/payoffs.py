"""Contracts as Monte Carlo sees them: what a pair of paths says of the value and the deltas.

A price is the spot times a growth factor that does not depend on the spot, so one sample serves all
spots and strikes. Where the payoff is known to be continuous, the delta is the mean of its slope
along the paths, which is the paper's pathwise delta (4.6). A digital jumps, and a user's payoff
that comes with no gradient may jump too. The pathwise delta would then be wrong. So the delta is
taken as the mean of the payoff times the score, which is the slope in the spot of the path's
log-density. That is the likelihood-ratio method.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rsgbm.base.checks import Array
from rsgbm.core.contracts import (
    Asian,
    Call,
    Digital,
    European,
    Lookback,
    PathDependent,
    Put,
    Vanilla,
    checked_gradient,
    checked_payoff,
)
from rsgbm.core.simulation import Pairs

Simulated = Vanilla | European | PathDependent | Asian | Lookback

_NO_STRIKE = np.zeros(())


def pathwise(contract: European, spot: Array, growth: Array) -> tuple[Array, Array]:
    """The paper's (4.6) on each path: the payoff Φ(S_T), and its slope in the spot, D(S_T/s)·∇Φ."""
    slope = checked_gradient(contract, spot * growth)
    return checked_payoff(contract, spot * growth), growth * slope


@dataclass(frozen=True, eq=False)
class Payoff:
    """`dates` is None if only the final prices count, and `asset` is None if all of them do."""

    contract: Simulated
    strike: Array
    maturity: Array
    dates: Array | None
    asset: int | None

    needs_score: ClassVar[bool] = True

    def pays(self, prices: Array, strike: Array) -> Array:
        """One number for each path, from prices of shape (paths, dates, assets)."""
        raise NotImplementedError

    def at_expiry(self, spots: Array, strikes: Array) -> Array:
        """The payoff and its slope in each asset, (cases, 1 + assets)."""
        raise NotImplementedError

    def draws(self, pairs: Pairs, spots: Array, strikes: Array) -> Iterator[Array]:
        """For each case, each pair's draw of the value, and then of the deltas, by its score."""
        assert pairs.score is not None
        for spot, strike in zip(spots, strikes, strict=True):
            first, second = (self.pays(spot * growth, strike) for growth in pairs.growth)
            yield (first + second) / 2
            yield (first - second) / 2 * (pairs.score / spot).T


@dataclass(frozen=True, eq=False)
class _Function(Payoff):
    """A user's own function."""

    contract: European | PathDependent

    def pays(self, prices: Array, strike: Array) -> Array:
        return checked_payoff(self.contract, prices[:, -1] if self.dates is None else prices)

    def at_expiry(self, spots: Array, strikes: Array) -> Array:
        columns, step = [checked_payoff(self.contract, spots.copy())], 1e-6
        for asset, bump in enumerate(step * np.eye(spots.shape[1])):
            up = checked_payoff(self.contract, spots * (1 + bump))
            down = checked_payoff(self.contract, spots * (1 - bump))
            columns.append((up - down) / (2 * step * spots[:, asset]))
        return np.column_stack(columns)


@dataclass(frozen=True, eq=False)
class _FunctionWithGradient(_Function):
    """A user's function whose slopes are known, so that its deltas are `pathwise`."""

    contract: European
    needs_score = False

    def draws(self, pairs: Pairs, spots: Array, strikes: Array) -> Iterator[Array]:
        for spot in spots:
            first, second = (pathwise(self.contract, spot, g[:, -1]) for g in pairs.growth)
            yield (first[0] + second[0]) / 2
            yield (first[1] + second[1]).T / 2


@dataclass(frozen=True, eq=False)
class _Option(Payoff):
    """A call, put or digital on `underlying`, a function of one asset's prices such as their mean.

    That function must double when all the prices double.
    """

    option: type[Vanilla]
    underlying: Callable[[Array], Array]

    def pays(self, prices: Array, strike: Array) -> Array:
        return self.option._pays(self.underlying(prices[..., 0]) - strike)

    def at_expiry(self, spots: Array, strikes: Array) -> Array:
        level = self.underlying(spots)  # of a path with a single date
        gap = level - strikes
        slope = self.option._slope(gap) * level / spots[:, 0]
        return np.column_stack([self.option._pays(gap), slope])


class _ContinuousOption(_Option):
    """An option whose payoff does not jump, so its delta is the mean slope along the paths."""

    needs_score = False

    def draws(self, pairs: Pairs, spots: Array, strikes: Array) -> Iterator[Array]:
        per_unit_of_spot = self.underlying(pairs.growth[..., 0])
        for (spot,), strike in zip(spots, strikes, strict=True):
            gap = spot * per_unit_of_spot - strike
            yield _mean_of_pair(self.option._pays(gap))
            yield _mean_of_pair(self.option._slope(gap) * per_unit_of_spot)


def payoff_of(contract: Simulated) -> Payoff:
    """The one place where Monte Carlo tells contracts apart."""
    if isinstance(contract, European):
        function = _Function if contract.gradient is None else _FunctionWithGradient
        return function(contract, _NO_STRIKE, contract.maturity, dates=None, asset=None)
    if isinstance(contract, PathDependent):
        return _Function(contract, _NO_STRIKE, contract.dates[-1], contract.dates, asset=None)
    strike, asset = _NO_STRIKE if contract.strike is None else contract.strike, contract.asset
    if isinstance(contract, Vanilla):
        kind = _Option if isinstance(contract, Digital) else _ContinuousOption
        return kind(contract, strike, contract.maturity, None, asset, type(contract), _last)
    dates, (option, underlying) = contract.dates, _as_option(contract)
    return _ContinuousOption(contract, strike, dates[-1], dates, asset, option, underlying)


def _as_option(contract: Asian | Lookback) -> tuple[type[Vanilla], Callable[[Array], Array]]:
    """Which vanilla option it is, and on what function of the prices, whose last axis is dates."""
    option = Call if contract.kind == "call" else Put
    if isinstance(contract, Asian):
        return option, _geometric_mean if contract.average == "geometric" else _mean
    if contract.strike is None:
        return Call, _rise_from_lowest if option is Call else _fall_from_highest
    return option, _highest if option is Call else _lowest


def _mean_of_pair(paid: Array) -> Array:
    return (paid[0] + paid[1]) / 2


def _mean(prices: Array) -> Array:
    return prices.mean(axis=-1)


def _highest(prices: Array) -> Array:
    return prices.max(axis=-1)


def _lowest(prices: Array) -> Array:
    return prices.min(axis=-1)


def _last(prices: Array) -> Array:
    return prices[..., -1]


def _geometric_mean(prices: Array) -> Array:
    return np.exp(_mean(np.log(prices)))


def _rise_from_lowest(prices: Array) -> Array:
    return _last(prices) - _lowest(prices)


def _fall_from_highest(prices: Array) -> Array:
    return _highest(prices) - _last(prices)
