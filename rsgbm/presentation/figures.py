"""One style for the figures that `panels` makes, and the saving of any figure.

The style is in force only while such a figure is made and saved. A figure that was made in any
other way is saved as its author drew it.
"""

from __future__ import annotations

from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cbook import is_math_text
from matplotlib.dates import AutoDateFormatter, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.mathtext import MathTextParser
from matplotlib.patches import Wedge
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, LogFormatter, LogLocator, NullFormatter
from numpy.typing import ArrayLike

from rsgbm.presentation.names import escape_names

# Okabe and Ito's colours, which stay distinct under colour blindness.
COLORS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")

_OWN_FIGURE, _OWN_TITLE = "figure from panels", "title from panels"


def styled() -> AbstractContextManager[None]:
    """The settings of figures.mplstyle, with the colours above."""
    colors = {"axes.prop_cycle": f"cycler(color={COLORS})"}
    return matplotlib.style.context(["default", Path(__file__).with_suffix(".mplstyle"), colors])


def panels(*labels: tuple[str, str, str], stacked: bool = False) -> tuple[Figure, list[Axes]]:
    """Make an empty figure in the notebooks' style.

    Args:
        labels: a triple (title, x label, y label) for each panel. As everywhere in matplotlib,
            what stands between two dollar signs is typeset as a formula.
        stacked: if true, the panels stand above one another and share their x axis. Otherwise
            they stand side by side.

    Returns:
        The matplotlib figure, to pass to `Report.figure`, and a list with the axes of each panel.
    """
    if not labels or any(np.asarray(each, object).shape != (3,) for each in labels):
        raise ValueError(
            f"panels needs three texts in parentheses for each panel, but was given {labels!r:.80}"
            '. For one panel, write panels(("Title", "x label", "y label")).'
        )
    n = len(labels)
    size = (8.6, 0.8 + 1.9 * n) if stacked else (min(3.0 + 3.1 * n, 10.5), 3.5)
    grid = (n, 1) if stacked else (1, n)
    with styled():
        figure = Figure(figsize=size, layout="constrained", gid=_OWN_FIGURE)
        axes = figure.subplots(*grid, sharex=stacked, squeeze=False).ravel()
        for ax, (title, x, y) in zip(axes, labels, strict=True):
            ax.set(xlabel=x, ylabel=y)
            ax.set_title(title).set_gid(_OWN_TITLE)
    return figure, list(axes)


def plot_regimes(
    ax: Axes, x: ArrayLike, y: ArrayLike, style: str = "-", label: str = "regime {}", **options: Any
) -> None:
    """Draw a curve for each regime, in that regime's colour.

    Args:
        ax: the matplotlib axes to draw on.
        x: the horizontal positions, of shape (n_points,).
        y: the heights, of shape (n_points, n_regimes), or (n_points,) for a single curve.
        style: a matplotlib format without a colour, such as "--" or "o".
        label: the text in the legend, where {} stands for the regime's number, counted from 1.
        options: further keywords for `ax.plot`.
    """
    if "ms" not in options:
        options.setdefault("markersize", 4)
    heights = np.asarray(y)
    if heights.ndim == 1 and np.size(x) > 1:
        heights = heights[:, None]
    for i, column in enumerate(heights.T):
        color = COLORS[i % len(COLORS)]
        ax.plot(x, column, style, color=color, label=_numbered(label, i + 1), **options)


def _numbered(label: str, number: int) -> str:
    with suppress(LookupError, ValueError):  # the other braces may be those of a formula
        return label.format(number)
    return label.replace("{}", str(number))


def save(figure: Figure, png: Path, pdf: Path) -> None:
    """Write both files, with no date in them, so that two runs give the same bytes."""
    if figure.get_gid() != _OWN_FIGURE:
        if not figure.findobj(Legend):
            _add_legends(figure)
        _keep_names_as_text(figure)
        _write(figure, png, pdf, bbox_inches="tight")  # as Jupyter shows it, with nothing cut off
        return
    with styled():
        _add_legends(figure)
        for ax in figure.axes:
            _finish_panel(ax)
        _keep_names_as_text(figure)
        # With its layout engine on, a figure is laid out and drawn once more for each file.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
        _write(figure, png, pdf)
        figure.set_layout_engine(engine)


def _write(figure: Figure, png: Path, pdf: Path, **options: Any) -> None:
    figure.savefig(png, metadata={"Software": None}, **options)
    figure.savefig(pdf, metadata={"CreationDate": None}, **options)


def _add_legends(figure: Figure) -> None:
    """Give labelled curves a legend where they have none. Twin axes share one."""
    places: dict[Any, list[Axes]] = {}
    for ax in figure.axes:
        places.setdefault(ax.get_position().bounds, []).append(ax)
    for twins in places.values():
        curves = [each for ax in twins for each in ax.get_legend_handles_labels()[0]]
        # A pie shows its labels already, and pandas labels a Series that has no name as "None".
        curves = [c for c in curves if not isinstance(c, Wedge) and c.get_label() != "None"]
        if curves and not figure.legends and not any(ax.get_legend() for ax in twins):
            twins[-1].legend(handles=curves)


def _finish_panel(ax: Axes) -> None:
    """Apply the style to what was drawn after `panels`. Ticks that the author chose stay."""
    _keep_one_title(ax)
    if legend := ax.get_legend():
        legend.set_frame_on(False)
    for axis in (ax.xaxis, ax.yaxis):
        formatter, locator = axis.get_major_formatter(), axis.get_major_locator()
        if isinstance(formatter, AutoDateFormatter):
            axis.set_major_formatter(ConciseDateFormatter(locator))
        if axis.get_scale() == "log" and isinstance(formatter, LogFormatter):
            low, high = sorted(axis.get_view_interval())
            if high < 1000 * low and not isinstance(locator, FixedLocator):
                axis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=20))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())


def _keep_one_title(ax: Axes) -> None:
    """Outside our style, `ax.set_title` writes in the centre. It is meant to replace the title."""
    for own in ax.findobj(lambda artist: artist.get_gid() == _OWN_TITLE):
        if ax.title is not own and ax.title.get_text():
            own.set(text=ax.title.get_text())
            ax.title.set_text("")


def _keep_names_as_text(figure: Figure) -> None:
    """Escape the dollar signs that do not mark a formula."""
    for axis in figure.findobj(Axis):  # it writes its tick labels anew whenever it is drawn
        places, (start, end) = list(axis.get_majorticklocs()), axis.get_view_interval()
        labels = [str(label) for label in axis.get_major_formatter().format_ticks(places)]
        if (escaped := [_escaped(label) for label in labels]) != labels:
            axis.set_ticks(places, escaped)
            axis.set_view_interval(start, end, ignore=True)
    for text in figure.findobj(Text):
        if text.get_parse_math() and not text.get_usetex():
            text.set_text(_escaped(text.get_text()))


def _escaped(label: str) -> str:
    """A user's names are text, and so is a whole label that cannot be read as a formula."""
    escaped = escape_names(label)
    try:
        for line in filter(is_math_text, escaped.split("\n")):
            MathTextParser("path").parse(line)
    except ValueError:
        return label.replace(r"\$", "$").replace("$", r"\$")
    return escaped
