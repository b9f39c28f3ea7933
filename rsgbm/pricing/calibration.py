"""Fit chosen parameters of a model to option quotes, and say whether the quotes determine them."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsgbm import checks
from rsgbm.checks import Array
from rsgbm.contracts import Vanilla, require_contract
from rsgbm.errors import FitWarning, IdentificationWarning
from rsgbm.measures import pricing_law, regime_weights
from rsgbm.model import Model, start_probabilities
from rsgbm.pricing.deterministic import price
from rsgbm.pricing.results import broadcast_cases
from rsgbm.values import Tabular

MAX_PARAMETERS = 60
# The range searched; whether on a log scale; and how free the quotes may leave a parameter, on
# that scale, for it to count as identified.
_RANGES = {
    "volatility": (0.005, 5.0, True, 0.1),
    "generator": (1e-4, 1e4, True, 0.5),
    "drift": (-3.0, 3.0, False, 0.1),
    "rate": (-0.5, 1.0, False, 0.01),
}


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Tabular):
    """The calibrated `model`, its `value` for each quote, and the quotes themselves.

    `residuals` are the distances of `value` from the bid-ask ranges, zero inside them.
    `uncertainty` says, for each parameter, how far it can move before the prices move by more
    than the quotes can tell; it is infinite where they say nothing. It is a local measure.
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

    def to_frame(self) -> pd.DataFrame:
        """One row for each quote."""
        names = ("strike", "maturity", "bid", "ask", "value", "residuals")
        return pd.DataFrame({name: getattr(self, name).ravel() for name in names})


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

    Gives an `IdentificationWarning` when the quotes do not determine the parameters.

    >>> from rsgbm import Call
    >>> guess = Model([[0.0]], drift=[0.05], volatility=[0.5], rate=0.0216)
    >>> calibrate(guess, Call(130, 20 / 252), 129.95, quotes=4.45).model.volatility.round(3)
    array([0.299])
    """
    from scipy.optimize import least_squares

    require_contract("calibrate", contract, Vanilla)
    cases = broadcast_cases(
        model, spot, contract.strike, checks.positive("maturity", contract.maturity)
    )
    low, high = _quoted_range(quotes, bid, ask, cases.shape)
    belief = start_probabilities(model, regime)
    labels, start, lower, upper, logged, build = _unknowns(model, parameters)

    def value_of(trial: Model) -> Array:
        weight = regime_weights(
            belief, pricing_law(trial, measure).chain.log_weight(cases.maturity)
        )
        return (weight * price(trial, contract, spot, measure).value.reshape(weight.shape)).sum(1)

    # No quote is taken to be finer than a millionth of the spot.
    noise = np.maximum((high - low) / 2, 1e-6 * cases.spot[:, contract.asset])
    spread = high > low
    unit = np.where(spread, noise, noise[spread].min() if spread.any() else noise)

    def misfit(x: Array) -> Array:
        return (value_of(build(x)) - (low + high) / 2) / unit

    best = least_squares(misfit, start, bounds=(lower, upper), xtol=1e-12, max_nfev=200)
    spare = len(low) - len(start)
    scatter = max(1.0, np.sqrt(2 * best.cost / spare)) if spare > 0 else 1.0
    freedom = scatter * _freedom(misfit, best.x)
    loose = [
        label
        for label, free in zip(labels, freedom, strict=True)
        if free > _RANGES[label.partition("[")[0]][3]
    ]
    if loose:
        warnings.warn(
            f"{len(low)} quote(s) do not identify {', '.join(loose)}: quite different values fit "
            "as well; add strikes and maturities, or calibrate fewer parameters",
            IdentificationWarning,
            stacklevel=2,
        )
    at_edge = np.minimum(best.x - lower, upper - best.x) < 1e-3
    settled = best.success or np.abs(best.fun).max() <= 1
    if not settled or at_edge.any():
        cause = f"{labels[at_edge.argmax()]} ran to its limit" if at_edge.any() else best.message
        warnings.warn(f"calibration did not converge: {cause}", FitWarning, stacklevel=2)
    fitted = build(best.x)
    value = value_of(fitted)
    arrays = (cases.strike, cases.maturity, low, high, value, value - value.clip(low, high))
    strike, maturity, low, high, value, residuals = (a.reshape(cases.shape) for a in arrays)
    uncertainty = freedom * np.where(logged, np.exp(best.x), 1.0)
    return Calibration(
        fitted,
        strike,
        maturity,
        low,
        high,
        value,
        residuals,
        dict(zip(labels, uncertainty.tolist(), strict=True)),
        identified=not loose,
        converged=bool(settled and not at_edge.any()),
    )


def _quoted_range(
    quotes: ArrayLike | None, bid: ArrayLike | None, ask: ArrayLike | None, shape: tuple[int, ...]
) -> tuple[Array, Array]:
    if (quotes is None) == (bid is None) or (bid is None) != (ask is None):
        raise ValueError("give either quotes, or both bid and ask")
    sides = []
    for name, given in [("bid", bid), ("ask", ask)] if quotes is None else [("quotes", quotes)] * 2:
        side = checks.non_negative(name, np.asarray(given))
        if side.shape != shape and not side.size == np.prod(shape) == 1:
            raise ValueError(f"{name} has shape {side.shape}; give one for each option, as {shape}")
        sides.append(side.ravel())
    low, high = sides
    if (low > high).any():
        k = int((low > high).argmax())
        raise ValueError(f"bid[{k}] = {low[k]:g} is above ask[{k}] = {high[k]:g}; swap or drop it")
    return low, high


def _unknowns(
    model: Model, parameters: Sequence[str]
) -> tuple[list[str], Array, Array, Array, list[bool], Callable[[Array], Model]]:
    """Labels, first guess, bounds and log-scale flags, and the model that a vector stands for."""
    names = [parameters] if isinstance(parameters, str) else dict.fromkeys(parameters)
    slots = [
        (name, index)
        for name in names
        for index, value in np.ndenumerate(
            getattr(model, checks.choice("parameters", name, _RANGES))
        )
        if name != "generator" or value > 0
    ]
    checks.count("the number of free values in parameters", len(slots), high=MAX_PARAMETERS)
    logged = [_RANGES[name][2] for name, _ in slots]
    raw = np.array([(getattr(model, name)[index], *_RANGES[name][:2]) for name, index in slots])
    raw[logged] = np.log(raw[logged])
    start, lower, upper = raw.T

    def build(x: Array) -> Model:
        arrays = {name: getattr(model, name).copy() for name in _RANGES}
        for (name, index), value in zip(slots, np.where(logged, np.exp(x), x), strict=True):
            arrays[name][index] = value
        arrays["generator"] -= np.diag(arrays["generator"].sum(axis=1))
        return replace(model, **arrays)

    labels = [f"{name}{list(index)}" for name, index in slots]
    return labels, start.clip(lower, upper), lower, upper, logged, build


def _freedom(misfit: Callable[[Array], Array], x: Array) -> Array:
    """How far each unknown can move, the others following, before the misfit changes by one."""
    step = 1e-4
    columns = [(misfit(x + h) - misfit(x - h)) / (2 * step) for h in step * np.eye(len(x))]
    jacobian, freedom = np.column_stack(columns), np.full(len(x), np.inf)
    for k, column in enumerate(columns):
        others = np.delete(jacobian, k, axis=1)
        own = np.linalg.norm(column - others @ np.linalg.lstsq(others, column, rcond=None)[0])
        if own > 1e-7 * np.maximum(np.linalg.norm(column), 10.0):
            freedom[k] = 1 / own
    return freedom
