import datetime
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import rsgbm
from rsgbm import Call, FitError, FitWarning, Put, backtest
from rsgbm.backtesting import walk_forward
from rsgbm.base.errors import (
    AccuracyWarning,
    ColumnWarning,
    EmbeddingWarning,
    GapWarning,
    SplitWarning,
    UnitsWarning,
)

STOCKS = rsgbm.example_prices(["AAPL", "MSFT", "JPM"]).loc["2011":"2015-08-15"]
PRICES = STOCKS["AAPL"]
START = "2015-04-24"


def quick(prices=PRICES, start=START, rate=0.01, **arguments):
    """With one regime there is nothing to search for."""
    return backtest(prices, start, rate, **{"n_regimes": 1} | arguments)


def by_hand(life, sign, strike, volatility, rate, payout=0.0, cost=0.0, periods=252):
    """The Black-Scholes price of a call (sign 1) or put (−1), and what hedging it then costs."""
    spot, time = np.asarray(life), np.arange(len(life)) / periods
    left, discount = time[:0:-1], np.exp(-rate * time)
    deviation = volatility * left**0.5
    d1 = (np.log(spot[:-1] / strike) + (rate - payout) * left) / deviation + deviation / 2
    delta = sign * np.exp(-payout * left) * norm.cdf(sign * d1)
    bond = sign * strike * discount[-1] * norm.cdf(sign * (d1[0] - deviation[0]))
    value = discount * spot
    gains = delta @ (value[1:] * np.exp(payout / periods) - value[:-1])
    costs = cost * np.abs(np.diff(np.r_[0, delta, 0])) @ value
    paid = discount[-1] * max(sign * (spot[-1] - strike), 0)
    return spot[0] * delta[0] - bond, paid - gains + costs


@pytest.fixture(scope="module")
def result():
    return backtest(PRICES, START, rate=0.01)


@pytest.mark.parametrize("window", [None, 750, 1000])
@pytest.mark.parametrize("day", [0, 9])
def test_no_look_ahead(day, window):
    """Change every price after a date in the life of the second option."""
    result = backtest(PRICES, START, 0.01, window=window)
    last = PRICES.index.get_loc(result.options.index[1]) + day
    changed = PRICES.copy()
    changed.iloc[last + 1 :] *= np.random.default_rng(1).uniform(0.95, 1.05, len(PRICES) - last - 1)
    other = backtest(changed, START, 0.01, window=window)
    assert other.fits[:2] == result.fits[:2]
    assert other.fits[2] != result.fits[2]
    assert other.options.iloc[:2].equals(result.options.iloc[:2])
    for name, ledger in result.ledgers[1].items():
        assert other.ledgers[0][name] == result.ledgers[0][name]
        assert_array_equal(
            other.ledgers[1][name].holding[0, : day + 1], ledger.holding[0, : day + 1]
        )
    after = (run.ledgers[1]["optimal"].holding[0, day + 1] for run in (result, other))
    assert len(set(after)) == 2


@pytest.mark.parametrize(
    ("window", "cost"), [pytest.param(None, 0.0, marks=pytest.mark.slow), (750, 0.002)]
)
def test_each_sale_is_what_the_public_functions_give(window, cost):
    result = backtest(PRICES, START, 0.01, window=window, cost=cost)
    assert result.options.index.strftime("%m-%d").tolist() == ["04-24", "05-26", "06-24"]
    for k, (sold, row) in enumerate(result.to_frame().iterrows()):
        past = rsgbm.log_returns(PRICES[:sold]).iloc[-(window or 0) :]
        fitted, call = rsgbm.fit(past), Call(100, 21 / 252)
        model, volatility = fitted.to_model(0.01), past.std() * 252**0.5
        premium = rsgbm.filtered_price(model, call, 100, fitted.current).value
        life = 100 * PRICES[sold : row["expiry"]] / PRICES[sold]
        seen = rsgbm.Paths(np.arange(22) / 252, life, 0.01)
        path = rsgbm.hide_regimes(seen, model, fitted.current)
        strategies = {
            "optimal": rsgbm.optimal_hedge(model, call),
            "no feedback": rsgbm.delta_hedge(model, call),
            "Black-Scholes": rsgbm.black_scholes_hedge(call, volatility, 0.01),
            "no hedge": rsgbm.no_hedge,
        }
        assert result.fits[k].index.equals(past.index)
        assert list(result.ledgers[k]) == list(strategies)
        # Two searches stop within about 1e-6 of the same maximum.
        known = row[["premium", "past volatility", "P regime 1"]].tolist()
        assert_allclose(known, [premium, volatility, fitted.current[0]], atol=1e-5)
        for j, (name, strategy) in enumerate(strategies.items()):
            ledger = rsgbm.hedge(path, call, strategy, premium, cost)
            assert_allclose(row[name], ledger.error, atol=1e-5)
            assert_allclose(result.outcomes.turnover[j, k], ledger.turnover, rtol=1e-5)


