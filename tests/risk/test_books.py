import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec
from scipy.stats import norm

from rsgbm import (
    American,
    Book,
    Call,
    Digital,
    Model,
    Put,
    black_scholes_hedge,
    bond_price,
    delta_hedge,
    discrete_hedge,
    discrete_price,
    filtered_price,
    hedge,
    hedging_error,
    hide_regimes,
    no_hedge,
    optimal_hedge,
    price,
    simulate,
    simulate_hedge,
    static_hedge,
)
from rsgbm.risk.least_error import Claims, Leg, laws_of
from tests.markets import MARKETS, PAIR, TILTED, assert_mean, one_regime, reference_cases

ONE_RATE = dataclasses.replace(TILTED, rate=0.03)
CALL, PUT = Call(100, 1.0), Put(100, 1.0)
STRADDLE, FORWARD = Book([(1, CALL), (1, PUT)]), Book([(1, CALL), (-1, PUT)])
MIXED = Book([(2, Call(110, 1.0)), (-0.5, Put(90, 1.0)), (7, Digital(100, 1.0))])
CALENDAR = Book([(1, CALL), (-3, Put(95, 0.25))])
TWO_ASSETS = Book([(2, CALL), (-3, Put(90, 1.0, asset=1))])
WINGS = [Call(90, 1.0), Call(110, 1.0)]


def less(contract, quantities, instruments):
    return Book([(1, contract), *zip(-quantities, instruments, strict=True)])


def test_a_book_pays_its_legs():
    assert MIXED.payoff([80, 105, 120]).tolist() == [-5, 7, 27]
    assert Book([(-2, STRADDLE), (1, Call([90], [1.0]))]).payoff(110) == 0


def test_a_book_is_a_value():
    assert Book(iter([[1, CALL], [1, PUT]])) == STRADDLE != FORWARD
    assert pickle.loads(pickle.dumps(MIXED)) == dataclasses.replace(MIXED) == MIXED
    assert len({STRADDLE, Book([(1, STRADDLE)]), FORWARD}) == 2


@pytest.mark.parametrize("measure", ["variance-optimal", "minimal"])
def test_a_call_less_a_put_is_priced_as_a_forward(measure):
    found = price(TILTED, FORWARD, [90, 120], measure)
    assert_allclose(found.value, [[90], [120]] - 100 * bond_price(TILTED, 1, measure))
    assert_allclose(found.delta, 1)
    assert_allclose(found.gamma, 0, atol=1e-12)
    assert found.to_frame().index.names == ["spot", "regime"]


def test_a_book_is_priced_at_any_maturities():
    found = price(TILTED, CALENDAR, 100).to_frame()
    long, short = (price(TILTED, option, 100).to_frame() for option in (CALL, Put(95, 0.25)))
    assert_allclose(found, long - 3 * short)


def test_a_book_on_two_assets_has_a_gamma_for_each():
    found = price(PAIR, TWO_ASSETS, [100, 95])
    first, second = (price(PAIR, option, [100, 95]) for _, option in TWO_ASSETS.legs)
    assert_allclose(found.delta, 2 * first.delta - 3 * second.delta)
    assert_allclose(found.gamma, np.c_[2 * first.gamma, -3 * second.gamma])


@pytest.mark.parametrize(
    "pricer",
    [
        lambda contract: discrete_price(ONE_RATE, contract, [95, 105], 6),
        lambda contract: filtered_price(TILTED, contract, [95, 105], [0.3, 0.7]),
    ],
)
def test_capital_and_first_holding_add_over_legs(pricer):
    expected = sum(quantity * pricer(option).to_frame() for quantity, option in MIXED.legs)
    assert_allclose(pricer(MIXED).to_frame(), expected)


