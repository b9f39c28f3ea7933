"""Execute one notebook through papermill, with the Python and the rsgbm that run this command."""

import asyncio
import logging
import os
import tempfile
import threading
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

import rsgbm

# Notebooks run side by side, so a second BLAS thread would only take another's core.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

# The current folder may be a checkout of another version. So a module that hands over to this
# package goes first on sys.path, which the kernel's worker processes inherit. The package's own
# parent folder cannot go there: it may be site-packages, which would hide the user's modules.
_THIS_RSGBM = f"""import sys
sys.path.insert(0, {str(Path(rsgbm.__file__).parents[1])!r})
del sys.modules["rsgbm"]
import rsgbm
del sys.path[0]
"""
# Python's default of collecting garbage after 700 new objects takes a quarter of the imports' time.
_START = "import gc, sys; gc.set_threshold(100_000); sys.path.insert(0, {!r}); "
_START += "import rsgbm; del gc, sys, rsgbm"
_QUIET = ("--IPKernelApp.log_level=CRITICAL", "--HistoryManager.enabled=False")

logging.getLogger("papermill").addHandler(logging.NullHandler())  # RunError says it all


class RunError(Exception):
    """A notebook failed or was interrupted, or its results could not be put in place."""


def execute(
    notebook: nbformat.NotebookNode, name: str, folder: Path, stop: threading.Event
) -> nbformat.NotebookNode:
    """The notebook with its outputs. Its files go to `folder`, and setting `stop` ends it."""
    first = Path(tempfile.mkdtemp(prefix="path-", dir=folder.parent))
    (first / "rsgbm.py").write_text(_THIS_RSGBM, "utf-8")
    # The folder is passed outside the notebook, so that no stored cell holds a scratch path.
    environment = ONE_THREAD | os.environ | {"RSGBM_OUTPUT": str(folder), "TQDM_DISABLE": "1"}

    class Kernel(AsyncKernelManager):
        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            # With no folder to search, "python3" is this interpreter, whatever is installed.
            self.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
            await super().start_kernel(env=environment, **options)
            threading.Thread(target=self.kill_on_stop, daemon=True).start()

        def kill_on_stop(self) -> None:
            stop.wait()
            if self.provisioner:
                asyncio.run(self.provisioner.kill())  # with any workers; nothing if it has ended

    try:
        # papermill gets the notebook itself, since it would read braces in a path as a template.
        executed = papermill.execute_notebook(
            notebook,
            None,
            kernel_name="python3",
            progress_bar=False,
            kernel_manager_class=Kernel,
            extra_arguments=[*_QUIET, f"--IPKernelApp.code_to_run={_START.format(str(first))}"],
        )
    except papermill.PapermillExecutionError as error:
        raise RunError(f"{name} failed: {error.ename}: {error.evalue}") from error
    except Exception as error:
        raise RunError(f"{name} was stopped: {type(error).__name__}: {error}") from error
    # papermill stops at sys.exit(), and counts that as a success.
    if any(cell.metadata.papermill.exception for cell in executed.cells):
        raise RunError(f"{name} called sys.exit(), and so did not run to its end")
    return executed
