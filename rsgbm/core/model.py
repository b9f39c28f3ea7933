"""The market (Section 2): prices S whose parameters follow a Markov chain τ of regimes.

    dS = D(S) (μ(τ) − q) dt + D(S) σ(τ) dW,

where W is a Brownian motion and D(S) is the diagonal matrix that holds S. The dividend yield q is
an addition to the paper, in which it is zero.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.values import Tabular, regime_index


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Model(Tabular):
    """A market of stocks that follow a regime-switching geometric Brownian motion.

    All rates are per year, continuously compounded, and written as decimals: 0.04 is 4%. Each
    argument is kept as a read-only array, in an attribute with the same name.

    Args:
        generator: Λ, (regimes, regimes). Entry [i, j] is the rate of switches from regime i to j,
            per year, and each row sums to zero.
        drift: μ, the expected total return per year: (regimes,), or (regimes, d) for d assets.
        volatility: σ, per square root of a year, in the shape of `drift`: 0.2 is 20%.
        rate: r, the interest rate per year: a number, or one for each regime. It may be negative.
        correlation: (d, d) or (regimes, d, d). Without it the assets move independently
            within each regime.
        dividend_yield: q, per year: a number, or one for each asset.

    >>> model = Model([[-0.5, 0.5], [0.5, -0.5]], [0.04, 0.08], [0.4, 0.2], rate=0.02)
    >>> model.n_regimes, model.n_assets, model.rate.tolist()
    (2, 1, [0.02, 0.02])
    """

    generator: Array
    drift: Array
    volatility: Array
    rate: Array
    correlation: Array
    dividend_yield: Array

    def __init__(
        self,
        generator: ArrayLike,
        drift: ArrayLike,
        volatility: ArrayLike,
        rate: ArrayLike,
        correlation: ArrayLike | None = None,
        dividend_yield: ArrayLike = 0.0,
    ) -> None:
        generator = checks.generator_matrix("generator", generator)
        n = len(generator)
        drift = _by_regime("drift", checks.finite("drift", drift), n, max_ndim=2)
        volatility = checks.positive("volatility", volatility)
        volatility = _by_regime("volatility", volatility, n, max_ndim=2)
        if drift.shape != volatility.shape:
            raise ValueError(
                f"drift has shape {drift.shape} but volatility has shape {volatility.shape}; "
                "give both as (regimes,), or both as (regimes, assets)"
            )
        d = drift[0].size
        dividend_yield = checks.finite("dividend_yield", dividend_yield)
        if dividend_yield.shape not in ((), (d,)):
            raise ValueError(
                f"dividend_yield has shape {dividend_yield.shape}; give a number, or one for each "
                f"of the {d} asset(s): it does not depend on the regime"
            )
        self._store(
            generator=generator,
            drift=drift,
            volatility=volatility,
            rate=_by_regime("rate", checks.finite("rate", rate), n, max_ndim=1),
            correlation=_correlation(correlation, n, d),
            dividend_yield=np.full(d, dividend_yield).reshape(drift.shape[1:]),
        )
        checks.units(drift=drift, volatility=volatility, rate=rate, dividend_yield=dividend_yield)

    @property
    def n_regimes(self) -> int:
        """The number of regimes."""
        return len(self.generator)

    @property
    def n_assets(self) -> int:
        """d, the number of risky assets."""
        return self.correlation.shape[-1]

    @property
    def asset_shape(self) -> tuple[int, ...]:
        """The trailing shape of spots, deltas and holdings: () for one asset, (d,) for d."""
        return self.drift.shape[1:]

    @property
    def covariance(self) -> Array:
        """a = σσᵀ, the covariance of returns per year, always (regimes, d, d)."""
        volatility = self.volatility.reshape(self.n_regimes, -1)
        return self.correlation * volatility[:, :, None] * volatility[:, None, :]

    @property
    def excess_return(self) -> Array:
        """m = μ − r, per year, always (regimes, d)."""
        return self.drift.reshape(self.n_regimes, -1) - self.rate[:, None]

    def to_frame(self) -> pd.DataFrame:
        """The parameters as a table.

        Returns:
            A DataFrame with one row for each regime, counted from 1.
        """
        index = regime_index(self.n_regimes)
        columns = asset_columns("drift", self.drift) | asset_columns("volatility", self.volatility)
        columns["rate"] = self.rate
        if self.dividend_yield.any():
            by_regime = np.broadcast_to(self.dividend_yield, self.drift.shape)
            columns |= asset_columns("dividend yield", by_regime)
        if self.n_assets == 2:
            columns["correlation"] = self.correlation[:, 0, 1]
        columns |= {f"to regime {j}": self.generator[:, j - 1] for j in index}
        return pd.DataFrame(columns, index=index)


def asset_columns(name: str, array: Array) -> dict[str, Array]:
    """Table columns from a (rows,) or (rows, assets) array. Displays count assets from 1."""
    if array.ndim == 1:
        return {name: array}
    return {f"{name} {k + 1}": column for k, column in enumerate(array.T)}


def require_model(model: object, assets: Iterable[int] = ()) -> None:
    """Refuse what is not a model, or a model that lacks one of these `assets`."""
    if not isinstance(model, Model):
        raise ValueError(
            f"model must be a Model, but is a {type(model).__name__}; if it is a fit, call its "
            ".to_model(rate) to get a Model"
        )
    for asset in assets:
        checks.asset(asset, model.n_assets)


def require_same_market(model: Model, prices: Array) -> None:
    """Refuse prices for the wrong number of assets. `prices` are those of one path on one date."""
    if prices.size != model.n_assets:
        counts = f"paths have {prices.size} asset(s) but the model has {model.n_assets}"
        raise ValueError(f"{counts}; use a model of the same market")


def checked_spot(model: Model, spot: ArrayLike) -> Array:
    """Positive spots with the assets on a last axis, even when there is only one."""
    spot = checks.positive("spot", spot)
    if not model.asset_shape or (model.n_assets == 1 and spot.ndim == 0):
        return spot[..., None]
    if spot.shape[-1:] != model.asset_shape:
        raise ValueError(
            f"spot has shape {spot.shape} but the model has {model.n_assets} asset(s); "
            f"give a spot of length {model.n_assets}, one price for each"
        )
    return spot


def single_spot(model: Model, spot: ArrayLike) -> Array:
    """One positive price for each asset, (assets,)."""
    spot = checked_spot(model, spot)
    if spot.size != model.n_assets:
        raise ValueError("spot must be one price for each asset here; loop over several spots")
    return spot.ravel()


def start_probabilities(model: Model, regime: ArrayLike) -> Array:
    """The probability of each regime today. `regime` is a regime's number, or probabilities."""
    if np.ndim(regime) == 0:
        first = checks.count("regime (counted from 0)", regime, low=0, high=model.n_regimes - 1)
        regime = np.eye(model.n_regimes)[first]
    start = checks.probabilities("regime probabilities", regime, model.n_regimes)
    if start.ndim != 1:
        raise ValueError(f"regime has shape {start.shape}; give one probability for each regime")
    return start


