"""Monte Carlo warns when its standard errors would flatter, and only then."""

import warnings

import numpy as np
import pytest
from scipy.interpolate import interp1d
from scipy.stats import binom

from rsgbm import (
    AccuracyWarning,
    Asian,
    Call,
    Digital,
    European,
    Lookback,
    Model,
    PathDependent,
    Put,
    monte_carlo,
    price,
)
from rsgbm.core.chain import Chain
from rsgbm.core.rare_paths import rare_regime_that_pays
from tests.markets import APPLE, SHEN, TILTED, extreme_units, one_regime, random_market

WILD = Model(SHEN.generator, 0.05, [1.2, 0.8], 0.02)
YEARS = np.arange(1.0, 11)


def crisis(entry_rate):
    return Model([[-entry_rate, entry_rate], [4, -4]], 0.05, [0.12, 0.8], 0.02)


def run(model, contract, n_paths=10_000, seed=1, spot=100, method="antithetic"):
    """The estimate, and the text of its warning if it has one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = monte_carlo(model, contract, spot, n_paths, seed, method=method)
    assert [(w.category, w.filename) for w in caught] in ([], [(AccuracyWarning, __file__)])
    return result, "".join(str(w.message) for w in caught)


@pytest.mark.parametrize(
    "contract",
    [
        Call([[90], [110]], [1, 9, 10]),
        Asian(100, [10.0]),
        Asian(100, YEARS),
        Lookback(100, YEARS),
        Lookback(None, YEARS),
        Lookback(None, YEARS, "put"),
        European(lambda s: np.maximum(s - 100, 0), 10),
        European(lambda s: -s, 10),
        European(lambda s: 1 / s, 10),
        European(lambda s: s**3, 1),
        PathDependent(lambda s: s[:, 0], [10, 40]),
    ],
)
def test_a_heavy_tail_gets_one_warning_whatever_the_contract(contract):
    assert "heavy tail" in run(WILD, contract, 2000)[1]


@pytest.mark.parametrize(
    "contract",
    [
        Put(100, 10),
        Digital(100, 10),
        Asian(100, YEARS, "put"),
        Lookback(100, YEARS, "put"),
        European(lambda s: np.clip(s, 100, 200), 10),
        European(np.log, 10),
        PathDependent(lambda s: s[:, 0], [0.5, 10]),
    ],
)
def test_a_light_tail_in_the_same_market_gets_none(contract):
    assert run(WILD, contract, 2000)[1] == ""


@extreme_units
def test_a_call_is_heavy_once_its_variance_is_half_the_logarithm_of_the_draws():
    limit, model = np.log(5000) / 2, one_regime(volatility=1.0)
    assert run(model, Call(100, 0.99 * limit))[1] == ""
    assert "heavy tail" in run(model, Call(100, 1.01 * limit))[1]
    assert "heavy tail" in run(model, Call(100, 5000))[1]
    assert run(model, Call(100, 30), method="conditional")[1] == ""


def test_a_brief_wild_regime_makes_a_tail_heavier_than_its_mean_variance_does():
    assert "heavy tail" in run(Model([[-0.3, 0.3], [4, -4]], 0.05, [0.2, 3], 0.02), Call(100, 1))[1]


@pytest.mark.parametrize(("asset", "heavy"), [(0, False), (1, True)])
def test_only_the_assets_that_are_paid_on_count(asset, heavy):
    model = Model([[0]], [[0, 0]], [[0.2, 1.0]], 0.0, [[1, 0.5], [0.5, 1]])
    for contract in (European(lambda s: s[:, asset], 10), Call(100, 10, asset)):
        assert bool(run(model, contract, spot=[100, 100])[1]) == heavy


def test_a_payoff_need_not_be_defined_beyond_the_sample():
    tabulated = European(interp1d([35, 270], [0, 1]), 1)
    assert run(one_regime(), tabulated, 2000)[1] == ""


@pytest.mark.parametrize("contract", [Put(90, 0.05), Asian(90, [0.025, 0.05], "put")])
def test_a_rare_regime_that_carries_the_value(contract):
    visits = 5000 * (1 - np.exp(-0.01 * 0.05))
    expected = f"only {visits:.3g} of 5,000 draws from regime 1 reached regime 2"
    assert expected in run(crisis(0.01), contract)[1]


def test_a_rare_regime_that_does_not_matter_or_is_seen_enough_is_no_cause():
    assert run(crisis(0.01), Put(100, 0.05))[1] == ""
    assert run(crisis(0.01), European(lambda s: s[:, 0] ** 0 / 3, 0.05))[1] == ""
    assert run(crisis(0.0), Put(90, 0.05))[1] == ""
    assert run(crisis(1.0), Put(90, 0.05))[1] == ""
    assert "reached regime 2" in run(crisis(1.0), Put(75, 0.05))[1]  # few of the visits pay


@pytest.mark.parametrize(
    ("share", "chance_of_paying", "visits_needed"),
    [(50, 1, 25), (50, 0.25, 100), (0.6, 1, 9), (0.11, 1, 2), (0.09, 1, 0)],
)
def test_the_visits_needed_grow_with_their_share_of_the_variance(
    share, chance_of_paying, visits_needed
):
    # From regime 2 a draw is a digital. From regime 1 it has mean 0, and the variance of which
    # the visits to 2, which last half as long, make up this share.
    chance, p = 0.001, chance_of_paying
    chain = Chain(np.array([[1, -1], [0, 0]]) * np.log(1 - chance), np.zeros(2))
    deviation = np.sqrt([[chance / 2 * p / share, p * (1 - p)]])
    few, enough = (
        rare_regime_that_pays(chain, 1.0, round(visits / chance), np.array([[0, p]]), deviation)
        for visits in (0.98 * visits_needed, 1.02 * visits_needed)
    )
    assert (bool(few), enough) == (visits_needed > 0, "")


@pytest.mark.parametrize(("visits", "warns"), [(999.5, True), (1000.5, False)])
def test_a_thousand_visits_are_enough_for_any_payoff(visits, warns):
    chain = Chain(np.array([[1, -1], [0, 0]]) * np.log(0.999), np.zeros(2))
    value, deviation = np.array([[0, 1e-6]]), np.array([[0, 1.0]])
    assert bool(rare_regime_that_pays(chain, 1.0, int(1000 * visits), value, deviation)) == warns


@pytest.mark.parametrize(("chance", "warns"), [(0.099, True), (0.101, False)])
def test_a_regime_that_a_tenth_of_the_paths_reach_is_not_rare(chance, warns):
    chain = Chain(np.array([[1, -1], [0, 0]]) * np.log(1 - chance), np.zeros(2))
    value, deviation = np.array([[0, 1e-6]]), np.array([[0, 1.0]])
    assert bool(rare_regime_that_pays(chain, 1.0, 1000, value, deviation)) == warns


@pytest.mark.parametrize("unit", [1e-15, 1, 1e15])
@pytest.mark.parametrize(("paid_from_regime_1", "warns"), [(0, True), (1 + 1e-14, False)])
def test_a_rare_payoff_is_told_from_rounding_in_any_unit(unit, paid_from_regime_1, warns):
    chain = Chain(np.array([[1, -1], [0, 0]]) * np.log(0.999), np.zeros(2))
    value, deviation = unit * np.array([[paid_from_regime_1, 1.0]]), np.zeros((1, 2))
    assert bool(rare_regime_that_pays(chain, 1.0, 1000, value, deviation)) == warns


@pytest.mark.parametrize("seed", [21, 51])
def test_a_second_moment_that_rounds_to_less_than_one_is_no_cause(seed):
    model = random_market(np.random.default_rng(seed))
    assert run(model, Call(100, np.geomspace(1e-18, 1e-16, 9)), 10)[1] == ""


def test_the_conditional_method_needs_a_hundred_visits():
    chance = 1 - np.exp(-0.2 * 0.05)
    few, enough = (
        run(crisis(0.2), Put(100, 0.05), round(visits / chance), method="conditional")[1]
        for visits in (97, 103)
    )
    assert "from regime 1 reached regime 2" in few
    assert enough == ""


@pytest.mark.parametrize("model", [SHEN, APPLE, TILTED])
@pytest.mark.parametrize("maturity", [20 / 252, 1])
def test_ordinary_runs_are_silent(model, maturity):
    strikes, dates = (
        100 * np.exp(np.array([-0.2, 0, 0.2]) * maturity**0.5),
        [maturity / 2, maturity],
    )
    for contract in (
        *(kind(strikes, maturity) for kind in (Call, Put, Digital)),
        Asian(strikes, dates),
        Lookback(None, dates, "put"),
        European(lambda s: abs(s - 100), maturity),
    ):
        assert run(model, contract, 4000)[1] == ""


@pytest.mark.slow
@pytest.mark.parametrize("entry_rate", [0.01, 0.2, 1.0])
def test_silent_misses_are_no_more_frequent_than_stated(entry_rate):
    model, put, runs = crisis(entry_rate), Put(90, 0.05), 100
    exact, silent_misses = price(model, put, 100).value[0], 0
    for seed in range(runs):
        result, warning = run(model, put, seed=seed)
        silent_misses += not warning and abs(result.value[0] - exact) > 1.96 * result.value_se[0]
    assert silent_misses <= binom.isf(1e-4, runs, 0.05)
