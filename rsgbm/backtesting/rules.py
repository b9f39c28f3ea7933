"""The arguments of a back-test that hold for every stock and every sale, once they are checked."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import pandas as pd

from rsgbm.core.contracts import Vanilla
from rsgbm.core.model import Model
from rsgbm.core.state import Strategy

SPOT = 100  # every price is rescaled to this on the day of a sale
MIN_HISTORY = 100  # the fewest returns that a fit may see

Strategies = Callable[[Model, Vanilla, pd.Series], Mapping[str, Strategy]]


class Rules(NamedTuple):
    """The fields have the meanings of `backtest`'s arguments, but for two.

    Attributes:
        periods: the periods in a year.
        terms: pairs of a rule for the premium and a cost: the back-test's own, then the others.
    """

    rate: float
    window: int | None
    n_regimes: int
    periods: float
    terms: list[tuple[str, float]]
    strategies: Strategies | None
