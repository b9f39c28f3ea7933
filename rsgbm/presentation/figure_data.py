"""What a figure shows, as plain data that two runs can be compared by.

Nothing here depends on fonts or pixels.
"""

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.category import StrCategoryFormatter
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.colors import to_hex, to_rgba_array
from matplotlib.figure import Figure, FigureBase
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedFormatter, FixedLocator

_EDGE = 1e-6  # a point this near its panel, as a fraction of the panel's size, counts as inside
_ARRAYS = ("values", "colour_limits", "sizes")


def elements(figure: Figure) -> list[dict[str, Any]]:
    """An entry for each panel, followed by one for each of its series. Insets are panels too."""
    panels: list[Any] = list(figure.axes)
    for ax in panels:  # the list grows, so that an inset's own insets are reached too
        panels += ax.child_axes
    entries = [{"panel": k, **each} for k, ax in enumerate(panels, 1) for each in _elements(ax)]
    parts = figure.findobj(FigureBase)  # the figure and its subfigures
    texts = [text for part in parts for text in part.texts]
    texts += [text for part in parts for legend in part.legends for text in legend.get_texts()]
    around = [_as_drawn(text.get_text()) for text in texts if text.get_visible()]
    return [{"panel": 0, "text": around}] * any(around) + entries


def description(entries: list[dict[str, Any]]) -> str:
    """The text for a reader who cannot see the figure: its titles, axes and labels."""
    sentences = []
    for entry in (each for each in entries if "text" in each):
        title, names = entry.get("title"), entry.get("axes", [])[::2]
        subject = f"The panel {_listed([title])}" if title else "A panel"
        if entry["panel"] == 0:
            sentences.append(f"The figure is labelled {_listed(entry['text'])}.")
            continue
        if all(names):
            sentences.append(
                f"{subject} plots {_listed(names[-1:])} against {_listed(names[:-1])}."
            )
        elif any(names):
            sentences.append(f"{subject if title else 'An axis'} shows {_listed(names)}.")
        elif title:
            sentences.append(f"A panel has the title {_listed([title])}.")
        if labels := _listed(entry["text"]):
            sentences.append(f"{'It' if title or any(names) else subject} is labelled {labels}.")
    return " ".join(sentences) or "This figure has no title and no labels."


def _listed(texts: list[str]) -> str:
    """Such as: “a”, “b” and “c”."""
    quoted = [f"“{' '.join(text.split())}”" for text in dict.fromkeys(texts) if text.strip()]
    return " and ".join(filter(None, [", ".join(quoted[:-1]), *quoted[-1:]]))


def fingerprint(entries: list[dict[str, Any]]) -> str:
    """A short text that changes with the numbers, the words, the axes, or what can be seen."""
    weighted = sum(k * abs(y or 0) for k, each in enumerate(entries) for y in each.get("y", []))
    seen = [each["visible"] * each["in_view"] for each in entries if "y" in each]
    views = [
        f"{scale} {round(start, 6):z.4g} to {round(end, 6):z.4g}"
        for each in entries
        if "limits" in each
        for scale, (start, end) in zip(each["axes"][1::2], each["limits"], strict=True)
    ]
    words = [each.get(key) for each in entries for key in ("title", "axes", "ticks", "colours")]
    words += [each["text"] for each in entries if each["panel"] == 0]
    parts = [f"{weighted:.4g}", f"{sum(seen):.2f} of {len(seen)} series in view", *views]
    # Each place has a weight of its own, so that a value counts where it stands.
    for values in (each[key] for each in entries for key in _ARRAYS if key in each):
        flat = np.nan_to_num(np.array(values, float)).ravel()
        parts.append(f"values {flat @ (1 + np.arange(flat.size) * 0.618034 % 1):z.6g}")
    return ", ".join([*parts, f"words {zlib.crc32(repr(words).encode()):08x}"])


def _elements(ax: Axes) -> Iterator[dict[str, Any]]:
    legend = ax.get_legend()
    texts = [*ax.texts, *(legend.get_texts() if legend and legend.get_visible() else [])]
    texts = [text for text in texts if text.get_visible() and text.get_alpha() != 0]
    axes = [getattr(ax, name) for name in ("xaxis", "yaxis", "zaxis") if hasattr(ax, name)]
    ticks = [_tick_labels(axis) for axis in axes]
    # A secondary axis is not an `Axes`, and has no title.
    places: Any = ("left", "center", "right") if isinstance(ax, Axes) else ()
    yield {
        "title": _as_drawn(" | ".join(filter(None, (ax.get_title(at) for at in places)))),
        "axes": [x for axis in axes for x in (_as_drawn(axis.get_label_text()), axis.get_scale())],
        "text": [_as_drawn(text.get_text()) for text in texts],
        "limits": [_rounded(axis.get_view_interval()) for axis in axes],  # descending if inverted
    } | ({"ticks": ticks} if any(ticks) else {})
    for line in ax.lines:
        style = f"{to_hex(line.get_color())} {line.get_linestyle()} {line.get_marker()}"
        yield _series(line, style, [line.get_xydata()], line.get_transform())
    for patch in ax.patches:
        outline = patch.get_patch_transform().transform(patch.get_path().vertices)
        yield _series(patch, to_hex(patch.get_edgecolor()), [outline], patch.get_data_transform())
    for group in ax.collections:
        style = type(group).__name__
        if isinstance(group, PathCollection):
            series = _series(group, style, [group.get_offsets()], group.get_offset_transform())
            series |= {"sizes": _rounded(sizes)} if len(sizes := group.get_sizes()) > 1 else {}
        elif isinstance(group, QuadMesh):
            nodes = np.reshape(group.get_coordinates(), (-1, 2))
            series = _series(group, style, [nodes], group.get_transform())
        else:
            outlines = [path.vertices for path in group.get_paths()]
            series = _series(group, style, outlines, group.get_transform())
        yield series | _values(group)
    for image in ax.images:
        corners = np.reshape(image.get_extent(), (2, 2)).T
        yield _series(image, f"image, {image.origin}", [corners], ax.transData) | _values(image)


def _as_drawn(text: str) -> str:
    return text.replace(r"\$", "$")


def _tick_labels(axis: Axis) -> list[str]:
    """Those that name things, such as the bars of a chart. Numbers follow from the limits."""
    formatter, locator = axis.get_major_formatter(), axis.get_major_locator()
    if (
        isinstance(formatter, StrCategoryFormatter | FixedFormatter)
        or type(locator) is FixedLocator
    ):
        return [_as_drawn(str(label)) for label in formatter.format_ticks(list(locator()))]
    return []


def _values(artist: Any) -> dict[str, Any]:
    """The numbers that a heat map or its like shows as colours, row by row, and their scale."""
    if (array := artist.get_array()) is None:
        return {}
    values: Any = np.ma.filled(np.ma.asarray(array, float), np.nan)
    rows = _rounded(values) if values.ndim < 2 else [_rounded(row.ravel()) for row in values]
    limits = [float("nan") if end is None else end for end in artist.get_clim()]
    colours = f"{artist.get_cmap().name}, {type(artist.norm).__name__}"
    return {"values": rows, "colours": colours, "colour_limits": _rounded(limits)}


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
    if hasattr(artist, "get_array") and artist.get_array() is not None:  # its values colour it
        return artist.get_alpha() is None or bool(np.any(artist.get_alpha()))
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
