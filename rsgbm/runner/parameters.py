"""A notebook's parameters: its defaults, those that an earlier run injected, and new ones.

A later one overrides an earlier one. A value that must be computed, such as `2 * n`, is kept as
the text of its code.
"""

import ast
import os
import re
from pathlib import Path
from typing import Any

import nbformat
from IPython.core.inputtransformer2 import TransformerManager
from papermill.translators import PythonTranslator

from rsgbm.data.cells import not_found
from rsgbm.presentation.parameters import literal

INJECTED = "injected-parameters"  # papermill's tag for the cell that overrides the defaults


def has_tag(cell: nbformat.NotebookNode, tag: str) -> bool:
    return tag in cell.metadata.get("tags", [])


def values_in(notebook: nbformat.NotebookNode) -> dict[str, Any]:
    """The parameters that the notebook runs with, but for its folder."""
    code = assignments(notebook, "parameters") | assignments(notebook, INJECTED)
    return {name: literal(code[name]) for name in code if name != "output_dir"}


def has_injected(notebook: nbformat.NotebookNode) -> bool:
    return any(has_tag(cell, INJECTED) for cell in notebook.cells)


def inject(notebook: nbformat.NotebookNode, parameters: dict[str, Any]) -> None:
    """Add to the injected cell. papermill would replace it, and so forget the earlier values."""
    if not parameters:
        return
    code = assignments(notebook, INJECTED)
    code |= {name: PythonTranslator.translate(value) for name, value in parameters.items()}
    source = "# Parameters\n" + "".join(f"{name} = {code[name]}\n" for name in code)
    injected = nbformat.v4.new_code_cell(source, id=INJECTED, metadata={"tags": [INJECTED]})
    nbformat.v4.upgrade(notebook)  # older formats have no cell ids
    cells = [cell for cell in notebook.cells if not has_tag(cell, INJECTED)]
    last = max(k for k, cell in enumerate(cells) if has_tag(cell, "parameters"))
    notebook.cells = [*cells[: last + 1], injected, *cells[last + 1 :]]


def assignments(notebook: nbformat.NotebookNode, tag: str) -> dict[str, str]:
    """The code of the value that the cells with this tag give to each name."""
    cells = "\n".join(cell.source for cell in notebook.cells if has_tag(cell, tag))
    python = TransformerManager().transform_cell(cells)  # a cell may hold %magics

    def pairs(target: ast.expr, value: ast.expr) -> list[tuple[str, str]]:
        if isinstance(target, ast.Name):
            return [(target.id, ast.unparse(value))]
        if isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple):  # a, b = 1, 2
            return [pair for each in map(pairs, target.elts, value.elts) for pair in each]
        return []

    found: dict[str, str] = {}
    for line in ast.parse(python).body:
        if isinstance(line, ast.Assign | ast.AnnAssign) and line.value:
            for target in line.targets if isinstance(line, ast.Assign) else [line.target]:
                found.update(pairs(target, line.value))
    return found


def typed(name: str, text: str, notebook: nbformat.NotebookNode) -> Any:
    """The value of `-p name text`, read like the parameter's default."""
    default_code = assignments(notebook, "parameters")[name]
    default, value = literal(default_code), literal(text)
    if default is None or default == default_code:  # no kind is known, so the notebook decides
        return value
    if isinstance(default, str) or (isinstance(value, str) and _offers(notebook, name, text)):
        return text
    if _kind(value) != _kind(default):
        takes_a_file = name in (_declarations(notebook) or {}).get("files", ())
        raise ValueError(
            f"-p {name} must be {_kind(default)}, such as {default!r}, but is {text!r}. "
            "The notebook does not accept that as a word or a file for this parameter"
            + (f": {not_found(Path(text).expanduser())}" if takes_a_file else ".")
        )
    whole = isinstance(default, int) and isinstance(value, float) and value.is_integer()
    return int(value) if whole else value


def _offers(notebook: nbformat.NotebookNode, name: str, text: str) -> bool:
    """Whether the notebook takes this text in place of the parameter's number or list."""
    if (declared := _declarations(notebook)) is None:
        return _comments_offer(notebook, name, text)
    words = declared.get("words", {}).get(name, ())
    is_file = name in declared.get("files", ()) and os.path.isfile(os.path.expanduser(text))
    return is_file or text in ([words] if isinstance(words, str) else words)


def _declarations(notebook: nbformat.NotebookNode) -> dict[str, Any] | None:
    """The `words` and `files` in the call of `read_parameters`.

    It is None for a notebook of an earlier release. Later ones that have nothing to declare are
    told from those by a mark in their metadata, which copies keep.
    """
    declared: dict[str, Any] = {}
    for cell in notebook.cells:
        if cell.cell_type == "code" and "read_parameters" in cell.source:
            for node in ast.walk(ast.parse(TransformerManager().transform_cell(cell.source))):
                if isinstance(node, ast.Call) and ast.unparse(node.func).endswith(
                    "read_parameters"
                ):
                    given = dict(zip(("words", "files"), node.args[3:], strict=False))
                    given |= {k.arg: k.value for k in node.keywords if k.arg in ("words", "files")}
                    declared |= {key: _written_out(key, code) for key, code in given.items()}
    is_marked = notebook.metadata.get("rsgbm", {}).get("declares_parameters")
    return declared if declared or is_marked else None


def _written_out(key: str, code: ast.expr) -> Any:
    try:
        return ast.literal_eval(code) or {}
    except ValueError:
        given = f"{key}={ast.unparse(code)}"
        raise ValueError(
            f"the notebook calls read_parameters with {given}, which the command cannot read "
            "without running it; write the names out in the call"
        ) from None


def _comments_offer(notebook: nbformat.NotebookNode, name: str, text: str) -> bool:
    """The rule for notebooks of earlier releases, which declared nothing.

    A line of code that starts with the parameter, or tests it, quotes the word, as in
    `n_regimes = 2  # or "auto"`; or it speaks of a file, and the text names one that exists.
    """
    offer = rf"[\"']{re.escape(text)}[\"']"
    if os.path.isfile(os.path.expanduser(text)):
        offer += r"|\b(?i:file|csv)\b"
    line = re.compile(rf"(^{name}\b|\b{name} [=!]=).*({offer})", re.MULTILINE)
    return any(line.search(cell.source) for cell in notebook.cells if cell.cell_type == "code")


def _kind(value: Any) -> str:
    kinds = {bool: "true or false", dict: "a dict with quoted keys", str: "text"}
    return kinds.get(type(value), "a number or a list of numbers")
