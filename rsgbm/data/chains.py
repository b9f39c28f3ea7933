"""From a chain of quotes to the rows of one day, one kind, one stock and one expiry.

Whatever decides the price, and was given by neither the file nor the user, is warned of.
"""

import re
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pandas as pd

from rsgbm.base.errors import ArgumentWarning, ColumnWarning, GapWarning, warn
from rsgbm.data.words import some

USUAL_MATURITY = 0.25  # in years
_LONG_WEEKEND = 4  # days
_FEWEST_PRICES = 100  # a history is not cut shorter than this
_SAME_INDEX = {"SPXW": "SPX", "RUTW": "RUT", "VIXW": "VIX", "NDXP": "NDX"}  # weekly contracts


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


def choose_quotes(chain: pd.DataFrame, closes: pd.Series, wanted: Wanted) -> Choice:
    """`chain` comes from `read_option_table`, and `closes` are the stock's, as they were quoted."""
    file, kind = chain.attrs["file"], wanted.kind or "call"
    rows, notes = _readable(chain, kind)
    if _of_kind(rows, kind).empty:
        raise ValueError(f"{file} has no readable {kind}; check the file, or set kind")
    today, close = _day(chain, _of_kind(rows, kind), closes, wanted)
    rows = rows[rows["sold"] == today] if "sold" in rows else rows
    if "expiry" in rows and wanted.expiry is not None:
        _chosen_expiry(_of_kind(rows, kind), today, wanted)
        rows = rows[rows["expiry"] == wanted.expiry]
    rows, stock = _of_one_stock(file, rows, kind, wanted.spot or closes[close], wanted.names)
    notes.append(f"{file} has {len(_of_kind(rows, kind))} {kind}(s){stock}.")

    expiry = wanted.expiry
    if "expiry" in rows:
        expiry = _chosen_expiry(_of_kind(rows, kind), today, wanted)
        rows = rows[rows["expiry"] == expiry]
    elif expiry is None and wanted.maturity is None:
        assumed = f"the options are taken to last {12 * USUAL_MATURITY:g} months; set expiry"
        _warn_of_missing(chain, "expiry", f"gives no expiry, so {assumed} or maturity")
    quotes = _bids_and_asks(chain, rows, notes)
    ranges = _one_for_each_strike(file, _of_kind(quotes, kind))
    _check_kind(chain, ranges, wanted.kind)
    chosen = ranges.reindex(np.array(wanted.strikes, float)) if len(wanted.strikes) else ranges
    rates = rows.filter(["rate", "dividend_yield"]).median().dropna().to_dict()
    return Choice(chosen, close, today, expiry, _forward(quotes), notes, rates)


def typed_quotes(quotes: Sequence, strikes: Sequence[float]) -> pd.DataFrame:
    """The ranges of quotes that were typed. With none, every bid and ask is missing."""
    if quotes and len(quotes) != len(strikes):
        raise ValueError(f"quotes must hold a price or a pair for each of {len(strikes)} strikes")
    for quote in quotes:
        if np.size(quote) not in (1, 2):
            raise ValueError(f"a quote must be a price, a [bid, ask] pair or None, but is {quote}")
    pairs = [np.resize(np.array(quote, float), 2) for quote in quotes]
    return pd.DataFrame(pairs or np.nan, np.array(strikes, float), ["bid", "ask"])


def _readable(chain: pd.DataFrame, kind: str) -> tuple[pd.DataFrame, list[str]]:
    if chain.attrs["columns"].get("kind") == "the titles" and not (chain["kind"] == kind).any():
        if chain["kind"].isna().any():
            doubt = f"has rows above its first title, which are taken to be {kind}s"
            _warn_of_missing(chain, "kind", f"{doubt}; give them a title")
        chain = chain.assign(kind=chain["kind"].astype(object).where(chain["kind"].notna(), kind))
    sound = chain.filter(["sold", "expiry", "kind"]).notna().all(axis=1) & (chain["strike"] > 0)
    note = f"Left out for an unreadable strike, kind or date: line {some(chain.index[~sound])}."
    return chain[sound], [] if sound.all() else [note]


