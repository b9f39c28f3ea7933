"""Fit the paper's regime-switching Gaussian random walk, and use the fit.

In each period the regime moves according to the transition matrix Q. The return is then Gaussian,
with the mean and the standard deviation of the new regime.
"""

from __future__ import annotations

from bisect import bisect
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsgbm.base import checks, parallel
from rsgbm.base.checks import Array
from rsgbm.base.errors import EmbeddingWarning, FitError, FitWarning, muted, warn
from rsgbm.base.values import Tabular, regime_index
from rsgbm.core.model import Model, asset_columns
from rsgbm.estimation import dates, em, forecasting, likelihood, search, uncertainty
from rsgbm.estimation.embedding import checked_periods, generator_with_warning, short_options_doubt
from rsgbm.estimation.filtering import forward_filter, stationary_distribution
from rsgbm.estimation.returns import checked_series, prepared
from rsgbm.estimation.sample import Sample, checked_sample
from rsgbm.estimation.uncertainty import Uncertainty

MAX_BOOTSTRAPPED = 10**8  # n_bootstrap × dates, all of which are held in memory


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Tabular):
    """Estimates for one period, with the regimes sorted by falling volatility.

    Below, n is the number of returns and d the number of columns that were fitted.

    Attributes:
        mean: The mean log-return over one period in each regime, as a decimal: (regimes,) for one
            series, or (regimes, d) for columns.
        std: The standard deviation of that log-return, in the shape of `mean`.
        correlation: The correlations of the columns in each regime, (regimes, d, d).
        transition: Q, (regimes, regimes), where Q_ij is the probability of moving from regime i to
            regime j in one period.
        mean_se: The standard errors of `mean`. These and the next two are infinite if the
            likelihood is flat, which means that other estimates would fit the returns as well.
        std_se: The standard errors of `std`.
        transition_se: The standard errors of `transition`.
        log_likelihood: The natural logarithm of the density of all the returns under the fit.
        converged: Whether the search ended at a peak, where any small change of the estimates
            lowers the likelihood.
        predicted: The probabilities of the regimes at each date, (n, regimes), given the returns
            before that date.
        filtered: The same, given the returns up to and including that date.
        smoothed: The same, given all the returns. They use later returns, so they must not be used
            to decide a trade.
        index: The dates of the returns, oldest first, or their row numbers.
    """

    mean: Array
    std: Array
    correlation: Array
    transition: Array
    mean_se: Array
    std_se: Array
    transition_se: Array
    log_likelihood: float
    converged: bool
    predicted: Array
    filtered: Array
    smoothed: Array
    index: pd.Index
    _uncertainty: Uncertainty | None = None  # None in a fit that an earlier version pickled

    @property
    def n_regimes(self) -> int:
        """The number of regimes.

        Returns:
            A whole number from 1 to 8.
        """
        return len(self.transition)

    @property
    def stationary(self) -> Array:
        """The fraction of time spent in each regime in the long run.

        Returns:
            Probabilities, (regimes,).
        """
        return stationary_distribution(self.transition)

    @property
    def current(self) -> Array:
        """The probability of each regime at the last date, given all the returns.

        Returns:
            Probabilities, (regimes,): the last row of `filtered`.
        """
        return self.filtered[-1]

    @property
    def duration(self) -> Array:
        """How long a stay in each regime lasts on average.

        Returns:
            Numbers of periods, (regimes,).
        """
        with np.errstate(divide="ignore"):
            return 1 / (1 - self.transition.diagonal())

    @property
    def periods_per_year(self) -> int:
        """How many returns make a year, as `to_model` reads it from the dates.

        Returns:
            The number of periods in a year: 252, 365, 52, 12 or 4. It is 252 without dates.
        """
        return dates.periods_from_dates(self.index)

    @property
    def aic(self) -> float:
        """Akaike's criterion. Of two fits to the same returns, the one with the lower is better.

        Returns:
            Twice the number of parameters, less twice the log-likelihood.
        """
        return 2 * self._n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """Schwarz's criterion, which is like `aic` but has a larger penalty for each parameter.

        Returns:
            log(n) times the number of parameters, less twice the log-likelihood.
        """
        return float(np.log(len(self.filtered)) * self._n_parameters - 2 * self.log_likelihood)

    @property
    def _n_parameters(self) -> int:
        if self._uncertainty is None:
            return likelihood.n_parameters(*self.correlation.shape[:2])
        return len(self._uncertainty.deviations)  # fewer, if statsmodels tied some together

    def to_frame(self) -> pd.DataFrame:
        """The estimates for one period, as a table.

        Returns:
            A row for each regime: its mean and standard deviation with their standard errors, its
            `stationary` and `current` probabilities, and its row of Q.
        """
        index = regime_index(self.n_regimes)
        columns: dict[str, Array] = {}
        for name in ("mean", "mean_se", "std", "std_se"):
            columns |= asset_columns(name.replace("_", " "), getattr(self, name))
        if self.correlation.shape[-1] == 2:
            columns["correlation"] = self.correlation[:, 0, 1]
        columns |= {"stationary": self.stationary, "current": self.current}
        columns |= {f"to regime {j}": self.transition[:, j - 1] for j in index}
        return pd.DataFrame(columns, index=index)

    def to_model(
        self,
        rate: ArrayLike,
        periods_per_year: float | None = None,
        dividend_yield: ArrayLike = 0.0,
        method: str = "logm",
    ) -> Model:
        """Turn the estimates for one period into a model in annual units, which can price options.

        Its volatility is σ = std·√periods, and its drift is μ = mean·periods + σ²/2 + q.

        Args:
            rate: The interest rate r, a decimal a year: one number, or one for each regime.
            periods_per_year: The number of returns in a year. When it is not given, it is read
                from the dates, and is 252 if there are none.
            dividend_yield: q, a decimal a year. Give it if the returns leave the dividends out,
                since it is then added to the drift. Adjusted closes already include the dividends,
                so for them use `dataclasses.replace(model, dividend_yield=q)` instead.
            method: How Q becomes the generator: "logm" or "linear", as in
                `generator_from_transition`.

        Returns:
            A `Model` in annual units, with the regimes in the order of the fit.
        """
        periods = self.periods_per_year if periods_per_year is None else periods_per_year
        model, messages = model_with_warnings(self, rate, periods, dividend_yield, method)
        checks.units(rate=rate, dividend_yield=dividend_yield)
        warn_of_each(messages)
        return model

    def filter(self, later_returns: ArrayLike) -> pd.DataFrame:
        """The regime probabilities at each later date, going on from `current` with no new fit.

        Args:
            later_returns: Log-returns, (dates,) or (dates, d), that follow the fit's last one
                directly. Columns are matched by name if they have the fit's names. You get a
                `GapWarning` if more dates are missing than in any holiday of the fitted history.

        Returns:
            A row for each date and a column for each regime, given the returns up to that date.
        """
        later_returns = prepared("later_returns", later_returns, fitted=self.index)
        values, index = checked_series("later_returns", later_returns)
        values = values.reshape(len(values), -1)
        if values.shape[1] != (d := self.correlation.shape[-1]):
            raise ValueError(
                f"later_returns has {values.shape[1]} column(s) but the fit has {d}; give the "
                "columns that were fitted, with one date in each row"
            )
        if self._uncertainty and isinstance(later_returns, pd.DataFrame):
            values = values[:, self._uncertainty.sample.positions_in(later_returns.columns)]
        dates.require_later("later_returns", index, self.index)
        std = self.std.reshape(self.n_regimes, -1)
        if np.any(np.median(np.abs(values), axis=0) > 10 * std.max(axis=0)):
            warn(
                "most of later_returns are over 10 standard deviations from zero, so they may be "
                "prices or percentages. Give log-returns, in the same units as those of the fit",
                FitWarning,
            )
        covariance = self.correlation * std[:, :, None] * std[:, None, :]
        one_series = values[None]
        filtered = forward_filter(self.current, self.transition, self.mean, covariance, one_series)
        return pd.DataFrame(asset_columns("regime", filtered[0]), index)

    def forecast(self, steps: int, quantiles: ArrayLike = ()) -> pd.DataFrame:
        """Forecast the regime and the return over the next `steps` periods, from `current`.

        Args:
            steps: The number of periods ahead, up to 10,000.
            quantiles: Levels of probability, such as [0.01, 0.05].

        Returns:
            A row for each step. It has the regime probabilities at that step, and then the mean,
            the standard deviation and the quantiles of the total log-return from now to that step.
            A quantile's column is labelled by its level. For someone who holds the asset, the value
            at risk is the fraction 1 − exp(quantile) of the holding.
        """
        steps = checks.count("steps", steps, high=forecasting.MAX_HORIZON)
        levels = forecasting.checked_levels(quantiles)
        return forecasting.table(self.current, self.transition, self.mean, self.std, steps, levels)

    def standard_error(self, function: Callable[[Fit], Any]) -> Any:
        """The standard error of `function(fit)`, by the delta method.

        The delta method combines the slopes of the function with the errors of the estimates. It
        needs a history in which each regime comes and goes many times. With fewer than 12 stays in
        some regime, you get an `AccuracyWarning`: the 95% interval of a price then misses the true
        price too often, usually by lying below it.

        Args:
            function: Takes a fit, and gives a number, an array, a Series or a DataFrame. It must
                be smooth, as exact prices are and Monte Carlo prices are not. It is called twice
                for each parameter, on fits whose estimates have been moved a little. Their regime
                probabilities, such as `current`, are computed again from the moved estimates.

        Returns:
            Standard errors with the shape, the labels and the units of `function(fit)`.

        >>> returns = np.random.default_rng(1).normal(0, 0.01, 5000)
        >>> round(fit(returns, 1).standard_error(lambda f: np.log(f.std[0])), 4)  # 1 / √(2n)
        0.01
        """
        if self._uncertainty is None:
            raise ValueError(
                "this fit was stored by an earlier version, or built by hand, and lacks the "
                "covariance of its parameters; fit the returns again"
            )
        return self._uncertainty.standard_error(function, self)

    def bootstrap(
        self,
        function: Callable[[Fit], Any],
        n_bootstrap: int = 200,
        seed: int | None = None,
        executor: Executor | None = None,
    ) -> list:
        """Simulate histories from this fit of one series, fit each again, and apply `function`.

        The spread of the results is a check on `standard_error`, which treats the function as
        linear. Each history is as long as the real one. The new fits give no warnings.

        Args:
            function: Takes a fit, and gives any result. The new fits have no dates, so pass
                `periods_per_year` to their `to_model` unless a year has 252 periods. Their
                `current` is that of the simulated history, and not of the real last date.
            n_bootstrap: The number of histories.
            seed: A whole number that fixes the histories; None draws new ones.
            executor: A pool of workers for the fits. A seed gives the same result without it.

        Returns:
            A list with the result for each history. A history that cannot be fitted is left out.

        >>> returns = np.random.default_rng(1).normal(0, 0.01, 5000)
        >>> logs = fit(returns, 1).bootstrap(lambda f: np.log(f.std[0]), 100, seed=1)
        >>> round(float(np.std(logs)), 2)  # 1 / √(2n)
        0.01
        """
        checks.instance("function", function, Callable, uncertainty.FUNCTION_OF_A_FIT)
        most = MAX_BOOTSTRAPPED // len(self.index)
        n_bootstrap = checks.count("n_bootstrap", n_bootstrap, high=most)
        if (d := self.correlation.shape[-1]) > 1:
            raise ValueError(f"this fit has {d} columns, but bootstrap takes the fit of one series")
        rng = np.random.default_rng(parallel.seed_sequence(seed))
        histories = [_history(self, rng) for _ in range(n_bootstrap)]
        refit = partial(_refit, self.n_regimes, function)
        results = parallel.map_in_order(refit, histories, executor, "refits")
        return [each for found in results for each in found]


