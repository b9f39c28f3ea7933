"""The highest sound maximum of the likelihood, for standardised returns (1, d, n).

The likelihood has local maxima, and is unbounded where a regime shrinks onto one value. So EM
runs from several fixed starts, and the best sound optimum is kept.
"""

import numpy as np

from rsgbm.base.checks import Array
from rsgbm.estimation import em, likelihood

# Starts: the log ratio of the extreme volatilities, the range of the means, and the persistence.
_STARTS = [(0.7, 0, 0.9), (0.7, 0, 0.99), (1.5, 0, 0.5), (1.5, 0, 0.95), (0, 1, 0.8), (0.5, -1, 0)]
SAME_MAXIMUM = 1e-4  # two maxima count as one if their log-likelihoods differ by less


def fewest_dates(d: int) -> int:
    """A regime of fewer dates than this may be a chance cluster."""
    return 5 * (d + 1)


def starts(k: int, d: int) -> Array:
    """θ of each fixed start. With one regime, the maximum is known: mean 0 and covariance I."""
    spread, shift, persistence = np.array(_STARTS if k > 1 else [(0, 0, 0)]).T[..., None, None]
    ladder = np.linspace(0.5, -0.5, k)[:, None] * np.ones(d)
    factor = np.exp(spread * ladder)[..., None] * np.eye(d)
    transition = persistence * np.eye(k) + (1 - persistence) / k
    return likelihood.pack(shift * ladder, factor, transition)


def maxima(returns: Array, k: int) -> em.Optimum:
    """Where each start ends, the best first. Those with a regime of very few dates come last."""
    d = returns.shape[1]
    found = em.maximise(starts(k, d), returns, k)
    ranks = np.lexsort([found.log_likelihood, found.occupancy >= fewest_dates(d), ~found.collapsed])
    return found.take(ranks[::-1].tolist())


def highest(returns: Array, k: int) -> float:
    """The log-likelihood of the best fit of k regimes, or −∞ if there is none."""
    if k == 1:
        return -returns.size * (1 + np.log(2 * np.pi)) / 2
    if k == 0 or (found := maxima(returns, k)).collapsed[0]:
        return -np.inf
    return float(found.log_likelihood[0])
