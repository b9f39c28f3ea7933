"""From a chain of quotes to the rows of one day, one kind, one stock and one expiry."""

import re
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pandas as pd

from rsgbm.base.errors import ArgumentWarning, ColumnWarning, GapWarning, warn
from rsgbm.data.advice import PLAIN_FORM
from rsgbm.data.option_columns import EXPIRES, LAST_TRADE, MONTH_ALONE
from rsgbm.data.options import Reading
from rsgbm.data.symbols import CONTRACT_NAME, SAME_INDEX
from rsgbm.data.words import some

USUAL_MATURITY = 0.25  # in years
_LONG_WEEKEND = 4  # days
_FEWEST_PRICES = 100  # a history is not cut shorter than this
_LIFE = re.compile(rf"{EXPIRES.pattern}|\b(dte|ttm|tte|tenor|term|life|days|years)\b|^(t|tau)$")
_DAYS = re.compile(r"(?!100$)[1-9]\d{0,2}")  # 100 is the usual number of shares in a contract


class Wanted(NamedTuple):
    """What the user gave. A fact that was not given is None, or empty.

    Attributes:
        names: words that may be the stock's ticker.
        dated: whether the user chose the last date of the prices.
    """

    kind: str = ""
    expiry: pd.Timestamp | None = None
    maturity: float | None = None
    spot: float | None = None
    strikes: Sequence[float] = ()
    names: Sequence[str] = ()
    dated: bool = False


class Choice(NamedTuple):
    """The quotes that were chosen, and on what terms.

    Attributes:
        ranges: a bid and an ask, by strike.
        close: the date of the stock's close that goes with the quotes.
        today: the date of the quotes.
        forward: the strike at which a call and a put cost the same; NaN if the chain cannot tell.
        notes: sentences on what was chosen and left out.
        rates: the rate and the dividend yield, as far as the chain states them.
    """

    ranges: pd.DataFrame
    close: pd.Timestamp
    today: pd.Timestamp
    expiry: pd.Timestamp | None
    forward: float = np.nan
    notes: Sequence[str] = ()
    rates: Mapping[str, float] = MappingProxyType({})


def column_of_expiries(chain: Reading, last: pd.Timestamp, wanted: Wanted) -> str | None:
    """The header of an unused column that can only be the expiry. One that may be is an error.

    `last` is the day of the last price. What the user gave settles it, if a column has one value.
    """
    if "expiry" in chain.table or "expiry" in chain.named:
        return None
    columns, day = chain.columns, chain.table.get("sold", pd.Series(last, chain.table.index))
    is_given = wanted.expiry is not None or wanted.maturity is not None
    mends = {}  # for each, whether its column has several values
    for j in columns.free(chain.roles):
        header, cells = columns.headers[j], columns.text[j][columns.text[j].str.contains(r"\d")]
        varies = cells.groupby(day).nunique().max() > 1
        if cells.empty or (is_given and not varies):
            continue
        if columns.content[j] != "dates":
            forms = [CONTRACT_NAME, MONTH_ALONE] if varies else [CONTRACT_NAME, MONTH_ALONE, _DAYS]
            has_form = not is_given and any(form.fullmatch(cells.iloc[0]) for form in forms)
            if has_form or columns.says(j, _LIFE):
                mends[f"If {header!r} gives it, turn that into dates, {PLAIN_FORM}"] = varies
        elif j in columns.days and (columns.days[j] <= day)[cells.index].all():
            if not (is_given or "sold" in chain.table or columns.says(j, LAST_TRADE)):
                mends[f"If {header!r} gives it, set end to the day of the quotes"] = False
        elif list(columns.days) == [j] and not (columns.days[j] <= day).any():
            return header
        else:
            mends[f"If {header!r} gives it, set {chain.advice.column('expiry', header)}"] = varies
    if not mends:
        return None
    denial = f" and {chain.advice.column('expiry', None)}" if any(mends.values()) else ""
    raise ValueError(
        f"{chain.file} does not say clearly what the date of expiry is. {'. '.join(mends)}. "
        f"Or, if all its options expire on one day, set maturity{denial}"
    )


