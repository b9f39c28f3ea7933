"""Figures that a researcher draws with matplotlib or pandas, and hands to `Report.figure`."""

import base64
import html
import json
import re
import warnings

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.image import imread

from rsgbm.presentation import Report, names, panels, plot_regimes, read_parameters, stocks_from
from rsgbm.presentation import report as report_module

X = np.linspace(1, 10, 5)
PRICES = pd.DataFrame({"a": X, "b": X**2}, pd.date_range("2020-01-01", periods=5))


@pytest.fixture
def show(tmp_path, monkeypatch):
    """It hands a figure to a report, and returns the one output that the notebook would get."""
    monkeypatch.delenv("RSGBM_OUTPUT")
    monkeypatch.setattr(names, "_NAMES", set())

    def shown(figure):
        outputs = []
        monkeypatch.setattr(report_module, "display", lambda forms, **_: outputs.append(forms))
        with warnings.catch_warnings():
            Report(tmp_path).figure("f", figure)
        (output,) = outputs
        return output

    return shown


@pytest.fixture
def drawn(monkeypatch):
    """Each text that is drawn into a PNG, and whether it is typeset as a formula."""
    texts, draw = {}, RendererAgg.draw_text

    def noting(self, gc, x, y, text, prop, angle, ismath=False, mtext=None):
        texts[text] = ismath
        draw(self, gc, x, y, text, prop, angle, ismath, mtext)

    monkeypatch.setattr(RendererAgg, "draw_text", noting)
    return texts


def new_axes(maker):
    return panels(("", "", ""))[1][0] if maker == "panels" else Figure((3, 2)).subplots()


@pytest.mark.slow
@pytest.mark.parametrize("maker", ["panels", "matplotlib"])
def test_formulas_are_typeset_and_a_users_names_are_not(show, drawn, maker):
    names.keep_as_text(["$SPX", "$NDX"], "A$B$", "$", 7)
    ax = new_axes(maker)
    ax.bar(["A$B$", r"$\mu$ of A$B$"], [1, 1000], label="$SPX less $NDX")
    ax.set(yscale="symlog", title=r"$\sigma_1$ of $SPX", xlabel="$SPX_t$", ylabel=r"$\nonsense$")
    output = show(ax.figure)
    formulas = [r"$\sigma_1$ of \$SPX", r"$\mu$ of A\$B\$", "$SPX_t$", r"$\mathdefault{10^{3}}$"]
    assert [drawn[text] for text in formulas] == [True] * 4
    assert [drawn[text] for text in ("A$B$", "$SPX less $NDX", r"$\nonsense$")] == [False] * 3
    assert "“$SPX less $NDX”" in output["text/plain"]
    assert show(ax.figure) == output


@pytest.mark.slow
def test_names_from_files_and_parameters_are_drawn_as_text(tmp_path, show, drawn):
    """The labels are made as the notebooks of every release make them, with plain f-strings."""
    file = tmp_path / "$my$.csv"
    PRICES.set_axis(["$SPX", "$NDX"], axis=1).rename_axis("Date").to_csv(file)
    given = {"name": "A$B$", "others": "['C$D$']"}
    read_parameters(given, text=["name"], lists=["others"])
    one, other = stocks_from("$SPX,$NDX", file).columns
    source = stocks_from("$SPX", file).attrs["source"]
    labels = (
        f"Prices of {source}",
        f"{one}'s less {other}'s",
        f"{given['name']}, {given['others'][0]}",
    )
    show(panels(labels)[0])
    assert [drawn[label] for label in labels] == [False] * 3


def with_more_axes(figure):
    ax = figure.subplots()
    ax.loglog(X, X**4)
    ax.secondary_xaxis("top", functions=(np.sqrt, np.square)).set_xlabel("wanted")
    ax.twinx().hist(X)
    ax.inset_axes((0.1, 0.5, 0.4, 0.4)).inset_axes((0.1, 0.5, 0.4, 0.4)).plot(X)


def with_an_image(figure):
    figure.colorbar(figure.subplots().imshow(np.outer(X, X)), label="wanted")


def in_three_dimensions(figure):
    ax = figure.add_subplot(projection="3d", zlabel="wanted")
    ax.plot_surface(*np.meshgrid(X, X), np.outer(X, X))
    ax.scatter(X, X, X)


