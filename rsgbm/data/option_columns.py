"""Which column of a table of options plays which role.

1. The user's word holds.
2. A known header gives its role, unless the cells contradict it.
3. A role that is still open goes to the column whose cells can mean nothing else.
4. Any column of dates, kinds or contract symbols that is left over is named in a warning.

Columns are known by their positions, from 0.
"""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from rsgbm.data import dates, words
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

_ROLES_OF_CONTENT = {"dates": ["expiry", "sold"], "kinds": ["kind"], "symbols": ["symbol"]}
_EXPIRES = re.compile(r"\bexp|matur")
_LAST_TRADE = re.compile(r"last ?trade")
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
        """What each column mostly holds: "symbols", "kinds", "dates", or "" for anything else."""
        return [self._content(j) for j in range(len(self.headers))]

    def sample(self, j: int) -> list[str]:
        filled = self.text[j][self.text[j] != ""]
        return [cell for cell in filled.iloc[:: len(filled) // _SAMPLE + 1] if not is_missing(cell)]

    def numbers(self, j: int) -> pd.Series:
        return self.text[j].map(rough_number).astype(float)

    def says(self, j: int, pattern: re.Pattern) -> bool:
        return bool(pattern.search(words.plain(self.headers[j])))

    def _content(self, j: int) -> str:
        cells = self.sample(j)
        called_a_date = self.says(j, words.DATE_PART) or self.says(j, _EXPIRES)

        def is_date(cell: str) -> bool:  # a volume or a strike can pass for a spreadsheet's day
            is_amount = is_number(cell) and not re.fullmatch(r"(19|20)\d{6}", cell)
            could_be = (called_a_date or not is_amount) and not MONTH_ALONE.fullmatch(cell)
            return could_be and dates.is_date(cell)

        tests: dict[str, Callable] = {"symbols": SYMBOL.match, "kinds": is_kind, "dates": is_date}
        for content, test in tests.items():
            if cells and sum(bool(test(cell)) for cell in cells) >= _MOSTLY * len(cells):
                return content
        return ""


def is_kind(cell: str) -> bool:
    return words.plain(cell) in KINDS and not re.search(r"\d", cell)


def named_by_user(headers: list[str], wanted: Mapping[str, str | None]) -> Roles:
    """The columns that `columns=` names, by their headers or as "column 3"."""
    roles = {}
    for role, header in wanted.items():
        if header is not None:
            found = [j for j, own in enumerate(headers) if is_called(header, own, j)]
            found = [j for j in found if headers[j] == header] or found
            if len(found) != 1:
                raise ValueError(
                    f"columns gives {header!r} for {role}, but {len(found)} columns are called so; "
                    f"give one of {listed(headers)}, or a position such as 'column 3'"
                )
            roles[role] = found[0]
    return roles


def is_called(wanted: str, header: str, position: int) -> bool:
    return same(wanted, header) or same(wanted, f"column {position + 1}")


def find_roles(
    columns: Columns, wanted: Mapping[str, str | None]
) -> tuple[Roles, Roles, list[str]]:
    """The roles that names give, those that cells give, and the doubts that remain."""
    named, doubts = named_by_user(columns.headers, wanted), list[str]()
    for role in (role for role in HEADERS if role not in wanted):
        found = _by_header(columns, role, named)
        sound = [j for j in found if not _contradicts(columns, role, j, named)]
        if role == "premium" and found and not sound and not _by_header(columns, "ask", named):
            sound = found
            doubts.append(
                f"{columns.headers[found[0]]!r} was read as the premium, but looks like the price "
                "of the stock; name the right column with columns={'premium': ...}"
            )
        if sound:
            named[role] = sound[0]

    roles = dict(named)
    for role, finder in _FINDERS:
        if role not in roles and role not in wanted:
            free = [j for j in range(len(columns.headers)) if j not in roles.values()]
            if len(found := finder(columns, free, roles)) == 1:
                roles[role] = found[0]
    inferred = {role: j for role, j in roles.items() if role not in named}
    return named, inferred, doubts + _left_over(columns, roles, wanted)


def _by_header(columns: Columns, role: str, taken: Roles) -> list[int]:
    """The free columns with a header of this role, best first."""
    found: list[int] = []
    for title in HEADERS[role].split():
        alike = [j for j, header in enumerate(columns.headers) if spelling(header) == title]
        alike = [j for j in alike if j not in taken.values()]
        if len(alike) > 1 and not found:
            raise ValueError(
                f"several columns are called {title}; put one option in each row, or say which is "
                f"meant, as with columns={{{role!r}: 'column {alike[0] + 1}'}}"
            )
        found += alike
    return found


def _contradicts(columns: Columns, role: str, j: int, roles: Roles) -> bool:
    cells = columns.sample(j)
    if role == "kind":
        return bool(cells) and not any(words.plain(cell) in KINDS for cell in cells)
    if role == "stock":  # 005930 is a ticker, but 150.25 is its price
        return any(SYMBOL.match(cell) or (is_number(cell) and not cell.isdigit()) for cell in cells)
    return role == "premium" and "strike" in roles and _is_stock_price(columns, j, roles)


def _is_stock_price(columns: Columns, j: int, roles: Roles) -> bool:
    """It is of the strikes' size, and the same for all of a day's, or dwarfs another price."""
    price, strike = columns.numbers(j), columns.numbers(roles["strike"])
    size = price.dropna().median()
    if not 0.5 * strike.min() < size < 2 * strike.max():
        return False
    others = [k for role in ("premium", "ask") for k in _by_header(columns, role, roles)]
    if any(0 < columns.numbers(k).dropna().median() < size / 2 for k in others):
        return True
    day = columns.text[roles["sold"]] if "sold" in roles else 0 * strike
    counts = pd.DataFrame({"price": price, "strike": strike}).groupby(day).nunique()
    several = counts[counts["strike"] > 1]
    return not several.empty and bool((several["price"] == 1).all())


def _symbols(columns: Columns, free: list[int], roles: Roles) -> list[int]:
    found = [j for j in free if any(map(SYMBOL.match, columns.sample(j)))]
    return sorted(found, key=lambda j: columns.content[j] != "symbols")[:1]


def _kinds(columns: Columns, free: list[int], roles: Roles) -> list[int]:
    """A lone letter that never changes, such as C, may stand for anything."""
    found = [j for j in free if columns.content[j] == "kinds"]
    return [j for j in found if set(map(words.plain, columns.sample(j))) not in ({"c"}, {"p"})]


def _expiries(columns: Columns, free: list[int], roles: Roles) -> list[int]:
    """Dates that are called so, or else that lie well after each other date of their rows."""
    dated = [j for j in free if columns.content[j] == "dates"]
    if called := [j for j in dated if columns.says(j, _EXPIRES)]:
        return called

    def follows(j: int, other: int) -> bool:
        life = _days_between(columns, other, j)
        return bool((life >= pd.Timedelta(0)).mean() >= _MOSTLY and life.max() > _SETTLEMENT)

    if "symbol" in roles:
        return []
    if "sold" in roles:
        return [j for j in dated if follows(j, roles["sold"])]
    return [j for j in dated if len(dated) == 2 and follows(j, sum(dated) - j)]


def _quote_dates(columns: Columns, free: list[int], roles: Roles) -> list[int]:
    """Dates before the expiries, which are all one day, or tell a contract's rows apart."""
    terms = [roles[role] for role in ("symbol", "expiry", "kind", "strike") if role in roles]

    def could_be(j: int) -> bool:
        with suppress(ValueError):  # the order of day and month is in doubt
            read = columns.read_dates([j, roles["expiry"]] if "expiry" in roles else [j])
            expiry = read.iloc[:, 1] if "expiry" in roles else _symbols_expiry(columns, roles)
            tells_apart = _repeats(columns, terms) and not _repeats(columns, [*terms, j])
            return (read[j] <= expiry).mean() >= _MOSTLY and (read[j].nunique() == 1 or tells_apart)
        return False

    dated = [j for j in free if columns.content[j] == "dates" and j != last_trades(columns)]
    dated = [j for j in dated if not columns.says(j, _EXPIRES)]
    return list(filter(could_be, dated)) if roles.keys() & {"expiry", "symbol"} else []


_FINDERS = [("symbol", _symbols), ("kind", _kinds), ("expiry", _expiries), ("sold", _quote_dates)]


def last_trades(columns: Columns) -> int | None:
    """The column that dates each contract's last trade, which is not the date of its quote."""
    dated = (j for j, content in enumerate(columns.content) if content == "dates")
    return next((j for j in dated if columns.says(j, _LAST_TRADE)), None)


def _symbols_expiry(columns: Columns, roles: Roles) -> pd.Series:
    return terms_of(columns.text[roles["symbol"]])["expiry"]


def _repeats(columns: Columns, among: list[int]) -> bool:
    return bool(columns.text[among].duplicated().any())


def _days_between(columns: Columns, first: int, second: int) -> pd.Series:
    """In each row. All are missing if the order of day and month is in doubt."""
    with suppress(ValueError):
        read = columns.read_dates([first, second])
        return read[second] - read[first]
    return pd.Series(pd.NaT, columns.text.index, "m8[ns]")


def _left_over(columns: Columns, roles: Roles, wanted: Mapping[str, str | None]) -> list[str]:
    """A doubt for each unused column that could decide a price, unless it repeats a used one."""
    given = roles.keys() | wanted.keys() | ({"expiry", "kind"} if "symbol" in roles else set())
    doubts = []
    for j, content in enumerate(columns.content):
        rivals = _ROLES_OF_CONTENT.get(content)
        if not rivals or j in (*roles.values(), last_trades(columns)):
            continue
        is_settled = given >= set(rivals) and wanted.keys() & set(rivals)
        if not is_settled and not _says_the_same(columns, j, roles, rivals):
            role = next((role for role in rivals if role not in given), rivals[0])
            doubts.append(
                f"the column {columns.headers[j]!r} holds {content}, and was not used; to use it, "
                f"give its role, as with columns={{{role!r}: {columns.headers[j]!r}}}"
            )
    return doubts


def _says_the_same(columns: Columns, j: int, roles: Roles, rivals: list[str]) -> bool:
    def meaning(k: int) -> pd.Series:
        if columns.content[j] == "kinds":
            return columns.text[k].map(words.plain).map(KINDS)
        return columns.read_dates([k])[k] if columns.content[j] == "dates" else columns.text[k]

    with suppress(ValueError):
        used = [meaning(roles[role]) for role in rivals if role in roles]
        if "symbol" in roles and rivals[0] not in roles:
            used.append(terms_of(columns.text[roles["symbol"]])[rivals[0]])
        return any(meaning(j).astype(object).equals(each.astype(object)) for each in used)
    return False
