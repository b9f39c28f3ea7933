"""Warnings in a real kernel: where they arise, and in the Answer."""

import re

import nbformat
import pytest
from nbclient import NotebookClient

pytestmark = pytest.mark.slow

SETUP = """import warnings, rsgbm
from rsgbm.presentation import Report
import pandas as pd
report = Report("results")"""
ANSWER = "report.list_warnings()"
TABLE = "report.table('t', pd.DataFrame({'x': [1]}), 'Prices')"
DOUBT = "if doubt: warnings.warn('too high', rsgbm.UnitsWarning)"


@pytest.fixture
def pages(tmp_path, monkeypatch, shared_kernel):
    """The HTML of each cell. A cell that comes twice has been run again."""
    monkeypatch.setenv("RSGBM_OUTPUT", str(tmp_path))

    def shown(*sources):
        shared_kernel.reset()
        cells = [nbformat.v4.new_code_cell(source) for source in (SETUP, *sources)]
        notebook = nbformat.v4.new_notebook(cells=cells)
        done = NotebookClient(notebook, km=shared_kernel, allow_errors=True).execute().cells[1:]
        shared_kernel.connection.stop_channels()
        return ["".join(o.get("data", {}).get("text/html", "") for o in c.outputs) for c in done]

    return shown


def listed(page):
    return re.findall(r'href="#(\w+)"', page)


def test_the_answer_names_each_kind_once_and_links_to_its_first_box(pages):
    many = "for k in [*range(9), 0]: warnings.warn(f'fit {k}', rsgbm.FitWarning)"
    first, _, second, answer = pages(many, TABLE, "warnings.warn('<b>$x$', RuntimeWarning)", ANSWER)
    assert listed(answer) == re.findall(r'id="(\w+)"', first + second)
    assert listed(answer) == ["FitWarning", "RuntimeWarning"]
    assert re.search("FitWarning</a>: 9 [^<]*Prices", answer)
    assert re.findall(r"fit (\d)", first) == list("012345678")
    assert "&lt;b&gt;$x$" in second


def test_a_warning_that_was_mended_leaves_the_answer_and_one_that_stays_does_not(pages):
    shown = pages("doubt = 1", DOUBT, ANSWER, DOUBT, ANSWER, "doubt = 0", DOUBT, ANSWER)
    assert [listed(shown[k]) for k in (2, 4, 7)] == [["UnitsWarning"], ["UnitsWarning"], []]
    assert "too high" in shown[3]


def test_a_second_report_keeps_the_warnings_and_a_new_run_drops_them(pages):
    shown = pages("doubt = 1", DOUBT, "report = Report('more')", ANSWER, SETUP, ANSWER)
    assert (listed(shown[3]), listed(shown[5])) == (["UnitsWarning"], [])


def test_an_answer_after_a_failed_cell_says_that_it_may_be_old(pages):
    shown = pages("n = 0", "x = 1 / n", ANSWER, "n = 1", "x = 1 / n", ANSWER)
    assert ["Restart" in shown[k] for k in (2, 5)] == [True, False]
