"""Warnings in a real kernel: where they arise, and in the Answer."""

import re
import warnings

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import rsgbm
from rsgbm.presentation import cautions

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


@pytest.mark.slow
def test_the_answer_names_each_kind_once_and_links_to_its_first_box(pages):
    many = "for k in [*range(9), 0]: warnings.warn(f'fit {k}', rsgbm.FitWarning)"
    first, _, second, answer = pages(many, TABLE, "warnings.warn('<b>$x$', RuntimeWarning)", ANSWER)
    assert listed(answer) == re.findall(r'id="(\w+)"', first + second)
    assert listed(answer) == ["FitWarning", "RuntimeWarning"]
    assert re.search("FitWarning</a>: fit 0[^<]* 9 [^<]*Prices", answer)
    assert re.findall(r"fit (\d)", first) == list("012345678")
    assert "&lt;b&gt;$x$" in second


@pytest.mark.slow
def test_a_warning_that_was_mended_leaves_the_answer_and_one_that_stays_does_not(pages):
    shown = pages("doubt = 1", DOUBT, ANSWER, DOUBT, ANSWER, "doubt = 0", DOUBT, ANSWER)
    assert [listed(shown[k]) for k in (2, 4, 7)] == [["UnitsWarning"], ["UnitsWarning"], []]
    assert "too high" in shown[3]


@pytest.mark.slow
def test_a_second_report_keeps_the_warnings_and_a_new_run_drops_them(pages):
    shown = pages("doubt = 1", DOUBT, "report = Report('more')", ANSWER, SETUP, ANSWER)
    assert (listed(shown[3]), listed(shown[5])) == (["UnitsWarning"], [])


@pytest.mark.slow
def test_an_answer_after_a_failed_cell_says_that_it_may_be_old(pages):
    shown = pages("n = 0", "x = 1 / n", ANSWER, "n = 1", "x = 1 / n", ANSWER)
    assert ["Restart" in shown[k] for k in (2, 5)] == [True, False]


@pytest.fixture
def answer(monkeypatch):
    """The Answer's list, as text and as HTML, after an action that warns."""

    def after(action):
        shown, run = [], cautions.Cautions()
        monkeypatch.setattr(cautions, "display", lambda bundle, raw: shown.append(bundle))
        with warnings.catch_warnings():
            warnings.simplefilter("always")
            warnings.showwarning = run.show
            action()
        run.summarise()
        return shown[-1]["text/plain"], shown[-1]["text/html"]

    return after


def warn_of(*texts):
    return lambda: [warnings.warn(text, rsgbm.FitWarning, stacklevel=1) for text in texts]


def test_the_answer_gives_the_doubt_and_the_mend_and_leaves_out_what_lies_between(answer):
    text, page = answer(warn_of("'Adj. Close' is <b>0.5</b>. Detail. More. Set it to 'Exp. Date'"))
    assert "'Adj. Close' is <b>0.5</b>. Set it to 'Exp. Date'." in text
    assert "&lt;b&gt;0.5" in page
    assert "write 0.04" in answer(lambda: rsgbm.Model([[0]], 0.1, 0.2, rate=4))[0]


def test_warnings_of_one_name_share_a_line_only_if_they_share_their_cause(answer):
    alike = [f"Day {k} of {'KO' * (k // 10)} is odd. Fit fewer regimes." for k in range(10, 30)]
    text, _ = answer(warn_of(*alike, *alike, "It is flat. Fit fewer regimes."))
    assert re.findall(r"Day \d+|first of \d+|flat", text) == ["Day 10", "first of 20", "flat"]
    text, _ = answer(warn_of(*(f"Change {letter}." for letter in "abcdefghij")))
    assert re.findall(r"Change \w|\d+ more", text) == ["Change a", "Change b", "Change c", "7 more"]


def test_a_foreign_warning_is_quoted_and_a_long_or_empty_one_does_no_harm(answer):
    text, _ = answer(lambda: np.exp(1000.0))
    assert "RuntimeWarning: overflow encountered in exp." in text
    assert "rsgbm" in text
    text, _ = answer(warn_of("", "Bad rows:\n" + "1.5 '" * 20_000))
    assert "Bad rows: 1.5" in text
    assert len(text) < 1000
