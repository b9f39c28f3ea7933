"""Programs written for release 0.1.0 still run, and what they stored still opens.

tests/released/write.py says how the pickles and the record were made.
"""

import copy
import dataclasses
import io
import json
import pickle
import pkgutil
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rsgbm
from rsgbm.base.values import Value
from tests.released.write import estimate, parameters, values

FOLDER = Path(__file__).with_name("released")
RECORD = json.loads((FOLDER / "record.json").read_text())
KEYS = sorted({name.split(".")[0] for name in RECORD["interface"]} - {"rsgbm"})


@cache
def stored():
    return pickle.loads((FOLDER / "values.pickle").read_bytes())


def arrays_in(value):
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, Value):
        yield from arrays_in(vars(value))
    elif isinstance(value, dict | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from arrays_in(item)


def assert_locked(value):
    arrays = list(arrays_in(value))
    assert arrays
    assert not any(array.flags.writeable for array in arrays)


@pytest.mark.parametrize("key", KEYS)
def test_an_old_pickle_opens_whole_and_displays(key):
    value = stored()[key]
    for field in dataclasses.fields(value):
        assert hasattr(value, field.name), f"{field.name} needs a default"
    assert repr(value).startswith(type(value).__name__)
    assert_locked(value)


@pytest.mark.parametrize("key", RECORD["tables"])
def test_an_old_pickle_shows_the_columns_that_it_had(key):
    texts = RECORD["tables"][key], stored()[key].to_frame().to_csv()
    then, now = (pd.read_csv(io.StringIO(text)) for text in texts)
    if "tail loss se" in then:  # the release gave an error of 0 where the tail held one path
        then["tail loss se"] = then["tail loss se"].replace(0, np.nan)
    pd.testing.assert_frame_equal(now[then.columns], then, check_dtype=False, rtol=1e-9)
    assert "<table" in stored()[key]._repr_html_()


@pytest.mark.parametrize("key", RECORD["prices"])
def test_an_old_model_and_contract_have_their_price(key):
    on_a_grid = key in ("american", "barrier")  # each release is then within 1e-5 of the spot
    now = rsgbm.price(stored()["model"], stored()[key], 100).value
    assert_allclose(now, RECORD["prices"][key], atol=2e-3 if on_a_grid else 2e-7)


def test_an_old_fit_has_its_price():
    now = rsgbm.price(stored()["fit"].to_model(0.02), stored()["call"], 100).value
    assert_allclose(now, RECORD["price from the fit"], atol=2e-7)


@pytest.mark.parametrize("case", RECORD["seed 1"])
def test_a_seed_gives_the_estimate_that_it_gave(case):
    assert_allclose(estimate(stored(), *case.split(", ")), RECORD["seed 1"][case], rtol=1e-6)


def test_a_seed_gives_the_paths_that_it_gave():
    paths = rsgbm.simulate(stored()["model"], 100, 0.5, n_periods=3, n_paths=4, seed=1)
    assert_allclose(paths.prices, stored()["paths"].prices, rtol=1e-12)


@pytest.mark.parametrize("name", RECORD["interface"])
def test_every_old_name_is_there_and_every_old_call_binds(name):
    key, member = name.split(".", 1)
    found = pkgutil.resolve_name(name) if key == "rsgbm" else getattr(stored()[key], member)
    if (then := RECORD["interface"][name]) is None:
        return
    now = parameters(found)
    places = {parameter[0]: place for place, parameter in enumerate(now)}
    for place, (parameter, kind, default) in enumerate(then):
        new_default = now[places.pop(parameter)][2]
        assert default in (None, new_default), f"the default of {parameter} has changed"
        if kind != "KEYWORD_ONLY":
            assert now[place][:2] == [parameter, kind], f"{parameter} has moved"
    assert all(now[place][2] is not None for place in places.values()), "a new one is required"


@pytest.mark.slow
def test_copies_of_todays_values_are_locked_too():
    for key, value in values().items():
        for made in (value, copy.deepcopy(value), pickle.loads(pickle.dumps(value))):
            assert_locked(made)
            assert repr(made) == repr(value), key
