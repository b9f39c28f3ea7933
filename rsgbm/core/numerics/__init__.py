"""What makes the core fast, and safe from rounding.

Two steps of the paper are carried out here: `rate_table` takes the third step of Algorithm 1 for
many paths at once, and `contour` sums the Fourier integral. The files that call them,
`algorithm_1` and `fourier`, explain the mathematics.
"""

__all__: list[str] = []
