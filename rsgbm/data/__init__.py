"""The bundled data, and the readers of users' files of prices, option quotes and sales."""

from rsgbm.data.prices import read_prices

__all__ = ["read_prices"]
