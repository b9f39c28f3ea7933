"""Each mend that a message offers, and each recipe in the manual, arrives at the right value."""

import ast
import re
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rsgbm
from rsgbm import ArgumentWarning, ColumnWarning, IdentificationWarning, UnitsWarning
from rsgbm.presentation import read_option_table, stocks_from
from tests.data.test_chains import STOCK, TODAY, assert_volatility, chain, plain

DOCS = Path(__file__).parents[2] / "docs"


def offered(message, parameter="quotes_options", header=""):
    """Each value that the message tells a notebook's user to type."""
    typed = re.findall(rf"{parameter}=(\{{(?:[^{{}}]|\{{[^{{}}]*\}})*\}})", str(message))
    return [ast.literal_eval(text.replace("<its header>", header)) for text in typed]


def refusal(function, *arguments, **options):
    with pytest.raises(ValueError, match=r"\.csv") as error:
        function(*arguments, **options)
    assert "columns=" not in str(error.value)  # notebook 10 has no such parameter
    return str(error.value)


def code_under(page, heading):
    section = (DOCS / page).read_text(encoding="utf-8").partition(f"# {heading}\n")[2]
    return re.search(r"```python\n(.*?)```", section, re.DOTALL)[1]


@pytest.fixture
def recipe(tmp_path):
    """Run the manual's own lines on `table`, and leave their result as the file of the chain."""

    def follow(heading, table):
        table.to_csv(tmp_path / "mine.csv", index=False)
        steps = ("The plain form", heading, "Saving the result")
        with chdir(tmp_path):
            exec("\n".join(code_under("quotes.md", step) for step in steps), {})
        return (tmp_path / "plain.csv").replace(tmp_path / "chain.csv")

    return follow


def test_the_manuals_plain_form_is_read_as_it_is_written(read):
    text = re.search(r"```\n(date,.*?)```", (DOCS / "quotes.md").read_text("utf-8"), re.DOTALL)[1]
    expected = [TODAY, pd.Timestamp("2023-02-17"), "call", 60, 6.0, 6.1]
    assert read(text).iloc[0].tolist() == expected
    deep = read("date,strike,premium", "2022-12-28,30,33", "2022-12-28,31,32.1")
    assert deep["premium"].tolist() == [33, 32.1]


def test_other_headers(choose, recipe):
    table = plain().rename(columns={"Expiry": "Ends", "Bid": "Geld", "Ask": "Brief"})
    assert "The plain form" in refusal(choose, table)
    recipe("Other headers", table)
    assert_volatility(choose())


def in_days(days, header="DTE"):
    return plain(days=days).drop(columns="Expiry").assign(**{header: days})


@pytest.mark.parametrize("given", [{}, {"maturity": 51 / 365}, {"expiry": "2023-02-17"}])
def test_expiries_in_days_are_never_merged_and_the_recipe_gives_each(choose, recipe, given):
    table = pd.concat(map(in_days, (23, 51, 170)))
    assert re.search("'DTE'.*The plain form", refusal(choose, table, **given))
    assert "'DTE'" in refusal(choose, table.iloc[[0, 10, 20]], **given)  # no strike is repeated
    recipe("Days to expiry", table)
    for days in (23, 51, 170):
        options = choose(maturity=days / 365)
        assert options.contract.maturity == days / 365
        assert_volatility(options)


def test_expiries_that_no_header_betrays_are_not_merged_either(choose):
    table = pd.concat(in_days(days, "Laufzeit") for days in (23, 170))
    assert "mix different options" in refusal(choose, table, maturity=0.1)
    both = pd.concat([plain(), plain(kind="put")]).drop(columns="Type")
    assert "mix different options" in refusal(choose, both, kind="put")


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        ("Expiry", 51),
        ("DTE", 51),
        ("Laufzeit", 51),
        ("T", 0.14),
        ("Expiration", "Feb 23"),
        ("Series", "FEB23"),
        ("Description", "AAPL Feb 17 2023 Call"),
    ],
)
def test_a_column_that_could_be_the_expiry_stops_the_run_until_maturity_is_set(
    choose, header, cell
):
    table = plain(days=51).drop(columns="Expiry").assign(**{header: cell})
    message = refusal(choose, table)
    assert re.search(f"'{header}'.*The plain form.*set maturity", message)
    assert not offered(message)
    assert_volatility(choose(maturity=51 / 365))


