"""The `rsgbm` command: a thin wrapper over papermill."""

__all__: list[str] = []
