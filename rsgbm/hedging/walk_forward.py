"""A walk-forward back-test: fit on the past alone, sell an option, hedge it, and roll on."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rsgbm import checks
from rsgbm.contracts import Call, Put, Vanilla
from rsgbm.errors import EmbeddingWarning, FitError, FitWarning
from rsgbm.estimation.fitting import Fit, fit_with_doubts
from rsgbm.estimation.returns import log_returns, periods_from_dates
from rsgbm.hedging.ledger import Ledger, Strategy, checked_cost, hedge
from rsgbm.hedging.outcomes import HedgeOutcomes, require_named
from rsgbm.hedging.strategies import (
    black_scholes_hedge,
    delta_hedge,
    filtered_price,
    no_hedge,
    optimal_hedge,
)
from rsgbm.hedging.study import hide_regimes
from rsgbm.model import Model
from rsgbm.parallel import progress
from rsgbm.paths import Paths
from rsgbm.pricing.lognormal import black_scholes
from rsgbm.values import Tabular

MIN_HISTORY = 100
Strategies = Callable[[Model, Vanilla, pd.Series], Mapping[str, Strategy]]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Tabular):
    """`options` has a row for each sale, and `fits` and `ledgers` an entry for each.

    Prices are rescaled to 100 at each sale, so money is in percent of that day's price.
    """

    options: pd.DataFrame
    fits: tuple[Fit, ...]
    ledgers: tuple[dict[str, Ledger], ...]
    outcomes: HedgeOutcomes

    def to_frame(self) -> pd.DataFrame:
        """Each sale, and the error of each strategy on it."""
        errors = pd.DataFrame(self.outcomes.error.T, self.options.index, self.outcomes.names)
        return pd.concat([self.options, errors], axis=1)


def backtest(
    prices: pd.Series,
    start: str | pd.Timestamp,
    rate: float,
    n_periods: int = 21,
    every: int | None = None,
    window: int | None = None,
    n_regimes: int = 2,
    kind: str = "call",
    moneyness: float = 1.0,
    premium: str = "regime",
    cost: float = 0.0,
    strategies: Strategies | None = None,
    periods_per_year: float | None = None,
) -> Backtest:
    """Sell options from `start` to the end of `prices`, and hedge each at every date.

    The regime is hidden, so the regime strategies run on filtered probabilities. A failed fit
    raises `FitError`, and a doubtful one warns, in both cases with its date.

    Args:
        prices: adjusted closes by date, so that dividends are already in them.
        n_periods: the life of each option, in rows of `prices`.
        every: rows between sales; `n_periods` by default, so that lives do not overlap.
        window: how many past returns each fit uses; all of them by default.
        moneyness: the strike over the price on the day of the sale.
        premium: what every strategy receives: "regime", the γ-weighted price, or
            "black-scholes", at the volatility of the returns that were fitted.
        strategies: a function of (model, option, past returns) that gives named strategies.
            By default: the optimal hedge, its delta alone, Black-Scholes, and no hedge.
    """
    if not isinstance(prices, pd.Series) or not isinstance(prices.index, pd.DatetimeIndex):
        raise ValueError("prices must be a Series indexed by date, such as read_prices returns")
    returns, rate = log_returns(prices), checks.single("rate", checks.finite("rate", rate))
    n_periods, cost = checks.count("n_periods", n_periods), checked_cost(cost)
    every = n_periods if every is None else checks.count("every", every)
    needed = MIN_HISTORY if window is None else checks.count("window", window, low=MIN_HISTORY)
    sales = _sale_rows(prices.index, start, needed, n_periods, every)
    if periods_per_year is None:
        periods_per_year = periods_from_dates(prices.index[: sales[0] + 1])
    periods = checks.single(
        "periods_per_year", checks.positive("periods_per_year", periods_per_year)
    )
    times = np.arange(n_periods + 1) / periods
    strike = 100 * checks.single("moneyness", checks.positive("moneyness", moneyness))
    sold = Call if checks.choice("kind", kind, ("call", "put")) == "call" else Put
    option = sold(strike, times[-1])
    checks.choice("premium", premium, ("regime", "black-scholes"))

    rows, fits, ledgers = [], [], []
    with progress(len(sales), "backtest") as bar:
        for row in sales:
            past = returns.iloc[0 if window is None else row - window : row]
            fitted, model = _fit_on(past, n_regimes, rate, periods)
            volatility = past.std() * periods**0.5
            if premium == "regime":
                capital = filtered_price(model, option, 100, fitted.current).value
            else:
                capital = black_scholes(option, 100, volatility, rate).value
            life = prices.iloc[row : row + n_periods + 1]
            path = hide_regimes(
                Paths(times, 100 * life / life.iloc[0], rate), model, fitted.current
            )
            chosen = (
                strategies(model, option, past)
                if strategies
                else {
                    "optimal": optimal_hedge(model, option),
                    "no feedback": delta_hedge(model, option),
                    "Black-Scholes": black_scholes_hedge(option, volatility, rate),
                    "no hedge": no_hedge,
                }
            )
            require_named("the result of strategies", chosen)
            ledgers.append({k: hedge(path, option, s, capital, cost) for k, s in chosen.items()})
            if list(chosen) != list(ledgers[0]):
                raise ValueError(f"strategies must keep its names, but gave {list(chosen)} later")
            fits.append(fitted)
            rows.append((life.index[-1], float(capital), volatility, fitted.current[0]))
            bar.update()
    columns = ["expiry", "premium", "past volatility", "P regime 1"]
    options = pd.DataFrame(rows, prices.index[sales].rename("sold"), columns)
    return Backtest(options, tuple(fits), tuple(ledgers), _outcomes(ledgers, n_periods / every))


def _sale_rows(
    dates: pd.DatetimeIndex, start: str | pd.Timestamp, needed: int, n_periods: int, every: int
) -> range:
    try:
        first = int(np.count_nonzero(dates < start))
    except TypeError:
        raise ValueError(f"start must be a date such as '2015-04-24', but is {start!r}") from None
    if first < needed:
        raise ValueError(
            f"the history before start={start} is too short: {first} returns, and the first fit "
            f"needs {needed}; start later, or give more prices"
        )
    sales = range(first, len(dates) - n_periods, every)
    if len(sales) < 2:
        raise ValueError(
            f"prices after start={start} are too short for two options of {n_periods} periods; "
            "start earlier, or lower n_periods"
        )
    return sales


def _fit_on(past: pd.Series, n_regimes: int, rate: float, periods: float) -> tuple[Fit, Model]:
    date = f"{past.index[-1]:%Y-%m-%d}"
    try:
        fitted, doubts = fit_with_doubts(past, n_regimes)
    except FitError as error:
        raise FitError(f"the fit for the sale on {date} failed: {error}") from error
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EmbeddingWarning)
        model = fitted.to_model(rate, periods)
    for message, category in [(d, FitWarning) for d in doubts] + [
        (w.message, w.category) for w in caught
    ]:
        warnings.warn(f"the fit for the sale on {date}: {message}", category, stacklevel=3)
    return fitted, model


def _outcomes(ledgers: list[dict[str, Ledger]], overlap: float) -> HedgeOutcomes:
    """The slowest 0.4·n^(2/3) components are used, and none shorter than eight option lives."""
    ends = [[(each.error[0], each.turnover[0]) for each in sale.values()] for sale in ledgers]
    error, turnover = np.array(ends).T
    n = len(ledgers)
    degrees_of_freedom = max(1, int(min(0.4 * n ** (2 / 3), n / overlap / 4)))
    return HedgeOutcomes(tuple(ledgers[0]), error, turnover, degrees_of_freedom)