def test_a_column_that_only_sounds_like_the_expiry_can_be_denied(choose):
    table = plain().drop(columns="Expiry").assign(**{"Days since trade": range(9)})
    (options,) = offered(refusal(choose, table))
    assert_volatility(choose(maturity=23 / 365, read_options=options))


def undated(**terms):
    return plain(**terms).drop(columns="Date").rename(columns={"Expiry": "Ends"})


def test_the_only_dates_are_expiries_if_they_lie_after_the_last_price(choose):
    for tables in ([undated()], [undated(), undated(days=400)]):
        options = choose(*tables, end="2022")
        assert options.contract.maturity == 23 / 365
        assert_volatility(options)
    assert choose(end="2022", maturity=1).contract.maturity == 400 / 365


def test_past_expiries_are_read_once_end_is_set(choose):
    assert "set end" in refusal(choose, undated(day=pd.Timestamp("2022-08-17")))
    assert_volatility(choose(end="2022-08-17"))


def test_only_columns_of_later_dates_are_offered_as_the_expiry(choose):
    table = plain().rename(columns={"Expiry": "Ends"})
    table = table.assign(Earnings="2023-02-02", Listed="2022-06-01", Vega=0.1)
    ends, earnings = offered(refusal(choose, table))
    assert earnings == {"columns": {"expiry": "Earnings"}}
    assert_volatility(choose(read_options=ends))


def test_each_mend_keeps_the_earlier_ones(choose):
    table = undated(days=37).rename(columns={"Strike": "K"}).assign(Ends="02/03/2023")
    (options,) = offered(refusal(choose, table, end="2022"), header="K")
    (options,) = offered(refusal(choose, end="2022", read_options=options))
    _, options = offered(refusal(choose, end="2022", read_options=options))
    assert options == {"columns": {"strike": "K", "expiry": "Ends"}, "dayfirst": False}
    assert_volatility(choose(end="2022", read_options=options))


def test_a_sheet_and_a_decimal_mark_are_offered_as_notebook_7_takes_them(tmp_path, read):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        for strike in (90, 95):
            pd.DataFrame({"Strike": [strike], "Bid": 1}).to_excel(book, sheet_name=f"at {strike}")
    with pytest.raises(ValueError, match="sheets") as error:
        read_option_table(path)
    (options,) = offered(error.value, "sales_options")
    assert read_option_table(path, **options)["strike"].tolist() == [90]
    with pytest.raises(ValueError, match="decimal") as error:
        read("strike;bid", "1.500;2")
    marks = offered(error.value, "sales_options")
    assert [read("strike;bid", "1.500;2", **own)["strike"][2] for own in marks] == [1.5, 1500]


@pytest.mark.parametrize("header", ["last_date", "Last Day Traded"])
def test_a_second_date_is_not_offered_once_the_expiry_is_read(choose, header):
    assert_volatility(choose(plain().assign(**{header: pd.bdate_range(end=TODAY, periods=9)})))


@pytest.mark.parametrize(
    "times",
    [
        ["12/22/22", "12/27/22", "14:05 ET"],
        ["12/27/22", "12/27/22", "N/A"],
        ["12/21/22", "12/22/22", "12/27/22"],
    ],
)
def test_last_trades_are_neither_taken_nor_offered_as_the_date(choose, times):
    table = plain().drop(columns="Date").assign(Time=3 * times, Vega=0.1)
    with pytest.warns(ArgumentWarning, match="Set end") as caught:
        options = choose(table)
    assert not any(re.search("Time|Vega", str(each.message)) for each in caught)
    assert (len(options.quotes), options.spot) == (9, STOCK[TODAY])
    assert_volatility(choose(end="2022-12-28"))


