"""Statistics of hedging errors, with standard errors, and paired comparisons of strategies.

To first order each statistic is the mean of one number a path, its influence. The standard error
of a statistic, or of its difference between two strategies, is that of such a mean. It is taken
from the ν slowest cosine components of the influence, with Student's t on ν degrees of freedom.
For independent paths ν is n − 1, which is the usual sample variance. For options sold one after
another ν is small, so that only slow swings count and dependence between neighbours is included.
Options sold on one date are added up first, so that they may depend on each other in any way.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.fft import dct
from scipy.special import stdtrit

from rsgbm import checks
from rsgbm.checks import Array
from rsgbm.hedging.ledger import Ledger
from rsgbm.values import Tabular

_STATISTICS = ("mean", "mean square", "rms", "tail loss", "turnover")
_TAIL = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class HedgeOutcomes(Tabular):
    """`error` and `turnover` are (strategies, paths); all strategies ran on the same paths.

    The tail loss is the mean of the worst 5% of the errors. In a back-test, `sold` has the row of
    the prices at which each path begins. With no degree of freedom, standard errors are NaN.
    """

    names: tuple[str, ...]
    error: Array
    turnover: Array
    degrees_of_freedom: int
    sold: Array | None = None

    def to_frame(self) -> pd.DataFrame:
        """Each statistic of each strategy, and its standard error."""
        columns = {}
        for statistic in _STATISTICS:
            influence = self._influence(statistic)
            columns[statistic] = influence.mean(axis=1)
            columns[f"{statistic} se"] = self._standard_error(influence)
        return self._by_strategy(columns)

    def compare(self, baseline: str, statistic: str = "rms") -> pd.DataFrame:
        """Each other strategy minus `baseline`, paired path by path, with a 95% interval."""
        row = self.names.index(checks.choice("baseline", baseline, self.names))
        influence = self._influence(checks.choice("statistic", statistic, _STATISTICS))
        paired = influence - influence[row]
        difference, se = paired.mean(axis=1), self._standard_error(paired)
        low, high = self._interval(difference, se)
        columns = {"difference": difference, "se": se, "low": low, "high": high}
        return self._by_strategy(columns).drop(baseline)

    def ratio(self, baseline: str) -> pd.DataFrame:
        """The rms error of each other strategy over that of `baseline`, with a 95% interval.

        The interval is found for the logarithm, whose influence is the rms's own over the rms.
        """
        row = self.names.index(checks.choice("baseline", baseline, self.names))
        influence = self._influence("rms")
        rms = influence.mean(axis=1)
        if rms[row] == 0:
            raise ValueError(f"baseline {baseline!r} has no error to divide by; use compare")
        relative = influence / np.where(rms > 0, rms, 1.0)[:, None]
        ratio, se_of_log = rms / rms[row], self._standard_error(relative - relative[row])
        low, high = ratio * np.exp(self._interval(0.0, se_of_log))
        return self._by_strategy({"ratio": ratio, "low": low, "high": high}).drop(baseline)

    def _influence(self, statistic: str) -> Array:
        """One number a path, whose mean is the statistic."""
        error = self.error
        if statistic == "rms":
            rms = np.sqrt((error**2).mean(axis=1, keepdims=True))
            return rms / 2 + error**2 / (2 * np.where(rms > 0, rms, 1.0))
        if statistic == "tail loss":
            edge = np.quantile(error, 1 - _TAIL, axis=1, keepdims=True, method="inverted_cdf")
            return edge + np.maximum(error - edge, 0) / _TAIL
        return {"mean": error, "mean square": error**2, "turnover": self.turnover}[statistic]

    def _standard_error(self, influence: Array) -> Array:
        if self.degrees_of_freedom == 0:
            return np.full(len(influence), np.nan)
        n_paths = influence.shape[1]
        if self.sold is not None:
            date = np.unique(self.sold, return_inverse=True)[1]
            influence = np.array([np.bincount(date, each - each.mean()) for each in influence])
        slowest = dct(influence, norm="ortho")[:, 1 : self.degrees_of_freedom + 1]
        variance_of_sum = influence.shape[1] * (slowest**2).mean(axis=1)
        return np.sqrt(variance_of_sum) / n_paths

    def _interval(self, centre: Array | float, se: Array) -> tuple[Array, Array]:
        margin = stdtrit(max(self.degrees_of_freedom, 1), 0.975) * se
        return centre - margin, centre + margin

    def _by_strategy(self, columns: dict[str, Array]) -> pd.DataFrame:
        return pd.DataFrame(columns, index=pd.Index(self.names, name="strategy"))


def outcomes_in_time(ledgers: Sequence[Mapping[str, Ledger]], sold: Array) -> HedgeOutcomes:
    """The outcomes of options sold at the rows `sold` of a history, each with named ledgers.

    From n dates of sale the slowest 0.4·n^(2/3) components are used, and none whose period is
    shorter than eight lives of an option. One date gives none.
    """
    error = np.array([[ledger.error[0] for ledger in sale.values()] for sale in ledgers]).T
    turnover = np.array([[ledger.turnover[0] for ledger in sale.values()] for sale in ledgers]).T
    names, dates = tuple(ledgers[0]), np.unique(sold)
    if len(dates) == 1:
        return HedgeOutcomes(names, error, turnover, 0, sold)
    life = np.mean([len(sale[names[0]].paths.times) - 1 for sale in ledgers])
    n_lives = len(dates) * np.median(np.diff(dates)) / life
    degrees_of_freedom = max(1, int(min(0.4 * len(dates) ** (2 / 3), n_lives / 4)))
    return HedgeOutcomes(names, error, turnover, degrees_of_freedom, sold)


def compare_hedges(ledgers: Mapping[str, Ledger]) -> HedgeOutcomes:
    """The outcomes of named ledgers, which ran on the same independent paths."""
    require_named("ledgers", ledgers)
    first, *others = ledgers.values()
    if not all(np.array_equal(first.paths.prices, other.paths.prices) for other in others):
        raise ValueError("ledgers ran on different prices, so they cannot be paired; share paths")
    n_paths = checks.count("the number of paths in ledgers", len(first.error), low=2)
    error, turnover = np.stack([(each.error, each.turnover) for each in ledgers.values()], axis=1)
    return HedgeOutcomes(tuple(ledgers), error, turnover, n_paths - 1)


def require_named(name: str, value: object) -> None:
    if not isinstance(value, Mapping) or not value:
        raise ValueError(f"{name} must be a dict with a name for each, but is {value!r:.80}")
