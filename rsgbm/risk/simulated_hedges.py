"""Run strategies side by side on simulated paths, with the regime seen or hidden."""

from __future__ import annotations

import operator
from collections.abc import Collection, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from rsgbm.base import checks
from rsgbm.base.checks import Array
from rsgbm.base.parallel import run_blocks, seed_sequence
from rsgbm.core.contracts import European, assets_of
from rsgbm.core.ledger import (
    Account,
    Hedged,
    checked_cost,
    hedged_maturity,
    open_account,
    settle,
    trade,
)
from rsgbm.core.measures import pricing_law, regime_weights
from rsgbm.core.model import Model, require_model, require_same_market
from rsgbm.core.monte_carlo import monte_carlo
from rsgbm.core.paths import Paths, Snapshot, require_paths
from rsgbm.core.simulation import PATHS_PER_BLOCK, Scenario, scenario_for
from rsgbm.core.state import Strategy
from rsgbm.estimation.filtering import filter_regimes
from rsgbm.pricing import price
from rsgbm.risk.outcomes import HedgeOutcomes, require_named

MAX_HEDGED_PATHS = 10_000_000


def simulate_hedge(
    model: Model,
    contract: Hedged,
    spot: ArrayLike,
    strategies: Mapping[str, Strategy],
    n_periods: int,
    n_paths: int = 10_000,
    regime: ArrayLike = 0,
    premium: float | None = None,
    cost: float = 0.0,
    hidden: bool | Collection[str] = False,
    seed: int | None = None,
    executor: Executor | None = None,
) -> HedgeOutcomes:
    """Hedge a sold option with each of several strategies, on the paths that `simulate` would give.

    Only the errors and turnovers are kept, so memory does not grow with the dates.

    Args:
        model: the `Model` that the paths follow. A strategy may have been made from another.
        contract: the `Call`, `Put`, `Digital`, `Book` or `European` that was sold. It must have
            one maturity, and each option one strike.
        spot: today's price, in money, or a list with one for each asset.
        strategies: a dict from a name of your choice to a `Strategy`.
        n_periods: the number of equal periods up to maturity. Each starts with a trade.
        n_paths: the number of paths, which are the same for all strategies.
        regime: today's regime, counted from 0, or a list with the probability of each regime.
        premium: the starting capital, in money. None takes the variance-optimal price: that of
            today's regime, or `filtered_price` for a hedger who cannot see the regime.
        cost: the fraction of each trade's value that is lost: 0.001 is ten basis points.
        hidden: True, or the names of the strategies that cannot see the regime. They get its
            probabilities, filtered from the prices so far.
        seed: a whole number that makes the result repeatable, or None for new random numbers.
        executor: a `concurrent.futures.Executor` that runs the blocks of paths, or None to run
            them here. It does not change a bit of the result.

    Returns:
        `HedgeOutcomes`, whose `error`, (strategies, paths), is the seller's loss in today's money.

    >>> from rsgbm import Call, no_hedge, optimal_hedge
    >>> model, call = Model([[-2, 2], [1, -1]], [0, 0.1], [0.4, 0.2], 0.02), Call(100, 1.0)
    >>> strategies = {"optimal": optimal_hedge(model, call), "none": no_hedge}
    >>> outcomes = simulate_hedge(model, call, 100, strategies, n_periods=50, n_paths=1000, seed=1)
    >>> bool(outcomes.compare("none").loc["optimal", "high"] < 0)
    True
    """
    require_named("strategies", strategies)
    maturity, cost, root = hedged_maturity(contract), checked_cost(cost), seed_sequence(seed)
    checks.units(cost=cost)
    require_model(model, assets_of(contract))
    scenario = scenario_for(model, spot, maturity, n_periods, regime, "objective")
    n_paths = checks.count("n_paths", n_paths, low=2, high=MAX_HEDGED_PATHS)
    filtering = _hidden_names(hidden, list(strategies))
    value = _premium_by_regime(model, contract, spot, premium, root)
    log_gamma = pricing_law(model, "variance-optimal").chain.log_weight(maturity)
    filtered_value = regime_weights(scenario.start, log_gamma) @ value
    job = _HedgingJob(scenario, contract, dict(strategies), filtering, value, filtered_value, cost)
    blocks = run_blocks(job, operator.iadd, n_paths, PATHS_PER_BLOCK, root, executor, "hedging")
    error, turnover = np.concatenate(blocks, axis=-1)
    return HedgeOutcomes(tuple(strategies), error, turnover, n_paths - 1)


