"""Finding notebooks, reading them, and storing a run without its noise."""

import difflib
import hashlib
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import nbformat

from rsgbm.data.bundled import bundled_path
from rsgbm.runner.parameters import INJECTED, assignments, has_tag, typed

# The order in which to start the notebooks. One that is not listed here goes first.
LONGEST_FIRST = (
    "07_backtest",
    "06_optimal_hedge",
    "05_checking_the_paper",
    "03_fitting_apple",
    "08_several_assets",
    "11_how_sure_is_the_price",
    "10_your_own_data",
    "09_other_contracts",
    "04_apple_options",
    "02_first_example",
    "00_the_paper_in_one_page",
    "01_model_and_measures",
)


def bundled_notebooks() -> list[Path]:
    """In a checkout, those that pyproject.toml names, since a user's copies lie beside them."""
    folder, project = bundled_path("notebooks"), bundled_path("pyproject.toml")
    if not project.is_file():  # an installed package holds no others
        return sorted(folder.glob("*.ipynb"))
    packed = tomllib.loads(project.read_text("utf-8"))["tool"]["hatch"]["build"]["include"]
    return sorted(folder / Path(name).name for name in packed if name.endswith(".ipynb"))


def find_notebook(name: str) -> Path:
    """By number, by name with or without its number, or as the path of a user's own copy."""
    wanted = name.removesuffix(".ipynb")
    file, in_a_folder = Path(f"{wanted}.ipynb").expanduser(), re.search(r"[/\\]", name)
    if file.is_file() and (in_a_folder or name.endswith(".ipynb")):
        return file.resolve()
    if in_a_folder:
        raise ValueError(
            f"there is no file {file}; for a bundled notebook, give its number or its name alone"
        )
    known = {path.stem: path for path in bundled_notebooks()}
    for stem, path in known.items():
        number, _, words = stem.partition("_")
        if wanted in (stem, words, number, number.lstrip("0") or "0"):
            return path
    raise ValueError(f"there is no notebook {name!r}; {_nearest(wanted, known)}")


def read(path: Path) -> nbformat.NotebookNode:
    try:
        return nbformat.read(path, as_version=4)
    except (ValueError, AttributeError, nbformat.ValidationError) as error:
        raise ValueError(f"{path} is not a notebook: {error}") from error


def parameters_for(paths: list[Path], given: dict[str, str]) -> dict[Path, dict[str, Any]]:
    """What to pass to each notebook: the given values that it has, typed like its defaults."""
    notebooks = {path: read(path) for path in paths}
    defaults = {path: assignments(notebooks[path], "parameters") for path in paths}
    known = sorted({name for names in defaults.values() for name in names} - {"output_dir"})
    if "output_dir" in given:
        raise ValueError("choose the folder with --out, not with -p output_dir")
    if name := next((name for name in given if name not in known), None):
        raise ValueError(f"no chosen notebook has a parameter {name!r}; {_nearest(name, known)}")
    return {
        path: {name: typed(name, given[name], notebooks[path]) for name in given if name in own}
        for path, own in defaults.items()
    }


def code_checksum(notebook: nbformat.NotebookNode) -> str:
    """The checksum of the code alone, so that rewording a paragraph makes no result stale.

    Injected parameters are left out: the record states them, and a copy keeps its checksum.
    """
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    code = "\0".join(cell.source for cell in cells if not has_tag(cell, INJECTED))
    return hashlib.sha256(code.encode()).hexdigest()


def tidy(notebook: nbformat.NotebookNode) -> None:
    """Drop what differs between two runs of the same code: times, paths, buffering."""
    notebook.metadata.pop("papermill", None)
    notebook.metadata.get("language_info", {}).pop("version", None)
    for cell in notebook.cells:
        # "jupyter" says whether the cell is folded.
        cell.metadata = {k: cell.metadata[k] for k in ("jupyter", "tags") if cell.metadata.get(k)}
        outputs = cell.get("outputs", [])
        for k in range(len(outputs) - 1, 0, -1):
            if outputs[k].output_type == "stream" and outputs[k].name == outputs[k - 1].get("name"):
                outputs[k - 1].text += outputs.pop(k).text
    notebook.metadata.setdefault("rsgbm", {})["code_sha256"] = code_checksum(notebook)


def _nearest(name: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(name, list(known), n=1, cutoff=0)
    return (
        f"the nearest is {close[0]!r}. The choices are {', '.join(known)}."
        if close
        else "there are none"
    )
