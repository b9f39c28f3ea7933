"""Run a long job in pieces, here or on any `concurrent.futures.Executor`, with a progress bar.

A seed gives the same bits wherever the blocks run, for three reasons: the size of a block depends
on the job alone, its random stream depends on the seed and its number alone, and results are
combined in order. Meanwhile the linear algebra library, BLAS, is held to one thread, since its
rounding depends on the number of threads.
"""

import multiprocessing
import os
import pickle
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import ExitStack, closing, contextmanager
from functools import cache, cached_property, partial, reduce
from itertools import islice
from typing import Any, TypeVar

import cloudpickle
import numpy as np
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from rsgbm.base import checks

T = TypeVar("T")
Task = Callable[[np.random.Generator, int], T]
Results = Generator[T, None, None]

# How many pieces may be waiting at once: enough to keep a large cluster busy, with bounded memory.
_IN_FLIGHT = 512
_QUIET_SECONDS = 1.0  # a shorter job shows no bar


def seed_sequence(seed: int | None) -> np.random.SeedSequence:
    """The root of a job's random streams; fresh entropy when `seed` is None."""
    return np.random.SeedSequence(None if seed is None else checks.count("seed", seed, low=0))


def run_blocks(
    task: Task[T],
    combine: Callable[[T, T], T],
    total: int,
    block_size: int,
    seed: np.random.SeedSequence,
    executor: Executor | None,
    description: str,
) -> T:
    """Fold `task(rng, size)` with `combine`, over blocks whose sizes add up to `total`."""
    blocks = enumerate(min(block_size, total - start) for start in range(0, total, block_size))
    results = _in_order(partial(_run_block, task, seed), blocks, executor)
    with closing(_counted(results, total, block_size, description)) as counted:
        return reduce(combine, counted)


def map_in_order(
    function: Callable[[Any], T], items: Sequence, executor: Executor | None, description: str
) -> list[T]:
    """`[function(item) for item in items]`, for work that draws no random numbers."""
    return list(_counted(_in_order(function, items, executor), len(items), 1, description))


def _counted(results: Results[T], total: int, step: int, description: str) -> Results[T]:
    """The same results, each of which moves a progress bar by `step`."""
    with progress(total, description) as bar, closing(results):
        for result in results:
            bar.update(min(step, total - bar.n))
            yield result


def _run_block(task: Task[T], root: np.random.SeedSequence, block: tuple[int, int]) -> T:
    number, size = block
    stream = np.random.SeedSequence(root.entropy, spawn_key=(*root.spawn_key, number))
    return task(np.random.default_rng(stream), size)


def _in_order(function: Callable[[Any], T], items: Iterable, executor: Executor | None) -> Results:
    """The results in order. An error or an interrupt cancels the pieces that have not begun."""
    work = _Work(function)
    if executor is None:
        yield from map(work, items)
        return
    pool = "a concurrent.futures.Executor, such as Dask's client.get_executor()"
    checks.instance("executor", executor, Executor, pool)
    pending: deque[Future] = deque()
    submitted = (executor.submit(work, item) for item in items)
    try:
        pending.extend(islice(submitted, _IN_FLIGHT))
        while pending:
            yield pending[0].result()
            pending.popleft()
            pending.extend(islice(submitted, 1))
    finally:
        for future in reversed(pending):
            future.cancel()


class _Work:
    """A function as an executor gets it: run on one BLAS thread, and able to travel.

    Plain pickle cannot carry a lambda or a notebook's function. So whichever executor pickles
    this gets cloudpickle's bytes, and threads, which pickle nothing, get the function itself.
    The bytes are unpickled inside the task. If that fails, as when a worker lacks a module, the
    error then reaches the caller; Dask would otherwise wait for ever.
    """

    def __init__(self, function: Callable) -> None:
        self.function = function

    def __call__(self, item: Any) -> Any:
        _keep_the_heap()
        with _one_blas_thread():
            return self.function(item)

    def __getstate__(self) -> bytes:
        return self._pickled

    def __setstate__(self, pickled: bytes) -> None:
        self._pickled = pickled

    @cached_property
    def function(self) -> Callable:
        return pickle.loads(self._pickled)

    @cached_property
    def _pickled(self) -> bytes:
        return cloudpickle.dumps(self.function)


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


class _Bar(tqdm):
    """Plain tqdm makes a multiprocessing lock, which fixes the start method, and a thread."""

    _lock = threading.RLock()
    monitor_interval = 0


def progress(total: int, description: str) -> tqdm:
    """A bar that leaves no trace, for terminals and notebooks, unless TQDM_DISABLE is set.

    Workers show none: the caller's bar counts their work.
    """
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    in_notebook = hasattr(shell, "kernel")
    in_terminal = sys.stderr is not None and sys.stderr.isatty()
    in_worker = (
        multiprocessing.parent_process() is not None
        or threading.current_thread() is not threading.main_thread()
    )
    shown = (in_notebook or in_terminal) and not in_worker and not os.environ.get("TQDM_DISABLE")
    place = {"file": _NotebookLine(), "position": 0, "ascii": False} if in_notebook else {}
    timing = {"delay": _QUIET_SECONDS, "miniters": 1}
    return _Bar(total=total, desc=description, leave=False, disable=not shown, **timing, **place)


class _NotebookLine:
    """One output that is rewritten in place. A bar on stderr would leave an empty pink box.

    Jupyter cannot remove a single output, so this one starts and ends with no data. JupyterLab
    then shows nothing, and nbval, which sees the start and the saved end, has nothing to compare.
    """

    output: Any = None

    def write(self, text: str) -> None:
        from IPython.display import display

        self.output = self.output or display(display_id=True)
        self.output.update({"text/plain": text.strip()} if text.strip() else {}, raw=True)
