"""What one run of a notebook is about: its dates, its fit, its model and its calls."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.core.contracts import Call
from rsgbm.core.model import Model
from rsgbm.estimation.fitting import Fit
from rsgbm.estimation.statsmodels_fit import start_params
from rsgbm.presentation.paper import printed_apple_model, published
from rsgbm.presentation.report import say
from rsgbm.presentation.tables import by_strike

_PAPERS_FIRST_DAY, _PAPERS_LAST_DAY = "2010-01-04", "2015-04-24"
_PAPERS_SPOT, _PAPERS_MATURITY = 129.95, 20 / 252
_SAME_FIT = 0.001  # in log-likelihood, which is a twentieth of a standard error in any estimate


def dates_used(prices: pd.Series | pd.DataFrame) -> str:
    """Say which dates a result rests on, and whether the user's file goes on beyond them.

    Args:
        prices: a result of `prices_from` or `stocks_from`.

    Returns:
        One or more whole sentences, to pass to `say`.

    >>> from rsgbm.presentation import prices_from
    >>> dates_used(prices_from("KO", "", 2016, 2017))
    'The prices that were used run from 2016-01-04 to 2017-12-29.'
    """
    first, last = prices.index[[0, -1]]
    text = f"The prices that were used run from {first:%Y-%m-%d} to {last:%Y-%m-%d}."
    if "file" not in prices.attrs:
        return text
    if (earliest := prices.attrs.get("earliest", first)) < first:
        text += f' Your file goes back to {earliest:%Y-%m-%d}. To start there, set start to "".'
    if (latest := prices.attrs["latest"]) > last:
        text += f' Your file goes on to {latest:%Y-%m-%d}. To end there, set end to "".'
    return text


def restart_if_short(markov_results: Any, own: Fit) -> Any:
    """Start statsmodels again from the package's fit, and say so, if it ended anywhere else.

    Args:
        markov_results: what `MarkovRegression(returns, k, switching_variance=True).fit()` gave.
        own: `rsgbm.fit(returns, k)`, which is the best of several starts.

    Returns:
        statsmodels' results at the maximum that `own` found, to pass to `from_statsmodels`.
    """
    gap = markov_results.llf - own.log_likelihood
    if abs(gap) < _SAME_FIT:
        return markov_results
    if gap < 0:
        found = f"stopped short of the maximum, by {-gap:.3f} in log-likelihood"
    else:  # the likelihood has no upper bound, so a higher point need not be a sounder one
        found = "did not end at the maximum that the package's own search chose"
    say(f"From its usual start, statsmodels {found}. We started it again from the package's fit.")
    return markov_results.model.fit(start_params(own), em_iter=0)


@dataclass(frozen=True, eq=False)
class Study:
    """The one model and the calls that a run prices. `choose_study` makes it.

    Attributes:
        model: the market, in annual units.
        chances: the probabilities of its regimes on the last date, (regimes,).
        volatility: the volatility of the whole sample, a year, for Black-Scholes.
        source: where those three come from, in words that can follow "from" in a caption.
        our_source: the same words for the run's own fit.
        is_printed: whether those three are the estimates that the paper prints.
        spot: the stock's price on the last date, in money.
        spot_source: where the spot comes from, in words that can follow "which is".
        call: the calls, with strikes of shape (n_strikes,) and one maturity.
        quotes: the market's bid and ask by strike. They are NaN where the paper gives none.
        on_papers_day: whether the paper's quotes for Apple can be set beside this model.
    """

    model: Model
    chances: Array
    volatility: float
    source: str
    our_source: str
    is_printed: bool
    spot: float
    spot_source: str
    call: Call
    quotes: pd.DataFrame
    on_papers_day: bool


def choose_study(
    closes: pd.Series,
    fitted: Fit,
    model: Model,
    volatility: float,
    spot: float | None,
    strikes: ArrayLike | None,
    maturity: float,
) -> Study:
    """Choose what to price: the paper's printed example, or else the user's own fit and stock.

    The printed estimates stand in only for the fit that the paper made: two regimes, for Apple's
    daily returns on the paper's dates.

    Args:
        closes: the stock's prices, from `prices_from` with `quoted=True`.
        fitted: the fit to the returns of those dates.
        model: that fit as a market, with one interest rate.
        volatility: the standard deviation of those returns, a year.
        spot: the stock's price, in money. None takes the last close, or 129.95 on the paper's day.
        strikes: the strikes, in money. None takes the paper's three. For another stock or day
            they are scaled to the spot.
        maturity: the life of the calls, in years.

    Returns:
        A `Study`.
    """
    first, last = (f"{day:%Y-%m-%d}" for day in closes.index[[0, -1]])
    papers_day = closes.name == "AAPL" and last == _PAPERS_LAST_DAY
    if spot is not None:
        spot, spot_source = checks.single("spot", checks.positive("spot", spot)), "the one you set"
    elif papers_day:
        spot, spot_source = _PAPERS_SPOT, "the paper's"
    else:
        kind = "adjusted close" if closes.attrs["adjusted"] else "close"
        spot, spot_source = float(closes.iloc[-1]), f"its {kind} on {last}"

    quoted, bid = published("Market", "bid", "strike"), published("Market", "bid")
    if strikes is None:
        scale = 1 if papers_day else spot / _PAPERS_SPOT
        strikes = [float(f"{scale * strike:.4g}") for strike in quoted]
    maturity = checks.single("maturity", checks.positive("maturity", maturity))
    call = Call(np.ravel(checks.positive("strikes", strikes)), maturity)

    rate = model.rate[0]
    least = _PAPERS_SPOT - quoted * np.exp(-rate * _PAPERS_MATURITY)  # that a call can be worth
    papers_day = papers_day and bool((bid > least).all())
    quotes = by_strike(quoted, {"bid": bid, "ask": published("Market", "ask")})
    if not (papers_day and np.allclose([spot, maturity], [_PAPERS_SPOT, _PAPERS_MATURITY])):
        quotes *= np.nan

    is_daily = np.allclose(model.volatility, fitted.std * 252**0.5)
    is_printed = papers_day and first == _PAPERS_FIRST_DAY and fitted.n_regimes == 2 and is_daily
    chances = fitted.current
    source = our_source = f"our fit to its prices between {first} and {last}"
    if is_printed:
        model, chances = printed_apple_model(rate), published("Table 3", "current")
        volatility, source = float(published("Volatility", "annual")), "the paper's estimates"
    return Study(
        model=model,
        chances=chances,
        volatility=volatility,
        source=source,
        our_source=our_source,
        is_printed=is_printed,
        spot=spot,
        spot_source=spot_source,
        call=call,
        quotes=quotes.reindex(call.strike),
        on_papers_day=papers_day,
    )
