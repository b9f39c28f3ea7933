"""The notebooks as a reader meets them: what every one of them must do. None is run here."""

import ast
import csv
import json
import re
import symtable
import tomllib
from collections import Counter
from functools import cache
from itertools import dropwhile
from pathlib import Path
from unittest import mock

import nbformat
import papermill
import pytest

from rsgbm import presentation
from rsgbm.runner.notebooks import bundled_notebooks, defaults_of
from tests.notebooks import RESULTS

RELEASED = tomllib.loads(Path(__file__).with_name("released.toml").read_text("utf-8"))
HOW_TO_GET_THE_PACKAGE = (
    "*This notebook needs the Python package `rsgbm`, which is not on PyPI. If you have only this "
    'file, get the repository that it comes from, and run `pip install ".[lab]"` in that folder.*'
)
MAX_LINES = 35  # of a code cell, without its imports: about one screen
# `Model` takes these as lists or as single numbers, so they need no `lists=`.
MARKET = {"generator", "drift", "volatility", "rate"}

each_notebook = pytest.mark.parametrize("path", bundled_notebooks(), ids=lambda path: path.stem)


@cache
def cells_of(path):
    return nbformat.read(path, as_version=4).cells


def code_of(path):
    """The parameters cell first."""
    return [cell.source for cell in cells_of(path) if cell.cell_type == "code"]


def nodes_in(code, kind):
    return [node for node in ast.walk(ast.parse(code)) if isinstance(node, kind)]


def calls_of(function, code):
    return [call for call in nodes_in(code, ast.Call) if ast.unparse(call.func) == function]


def links_in(cells):
    prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    return set(re.findall(r"\]\((?!https?:)([^)#\s]+\.\w+)[)#]", prose))


def given_to_read_parameters(path):
    """The `text` and `lists` of the call, found by running the notebook up to that line."""
    parameters, setup, *_ = code_of(path)
    (call,) = calls_of("read_parameters", setup)
    with mock.patch.object(presentation, "read_parameters", autospec=True) as read:
        exec("\n".join([parameters, *setup.splitlines()[: call.end_lineno]]), {})
    return (set(read.call_args.kwargs.get(kind, ())) for kind in ("text", "lists"))


@each_notebook
def test_it_links_to_its_neighbours_and_every_link_leads_somewhere(path):
    targets = links_in(cells_of(path))
    assert [target for target in targets if not (path.parent / target).exists()] == []
    course = [f"{stem}.ipynb" for stem in sorted(RELEASED["parameters"])]
    if path.name in course:  # a notebook that was added later need not be a part of it
        at = course.index(path.name)
        assert {*course[max(at - 1, 0) : at + 2]} - {path.name} <= targets


@each_notebook
def test_it_says_how_to_get_the_package(path):
    assert cells_of(path)[0].cell_type == "markdown"
    last_paragraph = cells_of(path)[0].source.strip().split("\n\n")[-1]
    assert " ".join(last_paragraph.split()) == HOW_TO_GET_THE_PACKAGE


@each_notebook
def test_papermill_finds_every_parameter_with_its_help(path):
    found = papermill.inspect_notebook(path)
    assert list(found) == list(defaults_of(path)), "a comment must not hold an equals sign"
    assert [name for name in found if len(found[name]["help"].split()) < 2] == []


@each_notebook
def test_one_call_reads_all_the_parameters(path):
    code = code_of(path)
    counts = [len(calls_of("read_parameters", cell)) for cell in code]
    assert counts == [0, 1] + [0] * (len(code) - 2)
    assert "literal" not in {name.id for cell in code for name in nodes_in(cell, ast.Name)}


@each_notebook
def test_it_imports_only_public_names(path):
    """A reader's copy must keep working when the package's modules move."""
    imports = [each for code in code_of(path) for each in nodes_in(code, ast.ImportFrom)]
    assert {each.module for each in imports if "rsgbm" in each.module} == {"rsgbm.presentation"}


