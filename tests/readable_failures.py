"""When a cell's output changes, show it as a reader sees it, and not as the start of its HTML.

nbval still decides whether a cell passes. Only its report of a failure is replaced.
"""

import difflib


def lines_of(outputs, kind):
    texts = (each.get("data", {}).get(kind, each.get("text", "")) for each in outputs)
    return [line for text in texts for line in text.splitlines()]


def old_against_new(stored, fresh):
    """The whole plain text, with its changed lines marked. A caption is only in the HTML."""
    for kind in ("text/plain", "text/html"):
        old, new = lines_of(stored, kind), lines_of(fresh, kind)
        if old != new:
            names = f"stored in the notebook ({kind})", "computed now"
            return list(difflib.unified_diff(old, new, *names, n=len(old + new), lineterm=""))
    return []


def make_readable(cell):
    compare = cell.compare_outputs

    def compare_and_explain(fresh, stored):
        same = compare(fresh, stored)
        if not same:
            cell.comparison_traceback = old_against_new(stored, fresh) or cell.comparison_traceback
        return same

    cell.compare_outputs = compare_and_explain