def _by_regime(name: str, array: Array, n_regimes: int, max_ndim: int) -> Array:
    if array.ndim == 0:
        return np.full(n_regimes, array)
    if len(array) != n_regimes or array.ndim > max_ndim:
        raise ValueError(
            f"{name} has shape {array.shape} but generator has {n_regimes} regime(s); "
            f"give {name} length {n_regimes}, one entry for each regime"
        )
    return array


def _correlation(value: ArrayLike | None, n_regimes: int, d: int) -> Array:
    if value is None:
        return np.eye(d)[None].repeat(n_regimes, axis=0)
    given = checks.finite("correlation", value)
    if given.shape not in ((d, d), (n_regimes, d, d)):
        raise ValueError(
            f"correlation has shape {given.shape}; with {n_regimes} regime(s) and {d} asset(s) "
            f"give a {(d, d)} matrix, or one for each regime as {(n_regimes, d, d)}"
        )
    matrices = np.empty((n_regimes, d, d))
    for i, matrix in enumerate(np.broadcast_to(given, matrices.shape)):
        where = f"correlation[{i}] (regime {i + 1})" if given.ndim == 3 else "correlation"
        off = max(np.abs(matrix - matrix.T).max(), np.abs(matrix.diagonal() - 1).max())
        if off > 2 * checks.TYPING_ERROR:
            raise ValueError(
                f"{where} must be symmetric with ones on the diagonal; if it is a covariance "
                "matrix, divide it by the volatilities"
            )
        matrices[i] = (matrix + matrix.T) / 2
        np.fill_diagonal(matrices[i], 1.0)
        smallest = np.linalg.eigvalsh(matrices[i])[0]
        if smallest <= 1e-12:
            raise ValueError(
                f"{where} is not positive definite{'' if given.ndim == 3 else ' in any regime'}: "
                f"its smallest eigenvalue is {smallest:.3g}; move the correlations towards zero, "
                "or drop an asset whose returns are a combination of the others'"
            )
    return matrices
