"""The fast way to hedge single paths, against `hedge`."""

from dataclasses import fields, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rsgbm
from rsgbm import Call, Model, Put
from rsgbm.backtesting.schedules import MAX_PERIODS, Schedule, hedge_each, scheduled

MODELS = {
    "one regime": Model([[0]], [0.1], [0.25], 0.02),
    "two rates": Model([[-20, 20], [8, -8]], [-0.5, 0.4], [0.5, 0.15], [0.01, 0.06]),
    "dividends": Model([[-2, 2], [1, -1]], [0, 0.2], [0.4, 0.2], 0.03, dividend_yield=0.04),
    "three": Model([[-5, 4, 1], [2, -3, 1], [0, 6, -6]], [-0.3, 0.1, 0.2], [0.6, 0.3, 0.1], 0.0),
}


def path_of(model, n_periods, seed):
    prices = 100 * np.exp(np.r_[0, np.random.default_rng(seed).normal(0, 0.03, n_periods)].cumsum())
    paths = rsgbm.Paths(np.arange(n_periods + 1) / 252, prices, 0.01 * seed, model.dividend_yield)
    return rsgbm.hide_regimes(paths, model, np.full(model.n_regimes, 1 / model.n_regimes))


def has_schedule(strategy, option, path):
    return isinstance(scheduled(path, option, {"one": strategy}).strategies["one"], Schedule)


def strategies_for(model, option):
    return {
        "optimal": rsgbm.optimal_hedge(model, option),
        "no feedback": rsgbm.delta_hedge(model, option),
        "another model": rsgbm.delta_hedge(
            replace(model, volatility=model.volatility / 2), option, "minimal"
        ),
        "minimal": rsgbm.delta_hedge(model, option, "minimal"),
        "Black-Scholes": rsgbm.black_scholes_hedge(option, 0.3, 0.05, 0.02),
        "none": rsgbm.no_hedge,
        "own": lambda state: state.wealth / 10,
        "another option": rsgbm.optimal_hedge(model, Call(120, option.maturity)),
        "another delta": rsgbm.black_scholes_hedge(Call(120, option.maturity), 0.3, 0.05),
    }


@pytest.mark.parametrize(
    ("option", "n_periods"), [(Call(100, 8 / 252), 8), (Put(95, 8 / 252), 8), (Put(99, 1 / 252), 1)]
)
def test_every_ledger_is_that_of_hedge(option, n_periods):
    paths = [path_of(model, n_periods, k) for k, model in enumerate(MODELS.values())]
    given = [strategies_for(model, option) for model in MODELS.values()]
    positions = [scheduled(path, option, each) for path, each in zip(paths, given, strict=True)]
    premiums = [2.0, 3.0, 4.0, 5.0]
    results = hedge_each(positions, premiums, 0.002)
    for path, strategies, premium, ledgers in zip(paths, given, premiums, results, strict=True):
        assert list(ledgers) == list(strategies)
        slow = [name for name, each in strategies.items() if not has_schedule(each, option, path)]
        assert slow == ["own", "another option", "another delta"]
        for name, strategy in strategies.items():
            plain = rsgbm.hedge(path, option, strategy, premium, 0.002)
            assert ledgers[name].paths is path
            for field in fields(plain)[1:]:
                pair = (getattr(ledger, field.name) for ledger in (ledgers[name], plain))
                assert_allclose(*pair, rtol=0, atol=1e-10, err_msg=f"{name}: {field.name}")


@pytest.mark.slow
def test_the_longest_schedule_is_as_exact():
    model, call = MODELS["three"], Call(100, MAX_PERIODS / 252)
    path, strategy = path_of(model, MAX_PERIODS, 1), rsgbm.optimal_hedge(model, call)
    assert has_schedule(strategy, call, path)
    fast = hedge_each([scheduled(path, call, {"optimal": strategy})], [9.0], 0.0)[0]["optimal"]
    assert_allclose(fast.holding, rsgbm.hedge(path, call, strategy, 9.0).holding, atol=1e-10)


def test_what_a_schedule_cannot_do_is_left_to_hedge():
    model, call = MODELS["dividends"], Call(100, 8 / 252)
    underflowing = Model([[0, 0], [1, -1]], [9, 0.1], [0.05, 0.2], 0.0)
    for other in (underflowing, MODELS["three"]):
        assert not has_schedule(rsgbm.optimal_hedge(other, call), call, path_of(model, 8, 1))
    longer = Call(100, (MAX_PERIODS + 1) / 252)
    path = path_of(model, MAX_PERIODS + 1, 1)
    assert not has_schedule(rsgbm.optimal_hedge(model, longer), longer, path)