def test_the_default_premium_weights_the_regimes(result):
    fitted = result.fits[0]
    model = fitted.to_model(0.01)
    by_regime = rsgbm.price(model, Call(100, 21 / 252), 100).value
    weight = fitted.current * rsgbm.opportunity(model, 21 / 252)
    premium = result.options["premium"].iloc[0]
    assert premium == pytest.approx(weight @ by_regime / weight.sum(), abs=1e-12)
    assert np.abs(premium - by_regime).min() > 0.01


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"cost": 0.003},
        {"rate": 0.08},
        {"kind": "put"},
        {"moneyness": 1.05},
        {"n_periods": 10},
        {"every": 30},
        {"window": 120},
        {"periods_per_year": 300},
        {"start": "2015-05-02"},  # a Saturday
    ],
    ids=str,
)
def test_each_argument_against_a_hedge_by_hand(arguments):
    result = quick(premium="black-scholes", **arguments)
    life, periods = arguments.get("n_periods", 21), arguments.get("periods_per_year", 252)
    first = PRICES.index.searchsorted(arguments.get("start", START))
    rows = range(first, len(PRICES) - life, arguments.get("every", life))
    assert result.options.index.equals(PRICES.index[rows])
    for row, (_, sale) in zip(rows, result.to_frame().iterrows(), strict=True):
        past = np.diff(np.log(PRICES.iloc[: row + 1]))[-arguments.get("window", 0) :]
        premium, spent = by_hand(
            100 * PRICES.iloc[row : row + life + 1] / PRICES.iloc[row],
            sign=-1 if "kind" in arguments else 1,
            strike=100 * arguments.get("moneyness", 1),
            volatility=past.std(ddof=1) * periods**0.5,
            rate=arguments.get("rate", 0.01),
            cost=arguments.get("cost", 0),
            periods=periods,
        )
        assert sale["expiry"] == PRICES.index[row + life]
        assert sale["premium"] == pytest.approx(premium, abs=1e-10)
        assert sale["Black-Scholes"] == pytest.approx(spent - premium, abs=1e-10)


def test_one_regime_gives_black_scholes_at_the_fitted_volatility():
    result = quick()
    volatility = rsgbm.log_returns(PRICES[:START]).std(ddof=0) * 252**0.5
    life = 100 * PRICES[START:"2015-05-26"] / PRICES[START]
    premium, spent = by_hand(life, 1, 100, volatility, 0.01)
    assert result.to_frame()["no feedback"].iloc[0] == pytest.approx(spent - premium, abs=1e-6)


def test_weekly_prices_have_52_periods_a_year():
    weekly = PRICES.resample("W-FRI").last()
    result = quick(weekly, n_periods=4)
    assert_allclose(result.ledgers[0]["optimal"].paths.times, np.arange(5) / 52)


def test_the_calendar_is_read_from_the_history_alone():
    history = PRICES[:"2013-12-31"].resample("W-FRI").last()
    result = quick(pd.concat([history, PRICES["2014-01-06":]]), "2014-01-03", every=200)
    assert result.ledgers[0]["optimal"].paths.times[1] == 1 / 52


@pytest.mark.parametrize(("sales", "start", "row"), [(False, 150, 150), (True, 0, 100)])
def test_the_calendar_sees_every_date_up_to_the_first_possible_sale(monkeypatch, sales, start, row):
    seen = []
    monkeypatch.setattr(walk_forward, "periods_from_dates", lambda dates: seen.append(dates) or 252)
    quick(start=PRICES.index[start], **({"sales": SALES} if sales else {"every": 500}))
    assert seen[0].equals(PRICES.index[: row + 1])


def test_the_shortest_history_and_the_last_price_are_used():
    prices, dates = PRICES.iloc[:143], PRICES.index
    assert quick(prices, dates[100]).options["expiry"].tolist() == [dates[121], dates[142]]
    sale = {"sold": dates[100], "expiry": dates[142], "kind": "call", "strike": 10, "premium": 1}
    assert len(quick(prices, dates[0], sales=pd.DataFrame([sale])).fits[0].index) == 100


