"""Which column of a table of options plays which role. Columns are known by position, from 0.

1. The user's word holds.
2. A known header gives its role, unless the cells contradict it.
3. A role that is still open goes to the column whose cells can mean nothing else.
"""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from rsgbm.data import dates, words
from rsgbm.data.advice import PLAIN_FORM
from rsgbm.data.numbers import is_number, rough_number
from rsgbm.data.symbols import SYMBOL, terms_of
from rsgbm.data.table import is_missing, listed, same

# The headers that each role may have, best first, in lower case and without spaces.
HEADERS = {
    "sold": "sold datesold saledate quotedate tradedate date datadate quotedatetime",
    "expiry": "expiry expirydate expiration expirationdate expires expiredate expdate exdate",
    "kind": "kind putcall callput optiontype cpflag cp right type",
    "strike": "strike strikeprice exerciseprice",
    "premium": "premium optionprice price mid mark lastprice last settle close",
    "bid": "bid bidprice bestbid",
    "ask": "ask askprice bestask offer bestoffer",
    "rate": "rate",
    "dividend_yield": "dividendyield",
    "stock": "stock ticker underlyingsymbol under underlying symbol",
    "symbol": "",
    "side": "",
}
KINDS = dict.fromkeys(("c", "ce", "call", "calls"), "call")
KINDS |= dict.fromkeys(("p", "pe", "put", "puts"), "put")
# "Feb 20" and "2015-02" can date a monthly price, but not an option.
MONTH_ALONE = re.compile(r"[^\W\d]+\W*\d+|\d+\W*[^\W\d]+|\d+[-/]\d+")
EXPIRES = re.compile(r"\bexp(?![elo])|matur")  # but not "expected" or "exposure"
LAST_TRADE = re.compile(r"last ?(trade|date)")

_VAGUE_PRICES = ("price", "lastprice", "last", "settle", "close")  # these may be the stock's
_MOSTLY = 0.6  # of a column's cells
_SAMPLE = 200  # the cells by which a column is judged
_SETTLEMENT = pd.Timedelta(days=5)  # a date this soon after a trade may be that of its payment

Roles = dict[str, int]


def spelling(header: str) -> str:
    return words.plain(header).replace(" ", "")


