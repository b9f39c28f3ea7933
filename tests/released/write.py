"""Write what a user of release 0.1.0 may have stored, for tests/test_released.py.

The files beside this one were written by it, with commit 7bb754e on PYTHONPATH and the lowest
versions of pyproject.toml: NumPy 1.26.0, pandas 2.2.0 and SciPy 1.12.0. Never write them with later
code. They hold the pickles of one value of each class, and a record of what that release said.
"""

import inspect
import json
import pickle
from functools import partial
from pathlib import Path

import numpy as np

import rsgbm
import rsgbm.presentation

MODEL = rsgbm.Model([[-2, 2], [1, -1]], [-0.2, 0.3], [0.45, 0.15], 0.02, dividend_yield=0.01)
THREE = rsgbm.Model(
    [[-30, 20, 10], [0.5, -0.5, 0], [1, 4, -5]], [-0.2, 0.3, 0], [0.4, 0.15, 0.3], [0, 0.5, 0.1]
)
PAIR = rsgbm.Model(
    MODEL.generator, [[-0.2, 0], [0.3, 0.1]], [[0.4, 0.3], [0.2, 0.1]], 0.02, [[1, 0.5], [0.5, 1]]
)
CALL, PUT, DATES = rsgbm.Call(100, 0.5), rsgbm.Put(100, 0.5), [0.25, 0.5]


def values():
    prices = rsgbm.example_prices().loc["2019-10-01":"2020-06-30", "AAPL"]
    returns = rsgbm.log_returns(prices)
    paths = rsgbm.simulate(MODEL, 100, 0.5, n_periods=3, n_paths=4, seed=1)
    states = []
    ledger = rsgbm.hedge(paths, CALL, lambda state: states.append(state) or 0.5, premium=9)
    guess = rsgbm.Model([[0]], 0.1, 0.3, 0.02)
    return {
        "model": MODEL,
        "three regimes": THREE,
        "two assets": PAIR,
        "call": CALL,
        "put": PUT,
        "digital": rsgbm.Digital([90, 110], 0.5),
        "american": rsgbm.American(PUT),
        "barrier": rsgbm.Barrier(PUT, 80, "down-and-out"),
        "european": rsgbm.European(partial(np.max, axis=-1), 0.5),
        "path dependent": rsgbm.PathDependent(partial(np.max, axis=(1, 2)), DATES),
        "asian": rsgbm.Asian(100, DATES),
        "lookback": rsgbm.Lookback(None, DATES, "put"),
        "price": rsgbm.price(MODEL, rsgbm.Call([90, 110], 0.5), 100),
        "monte carlo price": rsgbm.monte_carlo(MODEL, CALL, 100, 1000, seed=1),
        "hedge price": rsgbm.discrete_price(MODEL, CALL, 100, 3),
        "exercise boundary": rsgbm.exercise_boundary(guess, rsgbm.American(PUT)),
        "calibration": rsgbm.calibrate(guess, CALL, 100, bid=6.0, ask=6.2),
        "paths": paths,
        "hidden paths": rsgbm.hide_regimes(paths, MODEL, [0.5, 0.5]),
        "hedge state": states[1],
        "ledger": ledger,
        "outcomes": rsgbm.compare_hedges(
            {"half": ledger, "none": rsgbm.hedge(paths, CALL, rsgbm.no_hedge, 9)}
        ),
        "fit": rsgbm.fit(returns),
        "goodness of fit": rsgbm.goodness_of_fit(returns, 1, n_bootstrap=20, seed=1),
        "regime selection": rsgbm.select_regimes(returns, 2, n_bootstrap=20, seed=1),
        "backtest": rsgbm.backtest(prices, "2020-06-15", 0.02, n_periods=5),
    }


def parameters(function):
    """[name, kind, the repr of its default or None] for each."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def interface(stored):
    """Each public name with its parameters, if it has any; and so for the members of values."""
    names = {}
    for module in (rsgbm, rsgbm.presentation):
        for name in module.__all__:
            names[f"{module.__name__}.{name}"] = getattr(module, name)
    for name in ("table", "figure"):
        names[f"rsgbm.presentation.Report.{name}"] = getattr(rsgbm.presentation.Report, name)
    for key, value in stored.items():
        names |= {f"{key}.{name}": getattr(value, name) for name in dir(value) if name[0] != "_"}
    return {name: parameters(each) if has_signature(each) else None for name, each in names.items()}


def has_signature(each):
    ours = getattr(each, "__module__", "").startswith("rsgbm") and callable(each)
    return ours and not (inspect.isclass(each) and issubclass(each, Exception))


def record(stored):
    tables = {key: value.to_frame() for key, value in stored.items() if hasattr(value, "to_frame")}
    exact = ("call", "put", "digital", "american", "barrier")
    drawn = [
        *[("model", key, "antithetic") for key in ("digital", "path dependent", "asian")],
        *[("three regimes", key, "antithetic") for key in ("put", "lookback")],
        *[("two assets", key, "antithetic") for key in ("european", "call")],
        ("three regimes", "call", "conditional"),
    ]
    return {
        "interface": interface(stored),
        "tables": {key: table.to_csv(float_format="%.12g") for key, table in tables.items()},
        "prices": {key: rsgbm.price(MODEL, stored[key], 100).value.tolist() for key in exact},
        "price from the fit": rsgbm.price(stored["fit"].to_model(0.02), CALL, 100).value.tolist(),
        "seed 1": {", ".join(case): estimate(stored, *case) for case in drawn},
    }


def estimate(stored, market, contract, method):
    model = stored[market]
    spot = np.full(model.asset_shape, 100)
    result = rsgbm.monte_carlo(model, stored[contract], spot, 40_000, seed=1, method=method)
    return result.to_frame().to_numpy().tolist()


if __name__ == "__main__":
    stored, here = values(), Path(__file__).parent
    (here / "values.pickle").write_bytes(pickle.dumps(stored))
    sections = (
        json.dumps(name) + ": " + json.dumps(section).replace('], "', '],\n  "')
        for name, section in record(stored).items()
    )
    (here / "record.json").write_text("{\n" + ",\n".join(sections) + "\n}\n")
