import json
import os
import signal
import subprocess
import sys
import time

import nbformat
import numpy as np
import pandas as pd
import pytest

import rsgbm
from rsgbm.data.bundled import bundled_path
from rsgbm.runner.cli import main
from rsgbm.runner.notebooks import find_notebook

PARAMETERS = 'n = 1\nflag = True\nstrikes = [1]\nname = ""\nrate = 0.5\nmode = "ok"'
BODY = """
import os, pathlib, time
folder = pathlib.Path(os.environ["RSGBM_OUTPUT"])
(folder / f"{mode}.txt").write_text(repr([n, flag, strikes, name, rate]))
print("one", flush=True)
print("two")
if mode == "fail":
    raise ValueError("the cause")
if mode == "die":
    os._exit(1)
if mode == "wait":
    time.sleep(120)
"""


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("RSGBM_OUTPUT")
    cells = [nbformat.v4.new_code_cell(source) for source in (PARAMETERS, BODY)]
    cells[0].metadata.tags = ["parameters"]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(
        nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), "own.ipynb"
    )


def run(line):
    return main(["reproduce", *line.split()])


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def test_values_arrive_as_meant_and_two_runs_are_identical(tmp_path, capsys):
    line = "own.ipynb -p n 1e5 -p flag false -p strikes -1,2.5 -p name 007 -p rate -1e-2"
    assert run(line) == run(f"{line} --out again") == 0
    assert str(tmp_path / "again") in capsys.readouterr().out
    first = contents(tmp_path / "rsgbm-results")
    assert first["ok.txt"] == b"[100000, False, [-1, 2.5], '007', -0.01]"
    assert first == contents(tmp_path / "again")
    record = json.loads(first["own.run.json"])
    assert record["parameters"]["n"] == 100_000
    assert record["versions"]["numpy"] == np.__version__
    assert run("own.ipynb -p mode other") == 0
    assert set(contents(tmp_path / "rsgbm-results")) == {"other.txt", "own.run.json", "own.ipynb"}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("2 -p n_path 10", "the nearest is 'n_paths'"),
        ("1 -p n_paths 10", "no chosen notebook has a parameter 'n_paths'"),
        ("2 -p n_paths many", "must be a number"),
        ("own.ipynb -p flag 2", "must be true or false"),
        ("2 -p output_dir x", "--out"),
        ("first_exmple", "the nearest is '02_first_example'"),
        ("2 -p seed 2 --accept", "committed results"),
        ("own.ipynb --accept", "committed results"),
        ("own.ipynb --out .", "would overwrite the notebook"),
    ],
)
def test_a_bad_command_is_refused_before_anything_runs(tmp_path, capsys, line, message):
    assert run(line) == 2
    assert message in capsys.readouterr().err
    assert list(contents(tmp_path)) == ["own.ipynb"]


def test_other_parameters_cannot_be_aimed_at_the_committed_results(capsys):
    committed = bundled_path("notebooks", "..", "notebooks", "results")
    assert main(["reproduce", "1", "-p", "seed", "2", "--out", str(committed)]) == 2
    assert "committed results" in capsys.readouterr().err


@pytest.fixture
def earlier(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "fail.txt").write_text("earlier")
    yield
    assert contents(tmp_path / "out") == {"fail.txt": b"earlier"}


@pytest.mark.usefixtures("earlier")
@pytest.mark.parametrize(
    ("mode", "cause"), [("fail", "failed: ValueError: the cause"), ("die", "died")]
)
def test_a_failure_is_named_and_changes_nothing(capsys, mode, cause):
    assert run(f"own.ipynb --out out -p mode {mode}") == 1
    error = capsys.readouterr().err
    assert "rsgbm: own " in error
    assert cause in error


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.usefixtures("earlier")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_is_named_and_changes_nothing(tmp_path, stop):
    command = [sys.executable, "-m", "rsgbm", "reproduce", "own.ipynb", "--out", "out"]
    with subprocess.Popen(
        [*command, "-p", "mode", "wait"], stderr=subprocess.PIPE, text=True
    ) as job:
        while job.poll() is None and not list(tmp_path.glob("out/*/own/wait.txt")):
            time.sleep(0.05)
        job.send_signal(stop)
        assert "own was interrupted" in job.communicate(timeout=100)[1]
    assert job.returncode == 1


def test_version_and_names(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"rsgbm {rsgbm.__version__}\n"
    names = ("2", "02", "first_example", "02_first_example.ipynb")
    assert {find_notebook(name).name for name in names} == {"02_first_example.ipynb"}


def test_plain_papermill_takes_a_users_file_by_a_relative_path(tmp_path):
    weekly = rsgbm.example_prices().loc["2016":"2021", "MSFT"].resample("W-FRI").last()
    weekly.rename("=<b>$x_$").to_csv("mine.csv", sep=";", decimal=",", date_format="%d.%m.%Y")
    given = {"file": "mine.csv", "strikes": "[320,340]", "quotes": "[[8,9],[16,17]]", "kind": "put"}
    given |= {"n_regimes": "auto", "n_bootstrap": "50", "n_hedged_paths": "1e2", "start": "2017"}
    flags = [word for pair in given.items() for word in ("-p", *pair)]
    command = [sys.executable, "-m", "papermill", find_notebook("10"), "done.ipynb", *flags]
    subprocess.run(command, check=True, env=os.environ | {"JUPYTER_PREFER_ENV_PATH": "1"})

    source, test, prices, quotes = (
        pd.read_csv(tmp_path / "rsgbm-results" / f"own_{name}.csv")
        for name in ("source", "test", "prices", "quotes")
    )
    assert source["column"].item() == "'=<b>$x_$"
    fitted = rsgbm.fit(rsgbm.log_returns(weekly["2017":]), test["regimes"][test["chosen"]].item())
    model, put = fitted.to_model(0.02, periods_per_year=52), rsgbm.Put([320, 340], 0.25)
    expected = rsgbm.filtered_price(model, put, weekly.iloc[-1], fitted.current).value
    assert np.allclose(prices["price"], expected, rtol=1e-6)
    assert quotes["ask"].tolist() == [9, 17]
    outputs = [o for cell in nbformat.read("done.ipynb", 4).cells for o in cell.get("outputs", [])]
    assert not any("<b>$" in output.get("data", {}).get("text/html", "") for output in outputs)
