"""`prices_from` reads the stock and the dates that were meant, or says that it may not have."""

import re
from functools import partial

import pandas as pd
import pytest

from rsgbm import (
    ArgumentWarning,
    ColumnWarning,
    SplitWarning,
    backtest,
    example_prices,
    read_prices,
)
from rsgbm.presentation import prices_from, read_option_table, say_columns, stocks_from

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


@pytest.mark.parametrize("typed", ["20/02/03", "20.02.03", "200203"])
def test_yearfirst_reaches_start_and_end(typed):
    assert prices_from("KO", "", typed, yearfirst=True).index[0] == pd.Timestamp("2020-02-03")
    assert prices_from("KO", "", "", typed, yearfirst=True).index[-1] == pd.Timestamp("2020-02-03")
    with pytest.warns(ArgumentWarning, match="was read as 2003-02-20"):
        prices_from("KO", "", typed)


def test_a_split_is_doubted_only_within_the_dates_and_in_an_unadjusted_column(tmp_path):
    closes = KO["2019":"2020"].where(lambda p: p.index < "2020-06-01", lambda p: p / 2)
    closes.rename("Close").to_csv(file := tmp_path / "closes.csv")
    prices_from("", file, "2020-06-01")
    prices_from("", file, "", "2020-05-29")
    for read in (prices_from, partial(stocks_from, quoted=True)):
        with pytest.warns(SplitWarning, match="2020-06-01"):
            read("KO", file)
    with pytest.warns(SplitWarning, match="2020-06-01"):
        backtest(closes[:"2020-06-05"], "2020-05-21", 0.01, n_periods=5, n_regimes=1)


def test_each_stock_of_a_file_has_its_own_quoted_close(write, capsys):
    header = "Price,Adj Close,Adj Close,Close,Close,Volume\nTicker,KO,PG,KO,PG,KO\nDate,,,,,"
    file = write(header, "{d},1.5,2.5,{p},4.5,100")
    assert stocks_from("PG,KO", file).iloc[0].to_dict() == {"PG": 2.5, "KO": 1.5}
    quoted = stocks_from(["PG", "KO"], file, quoted=True)
    assert quoted.iloc[0].to_dict() == {"PG": 4.5, "KO": 13.5}
    say_columns(quoted, None, KO)
    said = capsys.readouterr().out
    assert "Close PG" in said.partition("not used")[0]
    assert "Adj Close KO" in said.partition("not used")[2]


def test_a_missing_file_names_the_folder_and_a_near_name(write, monkeypatch):
    monkeypatch.chdir(folder := write("Date,Close").parent)
    for read in (read_prices, read_option_table):
        with pytest.raises(
            FileNotFoundError, match=f"{re.escape(str(folder))}.*'prices.csv'"
        ) as error:
            read("price.csv")
        assert (error.value.errno, error.value.filename) == (2, "price.csv")
    with pytest.raises(FileNotFoundError, match="there is no folder"):
        read_prices("nowhere/prices.csv")


def test_a_file_of_returns_is_not_read_as_prices_in_silence(tmp_path):
    KO.pct_change().dropna()[:300].to_csv(file := tmp_path / "returns.csv", header=["Close"])
    with pytest.raises(ValueError, match="as returns are") as error:
        read_prices(file)
    assert "drop" not in str(error.value)
    with pytest.warns(ColumnWarning, match="as returns are"):
        read_prices(file, invalid="drop")


@pytest.mark.parametrize(("offset", "utc"), [("-03:30", "13:30"), ("+05:45", "04:15")])
def test_the_minutes_of_an_offset_have_its_sign(write, offset, utc):
    file = write("Date,Close", f"{{d}}T10:00{offset},{{p}}\n{{d}}T11:00{offset},{{p}}")
    assert read_prices(file, timezone="UTC").index[0] == pd.Timestamp(f"2020-01-13 {utc}")
