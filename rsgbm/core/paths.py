"""Price paths on given dates, real or simulated."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.values import Tabular
from rsgbm.core.contracts import checked_dates
from rsgbm.core.model import asset_columns


@dataclass(frozen=True, eq=False)
class Snapshot:
    """Many paths at one date. `rate` is the mean interest rate since the date before."""

    time: float
    spot: Array
    rate: Array
    dividend_yield: Array
    regime: Array | None
    probabilities: Array | None


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Paths(Tabular):
    """Paths of prices on the same dates, with the interest rate and what is known of the regime.

    Each argument is kept as a read-only array, in an attribute with the same name.

    Args:
        times: the dates, in years, starting at 0.
        prices: in money: (dates,) for one path, (paths, dates), or (paths, dates, assets).
        rate: the mean interest rate of each period, per year; it broadcasts to (paths, dates − 1).
        dividend_yield: per year: a number, or one for each asset.
        regimes: (paths, dates), counted from 0, if the hedger sees them.
        probabilities: of the regimes, (paths, dates, regimes), if the hedger cannot see them.
    """

    times: Array
    prices: Array
    rate: Array
    dividend_yield: Array
    regimes: Array | None
    probabilities: Array | None

    def __init__(
        self,
        times: ArrayLike,
        prices: ArrayLike,
        rate: ArrayLike = 0.0,
        dividend_yield: ArrayLike = 0.0,
        regimes: ArrayLike | None = None,
        probabilities: ArrayLike | None = None,
    ) -> None:
        times = checked_dates("times", times)
        if times[0] != 0 or len(times) < 2:
            raise ValueError(f"times must start at 0 and hold a later date, but is {times!r:.80}")
        prices = np.atleast_2d(checks.positive("prices", prices))
        n, m = prices.shape[:2]
        if m != len(times) or prices.ndim > 3:
            raise ValueError(
                f"prices has shape {prices.shape} but there are {len(times)} times; "
                "give (paths, dates) or (paths, dates, assets)"
            )
        if regimes is not None:
            given = _spread("regimes", checks.non_negative("regimes", regimes), (n, m))
            regimes = given.astype(np.intp)
            if (regimes != given).any():
                raise ValueError(
                    "regimes must be whole numbers; if they are probabilities of the regimes, "
                    "pass them as probabilities="
                )
        if probabilities is not None:
            given = np.atleast_1d(checks.finite("probabilities", probabilities))
            given = checks.probabilities("probabilities", given, given.shape[-1])
            probabilities = _spread("probabilities", given, (n, m, given.shape[-1]))
        rate = checks.finite("rate", rate)
        dividend_yield = checks.finite("dividend_yield", dividend_yield)
        checks.units(rate=rate, dividend_yield=dividend_yield)
        self._store(
            times=times,
            prices=prices,
            rate=_spread("rate", rate, (n, m - 1)),
            dividend_yield=_spread("dividend_yield", dividend_yield, prices.shape[2:]),
            regimes=regimes,
            probabilities=probabilities,
        )

    @property
    def discount(self) -> Array:
        """B_t = exp(−∫r), the paper's (2.4): today's value of 1 paid later, (paths, dates)."""
        accrued = np.cumsum(self.rate * np.diff(self.times), axis=1)
        return np.exp(-np.pad(accrued, ((0, 0), (1, 0))))

    def _snapshots(self) -> Iterator[Snapshot]:
        for k, time in enumerate(self.times):
            known = (None if x is None else x[:, k] for x in (self.regimes, self.probabilities))
            rate = self.rate[:, max(k - 1, 0)]
            yield Snapshot(float(time), self.prices[:, k], rate, self.dividend_yield, *known)

    def to_frame(self, path: int = 0) -> pd.DataFrame:
        """One path as a table.

        Args:
            path: which path, counted from 0.

        Returns:
            A DataFrame with one row for each date.
        """
        path = checks.count("path", path, low=0, high=len(self.prices) - 1)
        columns = asset_columns("price", self.prices[path])
        if self.regimes is not None:
            columns["regime"] = self.regimes[path] + 1
        if self.probabilities is not None:
            columns |= asset_columns("P regime", self.probabilities[path])
        return pd.DataFrame(columns, index=pd.Index(self.times, name="time"))


def require_paths(paths: object) -> None:
    own = "Paths(np.arange(len(closes)) / 252, closes, rate) for daily closes"
    checks.instance("paths", paths, Paths, f"a result of simulate, or your own, such as {own}")


def _spread(name: str, array: Array, shape: tuple[int, ...]) -> Array:
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {array.shape}, which does not fit the prices; give shape {shape}"
        ) from None
