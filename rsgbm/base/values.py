"""What models, contracts and results share: they cannot change, and they display well.

Subclasses are declared with ``@dataclass(frozen=True, eq=False, repr=False)``.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd


def _same(left: Any, right: Any) -> bool:
    """A field may be an array in one value and None in another, so the kinds are compared first."""
    for kind in (pd.Series, pd.DataFrame, pd.Index, np.ndarray, dict):
        if isinstance(left, kind) != isinstance(right, kind):
            return False
    if isinstance(left, pd.Series | pd.DataFrame | pd.Index):
        return left.equals(right)
    if isinstance(left, dict):
        return left.keys() == right.keys() and all(_same(left[k], right[k]) for k in left)
    if isinstance(left, np.ndarray):  # a missing quote is NaN, in both
        return np.array_equal(left, right, equal_nan=left.dtype.kind == right.dtype.kind == "f")
    return left == right


def _lock(value: Any) -> None:
    if isinstance(value, np.ndarray):
        value.setflags(write=False)
    elif isinstance(value, dict):
        for item in value.values():
            _lock(item)


@dataclass(frozen=True, eq=False, repr=False)
class Value:
    """A frozen dataclass with read-only arrays, equal to another when its fields are."""

    def __post_init__(self) -> None:
        self._store(**vars(self))

    def _store(self, **values: Any) -> None:
        """Set fields during construction. The arrays must not be the caller's own."""
        for name, value in values.items():
            _lock(value)
            object.__setattr__(self, name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """`pickle` and `deepcopy` make new arrays, which must be locked again."""
        self._store(**state)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and all(
            _same(getattr(self, field.name), getattr(other, field.name)) for field in fields(self)
        )

    def __hash__(self) -> int:
        values = (getattr(self, field.name) for field in fields(self))
        return hash(tuple(tuple(v[v == v].flat) for v in values if isinstance(v, np.ndarray)))

    def __repr__(self) -> str:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        plain = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in values.items()}
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in plain.items())})"


class Tabular(Value):
    """A value that shows itself as its `to_frame()`. Displays count regimes from 1."""

    def to_frame(self) -> pd.DataFrame:
        raise NotImplementedError

    def __repr__(self) -> str:
        """Every column is shown. A wide table is wrapped, and a long one loses its middle rows."""
        table = self.to_frame().to_string(max_rows=60, min_rows=10, line_width=100)
        return f"{type(self).__name__}\n{table}"

    def _repr_html_(self) -> str:
        """A wide table continues below."""
        frame = self.to_frame()
        parts = (frame.iloc[:, k : k + 8] for k in range(0, frame.shape[1], 8))
        return "\n".join(part.to_html(max_rows=60, escape=True) for part in parts)


def regime_index(n_regimes: int) -> pd.Index:
    return pd.RangeIndex(1, n_regimes + 1, name="regime")
