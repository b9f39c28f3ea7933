"""Variance-optimal pricing and hedging under regime-switching geometric Brownian motion.

The names below are the public interface. The modules behind them may change.
"""

from rsgbm.contracts import (
    American,
    Asian,
    Barrier,
    Book,
    Call,
    Digital,
    European,
    Lookback,
    PathDependent,
    Put,
)
from rsgbm.data import read_prices
from rsgbm.data.bundled import example_prices
from rsgbm.errors import (
    AccuracyWarning,
    ColumnWarning,
    EmbeddingWarning,
    FitError,
    FitWarning,
    GapWarning,
    IdentificationWarning,
    RsgbmWarning,
    SplitWarning,
    UnitsWarning,
)
from rsgbm.estimation import (
    fit,
    from_statsmodels,
    generator_from_transition,
    goodness_of_fit,
    log_returns,
    select_regimes,
)
from rsgbm.hedging.discrete import discrete_hedge, discrete_price
from rsgbm.hedging.least_error import hedging_error
from rsgbm.hedging.ledger import HedgeState, Strategy, hedge
from rsgbm.hedging.outcomes import compare_hedges
from rsgbm.hedging.static import static_hedge
from rsgbm.hedging.strategies import (
    black_scholes_hedge,
    delta_hedge,
    filtered_price,
    no_hedge,
    optimal_hedge,
)
from rsgbm.hedging.study import hide_regimes, simulate_hedge
from rsgbm.hedging.walk_forward import backtest
from rsgbm.measures import (
    bond_price,
    discounted_opportunity,
    log_return_transform,
    merton_weights,
    opportunity,
    squared_sharpe,
    tilted_generator,
)
from rsgbm.model import Model
from rsgbm.paths import Paths
from rsgbm.pricing.calibration import calibrate
from rsgbm.pricing.deterministic import price
from rsgbm.pricing.finite_difference import exercise_boundary
from rsgbm.pricing.implied import implied_volatility
from rsgbm.pricing.lognormal import black_scholes
from rsgbm.pricing.sampling import monte_carlo
from rsgbm.pricing.sensitivities import sensitivities
from rsgbm.simulation import simulate
from rsgbm.thinning import rate_bound

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "American",
    "Asian",
    "Barrier",
    "Book",
    "Call",
    "ColumnWarning",
    "Digital",
    "EmbeddingWarning",
    "European",
    "FitError",
    "FitWarning",
    "GapWarning",
    "HedgeState",
    "IdentificationWarning",
    "Lookback",
    "Model",
    "PathDependent",
    "Paths",
    "Put",
    "RsgbmWarning",
    "SplitWarning",
    "Strategy",
    "UnitsWarning",
    "backtest",
    "black_scholes",
    "black_scholes_hedge",
    "bond_price",
    "calibrate",
    "compare_hedges",
    "delta_hedge",
    "discounted_opportunity",
    "discrete_hedge",
    "discrete_price",
    "example_prices",
    "exercise_boundary",
    "filtered_price",
    "fit",
    "from_statsmodels",
    "generator_from_transition",
    "goodness_of_fit",
    "hedge",
    "hedging_error",
    "hide_regimes",
    "implied_volatility",
    "log_return_transform",
    "log_returns",
    "merton_weights",
    "monte_carlo",
    "no_hedge",
    "opportunity",
    "optimal_hedge",
    "price",
    "rate_bound",
    "read_prices",
    "select_regimes",
    "sensitivities",
    "simulate",
    "simulate_hedge",
    "squared_sharpe",
    "static_hedge",
    "tilted_generator",
]