@dataclass(frozen=True, eq=False)
class Columns:
    """The cells as text, by line. `read_dates` reads some columns of them together as dates."""

    headers: list[str]
    text: pd.DataFrame
    read_dates: Callable[[list[int]], pd.DataFrame]

    @cached_property
    def content(self) -> list[str]:
        """What each column mostly holds: "kinds", "dates", or "" for anything else."""
        return [self._content(j) for j in range(len(self.headers))]

    @cached_property
    def days(self) -> dict[int, pd.Series]:
        """The columns of dates, as dates. There are none if the order of day and month is open."""
        with suppress(ValueError):
            read = self.read_dates(dated := self.free({}, "dates"))
            return {j: read[j] for j in dated}
        return {}

    def free(self, roles: Roles, content: str | None = None) -> list[int]:
        unused = [j for j in range(len(self.headers)) if j not in roles.values()]
        return [j for j in unused if content is None or self.content[j] == content]

    def sample(self, j: int) -> list[str]:
        filled = self.text[j][self.text[j] != ""]
        return [cell for cell in filled.iloc[:: len(filled) // _SAMPLE + 1] if not is_missing(cell)]

    def numbers(self, j: int) -> pd.Series:
        return self.text[j].map(rough_number).astype(float)

    def says(self, j: int, pattern: re.Pattern) -> bool:
        return bool(pattern.search(words.plain(self.headers[j])))

    def _content(self, j: int) -> str:
        cells = self.sample(j)
        called_a_date = self.says(j, words.DATE_PART) or self.says(j, EXPIRES)

        def is_date(cell: str) -> bool:  # a volume or a strike can pass for a spreadsheet's day
            is_amount = is_number(cell) and not re.fullmatch(r"(19|20)\d{6}", cell)
            return (called_a_date or not is_amount) and _is_day(cell)

        for content, test in (("kinds", is_kind), ("dates", is_date)):
            if cells and sum(map(test, cells)) >= _MOSTLY * len(cells):
                return content
        return ""


def is_kind(cell: str) -> bool:
    return words.plain(cell) in KINDS and not re.search(r"\d", cell)


def _is_day(cell: str) -> bool:
    return dates.is_date(cell) and not MONTH_ALONE.fullmatch(cell)


def is_called(wanted: str, header: str, position: int) -> bool:
    return same(wanted, header) or same(wanted, f"column {position + 1}")


def named_roles(columns: Columns, wanted: Mapping[str, str | None]) -> Roles:
    """The roles that the user or the headers give."""
    roles = {role: _position(columns.headers, own) for role, own in wanted.items() if own}
    for role in (role for role in HEADERS if role not in wanted):
        found = _by_header(columns, role, roles)
        sound = [j for j in found if not _contradicts(columns, role, j, roles)]
        is_needed = (
            role == "premium" and found and not sound and not _by_header(columns, "ask", roles)
        )
        if chosen := found if is_needed else sound:
            roles[role] = chosen[0]
    return roles


def _position(headers: list[str], wanted: str) -> int:
    found = [j for j, own in enumerate(headers) if is_called(wanted, own, j)]
    found = [j for j in found if headers[j] == wanted] or found
    if len(found) != 1:
        raise ValueError(
            f"you named the column {wanted!r}, but {len(found)} columns have that header. "
            f"Give one of {listed(headers)}, or a position such as 'column 3'"
        )
    return found[0]


def _by_header(columns: Columns, role: str, taken: Roles) -> list[int]:
    """The free columns with a header of this role, best first."""
    found: list[int] = []
    for title in HEADERS[role].split():
        alike = [j for j in columns.free(taken) if spelling(columns.headers[j]) == title]
        if len(alike) > 1 and not found:
            raise ValueError(
                f"several columns are called {title}, as when calls stand beside puts. Put one "
                f"option in each row, {PLAIN_FORM}"
            )
        found += alike
    return found


def _contradicts(columns: Columns, role: str, j: int, roles: Roles) -> bool:
    cells = columns.sample(j)
    if role in ("kind", "expiry"):
        return bool(cells) and not any(map(is_kind if role == "kind" else _is_day, cells))
    if role == "stock":  # 005930 is a ticker, but 150.25 is its price
        return any(SYMBOL.match(cell) or (is_number(cell) and not cell.isdigit()) for cell in cells)
    return role == "premium" and _is_stock_price(columns, j, roles)


def _is_stock_price(columns: Columns, j: int, roles: Roles) -> bool:
    """Whether it is of the strikes' size, and dwarfs another price or is the same for all."""
    if "strike" not in roles or spelling(columns.headers[j]) not in _VAGUE_PRICES:
        return False
    price, strike = columns.numbers(j), columns.numbers(roles["strike"])
    rivals = [k for role in ("premium", "ask") for k in _by_header(columns, role, roles)]
    ratios = [(price / own)[own > 0] for own in map(columns.numbers, rivals)]  # 0 is untraded
    day = columns.text[roles["sold"]] if "sold" in roles else 0 * strike
    n_prices = price.groupby(day).nunique()[strike.groupby(day).nunique() > 1]
    is_large = 0.5 * strike.min() < price.dropna().median() < 2 * strike.max()
    return is_large and (
        any((own > 1.5).mean() >= _MOSTLY for own in ratios) or set(n_prices) == {1}
    )


def all_roles(columns: Columns, named: Roles, wanted: Mapping[str, str | None]) -> Roles:
    """The `named` roles, and those that the cells of a single column leave in no doubt."""
    roles = dict(named)
    finders = {"symbol": _symbols, "kind": _kinds, "expiry": _expiries, "sold": _quote_dates}
    for role, finder in finders.items():
        if role not in roles and role not in wanted and len(found := finder(columns, roles)) == 1:
            roles[role] = found[0]
    return roles


def _symbols(columns: Columns, roles: Roles) -> list[int]:
    counts = {j: sum(map(bool, map(SYMBOL.match, columns.sample(j)))) for j in columns.free(roles)}
    return sorted((j for j in counts if counts[j]), key=lambda j: -counts[j])[:1]


def _kinds(columns: Columns, roles: Roles) -> list[int]:
    """A lone letter that never changes, such as C, may stand for anything."""
    found = columns.free(roles, "kinds")
    return [j for j in found if set(map(words.plain, columns.sample(j))) not in ({"c"}, {"p"})]


def _expiries(columns: Columns, roles: Roles) -> list[int]:
    """Dates that are called so, or else that lie well after the other date of their rows."""
    dated = columns.free(roles, "dates")
    if (called := [j for j in dated if columns.says(j, EXPIRES)]) or "symbol" in roles:
        return called
    others = [roles["sold"]] if "sold" in roles else dated if len(dated) == 2 else []
    days = columns.days
    lives = [(j, days[j] - days[k]) for j in dated for k in others if {j, k} <= days.keys()]
    return [j for j, life in lives if _is_life(life) and life.max() > _SETTLEMENT]


def _quote_dates(columns: Columns, roles: Roles) -> list[int]:
    """A date for every option, before its expiry, which is one day or tells repeated rows apart."""
    terms = [roles[role] for role in ("symbol", "expiry", "kind", "strike") if role in roles]
    expiry = columns.days.get(roles.get("expiry", -1))
    if expiry is None and "symbol" in roles:
        expiry = terms_of(columns.text[roles["symbol"]])["expiry"]
    if expiry is None:
        return []
    has_repeats = columns.text[terms].duplicated().any()

    def could_be(j: int, days: pd.Series) -> bool:
        life = (expiry - days)[expiry.notna()]
        tells_apart = has_repeats and not columns.text[[*terms, j]].duplicated().any()
        return not life.hasnans and _is_life(life) and (days.nunique() == 1 or tells_apart)

    free = [j for j in columns.free(roles) if j in columns.days and not columns.says(j, EXPIRES)]
    return [j for j in free if not columns.says(j, LAST_TRADE) and could_be(j, columns.days[j])]


def _is_life(life: pd.Series) -> bool:
    return bool((life >= pd.Timedelta(0)).mean() >= _MOSTLY and life.max() > pd.Timedelta(0))
