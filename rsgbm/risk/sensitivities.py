"""The derivatives of a price with respect to the parameters of the model.

A price depends on the parameters through the law of one asset alone: its volatility σ, the rate r,
the generator Λ and the chain's penalty, which is ℓ under the variance-optimal measure. An engine
gives the derivatives in those four. The chain rule then adds the effect through ℓ = mᵀa⁻¹m, where
m = μ − r. With the Merton weights ρ = a⁻¹m, in each regime and for each asset k,

    ∂ℓ/∂μ_k = 2ρ_k,      ∂ℓ/∂σ_k = −2ρ_k m_k / σ_k,      ∂ℓ/∂r = −2 Σ_k ρ_k.

A European price is linear in the transform ψ, whose derivatives `chain_derivatives` gives
exactly. An American or barrier price is solved again on the same grid, with each parameter moved a
little.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, permutations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsgbm.base.checks import Array
from rsgbm.base.errors import AccuracyWarning, warn
from rsgbm.core.chain import Chain
from rsgbm.core.contracts import American, Barrier, Book, Vanilla, assets_of, require_contract
from rsgbm.core.fourier import invert
from rsgbm.core.measures import Law, pricing_law, rho_of
from rsgbm.core.model import Model, checked_spot, require_model
from rsgbm.core.numerics.contour import contour_for
from rsgbm.core.results import ByCase, broadcast_cases, sum_over_legs
from rsgbm.finite_difference.grid import solve
from rsgbm.finite_difference.march import Mesh
from rsgbm.finite_difference.refinement import meshes_within_limit, refine, warn_of_limit
from rsgbm.finite_difference.unit_put import Batch, batches, is_worthless, put_law
from rsgbm.risk.chain_derivatives import derivatives_of_expectation

GRID_TOLERANCE = 1e-3
MAX_GRID_REGIMES = 16

# Derivatives in the law are held as [case, starting regime, regime j, one of these], and the rate
# from j to k is at _SWITCH + k.
_VOLATILITY, _RATE, _PENALTY, _SWITCH = range(4)
_BUMP = 1e-6  # of a parameter's own scale: rounding and curvature each cost about as much


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivities(ByCase):
    """Derivatives of the price from regime i, in money per unit of a parameter.

    Multiply by 0.01 to get the effect of one percentage point. The leading axes, written "...",
    have the shape to which the spot, the strike and the maturity broadcast.

    Attributes:
        inputs: the spot, strike and maturity of each case, as flat arrays under those names.
        volatility: with respect to regime j's volatility, as [..., i, j]. With several assets, it
            is [..., i, j, asset].
        drift: with respect to regime j's drift, in the same shape.
        rate: with respect to regime j's interest rate, with the drift unchanged, as [..., i, j].
            Sum over j for the effect of moving every regime's rate.
        generator: with respect to the switching rate from j to k, as [..., i, j, k]. The diagonal
            of Λ moves too, so that its rows still sum to zero. The entries with j = k are zero.
    """

    volatility: Array
    drift: Array
    rate: Array
    generator: Array

    def to_frame(self) -> pd.DataFrame:
        """The derivatives as a table.

        Returns:
            A DataFrame with the rows of `Price.to_frame`, and one column for each parameter.
        """
        n = self.rate.shape[-1]
        columns = {}
        for name in ("volatility", "drift", "rate"):
            slopes = getattr(self, name).reshape(self.rate.size // n, n, -1)
            for j, k in np.ndindex(slopes.shape[1:]):
                asset = f" of asset {k + 1}" if slopes.shape[2] > 1 else ""
                columns[f"{name}{asset} in regime {j + 1}"] = slopes[:, j, k]
        for j, k in permutations(range(n), 2):
            columns[f"switching from {j + 1} to {k + 1}"] = self.generator[..., j, k].ravel()
        return self._table(columns)


def sensitivities(
    model: Model,
    contract: Vanilla | Book | American | Barrier,
    spot: ArrayLike,
    measure: str = "variance-optimal",
) -> Sensitivities:
    """The derivatives of `price` with respect to each volatility, drift, rate and switching rate.

    A parameter that changes the squared Sharpe ratio ℓ also changes the variance-optimal measure,
    and the derivatives include that effect. Under the minimal measure, the drift has no effect. A
    switching rate of zero can only rise, so its derivative is that for a rise.

    For calls, puts, digitals and books, the error of a derivative is at most 1e-6 times the spot.
    For American and barrier options, the model may have at most 16 regimes. Their grid is refined
    until each derivative changes by less than 1e-3 times the spot, or 1e-3 times its own size if
    that is larger. Two grids can agree by chance, so for an American option the factor can be 5e-3
    in place of 1e-3. It can be 2e-2 if the spot is within a tenth of a standard deviation of the
    exercise boundary.

    Args:
        model: the market, a `Model`.
        contract: a `Call`, `Put`, `Digital` or `Book`, or an `American` or `Barrier` option.
        spot: today's price, in money. It broadcasts with the strike and the maturity. With d
            assets, its last axis has length d.
        measure: "variance-optimal", which is the paper's, or "minimal".

    Returns:
        `Sensitivities`, in money per unit of a parameter. `volatility`, `drift` and `rate` are
        [..., starting regime, regime of the parameter], and `generator` has one more axis.

    >>> from rsgbm import Call
    >>> model = Model([[-0.5, 0.5], [0.5, -0.5]], [0.04, 0.08], [0.4, 0.2], [0.02, 0.04])
    >>> sensitivities(model, Call(100, 1.0), spot=100).volatility.round(2)
    array([[33.05,  4.85],
           [ 8.69, 28.79]])
    """
    require_contract("sensitivities", contract, Vanilla, Book, American, Barrier)
    require_model(model, assets_of(contract))
    spot, law = checked_spot(model, spot), pricing_law(model, measure)
    result = sum_over_legs(contract, partial(_of_one_option, model, measure, law, spot))
    _warn_of_lost_rates(result.generator)
    return result


def _of_one_option(
    model: Model, measure: str, law: Law, spot: Array, contract: Vanilla | American | Barrier
) -> Sensitivities:
    option = contract if isinstance(contract, Vanilla) else contract.option
    cases = broadcast_cases(model, spot, option.strike, option.maturity)
    law, n = law.marginal(option.asset), model.n_regimes
    spots = cases.spot[:, option.asset]
    if not isinstance(contract, Vanilla) and n > MAX_GRID_REGIMES:
        raise ValueError(
            f"model has {n} regimes, but the sensitivities of an American or barrier option allow "
            f"{MAX_GRID_REGIMES} at most, since the option is priced again for each parameter; "
            "merge similar regimes, or move the one parameter that you need and call price"
        )
    slopes = np.zeros((len(spots), n, n, _SWITCH + n))
    for maturity, rows in cases.by_maturity():
        if maturity > 0:
            slopes[rows] = _european_slopes(law, option, spots[rows], cases.strike[rows], maturity)
    if not isinstance(contract, Vanilla):
        slopes = _grid_slopes(law, contract, spots, cases.strike, cases.maturity, slopes)

    volatility, drift, rate = _through_sharpe(model, measure, slopes[..., _PENALTY])
    volatility[..., option.asset] += slopes[..., _VOLATILITY]
    rate += slopes[..., _RATE]
    generator = np.where(np.eye(n), 0.0, slopes[..., _SWITCH:])
    by_asset = (len(spots), n, *model.drift.shape)
    return Sensitivities(
        cases.inputs(),
        cases.per_regime(volatility.reshape(by_asset)),
        cases.per_regime(drift.reshape(by_asset)),
        cases.per_regime(rate),
        generator.reshape(*cases.shape, n, n, n),
    )


def _through_sharpe(model: Model, measure: str, penalty: Array) -> tuple[Array, Array, Array]:
    """The effects through ℓ of σ and μ, as [case, i, j, asset], and of r, as [case, i, j]."""
    weights = rho_of(model)
    drift = 2 * weights * penalty[..., None]
    if measure == "minimal":
        drift = np.zeros_like(drift)
    sharpe = model.excess_return / model.volatility.reshape(weights.shape)
    # A plain minus sign would turn each zero into −0.0, which tables show.
    return 0.0 - sharpe * drift, drift, 0.0 - drift.sum(axis=-1)


def _european_slopes(
    law: Law, option: Vanilla, spot: Array, strike: Array, maturity: float
) -> Array:
    """ψ(θ) is `Chain.expect` of z = θ(r − q) + θ(θ − 1)σ²/2 − r, through which σ and r act."""
    contour = contour_for(law.growth, law.variance, maturity, maturity)
    chain, theta, n = law.chain, contour.theta[:, None], len(law.rate)
    potential = law.exponent(contour.theta) - law.rate
    slopes = np.empty((len(spot), n, n, _SWITCH + n))
    of_psi = np.empty((len(theta), n, _SWITCH + n), complex)
    for start in range(n):
        in_z, in_penalty, in_rates = derivatives_of_expectation(chain, potential, maturity, start)
        of_psi[..., _VOLATILITY] = theta * (theta - 1) * np.sqrt(law.variance[:, 0]) * in_z
        of_psi[..., _RATE] = (theta - 1) * in_z
        of_psi[..., _PENALTY] = in_penalty
        of_psi[..., _SWITCH:] = in_rates
        inverted = invert(contour, option, spot, strike, of_psi.reshape(len(theta), -1))
        slopes[:, start] = inverted.reshape(len(spot), n, -1)
    return slopes


def _grid_slopes(
    law: Law,
    contract: American | Barrier,
    spot: Array,
    strike: Array,
    maturity: Array,
    european: Array,
) -> Array:
    """The derivatives from a grid. Where none is needed, they are those of the European option."""
    slopes = european.copy()
    for batch in batches(law, contract, spot, strike, maturity):
        slopes[batch.rows] = _converged_differences(law, batch)
    if isinstance(contract, American):
        return slopes
    slopes[is_worthless(contract, spot, strike)] = 0.0
    return slopes if contract.kind.endswith("out") else european - slopes


def _converged_differences(law: Law, batch: Batch) -> Array:
    """Start from the two meshes that the price needed, and refine until two in a row agree."""
    _, level = refine(batch)
    n = len(law.rate)
    levels = islice(meshes_within_limit(batch.put, level + 1, solves=n * (n + 2)), level - 1, None)
    spot = batch.error_scale[:, None, None, None]
    fine = _differences(law, batch, next(levels))
    for mesh in levels:
        coarse, fine = fine, _differences(law, batch, mesh)
        change = np.nanmax(np.abs(fine - coarse) / np.maximum(spot, np.abs(fine)))
        if change <= GRID_TOLERANCE:
            break
    else:
        warn_of_limit("A sensitivity", f"{change:.1e} times the spot")
    return fine + (fine - coarse) / 3


def _differences(law: Law, batch: Batch, mesh: Mesh) -> Array:
    """Forward differences on one mesh. Since the mesh stays still, its error nearly cancels."""

    def value(law: Law) -> Array:
        put = replace(batch.put, law=put_law(law, batch.is_call))
        return batch.greeks(solve(put, mesh, batch.points)[0])[0]

    n, base = len(law.rate), value(law)
    slopes = np.full((*base.shape, n, _SWITCH + n), np.nan)
    for j, which, step, moved in _bumps(law, batch.put.maturities[-1]):
        slopes[:, :, j, which] = (value(moved) - base) / step
    return slopes


def _bumps(law: Law, maturity: float) -> Iterator[tuple[int, int, float, Law]]:
    """For each regime and each of its parameters: a small step, and the law after it."""
    chain, step, unit = law.chain, _BUMP / maturity, np.eye(len(law.rate))
    for j, volatility in enumerate(np.sqrt(law.variance[:, 0])):
        covariance = law.covariance * (1 + _BUMP * unit[j, :, None, None]) ** 2
        yield j, _VOLATILITY, _BUMP * volatility, replace(law, covariance=covariance)
        rise = step * unit[j]
        yield j, _RATE, step, replace(law, rate=law.rate + rise, growth=law.growth + rise[:, None])
        yield j, _PENALTY, step, replace(law, chain=Chain(chain.generator, chain.penalty + rise))

    # The tilt multiplies a step in Λ_jk by w_k / w_j. A rare switch then needs a smaller step, and
    # gets none where that would be lost in rounding.
    log_weight = chain.log_weight(maturity)
    for j, k in permutations(range(len(unit)), 2):
        untilted = np.exp(min(log_weight[j] - log_weight[k], 0))
        scale = max(chain.generator[j, k] * maturity, untilted)
        if scale >= _BUMP:
            size = step * max(scale, _BUMP**0.5)
            generator = chain.generator + size * np.outer(unit[j], unit[k] - unit[j])
            yield j, _SWITCH + k, size, replace(law, chain=Chain(generator, chain.penalty))


def _warn_of_lost_rates(generator: Array) -> None:
    lost = np.argwhere(np.isnan(generator).reshape(-1, *generator.shape[-2:]).any(axis=0))
    if len(lost):
        j, k = lost[0] + 1
        warn(
            f"The sensitivity to the switching rate from regime {j} to {k} is given as NaN, "
            "because it cannot be computed reliably. That switch would lead away from a Sharpe "
            "ratio so large that even a tiny rate changes the variance-optimal measure completely. "
            "Check that the drifts are right, or raise that switching rate.",
            AccuracyWarning,
        )
