"""Fits to one window after another, as a back-test needs them, at a fraction of the cost.

A window that is much like the last has its maximum near the last one's, so a warm start from there
needs only a few steps. But it finds only the nearest maximum. So it replaces the search from
all starts only while there is no sign of another maximum, which means that all of these hold:

- the window is long and has at most two regimes, since new maxima may otherwise appear unnoticed;
- in the last search, every start reached the same maximum;
- few dates have come or gone since that search;
- the warm start converges, and ends close to where it began.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from rsgbm.estimation import em, search
from rsgbm.estimation.fitting import Fit, fit_at_optimum
from rsgbm.estimation.sample import Sample, checked_sample

MIN_DATES = 1000
MAX_TURNOVER = 0.2  # dates that have come or gone, as a fraction of the window
MAX_MOVE = 0.2  # of any number in θ


def fits_in_turn(windows: Iterable[pd.Series], n_regimes: int) -> Iterator[tuple[Fit, list[str]]]:
    """`fit_with_warnings` of each window. None is read until its fit is asked for."""
    best, searched, unique = None, pd.Index([]), False
    for window in windows:
        sample, messages = checked_sample(window, n_regimes)
        best = _warm_start(best, sample, searched) if best and unique else None
        if best is None:
            found = search.maxima(sample.standard, sample.n_regimes)
            best, searched = found.take([0]), sample.index
            unique = all(found.converged) and np.ptp(found.log_likelihood) < search.SAME_MAXIMUM
        yield fit_at_optimum(sample, messages, best)


def _warm_start(last: em.Optimum, sample: Sample, searched: pd.Index) -> em.Optimum | None:
    """The maximum nearest the last, or None if it is time to search again."""
    if len(sample.index) < MIN_DATES or sample.n_regimes > 2:
        return None
    common = np.count_nonzero(sample.index.isin(searched))
    if len(sample.index) + len(searched) - 2 * common > MAX_TURNOVER * len(sample.index):
        return None
    found = em.maximise(last.theta, sample.standard, sample.n_regimes, last.correction)
    close = np.abs(found.theta - last.theta).max() < MAX_MOVE
    return found if found.converged[0] and close else None
