"""The value and delta of any European payoff along paths, by simulation within the simulation.

At each date and in each regime, one sample of growth factors R serves every path, since
S_T = s·R. The delta is the slope of a regression of the payoff on R. That regression uses the score
(see payoffs.py) as its instrument, so that the slope is Cov(payoff, score) / Cov(R, score). This is
right for payoffs that jump too, and it is exact for a linear payoff. The value and the delta are
both linear in the payoff, so each is a fixed vector of weights on the sample.

If the payoff comes with its gradient, the delta is the paper's (4.6) instead: the value of the
claim that pays D(R)·∇Φ(s·R).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.core.algorithm_1 import rate_table_for
from rsgbm.core.contracts import European, checked_gradient, checked_payoff
from rsgbm.core.gradient_check import check_gradient
from rsgbm.core.measures import Law
from rsgbm.core.numerics.rate_table import RateTable
from rsgbm.core.payoffs import payoff_of
from rsgbm.core.simulation import antithetic_growth

_PRICES_AT_ONCE = 2**17


@dataclass(frozen=True, eq=False, repr=False)
class _NestedValuation:
    law: Law
    forward: Law
    rates: RateTable
    contract: European
    n_pairs: int
    seed: int

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Stored strategies may hold `rates` under its earlier name."""
        vars(self).update({"rates" if name == "clock" else name: state[name] for name in state})

    def __call__(self, left: float, spot: Array, belief: Array) -> tuple[Array, Array]:
        """Regimes that a path is known not to be in get zeros."""
        value, delta = np.zeros(belief.shape), np.zeros((*belief.shape, spot.shape[1]))
        if left == 0:
            paid, slope = self._at_expiry(spot)
            return value + paid[:, None], delta + slope[:, None]
        for regime in (regimes := np.flatnonzero(belief.any(axis=0)).tolist()):
            growth, score = self._sample(left, regime)
            for_value, for_slope = self._weights(left, regime, growth, score)
            rows, size = np.flatnonzero(belief[:, regime]), max(1, _PRICES_AT_ONCE // growth.size)
            for part in np.split(rows, range(size, len(rows), size)):
                paid = checked_payoff(self.contract, _prices(spot[part], growth))
                paid = paid.reshape(len(part), -1)
                value[part, regime] = paid @ for_value
                if self.contract.gradient is None:
                    delta[part, regime] = paid @ for_slope / spot[part]
                else:
                    delta[part, regime] = self._pathwise(spot[part], growth, for_value)
            if self.contract.gradient is not None and regime == regimes[0]:
                check_gradient(self.contract, spot, growth)
        return value, delta

    def _at_expiry(self, spot: Array) -> tuple[Array, Array]:
        """Nothing is left to simulate: the value is the payoff, and the delta is its slope."""
        both = payoff_of(self.contract).at_expiry(spot, np.zeros(()))
        if self.contract.gradient is None:
            return both[:, 0], both[:, 1:]
        return both[:, 0], checked_gradient(self.contract, spot.copy())

    def _sample(self, left: float, regime: int) -> tuple[Array, Array]:
        """R and its score, each (draws, assets). Each date and regime has its own random stream."""
        maturity = self.contract.maturity.item()
        times = np.array([maturity - left, maturity])
        rng = np.random.default_rng([self.seed, regime, round(times[0] / maturity * 2**32)])
        regimes = np.full(self.n_pairs, regime)
        pairs, _, score = antithetic_growth(self.forward, self.rates, rng, regimes, times, True)
        assert score is not None
        growth = np.asfortranarray(pairs.reshape(2 * self.n_pairs, -1))
        return growth, np.concatenate([score, -score])

    def _weights(
        self, left: float, regime: int, growth: Array, score: Array
    ) -> tuple[Array, Array]:
        """The weights of the value, (draws,), and of s·delta, (draws, assets).

        The value is the discounted mean payoff, with R as a control: its discounted mean is known.
        """
        slope = np.linalg.solve(score.T @ growth, score.T).T
        bond = self.law.bond_price(left)[regime]
        carry = np.exp((self.law.growth[0] - self.law.rate[0]) * left)
        return bond / len(growth) - slope @ (bond * growth.mean(axis=0) - carry), slope * carry

    def _pathwise(self, spot: Array, growth: Array, for_value: Array) -> Array:
        """(4.6), as (paths, assets)."""
        slopes = checked_gradient(self.contract, _prices(spot, growth))
        by_asset = slopes.T.reshape(-1, len(spot), len(growth))
        return (by_asset @ (growth.T * for_value)[:, :, None])[:, :, 0].T


def _prices(spot: Array, growth: Array) -> Array:
    """(paths × draws, assets). Each asset's prices lie together, where payoffs run fastest."""
    by_asset = np.multiply(spot.T[:, :, None], growth.T[:, None], order="C")
    return by_asset.reshape(len(by_asset), -1).T


def nested_valuation(
    law: Law, contract: European, n_inner: int, seed: int
) -> Callable[[float, Array, Array], tuple[Array, Array]]:
    """A function of (time left, spot, belief) that gives the value and the delta in each regime."""
    maturity, n_assets = contract.maturity.item(), law.growth.shape[1]
    n_pairs = checks.count("n_inner", n_inner, low=40 * n_assets, high=2**24 // n_assets) // 2
    seed, forward = checks.count("seed", seed, low=0), law.forward()
    rates = rate_table_for(forward.chain, maturity)
    return _NestedValuation(law, forward, rates, contract, n_pairs, seed)
