"""The command's steps: refuse what would spoil a result, run, compare, and put in place."""

from pathlib import Path
from typing import Any

from rsgbm.runner.committed import committed_folder, holds_committed_results, verdict
from rsgbm.runner.console import tell
from rsgbm.runner.kernel import RunError
from rsgbm.runner.notebooks import bundled_notebooks, read
from rsgbm.runner.parameters import has_injected, inject
from rsgbm.runner.records import checksum, differences
from rsgbm.runner.rounding import keep_unchanged
from rsgbm.runner.scratch import finished_runs, outdated, replace_all


def reproduce(
    jobs: dict[Path, dict[str, Any]], out: Path, accept: bool = False, at_a_time: int | None = None
) -> None:
    """Run each notebook with its parameters, `at_a_time` or one a core, and put its files in `out`.

    Committed results that the run confirms are left alone, so that the work tree stays clean.
    With `accept`, the records, redrawn figures and the notebooks' stored outputs are replaced too.
    """
    out = out.resolve()
    sources = {path: checksum(path) for path in jobs}
    notebooks = {path: read(path) for path in jobs}
    for path, parameters in jobs.items():
        inject(notebooks[path], parameters)
    as_shipped = [p for p in bundled_notebooks() if p in jobs and not has_injected(notebooks[p])]
    _check_destination(list(jobs), as_shipped, out, accept)
    committed = out if holds_committed_results(out) else committed_folder()

    with finished_runs(notebooks, out, at_a_time) as scratch:
        compared = as_shipped if committed.is_dir() else []
        changes = {
            path: differences(committed, scratch / path.stem, path.stem) for path in compared
        }
        lines = [line for path in compared for line in changes[path]]
        conclusion = verdict(lines, committed, replaced=out == committed) if compared else None
        moves, removals = [], []
        for path in jobs:
            folder = scratch / path.stem
            executed = folder / path.name
            if accept and checksum(path) != sources[path]:
                raise RunError(f"{path.name} was edited while it ran")
            moves.append((executed, path if accept else out / path.name))
            if accept or out != committed or changes[path]:
                if out == committed:
                    keep_unchanged(committed, folder, executed)
                moves += [(file, out / file.name) for file in folder.iterdir() if file != executed]
                removals += outdated(folder, out)
        replace_all(moves, removals, scratch)

    tell(f"Wrote {len(moves)} file{'s' if len(moves) > 1 else ''} to {out}")
    if conclusion:
        tell(conclusion)


def _check_destination(paths: list[Path], as_shipped: list[Path], out: Path, accept: bool) -> None:
    if accept and not out.is_dir():
        raise ValueError(
            "--accept updates a checkout of the repository, and this is not one; use --out instead"
        )
    if len({path.stem for path in paths}) < len(paths):
        raise ValueError("two of the notebooks have the same name; run them one at a time")
    if any(path.parent == out for path in paths):
        raise ValueError(f"the run would overwrite the notebook in {out}; choose another --out")
    if holds_committed_results(out) and set(paths) != set(as_shipped):
        raise ValueError(
            f"{out} holds the committed results, which other parameters or notebooks must not "
            "overwrite; choose another --out, or list a new notebook in pyproject.toml"
        )
