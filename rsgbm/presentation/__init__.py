"""What the notebooks use to show and save their results. `import rsgbm` does not load it."""

from rsgbm.presentation.figures import COLORS, panels, plot_regimes
from rsgbm.presentation.paper import against_paper, printed_apple_model, published
from rsgbm.presentation.parameters import literal
from rsgbm.presentation.report import Report, say
from rsgbm.presentation.tables import by_strike

__all__ = [
    "COLORS",
    "Report",
    "against_paper",
    "by_strike",
    "literal",
    "panels",
    "plot_regimes",
    "printed_apple_model",
    "published",
    "say",
]
