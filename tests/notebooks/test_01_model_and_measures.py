"""Notebook 1: its claims, and what it says with other parameters."""

import pytest

from tests.notebooks import THREE_REGIMES


@pytest.mark.slow
def test_notebook_1_takes_lists_as_text(run):
    assert "1.9600 in regime 1" in run("1", **THREE_REGIMES | {"rate": 0.0, "drift": "0.21,0,0"})
