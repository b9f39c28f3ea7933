import contextlib
import copy
import gc
import hashlib
import io
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import psutil
import pytest
from papermill.iorw import read_yaml_file

import rsgbm
from rsgbm.data.bundled import bundled_path
from rsgbm.runner import committed, notebooks, records, scratch
from rsgbm.runner.cli import main
from rsgbm.runner.notebooks import bundled_notebooks, find_notebook, parameters_for, read
from rsgbm.runner.parameters import values_in

TEMPLATE = Path(__file__).parents[2] / "docs" / "template.ipynb"
PARAMETERS = 'n = 1\nflag = True\nstrikes = [1]\nname = ""\nrate: float = 0.5\nmode = "ok"'
FOLDER = "import os, pathlib; folder = pathlib.Path(os.environ['RSGBM_OUTPUT'])"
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
if mode == "exit":
    raise SystemExit
if mode == "wait":
    time.sleep(120)
"""


@pytest.fixture(autouse=True, scope="module")
def event_loops_collected():
    """Jupyter leaves an event loop open in each thread that ran a notebook.

    Collecting one gives a ResourceWarning, which must not fall in a test that counts warnings.
    """
    yield
    gc.collect()


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("RSGBM_OUTPUT")
    write_notebook("own.ipynb")


def write_notebook(path, parameters=PARAMETERS, body=BODY, injected=None):
    cells = [nbformat.v4.new_code_cell(parameters, metadata={"tags": ["parameters"]})]
    if injected:
        cells += [nbformat.v4.new_code_cell(injected, metadata={"tags": ["injected-parameters"]})]
    cells += [nbformat.v4.new_code_cell(body)]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)


def writing(**files):
    """A cell that writes these CSV files."""
    lines = [f"(folder / '{name}.csv').write_text({text})" for name, text in files.items()]
    return "\n".join([FOLDER, *lines])


def run(line):
    return main(["reproduce", *line.split()])


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


@pytest.mark.slow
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
        ("3 -p n_paths 10", "no chosen notebook has a parameter 'n_paths'"),
        ("2 -p n_paths many", "must be a number"),
        ("own.ipynb -p flag 2", "must be true or false"),
        ("2 -p output_dir x", "--out"),
        ("2 --jobs 0", "--jobs"),
        ("10 -p quotes chian.csv", "chian.csv"),
        ("first_exmple", "the nearest is '02_first_example'"),
        ("nosuchdir/10_your_own_data.ipynb", "there is no file nosuchdir"),
        ("./10_your_own_data", "there is no file 10_your_own_data.ipynb"),
        ("nosuchdir\\10", "there is no file"),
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
    assert len(list((tmp_path / "out").iterdir())) == 1


@pytest.mark.slow
@pytest.mark.usefixtures("earlier")
@pytest.mark.parametrize(
    ("mode", "cause"),
    [("fail", "failed: ValueError: the cause"), ("die", "died"), ("exit", "sys.exit()")],
)
def test_a_failure_is_named_and_changes_nothing(capsys, mode, cause):
    assert run(f"own.ipynb --out out -p mode {mode}") == 1
    error = capsys.readouterr().err
    assert "rsgbm: own " in error
    assert cause in error


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.slow
@pytest.mark.usefixtures("earlier")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_is_named_and_changes_nothing(capsys, stop):
    write_notebook(
        "own.ipynb", body=f"import os, time\nos.kill({os.getpid()}, {stop:d}); time.sleep(99)"
    )
    assert run("own.ipynb --out out") == 1
    assert "own was interrupted" in capsys.readouterr().err


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.slow
@pytest.mark.usefixtures("earlier")
def test_closing_the_terminal_changes_nothing_and_leaves_no_worker(tmp_path):
    worker = "import subprocess\nworker = subprocess.Popen(['sleep', '120'])"
    write_notebook("own.ipynb", body=worker + BODY)
    command = [sys.executable, "-m", "rsgbm", "reproduce", "own.ipynb", "--out", "out"]
    with subprocess.Popen(
        [*command, "-p", "mode", "wait"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),  # also under nohup
    ) as job:
        while job.poll() is None and not list(tmp_path.glob("out/*/own/wait.txt")):
            time.sleep(0.05)
        family = psutil.Process(job.pid).children(recursive=True)
        for _ in range(2):  # as from the terminal and from its shell
            job.send_signal(signal.SIGHUP)
            time.sleep(0.01)
        assert "own was interrupted" in job.communicate(timeout=100)[1]
    assert job.returncode == 1
    assert len(family) >= 2
    for process in family:
        with contextlib.suppress(psutil.NoSuchProcess):
            assert process.status() == psutil.STATUS_ZOMBIE


@pytest.mark.slow
def test_papermill_follows_the_current_folder_after_notebooks_ran_side_by_side(monkeypatch):
    monkeypatch.setattr(scratch, "usable_cores", lambda: 2)
    write_notebook("first.ipynb", body="pass")
    write_notebook("second.ipynb", body="import time; time.sleep(1)")  # it starts and ends last
    assert run("first.ipynb second.ipynb") == 0
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    Path("values.yaml").write_text("n: 1")
    assert read_yaml_file("values.yaml") == {"n": 1}


@pytest.mark.slow
@pytest.mark.usefixtures("earlier")
def test_a_failure_stops_the_notebook_beside_it(capsys, monkeypatch):
    monkeypatch.setattr(scratch, "usable_cores", lambda: 2)
    endless = "import os, time\nopen('pid', 'w').write(str(os.getpid()))\ntime.sleep(600)"
    write_notebook("endless.ipynb", body=endless)
    failing = "import os, time\nwhile not os.path.exists('pid'): time.sleep(0.05)\n1 / 0"
    write_notebook("failing.ipynb", body=failing)
    assert run("endless.ipynb failing.ipynb --out out") == 1
    assert "failing failed: ZeroDivisionError" in capsys.readouterr().err
    assert not psutil.pid_exists(int(Path("pid").read_text()))


@pytest.mark.slow
def test_an_executed_notebook_keeps_its_parameters_and_new_ones_add_to_them(tmp_path):
    Path("mine.csv").write_text("prices")
    # As papermill and version 0.1.0 inject them.
    write_notebook("done.ipynb", injected='# Parameters\nname = "mine.csv"\nn = 2\n')
    assert run("done.ipynb --out same") == run("same/done.ipynb -p n 3 -p rate 1 --out more") == 0
    for folder, n, rate in (("same", 2, 0.5), ("more", 3, 1)):
        assert Path(folder, "ok.txt").read_text() == repr([n, True, [1], "mine.csv", rate])
        record = json.loads(Path(folder, "done.run.json").read_text())
        used = {"n": n, "flag": True, "strikes": [1], "name": "mine.csv", "rate": rate}
        assert record["parameters"] == used | {"mode": "ok"}
        assert record["data_sha256"]["mine.csv"] == hashlib.sha256(b"prices").hexdigest()


@pytest.mark.parametrize(
    ("cell", "body"),
    [
        pytest.param(
            'k = 2  # or "atuo"\nquotes = []\nn = 1  # "auto", or a file\nm = 1',
            "read_parameters(globals(), words={'k': ['auto'], 'm': ['best']}, files=['quotes'])",
            id="declared in code",
        ),
        pytest.param(
            'k = 2  # or "auto"\nquotes = []  # prices, or a CSV file\nn = 1  # paths\nm = 1',
            "read_parameters(globals())\nbest = m == 'best'",
            id="as in earlier releases",
        ),
    ],
)
def test_a_word_or_a_file_stands_for_a_number_only_where_the_notebook_offers_it(cell, body):
    write_notebook("own.ipynb", cell, body)
    Path("chain.csv").write_text("")
    path, offered = find_notebook("own.ipynb"), {"k": "auto", "quotes": "chain.csv", "m": "best"}
    assert parameters_for([path], offered)[path] == offered
    assert parameters_for([path], {"k": "3", "quotes": "1,2"})[path] == {"k": 3, "quotes": [1, 2]}
    mistakes = [("k", "atuo"), ("k", "chain.csv"), ("quotes", "chian.csv"), ("quotes", "auto")]
    for name, text in [*mistakes, ("n", "auto"), ("n", "chain.csv"), ("k", ".*")]:
        with pytest.raises(ValueError, match=f"-p {name} must be a number"):
            parameters_for([path], {name: text})


@pytest.mark.parametrize("source", [*bundled_notebooks(), TEMPLATE], ids=lambda path: path.stem)
def test_rewording_a_comment_does_not_change_the_command(source):
    notebook = nbformat.read(source, 4)
    cell = next(cell for cell in notebook.cells if cell.cell_type == "code")
    cell.source = re.sub(r"  # .*", '  # or "best", or a file', cell.source)
    nbformat.write(notebook, "copy.ipynb")
    Path("chain.csv").write_text("")
    path = find_notebook("copy.ipynb")
    number = next(
        k for k, value in values_in(notebook).items() if type(value) in (int, float, list)
    )
    for text in ("best", "chain.csv"):
        with pytest.raises(ValueError, match=f"-p {number} must be a number"):
            parameters_for([path], {number: text})
    if source.stem == "10_your_own_data":
        offered = {"n_regimes": "auto", "quotes": "chain.csv"}
        assert parameters_for([path], offered)[path] == offered


def test_every_way_to_write_a_parameter_is_seen():
    cell = "%matplotlib inline\nrate: float = 0.02\na = b = 'x'\nc, d = 1, 2\ne = 2 * c\nf = {}"
    write_notebook("own.ipynb", cell)
    path = find_notebook("own.ipynb")
    defaults = {"rate": 0.02, "a": "x", "b": "x", "c": 1, "d": 2, "e": "2 * c", "f": {}}
    assert values_in(read(path)) == defaults
    given = {"rate": "1/4", "a": ",", "b": "007", "d": "1e2", "e": "5", "f": "{'dayfirst': true}"}
    meant = {"rate": 0.25, "a": ",", "b": "007", "d": 100, "e": 5, "f": {"dayfirst": True}}
    assert repr(parameters_for([path], given)[path]) == repr(meant)
    with pytest.raises(ValueError, match="-p f must be a dict"):
        parameters_for([path], {"f": "1"})


@pytest.mark.slow
def test_the_kernel_and_its_workers_are_those_of_the_record(tmp_path, monkeypatch):
    stray = tmp_path / "jupyter" / "kernels" / "python3"
    stray.mkdir(parents=True)
    spec = {"argv": ["another-python"], "display_name": "Python 3", "language": "python"}
    (stray / "kernel.json").write_text(json.dumps(spec))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    monkeypatch.delenv("PYTHONPATH", raising=False)
    Path("rsgbm.py").write_text("")  # as in a checkout of another version
    Path("my_module.py").write_text("")
    body = """import multiprocessing, sys, my_module, rsgbm
