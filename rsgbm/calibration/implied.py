"""Black-Scholes implied volatility, by Newton's method on the logarithm of the price.

Let x = |log(forward / strike)| and s = σ√T. As s, the total volatility, goes from 0 to ∞, the
price rises from its lower no-arbitrage bound to its upper one. The normalised price is the fraction
of that way which it has risen:

    b(s) = N(d) − exp(x)·N(d − s),    d = s/2 − x/s,    with b'(s) = exp(−d²/2) / √(2π).

b' is log-concave, so b and 1 − b are too. Newton's method on log b, or on log(1 − b) for a price
in the upper half, therefore never overshoots if it starts where that function is too low.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, ndtri_exp

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.core.contracts import Call, Put

# Closer than this to a bound, as a fraction of the spot or strike, a price has few true digits.
_LOST_IN_ROUNDING = 1e-13
_MAX_STEPS = 30
_LAST_STEP = 1e-8  # as a fraction of s; the next of Newton's steps would be its square
_SMALLEST_X = 1e-290  # so that Newton's start cannot underflow
_SMALL_S = 0.02  # below this, the two terms of b cancel
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def implied_volatility(
    value: ArrayLike,
    contract: Call | Put,
    spot: ArrayLike,
    rate: ArrayLike,
    dividend_yield: ArrayLike = 0.0,
    invalid: str = "raise",
) -> Array:
    """The volatility at which Black-Scholes gives `value`. Any argument may be an array.

    Out of the money, a quote as small as 1e-300 is inverted accurately.

    Args:
        value: the option's price, in the currency of the spot. It may have one last axis more than
            the other arguments, as the regimes of a price do.
        contract: a `Call` or a `Put`, whose strikes and maturities may be arrays.
        spot: today's price of the asset.
        rate: the interest rate, as an annual, continuous decimal.
        dividend_yield: the asset's yield, in the same unit.
        invalid: "raise" refuses a quote that is missing, expired or outside its no-arbitrage
            bounds, and gives 0 for one on its lower bound. "nan" gives NaN for all of these, and
            for a quote whose distance from a bound is lost in rounding.

    Returns:
        Annual volatilities, as decimals (0.2 for 20%), in the broadcast shape of the arguments.

    >>> implied_volatility([5.5, 4.45], Call([128, 130], 20 / 252), 129.95, rate=0.0216).round(3)
    array([0.299, 0.299])
    >>> implied_volatility([8, 0, None], Call(100, 1.0), 100, 0, invalid="nan").round(3)
    array([0.201,   nan,   nan])
    """
    checks.instance("contract", contract, Call | Put, "a Call or a Put")
    strict = checks.choice("invalid", invalid, ("raise", "nan")) == "raise"
    value = checks.real("value", value)
    terms = {
        "spot": checks.positive("spot", spot),
        "strike": contract.strike,
        "maturity": contract.maturity,
        "rate": checks.finite("rate", rate),
        "dividend_yield": checks.finite("dividend_yield", dividend_yield),
    }
    checks.units(rate=rate, dividend_yield=dividend_yield)
    shape = checks.common_shape(**terms)
    if value.ndim == len(shape) + 1 and value.shape[:-1] == shape:
        terms = {name: array[..., None] for name, array in terms.items()}
    value, s, k, t, r, q = checks.broadcast(value=value, **terms)

    asset, bond = s * np.exp(-q * t), k * np.exp(-r * t)
    floor, ceiling = price_bounds(contract, asset, bond)
    # Out of the money the floor is exactly zero, and nothing is lost in taking it away.
    size = ceiling * (floor > 0)
    if strict:
        rounding = 4 * np.finfo(float).eps * size
        _require_within(value, floor - rounding, ceiling, k, t)
        solvable = value > floor + rounding
    else:
        lowest, highest = floor + _LOST_IN_ROUNDING * size, ceiling * (1 - _LOST_IN_ROUNDING)
        solvable = (lowest < value) & (value < highest) & (t > 0)

    volatility = np.full(value.shape, 0.0 if strict else np.nan)
    x = np.abs(np.log(asset / bond))[solvable]
    total = _total_volatility(x, (value - floor)[solvable], (ceiling - value)[solvable])
    volatility[solvable] = total / np.sqrt(t[solvable])
    return volatility


def price_bounds(option: Call | Put, asset: Array, bond: Array) -> tuple[Array, Array]:
    """The no-arbitrage bounds, from today's prices of the asset and the strike, both paid at T."""
    return option._pays(asset - bond), asset if isinstance(option, Call) else bond


