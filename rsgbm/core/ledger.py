"""One self-financing account for the seller of an option, on real or simulated paths.

At each date the cash earns the period's interest, and each share pays S·(exp(q·dt) − 1), which is
what a continuous yield q comes to if it is reinvested. The strategy then names its holding, and
the trade and its cost are paid from cash. At maturity the shares are sold, at the same cost. The
error is the paper's (4.7), G_T = B_T·(payoff − wealth), so a positive error is the seller's loss.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.parallel import progress
from rsgbm.base.values import Tabular, Value
from rsgbm.core.contracts import (
    Book,
    European,
    Vanilla,
    checked_payoff,
    common_maturity,
    require_contract,
)
from rsgbm.core.model import asset_columns
from rsgbm.core.paths import Paths, Snapshot, require_paths

Hedged = Vanilla | Book | European
_MONEY = ("interest", "dividends", "costs", "cash", "wealth")


@dataclass(frozen=True, eq=False, repr=False)
class HedgeState(Value):
    """All that a strategy may know at one date. Arrays have the paths on their first axis.

    `wealth` is the value of the cash and of `holding`, the shares held until now, at this
    date. `regime` counts from 0, and is None if it is hidden; `probabilities` is then the belief
    about it, and otherwise None.
    """

    time: float
    spot: Array
    wealth: Array
    holding: Array
    regime: Array | None = None
    probabilities: Array | None = None


Strategy = Callable[[HedgeState], ArrayLike]
"""Any function from a state to the shares to hold next: a number, or the shape of `state.spot`."""


@dataclass(frozen=True, eq=False, repr=False)
class Ledger(Tabular):
    """The account after each date's trade, as (paths, dates); `holding` is shaped as the prices.

    `error` and `turnover`, the discounted value of all shares traded, have one entry a path.
    """

    paths: Paths
    holding: Array
    interest: Array
    dividends: Array
    costs: Array
    cash: Array
    wealth: Array
    payoff: Array
    error: Array
    turnover: Array

    def to_frame(self, path: int = 0) -> pd.DataFrame:
        """One path, date by date. The payoff and the error are blank until maturity."""
        frame = self.paths.to_frame(path).assign(**asset_columns("holding", self.holding[path]))
        for name in _MONEY:
            frame[name] = getattr(self, name)[path]
        frame.loc[frame.index[-1], ["payoff", "error"]] = self.payoff[path], self.error[path]
        return frame


class Account(NamedTuple):
    """The account after one date's trade. Of the flows, only `turnover` is a running total."""

    holding: Array
    interest: Array
    dividends: Array
    costs: Array
    cash: Array
    wealth: Array
    turnover: Array
    discount: Array
    time: float


def hedge(
    paths: Paths,
    contract: Hedged,
    strategy: Strategy,
    premium: ArrayLike,
    cost: float = 0.0,
) -> Ledger:
    """Sell `contract` for `premium` and follow `strategy` along `paths`, which end at maturity.

    `cost` is the share of each trade's value that is lost: 0.001 is ten basis points.

    >>> from rsgbm import Call
    >>> paths = Paths(times=[0, 0.5, 1], prices=[100, 104, 110])
    >>> hedge(paths, Call(100, 1.0), lambda state: 0.5, premium=4).error
    array([1.])
    """
    require_paths(paths)
    maturity, cost = hedged_maturity(contract), checked_cost(cost)
    checks.units(cost=cost)
    if not np.isclose(paths.times[-1], maturity, rtol=1e-9, atol=0):
        raise ValueError(
            f"paths end at {paths.times[-1]:g} but the contract's maturity is {maturity:g}; "
            "make them equal"
        )
    history: list[Account] = []
    with progress(len(paths.times), "hedge") as bar:
        for now in paths._snapshots():
            account = history[-1] if history else open_account(now, premium)
            history.append(trade(account, now, strategy, cost, paths.times[-1]))
            bar.update()
    by_date = {
        name: np.stack([getattr(account, name) for account in history], axis=1)
        for name in ("holding", *_MONEY)
    }
    payoff, error = settle(history[-1], now, contract)
    return Ledger(paths, **by_date, payoff=payoff, error=error, turnover=history[-1].turnover)


