"""Market quotes: which of them a model can use, and how well its prices meet them."""

from dataclasses import dataclass

import numpy as np

from rsgbm.base.checks import Array
from rsgbm.calibration.implied import implied_volatility, price_bounds
from rsgbm.core.contracts import Call, Put, Vanilla

# As shares of `Quotes.scale`: no quote is finer than the first, and rounding explains the second.
FINEST, TICK = 1e-6, 1e-4
# A fit is bad past this rms miss in implied volatility, or in price for digitals.
LARGEST_ERROR = 0.02


@dataclass(frozen=True, eq=False)
class Quotes:
    """Options of one type with their bid-ask ranges; each array has one entry a quote."""

    option: Vanilla
    spot: Array
    dividend_yield: float
    bid: Array
    ask: Array

    @property
    def middle(self) -> Array:
        return (self.bid + self.ask) / 2

    @property
    def scale(self) -> Array:
        """What their prices are to be compared with: the spot, or the 1 that a digital pays."""
        return self.spot if isinstance(self.option, Call | Put) else np.ones_like(self.spot)

    def only(self, chosen: Array) -> "Quotes":
        old = self.option
        option = type(old)(old.strike[chosen], old.maturity[chosen], old.asset)
        return Quotes(
            option, self.spot[chosen], self.dividend_yield, self.bid[chosen], self.ask[chosen]
        )

    def residuals(self, value: Array) -> Array:
        """The distance of `value` from each range. An empty quote rules nothing out."""
        return np.where(self.ask > 0, value - value.clip(self.bid, self.ask), 0.0)

    def volatility(self, value: Array, rate: Array) -> Array:
        """The implied volatilities of `value`, with NaN where there is none."""
        assert isinstance(self.option, Call | Put)
        return implied_volatility(value, self.option, self.spot, rate, self.dividend_yield, "nan")


def faults(quotes: Quotes, rates: Array) -> dict[str, Array]:
    """For each reason why no model with rates in the span of `rates` can meet a quote: which."""
    option, empty = quotes.option, quotes.ask == 0
    discounts = np.exp(-np.outer(rates, option.maturity))
    if isinstance(option, Call | Put):
        asset = quotes.spot * np.exp(-quotes.dividend_yield * option.maturity)
        floors, ceilings = price_bounds(option, asset, option.strike * discounts)
    else:
        floors, ceilings = np.zeros_like(discounts), discounts
    slack = TICK * quotes.scale
    too_low = (quotes.ask < floors - slack).all(axis=0)
    too_high = (quotes.bid > np.atleast_2d(ceilings) + slack).all(axis=0)
    return {
        "empty, with a price of 0": empty,
        "outside their no-arbitrage bounds": (too_low | too_high) & ~empty,
    }


@dataclass(frozen=True, eq=False)
class Quality:
    """As in `Calibration`. `complaint` says what is wrong with a bad fit, and is empty if none."""

    share_outside: float
    volatility_error: float | None
    complaint: str


def quality(quotes: Quotes, value: Array, rate: Array) -> Quality:
    """Judge a model's `value` for each quote. `rate` is that of the model's bond to each expiry."""
    residuals = quotes.residuals(value)
    outside, ranged = np.abs(residuals) > FINEST * quotes.scale, quotes.ask > quotes.bid
    complaints = []
    if outside[ranged].sum() > ranged.sum() / 2:
        complaints.append(f"{outside[ranged].mean():.0%} of its prices are outside their quotes")

    error = None
    if isinstance(quotes.option, Call | Put):
        misses = quotes.volatility(value, rate) - quotes.volatility(value - residuals, rate)
        error = _rms(np.nan_to_num(misses) * (np.abs(residuals) > TICK * quotes.scale))
        if error > LARGEST_ERROR:
            complaints.append(f"it misses them by {100 * error:.1f} volatility points (rms)")
    elif _rms(residuals) > LARGEST_ERROR:
        complaints.append(f"it misses them by {_rms(residuals):.3f} (rms)")

    complaint = ""
    if complaints:
        cause = _skew(quotes, value, rate) or _worst(quotes, residuals)
        complaint = f"the model fits the quotes badly: {', and '.join(complaints)}. {cause}"
    return Quality(float(outside.mean()), error, complaint)


def _skew(quotes: Quotes, value: Array, rate: Array) -> str:
    """Name the skew, if it explains most of the miss.

    Regimes and shocks are independent, so with one rate the model's smile is even in
    x = log(strike / forward). At each maturity a parabola in x is laid through the misses in
    implied volatility, and its odd term is the part that no parameters can remove.
    """
    option = quotes.option
    if not isinstance(option, Call | Put):
        return ""
    misses = quotes.volatility(quotes.middle, rate) - quotes.volatility(value, rate)
    clear = np.isfinite(misses + quotes.volatility(quotes.bid, rate))
    x = np.log(option.strike / quotes.spot) - (rate - quotes.dividend_yield) * option.maturity
    odd, unexplained, slopes = np.zeros_like(x), misses.copy(), []
    for maturity in np.unique(option.maturity):
        smile = clear & (option.maturity == maturity)
        if len(np.unique(x[smile])) >= 3:
            parabola = np.polynomial.Polynomial.fit(x[smile], misses[smile], 2)
            slopes.append(parabola.deriv()(0.0))
            odd[smile] = slopes[-1] * x[smile]
            unexplained[smile] -= parabola(x[smile])
    if not slopes or _rms(odd[clear]) < max(_rms(misses[clear]) / 2, 2 * _rms(unexplained[clear])):
        return ""
    moves = "falls" if np.median(slopes) < 0 else "rises"
    return (
        f"The cause is their skew: implied volatility {moves} with the strike, while this model's "
        "smile is symmetric about the forward; calibrate to strikes near the forward alone"
    )


def _worst(quotes: Quotes, residuals: Array) -> str:
    k, option = np.abs(residuals).argmax(), quotes.option
    return (
        f"The largest miss is {residuals[k]:+.3g}, at strike {option.strike[k]:g} and maturity "
        f"{option.maturity[k]:g}; check that quote, the spot, the rate and the dividend yield, or "
        "try another first guess or more parameters"
    )


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
