"""The files that install, cite and test the project agree with the package and with each other."""

import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import rsgbm

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
STACK = {"numpy", "scipy", "pandas", "statsmodels", "matplotlib"}
STACK |= {"jupyterlab", "papermill", "pytest", "nbval"}


def conda_pins():
    environment = yaml.safe_load((ROOT / "environment.yml").read_text("utf-8"))
    assert environment["channels"] == ["conda-forge", "nodefaults"]
    pins = [line.split("=") for line in environment["dependencies"] if "=" in line]
    return {name.removesuffix("-base"): version for name, version in pins}


def test_the_citation_has_the_packages_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == rsgbm.__version__


def test_conda_pins_the_stack_at_versions_that_pip_will_leave_alone():
    pins = conda_pins()
    assert pins.keys() == STACK | {"python"}
    extras = PROJECT["optional-dependencies"]
    needs = map(Requirement, [*PROJECT["dependencies"], *extras["test"], *extras["lab"]])
    assert {need.name for need in needs if pins.get(need.name, "0") in need.specifier} >= STACK


@pytest.mark.skipif(not os.environ.get("RSGBM_IN_CONDA"), reason="for `.ci/run check_conda`")
def test_the_conda_environment_has_its_stack_from_conda():
    pins = conda_pins()
    assert sys.version.startswith(pins["python"] + ".")
    for name in STACK:
        installed = metadata.distribution(name)
        assert installed.version == pins[name]
        assert installed.read_text("INSTALLER").strip() == "conda", name


def test_every_package_that_is_imported_is_declared():
    imported = set()
    for file in (ROOT / "rsgbm").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
    declared = {canonicalize_name(Requirement(line).name) for line in PROJECT["dependencies"]}
    foreign = imported - sys.stdlib_module_names - {"rsgbm"}
    assert set(map(canonicalize_name, foreign)) <= declared


@pytest.mark.skipif(os.name != "posix", reason="runs bash")
def test_ci_says_so_when_it_has_no_micromamba(tmp_path):
    environment = os.environ | {"MAMBA_EXE": str(tmp_path / "missing")}
    command = ["bash", ROOT / ".ci" / "run", "check_conda"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert done.stderr.startswith("SKIPPED: environment.yml was not checked")


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_make_lab_serves_the_folder_that_the_notebooks_link_into():
    recipe = subprocess.check_output(["make", "--dry-run", "lab"], cwd=ROOT, text=True)
    served = (ROOT / re.search(r"root_dir=(\S+)", recipe)[1]).resolve()
    assert served == ROOT.resolve()
