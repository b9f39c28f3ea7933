"""Finding notebooks, reading their parameters, and storing a run without its noise."""

import ast
import difflib
import hashlib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import nbformat

from rsgbm.data.bundled import bundled_path
from rsgbm.presentation.parameters import literal


def bundled_notebooks() -> list[Path]:
    return sorted(bundled_path("notebooks").glob("[0-9]*.ipynb"))


def find_notebook(name: str) -> Path:
    """By number, by name with or without its number, or as the path of a user's own copy."""
    if name.endswith(".ipynb") and Path(name).is_file():
        return Path(name).resolve()
    known = {path.stem: path for path in bundled_notebooks()}
    wanted = Path(name).name.removesuffix(".ipynb")
    for stem, path in known.items():
        number, _, words = stem.partition("_")
        if wanted in (stem, words, number, str(int(number))):
            return path
    raise ValueError(f"there is no notebook {name!r}; {_nearest(wanted, known)}")


def defaults_of(path: Path) -> dict[str, Any]:
    """The names in the notebook's `parameters` cell, and their values."""
    cells = nbformat.read(path, as_version=4).cells
    sources = [cell.source for cell in cells if "parameters" in cell.metadata.get("tags", [])]
    return {
        line.targets[0].id: literal(ast.unparse(line.value))
        for line in ast.parse("\n".join(sources)).body
        if isinstance(line, ast.Assign) and isinstance(line.targets[0], ast.Name)
    }


def parameters_for(paths: list[Path], given: dict[str, str]) -> dict[Path, dict[str, Any]]:
    """What to pass to each notebook: the given values that it has, typed like its defaults."""
    defaults = {path: defaults_of(path) for path in paths}
    known = sorted({name for names in defaults.values() for name in names} - {"output_dir"})
    for name in given:
        if name == "output_dir":
            raise ValueError("choose the folder with --out, not with -p output_dir")
        if name not in known:
            raise ValueError(
                f"no chosen notebook has a parameter {name!r}; {_nearest(name, known)}"
            )
    return {
        path: {name: _typed(name, text, own[name]) for name, text in given.items() if name in own}
        for path, own in defaults.items()
    }


def code_checksum(notebook: nbformat.NotebookNode) -> str:
    """Of the code alone, so that rewording a paragraph makes no result stale."""
    code = "\0".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    return hashlib.sha256(code.encode()).hexdigest()


def tidy(notebook: nbformat.NotebookNode) -> None:
    """Drop what differs between two runs of the same code: times, paths, random ids, buffering."""
    notebook.metadata.pop("papermill", None)
    notebook.metadata.get("language_info", {}).pop("version", None)
    for cell in notebook.cells:
        tags = cell.metadata.get("tags")
        cell.metadata = {"tags": tags} if tags else {}
        if "injected-parameters" in (tags or []):
            cell.id = "injected-parameters"
        outputs = cell.get("outputs", [])
        for k in range(len(outputs) - 1, 0, -1):
            if outputs[k].output_type == "stream" and outputs[k].name == outputs[k - 1].get("name"):
                outputs[k - 1].text += outputs.pop(k).text
    notebook.metadata["rsgbm"] = {"code_sha256": code_checksum(notebook)}


def _typed(name: str, text: str, default: Any) -> Any:
    if isinstance(default, str):
        return text
    value = literal(text)
    # Where the default is None, or a word stands for a number of regimes, the notebook decides.
    if default is None or (name, value) == ("n_regimes", "auto"):
        return value
    if isinstance(default, dict):
        if not isinstance(value, dict):
            raise ValueError(
                f"-p {name} must be a dict, such as \"{{'dayfirst': True}}\", but is {text!r}"
            )
        return value
    if isinstance(default, bool) != isinstance(value, bool) or isinstance(value, str):
        kind = "true or false" if isinstance(default, bool) else "a number or a list of numbers"
        raise ValueError(f"-p {name} must be {kind}, such as {default!r}, but is {text!r}")
    whole = isinstance(default, int) and isinstance(value, float) and value.is_integer()
    return int(value) if whole else value


def _nearest(name: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(name, list(known), n=1, cutoff=0)
    return f"the nearest is {close[0]!r}, of: {', '.join(known)}" if close else "there are none"
