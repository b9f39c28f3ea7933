"""One hedger's account on one morning, given as plain numbers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtr

import rsgbm
from rsgbm import Call, HedgeState, Put
from tests.markets import APPLE, PAIR, TILTED

CALL = Call(100, 1.0)
STRATEGIES = {
    "optimal": rsgbm.optimal_hedge(APPLE, CALL),
    "delta": rsgbm.delta_hedge(APPLE, CALL),
    "discrete": rsgbm.discrete_hedge(APPLE, CALL, 10),
    "nested": rsgbm.optimal_hedge(APPLE, rsgbm.European(lambda s: s[:, 0] ** 0.5, 1), n_inner=100),
    "Black-Scholes": rsgbm.black_scholes_hedge(CALL, 0.3, 0.02),
}
FILTERED = pd.DataFrame([[0.2, 0.8]], columns=["regime 1", "regime 2"])


@pytest.mark.parametrize("name", STRATEGIES)
@pytest.mark.parametrize("belief", [[0.2, 0.8], (0.2, 0.8), FILTERED.iloc[-1], FILTERED])
def test_plain_numbers_are_one_path(name, belief):
    arrays = HedgeState(0.1, *np.array([[103.0], [9.0], [0.5]]), None, np.array([[0.2, 0.8]]))
    held = STRATEGIES[name](HedgeState(0.1, 103, 9.0, 0.5, probabilities=belief))
    assert isinstance(held, float)
    assert held == STRATEGIES[name](arrays).item()
    assert STRATEGIES[name](HedgeState(0.1, [103], [9], [0.5], None, belief)).tolist() == [held]


def test_one_path_in_a_known_regime_has_the_papers_holding():
    price = rsgbm.price(TILTED, Call(100, 0.9), 103)
    expected = price.delta + (price.value - 9) * rsgbm.merton_weights(TILTED) / 103
    held = [rsgbm.optimal_hedge(TILTED, CALL)(HedgeState(0.1, 103, 9, 0, i)) for i in (0, 1)]
    assert_allclose(held, expected, rtol=1e-12)


def test_a_list_of_prices_beside_one_wealth_is_one_path_of_several_assets():
    price = rsgbm.price(PAIR, Call(100, 0.9, asset=1), [103, 95])
    expected = price.delta[1] + (price.value[1] - 9) * rsgbm.merton_weights(PAIR)[1] / [103, 95]
    strategy = rsgbm.optimal_hedge(PAIR, Call(100, 1.0, asset=1))
    assert_allclose(strategy(HedgeState(0.1, [103, 95], 9, [0, 0.5], 1)), expected, rtol=1e-12)
    with pytest.raises(ValueError, match="paths have 1 asset"):
        strategy(HedgeState(0.1, [103, 95], [9, 9], 0, 1))


@pytest.mark.parametrize("asset", [0, 1, 2])
@pytest.mark.parametrize("wealth", [10, [10]])
def test_black_scholes_holds_only_the_options_own_asset_in_one_account(asset, wealth):
    spots, call = [100, 95, 120], Call(100, 1.0, asset=asset)
    held = rsgbm.black_scholes_hedge(call, 0.25, 0.02)(HedgeState(0, spots, wealth, [0, 0, 0]))
    delta = ndtr((np.log(spots[asset] / 100) + 0.02) / 0.25 + 0.125)
    assert_allclose(held, delta * np.eye(3)[asset], rtol=1e-12)


@pytest.mark.parametrize("name", STRATEGIES)
@pytest.mark.parametrize(
    "fields",
    [
        (9, 0, 1),
        (9, None, 1),
        ([9, 9], [0, 0], 1),
        (9, [0, 0], [1, 1]),
        (9, [0, 0], None, [[0, 1], [0, 1]]),
    ],
)
def test_every_strategy_reads_the_same_states_as_two_paths(name, fields):
    each = [STRATEGIES[name](HedgeState(0.1, spot, 9, 0, 1)) for spot in (90, 103)]
    assert_allclose(STRATEGIES[name](HedgeState(0.1, [90, 103], *fields)), each, rtol=1e-8)


@pytest.mark.parametrize("name", ["optimal", "delta", "discrete", "nested"])
def test_an_account_of_two_assets_is_questioned_by_a_model_of_one(name):
    with pytest.warns(rsgbm.ArgumentWarning, match="2 assets"):
        held = STRATEGIES[name](HedgeState(0.1, [90, 103], 9, [0, 0], 1))
    assert_allclose(held, STRATEGIES[name](HedgeState(0.1, [90, 103], [9, 9], [0, 0], 1)))


@pytest.mark.parametrize("name", ["optimal", "discrete"])
def test_probabilities_that_a_known_regime_overrules_are_warned_of(name):
    known = STRATEGIES[name](HedgeState(0.1, 103, 9, 0, 0))
    assert STRATEGIES[name](HedgeState(0.1, 103, 9, 0, 0, [1, 0])) == pytest.approx(known)
    with pytest.warns(rsgbm.ArgumentWarning, match="not used"):
        assert STRATEGIES[name](HedgeState(0.1, 103, 9, 0, 0, [0.2, 0.8])) == pytest.approx(known)


@pytest.mark.parametrize("make", [rsgbm.optimal_hedge, rsgbm.delta_hedge])
@pytest.mark.parametrize("gradient", [None, lambda s: (s > 100) * [1, 0]])
@pytest.mark.parametrize("belief", [{"regime": 1}, {"probabilities": [0.3, 0.7]}])
@pytest.mark.parametrize("time", [0.3, 0.1 + 0.2])
def test_on_the_day_of_expiry_a_european_is_hedged_as_the_same_call(make, gradient, belief, time):
    claim = rsgbm.European(lambda s: np.maximum(s[:, 0] - 100, 0), 0.3, gradient)
    state = HedgeState(time, [[90, 95], [110, 95]], [1, 9], 0, **belief)
    held = make(PAIR, claim)(state)
    assert_allclose(held, make(PAIR, Call(100, 0.3))(state), atol=1e-8)
    if make is rsgbm.delta_hedge:
        assert_allclose(held, [[0, 0], [1, 0]], atol=1e-8)


def test_one_wealth_and_one_belief_serve_many_spots_of_one_asset():
    def held(spot):
        return STRATEGIES["optimal"](HedgeState(0.1, spot, 9, 0, probabilities=[0.2, 0.8]))

    assert_allclose(held([90, 103]), [held(90), held(103)], rtol=1e-10)


def test_the_callers_arrays_stay_the_callers():
    arrays = [
        np.array([103.0]),
        np.array([9.0]),
        np.zeros(1),
        np.array([1]),
        np.array([[0.5, 0.5]]),
    ]
    state = HedgeState(0.1, *arrays)
    for array in arrays:
        array[:] = 7
    assert state == HedgeState(0.1, [103], [9], [0], [1], [[0.5, 0.5]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"probabilities": [[20, -80]]}, "probabilities must be zero or positive"),
        ({"probabilities": [20, 80]}, "sum to one"),
        ({"probabilities": [[0.2, 0.8]] * 3}, r"probabilities has shape \(3, 2\)"),
        ({"probabilities": [0.2, 0.3, 0.5]}, "give a HedgeState 2 probabilities"),
        ({"regime": -1}, "regime must be zero or positive"),
        ({"regime": 0.5}, "regime must be whole"),
        ({"regime": 2}, "a regime from 0 to 1"),
        ({"regime": 0, "wealth": np.nan}, "wealth must be finite"),
        ({"regime": 0, "probabilities": [0, 1]}, "contradict"),
        ({"regime": 2, "probabilities": [0.2, 0.8]}, "contradict"),
        ({"spot": [90, 99], "regime": [0, 1], "probabilities": [1, 0]}, "contradict"),
        ({"regime": 0, "time": 1.001}, "past the maturity"),
        ({"regime": 0, "wealth": [1, 2]}, "wealth has shape"),
        ({"regime": 0, "holding": np.inf}, "holding must be finite"),
        ({"regime": 0, "spot": 0}, "spot must be positive"),
        ({"regime": 0, "time": -0.1}, "time must be zero or positive"),
        ({"regime": 0, "time": "2022-01-03"}, "time must be a real number"),
        ({}, "give a HedgeState 2 probabilities"),
    ],
)
def test_a_bad_state_is_refused(change, message):
    fields = {"time": 0.1, "spot": 103, "wealth": 9.0, "holding": 0.5} | change
    with pytest.raises(ValueError, match=message):
        STRATEGIES["optimal"](HedgeState(**fields))


@pytest.mark.parametrize("n_paths", [1, 2, 3])
def test_black_scholes_gives_each_asset_its_own_yield(n_paths):
    book = rsgbm.Book([(1, CALL), (2, Put(90, 1.0, asset=1))])
    spots = np.linspace([90, 80], [110, 100], n_paths)
    held = rsgbm.black_scholes_hedge(book, 0.3, 0.02, [0.0, 0.1])(HedgeState(0, spots, 0, 0))
    assert_allclose(held[:, 0], rsgbm.black_scholes(CALL, spots[:, 0], 0.3, 0.02).delta)
    put = rsgbm.black_scholes(Put(90, 1.0), spots[:, 1], 0.3, 0.02, 0.1)
    assert_allclose(held[:, 1], 2 * put.delta)


def test_two_yields_for_two_paths_of_one_asset_are_refused():
    paths = rsgbm.simulate(APPLE, 100, 1.0, 4, n_paths=2, seed=1)
    with pytest.raises(ValueError, match="dividend_yield has 2 entries but the paths have 1"):
        rsgbm.hedge(paths, CALL, rsgbm.black_scholes_hedge(CALL, 0.3, 0.02, [0.0, 0.1]), 10)


@pytest.mark.parametrize("contract", [CALL, Call([100], 1.0), rsgbm.Book([(2, CALL)])])
def test_a_price_with_no_regime_is_not_shown_as_that_of_regime_one(contract):
    single = rsgbm.filtered_price(APPLE, contract, 103, [0.2, 0.8])
    for result in (single, rsgbm.black_scholes(contract, 103, 0.3, 0.02)):
        row = result.to_frame().reset_index().iloc[0]
        assert "regime" not in row
        assert (row["spot"], row["value"]) == (103, result.value.item())
    one_regime = rsgbm.price(rsgbm.Model([[0]], 0.1, 0.3, 0.02), contract, 103)
    assert one_regime.to_frame().index.names == ["regime"]


def test_values_whose_fields_differ_in_kind_are_unequal():
    paths = rsgbm.simulate(APPLE, 100, 1.0, 4, n_paths=2, seed=1)
    state = HedgeState(0, [1, 2], 0, 0)
    for one, other in [
        (paths, rsgbm.hide_regimes(paths, APPLE, [0.5, 0.5])),
        (rsgbm.Lookback(None, [0.5, 1]), rsgbm.Lookback([90, 100], [0.5, 1])),
        (state, HedgeState(0, [1, 2], 0, 0, [0, 1])),
    ]:
        assert (one == other, other == one, one == one, one != other) == (False, False, True, True)


def test_a_state_without_wealth_warns_and_serves_only_the_hedge_that_needs_none():
    call, model = rsgbm.Call(100, 1.0), rsgbm.Model([[0]], 0.1, 0.25, 0.02)
    with pytest.warns(rsgbm.ArgumentWarning, match="wealth is None"):
        state = HedgeState(0, 100, None, 0)
    plain = rsgbm.black_scholes_hedge(call, 0.25, 0.02)
    assert plain(state) == plain(HedgeState(0, 100, 10, 0))
    for strategy in (rsgbm.optimal_hedge(model, call), rsgbm.discrete_hedge(model, call, 4)):
        with pytest.raises(ValueError, match="wealth is None"):
            strategy(state)