def choose_quotes(chain: Reading, closes: pd.Series, wanted: Wanted) -> Choice:
    """`closes` are the stock's, as they were quoted."""
    file, kind = chain.file, wanted.kind or "call"
    rows, notes = _readable(chain, kind)
    today, close = _day(chain, _of_kind(rows, kind), closes, wanted)
    rows = rows[rows["sold"] == today] if "sold" in rows else rows
    if "expiry" in rows and wanted.expiry is not None:
        rows = rows[rows["expiry"] == _chosen_expiry(_of_kind(rows, kind), today, wanted)]
    rows, stock = _of_one_stock(chain, rows, kind, wanted.spot or closes[close], wanted.names)
    notes.append(f"{file} has {len(_of_kind(rows, kind))} {kind}(s){stock}.")

    expiry = wanted.expiry
    if "expiry" in rows:
        expiry = _chosen_expiry(_of_kind(rows, kind), today, wanted)
        rows = rows[rows["expiry"] == expiry]
    elif expiry is None and wanted.maturity is None:
        assumed = f"the options are taken to last {12 * USUAL_MATURITY:g} months"
        warn(f"{file} gives no expiry, so {assumed}. Set expiry or maturity", ArgumentWarning)
    quotes = _bids_and_asks(chain, rows, notes)
    ranges = _one_for_each_strike(file, _of_kind(quotes, kind))
    if "kind" not in rows and not wanted.kind:
        warn(f"{file} gives no kind, and was read as calls. Set kind to be sure", ArgumentWarning)
    chosen = ranges.reindex(np.array(wanted.strikes, float)) if len(wanted.strikes) else ranges
    rates = rows.filter(["rate", "dividend_yield"]).median().dropna().to_dict()
    return Choice(chosen, close, today, expiry, _forward(quotes), notes, rates)


def _readable(chain: Reading, kind: str) -> tuple[pd.DataFrame, list[str]]:
    rows = chain.table
    is_titled = "kind" in rows and not chain.roles.keys() & {"kind", "symbol"}
    if is_titled and not (rows["kind"] == kind).any() and rows["kind"].isna().any():
        doubt = f"{chain.file} has rows above its first title, which are taken to be {kind}s"
        warn(f"{doubt}. Give them a title in the file", ArgumentWarning)
        rows = rows.assign(kind=rows["kind"].astype(object).where(rows["kind"].notna(), kind))
    sound = rows.filter(["sold", "expiry", "kind"]).notna().all(axis=1) & (rows["strike"] > 0)
    if _of_kind(rows[sound], kind).empty:
        fault = f"{chain.file} has no {kind} whose strike and dates can be read"
        raise ValueError(f"{fault}. Set kind, or rewrite the file, {PLAIN_FORM}")
    note = f"Left out for an unreadable strike, kind or date: line {some(rows.index[~sound])}."
    return rows[sound], [] if sound.all() else [note]


def _of_kind(rows: pd.DataFrame, kind: str) -> pd.DataFrame:
    return rows[rows["kind"] == kind] if "kind" in rows else rows


