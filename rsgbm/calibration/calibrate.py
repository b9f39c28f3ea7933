"""Fit chosen parameters of a model to option quotes, and say how far the result can be trusted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.errors import FitWarning, IdentificationWarning, warn
from rsgbm.base.values import Tabular
from rsgbm.calibration.plausibility import check_strikes
from rsgbm.calibration.quality import quality
from rsgbm.calibration.quotes import checked_quotes, sound_quotes
from rsgbm.calibration.unknowns import RANGES, Misfit, Unknowns, standard_errors, unknowns_of
from rsgbm.core.contracts import Vanilla, require_contract
from rsgbm.core.measures import pricing_law, regime_weights
from rsgbm.core.model import Model, checked_spot, require_model, start_probabilities
from rsgbm.core.results import broadcast_cases
from rsgbm.pricing import price

_UNSEEN = 0.1  # no quote can see a change in its price by this fraction of its resolution
_NEAR_LIMIT = 1e-3  # an unknown that ends this close to an end of its range was stopped by it


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Tabular):
    """A model that was fitted to quotes, with the quality of the fit.

    Every array has the shape of the quotes, and prices are in the currency of the spot. The last
    four attributes are None in a result that release 0.1.0 stored.

    Attributes:
        model: the calibrated model.
        strike: the strike of each option.
        maturity: its time to expiry, in years.
        bid: its bid as it was given, or its single price.
        ask: its ask as it was given, or its single price.
        value: its price in the calibrated model.
        residuals: the distance of `value` from the range between bid and ask. It is zero inside
            the range, and for a quote that is empty, missing or crossed.
        uncertainty: for each parameter, how far it can move before the prices move by more than
            the quotes can show. The key "volatility[0]" stands for `model.volatility[0]`, which
            is that of regime 1. The value is infinite where the quotes say nothing.
        identified: whether the uncertainty is small for every parameter that was sought.
        converged: whether the search ended at a minimum, which may still be a bad fit.
        used: whether each quote took part. The attributes below describe those that did.
        share_outside: the fraction of the values that are outside their ranges. A single price
            counts as missed unless the fit meets it exactly.
        volatility_error: the root mean square of the residuals in implied volatility, where 0.01
            is one point. A residual under 1e-4 of the spot counts as none. It is None for digitals.
        good_fit: False if most ranges are missed, or if `volatility_error` is over 0.02.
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
        """The quotes beside the model's prices.

        Returns:
            A row for each quote, with its strike, maturity, bid, ask, value and residual.
        """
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
    """Fit a model to option quotes, by least squares on prices. It finds a local minimum.

    Quotes that are empty (an ask of 0), missing (NaN or None), crossed (a bid above the ask) or
    outside their no-arbitrage bounds are left out, with a `FitWarning`. A bad fit gives one too:
    the model has no skew, so it cannot follow a whole chain of index or stock options. An
    `IdentificationWarning` says that the quotes do not determine the parameters. What the quotes
    cannot see keeps its first guess, and so do the volatilities and drifts of other assets.

    Args:
        model: the first guess, which also gives every parameter that is not sought.
        contract: a `Call`, `Put` or `Digital`, whose strikes and maturities may be arrays.
        spot: today's price of the asset, or (d,) prices for d assets.
        quotes: one price for each option, in the shape of the strikes and maturities together.
        bid: in place of `quotes`, the lower end of each option's range of prices. The fit then
            aims at the middle of each range, in units of its width.
        ask: the upper end of each range.
        parameters: what to seek in every regime: any of "volatility", "generator", "drift" and
            "rate". A switching rate that is zero in `model` stays zero.
        regime: today's regime, counted from 0, or its (regimes,) probabilities. The regimes' prices
            are then weighted by probability times γ, or by probability under the minimal measure.
        measure: "variance-optimal" or "minimal".

    Returns:
        A `Calibration`, with the fitted `model`, its `value` for each quote, and `good_fit`.

    >>> from rsgbm import Call
    >>> guess = Model([[0.0]], drift=[0.05], volatility=[0.5], rate=0.0216)
    >>> calibrate(guess, Call(130, 20 / 252), 129.95, quotes=4.45).model.volatility.round(3)
    array([0.299])
    """
    from scipy.optimize import least_squares

    require_contract("calibrate", contract, Vanilla)
    maturity = checks.positive("maturity", contract.maturity)
    require_model(model, [contract.asset])
    cases = broadcast_cases(model, checked_spot(model, spot), contract.strike, maturity)
    given = checked_quotes(cases, contract, quotes, bid, ask)
    guessed = model.volatility.reshape(model.n_regimes, -1)[:, contract.asset].max()
    check_strikes(cases.strike, given.spot, guessed * np.sqrt(cases.maturity))
    probabilities = start_probabilities(model, regime)
    unknowns = unknowns_of(model, parameters, contract.asset)
    sound = sound_quotes(given, RANGES["rate"][:2] if "rate[0]" in unknowns.labels else model.rate)
    used = sound if sound.any() else given.is_range  # rather a bad fit, with its warning, than none
    market = given.only(used)
    middle, resolution = market.middle, market.resolution

    def weights(trial: Model) -> Array:
        log_weight = pricing_law(trial, measure).chain.log_weight(cases.maturity)
        return regime_weights(probabilities, log_weight)

    def value_of(trial: Model) -> Array:
        by_regime = price(trial, contract, spot, measure).value.reshape(-1, model.n_regimes)
        return (weights(trial) * by_regime).sum(axis=1)

    def misfit(x: Array) -> Array:
        return (value_of(unknowns.model_at(x))[used] - middle) / resolution

    start = unknowns.start.clip(*unknowns.bounds)
    best = least_squares(misfit, start, bounds=unknowns.bounds, xtol=1e-12, max_nfev=200)
    errors = standard_errors(misfit, best.x, best.fun)
    loose = errors > unknowns.tolerance
    if loose.any():
        warn(
            f"the {used.sum()} quote(s) do not determine {unknowns.in_words(loose)}, since quite "
            "different values fit them as well. You can use the calibrated prices of these "
            f"options, but for values that you can rely on, {_fewer_unknowns(unknowns)}",
            IdentificationWarning,
        )
    x = _undo_unseen_moves(misfit, best.x, best.fun, np.where(loose, unknowns.start, best.x))
    fitted = unknowns.model_at(x)
    value = value_of(fitted)

    at_limit = np.abs(x - unknowns.bounds).min(axis=0) < _NEAR_LIMIT
    converged = not at_limit.any() and bool(best.success or np.abs(best.fun).max() <= 1)
    bond = (weights(fitted) * pricing_law(fitted, measure).bond_price(cases.maturity)).sum(axis=1)
    rate = -np.log(bond) / cases.maturity
    largest = fitted.volatility.reshape(model.n_regimes, -1)[:, contract.asset].max()
    outside, volatility_error, complaint = quality(market, value[used], rate[used], largest)
    if not converged:
        limit = f", since {unknowns.in_words(at_limit)} ran to its limit" if at_limit.any() else ""
        mend = "Check the quotes, the spot and the maturity"
        rest = f"{complaint[0].upper()}{complaint[1:]}" if complaint else mend
        warn(f"the calibration did not converge{limit}. {rest}", FitWarning)
    elif complaint:
        warn(complaint, FitWarning)

    errors *= np.where(unknowns.logarithmic, np.exp(x), 1.0)
    uncertainty = dict(zip(unknowns.labels.tolist(), errors.tolist(), strict=True))
    by_quote = {"strike": cases.strike, "maturity": cases.maturity, "used": used, "value": value}
    by_quote |= {"bid": given.bid, "ask": given.ask, "residuals": given.residuals(value)}
    return Calibration(
        model=fitted,
        uncertainty=uncertainty | dict.fromkeys(unknowns.held, np.inf),
        identified=not loose.any(),
        converged=converged,
        share_outside=outside,
        volatility_error=volatility_error,
        good_fit=not complaint and sound.any().item(),
        **{name: array.reshape(cases.shape) for name, array in by_quote.items()},
    )


def _fewer_unknowns(unknowns: Unknowns) -> str:
    """The advice that is possible, given what was sought."""
    if len({name for name, _ in unknowns.entries}) > 1:
        return "seek fewer parameters"
    return "use fewer regimes" if unknowns.guess.n_regimes > 1 else "give narrower or more quotes"


def _undo_unseen_moves(misfit: Misfit, x: Array, misses: Array, start: Array) -> Array:
    """Put each unknown back to `start`, unless that visibly changes the `misses` that x has.

    An optimiser lets an unknown wander on rounding errors when no price depends on it.
    """
    for k in np.flatnonzero(x != start):
        trial = np.where(np.arange(len(x)) == k, start, x)
        if np.abs(misfit(trial) - misses).max() < _UNSEEN:
            x = trial
    return x
