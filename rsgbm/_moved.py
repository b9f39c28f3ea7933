"""Where released modules and classes are now, so that old imports and old pickles still work.

A pickle names each class by its module. Opening one imports `rsgbm`, which calls `keep_old_names`,
so the old names are in place even in a process that had not imported the package.
"""

import pkgutil
import sys
from functools import partial
from types import ModuleType

# From the old name to the new, both within `rsgbm`. A module comes before any name within it.
MOVED = {
    "chain": "core.chain",
    "checks": "base.checks",
    "contracts": "core.contracts",
    "errors": "base.errors",
    "exponential": "core.numerics.exponential",
    "measures": "core.measures",
    "model": "core.model",
    "parallel": "base.parallel",
    "paths": "core.paths",
    "rate_table": "core.numerics.rate_table",
    "simulation": "core.simulation",
    "thinning": "core.algorithm_1",
    "thinning.Clock": "core.numerics.rate_table.RateTable",
    "rate_table.Clock": "core.numerics.rate_table.RateTable",
    "values": "base.values",
    "estimation.conversion": "estimation.statsmodels_fit",
    "estimation.likelihood.Pass": "estimation.likelihood.Evaluation",
    "estimation.sequence": "estimation.warm_starts",
    "hedging.discrete": "core.discrete_hedging",
    "hedging.history": "backtesting.history",
    "hedging.least_error": "risk.least_error",
    "hedging.ledger": "core.ledger",
    "hedging.nested": "core.nested_simulation",
    "hedging.one_stock": "backtesting.one_stock",
    "hedging.outcomes": "risk.outcomes",
    "hedging.quadrature": "risk.quadrature",
    "hedging.sales": "backtesting.sales",
    "hedging.schedules": "backtesting.schedules",
    "hedging.static": "risk.static",
    "hedging.strategies": "core.strategies",
    "hedging.study": "risk.simulated_hedges",
    "hedging.walk_forward": "backtesting.walk_forward",
    "pricing.calibration": "calibration.calibrate",
    "pricing.deterministic": "pricing",
    "pricing.finite_difference": "finite_difference.refinement",
    "pricing.fourier": "core.fourier",
    "pricing.grid": "finite_difference.grid",
    "pricing.implied": "calibration.implied",
    "pricing.lognormal": "core.black_scholes",
    "pricing.march": "finite_difference.march",
    "pricing.moments": "core.numerics.moments",
    "pricing.payoffs": "core.payoffs",
    "pricing.quotes": "calibration.quotes",
    "pricing.quotes.Quality": "calibration.quality.Quality",
    "pricing.rare_paths": "core.rare_paths",
    "pricing.results": "core.results",
    "pricing.sampling": "core.monte_carlo",
    "pricing.sensitivities": "risk.sensitivities",
    "pricing.step": "finite_difference.step",
    "pricing.unit_put": "finite_difference.unit_put",
}


def keep_old_names() -> None:
    """Make each old name in `MOVED` lead to the very object that the new one names."""
    _alias("rsgbm.hedging", ModuleType("rsgbm.hedging"))  # a folder that no longer exists
    for old, new in MOVED.items():
        _alias(f"rsgbm.{old}", pkgutil.resolve_name(f"rsgbm.{new}"))


def _alias(old: str, found: object) -> None:
    parent, _, name = old.rpartition(".")
    setattr(sys.modules[parent], name, found)
    if isinstance(found, ModuleType):
        sys.modules[old] = found
        vars(sys.modules[parent])["__dir__"] = partial(_current_names, parent)


def _current_names(module: str) -> list[str]:
    """What `dir` lists, and so what Tab offers in a notebook. It leaves out the old names."""
    old = {f"rsgbm.{name}" for name in (*MOVED, "hedging", "keep_old_names")}
    return [name for name in vars(sys.modules[module]) if f"{module}.{name}" not in old]
