"""A picture of why a fit passes or fails the paper's test."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy.special import ndtr

from rsgbm.estimation import Fit
from rsgbm.presentation.figures import COLORS, panels

_POINTS = 201


def plot_fit_test(returns: ArrayLike, fits: Iterable[Fit]) -> Figure:
    """Draw how well each fit describes the returns, and what the paper's test measures.

    The first panel draws each fit's long-run density over the histogram of the returns. For the
    second, take a level u such as 10%. If the fit is right, a fraction u of the returns falls below
    the u-quantile of that day's forecast. The panel shows the true fraction minus u, for every u.
    The test's statistic is the number of returns times the integral of that curve's square.

    Args:
        returns: the log-returns of one asset, as decimals, of shape (n_returns,).
        fits: results of `fit` on those returns. Each gets a curve in both panels.

    Returns:
        A matplotlib figure with two panels, to pass to `Report.figure`.
    """
    values = np.ravel(returns)
    level, excess = "quantile of the forecast (percent)", "excess below it (points)"
    figure, (left, right) = panels(
        ("(a) Returns, and each model's density", "log-return (percent)", "density"),
        ("(b) What the test measures", level, excess),
    )
    heights, edges = np.histogram(100 * values, bins=60, density=True)
    left.stairs(heights, edges, fill=True, color=COLORS[-1], alpha=0.35, label="returns")
    left.set(yscale="log", ylim=(heights[heights > 0].min() / 3, 3 * heights.max()))
    right.axhline(0, color=COLORS[-1], linewidth=1)
    grid, levels = np.linspace(edges[0], edges[-1], _POINTS), np.linspace(0, 1, _POINTS)
    for fit in fits:
        mean, std, k = fit.mean.ravel(), fit.std.ravel(), fit.n_regimes
        # The first two colours stand for regimes elsewhere, so these start after them.
        color, label = COLORS[(k + 1) % len(COLORS)], f"{k} regime{'s' * (k > 1)}"
        scores = (grid[:, None] / 100 - mean) / std
        density = np.exp(-(scores**2) / 2) / (100 * std * np.sqrt(2 * np.pi)) @ fit.stationary
        left.plot(grid, density, color=color, label=label)
        uniform = (fit.predicted * ndtr((values[:, None] - mean) / std)).sum(axis=1)
        below = (uniform[:, None] <= levels).mean(axis=0)
        right.plot(100 * levels, 100 * (below - levels), color=color, label=label)
    return figure