def test_names_of_contracts_are_not_taken_for_stocks(choose):
    table = plain()
    assert_volatility(
        choose(table.assign(ticker=[f"AAPL 1/20/23 C{k:g}" for k in table["Strike"]]))
    )
    (options,) = offered(refusal(choose, table.assign(ticker=range(10004561, 10004570))))
    assert len(choose(read_options=options).quotes) == 9


def test_one_stock_among_several(choose, recipe):
    table = pd.concat([plain().assign(Ticker="AMD"), plain(volatility=0.6).assign(Ticker="KO")])
    assert "The plain form" in refusal(choose, table)
    recipe("One stock among several", table)
    assert_volatility(choose())


def test_strikes_in_other_units(choose, recipe):
    table = plain().eval("Strike = 1000 * Strike")
    with pytest.warns(UnitsWarning, match="thousandths.*The plain form"):
        choose(table)
    recipe("Strikes in other units", table)
    assert_volatility(choose())


def test_calls_beside_puts(choose, recipe):
    calls, puts = plain().drop(columns="Type"), plain(kind="put", volatility=0.36)
    table = pd.concat([calls, puts[["Bid", "Ask"]]], axis=1)
    assert "The plain form" in refusal(choose, table)
    recipe("Calls beside puts", table)
    assert_volatility(choose())
    assert_volatility(choose(kind="put"), 0.36)


DAY = pd.Timestamp("2022-08-17")
# In the back-test's clock, this call has 21 rows of 252 to run.
SALE = pd.DataFrame({"sold": [DAY], "expiry": "2022-09-16", "kind": "call", "strike": 170})
PREMIUM = rsgbm.black_scholes(rsgbm.Call(170, 21 / 252), STOCK[DAY], 0.27, 0.02).value.item()


def implied(sales, prices=STOCK, **options):
    result = rsgbm.backtest(prices, "2022", 0.02, n_regimes=1, sales=sales, **options)
    return result.options["implied volatility"].item()


def test_premiums_for_a_whole_contract(recipe):
    with pytest.raises(ValueError, match=r"for 100 shares.*The plain form"):
        implied(SALE.assign(premium=100 * PREMIUM))
    file = recipe("Premiums for a whole contract", SALE.assign(**{"Average Price": 100 * PREMIUM}))
    assert implied(read_option_table(file)) == pytest.approx(0.27)


def yahoo(**events):
    """Each event is a column of zeros, but for its amount on 2022-11-04."""
    on_the_day = STOCK.index == "2022-11-04"
    return STOCK.to_frame("Close").assign(
        **{name: on_the_day * size for name, size in events.items()}
    )


@pytest.mark.parametrize(
    ("prices", "event"),
    [
        (yahoo(Dividends=0.23, **{"Stock Splits": 0}), "dividend"),
        (yahoo(Dividends=0, **{"Stock Splits": 1.25}), "split"),
        (yahoo(**{"Stock Splits": 2}).assign(**{"Adj Close": STOCK}), "split"),
    ],
)
def test_an_event_after_an_options_date_puts_the_close_in_doubt(choose, tmp_path, prices, event):
    doubt = f"shows a {event} on 2022-11-04"
    with pytest.warns(ArgumentWarning, match=f"{doubt}.*Set spot"):
        choose(plain(day=DAY), prices=prices, end="2022-08-17")
    assert_volatility(choose(prices=prices, end="2022-08-17", spot=STOCK[DAY]))
    assert_volatility(choose(plain(), prices=prices))  # these quotes come after the event
    file = tmp_path / "prices.csv"
    for closes in (stocks_from("all", file, quoted=True), rsgbm.read_prices(file, "Close")):
        with pytest.warns(ColumnWarning, match=doubt):
            implied(SALE.assign(premium=PREMIUM), closes[:"2022-10"])


