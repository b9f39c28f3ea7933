"""Notebook 0: its claims, and what it says with other parameters."""

import pytest

from tests.notebooks import THREE_REGIMES


@pytest.mark.slow
def test_notebook_0_agrees_with_the_package_in_another_market(run):
    said = run("0", **THREE_REGIMES, strike=90, n_paths=2000, n_periods=20)
    assert said.count("The package agrees") == 12
