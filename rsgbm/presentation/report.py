"""Show a table or a figure in a notebook, and write it to files at the same time."""

from __future__ import annotations

import html
import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
from IPython.display import display
from matplotlib.figure import Figure

from rsgbm.presentation import figure_data, figures, latex, tables
from rsgbm.presentation.cautions import cautions_of_this_run
from rsgbm.presentation.headers import users_own

# Read out by a screen reader, and otherwise unseen. JupyterLab gives an image no text of its own.
_UNSEEN = "position: absolute; width: 1px; height: 1px; overflow: hidden; margin: 0"


class Report:
    """Shows a notebook's tables and figures, and writes each to files of the same name.

    Once a report is made, each different warning is shown once, in a box, with no path or line
    number. `list_warnings` names them again where the notebook gives its answer.

    Args:
        folder: where the files go. It is made if it is missing, and files in it are overwritten.
            The environment variable RSGBM_OUTPUT, which the command and the tests set, wins.

    Attributes:
        folder: the folder in use, as a `Path`.
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(os.environ.get("RSGBM_OUTPUT") or folder).expanduser()
        self.folder.mkdir(parents=True, exist_ok=True)
        self._cautions = cautions_of_this_run()
        warnings.showwarning = self._cautions.show

    def table(
        self,
        name: str,
        frame: pd.DataFrame,
        caption: str,
        decimals: tables.Decimals = 4,
        headers: Mapping[str, tables.Header] | None = None,
        shown: pd.DataFrame | None = None,
    ) -> None:
        """Write `frame` to name.csv. Show every row, and write what is shown to name.tex.

        Args:
            name: the name of the files, without an ending.
            frame: the table. A named index becomes its first columns; an unnamed one is dropped.
            caption: the title of the table, as plain text.
            decimals: how many decimals are shown. It is one number, or a dict by column name, in
                which a column that is left out has 4. The CSV file has ten significant digits.
            headers: what to show in place of a column's name: a text, a (group, text) pair, None
                to hide the column, or `PLUS_MINUS` to write "x se" or "x ±" into the cells of "x".
                A key "price" also covers "price 1", "price 2", …, as regimes in one group. A key
                that names no column gives an `ArgumentWarning`, here and in `decimals`.
            shown: another arrangement of the numbers, to show in place of `frame`.
        """
        both = [frame] if shown is None else [frame, shown]
        tables.warn_of_unknown("headers", users_own(headers or {}), both)
        tables.warn_of_unknown("decimals", decimals if isinstance(decimals, Mapping) else (), both)
        text = tables.to_text(both[-1], decimals, headers)
        self._cautions.comes_next(f"the table “{caption}”")
        self._write(f"{name}.csv", tables.to_csv(frame))
        self._write(f"{name}.tex", latex.to_latex(text, caption, name))
        page = _paragraph(caption, "b") + tables.to_html(text)
        display({"text/html": page, "text/plain": text.to_string(index=False)}, raw=True)

    def figure(self, name: str, figure: Figure) -> None:
        """Show a figure, and write name.png, name.pdf and the numbers behind it as name.json.

        Args:
            name: the name of the files, without an ending.
            figure: a matplotlib figure, as from `panels`. Labelled curves get a legend. Its
                titles, axes and legends give its alternative text.
        """
        figures.save(figure, self.folder / f"{name}.png", self.folder / f"{name}.pdf")
        elements = figure_data.elements(figure)
        lines = (json.dumps(element, ensure_ascii=False) for element in elements)
        self._write(f"{name}.json", "[\n" + ",\n".join(lines) + "\n]\n")
        image = (self.folder / f"{name}.png").read_bytes()
        # nbval skips images but compares this text, so a stored image cannot go stale unseen.
        text = f"<{name}, fingerprint {figure_data.fingerprint(elements)}>"
        alternative = figure_data.description(elements)
        title = next(filter(None, (each.get("title") for each in elements)), name)
        self._cautions.comes_next(f"the figure “{title}”")
        about = {"image/png": {"alt": alternative}}
        display({"image/png": image, "text/plain": text}, metadata=about, raw=True)
        page = f'<div style="{_UNSEEN}">{_paragraph(alternative, "span")}</div>'
        display({"text/html": page, "text/plain": alternative}, raw=True)

    def list_warnings(self) -> None:
        """Name each kind of warning that the notebook has raised, and say where the first stands.

        Call it in the last cell, so that no number is read without its doubts.
        """
        self._cautions.summarise()

    def _write(self, name: str, text: str) -> None:
        (self.folder / name).write_text(text, encoding="utf-8", newline="\n")


def say(text: str) -> None:
    """Show a computed sentence as the output of a cell.

    Args:
        text: the sentence. It is shown as it is, and never read as HTML, Markdown or a formula.
    """
    display({"text/html": _paragraph(text, "span"), "text/plain": text}, raw=True)


def _paragraph(text: str, tag: str) -> str:
    return f'<p class="tex2jax_ignore mathjax_ignore"><{tag}>{html.escape(text)}</{tag}></p>'
