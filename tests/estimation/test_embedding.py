"""From Q to Λ."""

import re
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.optimize import minimize

import rsgbm
from rsgbm.base import checks
from rsgbm.base.errors import EmbeddingWarning
from rsgbm.estimation import generator_from_transition

PAPER = np.array([[0.76, 0.24], [0.059, 0.941]])


def test_two_regimes_have_a_closed_form():
    total = 0.24 + 0.059
    expected = -252 * np.log(1 - total) / total * (PAPER - np.eye(2))
    assert_allclose(generator_from_transition(PAPER), expected, rtol=1e-12)


def test_linear_is_the_papers_approximation():
    assert_allclose(generator_from_transition(PAPER, 52, "linear"), 52 * (PAPER - np.eye(2)))


@pytest.mark.parametrize("k", [1, 2, 3, 5, 10])
def test_a_generator_with_zero_rates_is_recovered(k):
    rng = np.random.default_rng(k)
    for _ in range(10):
        rates = rng.uniform(0, 20 / k, (k, k)) * (rng.random((k, k)) < 0.6)
        generator = rates - np.diag(rates.sum(axis=1))
        assert_allclose(generator_from_transition(expm(generator / 12), 12), generator, atol=1e-10)


def nearest(transition):
    with pytest.warns(EmbeddingWarning) as caught:
        generator = generator_from_transition(transition, 1)
    assert len(caught) == 1
    checks.generator_matrix("generator", generator)
    stated = float(re.search(r"up to (\S+)", str(caught[0].message))[1])
    assert stated == pytest.approx(np.abs(expm(generator) - transition).max(), rel=0.05)
    return generator


@pytest.mark.parametrize(
    "transition",
    [
        [[0.8, 0.2, 0], [0.1, 0.8, 0.1], [0, 0.3, 0.7]],
        [[0.1, 0.9, 0], [0, 0.1, 0.9], [0.9, 0, 0.1]],
        [[0.1, 0.8, 0.1], [0.7, 0.2, 0.1], [0.05, 0.05, 0.9]],
    ],
)
def test_another_method_finds_no_nearer_generator_with_the_same_law(transition):
    generator, law, off = nearest(transition), law_of(transition), ~np.eye(3, dtype=bool)
    assert_allclose(law_of(expm(generator)), law, atol=1e-12)

    def with_rates(x):
        rates = np.zeros((3, 3))
        rates[off] = x
        return rates - np.diag(rates.sum(axis=1))

    def distance(x):
        return np.sum((expm(with_rates(x)) - transition) ** 2)

    same_law = {"type": "eq", "fun": lambda x: (law @ with_rates(x))[1:]}
    other = minimize(distance, np.ones(6), bounds=[(0, 10)] * 6, constraints=same_law, tol=1e-13)
    assert distance(generator[off]) < other.fun + 1e-8


def law_of(transition):
    law = np.linalg.svd(np.transpose(transition) - np.eye(len(transition)))[2][-1]
    return law / law.sum()


@pytest.mark.filterwarnings("ignore::rsgbm.EmbeddingWarning")
@pytest.mark.parametrize("seed", range(12))
def test_the_law_is_kept_when_the_chances_span_five_orders(seed):
    rng = np.random.default_rng(seed)
    k = rng.integers(3, 6)
    weights = 10 ** rng.uniform(-4, 0, (k, k)) * (rng.random((k, k)) < 0.5)
    weights += 1e-3 * np.roll(np.eye(k), 1, axis=1) + np.diag(rng.choice([0.3, 1, 10], k))
    transition = weights / weights.sum(axis=1, keepdims=True)
    generator = generator_from_transition(transition, 1)
    assert_allclose(law_of(expm(generator)), law_of(transition), rtol=1e-6)


