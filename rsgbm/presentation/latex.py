"""A shown table as LaTeX that needs no package, and fits the page of the class `article`.

A table takes the roomiest layout in which it fits: tighter ones break more lines, in smaller fonts.
If none does, it continues below with its first column repeated. A long one takes several floats.
"""

import re
import textwrap
import unicodedata
from typing import NamedTuple

import pandas as pd

from rsgbm.presentation.latex_text import ACCENTED, escape, has_a_glyph
from rsgbm.presentation.tables import column_blocks, header_rows, is_text_column


class Layout(NamedTuple):
    """Sizes are in points, for the class at 10pt. Text is broken into lines beyond so many ems."""

    font: str
    em: float
    line_height: float
    padding: float
    header_ems: float
    cell_ems: float


_LAYOUTS = [
    Layout(r"\normalsize", 10.0, 12.0, 6, 11.0, 22.0),
    Layout(r"\normalsize", 10.0, 12.0, 4, 7.0, 16.0),
    Layout(r"\small", 9.25, 11.0, 4, 5.0, 14.0),
    Layout(r"\footnotesize", 8.5, 9.5, 3, 4.0, 12.0),
    Layout(r"\scriptsize", 8.0, 8.0, 2, 4.0, 9.0),
]
# In points, with room for a caption, and for the larger fonts of the class at 11pt and 12pt.
_PAGE_WIDTH, _PAGE_HEIGHT = 336, 410
# \Umathchar marks a Unicode engine.
_T1 = r"\ifdefined\Umathchar\else\fontencoding{T1}\selectfont\fi"


def to_latex(text: pd.DataFrame, caption: str, name: str) -> str:
    """One or more floats. The first has the caption, and the label tab:NAME."""
    layout = next((each for each in _LAYOUTS if _fits(text, each)), _LAYOUTS[-1])
    # LaTeX numbers its own tables, so the paper's number moves to the end.
    caption = re.sub(r"^(Table \d+)\. (.*)", r"\2 (the paper's \1)", caption, flags=re.DOTALL)
    label = re.sub(r"[^A-Za-z0-9_]", "-", name)
    title = [rf"\caption{{{escape(caption)}}}", rf"\label{{tab:{label}}}", r"\smallskip"]
    floats = []
    style = [layout.font, rf"\setlength{{\tabcolsep}}{{{layout.padding}pt}}"]
    for page in _pages(text, layout):
        content = "\n".join([r"\centering", *title, *style, "\n\\par\\bigskip\n".join(page)])
        encoding = [_T1] if ACCENTED.search(content) else []
        floats += [r"\begin{table}", *encoding, content, r"\end{table}"]
        title = [r"\textit{Continued}\par\medskip"]
    return "\n".join([*floats, ""])


def _ems(text: str) -> float:
    """An upper estimate of the width, from the widths of Computer Modern's characters."""

    def char_width(char: str) -> float:
        if char in "\xa0 .,:;'!()[]ijlftrs":
            return 0.4 if char in "()trs" else 0.335
        if char.isdigit() or (char.isascii() and char.islower() and char not in "mw"):
            return 0.5 if char in "0123456789acegoz" else 0.56
        if unicodedata.combining(char) and has_a_glyph(f"x{char}"):
            return 0.0
        return (1.05 if char in "MW…—→←↔⇒∞∑∏" else 0.84) if has_a_glyph(char) else 4.7

    return sum(map(char_width, text))


def _lines(text: str, ems: float) -> list[str]:
    """The fewest lines that are no wider than `ems`, as far as words of ordinary length allow."""
    text = re.sub(r"(?<=\d) ± (?=\d)", "\xa0±\xa0", text)  # a value stays beside its error
    words = re.split(r"[^\S\xa0]|(?<=[a-z]-)", text)
    ems = max([ems, *(_ems(w) if "\xa0±" in w else min(_ems(w), 14.0) for w in words)])
    for length in range(max(len(text), 1), 0, -1):
        lines = textwrap.wrap(text, length) or [""]
        if max(map(_ems, lines)) <= ems:
            break
    return lines


