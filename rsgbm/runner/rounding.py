"""Where a new run differs from the committed files only by rounding, those files stay.

A diff then shows the real change alone.
"""

import base64
import shutil
from functools import cache
from pathlib import Path

import nbformat
import numpy as np

from rsgbm.runner.records import first_change, intact_results, read_record, write_record

# Rounding moves an edge by a trace, which changes the shade of a few pixels, out of 1, by little.
_SAME_SHADE = 0.1


def keep_unchanged(committed: Path, fresh: Path, executed: Path) -> None:
    """Put those files in the place of their twins in `fresh`, its record and its notebook."""
    stem = executed.stem
    record = read_record(fresh, stem)
    both = intact_results(committed, stem) & record["results_sha256"].keys()

    @cache  # a PDF asks about its PNG, and that about its JSON
    def is_same(name: str) -> bool:
        if name not in both:
            return False
        old, new = committed / name, fresh / name
        if old.read_bytes() == new.read_bytes():
            return True
        if old.suffix == ".pdf":
            return is_same(old.with_suffix(".png").name)
        if old.suffix == ".png":
            return is_same(old.with_suffix(".json").name) and _same_pixels(old, new)
        if old.suffix == ".tex" and not is_same(old.with_suffix(".csv").name):
            return False  # its last digit may then be a real change
        return old.suffix in (".csv", ".tex", ".json") and first_change(old, new) is None

    kept = list(filter(is_same, both))
    images = {_encoded(fresh / name): _encoded(committed / name) for name in kept if ".png" in name}
    for name in kept:
        shutil.copyfile(committed / name, fresh / name)
    write_record(record, fresh, record["results_sha256"])

    notebook = nbformat.read(executed, as_version=4)
    for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
        if (shown := output.get("data", {}).get("image/png", "").strip()) in images:
            for form in output.data.keys() & {"image/png", "text/html"}:
                output.data[form] = output.data[form].replace(shown, images[shown])
    nbformat.write(notebook, executed)


def _encoded(image: Path) -> str:
    return base64.b64encode(image.read_bytes()).decode()


def _same_pixels(old: Path, new: Path) -> bool:
    """A new size, font or legend changes no number of a figure, but is a real change."""
    from matplotlib.image import imread

    before, now = imread(old), imread(new)
    return before.shape == now.shape and bool(np.abs(before - now).max() <= _SAME_SHADE)
