import multiprocessing
import operator
import os
import threading
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster

import rsgbm
from rsgbm import Call, European, Model, monte_carlo
from rsgbm.parallel import run_blocks, seed_sequence
from tests.markets import PAIR, SHEN

CALL = Call(100, 1.0)


def jobs(executor):
    wide = Model(
        SHEN.generator, np.full((2, 30), 0.05), np.full((2, 30), 0.2), 0.02, 0.3 + 0.7 * np.eye(30)
    )
    basket = European(lambda s: np.maximum(s.mean(axis=-1) - 100, 0), 1.0)
    returns = rsgbm.log_returns(rsgbm.example_prices().loc["2010":"2013", "AAPL"])
    strategies = {"optimal": rsgbm.optimal_hedge(SHEN, CALL), "own": lambda state: 0.5}
    shared = {"seed": 7, "executor": executor}
    return [
        monte_carlo(SHEN, CALL, 100, 100_000, **shared),
        monte_carlo(SHEN, CALL, 100, 50_000, method="conditional", **shared),
        monte_carlo(wide, basket, [100] * 30, 40_000, **shared),
        rsgbm.simulate_hedge(SHEN, CALL, 100, strategies, 4, 12_000, hidden=True, **shared),
        rsgbm.goodness_of_fit(returns, n_bootstrap=150, **shared),
    ]


@pytest.fixture(scope="module")
def alone():
    return jobs(None)


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, **local) as cluster,
        Client(cluster) as connected,
    ):
        yield connected


@pytest.mark.parametrize("n_workers", [1, 3])
def test_threads_give_the_same_bits(alone, n_workers):
    with ThreadPoolExecutor(n_workers) as pool:
        assert jobs(pool) == alone


def test_processes_give_the_same_bits(alone):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert jobs(pool) == alone


def test_dask_gives_the_same_bits(alone, client):
    assert jobs(client.get_executor()) == alone


def test_an_error_on_a_dask_worker_reaches_the_caller(client):
    with pytest.raises(ValueError, match="payoff returned shape"):
        monte_carlo(PAIR, European(lambda s: s, 1), [100, 95], executor=client.get_executor())


def test_losing_a_dask_worker_in_mid_run_changes_nothing(client, tmp_path):
    def fatal_once(s):
        with (tmp_path / "calls").open("a") as calls:
            calls.write(".")
            late = calls.tell() > 20
        if late and not (tmp_path / "died").exists():
            (tmp_path / "died").mkdir(exist_ok=True)
            os._exit(1)
        return s[..., 0]

    executor = client.get_executor()
    survived = monte_carlo(SHEN, European(fatal_once, 1), 100, 10**6, seed=1, executor=executor)
    assert (tmp_path / "died").exists()
    assert survived == monte_carlo(SHEN, European(lambda s: s[..., 0], 1), 100, 10**6, seed=1)


@pytest.mark.parametrize("failure", [KeyboardInterrupt, ZeroDivisionError])
@pytest.mark.parametrize("where", ["task", "caller"])
def test_an_error_or_interrupt_cancels_the_rest(failure, where):
    started, submitted = [], threading.Event()

    class Pool(ThreadPoolExecutor):
        futures = ()

        def submit(self, *arguments):
            self.futures += (super().submit(*arguments),)
            if len(self.futures) == 400:
                submitted.set()
            return self.futures[-1]

    def fail(*_):
        raise failure

    def task(rng, size):
        submitted.wait()
        started.append(size)
        if len(started) > 2:  # hold the only worker until the caller has cancelled this far
            deadline = time.monotonic() + 30
            while not pool.futures[len(started)].cancelled() and time.monotonic() < deadline:
                time.sleep(0.001)
        return fail() if where == "task" else 0

    combine = fail if where == "caller" else operator.add
    with Pool(1) as pool, pytest.raises(failure):
        run_blocks(task, combine, 400, 1, seed_sequence(1), pool, "test")
    assert len(started) <= 3


def test_seeds_differ_and_no_seed_is_fresh():
    values = {monte_carlo(SHEN, CALL, 100, 100, seed).value[0] for seed in (0, 1, None, None)}
    assert len(values) == 4


def test_blocks_are_not_kept():
    def run(n):
        run_blocks(lambda rng, size: np.ones(10**5), operator.add, n, 1, seed_sequence(1), None, "")

    run(1)  # a process allocates more for its first block
    tracemalloc.start()
    run(300)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * 8e5


def test_a_client_in_place_of_its_executor_is_refused(client):
    with pytest.raises(ValueError, match=r"client.get_executor\(\)"):
        monte_carlo(SHEN, CALL, 100, executor=client)
