"""What a figure shows, as plain data that two runs can be compared by.

Nothing here depends on fonts or pixels.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import to_hex, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

_EDGE = 1e-6  # a point this near its panel, as a fraction of the panel's size, counts as inside


def elements(figure: Figure) -> list[dict[str, Any]]:
    """An entry for each panel, followed by one for each of its series."""
    return [{"panel": k, **each} for k, ax in enumerate(figure.axes, 1) for each in _elements(ax)]


def fingerprint(entries: list[dict[str, Any]]) -> str:
    """A short text that changes with the numbers, the axes, or what can be seen of a series."""
    weighted = sum(k * abs(y or 0) for k, each in enumerate(entries) for y in each.get("y", []))
    seen = [each["visible"] * each["in_view"] for each in entries if "y" in each]
    views = [
        f"{scale} {round(start, 6):z.4g} to {round(end, 6):z.4g}"
        for each in entries
        if "limits" in each
        for scale, (start, end) in zip(each["axes"][1::2], each["limits"], strict=True)
    ]
    return f"{weighted:.4g}, {sum(seen):.2f} of {len(seen)} series in view, {', '.join(views)}"


def _elements(ax: Axes) -> Iterator[dict[str, Any]]:
    legend = ax.get_legend()
    texts = [*ax.texts, *(legend.get_texts() if legend and legend.get_visible() else [])]
    yield {
        "title": ax.get_title("left"),
        "axes": [ax.get_xlabel(), ax.get_xscale(), ax.get_ylabel(), ax.get_yscale()],
        "text": [text.get_text() for text in texts if text.get_visible() and text.get_alpha() != 0],
        "limits": [_rounded(ax.get_xlim()), _rounded(ax.get_ylim())],  # descending if inverted
    }
    for line in ax.lines:
        style = f"{to_hex(line.get_color())} {line.get_linestyle()} {line.get_marker()}"
        yield _series(line, style, [line.get_xydata()], line.get_transform())
    for patch in ax.patches:
        outline = patch.get_patch_transform().transform(patch.get_path().vertices)
        yield _series(patch, to_hex(patch.get_edgecolor()), [outline], patch.get_data_transform())
    for group in ax.collections:
        style = type(group).__name__
        if isinstance(group, PathCollection):
            yield _series(group, style, [group.get_offsets()], group.get_offset_transform())
        else:
            outlines = [path.vertices for path in group.get_paths()]
            yield _series(group, style, outlines, group.get_transform())


def _series(artist: Any, style: str, pieces: list[Any], transform: Any) -> dict[str, Any]:
    """`in_view` is the fraction of the series' points that lie within the panel's limits."""
    label, points = artist.get_label() or "_", np.concatenate([np.empty((0, 2)), *pieces])
    in_panel = (transform - artist.axes.transAxes).transform(points[np.isfinite(points).all(1)])
    inside = (np.abs(in_panel - 0.5) <= 0.5 + _EDGE).all(axis=1)
    return {
        "label": "" if label.startswith("_") else label,
        "style": style,
        "x": _rounded(points[:, 0]),
        "y": _rounded(points[:, 1]),
        "visible": artist.axes.get_visible() and artist.get_visible() and _is_painted(artist),
        "in_view": float(f"{inside.sum() / max(len(inside), 1):.3g}"),
    }


def _is_painted(artist: Any) -> bool:
    """False if it is wholly transparent, or is a line with neither a stroke nor markers."""
    if isinstance(artist, Line2D):
        stroked = artist.get_linestyle() != "None" and artist.get_linewidth() > 0
        marked = artist.get_marker() not in ("None", "none", "", " ") and artist.get_markersize()
        colors = [artist.get_color()] if stroked else []
        colors += [artist.get_markerfacecolor(), artist.get_markeredgecolor()] if marked else []
    else:
        colors = [artist.get_facecolor(), artist.get_edgecolor()]
    return any(to_rgba_array(color, artist.get_alpha())[:, 3].any() for color in colors)


def _rounded(values: Any) -> list[float | None]:
    return [float(f"{value:.9g}") if np.isfinite(value) else None for value in values]
