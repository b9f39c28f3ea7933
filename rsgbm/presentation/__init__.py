"""What the notebooks use to show and save their results. `import rsgbm` does not load it."""

from rsgbm.data.options import read_option_table
from rsgbm.presentation import parameters
from rsgbm.presentation.diagnostics import plot_fit_test
from rsgbm.presentation.figures import COLORS, panels, plot_regimes
from rsgbm.presentation.headers import headers_for
from rsgbm.presentation.options import options_from
from rsgbm.presentation.paper import PAPER_HEADERS, against_paper, printed_apple_model, published
from rsgbm.presentation.parameters import literal, read_parameters
from rsgbm.presentation.report import Report, say
from rsgbm.presentation.sources import prices_from, say_columns, stocks_from
from rsgbm.presentation.study import choose_study, dates_used, restart_if_short
from rsgbm.presentation.tables import PLUS_MINUS, by_strike

vars(parameters)["prices_from"] = prices_from  # where earlier releases had it

__all__ = [
    "COLORS",
    "PAPER_HEADERS",
    "PLUS_MINUS",
    "Report",
    "against_paper",
    "by_strike",
    "choose_study",
    "dates_used",
    "headers_for",
    "literal",
    "options_from",
    "panels",
    "plot_fit_test",
    "plot_regimes",
    "prices_from",
    "printed_apple_model",
    "published",
    "read_option_table",
    "read_parameters",
    "restart_if_short",
    "say",
    "say_columns",
    "stocks_from",
]
