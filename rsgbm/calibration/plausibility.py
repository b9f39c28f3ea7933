"""Whether strikes and quotes are in the units of the spot, judged by the stock's own history.

`implausible` judges both a chain of quotes and a real sale, each within its own `Limits`.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from rsgbm.base.checks import Array
from rsgbm.base.errors import UnitsWarning, warn
from rsgbm.calibration.implied import implied_volatility, price_bounds
from rsgbm.core.contracts import Call, Put
from rsgbm.data.advice import PLAIN_FORM

FARTHEST_STRIKE = 5  # a slip is likelier than a strike beyond this multiple or fraction of the spot
# A chain's strikes are also far if even the nearest is beyond both this factor of the spot and so
# many standard deviations of the return.
_FAR_STRIKE, _DEVIATIONS = 1.5, 3.0
# The factors by which an implied volatility may lie outside the history's. One sale gets more room
# than a chain does near the spot, since it may have been made far from the money.
_CHAIN_VOLATILITY, _SALE_VOLATILITY = 2.5, 5
_RECENT = (21, 63)  # returns
# Put-call parity confirms a spot within the first fraction. It contradicts one beyond the second,
# plus the third for each year: the rate and the dividends may be that far off.
_SAME_SPOT, _OTHER_SPOT, _CARRY = 0.005, 0.015, 0.05


class Market(NamedTuple):
    """What gives a price its bounds and its implied volatility. The rates are annual decimals."""

    spot: float
    rate: float
    dividend_yield: float

    def bounds(self, option: Call | Put) -> tuple[Array, Array]:
        asset = self.spot * np.exp(-self.dividend_yield * option.maturity)
        return price_bounds(option, asset, option.strike * np.exp(-self.rate * option.maturity))

    def implied(self, option: Call | Put, quotes: Array | float) -> Array:
        """Zero below the bounds of no arbitrage, and infinite above them."""
        found = implied_volatility(quotes, option, *self, invalid="nan")
        beyond = np.where(2 * quotes > sum(self.bounds(option)), np.inf, 0.0)
        return np.where(np.isnan(found), beyond, found)


class Limits(NamedTuple):
    """What is plausible. Distances are logarithms of a strike over the spot.

    Attributes:
        reach: the distance within which some strike must lie.
        near: the distance within which a quote's implied volatility is judged.
        lowest: the lowest plausible implied volatility.
        highest: the highest one.
        usual: the stock's own volatility, in words.
    """

    reach: float
    near: float
    lowest: float
    highest: float
    usual: str


def limits_of_a_chain(history: tuple[float, float], years: float) -> Limits:
    """`history` is the range of the stock's own volatility."""
    (low, high), deviation = history, history[1] * years**0.5
    volatilities = low / _CHAIN_VOLATILITY, high * _CHAIN_VOLATILITY
    return Limits(
        float(reach_of(deviation)), 2 * deviation, *volatilities, f"{low:.0%} to {high:.0%}"
    )


def limits_of_a_sale(usual: float) -> Limits:
    """`usual` is the stock's recent volatility. No volatility under 100% counts as too high."""
    volatilities = usual / _SALE_VOLATILITY, max(1, _SALE_VOLATILITY * usual)
    return Limits(np.log(FARTHEST_STRIKE), np.inf, *volatilities, f"{usual:.0%}")


def volatility_range(prices: pd.Series) -> tuple[float, float]:
    """The least and the greatest of the whole history's annual volatility and two recent ones."""
    squares = np.diff(np.log(prices.to_numpy())) ** 2
    years = np.diff(prices.index.to_numpy()) / np.timedelta64(365 * 24, "h")
    found = [np.sqrt(squares[-n:].sum() / years[-n:].sum()) for n in (len(years), *_RECENT)]
    return min(found), max(found)


def check_forward(forward: float, market: Market, years: float) -> bool:
    """Whether the forward price that calls and puts imply confirms the spot. It warns if far."""
    implied = forward * np.exp((market.dividend_yield - market.rate) * years)
    if abs(implied / market.spot - 1) > _OTHER_SPOT + _CARRY * years:
        warn(
            f"by put-call parity the quotes are for a spot of {implied:.5g}, but the spot is "
            f"{market.spot:g}. Check the spot, its date, the rate and the dividend yield",
            UnitsWarning,
        )
    return bool(abs(implied / market.spot - 1) < _SAME_SPOT)


