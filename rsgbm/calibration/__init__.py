"""From option quotes to implied volatilities, and to a model that fits them."""

__all__: list[str] = []