def _broken_width(text: str, ems: float) -> float:
    return max(map(_ems, _lines(text, ems)))


def _widths(text: pd.DataFrame, layout: Layout) -> list[float]:
    """Of each column, in ems: its cells set it, and its headers are broken to suit."""
    groups, names = header_rows(text)
    widths = []
    for name, cells in zip(names, text.to_numpy().T, strict=True):
        widest = max((_broken_width(cell, layout.cell_ems) for cell in cells), default=0.0)
        widths.append(max(widest, _broken_width(name, max(widest, layout.header_ems))))
    end = 0
    for group, span in groups:  # as in TeX, the last column takes what its group lacks
        end += span
        spanned = sum(widths[end - span : end])
        needed = _broken_width(group, max(spanned, layout.header_ems))
        widths[end - 1] += max(0.0, needed - spanned)
    return widths


def _fits(text: pd.DataFrame, layout: Layout) -> bool:
    padding = 2 * layout.padding * text.shape[1]
    return sum(_widths(text, layout)) * layout.em + padding <= _PAGE_WIDTH


def _pages(text: pd.DataFrame, layout: Layout) -> list[list[str]]:
    """The tabulars of each float. Heights are counted in lines."""
    pages: list[list[str]] = [[]]
    used = 0
    for block in column_blocks(text, lambda part: _fits(part, layout)):
        head, head_height = _head(block, layout)
        sides, rows = _alignments(block), list[str]()
        used += head_height
        for cells in block.to_numpy():
            row, height = _row([_lines(cell, layout.cell_ems) for cell in cells], sides, "t")
            if used + height > _PAGE_HEIGHT / layout.line_height:
                pages[-1] += [_tabular(sides, head, rows)] if rows else []
                pages.append([])
                rows, used = [], head_height
            rows.append(row)
            used += height
        pages[-1].append(_tabular(sides, head, rows))
    return pages


def _alignments(text: pd.DataFrame) -> list[str]:
    return ["l" if is_text_column(cells) else "r" for cells in text.to_numpy().T]


def _stack(lines: list[str], side: str, anchor: str) -> str:
    if len(lines) == 1:
        return escape(lines[0])
    inner = r" \\ ".join(map(escape, lines))
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}{inner}\end{{tabular}}"


def _row(cells: list[list[str]], sides: list[str], anchor: str) -> tuple[str, int]:
    """A row of cells that are broken into lines, and its height in lines."""
    stacks = (_stack(lines, side, anchor) for lines, side in zip(cells, sides, strict=True))
    return " & ".join(stacks) + r" \\", max(map(len, cells))


def _head(text: pd.DataFrame, layout: Layout) -> tuple[list[str], int]:
    """The rows of headers, and the lines that they and the space around the tabular take."""
    (groups, names), widths = header_rows(text), _widths(text, layout)
    row, height = _row(list(map(_lines, names, widths)), _alignments(text), "b")
    spans, rules, tallest, end = [], "", 0, 0
    for group, span in groups:
        end += span
        lines = _lines(group, sum(widths[end - span : end]) + 1e-9)
        spans.append(rf"\multicolumn{{{span}}}{{c}}{{{_stack(lines, 'c', 'b')}}}")
        rules += rf"\cline{{{end - span + 1}-{end}}}" if group else ""
        tallest = max(tallest, len(lines))
    above = [" & ".join(spans) + r" \\", rules] if groups else []
    return [*above, row], tallest + height + 2


def _tabular(sides: list[str], head: list[str], rows: list[str]) -> str:
    begin = rf"\begin{{tabular}}{{{''.join(sides)}}}"
    return "\n".join([begin, r"\hline", *head, r"\hline", *rows, r"\hline", r"\end{tabular}"])
