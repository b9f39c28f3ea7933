"""Notebook 2: its claims, and what it says with other parameters."""

import re

import pytest

from tests.notebooks import THREE_REGIMES


@pytest.mark.slow
def test_notebook_2_names_the_dearest_regime(run):
    said = run("2", **THREE_REGIMES, strikes="95,105", n_paths=20_000)
    assert re.findall(r"dearest from regime (\d)", said) == ["2"]
