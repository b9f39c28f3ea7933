"""Warnings as a notebook shows them: in full where they arise, and in brief in its Answer.

The Answer quotes the first and the last sentence of a warning. So a warning of the package should
begin with what is doubted, and end with what to change.
"""

from __future__ import annotations

import html
import re
from dataclasses import dataclass
from typing import Any

from IPython import get_ipython
from IPython.display import display

from rsgbm.base.errors import RsgbmWarning

_IN_FULL = 3  # how many warnings of one name a cell, or the Answer, shows before it folds the rest
_LONGEST = 400  # the Answer cuts a sentence of more characters, such as one that prints an array
# A tint over the page's own colours suits light and dark themes alike.
_BOX = (
    "border-left: 5px solid #e69f00; background-color: rgba(230, 159, 0, 0.18); "
    "padding: 6px 10px; margin: 4px 0"
)
_FAILED = (
    "A cell has failed since this notebook was set up, so this Answer may hold numbers from an "
    "earlier run. Restart the kernel, and run all cells."
)
_HEAD = "These warnings were raised. The full text of each is in a box further up."
_FOREIGN = "This warning does not come from rsgbm, so check that the results near it make sense."
# A full stop within quotes, as in the column 'Adj. Close', does not end a sentence.
_SENTENCE = re.compile(r"""(?:(?<!\w)'[^']*'(?!\w)|"[^"]*"|.)+?(?:[.?!] (?=[A-Z])|$)""")
# Warnings are of one kind if they differ only in numbers, dates, tickers and quoted names.
_PARTICULARS = re.compile(r"""[-+]?\d[\d.,:-]*|\b[A-Z]{2,}\b|(?<!\w)'[^']*'(?!\w)""")


@dataclass
class _Raised:
    cell: str
    name: str
    text: str
    is_new: bool  # whether it was shown, or only repeats one that was
    is_ours: bool
    place: str = ""