def _of_kind(rows: pd.DataFrame, kind: str) -> pd.DataFrame:
    return rows[rows["kind"] == kind] if "kind" in rows else rows


def _warn_of_missing(chain: pd.DataFrame, role: str, problem: str) -> None:
    unused = some(map(repr, chain.attrs["unused"]), 12)
    mend = f"quotes_options={{'columns': {{{role!r}: ...}}}}"
    advice = f", or name one of the unused columns {unused} with {mend}" if unused else ""
    warn(f"{chain.attrs['file']} {problem}{advice}", ArgumentWarning)


def _day(
    chain: pd.DataFrame, rows: pd.DataFrame, closes: pd.Series, wanted: Wanted
) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The day of the quotes that is nearest to the last price, and the close that goes with it."""
    days = closes.index.normalize()
    last, traded = days[-1], chain.attrs.get("last trade")
    if "sold" not in rows:
        if traded != last and (pd.notna(traded) or not wanted.dated):
            seen = f", though its latest trade is of {traded:%Y-%m-%d}" if pd.notna(traded) else ""
            doubt = f"has no date, so its quotes are taken to be of {last:%Y-%m-%d}{seen}"
            _warn_of_missing(chain, "sold", f"{doubt}; set end to their day")
        return last, closes.index[-1]

    day = min(rows["sold"], key=lambda date: abs(date - last))
    if day == last:
        return day, closes.index[-1]
    apart = f"the quotes are of {day:%Y-%m-%d}, and the last price of {last:%Y-%m-%d}"
    earlier = closes.index[days <= day]
    if day < last and len(earlier) >= _FEWEST_PRICES and (day - earlier[-1]).days <= _LONG_WEEKEND:
        warn(f"{apart}, so the prices after {earlier[-1]:%Y-%m-%d} were left out", GapWarning)
        return day, earlier[-1]
    is_sure = "sold" not in chain.attrs["inferred"]
    if is_sure and wanted.spot is None and abs(day - last).days > _LONG_WEEKEND:
        raise ValueError(f"{apart}; give prices that reach that day and set end, or set spot")
    warn(f"{apart}; check the spot against the quotes", GapWarning)
    return day, closes.index[-1]


def _of_one_stock(
    file: str, rows: pd.DataFrame, kind: str, spot: float, names: Sequence[str]
) -> tuple[pd.DataFrame, str]:
    """The rows of the stock that the prices name, or else of the one with the nearest strikes.

    A contract's root comes first, since AAPL1 has other terms than AAPL, on the same stock.
    """
    labels = rows.filter(["root", "stock"]).astype(object).dropna(axis=1, how="all")
    if labels.empty:
        return rows, ""
    stocks = labels.iloc[:, 0].map(lambda name: _SAME_INDEX.get(name, name))
    known = sorted(set(stocks[_of_kind(rows, kind).index].dropna()))
    if len(known) < 2:
        return rows[stocks.isin(known) | stocks.isna()], f" on {known[0]}" if known else ""
    chosen = [stock for stock in known if stock.upper() in map(str.upper, names)]
    if not chosen and not all(stock.startswith(known[0]) for stock in known):
        raise ValueError(f"{file} has options on {some(known)}; keep the rows of one stock")

    def distance(stock: str) -> tuple[bool, float]:
        is_adjusted = bool(re.search(r"\D\d$", stock))
        return is_adjusted, abs(np.log(rows["strike"][stocks == stock].median() / spot))

    best = min(chosen or known, key=distance)
    reason = "which the prices name" if chosen else "whose strikes suit the spot best"
    warn(f"{file} has options on {some(known)}; only {best}, {reason}, was kept", ColumnWarning)
    return rows[stocks == best], f" on {best}"


def _chosen_expiry(rows: pd.DataFrame, today: pd.Timestamp, wanted: Wanted) -> pd.Timestamp:
    """The wanted date, or else the chain's expiry that is nearest to the wanted maturity."""
    alive = sorted(date for date in set(rows["expiry"]) if date > today)
    if wanted.expiry is None and alive:
        days = 365 * (USUAL_MATURITY if wanted.maturity is None else wanted.maturity)
        return min(alive, key=lambda date: abs((date - today).days - days))
    if wanted.expiry not in alive:
        listed = some((date.date() for date in alive), 30) or "none, so check end"
        raise ValueError(f"expiry must be one of the chain's after {today:%Y-%m-%d}: {listed}")
    return wanted.expiry


