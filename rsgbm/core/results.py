"""What the pricers return, and the broadcasting that gives those results their shape."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.values import Tabular
from rsgbm.core.contracts import Book
from rsgbm.core.model import Model, asset_columns


@dataclass(frozen=True, eq=False, repr=False)
class ByCase(Tabular):
    """`inputs` holds the broadcast spot, strike and maturity, which label the rows of a table."""

    inputs: dict[str, Array]
    _by_regime: bool = field(default=True, kw_only=True)  # whether the arrays have that axis

    def _arrays(self) -> dict[str, Array]:
        return {each.name: getattr(self, each.name) for each in fields(self)[2:]}

    def _table(self, columns: dict[str, Array]) -> pd.DataFrame:
        """Columns that run over the cases and then the regimes, indexed by the inputs that vary."""
        frame = pd.DataFrame(columns)
        n_regimes = len(frame) // len(next(iter(self.inputs.values())))
        labels = {
            name: np.repeat(values, n_regimes)
            for name, values in self.inputs.items()
            if values.min() < values.max()
        }
        if not (labels or self._by_regime):  # a single case
            labels = {name: self.inputs[name] for name in ("strike", "spot") if name in self.inputs}
        elif n_regimes > 1 or not labels:
            labels["regime"] = np.arange(len(frame)) % n_regimes + 1
        return frame.assign(**labels).set_index(list(labels)) if labels else frame


@dataclass(frozen=True, eq=False, repr=False)
class _Priced(ByCase):
    value: Array
    delta: Array

    def to_frame(self) -> pd.DataFrame:
        """The result as a table.

        Returns:
            A DataFrame with one row for each combination of the inputs that vary, and for each
            starting regime, counted from 1, if the result has that axis.
        """
        columns: dict[str, Array] = {}
        for name, array in self._arrays().items():
            columns |= asset_columns(name, array.reshape(-1, *array.shape[self.value.ndim :]))
        return self._table(columns)


@dataclass(frozen=True, eq=False, repr=False)
class Price(_Priced):
    """The value of a contract and its greeks, which are the derivatives of that value.

    Each array has the shape in which spot, strike and maturity broadcast, and then an axis for the
    starting regime. The result of `black_scholes` has no such axis.

    Attributes:
        inputs: the spot, strike and maturity of each case, as flat arrays under those names.
        value: the price today, in money.
        delta: the derivative in the spot, in shares. With several assets it has an axis for them.
        gamma: the second derivative in the spot of the option's own asset, in shares per unit of
            money. A book on several assets has a gamma for each, in the shape of delta.
        theta: the change of the value as time passes, in money per year.
    """

    gamma: Array
    theta: Array


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarloPrice(_Priced):
    """Simulated estimates and their standard errors, in the shapes of `Price`.

    Attributes:
        inputs: the spot, strike and maturity of each case, as flat arrays under those names.
        value: the price today, in money, with the starting regime on the last axis.
        delta: its derivative in the spot, in shares. With several assets it has an axis for them.
        value_se: the standard error of `value`. A 95% interval is `value` ± 1.96 `value_se`.
        delta_se: the standard error of `delta`.
    """

    value_se: Array
    delta_se: Array


@dataclass(frozen=True, eq=False, repr=False)
class HedgePrice(_Priced):
    """The best starting capital of a hedge, and its first holding.

    The shapes are those of `Price`, but the result of `filtered_price` has no axis for the regime.

    Attributes:
        inputs: the spot, strike and maturity of each case, as flat arrays under those names.
        value: the capital, in money.
        delta: the number of shares to hold today.
    """


Result = TypeVar("Result", bound=ByCase)


def sum_over_legs(contract: object, price_one: Callable[[Any], Result]) -> Result:
    """Apply `price_one` to a contract. For a book, add up the prices and greeks of its legs."""
    if not isinstance(contract, Book):
        return price_one(contract)
    quantities, options = zip(*contract.legs, strict=True)
    parts = [price_one(option) for option in options]
    first, assets = parts[0], [option.asset for option in options]
    totals: dict[str, Any] = {}
    for name in first._arrays():
        terms = [getattr(part, name) for part in parts]
        if isinstance(first, Price) and name == "gamma" and len(set(assets)) > 1:
            axes = np.eye(first.delta.shape[-1])[assets]
            terms = [gamma[..., None] * axis for gamma, axis in zip(terms, axes, strict=True)]
        totals[name] = np.tensordot(quantities, terms, axes=1)
    inputs = {name: x for name, x in first.inputs.items() if name not in ("strike", "maturity")}
    return replace(first, inputs=inputs, **totals)


@dataclass(frozen=True, eq=False)
class Cases:
    """Spots, strikes and maturities broadcast together and laid flat; `spot` is (cases, d)."""

    model: Model
    shape: tuple[int, ...]
    spot: Array
    strike: Array
    maturity: Array

    def by_maturity(self) -> Iterator[tuple[float, Array]]:
        """Each maturity with its rows. The longest is first, so that a refusal comes early."""
        for maturity in np.unique(self.maturity)[::-1]:
            yield float(maturity), np.flatnonzero(self.maturity == maturity)

    def inputs(self) -> dict[str, Array]:
        spots = asset_columns("spot", self.spot.reshape(-1, *self.model.asset_shape))
        return spots | {"strike": self.strike, "maturity": self.maturity}

    def per_regime(self, flat: Array) -> Array:
        """From (cases, regimes) to the caller's shape."""
        if not np.isfinite(flat).all():
            raise ValueError(
                "the result overflows; check that maturity is in years, and that rate, drift and "
                "volatility are annual decimals (0.2 for 20%)"
            )
        return flat.reshape(self.shape + flat.shape[1:])

    def per_asset(self, flat: Array, asset: int | None) -> Array:
        """The same for deltas: (cases, regimes, d), or (cases, regimes) for one `asset`."""
        if asset is not None and self.model.n_assets > 1:
            flat = np.where(np.arange(self.model.n_assets) == asset, flat[..., None], 0.0)
        return self.per_regime(flat.reshape(*flat.shape[:2], *self.model.asset_shape))


def broadcast_cases(model: Model, spot: Array, strike: Array, maturity: Array) -> Cases:
    """`spot` comes from `checked_spot`."""
    first, strike, maturity = checks.broadcast(spot=spot[..., 0], strike=strike, maturity=maturity)
    spots = np.full((*first.shape, model.n_assets), spot).reshape(-1, model.n_assets)
    return Cases(model, first.shape, spots, strike.ravel(), maturity.ravel())