def test_own_strategies_get_the_model_the_option_and_the_past():
    calls = []

    def mine(model, option, past):
        calls.append((model, option, past))
        return {"short half": lambda state: -0.5}

    result = backtest(
        PRICES, START, 0.0, 40, 10, 750, 1, "put", 0.9, "black-scholes", strategies=mine
    )
    for (model, option, past), sold in zip(calls, result.options.index, strict=True):
        assert (model.n_regimes, option) == (1, Put(90, 40 / 252))
        pd.testing.assert_series_equal(past, rsgbm.log_returns(PRICES[:sold]).iloc[-750:])
    first = result.to_frame().iloc[0]
    end = 100 * PRICES[first["expiry"]] / PRICES[START]
    assert first["short half"] == pytest.approx(
        max(90 - end, 0) + (end - 100) / 2 - first["premium"]
    )
    assert result.outcomes.names == ("short half",)
    assert result.outcomes.degrees_of_freedom == 1  # four overlapping options tell very little


def test_earlier_fits_are_used_again(result):
    terms = {"premium": "black-scholes", "cost": 0.001, "kind": "put"}
    again = backtest(PRICES, START, 0.02, fits_from=result, **terms)
    assert all(new is old for new, old in zip(again.fits, result.fits, strict=True))
    assert again == backtest(PRICES, START, 0.02, **terms)


def test_other_terms_give_what_a_back_test_on_those_terms_gives():
    def mine(model, option, past):
        return {"optimal": rsgbm.optimal_hedge(model, option), "own": lambda now: now.wealth / 9}

    terms = [("black-scholes", 0.0), ("regime", 0.002)]
    together = quick(STOCKS, strategies=mine, cost=0.001, other_terms=terms)
    assert together.outcomes == quick(STOCKS, strategies=mine, cost=0.001).outcomes
    for (premium, cost), outcomes in zip(terms, together.other_outcomes, strict=True):
        assert outcomes == quick(STOCKS, strategies=mine, premium=premium, cost=cost).outcomes
        assert outcomes != together.outcomes


@pytest.mark.parametrize(
    "arguments",
    [
        {"prices": STOCKS["MSFT"]},
        {"window": 500},
        {"n_regimes": 1},
        {"start": "2015-04-23"},
        {"fits_from": "result"},
    ],
    ids=lambda arguments: next(iter(arguments)),
)
def test_fits_of_other_returns_are_refused(result, arguments):
    with pytest.raises(ValueError, match="fits_from"):
        backtest(
            **{"prices": PRICES, "start": START, "rate": 0.01, "fits_from": result} | arguments
        )


def test_a_failed_or_doubtful_fit_is_reported_with_its_date():
    stale = PRICES.copy()
    stale["2014-10":"2015-05"] = stale["2014-09-30"]
    with pytest.raises(FitError, match="sale on 2015-04-24 failed"):
        backtest(stale, START, 0.01, window=120)
    with pytest.raises(FitError, match="sale of AAPL on 2015-04-24 failed"):
        quick(STOCKS.assign(AAPL=stale), window=120)
    noise = np.random.default_rng(1).normal(0, 0.01, len(PRICES))
    with pytest.warns(FitWarning, match=r"sale on 2015-0\d-\d\d: "):
        backtest(PRICES * 0 + np.exp(noise.cumsum()), START, 0.01, n_periods=35)


def test_a_doubtful_generator_is_reported_with_its_date():
    """Calm and wild days take turns, which no chain in continuous time can imitate."""
    rng = np.random.default_rng(1)
    wild = np.cumsum(rng.random(len(PRICES)) < 0.9) % 2
    prices = PRICES * 0 + np.exp(rng.normal(0, 0.005 + 0.02 * wild).cumsum())
    with pytest.warns(EmbeddingWarning, match=r"sale on 2015-0\d-\d\d: "):
        backtest(prices, START, 0.01, n_periods=35)


def test_a_rate_in_percent_warns_once():
    with pytest.warns(UnitsWarning, match="rate of 4.3") as caught:
        quick(rate=4.3)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(("moneyness", "share"), [(0.19, "19%"), (5.1, "510%"), (100, "10,000%")])
def test_a_moneyness_that_is_no_ratio_warns(moneyness, share):
    with pytest.warns(UnitsWarning, match=f"strike at {share} of the price") as caught:
        quick(moneyness=moneyness)
    assert [warning.filename for warning in caught] == [__file__]


def test_a_far_strike_is_no_slip(recwarn):
    assert_allclose(quick(rate=0.0, moneyness=0.2).options["premium"], 80)
    assert_allclose(quick(rate=0.0, moneyness=5, kind="put").options["premium"], 400)
    assert not recwarn


