"""`make bench`, or `python -m tests.benchmarks [WORD ...]`. It prints Markdown tables.

A word chooses a table (peers, alone, growth), or every row whose job's name contains it.
"""

import sys

from tests.benchmarks import alone, growth, peers
from tests.benchmarks.measure import header

TABLES = {"peers": peers, "alone": alone, "growth": growth}


def chosen_rows(word):
    return [
        (table, name)
        for table, module in TABLES.items()
        for name in module.ROWS
        if word == table or word.lower() in name.lower()
    ]


def main(words):
    for word in words:
        if not chosen_rows(word):
            known = dict.fromkeys(name for _, name in chosen_rows(""))
            sys.exit("\n  ".join([f"No table or job matches {word!r}. The jobs are:", *known]))
    chosen = {each for word in words or TABLES for each in chosen_rows(word)}
    for table, module in TABLES.items():
        names = [name for name in module.ROWS if (table, name) in chosen]
        if names:
            header(*module.COLUMNS)
        for name in names:
            module.run(name)


if __name__ == "__main__":
    main(sys.argv[1:])
