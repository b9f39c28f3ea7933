"""The shape of the package, and the claims that the README and docs make about it."""

import ast
import graphlib
import inspect
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest

import rsgbm
import rsgbm.presentation
from rsgbm._moved import MOVED
from rsgbm.runner.notebooks import bundled_notebooks

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "notebooks" / "results"
README = (ROOT / "README.md").read_text("utf-8")
# Each folder, or module at the top, and all that it may import besides itself.
ENGINES = {"base", "core", "finite_difference", "pricing"}
TOOLS = {"data", "estimation", "risk", "calibration", "backtesting"}
MAY_IMPORT = {
    "base": set(),
    "core": {"base"},
    "data": {"base"},
    "estimation": {"base", "core", "data"},
    "finite_difference": {"base", "core"},
    "pricing": ENGINES,
    "risk": ENGINES | {"estimation"},
    "calibration": ENGINES | {"data"},
    "backtesting": ENGINES | TOOLS,
    "_moved": set(),
    "__init__": ENGINES | TOOLS | {"_moved"},
    "presentation": {"base", "core"} | TOOLS,
    "runner": {"base", "data", "presentation", "__init__"},
    "__main__": {"runner"},
}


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
        assert {layer(name) for name in needs} <= MAY_IMPORT[own] | {own}, module


def test_the_cores_docstring_lists_each_of_its_files():
    rows = re.findall(r"^([a-z][a-z_1, ]+?)  ", rsgbm.core.__doc__, re.MULTILINE)
    steps = re.findall(r"^\d\. `(\w+)\.(\w+)`", rsgbm.core.__doc__, re.MULTILINE)
    files = {path.stem for path in (ROOT / "rsgbm" / "core").glob("[a-z]*")}
    assert {*", ".join(rows).split(", "), *dict(steps)} == files
    for file, name in steps:
        assert callable(pkgutil.resolve_name(f"rsgbm.core.{file}:{name}"))


@pytest.mark.parametrize(
    "file", sorted(ROOT.glob("rsgbm/**/__init__.py")), ids=lambda f: f.parent.name
)
def test_a_star_import_replaces_no_variable_with_a_module(file):
    names = {}
    exec(f"from {'.'.join(file.parent.relative_to(ROOT).parts)} import *", names)
    assert [name for name, each in names.items() if inspect.ismodule(each)] == []


def test_a_star_import_gives_what_it_gave():
    names = {}
    exec("from rsgbm.estimation import *; from rsgbm.data import *", names)
    assert {"Fit", "fit", "log_returns", "select_regimes", "read_prices"} <= set(names)


def test_tab_offers_the_public_names_and_no_old_ones():
    assert set(rsgbm.__all__) | {"core", "pricing", "__version__"} <= set(dir(rsgbm))
    for old in [*filter(str.islower, MOVED), "hedging"]:  # the modules
        parent, _, name = f"rsgbm.{old}".rpartition(".")
        assert hasattr(sys.modules[parent], name)
        assert name not in dir(sys.modules[parent])


@pytest.mark.slow
def test_importing_the_package_loads_nothing_heavy():
    script = "import sys, rsgbm; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    heavy = {"statsmodels", "matplotlib", "IPython", "papermill", "nbformat", "openpyxl"}
    assert "rsgbm" in loaded
    assert not heavy & set(loaded)


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs" / "interface.md").read_text("utf-8")
    names = [*rsgbm.__all__, *rsgbm.presentation.__all__]
    assert [name for name in names if not re.search(rf"`{name}\b", manual)] == []


def test_links_in_the_manual_lead_somewhere():
    for page in [ROOT / "README.md", ROOT / "data" / "README.md", *(ROOT / "docs").glob("*.md")]:
        prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", prose):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_links_to_a_section_find_its_heading_in_jupyterlab_and_on_github():
    """JupyterLab keeps a heading's capitals and punctuation. GitHub drops the punctuation."""
    pages = [ROOT / "README.md", *ROOT.glob("d*/*.md"), *ROOT.glob("notebooks/*/README.md")]
    links = [
        (page, *link)
        for page in [*pages, *bundled_notebooks()]
        for link in re.findall(r"\]\(([\w./]*\.md|[\w./]*\.ipynb|)#([^)]+)\)", prose_of(page))
    ]
    assert len(links) > 20
    for page, file, anchor in links:
        headings = re.findall(r"^#+ (.*)", prose_of(page.parent / file if file else page), re.M)
        assert anchor in [each.replace(" ", "-") for each in headings], f"{page.name}: {anchor}"
        assert re.fullmatch(r"[\w-]+", anchor), f"{page.name}: {anchor}"


