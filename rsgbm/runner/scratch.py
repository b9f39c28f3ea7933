"""Run notebooks side by side in a scratch folder, then put all their results in place, or none."""

import os
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import nbformat
from papermill.iorw import local_file_io_cwd

from rsgbm.runner.console import tell
from rsgbm.runner.cores import usable_cores
from rsgbm.runner.kernel import RunError, execute
from rsgbm.runner.notebooks import LONGEST_FIRST, tidy
from rsgbm.runner.records import begin_record, intact_results, write_record

Notebooks = dict[Path, nbformat.NotebookNode]  # each as it is to run, by the file it came from


@contextmanager
def finished_runs(notebooks: Notebooks, out: Path, at_a_time: int | None = None) -> Iterator[Path]:
    """A scratch folder in `out`, with each notebook's results in a folder of its name.

    It is removed afterwards, unless the results could not be put in place: then they stay there.
    """
    out.mkdir(parents=True, exist_ok=True)
    with ExitStack() as at_the_end:
        for stop, earlier in _handle_stops(_interrupt_once).items():
            at_the_end.callback(signal.signal, stop, earlier)
        scratch = Path(tempfile.mkdtemp(prefix="unfinished-", dir=out)).resolve()
        try:
            _run_side_by_side(notebooks, scratch, at_a_time or usable_cores())
            _handle_stops(signal.SIG_IGN)
        except BaseException:
            shutil.rmtree(scratch, ignore_errors=True)
            raise
        try:
            yield scratch
        except (OSError, RunError) as error:
            raise RunError(f"{error}\nThe new results are kept in {scratch}") from error
        shutil.rmtree(scratch, ignore_errors=True)


def _run_side_by_side(notebooks: Notebooks, scratch: Path, at_a_time: int) -> None:
    """A thread waits on each kernel. The first failure, or an interrupt, stops them all."""
    rank = {stem: k for k, stem in enumerate(LONGEST_FIRST)}
    paths = sorted(notebooks, key=lambda path: rank.get(path.stem, -1))
    n_workers, stop = min(len(paths), at_a_time), threading.Event()
    many = f"{len(paths)} notebooks, {n_workers} at a time"
    tell(f"Running {many if len(paths) > 1 else paths[0]} ...")
    # Each run saves and restores one global folder of papermill's. Runs that overlap would leave it
    # set, so it is restored once more around them all.
    with local_file_io_cwd(), ThreadPoolExecutor(n_workers) as pool:
        waiting = {}
        try:
            for path in paths:
                waiting[pool.submit(_run, path, notebooks[path], scratch, stop)] = path.stem
            while waiting:
                # Without a timeout, Windows would not deliver an interrupt.
                for run in wait(waiting, timeout=0.5, return_when=FIRST_COMPLETED).done:
                    stem, seconds = waiting.pop(run), run.result()
                    tell(f"[{len(paths) - len(waiting)}/{len(paths)}] {stem}, {seconds:.0f} s")
        except KeyboardInterrupt:
            running = [stem for run, stem in waiting.items() if run.running()]
            raise RunError(f"{' and '.join(running) or 'the run'} was interrupted") from None
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def _run(
    path: Path, notebook: nbformat.NotebookNode, scratch: Path, stop: threading.Event
) -> float:
    """Write the notebook's results, its record and its executed copy; return the seconds taken."""
    start, folder = time.monotonic(), scratch / path.stem
    folder.mkdir()
    record = begin_record(path.name, notebook)
    executed = execute(notebook, path.stem, folder, stop)
    tidy(executed)
    try:
        write_record(record, folder, os.listdir(folder))
        nbformat.write(executed, folder / path.name)
    except OSError as error:
        raise RunError(f"{path.stem} ran, but could not be recorded: {error}") from error
    return time.monotonic() - start


def outdated(folder: Path, out: Path) -> list[Path]:
    """What the same notebook wrote to `out` before and no longer writes, unless it was edited."""
    names = intact_results(out, folder.name) - {file.name for file in folder.iterdir()}
    return [out / name for name in sorted(names)]


def replace_all(moves: list[tuple[Path, Path]], removals: list[Path], scratch: Path) -> None:
    """Move each new file to its place, and take the removals away; on an error, undo it all.

    The old files go into `scratch` first, so nothing is overwritten and each step can be undone.
    """
    sources: dict[Path, Path] = {}
    for new, place in moves:
        if place in sources:
            raise RunError(
                f"{sources[place].parent.name} and {new.parent.name} both write {place.name}; "
                "give each its own --out"
            )
        if place.is_dir():
            raise RunError(f"{place} is a folder, and cannot be replaced")
        sources[place] = new
    backup = Path(tempfile.mkdtemp(prefix="earlier-", dir=scratch))
    old_files = [file for file in [*sources, *removals] if file.exists()]
    steps = [(file, backup / file.name) for file in dict.fromkeys(old_files)] + moves
    for k, (source, target) in enumerate(steps):
        try:
            source.replace(target)
        except OSError as error:
            for origin, moved in reversed(steps[:k]):
                moved.replace(origin)
            backup.rmdir()
            raise RunError(
                f"cannot replace {target.name}: {error.strerror}; is it open in another program?"
            ) from error


def _interrupt_once(*_: Any) -> None:
    """A second signal, such as a closing terminal sends, must not cut the cleaning up short."""
    _handle_stops(signal.SIG_IGN)
    raise KeyboardInterrupt


def _handle_stops(handler: Any) -> dict[signal.Signals, Any]:
    """Set the handler for Ctrl-C, `kill` and a closed terminal; return the earlier handlers."""
    stops = [signal.SIGINT, signal.SIGTERM]
    # Windows has no SIGHUP, and under `nohup` it is to stay ignored.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        stops.append(signal.SIGHUP)
    return {stop: signal.signal(stop, handler) for stop in stops}
