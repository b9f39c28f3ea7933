"""Gaps, calendars and units: ordinary input that must not give a wrong model in silence."""

import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rsgbm
from rsgbm.base.errors import EmbeddingWarning, FitWarning, GapWarning, UnitsWarning
from rsgbm.estimation import fit, log_returns
from rsgbm.estimation.dates import dates_of, gaps

BOTH = rsgbm.example_prices().loc["2016":"2019"]
APPLE = BOTH["AAPL"]
BLANK = APPLE.loc["2019-11-25":"2019-12-27"].index
WEEKLY = APPLE.resample("W-FRI").last()


@pytest.fixture(scope="module")
def apple():
    return fit(log_returns(APPLE))


def as_numbers(dates, form="%Y%m%d"):
    return dates.strftime(form).astype("int64")


def test_a_gap_is_named_wherever_it_enters():
    prices = APPLE.drop(BLANK)
    with pytest.warns(GapWarning, match='2019-11-22 and 2019-12-30.*gaps="drop"') as first:
        returns = log_returns(prices)
    assert returns["2019-12-30"] == pytest.approx(np.log(APPLE["2019-12-30"] / APPLE["2019-11-22"]))
    own = np.log(prices).diff().dropna()
    with pytest.warns(GapWarning, match="2019-11-22 and 2019-12-30") as second:
        fit(own)
    with pytest.warns(GapWarning) as third:
        rsgbm.goodness_of_fit(own, 1, n_bootstrap=2)
    with pytest.warns(rsgbm.RsgbmWarning) as fourth:
        rsgbm.select_regimes(own.iloc[-40:], 1, level=0.99, n_bootstrap=20, seed=0)
    for caught in (first, second, third, fourth):
        assert [w.filename for w in caught if w.category is GapWarning] == [__file__]


@pytest.mark.parametrize("prices", [APPLE, BOTH, APPLE.tz_localize("Asia/Seoul")])
def test_dropping_leaves_only_returns_of_one_period(prices):
    blank = APPLE.index.isin(BLANK)
    returns = log_returns(prices[~blank], gaps="drop")
    spoilt = blank | np.roll(blank, 1)
    assert returns.equals(log_returns(prices)[~spoilt[1:]])
    found = fit(1 * returns.iloc[5:])  # with no warning, which would be an error here
    assert found.to_model(0.02) == found.to_model(0.02, 252)


@pytest.mark.parametrize("prices", [APPLE, BOTH, APPLE.set_axis(as_numbers(APPLE.index))])
def test_blank_prices_are_dropped_as_missing_dates_are(prices):
    blank = APPLE.index.isin(BLANK)
    blanked = prices.copy()
    blanked[blank] = np.nan
    assert log_returns(blanked, gaps="drop").equals(log_returns(prices[~blank], gaps="drop"))
    with pytest.raises(ValueError, match="dropna"):
        log_returns(blanked)


def test_without_dates_a_blank_price_may_hide_a_gap_and_is_refused():
    with pytest.raises(ValueError, match=r"prices\[1\] is nan"):
        log_returns(pd.Series([100, np.nan, 101, 102]), gaps="drop")


def test_dropping_a_month_mends_todays_regime(apple):
    found = fit(log_returns(APPLE.drop(BLANK), gaps="drop"))
    assert found.current[0] < 0.1
    assert np.all(np.abs(found.std - apple.std) < 0.5 * apple.std_se)


def test_a_long_gap_keeps_the_calendar_and_a_new_gap_still_warns():
    returns = log_returns(APPLE.drop(APPLE.loc["2017":"2018"].index), gaps="drop")
    found = fit(returns)
    assert_allclose(found.to_model(0).volatility, found.std * np.sqrt(252))
    with pytest.warns(GapWarning, match=r"between 2016-05-31 and 2016-07-01\. "):
        fit(returns.drop(returns.loc["2016-06"].index))


@pytest.mark.parametrize(
    ("frequency", "holiday", "gap"),
    [("B", 8, 10), ("D", 2, 3), ("W", 1, 2), ("BME", 0, 1), ("QE", 0, 1), ("h", 2, 3)],
)
def test_holidays_are_no_gap(frequency, holiday, gap):
    """Eight business days is Taiwan's longest new year: 2023-01-17 to 2023-01-30."""
    dates = pd.date_range("1950-01-03", periods=300, freq=frequency)
    prices = pd.Series(np.linspace(1, 2, 300), dates)
    for missing, dropped in [(holiday, 0), (gap, 1)]:
        kept = prices.drop(dates[101 : 101 + missing])
        assert len(log_returns(kept, gaps="drop")) == len(kept) - 1 - dropped