# Several stocks


@pytest.fixture(scope="module")
def pooled():
    return quick(STOCKS)


def test_stocks_are_pooled_and_can_be_parted(pooled):
    alone = {stock: quick(STOCKS[stock]) for stock in STOCKS}
    assert pooled.by_stock() == alone
    assert pooled.to_frame().loc["JPM"].equals(alone["JPM"].to_frame())
    errors = np.hstack([each.outcomes.error for each in alone.values()])
    assert_allclose(pooled.outcomes.to_frame()["rms"], np.sqrt((errors**2).mean(axis=1)))
    assert alone["JPM"].by_stock() == {None: alone["JPM"]}
    assert pickle.loads(pickle.dumps(pooled)).to_frame().equals(pooled.to_frame())


def test_copies_of_one_stock_add_no_certainty():
    one = quick(start="2014-06-01")
    copies = quick(pd.DataFrame({"a": PRICES, "b": 3 * PRICES}), "2014-06-01")
    assert_allclose(copies.outcomes.to_frame(), one.outcomes.to_frame(), atol=1e-7)


@pytest.mark.parametrize(
    ("pool", "options"),
    [
        pytest.param(ThreadPoolExecutor, {}, id="threads"),
        pytest.param(
            ProcessPoolExecutor,
            {"mp_context": multiprocessing.get_context("spawn")},  # forking beside threads warns
            id="processes",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_an_executor_gives_the_same_result_and_the_same_warnings(pool, options):
    def mine(model, option, past):
        return {"optimal": rsgbm.optimal_hedge(model, option), "half": lambda state: 0.5}

    class Counting(pool):
        submitted = 0

        def submit(self, *arguments):
            self.submitted += 1
            return super().submit(*arguments)

    prices, runs = STOCKS.copy(), []
    prices.loc["2013-06-03":, "JPM"] /= 2
    with Counting(2, **options) as executor:
        for each in (None, executor):
            with pytest.warns(FitWarning, match="sale of JPM on .* outlier") as caught:
                runs.append(quick(prices, strategies=mine, executor=each))
            assert len(caught) == 3
    assert runs[0] == runs[1]
    assert executor.submitted == 3


def test_a_stock_is_sold_only_while_it_is_listed():
    prices = STOCKS.copy()
    prices.loc[:"2014-12-15", "MSFT"] = np.nan  # 100 returns on 2015-05-12
    prices.loc["2015-07-01":, "JPM"] = np.nan
    with pytest.warns(GapWarning, match=r"prices\['JPM'\] ends on 2015-06-30") as caught:
        parts = quick(prices).by_stock()
    assert [warning.filename for warning in caught] == [__file__]
    assert parts["MSFT"].to_frame().equals(quick(prices["MSFT"].dropna(), "2015-05-26").to_frame())
    assert parts["JPM"] == quick(prices["JPM"].dropna())


# Real sales

SALES = pd.DataFrame(
    {
        "sold": ["2015-05-21", "2015-04-24", "2015-04-24"],
        "expiry": ["2015-06-19", "2015-05-15", "2015-07-17"],
        "kind": ["call", "Put", "call"],
        "strike": [30.0, 28.5, 29.0],
        "premium": [0.7, 0.45, 1.9],
        "rate": [0.02, 0.03, 0.04],
        "dividend_yield": [0.0, 0.05, 0.02],
    }
)


def test_real_sales_against_a_hedge_by_hand():
    result = backtest(PRICES, START, 0.01, cost=0.001, sales=SALES)
    assert result.outcomes.names[-2:] == ("no hedge", "Black-Scholes, implied")
    assert result.fits[1] is result.fits[2]
    for k, sale in enumerate(SALES.itertuples()):
        row, life = result.to_frame().iloc[k], PRICES[sale.sold : sale.expiry]
        sign, percent = 1 if sale.kind == "call" else -1, 100 / life.iloc[0]
        assert (row.name, row["expiry"]) == (life.index[0], life.index[-1])
        assert row["kind"] == sale.kind.lower()
        assert_allclose([row.strike, row.premium], percent * np.array([sale.strike, sale.premium]))
        terms = sale.rate, sale.dividend_yield, 0.001
        premium, spent = by_hand(life, sign, sale.strike, row["implied volatility"], *terms)
        assert premium == pytest.approx(sale.premium, abs=1e-10)
        assert row["Black-Scholes, implied"] == pytest.approx(percent * (spent - sale.premium))
        _, spent = by_hand(life, sign, sale.strike, row["past volatility"], *terms)
        assert row["Black-Scholes"] == pytest.approx(percent * (spent - sale.premium))

        ledger, fitted = result.ledgers[k]["optimal"], result.fits[k]
        model = fitted.to_model(sale.rate, dividend_yield=sale.dividend_yield)
        option = (Call if sign == 1 else Put)(row.strike, (len(life) - 1) / 252)
        path = rsgbm.hide_regimes(ledger.paths, model, fitted.current)
        plain = rsgbm.hedge(path, option, rsgbm.optimal_hedge(model, option), row.premium, 0.001)
        assert fitted.index[-1] == life.index[0]
        assert row["optimal"] == pytest.approx(plain.error[0])


def test_sales_of_one_date_share_a_warning_but_cannot_spoil_each_others_past():
    def mine(model, option, past):
        assert past.iloc[-1] != 0
        past.iloc[-1] = 0
        return {"Black-Scholes, implied": rsgbm.no_hedge}

    prices = PRICES.copy()
    prices[:"2013-06-03"] *= 2
    with pytest.warns(FitWarning, match="outlier") as caught:
        result = quick(prices, sales=SALES, strategies=mine)
    assert len(caught) == SALES["sold"].nunique()
    assert not result.outcomes.turnover.any()  # the name stays with the user's own strategy


def test_a_sale_that_is_listed_twice_counts_twice():
    twice = quick(sales=SALES.iloc[[1, 0, 1]])
    assert_array_equal(twice.outcomes.error, quick(sales=SALES).outcomes.error[:, [1, 0, 1]])


def test_the_rate_and_the_yield_of_sales_are_optional():
    bare = quick(rate=0.03, sales=SALES.drop(columns=["rate", "dividend_yield"]))
    assert bare == quick(sales=SALES.assign(rate=0.03, dividend_yield=0.0))


def test_start_leaves_out_earlier_sales_and_one_date_has_no_interval():
    result = quick(start="2015-05-01", sales=SALES)
    assert result.ledgers == quick(start="1990-01-01", sales=SALES).ledgers[:1]
    table = result.outcomes.to_frame()
    assert_allclose(table["rms"], np.abs(result.outcomes.error[:, 0]))
    assert table["rms se"].isna().all()
    assert result.outcomes.ratio("optimal")["low"].isna().all()


def test_sales_of_several_stocks_with_own_strategies():
    prices = pd.DataFrame({"a": PRICES, "b": 2 * PRICES})
    doubled = SALES.assign(stock="b", strike=2 * SALES["strike"], premium=2 * SALES["premium"])
    sales = pd.concat([doubled, SALES.assign(stock="a")])
    result = quick(prices, sales=sales, strategies=lambda *_: {"none": rsgbm.no_hedge})
    assert result.outcomes.names == ("none", "Black-Scholes, implied")
    assert result.options.index.get_level_values("stock").tolist() == list("bbbaaa")
    assert_allclose(result.outcomes.error, np.tile(quick(sales=SALES).outcomes.error[-2:], 2))
    with pytest.raises(ValueError, match=r"row 0 of sales.* stock 'c' is not a column"):
        quick(prices, sales=SALES.assign(stock="c"))


def test_sales_match_closes_that_have_a_time_and_a_zone():
    closes = PRICES.shift(16, freq="h").tz_localize("America/New_York")
    dated = SALES.assign(sold=pd.to_datetime(SALES["sold"]).dt.date)
    assert quick(closes, sales=dated).outcomes == quick(sales=SALES).outcomes


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("sold", "2015-04-25", "sold 2015-04-25 is not a date of the prices"),
        ("sold", "05/06/2015", "sold must be a date such as"),
        ("sold", None, "sold must be a date such as"),
        ("sold", "2011-02-01", "history is too short: 20 returns"),
        ("expiry", "2015-05-16", "expiry 2015-05-16 is not a date of the prices"),
        ("expiry", "2015-09-18", "past the end of the prices, 2015-08-14"),
        ("expiry", "2015-04-24", "expiry must come after the sale"),
        ("kind", "straddle", "kind must be one of"),
        ("strike", 0.0, "strike must be positive"),
        ("strike", 35.0, r"premium 0.45 is not between its no-arbitrage bounds 5.67\d* and 34.93"),
        ("premium", 45.0, r"premium 45 is not between its no-arbitrage bounds 0 and 28.44"),
        ("premium", np.nan, "premium must be finite"),
        ("rate", np.nan, "rate must be finite"),
    ],
)
def test_a_bad_sale_is_named(column, value, message):
    sales = SALES.copy()
    sales.loc[1, column] = value
    with pytest.raises(ValueError, match=f"row 1 of sales.*{message}"):
        quick(start="2011-01-01", sales=sales)


def with_row(**terms):
    """`SALES`, and a last row that is its put with other terms."""
    return pd.concat([SALES, SALES.iloc[[1]].assign(**terms)], ignore_index=True)


def test_one_error_names_all_the_bad_rows_and_an_option_drops_them():
    bad = [SALES.assign(kind="straddle"), SALES.assign(premium=-1.0), SALES.assign(expiry=None)]
    sales = pd.concat([*bad, SALES, *bad], ignore_index=True)
    rows = ", ".join(map(str, [*range(9), *range(12, 21)]))
    with pytest.raises(
        ValueError, match=rf'(?s)18 of 21 sales, in row.s. {rows}, .*invalid="drop"'
    ):
        quick(sales=sales)
    with pytest.warns(GapWarning, match=f"{rows}, were left out") as caught:
        assert quick(sales=sales, invalid="drop") == quick(sales=SALES)
    assert [warning.filename for warning in caught] == [__file__]
    assert str(caught[0].message).count("of sales,") == 10
    with pytest.warns(GapWarning), pytest.raises(ValueError, match="no sound row"):
        quick(sales=bad[0], invalid="drop")


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"strike": 25.0, "premium": 9.0}, r"volatility of 4\d\d%, but the stock's was 2\d%"),
        ({"kind": "call", "strike": 29_348.0}, "far from the spot.* in thousandths"),
        ({"strike": 2.9348, "premium": 1e-20}, "far from the spot.* split"),
    ],
)
def test_an_implausible_sale_warns_and_can_be_dropped(terms, message):
    with pytest.warns(UnitsWarning, match=f"row 3 of sales, .*{message}"):
        assert len(quick(sales=with_row(**terms)).options) == 4
    with pytest.warns(GapWarning, match=message):
        assert quick(sales=with_row(**terms), invalid="drop") == quick(sales=SALES)


