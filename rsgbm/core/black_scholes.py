"""The Black-Scholes formulas."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.core.contracts import Book, Digital, Put, Vanilla, common_asset, require_contract
from rsgbm.core.results import Price, sum_over_legs


def black(option: Vanilla, forward: Array, strike: Array, deviation: Array) -> tuple[Array, Array]:
    """The mean payoff on a lognormal price, and its derivative in the log of the forward."""
    d2 = np.log(forward / strike) / deviation - deviation / 2
    if isinstance(option, Digital):
        return ndtr(d2), _density(d2) / deviation
    if isinstance(option, Put):
        exposure = -forward * ndtr(-d2 - deviation)
        return exposure + strike * ndtr(-d2), exposure
    exposure = forward * ndtr(d2 + deviation)
    return exposure - strike * ndtr(d2), exposure


def black_scholes(
    contract: Vanilla | Book,
    spot: ArrayLike,
    volatility: ArrayLike,
    rate: ArrayLike,
    dividend_yield: ArrayLike = 0.0,
) -> Price:
    """The Black-Scholes price and greeks. All arguments broadcast, and there is no regime axis.

    The options of a `Book` must be on one asset.

    >>> from rsgbm import Call
    >>> black_scholes(Call([128, 130], 20 / 252), 129.95, 0.2658, rate=0.0216).value.round(2)
    array([5.03, 3.97])
    """
    require_contract("black_scholes", contract, Vanilla, Book)
    common_asset(contract)
    spot = checks.positive("spot", spot)
    market = {
        "volatility": checks.positive("volatility", volatility),
        "rate": checks.finite("rate", rate),
        "dividend_yield": checks.finite("dividend_yield", dividend_yield),
    }
    checks.units(**market)
    return sum_over_legs(contract, lambda option: _greeks(option, spot, market))


def _greeks(option: Vanilla, spot: Array, market: dict[str, Array]) -> Price:
    inputs = {"spot": spot, "strike": option.strike, "maturity": option.maturity, **market}
    s, k, t, sigma, r, q = arrays = checks.broadcast(**inputs)
    alive, discount = t > 0, np.exp(-r * t)
    forward, deviation = s * np.exp((r - q) * t), sigma * np.sqrt(np.where(alive, t, 1.0))
    mean, exposure = black(option, forward, k, deviation)
    d1 = np.log(forward / k) / deviation + deviation / 2
    bend = -exposure * d1 if isinstance(option, Digital) else forward * _density(d1)
    value = np.where(alive, discount * np.maximum(mean, 0), option._pays(s - k))
    delta = np.where(alive, discount * exposure / s, option._slope(s - k))
    gamma = np.where(alive, discount * bend / deviation / s / s, 0.0)
    # The pricing equation gives theta from the rest.
    theta = np.asarray(r * value - (r - q) * s * delta - (sigma * s) ** 2 / 2 * gamma)
    flat = {name: array.ravel() for name, array in zip(inputs, arrays, strict=True)}
    return Price(flat, value, delta, gamma, theta)


def _density(x: Array) -> Array:
    return np.exp(-x * x / 2) / np.sqrt(2 * np.pi)