@pytest.mark.parametrize(
    "transition",
    [
        [[0.9, 0.1, 1 - 0.9 - 0.1], [0.1, 0.8, 0.1], [0, 0, 1]],
        [[0.8, 0.2, 0, 0], [0, 0.7, 0.3, 0], [0, 0, 1, 0], [0, 0, 0, 1]],
        [[0.3, 0.7, 0, 0], [0.8, 0.2, 0, 0], [0, 0, 0.9, 0.1], [0, 0, 0.3, 0.7]],
        [[1, 0, 0, 0], [2e-4, 0.54, 0.01, 0.4498], [0, 0.48, 0.52, 0], [0, 1e-5, 4.9e-4, 0.9995]],
    ],
)
def test_absorbing_regimes_and_closed_classes_have_their_long_run(transition):
    def in_the_end(moves):
        """After 2⁸⁰ steps. Products of chances lose nothing to cancellation."""
        for _ in range(80):
            moves = moves @ moves
            moves /= moves.sum(axis=1, keepdims=True)
        return moves

    chances, found = np.clip(transition, 0, 1), []
    for nudge in 1e-13 * np.random.default_rng(1).random((8, *chances.shape)):  # other roundings
        moved = chances * (1 + nudge)
        found.append(generator := nearest(moved / moved.sum(axis=1, keepdims=True)))
        small_step = np.eye(len(chances)) + generator / 100
        assert_allclose(in_the_end(small_step), in_the_end(chances), atol=1e-9)
    assert_allclose([expm(each) for each in found], [expm(found[0])] * 8, atol=1e-6)


def test_rounding_below_zero_is_zero_wherever_chances_or_rates_are_given():
    tiny = 1 - 0.9 - 0.1
    assert tiny < 0
    model = rsgbm.Model([[-1, 1, tiny], [1, -2, 1], [0, 1, -1]], 0.1, [0.3, 0.2, 0.1], 0.02)
    assert model.generator[0, 2] == 0
    exact, rounded = (
        rsgbm.filtered_price(model, rsgbm.Call(100, 1), 100, [0.9, 0.1, last]) for last in (0, tiny)
    )
    assert rounded == exact
    with pytest.raises(ValueError, match="negative"):
        generator_from_transition([[1 + 1e-6, -1e-6], [0.5, 0.5]])


def call_in_the_chain(fit, n_periods):
    """At the money, with a spot of 1 and no interest, by Lewis's integral."""
    u = np.arange(0.025, 400, 0.05)
    one_period = fit.transition * np.exp(-np.outer(u**2 + 0.25, fit.std**2) / 2)[:, None]
    transform = np.linalg.matrix_power(one_period, n_periods).sum(axis=2)
    return 1 - 0.05 / np.pi * (1 / (u**2 + 0.25)) @ transform


def fit_of(ticker, n_regimes):
    prices = rsgbm.example_prices(ticker).loc["2010-01-04":"2015-04-24", ticker]
    with warnings.catch_warnings(action="ignore", category=rsgbm.FitWarning):
        return rsgbm.fit(rsgbm.log_returns(prices), n_regimes)


@pytest.mark.parametrize(
    ("ticker", "law", "volatility"),
    [("AAPL", [0.112, 0.260, 0.627], 0.259), ("PFE", [0.272, 0.550, 0.178], 0.181)],
)
def test_three_regimes_keep_their_law_and_their_long_run_volatility(ticker, law, volatility):
    fit = fit_of(ticker, 3)
    with pytest.warns(EmbeddingWarning, match="stay"):
        model = fit.to_model(0.0)
    found = law_of(expm(model.generator / 252))
    assert_allclose(found, fit.stationary, atol=1e-10)
    assert_allclose(found, law, atol=6e-4)
    assert (found @ model.volatility**2) ** 0.5 == pytest.approx(volatility, abs=6e-4)
    # What is left is the first day or two of 252, which the two chains spend differently.
    year = rsgbm.price(model, rsgbm.Call(1, 1.0), 1, "minimal").value
    assert_allclose(year, call_in_the_chain(fit, 252), rtol=2 / 252)


