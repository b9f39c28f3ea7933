"""The chain of regimes, tilted by a penalty (Section 3.1, and Theorem B.1).

The paper's γ and δ are two cases of one construction. Weight each path of the regimes by
exp(−∫ κ(τ_u) du), where the *penalty* κ has one number for each regime. The mean weight over a time
t, from each regime, is

    w(t) = exp(t{Λ − D(κ)})·1,

where D(κ) is the diagonal matrix that holds κ. With those weights the chain is still Markov. Its
rate from i to j becomes Λ_ij w_j(t) / w_i(t), where t is the time to maturity. With κ = ℓ the
weight w is γ, with κ = ℓ + r it is δ, and κ = 0 changes nothing.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rsgbm.base.checks import Array
from rsgbm.core.numerics import underflow
from rsgbm.core.numerics.exponential import Times, exponentials_in_blocks


def feynman_kac(generator: Array, potential: Array, time: Times) -> Array:
    """E_i[exp ∫₀ᵗ z(τ_u) du] = exp(t{Λ + D(z)})·1, for each row z of `potential`."""
    blocks = exponentials_in_blocks(generator, potential, time)
    return np.concatenate([matrices.sum(axis=-1) for matrices in blocks])


def tilt(generator: Array, log_weight: Array) -> Array:
    """Λ_ij w_j / w_i, with rows that sum to zero: the paper's (3.7) and (3.8)."""
    log_ratio = log_weight[..., None, :] - log_weight[..., :, None]
    jumps = generator > 0  # elsewhere the ratio is not needed, and may overflow
    rates = np.exp(log_ratio * jumps) * (generator * jumps)
    return rates - np.eye(len(jumps)) * rates.sum(axis=-1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Chain:
    """The generator Λ, (regimes, regimes), and the penalty κ that tilts it, (regimes,)."""

    generator: Array
    penalty: Array

    def log_weight(self, time: ArrayLike) -> Array:
        """log w(t), of shape (*time.shape, regimes). It is finite where w itself underflows."""
        time = np.asarray(time, float)
        no_potential = np.zeros((time.size, len(self.penalty)))
        weight, log_scale = self._penalised(no_potential, time.ravel())
        return (np.log(weight) + log_scale).reshape(*time.shape, -1)

    def generator_at(self, time: ArrayLike) -> Array:
        """The tilted generator at a time to maturity, of shape (*time.shape, regimes, regimes)."""
        return tilt(self.generator, self.log_weight(time))

    def expect(self, potential: Array, time: float) -> tuple[Array, Array]:
        """E_i[exp ∫₀ᵗ z(τ_u) du] for the tilted chain, for each row z of `potential`.

        That is exp(t{Λ + D(z − κ)})·1 divided by w(t). Since w(t) is the same expression with
        z = 0, one call computes both. The tilted generator at `time` needs only w(t), and is
        returned too.
        """
        zero_first = np.concatenate([np.zeros_like(potential[:1]), potential])
        means, log_scale = self._penalised(zero_first, np.float64(time))
        weight = means[0].real
        return means[1:] / weight, tilt(self.generator, np.log(weight) + log_scale)

    def mean_occupation(self, time: float) -> Array:
        """The expected time in regime j from regime i, as [i, j].

        It is the slope at 0 of that time's characteristic function. With a step of 1e-5, the
        errors of truncation and of rounding are both about 1e-11 times `time`.
        """
        step = 1e-5 / time
        return self.expect(1j * step * np.eye(len(self.penalty)), time)[0].imag.T / step

    def fastest_exit(self) -> float:
        """A bound on every tilted exit rate, w_i′/w_i − Λ_ii + κ_i, at all times."""
        return float((self.penalty - self.generator.diagonal()).max() - self.penalty.min())

    def _penalised(self, potential: Array, time: Times) -> tuple[Array, Array | float]:
        """exp(t{Λ + D(z − κ)})·1, and the log of any factor that had to be taken out of it."""
        if underflow.is_possible(self.penalty, time):
            return underflow.rescaled(feynman_kac, self.generator, self.penalty, potential, time)
        return feynman_kac(self.generator, potential - self.penalty, time), 0.0
