"""How well a model's prices meet the quotes, and if badly, why.

A cause is named only if it was measured. A wrong spot, a wrong kind and two expiries in one list
all tilt the implied volatilities, as a skew does, so those are looked for first.
"""

import numpy as np

from rsgbm.base.checks import Array
from rsgbm.calibration.plausibility import reach_of, strikes_are_far
from rsgbm.calibration.quotes import FINEST, TICK, Quotes
from rsgbm.core.black_scholes import value_and_delta
from rsgbm.core.contracts import Call, Put

# A fit is bad past this rms miss in implied volatility, or in price for digitals.
LARGEST_ERROR = 0.02
# Another spot is the cause if it leaves under the first fraction of the miss, and may be the cause
# if it leaves under the second. A true skew over a few near strikes can leave that little too.
_SPOT_EXPLAINS, _SPOT_MAY_EXPLAIN = 0.05, 0.35
_QUOTES_TO_TELL = 5  # with fewer, another spot can imitate any skew

# The fraction outside and the error in volatility, as in `Calibration`, and what is wrong, if any.
Quality = tuple[float, float | None, str]


def quality(quotes: Quotes, value: Array, rate: Array, largest: float) -> Quality:
    """Judge a model's `value` for each quote.

    `rate` is that of the model's bond to each expiry, and `largest` is its largest volatility.
    """
    residuals = quotes.residuals(value)
    outside, has_spread = np.abs(residuals) > FINEST * quotes.scale, quotes.ask > quotes.bid
    symptoms, error, cause = [], None, _worst(quotes, residuals)
    if outside[has_spread].sum() > has_spread.sum() / 2:
        symptoms.append(f"{outside[has_spread].mean():.0%} of its prices are outside their quotes")
    if isinstance(quotes.option, Call | Put):
        model = quotes.volatility(value, rate, largest)
        nearest = quotes.volatility(value - residuals, rate)
        missed = np.abs(residuals) > TICK * quotes.scale
        error = _rms(np.where(missed, model, 0.0) - np.where(missed, nearest, 0.0))
        if error > LARGEST_ERROR:
            symptoms.append(
                f"it misses them by {100 * error:.1f} volatility points in root mean square"
            )
        if symptoms:
            cause = _cause(quotes, model, rate, largest, worst=cause)
    elif _rms(residuals) > LARGEST_ERROR:
        symptoms.append(f"it misses them by {_rms(residuals):.3f} in root mean square")

    complaint = f"the model fits the quotes badly: {', and '.join(symptoms)}. {cause}"
    return float(outside.mean()), error, complaint if symptoms else ""


def _cause(quotes: Quotes, model: Array, rate: Array, largest: float, worst: str) -> str:
    """What the quotes of calls or puts show to be wrong, or else the `worst` miss."""
    option = quotes.option
    if strikes_are_far(option.strike, quotes.spot, reach_of(largest * np.sqrt(option.maturity))):
        return worst
    if contradiction := _contradiction(quotes):
        return f"{worst}. {contradiction}"
    spot, left = _better_spot(quotes, rate)
    elsewhere = f"at a spot of {spot:.4g}, one volatility would remove {1 - left:.0%} of that miss"
    mend = "Check the spot, its date and the dividends"
    if left < _SPOT_EXPLAINS and len(option.strike) >= _QUOTES_TO_TELL:
        return f"But {elsewhere}. {mend}"
    if not (moves := _skew(quotes, model, rate)):
        return worst
    skew = (
        f"skew: their implied volatility {moves} with the strike, while the model's rises alike on "
        "both sides of the forward price"
    )
    if left < _SPOT_MAY_EXPLAIN:
        return f"The quotes may have a {skew}. But {elsewhere}. {mend} first"
    return f"The cause is their {skew}. Calibrate to the one strike that you want to price"


def _contradiction(quotes: Quotes) -> str:
    """Of two calls with one maturity, that with the higher strike costs no more; puts, no less."""
    option = quotes.option
    order = np.lexsort([quotes.middle, option._sign * option.strike, option.maturity, quotes.spot])
    dear, cheap = order[:-1], order[1:]
    alike = (np.diff(option.maturity[order]) == 0) & (np.diff(quotes.spot[order]) == 0)
    wrong = alike & (quotes.bid[cheap] > quotes.ask[dear] + TICK * quotes.spot[dear])
    if wrong.sum() < max(2, alike.sum() / 10):
        return ""
    return (
        f"The quotes contradict each other: {wrong.sum()} of {alike.sum()} pairs of neighbours "
        f"allow arbitrage, the first at strike {option.strike[cheap[wrong][0]]:g}. Check that all "
        f"are {type(option).__name__.lower()}s of one stock and one day, and check their maturities"
    )


def _better_spot(quotes: Quotes, rate: Array) -> tuple[float, float]:
    """The spot at which Black-Scholes fits best, and the fraction of its miss that is then left.

    Each maturity has a volatility of its own. With too few quotes, any spot could be made to fit.
    """
    from scipy.optimize import least_squares

    option = quotes.option
    maturities, which = np.unique(option.maturity, return_inverse=True)
    if len(which) < len(maturities) + 2:
        return np.nan, 1.0

    def misses(log_volatility: Array, log_factor: float = 0.0) -> Array:
        market = np.exp(log_volatility[which]), rate, quotes.dividend_yield
        spot = quotes.spot * np.exp(log_factor)
        value, _ = value_and_delta(option, spot, option.strike, option.maturity, *market)
        return (value - quotes.middle) / quotes.spot

    start = np.full(len(maturities), np.log(0.3))
    here = least_squares(misses, start, bounds=(-7, 3), gtol=1e-14)
    moved = min(
        (
            least_squares(
                lambda x: misses(x[1:], x[0]), np.r_[0, first], bounds=(-7, 3), gtol=1e-14
            )
            for first in (here.x, start)
        ),
        key=lambda found: found.cost,
    )
    left = np.sqrt(moved.cost / here.cost) if _rms(here.fun) > FINEST else 1.0
    return float(quotes.spot[0] * np.exp(moved.x[0])), left


def _skew(quotes: Quotes, model: Array, rate: Array) -> str:
    """Whether implied volatility "falls" or "rises", if that explains most of the `model`'s miss.

    Regimes and shocks are independent, so with one rate the model's smile is even in
    x = log(strike / forward). At each maturity a parabola in x is laid through the misses in
    implied volatility, and its odd term is the part that no parameters can remove.
    """
    option, middle = quotes.option, quotes.volatility(quotes.middle, rate)
    clear = (quotes.volatility(quotes.bid, rate) > 0) & np.isfinite(middle + model)
    misses = np.subtract(middle, model, out=np.zeros_like(model), where=clear)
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
    return "falls" if np.median(slopes) < 0 else "rises"


def _worst(quotes: Quotes, residuals: Array) -> str:
    k, option = np.abs(residuals).argmax(), quotes.option
    return (
        f"The largest miss is {residuals[k]:+.3g}, at strike {option.strike[k]:g} and maturity "
        f"{option.maturity[k]:g}. Check that quote, the spot, the rate and the dividend yield"
    )


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
