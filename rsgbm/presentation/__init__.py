"""What the notebooks use to show and save their results. `import rsgbm` does not load it."""

from rsgbm.data.options import read_option_table
from rsgbm.presentation.diagnostics import plot_fit_test
from rsgbm.presentation.figures import COLORS, panels, plot_regimes
from rsgbm.presentation.headers import headers_for
from rsgbm.presentation.paper import PAPER_HEADERS, against_paper, printed_apple_model, published
from rsgbm.presentation.parameters import literal, prices_from, read_parameters
from rsgbm.presentation.report import Report, say
from rsgbm.presentation.tables import PLUS_MINUS, by_strike

__all__ = [
    "COLORS",
    "PAPER_HEADERS",
    "PLUS_MINUS",
    "Report",
    "against_paper",
    "by_strike",
    "headers_for",
    "literal",
    "panels",
    "plot_fit_test",
    "plot_regimes",
    "prices_from",
    "printed_apple_model",
    "published",
    "read_option_table",
    "read_parameters",
    "say",
]
