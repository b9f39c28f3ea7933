"""Notebook 0: its claims, and what it says with other parameters."""

import re

import pytest

from tests.notebooks import THREE_REGIMES, stored_text

SMALL = {"n_paths": "1e3", "n_periods": 20}


def test_the_feedback_makes_most_of_the_wiggles_on_the_default_path():
    assert "the feedback gives 86% of the variance" in stored_text("0")  # from a separate program


def test_the_error_of_one_regime_falls_tenfold_with_a_hundred_times_the_dates():
    at_10, _, at_1000 = map(float, re.findall(r"dates the rms error is (\S+)\.", stored_text("0")))
    # Each rms is from 500 paths, and is good to about 5%.
    assert at_10 / at_1000 == pytest.approx(10, rel=0.2)


@pytest.mark.slow
def test_it_agrees_with_the_package_in_another_market(run):
    said = run("0", **THREE_REGIMES, strike=90, **SMALL)
    assert said.count("The package agrees") == 16
    assert "the call's value jumps by +" in said  # regime 1 is now the calmest


@pytest.mark.slow
def test_it_speaks_of_no_jump_if_no_path_switches(run):
    said = run("0", generator="[[0, 0], [1, -1]]", **SMALL)
    assert "None of the twenty paths" in said
    assert "jumps by" not in said
