"""Run a notebook's cells one at a time and in any order, as a reader in JupyterLab can.

The cells run in this process and no picture is rendered, so a small run takes a fraction of a
second. The numbers behind each figure are still written.
"""

import os
import warnings
from pathlib import Path
from unittest import mock

import nbformat
import pandas as pd
from matplotlib.figure import Figure

from rsgbm.presentation import report
from rsgbm.runner.notebooks import find_notebook


class Reader:
    """One who has set `parameters` and run all the cells. `said` is all that they were shown."""

    def __init__(self, number, folder, **parameters):
        cells = nbformat.read(find_notebook(number), as_version=4).cells
        self.first, *self.cells = [cell.source for cell in cells if cell.cell_type == "code"]
        self.folder, self.parameters, self.names = folder, parameters, {}
        self.set()
        self.shown = {cell: self.run(cell) for cell in self.cells}
        self.said = "\n".join(self.shown.values())

    def set(self, **changes):
        """Edit the parameters cell, and run it."""
        self.run(self.first)
        self.names.update(self.parameters | changes)

    def cell_with(self, code):
        (cell,) = [cell for cell in self.cells if code in cell]
        return cell

    def run(self, cell):
        """The text that the cell shows, with its warnings."""
        with (
            mock.patch.dict(os.environ, RSGBM_OUTPUT=str(self.folder)),
            mock.patch.object(report, "display") as display,
            mock.patch.object(Figure, "savefig", lambda _, path, **__: Path(path).touch()),
            warnings.catch_warnings(record=True, action="always") as caught,
        ):
            exec(cell, self.names)
        texts = [call.args[0]["text/plain"] for call in display.call_args_list]
        return "\n".join(texts + [f"{each.category.__name__}: {each.message}" for each in caught])

    def table(self, name, **options):
        return pd.read_csv(self.folder / f"{name}.csv", **options)

    def cells_that_change_with(self, **changes):
        """Run the parameters cell with `changes`, and then each cell that shows something.

        The cells that build the market and the contracts show nothing, and are not run again. So
        a cell whose output changes has mixed a new parameter with numbers from the old ones.
        """
        self.set(**changes)
        changed = [cell for cell, text in self.shown.items() if text and self.run(cell) != text]
        self.set()
        return changed