@pytest.mark.parametrize("scale", [0.1, 1, 3])
def test_a_premium_is_judged_against_the_recent_volatility_or_100_percent(scale, recwarn):
    prices = PRICES[START] * (PRICES / PRICES[START]) ** scale
    usual = rsgbm.log_returns(prices[:START]).iloc[-100:].std() * 252**0.5
    for factor, n_warnings in [(0.99, 0), (1.01, 1)]:
        volatility = factor * max(1, 5 * usual)
        premium, _ = by_hand(prices[START:"2015-05-15"], -1, 28.5, volatility, 0.03, 0.05)
        quick(prices, sales=SALES.iloc[[1]].assign(premium=premium))
        assert [each.category for each in recwarn] == [UnitsWarning] * n_warnings


def test_sales_on_another_stock_than_the_one_given():
    with pytest.warns(ColumnWarning, match="sales are on 'MSFT' but prices are named 'AAPL'"):
        quick(sales=SALES.assign(stock="MSFT"))
    for name in ("AAPL", "Close", "PX_LAST", None):  # none of these names another stock
        quick(PRICES.rename(name), sales=SALES.assign(stock="aapl"))
    mixed = SALES.assign(stock=["AAPL", "MSFT", "AAPL"])
    with pytest.raises(ValueError, match="row 1 of sales, stock 'MSFT' is not a column"):
        quick(sales=mixed)
    with pytest.warns(GapWarning, match="1 of 3 sales"):
        assert quick(sales=mixed, invalid="drop") == quick(sales=SALES.drop(1))


