"""Run numbered blocks of random work, here or on any `concurrent.futures.Executor`.

A seed gives the same bits wherever the blocks run, for three reasons: the size of a block depends
on the job alone, its random stream depends on the seed and its number alone, and results are
combined in order. BLAS is held to one thread meanwhile, since its rounding depends on the count.
"""

import os
import pickle
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from typing import Any, TypeVar

import cloudpickle
import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from rsgbm import checks

T = TypeVar("T")
Task = Callable[[np.random.Generator, int], T]

# Blocks submitted ahead of the one awaited: enough for a large cluster, and flat in memory.
_IN_FLIGHT = 512


def seed_sequence(seed: int | None) -> np.random.SeedSequence:
    """The root of a job's random streams; fresh entropy when `seed` is None."""
    return np.random.SeedSequence(None if seed is None else checks.count("seed", seed, low=0))


def progress(total: int, description: str) -> tqdm:
    """A bar for terminals and notebooks, shown after a second unless TQDM_DISABLE is set."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    hidden = not watched or bool(os.environ.get("TQDM_DISABLE"))
    return tqdm(total=total, desc=description, delay=1, leave=False, disable=hidden)


def run_blocks(
    task: Task[T],
    combine: Callable[[T, T], T],
    total: int,
    block_size: int,
    seed: np.random.SeedSequence,
    executor: Executor | None,
    description: str,
) -> T:
    """Fold `task(rng, size)` with `combine`, over blocks whose sizes add up to `total`.

    An error in a task reaches the caller; it, or an interrupt, cancels the blocks not yet begun.
    """
    if executor is not None and not isinstance(executor, Executor):
        raise ValueError(
            f"executor must be a concurrent.futures.Executor, but is {executor!r:.80}; "
            "for Dask, pass client.get_executor()"
        )
    jobs = (
        (
            np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, number)),
            min(block_size, total - start),
        )
        for number, start in enumerate(range(0, total, block_size))
    )
    with progress(total, description) as bar, closing(_in_order(task, jobs, executor)) as results:
        combined = next(results)
        for result in results:
            bar.update(block_size)
            combined = combine(combined, result)
    return combined


def _in_order(task: Task[T], jobs: Iterator[tuple], executor: Executor | None) -> Any:
    if executor is None:
        yield from (_run(task, *job) for job in jobs)
        return
    # Plain pickle, which a process pool uses, cannot carry a lambda or a notebook's function.
    payload = cloudpickle.dumps(task) if isinstance(executor, ProcessPoolExecutor) else task
    pending: deque[Future] = deque()
    try:
        for job in jobs:
            pending.append(executor.submit(_run, payload, *job))
            if len(pending) == _IN_FLIGHT:
                yield pending[0].result()
                pending.popleft()
        while pending:
            yield pending[0].result()
            pending.popleft()
    finally:
        for future in reversed(pending):
            future.cancel()


def _run(task: Task[T] | bytes, seed: np.random.SeedSequence, size: int) -> T:
    function = pickle.loads(task) if isinstance(task, bytes) else task
    _keep_the_heap()
    with _one_blas_thread():
        return function(np.random.default_rng(seed), size)


@cache
def _keep_the_heap() -> None:
    """Freeing one large array, never touched, teaches glibc to keep its heap between blocks.

    Otherwise it hands the heap back and faults it in again, which can double the time.
    """
    np.empty(2**21)


_blas = cache(ThreadpoolController)
_blas_lock = threading.Lock()
_blas_limit = ExitStack()
_running: list[None] = []


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """The limit is global to the process, so the first task in sets it and the last lifts it."""
    with _blas_lock:
        if not _running:
            _blas_limit.enter_context(_blas().limit(limits=1, user_api="blas"))
        _running.append(None)
    try:
        yield
    finally:
        with _blas_lock:
            _running.pop()
            if not _running:
                _blas_limit.close()
