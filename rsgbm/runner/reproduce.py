"""Run notebooks in a scratch folder, and move their results into place only if all succeed."""

import hashlib
import json
import os
import platform
import signal
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any
from unittest import mock

import nbformat
import papermill

from rsgbm.data.bundled import bundled_path
from rsgbm.runner.notebooks import code_checksum, defaults_of, tidy

_PACKAGES = ("rsgbm", "numpy", "scipy", "pandas", "statsmodels", "matplotlib", "papermill")
_STOPS = (signal.SIGINT, signal.SIGTERM)


class RunError(Exception):
    """A notebook failed or was interrupted."""


def reproduce(jobs: dict[Path, dict[str, Any]], out: Path) -> int:
    """Run each notebook with its parameters, and return how many files were written to `out`."""
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".running-", dir=out) as scratch:
        folders = [Path(scratch, path.stem).resolve() for path in jobs]
        for k, (path, folder) in enumerate(zip(jobs, folders, strict=True), 1):
            print(f"[{k}/{len(jobs)}] {path.stem} ...", end=" ", flush=True)
            start = time.monotonic()
            _run(path, jobs[path], folder)
            print(f"{time.monotonic() - start:.0f} s", flush=True)
        with _on_stop(signal.SIG_IGN):
            return sum(_publish(folder, out) for folder in folders)


def checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _run(path: Path, parameters: dict[str, Any], folder: Path) -> None:
    folder.mkdir()
    # The folder is passed outside the notebook, so that no stored cell holds a scratch path.
    # The environment's own kernel must win over any that the user has installed.
    settings = {"RSGBM_OUTPUT": str(folder), "TQDM_DISABLE": "1", "JUPYTER_PREFER_ENV_PATH": "1"}
    try:
        with mock.patch.dict(os.environ, settings), _on_stop(signal.default_int_handler):
            notebook = papermill.execute_notebook(
                str(path),
                None,
                parameters,
                kernel_name="python3",
                progress_bar=False,
                extra_arguments=["--IPKernelApp.log_level=CRITICAL"],
            )
    except papermill.PapermillExecutionError as error:
        raise RunError(f"{path.stem} failed: {error.ename}: {error.evalue}") from error
    except KeyboardInterrupt:
        raise RunError(f"{path.stem} was interrupted") from None
    except Exception as error:
        raise RunError(f"{path.stem} was stopped: {type(error).__name__}: {error}") from error
    used = defaults_of(path) | parameters
    used.pop("output_dir", None)
    data = {f"data/{file.name}": file for file in sorted(bundled_path("data").glob("*.csv"))}
    data |= {v: Path(v).expanduser() for v in used.values() if isinstance(v, str)}
    record = {
        "format": 1,
        "notebook": path.name,
        "code_sha256": code_checksum(nbformat.read(path, as_version=4)),
        "parameters": used,
        "versions": {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
        "data_sha256": {name: checksum(file) for name, file in data.items() if file.is_file()},
        "results_sha256": {file.name: checksum(file) for file in sorted(folder.iterdir())},
    }
    (folder / f"{path.stem}.run.json").write_bytes(json.dumps(record, indent=1).encode() + b"\n")
    tidy(notebook)
    nbformat.write(notebook, folder / path.name)


def _publish(folder: Path, out: Path) -> int:
    """Files that the same notebook wrote before, and no longer writes, are removed."""
    record, written = out / f"{folder.name}.run.json", sorted(folder.iterdir())
    try:
        earlier = set(json.loads(record.read_bytes())["results_sha256"])
    except (OSError, ValueError, KeyError):
        earlier = set()
    for file in written:
        file.replace(out / file.name)
    outdated = earlier - {file.name for file in written}
    for file in out.iterdir():
        if file.name in outdated:
            file.unlink()
    return len(written)


@contextmanager
def _on_stop(handler: Any) -> Iterator[None]:
    before = [signal.signal(stop, handler) for stop in _STOPS]
    try:
        yield
    finally:
        for stop, old in zip(_STOPS, before, strict=True):
            signal.signal(stop, old)
