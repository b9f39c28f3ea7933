"""Every spelling of a price file gives the clean file's result, or an error that says why not."""

import ast
import re
import zipfile
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from rsgbm.base.errors import ColumnWarning, SplitWarning
from rsgbm.data import cells, read_prices
from rsgbm.data.numbers import number

DAYS = ["2020-03-12", "2020-03-13", "2020-03-16"]
PRICES = [1234.5, 1240.25, 1229.75]


@pytest.fixture
def read(tmp_path):
    def read(text, *args, written_as="utf-8", **options):
        path = tmp_path / "prices.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode(written_as))
        return read_prices(path, *args, **options)

    return read


def table(header="Date,Close", row="{d},{p}", days=DAYS, prices=PRICES):
    """A header and a line for each day. `q` has a decimal comma, and `k` counts the rows."""
    lines = [
        row.format(d=d, p=p, q=str(p).replace(".", ","), k=k)
        for k, (d, p) in enumerate(zip(days, prices, strict=True))
    ]
    return "\n".join([header, *lines] if header else lines) + "\n"


def check(prices, name="Close", days=DAYS, values=PRICES, **dropped):
    assert list(prices.index) == [pd.Timestamp(day) for day in days]
    assert prices.tolist() == list(values)
    assert prices.dtype == float
    assert prices.name == name
    dropped = {reason.replace("_", " "): count for reason, count in dropped.items()}
    report = {key: value for key, value in prices.attrs.items() if key != "events"}
    assert report == {"column": name, "n_dropped": sum(dropped.values()), "dropped": dropped}


def walk(n, seed=1):
    steps = np.random.default_rng(seed).normal(0, 0.015, n)
    return (100 * np.exp(steps.cumsum())).round(2)


def market(n=60, seed=1):
    """A stock's daily bars, with what else a download may hold."""
    random = np.random.default_rng(seed)
    path = 100 * np.exp(random.normal(0, [0.004, 0.015], (n, 2)).cumsum()).reshape(n, 2)
    frame = pd.DataFrame(path, pd.bdate_range("2020-01-13", periods=n), ["O", "C"])
    frame["H"] = path.max(axis=1) + random.uniform(0, 0.5, n)
    frame["L"] = path.min(axis=1) - random.uniform(0, 0.5, n)
    frame["P"] = frame["C"].shift(fill_value=100)
    frame["A"] = (frame["O"] + frame["H"] + frame["L"] + frame["C"]) / 4  # the day's average
    frame["D"] = frame["C"] - frame["P"]
    frame["V"] = random.integers(10**5, 10**6, n)
    return frame.round(2).rename_axis("Date")


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, newline):
    text = table("Date;Ouverture;Clôture", "{d};1;{q} €").replace("\n", newline)
    check(read(text, written_as=encoding), "Clôture")


@pytest.mark.parametrize(
    ("header", "page", "name"),
    [
        ("データ日付,終値,始値,高値,安値", "cp932", "終値"),
        ("日期,收盘价,股票代码,名称,最高价,最低价,开盘价,前收盘", "gbk", "收盘价"),
        ("날짜,종가,시가,고가,저가", "cp949", "종가"),
        ("Дата,Курс", "cp1251", "Курс"),
        ("Date,ЛУКОЙЛ", "cp1251", "ЛУКОЙЛ"),
        ("Date,Société Générale", "cp1252", "Société Générale"),
    ],
)
def test_code_pages_are_guessed(read, header, page, name):
    check(read(table(header), written_as=page), name)


def test_other_code_pages(read):
    check(read(table("Дата;Откр.;Цена", "{d};1;{q}"), written_as="cp1251"), "Цена")
    text = table("Data,Otwarcie,Zamknięcie", "{d},1,{p}")
    assert read(text, written_as="cp1250").tolist() == PRICES
    check(read(text, written_as="cp1250", encoding="cp1250"), "Zamknięcie")


