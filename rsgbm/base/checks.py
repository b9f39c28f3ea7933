"""Checks of arguments. Each returns a clean copy of the value, or raises a `ValueError` that gives
the argument's name, its value and what to change.

`units` and `takes_no_spot` only warn, since the value that they question may really be meant.
"""

import sys
from collections.abc import Callable, Collection
from functools import wraps
from numbers import Real
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from rsgbm.base.errors import ArgumentWarning, UnitsWarning, called_by_user, warn

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable)

MAX_REGIMES = 50
# The most by which an entry typed to four decimals is off, with room for binary rounding.
TYPING_ERROR = 5.0001e-5
_ROUNDING = 1e-12  # how far below zero arithmetic may leave a chance, as 1 − 0.9 − 0.1 is
# Past these sizes a slip of units is likelier than a real value. A rate of 0.7 doubles money in a
# year, hardly any stock yields 20%, and the longest guarantees run for about 30 years.
_LARGEST_PLAUSIBLE = {
    "rate": 0.7,
    "dividend_yield": 0.2,
    "volatility": 3,
    "drift": 2,
    "cost": 0.04,
    "maturity": 40,
}


def _require(name: str, array: Array, good: Array, rule: str) -> Array:
    if not good.all():
        where = tuple(int(i) for i in np.argwhere(~good)[0])
        label = f"{name}{list(where)}" if where else name
        raise ValueError(f"{name} must be {rule}, but {label} is {array[where]:g}")
    return array


def real(name: str, value: ArrayLike) -> Array:
    """A float copy of `value`, which must not be empty. A missing entry becomes NaN."""
    try:
        raw = np.asarray(value)
        if raw.dtype.kind in "cmM" or value is None:
            raise TypeError
        if raw.dtype == object:
            raw = np.where(pd.isna(raw), np.nan, raw)
        array = raw.astype(float)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a real number, or an array of them with rows of equal length, "
            f"but is {value!r:.80}"
        ) from None
    if array.size == 0:
        raise ValueError(f"{name} is empty; give at least one number")
    return array


def finite(name: str, value: ArrayLike) -> Array:
    array = real(name, value)
    return _require(name, array, np.isfinite(array), "finite (no NaN or infinity)")


def positive(name: str, value: ArrayLike) -> Array:
    array = finite(name, value)
    return _require(name, array, array > 0, "positive")


def non_negative(name: str, value: ArrayLike) -> Array:
    array = finite(name, value)
    return _require(name, array, array >= 0, "zero or positive")


def whole(name: str, value: ArrayLike) -> Array:
    """Whole numbers from zero up, as integers."""
    array = non_negative(name, value)
    return _require(name, array, (array % 1 == 0) & (array < 2**31), "whole").astype(np.intp)


def fitting(name: str, array: Array, shape: tuple[int, ...]) -> Array:
    """`array` as it is, if its entries can be spread over `shape`."""
    sizes = zip(reversed(array.shape), [*reversed(shape), *[1] * array.ndim], strict=False)
    if any(size not in (1, wanted) for size, wanted in sizes):
        raise ValueError(f"{name} has shape {array.shape}, which does not fit spot; give {shape}")
    return array


def _zero_if_rounded(array: Array) -> Array:
    if array.min() >= 0:
        return array
    return np.where((-_ROUNDING * np.abs(array).max() < array) & (array < 0), 0.0, array)


def units(**values: ArrayLike) -> None:
    """One `UnitsWarning` for all values that look like percent or days, by `_LARGEST_PLAUSIBLE`.

    Call it in the body of each public function that takes one, and not in a helper: it warns only
    if the user called that function. What the package builds from those values, or tries by
    itself, therefore stays silent.
    """
    if not called_by_user(sys._getframe(1)):
        return
    messages = []
    for name, value in values.items():
        array = real(name, value)
        # A brief regime, such as a crash, can have any drift, so all of them must be large.
        size = np.abs(array).min() if name == "drift" else np.abs(array).max()
        if size > _LARGEST_PLAUSIBLE[name]:
            messages.append(_in_other_units(name, array.flat[np.abs(array).argmax()]))
    if messages:
        warn(", and ".join(messages), UnitsWarning)


def _in_other_units(name: str, x: float) -> str:
    if name == "maturity":
        return f"a maturity of {x:g} means {x:g} years; for {x:g} calendar days, write {x:g} / 365"
    of_what = "of each trade" if name == "cost" else "a year"
    return f"a {name} of {x:g} means {x:.0%} {of_what}; for {x:g}%, write {x / 100:g}"


def takes_no_spot(make: _Function) -> _Function:
    """Warn of a third argument, since in every pricing function that place is the spot's."""

    @wraps(make)
    def checked(*arguments: Any, **named: Any) -> Any:
        if len(arguments) > 2:
            warn(
                f"{make.__name__} takes no spot, so its third argument, {arguments[2]!r:.80}, was "
                "read as n_inner. A strategy gets the spot from each path. Leave that argument "
                "out, or write n_inner= before it if that is what you meant",
                ArgumentWarning,
            )
        return make(*arguments, **named)

    return cast(_Function, checked)


