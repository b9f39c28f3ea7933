"""Contracts and paths: each argument changes what is paid or stored, to a known value."""

import dataclasses
import sys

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
    Paths,
    Put,
    monte_carlo,
    price,
)
from rsgbm.base.errors import UnitsWarning
from rsgbm.base.values import Value
from tests.markets import SHEN, extreme_units

# With next to no volatility, the first asset doubles each year from 100, and the second halves.
with pytest.warns(UnitsWarning):
    CERTAIN = Model([[0]], [[0, 0]], [[1e-9, 1e-9]], 0, dividend_yield=[-np.log(2), np.log(2)])


def test_vanilla_payoffs():
    spots = [0, 90, 100, 120]
    assert Call(100, 1).payoff(spots).tolist() == [0, 0, 0, 20]
    assert Put(100, 1).payoff(spots).tolist() == [100, 10, 0, 0]
    assert Digital(100, 1).payoff(spots).tolist() == [0, 0, 0, 1]


def test_an_expired_option_has_the_slope_of_its_payoff():
    for kind, slope in ((Call, [0, 0.5, 1]), (Put, [-1, -0.5, 0]), (Digital, [0, 0, 0])):
        assert price(SHEN, kind(100, 0), [90, 100, 110]).delta[:, 0].tolist() == slope


@pytest.mark.parametrize(
    ("contract", "paid"),
    [
        (European(lambda s: s[:, 0] - s[:, 1], maturity=2), 375),
        (PathDependent(lambda s: s[:, 0, 1] + s[:, 1, 0], dates=[1, 3]), 850),
        (Asian(150, [0, 2]), 100),
        (Asian(150, [0, 2], average="geometric"), 50),
        (Asian(300, [0, 2], kind="put"), 50),
        (Asian(30, [1, 2], asset=1), 7.5),
        (Lookback(150, [1, 2]), 250),
        (Lookback(250, [1, 2], kind="put"), 50),
        (Lookback(None, [0, 2]), 300),
        (Lookback(None, [1, 2], kind="put", asset=1), 25),
    ],
)
def test_what_is_paid_on_a_certain_path(contract, paid):
    found = monte_carlo(CERTAIN, contract, [100, 100], n_paths=1000, seed=1)
    assert_allclose(found.value, paid, rtol=1e-6)


def test_paths_keep_what_they_are_given():
    beliefs = [[[1, 0]] * 3, [[0.5, 0.5], [0.2, 0.8], [0, 1]]]
    paths = Paths([0, 0.5, 2], [[1, 2, 3], [4, 5, 6]], [0.1, 0.2], 0.03, [0, 1, 0], beliefs)
    assert_allclose(paths.discount, np.exp([[0, -0.05, -0.35]] * 2))
    assert paths.dividend_yield == 0.03
    assert paths.to_frame(path=1).reset_index().to_dict("list") == {
        "time": [0, 0.5, 2],
        "price": [4, 5, 6],
        "regime": [1, 2, 1],
        "P regime 1": [0.5, 0.2, 0],
        "P regime 2": [0.5, 0.8, 1],
    }
    assert paths.to_frame()["price"].tolist() == [1, 2, 3]


@pytest.mark.parametrize("name", ["rate", "dividend_yield"])
def test_a_percentage_in_paths_warns(name):
    Paths([0, 1], [100, 101], **{name: 0.2})
    with pytest.warns(UnitsWarning, match=name):
        Paths([0, 1], [100, 101], **{name: 4.3})


def priced(payoff):
    return monte_carlo(SHEN, European(payoff, 1), 100, n_paths=1000, seed=1)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: Call(0, 1), "strike must be positive"),
        (lambda: Call(100, -1), "maturity must be zero or positive"),
        (lambda: Call([1, 2], [1, 2, 3]), "do not broadcast"),
        (lambda: Call(100, 1, asset=-1), "asset must be a whole number"),
        (lambda: American(Digital(100, 1)), "must be a Call or a Put"),
        (lambda: Barrier(Put(100, 1), 0, "up-and-in"), "level must be positive"),
        (lambda: Barrier(Put(100, 1), 90, "down"), "kind must be one of"),
        (lambda: European(5, 1), "payoff must be a function"),
        (lambda: PathDependent(np.sum, [0, 1]), "dates must be after today"),
        (lambda: Asian(100, [1, 2, 2]), r"dates\[2\] = 2 is not after dates\[1\] = 2"),
        (lambda: Asian(100, [2, 1]), r"dates\[1\] = 1 is not after dates\[0\] = 2"),
        (lambda: Paths([0, 2, 1], [1, 1, 1]), "times are out of order"),
        (lambda: Asian(100, [[1, 2]]), "flat list"),
        (lambda: Asian(100, np.arange(100_001)), "at most 100,000"),
        (lambda: priced(lambda s: s[:, 1]), "IndexError"),
        (
            lambda: priced(np.sum),
            r"returned shape \(\).*\((\d+), 1\), it must return shape \(\1,\)",
        ),
        (lambda: priced(lambda s: s * np.inf), "NaN or infinity"),
        (lambda: price(SHEN, "call", 100), "must be a contract such as"),
        (lambda: price(SHEN, Asian(100, [1]), 100), "type Asian; monte_carlo can"),
        (lambda: Paths([1, 2], [1, 2]), "times must start at 0"),
        (lambda: Paths([0], [1]), "hold a later date"),
        (lambda: Paths([0, 1], [1, 2, 3]), "there are 2 times"),
        (lambda: Paths([0, 1], np.ones((1, 2, 1, 1))), "prices has shape"),
        (lambda: Paths([0, 1], [1, 2], [0.1, 0.1]), "rate has shape"),
        (lambda: Paths([0, 1], [1, 2], regimes=[0, 0.5]), "regimes must be whole"),
        (lambda: Paths([0, 1], [1, 2]).to_frame(1), "path must be a whole number from 0 to 0"),
    ],
)
def test_bad_input(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def test_a_contract_shows_its_arguments_as_plain_numbers():
    shown = f"PathDependent(payoff={len!r}, dates=[0.5, 1.0])"
    assert repr(PathDependent(len, [0.5, 1])) == shown
    assert repr(American(Put(90, 2))) == "American(option=Put(strike=90.0, maturity=2.0, asset=0))"


def test_records_are_frozen_and_values_share_their_equality_and_display():
    """A dataclass's own `==` fails on arrays, and its own `repr` prints them whole."""
    folders = [
        "core",
        "estimation",
        "finite_difference",
        "pricing",
        "risk",
        "calibration",
        "backtesting",
    ]
    layers = tuple(f"rsgbm.{folder}" for folder in folders)
    modules = [module for name, module in sys.modules.items() if name.startswith(layers)]
    records = {
        kind
        for module in modules
        for kind in vars(module).values()
        if isinstance(kind, type) and dataclasses.is_dataclass(kind)
        if kind.__module__.startswith("rsgbm.")
    }
    assert {Call, Paths, Model} <= records
    for kind in records:
        options = kind.__dataclass_params__
        assert options.frozen, kind
        assert not (issubclass(kind, Value) and (options.eq or options.repr)), kind


@extreme_units
def test_the_most_dates_are_taken():
    assert len(Asian(100, np.arange(100_000)).dates) == 100_000