@pytest.mark.parametrize(
    ("header", "row", "name"),
    [
        ("Date\tClose", "{d}\t{q}", "Close"),
        ("Date|Close", "{d}|{p}", "Close"),
        ("sep=;\nDATE;CLOSE;", "{d};{q};", "CLOSE"),
        ("Apple, Inc.\n2024-05-01\n\nDate, Open, Close", " {d} , 1, {p}\n,,", "Close"),
        ("Date,Close,Volume,Adj Close", "{d},1,2,{p}", "Adj Close"),
        ("date,close,adjOpen,adjClose,adjVolume,splitFactor", "{d},1,2,{p},3,1", "adjClose"),
        ("Date,Unadjusted Close,Adjusted Close", "{d},1,{p}", "Adjusted Close"),
        ("Date,Closing price (USD),VWAP", "{d},{p},1.5", "Closing price (USD)"),
        ("Date,AAPL.Open,AAPL.Close,band", "{d},1.5,{p},1.5", "AAPL.Close"),
        ("Date,Close,Adjusted EPS", "{d},{p},1", "Close"),
        (",X.Open,X.Close,X.Adjusted", "{d},1,2,{p}", "X.Adjusted"),
        ("Date,Prev Close,Last,Close,Close Change %", "{d},1,2,{p},3", "Close"),
        ("Datum;Zuletzt;Eröffn.;Hoch;Tief;Vol.;+/- %", "{d};{q};1;2;1;3,1M;0,2%", "Zuletzt"),
        ("Datum;Erster;Schlusskurs;Stuecke;Volumen", "{d};1;{q};2;3", "Schlusskurs"),
        ("Date;Dernier;Ouv.; Plus Haut;Plus Bas", "{d};{q};1;2;1", "Dernier"),
        ("Fecha;Último;Apertura;Máximo;Mínimo", "{d};{q};1;2;1", "Último"),
        ("Fecha;Cierre;Cierre ajustado", "{d};1;{q}", "Cierre ajustado"),
        ("Data;Apertura;Chiusura", "{d};1;{q}", "Chiusura"),
        ("snapped_at,price,market_cap,total_volume", "{d} 00:00:00 UTC,{p},9,9", "price"),
        ("<TICKER>,<DATE>,<TIME>,<OPEN>,<CLOSE>", "X,{d},000000,1,{p}", "<CLOSE>"),
        (",Date,AAPL,Volume", "{k},{d},{p},2020031{k}", "AAPL"),
        ("Volume,Date,Exchange rate", "4390{k},{d},{p}", "Exchange rate"),
        ("timeClose,close,timestamp", "{d}T23:59Z,{p},{d}T23:59Z", "close"),
        ("realtime_start,date,value", "2024-05-01,{d},{p}", "value"),
        ("KEY,TIME_PERIOD,OBS_VALUE,DECIMALS", "D.USD,{d},{p},4", "OBS_VALUE"),
        ("Security,X\nStart Date,1/2/2020\n\nDates,PX_LAST,PX_VOLUME", "{d},{p},9", "PX_LAST"),
        (";BBK.USD;BBK.USD_FLAGS\nEinheit;USD;\nStand vom;01.05.2024;", "{d};{q};", "BBK.USD"),
        ("Price,Close,Open\nTicker,X,X\nDate,,", "{d},{p},1", "Close"),
        ("Ticker,X,X\nPrice,Open,Close\nDate,,", "{d},1,{p}", "Close"),
        ("Date,CAC40", "{d},{p}", "CAC40"),
        (",DAX 30", "{d},{p}", "DAX 30"),
        ("Date,2.5", "{d},{p}", "2.5"),
        ("Date,7203", "{d},{p}", "7203"),
        ("Date,Close\n-,EUR", "{d},{p}", "Close"),
        ("", "{d},{p}", "column 2"),
        ("", "{k},{d},{p}", "column 3"),
    ],
)
def test_layouts(read, header, row, name):
    check(read(table(header, row)), name)
    check(read(table(header, row, DAYS[::-1], PRICES[::-1])), name)


@pytest.mark.parametrize(
    "spelling",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%Y%m%d", "%Y.%m.%d", "%d-%b-%y"),
        *("%b %d, %Y", "%A, %B %dth, %Y", "%d%b%Y", "%d. Mär %Y", "%d. Mrz. %y", "%Y年%m月%d日"),
        *("mar. %d mars %Y", "%d de marzo de %Y", "%m/%d/%Y 4:00:00 PM", "%d/%m/%Y 17.30.00"),
        *("%Y-%m-%dT23:59:59.999Z", "%Y-%m-%d 00:00:00+09:00", "%a %b %d 16:00:00 EST %Y"),
        *("%d%m%Y", "%m%d%Y", "%Y%m%d160000", "%Y%m%d 160000", "%Y-%m-%d 16:00 America/New_York"),
    ],
)
def test_date_spellings(read, spelling):
    days = [pd.Timestamp(day).strftime(spelling) for day in DAYS]
    check(read(table("Date,Close", '"{d}",{p}', days)))


