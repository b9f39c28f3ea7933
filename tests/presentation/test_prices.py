"""`prices_from` reads the stock and the dates that were meant, or says that it may not have."""

import pandas as pd
import pytest

from rsgbm import ArgumentWarning, ColumnWarning, example_prices
from rsgbm.presentation import prices_from

KO = example_prices("KO")["KO"]


@pytest.fixture
def write(tmp_path):
    def write(header, row="{d},{p}"):
        rows = [row.format(d=f"2020-01-{day}", p=day + 0.5) for day in (13, 14, 15)]
        path = tmp_path / "prices.csv"
        path.write_text("\n".join([header, *rows]))
        return path

    return write


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Ticker,Close", "{d},AAPL,{p}"),
        ("<TICKER>,<DATE>,<CLOSE>", "AAPL.US,{d},{p}"),
        ("Price,Close,Open\nTicker,AAPL,AAPL\nDate,,", "{d},{p},1"),
        ("Date,AAPL", "{d},{p}"),
        ("Date,AAPL.Open,AAPL.Close", "{d},1,{p}"),
    ],
)
def test_a_file_that_names_another_ticker_is_read_with_a_warning(write, header, row):
    file, expected = write(header, row), [13.5, 14.5, 15.5]
    with pytest.warns(ColumnWarning, match="names 'AAPL.* not the ticker 'MSFT'") as caught:
        assert prices_from("MSFT", file).tolist() == expected
    assert [warning.filename for warning in caught] == [__file__]
    for ticker in ("AAPL", "aapl", ""):
        assert prices_from(ticker, file).tolist() == expected


@pytest.mark.parametrize("header", ["Date,Close", "DATE,CLOSE", "Dates,PX_LAST", "Date,Kurs (EUR)"])
def test_a_file_that_names_no_ticker_suits_any(write, header):
    assert prices_from("AAPL", write(header)).tolist() == [13.5, 14.5, 15.5]


def test_a_ticker_picks_one_of_several_assets_or_is_reported_missing(write):
    file = write("Date,Ticker,Open,Close", "{d},KO,1.5,{p}\n{d},PG,2.5,3.5")
    assert prices_from("PG", file).tolist() == [3.5] * 3
    assert prices_from("PG,Open", file).tolist() == [2.5] * 3
    with pytest.raises(ValueError, match=r"several assets.*'KO', 'PG'"):
        prices_from("AAPL", file)
    with pytest.raises(ValueError, match=r"no column or ticker is called 'AAPL'.*'KO', 'PG'"):
        prices_from("AAPL", write("Date,KO,PG", "{d},{p},{p}"))


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("01.02.2020", "2020-02-01"), ("1.2.20", "2020-02-01"), ("01/02/2020", "2020-01-02")],
)
def test_an_ambiguous_start_or_end_says_how_it_was_read(typed, meant):
    with pytest.warns(ArgumentWarning, match=f"start='{typed}' was read as {meant}"):
        assert prices_from("KO", "", typed).equals(KO[meant:])
    with pytest.warns(ArgumentWarning, match=f"end='{typed}' was read as {meant}"):
        assert prices_from("KO", "", "", typed).equals(KO[:meant])


@pytest.mark.parametrize(
    ("typed", "options", "first"),
    [
        ("03/02/2020", {"dayfirst": True}, "2020-02-03"),
        ("03.02.2020", {"dayfirst": False}, "2020-03-02"),
        ("13.02.2020", {}, "2020-02-13"),
        ("03.03.2020", {}, "2020-03-03"),
        ("3 Feb 2020", {}, "2020-02-03"),
        ("2020-02", {}, "2020-02-03"),
        (20200203, {}, "2020-02-03"),
    ],
)
def test_a_start_with_one_meaning_gives_no_warning(typed, options, first):
    assert prices_from("KO", "", typed, **options).index[0] == pd.Timestamp(first)
