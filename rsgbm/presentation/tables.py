"""Tables as CSV, LaTeX and HTML. Text, which may come from a user's file, stays text in each."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

_LATEX = str.maketrans(
    {char: "\\" + char for char in "&%$#_{}"}
    | {char: f"{{{char}}}" for char in "[]*"}
    | {char: f"${char}$" for char in "<>|"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"±": r"$\pm$", "−": "$-$", "\n": " ", "\r": " "}
)


def by_strike(strikes: ArrayLike, columns: Mapping[str, ArrayLike]) -> pd.DataFrame:
    """A row for each strike. An array with a regime axis becomes a column for each regime."""
    spread = {}
    for name, values in columns.items():
        array = np.asarray(values)
        if array.ndim == 1:
            spread[name] = array
        else:
            spread |= {f"{name} {i + 1}": column for i, column in enumerate(array.T)}
    return pd.DataFrame(spread, index=pd.Index(np.atleast_1d(strikes), name="strike"))


def flatten(frame: pd.DataFrame) -> pd.DataFrame:
    """A named index becomes leading columns; an unnamed one is dropped."""
    return frame.reset_index(drop=not any(frame.index.names))


def to_csv(frame: pd.DataFrame) -> str:
    """Ten significant digits. Text that a spreadsheet would run gets a leading apostrophe."""

    def inert(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky else cell

    safe = flatten(frame).map(inert).rename(columns=inert)
    return safe.to_csv(index=False, float_format="%.10g", lineterminator="\n")


def to_text(frame: pd.DataFrame, decimals: int) -> pd.DataFrame:
    """Every cell as it is printed. Labels in the index are not padded with zeros."""

    def printed(cell: Any, spec: str) -> str:
        if pd.isna(cell):
            return ""
        if isinstance(cell, pd.Timestamp):
            return str(cell).removesuffix(" 00:00:00")
        return str(cell) if isinstance(cell, str | Integral) else format(cell, spec)

    flat = flatten(frame)
    specs = ["g"] * (flat.shape[1] - frame.shape[1]) + [f"z.{decimals}f"] * frame.shape[1]
    rows = flat.itertuples(index=False)
    cells = [[printed(cell, spec) for cell, spec in zip(row, specs, strict=True)] for row in rows]
    return pd.DataFrame(cells, columns=flat.columns.map(str))


def to_latex(text: pd.DataFrame, caption: str) -> str:
    """A table that needs no LaTeX package."""
    header, *rows = (
        " & ".join(cell.translate(_LATEX) for cell in row) + r" \\"
        for row in [text.columns, *text.to_numpy()]
    )
    lines = [r"\begin{table}", r"\centering", rf"\caption{{{caption.translate(_LATEX)}}}"]
    lines += [rf"\begin{{tabular}}{{{'r' * text.shape[1]}}}", r"\hline", header, r"\hline", *rows]
    return "\n".join([*lines, r"\hline", r"\end{tabular}", r"\end{table}", ""])


def to_html(text: pd.DataFrame) -> str:
    """Every row. The classes stop Jupyter from typesetting text between dollar signs."""
    return text.to_html(index=False, escape=True, classes=["tex2jax_ignore", "mathjax_ignore"])