def test_many_gaps_make_one_short_warning():
    with pytest.warns(
        GapWarning, match=r"no dates (between [-\d]+ and [-\d]+, (or )?){5}and in 3 more"
    ):
        log_returns(APPLE[~APPLE.index.month.isin([3, 9])])


def test_an_unknown_way_with_gaps():
    with pytest.raises(ValueError, match="gaps must be one of 'warn', 'drop'"):
        log_returns(APPLE, gaps="fill")


WEEKS, MONTHS = WEEKLY.index, pd.date_range("1926-07", periods=100, freq="MS")
SECONDS = WEEKS.as_unit("s").astype("int64")


@pytest.mark.parametrize(
    ("index", "periods"),
    [
        (as_numbers(WEEKS), 52),
        (as_numbers(WEEKS).astype(float), 52),
        (as_numbers(WEEKS).astype("Int64"), 52),
        (as_numbers(WEEKS).astype(str), 52),
        (as_numbers(WEEKS, "%y%m%d"), 52),
        (as_numbers(WEEKS, "%Y%m%d16"), 52),
        (as_numbers(WEEKS, "%Y%m%d1630"), 52),
        (as_numbers(WEEKS, "%Y%m%d163000"), 52),
        (as_numbers(APPLE.index), 252),
        (as_numbers(pd.date_range("2020", periods=100)), 365),
        (as_numbers(MONTHS, "%Y%m"), 12),
        *[(SECONDS * 1000**power, 52) for power in range(4)],
        (pd.RangeIndex(1500, 2500), 252),
        (pd.RangeIndex(199_000, 201_000), 252),
        (pd.RangeIndex(500).delete([7, 8, 300]), 252),
    ],
)
def test_numbers_that_are_dates_give_their_calendar(apple, index, periods):
    assert replace(apple, index=index).to_model(0) == apple.to_model(0, periods)
    assert replace(apple, index=index).periods_per_year == periods


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(42005 + 7 * np.arange(100)),
        pd.Index(2009 + np.arange(100) / 12),
        pd.RangeIndex(1928, 2020),
        as_numbers(WEEKS, "%G%V"),
        pd.Index([10 * year + quarter for year in range(1990, 2020) for quarter in (1, 2, 3, 4)]),
        pd.Index(1_600_000_000 + 3600 * np.arange(100)),
        as_numbers(WEEKS[::2]),
    ],
    ids=["Excel", "decimal years", "years", "weeks", "quarters", "hours", "fortnights"],
)
def test_other_numbers_count_as_days_with_a_warning(apple, index):
    with pytest.warns(FitWarning, match="business day.* set periods_per_year"):
        assert replace(apple, index=index).to_model(0) == apple.to_model(0, 252)
    with pytest.warns(FitWarning, match="business day.* set periods_per_year"):
        assert replace(apple, index=index).periods_per_year == 252
    assert replace(apple, index=index).to_model(0, 26) == apple.to_model(0, 26)


def test_numbered_dates_are_checked_as_dates_are():
    numbered = APPLE.set_axis(as_numbers(APPLE.index))
    with pytest.warns(FitWarning, match="out of order: 20191230 follows 20191231"):
        backwards = log_returns(numbered.iloc[::-1])
    with pytest.warns(FitWarning, match="dates of returns are out of order"):
        fit(backwards, 1)
    with pytest.warns(GapWarning, match="2019-11-22 and 2019-12-30"):
        log_returns(numbered.drop(as_numbers(BLANK)))
    fit(log_returns(numbered.drop(as_numbers(BLANK)), gaps="drop"), 1)


@pytest.mark.parametrize("arguments", [(4.3,), (0.02, None, 1.5), (4.3, None, 1.5)])
def test_percentages_warn_once(apple, arguments):
    with pytest.warns(UnitsWarning) as caught:
        apple.to_model(*arguments)
    assert [warning.filename for warning in caught] == [__file__]


def test_the_embeddings_doubt_points_at_the_caller(apple):
    with pytest.warns(EmbeddingWarning) as caught:
        replace(apple, transition=np.array([[0.2, 0.8], [0.6, 0.4]])).to_model(0.02)
    assert [warning.filename for warning in caught] == [__file__]


DAYS = APPLE.index


