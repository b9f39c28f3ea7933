"""Each public function checks its model, measure, asset and spot, and does so once."""

import sys
from collections import Counter

import pytest

import rsgbm
from rsgbm import American, Asian, Barrier, Book, Call, Put
from tests.markets import APPLE

NONE = {"none": rsgbm.no_hedge}
# Each takes a model and the number of an asset.
ON_AN_ASSET = {
    "price": lambda m, k: rsgbm.price(m, Book([(1, Call(100, 1)), (1, Put(90, 1, k))]), 100),
    "barrier": lambda m, k: rsgbm.price(m, Barrier(Put(100, 1, k), 80, "down-and-in"), 100),
    "monte_carlo": lambda m, k: rsgbm.monte_carlo(m, Asian(100, [0.1], asset=k), 100, 4000, 1),
    "sensitivities": lambda m, k: rsgbm.sensitivities(m, Call(100, 1, k), 100),
    "exercise_boundary": lambda m, k: rsgbm.exercise_boundary(m, American(Call(100, 1, k))),
    "filtered_price": lambda m, k: rsgbm.filtered_price(m, Call(100, 1, k), 100, [0.5, 0.5]),
    "discrete_price": lambda m, k: rsgbm.discrete_price(m, Call(100, 0.1, k), 100, 5),
    "discrete_hedge": lambda m, k: rsgbm.discrete_hedge(m, Call(100, 0.1, k), 5),
    "optimal_hedge": lambda m, k: rsgbm.optimal_hedge(m, Call(100, 1, k)),
    "delta_hedge": lambda m, k: rsgbm.delta_hedge(m, Call(100, 1, k)),
    "hedging_error": lambda m, k: rsgbm.hedging_error(m, Call(100, 0, k), 100),
    "log_return_transform": lambda m, k: rsgbm.log_return_transform(m, 1, 1, "share", k),
}
# These call other public functions, which check for themselves.
COMPOSITE = {
    "static_hedge": lambda m, k: rsgbm.static_hedge(m, Call(100, 1, k), [Put(90, 1, k)], 100),
    "simulate_hedge": lambda m, k: rsgbm.simulate_hedge(m, Call(100, 1, k), 100, NONE, 2),
    "calibrate": lambda m, k: rsgbm.calibrate(m, Call(100, 1, k), 100, 10),
}
ON_A_MODEL = {
    "merton_weights": lambda m, _: rsgbm.merton_weights(m),
    "squared_sharpe": lambda m, _: rsgbm.squared_sharpe(m),
    "opportunity": lambda m, _: rsgbm.opportunity(m, 1),
    "discounted_opportunity": lambda m, _: rsgbm.discounted_opportunity(m, 1),
    "bond_price": lambda m, _: rsgbm.bond_price(m, 1),
    "tilted_generator": lambda m, _: rsgbm.tilted_generator(m, 1),
    "rate_bound": lambda m, _: rsgbm.rate_bound(m, 1),
    "simulate": lambda m, _: rsgbm.simulate(m, 100, 1, 2),
}
ALL = ON_AN_ASSET | COMPOSITE | ON_A_MODEL


@pytest.mark.parametrize("name", ALL)
def test_what_is_not_a_model_is_refused(name):
    with pytest.raises(ValueError, match="model must be a Model"):
        ALL[name]("model", 0)


@pytest.mark.parametrize("name", ON_AN_ASSET | COMPOSITE)
def test_an_asset_that_the_model_lacks_is_refused(name):
    with pytest.raises(ValueError, match=r"asset \(counted from 0, of 1\) must be"):
        ALL[name](APPLE, 1)


@pytest.mark.parametrize("name", ON_AN_ASSET | ON_A_MODEL)
def test_no_check_is_repeated_further_down(name):
    calls = Counter()

    def count(frame, event, _):
        if event == "call":
            calls[frame.f_code.co_name] += 1

    sys.setprofile(count)
    try:
        ALL[name](APPLE, 0)
    finally:
        sys.setprofile(None)
    assert calls["require_model"] == 1
    assert max(calls["checked_spot"], calls["asset"]) <= 1