def _require_within(
    value: Array, floor: Array, ceiling: Array, strike: Array, maturity: Array
) -> None:
    for wrong, bound, fault in (
        (~np.isfinite(value), floor, "is not a quote: value must be finite"),
        (maturity == 0, floor, "has expired: maturity must be positive"),
        (value < floor, floor, "is below the lower no-arbitrage bound {:.10g}"),
        (value >= ceiling, ceiling, "is not below the upper no-arbitrage bound {:.10g}"),
    ):
        if wrong.any():
            at = tuple(int(i) for i in np.argwhere(wrong)[0])
            raise ValueError(
                f"value{list(at) if at else ''} = {value[at]:.10g} (strike {strike[at]:g}, "
                f"maturity {maturity[at]:g}) {fault.format(bound[at])}, so no volatility gives it; "
                "check the quote, the spot and the rate, or pass invalid='nan'"
            )


def _total_volatility(x: Array, above_floor: Array, below_ceiling: Array) -> Array:
    """The s at which a price stands so far from each of its bounds."""
    s, low = np.empty_like(x), above_floor <= below_ceiling
    target = np.log(np.minimum(above_floor, below_ceiling)) - np.log(above_floor + below_ceiling)
    s[low] = _in_lower_half(x[low], target[low])
    s[~low] = _in_upper_half(x[~low], target[~low])
    return s


def _in_lower_half(x: Array, target: Array) -> Array:
    """Solve log b(s) = target. The start is too low, since b ≤ N(d) and b ≤ s / √(2π)."""
    x = np.maximum(x, _SMALLEST_X)
    start = np.maximum(_s_from_d(ndtri_exp(target), x), np.sqrt(2 * np.pi) * np.exp(target))
    return _newton(_price_over_slope, x, target, start)


def _in_upper_half(x: Array, target: Array) -> Array:
    """Solve log(1 − b(s)) = target. The start is too high, since 1 − b ≤ 2·N(−d)."""
    return _newton(_complement_over_slope, x, target, _s_from_d(-ndtri_exp(target - np.log(2)), x))


def _s_from_d(d: Array, x: Array) -> Array:
    """The positive root of s/2 − x/s = d, in forms that do not cancel."""
    larger = np.abs(d) + np.sqrt(d * d + 2 * x)
    return np.divide(2 * x, larger, out=larger, where=d < 0)


def _newton(ratio: Callable[[Array, Array], Array], x: Array, target: Array, s: Array) -> Array:
    """Solve log f(s) = target, where `ratio` gives f / f', and f' is b' or −b'."""
    moving = np.arange(len(s))
    for _ in range(_MAX_STEPS):
        current = s[moving]
        d = current / 2 - x[moving] / current
        inverse_slope = ratio(d, current)
        log_f = np.log(np.abs(inverse_slope) / np.sqrt(2 * np.pi)) - d * d / 2
        step = (target[moving] - log_f) * inverse_slope
        s[moving] += step
        moving = moving[np.abs(step) > _LAST_STEP * current]
        if not moving.size:
            break
    return s


def _price_over_slope(d: Array, s: Array) -> Array:
    """b / b'. For a tiny s its two terms cancel, so it is the integral of their derivative."""
    ratio, narrow = _mills(-d) - _mills(s - d), s < _SMALL_S
    half = s[narrow, None] / 2
    z = half * (1 + _NODES) - d[narrow, None]
    ratio[narrow] = (half * (1 - z * _mills(z))) @ _WEIGHTS
    return ratio


def _complement_over_slope(d: Array, s: Array) -> Array:
    """(1 − b) / (1 − b)'."""
    return -_mills(d) - _mills(s - d)


def _mills(z: Array) -> Array:
    """Mills' ratio N(−z) / N'(z), which stays accurate where both underflow."""
    return np.sqrt(np.pi / 2) * erfcx(z / np.sqrt(2))