@pytest.mark.slow
@pytest.mark.parametrize(
    "prices",
    [
        APPLE,
        APPLE.astype("Float64"),
        APPLE.to_period("D"),
        APPLE.set_axis(DAYS.astype(str)),
        APPLE.set_axis(DAYS.date),
        APPLE.set_axis(as_numbers(DAYS).astype("Int64")),
        APPLE.set_axis(pd.Index(range(len(DAYS)), "Int64")),
    ],
    ids=["dates", "nullable", "periods", "text", "date objects", "numbers", "rows"],
)
def test_fits_in_threads_leave_the_warning_filters_alone(prices, monkeypatch):
    """`catch_warnings` restores the filters that it saw, so two must never be open at once."""
    holders, overlaps = [], []

    class Slow(warnings.catch_warnings):
        def __enter__(self):
            holders.append(threading.get_ident())
            overlaps.append(len(set(holders)) > 1)
            time.sleep(0.001)
            return super().__enter__()

        def __exit__(self, *error):
            super().__exit__(*error)
            holders.remove(threading.get_ident())

    def job(window):
        return fit(log_returns(window)).to_model(0.02)

    windows = [prices.iloc[start : start + 700] for start in range(3)]
    alone, filters = list(map(job, windows)), list(warnings.filters)
    with monkeypatch.context() as patch, ThreadPoolExecutor(3) as pool:
        patch.setattr(warnings, "catch_warnings", Slow)
        assert list(pool.map(job, windows)) == alone
    assert not any(overlaps)
    assert warnings.filters == filters


@pytest.mark.parametrize(
    ("numbers", "first"),
    [
        ([18000101, 21001231], "1800-01-01"),
        ([17991231, 20000101], None),
        ([20000101, 21010101], None),
        ([2009111, 2009112], None),
        ([991231, 20000103], None),
        ([100101, 100104], "2010-01-01"),
        ([20090102, 20090102.5], None),
        ([10**8, 4 * 10**9 - 1], "1973-03-03 09:46:40"),
        ([10**8 - 1, 10**9], None),
        ([10**9, 4 * 10**9], None),
    ],
)
def test_which_numbers_are_dates(numbers, first):
    found = dates_of(pd.Index(numbers))
    assert found is None if first is None else found[0] == pd.Timestamp(first)


@pytest.mark.parametrize(
    ("index", "reason"),
    [
        (pd.Index([5, 12, 19]), "the labels 5, 12, … are neither"),
        (pd.Index([20090102] * 3), "irregular or intraday.*usually 0 day"),
        (as_numbers(WEEKS[::2]), "26 in a year, and usually 14 day"),
    ],
)
def test_a_doubtful_calendar_is_described(apple, index, reason):
    with pytest.warns(FitWarning, match=reason):
        replace(apple, index=index).to_model(0)


@pytest.mark.parametrize(
    ("steps", "holiday", "gap"),
    [([1, 1, 1, 1, 3], 13, 14), ([1], 3, 4), ([7], 17, 18), ([30], 45, 46)],
)
def test_the_shortest_gap_of_each_calendar(steps, holiday, gap):
    days = np.cumsum([*steps * 70, holiday, gap])
    missing = gaps(pd.Timestamp("2001-01-01") + pd.to_timedelta(days, "D"))
    assert np.flatnonzero(missing).tolist() == [len(missing) - 1]


@pytest.mark.parametrize(("days", "periods"), [(27.8, 12), (33.5, 12), (27.6, None), (33.6, None)])
def test_a_calendar_may_be_a_tenth_off(apple, days, periods):
    """A month may last from 365.25 / 13.2 = 27.67 days to 1.1 × 30.5 = 33.55."""
    index = pd.Timestamp("2001-01-01") + pd.to_timedelta(days * np.arange(50), "D")
    with nullcontext() if periods else pytest.raises(ValueError, match="irregular"):
        assert replace(apple, index=index).to_model(0) == apple.to_model(0, periods)


@pytest.mark.parametrize("per_second", [10**3, 10**6, 10**9])
def test_unix_times_have_the_same_range_in_any_unit(per_second):
    first, later = 10**8 * per_second, (10**9 - 1) * per_second
    assert dates_of(pd.Index([first, later]))[0] == pd.Timestamp("1973-03-03 09:46:40")
    assert dates_of(pd.Index([first - per_second, later])) is None


@pytest.mark.parametrize(("n_gaps", "ending"), [(5, r"and [-\d]+\. A"), (6, "and in 1 more")])
def test_five_gaps_are_listed(n_gaps, ending):
    months = (APPLE.index.year == 2017) & APPLE.index.month.isin(range(1, 2 * n_gaps, 2))
    with pytest.warns(GapWarning, match=ending):
        log_returns(APPLE[~months])


def test_a_dropped_return_that_is_put_back_warns_again():
    prices = APPLE.drop(BLANK)
    returns = np.log(prices).diff().dropna()
    returns.attrs = log_returns(prices, gaps="drop").attrs
    with pytest.warns(GapWarning, match="2019-11-22 and 2019-12-30"):
        fit(returns, 1)


def test_a_dropped_gap_does_not_excuse_a_later_one():
    returns = log_returns(APPLE.drop(APPLE.loc["2016-06"].index), gaps="drop")
    with pytest.warns(GapWarning, match=r"between 2018-05-31 and 2018-07-02\. "):
        fit(returns.drop(returns.loc["2018-06"].index), 1)
