"""The shape of the package, and the claims that the README and docs make about it."""

import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd

import rsgbm

ROOT = Path(__file__).parents[1]
BASE = ["errors", "checks", "values", "parallel", "model", "contracts", "paths"]
CORE = ["exponential", "chain", "measures", "thinning", "simulation", "pricing"]
LAYERS = [
    *BASE,
    "data",
    "estimation",
    *CORE,
    "hedging",
    "__init__",
    "presentation",
    "runner",
    "__main__",
]


def imports():
    """For each module of the package, the modules of the package that it imports."""
    found = {}
    for file in (ROOT / "rsgbm").rglob("*.py"):
        names = set()
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0
                for alias in node.names:
                    inner = f"{node.module}.{alias.name}"
                    is_module = (ROOT / f"{inner.replace('.', '/')}.py").exists()
                    names.add(inner if is_module else node.module)
            elif isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
        module = ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        found[module] = {name for name in names if name.split(".")[0] == "rsgbm"}
    return found


def layer(module):
    return [*module.split("."), "__init__"][1]


def test_imports_point_one_way():
    graph = imports()
    graphlib.TopologicalSorter(graph).prepare()  # raises on a cycle
    for module, needs in graph.items():
        own = layer(module)
        allowed = LAYERS[: LAYERS.index(own) + 1]
        if own in ("data", "estimation"):
            allowed = [*BASE, own]
        elif own in CORE:
            allowed = [name for name in allowed if name not in ("data", "estimation")]
        assert {layer(name) for name in needs} <= set(allowed), module


def test_importing_the_package_loads_nothing_heavy():
    script = "import sys, rsgbm; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    heavy = {"statsmodels", "matplotlib", "IPython", "papermill", "nbformat", "openpyxl"}
    assert "rsgbm" in loaded
    assert not heavy & set(loaded)


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs" / "interface.md").read_text("utf-8")
    assert [name for name in rsgbm.__all__ if not re.search(rf"`{name}\b", manual)] == []


def test_links_in_the_manual_lead_somewhere():
    for page in [ROOT / "README.md", ROOT / "data" / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_readmes_verdicts_are_the_computed_ones():
    verdicts = pd.read_csv(ROOT / "notebooks" / "results" / "verdicts.csv", index_col="item")
    readme = (ROOT / "README.md").read_text("utf-8")
    rows = re.findall(
        r"^\| \**(Table \d)\W.*?\| \**([a-z ]+)\** \| ([\d.]+) \|", readme, re.MULTILINE
    )
    assert len(rows) == 7
    for item, verdict, gap in rows:
        assert verdict == verdicts.loc[item, "verdict"]
        assert gap == f"{verdicts.loc[item, 'largest gap']:.4f}"
