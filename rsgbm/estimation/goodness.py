"""The paper's test of a fit, and its rule for the number of regimes.

With p_t the regime probabilities predicted from the returns before t, the numbers
U_t = Σ_j p_t(j) Φ((y_t − mean_j) / std_j) are independent and uniform under the model. Their
Cramér-von Mises statistic is

    S = 1/(12n) + Σ_i (U_(i) − (2i − 1)/(2n))².

The usual tables for S do not apply, because the parameters were estimated from the same returns. So
we simulate many series from the fit, and fit each of them again, which we call a refit. The p-value
is the fraction of those series whose own S is larger.
"""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from rsgbm.base import checks, parallel
from rsgbm.base.checks import Array
from rsgbm.base.errors import FitError
from rsgbm.base.values import Tabular
from rsgbm.estimation import em, likelihood
from rsgbm.estimation.filtering import stationary_distribution
from rsgbm.estimation.fitting import Fit, fit_with_warnings, warn_of_each
from rsgbm.estimation.returns import checked_series, prepared
from rsgbm.estimation.sample import MAX_REGIMES
from rsgbm.estimation.uncertainty import SIMPLER_OR_LONGER

MAX_BOOTSTRAP = 100_000
MAX_SIMULATED = 10**9  # n_bootstrap × dates


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit(Tabular):
    """The test of one fit. A small `p_value` rejects it.

    Attributes:
        statistic: The Cramér-von Mises statistic S of the returns.
        p_value: The fraction of the simulated series whose statistic is larger.
        bootstrap_statistics: S of each simulated series whose refit did not fail, (refits,).
        n_failed: The number of refits in which a variance collapsed. They are left out of the
            p-value.
        n_unconverged: The number of refits that ran out of steps. They count in the p-value, with
            the estimates that they had reached.
        fit: The `Fit` that was tested.
    """

    statistic: float
    p_value: float
    bootstrap_statistics: Array
    n_failed: int
    n_unconverged: int
    fit: Fit

    def to_frame(self) -> pd.DataFrame:
        """The test as a table.

        Returns:
            One row, labelled by the number of regimes, with the statistic, the p-value, the
            log-likelihood and the counts of refits.
        """
        row = {
            "statistic": self.statistic,
            "p-value": self.p_value,
            "log-likelihood": self.fit.log_likelihood,
            "refits": len(self.bootstrap_statistics) + self.n_failed,
            "failed": self.n_failed,
            "unconverged": self.n_unconverged,
        }
        return pd.DataFrame(row, index=pd.Index([self.fit.n_regimes], name="regimes"))


@dataclass(frozen=True, eq=False, repr=False)
class RegimeSelection(Tabular):
    """The chosen fit, and the tests of 1, 2, … regimes that led to it.

    Attributes:
        fit: The `Fit` with the chosen number of regimes.
        tests: A `GoodnessOfFit` for each number of regimes that was tried, from one upward.
        level: The p-value below which a number of regimes is rejected.
    """

    fit: Fit
    tests: tuple[GoodnessOfFit, ...]
    level: float

    @property
    def n_regimes(self) -> int:
        """The number of regimes that was chosen.

        Returns:
            A whole number from 1 to `max_regimes`.
        """
        return self.fit.n_regimes

    def to_frame(self) -> pd.DataFrame:
        """The tests as a table.

        Returns:
            A row for each number of regimes that was tried, which also says whether that number
            was rejected, and whether it was chosen.
        """
        frame = pd.concat([test.to_frame() for test in self.tests])
        rejected = frame["p-value"] < self.level
        return frame.assign(rejected=rejected, chosen=frame.index == self.n_regimes)


def goodness_of_fit(
    returns: ArrayLike,
    n_regimes: int = 2,
    n_bootstrap: int = 1000,
    seed: int | None = None,
    executor: Executor | None = None,
) -> GoodnessOfFit:
    """Test that one series of log-returns is a Gaussian random walk with `n_regimes` regimes.

    Args:
        returns: Log-returns of one asset as decimals, (dates,), oldest first.
        n_regimes: The number of regimes, from 1 to 8.
        n_bootstrap: The number of series that are simulated and refitted for a p-value.
        seed: A whole number that fixes the simulated series; None draws new ones.
        executor: A pool of workers for the refits. A seed gives the same result without it.

    Returns:
        A `GoodnessOfFit`, with the p-value and the fit.

    >>> returns = np.random.default_rng(1).laplace(0, 0.01, 1000)
    >>> goodness_of_fit(returns, n_regimes=1, n_bootstrap=100, seed=1).p_value
    0.0
    """
    test, messages = _test(prepared("returns", returns), n_regimes, n_bootstrap, seed, executor)
    warn_of_each(messages)
    return test


