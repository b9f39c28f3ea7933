"""Write what a user of the fourth release may have stored, for tests/test_released.py.

`fourth.pickle` and `fourth.json` were written by it, with commit 5519b4f on PYTHONPATH and the
lowest versions of pyproject.toml. Never write them with later code.
"""

from functools import partial

import numpy as np

import rsgbm
from tests.released.write_second import more_values, write

if __name__ == "__main__":
    total = rsgbm.European(partial(np.sum, axis=-1), 0.5, gradient=np.ones_like)
    state = rsgbm.HedgeState(0.25, 90.0, 8.0, 0.0, 1)
    write("fourth", more_values() | {"with a gradient": total, "state": state})
