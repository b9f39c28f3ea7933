"""The command line."""

import argparse
import re
import shutil
import sys
from pathlib import Path

from rsgbm import __version__
from rsgbm.data.bundled import bundled_path
from rsgbm.runner.notebooks import bundled_notebooks, find_notebook, parameters_for
from rsgbm.runner.reproduce import RunError, reproduce


def main(arguments: list[str] | None = None) -> int:
    """Exit with 0, with 1 if a notebook fails or is interrupted, or with 2 for a bad command."""
    options = _parser().parse_args(arguments)
    committed = bundled_path("notebooks", "results")
    out = committed if options.accept else options.out.expanduser()
    try:
        paths = [find_notebook(name) for name in options.notebooks] or bundled_notebooks()
        jobs = parameters_for(paths, dict(options.parameter))
        _check_destination(out, committed, jobs, options.accept)
        written = reproduce(jobs, out)
    except (ValueError, OSError, SyntaxError) as error:
        print(f"rsgbm: {error}", file=sys.stderr)
        return 2
    except (RunError, KeyboardInterrupt) as error:
        print(f"\nrsgbm: {str(error) or 'interrupted'}\nNothing in {out} changed.", file=sys.stderr)
        return 1
    if options.accept:
        for path in jobs:
            shutil.move(out / path.name, path)
    print(f"Wrote {written} files to {out.resolve()}")
    return 0


def _check_destination(out: Path, committed: Path, jobs: dict[Path, dict], accept: bool) -> None:
    if accept and not committed.is_dir():
        raise ValueError("--accept updates a checkout of the repository, and this is not one")
    if len({path.stem for path in jobs}) < len(jobs):
        raise ValueError("two of the notebooks have the same name; run them one at a time")
    if any(path.parent == out.resolve() for path in jobs):
        raise ValueError(f"the run would overwrite the notebook in {out}; choose another --out")
    # Any checkout counts, since the command may be installed apart from the one it is run in.
    in_checkout = out.resolve().parts[-2:] == committed.parts[-2:] and (
        out.resolve().parents[1].joinpath("rsgbm").is_dir()
    )
    if in_checkout and (any(jobs.values()) or not set(jobs) <= set(bundled_notebooks())):
        raise ValueError(
            f"{out} holds the committed results, which other parameters or notebooks must not "
            "overwrite; choose another --out"
        )


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="rsgbm", description="Option pricing and hedging under regime switching."
    )
    command = parser.add_subparsers(dest="command", required=True).add_parser(
        "reproduce",
        help="run notebooks, and write their tables and figures",
        description="Run notebooks through papermill, and write their tables and figures.",
        epilog="notebooks:\n" + "\n".join(f"  {path.stem}" for path in bundled_notebooks()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    for each in (parser, command):
        each.add_argument("--version", action="version", version=f"rsgbm {__version__}")
    command.add_argument(
        "notebooks", nargs="*", metavar="NOTEBOOK", help="a number, a name or a path (default: all)"
    )
    command.add_argument(
        "-p",
        "--parameter",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set a parameter in each chosen notebook that has it: 1e5, 20/252, false, 90,100",
    )
    where = command.add_mutually_exclusive_group()
    where.add_argument(
        "--out",
        type=Path,
        default="rsgbm-results",
        metavar="DIR",
        help="where the results and the executed notebooks go (default: %(default)s)",
    )
    where.add_argument(
        "--accept",
        action="store_true",
        help="in a checkout, replace the committed results and the notebooks' stored outputs",
    )
    # argparse knows -0.01 for a number, but would take -1e-2 or -0.2,0.3 for an option.
    command._negative_number_matcher = re.compile(r"-\.?\d")
    return parser
