"""Statistics of hedging errors, with standard errors, and paired comparisons of strategies.

Each statistic can be written, to first order, as a mean of one number for each path. That number is
called the path's *influence*. So the standard error of a statistic, or of its difference between
two strategies, is the standard error of a mean.

In a back-test the influences are not independent, since options that are sold close together live
through the same market. We first add up the influences of the options sold on each date. We then
write that series as a sum of cosine waves, and estimate its noise from the ν longest waves only.
Those are much longer than an option's life, so their size includes the effect of the dependence
between neighbours. Intervals use Student's t with ν degrees of freedom. For n independent paths we
use all n − 1 waves, which gives exactly the usual sample variance.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.fft import dct
from scipy.special import stdtrit

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.errors import AccuracyWarning, warn
from rsgbm.base.values import Tabular
from rsgbm.core.ledger import Ledger

_STATISTICS = ("mean", "mean square", "rms", "tail loss", "turnover")
_TAIL = 0.05  # the fraction of the errors that the tail loss averages
# With fewer degrees of freedom, at least one standard error in ten is under a third of the truth.
FEWEST_DEGREES = 3
# With n dates of sale, we use the _COMPONENTS·n^(2/3) longest waves. We leave out any whose period
# is shorter than _SHORTEST_PERIOD times an option's life.
_COMPONENTS = 0.4
_SHORTEST_PERIOD = 8


@dataclass(frozen=True, eq=False, repr=False)
class HedgeOutcomes(Tabular):
    """The errors of several strategies on the same paths, with their statistics.

    Attributes:
        names: the strategies, in the order of the rows of `error` and `turnover`.
        error: the payoff minus the hedger's wealth, in discounted money, (strategies, paths). A
            positive error is the seller's loss.
        turnover: the discounted value of all the shares traded, (strategies, paths).
        degrees_of_freedom: the number of independent values from which each standard error is
            estimated. If it is 0, the standard errors are NaN.
        sold: in a back-test, the row of the prices at which each path begins; otherwise None.
    """

    names: tuple[str, ...]
    error: Array
    turnover: Array
    degrees_of_freedom: int
    sold: Array | None = None

    def to_frame(self) -> pd.DataFrame:
        """Each statistic of each strategy, and its standard error.

        Returns:
            A row for each strategy. The columns are the mean, the mean square and the rms of the
            error, the tail loss (the mean of the worst 5% of the errors), and the mean turnover.
            Each is followed by its standard error. That of the tail loss is NaN if there are fewer
            than 40 paths, since the tail then holds fewer than two.
        """
        columns = {}
        for statistic in _STATISTICS:
            influence = self._influence(statistic)
            columns[statistic] = influence.mean(axis=1)
            columns[f"{statistic} se"] = self._standard_error(statistic, influence)
        return self._by_strategy(columns)

    def compare(self, baseline: str, statistic: str = "rms") -> pd.DataFrame:
        """Each other strategy minus `baseline`, paired path by path, with a 95% interval.

        Args:
            baseline: the name of the strategy to compare with.
            statistic: "mean", "mean square", "rms", "tail loss" or "turnover".

        Returns:
            A row for each other strategy: the `difference`, its standard error `se`, and the ends
            `low` and `high` of the interval, all in the unit of the statistic.
        """
        row = self.names.index(checks.choice("baseline", baseline, self.names))
        influence = self._influence(checks.choice("statistic", statistic, _STATISTICS))
        paired = influence - influence[row]
        difference, se = paired.mean(axis=1), self._standard_error(statistic, paired)
        margin = _student(self.degrees_of_freedom) * se
        low, high = difference - margin, difference + margin
        columns = {"difference": difference, "se": se, "low": low, "high": high}
        return self._intervals(baseline, columns)

    def ratio(self, baseline: str) -> pd.DataFrame:
        """The rms error of each other strategy divided by that of `baseline`, with a 95% interval.

        A single crash can account for much of the squared error, and the usual formula then gives
        too narrow an interval. So we leave out each date of sale in turn, and see how much the log
        of the ratio changes. This method is called the jackknife. The interval is never narrower
        than it would be if the dates were independent. It is NaN for a strategy whose error is
        different from zero on fewer than two dates.

        Args:
            baseline: the name of the strategy whose rms error is the denominator.

        Returns:
            A row for each other strategy: the `ratio`, which is below 1 if that strategy did
            better, and the ends `low` and `high` of the interval.
        """
        row = self.names.index(checks.choice("baseline", baseline, self.names))
        squares = self._sum_by_date(self.error**2)
        total = squares.sum(axis=1, keepdims=True)
        if total[row] == 0:
            raise ValueError(f"baseline {baseline!r} has no error to divide by; use compare")
        ratio = np.sqrt(total / total[row])[:, 0]
        without_date = np.where(total > squares, total - squares, np.nan)
        log_ratio = np.log(without_date / without_date[row]) / 2
        slow, independent = (
            _student(count) * _deviation_of_sum(log_ratio, count)
            for count in (self.degrees_of_freedom, squares.shape[1] - 1)
        )
        factor = np.exp(np.maximum(slow, independent))
        columns = {"ratio": ratio, "low": ratio / factor, "high": ratio * factor}
        return self._intervals(baseline, columns)

    def _intervals(self, baseline: str, columns: dict[str, Array]) -> pd.DataFrame:
        if 0 < self.degrees_of_freedom < FEWEST_DEGREES:
            mend = (
                f"Use at least {FEWEST_DEGREES + 1} paths."
                if self.sold is None
                else "Use at least 21 dates of sale, over a period at least 12 times as long as an "
                "option's life."
            )
            warn(
                "The 95% intervals may be much too narrow or much too wide, because their width is "
                f"estimated with only {self.degrees_of_freedom} degree(s) of freedom. {mend}",
                AccuracyWarning,
            )
        return self._by_strategy(columns).drop(baseline)

    def _influence(self, statistic: str) -> Array:
        """One number for each path. The statistic is the mean of those numbers."""
        error = self.error
        if statistic == "rms":
            rms = np.sqrt((error**2).mean(axis=1, keepdims=True))
            return rms / 2 + error**2 / (2 * np.where(rms > 0, rms, 1.0))
        if statistic == "tail loss":
            edge = np.quantile(error, 1 - _TAIL, axis=1, keepdims=True, method="inverted_cdf")
            return edge + np.maximum(error - edge, 0) / _TAIL
        return {"mean": error, "mean square": error**2, "turnover": self.turnover}[statistic]

    def _standard_error(self, statistic: str, influence: Array) -> Array:
        if statistic == "tail loss" and _TAIL * influence.shape[1] < 2:
            return np.full(len(influence), np.nan)
        by_date = self._sum_by_date(influence - influence.mean(axis=1, keepdims=True))
        return _deviation_of_sum(by_date, self.degrees_of_freedom) / influence.shape[1]

    def _sum_by_date(self, values: Array) -> Array:
        """Sum over each date of sale, to (strategies, dates). Simulated paths stay separate."""
        if self.sold is None:
            return values
        date = np.unique(self.sold, return_inverse=True)[1]
        return np.array([np.bincount(date, each) for each in values])

    def _by_strategy(self, columns: dict[str, Array]) -> pd.DataFrame:
        return pd.DataFrame(columns, index=pd.Index(self.names, name="strategy"))


def _deviation_of_sum(series: Array, degrees_of_freedom: int) -> Array:
    """The standard deviation of each row's sum, estimated from that many of its longest waves."""
    if degrees_of_freedom == 0:
        return np.full(len(series), np.nan)
    slowest = dct(series, norm="ortho")[:, 1 : degrees_of_freedom + 1]
    return np.sqrt(series.shape[1] * (slowest**2).mean(axis=1))


