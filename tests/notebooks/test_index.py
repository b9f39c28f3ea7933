"""The index of notebooks/results lists every file there, under the notebook that writes it."""

import json
import re

import pytest

from rsgbm.runner.notebooks import bundled_notebooks
from tests.notebooks import RESULTS

INDEX = RESULTS / "README.md"
KINDS = ("csv", "tex", "png", "pdf", "json")
PLACEHOLDER = "WHAT IT SHOWS"


def links_in(text):
    return re.findall(r"\]\((?!https?:)([^)#]+)[)#]", text)


def sections():
    """The lines of each section of the index, its heading first."""
    return [part.splitlines() for part in INDEX.read_text("utf-8").split("\n## ")[1:]]


def files_of(notebook):
    return list(json.loads((RESULTS / f"{notebook.stem}.run.json").read_bytes())["results_sha256"])


def beginnings(files):
    """How the line of each result begins: its name, and then a link to each of its files."""
    kinds = {}
    for name, kind in (file.rsplit(".", 1) for file in files):
        kinds.setdefault(name, []).append(kind)
    return [
        f"- `{name}` ({', '.join(f'[{k}]({name}.{k})' for k in KINDS if k in kinds[name])}): "
        for name in kinds
    ]


def mends(lines, files):
    """What to do to a section's `lines`, so that they list `files` once and nothing else."""
    missing, found = beginnings(files), []
    for line in (line for line in lines if line.startswith("- ")):
        start = next((start for start in missing if line.startswith(start)), None)
        if start is None:
            found.append(f"remove the line\n{line}")
            continue
        missing.remove(start)
        if not line.removeprefix(start).strip() or PLACEHOLDER in line:
            found.append(f"say what the result shows in the line\n{line}")
    return found + [f"add the line\n{start}{PLACEHOLDER}." for start in missing]


@pytest.mark.parametrize("notebook", bundled_notebooks(), ids=lambda path: path.stem)
def test_each_result_has_one_line_under_its_notebook(notebook):
    own = [lines for lines in sections() if f"../{notebook.name}" in links_in(lines[0])]
    assert len(own) == 1, f"the index needs one heading: ## [TITLE](../{notebook.name})"
    ((heading, *lines),) = own
    if found := mends(lines, files_of(notebook)):
        where = f"In notebooks/results/README.md, under the heading\n## {heading}"
        pytest.fail("\n".join([where, *found]), pytrace=False)


def test_every_file_is_linked_and_every_link_leads_somewhere():
    links = set(links_in(INDEX.read_text("utf-8")))
    assert {link for link in links if not (RESULTS / link).exists()} == set()
    files = {file.name for file in RESULTS.glob("[!.]*.*") if file.suffix != ".ipynb"}
    assert files - links == {INDEX.name}


def test_each_table_and_figure_of_the_paper_leads_to_its_file_and_its_notebook():
    paper = sections()[0]
    writer = {file: f"../{path.name}" for path in bundled_notebooks() for file in files_of(path)}
    rows = {line.split("|")[1].strip(): links_in(line) for line in paper if line.startswith("| ")}
    items = {f"Table {k}": f"table_{k}.csv" for k in range(1, 8)}
    items |= {f"Figure {k}": f"figure_{k}.png" for k in range(1, 5)}
    for item, file in items.items():
        assert rows[item][:2] == [file, writer[file]]


def test_the_check_names_the_line_to_add_or_remove():
    table, files = "- `a` ([csv](a.csv), [tex](a.tex)): ", ["a.csv", "a.tex"]
    line = table + "The prices of calls."
    assert mends([line], files) == []
    assert mends([], files) == [f"add the line\n{table}WHAT IT SHOWS."]
    assert mends([line], []) == mends([line, line], files) == [f"remove the line\n{line}"]
    assert mends([table + "WHAT IT SHOWS."], files)[0].startswith("say what")
    assert len(mends([line], [*files, "a.png"])) == 2
