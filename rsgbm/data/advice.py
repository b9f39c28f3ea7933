"""The advice in a message about a file of options, in the words that its reader must type."""

import re
from ast import literal_eval
from collections.abc import Mapping
from typing import Any, NamedTuple

PLAIN_FORM = 'as "The plain form" in docs/quotes.md shows'
_OPTION = re.compile(r"\b(dayfirst|yearfirst|decimal)=(True|False|'[.,]')")


class Advice(NamedTuple):
    """`given` has the reader's options so far, and `parameter` is a notebook's name for them."""

    given: Mapping[str, Any]
    parameter: str = ""

    def option(self, name: str, value: Any) -> str:
        options = {key: own for key, own in self.given.items() if own is not None} | {name: value}
        if self.parameter:
            return f"{self.parameter}={options}"
        return f"{name}={value!r} (in notebook 7, sales_options={options})"

    def column(self, role: str, header: str | None = "<its header>") -> str:
        return self.option("columns", {**(self.given.get("columns") or {}), role: header})

    def reworded(self, message: object) -> str:
        """A message from the code that reads dates and numbers, which knows of no notebook."""
        return _OPTION.sub(lambda own: self.option(own[1], literal_eval(own[2])), str(message))
