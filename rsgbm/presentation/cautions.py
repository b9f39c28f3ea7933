"""Warnings as a notebook shows them: in a box where they arise, and by name in its Answer."""

from __future__ import annotations

import html
from dataclasses import dataclass
from typing import Any

from IPython import get_ipython
from IPython.display import display

_IN_FULL = 3  # further warnings of one name from one cell are folded into one box
# A tint over the page's own colours suits light and dark themes alike.
_BOX = (
    "border-left: 5px solid #e69f00; background-color: rgba(230, 159, 0, 0.18); "
    "padding: 6px 10px; margin: 4px 0"
)
_FAILED = (
    "A cell has failed since this notebook was set up, so this Answer may hold numbers from an "
    "earlier run. Restart the kernel, and run all cells."
)


@dataclass
class _Raised:
    cell: str
    name: str
    text: str
    is_new: bool  # whether it was shown, or only repeats one that was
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
        self.raised.append(_Raised(self.cell, name, text, is_new))
        if is_new and (len(self._of_this_cell(name)) <= _IN_FULL or not self.in_a_kernel):
            body = f"<b>⚠ {html.escape(name)}:</b> {html.escape(text)}"
            _display(body, f"{name}: {text}", anchor=name if is_first else "")

    def comes_next(self, place: str) -> None:
        """The warnings that have no place yet stand above this table or figure."""
        for each in self.raised:
            each.place = each.place or place

    def summarise(self) -> None:
        """Each name once, with its count and the place of the first."""
        if self.failed:
            _display(f"<b>⚠ {_FAILED}</b>", _FAILED)
        if not self.raised:
            page = "<p>No warning was raised.</p>"
            display({"text/html": page, "text/plain": "No warning was raised."}, raw=True)
            return
        lines = {}
        for name in dict.fromkeys(each.name for each in self.raised):
            own = [each for each in self.raised if each.name == name]
            count = len({each.text for each in own})
            where = f"above {own[0].place}" if own[0].place else "below the last table or figure"
            lines[name] = where if count == 1 else f"{count} of them, the first {where}"
        head = (
            "This Answer is in doubt until you have read these warnings, each in a box like this:"
        )
        items = "".join(
            f'<li><a href="#{html.escape(name)}">{html.escape(name)}</a>: {html.escape(line)}</li>'
            for name, line in lines.items()
        )
        text = "\n".join([head, *(f"- {name}: {line}" for name, line in lines.items())])
        _display(f"<b>⚠ {head}</b><ul>{items}</ul>", text)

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


def _name_of(cell: Any) -> str:
    """JupyterLab sends a cell's id with its code, and papermill does not."""
    return getattr(cell, "cell_id", None) or cell.raw_cell


def _display(body: str, text: str, anchor: str = "") -> None:
    """The classes stop Jupyter from typesetting text between dollar signs."""
    name = f' id="{html.escape(anchor)}"' if anchor else ""
    box = f'<div{name} class="tex2jax_ignore mathjax_ignore" style="{_BOX}">{body}</div>'
    display({"text/html": box, "text/plain": text}, raw=True)
