"""What every other folder shares: argument checks, warnings, immutable values and parallel runs."""

__all__: list[str] = []
