"""From prices to a `Model`: returns, the fit, its test, and the generator."""

from rsgbm.estimation.embedding import generator_from_transition
from rsgbm.estimation.fitting import Fit, fit
from rsgbm.estimation.returns import log_returns

__all__ = ["Fit", "fit", "generator_from_transition", "log_returns"]