def single(name: str, array: Array) -> float:
    """The one number in an array that has passed another check."""
    if array.size != 1:
        raise ValueError(f"{name} must be a single number here, but has shape {array.shape}")
    return float(array.item())


def count(name: str, value: Any, low: int = 1, high: int | None = None) -> int:
    """A whole number from `low` to `high`. A float such as 1e5 is accepted."""
    whole = isinstance(value, Real) and not isinstance(value, bool) and value % 1 == 0
    if not whole or value < low or (high is not None and value > high):
        span = f"of at least {low:,}" if high is None else f"from {low:,} to {high:,}"
        raise ValueError(f"{name} must be a whole number {span}, but is {value!r:.80}")
    return int(value)


def asset(value: int, n_assets: int) -> int:
    return count(f"asset (counted from 0, of {n_assets})", value, low=0, high=n_assets - 1)


def instance(name: str, value: Any, kind: Any, description: str) -> Any:
    """`value`, if it is an instance of `kind`. `description` names that kind to the user."""
    if not isinstance(value, kind):
        given = f"a {type(value).__name__}" if "\n" in repr(value) else f"{value!r:.80}"
        raise ValueError(f"{name} must be {description}, but is {given}")
    return value


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}, but is {value!r:.80}")
    return value


def common_shape(**arrays: Array) -> tuple[int, ...]:
    try:
        return np.broadcast(*arrays.values()).shape
    except ValueError:
        shapes = ", ".join(f"{name} {np.shape(array)}" for name, array in arrays.items())
        raise ValueError(
            f"these shapes do not broadcast: {shapes}; give equal lengths, or make one a "
            "column with [:, None] to get a grid"
        ) from None


def broadcast(**arrays: Array) -> tuple[Array, ...]:
    """Copies of the arrays in their common shape."""
    shape = common_shape(**arrays)
    return tuple(np.full(shape, array) for array in arrays.values())


def probabilities(name: str, value: ArrayLike, n_regimes: int | None = None) -> Array:
    """Regime probabilities on the last axis, rescaled to sum to one exactly."""
    array = non_negative(name, _zero_if_rounded(finite(name, value)))
    n_regimes = n_regimes or np.atleast_1d(array).shape[-1]
    if array.shape[-1:] != (n_regimes,):
        raise ValueError(
            f"{name} has shape {array.shape}; give one probability for each of {n_regimes} regimes"
        )
    total = array.sum(axis=-1, keepdims=True)
    off = np.abs(total - 1)
    if off.max() > n_regimes * TYPING_ERROR:
        raise ValueError(
            f"{name} must sum to one, but sum to {total.flat[off.argmax()]:g}; divide by the sum"
        )
    return array / total


def _square(name: str, value: ArrayLike) -> Array:
    matrix = finite(name, value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(
            f"{name} has shape {matrix.shape}; give a square matrix with one row for each regime"
        )
    if len(matrix) > MAX_REGIMES:
        raise ValueError(
            f"{name} has {len(matrix)} regimes and the limit is {MAX_REGIMES}; merge similar ones"
        )
    return matrix


def _rows_sum_to(total: float, matrix: Array) -> Array:
    slack = len(matrix) * TYPING_ERROR + 1e-12 * np.abs(matrix).sum(axis=1)
    return np.abs(matrix.sum(axis=1) - total) <= slack


def _require_row_sums(name: str, matrix: Array, total: int) -> None:
    """`total` is 0 for a generator, and 1 for a transition matrix."""
    balanced = _rows_sum_to(total, matrix)
    if balanced.all():
        return
    if _rows_sum_to(total, matrix.T).all():
        mend = "its columns do, so it looks transposed: pass its transpose"
    elif total == 1 and _rows_sum_to(0, matrix).all():
        mend = "it looks like a generator already: pass it to Model as it is"
    elif total == 1:
        mend = "divide each row by its sum"
    elif _rows_sum_to(1, matrix).all() or _rows_sum_to(1, matrix.T).all():
        mend = "it looks like a transition matrix: convert it with generator_from_transition"
    else:
        mend = "set each diagonal entry to minus the sum of the rest of its row"
    row = int(balanced.argmin())
    raise ValueError(
        f"the rows of {name} must sum to {'one' if total else 'zero'}, but {name}[{row}] sums to "
        f"{matrix[row].sum():g}; {mend}"
    )


def generator_matrix(name: str, value: ArrayLike) -> Array:
    """A valid generator Λ. Its diagonal is recomputed, so that typed rows sum to zero exactly."""
    matrix = _square(name, value)
    _require_row_sums(name, matrix, total=0)
    matrix = _zero_if_rounded(matrix)
    np.fill_diagonal(matrix, 0.0)
    _require(name, matrix, matrix >= 0, "free of negative rates off the diagonal")
    return matrix - np.diag(matrix.sum(axis=1))


def transition_matrix(name: str, value: ArrayLike) -> Array:
    """A valid transition matrix Q, with rows rescaled to sum to one exactly."""
    matrix = _zero_if_rounded(_square(name, value))
    _require_row_sums(name, matrix, total=1)
    _require(name, matrix, matrix >= 0, "free of negative probabilities")
    return matrix / matrix.sum(axis=1, keepdims=True)
