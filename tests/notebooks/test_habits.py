"""The notebooks as Jupyter's tools use them: in a sweep, and on several workers."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest

from tests import plugin
from tests.notebooks import test_results

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_the_sweep_in_the_manual_runs_as_it_is_printed(tmp_path, monkeypatch):
    page = (ROOT / "docs" / "notebooks.md").read_text("utf-8")
    (code,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    (tmp_path / "notebooks").mkdir()
    shutil.copy(ROOT / "notebooks" / "02_first_example.ipynb", tmp_path / "notebooks")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("RSGBM_OUTPUT")
    monkeypatch.setenv("JUPYTER_PREFER_ENV_PATH", "1")
    names = {}
    exec(code, names)
    prices = names["prices"]
    committed = pd.read_csv(ROOT / "notebooks/results/table_2_exact.csv", index_col="strike")
    assert prices.index.names == ["maturity", "strike"]
    assert np.allclose(prices.loc[1.0], committed, rtol=1e-6)
    assert (prices.loc[0.5, "price 1"] < prices.loc[1.0, "price 1"]).all()
    with pytest.raises(FileExistsError):
        exec(code, {})


@pytest.mark.slow
def test_a_notebooks_cells_stay_in_one_kernel_on_several_workers(tmp_path):
    sources = ["n = 0", *["n += 1"] * 8, "assert n == 8"]
    cells = [nbformat.v4.new_code_cell(source) for source in sources]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "count.ipynb")
    options = ["-n", "2", "-p", "tests.plugin", "--nbval", "--nbval-current-env", "--assert=plain"]
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTEST_ADDOPTS": ""}
    command = [sys.executable, "-m", "pytest", *options, "count.ipynb"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert "10 passed" in done.stdout


def test_the_comparison_of_results_is_in_the_group_of_the_notebooks_cells():
    name = test_results.test_a_fresh_run_gives_the_committed_numbers.__name__
    comparison = plugin.group_of(f"tests/notebooks/test_results.py::{name}[07_backtest]")
    assert comparison == plugin.group_of("notebooks/07_backtest.ipynb::Cell 3")
    assert comparison != plugin.group_of("notebooks/06_optimal_hedge.ipynb::Cell 3")