@each_notebook
def test_texts_are_read_as_texts_and_lists_as_lists(path):
    """Or else `-p start 2016` would be a number, and `-p strikes 100` no list."""
    defaults, (text, lists) = defaults_of(path), given_to_read_parameters(path)
    assert text | lists <= set(defaults)
    for name, found in papermill.inspect_notebook(path).items():
        # A choice among the plain words that its help quotes cannot be taken for a number.
        words = set(re.findall(r'"([a-z-]+)"', found["help"]))
        if isinstance(defaults[name], str) and not words > {defaults[name]}:
            assert name in text | {"output_dir"}
    assert {name for name in defaults if isinstance(defaults[name], list)} - MARKET <= lists


@each_notebook
def test_no_later_cell_gives_a_parameter_another_meaning(path):
    symbols = symtable.symtable("\n".join(code_of(path)[1:]), path.name, "exec").get_symbols()
    bound = {each.get_name() for each in symbols if each.is_assigned() or each.is_imported()}
    assert bound & set(defaults_of(path)) == set()


@each_notebook
def test_no_code_cell_is_very_long(path):
    def length(code):
        imports = nodes_in(code, ast.Import | ast.ImportFrom)
        return len(code.splitlines()) - sum(each.end_lineno - each.lineno + 1 for each in imports)

    lengths = {code.splitlines()[0]: length(code) for code in code_of(path)[1:]}
    assert {start: n for start, n in lengths.items() if n > MAX_LINES} == {}


@each_notebook
def test_the_answer_opens_with_computed_numbers_and_the_links_come_last(path):
    cells = cells_of(path)
    (at,) = [k for k, cell in enumerate(cells) if "## Answer" in cell.source.splitlines()]
    assert cells[at].source.strip().endswith("## Answer"), "prose comes before the numbers"
    assert calls_of("say", cells[at + 1].source)
    assert re.search(r"\d", cells[at + 1].outputs[0].data["text/plain"])
    leads_on = [
        any(target.endswith(".ipynb") for target in links_in([cell])) for cell in cells[at + 1 :]
    ]
    assert leads_on == [False] * (len(leads_on) - 1) + [True]


@each_notebook
def test_the_answer_lists_the_warnings(path):
    answer = dropwhile(lambda cell: "## Answer" not in cell.source.splitlines(), cells_of(path))
    assert any(calls_of("report.list_warnings", c.source) for c in answer if c.cell_type == "code")


def test_each_set_of_headers_is_in_one_file_and_is_used():
    files = Path(presentation.headers.__file__).parent.glob("*.toml")
    sections = Counter(name for file in files for name in tomllib.loads(file.read_text("utf-8")))
    assert [name for name, n in sections.items() if n > 1] == []
    code = "\n".join(cell for path in bundled_notebooks() for cell in code_of(path))
    asked_for = {ast.literal_eval(call.args[0]) for call in calls_of("headers_for", code)}
    assert asked_for | {"paper"} == set(sections)  # that one is PAPER_HEADERS


@each_notebook
def test_it_keeps_every_released_parameter(path):
    assert set(RELEASED["parameters"].get(path.stem, ())) <= set(defaults_of(path))


def test_every_released_result_and_column_is_still_written():
    assert set(RELEASED["parameters"]) <= {path.stem for path in bundled_notebooks()}
    records = [json.loads(file.read_bytes()) for file in RESULTS.glob("*.run.json")]
    written = {name for record in records for name in record["results_sha256"]}
    tables = {f"{name}.{kind}" for name in RELEASED["columns"] for kind in ("csv", "tex")}
    figures = {f"{name}.{kind}" for name in RELEASED["figures"] for kind in ("png", "pdf", "json")}
    assert (tables | figures) - written == set()
    for name, released in RELEASED["columns"].items():
        header = next(csv.reader((RESULTS / f"{name}.csv").read_text("utf-8").splitlines()))
        assert [column for column in released if column not in header] == [], f"{name}.csv"
