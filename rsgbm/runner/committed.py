"""The results that a checkout has committed, and the verdict of a new run on them."""

import subprocess
from pathlib import Path

from rsgbm.data.bundled import bundled_path
from rsgbm.runner.records import TOLERANCE


def committed_folder() -> Path:
    """The folder notebooks/results, which does not exist in an installed package."""
    return bundled_path("notebooks", "results").resolve()


def holds_committed_results(folder: Path) -> bool:
    """Any checkout counts, since the command may be installed apart from the one it is run in."""
    in_a_checkout = folder.match("notebooks/results") and (folder.parents[1] / "rsgbm").is_dir()
    return in_a_checkout or folder == committed_folder()


def verdict(changes: list[str], committed: Path, replaced: bool) -> str:
    """What to tell the user of the `changes` from the folder `committed`, as it is now."""
    reference = "the committed ones"
    if _changed_since_last_commit(committed):
        reference = "those in notebooks/results (which has uncommitted changes)"
    if not changes:
        return f"The results match {reference}, within {TOLERANCE:g}."
    action = ", and have replaced them" if replaced else ""
    return "\n  ".join([f"These results differ from {reference}{action}:", *changes])


def _changed_since_last_commit(folder: Path) -> bool:
    """It is False if git cannot tell, as in a downloaded archive."""
    command = ["git", "status", "--porcelain", "--untracked-files=no", "."]
    try:
        return bool(subprocess.run(command, cwd=folder, capture_output=True).stdout)
    except OSError:
        return False
