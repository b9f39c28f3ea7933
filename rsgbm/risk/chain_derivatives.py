"""The exact derivatives of `Chain.expect`, from which European sensitivities follow.

With A = Λ + D(z − κ), the derivative of (exp(tA)·1)_i in the entry A_jk is

    ∫₀ᵗ exp((t − u)A)_ij (exp(uA)·1)_k du.

`Chain.expect` divides exp(tA)·1 by the weight w, whose derivative is the same at z = 0.
"""

import numpy as np

from rsgbm.base.checks import Array
from rsgbm.core.chain import Chain
from rsgbm.core.numerics.exponential import exponentials_in_blocks

_LARGEST_LOG_RATIO = 300  # of two weights: the product of two such ratios still fits in a float


def derivatives_of_expectation(
    chain: Chain, potential: Array, time: float, start: int
) -> tuple[Array, Array, Array]:
    """The derivatives of `chain.expect` from regime `start`, with respect to z_j, κ_j and Λ_jk.

    They are [row, j], [row, j] and [row, j, k], and Λ_jj falls as Λ_jk rises. The derivative in a
    rate that is now zero is NaN if w_k / w_start is too large for a float.
    """
    log_weight = chain.log_weight(time)
    too_heavy = log_weight - log_weight[start] > _LARGEST_LOG_RATIO  # and so never reached
    penalty = np.where(too_heavy, chain.penalty.max(), chain.penalty)
    scaled = -penalty - log_weight[start] / time  # which makes w_start(t) one
    zero_first = np.concatenate([np.zeros_like(potential[:1]), potential])
    entries = _derivatives_in_entries(chain.generator, zero_first + scaled, time, start)
    of_sums, of_weight = entries[1:], entries[0]
    expectation = chain.expect(potential, time)[0][:, start, None, None]
    of_ratio = of_sums - expectation * of_weight
    in_potential, in_diagonal = (x.diagonal(axis1=1, axis2=2) for x in (of_sums, of_ratio))
    in_rates = np.where(too_heavy, np.nan, of_ratio - in_diagonal[:, :, None])
    return in_potential, -in_diagonal, in_rates


def _derivatives_in_entries(generator: Array, potential: Array, time: float, start: int) -> Array:
    """The module's integral as [row, j, k], for A = Λ + D(z) and i = `start`.

    It is a corner of one exponential (Van Loan's method): that of two copies of the chain, where
    each regime of the first leads to regime i of the second. The potential makes up for that exit.
    """
    n, exit_rate = len(generator), 1 / time
    doubled = np.kron(np.eye(2), generator)
    doubled[:n, :n] -= exit_rate * np.eye(n)
    doubled[:n, n + start] = exit_rate
    on_both = np.hstack([potential + exit_rate, potential])
    blocks = exponentials_in_blocks(doubled, on_both, np.float64(time))
    return np.concatenate([block[:, :n, n:] / exit_rate for block in blocks]).swapaxes(1, 2)
