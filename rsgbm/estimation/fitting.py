"""Fit the paper's regime-switching Gaussian random walk, and use the fit.

The regime moves by Q in each period, and the return is Gaussian with that regime's parameters.
"""

from collections.abc import Callable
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
from rsgbm.estimation.embedding import checked_periods, generator_with_warning
from rsgbm.estimation.filtering import follow, stationary_distribution
from rsgbm.estimation.returns import checked_series, prepared, warn_of_gaps
from rsgbm.estimation.sample import Sample, checked_sample
from rsgbm.estimation.uncertainty import Uncertainty


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Tabular):
    """Estimates for one period, with the regimes sorted by falling volatility.

    Attributes:
        mean, std: Of a log-return: (regimes,), or (regimes, d) for d columns.
        correlation: (regimes, d, d).
        transition: Q, with rows that sum to one.
        mean_se, std_se, transition_se: Standard errors; infinite, with a warning, if none exist.
        converged: Whether the estimates are a strict local maximum of the likelihood.
        predicted, filtered, smoothed: Regime probabilities (n, regimes), given the returns before
            each date, up to it, and over the whole sample. Only `smoothed` looks ahead.
        index: The dates of the returns.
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
        return len(self.transition)

    @property
    def stationary(self) -> Array:
        """The share of time spent in each regime in the long run."""
        return stationary_distribution(self.transition)

    @property
    def current(self) -> Array:
        """The probabilities of the regime at the last date."""
        return self.filtered[-1]

    @property
    def duration(self) -> Array:
        """The mean stay in each regime, in periods."""
        with np.errstate(divide="ignore"):
            return 1 / (1 - self.transition.diagonal())

    @property
    def periods_per_year(self) -> int:
        """The calendar that `to_model` reads from the dates; 252 if there are none."""
        periods, doubt = dates.calendar(self.index)
        if doubt:
            warn(doubt, FitWarning)
        return periods

    @property
    def aic(self) -> float:
        """Akaike's criterion. Of two fits to the same returns, it prefers the lower."""
        return 2 * self._n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """Schwarz's criterion, which charges log(n) for each parameter where Akaike's charges 2."""
        return float(np.log(len(self.filtered)) * self._n_parameters - 2 * self.log_likelihood)

    @property
    def _n_parameters(self) -> int:
        if self._uncertainty is None:
            return likelihood.n_parameters(*self.correlation.shape[:2])
        return len(self._uncertainty.deviations)  # fewer, if statsmodels tied some together

    def to_frame(self) -> pd.DataFrame:
        """One row for each regime."""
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
            rate: r, a number or one per regime.
            periods_per_year: Read from the dates when not given; 252 if there are no dates.
            dividend_yield: q. The returns are taken as those of the price alone, and μ is the
                total return, so q is added. Adjusted closes already hold the dividends: for
                them, pass q to `dataclasses.replace(model, dividend_yield=q)` instead.
            method: As in `generator_from_transition`.
        """
        model, doubts = model_with_warnings(self, rate, periods_per_year, dividend_yield, method)
        checks.units(rate=rate, dividend_yield=dividend_yield)
        for doubt in doubts:
            warn(doubt)
        return model

    def filter(self, later_returns: ArrayLike) -> pd.DataFrame:
        """The regime probabilities at each later date, going on from `current` with no new fit.

        The returns must follow the fit's last one directly, and have its columns.
        """
        later_returns = prepared("later_returns", later_returns)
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
        warn_of_gaps(later_returns, self.index)
        std = self.std.reshape(self.n_regimes, -1)
        if np.any(np.median(np.abs(values), axis=0) > 10 * std.max(axis=0)):
            warn(
                "most of later_returns are over 10 standard deviations from zero; if they are "
                "prices or percentages, give log-returns in the units that were fitted",
                FitWarning,
            )
        covariance = self.correlation * std[:, :, None] * std[:, None, :]
        filtered = follow(self.current, self.transition, self.mean, covariance, values[None])[0]
        return pd.DataFrame(asset_columns("regime", filtered), index)

    def forecast(self, steps: int, quantiles: ArrayLike = ()) -> pd.DataFrame:
        """The exact law of each of the next `steps` periods, from `current`.

        A row has the regime probabilities at its step, and the mean, the standard deviation and
        the `quantiles` of the log-return summed up to it. A quantile's column is labelled by its
        level, such as 0.01; the value at risk is then 1 − exp(quantile) of a long position.
        """
        steps = checks.count("steps", steps, high=forecasting.MAX_HORIZON)
        levels = forecasting.checked_levels(quantiles)
        return forecasting.table(self.current, self.transition, self.mean, self.std, steps, levels)

    def standard_error(self, function: Callable[["Fit"], Any]) -> Any:
        """The standard error of `function(fit)`, in its shape, by the delta method.

        `function` is called on fits whose parameters have moved a little, two for each parameter,
        with regime probabilities such as `current` to match. It may return a number, an array, a
        Series or a DataFrame, and must be smooth: exact prices are, and Monte Carlo ones are not.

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
    """The maximum-likelihood fit to log-returns: one series, or columns that share one chain.

    This is the package's own EM, from six starts. For a fit by statsmodels, see `from_statsmodels`.
    Raises `FitError` when no sound fit exists, and gives a `FitWarning` for each reason to doubt
    the one returned.

    >>> calm, wild = np.random.default_rng(1).normal(0, [[0.01], [0.03]], (2, 500))
    >>> fit(np.r_[calm, wild], n_regimes=2).std.round(2).tolist()
    [0.03, 0.01]
    """
    returns = prepared("returns", returns)
    result, doubts = fit_with_warnings(returns, n_regimes)
    warn_of_gaps(returns)
    warn_of_each(doubts)
    return result


