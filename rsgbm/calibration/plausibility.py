"""Whether strikes and quotes are in the units of the spot, judged by the stock's own history."""

import numpy as np
import pandas as pd

from rsgbm.base.checks import Array
from rsgbm.base.errors import UnitsWarning, warn
from rsgbm.calibration.implied import implied_volatility, price_bounds
from rsgbm.core.contracts import Call, Put

# Strikes are far if the middle one is beyond this factor of the spot, or if even the nearest is
# beyond both the second factor and so many standard deviations of the return.
_FAR_CHAIN, _FAR_STRIKE, _DEVIATIONS = 5.0, 1.5, 3.0
FAR_VOLATILITY = 2.5  # the factor by which an implied volatility may lie outside the history's
_RECENT = (21, 63)  # returns
# Put-call parity confirms a spot within the first fraction. It contradicts one beyond the second,
# plus the third for each year: the rate and the dividends may be that far off.
_SAME_SPOT, _OTHER_SPOT, _CARRY = 0.005, 0.015, 0.05


def volatility_range(prices: pd.Series) -> tuple[float, float]:
    """The least and the greatest of the whole history's annual volatility and two recent ones."""
    squares = np.diff(np.log(prices.to_numpy())) ** 2
    years = np.diff(prices.index.to_numpy()) / np.timedelta64(365 * 24, "h")
    found = [np.sqrt(squares[-n:].sum() / years[-n:].sum()) for n in (len(years), *_RECENT)]
    return min(found), max(found)


def check_forward(
    forward: float, spot: float, years: float, rate: float, dividend_yield: float
) -> bool:
    """Whether the forward price that calls and puts imply confirms the spot. It warns if far."""
    implied = forward * np.exp((dividend_yield - rate) * years)
    if abs(implied / spot - 1) > _OTHER_SPOT + _CARRY * years:
        warn(
            f"by put-call parity the quotes are for a spot of {implied:.5g}, but the spot is "
            f"{spot:g}; check it, its date, the rate and the dividend yield",
            UnitsWarning,
        )
    return bool(abs(implied / spot - 1) < _SAME_SPOT)


def strikes_are_far(strike: Array, spot: Array | float, deviation: Array | float) -> bool:
    distance = np.log(strike / spot)
    reach = np.maximum(np.log(_FAR_STRIKE), _DEVIATIONS * deviation)
    is_off_centre = abs(np.median(distance)) > np.maximum(np.log(_FAR_CHAIN), np.max(reach))
    return bool(is_off_centre or (np.abs(distance) > reach).all())


def check_strikes(strike: Array, spot: Array, deviation: Array) -> None:
    """A `UnitsWarning` if even the nearest strike is far beyond where the stock is likely to go."""
    if (
        np.abs(np.log(strike / spot)) > np.maximum(np.log(_FAR_CHAIN), _DEVIATIONS * deviation)
    ).all():
        warn(
            f"the strikes, {strike.min():g} to {strike.max():g}, are far from the spot of "
            f"{spot[0]:g}; check for strikes in thousandths, a split, or another stock's spot",
            UnitsWarning,
        )


def check_units(
    option: Call | Put,
    quotes: Array,
    spot: float,
    rate: float,
    dividend_yield: float,
    history: tuple[float, float],
) -> None:
    """A `UnitsWarning` for strikes far from the spot, or quotes far from the history's volatility.

    The option has one maturity, and `quotes` a price for each of its strikes, or NaN. `history` is
    the range of the stock's own volatility. A change of units is named only if it ends the doubt.
    """
    years, (low, high) = float(option.maturity), history
    deviation = high * years**0.5

    def fault(strike: Array, quotes: Array) -> str:
        if strikes_are_far(strike, spot, deviation):
            return f"the strikes, {strike.min():g} to {strike.max():g}, are far from the spot"
        distance = np.abs(np.log(strike / spot))
        near = [k for k in np.argsort(distance) if quotes[k] > 0 and distance[k] < 2 * deviation]
        if not (near := near[:3]):
            return ""
        chosen = type(option)(strike[near], years)
        implied = np.median(_implied(chosen, quotes[near], spot, rate, dividend_yield))
        if low / FAR_VOLATILITY <= implied <= high * FAR_VOLATILITY:
            return ""
        said = f"imply a volatility of {implied:.0%}" if 0 < implied < np.inf else "allow arbitrage"
        usual = f"the stock's volatility was {low:.0%} to {high:.0%}"
        return f"{usual}, but the quotes {said} near the spot"

    if not (problem := fault(option.strike, quotes)):
        return
    ratio = float(np.median(option.strike)) / spot
    units = {  # what to divide the strikes by, and the quotes
        "the strikes are in thousandths": (1000, 1),
        "the strikes are in hundredths": (100, 1),
        "the quotes are in units of the underlying, such as coins": (1, 1 / spot),
        "the quotes are for 100 shares, or in cents": (1, 100),
        f"the spot is about {1 / ratio:.3g} times what it was quoted at, as after a split or in "
        "another currency": (ratio, ratio),
    }
    fits = [text for text, (k, q) in units.items() if not fault(option.strike / k, quotes / q)]
    cause = f"They would be plausible if {', or if '.join(fits)}" if fits else ""
    mend = "Check the spot, the dates, the kind, and that strikes and quotes are for one share"
    warn(f"{problem} of {spot:g}. {cause or mend}", UnitsWarning)


def _implied(option: Call | Put, quotes: Array, spot: float, rate: float, payout: float) -> Array:
    """Zero below the bounds of no arbitrage, and infinite above them."""
    found = implied_volatility(quotes, option, spot, rate, payout, invalid="nan")
    asset, bond = np.exp(-payout * option.maturity), np.exp(-rate * option.maturity)
    floor, ceiling = price_bounds(option, spot * asset, option.strike * bond)
    return np.where(np.isnan(found), np.where(2 * quotes > floor + ceiling, np.inf, 0.0), found)
