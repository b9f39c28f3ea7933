"""The value and delta of any European payoff along paths, by simulation within the simulation.

At each date and in each regime, one sample of growth factors R serves every path, since
S_T = s·R. The payoff is regressed on R with the likelihood-ratio score as the instrument. The
slope is the delta, for payoffs that jump too, and it is exact for a linear payoff. Value and delta
are both linear in the payoff, so each is a fixed vector of weights on the sample.
"""

from collections.abc import Callable

import numpy as np

from rsgbm import checks
from rsgbm.checks import Array
from rsgbm.contracts import European, checked_payoff
from rsgbm.measures import Law
from rsgbm.simulation import antithetic_growth
from rsgbm.thinning import clock_for

_PRICES_AT_ONCE = 2**17


def nested_valuation(
    law: Law, contract: European, n_inner: int, seed: int
) -> Callable[[float, Array, Array], tuple[Array, Array]]:
    """A function of (time, spot, belief). Regimes that a path is known not to be in get zeros."""
    maturity, forward, d = contract.maturity.item(), law.forward(), law.growth.shape[1]
    n_pairs = checks.count("n_inner", n_inner, low=40 * d, high=2**24 // d) // 2
    seed, clock = checks.count("seed", seed, low=0), clock_for(forward.chain, maturity)

    def sample(time: float, regime: int) -> tuple[Array, Array]:
        """R as (d, draws), and the weights of the value and of s·delta as (draws, 1 + d)."""
        rng = np.random.default_rng([seed, regime, round(time / maturity * 2**32)])
        regimes, times = np.full(n_pairs, regime), np.array([time, maturity])
        pairs, _, score = antithetic_growth(forward, clock, rng, regimes, times, scored=True)
        assert score is not None
        growth, score = pairs.reshape(-1, d), np.concatenate([score, -score])
        slope = np.linalg.solve(score.T @ growth, score.T).T
        bond = law.bond_price(maturity - time)[regime]
        carry = np.exp((law.growth[0] - law.rate[0]) * (maturity - time))
        value = bond / len(growth) - slope @ (bond * growth.mean(axis=0) - carry)
        return growth.T.copy(), np.column_stack([value, slope * carry])

    def valuation(time: float, spot: Array, belief: Array) -> tuple[Array, Array]:
        out = np.zeros((*belief.shape, 1 + d))
        size = max(1, _PRICES_AT_ONCE // (2 * n_pairs * d))
        for regime in np.flatnonzero(belief.any(axis=0)).tolist():
            growth, weights = sample(time, regime)
            rows = np.flatnonzero(belief[:, regime])
            for part in np.split(rows, range(size, len(rows), size)):
                prices = np.multiply(spot[part].T[:, :, None], growth[:, None], order="C")
                paid = checked_payoff(contract, prices.reshape(d, -1).T)
                out[part, regime] = paid.reshape(len(part), -1) @ weights
        return out[..., 0], out[..., 1:] / spot[:, None]

    return valuation