def test_real_sales_on_adjusted_closes_warn():
    for prices in (PRICES.rename("Adj Close"), pd.concat({"Adj Close": STOCKS[["AAPL"]]}, axis=1)):
        quick(prices)
        with pytest.warns(ColumnWarning, match="adjusted closes, but strikes are not"):
            quick(prices, sales=SALES)


@pytest.mark.parametrize("sales", [None, SALES], ids=["rolled", "real"])
@pytest.mark.parametrize(("split", "move"), [(4, "-75%"), (1.5, "-33%"), (0.5, r"\+10\d%")])
def test_a_split_in_the_life_of_the_last_option_warns(sales, split, move):
    """No fit sees these returns, so no fit can warn of an outlier."""
    during, after = PRICES.copy(), PRICES.copy()
    during["2015-07-16":] /= split * during["2015-07-16"] / during["2015-07-15"] * 0.999
    after["2015-07-27":] /= split
    with pytest.warns(SplitWarning, match=f"'AAPL'. moves by {move} on 2015-07-16"):
        quick(during, sales=sales, invalid="drop")
    assert quick(after, sales=sales) == quick(sales=sales)


def test_a_few_months_of_sales_warn_of_their_intervals(result):
    with pytest.warns(AccuracyWarning, match="1 degree") as caught:
        result.outcomes.ratio("Black-Scholes")
    assert [warning.filename for warning in caught] == [__file__]