@pytest.mark.parametrize("name", ["Dividend Appreciation", "Split Corp", "Distribution Group"])
def test_a_companys_name_is_not_an_event(tmp_path, name):
    yahoo().assign(Name=name).to_csv(file := tmp_path / "prices.csv")
    assert "events" not in rsgbm.read_prices(file).attrs
    yahoo(Dividends=0.23).assign(Name=name).to_csv(file)
    assert rsgbm.read_prices(file).attrs["events"] == {"dividend": "2022-11-04"}


def test_events_are_found_in_rows_and_for_the_right_stock(tmp_path):
    file = tmp_path / "prices.csv"
    file.write_text("Date,Close\n2022-11-03,9\n2022-11-04,8\n2022-11-04,0.23 Dividend\n")
    assert rsgbm.read_prices(file).attrs["events"] == {"dividend": "2022-11-04"}
    both = pd.concat({"KO": yahoo(Dividends=0), "PG": yahoo(Dividends=0.9)}, axis=1)
    both.swaplevel(axis=1).to_csv(file)
    assert "events" not in stocks_from("KO", file, quoted=True).attrs
    assert stocks_from("KO,PG", file, quoted=True).attrs["events"] == {"dividend": "2022-11-04"}


@pytest.mark.filterwarnings("ignore::rsgbm.SplitWarning")
@pytest.mark.parametrize(
    "prices",
    [
        yahoo(Dividends=0.23).assign(**{"Adj Close": 0.99 * STOCK}),
        yahoo(Dividends=0).assign(split_coefficient=1.0, **{"Dividend Yield": 0.01}),
        yahoo(Splits=4).assign(Close=STOCK.where(STOCK.index < "2022-11-04", STOCK / 4)),
    ],
)
def test_closes_that_are_seen_to_be_as_quoted_are_not_doubted(tmp_path, prices):
    prices.to_csv(file := tmp_path / "prices.csv")
    closes = stocks_from("all", file, quoted=True)
    assert implied(SALE.assign(premium=PREMIUM), closes) == pytest.approx(0.27)


def test_the_manual_undoes_a_split(tmp_path):
    yahoo(Splits=4).assign(Close=STOCK / 4).to_csv(tmp_path / "yahoo.csv")
    with chdir(tmp_path):
        exec(code_under("data.md", "Adjusted closes"), {})
    closes = rsgbm.read_prices(tmp_path / "quoted.csv")
    assert implied(SALE.assign(premium=PREMIUM), closes) == pytest.approx(0.27)


def optionmetrics(table, unit=1000, root="AAPL"):
    flag, raw = table["Type"].str[0].str.upper(), np.round(1000 * table["Strike"]).astype(int)
    columns = {
        "secid": 101594,
        "date": table["Date"].dt.strftime("%Y%m%d"),
        "symbol": f"{root} " + table["Expiry"].dt.strftime("%y%m%d") + flag + raw.astype(str),
        "exdate": table["Expiry"].dt.strftime("%Y%m%d"),
        "last_date": np.resize(["20221222", "", "20221228"], len(table)),
        "cp_flag": flag,
        "strike_price": raw if unit == 1000 else table["Strike"],
    }
    return pd.DataFrame(columns | {"best_bid": table["Bid"], "best_offer": table["Ask"]})


def in_words(header):
    return header.replace("_", " ").title()


@pytest.mark.parametrize("unit", [1000, 1])
@pytest.mark.parametrize("without", [[], ["symbol"]])
def test_optionmetrics_is_read_as_it_comes_or_with_its_strikes_divided(choose, read, unit, without):
    assert_volatility(choose(optionmetrics(plain(), unit).drop(columns=without)))
    for spot, shift in [(4, 0.5), (12, 0.35), (435, 0), (3800, 0), (12_000, 0)]:
        table = plain(spot=spot).eval(f"Strike = Strike + {shift}")
        text = optionmetrics(table, unit).drop(columns=without).rename(columns=in_words)
        np.testing.assert_allclose(read(text.to_csv(index=False))["strike"], table["Strike"])


