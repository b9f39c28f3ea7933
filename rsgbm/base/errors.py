"""The named warnings and errors. Bad input raises a plain ``ValueError``."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"
# These modules call the package's code on behalf of someone else, as `dataclasses.replace` does.
_INTERMEDIARIES = ("contextlib", "copy", "dataclasses", "functools")
_MUTED = ContextVar("muted", default=False)


class RsgbmWarning(UserWarning):
    """Base of every warning that the package gives."""


class EmbeddingWarning(RsgbmWarning):
    """The model, whose regime can change at any moment, does not quite match the fit."""


class FitWarning(RsgbmWarning):
    """A fit is returned, but there is a reason to doubt it, in the data or in the estimates."""


class SplitWarning(RsgbmWarning):
    """A jump in a price series looks like a split that was not adjusted for."""


class GapWarning(RsgbmWarning):
    """Part of the data is missing or was left out, such as dates of a price series."""


class ColumnWarning(RsgbmWarning):
    """The column that was read from a file may not be the one that was meant."""


class UnitsWarning(RsgbmWarning):
    """A value looks as if it were in other units: percent, days, or the price of a contract."""


class ArgumentWarning(RsgbmWarning):
    """An argument may have been read in a way that was not meant, such as an ambiguous date."""


class IdentificationWarning(RsgbmWarning):
    """The quotes do not determine the parameters that were calibrated to them."""


class AccuracyWarning(RsgbmWarning):
    """A number, or its standard error, may be less accurate than documented."""


class FitError(ValueError):
    """These returns cannot be fitted with this number of regimes."""


def warn(message: str | Warning, category: type[Warning] | None = None) -> None:
    """Give a warning at the user's line: the nearest call that is outside the package."""
    if not _MUTED.get():
        callers = _frames_to_user(sys._getframe())
        warnings.warn(message, category, stacklevel=len(callers) + 1)


@contextmanager
def muted() -> Iterator[None]:
    """Silence the package in a `with` block. Unlike a filter, this leaves other threads alone."""
    token = _MUTED.set(True)
    try:
        yield
    finally:
        _MUTED.reset(token)


def called_by_user(frame: FrameType) -> bool:
    """Whether the function that runs in `frame` was called from outside the package."""
    return not any(map(_in_package, _frames_to_user(frame)[1:]))


def _frames_to_user(frame: FrameType) -> list[FrameType]:
    """`frame` and its callers, for as long as they are in the package or are intermediaries."""
    frames = [frame]
    while (caller := frames[-1].f_back) and (
        _in_package(caller) or caller.f_globals.get("__name__") in _INTERMEDIARIES
    ):
        frames.append(caller)
    return frames


def _in_package(frame: FrameType) -> bool:
    return frame.f_code.co_filename.startswith(_PACKAGE)