def test_a_column_of_sales_that_would_be_ignored_warns():
    with pytest.warns(ColumnWarning, match="'Dividend Yield'.*dividend_yield") as caught:
        quick(sales=SALES.rename(columns={"dividend_yield": "Dividend Yield"}).assign(ex_div=1))
    assert [warning.filename for warning in caught] == [__file__]
    assert quick(sales=SALES.assign(note="mine")) == quick(sales=SALES)


# Dates


@pytest.mark.parametrize(
    ("prices", "start"),
    [
        (PRICES, datetime.date(2015, 4, 24)),
        (PRICES, datetime.datetime(2015, 4, 24)),
        (PRICES, np.datetime64(START)),
        (PRICES, pd.Period(START)),
        (PRICES, 20150424),
        (PRICES, "24 April 2015"),
        (PRICES, pd.Timestamp(START, tz="America/New_York")),
        (PRICES.tz_localize("America/New_York"), pd.Timestamp(START)),
        (PRICES.tz_localize("Asia/Tokyo"), START),
        (PRICES.tz_localize("Asia/Tokyo"), "2015-04-23 15:00Z"),
        (PRICES.to_frame(), START),
        (PRICES.to_period("D"), START),
        (PRICES.set_axis(PRICES.index.date), START),
        (PRICES.set_axis(PRICES.index.strftime("%Y-%m-%d")), START),
        (PRICES.set_axis(PRICES.index.strftime("%Y%m%d").astype(int)), START),
        (PRICES.astype("Float64"), START),
        (PRICES, "24.04.2015"),
        (PRICES.set_axis(PRICES.index.strftime("%m/%d/%Y")), START),
        (pd.concat({"Close": STOCKS[["AAPL"]]}, axis=1), START),
        (pd.concat({"AAPL": PRICES.to_frame("Close")}, axis=1), START),
    ],
)
def test_dates_and_prices_in_any_ordinary_form(prices, start):
    result = quick(prices, start)
    assert result.options.index.strftime("%m-%d").tolist() == ["04-24", "05-26", "06-24"]
    assert result.outcomes == quick().outcomes


def test_the_closes_of_a_yfinance_download_are_the_stocks(pooled):
    download = pd.concat({"Close": STOCKS, "Open": 2 * STOCKS}, axis=1, names=["Price", "Ticker"])
    assert quick(download[["Close"]]) == pooled
    assert quick(download[["Close"]].swaplevel(axis=1)) == pooled


def test_an_index_backed_by_arrow():
    pytest.importorskip("pyarrow")
    prices = PRICES.set_axis(PRICES.index.astype("timestamp[ns][pyarrow]"))
    assert quick(prices.astype("double[pyarrow]")).outcomes == quick().outcomes
    assert quick(prices, sales=SALES).outcomes == quick(sales=SALES).outcomes


def test_dates_as_text_newest_first_are_sorted():
    nasdaq = PRICES.set_axis(PRICES.index.strftime("%m/%d/%Y"))[::-1]
    with pytest.warns(FitWarning, match="not oldest first"):
        assert quick(nasdaq).outcomes == quick().outcomes


def test_an_ambiguous_start_says_how_it_was_read():
    with pytest.warns(rsgbm.ArgumentWarning, match="was read as 2015-06-01"):
        assert quick(start="01.06.2015") == quick(start="2015-06-01")


def test_gaps_warn_once_and_can_be_left_out():
    prices = PRICES.drop(PRICES["2015-05-01":"2015-05-20"].index)
    with pytest.warns(GapWarning, match="2015-04-30 and 2015-05-21.* of 1 option") as caught:
        kept = quick(prices, n_periods=15)
    assert [warning.filename for warning in caught] == [__file__]
    dropped = quick(prices, n_periods=15, gaps="drop")
    assert dropped.options.index.equals(kept.options.index[1:])
    past = rsgbm.log_returns(prices[: dropped.options.index[0]], gaps="drop")
    assert dropped.fits[0].index.equals(past.index)
    assert dropped.options["past volatility"].iloc[0] == pytest.approx(past.std() * 252**0.5)


