import json
import re

import numpy as np
import pytest

from rsgbm.presentation import panels
from rsgbm.presentation.figure_data import description, elements, fingerprint
from rsgbm.presentation.figures import save
from rsgbm.runner.records import first_change


def drawn():
    figure, (ax,) = panels(("", "x", "y"))
    ax.plot([1, 2, 3, 4], [1, 2, 4, np.nan])
    ax.scatter([1, 2], [3, 2])
    ax.fill_between([1, 2], [1, 1], [2, 3])
    ax.bar([3], [1], bottom=1)
    ax.axhline(2)
    ax.axvspan(1, 2)
    return figure, ax


SPOILERS = {
    "hidden curve": lambda ax: ax.lines[0].set_visible(False),
    "hidden panel": lambda ax: ax.set_visible(False),
    "transparent curve": lambda ax: ax.lines[0].set_alpha(0),
    "colourless curve": lambda ax: ax.lines[0].set_color("none"),
    "curve without width": lambda ax: ax.lines[0].set_linewidth(0),
    "curve without stroke": lambda ax: ax.lines[0].set_linestyle(""),
    "transparent points": lambda ax: ax.collections[0].set_alpha(0),
    "hidden band": lambda ax: ax.collections[1].set_visible(False),
    "transparent bar": lambda ax: ax.patches[0].set_alpha(0),
    "upside down": lambda ax: ax.invert_yaxis(),
    "right to left": lambda ax: ax.invert_xaxis(),
    "logarithmic": lambda ax: ax.set(ylim=ax.get_ylim(), yscale="log"),
    "zoomed out": lambda ax: ax.set_ylim(-100, 100),
    "out of view": lambda ax: ax.set_xlim(10, 20),
    "a title": lambda ax: ax.set_title("new"),
    "a title on the right": lambda ax: ax.set_title("new", loc="right"),
    "a title over all panels": lambda ax: ax.figure.suptitle("new"),
    "another axis label": lambda ax: ax.set_xlabel("new"),
    "named ticks": lambda ax: ax.set_xticks([1, 2], ["calm", "volatile"]),
    "an inset": lambda ax: ax.inset_axes((0, 0, 0.3, 0.3)).plot([1, 2]),
}


GRID = np.array([[1.0, 2.0, 4.0], [3.0, np.nan, 6.0]])
X, Y = np.meshgrid([0, 1, 2], [0, 1])
HEAT_MAPS = {
    "imshow": lambda ax, z, **style: ax.imshow(z, **style),
    "matshow": lambda ax, z, **style: ax.matshow(z, **style),
    "pcolormesh": lambda ax, z, **style: ax.pcolormesh(z, **style),
    "pcolor": lambda ax, z, **style: ax.pcolor(z, **style),
    "scatter": lambda ax, z, **style: ax.scatter(X, Y, c=z, **style),
}


def fails_both_comparisons(folder, before, after):
    (old := folder / "old.json").write_text(json.dumps(before))
    (new := folder / "new.json").write_text(json.dumps(after))
    return fingerprint(before) != fingerprint(after) and first_change(old, new) is not None


@pytest.mark.parametrize("spoil", SPOILERS.values(), ids=SPOILERS)
def test_a_spoilt_figure_fails_both_comparisons(tmp_path, spoil):
    figure, ax = drawn()
    before = elements(figure)
    spoil(ax)
    assert fails_both_comparisons(tmp_path, before, elements(figure))


@pytest.mark.parametrize("draw", HEAT_MAPS.values(), ids=HEAT_MAPS)
def test_a_heat_maps_values_and_colours_are_compared(tmp_path, draw):
    def entries(z, **style):
        figure, (ax,) = panels(("", "x", "y"))
        draw(ax, z, **style)
        return elements(figure)

    before = entries(GRID)
    values = np.array(before[-1]["values"], float)
    assert values[np.isfinite(values)].tolist() == [1, 2, 4, 3, 6]
    swapped = GRID[:, ::-1]  # the same values, in other cells
    others = [entries(swapped), entries(np.where(GRID == 2, 2.001, GRID))]
    for after in [*others, entries(GRID, cmap="gray"), entries(GRID, vmax=60)]:
        assert fails_both_comparisons(tmp_path, before, after)
    assert entries(GRID + 1e-13) == before


def test_a_new_title_takes_the_place_of_the_old_one(tmp_path):
    figure, (ax,) = panels(("old", "x", "y"))
    ax.set_title("new")
    save(figure, tmp_path / "f.png", tmp_path / "f.pdf")
    titles = [ax.get_title(at) for at in ("left", "center", "right")]
    assert list(filter(None, titles)) == [elements(figure)[0]["title"]] == ["new"]


def test_the_alternative_text_holds_the_titles_axes_and_legends():
    figure, (left, _) = panels(("Calls", "strike", "price"), ("Holdings", "years", "shares"))
    left.plot([1, 2], label="regime 1")
    left.legend()
    figure.suptitle("Apple")
    words = r"Apple.*Calls.*price.*strike.*regime 1.*Holdings.*shares.*years"
    assert re.search(words, description(elements(figure)))


def test_the_fraction_in_view_is_counted_in_each_series_own_coordinates():
    figure, ax = drawn()
    assert [(each["visible"], each["in_view"]) for each in elements(figure)[1:]] == [(True, 1)] * 6
    ax.set_ylim(2, 3)
    curve, level, _, span, points, _ = (each["in_view"] for each in elements(figure)[1:])
    assert (curve, level, span, points) == (0.333, 1, 1, 1)


def test_pixels_and_fonts_change_nothing():
    figure, ax = drawn()
    before = elements(figure)
    figure.set(size_inches=(3, 7), dpi=47)
    ax.tick_params(labelsize=20)
    figure.draw_without_rendering()
    assert elements(figure) == before
