"""Whether the gradient that a user gave is that of the payoff, as the pathwise delta (4.6) needs.

There is one test. Over a short step in the prices, the payoff must change by an amount between
those that the gradients at the step's two ends predict. This holds across a kink too.

A step that fails may simply be too long, so it is halved again and again, and the worse half is
kept. If the gradient is right, the unexplained change soon vanishes. If it is wrong, that change
only halves with the step. At a jump of the payoff, which (4.6) leaves out, it does not shrink.
"""

import numpy as np

from rsgbm.base.checks import Array
from rsgbm.base.errors import AccuracyWarning, warn
from rsgbm.core.contracts import European, checked_gradient, checked_payoff

N_POINTS = 256
_STEPS, _HALVINGS = 16, 20
_ROUNDING = 1e-6  # of the amounts in a payoff, which is enough for one computed in float32


def check_gradient(contract: European, spots: Array, growth: Array) -> None:
    """Warn of a fault near these `spots`, where `growth` is a sample of S_T / s, (draws, d)."""
    with np.errstate(all="ignore"):
        start, end = _failing_steps(contract, _evaluate(contract, _tour(spots, growth)))
        if not len(start):
            return
        if (_unexplained(start, end) > 100 * _rounding(start)).any():  # over almost no distance
            fault, mend = "the payoff jumps, which no gradient can describe", "Leave gradient out."
        else:
            asset = _worst_asset(contract, start[:1])
            fault = f"gradient is not the slope of payoff in asset {asset} (counted from 0)"
            mend = "Correct gradient, or leave it out."
    warn(f"The deltas may be wrong, because {fault}. {mend}", AccuracyWarning)


def _tour(spots: Array, growth: Array) -> Array:
    """Final prices that lead in short steps from each draw to the next, (points, d)."""
    reach = np.linspace(0.25, 2, N_POINTS)[:, None]  # also twice as far out as the sample goes
    shape = (N_POINTS, spots.shape[1])
    stops = np.log(np.resize(spots, shape)) + reach * np.log(np.resize(growth, shape))
    steps = np.linspace(stops[:-1], stops[1:], _STEPS, endpoint=False, axis=1)
    return np.exp(steps.reshape(-1, shape[1]))


def _evaluate(contract: European, prices: Array) -> Array:
    """A record of each point's prices, payoff and gradient.

    A user's function need not be defined beyond the sample. Where it fails, a few neighbouring
    points get NaN, and all the others are still checked.
    """
    per_asset = (float, prices.shape[1:])
    points = np.full(len(prices), np.nan, [("S", per_asset), ("paid", float), ("slope", per_asset)])
    points["S"] = prices
    try:
        points["paid"] = checked_payoff(contract, prices.copy())
        points["slope"] = checked_gradient(contract, prices.copy())
    except Exception:
        if len(prices) > _STEPS:
            return np.concatenate([_evaluate(contract, half) for half in np.array_split(prices, 2)])
    return points


def _unexplained(start: Array, end: Array) -> Array:
    """How far the payoff's change over each step lies outside the two predictions."""
    change, step = end["paid"] - start["paid"], end["S"] - start["S"]
    first, second = ((point["slope"] * step).sum(axis=1) for point in (start, end))
    return np.abs(change - change.clip(np.minimum(first, second), np.maximum(first, second)))


def _failing_steps(contract: European, points: Array) -> tuple[Array, Array]:
    """The two ends of each step that fails however often it is halved."""
    start, end = points[:-1], points[1:]
    miss = _unexplained(start, end)
    failed, least = miss > _rounding(points)[1:], miss / 2
    for _ in range(_HALVINGS):
        if not failed.any():
            break
        start, end, least = start[failed], end[failed], least[failed] / 2
        middle = _evaluate(contract, (start["S"] + end["S"]) / 2)
        left, right = _unexplained(start, middle), _unexplained(middle, end)
        start, end = np.where(left > right, start, middle), np.where(left > right, middle, end)
        failed = np.maximum(left, right) > least
    return start[failed], end[failed]


def _worst_asset(contract: European, point: Array) -> int:
    """The asset in which a small step from this point is least well explained."""
    moved = point["S"] * (1 + 1e-3 * np.eye(point["S"].size))
    return int(np.nan_to_num(_unexplained(point, _evaluate(contract, moved))).argmax())


def _rounding(points: Array) -> Array:
    """The most that rounding can explain at each point.

    A payoff near zero may be the difference of larger amounts. So the size of a typical payoff
    counts too, and so does a hundredth of the price.
    """
    amounts = np.abs(points["paid"]) + np.abs(points["S"] * points["slope"]).sum(axis=1)
    typical = np.quantile(np.nan_to_num(amounts), 0.75)
    return _ROUNDING * (amounts + typical + 0.01 * points["S"].mean(axis=1))
