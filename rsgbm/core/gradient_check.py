"""Whether the gradient that a user gave is that of the payoff, as the pathwise delta (4.6) needs.

There are two ways to fail. The slopes may be wrong. Or they may be right everywhere but at a jump
of the payoff, whose part in the delta (4.6) then leaves out.
"""

import numpy as np

from rsgbm.base.checks import Array
from rsgbm.base.errors import AccuracyWarning, warn
from rsgbm.core.contracts import European, checked_gradient, checked_payoff

N_POINTS = 256
_STEP, _HALVINGS = 1e-5, 24
_TOLERANCE = 1e-3  # of a slope, and of the range of the payoff


def check_gradient(contract: European, spots: Array, growth: Array) -> None:
    """Warn of a fault near these `spots`, where `growth` is a sample of S_T / s, (draws, d)."""
    reach = np.linspace(0.25, 2, N_POINTS)[:, None]  # also twice as far out as the sample goes
    shape = (N_POINTS, spots.shape[1])
    with np.errstate(all="ignore"):
        prices = np.resize(spots, shape) * np.resize(growth, shape) ** reach
        try:
            fault = _wrong_slope(contract, prices) or _jump(contract, prices)
        except ValueError:  # a user's function need not be defined beyond the sample
            return
    if fault:
        warn(f"{fault}, so the deltas are wrong; mend gradient, or leave it out", AccuracyWarning)


def _wrong_slope(contract: European, prices: Array) -> str:
    """A slope must lie between the differences to either side, which also allows for a kink."""
    n, d = prices.shape
    here, given = checked_payoff(contract, prices.copy()), checked_gradient(contract, prices.copy())

    def difference(step: float) -> Array:
        moved = prices[:, None] * (1 + step * np.eye(d))
        return (checked_payoff(contract, moved.reshape(-1, d)).reshape(n, d) - here[:, None]) / step

    low, high = np.sort([difference(_STEP), difference(-_STEP)], axis=0)
    exposure = given * prices
    rounding = 1e-8 * max(np.abs(here).max(), np.abs(exposure).max())
    allowed = _TOLERANCE * np.abs(exposure) + rounding
    wrong = (np.abs(exposure - exposure.clip(low, high)) > allowed).any(axis=0)
    if not wrong.any():
        return ""
    return f"gradient is not the slope of payoff in asset {wrong.argmax()} (counted from 0)"


def _jump(contract: European, prices: Array) -> str:
    """Halve the line between two points, and keep the half that the slope explains less well.

    A change of the payoff that no longer shrinks with the line is a jump.
    """
    paid = checked_payoff(contract, prices.copy())
    ends, at_ends = np.array([prices[:-1], prices[1:]]), np.array([paid[:-1], paid[1:]])
    lines, changes = np.arange(len(prices) - 1), []
    for _ in range(_HALVINGS):
        middle = ends.mean(axis=0)
        value = checked_payoff(contract, middle.copy())
        explained = value + (checked_gradient(contract, middle.copy()) * (ends - middle)).sum(-1)
        better = np.abs(at_ends - explained).argmin(axis=0)
        ends[better, lines], at_ends[better, lines] = middle, value
        changes.append(np.ptp(at_ends, axis=0))
    least = _TOLERANCE * np.ptp(paid) + 1e-8 * np.abs(paid).max()
    jumps = changes[-1] > np.maximum(changes[-8] / 2, least)
    return "payoff jumps, which no gradient can describe" if jumps.any() else ""
