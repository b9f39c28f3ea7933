"""Run strategies side by side on simulated paths, with the regime seen or hidden."""

import operator
from collections.abc import Collection, Mapping
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rsgbm import checks
from rsgbm.checks import Array
from rsgbm.contracts import European, Vanilla
from rsgbm.estimation.filtering import filter_regimes
from rsgbm.hedging.ledger import (
    Strategy,
    checked_cost,
    hedged_maturity,
    open_account,
    settle,
    trade,
)
from rsgbm.hedging.outcomes import HedgeOutcomes, require_named
from rsgbm.measures import pricing_law, regime_weights
from rsgbm.model import Model
from rsgbm.parallel import run_blocks, seed_sequence
from rsgbm.paths import Paths, Snapshot
from rsgbm.pricing.deterministic import price
from rsgbm.pricing.sampling import monte_carlo
from rsgbm.simulation import PATHS_PER_BLOCK, scenario_for

MAX_HEDGED_PATHS = 10_000_000


def simulate_hedge(
    model: Model,
    contract: Vanilla | European,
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
    """Hedge a sold option with each named strategy, on the paths that `simulate` would give.

    Only the errors and turnovers are kept, so memory does not grow with the dates.

    Args:
        regime: the first regime, counted from 0, or its probabilities.
        premium: the starting capital. By default it is the variance-optimal price: of the first
            regime, or for a hedger who cannot see it, the γ-weighted price.
        hidden: True, or the names of the strategies that see only filtered probabilities.

    >>> from rsgbm import Call, no_hedge, optimal_hedge
    >>> model, call = Model([[-2, 2], [1, -1]], [0, 0.1], [0.4, 0.2], 0.02), Call(100, 1.0)
    >>> strategies = {"optimal": optimal_hedge(model, call), "none": no_hedge}
    >>> outcomes = simulate_hedge(model, call, 100, strategies, n_periods=50, n_paths=1000, seed=1)
    >>> bool(outcomes.compare("none").loc["optimal", "high"] < 0)
    True
    """
    require_named("strategies", strategies)
    maturity, cost, root = hedged_maturity(contract), checked_cost(cost), seed_sequence(seed)
    scenario = scenario_for(model, spot, maturity, n_periods, regime, "objective")
    n_paths = checks.count("n_paths", n_paths, low=2, high=MAX_HEDGED_PATHS)
    names = [hidden] if isinstance(hidden, str) else hidden
    names = (list(strategies) if names else []) if isinstance(names, bool) else names
    blind = {checks.choice("hidden", name, list(strategies)) for name in names}
    if premium is not None:
        value = np.full(
            model.n_regimes, checks.single("premium", checks.finite("premium", premium))
        )
    elif isinstance(contract, Vanilla):
        value = price(model, contract, spot).value.ravel()
    else:  # on a random stream apart from the hedged paths
        value = monte_carlo(
            model, contract, spot, seed=int(root.generate_state(1)[0])
        ).value.ravel()
    log_gamma = pricing_law(model, "variance-optimal").chain.log_weight(maturity)
    blind_value = regime_weights(scenario.start, log_gamma) @ value

    def block(rng: np.random.Generator, size: int) -> list[Array]:
        accounts, believed = {}, None
        for seen in scenario.walk(rng, size):
            believed = _believe(model, seen, believed, scenario.start) if blind else seen
            for name, strategy in strategies.items():
                now = believed if name in blind else seen
                if name not in accounts:
                    capital = blind_value if name in blind else value[now.regime]
                    accounts[name] = open_account(now, capital)
                accounts[name] = trade(accounts[name], now, strategy, cost, maturity)
        ends = [(settle(last, seen, contract)[1], last.turnover) for last in accounts.values()]
        return [np.stack(ends, axis=1)]

    blocks = run_blocks(block, operator.iadd, n_paths, PATHS_PER_BLOCK, root, executor, "hedging")
    error, turnover = np.concatenate(blocks, axis=-1)
    return HedgeOutcomes(tuple(strategies), error, turnover, n_paths - 1)


def hide_regimes(paths: Paths, model: Model, probabilities: ArrayLike) -> Paths:
    """The same prices, with probabilities filtered from them in place of the regimes.

    `probabilities` is the belief on the first date. Each later belief uses the prices up to its
    own date, and nothing else: a rate that depends on the regime is not read as a signal.
    """
    prior = checks.probabilities("probabilities", probabilities, model.n_regimes)
    beliefs, believed = [], None
    for seen in paths._snapshots():
        believed = _believe(model, seen, believed, prior)
        beliefs.append(np.asarray(believed.probabilities))
    filtered = np.stack(beliefs, axis=1)
    return Paths(paths.times, paths.prices, paths.rate, paths.dividend_yield, None, filtered)


def _believe(model: Model, now: Snapshot, before: Snapshot | None, prior: Array) -> Snapshot:
    if before is None:
        belief = np.broadcast_to(prior, (len(now.spot), model.n_regimes))
    else:
        returns = np.log(now.spot / before.spot).reshape(len(now.spot), 1, -1)
        belief = filter_regimes(model, returns, now.time - before.time, before.probabilities)[:, 0]
    return replace(now, regime=None, probabilities=belief)
