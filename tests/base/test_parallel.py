import io
import multiprocessing
import operator
import os
import re
import subprocess
import sys
import threading
import time
import tracemalloc
import types
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import rsgbm
from rsgbm import Call, European, Model, monte_carlo
from rsgbm.base import parallel
from rsgbm.base.parallel import map_in_order, run_blocks, seed_sequence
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
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, **local) as cluster,
        Client(cluster) as connected,
    ):
        yield connected


@pytest.mark.parametrize("n_workers", [1, 3])
@pytest.mark.slow
def test_threads_give_the_same_bits(alone, n_workers):
    with ThreadPoolExecutor(n_workers) as pool:
        assert jobs(pool) == alone


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.slow
def test_processes_give_the_same_bits(alone, processes):
    assert jobs(processes) == alone


@pytest.mark.slow
def test_dask_gives_the_same_bits(alone, client):
    assert jobs(client.get_executor()) == alone


@pytest.mark.slow
def test_an_error_on_a_dask_worker_reaches_the_caller(client):
    with pytest.raises(ValueError, match="payoff returned shape"):
        monte_carlo(PAIR, European(lambda s: s, 1), [100, 95], executor=client.get_executor())


@pytest.mark.slow
def test_a_module_that_dask_workers_lack_is_named_to_the_caller(client, monkeypatch):
    module = types.ModuleType("only_here")
    exec("def half(state):\n    return 0.5", vars(module))
    monkeypatch.setitem(sys.modules, "only_here", module)
    executor = client.get_executor()
    with ThreadPoolExecutor(1) as caller:
        job = caller.submit(
            rsgbm.simulate_hedge, SHEN, CALL, 100, {"own": module.half}, 2, 10, executor=executor
        )
        try:
            with pytest.raises(ModuleNotFoundError, match="only_here"):
                job.result(timeout=60)
        finally:
            if not job.done():  # it hangs, and only this releases it
                client.close()


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_client_in_place_of_its_executor_is_refused(client):
    with pytest.raises(ValueError, match=r"client.get_executor\(\)"):
        monte_carlo(SHEN, CALL, 100, executor=client)


class Wrapper(Executor):
    def __init__(self, pool):
        self.submit = pool.submit


@pytest.mark.slow
def test_lambdas_reach_an_executor_that_wraps_a_process_pool(alone, processes):
    lock, wrapper = threading.Lock(), Wrapper(processes)
    assert jobs(wrapper) == alone
    assert os.getpid() not in map_in_order(lambda _: os.getpid(), range(3), wrapper, "")
    with pytest.raises(TypeError, match="cannot pickle"):
        map_in_order(lambda _: lock.locked(), range(50), wrapper, "")


def test_a_long_job_keeps_its_order_with_few_pieces_in_flight(monkeypatch):
    monkeypatch.setattr(parallel, "_IN_FLIGHT", 3)
    taken = []
    with ThreadPoolExecutor(2) as pool:
        results = parallel._in_order(abs, (taken.append(k) or k for k in range(10)), pool)
        assert [(k, len(taken)) for k in results] == [(k, min(k + 3, 10)) for k in range(10)]


def test_threads_need_nothing_to_be_picklable_and_keep_the_order():
    last_has_run = threading.Event()

    def square(k):
        last_has_run.set() if k == 3 else last_has_run.wait()
        return k * k

    with ThreadPoolExecutor(4) as pool:
        assert map_in_order(square, range(4), pool, "") == [0, 1, 4, 9]


def test_each_block_has_its_own_stream_and_its_size():
    def draw(rng, size):
        return [(size, rng.random())]

    children = np.random.SeedSequence(5).spawn(3)
    draws = [np.random.default_rng(child).random() for child in children]
    blocks = run_blocks(draw, operator.add, 10, 4, seed_sequence(5), None, "")
    assert blocks == list(zip([4, 4, 2], draws, strict=True))


def test_blas_has_one_thread_in_a_piece_and_its_own_number_afterwards():
    def threads(_=None):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    parallel._blas.cache_clear()  # other tests may have loaded more libraries since
    with threadpool_limits(2, "blas"):
        before = threads()
        assert all(seen <= {1} for seen in map_in_order(threads, range(2), None, ""))
        assert threads() == before


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def eager_bars(monkeypatch):
    monkeypatch.delenv("TQDM_DISABLE")
    monkeypatch.setattr(parallel, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(parallel, "_Bar", partial(parallel._Bar, mininterval=0))


@pytest.mark.usefixtures("eager_bars")
def test_the_bar_counts_every_block_and_workers_show_none(monkeypatch):
    def with_a_bar(rng, size):
        return sum(map_in_order(abs, range(size), None, "inner"))

    monkeypatch.setattr(sys, "stderr", Terminal())
    with ThreadPoolExecutor(1) as pool:
        run_blocks(with_a_bar, operator.add, 10, 4, seed_sequence(1), pool, "outer")
    assert re.findall(r"(\d+)/10", sys.stderr.getvalue()) == ["0", "4", "8", "10"]
    assert "inner" not in sys.stderr.getvalue()


@pytest.mark.usefixtures("eager_bars")
@pytest.mark.parametrize(("stream", "disable"), [(io.StringIO, ""), (Terminal, "1")])
def test_no_bar_goes_to_a_file_or_when_disabled(monkeypatch, stream, disable):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setenv("TQDM_DISABLE", disable)
    map_in_order(abs, range(3), None, "bar")
    assert sys.stderr.getvalue() == ""


@pytest.mark.slow
def test_no_bar_fixes_the_start_method_or_leaves_a_thread():
    script = """
import io, multiprocessing, os, sys, threading
from rsgbm.base import parallel
parallel._QUIET_SECONDS, sys.stderr = 0, io.StringIO()
sys.stderr.isatty = lambda: True
for os.environ["TQDM_DISABLE"] in ("1", ""):
    parallel.map_in_order(abs, range(3), None, "bar")
    shown = "bar" in sys.stderr.getvalue()
    print(shown, multiprocessing.get_start_method(allow_none=True), threading.active_count())
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.splitlines() == ["False None 1", "True None 1"]


@pytest.mark.slow
def test_a_bar_in_a_notebook_is_drawn_and_starts_and_ends_with_no_data(monkeypatch):
    import nbclient
    import nbformat

    drawn = []

    class Client(nbclient.NotebookClient):
        def process_message(self, message, *rest):
            if "display_data" in message["msg_type"]:
                drawn.append(message["content"]["data"])
            return super().process_message(message, *rest)

    monkeypatch.delenv("TQDM_DISABLE")
    monkeypatch.setenv("JUPYTER_PREFER_ENV_PATH", "1")
    code = "import time\nfrom rsgbm.base import parallel\nparallel._QUIET_SECONDS = 0.1\n"
    code += "_ = parallel.map_in_order(time.sleep, [0.2, 0.2], None, 'x')"
    client = Client(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)]))
    (output,) = client.execute().cells[0].outputs
    assert "1/2" in str(drawn)
    assert drawn[0] == output.data == {}
