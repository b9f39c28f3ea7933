"""What nbval cannot see: written files, the data behind figures, stale results, lost outputs.

After an intended change, run `make accept`.
"""

import json
import os
import tomllib
from pathlib import Path

import nbformat
import pytest

from rsgbm.runner.notebooks import bundled_notebooks, code_checksum, read
from rsgbm.runner.parameters import values_in
from rsgbm.runner.records import DATA_FILES, checksum, first_change
from rsgbm.runner.reproduce import reproduce

ROOT = Path(__file__).parents[2]
RESULTS = ROOT / "notebooks" / "results"
STALE = "is stale or was edited by hand; if the change is intended, run `make accept`"

each_notebook = pytest.mark.parametrize("path", bundled_notebooks(), ids=lambda path: path.stem)


def record_of(path):
    return json.loads((RESULTS / f"{path.stem}.run.json").read_bytes())


def all_results():
    return [name for path in bundled_notebooks() for name in record_of(path)["results_sha256"]]


def results_in(folder):
    files = [file.name for file in folder.glob("[!.]*") if file.is_file()]
    return {name for name in files if not name.endswith((".run.json", ".ipynb", "README.md"))}


# tests/plugin.py knows this test by its name, and runs it straight after the notebook's cells.
@pytest.mark.slow
@each_notebook
def test_a_fresh_run_gives_the_committed_numbers(path):
    names, fresh = record_of(path)["results_sha256"], Path(os.environ["RSGBM_OUTPUT"])
    if not all((fresh / name).exists() for name in names):  # nbval has not run this notebook
        reproduce({path: {}}, fresh)
    for name in names:
        assert (fresh / name).stat().st_size > 0
        if not name.endswith((".png", ".pdf")):
            change = first_change(RESULTS / name, fresh / name)
            assert change is None, f"{name} {STALE}"
    assert results_in(fresh) <= set(all_results()), f"a file is in no record: the record {STALE}"


@each_notebook
def test_the_committed_results_come_from_this_code_and_data(path):
    record, notebook = record_of(path), nbformat.read(path, as_version=4)
    assert record["code_sha256"] == code_checksum(notebook), f"{path.stem}.run.json {STALE}"
    assert record["parameters"] == values_in(read(path))
    for folder, key in ((ROOT, "data_sha256"), (RESULTS, "results_sha256")):
        assert record[key]
        for name, expected in record[key].items():
            assert checksum(folder / name) == expected, f"{name} {STALE}"


@each_notebook
def test_the_notebook_has_its_stored_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert notebook.metadata.rsgbm.code_sha256 == code_checksum(notebook), f"{path.name} {STALE}"
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert [cell.metadata.get("tags") for cell in code] == [["parameters"]] + [None] * (
        len(code) - 1
    )
    assert not any("NBVAL_" in cell.source for cell in code)
    shown = [output.get("data", {}) for cell in code for output in cell.outputs]
    written = [Path(name).suffix for name in record_of(path)["results_sha256"]]
    assert sum("image/png" in data for data in shown) == written.count(".png")
    assert sum("<table" in data.get("text/html", "") for data in shown) >= written.count(".csv")


@each_notebook
def test_every_series_in_a_figure_can_be_seen(path):
    """Part of a series may be cut off on purpose, as the tails of a density are."""
    for name in record_of(path)["results_sha256"]:
        entries = json.loads((RESULTS / name).read_bytes()) if name.endswith(".json") else []
        for series in (entry for entry in entries if set(entry.get("y", [])) - {None}):
            where = f"{name}, panel {series['panel']}, {series['label'] or series['style']}"
            assert series["visible"], where
            assert series["in_view"] > 0, where


def test_every_result_belongs_to_one_notebook_and_the_papers_are_all_there():
    owned = all_results()
    assert len(owned) == len(set(owned))
    assert results_in(RESULTS) == set(owned), STALE
    assert {f"table_{k}.{kind}" for k in range(1, 8) for kind in ("csv", "tex")} <= set(owned)
    assert {f"figure_{k}.{kind}" for k in range(1, 5) for kind in ("png", "pdf")} <= set(owned)


def test_the_wheel_packs_the_notebooks_and_data_by_name():
    packed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]
    recorded = [path.name.removesuffix(".run.json") for path in RESULTS.glob("*.run.json")]
    assert sorted(recorded) == [path.stem for path in bundled_notebooks()]
    wanted = {f"/notebooks/{stem}.ipynb" for stem in recorded} | {f"/{f}" for f in DATA_FILES}
    assert wanted <= set(packed["include"])
    by_pattern = [name for name in packed["include"] if "*" in name]
    assert by_pattern == ["/rsgbm/**/*.py", "/rsgbm/presentation/headers/*.toml"]


@pytest.mark.parametrize(
    ("name", "fresh", "change"),
    [
        ("t.csv", "a,15.63611,-0.5000009", None),
        ("t.csv", "a,15.63612,-0.5", "15.6361 is now 15.63612"),
        ("t.csv", "a,15.6361,-0.500002", "-0.5 is now -0.500002"),
        ("t.csv", "a,15.6361,0.5", "-0.5 is now 0.5"),
        ("t.csv", "b,15.6361,-0.5", "its text has changed"),
        ("t.csv", "a,15.6361", "its text has changed"),
        ("t.tex", "a,15.6362,-0.5", None),
        ("t.tex", "a,15.6363,-0.5", "15.6361 is now 15.6363"),
    ],
)
def test_the_comparison_bites(tmp_path, name, fresh, change):
    (tmp_path / name).write_text("a,15.6361,-0.5")
    (tmp_path / f"fresh-{name}").write_text(fresh)
    assert first_change(tmp_path / name, tmp_path / f"fresh-{name}") == change
