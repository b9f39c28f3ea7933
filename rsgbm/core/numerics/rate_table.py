"""Bounds on the tilted rates, which give Algorithm 1 its λ and spare it most matrix exponentials.

Time to maturity is cut into short cells, and each rate is bounded above and below on each cell.
The bounds hold because d log w_i / dt is minus a mean of the penalty κ. The ratio w_j / w_i
therefore moves by a factor of at most exp((max κ − min κ)·dt), and the exit rate from i never
exceeds −Λ_ii + κ_i − min κ.

A candidate in regime i carries a mark, uniform on [0, λ). That range holds a slot for each other
regime, i + 1, i + 2, … counted round, as wide as the upper bound on its rate. The jump happens if
the mark's height within its slot is below the rate, which has probability rate / λ:

    0                                                                    λ
    |  jump to i + 1   : ? |  jump to i + 2      : ? |        stay       |
    bottom       certain   top

Only a mark in a narrow `?`, between the two bounds, needs the exact rate. The table therefore
makes the simulation faster, and does not change the probability of any path.
"""

from dataclasses import dataclass

import numpy as np

from rsgbm.base.checks import Array
from rsgbm.core.chain import Chain


@dataclass(frozen=True, eq=False)
class RateTable:
    """`bottom` and `certain`, drawn above, are [slot, cell, regime]; the last slot is to stay."""

    chain: Chain
    maturity: float
    bottom: Array
    certain: Array

    @property
    def bound(self) -> float:
        """λ, the most that the slots for jumps ever take."""
        return float(self.bottom[-1].max())

    def next_regime(self, regime: Array, time_to_maturity: Array, mark: Array) -> Array:
        """Where each candidate leads: from i to j, for a fraction Λ̃_ij / λ of the marks."""
        n_regimes, n_cells, _ = self.bottom.shape
        cell = (time_to_maturity * (n_cells / self.maturity)).astype(np.intp)
        cell = np.minimum(cell, n_cells - 1)
        slot = np.zeros_like(regime)
        for bottom in self.bottom[1:]:
            slot += mark >= _entries(bottom, cell, regime)
        target = np.arange(n_regimes).take(regime + 1 + slot, mode="wrap")

        unsure = np.flatnonzero(mark >= _entries(self.certain, slot, cell, regime))
        if unsure.size:
            generators = self.chain.generator_at(time_to_maturity[unsure])
            rate = generators[np.arange(unsure.size), regime[unsure], target[unsure]]
            height = mark[unsure] - self.bottom[slot[unsure], cell[unsure], regime[unsure]]
            refused = unsure[height >= rate]
            target[refused] = regime[refused]
        return target


def _entries(table: Array, *indices: Array) -> Array:
    """`table[indices]`. General indexing would slow a chain that switches often by a tenth."""
    place = indices[0]
    for length, index in zip(table.shape[1:], indices[1:], strict=True):
        place = place * length + index
    return table.take(place)


def tabulate(chain: Chain, maturity: float) -> RateTable:
    lower, upper = _bounds_by_cell(chain, maturity)
    bottom = np.concatenate([np.zeros((1, *upper.shape[1:])), upper.cumsum(axis=0)])
    certain = np.full_like(bottom, np.inf)
    certain[:-1] = bottom[:-1] + lower
    return RateTable(chain, maturity, bottom, certain)


def _bounds_by_cell(chain: Chain, maturity: float) -> tuple[Array, Array]:
    """Lower and upper bounds on the rate from i to i + 1 + slot, each as [slot, cell, i]."""
    n = len(chain.penalty)
    spread = np.ptp(chain.penalty) * maturity
    # Enough cells for the bounds to be 0.02% apart, unless their exponentials cost too much.
    wanted, most = int(2048 + 4096 * spread), max(256, 2**18 // n**3)
    n_cells = min(wanted, most) if spread else 1
    generators = chain.generator_at((np.arange(n_cells) + 0.5) * (maturity / n_cells))

    regime, slot = np.arange(n), np.arange(n - 1)[:, None]
    at_middle = generators[:, regime, (regime + 1 + slot) % n].swapaxes(0, 1)
    factor = np.exp(min(spread / n_cells / 2, 100.0))
    highest_exit = chain.penalty - chain.penalty.min() - chain.generator.diagonal()
    return at_middle / factor, np.minimum(at_middle * factor, highest_exit)
