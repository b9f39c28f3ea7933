import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rsgbm
from rsgbm import Call, FitError, FitWarning, backtest

PRICES = rsgbm.example_prices().loc["2011":"2015-08-15", "AAPL"]
START = "2015-04-24"


@pytest.fixture(scope="module")
def result():
    return backtest(PRICES, START, rate=0.01)


@pytest.mark.parametrize("day", [0, 9])
def test_no_look_ahead(result, day):
    """Change every price after a date in the life of the second option."""
    last = PRICES.index.get_loc(result.options.index[1]) + day
    changed = PRICES.copy()
    changed.iloc[last + 1 :] *= np.random.default_rng(1).uniform(0.95, 1.05, len(PRICES) - last - 1)
    other = backtest(changed, START, rate=0.01)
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


def test_the_first_sale_step_by_step(result):
    returns = rsgbm.log_returns(PRICES[:START])
    fitted, call = rsgbm.fit(returns), Call(100, 21 / 252)
    quote = rsgbm.filtered_price(fitted.to_model(0.01), call, 100, fitted.filtered[-1])
    ledgers = result.ledgers[0]
    assert_allclose([ledger.wealth[0, 0] for ledger in ledgers.values()], quote.value)
    assert_allclose(ledgers["optimal"].holding[0, 0], quote.delta)
    plain = rsgbm.black_scholes(call, 100, returns.std() * 252**0.5, 0.01)
    assert_allclose(ledgers["Black-Scholes"].holding[0, 0], plain.delta)
    paid = max(100 * PRICES["2015-05-26"] / PRICES[START] - 100, 0)
    assert_allclose(result.to_frame()["no hedge"].iloc[0], paid * np.exp(-0.01 / 12) - quote.value)


def test_a_window_puts_and_own_strategies():
    def mine(model, option, past):
        assert len(past) == 750
        return {"short half": lambda state: -0.5}

    result = backtest(
        PRICES, START, 0.01, 40, 10, 750, 1, "put", 0.9, "black-scholes", strategies=mine
    )
    first = result.options.iloc[0]
    put = rsgbm.black_scholes(rsgbm.Put(90, 40 / 252), 100, first["past volatility"], 0.01)
    assert first["premium"] == pytest.approx(put.value)
    assert result.outcomes.names == ("short half",)
    assert result.outcomes.degrees_of_freedom == 1  # four overlapping options tell very little


def test_a_failed_or_doubtful_fit_is_reported_with_its_date():
    stale = PRICES.copy()
    stale["2014-10":"2015-05"] = stale["2014-09-30"]
    with pytest.raises(FitError, match="sale on 2015-04-24 failed"):
        backtest(stale, START, 0.01, window=120)
    noise = np.random.default_rng(1).normal(0, 0.01, len(PRICES))
    with pytest.warns(FitWarning, match=r"sale on 2015-0\d-\d\d: "):
        backtest(PRICES * 0 + np.exp(noise.cumsum()), START, 0.01, n_periods=35)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"start": "2011-02-01"}, "history before start=2011-02-01 is too short"),
        ({"window": 5000}, "too short: .* needs 5000"),
        ({"start": "2015-08-01"}, "too short for two options"),
        ({"start": "soon"}, "start must be a date"),
        ({"cost": -1}, "cost must be zero or positive"),
        ({"prices": PRICES.to_numpy()}, "Series indexed by date"),
        ({"prices": PRICES[::-1]}, "out of order"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        backtest(**{"prices": PRICES, "start": START, "rate": 0.01} | arguments)
