import io
import warnings

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest

from rsgbm.presentation import (
    COLORS,
    Report,
    against_paper,
    literal,
    panels,
    plot_regimes,
    published,
    say,
    tables,
)
from rsgbm.presentation import report as report_module

HOSTILE = r"=A1&<b>$\input{x}_%$"


@pytest.fixture
def shown(monkeypatch):
    bundles = []
    monkeypatch.delenv("RSGBM_OUTPUT")
    monkeypatch.setattr(report_module, "display", lambda bundle, raw: bundles.append(bundle))
    with mpl.rc_context(), warnings.catch_warnings():
        yield bundles


def test_names_stay_text_in_csv_latex_and_html(tmp_path, shown):
    frame = pd.DataFrame({HOSTILE: [HOSTILE], "x": [-1.5]}, pd.Index(["@a"], name="+b"))
    Report(tmp_path).table("t", frame, HOSTILE, decimals=2)
    say(HOSTILE)
    assert (tmp_path / "t.csv").read_text() == f"'+b,'{HOSTILE},x\n'@a,'{HOSTILE},-1.5\n"
    escaped = r"=A1\&$<$b$>$\$\textbackslash{}input\{x\}\_\%\$"
    assert (tmp_path / "t.tex").read_text().count(escaped) == 3
    assert [bundle["text/html"].count("=A1&amp;&lt;b&gt;$") for bundle in shown] == [3, 1]


def test_a_name_is_not_typeset_in_a_figure_and_files_repeat_exactly(tmp_path, shown):
    for folder in ("a", "b"):
        report = Report(tmp_path / folder)
        figure, (ax,) = panels((HOSTILE, "x", "y"))  # as a formula, this title cannot be parsed
        ax.semilogy([1, 2, 3], [1, 100, np.nan], label=HOSTILE)
        report.figure("f", figure)
    assert "100" in [label.get_text() for label in ax.get_yticklabels()]
    assert '"x": [1.0, 2.0, 3.0], "y": [1.0, 100.0, null]' in (tmp_path / "a/f.json").read_text()
    for name in ("f.png", "f.pdf", "f.json"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


@pytest.mark.parametrize("ends", [(1.05, 1.25), (30, 70), (20, 5120), (0.05, 1e5)])
def test_a_logarithmic_axis_has_a_few_plain_labels(tmp_path, shown, ends):
    figure, (ax,) = panels(("", "x", "y"))
    ax.semilogx(ends, [0, 1])
    Report(tmp_path).figure("f", figure)
    labels = [float(text) for t in ax.get_xticklabels(which="both") if (text := t.get_text())]
    low, high = ax.get_xlim()
    assert 2 <= sum(low <= label <= high for label in labels) <= 10


def test_each_regime_keeps_its_curve_label_and_colour():
    _, (ax,) = panels(("", "x", "y"))
    plot_regimes(ax, [0, 1], [[1, 2], [3, 4]])
    drawn = [(line.get_label(), line.get_color(), list(line.get_ydata())) for line in ax.lines]
    assert drawn == [("regime 1", COLORS[0], [1, 3]), ("regime 2", COLORS[1], [2, 4])]


def test_every_row_is_shown_and_written():
    frame = pd.DataFrame({"x": np.arange(200) / 7})
    assert tables.to_html(tables.to_text(frame, 2)).count("<td>") == 200
    assert np.allclose(pd.read_csv(io.StringIO(tables.to_csv(frame))), frame, rtol=1e-9)


def test_verdicts_follow_from_the_printed_digits_and_intervals():
    paper, half_width = (published("Table 7", "price", c) for c in ("value", "half_width"))
    ours = paper + np.array([[4e-5, -6e-5], [0.99 * half_width[1, 0], -0.0092], [1, 0]])
    verdicts = against_paper("Table 7", "price", ours, allowance=5)["verdict"]
    assert verdicts.tolist() == ["matches", "close", "close", "differs", "differs", "matches"]


def test_a_literal_is_never_run_as_code():
    assert literal("__import__('os').getcwd()") == "__import__('os').getcwd()"
    assert literal("2020-01-02") == "2020-01-02"
