"""A table as it is stored (CSV) and as it is shown (text and HTML).

Text, which may come from a user's file, stays text in each.
"""

from __future__ import annotations

import html
import re
from collections.abc import Mapping
from itertools import groupby
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsgbm.core.model import asset_columns

# As a header, it writes a column of errors into the cells of its values.
PLUS_MINUS = "±"

Header = str | tuple[str, str] | None
Decimals = int | Mapping[str, int]


def by_strike(strikes: ArrayLike, columns: Mapping[str, ArrayLike]) -> pd.DataFrame:
    """Arrange arrays in a table with a row for each strike.

    Args:
        strikes: the strikes, of shape (n_strikes,).
        columns: arrays by name, each of shape (n_strikes,) or (n_strikes, n_regimes).

    Returns:
        A frame whose index is named "strike". An array "price" with a regime axis becomes the
        columns "price 1", "price 2" and so on.
    """
    numbered: dict[str, np.ndarray] = {}
    for name, values in columns.items():
        numbered |= asset_columns(name, np.asarray(values))
    return pd.DataFrame(numbered, index=pd.Index(np.atleast_1d(strikes), name="strike"))


def flatten(frame: pd.DataFrame) -> pd.DataFrame:
    """A named index becomes leading columns; an unnamed one is dropped."""
    return frame.reset_index(drop=not any(frame.index.names))


def to_csv(frame: pd.DataFrame) -> str:
    """Ten significant digits. Text that a spreadsheet would run gets a leading apostrophe."""

    def as_text(cell: Any) -> Any:
        is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if is_formula else cell

    safe = flatten(frame).map(as_text).rename(columns=as_text)
    return safe.to_csv(index=False, float_format="%.10g", lineterminator="\n")


def to_text(
    frame: pd.DataFrame, decimals: Decimals, headers: Mapping[str, Header] | None = None
) -> pd.DataFrame:
    """Every cell as it is shown, under the headers that `Report.table` describes.

    >>> frame = by_strike([90], {"price": [[20.63, 17.18]], "price ±": [[0.05, 0.03]]})
    >>> text = to_text(frame, 2, {"price": "Call value", "price ±": PLUS_MINUS})
    >>> text["Call value", "Regime 2"].item()
    '17.18 ± 0.03'
    """
    flat, headers = flatten(frame), headers or {}
    n_labels = flat.shape[1] - frame.shape[1]
    names: list[Any] = []
    shown: list[Header] = []
    columns: list[list[str]] = []
    for k, (name, values) in enumerate(flat.items()):
        header = _header(name, headers)
        if header == PLUS_MINUS:
            owner = re.sub(r" (se|±)(?= |$)", "", name)
            at = names.index(owner) if owner in names else -1
            errors = _cells(values, _format(names[at], decimals))
            columns[at] = [
                f"{value} ± {error}" if error else value
                for value, error in zip(columns[at], errors, strict=True)
            ]
        elif header is not None:
            names.append(name)
            shown.append(header)
            # Labels in the index are not padded with zeros.
            columns.append(_cells(values, "g" if k < n_labels else _format(name, decimals)))
    return pd.DataFrame(zip(*columns, strict=True), columns=_column_index(shown))


def _split_regime(name: Any) -> tuple[Any, str]:
    """("price", "2") from "price 2"."""
    numbered = re.fullmatch(r"(.+) (\d+)", str(name))
    return (numbered[1], numbered[2]) if numbered else (name, "")


def _header(name: Any, headers: Mapping[str, Header]) -> Header:
    if name in headers:
        return headers[name]
    stem, regime = _split_regime(name)
    if stem in headers:
        group = headers[stem]
        return group if group in (None, PLUS_MINUS) else (str(group), f"Regime {regime}")
    if isinstance(name, tuple):
        return (str(name[0]), str(name[1])) if name[1] != "" else str(name[0])
    return str(name)


def _format(name: Any, decimals: Decimals) -> str:
    if isinstance(decimals, Mapping):
        decimals = decimals.get(name, decimals.get(_split_regime(name)[0], 4))
    return f"z.{decimals}f"


def _cells(values: pd.Series, spec: str) -> list[str]:
    def written(cell: Any) -> str:
        if pd.isna(cell):
            return ""
        if isinstance(cell, bool | np.bool_):
            return "yes" if cell else "no"
        if isinstance(cell, pd.Timestamp):
            return str(cell).removesuffix(" 00:00:00")
        return str(cell) if isinstance(cell, str | Integral) else format(cell, spec)

    return [written(cell) for cell in values]


def _column_index(headers: list[Any]) -> pd.Index:
    if all(isinstance(header, str) for header in headers):
        return pd.Index(headers)
    return pd.MultiIndex.from_tuples([("", h) if isinstance(h, str) else h for h in headers])


def header_rows(text: pd.DataFrame) -> tuple[list[tuple[str, int]], list[str]]:
    """The groups with the number of columns that each spans, if there are any, and the names."""
    names = list(text.columns.get_level_values(-1))
    if text.columns.nlevels == 1 or not any(text.columns.get_level_values(0)):
        return [], names
    runs = groupby(text.columns.get_level_values(0))
    return [(group, len(list(run))) for group, run in runs], names


def is_text_column(cells: ArrayLike) -> bool:
    """Columns of words are set flush left, and columns of numbers flush right."""
    return any(cell[:1].isalpha() and cell != "inf" for cell in np.asarray(cells))


def to_html(text: pd.DataFrame) -> str:
    """Every row. The classes stop Jupyter from typesetting text between dollar signs."""
    groups, names = header_rows(text)
    sides = [' style="text-align: left"' * is_text_column(cells) for cells in text.to_numpy().T]

    def row(tag: str, cells: Any, attributes: list[str]) -> str:
        pairs = zip(cells, attributes, strict=True)
        return f"<tr>{''.join(f'<{tag}{a}>{html.escape(c)}</{tag}>' for c, a in pairs)}</tr>\n"

    head = row("th", names, sides)
    if groups:
        spans = [f' colspan="{span}" style="text-align: center"' for _, span in groups]
        head = row("th", [group for group, _ in groups], spans) + head
    body = "".join(row("td", cells, sides) for cells in text.to_numpy())
    return (
        '<table class="dataframe tex2jax_ignore mathjax_ignore">\n'
        f"<thead>\n{head}</thead>\n<tbody>\n{body}</tbody>\n</table>"
    )
