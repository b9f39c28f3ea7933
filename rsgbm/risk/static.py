"""Options bought today and held, to hedge the switches that no stock can offset.

The seller of a claim buys quantities q of other options at the model's prices, and hedges what is
left with the stock, optimally. The least error is a quadratic form (`rsgbm.risk.least_error`),
so with G the claim's error and G_a those of the instruments, the best q solves the normal equations

    Σ_b E[G_a G_b] q_b = E[G_a G].

The matrix is singular when some mix of the instruments has no error. With one interest rate, a call
minus a put of the same strike is such a mix.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsgbm.base.checks import Array
from rsgbm.base.values import Tabular, regime_index
from rsgbm.core.contracts import Book, Vanilla, common_asset, single_claim
from rsgbm.core.ledger import hedged_maturity
from rsgbm.core.model import Model, asset_columns, require_model, single_spot
from rsgbm.risk.least_error import Claims, Leg, laws_of, require_few_legs

MAX_INSTRUMENTS = 100
_RISKLESS = 1e-7  # a mix whose rms error is under this fraction of its size is taken to have none


@dataclass(frozen=True, eq=False, repr=False)
class StaticHedge(Tabular):
    """The options to buy today and hold, and the error that then remains.

    Attributes:
        quantities: how many of each instrument to buy, (starting regimes, instruments).
        error: the least mean squared error left, in squared money, (starting regimes,).
    """

    quantities: Array
    error: Array

    def to_frame(self) -> pd.DataFrame:
        """The hedge as a table.

        Returns:
            A DataFrame with one row for each starting regime. Instruments are numbered from 1.
        """
        columns = asset_columns("quantity", self.quantities) | {"error": self.error}
        return pd.DataFrame(columns, index=regime_index(len(self.error)))


def static_hedge(
    model: Model, contract: Vanilla | Book, instruments: Iterable[Vanilla | Book], spot: ArrayLike
) -> StaticHedge:
    """The quantities of other options that the seller of a contract should buy today and hold.

    A negative quantity means that the option is sold. Where several choices are equally good, the
    one with the least sum of squared quantities is given. All options must be on one asset, and
    expire together.

    What is left to hedge with the stock is a `Book`: the contract, minus each instrument times its
    quantity. The result's `error` is the `hedging_error` of that book.

    Args:
        model: the market, a `Model`.
        contract: the `Call`, `Put`, `Digital` or `Book` that was sold.
        instruments: a list of at most 100 options or books that can be bought at the model's price.
        spot: today's price, in money, or a list with one for each asset.

    Returns:
        A `StaticHedge`: the `quantities`, (starting regimes, instruments), and the `error` that
        remains, in squared money, (starting regimes,).

    >>> from rsgbm import Call
    >>> model = Model([[-2, 2], [1, -1]], [-0.2, 0.3], [0.45, 0.15], [0.01, 0.06])
    >>> best = static_hedge(model, Call(100, 1.0), [Call(90, 1.0), Call(110, 1.0)], spot=100)
    >>> best.quantities[0].round(3), best.error.round(3)
    (array([0.579, 0.522]), array([0.077, 0.063]))
    """
    held = [single_claim("contract", contract), *_checked_instruments(instruments)]
    everything = Book((1, each) for each in held)
    maturity, asset = hedged_maturity(everything), common_asset(everything)
    require_model(model, [asset])
    require_few_legs(everything)
    spot = single_spot(model, spot)
    real, pricing = laws_of(model, asset)

    def claims(contracts: list[Vanilla | Book]) -> Claims:
        own_spot = spot[[asset]]
        books = [[Leg(q, o, own_spot, o.strike.ravel()) for q, o in c.legs] for c in contracts]
        return Claims(real, pricing, maturity, books)

    separate = claims(held)
    size = separate.size[1:]
    quantities = np.array(
        [_smallest_solution(form[1:, 1:], form[1:, 0], size) for form in separate.quadratic_form()]
    )
    # The form at its minimum is a small difference of large terms, so the error is found afresh.
    left_over = claims([Book(zip([1, *-bought], held, strict=True)) for bought in quantities])
    return StaticHedge(quantities, left_over.least_errors().diagonal().copy())


def _smallest_solution(matrix: Array, target: Array, size: Array) -> Array:
    """The q of least norm with matrix·q = target.

    Riskless mixes are found in units of `size`, so that the currency does not decide between a
    digital and a call. The equations that remain are then solved in the quantities themselves.
    """
    size = np.where(size > 0, size, 1.0)
    risks, mixes = np.linalg.eigh(matrix / np.outer(size, size))
    risky = risks > _RISKLESS**2
    risks, mixes = risks[risky], mixes[:, risky].T
    return np.linalg.pinv(mixes * size) @ (mixes @ (target / size) / risks)


def _checked_instruments(instruments: Iterable[Vanilla | Book]) -> list[Vanilla | Book]:
    listed = list(instruments) if isinstance(instruments, Iterable) else []
    if not 1 <= len(listed) <= MAX_INSTRUMENTS:
        raise ValueError(
            f"instruments must be a list of 1 to {MAX_INSTRUMENTS} options, as in "
            f"[Call(90, 1.0), Call(110, 1.0)], but is {instruments!r:.80}"
        )
    return [single_claim(f"instruments[{k}]", each) for k, each in enumerate(listed)]
