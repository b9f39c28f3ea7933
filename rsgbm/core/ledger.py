"""One self-financing account for the seller of an option (4.5), on real or simulated paths.

At each date the cash earns the period's interest, and each share pays S·(exp(q·dt) − 1), which is
what a continuous yield q comes to if it is reinvested. The strategy then names its holding, and
the trade and its cost are paid from cash. At maturity the shares are sold, at the same cost. The
error is that of Lemma 4.1, G_T = B_T·(payoff − wealth), so a positive error is the seller's loss.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.parallel import progress
from rsgbm.base.values import Tabular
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
from rsgbm.core.state import HedgeState, Strategy, unchecked_state

Hedged = Vanilla | Book | European
_MONEY = ("interest", "dividends", "costs", "cash", "wealth")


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
        state = unchecked_state(
            time=now.time,
            spot=now.spot,
            wealth=wealth,
            holding=before.holding,
            regime=now.regime,
            probabilities=now.probabilities if now.regime is None else None,
        )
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


def open_account(now: Snapshot, premium: ArrayLike) -> Account:
    zero, premium = np.zeros(len(now.spot)), checks.finite("premium", premium)
    if premium.shape not in ((), zero.shape):
        raise ValueError(
            f"premium has shape {premium.shape}; give a number, or one for each of the "
            f"{len(zero)} paths (a price has a value for each regime, so choose one of them)"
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
    """Sell a contract, and follow a strategy along given paths.

    Args:
        paths: `Paths` that end at the contract's maturity, from `simulate` or of your own.
        contract: the `Call`, `Put`, `Digital`, `Book` or `European` that was sold. It must have
            one maturity, and each option one strike.
        strategy: a `Strategy`, such as `optimal_hedge(model, contract)`, or your own function.
        premium: the money received for the contract: a number, or one for each path.
        cost: the fraction of each trade's value that is lost: 0.001 is ten basis points.

    Returns:
        A `Ledger` with the account at every date. Its `error`, (paths,), is the seller's loss in
        today's money.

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


@dataclass(frozen=True, eq=False, repr=False)
class Ledger(Tabular):
    """The seller's account after each date's trade. Only `error` and `turnover` are discounted.

    Attributes:
        paths: the `Paths` along which the contract was hedged.
        holding: the number of shares held, in the shape of `paths.prices`.
        interest: earned on the cash since the date before, (paths, dates).
        dividends: received since the date before, (paths, dates).
        costs: paid for this date's trade, (paths, dates).
        cash: what is left in the bank, (paths, dates).
        wealth: the cash plus the worth of the shares, (paths, dates).
        payoff: what the seller owes at maturity, (paths,).
        error: G_T, the payoff less the wealth, discounted to the first date, (paths,). A positive
            error is the seller's loss.
        turnover: the discounted worth of all shares traded, (paths,).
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
        """The account on one path, as a table.

        Args:
            path: which path, counted from 0.

        Returns:
            A DataFrame with one row for each date. Only the last has the payoff and the error.
        """
        frame = self.paths.to_frame(path).assign(**asset_columns("holding", self.holding[path]))
        for name in _MONEY:
            frame[name] = getattr(self, name)[path]
        frame.loc[frame.index[-1], ["payoff", "error"]] = self.payoff[path], self.error[path]
        return frame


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


def checked_cost(cost: float) -> float:
    return checks.single("cost", checks.non_negative("cost", cost))


def _checked_holding(strategy: Strategy, state: HedgeState) -> Array:
    description = "a function of a HedgeState, such as optimal_hedge(model, contract)"
    checks.instance("strategy", strategy, Callable, description)
    name = f"the holding from strategy at time {state.time:g}"
    holding = checks.finite(name, strategy(state))
    if holding.shape not in ((), state.spot.shape):
        raise ValueError(
            f"{name} has shape {holding.shape}; return a number, or the shape of state.spot, "
            f"{state.spot.shape}"
        )
    return holding
