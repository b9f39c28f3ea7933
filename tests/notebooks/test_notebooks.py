"""The notebooks as a reader meets them: their links, their claims, and other parameters."""

import re
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import papermill
import pytest

import rsgbm
from rsgbm.presentation import published
from rsgbm.runner.notebooks import bundled_notebooks, find_notebook

RESULTS = Path(__file__).parents[2] / "notebooks" / "results"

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


@pytest.mark.parametrize("path", bundled_notebooks(), ids=lambda path: path.stem)
def test_a_notebook_links_to_its_neighbours_and_every_link_leads_somewhere(path):
    cells = nbformat.read(path, as_version=4).cells
    prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    targets = set(re.findall(r"\]\((?!https?:)([^)#\s]+\.\w+)[)#]", prose))
    assert [target for target in targets if not (path.parent / target).exists()] == []
    names = [each.name for each in bundled_notebooks()]
    at = names.index(path.name)
    assert {*names[max(at - 1, 0) : at + 2]} - {path.name} <= targets


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Plain papermill, which passes a list as text. Gives all that the notebook says."""
    monkeypatch.setenv("RSGBM_OUTPUT", str(tmp_path))
    monkeypatch.setenv("JUPYTER_PREFER_ENV_PATH", "1")

    def said(number, **parameters):
        path = str(find_notebook(number))
        cells = papermill.execute_notebook(path, None, parameters, progress_bar=False).cells
        outputs = [output for cell in cells for output in cell.get("outputs", [])]
        return "\n".join(output.get("data", {}).get("text/plain", "") for output in outputs)

    return said


THREE_REGIMES = {
    "generator": "[[-3, 2, 1], [1, -1, 0], [0.5, 0.5, -1]]",
    "drift": "-0.2,0.3,0.1",
    "volatility": "0.15,0.45,0.3",
    "rate": "0.01,0.06,0.03",
    "maturity": "1/2",
}


@pytest.mark.slow
def test_notebook_0_agrees_with_the_package_in_another_market(run):
    said = run("0", **THREE_REGIMES, strike=90, n_paths=2000, n_periods=20)
    assert said.count("The package agrees") == 12


@pytest.mark.slow
def test_notebook_1_takes_lists_as_text(run):
    assert "1.9600 in regime 1" in run("1", **THREE_REGIMES | {"rate": 0.0, "drift": "0.21,0,0"})


@pytest.mark.slow
def test_notebook_2_names_the_dearest_regime(run):
    said = run("2", **THREE_REGIMES, strikes="95,105", n_paths=20_000)
    assert re.findall(r"dearest from regime (\d)", said) == ["2"]


@pytest.mark.slow
def test_notebook_3_fits_the_stock_that_is_named_and_reports_a_rejection(run, tmp_path):
    said = run("3", ticker="MSFT", start=2016, end=2021, n_bootstrap=100, max_regimes=2)
    assert "rejects every number of regimes tried for MSFT" in said
    assert "not rejected" not in said
    expected = rsgbm.fit(rsgbm.log_returns(rsgbm.example_prices().loc["2016":"2021", "MSFT"]))
    # Two optimisers stop within a thousandth of a standard error of each other.
    written = pd.read_csv(tmp_path / "table_3.csv")["std"]
    assert np.all(np.abs(written - expected.std) < 1e-3 * expected.std_se)


@pytest.mark.slow
def test_notebook_4_keeps_apples_quotes_away_from_another_contract(run, tmp_path):
    weekly = rsgbm.example_prices("KO").iloc[::5]
    weekly.to_csv(file := tmp_path / "weekly.csv")
    said = run("4", file=str(file), start="", end="", spot=200, strikes="190,200", n_paths=20_000)
    assert "Our fit is to weekly.csv (KO)" in said
    assert f"ours is {rsgbm.log_returns(weekly['KO']).std() * 52**0.5:.4f}" in said
    assert pd.read_csv(tmp_path / "table_5.csv")["bid"].isna().all()
    beside, committed = (pd.read_csv(x / "apple_against_market.csv") for x in (tmp_path, RESULTS))
    assert np.allclose(beside["printed"], committed["printed"])
    assert beside["ours"].isna().all()


@pytest.mark.slow
def test_notebook_11_says_nothing_of_the_market_for_another_stock(run, tmp_path):
    said = run("11", ticker="JPM", strikes="125,130", maturity="1/4", n_bootstrap=10)
    assert "returns of JPM" in said
    assert "market's quotes" not in said
    # The shares sum to one only if `sensitivities` and the fit's own differences agree.
    assert pd.read_csv(tmp_path / "error_sources.csv")["share"].sum() == pytest.approx(100, abs=0.1)


@pytest.mark.slow
def test_notebook_11_says_on_which_side_the_market_is(run):
    assert "standard errors below the best single price" in run("11", rate=0.35, n_bootstrap=5)