@pytest.mark.parametrize(("stay", "std"), [(0.2, 0.05), (0.3, 0.03), (0.5, 0.1)])
def test_a_brief_regime_is_warned_of_with_its_effect_though_the_logarithm_is_valid(stay, std):
    transition = np.array([[stay, 1 - stay], [0.02, 0.98]])
    generator_from_transition(transition)
    fit = replace(fit_of("AAPL", 2), transition=transition, std=np.array([std, 0.01]))
    with pytest.warns(EmbeddingWarning, match=f"regime 1 lasts {1 / (1 - stay):.1f}") as caught:
        model = fit.to_model(0.0)
    days = np.linspace(0, 20, 2001)
    in_model = np.mean([expm(model.generator * t / 252)[0] for t in days[1::2]], axis=0)
    in_fit = np.mean([np.linalg.matrix_power(transition, t)[0] for t in range(1, 21)], axis=0)
    change = np.sqrt(in_model @ fit.std**2 / (in_fit @ fit.std**2)) - 1
    size, side = re.search(r"(\S+)%.* (higher|lower) ", str(caught[0].message)).groups()
    assert float(size) * (1 if side == "higher" else -1) == pytest.approx(100 * change, abs=0.06)


def test_each_mend_for_a_brief_regime_ends_the_warning():
    """Any warning that is not expected fails a test."""
    returns = rsgbm.log_returns(rsgbm.example_prices("BBY")["BBY"].loc["2010":])
    with pytest.warns(rsgbm.FitWarning, match="outlier at 2014-01-16"):
        brief, fewer = (rsgbm.fit(returns.loc[:"2015-04-24"], k) for k in (2, 1))
    with pytest.warns(EmbeddingWarning, match="regime 1 lasts 1.4 .* longer .* fewer regimes$"):
        brief.to_model(0.0)
    for mended in (fewer, rsgbm.fit(returns), rsgbm.fit(returns.loc["2014-02":])):
        mended.to_model(0.0)


def test_a_remembered_generator_is_a_new_array_and_warns_again():
    first = nearest([[0.2, 0.8], [0.6, 0.4]])
    expected, first[0, 0] = first.copy(), 0
    with pytest.warns(EmbeddingWarning):
        assert_allclose(generator_from_transition([[0.2, 0.8], [0.6, 0.4]], 1), expected)


@pytest.mark.parametrize(
    ("transition", "limit"),
    [
        ([[0.3, 0.7], [0.3, 0.7]], [0.3, 0.7]),
        ([[0.2, 0.8], [0.6, 0.4]], [3 / 7, 4 / 7]),
        ([[0, 1], [1, 0]], [0.5, 0.5]),
    ],
)
def test_a_zero_or_negative_eigenvalue_gives_independent_draws(transition, limit):
    # With two regimes the infimum has the stationary law in both rows. Rates stop at 10 a period.
    assert_allclose(expm(nearest(transition)), [limit, limit], atol=np.exp(-10))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((PAPER.T,), "transposed"),
        ((PAPER - np.eye(2),), "generator already"),
        (([[np.nan, 1], [0, 1]],), "finite"),
        ((PAPER, 0), "periods_per_year must be positive"),
        ((PAPER, 252, "log"), "method must be one of"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        generator_from_transition(*arguments)


def test_a_chain_that_always_switches_gets_the_highest_rate():
    assert nearest([[0, 1], [1, 0]])[0, 1] == pytest.approx(10)


def three_regimes(periods):
    """A different matrix for each call, since the logarithm of a known one is not taken again."""
    return generator_from_transition(expm(np.array([[-3, 2, 1], [1, -2, 1], [1, 1, -2]]) / periods))


GLOBAL = np.random.mtrand._rand


def test_the_global_random_state_stays_even_in_threads():
    GLOBAL.standard_normal()  # normal draws come in pairs, and the state holds the spare one
    before = GLOBAL.get_state()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(three_regimes, range(12, 32)))
    np.testing.assert_equal(GLOBAL.get_state(), before)


@pytest.mark.skipif(
    not isinstance(GLOBAL._bit_generator.lock, type(threading.RLock())),
    reason="this NumPy's lock is not re-entrant",
)
def test_draws_in_another_thread_are_neither_skipped_nor_repeated():
    twin = np.random.RandomState()
    twin.set_state(GLOBAL.get_state())
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(lambda: [three_regimes(n) for n in range(32, 42)])
        while not job.done():
            assert GLOBAL.random() == twin.random()
