"""A Markov chain tilted by a penalty, and the matrix exponential that serves it.

Weighting each regime path by exp(−∫ κ(τ_u) du) turns the chain of generator Λ into one of
generator Λ_ij w_j(t) / w_i(t), where t is the time to maturity and w(t) = exp(t{Λ − D(κ)})·1.
With κ = ℓ the weight w is the paper's γ, with κ = ℓ + r it is δ, and κ = 0 changes nothing.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rsgbm.checks import Array

Times = Array | np.float64  # one for each row of a potential, or one for all

_ENTRIES_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False)
class Chain:
    generator: Array
    penalty: Array

    def log_weight(self, time: ArrayLike) -> Array:
        """log w(t), of shape (*time.shape, regimes). It is finite where w itself underflows."""
        time = np.asarray(time, float)
        sums, shift = self._shifted_sums(np.zeros((time.size, len(self.penalty))), time.ravel())
        return np.log(sums).reshape(*time.shape, -1) + shift * time[..., None]

    def generator_at(self, time: ArrayLike) -> Array:
        """The tilted generator at a time to maturity, of shape (*time.shape, regimes, regimes)."""
        return self._tilt(self.log_weight(time))

    def expect(self, potential: Array, time: float) -> tuple[Array, Array]:
        """E_i[exp ∫₀ᵗ potential(τ_u) du] under the tilted law, for each row of `potential`.

        The tilted generator at `time` is returned too, since it comes at no cost.
        """
        rows = np.zeros((len(potential) + 1, len(self.penalty)), potential.dtype, order="F")
        rows[1:] = potential
        sums, shift = self._shifted_sums(rows, np.float64(time))
        weight = sums[0].real
        return sums[1:] / weight, self._tilt(np.log(weight) + shift * time)

    def mean_occupation(self, time: float) -> Array:
        """The expected time in regime j from regime i, as [i, j].

        It is the slope of the characteristic function at 0; a step of 1e-5 balances the
        truncation and rounding errors at about 1e-11 of `time`.
        """
        step = 1e-5 / time
        return self.expect(1j * step * np.eye(len(self.penalty)), time)[0].imag.T / step

    def _tilt(self, log_weight: Array) -> Array:
        log_ratio = log_weight[..., None, :] - log_weight[..., :, None]
        jumps = self.generator > 0
        rates = np.exp(log_ratio * jumps) * (self.generator * jumps)
        np.einsum("...ii->...i", rates)[:] = 0.0 - rates.sum(axis=-1)
        return rates

    @cached_property
    def _classes(self) -> list[tuple[Array, Array, float]]:
        """(regimes reached, which of them start the class, growth rate of their weight).

        Each starting regime is scaled by the top eigenvalue over the regimes that it can reach.
        One scale for all would underflow from an absorbing regime with a large penalty.
        """
        n = len(self.penalty)
        reach = (self.generator > 0) | np.eye(n, dtype=bool)
        for _ in range(n.bit_length()):
            reach = reach @ reach
        classes = []
        for row in {row.tobytes(): row for row in reach}.values():
            block = (self.generator - np.diag(self.penalty))[row][:, row]
            top = np.linalg.eigvals(block).real.max()
            classes.append((np.flatnonzero(row), (reach == row).all(axis=1)[row], top))
        return classes

    def _shifted_sums(self, potential: Array, time: Times) -> tuple[Array, Array]:
        """exp(t{Λ + D(potential − κ)})·1 times exp(−shift·t), and the shift of each regime."""
        excess = self.penalty - min(self.penalty.tolist())
        if max(excess.tolist()) * time.max() < 30:  # nothing underflows, so one rough shift will do
            return _row_sums(self.generator, potential - excess, time), excess - self.penalty
        sums, shift = np.empty_like(potential), np.empty(len(self.penalty))
        for reached, starts, top in self._classes:
            shifted = potential[:, reached] - (self.penalty[reached] + top)
            part = _row_sums(self.generator[reached][:, reached], shifted, time)
            sums[:, reached[starts]], shift[reached[starts]] = part[:, starts], top
        return sums, shift


def _row_sums(generator: Array, potential: Array, time: Times) -> Array:
    size = _ENTRIES_AT_ONCE // generator.size
    if len(potential) <= size:
        return exponential(generator, potential, time).sum(axis=-1)
    times = np.full(len(potential), time)
    parts = (slice(k, k + size) for k in range(0, len(times), size))
    return np.concatenate([_row_sums(generator, potential[k], times[k]) for k in parts])


def exponential(generator: Array, potential: Array, time: Times | float) -> Array:
    """exp(t{Λ + D(z)}) for each row z of `potential`, real or complex: (rows, regimes, regimes).

    Neither method uses eigenvectors, so a defective matrix is no special case, and neither loses
    z beside the large rates of a chain that switches very fast.
    """
    if len(generator) == 2:
        z = potential.T * time
        return _two_regimes(generator[0, 1] * time, generator[1, 0] * time, z[0], z[1])
    time = np.full(len(potential), time, float)
    return _by_squaring(generator * time[:, None, None], potential * time[:, None])


def _two_regimes(b: Times, c: Times, z0: Array, z1: Array) -> Array:
    """exp [[z0 − b, b], [c, z1 − c]], whose eigenvalues are middle ± root."""
    middle, half_gap = (z0 + z1 - (b + c)) / 2, (z0 - z1 - (b - c)) / 2
    root = np.sqrt(half_gap * half_gap + b * c)
    # Of a sum and a difference one may cancel; it is then found from their known product.
    top, bottom, first, second = middle + root, middle - root, root + half_gap, root - half_gap
    np.divide(z0 * (z1 - c) - b * z1, bottom, out=top, where=abs(top) < abs(bottom))
    size_first, size_second = abs(first), abs(second)
    np.divide(b * c, second, out=first, where=size_first < size_second)
    np.divide(b * c, first, out=second, where=size_second < size_first)
    fall = -1e-150 - 2 * root  # never zero, since a principal root has no negative real part
    growth = np.exp(top)
    mixed, fast = growth * np.expm1(fall) / fall, growth * np.exp(fall)
    entries = [[fast + first * mixed, b * mixed], [c * mixed, fast + second * mixed]]
    return np.array(entries).transpose(2, 0, 1)


def _by_squaring(generator: Array, potential: Array) -> Array:
    """Scaling and squaring, which carries each row's sum minus one as a number of its own.

    Squaring doubles the rounding error of a row sum each time. That excess is small and keeps
    its relative accuracy, so rescaling the rows to match it stops the drift.
    """
    identity = np.eye(potential.shape[-1])
    matrix = generator + potential[:, :, None] * identity
    squarings = max(0, int(np.frexp(3 * np.abs(matrix).sum(axis=-1).max())[1]))
    matrix = matrix / 2.0**squarings
    series = identity  # (exp(A) − I) / A by Horner's rule, exact to rounding for ‖A‖ ≤ 1/3
    for order in range(13, 1, -1):
        series = identity + matrix @ series / order
    power = identity + matrix @ series
    excess = series @ potential[:, :, None] / 2.0**squarings
    for _ in range(squarings):
        excess = excess + power @ excess
        power = power @ power
        sums = power.sum(axis=-1, keepdims=True)
        near_one = np.abs(sums - 1) < 0.5
        excess = np.where(near_one, excess, sums - 1)
        power *= np.divide(1 + excess, sums, out=np.ones_like(sums), where=near_one)
    return power
