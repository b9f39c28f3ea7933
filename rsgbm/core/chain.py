"""A Markov chain tilted by a penalty.

Weighting each regime path by exp(−∫ κ(τ_u) du) turns the chain of generator Λ into one of
generator Λ_ij w_j(t) / w_i(t), where t is the time to maturity and w(t) = exp(t{Λ − D(κ)})·1.
With κ = ℓ the weight w is the paper's γ, with κ = ℓ + r it is δ, and κ = 0 changes nothing.
D(z) is the diagonal matrix of z.

Only ratios of w matter, and they can be ordinary numbers where w itself underflows. So w is held
as exp(shift·t) times sums of a moderate size.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rsgbm.base.checks import Array
from rsgbm.core.numerics.exponential import Times, exponential

_ENTRIES_AT_ONCE = 2**18
_MILD_DECAY = 30  # a weight that has fallen by exp(−30) is still far from underflow
_LARGEST_LOG_RATIO = 300  # of two weights: the product of two such ratios still fits in a float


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

    def fastest_exit(self) -> float:
        """A bound on every tilted exit rate, w_i′/w_i − Λ_ii + κ_i, at all times."""
        return float((self.penalty - self.generator.diagonal()).max() - self.penalty.min())

    def expect(self, potential: Array, time: float) -> tuple[Array, Array]:
        """E_i[exp ∫₀ᵗ z(τ_u) du] under the tilted law, for each row z of `potential`.

        That is exp(t{Λ + D(z − κ)})·1 / w(t), the formula of Feynman and Kac. The tilted generator
        at `time` is returned too, since it comes at no cost.
        """
        with_zero = np.concatenate([np.zeros_like(potential[:1]), potential])
        sums, shift = self._shifted_sums(with_zero, np.float64(time))
        weight = sums[0].real
        return sums[1:] / weight, self._tilt(np.log(weight) + shift * time)

    def expect_slopes(self, potential: Array, time: float, start: int) -> tuple[Array, ...]:
        """The derivatives of `expect` from regime i = `start`: in z_j, in κ_j and in Λ_jk.

        They are [row, j], [row, j] and [row, j, k], and Λ_jj falls as Λ_jk rises. With
        A = Λ + D(z − κ), the derivative of exp(tA)·1 in A_jk is

            ∫₀ᵗ exp((t − u)A)_ij (exp(uA)·1)_k du,

        and that of the divisor w is the same at z = 0. The derivative in a rate that is now zero
        is NaN if w_k / w_i is too large for a float.
        """
        log_weight = self.log_weight(time)
        too_heavy = log_weight - log_weight[start] > _LARGEST_LOG_RATIO  # and so never reached
        penalty = np.where(too_heavy, self.penalty.max(), self.penalty)
        scaled = -penalty - log_weight[start] / time  # which makes w_start(t) one
        with_zero = np.concatenate([np.zeros_like(potential[:1]), potential])
        entries = _entry_slopes(self.generator, with_zero + scaled, time, start)
        of_sums, of_weight = entries[1:], entries[0]
        expectation = self.expect(potential, time)[0][:, start, None, None]
        of_ratio = of_sums - expectation * of_weight
        in_potential, in_diagonal = (x.diagonal(axis1=1, axis2=2) for x in (of_sums, of_ratio))
        in_rates = np.where(too_heavy, np.nan, of_ratio - in_diagonal[:, :, None])
        return in_potential, -in_diagonal, in_rates

    def mean_occupation(self, time: float) -> Array:
        """The expected time in regime j from regime i, as [i, j].

        It is the slope of the characteristic function at 0; a step of 1e-5 balances the
        truncation and rounding errors at about 1e-11 of `time`.
        """
        step = 1e-5 / time
        return self.expect(1j * step * np.eye(len(self.penalty)), time)[0].imag.T / step

    def _tilt(self, log_weight: Array) -> Array:
        """Λ_ij w_j / w_i, with rows that sum to zero. The ratio may overflow where Λ_ij is 0."""
        log_ratio = log_weight[..., None, :] - log_weight[..., :, None]
        jumps = self.generator > 0
        rates = np.exp(log_ratio * jumps) * (self.generator * jumps)
        return rates - np.eye(len(jumps)) * rates.sum(axis=-1, keepdims=True)

    def _shifted_sums(self, potential: Array, time: Times) -> tuple[Array, Array]:
        """exp(t{Λ + D(potential − κ)})·1 times exp(−shift·t), and the shift of each regime."""
        least = self.penalty.min()
        excess = self.penalty - least
        if excess.max() * time.max() < _MILD_DECAY:  # one shift will do for all
            return _row_sums(self.generator, potential - excess, time), np.full(len(excess), -least)
        sums, shift = np.empty_like(potential), np.empty(len(self.penalty))
        for members, reached, growth in self._classes:
            shifted = potential[:, reached] - (self.penalty[reached] + growth)
            part = _row_sums(self.generator[reached][:, reached], shifted, time)
            sums[:, members], shift[members] = part[:, members[reached]], growth
        return sums, shift

    @cached_property
    def _classes(self) -> list[tuple[Array, Array, float]]:
        """Regimes that reach each other, all that they reach, and the growth rate of their weight.

        That rate is the top eigenvalue of Λ − D(κ) over the regimes reached. One shift for all
        would underflow from an absorbing regime with a large penalty.
        """
        reaches = reachable(self.generator)
        classes = []
        for reached in np.unique(reaches, axis=0):
            block = (self.generator - np.diag(self.penalty))[reached][:, reached]
            members = (reaches == reached).all(axis=1)
            classes.append((members, reached, np.linalg.eigvals(block).real.max()))
        return classes


def reachable(matrix: Array) -> Array:
    """Whether regime i can ever lead to j, as [i, j], from a generator or a transition matrix."""
    n = len(matrix)
    return np.linalg.matrix_power((matrix > 0) | np.eye(n, dtype=bool), n)


def _row_sums(generator: Array, potential: Array, time: Times) -> Array:
    """exp(t{Λ + D(z)})·1 for each row z of `potential`."""
    return np.concatenate([part.sum(axis=-1) for part in _exponentials(generator, potential, time)])


def _entry_slopes(generator: Array, potential: Array, time: float, start: int) -> Array:
    """∫₀ᵗ exp((t − u)A)_ij (exp(uA)·1)_k du as [row, j, k], for A = Λ + D(z) and i = `start`.

    It is a corner of one exponential (Van Loan's method): that of two copies of the chain, where
    each regime of the first leads to regime i of the second. The potential makes up for that exit.
    """
    n, exit_rate = len(generator), 1 / time
    doubled = np.kron(np.eye(2), generator)
    doubled[:n, :n] -= exit_rate * np.eye(n)
    doubled[:n, n + start] = exit_rate
    parts = _exponentials(doubled, np.hstack([potential + exit_rate, potential]), np.float64(time))
    return np.concatenate([part[:, :n, n:] / exit_rate for part in parts]).swapaxes(1, 2)


def _exponentials(generator: Array, potential: Array, time: Times) -> Iterator[Array]:
    """`exponential` for a few rows at a time, which bounds the memory."""
    size = _ENTRIES_AT_ONCE // generator.size
    for first in range(0, len(potential), size):
        rows = slice(first, first + size)
        times = time[rows] if isinstance(time, np.ndarray) else time
        yield exponential(generator, potential[rows], times)
