"""Show a table or a figure in a notebook, and write it to files at the same time."""

from __future__ import annotations

import html
import json
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from IPython.display import display
from matplotlib.figure import Figure

from rsgbm.presentation import figure_data, figures, latex, tables


class Report:
    """Shows a notebook's tables and figures, and writes each to files of the same name.

    Once a report is made, a warning shows only its name and message, with no path or line number.

    Args:
        folder: where the files go. It is made if it is missing, and files in it are overwritten.
            The environment variable RSGBM_OUTPUT, which the command and the tests set, wins.

    Attributes:
        folder: the folder in use, as a `Path`.
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(os.environ.get("RSGBM_OUTPUT") or folder).expanduser()
        self.folder.mkdir(parents=True, exist_ok=True)
        warnings.showwarning = _show_warning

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
                A key "price" also covers "price 1", "price 2", …, as regimes in one group.
            shown: another arrangement of the numbers, to show in place of `frame`.
        """
        text = tables.to_text(frame if shown is None else shown, decimals, headers)
        self._write(f"{name}.csv", tables.to_csv(frame))
        self._write(f"{name}.tex", latex.to_latex(text, caption, name))
        page = _paragraph(caption, "b") + tables.to_html(text)
        display({"text/html": page, "text/plain": text.to_string(index=False)}, raw=True)

    def figure(self, name: str, figure: Figure) -> None:
        """Show a figure, and write name.png, name.pdf and the numbers behind it as name.json.

        Args:
            name: the name of the files, without an ending.
            figure: a matplotlib figure, as from `panels`. Labelled curves get a legend.
        """
        figures.save(figure, self.folder / f"{name}.png", self.folder / f"{name}.pdf")
        elements = figure_data.elements(figure)
        lines = (json.dumps(element, ensure_ascii=False) for element in elements)
        self._write(f"{name}.json", "[\n" + ",\n".join(lines) + "\n]\n")
        image = (self.folder / f"{name}.png").read_bytes()
        # nbval skips images but compares this text, so a stored image cannot go stale unseen.
        text = f"<{name}, fingerprint {figure_data.fingerprint(elements)}>"
        display({"image/png": image, "text/plain": text}, raw=True)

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


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    say(f"{category.__name__}: {message}")
