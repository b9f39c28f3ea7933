"""How often a price's 95% interval holds the true price: `python -m tests.benchmarks.coverage`.

It prints the table of docs/estimation.md. Histories are simulated from known models and fitted.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
import pandas as pd
from scipy.linalg import expm

import rsgbm
from rsgbm.estimation.filtering import forward_filter, stationary_distribution
from rsgbm.estimation.goodness import simulate

EXIT_RATES = [(6, 2), (25, 6), (72, 18)]
LENGTHS = [252, 504, 1260, 2520]
N_HISTORIES = 500
CALL = rsgbm.Call(100, 0.25)


def market(exit_rates):
    first, second = exit_rates
    return rsgbm.Model([[-first, first], [second, -second]], [-0.2, 0.2], [0.45, 0.2], 0.02)


def trial(model, n_returns, seed):
    """The fit's fewest spells, its miss in standard errors, and the warnings; None with no fit."""
    transition, std = expm(model.generator / 252), model.volatility / 252**0.5
    mean, rng = model.drift / 252 - std**2 / 2, np.random.default_rng(seed)
    returns = simulate(mean, std, transition, n_returns, rng, 1)[0]
    start, covariance = stationary_distribution(transition), model.covariance / 252
    today = forward_filter(start, transition, mean, covariance, returns[None, :, None])[0, -1]

    def price(fit):
        return rsgbm.filtered_price(fit.to_model(0.02), CALL, 100, fit.current).value

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = rsgbm.fit(returns, model.n_regimes)
            error = fit.standard_error(price)
        except ValueError:
            return None
        miss = (rsgbm.filtered_price(model, CALL, 100, today).value - price(fit)) / error
    kinds = {each.category for each in caught}
    return {
        "returns": n_returns,
        "spells": (n_returns * fit.stationary / fit.duration).min(),
        "miss": float(miss),
        "doubted": rsgbm.AccuracyWarning in kinds,
        "other warning": bool(kinds - {rsgbm.AccuracyWarning}),
    }


def trials(models, lengths, n_histories):
    cases = list(product(models, lengths, range(n_histories)))
    with ProcessPoolExecutor() as pool:
        columns = zip(*[(model, n, k) for k, (model, n, _) in enumerate(cases)], strict=True)
        return pd.DataFrame(filter(None, pool.map(trial, *columns, chunksize=50)))


def summary(found, edges=(0, 3, 6, 12, 50, np.inf)):
    """Of the fits that give no other warning, by their number of spells."""
    quiet = found[~found["other warning"]]
    outcomes = {"covered": quiet["miss"].abs() < 1.96, "above": quiet["miss"] > 1.96}
    groups = quiet.assign(**outcomes).groupby(pd.cut(quiet["spells"], edges), observed=True)
    return groups[["covered", "above", "doubted"]].mean().assign(fits=groups.size()).round(3)


if __name__ == "__main__":
    print(summary(trials(map(market, EXIT_RATES), LENGTHS, N_HISTORIES)))
