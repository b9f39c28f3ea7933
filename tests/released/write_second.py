"""Write what a user of the second release may have stored, for tests/test_released.py.

`second.pickle` and `second.json` were written by it, with commit 0036389 on PYTHONPATH and the
lowest versions of pyproject.toml. Never write them with later code. They hold the values of
`write.py`, the classes that this release added, its strategies, and a record of what it said.
"""

import json
import pickle
import pkgutil
from pathlib import Path

import numpy as np

import rsgbm
from tests.released.write import CALL, MODEL, PAIR, PUT, interface, values

BOOK = rsgbm.Book([(1, CALL), (-2, PUT), (5, rsgbm.Digital(110, 0.5))])
# Its Sharpe ratio is so large that the strategy holds what guards γ against underflow.
STEEP = rsgbm.Model([[-1, 1], [1, -1]], [1.5, 0.1], [0.1, 0.3], 0.02)


def more_values():
    stored = values()
    return stored | {
        "book": BOOK,
        "sensitivities": rsgbm.sensitivities(MODEL, BOOK, 100),
        "static hedge": rsgbm.static_hedge(MODEL, CALL, [rsgbm.Call(110, 0.5)], 100),
    }


def strategies(stored):
    return {
        "optimal": rsgbm.optimal_hedge(MODEL, BOOK),
        "steep": rsgbm.optimal_hedge(STEEP, CALL),
        "minimal delta": rsgbm.delta_hedge(MODEL, CALL, "minimal"),
        "nested": rsgbm.delta_hedge(MODEL, stored["european"], "minimal", 400),
        "nested, two assets": rsgbm.delta_hedge(PAIR, stored["european"], "minimal", 400),
        "discrete": rsgbm.discrete_hedge(MODEL, BOOK, 2),
        "black-scholes": rsgbm.black_scholes_hedge(BOOK, 0.3, 0.02, 0.01),
        "none": rsgbm.no_hedge,
    }


def holdings(name, strategy):
    """What a strategy holds on three paths, halfway to maturity."""
    spot = np.array([90.0, 100.0, 120.0])
    if "two assets" in name:
        spot = np.column_stack([spot, spot[::-1]])
    state = rsgbm.HedgeState(0.25, spot, np.full(3, 8.0), 0 * spot, np.array([0, 1, 0]))
    return np.asarray(strategy(state)).tolist()


def modules():
    """Each module, with the classes and the public functions that it defines."""
    found = {}
    for module in pkgutil.walk_packages(rsgbm.__path__, "rsgbm."):
        found[module.name] = [
            name
            for name, each in vars(pkgutil.resolve_name(module.name)).items()
            if getattr(each, "__module__", None) == module.name and name[0] != "_"
            if isinstance(each, type) or name in rsgbm.__all__ + rsgbm.presentation.__all__
        ]
    return found


def write(release, stored):
    here, made = Path(__file__).parent, strategies(stored)
    tables = {key: value.to_frame() for key, value in stored.items() if hasattr(value, "to_frame")}
    record = {
        "interface": interface(stored),
        "tables": {key: table.to_csv(float_format="%.12g") for key, table in tables.items()},
        "holdings": {name: holdings(name, strategy) for name, strategy in made.items()},
        "modules": modules(),
    }
    (here / f"{release}.pickle").write_bytes(pickle.dumps((stored, made)))
    sections = (
        json.dumps(name) + ": " + json.dumps(section).replace('], "', '],\n  "')
        for name, section in record.items()
    )
    (here / f"{release}.json").write_text("{\n" + ",\n".join(sections) + "\n}\n")


if __name__ == "__main__":
    write("second", more_values())
