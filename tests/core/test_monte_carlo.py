import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binom, norm

from rsgbm import (
    Asian,
    Book,
    Call,
    Digital,
    European,
    Lookback,
    Model,
    PathDependent,
    Put,
    UnitsWarning,
    black_scholes,
    bond_price,
    monte_carlo,
    price,
)
from rsgbm.core.numerics.moments import moments_of
from tests.markets import (
    APPLE,
    MARKETS,
    PAIR,
    SHEN,
    TILTED,
    assert_within_errors,
    one_regime,
    random_market,
    reference_cases,
)

EXCHANGE = European(lambda s: np.maximum(s[..., 0] - s[..., 1], 0), maturity=1.0)
# Rates so far apart that the wrong discounting, or γ in place of δ, cannot hide in the noise.
WILD_RATES = dataclasses.replace(TILTED, rate=[-0.1, 0.6])
QUARTERS = np.arange(1, 5) / 4


def assert_agrees(estimate, value, delta):
    assert_within_errors(estimate.value, estimate.value_se, value)
    assert_within_errors(estimate.delta, estimate.delta_se, delta)


@pytest.mark.parametrize("method", ["antithetic", "conditional"])
@pytest.mark.parametrize("kind", [Call, Put, Digital])
@pytest.mark.parametrize(
    ("model", "maturity", "measure"),
    [
        (APPLE, 20 / 252, "variance-optimal"),
        (WILD_RATES, 0.6, "variance-optimal"),
        (WILD_RATES, 0.6, "minimal"),
    ],
)
def test_against_fourier(model, maturity, measure, kind, method):
    option = kind([95, 110], maturity)
    exact = price(model, option, 100, measure)
    estimate = monte_carlo(model, option, 100, 100_000, 1, measure, method)
    assert_agrees(estimate, exact.value, exact.delta)


@pytest.mark.parametrize("method", ["antithetic", "conditional"])
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_random_markets(seed, method):
    model, put = random_market(np.random.default_rng(seed)), Put(105, [0, 0.5, 1.2])
    exact = price(model, put, 100)
    estimate = monte_carlo(model, put, 100, 200_000, seed, method=method)
    assert_agrees(estimate, exact.value, exact.delta)


@pytest.mark.parametrize(
    ("option", "method"),
    [(Call(70, 1), "antithetic"), (Digital(100, 1), "antithetic"), (Call(100, 1), "conditional")],
)
@pytest.mark.slow
def test_intervals_cover_at_their_stated_rate(option, method):
    exact, runs = price(SHEN, option, 100), 400
    results = [monte_carlo(SHEN, option, 100, 4000, seed, method=method) for seed in range(runs)]
    low, high = binom.interval(1 - 1e-4, runs, 0.95)
    for name in ("value", "delta"):
        misses = np.array([getattr(r, name) - getattr(exact, name) for r in results])
        scores = misses / [getattr(r, f"{name}_se") for r in results]
        covered = (np.abs(scores) < 1.96).sum(axis=0)
        assert ((low <= covered) & (covered <= high)).all()
        assert_within_errors(scores.std(axis=0), (2 * runs) ** -0.5, 1)


def test_a_pair_counts_once():
    """On the asset itself a pair averages to s·exp(−v/2)·cosh(√v·Z), of known variance."""
    v, n_pairs = 0.25**2, 100_000
    result = monte_carlo(one_regime(0.25), Call(1e-6, 1), 100, 2 * n_pairs, seed=1)
    # The sample deviation of a variable of kurtosis 16 is off by √(15 / 4n) = 0.6%.
    assert result.value_se[0] == pytest.approx(100 * np.sqrt((np.cosh(v) - 1) / n_pairs), rel=0.03)


@pytest.mark.slow
def test_conditioning_cuts_the_standard_error_fifty_times():
    plain, sharp = (
        monte_carlo(SHEN, Call(100, 1), 100, 10**6, 1, method=m)
        for m in ("antithetic", "conditional")
    )
    assert (plain.value_se > 50 * sharp.value_se).all()
    assert_within_errors(sharp.value, sharp.value_se, [15.63607403, 11.35870084])


def test_merged_moments_are_a_least_squares_regression():
    rng = np.random.default_rng(1)
    x = rng.standard_normal((2, 50))
    y = 1e6 + x[0] - 2 * x[1] + rng.standard_normal(50)
    merged = moments_of([y[:20]], x[:, :20]) + moments_of([y[20:]], x[:, 20:])
    design = np.c_[np.ones(50), x.T - [0.1, 0.2]]
    (intercept, *_), (residual,), *_ = np.linalg.lstsq(design, y, rcond=None)
    error = np.sqrt(residual / 47 * np.linalg.inv(design.T @ design)[0, 0])
    assert_allclose(np.ravel(merged.estimate(np.array([0.1, 0.2]))), [intercept, error], 1e-8)


