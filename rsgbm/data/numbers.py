"""Numbers with a decimal point or comma, thousands separators and currency signs."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping

_SIGN = r"(?:[A-Z]{0,2}[$€£¥₹₩₽₺₪¤]|(?!DIV)[A-Z]{3}|GBp|p|kr\.?|z[ł³]|Kč|Ft|S?Fr\.?)"
_CURRENCY = re.compile(rf"^([-+]?){_SIGN}\s*|\s*{_SIGN}$")
_FORMS = {
    decimal: re.compile(
        rf"[-+]?(?=[.,]?\d)(?:\d*|[1-9]\d{{0,2}}(?:{group}\d{{2,3}})*{group}\d{{3}})"
        rf"(?:[{decimal}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for decimal, group in {".": r"[,'’\s]", ",": r"[.'’\s]"}.items()
}


class Stored(str):
    """A cell that a workbook holds as a number, so that its decimal mark is not in doubt."""


def number(cell: str, decimal: str) -> float:
    """The value of `cell`, or NaN if it is not a number with this decimal mark."""
    if isinstance(cell, Stored):
        return float(cell)
    text = _CURRENCY.sub(r"\1", cell[:60].replace("−", "-"))
    if len(cell) > 60 or not _FORMS[decimal].fullmatch(text):
        return math.nan
    return float(re.sub(rf"[^-+\deE{decimal}]", "", text).replace(",", "."))


def rough_number(cell: str) -> float:
    """The value with a decimal point, or else with a comma: enough to judge a column by."""
    with_point = number(cell, ".")
    return number(cell, ",") if math.isnan(with_point) else with_point


def is_number(cell: str) -> bool:
    return any(not math.isnan(number(cell, decimal)) for decimal in _FORMS)


def require_one_currency(cells: Mapping[int, str]) -> None:
    signs = {
        sign[0].strip().lstrip("+-"): line
        for line, cell in cells.items()
        if len(cell) <= 60 and (sign := _CURRENCY.search(cell)) and is_number(cell)
    }
    if len(signs) > 1:
        examples = " and ".join(f"{cells[n]!r} on line {n}" for n in list(signs.values())[:2])
        raise ValueError(f"the prices mix currencies, as in {examples}; convert them to one")


def _votes(cells: Iterable[str]) -> Counter[str]:
    """For each decimal mark, how many cells can be read with it alone."""
    fits = ([mark for mark in _FORMS if not math.isnan(number(cell, mark))] for cell in cells)
    return Counter(marks[0] for marks in fits if len(marks) == 1)


def decimal_mark(cells: Mapping[int, str], neighbours: Iterable[str], separator: str) -> str:
    """The decimal mark of a column, from its own cells by line, or else from their neighbours."""
    if own := _votes(cells.values()):
        return own.most_common(1)[0][0]
    doubtful = {n: c for n, c in cells.items() if abs(number(c, ".") - number(c, ",")) > 0}
    if not doubtful:
        return "."
    if len(others := _votes(cell.rstrip("%") for cell in neighbours)) == 1:
        return next(iter(others))
    if separator == "," and not any("," in cell for cell in doubtful.values()):
        return "."
    line, cell = next(iter(doubtful.items()))
    raise ValueError(
        f"the decimal mark is ambiguous: {cell!r} on line {line} may be {number(cell, '.'):g} or "
        f"{number(cell, ','):g}; pass decimal='.' or decimal=','"
    )