STRATEGIES = {
    "optimal": lambda contract: optimal_hedge(ONE_RATE, contract),
    "delta": lambda contract: delta_hedge(ONE_RATE, contract, "minimal"),
    "discrete": lambda contract: discrete_hedge(ONE_RATE, contract, 6),
    "black-scholes": lambda contract: black_scholes_hedge(contract, 0.3, 0.03),
}


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize("name", STRATEGIES)
def test_a_books_error_is_the_sum_of_its_legs_on_every_path(name, hidden):
    def error(contract):
        strategies = {name: STRATEGIES[name](contract)}
        return simulate_hedge(
            ONE_RATE, contract, 100, strategies, 6, 20, [0.5, 0.5], hidden=hidden, seed=1
        ).error

    expected = sum(quantity * error(option) for quantity, option in MIXED.legs)
    assert_allclose(error(MIXED), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", STRATEGIES)
def test_every_strategy_replicates_a_call_less_a_put_with_one_share(name):
    paths = hide_regimes(simulate(ONE_RATE, 100, 1.0, 6, 20, seed=1), ONE_RATE, [0.5, 0.5])
    ledger = hedge(paths, FORWARD, STRATEGIES[name](FORWARD), 100 - 100 * np.exp(-0.03))
    assert_allclose(ledger.holding[:, :-1], 1)
    assert_allclose(ledger.error, 0, atol=1e-9)


@pytest.mark.parametrize(
    "make", [lambda c: optimal_hedge(PAIR, c), lambda c: black_scholes_hedge(c, 0.3, 0.02)]
)
def test_a_book_on_two_assets_is_hedged_leg_by_leg(make):
    paths = simulate(PAIR, [100, 95], 1.0, 4, 10, seed=1)
    legs = sum(q * hedge(paths, option, make(option), 0).error for q, option in TWO_ASSETS.legs)
    assert_allclose(hedge(paths, TWO_ASSETS, make(TWO_ASSETS), 0).error, legs)


def test_with_one_rate_a_forward_has_no_error_and_a_straddle_four_times_a_calls():
    spots = [90, 110]
    assert_allclose(hedging_error(ONE_RATE, FORWARD, spots), 0, atol=1e-18)
    call = hedging_error(ONE_RATE, CALL, spots)
    assert_allclose(hedging_error(ONE_RATE, STRADDLE, spots), 4 * call, rtol=2e-6)


def test_with_two_rates_a_forward_has_the_error_of_its_bond():
    bond = hedging_error(TILTED, Digital(1e-9, 1.0), 100)
    assert_allclose(hedging_error(TILTED, FORWARD, 100), 100**2 * bond, rtol=2e-6)


def test_expiries_that_differ_by_rounding_are_one():
    book = Book([(1, Call(100, 0.1 + 0.2)), (-1, Put(100, 0.3))])
    assert book.payoff(107) == 7


@reference_cases("static_hedge")
def test_reference_static_hedges(case):
    sold, *calls = (Call(k, case["maturity"]) for k in (case["strike"], *case["instruments"]))
    found = static_hedge(MARKETS[case["market"]], sold, calls, case["spot"])
    assert_allclose(found.quantities, case["quantities"], rtol=0, atol=case["tolerance"])
    assert_allclose(found.error, case["error"], rtol=0, atol=case["tolerance"])
    assert found.to_frame().loc[2].to_dict() == {
        "quantity 1": found.quantities[1, 0],
        "quantity 2": found.quantities[1, 1],
        "error": found.error[1],
    }


@pytest.mark.slow
def test_the_static_hedge_before_one_switch_is_a_plain_regression():
    """Until the switch the price is lognormal, so the form needs only prices and a plain sum."""
    model = Model([[-1.5, 1.5], [0, 0]], 0.0, [0.4, 0.1], 0.0)
    z, dz = np.linspace(-8, 8, 4001, retstep=True)

    def options(left):
        spread = Book([(1, Call(95, left)), (-1, Call(120, left))])
        return [spread, Put(90, left), Digital(105, left), Call(130, left)]

    def form_at(root_left):
        t = 1 - root_left**2
        spot = 100 * np.exp(0.4 * t**0.5 * z - 0.08 * t)
        jumps = np.hstack([np.diff(price(model, each, spot).value) for each in options(1 - t)])
        return 2 * root_left * 1.5 * np.exp(-1.5 * t) * (jumps.T * dz * norm.pdf(z)) @ jumps

    form = quad_vec(form_at, 0, 1, epsrel=1e-6)[0]
    best = np.linalg.solve(form[1:, 1:], form[1:, 0])
    sold, *instruments = options(1.0)
    found = static_hedge(model, sold, instruments, 100)
    assert_allclose(found.quantities, [best, [0, 0, 0]], rtol=1e-4)
    assert_allclose(found.error, [form[0, 0] - form[0, 1:] @ best, 0], rtol=1e-4)


@pytest.mark.slow
def test_simulation_confirms_the_static_hedge():
    """The excess is of order 1/n, so twice the finer error less the coarser has none.

    At the best quantities the error is also uncorrelated with each instrument's.
    """
    best = static_hedge(TILTED, CALL, WINGS, 100)

    def products(n):
        def error(contract):
            strategies = {"optimal": optimal_hedge(TILTED, contract)}
            return simulate_hedge(TILTED, contract, 100, strategies, n, 5000, seed=n).error[0]

        left = error(less(CALL, best.quantities[0], WINGS))
        return left[:, None] * np.c_[left, error(WINGS[0])]

    assert_mean(2 * products(200) - products(100), [best.error[0], 0])


@pytest.mark.slow
def test_what_can_be_replicated_leaves_no_error():
    found = static_hedge(TILTED, STRADDLE, [FORWARD, Digital(90, 1.0), PUT], 100)
    assert_allclose(found.quantities, [[1, 0, 2]] * 2, atol=1e-9)
    assert_allclose(found.error, 0, atol=1e-16)


@pytest.mark.slow
def test_redundant_instruments_get_the_smallest_quantities():
    """With one rate a put is a call, a straddle two of them, and a forward is nothing."""
    alone = static_hedge(ONE_RATE, Call(110, 1.0), [CALL], 100)
    nothing = Book([(0, CALL)])
    found = static_hedge(ONE_RATE, Call(110, 1.0), [CALL, PUT, STRADDLE, FORWARD, nothing], 100)
    assert_allclose(found.quantities, alone.quantities * [1, 1, 2, 0, 0] / 6, rtol=0, atol=1e-6)
    assert_allclose(found.error, alone.error, rtol=2e-6)


@pytest.mark.slow
def test_useless_instruments_are_not_bought():
    assert not static_hedge(one_regime(), CALL, WINGS, 100).quantities.any()
    found = static_hedge(ONE_RATE, CALL, [FORWARD, Call(1e4, 1.0)], 100)
    assert not found.quantities.any()
    assert_allclose(found.error, hedging_error(ONE_RATE, CALL, 100), rtol=2e-6)


@pytest.mark.slow
def test_the_static_hedge_does_not_depend_on_the_currency():
    def in_units_of(unit):
        instruments = [Call(90 * unit, 1.0), Digital(105 * unit, 1.0)]
        found = static_hedge(TILTED, Call(100 * unit, 1.0), instruments, 100 * unit)
        return np.c_[found.quantities / [1, unit], found.error / unit**2]

    for unit in (1e-8, 1e6):
        assert_allclose(in_units_of(unit), in_units_of(1), rtol=1e-5)


@pytest.mark.slow
def test_a_static_hedge_on_the_second_asset():
    sold, bought = Call(95, 1.0, asset=1), [Put(85, 1.0, asset=1)]
    found = static_hedge(PAIR, sold, bought, [100, 95])
    errors = [
        hedging_error(PAIR, less(sold, found.quantities[1] + step, bought), [100, 95])[1]
        for step in (-0.1, 0, 0.1)
    ]
    assert errors[1] == pytest.approx(found.error[1], rel=2e-6)
    assert errors[0] == pytest.approx(errors[2], rel=1e-5)  # a parabola about its minimum


PATHS = simulate(ONE_RATE, 100, 1.0, 2, 2, seed=1)


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: CALENDAR.payoff(100),
        lambda: hedging_error(ONE_RATE, CALENDAR, 100),
        lambda: filtered_price(ONE_RATE, CALENDAR, 100, [1, 0]),
        lambda: discrete_price(ONE_RATE, CALENDAR, 100, 5),
        lambda: hedge(PATHS, CALENDAR, no_hedge, 1),
        lambda: simulate_hedge(ONE_RATE, CALENDAR, 100, {"a": no_hedge}, 5),
        lambda: static_hedge(ONE_RATE, CALL, [Call(90, 0.25)], 100),
        *(lambda make=make: make(CALENDAR) for make in STRATEGIES.values()),
    ],
)
def test_mixed_expiries_are_refused(attempt):
    with pytest.raises(
        ValueError, match=r"share one expiry here, but maturity is both 1 and 0\.25"
    ):
        attempt()


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Book([]), "at least one"),
        (lambda: Book(CALL), "at least one"),
        (lambda: Book([CALL, PUT]), r"legs\[0\] must be a quantity and then an option"),
        (lambda: Book([(1, CALL), (PUT, 1)]), r"legs\[1\] must be a quantity and then an option"),
        (lambda: Book([(1, CALL, 2)]), "a quantity and then an option"),
        (lambda: Book([(np.nan, CALL)]), r"quantity of legs\[0\] must be finite"),
        (lambda: Book([([1, 2], CALL)]), "must be a single number"),
        (lambda: Book([(1, American(PUT))]), "must be a Call, Put, Digital or Book"),
        (lambda: Book([(1, Call([90, 100], 1))]), "one strike and one maturity"),
        (lambda: Book([(1, Call(90, [1, 2]))]), "one strike and one maturity"),
        (lambda: American(STRADDLE), "must be a Call or a Put"),
        (lambda: TWO_ASSETS.payoff(100), "on one asset"),
        (lambda: hedging_error(PAIR, TWO_ASSETS, [100, 95]), r"assets \[0, 1\].*simulate_hedge"),
        (lambda: price(TILTED, TWO_ASSETS, 100), "asset .counted from 0"),
        (lambda: static_hedge(PAIR, CALL, [Call(90, 1, asset=1)], [100, 95]), "on one asset"),
        (lambda: static_hedge(TILTED, CALL, [], 100), "list of 1 to 100"),
        (lambda: static_hedge(TILTED, CALL, [PUT] * 101, 100), "list of 1 to 100"),
        (lambda: static_hedge(TILTED, CALL, Call([90, 110], 1), 100), "list of 1 to 100"),
        (lambda: static_hedge(TILTED, CALL, [PUT, 90], 100), r"instruments\[1\] must be a Call"),
        (lambda: static_hedge(TILTED, American(PUT), WINGS, 100), "contract must be a Call"),
        (lambda: static_hedge(TILTED, CALL, WINGS, [90, 100]), "loop over several spots"),
        (lambda: static_hedge(TILTED, Call(90, 0), [Put(90, 0)], 100), "maturity must be positive"),
    ],
)
def test_bad_input(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_the_least_error_does_not_depend_on_the_currency(unit):
    """What counts as rounding must scale too, or a small error is lost and a zero never settles."""
    call, put = Call(100 * unit, 1.0), Put(100 * unit, 1.0)
    found = hedging_error(ONE_RATE, call, 100 * unit) / unit**2
    assert_allclose(found, hedging_error(ONE_RATE, CALL, 100), rtol=2e-6)
    forward = Book([(1, call), (-1, put)])
    assert_allclose(hedging_error(ONE_RATE, forward, 100 * unit) / unit**2, 0, atol=1e-18)


def test_the_tolerance_of_a_small_error_is_set_by_its_own_size():
    strikes = np.array([100.0, 900.0])
    claims = Claims(*laws_of(TILTED, 0), 1.0, [[Leg(1.0, CALL, np.full(2, 100.0), strikes)]])
    errors = claims.least_errors().max(axis=0)
    assert errors[1] < 1e-4 * errors[0]
    assert_allclose(claims._scale(), errors, rtol=0.1)
