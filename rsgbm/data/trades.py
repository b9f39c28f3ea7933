"""Which rows of a log of trades are written options. docs/backtest.md gives the rule."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from rsgbm.base.errors import ColumnWarning, GapWarning, warn
from rsgbm.data import words
from rsgbm.data.numbers import rough_number
from rsgbm.data.option_columns import KINDS, spelling

WRITTEN = "sell to open"  # with this in every row of the column "side", no other column counts
_TERMS = ("sold", "expiry", "kind", "strike", "premium", "rate", "dividend_yield", "stock", "root")
_SIDE_HEADERS = ("side", "action", "buysell", "bs", "position", "quantity", "qty", "contracts")
_EFFECT_HEADERS = ("openclose", "opencloseindicator", "poseffect", "positioneffect")
_LIKE_SIDES = re.compile(r"side|action|direction|trans|position$|qty|quant|size|lots|units|amount")
_VERB = re.compile(r"\b(?:(sell|sold|sale)|buy|bought|purchase)\b")
_ORDER = re.compile(r"(you )?(sell|sold|buy|bought) (to )?(open|clos)")
_CODES = {"sld": -1, "sto": -1, "bot": 1, "bto": 1, "btc": 1, "stc": 1}
_SHORT_FORMS = _CODES | {"s": -1, "short": -1, "b": 1, "long": 1}


def column_of_sides(table: pd.DataFrame) -> Hashable | None:
    """The column that tells sales from other trades, if there is one."""
    others = _other_columns(table)
    headed = [name for own in _SIDE_HEADERS for name in others if spelling(str(name)) == own]
    orders = [name for name, cells in others.items() if _holds_orders(cells)]
    found = [*others.keys() & {"side"}, *orders, *headed]
    return next((name for name in found if _sides(others[name]).any()), None)


def only_sales(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that open a sale. It warns of the others, and of a column that may mark some."""
    others, name = _other_columns(table), column_of_sides(table)
    if name == "side" and all(others[name] == WRITTEN):
        return table
    is_sale = np.ones(len(table), bool) if name is None else _sides(others.pop(name)) < 0
    if not is_sale.any():
        doubt = f"the column {name!r} marks no row as a sale, yet each row is hedged as one"
        warn(f"{doubt}. If that is what you want, {_naming(None)}", ColumnWarning)
    marks = {name: ~is_sale & is_sale.any()}
    for other, cells in others.items():
        marks[other] = _closes(other, cells)
        if doubt := _doubt(other, cells, has_sides=name is not None):
            warn(f"the column {other!r} may mark {doubt}", ColumnWarning)
    if not (is_left_out := np.any(list(marks.values()), axis=0)).any():
        return table
    rows = f"{table.index.name or 'row'}(s) {words.some(table.index[is_left_out])}"
    by = " and ".join(repr(other) for other, marked in marks.items() if marked.any())
    doubt = f"{rows} were left out, because by the column {by} they do not open a sale"
    warn(f"{doubt}. To hedge every row as a sale, {_naming(None)}", GapWarning)
    return table[~is_left_out]


def _other_columns(table: pd.DataFrame) -> dict[Hashable, pd.Series]:
    return {name: own.astype(object).map(str) for name, own in table.items() if name not in _TERMS}


def _wording(cells: pd.Series) -> np.ndarray:
    return cells.map({cell: words.plain(cell) for cell in set(cells)}).to_numpy(object)


def _holds_orders(cells: pd.Series) -> bool:
    """Whether it has a sale, in words that can mean nothing else. A lone BTC or STO is a name."""
    said = set(_wording(cells))
    orders = {text for text in said if _ORDER.match(text)}
    codes = said & _CODES.keys() if len(said & _CODES.keys()) > 1 else set()
    return any(_side(text) < 0 for text in orders | codes)


def _side(text: str) -> int:
    """−1 for a sale, 1 for a purchase or for a sale that closes one, and 0 for anything else."""
    if verb := _VERB.search(text):
        return -1 if verb[1] and "clos" not in text else 1
    return _SHORT_FORMS.get(text, 0)


def _sides(cells: pd.Series) -> np.ndarray:
    """By words, or else by the signs of quantities, if any is negative."""
    sides, amounts = np.array([_side(text) for text in _wording(cells)]), _amounts(cells)
    return np.sign(amounts.fillna(0).to_numpy()) if any(amounts < 0) and not any(sides) else sides


def _amounts(cells: pd.Series) -> pd.Series:
    """Accountants write −2 as (2)."""
    read = {cell: rough_number(re.sub(r"^\((.*)\)$", r"-\1", cell)) for cell in set(cells)}
    return cells.map(read).astype(float)


def _closes(name: Hashable, cells: pd.Series) -> np.ndarray:
    """The rows that a column beside the sides shows to end a position."""
    if _holds_orders(cells):
        return _sides(cells) > 0
    brief = ["c", "close", "closing"] if spelling(str(name)) in _EFFECT_HEADERS else []
    return np.isin(_wording(cells), ["to close", "sell to close", *brief])


def _doubt(name: Hashable, cells: pd.Series, has_sides: bool) -> str:
    """What a column that drops no row may mark, and how the user can say that it does."""
    said, amounts = set(_wording(cells)) - {"", "nan", "none"}, _amounts(cells).dropna()
    is_effect = said in ({"o", "c"}, {"open", "close"}, {"opening", "closing"})
    if is_effect and spelling(str(name)) not in _EFFECT_HEADERS:
        return "closing trades, but they were kept. If it does, change its header to Open/Close"
    if has_sides:
        return ""
    doubt = "purchases, but every row was hedged as a sale. If it does,"
    is_like_sides = _LIKE_SIDES.search(words.plain(str(name)))
    is_signed = any(amounts < 0) and any(amounts > 0) and (is_like_sides or all(amounts % 1 == 0))
    if is_signed or {-1, 1} <= set(map(_side, said)) or said & {"buy", "bought", "buy to open"}:
        return f"{doubt} {_naming(name)}"
    is_unknown = is_like_sides and 2 <= len(said) <= 4 and not said <= KINDS.keys()
    return f"{doubt} write buy or sell there, under the header side" if is_unknown else ""


def _naming(name: Hashable | None) -> str:
    change = f"rename(columns={ {name: 'side'} })" if name else f"assign(side={WRITTEN!r})"
    in_notebook = f"sales_options={ {'columns': {'side': name}} }"
    return f"set {in_notebook} in notebook 7, or give backtest sales.{change}"
