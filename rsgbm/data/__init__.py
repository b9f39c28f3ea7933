"""Prices from a file, as it was downloaded."""

from rsgbm.data.prices import read_prices

__all__ = ["read_prices"]
