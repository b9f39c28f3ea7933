import json

import numpy as np
import pytest

from rsgbm.presentation import panels
from rsgbm.presentation.figure_data import elements, fingerprint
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
}


@pytest.mark.parametrize("spoil", SPOILERS.values(), ids=SPOILERS)
def test_a_spoilt_figure_fails_both_comparisons(tmp_path, spoil):
    figure, ax = drawn()
    before = elements(figure)
    spoil(ax)
    after = elements(figure)
    assert fingerprint(before) != fingerprint(after)
    (old := tmp_path / "old.json").write_text(json.dumps(before))
    (new := tmp_path / "new.json").write_text(json.dumps(after))
    assert first_change(old, new)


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
