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
from rsgbm.presentation import literal
from rsgbm.runner.notebooks import bundled_notebooks, read
from rsgbm.runner.parameters import assignments
from tests.notebooks import RESULTS

RELEASED = tomllib.loads(Path(__file__).with_name("released.toml").read_text("utf-8"))
# `Model` takes these as lists or as single numbers, so they need no `lists=`.
MARKET = {"generator", "drift", "volatility", "rate"}

each_notebook = pytest.mark.parametrize("path", bundled_notebooks(), ids=lambda path: path.stem)


def defaults_of(path):
    return {name: literal(code) for name, code in assignments(read(path), "parameters").items()}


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
    code = "\n".join(code_of(path))
    (call,) = calls_of("read_parameters", code)
    with mock.patch.object(presentation, "read_parameters", autospec=True) as read:
        exec("\n".join(code.splitlines()[: call.end_lineno]), {})
    return (set(read.call_args.kwargs.get(kind, ())) for kind in ("text", "lists"))


@each_notebook
def test_every_link_leads_somewhere(path):
    targets = links_in(cells_of(path))
    assert [target for target in targets if not (path.parent / target).exists()] == []


@each_notebook
def test_papermill_finds_every_parameter_with_its_help(path):
    found = papermill.inspect_notebook(path)
    assert list(found) == list(defaults_of(path)), "a comment must not hold an equals sign"
    assert [name for name in found if not found[name]["help"]] == []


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
        if isinstance(defaults[name], str) and defaults[name] not in words:
            assert name in text | {"output_dir"}
    assert {name for name in defaults if isinstance(defaults[name], list)} - MARKET <= lists


@each_notebook
def test_no_later_cell_gives_a_parameter_another_meaning(path):
    symbols = symtable.symtable("\n".join(code_of(path)[1:]), path.name, "exec").get_symbols()
    bound = {each.get_name() for each in symbols if each.is_assigned() or each.is_imported()}
    assert bound & set(defaults_of(path)) == set()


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