def _history(result: Fit, rng: np.random.Generator) -> Array:
    """Returns that are simulated from a fit. A uniform draw picks a regime, from the calmest up."""
    calmest = result.n_regimes - 1
    first, *rows = np.vstack([result.stationary, result.transition])[:, :0:-1].cumsum(1).tolist()
    regimes = [calmest - bisect(first, rng.random())]
    for draw in rng.random(len(result.index) - 1).tolist():
        regimes.append(calmest - bisect(rows[regimes[-1]], draw))
    return rng.normal(result.mean[regimes], result.std[regimes])


def _refit(n_regimes: int, function: Callable, history: Array) -> list:
    """The function of a fit to `history`, in a list that is empty if there is no such fit.

    Starting only from the true parameters would be several times faster. But with three regimes it
    misses other maxima that `fit` would find, and can understate an error by more than half.
    """
    with muted():
        try:
            again = fit(history, n_regimes)
        except FitError:
            return []
        return [function(again)]


def fit(returns: ArrayLike, n_regimes: int = 2) -> Fit:
    """The maximum-likelihood fit to log-returns: one series, or columns that follow one chain.

    It runs the package's own EM algorithm from six starting points, and keeps the best result. To
    use a fit by statsmodels instead, see `from_statsmodels`. It raises `FitError` if the returns
    cannot be fitted, and gives a `FitWarning` for each reason to doubt the fit that it returns.

    Args:
        returns: Log-returns as decimals, oldest first, such as `log_returns` gives: (dates,) for
            one asset, or (dates, assets). The dates of a Series or a DataFrame are kept.
        n_regimes: The number of regimes, from 1 to 8.

    Returns:
        A `Fit`, with estimates for one period. Its `to_model` gives the market in annual units.

    >>> calm, wild = np.random.default_rng(1).normal(0, [[0.01], [0.03]], (2, 500))
    >>> fit(np.r_[calm, wild], n_regimes=2).std.round(2).tolist()
    [0.03, 0.01]
    """
    result, messages = fit_with_warnings(prepared("returns", returns), n_regimes)
    warn_of_each(messages)
    return result