def round_ones(figure):
    left, right = figure.subfigures(1, 2)
    left.add_subplot(projection="polar").plot(X, X)
    right.subplots().pie([1, 2], labels=["a", "b"])
    right.suptitle("wanted")


def from_pandas(figure):
    PRICES.plot(ax=figure.subplots(), secondary_y="b", title="wanted")


@pytest.mark.slow
@pytest.mark.parametrize(
    "draw", [with_more_axes, with_an_image, in_three_dimensions, round_ones, from_pandas]
)
def test_an_ordinary_figure_is_saved_as_matplotlib_would_save_it(tmp_path, show, draw):
    untouched, figure = Figure((3, 2)), Figure((3, 2))
    draw(untouched)
    draw(figure)
    untouched.savefig(tmp_path / "plain.png", bbox_inches="tight")
    assert "“wanted”" in show(figure)["text/plain"]
    assert np.array_equal(imread(tmp_path / "f.png"), imread(tmp_path / "plain.png"))
    assert any(entry.get("y") for entry in json.loads((tmp_path / "f.json").read_text()))


@pytest.mark.slow
def test_a_panel_takes_further_axes_and_keeps_the_ticks_that_its_author_chose(show, drawn):
    ax = new_axes("panels")
    ax.semilogx(X, X, label="left")
    ax.set_xticks([1, 3], ["one", "three"])
    ax.secondary_xaxis("top").set_xlabel("above")
    (twin := ax.twinx()).plot(X, -X, label="right")
    show(ax.figure)
    assert {"one", "three", "above"} <= set(drawn)
    assert ax.get_legend() is None
    assert [text.get_text() for text in twin.get_legend().get_texts()] == ["left", "right"]


@pytest.mark.slow
def test_a_figure_from_pyplot_is_not_shown_a_second_time(show):
    plt.switch_backend("agg")
    other, (figure, ax) = plt.figure(), plt.subplots(figsize=(2, 2))
    ax.plot(X, label="curve")
    show(figure)
    assert plt.get_fignums() == [other.number]  # Jupyter shows the open ones after each cell
    assert ax.get_legend() is not None
    plt.close(other)


@pytest.mark.slow
def test_nbconverts_html_has_the_image_and_its_description(tmp_path, show):
    exporter = pytest.importorskip("nbconvert").HTMLExporter()  # it comes with JupyterLab
    figure, (ax,) = panels(('"><b>Calls', "strike", "price"))
    ax.plot(X, label="of the returns")
    forms = show(figure)
    forms["image/png"] = base64.b64encode((tmp_path / "f.png").read_bytes()).decode()
    cell = nbformat.v4.new_code_cell(outputs=[nbformat.v4.new_output("display_data", forms)])
    page, _ = exporter.from_notebook_node(nbformat.v4.new_notebook(cells=[cell]))
    ((_, alternative, image),) = re.findall(r"<img alt=(.)(.*?)\1 src=\"[^,]*,(.*?)\"", page)
    assert re.search('"><b>Calls.*price.*strike.*of the returns', html.unescape(alternative))
    assert image == forms["image/png"]
    assert "<b>Calls" not in page


@pytest.mark.parametrize(
    ("x", "y", "curves"),
    [([1, 2], [3, 4], [[3, 4]]), ([1, 2], pd.Series([3, 4]), [[3, 4]]), (1, [3, 4], [[3], [4]])],
)
def test_a_flat_array_is_one_curve_unless_there_is_only_one_point(x, y, curves):
    ax = new_axes("panels")
    plot_regimes(ax, x, y, label=r"$\hat{\sigma}_{}$")
    assert [list(line.get_ydata()) for line in ax.lines] == curves
    assert ax.lines[0].get_label() == r"$\hat{\sigma}_1$"


@pytest.mark.parametrize(
    "labels", [("Title", "x", "y"), ("abc",), (), (("Title", "x"),), ([("a", "x", "y")] * 3,)]
)
def test_panels_says_what_to_pass(labels):
    with pytest.raises(ValueError, match=r'panels\(\("Title"'):
        panels(*labels)


def test_a_part_of_a_figure_is_refused_with_what_to_pass(show):
    figure, axes = panels(("", "x", "y"))
    for part in (axes[0], axes, (figure, axes), None):
        with pytest.raises(ValueError, match=r"ax\.figure"):
            show(part)
