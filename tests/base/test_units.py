"""Percentages typed where decimals are meant, and days where years are."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import pytest

from rsgbm import (
    Asian,
    Call,
    European,
    Lookback,
    Model,
    PathDependent,
    Paths,
    UnitsWarning,
    backtest,
    black_scholes,
    bond_price,
    calibrate,
    example_prices,
    hedge,
    implied_volatility,
    no_hedge,
    price,
    simulate,
    simulate_hedge,
)
from tests.markets import SHEN

CALL = Call(100, 0.01)
PATH = Paths([0, 0.01], [100, 101])
APPLE = example_prices()["AAPL"].loc["2021":]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (
            lambda: Model([[0]], 0.1, 0.2, 4.3),
            "rate of 4.3 means 430% a year; for 4.3%, write 0.043",
        ),
        (lambda: Model([[0]], 0.1, 0.2, -0.75), "^a rate of -0.75 .* write -0.0075$"),
        (lambda: Model([[0]], 0.1, 0.2, 0.02, dividend_yield=1.5), "^a dividend_yield of 1.5"),
        (lambda: Model([[0]], 0.1, 0.2, 0.02, None, 0.44), "44% a year; for 0.44%, write 0.0044$"),
        (lambda: Call(100, [30, 63]), "^a maturity of 63 means 63 years; .* write 63 / 365$"),
        (lambda: dataclasses.replace(CALL, maturity=41), "^a maturity of 41"),
        (lambda: European(sum, 90), "^a maturity of 90"),
        (lambda: PathDependent(sum, [30, 60]), "^a maturity of 60"),
        (lambda: Asian(100, [30, 60]), "^a maturity of 60"),
        (lambda: Lookback(100, [30, 60]), "^a maturity of 60"),
        (lambda: simulate(SHEN, 100, 252, 2), "^a maturity of 252"),
        (lambda: bond_price(SHEN, 90), "^a maturity of 90"),
        (lambda: Model([[0]], 8, 20, 2), "^a drift of 8 .* a volatility of 20 .* a rate of 2 "),
        (lambda: dataclasses.replace(SHEN, drift=[-2.1, 8]), "^a drift of 8 .* write 0.08$"),
        (lambda: dataclasses.replace(SHEN, volatility=[0.4, 20]), "^a volatility of 20"),
        (lambda: black_scholes(CALL, 100, [0.2, 3.5], 0.02), "^a volatility of 3.5"),
        (lambda: black_scholes(CALL, 100, 0.2, 2, 1), "^a rate of 2 .* a dividend_yield of 1 "),
        (lambda: implied_volatility(5, CALL, 100, 2, 1), "^a rate of 2 .* a dividend_yield of 1 "),
        (lambda: hedge(PATH, CALL, no_hedge, 1, 0.1), "^a cost of 0.1 means 10% of each trade; "),
        (lambda: simulate_hedge(SHEN, CALL, 100, {"": no_hedge}, 2, 2, cost=0.05), "write 0.0005$"),
        (lambda: backtest(APPLE, "2022-10-01", 3, cost=10), "^a rate of 3 .* a cost of 10 "),
    ],
)
def test_a_slip_of_units_gets_one_warning_at_the_users_line(attempt, message):
    with pytest.warns(UnitsWarning, match=message) as caught:
        attempt()
    assert [(w.filename, w.lineno) for w in caught] == [(__file__, attempt.__code__.co_firstlineno)]


def test_large_decimals_are_real(recwarn):
    Model(SHEN.generator, [-6, 2], [3, 1.2], rate=[0.7, 0.5], dividend_yield=0.2)
    black_scholes(CALL, 100, 1.2, 0.5, 0.15)
    implied_volatility(5, CALL, 100, 0.5, 0.15)
    hedge(PATH, CALL, no_hedge, 1, cost=0.04)
    price(SHEN, Call(100, [10, 30, 40]), 100)  # a long guarantee
    assert not recwarn


def test_the_value_is_used_as_given_and_trial_models_do_not_repeat_the_warning(recwarn):
    model = Model([[0]], 0.1, 4.0, 0.02)
    quote = price(model, CALL, 100).value
    assert calibrate(model, CALL, 100, quote).model.volatility == pytest.approx(4.0)
    assert [w.category for w in recwarn] == [UnitsWarning]


def test_a_call_from_a_pool_is_the_users_too():
    with pytest.warns(UnitsWarning), ThreadPoolExecutor(1) as pool:
        pool.submit(black_scholes, CALL, 100, 20, 0.02).result()
