"""The command line."""

import argparse
import re
from pathlib import Path

from rsgbm import __version__
from rsgbm.base import checks
from rsgbm.runner.committed import committed_folder
from rsgbm.runner.console import tell
from rsgbm.runner.kernel import RunError
from rsgbm.runner.notebooks import bundled_notebooks, find_notebook, parameters_for
from rsgbm.runner.reproduce import reproduce


def main(arguments: list[str] | None = None) -> int:
    """Exit with 0, with 1 if a run fails or is interrupted, or with 2 for a bad command."""
    options = _parser().parse_args(arguments)
    out = committed_folder() if options.accept else options.out.expanduser()
    try:
        paths = [find_notebook(name) for name in options.notebooks] or bundled_notebooks()
        at_a_time = None if options.jobs is None else checks.count("--jobs", options.jobs)
        reproduce(parameters_for(paths, dict(options.parameter)), out, options.accept, at_a_time)
    except (ValueError, OSError, SyntaxError) as error:
        tell(f"rsgbm: {error}", is_error=True)
        return 2
    except (RunError, KeyboardInterrupt) as error:
        tell(f"rsgbm: {str(error) or 'interrupted'}\nNo result in {out} changed.", is_error=True)
        return 1
    return 0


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
        help="set a parameter in each chosen notebook that has it, to a value like 1e5 or 90,100",
    )
    command.add_argument(
        "--jobs",
        type=int,
        metavar="N",
        help="run N notebooks at a time (default: one for each core that may be used)",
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
