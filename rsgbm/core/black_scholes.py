"""The Black-Scholes formulas: the model with one regime (Section 4.1), and the benchmark."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.core.contracts import Book, Digital, Vanilla, common_asset, require_contract
from rsgbm.core.results import Price, sum_over_legs

Number = Array | float


def black(option: Vanilla, forward: Array, strike: Array, deviation: Array) -> tuple[Array, Array]:
    """The mean payoff on a lognormal price, and its derivative in the log of the forward."""
    d2 = np.log(forward / strike) / deviation - deviation / 2
    if isinstance(option, Digital):
        return ndtr(d2), _density(d2) / deviation
    d1, sign = d2 + deviation, option._sign
    exposure = sign * forward * ndtr(sign * d1)
    return exposure - sign * strike * ndtr(sign * d2), exposure


def value_and_delta(
    option: Vanilla, spot: Array, strike: Array, time: Number, sigma: Number, r: Number, q: Number
) -> tuple[Array, Array]:
    """The value and the delta with `time` years to go. `q` is the dividend yield."""
    alive, discount = np.greater(time, 0), np.exp(-r * time)
    forward, deviation = spot * np.exp((r - q) * time), sigma * np.sqrt(np.where(alive, time, 1.0))
    mean, exposure = black(option, forward, strike, deviation)
    value, delta = discount * np.maximum(mean, 0), discount * exposure / spot
    if alive.all():
        return np.asarray(value), np.asarray(delta)
    gap = spot - strike
    return np.where(alive, value, option._pays(gap)), np.where(alive, delta, option._slope(gap))


def _greeks(option: Vanilla, spot: Array, market: dict[str, Array]) -> Price:
    inputs = {"spot": spot, "strike": option.strike, "maturity": option.maturity, **market}
    s, k, t, sigma, r, q = arrays = checks.broadcast(**inputs)
    value, delta = value_and_delta(option, s, k, t, sigma, r, q)
    deviation = sigma * np.sqrt(np.where(t > 0, t, 1.0))
    d1 = (np.log(s / k) + (r - q) * t) / deviation + deviation / 2
    delta_per_d1 = -delta * d1 if isinstance(option, Digital) else np.exp(-q * t) * _density(d1)
    gamma = np.where(t > 0, delta_per_d1 / deviation / s, 0.0)
    # The pricing equation gives theta from the value, the delta and the gamma.
    theta = np.asarray(r * value - (r - q) * s * delta - (sigma * s) ** 2 / 2 * gamma)
    flat = {name: array.ravel() for name, array in zip(inputs, arrays, strict=True)}
    return Price(flat, value, delta, gamma, theta, _by_regime=False)


def _density(x: Array) -> Array:
    return np.exp(-x * x / 2) / np.sqrt(2 * np.pi)


def black_scholes(
    contract: Vanilla | Book,
    spot: ArrayLike,
    volatility: ArrayLike,
    rate: ArrayLike,
    dividend_yield: ArrayLike = 0.0,
) -> Price:
    """The Black-Scholes price and its derivatives, the greeks.

    Each number may be an array. The arrays are broadcast together, by NumPy's rules.

    Args:
        contract: a `Call`, `Put` or `Digital`, or a `Book` of them on one asset.
        spot: today's price, in money.
        volatility: σ, per square root of a year: 0.2 is 20%.
        rate: r, the interest rate per year.
        dividend_yield: q, per year.

    Returns:
        A `Price`, whose `value`, `delta`, `gamma` and `theta` have the broadcast shape. There is
        no axis for a regime.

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
