"""Statistics of hedging errors, with standard errors, and paired comparisons of strategies.

To first order each statistic is the mean of one number a path, its influence. The standard error
of a statistic, or of its difference between two strategies, is that of such a mean. It is taken
from the ν slowest cosine components of the influence, with Student's t on ν degrees of freedom.
For independent paths ν is n − 1, which is the usual sample variance. For options sold one after
another ν is small, so that only slow swings count and dependence between neighbours is included.
"""

from collections.abc import Mapping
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

    The tail loss is the mean of the worst 5% of the errors.
    """

    names: tuple[str, ...]
    error: Array
    turnover: Array
    degrees_of_freedom: int

    def to_frame(self) -> pd.DataFrame:
        """Each statistic of each strategy, and its standard error."""
        columns = {}
        for statistic in _STATISTICS:
            influence = self._influence(statistic)
            columns[statistic] = influence.mean(axis=1)
            columns[f"{statistic} se"] = self._standard_error(influence)
        return pd.DataFrame(columns, index=pd.Index(self.names, name="strategy"))

    def compare(self, baseline: str, statistic: str = "rms") -> pd.DataFrame:
        """Each other strategy minus `baseline`, paired path by path, with a 95% interval."""
        row = self.names.index(checks.choice("baseline", baseline, self.names))
        influence = self._influence(checks.choice("statistic", statistic, _STATISTICS))
        paired = influence - influence[row]
        difference, se = paired.mean(axis=1), self._standard_error(paired)
        margin = stdtrit(self.degrees_of_freedom, 0.975) * se
        columns = {"difference": difference, "se": se}
        columns |= {"low": difference - margin, "high": difference + margin}
        return pd.DataFrame(columns, index=pd.Index(self.names, name="strategy")).drop(baseline)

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
        slowest = dct(influence, norm="ortho")[:, 1 : self.degrees_of_freedom + 1]
        return np.sqrt((slowest**2).mean(axis=1) / influence.shape[1])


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