def _student(degrees_of_freedom: int) -> float:
    """Half the width of a 95% interval, in standard errors."""
    return stdtrit(max(degrees_of_freedom, 1), 0.975)


def errors_and_turnovers(ledgers: Mapping[str, Ledger]) -> list[tuple[float, float]]:
    """The error and the turnover of each strategy, on the one path of a sale."""
    return [(ledger.error.item(), ledger.turnover.item()) for ledger in ledgers.values()]


def outcomes_in_time(ledgers: Sequence[Mapping[str, Ledger]], sold: Array) -> HedgeOutcomes:
    """The outcomes of options sold at the rows `sold` of a history, each with named ledgers."""
    error, turnover = np.transpose([errors_and_turnovers(sale) for sale in ledgers])
    names, dates = tuple(ledgers[0]), np.unique(sold)
    if len(dates) == 1:
        return HedgeOutcomes(names, error, turnover, 0, sold)
    life = np.mean([len(sale[names[0]].paths.times) - 1 for sale in ledgers])
    n_lives = len(dates) * np.median(np.diff(dates)) / life
    slow_enough = 2 * n_lives / _SHORTEST_PERIOD  # cosine j has a period of 2·n_lives / j lives
    n_components = min(_COMPONENTS * len(dates) ** (2 / 3), slow_enough)
    return HedgeOutcomes(names, error, turnover, max(1, int(n_components)), sold)


def compare_hedges(ledgers: Mapping[str, Ledger]) -> HedgeOutcomes:
    """The statistics of several strategies that were run on the same independent paths.

    Args:
        ledgers: a dict from each strategy's name to the `Ledger` that `hedge` gave for it.

    Returns:
        The `HedgeOutcomes`, with errors and turnovers of shape (strategies, paths).
    """
    require_named("ledgers", ledgers)
    for name, ledger in ledgers.items():
        checks.instance(f"ledgers[{name!r}]", ledger, Ledger, "a result of hedge")
    first, *others = ledgers.values()
    if not all(np.array_equal(first.paths.prices, other.paths.prices) for other in others):
        raise ValueError(
            "ledgers ran on different prices, so they cannot be compared path by path; give the "
            "same paths to each call of hedge"
        )
    n_paths = checks.count("the number of paths in ledgers", len(first.error), low=2)
    error, turnover = np.stack([(each.error, each.turnover) for each in ledgers.values()], axis=1)
    return HedgeOutcomes(tuple(ledgers), error, turnover, n_paths - 1)


def require_named(name: str, value: object) -> None:
    if not isinstance(value, Mapping) or not value:
        raise ValueError(f"{name} must be a dict that names each entry, but is {value!r:.80}")
