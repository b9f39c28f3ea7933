"""Tickers and names of files, which a figure draws as text although they hold dollar signs.

matplotlib typesets what stands between two dollar signs as a formula. A notebook puts a name into
a label with an f-string, and the label does not remember where its parts came from. So the
functions that read a user's names note them here, and the labels are searched for them.
"""

import re

_NAMES: set[str] = set()


def keep_as_text(*values: object) -> None:
    """Note each of these values that is a text with a dollar sign, or a list of such texts."""
    for value in values:
        if isinstance(value, list):
            keep_as_text(*value)
        elif isinstance(value, str) and "$" in value and value.strip() != "$":
            _NAMES.add(value)


def escape_names(label: str) -> str:
    """The label with a backslash before each dollar sign that belongs to a noted name.

    A name counts only as a whole word, so the ticker $VIX leaves the formula $VIX_t$ alone.
    """
    for name in sorted(_NAMES, key=len, reverse=True):
        escaped = name.replace("$", r"\$")
        label = escaped.join(re.split(rf"(?<![\w\\$]){re.escape(name)}(?![\w$])", label))
    return label
