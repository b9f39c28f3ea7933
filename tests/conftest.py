import os

import nbformat
import papermill
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync

from rsgbm.runner.notebooks import find_notebook

# It leaves a used kernel as a new one would be, but for the modules that it has imported.
RESET = """
import os, sys, warnings
os.environ.clear()
os.environ.update({environment!r})
os.chdir({folder!r})
filters, warnings.showwarning = vars(sys).setdefault(
    "first_warning_state", (list(warnings.filters), warnings.showwarning)
)
warnings.resetwarnings()
warnings.filters.extend(filters)
get_ipython().reset(new_session=False)
"""


class SharedKernel(AsyncKernelManager):
    """Starting a kernel takes longer than most runs in the tests, so they all use this one."""

    connection = None

    def client(self, **options):
        self.connection = super().client(**options)
        return self.connection

    def execute(self, notebook, parameters=None):
        options = {"kernel_name": "python3", "language": "python", "progress_bar": False}
        try:
            return papermill.execute_notebook(notebook, None, parameters, km=self, **options)
        finally:
            if self.connection:
                self.connection.stop_channels()

    def reset(self):
        if self.has_kernel and not run_sync(self.is_alive)():
            run_sync(self.restart_kernel)(now=True)
        cell = nbformat.v4.new_code_cell(
            RESET.format(environment=dict(os.environ), folder=os.getcwd())
        )
        self.execute(nbformat.v4.new_notebook(cells=[cell]))


@pytest.fixture(scope="session")
def shared_kernel():
    # With no folder to search, "python3" is this interpreter, whatever is installed.
    kernel = SharedKernel(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    yield kernel
    if kernel.has_kernel:
        run_sync(kernel.shutdown_kernel)(now=True)


@pytest.fixture
def run(tmp_path, monkeypatch, shared_kernel):
    """Plain papermill, which passes a list as text. Gives all that the notebook says."""
    monkeypatch.setenv("RSGBM_OUTPUT", str(tmp_path))
    monkeypatch.setenv("JUPYTER_PREFER_ENV_PATH", "1")

    def said(number, **parameters):
        shared_kernel.reset()
        cells = shared_kernel.execute(str(find_notebook(number)), parameters).cells
        outputs = [output for cell in cells for output in cell.get("outputs", [])]
        return "\n".join(output.get("data", {}).get("text/plain", "") for output in outputs)

    return said
