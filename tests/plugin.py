"""Loaded before nbval starts a kernel: notebooks under test write to a scratch folder."""

import os
import tempfile
from pathlib import Path

import pytest

NOTEBOOKS = Path(__file__).resolve().parents[1] / "notebooks"


def pytest_addoption(parser):
    parser.addoption("--keep-results", metavar="DIR", help="a new folder for the notebooks' files")


def pytest_configure(config):
    scratch, patch = tempfile.TemporaryDirectory(prefix="rsgbm-"), pytest.MonkeyPatch()
    folder = Path(config.getoption("--keep-results") or Path(scratch.name, "results")).resolve()
    folder.mkdir()
    patch.setenv("RSGBM_OUTPUT", str(folder))
    patch.setenv("TQDM_DISABLE", "1")
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        patch.setenv(name, os.environ.get(name, "1"))  # as under `rsgbm reproduce`
    config.add_cleanup(patch.undo)
    config.add_cleanup(scratch.cleanup)


def pytest_ignore_collect(collection_path):
    """A user's copies of the notebooks are not the project's tests."""
    if collection_path.suffix == ".ipynb" and collection_path.parent == NOTEBOOKS:
        from rsgbm.runner.notebooks import bundled_notebooks

        return collection_path not in bundled_notebooks() or None
    return None
