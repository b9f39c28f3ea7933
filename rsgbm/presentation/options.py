"""The options that a notebook's parameters name: typed, or chosen from a file of quotes."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.errors import ArgumentWarning, ColumnWarning, UnitsWarning, warn
from rsgbm.base.values import Value
from rsgbm.calibration.plausibility import (
    Market,
    check_forward,
    hidden_event,
    implausible,
    limits_of_a_chain,
    volatility_range,
)
from rsgbm.core.contracts import Call, Put
from rsgbm.data.advice import Advice
from rsgbm.data.chains import (
    USUAL_MATURITY,
    Choice,
    Wanted,
    choose_quotes,
    column_of_expiries,
)
from rsgbm.data.options import read_file
from rsgbm.presentation.report import say
from rsgbm.presentation.sources import say_columns

_NEAR_THE_SPOT = np.linspace(0.9, 1.1, 5)
_MOST_SHOWN = 15
_LONGEST = 5  # years
_READ_OPTIONS = ("sheet", "dayfirst", "yearfirst", "decimal", "encoding", "columns")


@dataclass(frozen=True, eq=False, repr=False)
class Options(Value):
    """Calls or puts of one expiry, on one day, with their quotes.

    Attributes:
        contract: a `Call` or `Put`. Of a chain with over 15 strikes, it has five near the spot.
        spot: the stock's price on that day, in money.
        date: the date of the last price that was known then.
        life: the maturity in words, such as "3 months".
        quotes: the columns bid and ask, with a row for every strike. A missing quote is NaN.
    """

    contract: Call | Put
    spot: float
    date: pd.Timestamp
    life: str
    quotes: pd.DataFrame


def options_from(
    prices: pd.Series,
    closes: pd.Series,
    quotes: str | Path | Sequence = (),
    *,
    kind: str = "",
    strikes: Sequence[float] = (),
    maturity: float | None = None,
    expiry: str = "",
    spot: float | None = None,
    rate: float = 0.0,
    dividend_yield: float = 0.0,
    read_options: Mapping[str, Any] | None = None,
) -> Options:
    """Choose the options to price, say what was chosen, and warn of what had to be assumed.

    Args:
        prices: the stock's history, from `prices_from`, against which the quotes are checked.
        closes: the same with `quoted=True`. It gives the spot.
        quotes: a file with a chain; or for each strike a price, a [bid, ask] pair or None.
        kind: "call" or "put"; "" takes calls.
        strikes: in money. With none, they are those of the chain, or five near the spot.
        maturity: in years; a chain gives its expiry nearest to that. None takes three months.
        expiry: a date such as "2025-06-20", in place of `maturity`.
        spot: the price of one share; None takes the close on the day of the quotes.
        rate: the interest rate per year, at which the quotes are checked.
        dividend_yield: the dividend yield per year, likewise.
        read_options: options of `read_option_table`, which a notebook calls `quotes_options`.

    Returns:
        The `Options`.
    """
    checks.choice("kind", kind or "call", ("call", "put"))
    spot = None if spot is None else checks.single("spot", checks.positive("spot", spot))
    names = re.split(r"[^\w^]+|_", f"{closes.name} {closes.attrs.get('ticker', '')}")
    dated = closes.attrs.get("end set", False)
    wanted = Wanted(kind, _date(expiry), maturity, spot, strikes or (), names, dated)
    if has_file := isinstance(quotes, str | Path) and quotes != "":
        choice = _from_file(Path(str(quotes)), closes, wanted, read_options or {})
        _check_rates(choice, rate=rate, dividend_yield=dividend_yield)
    else:
        around = (spot or closes.iloc[-1]) * _NEAR_THE_SPOT
        typed = [] if isinstance(quotes, str | Path) else list(quotes or ())
        ranges = _typed_quotes(typed, list(wanted.strikes or around))
        choice = Choice(ranges, closes.index[-1], closes.index[-1].normalize(), wanted.expiry)

    years, price = _years(choice, maturity), spot or float(closes[choice.close])
    option = (Put if kind == "put" else Call)(choice.ranges.index.to_numpy(), years)
    dates = f", from {choice.today:%Y-%m-%d} to {choice.expiry:%Y-%m-%d}" if choice.expiry else ""
    source = "as you set it" if spot else f"the price of {closes.name} on {choice.close:%Y-%m-%d}"
    say(f"The {kind or 'call'}s expire in {_in_words(years)}{dates}.")
    say(f"The spot is {price:g}, {source}.")

    middle = choice.ranges.mean(axis=1, skipna=False).to_numpy()
    market = Market(price, rate, dividend_yield)
    limits = limits_of_a_chain(volatility_range(prices[: choice.close]), years)
    if doubt := implausible(option, middle, market, limits):
        warn(doubt, UnitsWarning)
    is_confirmed = check_forward(choice.forward, market, years)
    if not (spot or is_confirmed) and (has_file or wanted.strikes):
        _doubt_adjusted(closes, choice.close)
    shown = option.strike if wanted.strikes else _few(option.strike, price)
    contract = type(option)(shown, years)
    return Options(contract, price, choice.close, _in_words(years), choice.ranges)


def _date(expiry: str) -> pd.Timestamp | None:
    try:
        return pd.to_datetime(str(expiry), format="ISO8601") if expiry else None
    except ValueError:
        raise ValueError(f"expiry must be a date like '2025-06-20', but is {expiry!r}") from None


def _typed_quotes(quotes: Sequence, strikes: Sequence[float]) -> pd.DataFrame:
    """The ranges of quotes that were typed. With none, every bid and ask is missing."""
    if quotes and len(quotes) != len(strikes):
        raise ValueError(f"quotes must hold a price or a pair for each of {len(strikes)} strikes")
    for quote in quotes:
        if np.size(quote) not in (1, 2):
            raise ValueError(f"a quote must be a price, a [bid, ask] pair or None, but is {quote}")
    pairs = [np.resize(np.array(quote, float), 2) for quote in quotes]
    return pd.DataFrame(pairs or np.nan, np.array(strikes, float), ["bid", "ask"])


def _from_file(file: Path, closes: pd.Series, wanted: Wanted, options: Mapping[str, Any]) -> Choice:
    for name in checks.instance("quotes_options", options, Mapping, "a dict"):
        checks.choice("each key of quotes_options", name, _READ_OPTIONS)
    chain = read_file(file, Advice(options, "quotes_options"))
    if header := column_of_expiries(chain, closes.index[-1].normalize(), wanted):
        columns = {**(options.get("columns") or {}), "expiry": header}
        chain = read_file(file, Advice({**options, "columns": columns}, "quotes_options"))
    say_columns(chain.table)
    choice = choose_quotes(chain, closes, wanted)
    for note in choice.notes:
        say(note)
    return choice


def _check_rates(choice: Choice, **given: float) -> None:
    for name, stated in choice.rates.items():
        if abs(stated - given[name]) > 5e-4:
            doubt = f"the chain has a {name} of {stated:g}, but {given[name]:g} is used"
            warn(f"{doubt}. Set {name} to the right one, as a decimal", ColumnWarning)


def _years(choice: Choice, maturity: float | None) -> float:
    if choice.expiry is None:
        given = USUAL_MATURITY if maturity is None else maturity
        years = checks.single("maturity", checks.positive("maturity", given))
        mend = f"The maturity is in years, so for {years:g} days, set it to {years / 365:.4g}"
    elif choice.expiry > choice.today:
        years, mend = (
            (choice.expiry - choice.today).days / 365,
            "Check the expiry and the date of the quotes",
        )
    else:
        today, expiry = choice.today.date(), choice.expiry.date()
        raise ValueError(f"expiry must come after {today}, but is {expiry}")
    if years > _LONGEST:
        warn(f"few options last {_in_words(years)}. {mend}", UnitsWarning)
    return years


def _doubt_adjusted(closes: pd.Series, date: pd.Timestamp) -> None:
    """An adjusted close is the quoted one only on the latest day of its file."""
    doubt = hidden_event(closes.attrs.get("events", {}), date)
    if closes.attrs.get("adjusted") and date < closes.attrs["latest"]:
        doubt = (
            "the spot is an adjusted close, which later dividends and splits have lowered, but "
            "strikes are not adjusted"
        )
    if doubt:
        warn(f"{doubt}. Set spot to the price that was quoted on {date:%Y-%m-%d}", ArgumentWarning)


def _few(strikes: Array, spot: float) -> Array:
    nearest = np.abs(strikes[:, None] - spot * _NEAR_THE_SPOT).argmin(axis=0)
    return np.unique(strikes[nearest]) if len(strikes) > _MOST_SHOWN else strikes


def _in_words(years: float) -> str:
    """A maturity in the unit that one would say it in."""
    count, unit = (365 * years, "day") if years < 1 / 6 else (12 * years, "month")
    count, unit = (years, "year") if years >= 1 else (count, unit)
    return f"{count:.3g} {unit}{'' if f'{count:.3g}' == '1' else 's'}"
