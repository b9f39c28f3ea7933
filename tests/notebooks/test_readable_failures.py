"""What a contributor reads when nbval finds a changed output."""

import os
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

SHOW = "display({'text/html': '<b>%s</b>', 'text/plain': %r}, raw=True)"
ROWS = [f"{strike} {strike / 7:.4f}" for strike in range(100, 140)]


def cell(stored, computed):
    """Each is a caption and the rows of a table."""
    data = {"text/html": f"<b>{stored[0]}</b>", "text/plain": "\n".join(stored[1])}
    output = nbformat.v4.new_output("display_data", data)
    source = SHOW % (computed[0], "\n".join(computed[1]))
    return nbformat.v4.new_code_cell(source, execution_count=1, outputs=[output])


@pytest.mark.slow
def test_a_changed_table_is_shown_whole_and_a_changed_caption_still_fails(tmp_path):
    cells = [
        cell(("Same", ROWS), ("Same", ROWS)),
        cell(("Prices", ROWS), ("Other prices", [*ROWS[:-1], "139 0.0000"])),
        cell(("Old caption", ["1"]), ("New caption", ["1"])),
    ]
    nbformat.write(nbformat.v4.new_notebook(cells=cells), tmp_path / "changed.ipynb")
    options = ["-p", "tests.plugin", "--nbval", "--nbval-current-env", "--assert=plain"]
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2]), "PYTEST_ADDOPTS": ""}
    command = [sys.executable, "-m", "pytest", *options, "changed.ipynb"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert "2 failed, 1 passed" in done.stdout
    whole = [*(f" {row}" for row in ROWS[:-1]), f"-{ROWS[-1]}", "+139 0.0000"]
    assert "\n".join(whole) in done.stdout
    assert "-<b>Old caption</b>\n+<b>New caption</b>" in done.stdout
