"""From Q to Λ."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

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
def test_no_valid_generator_nearby_is_nearer(transition):
    generator, rng = nearest(transition), np.random.default_rng(0)
    distance = np.linalg.norm(expm(generator) - transition)
    for _ in range(200):
        rates = (generator + rng.normal(0, 0.003, (3, 3))).clip(0, 10)
        other = rates - np.diag(rates.sum(axis=1))
        assert np.linalg.norm(expm(other) - transition) > distance - 1e-9


@pytest.mark.parametrize(
    ("transition", "limit"),
    [
        ([[0.3, 0.7], [0.3, 0.7]], [0.3, 0.7]),
        ([[0.2, 0.8], [0.6, 0.4]], [0.4, 0.6]),
        ([[0, 1], [1, 0]], [0.5, 0.5]),
    ],
)
def test_a_zero_or_negative_eigenvalue_gives_independent_draws(transition, limit):
    # With two regimes the infimum has both rows equal to their mean; rates stop at 10 a period.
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


THREE = expm(np.array([[-3, 2, 1], [1, -2, 1], [0.5, 0.5, -1]]) / 12)
GLOBAL = np.random.mtrand._rand


def test_the_global_random_state_stays_even_in_threads():
    GLOBAL.standard_normal()  # normal draws come in pairs, and the state holds the spare one
    before = GLOBAL.get_state()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(generator_from_transition, [THREE] * 20))
    np.testing.assert_equal(GLOBAL.get_state(), before)


@pytest.mark.skipif(
    not isinstance(GLOBAL._bit_generator.lock, type(threading.RLock())),
    reason="this NumPy's lock is not re-entrant",
)
def test_draws_in_another_thread_are_neither_skipped_nor_repeated():
    twin = np.random.RandomState()
    twin.set_state(GLOBAL.get_state())
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(lambda: [generator_from_transition(THREE) for _ in range(10)])
        while not job.done():
            assert GLOBAL.random() == twin.random()
