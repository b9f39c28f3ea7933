"""`python -m rsgbm` is the `rsgbm` command."""

from rsgbm.runner.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
