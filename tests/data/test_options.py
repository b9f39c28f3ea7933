"""Files of sales and chains of quotes, in the forms that people hold them."""

import numpy as np
import pandas as pd
import pytest

from rsgbm.presentation import read_option_table

SALES = {
    "sold": pd.to_datetime(["2022-10-03", "2022-11-01"]),
    "expiry": pd.to_datetime(["2022-11-18", "2022-12-02"]),
    "kind": ["call", "put"],
    "strike": [1575.5, 1500.0],
    "premium": [42.1, 7.0],
}
PLAIN = "sold,expiry,kind,strike,premium\n2022-10-03,2022-11-18,call,1575.5,42.1\n"
LAST = "2022-11-01,2022-12-02,put,1500,7\n"


@pytest.fixture
def read(tmp_path):
    def from_text(text, saved_as="utf-8", **options):
        (tmp_path / "options.csv").write_bytes(text.encode(saved_as))
        return read_option_table(tmp_path / "options.csv", **options)

    return from_text


def assert_holds(table, expected):
    assert {name: list(table[name]) for name in expected} == {
        name: list(values) for name, values in expected.items()
    }


@pytest.mark.parametrize("saved_as", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        PLAIN + LAST,
        'Sold,EXPIRY,Kind,Strike,Premium\r\n10/03/2022,11/18/2022,C,"1,575.5",$42.10\r\n'
        '11/01/2022,12/02/2022,P,"1,500",$7.00\r\n',
        "Mes ventes à Paris\n\nTrade Date;Expiration;Put/Call;Strike Price;Price\n"
        "03.10.22;18.11.22;Call;1.575,5;42,1\n01.11.22;02.12.22;PUT;1.500;7\nSource: moi\n",
        "Date\tSymbol\tStrike\tPremium\n2022-10-03 15:30\tXY221118C01575500\t1575.5\t42.1\n"
        "2022-11-01 09:45\tXY    221202P01500000\t1500\t7\n",
        PLAIN + "sold,expiry,kind,strike,premium\n,,,USD,USD\n" + LAST + "Total,,,3075.5,49.1\n",
    ],
)
def test_sales_in_any_form_are_the_same_sales(read, text, saved_as):
    assert_holds(read(text, saved_as), SALES)


def test_a_workbook_with_several_sheets(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame(SALES).to_excel(book, sheet_name="2022", startrow=2)
        pd.DataFrame({"Strike": [1.125], "Bid": [0.125]}).to_excel(book, sheet_name="chain")
    with pytest.raises(ValueError, match=r"'2022', 'chain' all hold options.* sheet='2022'"):
        read_option_table(path)
    assert_holds(read_option_table(path, sheet=2022), SALES)
    assert read_option_table(path, sheet="2022").index.tolist() == [4, 5]
    assert_holds(read_option_table(path, sheet="chain", decimal=","), {"strike": [1.125]})


def test_a_chain_as_yfinance_saves_it(read):
    table = read(
        ",contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,volume,contractSize\n"
        "0,AAPL230120C00120000,2022-12-28 20:59:00+00:00,120.0,9.1,9.0,9.2,12,REGULAR\n"
        "1,AAPL350119P00130000,2021-03-01 15:00:00+00:00,130.0,30.5,,31.0,,REGULAR\n"
    )
    expiries = pd.to_datetime(["2023-01-20", "2035-01-19"])
    assert_holds(table, {"expiry": expiries, "kind": ["call", "put"], "stock": ["AAPL"] * 2})
    np.testing.assert_equal(
        table[["premium", "bid", "ask"]].to_numpy(), [[9.1, 9, 9.2], [30.5, np.nan, 31]]
    )
    assert "sold" not in table  # the day of the last trade is not that of the quote


@pytest.mark.parametrize(
    "text",
    [
        'strike,bid,ask\n"1,575.5",4.5,4.75\n1600,3,3.5\n',
        '"Strike";"Bid";"Ask"\n"1575,5";"4,5";"4,75"\n"1600";"3";"3,5"\n',
        "strike|bid|ask\r1575.5|4.5|4.75\r1600|3|3.5",
    ],
)
def test_a_chain_needs_no_dates(read, text):
    assert_holds(read(text), {"strike": [1575.5, 1600], "bid": [4.5, 3], "ask": [4.75, 3.5]})


def test_bad_cells_are_missing_and_the_index_is_the_line(read):
    table = read(
        PLAIN + "\n2022-13-45,Dec 22,straddle,n/a,\n"
        "2022-11-01,2022-12-02,put,1,500,7\n2022-11-01,2022-12-02,put,7\n" + LAST
    )
    assert table.isna().sum(axis=1).to_dict() == {2: 0, 4: 5, 5: 5, 6: 5, 7: 0}
    assert_holds(table.dropna(), SALES)


def test_a_strike_with_no_quote_is_kept(read):
    assert read("strike,bid,ask\n150,,\n160,1,2\n")["bid"].isna().tolist() == [True, False]


def test_other_columns(read):
    table = read("Strike,Ticker,Rate,Dividend Yield,My Note\n5,005930,−0.005,0.02,Hi\n")
    expected = {"strike": 5, "stock": "005930", "rate": -0.005, "dividend_yield": 0.02}
    assert table.loc[2].to_dict() == expected | {"my note": "Hi"}


def test_a_far_expiry_with_a_short_year_is_in_the_future(read):
    assert read("expiry,strike\n12/21/68,5\n").loc[2, "expiry"] == pd.Timestamp("2068-12-21")


def test_doubt_is_settled_by_an_option(read):
    text = "sold;expiry;strike\n01/02/2020;03/04/2020;1.500\n"
    with pytest.raises(ValueError, match=r"options.csv: .*'01/02/2020' on line 2.*dayfirst="):
        read(text)
    with pytest.raises(ValueError, match=r"'1.500' on line 2.*decimal="):
        read(text, dayfirst=True)
    row = read(text, dayfirst=True, decimal=",").loc[2]
    assert row.tolist() == [pd.Timestamp("2020-02-01"), pd.Timestamp("2020-04-03"), 1500]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Date,Close\n2020-01-02,3\n", {}, "no column is called strike"),
        ("", {}, "no column is called strike"),
        ("strike,bid\n", {}, "no rows below its header"),
        ("Bid,Ask,Strike,Bid,Ask\n1,2,3,4,5\n", {}, "several columns are called bid.*plain form"),
        ("Contract,Bid\nXY221118C00090000,1,90\n", {}, "header on line 1.* has 2 cells.* have 3"),
        ("Strike,Bid\n0,90,1\n1,95,2\n", {}, "header on line 1.* has 2 cells.* have 3"),
        (PLAIN, {"decimal": ";"}, "decimal must be one of"),
        (PLAIN, {"dayfirst": "yes"}, "dayfirst must be .* but is 'yes'"),
    ],
)
def test_what_cannot_be_read_is_refused(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)
