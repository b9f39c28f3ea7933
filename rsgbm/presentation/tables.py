"""A table as it is stored (CSV) and as it is shown (text and HTML).

Text, which may come from a user's file, stays text in each.
"""

from __future__ import annotations

import difflib
import html
import re
from collections.abc import Callable, Iterable, Mapping
from itertools import groupby, pairwise
from numbers import Integral, Number
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsgbm.base import checks
from rsgbm.base.errors import ArgumentWarning, warn
from rsgbm.core.model import asset_columns

# As a header, it writes a column of errors into the cells of its values.
PLUS_MINUS = "±"

_WIDEST = 112  # characters, with two between columns: what JupyterLab shows on a small laptop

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


def checked_table(name: str, table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """A Series becomes a table of one column."""
    if isinstance(table, pd.Series):
        return table.to_frame("value" if table.name is None else table.name)
    wanted = (
        "a pandas DataFrame or Series (for an array or a dict x, pass pd.DataFrame(x), and for a "
        "result x of rsgbm, pass x.to_frame())"
    )
    return checks.instance(name, table, pd.DataFrame, wanted)


def flatten(frame: pd.DataFrame) -> pd.DataFrame:
    """The index becomes the first columns, unless it has no name and only counts the rows."""
    index, has_a_name = frame.index, any(name is not None for name in frame.index.names)
    if not has_a_name and _counts_rows(index):
        return frame.reset_index(drop=True)
    if frame.columns.nlevels == 1:  # among dates or categories, a new header could not be text
        frame = frame.set_axis(frame.columns.astype(object), axis=1)
    names = None if has_a_name else [""] * index.nlevels
    return frame.reset_index(names=names, allow_duplicates=True)


def _counts_rows(index: pd.Index) -> bool:
    """Whether it is 0, 1, 2 and so on. It may start again at 0, as it does after `pd.concat`."""
    pairs = pairwise([-1, *index])
    return all(type(label) is int and label in (0, before + 1) for before, label in pairs)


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
            spec = _format_of_labels(values) if k < n_labels else _format(name, decimals)
            columns.append(_cells(values, spec))
    return pd.DataFrame(zip(*columns, strict=True), columns=_column_index(shown))


def warn_of_unknown(argument: str, keys: Iterable[Any], frames: list[pd.DataFrame]) -> None:
    """Warn of each key that is not the name of a column in these frames."""
    names = [name for frame in frames for name in flatten(frame).columns]
    names += [_split_regime(name)[0] for name in names]
    for key in (key for key in keys if key not in names):
        nearest = difflib.get_close_matches(str(key), map(str, names), n=1, cutoff=0)
        hint = f", which may be {nearest[0]!r}" if nearest else ""
        warn(
            f"The key {key!r} in {argument} has no effect, because no column has that name. "
            f"Change it to the name of a column{hint}.",
            ArgumentWarning,
        )


def _format_of_labels(values: pd.Series) -> str:
    """The format of row labels. It adds no zeros, and has enough digits to tell them all apart."""
    numbers = {x for x in values if isinstance(x, float | np.floating) and np.isfinite(x)}
    is_short = all(f"{x:.10g}" == f"{x:.14g}" for x in numbers)
    for digits in range(10 if is_short else 6, 17):
        shown = {f"{x:.{digits}g}" for x in numbers}
        if len(shown) == len(numbers) and not any("e+" in text for text in shown if digits < 15):
            return f".{digits}g"
    return ".17g"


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
    levels = name if isinstance(name, tuple) else (name,)
    *groups, last = [_written(level, "") for level in levels if level != ""] or [""]
    return (", ".join(groups), last) if groups else last


def _format(name: Any, decimals: Decimals) -> str:
    if isinstance(decimals, Mapping):
        decimals = decimals.get(name, decimals.get(_split_regime(name)[0], 4))
    return f"z.{decimals}f"


def _cells(values: pd.Series, spec: str) -> list[str]:
    return [_written(cell, spec) for cell in values]


def _written(cell: Any, spec: str) -> str:
    """`spec` is the format of a number that is not whole."""
    if pd.isna(cell) is True:  # for a cell that holds a list, it is an array
        return ""
    if isinstance(cell, bool | np.bool_):
        return "yes" if cell else "no"
    if isinstance(cell, pd.Timestamp):
        return str(cell).removesuffix(" 00:00:00")
    if isinstance(cell, Number) and not isinstance(cell, Integral):
        return format(cell, spec)
    return str(cell)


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


def column_blocks(text: pd.DataFrame, fits: Callable[[pd.DataFrame], bool]) -> list[pd.DataFrame]:
    """A table that is too wide, in parts that each start with its first column.

    The columns under one heading stay together, unless they are too wide by themselves.
    """
    headings, blocks = text.columns.get_level_values(0), [[0]]
    for heading, run in groupby(range(1, text.shape[1]), lambda column: headings[column]):
        group = list(run)
        together = heading and fits(text.iloc[:, [0, *group]])
        for columns in [group] if together else [[column] for column in group]:
            if len(blocks[-1]) > 1 and not fits(text.iloc[:, blocks[-1] + columns]):
                blocks.append([0])
            blocks[-1] += columns
    return [text.iloc[:, block] for block in blocks]


def to_html(text: pd.DataFrame) -> str:
    """Every row. A wide table continues below, and no number breaks over two lines."""
    tables = "\n".join(map(_html_table, column_blocks(text, _fits_the_screen)))
    return f'<div style="overflow-x: auto">\n{tables}\n</div>'


def _fits_the_screen(text: pd.DataFrame) -> bool:
    """Headers and words can be broken into lines, and numbers cannot."""
    width = 0
    for name, cells in zip(header_rows(text)[1], text.to_numpy().T, strict=True):
        pieces = " ".join(cells).split() if is_text_column(cells) else cells
        width += 2 + max(map(len, [*name.split(), *pieces]), default=0)
    return width <= _WIDEST


def _html_table(text: pd.DataFrame) -> str:
    """The classes stop Jupyter from typesetting text between dollar signs."""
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
    body = re.sub(r"(?<=\d) ± (?=\d)", "&nbsp;±&nbsp;", body)
    return (
        '<table class="dataframe tex2jax_ignore mathjax_ignore">\n'
        f"<thead>\n{head}</thead>\n<tbody>\n{body}</tbody>\n</table>"
    )