@pytest.mark.parametrize(("n_gaps", "ending"), [(5, ""), (6, ", and in 1 more place(s)")])
def test_the_first_five_gaps_are_named_and_the_rest_counted(n_gaps, ending):
    rows = np.add.outer(100 * np.arange(1, n_gaps + 1), np.arange(15))
    with pytest.warns(GapWarning) as caught:
        quick(PRICES.drop(PRICES.index[rows.ravel()]))
    message = str(caught[0].message)
    assert message.count("between") == 5
    assert f"{PRICES.index[499]:%F} and {PRICES.index[515]:%F}{ending}. A gap" in message


def test_a_gap_that_ends_at_a_sale_or_begins_at_an_expiry_is_not_in_its_life():
    sale = SALES.iloc[:1]
    outside = PRICES["2015-05-01":"2015-05-20"].index.union(PRICES["2015-06-22":"2015-07-10"].index)
    assert len(quick(PRICES.drop(outside), sales=sale, gaps="drop").options) == 1
    for first, last in [("2015-05-22", "2015-06-10"), ("2015-06-01", "2015-06-18")]:
        with pytest.raises(ValueError, match="every option's life spans a gap"):
            quick(PRICES.drop(PRICES[first:last].index), sales=sale, gaps="drop")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"start": "2011-02-01"}, "history before start=2011-02-01 is too short"),
        ({"window": 5000}, "too short: .* needs 5000"),
        ({"window": 99}, "window must be a whole number of at least 100"),
        ({"start": "2015-07-01"}, "too short for two options"),
        ({"start": "soon"}, "start must be a date"),
        ({"start": None}, "start must be a date"),
        ({"cost": -1}, "cost must be zero or positive"),
        ({"kind": "straddle"}, "kind must be one of"),
        ({"premium": 3.0}, "premium must be one of"),
        ({"gaps": "fill"}, "gaps must be one of"),
        ({"executor": 2}, "executor must be"),
        ({"prices": PRICES.to_numpy()}, "Series indexed by date"),
        ({"prices": PRICES.reset_index(drop=True)}, "Series indexed by date"),
        ({"prices": PRICES[::-1]}, "out of order"),
        ({"prices": -PRICES}, "prices must be positive"),
        ({"prices": STOCKS[["AAPL", "AAPL"]]}, "one column for each stock"),
        ({"prices": pd.concat({"Close": STOCKS, "Open": STOCKS}, axis=1)}, "one column for each"),
        ({"prices": pd.concat({"Open": STOCKS, "Close": STOCKS}, axis=1)}, "one column for each"),
        ({"invalid": "skip"}, "invalid must be one of"),
        ({"other_terms": ("regime", 0.001)}, r"other_terms must be a list of \(premium, cost\)"),
        ({"other_terms": 0.001}, "other_terms must be a list"),
        ({"other_terms": [("market", 0)]}, "premium must be one of"),
        ({"other_terms": [("regime", -1)]}, "cost must be zero or positive"),
        ({"prices": pd.DataFrame({"Open": PRICES, "Close": PRICES})}, "Keep the closes alone"),
        ({"prices": STOCKS.assign(name="Apple")}, r"prices\['name'\] must be a real number"),
        ({"prices": STOCKS.assign(JPM=PRICES.drop("2013-06-03"))}, "'JPM'. is blank on 2013-06-03"),
        ({"prices": STOCKS.assign(JPM=PRICES["2015-04":])}, "'JPM'. is too short"),
        ({"strategies": {"none": rsgbm.no_hedge}}, "strategies must be a function"),
        ({"strategies": lambda *_: rsgbm.no_hedge}, "result of strategies must be a dict"),
        ({"strategies": lambda m, o, past: {len(past): rsgbm.no_hedge}}, "must keep its names"),
        ({"strategies": lambda m, o, past: {-len(past): rsgbm.no_hedge}}, "must keep its names"),
        ({"sales": "sales.csv"}, "sales must be a DataFrame"),
        ({"sales": SALES.drop(columns="kind")}, "with the columns sold, expiry, kind"),
        ({"sales": SALES, "prices": STOCKS}, "premium, stock"),
        ({"sales": SALES, "prices": STOCKS[["AAPL", "JPM"]]}, "premium, stock"),
        (
            {"sales": SALES.assign(stock="JPM"), "prices": STOCKS.assign(JPM=PRICES["2015-04":])},
            "history is too short: 35 returns",
        ),
        ({"sales": SALES.assign(stock=list("aab"))}, "stock 'a' is not a column of the prices"),
        ({"sales": SALES, "start": "2015-06-01"}, "no sound row sold on or after"),
        ({"sales": SALES, "kind": "put"}, "Leave out n_periods"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        quick(**arguments)
