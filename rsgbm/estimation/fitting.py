"""Fit the paper's regime-switching Gaussian random walk, and use the fit.

The regime moves by Q in each period, and the return is Gaussian with that regime's parameters.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.errors import EmbeddingWarning, FitError, FitWarning, warn
from rsgbm.base.values import Tabular, regime_index
from rsgbm.core.model import Model, asset_columns
from rsgbm.estimation import dates, em, forecasting, likelihood, search, uncertainty
from rsgbm.estimation.embedding import checked_periods, generator_with_warning, short_options_doubt
from rsgbm.estimation.filtering import forward_filter, stationary_distribution
from rsgbm.estimation.returns import checked_series, prepared
from rsgbm.estimation.sample import Sample, checked_sample
from rsgbm.estimation.uncertainty import Uncertainty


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
        mean_se: The standard errors of `mean`. Like the next two, they are infinite if the
            likelihood is flat.
        std_se: The standard errors of `std`.
        transition_se: The standard errors of `transition`.
        log_likelihood: The natural logarithm of the density of all the returns under the fit.
        converged: Whether the estimates are a strict local maximum of the likelihood.
        predicted: The probabilities of the regimes at each date, (n, regimes), given the returns
            before that date.
        filtered: The same, given the returns up to and including that date.
        smoothed: The same, given all the returns. These look ahead.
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
        """The law of the regime at the last date, given all the returns.

        Returns:
            Probabilities, (regimes,): the last row of `filtered`.
        """
        return self.filtered[-1]

    @property
    def duration(self) -> Array:
        """The mean stay in each regime.

        Returns:
            Numbers of periods, (regimes,).
        """
        with np.errstate(divide="ignore"):
            return 1 / (1 - self.transition.diagonal())

    @property
    def periods_per_year(self) -> int:
        """The calendar that `to_model` reads from the dates.

        Returns:
            The number of periods in a year: 252, 365, 52, 12 or 4. It is 252 without dates.
        """
        return dates.periods_from_dates(self.index)

    @property
    def aic(self) -> float:
        """Akaike's criterion. Of two fits to the same returns, it prefers the lower.

        Returns:
            Twice the number of parameters, less twice the log-likelihood.
        """
        return 2 * self._n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """Schwarz's criterion, which charges more for each parameter than Akaike's does.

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
        """The market with σ = std·√periods and μ = mean·periods + σ²/2 + q.

        Args:
            rate: The interest rate r, a decimal a year: one number, or one for each regime.
            periods_per_year: The number of returns in a year. When it is not given, it is read
                from the dates, and is 252 if there are none.
            dividend_yield: q, a decimal a year. The returns are taken as those of the price alone,
                and μ is the total return, so q is added. Adjusted closes already hold the
                dividends: for them, pass q to `dataclasses.replace(model, dividend_yield=q)`.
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
                directly. Columns are matched by name if they have the fit's names. A `GapWarning`
                says if more dates are skipped than the market ever skipped in the fit.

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
                "most of later_returns are over 10 standard deviations from zero; if they are "
                "prices or percentages, give log-returns in the units that were fitted",
                FitWarning,
            )
        covariance = self.correlation * std[:, :, None] * std[:, None, :]
        one_series = values[None]
        filtered = forward_filter(self.current, self.transition, self.mean, covariance, one_series)
        return pd.DataFrame(asset_columns("regime", filtered[0]), index)

    def forecast(self, steps: int, quantiles: ArrayLike = ()) -> pd.DataFrame:
        """The exact law of each of the next `steps` periods, from `current`.

        Args:
            steps: The number of periods ahead, up to 10,000.
            quantiles: Levels of probability, such as [0.01, 0.05].

        Returns:
            A row for each step, with the regime probabilities at that step, and the mean, the
            standard deviation and the quantiles of the log-return summed up to it. A quantile's
            column is labelled by its level. The value at risk of a long position is
            1 − exp(quantile) of its worth.
        """
        steps = checks.count("steps", steps, high=forecasting.MAX_HORIZON)
        levels = forecasting.checked_levels(quantiles)
        return forecasting.table(self.current, self.transition, self.mean, self.std, steps, levels)

    def standard_error(self, function: Callable[[Fit], Any]) -> Any:
        """The standard error of `function(fit)`, by the delta method.

        It gives an `AccuracyWarning` if the history holds under 12 spells of some regime. A 95%
        interval for a price then misses too often, and mostly by lying too low.

        Args:
            function: Takes a fit, and gives a number, an array, a Series or a DataFrame. It must
                be smooth: exact prices are, and Monte Carlo ones are not. It is called on fits
                whose parameters have moved a little, two for each parameter, with regime
                probabilities such as `current` to match.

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


