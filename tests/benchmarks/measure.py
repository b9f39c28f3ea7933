"""Time a job in a process of its own, on one BLAS thread."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from threadpoolctl import threadpool_limits


class Measured(NamedTuple):
    answer: object
    seconds: float
    megabytes: float  # the peak of the whole process, imports included


def measure(prepare, *arguments):
    """`prepare(*arguments)` gives the job. It is repeated for three seconds; the best counts."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_run, prepare, arguments).result()


def _run(prepare, arguments):
    job, times = prepare(*arguments), []
    with threadpool_limits(1):
        while sum(times) < 3:
            start = time.perf_counter()
            answer = job()
            times.append(time.perf_counter() - start)
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return Measured(answer, min(times), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit)


def duration(seconds):
    amount, unit = (seconds, "s") if seconds >= 1 else (1000 * seconds, "ms")
    return f"{float(f'{amount:.3g}'):,g} {unit}"


def row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))
