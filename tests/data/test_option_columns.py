"""A column is known by its cells as well as its header, and the user can name any column."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import rsgbm
from rsgbm import ArgumentWarning, ColumnWarning
from rsgbm.presentation import read_option_table
from tests.backtesting.test_backtest import PRICES, SALES
from tests.data.test_options import assert_holds

DAY, NEAR, FAR = map(pd.Timestamp, ("2022-10-03", "2022-11-18", "2022-12-16"))


@pytest.mark.parametrize(
    "header",
    ["Date,Maturity", "Date,Exp.", "Effective Date,Expiry", "Date,Termin", "Stand,Termin", ","],
)
@pytest.mark.parametrize("form", ["%Y-%m-%d", "%m/%d/%Y", "%d %b %y", "%Y%m%d"])
def test_dates_are_known_by_their_cells(read, header, form):
    rows = [f"{DAY:{form}},{end:{form}},{strike},4" for end in (NEAR, FAR) for strike in (90, 95)]
    table = read(f"{header},Strike,Bid", *rows)
    assert_holds(table, {"sold": [DAY] * 4, "expiry": [NEAR, NEAR, FAR, FAR]})
    assert table.attrs["unused"] == []


def test_a_column_that_was_text_is_still_there(read):
    table = read("Date,Maturity,side,Strike,Volume", "2022-10-03,2022-11-18,Put,90,12")
    assert_holds(table, {"maturity": ["2022-11-18"], "side": ["Put"], "kind": ["put"]})
    roles = {"sold": "Date", "expiry": "Maturity", "kind": "side", "strike": "Strike"}
    assert (table.attrs["columns"], table.attrs["unused"]) == (roles, ["Volume"])


def test_the_days_of_a_chain_tell_its_repeated_contracts_apart(read):
    rows = [f"2022-10-0{day},2022-11-18,{strike}" for day in (3, 4) for strike in (90, 95)]
    assert read("As Of,Expiry,Strike", *rows)["sold"].dt.day.tolist() == [3, 3, 4, 4]


@pytest.mark.parametrize(
    ("rows", "unclear", "role"),
    [
        (["Termin,Strike", "2022-11-18,90", "2022-12-16,90"], "Termin", "expiry"),
        (["Date,Settles,Strike", "2022-10-03,2022-10-05,90"], "Settles", "expiry"),
        (
            ["Seen,Expiry,Strike", "2022-10-03,2022-11-18,90", "2022-10-04,2022-11-18,95"],
            "Seen",
            "sold",
        ),
        (["Date,Expiry,Paid,Strike", "2022-10-03,2022-11-18,2022-10-05,90"], "Paid", "sold"),
        (["Status,Strike", "C,90", "C,95"], "Status", "kind"),
        (["Kind,Flag,Strike", "C,P,90", "P,P,95"], "Flag", "kind"),
    ],
)
def test_a_column_whose_role_is_unclear_is_unused_until_the_user_names_it(
    read, rows, unclear, role
):
    assert unclear in read(*rows).attrs["unused"]
    assert read(*rows, columns={role: unclear}).attrs["columns"][role] == unclear


def test_numbers_that_could_be_dates_and_columns_that_agree_raise_no_doubt(read):
    table = read(
        "Date,Updated,Expiry,Kind,cp,Strike,Volume,Open Interest",
        "2022-10-03,2022-10-03 16:00,2022-11-18,Call,C,45000,44900,121212",
    )
    assert_holds(table, {"sold": [DAY], "expiry": [NEAR], "strike": [45000]})


@pytest.mark.parametrize(
    "rows",
    [
        ["side,Strike,Bid", "C,90,1", "P,95,2"],
        ["Art,Strike,Bid", "CE,90,1", "PE,95,2"],
        ["Type,Strike,Bid,", "Trade,90,1,call", "Trade,95,2,PUT"],
        ["Calls", "Strike,Bid", "90,1", "", "Puts", "Strike,Bid", "95,2"],
        ["Strike,Bid", "Calls for 18 November,", "90,1", "Puts for 18 November,", "95,2"],
        ["Calls,Strike,Bid", "x,90,1", "Puts,Strike,Bid", "y,95,2"],
        ["Calls", "Strike,Bid", "90,1", "Puts", "Bid,Strike", "2,95"],
        [",Strike,Bid", "XY221118C00090000,90,1", "XY221118P00095000,95,2"],
        ["Name,Type,Strike,Bid", "XY221118C00090000,Trade,90,1", "XY221118P00095000,Trade,95,2"],
        ["Contract,Bid", "O:XY221118C00090000,1", "O:XY221118P00095000,2"],
    ],
)
def test_kinds_are_found_wherever_they_stand(read, rows):
    assert_holds(read(*rows), {"kind": ["call", "put"], "strike": [90, 95], "bid": [1, 2]})


def test_a_sheets_name_is_a_title(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Strike": [90], "Bid": [1]}).to_excel(book, sheet_name="Puts")
    assert read_option_table(path)["kind"].tolist() == ["put"]


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("strike", ["Basispreis", "basispreis", "column 2"])
def test_any_header_serves_any_role(read, separator, strike):
    rows = ["Laufzeit,Basispreis,Geld,Bid,Zins (%)", "2022-11-18,90,1.5,7,2.5"]
    rows = [row.replace(",", separator) for row in rows]
    with pytest.raises(ValueError, match=r"no column is called strike.*columns=\{'strike'"):
        read(*rows)
    columns = {"strike": strike, "bid": "Geld", "expiry": "Laufzeit", "rate": "Zins (%)"}
    expected = {"strike": [90], "bid": [1.5], "expiry": [NEAR], "rate": [0.025]}
    assert_holds(read(*rows, columns=columns), expected)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"maturity": "Days"}, "each key of columns must be one of 'sold', 'expiry'"),
        ({"expiry": "Dasy"}, "0 columns have that header. Give one of 'Days', 'Strike'"),
        ({"expiry": "Days"}, "no cell of the column 'Days'.*The plain form"),
        ({"strike": "K"}, "no column is called 'K'"),
        (["Days"], "columns must be a dict"),
    ],
)
def test_a_wrong_name_is_refused(read, columns, message):
    with pytest.raises(ValueError, match=message):
        read("Days,Strike", "30,90", columns=columns)


def test_a_role_can_be_denied_and_a_side_by_side_chain_read(read):
    rows = "Date,Bid,Strike,Bid", "x,1,90,2"
    table = read(*rows, columns={"sold": None, "bid": "column 4"})
    assert "sold" not in table
    assert table["bid"].tolist() == [2]


def test_strikes_in_thousandths_are_put_right_by_their_symbols(read):
    table = read("symbol,strike_price", "AAPL221118C00150000,150000", "AAPL221118P00152500,152500")
    assert table.attrs["strikes divided by"] == 1000
    assert table["strike"].tolist() == [150, 152.5]


@pytest.mark.parametrize(
    ("header", "cell", "fact", "value"),
    [
        ("Strike", "155", "strike", 155),
        ("Expiry", "2022-12-16", "expiry", FAR),
        ("Type", "Put", "kind", "put"),
        ("Ticker", "NASDAQ:AAPL", "stock", "NASDAQ:AAPL"),
    ],
)
def test_a_column_comes_before_the_symbol_unless_it_is_denied(read, header, cell, fact, value):
    rows = f"Contract,{header}", f"AAPL221118C00150000,{cell}"
    with nullcontext() if fact == "stock" else pytest.warns(ColumnWarning, match=f"'{fact}': None"):
        assert read(*rows)[fact].tolist() == [value]
    stated = {"strike": [150], "expiry": [NEAR], "kind": ["call"], "stock": ["AAPL"]}
    assert_holds(read(*rows, columns={fact: None}), stated)


@pytest.mark.parametrize(
    ("name", "stock"),
    [
        ("AMD 2/17/23 C50", "AMD"),
        (".AMD230217C50", "AMD"),
        ("AMD 230217C50", "AMD"),
        ("AMD_021723C50", "AMD"),
        ("AMD Feb 17 2023 50 Call", "AMD"),
        ("BRK.B 02/17/2023 50.00 C", "BRK.B"),
        ("BTC-17FEB23-50-C", "BTC"),
        ("NIFTY23FEB17500CE", "NIFTY"),
        ("SPY 20230217 P 400", "SPY"),
        ("AMD US 02/17/23 C50 Equity", "AMD"),
        ("AMD Feb 17 2023 Put 50", "AMD"),
        # ISINs, FIGIs and the names of funds hold several numbers too.
        *((code, code) for code in ("US02079K3059", "US58155C1036", "US58155P1030")),
        *((code, code) for code in ("DE000BASF111", "BBG000C5HS04", "N225 2X", "SP500-1557")),
        *((ticker, ticker) for ticker in ("B3SA3", "600519.SH", "0700.HK", "Russell 2000", "SX5E")),
    ],
)
def test_a_contracts_name_gives_its_stock_and_changes_no_strike(read, name, stock):
    assert_holds(read("Symbol,Strike", f"{name},50"), {"stock": [stock], "strike": [50]})


def test_a_saturday_expiry_and_a_weekly_root_contradict_nothing(read):
    table = read("Contract,Expiry,Underlying", "SPXW141122C02000000,2014-11-21,^SPX")
    assert table["expiry"].tolist() == [pd.Timestamp("2014-11-21")]


@pytest.mark.parametrize(
    "rows",
    [
        [
            "2022-10-03,XY,142.45,Call,140,2022-11-18,9.1",
            "2022-10-03,XY,142.45,Call,150,2022-11-18,4",
        ],
        [
            "2022-10-03,XY,142.45,Call,140,2022-11-18,9.1",
            "2022-10-04,XY,146.1,Call,150,2022-11-18,4",
        ],
    ],
)
def test_the_stocks_price_is_not_the_premium(read, rows):
    table = read("Date,Ticker,Price,Type,Strike,Expiration,Last", *rows)
    assert table["premium"].tolist() == [9.1, 4]
    assert table.attrs["unused"] == ["Price"]


@pytest.mark.parametrize("header", ["mark", "price", "mid"])
def test_deep_calls_beside_stale_trades_are_not_the_stocks_price(read, header):
    marks = {5: 57.58, 20: 42.63, 35: 27.67, 45: 17.84, 55: 9.27, 60: 6.05, 65: 3.7, 75: 1.16}
    rows = [f"{strike},{0 if strike < 50 else mark + 0.5},{mark}" for strike, mark in marks.items()]
    for n_rows in (4, 8):
        table = read(f"strike,last,{header}", *rows[:n_rows])
        assert table["premium"].tolist() == list(marks.values())[:n_rows]


def test_cheap_options_at_one_price_are_premiums_and_a_price_is_not_a_ticker(read):
    assert read("Strike,Close", "140,0.05", "150,0.05")["premium"].tolist() == [0.05, 0.05]
    assert "stock" not in read("Strike,Underlying", "140,142.45")


def test_the_middle_is_preferred_to_the_last_trade(read):
    assert read("Strike,Last,Mid", "90,1,2")["premium"].tolist() == [2]


def test_rates_in_percent_and_a_stock_called_total(read):
    table = read(
        "Stock,Expiry,Strike,Price,Rate,Dividend Yield",
        "Total,2022-11-18,50,1.5,0.25%,5 %",
        "Total SE,2022-11-18,55,0.5,0.0025,0.05",
        "Total,,105,2,,",
    )
    assert_holds(table, {"strike": [50, 55], "rate": [0.0025] * 2, "dividend_yield": [0.05] * 2})
    assert len(read("Stock,Strike,Price", "Total,50,1.5", "Total,,1.5")) == 1


@pytest.mark.parametrize("between", ["", "/"])
def test_short_expiries_beyond_next_year_are_in_this_century(read, between):
    year = pd.Timestamp.today().year + 1
    days = pd.to_datetime([f"{year}-01-15", f"{year}-06-17", f"{year + 1}-01-21"])
    rows = ["Expiry,Strike", *(f"{day:%y{between}%m{between}%d},90" for day in days)]
    assert read(*rows, yearfirst=True)["expiry"].tolist() == list(days)
    if year < 2031:  # later years are no days of a month, and leave no doubt
        with pytest.warns(ArgumentWarning, match="yearfirst="):
            assert read(*rows)["expiry"].tolist() == list(days)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Tokyo", "America/St_Johns"])
@pytest.mark.parametrize("as_text", [True, False])
def test_a_date_with_an_offset_is_the_date_that_is_written(zone, as_text):
    local = [day.to_pydatetime() for day in PRICES.index.tz_localize(zone)]
    labels = [str(day) if as_text else pd.Timestamp(str(day)).to_pydatetime() for day in local]
    expected = rsgbm.backtest(PRICES, "2011", 0.01, sales=SALES).outcomes.error
    found = rsgbm.backtest(PRICES.set_axis(pd.Index(labels, object)), "2011", 0.01, sales=SALES)
    np.testing.assert_array_equal(found.outcomes.error, expected)
    stamped = SALES.assign(sold=pd.to_datetime(SALES["sold"]).dt.tz_localize(zone).astype(str))
    found = rsgbm.backtest(PRICES.set_axis(PRICES.index.astype(str)), "2011", 0.01, sales=stamped)
    np.testing.assert_array_equal(found.outcomes.error, expected)
