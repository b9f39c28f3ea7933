"""Variance-optimal pricing and hedging under regime-switching geometric Brownian motion.

Start with `Model`, `Call` and `price`. The paper's mathematics is in `rsgbm.core`, and each other
folder has one further job:

    finite_difference   American and barrier options
    risk                the least hedging error, simulated hedges, and sensitivities
    data, estimation    from a file of prices to a `Model`
    calibration         from option quotes to a `Model`
    backtesting         hedges along real prices
    presentation        the notebooks' tables and figures
    runner              the `rsgbm` command

The names in `__all__` are the public interface. The modules behind them may change.
"""

from rsgbm._moved import keep_old_names
from rsgbm.backtesting.walk_forward import backtest
from rsgbm.base.errors import (
    AccuracyWarning,
    ArgumentWarning,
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
from rsgbm.calibration.calibrate import calibrate
from rsgbm.calibration.implied import implied_volatility
from rsgbm.core.algorithm_1 import rate_bound
from rsgbm.core.black_scholes import black_scholes
from rsgbm.core.contracts import (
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
from rsgbm.core.discrete_hedging import discrete_hedge, discrete_price
from rsgbm.core.ledger import hedge
from rsgbm.core.measures import (
    bond_price,
    discounted_opportunity,
    log_return_transform,
    merton_weights,
    opportunity,
    squared_sharpe,
    tilted_generator,
)
from rsgbm.core.model import Model
from rsgbm.core.monte_carlo import monte_carlo
from rsgbm.core.paths import Paths
from rsgbm.core.simulation import simulate
from rsgbm.core.state import HedgeState, Strategy
from rsgbm.core.strategies import (
    black_scholes_hedge,
    delta_hedge,
    filtered_price,
    no_hedge,
    optimal_hedge,
)
from rsgbm.data import read_prices
from rsgbm.data.bundled import example_prices
from rsgbm.estimation import (
    fit,
    from_statsmodels,
    generator_from_transition,
    goodness_of_fit,
    log_returns,
    select_regimes,
)
from rsgbm.finite_difference.refinement import exercise_boundary
from rsgbm.pricing import price
from rsgbm.risk.least_error import hedging_error
from rsgbm.risk.outcomes import compare_hedges
from rsgbm.risk.sensitivities import sensitivities
from rsgbm.risk.simulated_hedges import hide_regimes, simulate_hedge
from rsgbm.risk.static import static_hedge

__version__ = "0.1.0"

keep_old_names()

__all__ = [
    "AccuracyWarning",
    "American",
    "ArgumentWarning",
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