def hide_regimes(paths: Paths, model: Model, probabilities: ArrayLike) -> Paths:
    """The same prices, with the regimes replaced by probabilities inferred from those prices.

    Each date's probabilities use the prices up to that date, and nothing else. In particular, an
    interest rate that depends on the regime is not used as a clue to it.

    Args:
        paths: the `Paths`, simulated or real.
        model: the `Model` that the hedger believes in.
        probabilities: of the regimes on the first date, (regimes,) or (paths, regimes).

    Returns:
        New `Paths`, with no `regimes`, and with `probabilities` of shape (paths, dates, regimes).
    """
    require_paths(paths)
    require_model(model)
    require_same_market(model, paths.prices[0, 0])
    n_paths = len(paths.prices)
    prior = checks.probabilities("probabilities", probabilities, model.n_regimes)
    if prior.shape[:-1] not in ((), (1,), (n_paths,)):
        raise ValueError(
            f"probabilities has shape {prior.shape}; give them for the first date alone, or "
            f"one such row for each of the {n_paths} paths"
        )
    prices = paths.prices.reshape(n_paths, -1, model.n_assets)
    returns, periods = np.log(prices[:, 1:] / prices[:, :-1]), np.diff(paths.times)
    filtered = np.empty((n_paths, len(paths.times), model.n_regimes))
    filtered[:, 0] = prior
    for start, stop in _equal_runs(periods):
        run = filter_regimes(model, returns[:, start:stop], periods[start], filtered[:, start])
        filtered[:, start + 1 : stop + 1] = run
    return Paths(paths.times, paths.prices, paths.rate, paths.dividend_yield, None, filtered)


def _equal_runs(periods: Array) -> Iterable[tuple[int, int]]:
    """Where each run of periods starts and stops, whose lengths are equal but for rounding."""
    changes = np.flatnonzero(np.abs(np.diff(periods)) > 1e-10 * periods[1:]) + 1
    return pairwise([0, *changes.tolist(), len(periods)])


@dataclass(frozen=True, eq=False, repr=False)
class _HedgingJob:
    """The work on one block of paths, as an object so that it can be pickled.

    `premium` has one entry for each first regime. The strategies named in `hidden` cannot see the
    regime, and get `filtered_price`.
    """

    scenario: Scenario
    contract: Hedged
    strategies: dict[str, Strategy]
    hidden: set[str]
    premium: Array
    filtered_price: Array
    cost: float

    def __call__(self, rng: np.random.Generator, n_paths: int) -> list[Array]:
        """A list of one array: the errors and the turnovers, (2, strategies, paths)."""
        model, start, maturity = self.scenario.model, self.scenario.start, self.scenario.times[-1]
        accounts: dict[str, Account] = {}
        filtered = None
        for seen in self.scenario.walk(rng, n_paths):
            filtered = _filtered(model, seen, filtered, start) if self.hidden else seen
            for name, strategy in self.strategies.items():
                now = filtered if name in self.hidden else seen
                if name not in accounts:
                    premium = self.premium[now.regime] if now is seen else self.filtered_price
                    accounts[name] = open_account(now, premium)
                accounts[name] = trade(accounts[name], now, strategy, self.cost, maturity)
        errors = [settle(account, seen, self.contract)[1] for account in accounts.values()]
        turnovers = [account.turnover for account in accounts.values()]
        return [np.array([errors, turnovers])]


def _hidden_names(hidden: bool | Collection[str], names: list[str]) -> set[str]:
    if isinstance(hidden, bool | np.bool_):
        return set(names) if hidden else set()
    several = isinstance(hidden, Iterable) and not isinstance(hidden, str)
    return {checks.choice("hidden", name, names) for name in (hidden if several else [hidden])}


def _premium_by_regime(
    model: Model,
    contract: Hedged,
    spot: ArrayLike,
    premium: float | None,
    root: np.random.SeedSequence,
) -> Array:
    if premium is not None:
        given = checks.single("premium", checks.finite("premium", premium))
        return np.full(model.n_regimes, given)
    if isinstance(contract, European):
        seed = int(root.generate_state(1)[0])  # a random stream apart from the hedged paths
        return monte_carlo(model, contract, spot, seed=seed).value.ravel()
    return price(model, contract, spot).value.ravel()


def _filtered(model: Model, now: Snapshot, before: Snapshot | None, prior: Array) -> Snapshot:
    """The snapshot as it is known to a hedger who sees only prices."""
    if before is None:
        belief = np.broadcast_to(prior, (len(now.spot), model.n_regimes))
    else:
        returns = np.log(now.spot / before.spot).reshape(len(now.spot), 1, -1)
        belief = filter_regimes(model, returns, now.time - before.time, before.probabilities)[:, 0]
    return replace(now, regime=None, probabilities=belief)