def hidden_event(events: Mapping[str, str], day: pd.Timestamp) -> str:
    """A doubt about closes that may be adjusted for one of the `events` after `day`, or ""."""
    later = [f"a {name} on {date}" for name, date in events.items() if date > f"{day:%Y-%m-%d}"]
    if not later:
        return ""
    return (
        f"the file of prices shows {' and '.join(later)}, so its close of {day:%Y-%m-%d} may have "
        "been adjusted since, as Yahoo's is, while strikes are not adjusted"
    )


def reach_of(deviation: Array | float) -> Array:
    """The `reach` of a chain, from the standard deviation of the return until its expiry."""
    return np.maximum(np.log(_FAR_STRIKE), _DEVIATIONS * deviation)


def strikes_are_far(strike: Array, spot: Array | float, reach: Array | float) -> bool:
    distance = np.log(strike / spot)
    is_off_centre = abs(np.median(distance)) > np.maximum(np.log(FARTHEST_STRIKE), np.max(reach))
    return bool(is_off_centre or (np.abs(distance) > reach).all())


def check_strikes(strike: Array, spot: Array, deviation: Array) -> None:
    """A `UnitsWarning` if even the nearest strike is far beyond where the stock is likely to go."""
    reach = np.maximum(np.log(FARTHEST_STRIKE), _DEVIATIONS * deviation)
    if (np.abs(np.log(strike / spot)) > reach).all():
        warn(
            f"the strikes, {strike.min():g} to {strike.max():g}, are far from the spot of "
            f"{spot[0]:g}. Check for strikes in thousandths, a split, or another stock's spot",
            UnitsWarning,
        )


def implausible(option: Call | Put, quotes: Array | float, market: Market, limits: Limits) -> str:
    """What is beyond the `limits`, with its possible causes and a mend; or "" if nothing is.

    The option has one maturity, and `quotes` has a price for each of its strikes, or NaN.
    """
    strike, prices, spot = np.ravel(option.strike), np.ravel(quotes), market.spot

    def fault(strike_unit: float, price_unit: float) -> str:
        own = type(option)(strike / strike_unit, option.maturity)
        return _fault(own, prices / price_unit, market, limits)

    if not (problem := fault(1, 1)):
        return ""
    ratio = float(np.median(strike)) / spot
    units = {  # what to divide the strikes by, and the prices
        "the strikes are in thousandths": (1000, 1),
        "the strikes are in hundredths": (100, 1),
        "the prices are in units of the underlying, such as coins": (1, 1 / spot),
        "the prices are for 100 shares, or in cents": (1, 100),
        f"the spot is about {1 / ratio:.3g} times what it was quoted at, as after a split or in "
        "another currency": (ratio, ratio),
    }
    if causes := [cause for cause, divisors in units.items() if not fault(*divisors)]:
        mend = f"Give the spot, the strikes and the prices for the same one share, {PLAIN_FORM}"
        return f"{problem}. That would be explained if {', or if '.join(causes)}. {mend}"
    return (
        f"{problem}. Check the dates and the kind, that strikes and prices are for one share, and "
        "that the spot was not adjusted for a later split or dividend"
    )


def _fault(option: Call | Put, quotes: Array, market: Market, limits: Limits) -> str:
    strike, spot = option.strike, market.spot
    if strikes_are_far(strike, spot, limits.reach):
        several = f"strikes, {strike.min():g} to {strike.max():g}, are"
        subject = several if strike.size > 1 else f"strike of {strike[0]:g} is"
        return f"the {subject} far from the spot of {spot:g}"
    distance = np.abs(np.log(strike / spot))
    near = [k for k in np.argsort(distance) if quotes[k] > 0 and distance[k] < limits.near][:3]
    if not near:
        return ""
    implied = np.median(market.implied(type(option)(strike[near], option.maturity), quotes[near]))
    if limits.lowest <= implied <= limits.highest:
        return ""
    prices = f"at a spot of {spot:g}, the option prices"
    if not 0 < implied < np.inf:
        return f"{prices} allow arbitrage"
    return f"{prices} imply a volatility of {implied:,.0%}, but the stock's was {limits.usual}"