def fit(returns: ArrayLike, n_regimes: int = 2) -> Fit:
    """The maximum-likelihood fit to log-returns: one series, or columns that follow one chain.

    This is the package's own EM, from six starts. For a fit by statsmodels, see `from_statsmodels`.
    It raises `FitError` when no sound fit exists, and gives a `FitWarning` for each reason to
    doubt the one returned.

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

    A fit that gains nothing over the best with one regime fewer is that fit in disguise.
    """
    k = sample.n_regimes
    gain = best.log_likelihood[0] - search.highest(sample.standard, k - 1)
    if best.collapsed[0] or abs(gain) < search.SAME_MAXIMUM:
        cause = f"no start finds {k} distinct regimes without a variance that collapses to zero"
        raise FitError(f"{cause}; {'; or '.join([*messages, 'fit fewer regimes'])}")
    theta = sample.sort(best.theta[0])
    estimate = uncertainty.observed(sample, theta, uncertainty.free_directions(theta, k))
    unconverged = f"the fit did not converge in {em.MAX_STEPS} steps; fit fewer regimes"
    result, more = build_fit(estimate, "" if best.converged[0] else unconverged, gain)
    return result, messages + more


def build_fit(estimate: Uncertainty, failure: str, gain: float) -> tuple[Fit, list[str]]:
    """The fit at an estimate, and the warnings about it.

    `failure` is empty, or says why the estimate is no maximum. `gain` is the log-likelihood that
    it gains over the best fit of one regime fewer.
    """
    sample, converged = estimate.sample, not (failure or estimate.flat)
    fields = sample.fields(estimate.theta) | estimate.parameter_errors()
    result = Fit(**fields, converged=converged, index=sample.index, _uncertainty=estimate)
    flat = uncertainty.FLAT_WARNING if estimate.flat else ""
    return result, [text for text in (failure, flat, *lack_of_support(result, gain)) if text]


def lack_of_support(result: Fit, gain: float) -> list[str]:
    """A warning if one of the k regimes is all but empty, or if k − 1 do nearly as well."""
    (k, d), occupancy = result.correlation.shape[:2], result.smoothed.sum(axis=0)
    more_parameters = likelihood.n_parameters(k, d) - likelihood.n_parameters(k - 1, d)
    needed = more_parameters * np.log(np.log(len(result.smoothed)))
    if occupancy.min() < search.fewest_dates(d):
        reason = f"regime {occupancy.argmin() + 1} rests on about {occupancy.min():.1f} dates"
    elif gain < needed:
        reason = (
            f"the log-likelihood gains {gain:.1f} over {k - 1}, and the Hannan-Quinn criterion "
            f"asks for {needed:.1f}"
        )
    else:
        return []
    return [f"the returns may not support {k} regimes: {reason}; fit fewer regimes"]


def model_with_warnings(
    result: Fit, rate: ArrayLike, periods: float, dividend_yield: ArrayLike, method: str = "logm"
) -> tuple[Model, list[Warning]]:
    """`Fit.to_model` with `periods` in a year, and the warnings that it gives in a list."""
    periods = checked_periods(periods)
    volatility = result.std * np.sqrt(periods)
    generator, message = generator_with_warning(result.transition, periods, method)
    doubts = [message]
    if method == "logm":
        variance = result.std.reshape(result.n_regimes, -1) ** 2
        doubts.append(short_options_doubt(result.transition, generator / periods, variance))
    message = ". In this fit, ".join(filter(None, doubts))
    found: list[Warning] = [EmbeddingWarning(message)] if message else []
    if volatility.min() > 3:
        mend = "if the returns are in percent, divide them by 100 and fit again"
        found.append(FitWarning(f"the lowest volatility is {volatility.min():.0%} a year; {mend}"))
    growth = result.mean * periods + volatility**2 / 2
    model = Model(generator, growth, volatility, rate, result.correlation, dividend_yield)
    return replace(model, drift=growth + model.dividend_yield), found