class Cautions:
    """The warnings of one run of a notebook. A cell that runs again loses its earlier ones."""

    def __init__(self) -> None:
        self.raised: list[_Raised] = []
        self.failed: set[str] = set()
        self.cell = self.first_cell = ""
        self.in_a_kernel = False

    def show(self, message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        """In the place of `warnings.showwarning`. It shows no path and no line number."""
        name, text = category.__name__, str(message)
        is_new = all((each.name, each.text) != (name, text) for each in self.raised)
        is_first = all(each.name != name for each in self.raised)
        self.raised.append(
            _Raised(self.cell, name, text, is_new, issubclass(category, RsgbmWarning))
        )
        if is_new and (len(self._of_this_cell(name)) <= _IN_FULL or not self.in_a_kernel):
            body = f"<b>⚠ {html.escape(name)}:</b> {html.escape(text)}"
            _display(body, f"{name}: {text}", anchor=name if is_first else "")

    def comes_next(self, place: str) -> None:
        """The warnings that have no place yet stand above this table or figure."""
        for each in self.raised:
            each.place = each.place or place

    def summarise(self) -> None:
        """Each kind of warning once, with what is doubted and what to change."""
        if self.failed:
            _display(f"<b>⚠ {_FAILED}</b>", _FAILED)
        if not self.raised:
            page = "<p>No warning was raised.</p>"
            display({"text/html": page, "text/plain": "No warning was raised."}, raw=True)
            return
        items, lines = [], [_HEAD]
        for name in dict.fromkeys(each.name for each in self.raised):
            link = f'<a href="#{html.escape(name)}">{html.escape(name)}</a>'
            for brief in _briefs([each for each in self.raised if each.name == name]):
                items.append(f"<li>{link}: {html.escape(brief)}</li>")
                lines.append(f"- {name}: {brief}")
        _display(f"<b>⚠ {_HEAD}</b><ul>{''.join(items)}</ul>", "\n".join(lines))

    def before_cell(self, info: Any) -> None:
        self.cell = _name_of(info)
        self.raised = [each for each in self.raised if each.cell != self.cell]
        self.failed.discard(self.cell)

    def after_cell(self, result: Any) -> None:
        if not self.cell and result is not None:  # the cell that made this began before it
            self.cell = self.first_cell = _name_of(result.info)
            for each in self.raised:
                each.cell = self.cell
        if result is not None and not result.success:
            self.failed.add(self.cell)
        for name in dict.fromkeys(each.name for each in self.raised):
            if rest := self._of_this_cell(name)[_IN_FULL:]:
                head = f"{name}: {len(rest)} more"
                items = "".join(f"<li>{html.escape(each.text)}</li>" for each in rest)
                body = f"<details><summary><b>⚠ {html.escape(head)}</b></summary><ul>{items}</ul>"
                _display(f"{body}</details>", "\n".join([head, *(each.text for each in rest)]))

    def _of_this_cell(self, name: str) -> list[_Raised]:
        return [e for e in self.raised if e.is_new and (e.cell, e.name) == (self.cell, name)]


def cautions_of_this_run() -> Cautions:
    """The same for every report in a notebook, until the cell of the first one runs again."""
    shell = get_ipython()
    if shell is None:
        return Cautions()
    if (cautions := getattr(shell, "_rsgbm_cautions", None)) is None:
        cautions = shell._rsgbm_cautions = Cautions()
        shell.events.register("pre_run_cell", cautions.before_cell)
        shell.events.register("post_run_cell", cautions.after_cell)
        cautions.in_a_kernel = True
    # The mark is gone once the kernel's variables have been reset.
    if "_rsgbm_run" not in shell.user_ns or cautions.first_cell == cautions.cell:
        cautions.raised, cautions.failed, cautions.first_cell = [], set(), cautions.cell
    shell.user_ns["_rsgbm_run"] = True
    return cautions


def _briefs(raised: list[_Raised]) -> list[str]:
    """The Answer's lines for warnings of one name. Those of one kind share a line."""
    different: dict[str, _Raised] = {}
    for each in raised:
        different.setdefault(each.text, each)
    by_kind: dict[str, list[_Raised]] = {}
    for text, each in different.items():
        by_kind.setdefault(_PARTICULARS.sub("", " ".join(_first_and_last(text))), []).append(each)
    groups = list(by_kind.values())
    briefs = [_brief(group[0], len(group)) for group in groups[:_IN_FULL]]
    if rest := sum(map(len, groups[_IN_FULL:])):
        briefs.append(f"The boxes above hold {rest} more of this name, with other causes.")
    return briefs


def _brief(first: _Raised, count: int) -> str:
    where = f"above {first.place}" if first.place else "below the last table or figure"
    which = f"This is the first of {count} such warnings, and it" if count > 1 else "It"
    origin = [] if first.is_ours else [_FOREIGN]
    return " ".join([*_first_and_last(first.text), *origin, f"({which} stands {where}.)"])


def _first_and_last(text: str) -> list[str]:
    """The first and the last sentence of a text, or its only one, each with a full stop."""
    sentences = [each.strip() for each in _SENTENCE.findall(" ".join(text.split()))]
    ends = sentences[:1] + sentences[1:][-1:] or ["It has no text."]
    ends = [each if len(each) <= _LONGEST else f"{each[:_LONGEST]}…" for each in ends]
    return [each if each[-1] in ".?!…" else f"{each}." for each in ends]


def _name_of(cell: Any) -> str:
    """JupyterLab sends a cell's id with its code, and papermill does not."""
    return getattr(cell, "cell_id", None) or cell.raw_cell


def _display(body: str, text: str, anchor: str = "") -> None:
    """The classes stop Jupyter from typesetting text between dollar signs."""
    name = f' id="{html.escape(anchor)}"' if anchor else ""
    box = f'<div{name} class="tex2jax_ignore mathjax_ignore" style="{_BOX}">{body}</div>'
    display({"text/html": box, "text/plain": text}, raw=True)
