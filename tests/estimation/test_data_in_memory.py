"""Prices and returns as pandas leaves them: dates as text, whole downloads, intraday bars."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rsgbm
from rsgbm import ColumnWarning, FitWarning, GapWarning, fit, log_returns
from rsgbm.estimation.dates import dates_of

# The last days are those of the crash of February 2020, and the first are calm.
BOTH = rsgbm.example_prices().loc["2017-06":"2020-02-28"]
PRICES = BOTH["AAPL"]
RETURNS = log_returns(PRICES)
SORTED = "text and were not oldest first"


def as_text(series, form="%m/%d/%Y"):
    return series.set_axis(series.index.strftime(form))


@pytest.fixture(scope="module")
def apple():
    return fit(RETURNS)


@pytest.mark.parametrize(
    "form", ["%m/%d/%Y", "%d.%m.%Y", "%d/%m/%y", "%b %d, %Y", "%d-%b-%y", "%m/%d/%Y 16:00"]
)
def test_prices_dated_by_text_are_put_in_order(form):
    prices, expected = as_text(PRICES, form), as_text(RETURNS, form)
    assert log_returns(prices).equals(expected)
    for disordered in (prices[::-1], prices.sort_index()):
        with pytest.warns(FitWarning, match=SORTED) as caught:
            assert log_returns(disordered).equals(expected)
        assert [warning.filename for warning in caught] == [__file__]


def test_a_fit_to_text_dates_newest_first_ends_on_the_newest(apple):
    with pytest.warns(FitWarning, match=SORTED):
        found = fit(as_text(RETURNS)[::-1])
    assert found.current[0] > 0.5 > fit(RETURNS.to_numpy()[::-1]).current[0]
    assert_array_equal(found.filtered, apple.filtered)
    assert found.to_model(0.02) == apple.to_model(0.02, 252)


@pytest.mark.parametrize("test", [rsgbm.goodness_of_fit, rsgbm.select_regimes])
def test_the_tests_of_a_fit_sort_text_dates_once(test):
    returns = RETURNS.loc["2019-09":"2019-12"]
    with pytest.warns(FitWarning, match=SORTED) as caught:
        found = test(as_text(returns)[::-1], 1, n_bootstrap=20, seed=0)
    assert len(caught) == 1
    assert found.fit.index.equals(as_text(returns).index)
    assert found.to_frame().equals(test(returns, 1, n_bootstrap=20, seed=0).to_frame())


@pytest.mark.parametrize("last", ["2020-03-06", "2020-03-31"], ids=["ambiguous", "certain"])
def test_later_returns_dated_by_text_are_put_in_order(apple, last):
    later = log_returns(rsgbm.example_prices()["AAPL"]).loc["2020-03-02":last]
    with pytest.warns(FitWarning, match=SORTED):
        assert apple.filter(as_text(later)[::-1]).equals(as_text(apple.filter(later)))


def test_text_dates_that_overlap_the_fit_or_repeat_warn(apple):
    with pytest.warns(FitWarning, match="starts at 02/26/2020, but the fit already holds"):
        apple.filter(as_text(RETURNS)[-3:])
    with pytest.warns(FitWarning, match="02/28/2020 follows 02/28/2020"):
        log_returns(as_text(PRICES).iloc[[-2, -1, -1]])


def test_text_dates_that_rise_in_either_reading_are_left_alone(apple):
    """These are 12 March and 1 April; with the day first, they would be newest first."""
    assert log_returns(pd.Series([1, 2], ["03/12/2020", "04/01/2020"])).tolist() == [np.log(2)]
    months = pd.date_range("2015", periods=60, freq="MS").strftime("%d/%m/%Y")
    with pytest.raises(ValueError, match="give periods_per_year="):
        replace(apple, index=months).to_model(0)


def test_a_back_test_takes_text_dates_and_a_typed_start():
    options = {"rate": 0.01, "n_regimes": 1, "n_periods": 5}
    prices = PRICES.loc["2019-06":]
    expected = rsgbm.backtest(prices, start="2020-02-01", **options)
    with pytest.warns(rsgbm.RsgbmWarning) as caught:
        found = rsgbm.backtest(as_text(prices)[::-1], start="01.02.2020", **options)
    assert "was read as 2020-02-01" in str(caught[-1].message)
    assert found.outcomes == expected.outcomes


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo", "no time"])
def test_an_index_of_arrow_dates(apple, zone):
    arrow = pytest.importorskip("pyarrow")
    dates = PRICES.index.tz_localize(None if zone == "no time" else zone)
    kind = arrow.date32() if zone == "no time" else arrow.timestamp("ns", zone)
    index = pd.Index(arrow.array(dates).cast(kind), dtype=pd.ArrowDtype(kind))
    assert list(dates_of(index)) == list(dates)
    returns = log_returns(PRICES.set_axis(index).astype("float64[pyarrow]"))
    assert fit(returns).to_model(0) == apple.to_model(0)


FIELDS = {"Close": 1, "High": 1.01, "Low": 0.99, "Open": 1, "Volume": 1e5}
BARS = pd.DataFrame({name: size * PRICES for name, size in FIELDS.items()})
BARS *= np.random.default_rng(0).lognormal(0, 0.01, BARS.shape)


@pytest.mark.parametrize(
    ("prices", "close"),
    [
        (BARS, "Close"),
        (pd.concat({"LOW": BARS}, axis=1), "Close"),
        (pd.concat({"AAPL": BARS}, axis=1).swaplevel(axis=1), "Close"),
        (BARS[["Close", "Volume"]].add_suffix("_AAPL"), "Close_AAPL"),
        (BARS[["Close", "Open"]].rename(columns={"Open": "Adj Close"}), "Adj Close"),
    ],
)
def test_the_fields_of_one_stock_are_not_taken_for_assets_in_silence(prices, close):
    with pytest.warns(ColumnWarning, match=f"prices has several fields.*only '{close}'"):
        returns = log_returns(prices)
    with pytest.warns(ColumnWarning, match=f"returns has several fields.*only '{close}'"):
        fit(returns, 1)


@pytest.mark.parametrize(
    "columns",
    [
        ["LOW", "MA"],
        ["OPEN", "VOL"],
        ["AAPL Close", "MA Close"],
        ["Close Brothers", "Lowe's"],
        [0, 1],
        pd.MultiIndex.from_product([["Close"], ["AAPL", "LOW"]]),
    ],
)
def test_tickers_that_sound_like_fields_are_assets(columns):
    assert log_returns(BOTH.set_axis(columns, axis=1)).shape == (len(RETURNS), 2)


def bars(minutes, sessions=(("09:30", "15:59"),), n_days=20):
    """Prices that move by 0.1% in a bar and by 2% between sessions, and where a session opens."""
    starts = [
        pd.date_range(f"{day:%Y-%m-%d} {start}", f"{day:%Y-%m-%d} {end}", freq=f"{minutes}min")
        for day in pd.bdate_range("2024-02-26", periods=n_days)
        for start, end in sessions
    ]
    times = starts[0].append(starts[1:])
    opens = times.isin([session[0] for session in starts])
    moves = np.random.default_rng(0).normal(0, np.where(opens, 0.02, 0.001))
    return pd.Series(100 * np.exp(moves.cumsum()), times), opens


@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize(
    "arguments", [(5,), (60,), (240,), (5, [("09:00", "11:25"), ("12:30", "14:55")])]
)
def test_nights_and_lunch_breaks_between_bars_are_gaps(arguments, zone):
    prices, opens = bars(*arguments)
    prices = prices.tz_localize(zone)
    with pytest.warns(GapWarning, match=f"and in {opens.sum() - 6} more"):
        every = log_returns(prices)
    assert log_returns(prices, gaps="drop").equals(every[~opens[1:]])


def test_without_its_nights_an_intraday_fit_has_the_volatility_of_a_bar():
    prices, _ = bars(5)
    found = fit(log_returns(prices, gaps="drop"), 1)
    assert_allclose(found.std, 0.001, atol=4 * found.std_se[0])
    with pytest.warns(rsgbm.RsgbmWarning) as caught:
        assert fit(np.log(prices).diff().dropna()).std[0] > 0.01
    assert "2024-02-26 15:55:00 and 2024-02-27 09:30:00" in str(caught.pop(GapWarning).message)


def test_a_few_minutes_without_a_trade_are_no_gap():
    prices, _ = bars(1, n_days=1)
    log_returns(prices.drop(prices.index[100:125]))
    with pytest.warns(GapWarning):
        log_returns(prices.drop(prices.index[100:135]))