@pytest.mark.parametrize("header", ["Date,Close", "Price,Close\nTicker,X\nDate,", ""])
@pytest.mark.parametrize("scale", [1, 10**3, 10**6, 10**9, None])
def test_dates_as_numbers(read, header, scale):
    days = [43902, 43903, 43906]
    if scale:
        days = [int(pd.Timestamp(day).timestamp()) * scale for day in DAYS]
    check(read(table(header, days=days)), "Close" if header else "column 2")


@pytest.mark.parametrize("spelling", ["%Y-%m", "%m/%Y", "%YM%m", "%b %Y", "%b-%y"])
def test_months(read, spelling):
    months = pd.date_range("1999-11-01", periods=3, freq="MS")
    check(read(table(days=months.strftime(spelling))), days=months)


def test_mixed_offsets_keep_the_local_date(read):
    days = [f"{d} 00:00:00{o}" for d, o in zip(DAYS, ["+01:00", "+01:00", "+02:00"], strict=True)]
    check(read(table(days=days)))


def test_local_midnight_written_in_utc(read):
    days = pd.bdate_range("2020-03-23", periods=10)
    text = table(days=days.tz_localize("Europe/Paris").tz_convert("UTC"), prices=walk(10))
    with pytest.raises(ValueError, match="timezone="):
        read(text)
    check(read(text, timezone="Europe/Paris"), days=days, values=walk(10))


def test_intraday_times_are_kept(read):
    times = ["09:30", "09:31", "09:32"]
    text = table("Date,Time,Close", "2020.03.12,{d},{p}", times)
    check(read(text), days=[f"2020-03-12 {time}" for time in times])
    local = ["2020-10-25 02:30+02:00", "2020-10-25 02:30+01:00", "2020-10-25 03:30+01:00"]
    check(read(table(days=local)), days=[f"2020-10-25 0{hour}:30" for hour in range(3)])


def test_day_and_month_are_never_guessed(read):
    text = table(days=["01/02/2020", "01/03/2020", "01/04/2020"])
    with pytest.raises(ValueError, match=r"'01/02/2020' on line 2.*dayfirst="):
        read(text)
    check(read(text, dayfirst=True), days=["2020-02-01", "2020-03-01", "2020-04-01"])
    check(read(text, dayfirst=False), days=["2020-01-02", "2020-01-03", "2020-01-04"])
    check(read(table(), dayfirst=True))


def test_a_two_digit_year_may_come_first(read):
    text = table(days=["20/03/12", "20/03/13", "20/03/16"])
    with pytest.raises(ValueError, match="yearfirst="):
        read(text)
    check(read(text, yearfirst=True))
    text = table(days=["20/03/12", "21/03/12", "22/03/12"])
    check(read(text, yearfirst=False), days=["2012-03-20", "2012-03-21", "2012-03-22"])


@pytest.mark.parametrize(
    "spelling",
    ["1,234.5", "1.234,5", "1 234,5", "1\u202f234,5", "1'234.5", "$1,234.50", "1234,5 EUR"],
)
def test_number_spellings(read, spelling):
    check(read(table("Date;Close", "{d};{p}", prices=[spelling] * 3)), values=[1234.5] * 3)


def test_the_decimal_mark_is_never_guessed(read):
    prices, thousands = ["1.234", "1.240", "1.229"], [1234, 1240, 1229]
    text = table("Date;Close", "{d};{p}", prices=prices)
    with pytest.raises(ValueError, match=r"'1.234' on line 2.*decimal="):
        read(text)
    check(read(text, decimal=","), values=thousands)
    check(read(table("Date;Open;Close", "{d};1.230,5;{p}", prices=prices)), values=thousands)
    check(read(table(prices=prices)), values=[1.234, 1.24, 1.229])


def test_dropped_rows_are_counted(read):
    text = (
        "Date,Close\n2020-03-10,.\n2020-03-11,null\n2020-03-12,1234.5\n2020-03-12,0.77 Dividend\n"
        "Date,Close\n2020-03-13,1240.25\n2020-03-13,1240.25\n2020-03-13,4:1 Stock Split\n"
        "2020-03-15,\n2020-03-16,1229.75\n\nAverage,1234.8\nSource: the exchange\n"
    )
    counts = {"missing_price": 3, "dividend_or_split": 2, "repeated_header": 1, "repeated_date": 1}
    check(read(text), footer_or_note=2, **counts)


