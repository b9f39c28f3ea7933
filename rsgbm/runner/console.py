"""Printing that cannot change the outcome of a run."""

import os
import sys


def tell(text: str, is_error: bool = False) -> None:
    """Print a line. Letters that the output lacks are escaped, and a closed output is ignored."""
    stream = sys.stderr if is_error else sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError:  # Python flushes again as it exits, and would then change the exit status
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
