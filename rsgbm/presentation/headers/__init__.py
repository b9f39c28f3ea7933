"""The headers of the notebooks' tables, kept here so that they are out of the reader's way.

A TOML file in this folder belongs to the notebook of its number; paper.toml serves several. Each
has a section for each set of headers. A key is a column's name in the CSV file. Its value is the
header to show: a text, a [group, text] pair, false to hide the column, or "±" to write an error
beside its value.
"""

from __future__ import annotations

import tomllib
from collections.abc import Mapping
from functools import cache
from pathlib import Path

from rsgbm.base import checks
from rsgbm.presentation.tables import Header

__all__ = ["headers_for"]


def headers_for(name: str) -> dict[str, Header]:
    """The headers that one of the notebooks' tables is shown with.

    Args:
        name: the name of the table, such as "table_3".

    Returns:
        A new dict from column names to headers, to pass to `Report.table` as `headers`.
    """
    sections = _sections()
    return dict(sections[checks.choice("name", name, sections)])


def users_own(headers: Mapping[str, Header]) -> list[str]:
    """The keys that are not from these files, where one set may serve several tables."""
    known = [pair for section in _sections().values() for pair in section.items()]
    return [key for key, header in headers.items() if (key, header) not in known]


@cache
def _sections() -> dict[str, dict[str, Header]]:
    sections: dict[str, dict] = {}
    for file in sorted(Path(__file__).parent.glob("*.toml")):
        sections |= tomllib.loads(file.read_text("utf-8"))
    return {
        name: {key: tuple(h) if isinstance(h, list) else h or None for key, h in section.items()}
        for name, section in sections.items()
    }
