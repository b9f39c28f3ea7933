"""Prices and greeks: by Fourier inversion, finite differences and Monte Carlo."""
