"""One style for all figures.

The style is in force only while a figure is made and saved here: a reader's plots keep their own.
"""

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
STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "axes.prop_cycle": f"cycler(color={COLORS})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": "medium",
    "axes.formatter.useoffset": False,
    "grid.alpha": 0.25,
    "savefig.dpi": 110,
    "text.parse_math": False,  # a dollar sign in a name is not the start of a formula
}


def styled() -> AbstractContextManager[None]:
    return matplotlib.style.context(["default", STYLE])


def panels(*labels: tuple[str, str, str], stacked: bool = False) -> tuple[Figure, list[Axes]]:
    """A figure with one panel for each (title, x label, y label), side by side or stacked."""
    n = len(labels)
    size = (8.6, 0.8 + 1.9 * n) if stacked else (min(3.0 + 3.1 * n, 10.5), 3.5)
    grid = (n, 1) if stacked else (1, n)
    with styled():
        figure = Figure(figsize=size, layout="constrained")
        axes = figure.subplots(*grid, sharex=stacked, squeeze=False).ravel()
        for ax, (title, x, y) in zip(axes, labels, strict=True):
            ax.set(title=title, xlabel=x, ylabel=y)
    return figure, list(axes)


def plot_regimes(
    ax: Axes, x: ArrayLike, y: ArrayLike, style: str = "-", label: str = "regime {}", **options: Any
) -> None:
    """One curve for each column of `y`, in its regime's colour."""
    if "ms" not in options:
        options.setdefault("markersize", 4)
    for i, column in enumerate(np.asarray(y).T):
        color = COLORS[i % len(COLORS)]
        ax.plot(x, column, style, color=color, label=label.format(i + 1), **options)


def save(figure: Figure, png: Path, pdf: Path) -> None:
    """Finish the figure, and write both files with no date or version in them."""
    with styled():
        _finish(figure)
        # With its layout engine on, a figure is laid out and drawn once more for each file.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(png, metadata={"Software": None})
        figure.savefig(pdf, metadata={"CreationDate": None})
        figure.set_layout_engine(engine)


def _finish(figure: Figure) -> None:
    """Add legends, shorten dates, and leave no text to be typeset as a formula."""
    for ax in figure.axes:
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
