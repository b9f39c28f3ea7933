"""Which rows of a broker's log are sales: by a column of sides, or by signed quantities."""

import re
from collections.abc import Hashable

import pandas as pd

from rsgbm.base.errors import ColumnWarning, GapWarning, warn
from rsgbm.data import words
from rsgbm.data.numbers import rough_number
from rsgbm.data.option_columns import KINDS

_TERMS = ("sold", "expiry", "kind", "strike", "premium", "rate", "dividend_yield", "stock", "root")
_SIDE = re.compile(r"side|action|direction|trans|position|buy|^b s$")
_QUANTITY = re.compile(r"side|qty|quantity|contracts|positions?$|size|lots|units")
_SELLS = re.compile(r"\b(sell|sold|sale)\b")
_BUYS = re.compile(r"\b(?<!best )(buy|bought|purchase)\b")  # Best Buy is a company
# These may mean other things, so they count only beside their opposites, or under a name of sides.
_SHORT_FORMS = {"s": -1, "sld": -1, "sto": -1, "b": 1, "bot": 1, "bto": 1, "btc": 1, "stc": 1}
_POSITIONS = {"short": -1, "long": 1}
_MEND = "write buy or sell there, or give read_option_table columns={'side': ...} for quantities"


def column_of_sides(table: pd.DataFrame) -> tuple[Hashable | None, pd.Series]:
    """The column that tells sales from other trades, if there is one, and which rows are sales.

    Words come before signs, and first those under a name of sides. A negative quantity is a sale,
    as brokers write it.
    """
    others = _other_columns(table)
    named = {name: bool(_SIDE.search(words.plain(str(name)))) for name in others}
    for name in sorted(others, key=lambda name: not named[name]):
        if (sides := _sides(others[name], named[name])).ne(0).mean() >= 0.5:
            return name, sides < 0
    for name, cells in others.items():
        if _QUANTITY.search(words.plain(str(name))) and (signed := _signed(cells)) is not None:
            return name, signed < 0
    return None, pd.Series(True, table.index)


def only_sales(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that are sales, with a warning of the others, or of a column that may mark some."""
    name, is_sale = column_of_sides(table)
    if name is None:
        for other, cells in _other_columns(table).items():
            if _may_mark_sides(words.plain(str(other)), cells):
                doubt = f"every row counts as a sale, though {other!r} may mark some as purchases"
                warn(f"{doubt}; {_MEND}", ColumnWarning)
    elif not is_sale.any():
        warn(f"by the column {name!r} no row is a sale, yet each is hedged as one", ColumnWarning)
    elif not is_sale.all():
        rule = "" if _signed(table[name]) is None else ", in which a sale is negative"
        rows = f"{table.index.name or 'row'}(s) {words.some(table.index[~is_sale])}"
        warn(f"{rows} are no sales, and were left out, by the column {name!r}{rule}", GapWarning)
        return table[is_sale.to_numpy()]
    return table


def _other_columns(table: pd.DataFrame) -> dict[Hashable, pd.Series]:
    """Only "side", if the user told the reader which column that is, or that there is none."""
    if "side" in table.attrs.get("named", ()):
        return dict(table.filter(["side"]).items())
    return {name: cells for name, cells in table.items() if name not in _TERMS}


def _may_mark_sides(name: str, cells: pd.Series) -> bool:
    """Whole numbers of both signs, or two unknown words under a name of sides."""
    if (signed := _signed(cells)) is not None:
        return bool((signed % 1 == 0).all() and (signed != 0).all())
    said = set(_wordings(cells).values())
    return bool(_SIDE.search(name)) and len(said) == 2 and not said <= KINDS.keys()


def _sides(cells: pd.Series, named: bool) -> pd.Series:
    """−1 for a sale, 1 for a purchase or for the closing of one, and 0 for anything else."""
    short = _SHORT_FORMS | (_POSITIONS if named else {})
    texts = _wordings(cells)
    if not named and len({short[text] for text in texts.values() if text in short}) < 2:
        short = {}

    def side(text: str) -> int:
        sells, buys = bool(_SELLS.search(text)), bool(_BUYS.search(text))
        if sells == buys:
            return short.get(text, 0)
        return -1 if sells and "clos" not in text else 1

    sides = {cell: side(text) for cell, text in texts.items() if text}
    found = [sides.get(cell, 0) if isinstance(cell, str) else 0 for cell in cells.tolist()]
    return pd.Series(found, cells.index, int)


def _wordings(cells: pd.Series) -> dict[str, str]:
    """The plain words of each different text."""
    return {text: words.plain(text) for text in {c for c in cells.tolist() if isinstance(c, str)}}


def _signed(cells: pd.Series) -> pd.Series | None:
    """The cells as numbers, if they have both signs. Accountants write −2 as (2)."""
    texts = cells.astype(object).map(str)
    read = {text: rough_number(re.sub(r"^\((.*)\)$", r"-\1", text)) for text in set(texts)}
    numbers = texts.map(read).astype(float)
    return numbers if (numbers < 0).any() and (numbers > 0).any() else None
