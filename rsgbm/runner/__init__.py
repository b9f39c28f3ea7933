"""The `rsgbm` command: a thin wrapper over papermill."""