def test_a_remark_on_a_dividend_keeps_the_price(read):
    check(read(table("Date,Close,Note", "{d},{p},ex-dividend")))


@pytest.mark.parametrize("line", [2, 3, 5])
@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("2020-03-14,12x4", "unreadable price"),
        ("2020-03-14,inf", "unreadable price"),
        ('2020-03-14,"1234,5"', "unreadable price"),
        ("2020-03-14,0", "zero or negative price"),
        ("2020-03-14,-3", "zero or negative price"),
        ("2020-03-14,−3", "zero or negative price"),
        ("2020-02-31,1234.5", "unreadable date"),
        ("2020-03-14,1,234.5", "too many cells"),
    ],
)
def test_bad_rows_never_vanish(read, line, row, reason):
    lines = table().splitlines()
    lines.insert(line - 1, row)
    with pytest.raises(ValueError, match=f"{reason} on line {line}.*invalid='drop'"):
        read("\n".join(lines))
    check(read("\n".join(lines), invalid="drop"), **{reason: 1})


def test_two_prices_for_one_date(read):
    text = table() + "2020-03-16 14:02:11,1230.5\n"
    with pytest.raises(ValueError, match=r"2020-03-16.*line 4.*line 5.*duplicates="):
        read(text)
    check(read(text, duplicates="first"), repeated_date=1)
    check(read(text, duplicates="last"), values=[*PRICES[:2], 1230.5], repeated_date=1)


@pytest.mark.parametrize(
    ("header", "row", "column", "name"),
    [
        ("Date,AAPL,MSFT", "{d},1,{p}", "msft", "MSFT"),
        ("Date,LOW,MSFT", "{d},1,{p}", "MSFT", "MSFT"),
        ("Date,Close Brothers,Tesco", "{d},1.5,{p}", "Tesco", "Tesco"),
        ("Date,Last Minute,Lowe's,Tesco,BP", "{d},{p},1.5,2.5,3.5", "Last Minute", "Last Minute"),
        ("Date,DIV,SPY", "{d},{p},1.5", "DIV", "DIV"),
        ("Date,Open,Volume", "{d},{p},1", "Open", "Open"),
        ("", "{d},1,{p}", "column 3", "column 3"),
        ("Date,Close,Close", "{d},1,{p}", "Close (column 3)", "Close (column 3)"),
        ("Price,Close,Close,Low,Low\nTicker,A,B,A,B\nDate,,,,", "{d},1,{p},1,1", "B", "Close B"),
        (",Close,,Low,\n,A,B,A,B", "{d},1,1,1,{p}", ("B", "Low"), "Low B"),
        ("A,,,B,\nDate,Last,,Date,Last", "2019-01-2{k},1,,{d},{p}", "B", "B Last"),
        ("Date,Ticker,Close", "{d},A,1\n{d},B,{p}", "B", "Close"),
        ("Firm,Date,Open,Close", "A,{d},1,1\nB,{d},{p},1", ["B", "Open"], "Open"),
    ],
)
def test_several_possible_columns(read, header, row, column, name):
    with pytest.raises(ValueError, match="pass column= with one of"):
        read(table(header, row))
    check(read(table(header, row), column), name)


@pytest.mark.slow
@pytest.mark.parametrize("order", ["COHLV", "OCHLDV", "CDOHLV", "POHLCV", "OHLACP", "VLHCO"])
@pytest.mark.parametrize("arrange", ["oldest first", "newest first", "shuffled"])
def test_behaviour_finds_the_close_among_unknown_names(read, order, arrange):
    frame = market()
    rows = {"oldest first": frame, "newest first": frame[::-1]}
    rows = rows.get(arrange, frame.sample(frac=1, random_state=1))[list(order)]
    text = rows.add_prefix("欄").to_csv(date_format="%y/%m/%d")
    check(read(text, yearfirst=True), "欄C", frame.index, frame["C"])


def test_behaviour_does_not_guess(read):
    assets = pd.DataFrame({f"欄{k}": walk(60, k) + k for k in (10, 30, 0, 15)}, market().index)
    two_bars = market()[list("OHLC")].join(3 * market(seed=2)[list("OHLC")].add_suffix("2"))
    wide = market()[["O", "C"]].assign(H=lambda bar: bar["C"] + 9, L=lambda bar: bar["C"] - 9)
    for frame in (assets, two_bars, wide, market(19)[list("OHLC")]):
        with pytest.raises(ValueError, match="several columns could be the prices"):
            read(frame.to_csv())
    assert read(market(20)[list("OHLC")].to_csv()).name == "C"


