"""Checks for a standard error that is too small, because the paths that matter are rarely drawn.

Each check returns the cause in words, or an empty text if it finds nothing. `chain` and `law` are
those from which the paths were drawn.
"""

import numpy as np

from rsgbm.base.checks import Array
from rsgbm.core.chain import Chain
from rsgbm.core.measures import Law
from rsgbm.core.payoffs import Payoff

_NEVER, _SELDOM = 1e-7, 0.1  # chances of reaching a regime: below the first, no price can show it
_FEW, _PLENTY = 100, 1000  # visits: too few for a control variate, and enough for any payoff
_LEAST_EFFECTIVE_DRAWS, _LEAST_PAYING_VISITS = 25, 2
_NEGLIGIBLE_FRACTION = 0.1  # of the variance


def rare_regime(chain: Chain, maturity: float, n_draws: int) -> str:
    """Check the conditional method, in which all the variance comes from paths that switch."""
    chance = _chance_of_reaching(chain, maturity)
    return _in_words((chance > _NEVER) & (chance * n_draws < _FEW), chance, n_draws)


def rare_regime_that_pays(
    chain: Chain, maturity: float, n_draws: int, value: Array, deviation: Array
) -> str:
    """Check the antithetic method, in which a rarely visited regime matters only if it pays.

    `value` and `deviation` are the mean and standard deviation of the draws, (cases, regimes). We
    use the draws that start in j to estimate what a draw from i pays if it reaches j, allowing for
    the fact that it spends half as long there. Suppose that m such draws pay, and that they make up
    a fraction f of the variance. The standard error is then about as reliable as one from m / f²
    ordinary draws. Both that number and m must be large enough, unless f is small.
    """
    chance = _chance_of_reaching(chain, maturity)
    rare = (chance > _NEVER) & (chance < _SELDOM) & (chance * n_draws < _PLENTY)
    rounding = 1e-9 * np.abs(value).max(axis=1) + 1e-100
    for i, j in np.argwhere(rare):
        # The rms distance of a draw that visits j from the mean of all draws from i.
        distance = np.hypot(deviation[:, j], value[:, j] - value[:, i])
        relative_distance = distance / (deviation[:, i] + rounding)
        variance_fraction = np.minimum(chance[i, j] / 2 * relative_distance**2, 1)
        # The chance that a draw pays: exact for a digital, too low if gains and losses cancel.
        rms_payment = np.hypot(value[:, j], deviation[:, j])
        chance_to_pay = (value[:, j] / (rms_payment + rounding)) ** 2
        paying_visits = n_draws * chance[i, j] * chance_to_pay
        needed = np.maximum(_LEAST_EFFECTIVE_DRAWS * variance_fraction**2, _LEAST_PAYING_VISITS)
        rare[i, j] = ((paying_visits < needed) & (variance_fraction > _NEGLIGIBLE_FRACTION)).any()
    return _in_words(rare, chance, n_draws)


def _chance_of_reaching(chain: Chain, maturity: float) -> Array:
    """The chance of reaching regime j from another regime i before maturity, as [i, j].

    Time spent in j is given a huge penalty, so that only the paths that avoid j keep their weight.
    """
    others = 1 - np.eye(len(chain.generator))
    survival, _ = chain.expect(-1e9 / maturity * (1 - others), maturity)
    return (1 - survival.T) * others


def _in_words(rare: Array, chance: Array, n_draws: int) -> str:
    if not rare.any():
        return ""
    i, j = np.argwhere(rare)[0]
    visits = f"{chance[i, j] * n_draws:.3g} of {n_draws:,} draws"
    return f"on average only {visits} from regime {i + 1} reached regime {j + 1}"


def heavy_tail(
    law: Law, payoff: Payoff, dates: Array, spots: Array, strikes: Array, n_draws: int
) -> str:
    """Check for a payoff that grows so fast that its variance lies beyond the largest draws.

    The largest of n normal draws is near z = √(2 log n). If the payoff grows there like exp(g·z),
    its variance lies around z = 2g. For a call, g² is the variance of log S_T. For any payoff, g
    is read from its values on three paths near that edge.
    """
    edge, step = np.sqrt(2 * np.log(n_draws)), 0.5
    z = edge - step * np.array([2, 1, 0])
    for direction in _directions(law, dates[-1]):
        log_growth = np.multiply.outer(np.multiply.outer(z, _shapes(dates)), direction)
        growth = np.exp(log_growth).reshape(-1, len(dates), len(direction))
        for spot, strike in zip(spots, strikes, strict=True):
            if 2 * _fastest_growth(payoff, spot * growth, strike) / step > edge:
                return (
                    "the payoff has a heavy tail at this maturity, which means that much of its "
                    "value comes from paths that are rarely drawn"
                )
    return ""


def _directions(law: Law, maturity: float) -> Array:
    """Row k is one deviation of asset k's log-price, and what the others are then expected to do.

    The deviation is that of the lognormal with the same second moment, √(log E[exp ∫σ²]), from the
    starting regime that makes it largest.
    """
    covariance = np.tensordot(law.chain.mean_occupation(maturity).mean(axis=0), law.covariance, 1)
    most = np.minimum(law.variance, 400 / maturity)  # more could overflow, and is no less heavy
    second_moment, _ = law.chain.expect(most.T, maturity)
    deviation = np.sqrt(np.log(np.maximum(second_moment.max(axis=1), 1)))
    return covariance * (deviation / covariance.diagonal())[:, None]


def _shapes(dates: Array) -> Array:
    """Paths that rise or fall as √t, to the end or only until the last date but one: (4, dates)."""
    steady = np.sqrt(dates / dates[-1])
    and_back = np.append(steady[:-1], 0.0)  # on which a floating lookback pays most
    return np.array([steady, -steady, and_back, -and_back])


def _fastest_growth(payoff: Payoff, prices: Array, strike: Array) -> float:
    """The log of the factor by which the payoff grows in a step, on the worst of the shapes.

    Both the payoff and its increments must grow by that factor. Either test alone would mislead:
    the payoff grows by a large factor just past a strike, and its increments do just past a peak.
    """
    with np.errstate(all="ignore"):
        try:
            near, middle, far = payoff.pays(prices, strike).reshape(3, -1)
        except ValueError:  # a user's payoff need not be defined beyond the sample
            return 0.0
        factor = np.minimum(far / middle, (far - middle) / (middle - near))
    return np.log(factor[(near != 0) & np.isfinite(factor)].max(initial=1.0))