def warn_of_each(messages: Iterable[str | Warning]) -> None:
    """Give each warning. Plain text becomes a `FitWarning`."""
    for message in messages:
        warn(message, FitWarning)


def fit_with_warnings(returns: ArrayLike, n_regimes: int) -> tuple[Fit, list[str]]:
    """`fit` of returns whose labels have been checked, with each `FitWarning` as text."""
    sample, messages = checked_sample(returns, n_regimes)
    return fit_at_optimum(sample, messages, search.maxima(sample.standard, sample.n_regimes))


def fit_at_optimum(sample: Sample, messages: list[str], best: em.Optimum) -> tuple[Fit, list[str]]:
    """The fit at the first row of `best`, with the sample's warnings and then its own.

    If one regime fewer gives the same likelihood, the regimes are not distinct, and it is refused.
    """
    k = sample.n_regimes
    gain = best.log_likelihood[0] - search.highest(sample.standard, k - 1)
    if best.collapsed[0] or abs(gain) < search.SAME_MAXIMUM:
        cause = (
            f"the search found no fit with {k} distinct regimes: from each starting point, either "
            "a regime's variance collapses to zero or the last regime adds nothing"
        )
        faults = "".join(f". Note that {message}" for message in messages)
        raise FitError(f"{cause}; fit fewer regimes{faults}")
    theta = sample.sort(best.theta[0])
    estimate = uncertainty.observed(sample, theta, uncertainty.free_directions(theta, k))
    unconverged = (
        f"the fit did not converge in {em.MAX_STEPS} steps, so its estimates may not be the best "
        f"ones. {uncertainty.SIMPLER_OR_LONGER}"
    )
    result, more = build_fit(estimate, "" if best.converged[0] else unconverged, gain)
    return result, messages + more


