import copy
import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rsgbm import (
    American,
    Asian,
    Barrier,
    Call,
    Digital,
    European,
    Lookback,
    Model,
    PathDependent,
    Put,
    black_scholes,
    discrete_price,
    hedging_error,
    monte_carlo,
    price,
)
from tests.markets import APPLE, PAIR, SHEN

NOT_DEFINITE = [[[1, 0.5], [0.5, 1]], [[1, 1.2], [1.2, 1]]]


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        (SHEN, {"generator": [[-0.5, 0.4], [0.5, -0.5]]}, r"generator\[0\] sums to -0.1; set each"),
        (SHEN, {"generator": [[0.5, -0.5], [0.5, -0.5]]}, r"negative.*generator\[0, 1\] is -0.5"),
        (SHEN, {"generator": [[0.76, 0.24], [0.059, 0.941]]}, "generator_from_transition"),
        (SHEN, {"generator": [[-2, 1], [2, -1]]}, "transposed"),
        (SHEN, {"generator": [[-1, 1]]}, "generator has shape.*square"),
        (SHEN, {"generator": [[-1, 1], [1]]}, "generator.*equal length"),
        (SHEN, {"generator": [[np.nan, 1], [1, -1]]}, "generator must be finite"),
        (SHEN, {"generator": np.zeros((51, 51))}, "limit is 50"),
        (SHEN, {"drift": [0.1, 0.2, 0.3]}, "give drift length 2"),
        (SHEN, {"drift": [0.1, np.nan]}, r"drift\[1\] is nan"),
        (SHEN, {"drift": None}, "drift must be a real number"),
        (SHEN, {"volatility": [0.2, 0]}, r"volatility must be positive, but volatility\[1\] is 0"),
        (SHEN, {"volatility": [0.2, 1j]}, "volatility must be a real number"),
        (SHEN, {"rate": [0.01]}, "give rate length 2"),
        (SHEN, {"dividend_yield": [0.01, 0.02]}, "does not depend on the regime"),
        (PAIR, {"volatility": [0.2, 0.3]}, "drift has shape.*volatility has shape"),
        (PAIR, {"correlation": NOT_DEFINITE}, r"\(regime 2\) is not positive definite"),
        (PAIR, {"correlation": [[1, 0.2], [0.3, 1]]}, "symmetric"),
        (PAIR, {"correlation": [[0.04, 0.01], [0.01, 0.09]]}, "covariance"),
        (PAIR, {"correlation": np.eye(3)}, "correlation has shape"),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(model, change, message):
    with pytest.raises(ValueError, match=message):
        dataclasses.replace(model, **change)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Call(0, 1), "strike must be positive"),
        (lambda: Put(100, -1), "maturity must be zero or positive"),
        (lambda: Digital([1, 2], [1, 2, 3]), "do not broadcast"),
        (lambda: Call([], 1), "strike is empty"),
        (lambda: American(Digital(100, 1)), "Call or a Put"),
        (lambda: Barrier(Call(100, 1), 90, "down"), "kind must be one of"),
        (lambda: Barrier(Call(100, 1), -1, "up-and-in"), "level must be positive"),
        (lambda: European(3, 1), "payoff must be a function"),
        (lambda: Asian(100, [0.5, 0.25]), r"out of order: dates\[1\]"),
        (lambda: Lookback(100, [0.5, 0.5]), "out of order"),
        (lambda: PathDependent(np.sum, [0, 1]), "after today"),
        (lambda: price(SHEN, Call(100, 1), -5), "spot must be positive"),
        (lambda: price(SHEN, Call(100, 1), np.nan), "spot must be finite"),
        (lambda: price(SHEN, Call([1, 2], 1), [1, 2, 3]), r"spot \(3,\), strike \(2,\)"),
        (lambda: price(SHEN, Call(100, 1), 100, "forward"), "measure must be one of"),
        (lambda: price(SHEN, "call", 100), "contract must be a contract"),
        (lambda: price("model", Call(100, 1), 100), "model must be a Model"),
        (lambda: price(PAIR, Call(100, 1), 100), "spot of length 2"),
        (lambda: price(PAIR, Call(100, 1), [1, 2, 3]), "spot of length 2"),
        (lambda: price(PAIR, Call(100, 1, asset=2), [1, 2]), "asset .* from 0 to 1"),
        (lambda: price(SHEN, Asian(100, [1]), 100), "monte_carlo can price it"),
        (lambda: hedging_error(SHEN, European(np.sum, 1), 100), "monte_carlo can price it"),
        (lambda: monte_carlo(SHEN, American(Put(100, 1)), 100), "; price can price it"),
        (lambda: discrete_price(SHEN, Call(100, 1), 100, 5), "one rate"),
        (lambda: discrete_price(APPLE, Call(100, 1), 100, 2.5), "n_periods must be a whole"),
        (lambda: black_scholes(Call(100, 1), 100, 0, 0), "volatility must be positive"),
    ],
)
def test_a_bad_contract_or_call_is_refused_with_its_cause(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def test_a_generator_typed_to_four_decimals_is_accepted_and_balanced():
    typed = [[-0.6667, 0.3333, 0.3333], [0.1, -0.2, 0.1], [0, 0, 0]]
    generator = Model(typed, 0.1, 0.2, 0.0).generator
    assert generator[0].tolist() == [-0.6666, 0.3333, 0.3333]


def test_every_argument_of_a_model_has_its_place():
    correlation = [[[1, 0.5], [0.5, 1]], [[1, -0.25], [-0.25, 1]]]
    drift, volatility = [[0.1, 0.2], [0.3, 0.4]], [[0.5, 0.25], [0.2, 0.1]]
    model = Model([[-2, 2], [1, -1]], drift, volatility, [0.01, 0.02], correlation, [0.0, 0.03])
    assert (model.n_regimes, model.n_assets, model.asset_shape) == (2, 2, (2,))
    assert_allclose(model.covariance[1], [[0.04, -0.005], [-0.005, 0.01]])
    assert_allclose(model.excess_return, [[0.09, 0.19], [0.28, 0.38]])
    assert model.to_frame().loc[2].to_dict() == {
        "drift 1": 0.3,
        "drift 2": 0.4,
        "volatility 1": 0.2,
        "volatility 2": 0.1,
        "rate": 0.02,
        "dividend yield 1": 0.0,
        "dividend yield 2": 0.03,
        "correlation": -0.25,
        "to regime 1": 1.0,
        "to regime 2": -1.0,
    }
    plain = Model(model.generator, drift, volatility, 0.01)
    assert plain.correlation.tolist() == [np.eye(2).tolist()] * 2
    assert plain.dividend_yield.tolist() == [0, 0]


def test_a_copy_cannot_be_made_invalid():
    for made in (copy.copy(SHEN), copy.deepcopy(SHEN), pickle.loads(pickle.dumps(SHEN))):
        with pytest.raises(ValueError, match="read-only"):
            made.generator[0, 1] = -1


def test_values_cannot_change_and_do_not_share_the_callers_arrays():
    drift = np.array([0.04, 0.08])
    model = dataclasses.replace(SHEN, drift=drift)
    drift[0] = 9
    assert model == SHEN == pickle.loads(pickle.dumps(SHEN))
    assert hash(model) == hash(SHEN)
    assert model != APPLE
    assert Call(100, 1) != Put(100, 1)
    result = price(model, Call(100, 1), 100)
    for array in (model.generator, result.value, result.delta):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.value = 0


def test_results_broadcast_and_tables_count_regimes_from_one():
    result = price(SHEN, Call([[90], [100], [110]], [0.5, 1.0]), 100)
    assert result.value.shape == result.theta.shape == (3, 2, 2)
    frame = result.to_frame()
    assert frame.index.names == ["strike", "maturity", "regime"]
    assert frame.loc[(110, 0.5, 2), "value"] == pytest.approx(
        price(SHEN, Call(110, 0.5), 100).value[1]
    )
    assert "<table" in result._repr_html_()
    several = price(PAIR, Put([90, 100, 110], 1, asset=1), [100, 95])
    assert several.delta.shape == (3, 2, 2)
    assert (several.to_frame()["delta 1"] == 0).all()
    assert (several.to_frame()["delta 2"] < 0).all()
