"""Time and memory at the usual size of each job, and at ten times that."""

import warnings
from functools import partial

import numpy as np

import rsgbm
from tests.benchmarks.measure import duration, measure, row

CALL = rsgbm.Call(100, 1.0)
TILTED = rsgbm.Model([[-2, 2], [1, -1]], [-0.2, 0.3], [0.45, 0.15], [0.01, 0.06])


def market(n_regimes=2, n_assets=1, exit_rate=1.0):
    generator = exit_rate * (1 - n_regimes * np.eye(n_regimes)) / (n_regimes - 1)
    shape = (n_regimes, n_assets) if n_assets > 1 else n_regimes
    drift, volatility = (
        np.linspace(*ends, n_regimes).repeat(n_assets).reshape(shape)
        for ends in ((-0.05, 0.15), (0.45, 0.15))
    )
    return rsgbm.Model(generator, drift, volatility, 0.02, 0.4 + 0.6 * np.eye(n_assets))


def paths(n):
    return partial(rsgbm.monte_carlo, market(), CALL, 100, n, seed=1)


def strikes(n):
    return partial(rsgbm.price, market(), rsgbm.Call(np.linspace(50, 150, n), 1.0), 100)


def maturities(n):
    return partial(rsgbm.price, market(), rsgbm.Call(100, np.linspace(0.1, 2, n)), 100)


def regimes_exact(n):
    return partial(rsgbm.price, market(n), CALL, 100)


def regimes_simulated(n):
    return partial(rsgbm.monte_carlo, market(n), CALL, 100, 10**6, seed=1)


def regimes_american(n):
    return partial(rsgbm.price, market(n), rsgbm.American(rsgbm.Put(100, 1.0)), 100)


def basket(with_gradient):
    def slopes(s):
        return np.ones_like(s) / s.shape[1] * (s.mean(axis=1, keepdims=True) > 100)

    gradient = slopes if with_gradient else None
    return rsgbm.European(lambda s: np.maximum(s.mean(axis=1) - 100, 0), 1.0, gradient)


def assets(n, with_gradient=False):
    return partial(rsgbm.monte_carlo, market(2, n), basket(with_gradient), [100] * n, 10**6, seed=1)


def assets_hedged(n):
    state = rsgbm.HedgeState(0.5, np.full((100, n), 100), 5, 0, regime=0)
    return partial(rsgbm.optimal_hedge(market(2, n), basket(True)), state)


def assets_fitted(n):
    warnings.simplefilter("ignore", rsgbm.FitWarning)  # one stock has a crash
    prices = rsgbm.example_prices("all").loc["2010-01-04":"2015-04-24"]
    return partial(rsgbm.fit, rsgbm.log_returns(prices.iloc[:, :n]))


def hedging_dates(n):
    strategies = {"optimal": rsgbm.optimal_hedge(market(), CALL)}
    return partial(rsgbm.simulate_hedge, market(), CALL, 100, strategies, n, 20_000, seed=1)


def switching_exact(rate):
    return partial(rsgbm.price, market(exit_rate=rate), CALL, 100)


def switching_simulated(rate):
    return partial(rsgbm.monte_carlo, market(exit_rate=rate), CALL, 100, 10**6, seed=1)


def puts(n_strikes, n_maturities):
    return rsgbm.Put(np.linspace(80, 120, n_strikes)[:, None], np.linspace(0.1, 2, n_maturities))


def barriers(n):
    return partial(rsgbm.price, market(), rsgbm.Barrier(puts(n, 10), 70, "down-and-out"), 100)


def american_maturities(n):
    return partial(rsgbm.price, market(), rsgbm.American(puts(20, n)), 100)


def hedging_errors(n):
    return partial(rsgbm.hedging_error, TILTED, rsgbm.Call(np.linspace(80, 120, n), 1.0), 100)


def sensitivities(n):
    return partial(rsgbm.sensitivities, market(n), CALL, 100)


def quotes(n):
    """Calls on a spot of 100 at a rate of 5%, their volatilities, and their prices."""
    ranges = (80, 125), (0.25, 2), (0.15, 0.6)
    rng = np.random.default_rng(1)
    strike, maturity, volatility = (rng.uniform(low, high, n) for low, high in ranges)
    calls = rsgbm.Call(strike, maturity)
    return calls, volatility, rsgbm.black_scholes(calls, 100, volatility, 0.05).value


def implied(n):
    calls, _, prices = quotes(n)
    return partial(rsgbm.implied_volatility, prices, calls, 100, 0.05)


def simulated_returns(n):
    warnings.simplefilter("ignore", rsgbm.UnitsWarning)  # the long history is meant to be 53 years
    prices = rsgbm.simulate(market(exit_rate=20), 100, n / 252, n, seed=1).prices[0]
    return rsgbm.log_returns(prices)


def fit(n):
    return partial(rsgbm.fit, simulated_returns(n))


def history(n):
    return partial(rsgbm.goodness_of_fit, simulated_returns(n), n_bootstrap=200, seed=1)


COLUMNS = "Job: what grows", "Size", "Time", "At ten times", "Growth", "Order", "Peak MB"
ROWS = {
    "`price`: strikes": (strikes, 1000, 10),
    "`price`: maturities": (maturities, 20, 10),
    "`price`: regimes": (regimes_exact, 3, 1000),
    "`price`: switches a year": (switching_exact, 5, 1),
    "American `price`: regimes": (regimes_american, 2, 1000),
    "American `price`, 20 strikes: maturities": (american_maturities, 10, 10),
    "Barrier `price`, 10 maturities: strikes": (barriers, 20, 10),
    "`sensitivities`: regimes": (sensitivities, 2, 10_000),
    "`implied_volatility`: quotes": (implied, 10_000, 10),
    "`monte_carlo`: paths": (paths, 10**7, 10),
    "`monte_carlo`, 10⁶ paths from each: regimes": (regimes_simulated, 2, 100),
    "`monte_carlo`, a basket: assets": (assets, 2, 100),
    "The same with its gradient: assets": (partial(assets, with_gradient=True), 2, 100),
    "Its holdings on 100 paths: assets": (assets_hedged, 2, 10),
    "`fit`: assets": (assets_fitted, 2, 10_000),
    "`monte_carlo`, 10⁶ paths: switches a year": (switching_simulated, 5, 10),
    "`hedging_error`: strikes": (hedging_errors, 20, 10),
    "`simulate_hedge`, 20,000 paths: dates": (hedging_dates, 250, 10),
    "`fit`: returns": (fit, 1335, 10),
    "`goodness_of_fit`, 200 refits: returns": (history, 1335, 10),
}


def run(name):
    job, size, order = ROWS[name]
    usual, large = measure((job, size), (job, 10 * size))
    times = duration(usual.seconds), duration(large.seconds)
    memory = f"{usual.megabytes:.0f}, then {large.megabytes:.0f}"
    row(name, f"{size:,}", *times, f"{large.seconds / usual.seconds:.1f}", f"{order:,}", memory)
