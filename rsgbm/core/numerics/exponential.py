"""exp(t{Λ + D(z)}) for a generator Λ and many potentials z: numerics only, which a reader may skip.

This gives what `scipy.linalg.expm` gives for each matrix, with two gains. All the matrices are
done at once, and z is not lost in rounding beside the rates of a chain that switches very fast.
No eigenvectors are used, so it also works for a matrix that cannot be diagonalised.
"""

from collections.abc import Iterator

import numpy as np

from rsgbm.base.checks import Array

Times = Array | np.float64  # one for each row of a potential, or one for all

_TAYLOR_ORDER = 13  # exact to rounding for a matrix of norm 1/3
_ENTRIES_AT_ONCE = 2**18


def exponential(generator: Array, potential: Array, time: Times | float) -> Array:
    """exp(t{Λ + D(z)}) for each row z of `potential`, real or complex: (rows, regimes, regimes)."""
    if len(generator) == 2:
        z = potential.T * time
        return _two_regimes(generator[0, 1] * time, generator[1, 0] * time, z[0], z[1])
    time = np.full(len(potential), time, float)
    return _by_squaring(generator * time[:, None, None], potential * time[:, None])


def exponentials_in_blocks(generator: Array, potential: Array, time: Times) -> Iterator[Array]:
    """`exponential` for a few rows at a time, which bounds the memory."""
    size = _ENTRIES_AT_ONCE // generator.size
    for first in range(0, len(potential), size):
        rows = slice(first, first + size)
        times = time[rows] if isinstance(time, np.ndarray) else time
        yield exponential(generator, potential[rows], times)


def _two_regimes(b: Times, c: Times, z0: Array, z1: Array) -> Array:
    """exp A for A = [[z0 − b, b], [c, z1 − c]], from its eigenvalues, `top` and `bottom`:

    exp A = exp(bottom)·I + slope·(A − bottom·I), slope = (exp(top) − exp(bottom)) / (top − bottom).
    """
    middle, half_gap = (z0 + z1 - (b + c)) / 2, (z0 - z1 - (b - c)) / 2
    root = np.sqrt(half_gap * half_gap + b * c)
    determinant = z0 * (z1 - c) - b * z1
    top = _without_cancellation(middle + root, middle - root, determinant)
    plus, minus = root + half_gap, root - half_gap  # the diagonal of A − bottom·I
    first = _without_cancellation(plus, minus, b * c)
    second = _without_cancellation(minus, plus, b * c)
    fall = -1e-150 - 2 * root  # bottom − top; never 0, as the root's real part is not negative
    exp_top = np.exp(top)
    slope, exp_bottom = exp_top * np.expm1(fall) / fall, exp_top * np.exp(fall)
    entries = [[exp_bottom + first * slope, b * slope], [c * slope, exp_bottom + second * slope]]
    return np.array(entries).transpose(2, 0, 1)


def _without_cancellation(value: Array, other: Array, product: Times) -> Array:
    """`value`, recomputed as `product` / `other` where it is the smaller of the two.

    The two are a sum and a difference of the same numbers, so the smaller one has lost digits.
    """
    return np.divide(product, other, out=value.copy(), where=abs(value) < abs(other))


def _by_squaring(generator: Array, potential: Array) -> Array:
    """exp A = exp(A / 2ⁿ) squared n times, with each row's sum minus one carried beside it.

    Squaring doubles the rounding error of a row sum each time. That excess is small and keeps
    its relative accuracy, so rescaling the rows to match it stops the drift.
    """
    identity = np.eye(potential.shape[-1])
    matrix = generator + potential[:, :, None] * identity
    norm = np.abs(matrix).sum(axis=-1).max()
    squarings = max(0, int(np.frexp(3 * norm)[1]))
    matrix = matrix / 2.0**squarings
    series = identity  # (exp(A) − I) / A, by Horner's rule
    for order in range(_TAYLOR_ORDER, 1, -1):
        series = identity + matrix @ series / order
    power = identity + matrix @ series
    excess = series @ potential[:, :, None] / 2.0**squarings  # since Λ·1 = 0
    for _ in range(squarings):
        excess = excess + power @ excess
        power = power @ power
        sums = power.sum(axis=-1, keepdims=True)
        near_one = np.abs(sums - 1) < 0.5
        excess = np.where(near_one, excess, sums - 1)
        power *= np.divide(1 + excess, sums, out=np.ones_like(sums), where=near_one)
    return power
