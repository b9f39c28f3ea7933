"""Hedging: strategies, one ledger to run them in, and the least error that any can reach."""