def build_fit(estimate: Uncertainty, failure: str, gain: float) -> tuple[Fit, list[str]]:
    """The fit at an estimate, and the warnings about it.

    `failure` is empty, or says why the estimate is not a maximum. `gain` is the log-likelihood that
    it gains over the best fit of one regime fewer.
    """
    sample, converged = estimate.sample, not (failure or estimate.flat)
    fields = sample.fields(estimate.theta) | estimate.parameter_errors()
    result = Fit(**fields, converged=converged, index=sample.index, _uncertainty=estimate)
    flat = uncertainty.FLAT_WARNING if estimate.flat else ""
    return result, [text for text in (failure, flat, *lack_of_support(result, gain)) if text]


def lack_of_support(result: Fit, gain: float) -> list[str]:
    """A warning if one of the k regimes is almost empty, or if k − 1 regimes do nearly as well."""
    (k, d), occupancy = result.correlation.shape[:2], result.smoothed.sum(axis=0)
    more_parameters = likelihood.n_parameters(k, d) - likelihood.n_parameters(k - 1, d)
    needed = more_parameters * np.log(np.log(len(result.smoothed)))
    if occupancy.min() < search.fewest_dates(d):
        reason = f"regime {occupancy.argmin() + 1} rests on about {occupancy.min():.1f} dates"
    elif gain < needed:
        reason = (
            f"a fit with {k - 1} does nearly as well. The extra regime raises the log-likelihood "
            f"by {gain:.1f}, and the Hannan-Quinn criterion asks for at least {needed:.1f}"
        )
    else:
        return []
    doubt = f"the returns may not support {k} regimes, since {reason}"
    return [f"{doubt}. {uncertainty.SIMPLER_OR_LONGER}"]


def model_with_warnings(
    result: Fit, rate: ArrayLike, periods: float, dividend_yield: ArrayLike, method: str = "logm"
) -> tuple[Model, list[Warning]]:
    """`Fit.to_model` with `periods` in a year, and the warnings that it gives in a list."""
    periods = checked_periods(periods)
    volatility = result.std * np.sqrt(periods)
    generator, message = generator_with_warning(result.transition, periods, method)
    if method == "logm":
        variance = result.std.reshape(result.n_regimes, -1) ** 2
        doubt = short_options_doubt(result.transition, generator / periods, variance)
        message = ". Moreover, ".join(filter(None, [doubt, message]))
    mend = "To avoid this, try a longer or a different history, or fit fewer regimes"
    found: list[Warning] = [EmbeddingWarning(f"{message}. {mend}")] if message else []
    if volatility.min() > 3:
        doubt = f"even the lowest volatility is {volatility.min():.0%} a year, which is implausible"
        mend = "If the returns are in percent, divide them by 100 and fit again"
        found.append(FitWarning(f"{doubt}. {mend}"))
    growth = result.mean * periods + volatility**2 / 2
    model = Model(generator, growth, volatility, rate, result.correlation, dividend_yield)
    return replace(model, drift=growth + model.dividend_yield), found
