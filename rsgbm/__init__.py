"""Variance-optimal pricing and hedging under regime-switching geometric Brownian motion."""

from rsgbm.errors import RsgbmWarning
from rsgbm.model import Model

__all__ = ["Model", "RsgbmWarning"]
