"""Show a table or a figure in a notebook, and write it to files at the same time."""

from __future__ import annotations

import base64
import html
import json
import os
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
from IPython.display import display
from matplotlib.figure import Figure

from rsgbm.base import checks
from rsgbm.presentation import figure_data, figures, latex, tables
from rsgbm.presentation.cautions import cautions_of_this_run
from rsgbm.presentation.headers import users_own


class Report:
    """Shows a notebook's tables and figures, and writes each to files of the same name.

    Once a report has been made, each different warning is shown once, in a box, with no path or
    line number. `list_warnings` lists them again where the notebook gives its answer.

    Args:
        folder: where the files go. It is made if it is missing, and files in it are overwritten.
            If the environment variable RSGBM_OUTPUT is set, as it is under `rsgbm reproduce`, the
            files go to the folder that it names instead.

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
        frame: pd.DataFrame | pd.Series,
        caption: str,
        decimals: tables.Decimals = 4,
        headers: Mapping[str, tables.Header] | None = None,
        shown: pd.DataFrame | pd.Series | None = None,
        *,
        show: bool = True,
    ) -> None:
        """Write `frame` to name.csv. Show every row, and write what is shown to name.tex.

        Args:
            name: the name of the files, without an ending.
            frame: the table, as a DataFrame or a Series. Its index becomes the first columns,
                unless it has no name and only counts the rows as 0, 1, 2 and so on.
            caption: the title of the table, as plain text.
            decimals: how many decimals are shown. It is one number, or a dict by column name, in
                which a column that is left out has 4. The CSV file has ten significant digits.
            headers: a dict by column name, of what to show in place of that name. Give a text, a
                (group, text) pair, or None to hide the column. `PLUS_MINUS` writes the column
                "x se" or "x ±" into the cells of "x". A key "price" also covers "price 1",
                "price 2" and so on, which are shown as regimes in one group. A key that names no
                column gives an `ArgumentWarning`, here and in `decimals`.
            shown: another arrangement of the numbers, to show in place of `frame`.
            show: False writes the files, and shows nothing in the notebook.
        """
        frame = tables.checked_table("frame", frame)
        both = [frame] if shown is None else [frame, tables.checked_table("shown", shown)]
        tables.warn_of_unknown("headers", users_own(headers or {}), both)
        tables.warn_of_unknown("decimals", decimals if isinstance(decimals, Mapping) else (), both)
        text = tables.to_text(both[-1], decimals, headers)
        self._write(f"{name}.csv", tables.to_csv(frame))
        self._write(f"{name}.tex", latex.to_latex(text, caption, name))
        if not show:
            return
        self._cautions.comes_next(f"the table “{caption}”")
        page = _paragraph(caption, "b") + tables.to_html(text)
        display({"text/html": page, "text/plain": text.to_string(index=False)}, raw=True)

    def figure(self, name: str, figure: Figure) -> None:
        """Show a figure, and write name.png, name.pdf and the numbers behind it as name.json.

        Args:
            name: the name of the files, without an ending.
            figure: any matplotlib figure, such as one from `panels` or `plt.subplots`. If it has
                labelled curves and no legend, it gets one. Its titles, axes and legends also
                describe it to a reader who cannot see it.
        """
        wanted = "a whole matplotlib figure (for the axes ax of a plot, pass ax.figure)"
        checks.instance("figure", figure, Figure, wanted)
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close(figure)  # or pyplot would show it again at the end of the cell
        figures.save(figure, self.folder / f"{name}.png", self.folder / f"{name}.pdf")
        elements = figure_data.elements(figure)
        lines = (json.dumps(element, ensure_ascii=False) for element in elements)
        self._write(f"{name}.json", "[\n" + ",\n".join(lines) + "\n]\n")
        image = (self.folder / f"{name}.png").read_bytes()
        alternative = figure_data.description(elements)
        # nbval skips images but compares this text, so a stored image cannot go stale unseen.
        text = f"<{name}, fingerprint {figure_data.fingerprint(elements)}>\n{alternative}"
        title = next(filter(None, (each.get("title") for each in elements)), name)
        self._cautions.comes_next(f"the figure “{title}”")
        # JupyterLab and nbconvert's HTML give an image its description only if it comes as HTML.
        # The plain image is for viewers and exports that show no HTML.
        source = f"data:image/png;base64,{base64.b64encode(image).decode()}"
        page = f'<img alt="{html.escape(alternative)}" src="{source}">'
        forms = {"text/html": page, "image/png": image, "text/plain": text}
        display(forms, metadata={"image/png": {"alt": alternative}}, raw=True)

    def list_warnings(self) -> None:
        """List each kind of warning that the notebook has raised, with its cause and its remedy.

        Call it in the last cell, so that a reader of the answer also sees the warnings.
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
