"""The steps of docs/contributing.md, followed in a copy of the repository."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
FOLDERS = ["data", "docs", "notebooks", "rsgbm", "tests"]
# The tests that look at the set of notebooks, beside those of the new one.
CHECKS = [f"tests/notebooks/test_{name}.py" for name in ("index", "notebooks", "results")]
CHECKS += ["tests/test_package.py", "tests/test_project_files.py"]


@pytest.mark.slow
def test_the_page_is_all_that_a_new_notebook_needs(tmp_path):
    for name in FOLDERS:
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    for path in ROOT.iterdir():
        if path.is_file() or path.name == ".ci":
            (shutil.copy if path.is_file() else shutil.copytree)(path, tmp_path / path.name)
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTEST_ADDOPTS": ""}

    def python(*arguments):
        options = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True}
        done = subprocess.run([sys.executable, "-m", *arguments], **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    page = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    steps = page.partition("## Adding a notebook")[2].partition("\nThe tests")[0]
    if any(ROOT.glob("notebooks/12_*")):
        pytest.skip("the page's number is taken, so it has been followed here")
    copy, line, accept = re.findall(r"^[123]\. .*`(.*)`$", steps, re.MULTILINE)
    (section,) = re.findall(r"```markdown\n(.*?)```", steps, re.DOTALL)

    _, template, new = copy.split()
    shutil.copy(tmp_path / template, tmp_path / new)
    before, ending, after = (tmp_path / "pyproject.toml").read_text("utf-8").rpartition('.ipynb",')
    (tmp_path / "pyproject.toml").write_text(f"{before}{ending}\n{line}{after}", "utf-8")
    python("rsgbm", *accept.split()[1:])
    with (tmp_path / "notebooks" / "results" / "README.md").open("a", encoding="utf-8") as index:
        index.write(f"\n{section}")

    others = " and ".join(f"not {path.stem}" for path in ROOT.glob("notebooks/[01][0-9]_*.ipynb"))
    options = ["-v", "--assert=plain", "--basetemp=scratch", "-k", f"{others} and not heavy"]
    report = python("pytest", *options, new, *CHECKS)
    assert re.search(r"12_my_study\S+Cell \d PASSED", report)
    assert "test_a_fresh_run_gives_the_committed_numbers[12_my_study] PASSED" in report
