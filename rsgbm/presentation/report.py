"""Show a table or a figure in a notebook, and write it to files at the same time."""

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
    """Writes to `folder`, unless the variable RSGBM_OUTPUT names another.

    Making one makes warnings print their name and message alone.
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
            decimals: one number, or one for each key of `headers` that should not have 4.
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
        """Show it, and write name.png, name.pdf and the numbers behind it as name.json."""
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
    """Show a computed sentence. It is plain text, whatever it contains."""
    display({"text/html": _paragraph(text, "span"), "text/plain": text}, raw=True)


def _paragraph(text: str, tag: str) -> str:
    return f'<p class="tex2jax_ignore mathjax_ignore"><{tag}>{html.escape(text)}</{tag}></p>'


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    say(f"{category.__name__}: {message}")
