"""What makes the core fast, and safe from rounding.

Two steps of the paper are carried out here: `rate_table` takes the third step of Algorithm 1 for
many paths at once, and `contour` sums the Fourier integral. Each is stated plainly by its caller.
"""

__all__: list[str] = []