def test_three_rows_with_no_header_are_enough_in_the_usual_order(read):
    frame = market(3)
    check(read(frame[list("OHLCV")].to_csv(header=False)), "Close", frame.index, frame["C"])
    assert read(frame[list("OHLCV")].to_csv(header=False), "low").tolist() == frame["L"].tolist()


@pytest.mark.parametrize("n", [3, 60])
@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    "names",
    [
        ("last", "pre_close"),
        ("close", "pre_close"),
        ("close", "preclose"),
        ("PX_LAST", "PX_YEST_CLOSE"),
        ("现价", "昨收"),
    ],
)
def test_a_previous_close_is_passed_over(read, names, step, n):
    frame = market(n)
    text = frame[["C", "P"]][::step].to_csv(header=names)
    check(read(text), names[0], frame.index, frame["C"])
    check(read(text, names[1]), names[1], frame.index, frame["P"])


@pytest.mark.parametrize("names", [("Last", "Close"), ("现价", "pre_close")])
def test_a_previous_close_with_the_better_name_warns(read, names):
    with pytest.warns(ColumnWarning, match=f"column= with one of '{names[1]}', '{names[0]}'"):
        assert read(market()[["C", "P"]].to_csv(header=names)).name == names[1]


def test_the_next_days_close_is_not_taken_for_todays(read):
    frame = market()[["C"]].assign(target=lambda frame: frame["C"].shift(-1))
    assert read(frame.to_csv(header=["BP.Close", "Target"])).name == "BP.Close"
    assert read(frame.dropna().to_csv(header=["Close", "Target"])).name == "Close"


def test_a_company_whose_name_holds_a_role_is_never_read_in_silence(read):
    names = ["Close Brothers", "Tesco", "BP"]
    frame = pd.DataFrame({n: 10 * walk(60, k) for k, n in enumerate(names)}, market().index)
    with pytest.raises(ValueError, match="one of 'Close Brothers', 'Tesco', 'BP'"):
        read(frame.to_csv())
    for doubtful in (frame.round(), frame[names[:2]].assign(Volume=market()["V"])):
        with pytest.warns(ColumnWarning, match="one of 'Close Brothers', 'Tesco'"):
            read(doubtful.to_csv())
    assert read(frame.to_csv(header=["Close", "SPY", "QQQ"])).name == "Close"
    one_stock = market()[list("OHLCA")].assign(SPY=walk(60))
    assert read(one_stock.rename(columns={"C": "Tesco Close"}).to_csv()).name == "Tesco Close"


def test_a_price_outside_the_bar_warns(read):
    frame = market()[list("OHLC")].assign(复权=lambda frame: frame["C"] / 2)
    with pytest.warns(ColumnWarning, match="'C' was read.*one of 'C', '复权'"):
        read(frame.to_csv())


def test_columns_beyond_those_compared_stay_candidates(read):
    codes = pd.DataFrame({f"code {k}": k for k in range(30)}, market().index)
    with pytest.raises(ValueError, match="several columns could be the prices"):
        read(market()[["C"]].join(codes).assign(X=walk(60)).to_csv())


def test_an_adjusted_close_with_no_values_warns(read, tmp_path):
    rows = [[d, p, f"=B{k}*0.9"] for k, (d, p) in enumerate(zip(DAYS, PRICES, strict=True), 2)]
    path = workbook(tmp_path / "formulas.xlsx", data=[["Date", "Close", "Adj Close"], *rows])
    with pytest.warns(ColumnWarning, match="'Close' was read, but 'Adj Close' has no values"):
        check(read_prices(path))
    with pytest.warns(ColumnWarning, match="'Adj Close' has no values"):
        check(read(table("Date,Close,Adj Close", "{d},{p},")))
    check(read_prices(path, "Close"))


