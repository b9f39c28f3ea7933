"""Fit chosen parameters of a model to option quotes, and say how far the result can be trusted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.errors import FitWarning, IdentificationWarning, warn
from rsgbm.base.values import Tabular
from rsgbm.calibration.quotes import FINEST, Quotes, faults, quality
from rsgbm.core.contracts import Vanilla, require_contract
from rsgbm.core.measures import pricing_law, regime_weights
from rsgbm.core.model import Model, start_probabilities
from rsgbm.core.results import Cases, broadcast_cases
from rsgbm.pricing import price

MAX_PARAMETERS = 60


class _Range(NamedTuple):
    """Where a parameter is sought. It is identified if held within `tolerance`, on its scale."""

    low: float
    high: float
    logarithmic: bool
    tolerance: float


_RANGES = {
    "volatility": _Range(0.005, 5.0, logarithmic=True, tolerance=0.1),
    "generator": _Range(1e-4, 1e4, logarithmic=True, tolerance=0.5),
    "drift": _Range(-3.0, 3.0, logarithmic=False, tolerance=0.1),
    "rate": _Range(-0.5, 1.0, logarithmic=False, tolerance=0.01),
}


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Tabular):
    """The calibrated `model`, its `value` for each quote, and the quotes themselves.

    Attributes:
        residuals: The distances of `value` from the bid-ask ranges, zero inside them.
        uncertainty: For each parameter, how far it can move before the prices move by more than
            the quotes can tell; infinite where they say nothing. It is a local measure.
        identified: Whether every uncertainty is small.
        converged: Whether the search ended at a minimum, which may still be a bad fit.
        used: For each quote, whether it took part. The rest describe those that did.
        share_outside: The share of values outside their ranges. A single price is a range of no
            width, which only an exact fit meets.
        volatility_error: The rms of the residuals in implied volatility, 0.01 being one point.
            A residual under 1e-4 of the spot counts as none. Digitals have no such measure.
        good_fit: False if most bid-ask ranges are missed, or `volatility_error` is over 0.02.

    The last four are None in a result stored by release 0.1.0.
    """

    model: Model
    strike: Array
    maturity: Array
    bid: Array
    ask: Array
    value: Array
    residuals: Array
    uncertainty: dict[str, float]
    identified: bool
    converged: bool
    used: Array | None = None
    share_outside: float | None = None
    volatility_error: float | None = None
    good_fit: bool | None = None

    def to_frame(self) -> pd.DataFrame:
        """One row for each quote."""
        names = ("strike", "maturity", "bid", "ask", "value", "residuals")
        return pd.DataFrame({name: getattr(self, name).ravel() for name in names})

    def _verdict(self) -> str:
        if self.used is None:
            return ""
        verdict = (
            f"A {'good' if self.good_fit else 'bad'} fit to {self.used.sum()} of {self.used.size} "
            f"quote(s), with {self.share_outside:.0%} of the values outside them"
        )
        if self.volatility_error is not None:
            verdict += f" and an rms miss of {100 * self.volatility_error:.1f} volatility points"
        return verdict + "."

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self._verdict()}".rstrip()

    def _repr_html_(self) -> str:
        return f"{super()._repr_html_()}<p>{self._verdict()}</p>"


def calibrate(
    model: Model,
    contract: Vanilla,
    spot: ArrayLike,
    quotes: ArrayLike | None = None,
    *,
    bid: ArrayLike | None = None,
    ask: ArrayLike | None = None,
    parameters: Sequence[str] = ("volatility",),
    regime: ArrayLike = 0,
    measure: str = "variance-optimal",
) -> Calibration:
    """Least squares on prices, from `model` as the first guess. It finds a local minimum.

    Args:
        quotes: one price for each option; or give `bid` and `ask`, and the fit aims at the middle
            of each range, in units of its width.
        parameters: any of "volatility", "generator", "drift" and "rate", in every regime.
            A switching rate that is zero in `model` stays zero.
        regime: today's regime, counted from 0, or its probabilities for the γ-weighted price.

    Quotes that are empty (an ask of 0) or outside their no-arbitrage bounds are left out, with a
    `FitWarning`. A bad fit gives one too: the model has no skew, so it cannot follow a whole chain
    of index or stock options. An `IdentificationWarning` says that the quotes do not determine the
    parameters.

    >>> from rsgbm import Call
    >>> guess = Model([[0.0]], drift=[0.05], volatility=[0.5], rate=0.0216)
    >>> calibrate(guess, Call(130, 20 / 252), 129.95, quotes=4.45).model.volatility.round(3)
    array([0.299])
    """
    from scipy.optimize import least_squares

    require_contract("calibrate", contract, Vanilla)
    maturity = checks.positive("maturity", contract.maturity)
    cases = broadcast_cases(model, spot, contract.strike, maturity)
    given = _checked_quotes(cases, contract, quotes, bid, ask)
    belief = start_probabilities(model, regime)
    unknowns = _unknowns(model, parameters)
    sound = _sound(given, unknowns.rates)
    used = sound if sound.any() else ~sound  # rather a bad fit, with its warning, than none
    market = given.only(used)

    def weights(trial: Model) -> Array:
        return regime_weights(belief, pricing_law(trial, measure).chain.log_weight(cases.maturity))

    def value_of(trial: Model) -> Array:
        by_regime = price(trial, contract, spot, measure).value.reshape(-1, model.n_regimes)
        return (weights(trial) * by_regime).sum(axis=1)

    def misfit(x: Array) -> Array:
        return (value_of(unknowns.model_at(x))[used] - market.middle) / unit

    unit, (lower, upper) = _resolution(market), unknowns.bounds
    best = least_squares(misfit, unknowns.start, bounds=(lower, upper), xtol=1e-12, max_nfev=200)
    fitted = unknowns.model_at(best.x)
    value = value_of(fitted)

    freedom = _freedom(misfit, best.x)
    loose = unknowns.labels[freedom > unknowns.tolerance]
    if loose.size:
        warn(
            f"{used.sum()} quote(s) do not identify {', '.join(loose)}: quite different values fit "
            "as well; add strikes and maturities, or calibrate fewer parameters",
            IdentificationWarning,
        )

    at_limit = unknowns.labels[np.minimum(best.x - lower, upper - best.x) < 1e-3]
    converged = not at_limit.size and bool(best.success or np.abs(best.fun).max() <= 1)
    bond = (weights(fitted) * pricing_law(fitted, measure).bond_price(cases.maturity)).sum(axis=1)
    judged = quality(market, value[used], (-np.log(bond) / cases.maturity)[used])
    doubts = [judged.complaint] if judged.complaint else []
    if not converged:
        cause = f"{at_limit[0]} ran to its limit" if at_limit.size else best.message
        doubts.insert(0, f"calibration did not converge: {cause}")
    if doubts:
        warn("; ".join(doubts), FitWarning)

    uncertainty = freedom * np.where(unknowns.logarithmic, np.exp(best.x), 1.0)
    return Calibration(
        model=fitted,
        strike=cases.strike.reshape(cases.shape),
        maturity=cases.maturity.reshape(cases.shape),
        bid=given.bid.reshape(cases.shape),
        ask=given.ask.reshape(cases.shape),
        value=value.reshape(cases.shape),
        residuals=given.residuals(value).reshape(cases.shape),
        uncertainty=dict(zip(unknowns.labels.tolist(), uncertainty.tolist(), strict=True)),
        identified=not loose.size,
        converged=converged,
        used=used.reshape(cases.shape),
        share_outside=judged.share_outside,
        volatility_error=judged.volatility_error,
        good_fit=not judged.complaint and sound.any().item(),
    )


def _checked_quotes(
    cases: Cases,
    contract: Vanilla,
    quotes: ArrayLike | None,
    bid: ArrayLike | None,
    ask: ArrayLike | None,
) -> Quotes:
    def side(name: str, value: ArrayLike) -> Array:
        prices = checks.non_negative(name, value)
        if prices.shape != cases.shape and not prices.size == cases.strike.size == 1:
            raise ValueError(
                f"{name} has shape {prices.shape}; give one for each option, as {cases.shape}"
            )
        return prices.ravel()

    if quotes is not None and bid is None and ask is None:
        low = high = side("quotes", quotes)
    elif quotes is None and bid is not None and ask is not None:
        low, high = side("bid", bid), side("ask", ask)
    else:
        raise ValueError("give either quotes, or both bid and ask")
    crossed = (low > high) & (high > 0)
    if crossed.any():
        k = crossed.argmax()
        raise ValueError(f"bid[{k}] = {low[k]:g} is above ask[{k}] = {high[k]:g}; swap or drop it")
    asset = checks.asset(contract.asset, cases.model.n_assets)
    option = type(contract)(cases.strike, cases.maturity, asset)
    return Quotes(option, cases.spot[:, asset], cases.model.dividend_yield.flat[asset], low, high)


def _sound(quotes: Quotes, rates: Array) -> Array:
    """Which quotes some model can meet, with a warning of the rest."""
    found = {fault: which for fault, which in faults(quotes, rates).items() if which.any()}
    sound = np.ones(len(quotes.ask), bool)
    for which in found.values():
        sound &= ~which
    outcome = "they were left out" if sound.any() else "no quote is sound, so do not use the result"
    for fault, which in found.items():
        k, option = which.argmax(), quotes.option
        warn(
            f"{which.sum()} of {which.size} quote(s) are {fault}, the first at strike "
            f"{option.strike[k]:g} and maturity {option.maturity[k]:g}; {outcome}",
            FitWarning,
        )
    return sound


def _resolution(quotes: Quotes) -> Array:
    """The unit of each miss: the half-spread, or for a single price the finest one quoted."""
    half_spread = np.maximum((quotes.ask - quotes.bid) / 2, FINEST * quotes.scale)
    ranged = quotes.ask > quotes.bid
    return np.where(ranged, half_spread, half_spread[ranged].min() if ranged.any() else half_spread)


@dataclass(frozen=True, eq=False)
class _Unknowns:
    """The entries of a model that are sought, as a vector x with each on its own scale."""

    guess: Model
    entries: list[tuple[str, tuple[int, ...]]]

    @property
    def labels(self) -> Array:
        return np.array([f"{name}{list(index)}" for name, index in self.entries])

    @property
    def logarithmic(self) -> Array:
        return np.array([_RANGES[name].logarithmic for name, _ in self.entries])

    @property
    def tolerance(self) -> Array:
        return np.array([_RANGES[name].tolerance for name, _ in self.entries])

    @property
    def bounds(self) -> tuple[Array, Array]:
        ranges = [_RANGES[name] for name, _ in self.entries]
        return self._scaled([r.low for r in ranges]), self._scaled([r.high for r in ranges])

    @property
    def start(self) -> Array:
        values = [getattr(self.guess, name)[index] for name, index in self.entries]
        return self._scaled(values).clip(*self.bounds)

    @property
    def rates(self) -> Array:
        """Interest rates that span those of every model tried."""
        sought = any(name == "rate" for name, _ in self.entries)
        return np.array([_RANGES["rate"].low, _RANGES["rate"].high]) if sought else self.guess.rate

    def model_at(self, x: Array) -> Model:
        arrays = {name: getattr(self.guess, name).copy() for name in _RANGES}
        for (name, index), value in zip(self.entries, x, strict=True):
            arrays[name][index] = np.exp(value) if _RANGES[name].logarithmic else value
        arrays["generator"] -= np.diag(arrays["generator"].sum(axis=1))
        return replace(self.guess, **arrays)

    def _scaled(self, values: list[float]) -> Array:
        return np.log(values, out=np.array(values), where=self.logarithmic)


def _unknowns(model: Model, parameters: Sequence[str]) -> _Unknowns:
    entries = []
    for name in [parameters] if isinstance(parameters, str) else dict.fromkeys(parameters):
        values = getattr(model, checks.choice("parameters", name, _RANGES))
        for index, value in np.ndenumerate(values):
            if name != "generator" or value > 0:
                entries.append((name, index))
    checks.count("the number of free values in parameters", len(entries), high=MAX_PARAMETERS)
    return _Unknowns(model, entries)


def _freedom(misfit: Callable[[Array], Array], x: Array) -> Array:
    """How far each unknown can move, the others following, before the misfit changes by one.

    Where the misses scatter by more than one unit, the quotes are taken to be that much coarser.
    """
    misses, step = misfit(x), 1e-4
    spare = len(misses) - len(x)
    scatter = max(1.0, np.sqrt(misses @ misses / spare)) if spare > 0 else 1.0
    columns = [(misfit(x + h) - misfit(x - h)) / (2 * step) for h in step * np.eye(len(x))]
    jacobian, freedom = np.column_stack(columns), np.full(len(x), np.inf)
    for k, column in enumerate(columns):
        others = np.delete(jacobian, k, axis=1)
        own = np.linalg.norm(column - others @ np.linalg.lstsq(others, column, rcond=None)[0])
        if own > 1e-7 * np.maximum(np.linalg.norm(column), 10.0):
            freedom[k] = scatter / own
    return freedom
