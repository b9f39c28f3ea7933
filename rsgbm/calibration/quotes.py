"""Market quotes, and which of them a model can use."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.errors import FitWarning, warn
from rsgbm.calibration.implied import implied_volatility, price_bounds
from rsgbm.core.contracts import Call, Put, Vanilla
from rsgbm.core.results import Cases

# As fractions of `Quotes.scale`: the accuracy of a model's price, the finest step of any quote, and
# the largest error that rounding to a market's tick explains.
ACCURACY, FINEST, TICK = 1e-9, 1e-6, 1e-4


@dataclass(frozen=True, eq=False)
class Quotes:
    """Options of one type with their bid-ask ranges. Each array has one entry for each quote."""

    option: Vanilla
    spot: Array
    dividend_yield: float
    bid: Array
    ask: Array

    @property
    def is_range(self) -> Array:
        """Which quotes are neither missing nor crossed. An ask of 0 is empty, not crossed."""
        return (self.bid <= self.ask) | ((self.bid > 0) & (self.ask == 0))

    @property
    def middle(self) -> Array:
        return (self.bid + self.ask) / 2

    @property
    def scale(self) -> Array:
        """What their prices are to be compared with: the spot, or the 1 that a digital pays."""
        return self.spot if isinstance(self.option, Call | Put) else np.ones_like(self.spot)

    @property
    def resolution(self) -> Array:
        """The unit of each miss: the half-spread, or for a single price the finest one quoted."""
        half = np.maximum((self.ask - self.bid) / 2, FINEST * self.scale)
        has_spread = self.ask > self.bid
        return np.where(has_spread, half, half[has_spread].min()) if has_spread.any() else half

    def only(self, chosen: Array) -> "Quotes":
        old, spot = self.option, self.spot[chosen]
        option = type(old)(old.strike[chosen], old.maturity[chosen], old.asset)
        return Quotes(option, spot, self.dividend_yield, self.bid[chosen], self.ask[chosen])

    def residuals(self, value: Array) -> Array:
        """The distance of `value` from each range. A quote with no price rules nothing out."""
        return np.where(self.is_range & (self.ask > 0), value - value.clip(self.bid, self.ask), 0.0)

    def bounds(self, rate: Array) -> tuple[Array, Array]:
        """The lowest and highest prices that are free of arbitrage at this interest rate."""
        discount = np.exp(-rate * self.option.maturity)
        if not isinstance(self.option, Call | Put):
            return np.zeros_like(discount), discount
        asset = self.spot * np.exp(-self.dividend_yield * self.option.maturity)
        return price_bounds(self.option, asset, self.option.strike * discount)

    def volatility(self, value: Array, rate: Array, largest: float = 0.0) -> Array:
        """The implied volatilities of `value`. That of a price on its upper bound is infinite.

        A price that cannot be told from its lower bound says only that its volatility is under
        some level. It gets that level, or the `largest` that it can have, if that is less.
        """
        assert isinstance(self.option, Call | Put)
        floor = self.bounds(rate)[0] + ACCURACY * self.scale
        lifted = np.maximum(value, floor)
        found = implied_volatility(lifted, self.option, self.spot, rate, self.dividend_yield, "nan")
        return np.where(value <= floor, np.fmin(found, largest), np.fmin(found, np.inf))


def checked_quotes(cases: Cases, contract: Vanilla, quotes: Any, bid: Any, ask: Any) -> Quotes:
    """The arguments of `calibrate`, laid flat. A missing price is NaN."""

    def side(name: str, value: ArrayLike) -> Array:
        prices = checks.real(name, value)
        checks.non_negative(name, np.where(np.isnan(prices), 0.0, prices))
        if prices.shape != cases.shape and not prices.size == cases.strike.size == 1:
            raise ValueError(
                f"{name} has shape {prices.shape}. Give one for each option: {cases.shape}"
            )
        return prices.ravel()

    if quotes is not None and bid is None and ask is None:
        low = high = side("quotes", quotes)
    elif quotes is None and bid is not None and ask is not None:
        low, high = side("bid", bid), side("ask", ask)
    else:
        raise ValueError("give either quotes, or both bid and ask")
    asset = checks.asset(contract.asset, cases.model.n_assets)
    option = type(contract)(cases.strike, cases.maturity, asset)
    return Quotes(option, cases.spot[:, asset], cases.model.dividend_yield.flat[asset], low, high)


def sound_quotes(quotes: Quotes, rates: ArrayLike) -> Array:
    """Which quotes a model with rates in the span of `rates` can meet. It warns of the others."""
    floors, ceilings = quotes.bounds(np.reshape(rates, (-1, 1)))
    too_low = (quotes.ask < floors - TICK * quotes.scale).all(axis=0)
    too_high = (quotes.bid > np.atleast_2d(ceilings) + TICK * quotes.scale).all(axis=0)
    tests = {  # the first that holds is the quote's fault
        "empty, with a price of 0": quotes.ask == 0,
        "missing": np.isnan(quotes.middle),
        "crossed, with a bid above the ask": quotes.bid > quotes.ask,
        "outside their no-arbitrage bounds": too_low | too_high,
    }
    faults = np.select(list(tests.values()), list(tests), "")
    if not quotes.is_range.any():
        raise ValueError("every quote is missing or has a bid above its ask. Are the two swapped?")
    outcome = "They were left out, so check them only if you need those strikes"
    if all(faults):
        outcome = "No quote is sound, so do not use the result, and check the spot and the quotes"
    for fault in filter(None, dict.fromkeys(faults)):
        which, option = np.flatnonzero(faults == fault), quotes.option
        warn(
            f"{len(which)} of {len(faults)} quote(s) are {fault}, the first at strike "
            f"{option.strike[which[0]]:g} and maturity {option.maturity[which[0]]:g}. {outcome}",
            FitWarning,
        )
    return faults == ""