def _day(
    chain: Reading, rows: pd.DataFrame, closes: pd.Series, wanted: Wanted
) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The day of the quotes that is nearest to the last price, and the close that goes with it."""
    days, last = closes.index.normalize(), closes.index[-1].normalize()
    if "sold" not in rows:
        trades = (own for j, own in chain.columns.days.items() if chain.columns.says(j, LAST_TRADE))
        traded = next((own.max() for own in trades), None)
        if traded != last and (pd.notna(traded) or not wanted.dated):
            seen = f", though its latest trade is of {traded:%Y-%m-%d}" if pd.notna(traded) else ""
            doubt = f"{chain.file} has no date, so its quotes are taken to be of {last:%Y-%m-%d}"
            warn(f"{doubt}{seen}. Set end to the day of the quotes", ArgumentWarning)
        return last, closes.index[-1]

    day = min(rows["sold"], key=lambda date: abs(date - last))
    if day == last:
        return day, closes.index[-1]
    apart = f"the quotes are of {day:%Y-%m-%d}, and the last price of {last:%Y-%m-%d}"
    earlier = closes.index[days <= day]
    if day < last and len(earlier) >= _FEWEST_PRICES and (day - earlier[-1]).days <= _LONG_WEEKEND:
        doubt = f"{apart}, so the prices after {earlier[-1]:%Y-%m-%d} were left out"
        warn(f"{doubt}. If that is right, set end to that day", GapWarning)
        return day, earlier[-1]
    if "sold" in chain.named and wanted.spot is None and abs(day - last).days > _LONG_WEEKEND:
        raise ValueError(f"{apart}. Give prices that reach the day of the quotes, or set spot")
    warn(f"{apart}. Check that the spot is the stock's price on the day of the quotes", GapWarning)
    return day, closes.index[-1]


def _of_one_stock(
    chain: Reading, rows: pd.DataFrame, kind: str, spot: float, names: Sequence[str]
) -> tuple[pd.DataFrame, str]:
    """The rows of the stock that the prices name, or else of the one with the nearest strikes.

    A contract's root comes first, since AAPL1 has other terms than AAPL, on the same stock.
    """
    labels = rows.filter(["root", "stock"]).astype(object).dropna(axis=1, how="all")
    if labels.empty:
        return rows, ""
    stocks = labels.iloc[:, 0].map(lambda name: SAME_INDEX.get(name, name))
    known = sorted(set(stocks[_of_kind(rows, kind).index].dropna()))
    if len(known) < 2:
        return rows[stocks.isin(known) | stocks.isna()], f" on {known[0]}" if known else ""
    chosen = [stock for stock in known if stock.upper() in map(str.upper, names)]
    several = f"{chain.file} has options on {some(known)}"
    mend = f"keep the rows of one stock, {PLAIN_FORM}"
    if not chosen and not all(stock.startswith(known[0]) for stock in known):
        denial = f"If those are not the names of stocks, set {chain.advice.column('stock', None)}"
        fault = f"{several}. To choose, {mend}"
        raise ValueError(fault if "root" in rows else f"{fault}. {denial}")

    def distance(stock: str) -> tuple[bool, float]:
        is_adjusted = bool(re.search(r"\D\d$", stock))
        return is_adjusted, abs(np.log(rows["strike"][stocks == stock].median() / spot))

    best = min(chosen or known, key=distance)
    reason = "which the prices name" if chosen else "whose strikes suit the spot best"
    warn(f"{several}, and only {best}, {reason}, was kept. For another, {mend}", ColumnWarning)
    return rows[stocks == best], f" on {best}"


def _chosen_expiry(rows: pd.DataFrame, today: pd.Timestamp, wanted: Wanted) -> pd.Timestamp:
    """The wanted date, or else the chain's expiry that is nearest to the wanted maturity."""
    alive = sorted(date for date in set(rows["expiry"]) if date > today)
    if wanted.expiry is None and alive:
        days = 365 * (USUAL_MATURITY if wanted.maturity is None else wanted.maturity)
        return min(alive, key=lambda date: abs((date - today).days - days))
    if wanted.expiry not in alive:
        listed = some((date.date() for date in alive), 30) or "it has none, so set an earlier end"
        raise ValueError(f"expiry must be one of the chain's after {today:%Y-%m-%d}: {listed}")
    return wanted.expiry


def _bids_and_asks(chain: Reading, rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """A single price serves as both."""
    if {"bid", "ask"} <= set(rows) and (rows["ask"] > 0).any():
        return rows
    if "premium" not in rows:
        fault = f"{chain.file} has neither the columns bid and ask, nor a column of premiums"
        raise ValueError(f"{fault}. Give its columns those names, {PLAIN_FORM}")
    notes.append("It has no bids and asks, so its single prices are used. Some may be old.")
    return rows.assign(bid=rows["premium"], ask=rows["premium"])


def _one_for_each_strike(file: str, rows: pd.DataFrame) -> pd.DataFrame:
    """The narrowest quote. Quotes of one contract overlap, so those that do not are warned of."""
    width = (rows["ask"] - rows["bid"]).where(lambda w: (w >= 0) & (rows["ask"] > 0))
    sound = rows[width.notna()]
    by_strike = sound.groupby("strike")
    apart = by_strike["bid"].max() > by_strike["ask"].min()
    if apart.any():
        strikes = some(f"{strike:g}" for strike in apart.index[apart])
        fault = f"{file} has several quotes that disagree at the strike(s) {strikes}"
        mend = f"Give each row its date, expiry and kind, {PLAIN_FORM}"
        if apart.mean() > 0.5 and not {"expiry", "kind"} <= set(rows):
            raise ValueError(f"{fault}, so it seems to mix different options. {mend}")
        warn(f"{fault}, and the narrowest was kept. {mend}", ColumnWarning)
    narrowest = rows.loc[width.sort_values(kind="stable").index].drop_duplicates("strike")
    return narrowest.set_index("strike")[["bid", "ask"]].sort_index()


def _forward(quotes: pd.DataFrame) -> float:
    """By put-call parity, at the strike where the two are nearest in price."""
    if "kind" not in quotes:
        return np.nan
    sound = quotes[(quotes["bid"] > 0) & (quotes["bid"] <= quotes["ask"])]
    middle = ((sound["bid"] + sound["ask"]) / 2).groupby([sound["strike"], sound["kind"]]).mean()
    both = middle.unstack().reindex(columns=["call", "put"]).dropna()
    gap = both["call"] - both["put"]
    return float(gap.abs().idxmin() + gap[gap.abs().idxmin()]) if len(gap) else np.nan