def prose_of(page):
    if page.suffix == ".md":
        return page.read_text("utf-8")
    cells = nbformat.read(page, as_version=4).cells
    return "\n\n".join(cell.source for cell in cells if cell.cell_type == "markdown")


@pytest.mark.parametrize(
    "page", [*sorted(ROOT.glob("docs/*.md")), *bundled_notebooks()], ids=lambda page: page.stem
)
def test_formulas_are_written_as_jupyterlab_and_github_can_typeset_them(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", prose_of(page), flags=re.DOTALL)
    formulas = re.findall(r"\$\$.*?\$\$|\$[^$]*\$", prose, re.DOTALL)
    assert [each for each in formulas if "\n>" in each or r"\operatorname" in each] == []
    if page.name == "mathematics.md":
        rest = re.sub(r"\$\$.*?\$\$|\$[^$]*\$|\[.*?\]\([^)]*\)", "", prose, flags=re.DOTALL)
        assert re.findall(r"\S*[_^]\S*", rest) == []


def largest_gap(item, file):
    """Between the numbers that the paper prints and those of a result file."""
    printed = pd.read_csv(ROOT / "data" / "published.csv").query("item == @item")
    ours, gaps = pd.read_csv(ROOT / file, index_col=0), []
    for row in printed.itertuples():
        if pd.isna(row.strike):
            value = ours.loc[row.regime, row.quantity]
        else:
            regime = "" if pd.isna(row.regime) else f" {row.regime:.0f}"
            value = ours.loc[row.strike, row.quantity + regime]
        gaps.append(abs(value - row.value))
    return max(gaps)


def test_the_readmes_gaps_follow_from_the_files_that_it_links():
    verdicts = pd.read_csv(RESULTS / "verdicts.csv", index_col="item")["verdict"]
    pattern = r"^\| \**(Table \d)\W.*?\| \**([a-z ]+)\** \| ([\d.]+) \|.*\((.*)\) \|$"
    rows = re.findall(pattern, README, re.MULTILINE)
    assert len(rows) == 9
    for item, verdict, gap, file in rows:
        assert verdict == ("inside its intervals" if "as_printed" in file else verdicts[item])
        assert gap == f"{largest_gap(item, file):.4f}", file


def test_the_readmes_findings_are_the_computed_ones():
    effect = pd.read_csv(RESULTS / "feedback_effect.csv", index_col=0)
    assert "from {:.1f} to {:.1f}".format(*effect.loc["mean square"].iloc[:2]) in README
    tails = pd.read_csv(RESULTS / "tail_losses.csv")
    assert (tails["optimal"] > tails["same capital"]).all()
    lead = pd.read_csv(RESULTS / "backtest_differences.csv", index_col=0).loc["optimal"]
    assert lead["low"] < lead["difference"] < 0 < lead["high"]
    cells = nbformat.read(ROOT / "notebooks/11_how_sure_is_the_price.ipynb", as_version=4).cells
    interval = re.search(r"Apple call at ([\d.]+ ± [\d.]+) ", README)[1]
    assert f"is {interval}." in str([cell.get("outputs") for cell in cells])
    trials = pd.read_csv(RESULTS / "price_by_choice.csv").query("regimes == 2")
    assert f"gives {trials['price'].iloc[-1]:.2f}" in README


def test_the_functions_that_the_map_of_the_paper_names_exist():
    page = (ROOT / "docs" / "mathematics.md").read_text("utf-8")
    places = re.findall(r"\]\(\.\./(\S+\.py)\): ([^|;]+)", page)
    assert len(places) > 8
    for file, names in places:
        source = (ROOT / file).read_text("utf-8")
        for name in re.findall(r"(\w+)`", names):
            assert f"def {name}(" in source, f"{file}: {name}"