from concurrent.futures import ProcessPoolExecutor
files = {rsgbm.__file__}
for method in set(multiprocessing.get_all_start_methods()) - {"fork"}:
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        files.add(pool.submit(eval, "__import__('rsgbm').__file__").result())
"""
    body += writing(python="sys.prefix", rsgbm="' '.join(files)")
    write_notebook("{work}/own.ipynb", body=body)
    assert run("{work}/own --out {out}$HOME") == 0
    assert Path("{out}$HOME/python.csv").read_text() == sys.prefix
    assert Path("{out}$HOME/rsgbm.csv").read_text() == rsgbm.__file__


@pytest.fixture
def no_kernel(monkeypatch):
    """Cells run in this process, for the tests of what becomes of their files."""

    def execute(notebook, name, folder, stop):
        names = {"folder": folder}
        for cell in notebook.cells:
            exec(cell.source.replace(FOLDER, ""), names)
        return copy.deepcopy(notebook)

    monkeypatch.setattr(scratch, "execute", execute)


@pytest.mark.usefixtures("no_kernel")
@pytest.mark.parametrize("obstacle", ["open in Excel", "a folder", "the last move fails"])
def test_a_file_that_cannot_be_replaced_loses_nothing(tmp_path, monkeypatch, capsys, obstacle):
    write_notebook("own.ipynb", body=writing(a="str(n)", b="str(n)", c="str(n)"))
    assert run("own.ipynb --out out") == 0
    out, replace = tmp_path / "out", Path.replace

    def as_on_windows(source, target):
        is_open = obstacle == "open in Excel" and out / "b.csv" in (source, target)
        is_last = source.parent.name == "own" and len(list(source.parent.iterdir())) == 1
        if is_open or is_last:
            raise PermissionError(13, "Permission denied")
        return replace(source, target)

    if obstacle == "a folder":
        (out / "b.csv").unlink()
        (out / "b.csv" / "precious").mkdir(parents=True)
    before = contents(out)
    monkeypatch.setattr(Path, "replace", as_on_windows)
    assert run("own.ipynb --out out -p n 2") == 1
    assert contents(out) == before
    (kept,) = out.glob("unfinished-*")
    assert contents(kept / "own").keys() == before.keys() | {"b.csv"}
    assert [file.read_text() for file in kept.glob("own/*.csv")] == ["2"] * 3
    error = capsys.readouterr().err
    assert f"kept in {kept}" in error
    assert "b.csv" in error or obstacle == "the last move fails"


@pytest.mark.usefixtures("no_kernel", "earlier")
def test_a_run_that_cannot_be_recorded_is_a_failure_and_not_a_bad_command(capsys):
    write_notebook("own.ipynb", body="(folder / 'own.run.json').mkdir()")
    assert run("own.ipynb --out out") == 1
    assert "could not be recorded" in capsys.readouterr().err


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.usefixtures("no_kernel")
def test_under_nohup_a_closed_terminal_stops_nothing():
    write_notebook("own.ipynb", body="import os, signal\nos.kill(os.getpid(), signal.SIGHUP)")
    before = signal.signal(signal.SIGHUP, signal.SIG_IGN), signal.getsignal(signal.SIGINT)
    try:
        assert run("own.ipynb") == 0
        assert signal.getsignal(signal.SIGINT) == before[1]
    finally:
        signal.signal(signal.SIGHUP, before[0])


@pytest.mark.usefixtures("no_kernel")
def test_a_name_that_the_output_cannot_spell_is_escaped(monkeypatch):
    write_notebook("own.ipynb", body=writing(a="''"))
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert run("own.ipynb --out Łódź") == 0
    assert "\\u0141ód\\u017a" in sys.stdout.buffer.getvalue().decode("cp1252")


@pytest.mark.usefixtures("no_kernel")
def test_a_closed_output_does_not_fail_the_run(monkeypatch):
    write_notebook("own.ipynb", body=writing(a="''"))
    reading, writing_end = os.pipe()
    os.close(reading)
    with open(writing_end, "w") as closed:  # closing it flushes, as Python does when it exits
        monkeypatch.setattr(sys, "stdout", closed)
        assert run("own.ipynb --out out") == 0
    assert Path("out/a.csv").exists()


@pytest.mark.usefixtures("no_kernel")
def test_two_notebooks_cannot_claim_one_file(tmp_path, capsys):
    for name in ("one", "two"):
        write_notebook(f"{name}.ipynb", body=writing(a=repr(name)))
    assert run("one.ipynb two.ipynb --out out") == 1
    assert "one and two both write a.csv" in capsys.readouterr().err
    assert {file.read_text() for file in tmp_path.glob("out/*/*/a.csv")} == {"one", "two"}


@pytest.mark.usefixtures("no_kernel")
def test_an_outdated_result_is_removed_unless_the_user_has_edited_it(tmp_path):
    write_notebook("own.ipynb", body=writing(a="''", b="''"))
    assert run("own.ipynb --out out") == 0
    Path("out/b.csv").write_text("my notes")
    write_notebook("own.ipynb", body=writing(c="''"))
    assert run("own.ipynb --out out") == 0
    assert {file.name for file in tmp_path.glob("out/*.csv")} == {"b.csv", "c.csv"}


FIRST = Path("notebooks/01_model_and_measures.ipynb")
RESULTS = Path("notebooks/results")


@pytest.fixture
def checkout(tmp_path, monkeypatch, no_kernel):
    """A checkout of one notebook, whose price comes from outside it, like a machine's rounding."""
    shutil.copytree(bundled_path("data"), "data")
    RESULTS.mkdir(parents=True)
    for module in (committed, notebooks, records):
        monkeypatch.setattr(module, "bundled_path", tmp_path.joinpath)
    Path("pyproject.toml").write_text(f"tool.hatch.build.include = ['/{FIRST.as_posix()}']")
    pixels = "\n(folder / 'smile.png').write_bytes(os.urandom(8))"
    write_notebook(FIRST, body="import os\n" + writing(price="os.environ['PRICE']") + pixels)
    monkeypatch.setenv("PRICE", "15.63610000")
    (RESULTS / "README.md").write_text("An index, written by hand.")
    assert run("--accept") == 0
    assert (RESULTS / "README.md").read_text() == "An index, written by hand."
    return contents(RESULTS)


