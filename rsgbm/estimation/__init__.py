"""From prices to a `Model`: returns, the fit, its test, and the generator."""

from rsgbm.estimation.embedding import generator_from_transition
from rsgbm.estimation.fitting import Fit, fit
from rsgbm.estimation.goodness import (
    GoodnessOfFit,
    RegimeSelection,
    goodness_of_fit,
    select_regimes,
)
from rsgbm.estimation.returns import log_returns
from rsgbm.estimation.statsmodels_fit import from_statsmodels

__all__ = [
    "Fit",
    "GoodnessOfFit",
    "RegimeSelection",
    "fit",
    "from_statsmodels",
    "generator_from_transition",
    "goodness_of_fit",
    "log_returns",
    "select_regimes",
]
