"""The maximum of the likelihood for standardised returns (1, d, n), and its standard errors.

The likelihood has local maxima, and is unbounded where a regime shrinks onto one value. So EM
climbs from several fixed starts, and the best sound optimum is kept. For one series, statsmodels'
Markov switching finishes from there. The covariance of the estimates is the inverse of the
observed information, carried over by the delta method.
"""

import warnings
from collections.abc import Callable

import numpy as np

from rsgbm.checks import Array
from rsgbm.estimation import em

# Starts: the log ratio of the extreme volatilities, the range of the means, and the persistence.
_STARTS = [(0.7, 0, 0.9), (0.7, 0, 0.99), (1.5, 0, 0.5), (1.5, 0, 0.95), (0, 1, 0.8), (0.5, -1, 0)]


def fewest_dates(d: int) -> int:
    """A regime of fewer dates than this may be a chance cluster."""
    return 5 * (d + 1)


def best_fit(returns: Array, k: int) -> tuple[em.Optimum, float]:
    """The optimum for k regimes, and the log-likelihood that it gains over k − 1.

    One that gains nothing is k − 1 regimes in disguise, and counts as collapsed.
    """
    best = _best_start(returns, k)
    if k == 1:
        return best, np.inf
    fewer = _best_start(returns, k - 1)
    gain = np.inf if fewer.collapsed else (best.log_likelihood - fewer.log_likelihood).item()
    if abs(gain) < 1e-4:
        best = best._replace(collapsed=np.array([True]))
    if returns.shape[1] == 1 and not best.collapsed:
        # EM has the last word on convergence, since statsmodels does not notice a collapse.
        best = em.maximise(_statsmodels(best.theta, returns, k), returns, k)
    return best, gain


def _best_start(returns: Array, k: int) -> em.Optimum:
    """The best optimum over the starts. Those with a regime of very few dates come last."""
    d = returns.shape[1]
    spread, shift, persistence = np.array(_STARTS if k > 1 else [(0, 0, 0)]).T[..., None, None]
    ladder = np.linspace(0.5, -0.5, k)[:, None] * np.ones(d)
    factor = np.exp(spread * ladder)[..., None] * np.eye(d)
    transition = persistence * np.eye(k) + (1 - persistence) / k
    found = em.maximise(em.pack(shift * ladder, factor, transition), returns, k)
    visits = em.evaluate(found.theta, returns, k).smoothed.sum(axis=2).min(axis=1)
    best = np.lexsort([found.log_likelihood, visits >= fewest_dates(d), ~found.collapsed])[-1]
    return em.Optimum(*(part[[best]] for part in found))


def _statsmodels(theta: Array, returns: Array, k: int) -> Array:
    """statsmodels' maximum, from θ. Its Q is transposed, and its free parameters are logits."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

        warnings.simplefilter("ignore")
        mean, factor, transition = (part[0] for part in em.unpack(theta, k, 1))
        logits = np.log(transition[:, :-1] / transition[:, -1:]).T
        start = np.r_[logits.ravel(), mean.ravel(), factor.ravel()]
        peer = MarkovRegression(returns.ravel(), k, switching_variance=True)
        found = peer.fit(start, transformed=False, em_iter=0, maxiter=10, return_params=True)
        mean, variance = found[-2 * k :].reshape(2, 1, k, 1)
        transition = peer.regime_transition_matrix(found).T.clip(0)
        sound = variance.min() > em.COLLAPSE**2
        sound &= peer.loglike(found) >= peer.loglike(start, transformed=False)
    return em.pack(mean, np.sqrt(variance)[..., None], transition) if sound else theta


def standard_errors(
    theta: Array, returns: Array, k: int, estimates: Callable[[Array], tuple[Array, ...]]
) -> list[Array]:
    """Those of each array of `estimates(θ)`, from central differences of the exact score."""
    size, step = theta.size, 1e-5
    around = np.vstack([theta + step * np.eye(size), theta - step * np.eye(size)])
    batches = np.array_split(around, min(2 * size, 1 + 2 * size * k * returns.size // em.MAX_SIZE))
    scores = np.vstack([em.evaluate(batch, returns, k).score for batch in batches])
    information = (scores[size:] - scores[:size]) / (2 * step)
    # The length of a row of u changes nothing, so any information will do in that direction.
    rows = np.repeat(np.eye(k), k, axis=1) * theta[:, -k * k :]
    information[-k * k :, -k * k :] += rows.T @ rows
    strength, axes = np.linalg.eigh((information + information.T) / 2)
    slopes = [(part[:size] - part[size:]) / (2 * step) for part in estimates(around)]
    if strength[0] < 1e-4:
        return [np.full(slope.shape[1:], np.inf) for slope in slopes]
    root = (axes / np.sqrt(strength)).T
    return [np.hypot.reduce(np.tensordot(root, slope, axes=1)) for slope in slopes]
