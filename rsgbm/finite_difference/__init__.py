"""American and barrier options, priced on a grid."""

__all__: list[str] = []
