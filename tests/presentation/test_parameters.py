import json
from pathlib import Path

import nbformat
import numpy as np
import pytest
from click.testing import CliRunner
from papermill.cli import papermill
from papermill.exceptions import PapermillExecutionError

from rsgbm.presentation import read_parameters

DEFAULTS = """n_paths = 1000  # a count
maturity = 1.5
strikes = [90, 100]
generator = [[-1, 1], [2, -2]]
flag = True
spot = None
options = {}
start = ""
n_regimes = 2
output_dir = "out"
"""
READ = """from rsgbm.presentation import read_parameters
read_parameters(globals(), text=["start"], lists=["strikes"])
"""
TYPED = {
    "n_paths": "1e4",
    "maturity": "1/4",
    "strikes": "95",
    "generator": "[[-5e-1, 0.5], [1, -1]]",
    "flag": "false",
    "spot": "1.5e0",
    "options": "{'dayfirst': true}",
    "start": "2016",
    "n_regimes": "auto",
    "output_dir": "7",
}
MEANT = [10_000, 0.25, [95], [[-0.5, 0.5], [1, -1]], False, 1.5, {"dayfirst": True}, "2016"]
MEANT += ["auto", "7"]
YAML = "".join(f"{name}: {text}\n" for name, text in TYPED.items())


@pytest.mark.parametrize("flag", ["-p", "-r", "-y", "-f"])
def test_every_way_that_papermill_passes_a_value(tmp_path, monkeypatch, flag):
    monkeypatch.chdir(tmp_path)
    cells = [nbformat.v4.new_code_cell(DEFAULTS, metadata={"tags": ["parameters"]})]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(
        nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), "in.ipynb"
    )
    Path("values.yaml").write_text(YAML)
    pairs = [word for pair in TYPED.items() for word in (flag, *pair)]
    flags = {"-y": ["-y", YAML], "-f": ["-f", "values.yaml"]}.get(flag, pairs)
    result = CliRunner().invoke(papermill, ["in.ipynb", "out.ipynb", "--prepare-only", *flags])
    assert result.exit_code == 0, result.output
    namespace = {}
    for cell in json.loads(Path("out.ipynb").read_text())["cells"]:
        exec("".join(cell["source"]), namespace)
    for _ in range(2):  # a second reading changes nothing
        exec(READ, namespace)
        assert repr([namespace[name] for name in TYPED]) == repr(MEANT)


@pytest.mark.slow
def test_cells_can_be_run_again_in_any_order(shared_kernel):
    sources = [DEFAULTS, READ, "mine, weight, history = '1e3', 2.0, In", "del flag", READ]
    sources += [DEFAULTS + "n_paths, strikes, start = 1e5, 80, None", "5.0", READ]
    sources += ["print((mine, weight, n_paths, strikes, start, In is history))"]
    cells = [nbformat.v4.new_code_cell(source) for source in sources]
    shared_kernel.reset()
    done = shared_kernel.execute(nbformat.v4.new_notebook(cells=cells))
    assert done.cells[-1].outputs[0].text == "('1e3', 2.0, 100000, [80], '', True)\n"


def test_what_python_users_write_survives():
    given = {"file": Path("a.csv"), "strikes": np.array([1.0]), "huge": 1e30, "quotes": "b.csv"}
    read_parameters(given, text=["file"], lists=["strikes", "quotes"])
    assert (given["file"], given["quotes"], repr(given["huge"])) == ("a.csv", "b.csv", "1e+30")
    assert given["strikes"].dtype == float


def test_a_name_that_is_no_parameter_is_refused():
    with pytest.raises(ValueError, match=r"\['strike'\] are not parameters"):
        read_parameters({"strikes": 1}, lists=["strike"])


def after_cells(*cells, **declared):
    """The namespace once IPython has run these cells, and the parameters have been read."""
    namespace = {"In": ["", *cells]}
    for cell in cells:
        exec(cell, namespace)
    read_parameters(namespace, **declared)
    return namespace


@pytest.mark.parametrize("date", ["2018-10-10", "2018-1-5", "2018-12", "2018/10/10", "10/10/2018"])
def test_a_date_without_quotes_is_refused_and_the_mend_gives_that_date(date):
    with pytest.raises(ValueError, match="parameter start") as caught:
        after_cells(f"rate = 0.02\nstart = {date}  # a date", text=["start"])
    mend = str(caught.value).split(": ")[-1]
    assert after_cells(f"start = {date}", mend, text=["start"])["start"] == date


@pytest.mark.slow
def test_a_kernel_shows_the_code_of_a_date_without_quotes(shared_kernel):
    cells = [nbformat.v4.new_code_cell(code) for code in (DEFAULTS + "start = 2018-10-10", READ)]
    shared_kernel.reset()
    with pytest.raises(PapermillExecutionError, match='start = "2018-10-10"'):
        shared_kernel.execute(nbformat.v4.new_notebook(cells=cells))


@pytest.mark.parametrize(
    "line",
    [
        'rate = "4%"',
        'rate = "0,04"',
        'dividend_yield = " 0.44 %"',
        'volatility = [0.4, "20%"]',
        'spot = "$129.95"',
        'strikes = ["90€", "100€"]',
        "strikes = [1,000, 1,100]",
        "n_paths = 1,000,000",
        'n_paths = "10,000"',
        "n_paths = 10^6",
        "maturity = 2025-6-20",
    ],
)
def test_a_number_that_python_would_misread_is_refused_by_its_name(line):
    with pytest.raises(ValueError, match=f"parameter {line.split()[0]} "):
        after_cells(line, strict=True)


@pytest.mark.parametrize("line", ['k = "Auto"', 'maturity = "3 months"', 'rate = [0.1, "high"]'])
def test_a_strict_notebook_takes_no_words_but_those_that_it_declares(line):
    with pytest.raises(ValueError, match=f"parameter {line.split()[0]} must be a number"):
        after_cells('k = "auto"', line, words={"k": ["auto"]}, strict=True)


def test_options_that_are_text_are_refused():
    with pytest.raises(ValueError, match="parameter read_options must be a dict"):
        after_cells('read_options = "dayfirst=True"', strict=True)


@pytest.mark.parametrize(
    ("line", "declared", "value"),
    [
        ("start = 2016", {"text": ["start"]}, "2016"),
        ("start = 2020-5", {"text": ["start"]}, "2015"),
        ("start = 20181010", {"text": ["start"]}, "20181010"),
        ('rate = "4%"', {"text": ["rate"]}, "4%"),
        ('label = "4%"', {"strict": True}, "4%"),
        ('maturity = "3M"', {"words": {}}, "3M"),  # as in the earlier releases
        ('rate = "4%"', {}, "4%"),
        ('n_regimes = "auto"', {}, "auto"),
        ('spot = "auto"', {"words": {"spot": ["auto"]}, "strict": True}, "auto"),
        ('spot = "none"', {"strict": True}, None),
        ('strikes = "k.csv"', {"strict": True, "files": ["strikes"]}, "k.csv"),
        ('strikes = "900,1000"', {"strict": True}, [900, 1000]),
        ("strikes = 90,100", {}, (90, 100)),
        ("maturity = 20/252", {}, 20 / 252),
    ],
)
def test_what_may_be_meant_is_kept(line, declared, value):
    assert after_cells(line, **declared)[line.split()[0]] == value