def select_regimes(
    returns: ArrayLike,
    max_regimes: int = 4,
    level: float = 0.05,
    n_bootstrap: int = 1000,
    seed: int | None = None,
    executor: Executor | None = None,
) -> RegimeSelection:
    """The paper's rule: the first number of regimes whose p-value is at least `level`.

    Each test is `goodness_of_fit` with the same seed. If every number of regimes is rejected, you
    get a `FitWarning`, and the fit with the smallest test statistic is returned.

    Args:
        returns: Log-returns of one asset as decimals, (dates,), oldest first.
        max_regimes: The largest number of regimes to try, from 1 to 8.
        level: The p-value below which a number of regimes is rejected, between 0 and 1.
        n_bootstrap: The number of series that are simulated and refitted for a p-value.
        seed: A whole number that fixes the simulated series; None draws new ones.
        executor: A pool of workers for the refits. A seed gives the same result without it.

    Returns:
        A `RegimeSelection`, with the chosen fit and each test.
    """
    max_regimes = checks.count("max_regimes", max_regimes, high=MAX_REGIMES)
    level = checks.single("level", checks.positive("level", level))
    if level >= 1:
        raise ValueError(f"level must be below one, as 0.05 for 5%, but is {level:g}")
    returns, tried, stopped = prepared("returns", returns), [], ""
    for k in range(1, max_regimes + 1):
        try:
            tried.append(_test(returns, k, n_bootstrap, seed, executor))
        except FitError as error:
            if k == 1:
                raise
            stopped = f" No more could be tried, because {error}."
            break
        if tried[-1][0].p_value >= level:
            break
    chosen, messages = tried[-1]
    if chosen.p_value < level:
        chosen, messages = min(tried, key=lambda pair: pair[0].statistic)
        messages.append(
            f"every number of regimes up to {len(tried)} is rejected at level {level:g}, so the "
            "model does not describe these returns fully. The fit that is used has "
            f"{chosen.fit.n_regimes} regime(s), and is the one with the smallest test statistic."
            f"{stopped} Try a shorter history{'' if stopped else ', or a larger max_regimes'}"
        )
    warn_of_each(messages)
    return RegimeSelection(chosen.fit, tuple(test for test, _ in tried), level)


def _test(
    returns: ArrayLike, k: int, n_bootstrap: int, seed: int | None, executor: Executor | None
) -> tuple[GoodnessOfFit, list[str]]:
    root = parallel.seed_sequence(seed)
    values = checked_series("returns", returns)[0]
    if values.size > len(values):
        raise ValueError(f"returns has {values.shape[1]} columns, but the test takes one series")
    values, n = values.ravel(), len(values)
    most = min(MAX_BOOTSTRAP, MAX_SIMULATED // n)
    n_bootstrap = checks.count("n_bootstrap", n_bootstrap, high=most)
    fitted, messages = fit_with_warnings(returns, k)
    k = fitted.n_regimes
    mean, std, unit = fitted.mean.ravel(), fitted.std.ravel(), values.std()
    statistic = float(cramer_von_mises(values[None], mean[None], std[None], fitted.predicted.T)[0])

    task = partial(_block, (mean - values.mean()) / unit, std / unit, fitted.transition, n)
    block_size = min(125, likelihood.MAX_SIZE // (n * k))
    blocks = parallel.run_blocks(
        task, list.__add__, n_bootstrap, block_size, root, executor, f"refits, {k} regime(s)"
    )
    statistics, converged, collapsed = map(np.concatenate, zip(*blocks, strict=True))
    if collapsed.all():
        raise FitError(
            f"the test has no p-value, since a variance collapsed to zero in every refit with "
            f"n_regimes={k}; fit fewer regimes"
        )
    n_failed, n_unconverged = int(collapsed.sum()), int((~converged & ~collapsed).sum())
    if n_failed + n_unconverged > 0.05 * n_bootstrap:
        messages.append(
            f"the p-value for {k} regimes is rough, since {n_failed:,} of the {n_bootstrap:,} "
            f"refits to simulated returns failed and {n_unconverged:,} did not converge. "
            f"{SIMPLER_OR_LONGER}"
        )
    statistics = statistics[~collapsed]
    p_value = float(np.mean(statistics > statistic))
    return GoodnessOfFit(statistic, p_value, statistics, n_failed, n_unconverged, fitted), messages


def cramer_von_mises(returns: Array, mean: Array, std: Array, predicted: Array) -> Array:
    """S for returns (series, n), parameters (series, regimes) and p (series, regimes, n)."""
    n = returns.shape[1]
    uniform = (predicted * ndtr((returns[:, None] - mean[..., None]) / std[..., None])).sum(axis=1)
    return 1 / (12 * n) + ((np.sort(uniform) - (np.arange(n) + 0.5) / n) ** 2).sum(axis=1)


def simulate(
    mean: Array, std: Array, transition: Array, n: int, rng: np.random.Generator, size: int
) -> Array:
    """Returns (size, n) of the random walk, with the chain started in its stationary law."""
    regimes = np.empty((n, size), dtype=int)
    thresholds = transition.cumsum(axis=1)[:, :-1]
    regime = rng.choice(len(mean), size, p=stationary_distribution(transition))
    for t, draw in enumerate(rng.random((n, size, 1))):
        regime = regimes[t] = (draw >= thresholds[regime]).sum(axis=1)
    return mean[regimes.T] + std[regimes.T] * rng.standard_normal((size, n))


def refit(series: Array, mean: Array, std: Array, transition: Array) -> em.Optimum:
    """Fit each row of `series`, from the parameters that generated it."""
    k = len(mean)
    inside = 0.99 * transition + 0.01 / k  # EM cannot move a probability away from zero
    start = likelihood.pack(mean.reshape(1, k, 1), std.reshape(1, k, 1, 1), inside[None])
    return em.maximise(start.repeat(len(series), axis=0), series[:, None], k)


def _block(
    mean: Array, std: Array, transition: Array, n: int, rng: np.random.Generator, size: int
) -> list[tuple[Array, Array, Array]]:
    k, series = len(mean), simulate(mean, std, transition, n, rng, size)
    found = refit(series, mean, std, transition)
    means, factors, _ = likelihood.unpack(found.theta, k, 1)
    predicted = likelihood.evaluate(found.theta, series[:, None], k).predicted
    statistics = cramer_von_mises(series, means[..., 0], factors[..., 0, 0], predicted)
    return [(statistics, found.converged, found.collapsed)]