def test_codes_counts_and_returns_are_not_prices(read):
    frame = market()
    others = {"SICCD": 2810, "SHROUT": 9922 + np.arange(60) // 9, "N": frame["V"], "X": frame["D"]}
    stacked = [pd.DataFrame({"PERMNO": k, **others, "PRC": k * frame["C"]}) for k in (1, 2)]
    text = pd.concat(stacked).to_csv(date_format="%Y%m%d")
    check(read(text, "2"), "PRC", frame.index, 2 * frame["C"])


@pytest.mark.parametrize("day", ["081124", "011124"])
def test_dates_and_times_of_six_digits(read, day):
    row = f"GAZP;{day};{{d}};1;{{p}}"
    text = table("<TICKER>;<DATE>;<TIME>;<OPEN>;<CLOSE>", row, ["95000", "100000", "101000"])
    with pytest.raises(ValueError, match="dayfirst="):
        read(text)
    times = [f"2024-11-{day[:2]} {time}" for time in ("09:50", "10:00", "10:10")]
    check(read(text, dayfirst=True), "<CLOSE>", times)


@pytest.mark.slow
@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize("first", [None, "X", "A", "nothing"])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Ticker,X,Y", "{d},A,{p},{p}\n{d},005930,{p},{p}"),
        ("Firm,Date,Bid,Ask", "A,{d},{p},{p}\nB,{d},{p},{p}"),
        ("Date,Index,Value", "{d},CAC40,{p}\n{d},DAX30,{p}"),
        ("Price,X,X,Y,Y\nTicker,A,B,A,B\nDate,,,,", "{d},{p},{p},{p},{p}"),
        (f'Date,"X,\nin euros",{"long name " * 9}', "{d},{p},{p}"),
    ],
)
def test_every_column_that_a_message_offers_leads_to_prices(read, header, row, first, as_text):
    def follow(column, tries):
        try:
            return [read(table(header, row), column).tolist()]
        except ValueError as error:
            offered = re.search("column= with one of (.*)", str(error))[1]
        assert tries, offered
        choices = [str(one) if as_text else one for one in ast.literal_eval(f"[{offered}]")]
        return [prices for choice in choices for prices in follow(choice, tries - 1)]

    results = follow(first, 2)
    assert results == [PRICES] * max(len(results), 1)


def test_options_that_papermill_turns_into_numbers(read, tmp_path):
    check(read(table("Date,Symbol,Close", "{d},005930,{p}\n{d},000660,1"), 5930))
    check(read(table("Date,Clôture"), written_as="cp850", encoding=850), "Clôture")
    rows = [["Date", 7203], *zip(DAYS, PRICES, strict=True)]
    path = workbook(tmp_path / "years.xlsx", **{"2019": rows[:2], "2020": rows})
    check(read_prices(path, 7203, sheet=2020), "7203")


def test_date_column(read):
    text = table("Settled,Traded,Close", "2020-04-0{k},{d},{p}").replace("04-00", "03-31")
    check(read(text, date_column="traded"))
    text = table("Séance,Close", days=[200312, 200313, 200316])
    with pytest.raises(ValueError, match="date_column="):
        read(text)
    check(read(text, date_column="Séance", yearfirst=True))


@pytest.mark.parametrize("order", ["OHLC", "COHL", "CHLO", "OCHL"])
@pytest.mark.parametrize("step", [1, -1])
def test_open_high_low_close_without_a_header(read, order, step):
    path = walk(61)
    bar = {"O": path[:-1] + 0.05, "C": path[1:]}
    bar |= {"H": np.maximum(*bar.values()) + 0.5, "L": np.minimum(*bar.values()) - 0.5}
    days = pd.bdate_range("2020-01-01", periods=60)
    frame = pd.DataFrame({key: bar[key] for key in order}, index=days).assign(volume=10**6)
    check(read(frame[::step].to_csv(header=False)), days=days, values=path[1:])


def test_workbooks(tmp_path):
    rows = [[None, datetime.fromisoformat(d), p] for d, p in zip(DAYS, PRICES, strict=True)]
    rows = [["Report"], [], [None, "Date", "Close"], *rows]
    check(read_prices(workbook(tmp_path / "one.xlsx", notes=[["Read me"]], data=rows)))
    serial = [["Date", "Close"], [43902, 1.234], [43903, 1.235], [43906, 1.236]]
    path = workbook(tmp_path / "two.xlsx", first=rows, second=serial)
    with pytest.raises(ValueError, match="sheet= with one of 'first', 'second'"):
        read_prices(path)
    check(read_prices(path, sheet="second"), values=[1.234, 1.235, 1.236])


def test_an_old_workbook_with_a_hidden_sheet(read):
    path = Path(__file__).with_name("prices.xls")
    check(read_prices(path))
    with pytest.raises(ValueError, match="not a readable"):
        read(path.read_bytes()[:3000])