def test_an_estimate_does_not_depend_on_what_is_priced_beside_it():
    together = monte_carlo(SHEN, Call([[90], [100]], [0.5, 1]), 100, 50_000, seed=3)
    assert_array_equal(together.value[1, 1], monte_carlo(SHEN, Call(100, 1), 100, 5e4, 3).value)


@reference_cases("exchange")
@pytest.mark.slow
def test_reference_exchange_option(case):
    result = monte_carlo(MARKETS[case["market"]], EXCHANGE, case["spot"], 10**6, seed=1)
    assert_within_errors(result.value, result.value_se, case["value"])
    # The payoff is homogeneous, so the deltas add up to the value.
    assert_within_errors(result.delta @ case["spot"], result.delta_se @ case["spot"], case["value"])


def test_margrabes_formula():
    model = Model([[0]], [[0.1, 0.0]], [[0.3, 0.2]], 0.03, [[1, 0.4], [0.4, 1]], [0.02, 0.05])
    deviation, carry = np.sqrt(0.09 + 0.04 - 2 * 0.4 * 0.06), np.exp([-0.02, -0.05])
    d1 = np.log(100 * carry[0] / (95 * carry[1])) / deviation + deviation / 2
    delta = carry * [norm.cdf(d1), -norm.cdf(d1 - deviation)]
    assert_agrees(monte_carlo(model, EXCHANGE, [100, 95], 400_000, 1), delta @ [100, 95], delta)


@pytest.mark.slow
def test_a_payoff_that_jumps_has_the_right_delta_in_each_asset():
    exact = price(PAIR, Digital(100, 1, asset=1), [100, 95])
    for contract in (European(lambda s: s[..., 1] > 100, 1), Digital(100, 1, asset=1)):
        assert_agrees(monte_carlo(PAIR, contract, [100, 95], 400_000, 1), exact.value, exact.delta)


def test_a_european_payoff_at_expiry():
    result = monte_carlo(PAIR, European(EXCHANGE.payoff, 0), [100, 95])
    assert result.value.tolist() == [5, 5]
    assert_allclose(result.delta, [[1, -1], [1, -1]])


@pytest.mark.parametrize("measure", ["variance-optimal", "minimal"])
def test_discounting_along_the_path_agrees_with_the_forward_measure(measure):
    exact = price(WILD_RATES, Put(130, 1), 100, measure)
    last = PathDependent(lambda s: np.maximum(130 - s[:, -1], 0), QUARTERS)
    assert_agrees(monte_carlo(WILD_RATES, last, 100, 200_000, 1, measure), exact.value, exact.delta)
    bond = monte_carlo(
        WILD_RATES, PathDependent(lambda s: s[:, 0] ** 0, QUARTERS), 1, 1e5, 1, measure
    )
    assert_agrees(bond, bond_price(WILD_RATES, 1, measure), 0)


@pytest.mark.parametrize("dates", [QUARTERS, np.array([0, 0.1, 0.7, 1])])
@pytest.mark.parametrize("kind", [Call, Put])
def test_the_geometric_asian_has_its_closed_form(kind, dates):
    variance = 0.25**2 * np.minimum.outer(dates, dates).mean()
    growth = (0.03 - 0.01 - 0.25**2 / 2) * dates.mean() + variance / 2
    exact = black_scholes(kind([[90], [105]], 1), 100, variance**0.5, 0.03, 0.03 - growth)
    asian = Asian([90, 105], dates, kind.__name__.lower(), "geometric")
    estimate = monte_carlo(one_regime(dividend_yield=0.01), asian, 100, 200_000, 1)
    assert_agrees(estimate, exact.value, exact.delta)


@pytest.mark.parametrize(
    ("contract", "payoff"),
    [
        (Asian(100, QUARTERS), lambda s: np.maximum(s.mean(axis=1) - 100, 0)),
        (Lookback(110, QUARTERS), lambda s: np.maximum(s.max(axis=1) - 110, 0)),
        (Lookback(95, QUARTERS, "put"), lambda s: np.maximum(95 - s.min(axis=1), 0)),
        (Lookback(None, QUARTERS), lambda s: s[:, -1] - s.min(axis=1)),
        (Lookback(None, QUARTERS, "put"), lambda s: s.max(axis=1) - s[:, -1]),
    ],
)
def test_ready_contracts_are_their_payoffs_and_the_two_deltas_agree(contract, payoff):
    ready, written = (
        monte_carlo(TILTED, c, 100, 100_000, 1) for c in (contract, PathDependent(payoff, QUARTERS))
    )
    assert_allclose(ready.value, written.value, rtol=1e-12)
    assert_within_errors(ready.delta, ready.delta_se + written.delta_se, written.delta)


