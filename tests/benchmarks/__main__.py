"""`make bench`, or `python -m tests.benchmarks [peers] [growth]`. It prints Markdown."""

import sys

from tests.benchmarks import growth, peers

if __name__ == "__main__":
    for name in sys.argv[1:] or ("peers", "growth"):
        {"peers": peers, "growth": growth}[name].main()
