"""Loaded before nbval starts a kernel: notebooks under test write to a scratch folder."""

import tempfile

import pytest


def pytest_configure(config):
    scratch, patch = tempfile.TemporaryDirectory(prefix="rsgbm-"), pytest.MonkeyPatch()
    patch.setenv("RSGBM_OUTPUT", scratch.name)
    patch.setenv("TQDM_DISABLE", "1")
    config.add_cleanup(patch.undo)
    config.add_cleanup(scratch.cleanup)
