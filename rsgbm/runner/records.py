"""The record of a run, and whether two runs gave the same results."""

import hashlib
import json
import os
import platform
import re
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import nbformat

from rsgbm import __version__
from rsgbm.data.bundled import bundled_path
from rsgbm.runner.notebooks import code_checksum
from rsgbm.runner.parameters import values_in

DATA_FILES = ("data/prices.csv", "data/published.csv")  # not a user's files beside them
TOLERANCE = 1e-6

_PACKAGES = ("numpy", "scipy", "pandas", "statsmodels", "matplotlib", "papermill")
_NUMBER = re.compile(r"(?<![\w#.])(-?\d+\.?\d*(?:e[+-]?\d+)?)")


def checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def record_name(stem: str) -> str:
    return f"{stem}.run.json"


def begin_record(name: str, notebook: nbformat.NotebookNode) -> dict[str, Any]:
    """All that goes into a run, noted before it starts. A file that a parameter names is data."""
    parameters = values_in(notebook)
    data = {file: bundled_path(file) for file in DATA_FILES}
    for value in parameters.values():
        for text in value if isinstance(value, list) else [value]:
            if isinstance(text, str) and os.path.isfile(os.path.expanduser(text)):
                data[text] = Path(text).expanduser()
    versions = {"python": platform.python_version(), "rsgbm": __version__}
    return {
        "format": 1,
        "notebook": name,
        "code_sha256": code_checksum(notebook),
        "parameters": parameters,
        "versions": versions | {package: version(package) for package in _PACKAGES},
        "data_sha256": {text: checksum(file) for text, file in data.items()},
    }


def write_record(record: dict[str, Any], folder: Path, names: Iterable[str]) -> None:
    """Add the checksums of these files in `folder`, and write the record beside them."""
    results = {name: checksum(folder / name) for name in sorted(names)}
    text = json.dumps(record | {"results_sha256": results}, indent=1, default=repr)
    (folder / record_name(Path(record["notebook"]).stem)).write_bytes(text.encode() + b"\n")


def read_record(folder: Path, stem: str) -> dict[str, Any]:
    """The record of a notebook's run, or an empty one if it is missing or damaged."""
    try:
        record = json.loads((folder / record_name(stem)).read_bytes())
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}


def intact_results(folder: Path, stem: str) -> set[str]:
    """The files in `folder` that are still as the notebook wrote them."""
    listed = read_record(folder, stem).get("results_sha256", {})
    files = [file for file in folder.iterdir() if file.name in listed and file.is_file()]
    return {file.name for file in files if checksum(file) == listed[file.name]}


def differences(committed: Path, fresh: Path, stem: str) -> list[str]:
    """A line for each of a notebook's files in which the two folders disagree.

    Versions and pixels may differ; a figure is compared through the numbers in its JSON file.
    """
    old, new = read_record(committed, stem), read_record(fresh, stem)
    written, intact = new["results_sha256"], intact_results(committed, stem)
    found = {}
    for name in written:
        if not (committed / name).is_file():
            found[name] = "was missing"
        elif name.endswith((".csv", ".tex", ".json")) and (
            change := first_change(committed / name, fresh / name)
        ):
            found[name] = change
        elif name not in intact:
            found[name] = "was not the file in the run's record"
    for name in old.get("results_sha256", {}):
        if name not in written:
            found[name] = "is no longer written"
    if any(old.get(key) != new[key] for key in ("code_sha256", "parameters", "data_sha256")):
        found[record_name(stem)] = "had other code, parameters or data" if old else "was missing"
    return [f"{name}: {change}" for name, change in found.items()]


def first_change(old: Path, new: Path) -> str | None:
    """None for the same text, with numbers that differ by no more than rounding can explain.

    Simulations are seeded, so only rounding differs between machines. A fit's iterations and the
    nine digits of a figure's data enlarge that; the limit is TOLERANCE, relative or absolute.
    LaTeX is rounded, so it may differ by one in its last place.
    """
    before, now = (_NUMBER.split(file.read_text("utf-8", "replace")) for file in (old, new))
    if before[::2] != now[::2]:
        return "its text has changed"
    for was, number in zip(before[1::2], now[1::2], strict=True):
        allowed = TOLERANCE * max(abs(float(was)), 1)
        if old.suffix == ".tex" and "." in was:
            allowed += 10.0 ** -len(was.partition(".")[2])
        if abs(float(number) - float(was)) > allowed:
            return f"{was} is now {number}"
    return None
