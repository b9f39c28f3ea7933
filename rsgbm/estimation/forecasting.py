"""The exact law of X_h, the sum of the next h log-returns of one asset.

With p today's regime probabilities, and D(u) the diagonal matrix of the regimes' Gaussian
characteristic functions,

    φ(u) = E exp(iuX_h) = p {Q D(u)}^h 1,    P(X_h ≤ x) = 1/2 − ∫₀^∞ Im{exp(−iux) φ(u)} / (πu) du.

The midpoint rule of spacing 2π/w for that integral is exact but for the probability that X_h lies
further than w from x. Given the regimes X_h is Gaussian, which bounds both w and the range of u.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.core.model import asset_columns

MAX_HORIZON = 10_000
SMALLEST_TAIL = 1e-9  # P(X_h ≤ x) is found to about 1e-12
_TAIL_CUTOFF = 9.0  # a Gaussian has no mass to speak of beyond this many standard deviations


def checked_levels(given: ArrayLike) -> Array:
    levels = checks.finite("quantiles", given).ravel() if np.size(given) else np.empty(0)
    if (outside := (levels < SMALLEST_TAIL) | (levels > 1 - SMALLEST_TAIL)).any():
        raise ValueError(
            f"quantiles must lie from {SMALLEST_TAIL:g} to 1 − {SMALLEST_TAIL:g}, as 0.05 does for "
            f"5%, but one is {levels[outside][0]:g}"
        )
    return levels


def table(
    current: Array, transition: Array, mean: Array, std: Array, horizon: int, levels: Array
) -> pd.DataFrame:
    """`Fit.forecast`. With several assets, `mean` and `std` have a column for each."""
    k, steps = len(current), pd.RangeIndex(1, horizon + 1, name="step")
    assets = list(zip(mean.reshape(k, -1).T, std.reshape(k, -1).T, strict=True))
    means, stds = np.empty((2, horizon, len(assets)))
    for j, asset in enumerate(assets):
        laws, means[:, j], stds[:, j] = moments(current, transition, *asset, horizon)
    shape = (horizon,) if len(assets) == 1 else means.shape  # one asset's columns are unnumbered
    columns: dict = asset_columns("regime", laws) | asset_columns("mean", means.reshape(shape))
    columns |= asset_columns("std", stds.reshape(shape))
    for number, asset in enumerate(assets if levels.size else [], start=1):
        found = np.array([quantiles(current, transition, *asset, h, levels) for h in steps])
        for level, column in zip(levels.tolist(), found.T, strict=True):
            columns[level if len(assets) == 1 else f"{level:g} quantile {number}"] = column
    return pd.DataFrame(columns, steps)


def moments(
    current: Array, transition: Array, mean: Array, std: Array, horizon: int
) -> tuple[Array, Array, Array]:
    """The regime probabilities, and the mean and standard deviation of X_h, for h up to `horizon`.

    `first` and `second` are E[Y; regime] and E[Y²; regime], where Y is X_h less its mean.
    """
    laws, means, variances = [], [], []
    law, first, second = current, np.zeros_like(current), np.zeros_like(current)
    for _ in range(horizon):
        law, first, second = law @ transition, first @ transition, second @ transition
        innovation = mean - law @ mean
        second = second + 2 * first * innovation + law * (innovation**2 + std**2)
        first = first + law * innovation
        laws.append(law)
        means.append(law @ mean)
        variances.append(second.sum())
    return np.array(laws), np.cumsum(means), np.sqrt(variances)


def quantiles(
    current: Array, transition: Array, mean: Array, std: Array, h: int, levels: Array
) -> list[float]:
    """The x with P(X_h ≤ x) equal to each level."""
    from scipy.optimize import brentq

    margin = _TAIL_CUTOFF * np.sqrt(h) * std.max()
    low, high = h * mean.min() - margin, h * mean.max() + margin
    spacing = 2 * np.pi / (high - low)
    u = np.arange(spacing / 2, _TAIL_CUTOFF / (np.sqrt(h) * std.min()), spacing)
    gaussians = np.exp(1j * np.outer(u, mean) - np.outer(u, std) ** 2 / 2)
    phi = np.linalg.matrix_power(transition * gaussians[:, None], h).sum(axis=2) @ current

    def excess(x: float, level: float) -> float:
        return 0.5 - spacing / np.pi * np.sum((np.exp(-1j * u * x) * phi).imag / u) - level

    return [brentq(excess, low, high, args=(level,), xtol=1e-12 * margin) for level in levels]
