"""Black-Scholes implied volatility."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erf, erfcx

from rsgbm import checks
from rsgbm.checks import Array
from rsgbm.contracts import Call, Put

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


def implied_volatility(
    value: ArrayLike,
    contract: Call | Put,
    spot: ArrayLike,
    rate: ArrayLike,
    dividend_yield: ArrayLike = 0.0,
) -> Array:
    """The volatility at which Black-Scholes gives `value`. All arguments broadcast.

    `value` may also have one last axis more than the rest, as the regimes of a price do. The
    root is found on the logarithm of the option's time value, so a quote as small as 1e-300 is
    inverted accurately. A quote on its lower bound gives 0.

    >>> implied_volatility([5.5, 4.45], Call([128, 130], 20 / 252), 129.95, rate=0.0216).round(3)
    array([0.299, 0.299])
    """
    if not isinstance(contract, Call | Put):
        raise ValueError(f"contract must be a Call or a Put, but is {contract!r:.80}")
    value = checks.finite("value", value)
    terms = {
        "spot": checks.positive("spot", spot),
        "strike": contract.strike,
        "maturity": checks.positive("maturity", contract.maturity),
        "rate": checks.finite("rate", rate),
        "dividend_yield": checks.finite("dividend_yield", dividend_yield),
    }
    checks.units(rate=rate, dividend_yield=dividend_yield)
    shape = checks.common_shape(**terms)
    if value.ndim == len(shape) + 1 and value.shape[:-1] == shape:
        terms = {name: array[..., None] for name, array in terms.items()}
    value, s, k, t, r, q = checks.broadcast(value=value, **terms)
    asset, bond = s * np.exp(-q * t), k * np.exp(-r * t)
    ceiling = asset if isinstance(contract, Call) else bond
    floor = contract._pays(asset - bond)
    rounding = 4 * np.finfo(float).eps * ceiling * (floor > 0)
    for wrong, side, bound in (
        (value < floor - rounding, "below the lower", floor),
        (value >= ceiling, "not below the upper", ceiling),
    ):
        if wrong.any():
            at = tuple(int(i) for i in np.argwhere(wrong)[0])
            raise ValueError(
                f"value{list(at) if at else ''} = {value[at]:.10g} (strike {k[at]:g}, maturity "
                f"{t[at]:g}) is {side} no-arbitrage bound {bound[at]:.10g}, so no volatility "
                "gives it; check the quote, the spot and the rate"
            )
    alive = value > floor + rounding
    target = np.log(np.where(alive, value - floor, 1.0)) - np.log(asset * bond) / 2
    distance = np.abs(np.log(asset / bond))
    # Bisection on the log of σ√T: the bracket is wide, and 62 halvings leave rounding error.
    log_deviation, step = np.full(value.shape, -16.0), 21.0
    for _ in range(62):
        step /= 2
        too_low = _log_time_value(distance, np.exp(log_deviation)) < target
        log_deviation += np.where(too_low, step, -step)
    return np.where(alive, np.exp(log_deviation) / np.sqrt(t), 0.0)


def _log_time_value(distance: Array, deviation: Array) -> Array:
    """log of the out-of-the-money price over √(forward·strike), free of cancellation.

    With c = distance / (σ√(2T)) and h = σ√(T/8), the price is
    exp(−c² − h²)·{erfcx(c − h) − erfcx(c + h)} / 2. For small h the difference is found as the
    integral of the derivative of erfcx.
    """
    c, h = np.minimum(distance / deviation / np.sqrt(2), 50.0), deviation / np.sqrt(8)
    z = c[..., None] + np.minimum(h, 0.05)[..., None] * _NODES
    narrow = h * ((2 / np.sqrt(np.pi) - 2 * z * erfcx(z)) @ _WEIGHTS)
    wide = erfcx(np.maximum(c - h, -26.0)) - erfcx(c + h)
    scaled = np.log(np.where(h < 0.05, narrow, wide) / 2) - c * c - h * h
    # Where erfcx(c − h) is huge, the price is near its ceiling and has a form with no overflow.
    gap = np.maximum(h - c, 1.0)
    near_ceiling = np.log((1 + erf(gap) - np.exp(-gap * gap) * erfcx(c + h)) / 2) - distance / 2
    return np.where(h - c > 1, near_ceiling, scaled)
