"""From a user's chain to the right quotes. They are Black-Scholes prices at one volatility."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rsgbm
from rsgbm import ArgumentWarning, ColumnWarning, FitWarning, GapWarning, UnitsWarning

STOCK = rsgbm.example_prices("AAPL")["AAPL"].loc["2021-07":]
TODAY = STOCK.index[-1]


def chain(kind="call", days=23, day=TODAY, spot=None, volatility=0.35, root="AAPL"):
    spot, expiry = spot or STOCK[day], day + pd.Timedelta(days=days)
    strikes = np.round(spot * np.linspace(0.85, 1.15, 9))
    option = (rsgbm.Call if kind == "call" else rsgbm.Put)(strikes, days / 365)
    value = rsgbm.black_scholes(option, spot, volatility, 0.02).value
    symbols = [f"{root}{expiry:%y%m%d}{kind[0].upper()}{1000 * k:08.0f}" for k in strikes]
    terms = {"Date": day, "Expiry": expiry, "Type": kind, "Strike": strikes}
    return pd.DataFrame(terms | {"Bid": value - 0.01, "Ask": value + 0.01, "Contract": symbols})


def plain(**terms):
    return chain(**terms).drop(columns="Contract")


def assert_volatility(options, expected=0.35):
    quoted = type(options.contract)(options.quotes.index, options.contract.maturity)
    found = rsgbm.implied_volatility(options.quotes.mean(axis=1), quoted, options.spot, 0.02)
    assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.parametrize(
    "names",
    [{}, {"Expiry": "Maturity"}, {"Expiry": "Exp."}, {"Date": "Effective Date"}, {"Type": "side"}],
)
@pytest.mark.parametrize("kind", ["call", "put"])
def test_the_rows_of_one_kind_and_expiry_are_found_under_any_header(choose, names, kind):
    tables = [plain(), plain(kind="put"), plain(days=400, volatility=0.3)]
    options = choose(*(table.rename(columns=names) for table in tables), kind=kind)
    assert (options.life, options.contract.maturity) == ("23 days", 23 / 365)
    assert_volatility(options)


@pytest.mark.parametrize(
    ("column", "assumed", "given"),
    [
        ("Expiry", "3 months", {"maturity": 91 / 365}),
        ("Expiry", "3 months", {"expiry": "2023-03-29"}),
        ("Type", "read as calls", {"kind": "call"}),
        ("Date", "of 2022-12-28", {"end": "2022-12-28"}),
    ],
)
def test_a_fact_that_nobody_gave_is_warned_of(choose, column, assumed, given):
    table = plain(days=91).drop(columns=column).assign(Volume=range(9), Multiplier=100)
    with pytest.warns(ArgumentWarning, match=f"{assumed}.*Set .*{next(iter(given))}") as caught:
        choose(table)
    assert "Volume" not in str(caught[0].message)
    assert_volatility(choose(table, **given))


@pytest.mark.parametrize("header", ["Date", "Effective Date"])
def test_an_old_chain_goes_with_the_prices_of_its_day(choose, header):
    day = pd.Timestamp("2022-08-17")
    table = plain(day=day, days=156).rename(columns={"Date": header})
    with pytest.warns(GapWarning, match="quotes are of 2022-08-17.*set end"):
        options = choose(table)
    assert_volatility(choose(table, end="2022-08-17"))
    assert (options.date, options.spot) == (day, STOCK[day])
    assert_volatility(options)


def test_the_latest_trade_dates_a_chain_that_has_no_date(choose):
    table = chain().drop(columns="Date")
    traded = pd.bdate_range(end=TODAY, periods=len(table))
    assert_volatility(choose(table.assign(lastTradeDate=traded)))
    with pytest.warns(ArgumentWarning, match="latest trade is of 2022-12-21"):
        choose(table.assign(lastTradeDate=traded - pd.Timedelta(days=7)), end="2022")


@pytest.mark.parametrize(
    ("ours", "other", "name"),
    [
        (chain(), chain(root="AAPL1", volatility=0.6), "prices"),
        (
            chain().assign(Underlying="AAPL"),
            chain(root="AAPL1", volatility=0.6).assign(Underlying="AAPL"),
            "x",
        ),
        (chain(root="MSFT"), chain(root="MS", spot=85), "prices"),
        (chain(root="MS"), chain(root="MSFT", spot=235), "prices"),
        (chain(root="MSFT"), chain(root="MS", volatility=0.6), "msft_daily"),
        (chain(root="KO"), chain(root="PEP", volatility=0.6), "KO"),
    ],
)
def test_of_two_stocks_the_right_one_is_kept(choose, ours, other, name):
    with pytest.warns(ColumnWarning, match="was kept"):
        assert_volatility(choose(other, ours, name=name))


def test_weekly_contracts_are_of_their_index_and_strangers_are_refused(choose):
    assert (
        choose(chain(root="SPX", days=200), chain(root="SPXW", days=80)).contract.maturity
        == 80 / 365
    )
    with pytest.raises(ValueError, match="options on KO, PEP"):
        choose(chain(root="KO"), chain(root="PEP"))


@pytest.mark.parametrize("names", [("Close", "Adj Close"), ("Schluss", "Schluss bereinigt")])
def test_the_spot_is_the_close_that_was_quoted(choose, names):
    day, both = pd.Timestamp("2021-12-28"), pd.concat([STOCK, 0.96 * STOCK], axis=1, keys=names)
    options = choose(chain(day=day), prices=both, end="2021-12-28")
    assert options.spot == STOCK[day]
    assert_volatility(options)


def test_an_adjusted_spot_is_doubted_unless_parity_confirms_it(choose):
    day, terms = pd.Timestamp("2021-12-28"), {"end": "2021-12-28"}
    with pytest.warns(ArgumentWarning, match="adjusted close"):
        choose(chain(day=day), prices=0.96 * STOCK.rename("Adj Close"), **terms)
    assert_volatility(choose(prices=0.96 * STOCK.rename("Adj Close"), spot=STOCK[day], **terms))
    choose(chain(day=day), chain("put", day=day), prices=STOCK.rename("Adj Close"), **terms)
    with pytest.warns(UnitsWarning, match=f"parity .* spot of {STOCK[day]:.4g}"):
        choose(chain(day=day), chain("put", day=day), prices=0.96 * STOCK.rename("Close"), **terms)


@pytest.mark.parametrize(
    ("factors", "cause"),
    [
        ({"Strike": 1000}, "strikes are in thousandths"),
        ({"Bid": 1 / STOCK[TODAY], "Ask": 1 / STOCK[TODAY]}, "such as coins"),
        ({"Bid": 100, "Ask": 100}, "for 100 shares"),
        ({"Strike": 4, "Bid": 4, "Ask": 4}, "after a split"),
    ],
)
def test_other_units_are_named_and_no_others(choose, factors, cause):
    table = plain()
    with pytest.warns(UnitsWarning, match=cause) as caught:
        choose(table.assign(**{name: table[name] * factors[name] for name in factors}))
    assert ", or if" not in str(caught[0].message)


def test_a_volatility_far_from_the_historys_and_a_rate_that_is_not_used(choose):
    with pytest.warns(UnitsWarning, match="imply a volatility of 115%"):
        choose(plain(volatility=1.15))
    with pytest.warns(ColumnWarning, match="rate of 0.045, but 0.02 is used"):
        choose(plain().assign(Rate="4.5%"))
    assert_volatility(choose(plain().assign(Rate="2%")))


def complaint(strikes, quotes, spot=100, maturity=0.1, regimes=1):
    guess = rsgbm.Model(regimes * np.eye(regimes) * -1 + 1, 0.05, [0.4, 0.2][:regimes], 0.02)
    with warnings.catch_warnings(record=True, action="always") as caught:
        call = rsgbm.Call(strikes, maturity)
        rsgbm.calibrate(guess, call, spot, bid=np.maximum(quotes - 0.01, 0), ask=quotes + 0.01)
    assert FitWarning in {each.category for each in caught}
    return " ".join(str(each.message) for each in caught)


STRIKES = np.linspace(85, 115, 13)


def flat(option=rsgbm.Call, maturity=0.1):
    return rsgbm.black_scholes(option(STRIKES, maturity), 100, 0.35, 0.02).value


@pytest.mark.parametrize("regimes", [1, 2])
@pytest.mark.parametrize(
    ("arguments", "found"),
    [
        ((STRIKES, flat(), 96), "at a spot of 100,"),
        ((STRIKES, flat(), 101), "at a spot of 100,"),
        ((STRIKES, flat(), 75), "at a spot of 100,"),
        ((STRIKES, flat(rsgbm.Put)), "contradict each other"),
        ((np.tile(STRIKES, 2), np.r_[flat(), flat(maturity=0.5)]), "contradict each other"),
        ((STRIKES, np.where(STRIKES < 100, flat(maturity=0.5), flat())), "largest miss"),
        ((1000 * STRIKES, flat()), "strikes in thousandths"),
    ],
)
def test_quotes_with_no_skew_are_not_said_to_have_one(arguments, found, regimes):
    said = complaint(*arguments, regimes=regimes)
    assert found in said
    assert "skew" not in said


def test_a_true_skew_is_still_named():
    smile = 0.3 - 0.5 * np.log(STRIKES / 100)
    quotes = rsgbm.black_scholes(rsgbm.Call(STRIKES, 0.1), 100, smile, 0.02).value
    assert "The cause is their skew" in complaint(STRIKES, quotes)
