"""Markets shared by the tests, and values for them from an independent solver."""

import json
from pathlib import Path

import numpy as np
import pytest

from rsgbm import Model

_REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())
MARKETS = {name: Model(**market) for name, market in _REFERENCE["markets"].items()}
SHEN, APPLE, TILTED, PAIR = (MARKETS[name] for name in ("shen", "apple", "tilted", "pair"))

# For a test whose extreme maturity or yield is meant.
extreme_units = pytest.mark.filterwarnings("ignore::rsgbm.UnitsWarning")


def reference_cases(kind):
    """Parametrise a test's `case`; arrays are strikes by starting regime."""
    cases = [case for case in _REFERENCE["cases"] if case["kind"] == kind]
    assert cases
    return pytest.mark.parametrize("case", cases, ids=[case["market"] for case in cases])


def one_regime(volatility=0.25, rate=0.03, drift=0.1, dividend_yield=0.0):
    return Model([[0.0]], [drift], [volatility], rate, dividend_yield=dividend_yield)


def random_market(rng, max_regimes=4):
    """One asset, with slow and fast switching, missing transitions and negative rates."""
    n = rng.integers(1, max_regimes + 1)
    rates = 10 ** rng.uniform(-1.5, 1.5, (n, n)) * (rng.random((n, n)) < 0.75) * (1 - np.eye(n))
    return Model(
        generator=rates - np.diag(rates.sum(axis=1)),
        drift=rng.uniform(-0.4, 0.5, n),
        volatility=rng.uniform(0.08, 0.8, n),
        rate=rng.uniform(-0.02, 0.1, n),
        dividend_yield=rng.choice([0, 0.03]),
    )


def assert_within_errors(estimate, standard_error, exact):
    """Within 4.5 standard errors: a right estimator fails one such comparison in 150,000."""
    miss = np.abs(np.asarray(estimate) - exact)
    assert (miss <= 4.5 * standard_error + 1e-10).all(), f"{estimate} ± {standard_error} ≠ {exact}"


def assert_mean(draws, exact):
    """The same for the mean of independent draws, which are on the first axis."""
    assert_within_errors(draws.mean(axis=0), draws.std(axis=0) / len(draws) ** 0.5, exact)
