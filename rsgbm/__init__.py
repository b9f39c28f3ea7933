"""Variance-optimal pricing and hedging under regime-switching geometric Brownian motion."""

from rsgbm.contracts import American, Barrier, Call, Digital, Put
from rsgbm.errors import RsgbmWarning
from rsgbm.model import Model
from rsgbm.pricing.deterministic import price
from rsgbm.pricing.lognormal import black_scholes

__all__ = ["American", "Barrier", "Call", "Digital", "Model", "Put", "RsgbmWarning", "black_scholes", "price"]
