"""What every other folder shares: argument checks, warnings, immutable values and parallel runs."""
