"""Notebook 5: its claims, and what it says with other parameters."""

import nbformat
import numpy as np
import pandas as pd
import pytest

from rsgbm.presentation import published
from rsgbm.runner.notebooks import find_notebook
from tests.notebooks import RESULTS

# Algorithm 1 with both slips, from an independent solver that draws no random numbers: ± 2e-4.
WITH_SLIPS = {
    ("Table 2", "price"): [
        [34.0678, 26.698, 20.4803, 15.4466, 11.5115, 8.5163],
        [33.1448, 24.6467, 17.3104, 11.5235, 7.3568, 4.5813],
    ],
    ("Table 2", "holding"): [
        [0.8938, 0.8118, 0.7106, 0.6007, 0.493, 0.3955],
        [0.955, 0.8865, 0.7674, 0.6112, 0.4493, 0.3096],
    ],
    ("Table 7", "price"): [[5.0184, 4.4626, 3.9496], [4.981, 4.4234, 3.9095]],
    ("Table 7", "holding"): [[0.607, 0.5649, 0.5222], [0.609, 0.5659, 0.5223]],
}


@pytest.mark.parametrize(("item", "quantity"), WITH_SLIPS)
def test_the_tables_as_printed_are_right_quiet_and_inside_the_papers_intervals(item, quantity):
    table = pd.read_csv(RESULTS / f"table_{item[-1]}_as_printed.csv")
    assert list(table) == list(pd.read_csv(RESULTS / "table_2.csv"))
    value, noise = (table[[f"{quantity}{x} {i}" for i in (1, 2)]].to_numpy() for x in ("", " ±"))
    half_width = published(item, quantity, "half_width")
    assert np.all(np.abs(value - np.transpose(WITH_SLIPS[item, quantity])) < 2e-4 + 2 * noise)
    assert np.all(noise < half_width / 4)
    assert np.all(np.abs(value - published(item, quantity)) < half_width)


def test_the_counts_that_notebook_5_opens_with_are_the_computed_ones():
    opening = nbformat.read(find_notebook("5"), as_version=4).cells[0].source
    verdicts = pd.read_csv(RESULTS / "verdicts.csv", index_col="item")
    assert list(verdicts.index[verdicts["differ"] > 0]) == ["Table 2", "Table 7"]
    assert f"{36 - verdicts['differ'].sum()} of their 36 intervals" in opening
    inside = pd.read_csv(RESULTS / "slips.csv", index_col=0)["inside"]
    assert f"All {inside['both slips']} intervals" in opening
