"""One style for all figures.

The style is in force only while a figure is made and saved here: a reader's plots keep their own.
"""

from __future__ import annotations

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateFormatter, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import ArrayLike

# Okabe and Ito's colours, which stay distinct under colour blindness.
COLORS = ("#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")

_OWN_TITLE = "title from panels"


def styled() -> AbstractContextManager[None]:
    """The settings of figures.mplstyle, with the colours above."""
    colors = {"axes.prop_cycle": f"cycler(color={COLORS})"}
    return matplotlib.style.context(["default", Path(__file__).with_suffix(".mplstyle"), colors])


def panels(*labels: tuple[str, str, str], stacked: bool = False) -> tuple[Figure, list[Axes]]:
    """Make an empty figure in the notebooks' style.

    Args:
        labels: a triple (title, x label, y label) for each panel.
        stacked: whether the panels stand above one another on one x axis, and not side by side.

    Returns:
        The matplotlib figure, to pass to `Report.figure`, and a list with the axes of each panel.
    """
    n = len(labels)
    size = (8.6, 0.8 + 1.9 * n) if stacked else (min(3.0 + 3.1 * n, 10.5), 3.5)
    grid = (n, 1) if stacked else (1, n)
    with styled():
        figure = Figure(figsize=size, layout="constrained")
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
        y: the heights, of shape (n_points, n_regimes).
        style: a matplotlib format without a colour, such as "--" or "o".
        label: the text in the legend, where {} stands for the regime's number, counted from 1.
        options: further keywords for `ax.plot`.
    """
    if "ms" not in options:
        options.setdefault("markersize", 4)
    for i, column in enumerate(np.asarray(y).T):
        color = COLORS[i % len(COLORS)]
        ax.plot(x, column, style, color=color, label=label.format(i + 1), **options)


def save(figure: Figure, png: Path, pdf: Path) -> None:
    """Write both files, with no date in them, so that two runs give the same bytes."""
    with styled():
        _tidy_labels(figure)
        # With its layout engine on, a figure is laid out and drawn once more for each file.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(png, metadata={"Software": None})
        figure.savefig(pdf, metadata={"CreationDate": None})
        figure.set_layout_engine(engine)


def _tidy_labels(figure: Figure) -> None:
    """Add legends, shorten dates, and leave no text to be typeset as a formula."""
    for ax in figure.axes:
        _keep_one_title(ax)
        if ax.get_legend() is None and ax.get_legend_handles_labels()[1]:
            ax.legend()
        if legend := ax.get_legend():
            legend.set_frame_on(False)
        for axis in (ax.xaxis, ax.yaxis):
            if isinstance(axis.get_major_formatter(), AutoDateFormatter):
                axis.set_major_formatter(ConciseDateFormatter(axis.get_major_locator()))
            if axis.get_scale() == "log":
                low, high = axis.get_view_interval()
                if high < 1000 * low:
                    axis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=20))
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter(NullFormatter())
    for text in figure.findobj(Text):
        text.set_parse_math(False)


def _keep_one_title(ax: Axes) -> None:
    """Outside our style, `ax.set_title` writes in the centre. It is meant to replace the title."""
    for own in ax.findobj(lambda artist: artist.get_gid() == _OWN_TITLE):
        if ax.title is not own and ax.title.get_text():
            own.set(text=ax.title.get_text())
            ax.title.set_text("")