@pytest.mark.parametrize("name", ["Close", "Last"])
@pytest.mark.parametrize("ratio", [1.5, 2, 4, 7, 0.5, 0.1])
def test_splits_are_flagged(read, name, ratio):
    days, prices = pd.bdate_range("2020-01-01", periods=40), walk(40)
    prices[20:] *= prices[19] / prices[20] / ratio * 1.005
    with pytest.warns(SplitWarning, match="on 2020-01-29"):
        check(read(table(f"Date,{name}", days=days, prices=prices)), name, days, prices)


@pytest.mark.parametrize(
    ("name", "factor"), [("Close", 0.75), ("Close", 1.5), ("Adj Close", 0.5), ("Adj Close", 0.1)]
)
def test_a_crash_is_no_split(read, name, factor):
    days, prices = pd.bdate_range("2020-01-01", periods=40), walk(40)
    prices[20:] *= prices[19] / prices[20] * factor
    check(read(table(f"Date,{name}", days=days, prices=prices)), name, days, prices)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "empty"),
        ("Date,Close\n", {}, "no rows below its header"),
        ("Date,Close\n,1233.5\n" + table(""), {}, "unreadable date on line 2"),
        (table() + "#####,1233.5\n", {}, "unreadable date on line 5"),
        ("Close,Volume\n43902,20200312\n43903,20200313\n", {}, "date_column="),
        ("<!DOCTYPE html><p>Too many requests</p>", {}, "not CSV"),
        (b"\x1f\x8b\x08\x00" + bytes(range(40)), {}, "unpack"),
        (b"\xd0\xcf\x11\xe0", {}, r"\.xls"),
        (b"PK\x03\x04broken", {}, "not a readable xlsx"),
        (table(prices=["null"] * 3), {}, "no numbers"),
        (table("Date,Open,Close", "{d},1,x{k}"), {}, "unreadable price"),
        (market()[["V"]].to_csv(header=["Volume"]), {}, "no column holds closing prices"),
        (table("Date,Bid,Ask", "{d},{p},{p}"), {}, "no column holds closing prices"),
        (table("Date,Close,Close.1", "{d},{p},1.5"), {}, "several columns could be"),
        (table(prices=["$1.5", "€1.5", "$1.6"]), {}, "mix currencies"),
        (table(days=[201101, 201102, 201103]), {}, "no column of dates"),
        (table(days=["03/13/2020"] * 3), {"dayfirst": True}, "date on line 2.*check dayfirst="),
        (table(days=["03/13/2020"] * 3), {"dayfirst": True, "invalid": "drop"}, "holds no prices"),
        (table(days=["Mar 12", "Mar 13", "Mar 16"]), {}, "no year"),
        (table(days=["13/03/2020", "14/03/2020", "03/15/2020"]), {}, "unreadable date on line 4"),
        (table("Date,Close,Note", "{d},{p},x").replace("x", '"x', 1), {}, "line 2.*quotes"),
        (table("Date,Close,Volume", "{d},{p},9") + "2020-03-17,12", {}, "cut short on line 5"),
        (table() + "Date,Open\n2020-03-17,1234.5", {}, "unreadable row on line 5"),
        (table(), {"column": "Low"}, "'Low'.*'Close'"),
        (table(), {"date_column": "Day"}, "'Day'"),
        (table(), {"sheet": "one"}, "no sheets"),
        (table(), {"encoding": "klingon"}, "encoding="),
        (table(), {"duplicates": "mean"}, "duplicates must be"),
        (table(), {"invalid": "nan"}, "invalid must be"),
        (table(), {"decimal": ";"}, "decimal must be"),
        (table(), {"dayfirst": "false"}, "dayfirst must be"),
        (table(row="{d}T00:00Z,{p}"), {"timezone": "Mars"}, "timezone must be"),
    ],
)
def test_errors_name_the_cause(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


@pytest.mark.slow
def test_size_limits(tmp_path, read):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(cells.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="50,000,000 bytes"):
        read_prices(tmp_path / "large.csv")
    with zipfile.ZipFile(tmp_path / "large.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(cells.MAX_BYTES + 1))
    with pytest.raises(ValueError, match="unpacked"):
        read_prices(tmp_path / "large.xlsx")
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "sparse.xlsx")
    with pytest.raises(ValueError, match="limit"):
        read_prices(tmp_path / "sparse.xlsx")
    with pytest.raises(ValueError, match="5,000 columns"):
        read(table(row="{d}" + ",1" * cells.MAX_COLUMNS))
    with pytest.raises(ValueError, match="500,000 rows"):
        read("1,2\n" * (cells.MAX_ROWS + 1))


def test_a_row_that_lost_an_inner_cell_is_not_read_shifted(tmp_path):
    path = tmp_path / "prices.csv"
    rows = [f"2020-01-{day},10.{day},9.{day},11.{day},{day}000" for day in range(13, 18)]
    for short, expected in (
        ("2020-01-20,10.2,9.2,11.2", 10.2),
        ("2020-01-20,9.2,11.2,20000", None),
    ):
        lines = ["Date,Close,Low,High,Volume", *rows[:2], short, *rows[2:]]
        path.write_text("\n".join(lines))
        if expected:
            assert read_prices(path).iloc[-1] == expected
        else:
            with pytest.raises(ValueError, match="missing cell on line 4"):
                read_prices(path)


def test_a_name_that_starts_with_an_equals_sign_is_kept(tmp_path):
    path = tmp_path / "prices.csv"
    path.write_text('Date,=A1\n="2020-01-13",="10.5"\n2020-01-14,10.6\n')
    prices = read_prices(path)
    assert (prices.name, prices.tolist()) == ("=A1", [10.5, 10.6])


@pytest.mark.parametrize(
    ("text", "mark", "value"),
    [
        ("−1,234.5", ".", -1234.5),
        ("−1.234,5 €", ",", -1234.5),
        ("−$2", ".", -2),
        ("5e−2", ".", 0.05),
    ],
)
def test_a_unicode_minus_is_a_minus(text, mark, value):
    assert number(text, mark) == value


@pytest.mark.parametrize(
    "name", ["Large+Mid Cap", "Lowe's", "High Dividend Index", "DAX Total Return"]
)
def test_a_lone_column_of_prices_is_read_whatever_its_name(read, name):
    frame = market()
    check(read(frame[["C"]].to_csv(header=[name])), name, frame.index, frame["C"])


@pytest.mark.parametrize("name", ["Open", "Yield"])
def test_a_lone_column_that_is_plainly_named_as_no_close_warns(read, name):
    with pytest.warns(ColumnWarning, match="not that of a close"):
        check(read(table(f"Date,{name}")), name)
    check(read(table(f"Date,{name}"), name), name)


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("spelling", ["%d%m%Y", "%m%d%Y"])
def test_eight_digits_that_end_in_the_year_need_no_header(read, spelling, step):
    days, prices = pd.bdate_range("2024-12-02", periods=30), walk(30)
    text = table("", "{d};220;A;USD;1,5;{q}", days.strftime(spelling)[::step], prices[::step])
    check(read(text, "column 6"), "column 6", days, prices)


@pytest.mark.parametrize("page", ["cp1250", "iso-8859-2"])
@pytest.mark.parametrize(
    "days",
    [
        ["30 wrz 2020", "01 paź 2020", "02 lis 2020"],
        ["29 wrz 2020", "30 wrz 2020", "01 paź 2020"],
        ["30 paź 2020", "02 lis 2020", "03 lis 2020"],
        ["01 paź 2020", "02 paź 2020", "05 paź 2020"],
    ],
)
def test_a_wrong_code_page_is_named_where_it_spoils_dates(read, days, page):
    text = table("Data,Kurs", days=days)
    with pytest.raises(ValueError, match="encoding=") as caught:
        read(text, written_as=page)
    assert "drop" not in str(caught.value)
    prices = read(text, written_as=page, encoding=page)
    assert prices.tolist() == PRICES
    assert 10 in prices.index.month


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
@pytest.mark.parametrize(
    ("visible", "expected"),
    [([], PRICES), ([["Report 2020"]], PRICES), ([["Date", "Close"], [DAYS[0], 1.5]], [1.5])],
)
def test_prices_on_a_hidden_sheet(tmp_path, state, visible, expected):
    rows = [["Date", "Close"], *zip(DAYS, PRICES, strict=True)]
    path = workbook(tmp_path / "book.xlsx", front=visible, data=rows)
    book = openpyxl.load_workbook(path)
    book["data"].sheet_state = state
    book.save(path)
    assert read_prices(path).tolist() == expected
    check(read_prices(path, sheet="data"))
