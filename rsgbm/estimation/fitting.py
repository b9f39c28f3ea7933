"""Fit the paper's regime-switching Gaussian random walk, and turn it into a `Model`.

The regime moves by Q in each period, and the return is Gaussian with that regime's parameters.
The search runs on returns standardised to unit covariance, so that their scale cannot matter.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsgbm import checks
from rsgbm.checks import Array
from rsgbm.errors import FitError, FitWarning
from rsgbm.estimation import em, search
from rsgbm.estimation.embedding import checked_periods, generator_from_transition
from rsgbm.estimation.filtering import stationary_distribution
from rsgbm.estimation.returns import checked_series, faults, periods_from_dates
from rsgbm.model import Model, asset_columns
from rsgbm.values import Tabular, regime_index

MAX_REGIMES = 8
MAX_PARAMETERS = 1000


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
        if periods_per_year is None:
            periods_per_year = periods_from_dates(self.index)
        periods = checked_periods(periods_per_year)
        volatility = self.std * np.sqrt(periods)
        if volatility.min() > 3:
            warnings.warn(
                f"even the lowest volatility is {volatility.min():.0%} a year; if the returns are "
                "in percent, divide them by 100 and fit again",
                FitWarning,
                stacklevel=2,
            )
        generator = generator_from_transition(self.transition, periods, method)
        growth = self.mean * periods + volatility**2 / 2
        model = Model(generator, growth, volatility, rate, self.correlation, dividend_yield)
        return replace(model, drift=growth + model.dividend_yield)


def fit(returns: ArrayLike, n_regimes: int = 2) -> Fit:
    """The maximum-likelihood fit to log-returns: one series, or columns that share one chain.

    Raises `FitError` when no sound fit exists, and gives a `FitWarning` for each reason to doubt
    the one returned.

    >>> calm, wild = np.random.default_rng(1).normal(0, [[0.01], [0.03]], (2, 500))
    >>> fit(np.r_[calm, wild], n_regimes=2).std.round(2).tolist()
    [0.03, 0.01]
    """
    result, doubts = fit_with_doubts(returns, n_regimes)
    warn(doubts)
    return result


def warn(doubts: list[str]) -> None:
    for doubt in doubts:
        warnings.warn(doubt, FitWarning, stacklevel=3)


def fit_with_doubts(returns: ArrayLike, n_regimes: int) -> tuple[Fit, list[str]]:
    """`fit`, with its warnings as text."""
    k = checks.count("n_regimes", n_regimes, high=MAX_REGIMES)
    try:
        given, index = checked_series("returns", returns)
    except ValueError as error:
        raise FitError(str(error)) from None
    values = given.reshape(len(given), -1)
    n, d = values.shape
    _check_size(n, d, k)
    labels = getattr(returns, "columns", range(d))
    names = ["returns"] if given.ndim == 1 else [f"returns[{label!r}]" for label in labels]
    doubts = faults(values, index, names)
    standard, centre, scale = _standardise(values)

    best, gain = search.best_fit(standard, k)
    if best.collapsed:
        raise FitError(
            f"no start finds {k} distinct regimes without a variance that collapses to zero; "
            + "".join(f"{doubt}; or " for doubt in doubts)
            + "fit fewer regimes"
        )

    def estimates(theta: Array) -> tuple[Array, ...]:
        mean, factor, transition = em.unpack(theta, k, d)
        return centre + mean @ scale.T, np.hypot.reduce(scale @ factor, axis=-1), transition

    order = np.argsort(-np.log(estimates(best.theta)[1][0]).sum(axis=1), kind="stable")
    mean, factor, transition = (part[:, order] for part in em.unpack(best.theta, k, d))
    theta = em.pack(mean, factor, transition[..., order])
    mean, std, transition = (part[0] for part in estimates(theta))
    errors = search.standard_errors(theta, standard, k, estimates)
    final = em.evaluate(theta, standard, k)
    directions, shape = scale @ factor[0] / std[..., None], (k, *given.shape[1:])

    if not best.converged:
        doubts.append(f"the fit did not converge in {em.MAX_STEPS} steps; fit fewer regimes")
    if flat := np.isinf(errors[0]).any():
        doubts.append("the likelihood is flat, so there are no standard errors; fit fewer regimes")
    if k > 1:
        doubts += _support(final.smoothed[0], d, gain)
    result = Fit(
        mean=mean.reshape(shape),
        std=std.reshape(shape),
        correlation=directions @ directions.swapaxes(1, 2),
        transition=transition,
        mean_se=errors[0].reshape(shape),
        std_se=errors[1].reshape(shape),
        transition_se=errors[2],
        log_likelihood=float(final.log_likelihood[0] - n * np.log(scale.diagonal()).sum()),
        converged=bool(best.converged and not flat),
        predicted=final.predicted[0].T.copy(),
        filtered=final.filtered[0].T.copy(),
        smoothed=final.smoothed[0].T.copy(),
        index=index,
    )
    return result, doubts


def _n_parameters(k: int, d: int) -> int:
    return k * (k - 1 + d * (d + 3) // 2)


def _check_size(n: int, d: int, k: int) -> None:
    job = f"{k} regime(s) and {d:,} column(s)"
    if n < 10 * k * (d + 1):
        raise FitError(
            f"returns has {n:,} date(s), too few for {job}; give at least {10 * k * (d + 1):,}, "
            "one in each row, or fit fewer regimes"
        )
    if _n_parameters(k, d) > MAX_PARAMETERS:
        raise FitError(
            f"{job} make {_n_parameters(k, d):,} parameters and the limit is {MAX_PARAMETERS:,}; "
            "fit fewer columns or regimes"
        )
    if n * d * k > em.MAX_SIZE:
        raise FitError(
            f"returns has {n:,} dates and the limit for {job} is {em.MAX_SIZE // (d * k):,}; "
            "use a shorter history or longer periods"
        )


def _standardise(values: Array) -> tuple[Array, Array, Array]:
    """(1, d, n) returns of unit covariance, with values = centre + scale @ them."""
    centre, width = values.mean(axis=0), np.ptp(values, axis=0)
    centred = ((values - centre) / width).T
    if np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(centred)))[0] < 1e-8:
        raise FitError("a column of returns repeats or combines the others; drop it")
    factor = np.linalg.cholesky(centred @ centred.T / len(values))
    return np.linalg.solve(factor, centred)[None], centre, width[:, None] * factor


def _support(smoothed: Array, d: int, gain: float) -> list[str]:
    """Doubts that the returns hold k regimes: one is all but empty, or k − 1 do nearly as well."""
    (k, n), visits = smoothed.shape, smoothed.sum(axis=1)
    needed = (_n_parameters(k, d) - _n_parameters(k - 1, d)) * np.log(np.log(n))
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