def hedged_maturity(contract: Hedged) -> float:
    """The maturity of a contract that can be hedged: one European claim that has not expired."""
    require_contract("hedging", contract, Vanilla, Book, European)
    if isinstance(contract, European):
        maturity = contract.maturity
    else:
        maturity = common_maturity(contract)
        for _, option in contract.legs:
            checks.single("strike", option.strike)
    return checks.single("maturity", checks.positive("maturity", maturity))


def time_left(state: HedgeState, maturity: float) -> float:
    """The years that a strategy's contract has still to run."""
    if state.time > maturity:
        raise ValueError(
            f"time {state.time:g} is past the maturity {maturity:g} of the strategy's contract; "
            "make the strategy from the contract that is hedged"
        )
    return maturity - state.time


def checked_cost(cost: float) -> float:
    return checks.single("cost", checks.non_negative("cost", cost))


def open_account(now: Snapshot, premium: ArrayLike) -> Account:
    zero, premium = np.zeros(len(now.spot)), checks.finite("premium", premium)
    if premium.shape not in ((), zero.shape):
        raise ValueError(
            f"premium has shape {premium.shape}; give a number, or one for each of the "
            f"{len(zero)} paths (from a price, take the starting regime's value)"
        )
    return Account(
        holding=np.zeros(now.spot.shape),
        interest=zero,
        dividends=zero,
        costs=zero,
        cash=zero + premium,
        wealth=zero + premium,
        turnover=zero,
        discount=zero + 1,
        time=0.0,
    )


def trade(before: Account, now: Snapshot, strategy: Strategy, cost: float, end: float) -> Account:
    """The account one date later."""

    def worth(shares: Array) -> Array:
        value = shares * now.spot
        return value if value.ndim == 1 else value.sum(axis=1)

    step = now.time - before.time
    accrual = np.expm1(now.rate * step)
    interest = before.cash * accrual
    dividends = worth(before.holding * np.expm1(now.dividend_yield * step))
    wealth = before.cash + interest + dividends + worth(before.holding)
    holding = np.zeros(now.spot.shape)
    if now.time < end:
        known = now.probabilities if now.regime is None else None
        state = HedgeState(now.time, now.spot, wealth, before.holding, now.regime, known)
        holding[:] = _checked_holding(strategy, state)
    traded = worth(np.abs(holding - before.holding))
    costs = cost * traded
    wealth = wealth - costs
    cash = wealth - worth(holding)
    discount = before.discount / (1 + accrual)
    turnover = before.turnover + discount * traded
    return Account(holding, interest, dividends, costs, cash, wealth, turnover, discount, now.time)


def settle(account: Account, now: Snapshot, contract: Hedged) -> tuple[Array, Array]:
    """The payoff, and the error."""
    spot = now.spot.reshape(len(now.spot), -1)
    if isinstance(contract, European):
        payoff = checked_payoff(contract, spot.copy())
    else:
        payoff = np.zeros(len(spot))
        for quantity, option in contract.legs:
            asset = checks.asset(option.asset, spot.shape[1])
            payoff += quantity * option.payoff(spot[:, asset]).ravel()
    return payoff, account.discount * (payoff - account.wealth)


def _checked_holding(strategy: Strategy, state: HedgeState) -> Array:
    if not callable(strategy):
        raise ValueError(
            f"strategy must be a function of a HedgeState, such as optimal_hedge(model, contract), "
            f"but is {strategy!r:.80}"
        )
    name = f"the holding from strategy at time {state.time:g}"
    holding = checks.finite(name, strategy(state))
    if holding.shape not in ((), state.spot.shape):
        raise ValueError(
            f"{name} has shape {holding.shape}; return a number, or the shape of state.spot, "
            f"{state.spot.shape}"
        )
    return holding
