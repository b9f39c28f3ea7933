"""The numbers that the paper prints, and a verdict on each. No engine reads them."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.core.model import Model
from rsgbm.data.bundled import bundled_path
from rsgbm.presentation.tables import PLUS_MINUS, Header

# The paper's headers in Tables 2, 6 and 7, for the columns that the notebooks store.
PAPER_HEADERS: dict[str, Header] = {
    "strike": "Strike",
    "price": "Call value",
    "price ±": PLUS_MINUS,
    "holding": "Initial value φ₀",
    "holding ±": PLUS_MINUS,
}


def _rows(item: str, quantity: str) -> pd.DataFrame:
    kinds = {"strike": "Int64", "regime": "Int64", "value": str}
    numbers = pd.read_csv(bundled_path("data", "published.csv"), dtype=kinds)
    rows = numbers[numbers["item"] == checks.choice("item", item, numbers["item"].unique())]
    return rows[rows["quantity"] == checks.choice("quantity", quantity, rows["quantity"].unique())]


def published(item: str, quantity: str, column: str = "value") -> Array:
    """One column of data/published.csv, by strike and then by regime where it has them.

    >>> published("Figure 1", "bond price")
    array([0.9767, 0.9644])
    """
    rows = _rows(item, quantity)
    shape = [n for n in rows[["strike", "regime"]].nunique() if n]
    return rows[column].to_numpy(float).reshape(shape)


def printed_apple_model(rate: float) -> Model:
    """The market of the paper's Table 4, with its printed generator."""
    checks.units(rate=rate)
    first, second = published("Generator", "exit rate")
    drift, volatility = published("Table 4", "drift"), published("Table 4", "volatility")
    return Model([[-first, first], [second, -second]], drift, volatility, rate)


def against_paper(
    item: str, quantity: str, ours: ArrayLike, allowance: ArrayLike = 0.0
) -> pd.DataFrame:
    """Each printed number beside ours, with a verdict.

    It "matches" to the printed digits, is "close" within the paper's own 95% interval (or
    `allowance`, where it prints none), or "differs".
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
