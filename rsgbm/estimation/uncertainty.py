"""How far the estimates may be off, and what that does to anything computed from them.

The covariance of θ is the inverse of the observed information. It is kept as a square root:
`deviations` has one row for each free parameter, a move of θ by one standard error that is
uncorrelated with the other rows. By the delta method, the variance of g(θ) is then the sum of the
squared slopes of g along the rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.errors import AccuracyWarning, FitWarning, muted, warn
from rsgbm.base.values import Value
from rsgbm.estimation import likelihood
from rsgbm.estimation.sample import Sample

# Slopes are central differences over this fraction of a standard error: short enough to be off by
# about its square, and long enough not to magnify the rounding of a price.
STEP = 0.01
# With less information than this in some direction of θ, the likelihood is flat.
FLAT = 1e-4
# A transition probability is on its boundary when the sample should hold fewer such moves.
FEWEST_MOVES = 0.1
# With fewer spells of some regime, a 95% interval misses the true price too often: see the manual.
FEWEST_SPELLS = 12
FUNCTION_OF_A_FIT = "callable, and must take a fit, as lambda fit: fit.std does"
SIMPLER_OR_LONGER = "Use a longer history, or fit fewer regimes"
FLAT_WARNING = (
    "the likelihood is flat, which means that other estimates fit the returns as well as these, so "
    f"the standard errors are infinite. {SIMPLER_OR_LONGER}"
)


@dataclass(frozen=True, eq=False, repr=False)
class Uncertainty(Value):
    """The sample of a fit, its θ, and its deviations, which are infinite if there are none."""

    sample: Sample
    theta: Array
    deviations: Array

    @property
    def flat(self) -> bool:
        return bool(np.isinf(self.deviations).any())

    @property
    def neighbours(self) -> Array:
        """Rows θ one step up each deviation, and then one step down each."""
        return self.theta + STEP * np.vstack([self.deviations, -self.deviations])

    def parameter_errors(self) -> dict[str, Any]:
        """The fields `mean_se`, `std_se` and `transition_se` of a `Fit`."""
        names = ("mean", "std", "transition")
        if self.flat:
            here = self.sample.estimates(self.theta[None])
            return {f"{name}_se": np.full(here[name][0].shape, np.inf) for name in names}
        nearby = self.sample.estimates(self.neighbours)
        return {f"{name}_se": delta_method(nearby[name]) for name in names}

    def from_scores(self, robust: bool) -> "Uncertainty":
        """The robust covariance H⁻¹BH⁻¹, or else the outer-product covariance B⁻¹.

        B is the sum of the outer products of each date's score. H is the observed information,
        which is the identity when the scores are taken along the deviations.
        """
        returns, k = self.sample.standard, self.sample.n_regimes
        nearby = (likelihood.evaluate(theta[None], returns, k) for theta in self.neighbours)
        up, down = np.split(np.vstack([each.contributions for each in nearby]), 2)
        root = np.linalg.qr((up - down).T / (2 * STEP), mode="r")  # B = rootᵀ·root
        factor = root if robust else np.linalg.inv(root).T
        return replace(self, deviations=factor @ self.deviations)

    def standard_error(self, function: Callable, fit: Any) -> Any:
        """`Fit.standard_error`, for the fit that this belongs to."""
        checks.instance("function", function, Callable, FUNCTION_OF_A_FIT)
        self._require_unchanged(fit)
        result = function(fit)
        here = _numbers(result)
        if self.flat:
            warn(FLAT_WARNING, FitWarning)
            return _like(result, np.full(here.shape, np.inf))

        moved_fits = (replace(fit, **self.sample.fields(theta)) for theta in self.neighbours)
        with muted():  # they would only repeat the warnings of the fit itself
            nearby = np.array([_numbers(function(moved)) for moved in moved_fits])
        if doubt := few_spells(fit):
            warn(doubt, AccuracyWarning)
        if moves := on_boundary(fit.transition, fit.smoothed):
            warn(
                f"the standard error may be too small, since the probability of moving {moves} is "
                "estimated at zero. Zero is the boundary of a probability's range, and there the "
                "delta method cannot measure its error, so it treats that probability as exactly "
                f"known. {SIMPLER_OR_LONGER}",
                FitWarning,
            )
        elif not _is_smooth(here, nearby):
            warn(
                "the standard error may be far off, since the function is not smooth in the "
                "parameters. If the function simulates a price, use an exact price instead",
                AccuracyWarning,
            )
        return _like(result, delta_method(nearby))

    def _require_unchanged(self, fit: Any) -> None:
        for name, (estimate,) in self.sample.estimates(self.theta[None]).items():
            given = getattr(fit, name)
            if np.shape(given) != estimate.shape or not np.allclose(given, estimate, 1e-7, 1e-10):
                raise ValueError(
                    f"the {name} of this fit was replaced, so its covariance no longer applies; "
                    "call standard_error on the original fit, and replace inside function"
                )


def _numbers(result: Any) -> Array:
    if hasattr(result, "to_frame") and not isinstance(result, pd.Series):
        raise ValueError(
            f"function must return numbers, but gave a {type(result).__name__}; return one of its "
            "arrays, such as a price's .value"
        )
    return checks.finite("the result of function", result)


def _like(result: Any, errors: Array) -> Any:
    """The errors with the labels of the result, if it has any."""
    if isinstance(result, pd.Series | pd.DataFrame):
        return 0 * result.astype(float) + errors
    return errors if errors.ndim else float(errors)


def on_boundary(transition: Array, smoothed: Array) -> str:
    """The moves whose probability is almost zero, in words."""
    rare = np.argwhere(smoothed.sum(axis=0)[:, None] * transition < FEWEST_MOVES)
    return " and ".join(f"from regime {i + 1} to {j + 1}" for i, j in rare)


def few_spells(fit: Any) -> str:
    """A warning if the history holds few spells of a regime. A spell is one unbroken stay."""
    spells = len(fit.filtered) * fit.stationary / fit.duration
    if fit.n_regimes == 1 or spells.min() >= FEWEST_SPELLS:
        return ""
    return (
        "the standard errors may be too small, since the history holds only about "
        f"{spells.min():.1f} spells, or unbroken stays, of regime {spells.argmin() + 1}. With "
        f"fewer than {FEWEST_SPELLS} spells, the 95% interval of a price too often lies below the "
        f"true price. {SIMPLER_OR_LONGER}"
    )


def delta_method(nearby: Array) -> Array:
    """The standard error of a quantity, from its values at the `neighbours`."""
    up, down = np.split(nearby, 2)
    return np.hypot.reduce(np.abs(up - down) / (2 * STEP), axis=0)


def _is_smooth(here: Array, nearby: Array) -> bool:
    """Whether a quantity is almost straight over one step. Noise or a kink would bend it."""
    up, down = np.split(nearby, 2)
    first_difference = np.linalg.norm(up - down, axis=0)
    second_difference = np.linalg.norm(up + down - 2 * here, axis=0)
    rounding = 1e-9 * max(1, np.abs(here).max())
    return bool(np.all(second_difference <= 0.2 * first_difference + rounding))


def free_directions(theta: Array, k: int) -> Array:
    """Orthonormal rows that span the moves of θ, but those that only lengthen a row of u."""
    radial = np.zeros((k, theta.size))
    radial[:, -k * k :] = np.repeat(np.eye(k), k, axis=1) * theta[-k * k :]
    return np.linalg.svd(radial)[2][k:]


def observed(sample: Sample, theta: Array, directions: Array) -> Uncertainty:
    """The uncertainty within the span of orthonormal `directions`, by the observed information.

    The information is minus the slope of the exact score, here by central differences.
    """
    k, returns, step = sample.n_regimes, sample.standard, 1e-5
    around = theta + step * np.vstack([directions, -directions])
    size = max(1, likelihood.MAX_SIZE // (k * returns.size))
    batches = (around[row : row + size] for row in range(0, len(around), size))
    up, down = np.split(np.vstack([likelihood.evaluate(b, returns, k).score for b in batches]), 2)
    information = (down - up) @ directions.T / (2 * step)
    eigenvalues, eigenvectors = np.linalg.eigh((information + information.T) / 2)
    if eigenvalues[0] < FLAT:
        return Uncertainty(sample, theta, np.full(directions.shape, np.inf))
    return Uncertainty(sample, theta, (eigenvectors / np.sqrt(eigenvalues)).T @ directions)