def warn_of_each(doubts: list[str]) -> None:
    for doubt in doubts:
        warn(doubt, FitWarning)


def fit_with_warnings(returns: ArrayLike, n_regimes: int) -> tuple[Fit, list[str]]:
    """`fit`, with each `FitWarning` as text, and no word of gaps."""
    sample, doubts = checked_sample(returns, n_regimes)
    return conclude(sample, doubts, search.maxima(sample.standard, sample.n_regimes))


def conclude(sample: Sample, doubts: list[str], best: em.Optimum) -> tuple[Fit, list[str]]:
    """The fit at the first row of `best`, with `doubts` and any more that it gives.

    A fit that gains nothing over the best with one regime fewer is that fit in disguise.
    """
    k = sample.n_regimes
    gain = best.log_likelihood[0] - search.highest(sample.standard, k - 1)
    if best.collapsed[0] or abs(gain) < 1e-4:
        raise FitError(
            f"no start finds {k} distinct regimes without a variance that collapses to zero; "
            + "".join(f"{doubt}; or " for doubt in doubts)
            + "fit fewer regimes"
        )
    theta = sample.sort(best.theta[0])
    known = uncertainty.observed(sample, theta, uncertainty.free_directions(theta, k))
    result = Fit(
        **sample.fields(theta),
        **known.parameter_errors(),
        converged=bool(best.converged[0]) and not known.flat,
        index=sample.index,
        _uncertainty=known,
    )
    if not best.converged[0]:
        doubts = [*doubts, f"the fit did not converge in {em.MAX_STEPS} steps; fit fewer regimes"]
    return result, doubts + known.doubts() + lack_of_support(result, gain)


def lack_of_support(result: Fit, gain: float) -> list[str]:
    """Doubts that the returns hold k regimes: one is all but empty, or k − 1 do nearly as well."""
    (k, d), visits = result.correlation.shape[:2], result.smoothed.sum(axis=0)
    more_parameters = likelihood.n_parameters(k, d) - likelihood.n_parameters(k - 1, d)
    needed = more_parameters * np.log(np.log(len(result.smoothed)))
    if visits.min() < search.fewest_dates(d):
        reason = f"regime {visits.argmin() + 1} rests on about {visits.min():.1f} dates"
    elif gain < needed:
        reason = (
            f"the log-likelihood gains {gain:.1f} over {k - 1}, and the Hannan-Quinn criterion "
            f"asks for {needed:.1f}"
        )
    else:
        return []
    return [f"the returns may not support {k} regimes: {reason}; fit fewer regimes"]


def model_with_warnings(
    result: Fit,
    rate: ArrayLike,
    periods_per_year: float | None = None,
    dividend_yield: ArrayLike = 0.0,
    method: str = "logm",
) -> tuple[Model, list[Warning]]:
    """`Fit.to_model`, with the warnings that the fit gives rise to in a list."""
    doubts: list[Warning] = []
    if periods_per_year is None:
        periods_per_year, doubt = dates.calendar(result.index)
        if doubt:
            doubts.append(FitWarning(doubt))
    periods = checked_periods(periods_per_year)
    volatility = result.std * np.sqrt(periods)
    if volatility.min() > 3:
        doubts.append(
            FitWarning(
                f"even the lowest volatility is {volatility.min():.0%} a year; if the returns are "
                "in percent, divide them by 100 and fit again"
            )
        )
    generator, doubt = generator_with_warning(result.transition, periods, method)
    if doubt:
        doubts.append(EmbeddingWarning(doubt))
    growth = result.mean * periods + volatility**2 / 2
    model = Model(generator, growth, volatility, rate, result.correlation, dividend_yield)
    return replace(model, drift=growth + model.dividend_yield), doubts
