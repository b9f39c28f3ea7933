"""Every table is compiled, in the class `article` with no packages, and must fit its page."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rsgbm.presentation import PAPER_HEADERS, latex, tables

RESULTS = Path(__file__).parents[2] / "notebooks" / "results"

needs_tex = pytest.mark.skipif(
    not shutil.which("pdflatex") and not os.environ.get("CI"), reason="pdflatex is not installed"
)


def faults(folder, sources, size="10pt"):
    """What pdflatex complains of. Each table is referred to, so a missing label counts."""
    body = "".join(f"\\ref{{tab:{name}}}\n{text}\\clearpage\n" for name, text in sources.items())
    document = f"\\documentclass[{size}]{{article}}\n\\begin{{document}}\n{body}\\end{{document}}\n"
    (folder / "all.tex").write_text(document, "utf-8")
    for _ in range(2):
        command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "all.tex"]
        subprocess.run(command, cwd=folder, capture_output=True, check=False)
    log = (folder / "all.log").read_text("latin-1")
    return re.findall(r"^(?:!|Overfull|Missing character|LaTeX Warning).*", log, re.MULTILINE)


def written(frame, caption="A table", name="t"):
    return latex.to_latex(tables.to_text(frame, 4), caption, name)


@needs_tex
@pytest.mark.slow
@pytest.mark.parametrize("size", ["10pt", "11pt", "12pt"])
def test_every_committed_table_compiles_fits_and_has_a_label(tmp_path, size):
    sources = {file.stem: file.read_text("utf-8") for file in sorted(RESULTS.glob("*.tex"))}
    assert len(sources) == len(list(RESULTS.glob("*.csv"))) > 40
    assert faults(tmp_path, sources, size) == []


@needs_tex
@pytest.mark.slow
def test_users_names_and_awkward_shapes_compile_and_fit(tmp_path):
    names = ["Zamknięcie", "收盘", "Цена", r"=A1&<b>$\input{x}_%$", "[x]*", "a\nb\tc\0", "W" * 90]
    letters = "".join(map(chr, range(32, 0x400)))
    frames = {
        "names": pd.DataFrame([names], columns=names),
        "letters": pd.DataFrame({"x": [letters[k : k + 12] for k in range(0, len(letters), 12)]}),
        "large": pd.DataFrame(np.full((120, 25), -12345.6789)).add_prefix("to regime "),
        "empty": pd.DataFrame({"x": []}),
    }
    sources = {name: written(frame, " ".join(names[:6]), name) for name, frame in frames.items()}
    assert faults(tmp_path, sources) == []


@needs_tex
@pytest.mark.slow
def test_the_symbols_of_the_paper_and_the_manual_are_typeset(tmp_path):
    root = RESULTS.parents[1]
    pages = [root / "README.md", *root.glob("docs/*.md"), *root.glob("rsgbm/**/*.py")]
    other_signs = {"data", "cautions", "latex_text"}  # of users' files, and of no formula
    pages = [page for page in pages if not other_signs & {page.parent.name, page.stem}]
    text = " ".join(page.read_text("utf-8") for page in pages)
    paper = "Λ̃ᵢⱼ Λ̊ Λ̌ ∂C/∂s √T σᵢ² ℓₖ φ₀ Ψ̌ ∇Φ ∫ ∑ ℙ ℝᵈ 𝟏 𝒩 eˣ Q⁻¹ aᵀ θ̂ x̄ ∈ ≠ ‖θ‖ ½ ⊤"
    symbols = sorted({*re.findall(r"[^\x00-\x7f](?![\u0300-\u036f])|.[\u0300-\u036f]+", text)})
    frames = {"paper": paper.split(), "manual": symbols}
    sources = {name: written(pd.DataFrame({"x": each}), name=name) for name, each in frames.items()}
    assert re.findall(r"(.)\\else U\+", "".join(sources.values())) == []
    assert faults(tmp_path, sources) == []


@pytest.mark.parametrize(
    ("text", "source"),
    [("Λ̃", r"\tilde{\Lambda}"), ("∂", r"\partial"), ("√", r"\surd"), ("σᵢ", "_{i}")],
)
def test_a_symbol_gets_its_own_command(text, source):
    assert source in latex.escape(text)


@needs_tex
@pytest.mark.slow
def test_the_check_notices_a_wide_table_and_a_missing_label(tmp_path):
    found = faults(tmp_path, {"t": r"\begin{tabular}{r}" + "W" * 90 + r"\end{tabular}"})
    assert {"Overfull", "LaTeX"} <= {fault.split()[0] for fault in found}


@pytest.mark.slow
def test_a_table_that_is_split_loses_no_cell():
    frame = pd.DataFrame(np.arange(3000).reshape(120, 25) + 0.5).add_prefix("c").rename_axis("row")
    source = written(frame)
    assert sorted(map(float, re.findall(r"\d+\.5000", source))) == list(frame.to_numpy().ravel())
    assert source.count(r"\begin{table}") > 1
    assert source.count(r"\label") == source.count(r"\caption") == 1


def test_the_papers_number_does_not_follow_latexs_own():
    source = written(pd.DataFrame({"x": [1]}), "Table 7. Calls", "table_7")
    assert "\\caption{Calls (the paper's Table 7)}\n\\label{tab:table_7}" in source


@pytest.mark.parametrize("n_regimes", [3, 4, 8])
def test_a_wide_table_is_split_between_its_groups_unless_one_group_is_too_wide(n_regimes):
    names = ("price", "price ±", "holding", "holding ±")
    table = tables.by_strike([90, 100], dict.fromkeys(names, np.full((2, n_regimes), 1.5)))
    source = latex.to_latex(tables.to_text(table, 4, PAPER_HEADERS), "A table", "t")
    spans = [int(n) for n in re.findall(r"\\multicolumn\{(\d)\}\{c\}\{[^}]", source)]
    assert sum(spans) == 2 * n_regimes
    assert (spans == [n_regimes, n_regimes]) == (n_regimes < 8)
