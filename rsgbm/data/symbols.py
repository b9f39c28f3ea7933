"""Contract symbols. AAPL221118C00150000 is a call on AAPL at 150 that expires on 2022-11-18."""

import re

import numpy as np
import pandas as pd

from rsgbm.base.errors import ColumnWarning, UnitsWarning
from rsgbm.data.words import some

SYMBOL = re.compile(r"^(?:O:)?(?P<root>\S+?) *(?P<expiry>\d{6})(?P<kind>[CP])(?P<strike>\d{8})$")
# Older symbols name the Saturday after the last day of trading, which may be a Thursday.
_SAME_EXPIRY = pd.Timedelta(days=2)


def terms_of(symbols: pd.Series) -> pd.DataFrame:
    """The root, expiry, kind and strike of each symbol. A cell that is none has missing values."""
    terms = symbols.str.extract(SYMBOL).astype(object)
    expiry = pd.to_datetime("20" + terms["expiry"].fillna(""), format="%Y%m%d", errors="coerce")
    kind, strike = terms["kind"].map({"C": "call", "P": "put"}), terms["strike"].astype(float)
    return terms.assign(expiry=expiry.astype("M8[ns]"), kind=kind, strike=strike / 1000)


def with_symbols(table: pd.DataFrame, symbols: pd.Series) -> tuple[pd.DataFrame, list[Warning]]:
    """`table` with what it lacks taken from the symbols, and a warning where the two disagree."""
    terms, table = terms_of(symbols), table.copy()
    doubts: list[Warning] = []
    if "strike" in table and (factor := _other_unit(table["strike"], terms["strike"])):
        table["strike"] /= factor
        doubts.append(
            UnitsWarning(
                f"the strikes are {factor:g} times those in the contracts' symbols, so they were "
                f"divided by {factor:g}; check that the prices are for one share"
            )
        )
    for fact in ("expiry", "kind", "strike"):
        if fact not in table:
            table[fact] = terms[fact]
        elif (differs := _differs(table[fact], terms[fact])).any():
            doubts.append(
                ColumnWarning(
                    f"the {fact} is not that of the contract's symbol on line "
                    f"{some(table.index[differs])}, and the column was believed; to believe the "
                    f"symbols, pass columns={{{fact!r}: None}}"
                )
            )
        table[fact] = table[fact].where(table[fact].notna(), terms[fact])
    if "stock" not in table:
        table["stock"] = terms["root"]
    elif (others := _other_roots(table["stock"], terms["root"])).any():
        line = others.idxmax()
        names = f"the stock is {table['stock'][line]!r}, but the symbol is {symbols[line]!r}"
        doubts.append(ColumnWarning(f"on line {line} {names}, and the column was believed"))
    return table if "root" in table else table.assign(root=terms["root"]), doubts


def _other_unit(given: pd.Series, stated: pd.Series) -> float:
    """The power of ten, but for 1, by which all the strikes differ from the symbols'; or else 0."""
    ratios = (given / stated).where((given > 0) & (stated > 0)).dropna()
    factor = 10.0 ** np.round(np.log10(ratios.median())) if len(ratios) else 1.0
    return factor if factor != 1 and np.allclose(ratios, factor, rtol=1e-6, atol=0) else 0.0


def _differs(given: pd.Series, stated: pd.Series) -> pd.Series:
    both = given.notna() & stated.notna()
    if given.name == "kind":
        return both & (given.astype(object) != stated.astype(object))
    return both & ((given - stated).abs() > (_SAME_EXPIRY if given.name == "expiry" else 0.0051))


def _other_roots(stocks: pd.Series, roots: pd.Series) -> pd.Series:
    """A root may drop a ticker's punctuation or its exchange, or add a letter, as SPXW does."""

    def differ(stock: object, root: object) -> bool:
        if not isinstance(stock, str) or not isinstance(root, str) or " " in stock:
            return False  # a cell is missing, or is a company's name
        short, long = sorted((re.sub(r"[\W_]", "", stock), root), key=len)
        is_a_part = {root, root.removesuffix("W")} & set(re.findall(r"[^\W_]+", stock))
        return stock.isupper() and not (long.startswith(short) or is_a_part)

    return stocks.astype(object).combine(roots, differ).astype(bool)
