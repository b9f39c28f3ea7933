"""What a hedger knows at one date, and the strategies that turn it into a holding."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.errors import ArgumentWarning, warn
from rsgbm.base.values import Value
from rsgbm.core.model import Model, require_same_market

_NO_WEALTH = (
    "The state's wealth is None, but the hedges that are made from a Model need it. Give what the "
    "cash and the shares are worth together, which on the day of the sale is the premium."
)


@dataclass(frozen=True, eq=False, repr=False)
class HedgeState(Value):
    """All that a strategy may know at one date. Each argument is copied into an attribute.

    The shapes below are those of many paths. For one path, such as your own account this morning,
    leave their first axis out. Give one wealth, and with several assets give `spot` and `holding`
    as lists with an entry for each asset.

    A list of prices beside one wealth and a single holding means several possible prices of one
    asset, unless the strategy was made for several assets.

    Args:
        time: the date, in years since the sale.
        spot: the price on each path, in money: (paths,), or (paths, assets).
        wealth: the worth of the cash and the shares together, in this date's money, (paths,).
        holding: the number of shares held until now, in the shape of `spot`.
        regime: the regime on each path, counted from 0, (paths,); None if it is hidden.
        probabilities: the probability of each regime, (paths, regimes), if the regime is hidden.
            Give either these or `regime`.

    >>> from rsgbm import Call, optimal_hedge
    >>> model = Model([[-2, 2], [1, -1]], [-0.2, 0.3], [0.45, 0.15], rate=0.02)
    >>> today = HedgeState(0.1, spot=103, wealth=15.0, holding=0.5, probabilities=[0.2, 0.8])
    >>> print(optimal_hedge(model, Call(100, 1.0))(today).round(2))
    0.59
    """

    time: float
    spot: Array
    wealth: Array
    holding: Array
    regime: Array | None = None
    probabilities: Array | None = None

    def __post_init__(self) -> None:
        spot = checks.positive("spot", self.spot)
        paths, regimes = spot.shape[:1], np.asarray(self.probabilities, object).shape[-1:]
        self._store(time=checks.single("time", checks.non_negative("time", self.time)), spot=spot)
        if spot.ndim > 2:
            raise ValueError(f"spot has shape {spot.shape}; give (paths,) or (paths, assets)")
        if self.wealth is None:  # no error yet, since the Black-Scholes hedge needs no wealth
            warn(_NO_WEALTH, ArgumentWarning)
        for name, check, shape in (
            ("wealth", checks.finite, paths),
            ("holding", checks.finite, spot.shape),
            ("regime", checks.whole, paths),
            ("probabilities", checks.probabilities, paths + regimes),
        ):
            if (given := getattr(self, name)) is not None:
                self._store(**{name: checks.fitting(name, check(name, given), shape)})
        if not _chance_of_regime(self).all():
            raise ValueError(
                "regime and probabilities contradict each other, because the regime that was given "
                "has no probability. Regimes count from 0 here. Give regime if it is known, or "
                "probabilities if it is hidden."
            )


def _chance_of_regime(state: HedgeState) -> Array:
    """The probability that a state gives to its own regime. It is 1 unless the state has both."""
    if state.regime is None or state.probabilities is None:
        return np.ones(())
    is_own = state.regime[..., None] == np.arange(state.probabilities.shape[-1])
    return (state.probabilities * is_own).sum(axis=-1)


class Strategy(Protocol):
    """Any function from a `HedgeState` to the number of shares to hold until the next date.

    >>> def stop_loss(state):
    ...     return state.spot > 100
    """

    def __call__(self, state: HedgeState, /) -> ArrayLike:
        """Choose the holding on all paths at once.

        Args:
            state: what the hedger knows at this date.

        Returns:
            The number of shares: one number for all paths, or an array shaped as `state.spot`.
        """


def unchecked_state(**fields: Any) -> HedgeState:
    """The ledger's arrays are sound and its own, so they need neither a check nor a copy."""
    state = object.__new__(HedgeState)
    state._store(**fields)
    return state


def spots_in(state: HedgeState, n_assets: int | None) -> Array:
    """The prices as (paths, assets). `n_assets` is None for a strategy that takes any number."""
    if not hasattr(state, "spot"):
        raise ValueError(
            f"A strategy must be called with a HedgeState, but was given {state!r:.80}. For "
            "today's holding, give HedgeState(time, spot, wealth, holding, probabilities=...). To "
            "run the strategy along paths, pass it to hedge or simulate_hedge."
        )
    spot = np.atleast_1d(checks.positive("spot", state.spot))
    probabilities = np.atleast_2d(np.asarray(state.probabilities))
    n_paths = max(np.size(state.wealth), np.asarray(state.regime).size, len(probabilities))
    if spot.ndim == 2 or n_paths > 1:
        return spot.reshape(len(spot), -1)
    lists_assets = np.size(state.holding) > 1
    if lists_assets and n_assets == 1:
        warn(
            f"The state looks like one account with {len(spot)} assets, but the strategy's model "
            f"has one asset, so the prices were read as {len(spot)} paths. If you mean paths, give "
            "a wealth for each, and otherwise make the strategy from a model of all the assets.",
            ArgumentWarning,
        )
    is_one_path = lists_assets if n_assets is None else n_assets > 1
    return spot[None] if is_one_path else spot[:, None]


def wealth_in(state: HedgeState) -> Array:
    """The wealth, as (paths,)."""
    if state.wealth is None:
        raise ValueError(_NO_WEALTH)
    return np.ravel(state.wealth)


def belief_in(state: HedgeState, model: Model, spots: Array) -> Array:
    """The probabilities of the model's regimes, (paths, regimes): 0 or 1 if the regime is seen."""
    require_same_market(model, spots[0])
    n, shape = model.n_regimes, (len(spots), model.n_regimes)
    if n == 1:
        return np.ones(shape)
    if state.regime is not None and state.regime.max() < n:
        if _chance_of_regime(state).min() < 1:
            warn(
                "The state's probabilities were not used, because it also gives the regime as "
                "known. Leave out regime if it is hidden, or probabilities if it is known.",
                ArgumentWarning,
            )
        return np.broadcast_to(np.eye(n)[state.regime], shape)
    if state.probabilities is not None and state.probabilities.shape[-1] == n:
        return np.broadcast_to(state.probabilities, shape)
    raise ValueError(
        f"The paths carry no regimes or probabilities for the {n} regimes of the strategy's model. "
        "Add them with hide_regimes(paths, model, probabilities). For a single date, give a "
        f"HedgeState {n} probabilities, or a regime from 0 to {n - 1}."
    )


def time_left(state: HedgeState, maturity: float) -> float:
    """The years that a strategy's contract has still to run."""
    if state.time > maturity * (1 + 1e-9):  # a sum of steps may pass the maturity by rounding
        raise ValueError(
            f"time {state.time:g} is past the maturity {maturity:g} of the strategy's contract. "
            "Give the time in years since the sale, and make the strategy from the contract that "
            "is hedged."
        )
    return max(maturity - state.time, 0.0)
