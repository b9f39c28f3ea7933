"""The returns behind a fit, standardised so that their scale cannot matter to the search.

`Sample` also converts a row θ of `likelihood` back into estimates in the units of the returns.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.errors import FitError
from rsgbm.base.values import Value
from rsgbm.estimation import likelihood
from rsgbm.estimation.returns import checked_series, faults

MAX_REGIMES = 8
MAX_PARAMETERS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class Sample(Value):
    """Returns that equal centre + scale @ standard, to be fitted with `n_regimes`.

    Attributes:
        standard: (1, d, n), with mean zero and unit covariance.
        columns: The names of the columns, or their numbers; None for one plain series.
    """

    standard: Array
    centre: Array
    scale: Array
    index: pd.Index
    columns: tuple | None
    n_regimes: int

    def estimates(self, theta: Array) -> dict[str, Array]:
        """The parameters of a `Fit` by name, with a first axis for the rows of θ."""
        k, d = self.n_regimes, len(self.centre)
        mean, factor, transition = likelihood.unpack(theta, k, d)
        std = np.hypot.reduce(self.scale @ factor, axis=-1)
        directions = self.scale @ factor / std[..., None]
        shape = (-1, k) if self.columns is None else (-1, k, d)
        return {
            "mean": (self.centre + mean @ self.scale.T).reshape(shape),
            "std": std.reshape(shape),
            "correlation": directions @ directions.swapaxes(2, 3),
            "transition": transition,
        }

    def fields(self, theta: Array) -> dict:
        """Every field of a `Fit` that follows from one θ, by name."""
        found = likelihood.evaluate(theta[None], self.standard, self.n_regimes)
        log_scale = len(self.index) * np.log(self.scale.diagonal()).sum()
        fields: dict = {name: rows[0] for name, rows in self.estimates(theta[None]).items()}
        for name in ("predicted", "filtered", "smoothed"):
            fields[name] = getattr(found, name)[0].T.copy()
        return fields | {"log_likelihood": float(found.log_likelihood[0] - log_scale)}

    def sort(self, theta: Array) -> Array:
        """θ with its regimes by falling volatility; with several columns, by their product."""
        k, d = self.n_regimes, len(self.centre)
        std = self.estimates(theta[None])["std"].reshape(k, d)
        order = np.argsort(-np.log(std).sum(axis=1), kind="stable")
        mean, factor, transition = (part[:, order] for part in likelihood.unpack(theta[None], k, d))
        return likelihood.pack(mean, factor, transition[..., order])[0]

    def positions_in(self, columns: pd.Index) -> list[int]:
        """Where the sample's columns stand among as many others: by name, if the names agree."""
        if self.columns and columns.is_unique and set(columns) == set(self.columns):
            return [columns.get_loc(name) for name in self.columns]
        return list(range(len(columns)))


def checked_sample(returns: ArrayLike, n_regimes: int) -> tuple[Sample, list[str]]:
    """The sample, and the warnings about it. Raises `FitError` if it cannot be fitted."""
    k = checks.count("n_regimes", n_regimes, high=MAX_REGIMES)
    given, index = checked_series("returns", returns)
    values = given.reshape(len(given), -1)
    n, d = values.shape
    _check_size(n, d, k)
    columns = None if given.ndim == 1 else tuple(getattr(returns, "columns", range(d)))
    names = (
        ["the returns"]
        if columns is None
        else [f"the returns in column {each!r}" for each in columns]
    )
    messages = faults(values, index, names)
    return Sample(*_standardise(values), index, columns, k), messages


def _check_size(n: int, d: int, k: int) -> None:
    job = f"{k} regime(s) and {d:,} column(s)"
    if n < 10 * k * (d + 1):
        raise FitError(
            f"returns has {n:,} date(s), too few for {job}; give at least {10 * k * (d + 1):,}, "
            "one in each row, or fit fewer regimes"
        )
    if (count := likelihood.n_parameters(k, d)) > MAX_PARAMETERS:
        raise FitError(
            f"{job} make {count:,} parameters and the limit is {MAX_PARAMETERS:,}; "
            "fit fewer columns or regimes"
        )
    if n > (most := likelihood.MAX_SIZE // (d * k)):
        raise FitError(
            f"returns has {n:,} dates and the limit for {job} is {most:,}; "
            "use a shorter history or longer periods"
        )


def _standardise(values: Array) -> tuple[Array, Array, Array]:
    """(1, d, n) returns of unit covariance, with values = centre + scale @ them."""
    centre, width = values.mean(axis=0), np.ptp(values, axis=0)
    centred = ((values - centre) / width).T
    if np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(centred)))[0] < 1e-8:
        raise FitError("one column of returns repeats or combines the others; drop that column")
    factor = np.linalg.cholesky(centred @ centred.T / len(values))
    return np.linalg.solve(factor, centred)[None], centre, width[:, None] * factor
