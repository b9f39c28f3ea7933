"""Loaded before nbval starts a kernel: where notebooks write, and which worker runs what."""

import gc
import os
import tempfile
from collections import Counter
from pathlib import Path

import pytest

from tests.readable_failures import make_readable

NOTEBOOKS = Path(__file__).resolve().parents[1] / "notebooks"
COMPARISON = "test_a_fresh_run_gives_the_committed_numbers"  # in tests/notebooks/test_results.py
# As under `rsgbm reproduce`, the tests and their kernels collect garbage less often, to save time.
NEW_OBJECTS_PER_COLLECTION = 100_000


def pytest_addoption(parser):
    parser.addoption("--keep-results", metavar="DIR", help="a new folder for the notebooks' files")


def pytest_configure(config):
    gc.set_threshold(NEW_OBJECTS_PER_COLLECTION)
    if hasattr(config, "workerinput"):  # a worker of pytest-xdist inherits these variables
        return
    scratch, patch = tempfile.TemporaryDirectory(prefix="rsgbm-"), pytest.MonkeyPatch()
    folder = Path(config.getoption("--keep-results") or Path(scratch.name, "results")).resolve()
    folder.mkdir()
    patch.setenv("RSGBM_OUTPUT", str(folder))
    patch.setenv("IPYTHONDIR", scratch.name)  # neither the user's start-up files nor their history
    start = f"import gc; gc.set_threshold({NEW_OBJECTS_PER_COLLECTION}); del gc"
    Path(scratch.name, "profile_default", "startup").mkdir(parents=True)
    Path(scratch.name, "profile_default", "startup", "garbage.py").write_text(start, "utf-8")
    patch.setenv("TQDM_DISABLE", "1")
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        patch.setenv(name, os.environ.get(name, "1"))  # as under `rsgbm reproduce`
    config.add_cleanup(patch.undo)
    config.add_cleanup(scratch.cleanup)


def pytest_collectstart(collector):
    """nbval skips images, whose pixels depend on the fonts. It must skip those within HTML too."""
    if hasattr(collector, "sanitize_patterns"):
        collector.sanitize_patterns[r"data:image/png;base64,[\w+/=]*"] = "an image"


def pytest_ignore_collect(collection_path):
    """A user's copies of the notebooks are not the project's tests, and nor is the template."""
    if collection_path == NOTEBOOKS.parent / "docs" / "template.ipynb":
        return True
    if collection_path.suffix == ".ipynb" and collection_path.parent == NOTEBOOKS:
        from rsgbm.runner.notebooks import bundled_notebooks

        return collection_path not in bundled_notebooks() or None
    return None


def pytest_itemcollected(item):
    if hasattr(item, "compare_outputs"):  # a notebook's cell
        make_readable(item)


def group_of(node_id):
    """The tests of one group run in order on one worker.

    A group is a file. The comparison of a notebook's results joins the notebook's cells, so that
    it finds the files that they wrote.
    """
    file, _, name = node_id.partition("::")
    if name.startswith(f"{COMPARISON}["):
        return f"notebooks/{name.removeprefix(COMPARISON).strip('[]')}.ipynb"
    return file


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """The longest groups go first, so that the workers finish together.

    Those are the notebooks, and then the files with the most slow tests.
    """
    from rsgbm.runner.notebooks import LONGEST_FIRST

    rank = {f"notebooks/{stem}.ipynb": k for k, stem in enumerate(LONGEST_FIRST)}
    n_slow = Counter(group_of(item.nodeid) for item in items if item.get_closest_marker("slow"))

    def place(item):
        group = group_of(item.nodeid)
        return rank.get(group, len(rank)), -n_slow[group], group, COMPARISON in item.name

    items.sort(key=place)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    from xdist.scheduler import LoadScopeScheduling

    class ByGroup(LoadScopeScheduling):
        def _split_scope(self, nodeid):
            return group_of(nodeid)

    config.option.loadscopereorder = False  # keep the order above
    return ByGroup(config, log) if config.getvalue("dist") == "load" else None
