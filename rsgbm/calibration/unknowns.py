"""The parameters that a calibration seeks, laid out as one vector for the optimiser."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.core.model import Model

MAX_PARAMETERS = 60
# The lowest and highest values that are tried, and the uncertainty up to which a parameter counts
# as identified. That of a parameter in `_LOGARITHMIC` is the uncertainty of its logarithm.
RANGES = {
    "volatility": (0.005, 5.0, 0.1),
    "generator": (1e-4, 1e4, 0.5),
    "drift": (-3.0, 3.0, 0.1),
    "rate": (-0.5, 1.0, 0.01),
}
_LOGARITHMIC = ("volatility", "generator")
_STEP = 1e-4  # of a central difference in x
_ROUNDING = 1e-7  # a smaller part of such a difference than this may be rounding error alone

Misfit = Callable[[Array], Array]  # from x to the miss of each quote, in units of its resolution


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Entries of the model `guess`, as a vector x of their values or of their logarithms.

    Each array has one element for each entry. `start`, the (2, entries) `bounds` and `tolerance`
    are in the units of x. `held` has the labels of entries that were asked for, but belong to
    other assets.
    """

    guess: Model
    entries: list[tuple[str, tuple[int, ...]]]
    labels: Array
    logarithmic: Array
    start: Array
    bounds: Array
    tolerance: Array
    held: list[str]

    def in_words(self, chosen: Array) -> str:
        """The entries that are `chosen`, with their regimes counted from 1 as in the tables."""
        said = [
            f"the switching rate from regime {index[0] + 1} to regime {index[1] + 1}"
            if name == "generator"
            else f"the {name} of regime {index[0] + 1}"
            for name, index in compress(self.entries, chosen)
        ]
        return ", ".join(said[:-1]) + " and " * (len(said) > 1) + said[-1]

    def model_at(self, x: Array) -> Model:
        arrays = {name: getattr(self.guess, name).copy() for name in RANGES}
        for (name, index), value, start in zip(self.entries, x, self.start, strict=True):
            if value != start:  # else the guess stays to its last digit
                arrays[name][index] = np.exp(value) if name in _LOGARITHMIC else value
        arrays["generator"] -= np.diag(arrays["generator"].sum(axis=1))
        return replace(self.guess, **arrays)


def unknowns_of(model: Model, parameters: Sequence[str], asset: int) -> Unknowns:
    """The entries of `parameters` that options on `asset` can tell about."""
    entries, held = [], []
    for name in [parameters] if isinstance(parameters, str) else dict.fromkeys(parameters):
        values = getattr(model, checks.choice("parameters", name, RANGES))
        for index, value in np.ndenumerate(values):
            if name in ("volatility", "drift") and index[1:] not in ((), (asset,)):
                held.append(f"{name}{list(index)}")
            elif name != "generator" or value > 0:
                entries.append((name, index))
    checks.count("the number of free values in parameters", len(entries), high=MAX_PARAMETERS)

    labels = np.array([f"{name}{list(index)}" for name, index in entries])
    logarithmic = np.array([name in _LOGARITHMIC for name, _ in entries])
    start = np.array([getattr(model, name)[index] for name, index in entries])
    ranges = np.transpose([RANGES[name] for name, _ in entries])
    bounds, tolerance = ranges[:2], ranges[2]
    for values in (start, bounds):
        np.log(values, out=values, where=logarithmic)
    return Unknowns(model, entries, labels, logarithmic, start, bounds, tolerance, held)


def standard_errors(misfit: Misfit, x: Array, misses: Array) -> Array:
    """How far each unknown can move, the others following, before the misfit changes by one.

    That is the standard error of least squares: one over the length of the part of the unknown's
    column of the Jacobian that the other columns cannot explain. Where `misses`, the misfit at x,
    scatter by more than one unit, the quotes are taken to be that much coarser.
    """
    degrees_of_freedom = len(misses) - len(x)
    variance = misses @ misses / degrees_of_freedom if degrees_of_freedom > 0 else 1.0
    columns = [(misfit(x + h) - misfit(x - h)) / (2 * _STEP) for h in _STEP * np.eye(len(x))]
    errors = np.full(len(x), np.inf)
    for k, column in enumerate(columns):
        others = np.delete(np.transpose(columns), k, axis=1)
        explained = others @ np.linalg.lstsq(others, column, rcond=None)[0]
        unexplained = np.linalg.norm(column - explained)
        if unexplained > _ROUNDING * np.maximum(np.linalg.norm(column), 10.0):
            errors[k] = np.sqrt(max(variance, 1.0)) / unexplained
    return errors