def test_a_floating_lookback_on_today_and_one_date_is_a_call_at_the_money():
    exact = price(TILTED, Call(100, 1), 100).value
    assert_agrees(monte_carlo(TILTED, Lookback(None, [0, 1]), 100, 200_000, 1), exact, exact / 100)


@pytest.mark.parametrize(
    ("payoff", "message"),
    [
        (lambda s: np.where(s[:, 0] > 100, np.nan, 0), "payoff returned NaN"),
        (lambda s: s, r"payoff returned shape \(50, 2\)"),
        (lambda s: s.max(), r"payoff returned shape \(\)"),
        (lambda s: s[:, 2], "payoff failed with IndexError"),
    ],
)
def test_a_bad_payoff(payoff, message):
    with pytest.raises(ValueError, match=message):
        monte_carlo(PAIR, European(payoff, 1), [100, 95], 100, 1)


@pytest.mark.parametrize(
    ("contract", "value", "delta"),
    [
        (Call([90, 100, 110], 0), [10, 0, 0], [1, 0.5, 0]),
        (Put([90, 110], 0), [0, 10], [0, -1]),
        (Digital([90, 100], 0), [1, 0], [0, 0]),
        (Asian([90, 110], [0], "put", "geometric"), [0, 10], [0, -1]),
        (Lookback(None, [0]), [0], [0]),
    ],
)
def test_ready_contracts_at_expiry(contract, value, delta):
    result = monte_carlo(one_regime(), contract, 100)
    assert_allclose([result.value.ravel(), result.delta.ravel()], [value, delta])
    assert not result.value_se.any()


@pytest.mark.parametrize("method", ["antithetic", "conditional"])
def test_several_spots_of_the_second_asset(method):
    put, spots = Put(100, 1, asset=1), [[50, 90], [70, 110]]
    exact = price(PAIR, put, spots)
    assert_agrees(monte_carlo(PAIR, put, spots, 20_000, 1, method=method), exact.value, exact.delta)


@pytest.mark.parametrize("kind", [Asian, Lookback])
def test_a_path_of_one_date_on_the_second_asset_is_a_call(kind):
    exact = price(PAIR, Call(100, 1, asset=1), [50, 95])
    estimate = monte_carlo(PAIR, kind(100, [1], asset=1), [50, 95], 20_000, 1)
    assert_agrees(estimate, exact.value, exact.delta)


def test_every_path_is_paid_and_an_odd_number_is_rounded_up():
    paid = []

    def payoff(prices):
        paid.append(len(prices))
        return prices[:, 0]

    monte_carlo(one_regime(), European(payoff, 1), 100, 2**15 + 101, seed=1)
    assert paid[:4] == [2**14, 2**14, 51, 51]


def test_a_seed_repeats_an_estimate_and_none_draws_afresh():
    first, again, other, *fresh = (
        monte_carlo(SHEN, Call(100, 1), 100, 1000, seed) for seed in (1, 1, 2, None, None)
    )
    assert first == again != other
    assert fresh[0] != fresh[1]


def test_black_scholes_adds_up_a_book():
    call, put = Call(100, 1), Put(100, 1)
    forward = black_scholes(Book([(2, call), (-2, put)]), [90, 110], 0.2, 0.05, 0.01)
    assert_allclose(forward.value, 2 * (np.array([90, 110]) * np.exp(-0.01) - 100 * np.exp(-0.05)))
    assert_allclose(forward.delta, 2 * np.exp(-0.01))
    with pytest.raises(ValueError, match="on one asset"):
        black_scholes(Book([(1, call), (1, Put(100, 1, asset=1))]), 100, 0.2, 0.05)


def test_bad_arguments():
    with pytest.raises(ValueError, match="type Book; price can price it"):
        monte_carlo(SHEN, Book([(1, Call(100, 1))]), 100)
    with pytest.raises(ValueError, match="method must be one of"):
        monte_carlo(SHEN, Call(100, 1), 100, method="plain")
    with pytest.raises(ValueError, match="to 100,000,000,000"):
        monte_carlo(SHEN, Call(100, 1), 100, n_paths=1e12)
    with pytest.raises(ValueError, match="use method='antithetic'"):
        monte_carlo(PAIR, EXCHANGE, [100, 95], method="conditional")
    with pytest.raises(ValueError, match="n_paths must be a whole number from 6"):
        monte_carlo(SHEN, Call(100, 1), 100, n_paths=1)
    with pytest.raises(ValueError, match="n_paths must be a whole number from 8"):
        monte_carlo(Model(1 - 3 * np.eye(3), 0.05, 0.2, 0.03), Call(100, 1), 100, n_paths=7)
    with pytest.warns(UnitsWarning):
        very_long = Call(100, [1, 1000])
    with pytest.raises(ValueError, match="λT"):
        monte_carlo(APPLE, very_long, 100)
