"""Programs written for any release still run, and what they stored still opens.

The scripts in tests/released say how the pickles and the records were made.
"""

import copy
import dataclasses
import importlib
import io
import json
import os
import pickle
import pkgutil
import subprocess
import sys
from functools import cache, reduce
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rsgbm
from rsgbm.base.values import Value
from tests.released.write import estimate, parameters
from tests.released.write_second import holdings, more_values

FOLDER = Path(__file__).with_name("released")
RECORD = json.loads((FOLDER / "record.json").read_text())
LATER = {
    name: json.loads((FOLDER / f"{name}.json").read_text())
    for name in ("second", "third", "fourth")
}
RECORDS = {"first": RECORD} | LATER


def of_each_release(section):
    return [(name, key) for name, record in RECORDS.items() for key in record.get(section, ())]


KEYS = sorted({(release, name.split(".")[0]) for release, name in of_each_release("interface")})


@cache
def stored(release="first", strategies=False):
    if release == "first":
        return pickle.loads((FOLDER / "values.pickle").read_bytes())
    return pickle.loads((FOLDER / f"{release}.pickle").read_bytes())[strategies]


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


@pytest.mark.parametrize(("release", "key"), [each for each in KEYS if each[1] != "rsgbm"])
def test_an_old_pickle_opens_whole_and_displays(release, key):
    value = stored(release)[key]
    for field in dataclasses.fields(value):
        assert hasattr(value, field.name), f"{field.name} needs a default"
    assert repr(value).startswith(type(value).__name__)
    assert_locked(value)


@pytest.mark.parametrize(("release", "key"), of_each_release("tables"))
def test_an_old_pickle_shows_the_columns_that_it_had(release, key):
    texts = RECORDS[release]["tables"][key], stored(release)[key].to_frame().to_csv()
    then, now = (pd.read_csv(io.StringIO(text)) for text in texts)
    if "tail loss se" in then:  # the release gave an error of 0 where the tail held one path
        then["tail loss se"] = then["tail loss se"].replace(0, np.nan)
    pd.testing.assert_frame_equal(now[then.columns], then, check_dtype=False, rtol=1e-9)
    assert "<table" in stored(release)[key]._repr_html_()
    shown = repr(stored(release)[key])
    assert [column for column in stored(release)[key].to_frame() if str(column) not in shown] == []


@pytest.mark.parametrize(("release", "name"), of_each_release("holdings"))
def test_an_old_strategy_holds_what_it_held(release, name):
    strategy = stored(release, strategies=True)[name]
    assert_allclose(holdings(name, strategy), LATER[release]["holdings"][name], rtol=0, atol=1e-9)
    assert " at 0x" not in repr(strategy).replace(repr(stored(release)["european"]), "")


@pytest.mark.parametrize(("release", "module"), of_each_release("modules"))
def test_an_old_module_still_has_its_classes_and_public_functions(release, module):
    found = importlib.import_module(module)
    assert reduce(getattr, module.split(".")[1:], rsgbm) is found
    for name in LATER[release]["modules"][module]:
        if (module, name) != ("rsgbm.estimation.goodness", "simulate"):  # a namesake
            assert getattr(found, name) is getattr(rsgbm, name, getattr(found, name))


@pytest.mark.slow
@pytest.mark.parametrize(
    "code",
    [
        "import pickle; pickle.load(open('values.pickle', 'rb'))",
        "import pickle; pickle.load(open('second.pickle', 'rb'))",
        "import pickle; pickle.loads(b'crsgbm.hedging.strategies\\nRegimeHedge\\n.')",
        "from rsgbm.pricing.results import Price",
    ],
)
def test_old_names_work_in_a_process_that_has_not_imported_the_package(code):
    path = {"PYTHONPATH": str(Path(rsgbm.__file__).parents[1])}
    subprocess.run([sys.executable, "-c", code], cwd=FOLDER, env=os.environ | path, check=True)


@pytest.mark.parametrize("key", RECORD["prices"])
def test_an_old_model_and_contract_have_their_price(key):
    on_a_grid = key in ("american", "barrier")  # each release is then within 1e-5 of the spot
    now = rsgbm.price(stored()["model"], stored()[key], 100).value
    assert_allclose(now, RECORD["prices"][key], atol=2e-3 if on_a_grid else 2e-7)


def test_an_old_contract_keeps_its_gradient():
    total = stored("fourth")["with a gradient"]
    drawn = rsgbm.monte_carlo(stored()["model"], total, 100, 1000, seed=1)
    assert_allclose(drawn.delta, drawn.value / 100)  # on each path, only with the gradient


def test_an_old_fit_has_its_price():
    now = rsgbm.price(stored()["fit"].to_model(0.02), stored()["call"], 100).value
    assert_allclose(now, RECORD["price from the fit"], atol=2e-7)


@pytest.mark.parametrize("case", RECORD["seed 1"])
def test_a_seed_gives_the_estimate_that_it_gave(case):
    assert_allclose(estimate(stored(), *case.split(", ")), RECORD["seed 1"][case], rtol=1e-6)


def test_a_seed_gives_the_paths_that_it_gave():
    paths = rsgbm.simulate(stored()["model"], 100, 0.5, n_periods=3, n_paths=4, seed=1)
    assert_allclose(paths.prices, stored()["paths"].prices, rtol=1e-12)


@pytest.mark.parametrize(("release", "name"), of_each_release("interface"))
def test_every_old_name_is_there_and_every_old_call_binds(release, name):
    key, member = name.split(".", 1)
    found = pkgutil.resolve_name(name) if key == "rsgbm" else getattr(stored(release)[key], member)
    if (then := RECORDS[release]["interface"][name]) is None:
        return
    now = parameters(found)
    places = {parameter[0]: place for place, parameter in enumerate(now)}
    for place, (parameter, kind, default) in enumerate(then):
        new_default = now[places.pop(parameter)][2]
        assert default in (None, new_default), f"the default of {parameter} has changed"
        if kind not in ("KEYWORD_ONLY", "VAR_KEYWORD"):  # no call reaches these by their place
            assert now[place][:2] == [parameter, kind], f"{parameter} has moved"
    assert all(now[place][2] is not None for place in places.values()), "a new one is required"


@pytest.mark.slow
def test_copies_of_todays_values_are_locked_too():
    for key, value in more_values().items():
        for made in (value, copy.deepcopy(value), pickle.loads(pickle.dumps(value))):
            assert_locked(made)
            assert repr(made) == repr(value), key