def test_round_strikes_of_an_index_are_not_divided_twice(read):
    rows = ["cp_flag,strike_price,best_bid,best_offer", "C,3500,330,332", "C,4000,41,42"]
    assert read(*rows)["strike"].tolist() == [3500, 4000]
    assert read(rows[0], "C,4505,0,0.05", "C,4600,0,0.05")["strike"].tolist() == [4505, 4600]


def test_optionmetrics_adjusted_contracts_are_kept_apart(choose):
    tables = optionmetrics(chain(volatility=0.6), root="AAPL1"), optionmetrics(chain())
    with pytest.warns(ColumnWarning, match="only AAPL,"):
        assert_volatility(choose(*tables))


def test_fewer_regimes_settle_what_the_quotes_do_not_determine():
    table, spot = plain(days=51), STOCK[TODAY]
    call, terms = rsgbm.Call(table["Strike"], 51 / 365), {"bid": table["Bid"], "ask": table["Ask"]}
    two = rsgbm.Model([[-20, 20], [10, -10]], 0.05, [0.45, 0.2], 0.02)
    with pytest.warns(IdentificationWarning, match="volatility of regime 2.*use fewer regimes$"):
        rsgbm.calibrate(two, call, spot, **terms)
    one = rsgbm.calibrate(rsgbm.Model([[0.0]], 0.05, [0.45], 0.02), call, spot, **terms)
    assert one.model.volatility == pytest.approx([0.35])


def test_one_strike_can_be_fitted_despite_a_skew():
    def fitted(strikes):
        call, smile = rsgbm.Call(strikes, 0.1), 0.3 - 0.5 * np.log(strikes / 100)
        value = rsgbm.black_scholes(call, 100, smile, 0.02).value
        guess = rsgbm.Model([[0.0]], 0.05, [0.45], 0.02)
        return rsgbm.calibrate(guess, call, 100, bid=value - 0.05, ask=value + 0.05)

    with pytest.warns(rsgbm.FitWarning, match="the one strike that you want to price$"):
        fitted(np.linspace(85, 115, 13))
    with pytest.warns(rsgbm.FitWarning, match="may have a skew"):  # and not surely another spot
        fitted(np.array([99, 100, 101]))
    assert fitted(np.array([100])).model.volatility == pytest.approx([0.3])


def test_a_short_header_and_a_missing_title_are_mended_in_the_file(choose, tmp_path):
    file, text = tmp_path / "chain.csv", chain().to_csv(index=False)
    file.write_text(text.replace(",Contract", ""))
    assert "the header on line 1" in refusal(choose)
    calls, puts = (plain(kind=kind).drop(columns="Type") for kind in ("call", "put"))
    file.write_text(text := f"{calls.to_csv(index=False)}Puts\n{puts.to_csv(index=False)}")
    with pytest.warns(ArgumentWarning, match="Give them a title"):
        assert_volatility(choose())
    file.write_text(f"Calls\n{text}")
    assert_volatility(choose())


def test_quotes_after_the_last_price_need_a_spot(choose):
    with pytest.raises(ValueError, match="set spot"):
        choose(plain(), end="2022-11")
    with pytest.warns(rsgbm.GapWarning, match="Check that the spot"):
        assert_volatility(choose(end="2022-11", spot=STOCK[TODAY]))


def test_a_maturity_in_days_is_converted_as_the_warning_says(choose):
    with pytest.warns(UnitsWarning) as caught:
        choose(plain(days=73).drop(columns="Expiry"), maturity=73)
    years = re.search(r"set it to ([\d.]+)", str(caught[0].message))[1]
    assert_volatility(choose(maturity=float(years)))
