"""The numbers that the paper prints, and a verdict on each. No engine reads them."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.core.model import Model
from rsgbm.data.bundled import bundled_path
from rsgbm.presentation.headers import headers_for

# The paper's headers in Tables 2, 6 and 7, for the columns that the notebooks store.
PAPER_HEADERS = headers_for("paper")


def _rows(item: str, quantity: str) -> pd.DataFrame:
    kinds = {"strike": "Int64", "regime": "Int64", "value": str}
    numbers = pd.read_csv(bundled_path("data", "published.csv"), dtype=kinds)
    rows = numbers[numbers["item"] == checks.choice("item", item, numbers["item"].unique())]
    return rows[rows["quantity"] == checks.choice("quantity", quantity, rows["quantity"].unique())]


def published(item: str, quantity: str, column: str = "value") -> Array:
    """Look up numbers that the paper prints, in data/published.csv.

    Args:
        item: where the paper prints them, such as "Table 2" or "Figure 1".
        quantity: what they are, such as "price". A wrong name is answered with the right ones.
        column: "value" for the numbers, or "half_width" for those of their 95% intervals.

    Returns:
        The numbers in the paper's units, of shape (n_strikes, n_regimes). An axis is left out if
        the paper's numbers do not have it.

    >>> published("Figure 1", "bond price")
    array([0.9767, 0.9644])
    """
    rows = _rows(item, quantity)
    shape = [n for n in rows[["strike", "regime"]].nunique() if n]
    return rows[column].to_numpy(float).reshape(shape)


def printed_apple_model(rate: float) -> Model:
    """Build the market of the paper's Table 4 from its printed numbers and generator.

    Args:
        rate: the interest rate in both regimes, a year, as a decimal.

    Returns:
        A `Model` with two regimes and one asset.
    """
    checks.units(rate=rate)
    first, second = published("Generator", "exit rate")
    drift, volatility = published("Table 4", "drift"), published("Table 4", "volatility")
    return Model([[-first, first], [second, -second]], drift, volatility, rate)


def against_paper(
    item: str, quantity: str, ours: ArrayLike, allowance: ArrayLike = 0.0
) -> pd.DataFrame:
    """Set each number that the paper prints beside ours, with a verdict.

    Args:
        item: where the paper prints the numbers, such as "Table 2".
        quantity: what they are, such as "price".
        ours: our numbers, in the shape and units of `published(item, quantity)`.
        allowance: the gap that counts as close where the paper prints no interval. It is one
            number, or one for each of ours.

    Returns:
        A frame with a row for each number, and the columns item, quantity, strike, regime, paper,
        ours, gap (ours less the paper's), allowance and verdict. The verdict is "matches" to the
        printed digits, "close" within the paper's 95% interval or the allowance, or "differs".
    """
    rows = _rows(item, quantity).reset_index(drop=True)
    paper, ours = rows["value"].astype(float), checks.finite("ours", ours).ravel()
    rounding = 0.5 * 10.0 ** -rows["value"].str.split(".").str[1].str.len()
    allowed = rows["half_width"].fillna(pd.Series(np.ones(len(rows)) * np.ravel(allowance)))
    gap = ours - paper
    agreement = [gap.abs() <= rounding, gap.abs() <= allowed + rounding]
    verdict = np.select(agreement, ["matches", "close"], "differs")
    labels = rows[["item", "quantity", "strike", "regime"]]
    return labels.assign(paper=paper, ours=ours, gap=gap, allowance=allowed, verdict=verdict)