def test_a_run_that_confirms_the_committed_results_leaves_them_alone(checkout, monkeypatch, capsys):
    monkeypatch.setenv("PRICE", "15.63610001")
    Path("data/private.csv").write_text("mine")
    assert run(f"--out {RESULTS}") == 0
    assert capsys.readouterr().out.endswith("The results match the committed ones, within 1e-06.\n")
    (RESULTS / FIRST.name).unlink()  # the executed copy, which git ignores
    assert contents(RESULTS) == checkout
    assert run("--accept") == 0
    assert (RESULTS / "price.csv").read_text() == "15.63610000"
    monkeypatch.setenv("PRICE", "15.6362")
    assert run("--accept") == 0
    assert (RESULTS / "price.csv").read_text() == "15.6362"


@pytest.mark.parametrize(
    ("change", "line"),
    [
        (lambda: os.environ.update(PRICE="15.7"), "price.csv: 15.63610000 is now 15.7"),
        (lambda: (RESULTS / "price.csv").unlink(), "price.csv: was missing"),
        (lambda: (RESULTS / "smile.png").write_text(""), "smile.png: was not the file in the"),
        (lambda: Path("data/prices.csv").write_text(""), "run.json: had other code, parameters"),
        (lambda: write_notebook(FIRST, body=writing(price="''")), "smile.png: is no longer"),
    ],
)
def test_results_that_differ_are_named_and_replaced(checkout, capsys, change, line):
    change()
    changed = contents(RESULTS)
    assert run("--out elsewhere") == 0
    assert "differ from the committed ones:" in capsys.readouterr().out
    assert contents(RESULTS) == changed
    assert run(f"--out {RESULTS}") == 0
    assert line in capsys.readouterr().out.partition("and have replaced them:")[2]
    assert records.differences(RESULTS, Path("elsewhere"), FIRST.stem) == []


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_replaced_results_are_not_called_committed_by_the_next_run(checkout, monkeypatch, capsys):
    author = ["-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "."], [*author, "commit", "-m", "Results"]):
        subprocess.run(["git", *command], check=True, capture_output=True)
    monkeypatch.setenv("PRICE", "15.7")
    assert run(f"--out {RESULTS}") == 0
    assert "differ from the committed ones" in capsys.readouterr().out
    assert run(f"--out {RESULTS}") == 0
    assert "match those in notebooks/results (which has uncommitted" in capsys.readouterr().out


@pytest.mark.parametrize("ending", ["-Copy1", " copy", "_v2"])
def test_a_copy_beside_a_notebook_is_never_taken_for_it(checkout, capsys, ending):
    duplicate = FIRST.with_stem(FIRST.stem + ending)
    write_notebook(duplicate, body=writing(price="'0'"))
    assert bundled_notebooks() == [find_notebook("1")] == [FIRST.resolve()]
    assert main(["reproduce", str(duplicate), "--out", str(RESULTS)]) == 2
    assert run(f"1 --out {RESULTS}") == 0
    assert (RESULTS / "price.csv").read_bytes() == checkout["price.csv"]


def test_parameters_injected_in_place_cannot_overwrite_the_committed_results(checkout, capsys):
    write_notebook(FIRST, injected="n = 2")
    assert run("--accept") == run(f"--out {RESULTS}") == 2
    assert "committed results" in capsys.readouterr().err


def test_accepting_does_not_overwrite_an_edit_made_during_the_run(checkout, capsys):
    write_notebook(FIRST, body=f"with open({str(FIRST)!r}, 'a') as file: file.write('   ')")
    assert run("--accept") == 1
    assert "was edited while it ran" in capsys.readouterr().err
    assert FIRST.read_text().endswith("   ")


@pytest.mark.usefixtures("no_kernel")
def test_the_longest_notebook_starts_first(monkeypatch, capsys):
    monkeypatch.setattr(scratch, "usable_cores", lambda: 1)
    names = ["01_model_and_measures", "06_optimal_hedge", "07_backtest"]
    for name in names:
        write_notebook(f"{name}.ipynb", body=f"print('began {name}')")
    assert run(" ".join(f"{name}.ipynb" for name in names)) == 0
    assert re.findall(r"began (\w+)", capsys.readouterr().out) == names[::-1]


@pytest.mark.parametrize(
    ("flag", "cores", "most"), [("--jobs 1", 8, 1), ("--jobs 3", 1, 3), ("", 2, 2)]
)
def test_jobs_sets_how_many_notebooks_run_at_a_time(monkeypatch, flag, cores, most):
    together, workers = threading.Barrier(most, timeout=60), set()

    def execute(notebook, *_):
        workers.add(threading.get_ident())
        together.wait()
        return notebook

    monkeypatch.setattr(scratch, "execute", execute)
    monkeypatch.setattr(scratch, "usable_cores", lambda: cores)
    for k in range(6):
        write_notebook(f"n{k}.ipynb")
    assert run(" ".join([*(f"n{k}.ipynb" for k in range(6)), flag])) == 0
    assert len(workers) == most


def test_version_and_names(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert capsys.readouterr().out == f"rsgbm {rsgbm.__version__}\n"
    names = ("2", "02", "first_example", "02_first_example.ipynb")
    assert {find_notebook(name).name for name in names} == {"02_first_example.ipynb"}


@pytest.mark.slow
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


def test_a_folded_cell_stays_folded():
    folded = {"jupyter": {"source_hidden": True}}
    cell = nbformat.v4.new_code_cell("1", metadata=folded | {"papermill": {"duration": 1}})
    notebook = nbformat.v4.new_notebook(cells=[cell])
    notebooks.tidy(notebook)
    assert notebook.cells[0].metadata == folded
