"""Options sold and hedged along real prices, by a model that sees only the past."""

__all__: list[str] = []
