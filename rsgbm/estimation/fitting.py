"""Fit the paper's regime-switching Gaussian random walk, and turn it into a `Model`.

The regime moves by Q in each period, and the return is Gaussian with that regime's parameters.
The search runs on returns standardised to unit covariance, so that their scale cannot matter. EM
climbs from several fixed starts; for one series, statsmodels' Markov switching finishes from the
best. Standard errors come from the observed information, by the delta method.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsgbm import checks
from rsgbm.checks import Array
from rsgbm.errors import FitError, FitWarning
from rsgbm.estimation import em
from rsgbm.estimation.embedding import checked_periods, generator_from_transition
from rsgbm.estimation.filtering import stationary_distribution
from rsgbm.estimation.returns import checked_series, faults, periods_from_dates
from rsgbm.model import Model, asset_columns
from rsgbm.values import Tabular, regime_index

MAX_REGIMES = 8
MAX_PARAMETERS = 1000
MAX_SIZE = 500_000  # dates × columns × regimes


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Tabular):
    """Estimates for one period, with the regimes sorted by falling volatility.

    Attributes:
        mean, std: Of a log-return: (regimes,), or (regimes, d) for d columns.
        correlation: (regimes, d, d).
        transition: Q, with rows that sum to one.
        mean_se, std_se, transition_se: Standard errors; infinite, with a warning, if none exist.
        predicted, filtered, smoothed: Regime probabilities (n, regimes), given the returns before
            each date, up to it, and over the whole sample. Only the last look ahead.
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
        index, columns = regime_index(self.n_regimes), {}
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

    best = _search(standard, k)
    if best.collapsed:
        causes = "; ".join(doubts) or "the returns do not support so many regimes"
        raise FitError(
            f"with n_regimes={k} a regime's variance collapses to zero from every start; {causes}; "
            "or fit fewer regimes"
        )
    theta = _finish(best.theta, standard, k) if d == 1 and k > 1 else best.theta

    def estimates(theta: Array) -> tuple[Array, ...]:
        mean, factor, transition = em.unpack(theta, k, d)
        return centre + mean @ scale.T, np.linalg.norm(scale @ factor, axis=-1), transition

    order = np.argsort(-np.log(estimates(theta)[1][0]).sum(axis=1), kind="stable")
    mean, factor, transition = (part[:, order] for part in em.unpack(theta, k, d))
    theta = em.pack(mean, factor, transition[..., order])
    mean, std, transition = (part[0] for part in estimates(theta))
    errors = _standard_errors(theta, standard, k, estimates)
    final = em.evaluate(theta, standard, k)
    directions, shape = scale @ factor[0] / std[..., None], (k, *given.shape[1:])

    if not best.converged:
        doubts.append(f"the fit did not converge in {em.MAX_STEPS} steps; fit fewer regimes")
    if np.isinf(errors[0]).any():
        doubts.append("the likelihood is flat, so there are no standard errors; fit fewer regimes")
    if k > 1:
        doubts += _support(final, standard, k)
    result = Fit(
        mean=mean.reshape(shape),
        std=std.reshape(shape),
        correlation=directions @ directions.swapaxes(1, 2),
        transition=transition,
        mean_se=errors[0].reshape(shape),
        std_se=errors[1].reshape(shape),
        transition_se=errors[2],
        log_likelihood=float(final.log_likelihood[0] - n * np.log(scale.diagonal()).sum()),
        converged=bool(best.converged),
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
    if n * d * k > MAX_SIZE:
        raise FitError(
            f"returns has {n:,} dates and the limit for {job} is {MAX_SIZE // (d * k):,}; "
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


# Starts: the log ratio of the extreme volatilities, the range of the means, and the persistence.
_STARTS = [(0.7, 0, 0.9), (0.7, 0, 0.99), (1.5, 0, 0.5), (1.5, 0, 0.95), (0, 1, 0.8), (0.5, -1, 0)]


def _search(returns: Array, k: int) -> em.Optimum:
    """The best optimum over the starts. Those with a regime of very few dates come last."""
    d = returns.shape[1]
    spread, shift, persistence = np.array(_STARTS if k > 1 else [(0, 0, 0)]).T[..., None, None]
    ladder = np.linspace(0.5, -0.5, k)[:, None] * np.ones(d)
    factor = np.exp(spread * ladder)[..., None] * np.eye(d)
    transition = persistence * np.eye(k) + (1 - persistence) / k
    found = em.maximise(em.pack(shift * ladder, factor, transition), returns, k)
    visits = em.evaluate(found.theta, returns, k).smoothed.sum(axis=2).min(axis=1)
    best = np.lexsort([found.log_likelihood, visits >= _few(d), ~found.collapsed])[-1]
    return em.Optimum(found.theta[[best]], *(part[best] for part in found[1:]))


def _few(d: int) -> int:
    return 5 * (d + 1)


def _finish(theta: Array, returns: Array, k: int) -> Array:
    """statsmodels' maximum, from θ. Its Q is transposed, and its free parameters are logits."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

        warnings.simplefilter("ignore")
        mean, factor, transition = (part[0] for part in em.unpack(theta, k, 1))
        logits = np.log(transition[:, :-1] / transition[:, -1:]).T
        start = np.r_[logits.ravel(), mean.ravel(), factor.ravel()]
        peer = MarkovRegression(returns.ravel(), k, switching_variance=True)
        found = peer.fit(start, transformed=False, em_iter=0, maxiter=20, return_params=True)
        mean, variance = found[-2 * k :].reshape(2, 1, k, 1)
        transition = peer.regime_transition_matrix(found).T.clip(0)
        sound = variance.min() > em.COLLAPSE**2
        sound &= peer.loglike(found) >= peer.loglike(start, transformed=False)
    return em.pack(mean, np.sqrt(variance)[..., None], transition) if sound else theta


def _standard_errors(
    theta: Array, returns: Array, k: int, estimates: Callable[[Array], tuple[Array, ...]]
) -> list[Array]:
    """Those of each array of `estimates(θ)`, from central differences of the exact score."""
    size, step = theta.size, 1e-5
    around = np.vstack([theta + step * np.eye(size), theta - step * np.eye(size)])
    batches = np.array_split(around, min(2 * size, 1 + 2 * size * k * returns.size // MAX_SIZE))
    scores = np.vstack([em.evaluate(batch, returns, k).score for batch in batches])
    information = (scores[size:] - scores[:size]) / (2 * step)
    # The length of a row of u changes nothing, so any information will do in that direction.
    rows = np.repeat(np.eye(k), k, axis=1) * theta[:, -k * k :]
    information[-k * k :, -k * k :] += rows.T @ rows
    strength, axes = np.linalg.eigh((information + information.T) / 2)
    slopes = [(part[:size] - part[size:]) / (2 * step) for part in estimates(around)]
    if strength[0] < 1e-4:
        return [np.full(slope.shape[1:], np.inf) for slope in slopes]
    root = (axes / np.sqrt(strength)).T
    return [np.linalg.norm(np.tensordot(root, slope, axes=1), axis=0) for slope in slopes]


def _support(final: em.Pass, returns: Array, k: int) -> list[str]:
    """Doubts that the returns hold k regimes: one is all but empty, or k − 1 do as well."""
    d, n = returns.shape[1:]
    visits, fewer = final.smoothed[0].sum(axis=1), _search(returns, k - 1)
    gain = final.log_likelihood[0] - fewer.log_likelihood
    needed = (_n_parameters(k, d) - _n_parameters(k - 1, d)) * np.log(np.log(n))
    if visits.min() < _few(d):
        reason = f"regime {visits.argmin() + 1} rests on about {visits.min():.0f} date(s)"
    elif gain < needed and not fewer.collapsed:
        reason = (
            f"the log-likelihood gains {gain:.1f} over {k - 1}, and the Hannan-Quinn criterion "
            f"asks for {needed:.1f}"
        )
    else:
        return []
    return [f"the returns may not support {k} regimes: {reason}; fit fewer regimes"]