def _bids_and_asks(chain: pd.DataFrame, rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """A single price serves as both."""
    if {"bid", "ask"} <= set(rows) and (rows["ask"] > 0).any():
        return rows
    if "premium" not in rows:
        raise ValueError(
            f"{chain.attrs['file']} has no quotes; it needs the columns bid and ask, or price. To "
            "name others, set quotes_options={'columns': {'bid': ..., 'ask': ...}}"
        )
    notes.append("It has no bids and asks, so its prices are used. A last trade's may be old.")
    return rows.assign(bid=rows["premium"], ask=rows["premium"])


def _one_for_each_strike(file: str, rows: pd.DataFrame) -> pd.DataFrame:
    """The narrowest quote. Quotes of one contract overlap, so those that do not are warned of."""
    width = (rows["ask"] - rows["bid"]).where(lambda w: (w >= 0) & (rows["ask"] > 0))
    sound = rows[width.notna()]
    by_strike = sound.groupby("strike")
    apart = by_strike["bid"].max() > by_strike["ask"].min()
    if apart.any():
        counts = by_strike.nunique()[apart].drop(columns=["bid", "ask", "premium"], errors="ignore")
        differ = some(map(repr, counts.columns[(counts > 1).all()]))
        warn(
            f"{file} has several quotes that disagree at the strike(s) "
            f"{some(f'{strike:g}' for strike in apart.index[apart])}, and the narrowest was kept. "
            "They may be of different kinds, expiries or days"
            f"{f': their rows also differ in {differ}' if differ else ''}",
            ColumnWarning,
        )
    narrowest = rows.loc[width.sort_values(kind="stable").index].drop_duplicates("strike")
    return narrowest.set_index("strike")[["bid", "ask"]].sort_index()


def _check_kind(chain: pd.DataFrame, ranges: pd.DataFrame, given: str) -> None:
    """A call's price falls as the strike rises, and a put's rises."""
    kind, steps = given or "call", np.sign(ranges.sum(axis=1)[ranges["ask"] > 0].diff().dropna())
    wrong = (steps == (1 if kind == "call" else -1)).sum()
    evidence = ""
    if wrong > max(len(steps) / 2, 1):
        moves, other = ("rise", "puts") if kind == "call" else ("fall", "calls")
        evidence = f", though their prices {moves} with the strike, as those of {other} do"
    if evidence or ("kind" not in chain and not given):
        said = "" if "kind" in chain else "gives no kind, and "
        doubt = f"{said}was read as {kind}s{evidence}; set kind"
        _warn_of_missing(chain, "kind", doubt)


def _forward(quotes: pd.DataFrame) -> float:
    """By put-call parity, at the strike where the two are nearest in price."""
    if "kind" not in quotes:
        return np.nan
    sound = quotes[(quotes["bid"] > 0) & (quotes["bid"] <= quotes["ask"])]
    middle = ((sound["bid"] + sound["ask"]) / 2).groupby([sound["strike"], sound["kind"]]).mean()
    both = middle.unstack().reindex(columns=["call", "put"]).dropna()
    gap = both["call"] - both["put"]
    return float(gap.abs().idxmin() + gap[gap.abs().idxmin()]) if len(gap) else np.nan
