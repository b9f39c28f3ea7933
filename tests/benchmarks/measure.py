"""Time jobs against each other, each in a process of its own, on one BLAS thread."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from statistics import median
from typing import NamedTuple

from threadpoolctl import threadpool_limits

ROUNDS = 15
TURN = 0.2  # seconds for which a job is repeated in one round
PATIENCE = 7  # seconds after which no new round starts

_prepared = []  # in a job's own process


class Measured(NamedTuple):
    answer: object
    seconds: float
    megabytes: float  # the peak of the whole process, imports included


def measure(*jobs):
    """Each job is (prepare, *arguments), and `prepare(*arguments)` gives the function to time.

    A machine's speed drifts, so the jobs take turns, and each gets the median of its rounds.
    """
    context, rounds = multiprocessing.get_context("forkserver"), []
    with ExitStack() as stack:
        pools = [
            stack.enter_context(ProcessPoolExecutor(1, context, _prepare, job)) for job in jobs
        ]
        for started in [pool.submit(int) for pool in pools]:
            started.result()
        deadline = time.monotonic() + PATIENCE
        while len(rounds) < ROUNDS and time.monotonic() < deadline:
            rounds.append([pool.submit(_turn).result() for pool in pools])
    return [
        turns[-1]._replace(seconds=median(turn.seconds for turn in turns))
        for turns in zip(*rounds, strict=True)
    ]


def _prepare(prepare, *arguments):
    _prepared.append(prepare(*arguments))


def _turn():
    (job,), times = _prepared, []
    with threadpool_limits(1):
        end = time.perf_counter() + TURN
        while (start := time.perf_counter()) < end:
            answer = job()
            times.append(time.perf_counter() - start)
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return Measured(
        answer, median(times), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
    )


def duration(seconds):
    amount, unit = (seconds, "s") if seconds >= 1 else (1000 * seconds, "ms")
    return f"{float(f'{amount:.3g}'):,g} {unit}"


def row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))
