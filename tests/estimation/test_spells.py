"""The count of spells, in a history whose two regimes take up very different shares of it."""

import numpy as np
import pytest

import rsgbm
from rsgbm.estimation.uncertainty import few_spells


def fit_of(n_spells):
    """A volatile spell lasts 20 days and a calm one 180, and each comes `n_spells` times."""
    std = np.tile(np.repeat([0.05, 0.005], [20, 180]), n_spells)
    return rsgbm.fit(np.random.default_rng(n_spells).normal(0, std))


def test_regimes_that_take_turns_have_equally_many_spells():
    stated = float(few_spells(fit_of(6)).split("about ")[1].split()[0])
    assert stated == pytest.approx(6, abs=1)  # the first spell has no start


def test_a_brief_regime_that_comes_often_is_not_warned_of():
    assert few_spells(fit_of(20)) == ""
