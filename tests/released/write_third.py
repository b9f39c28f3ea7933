"""Write what a user of the third release may have stored, for tests/test_released.py.

`third.pickle` and `third.json` were written by it, with commit 3213a00 on PYTHONPATH and the
lowest versions of pyproject.toml. Never write them with later code.
"""

import numpy as np

import rsgbm
from tests.released.write_second import more_values, write

if __name__ == "__main__":
    state = rsgbm.HedgeState(0.25, np.array([90.0]), np.array([8.0]), np.zeros(1), np.array([1]))
    write("third", more_values() | {"state": state})
