"""A `Fit` from the results of statsmodels' `MarkovRegression`.

statsmodels lists its parameters as Q without its last column, column by column; then the means;
then the variances. Its own transition matrix is the transpose of Q.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, orth

from rsgbm.base.checks import Array
from rsgbm.base.errors import FitError
from rsgbm.estimation import em, likelihood, search, uncertainty
from rsgbm.estimation.fitting import Fit, build_fit, warn_of_each
from rsgbm.estimation.returns import prepared
from rsgbm.estimation.sample import Sample, checked_sample
from rsgbm.estimation.uncertainty import Uncertainty

# Estimates count as a maximum when Newton's step would gain less log-likelihood than this, which
# leaves them within a seventh of a standard error of it.
TOLERANCE = 0.01
# statsmodels' covariance is sound when each of its standard errors is this near the exact one.
SOUND = 0.01
_MEND = "Fit fewer regimes, use rsgbm.fit, or give statsmodels search_reps=20 or a larger maxiter."


def from_statsmodels(markov_results: Any) -> Fit:
    """The `Fit` with exactly the estimates of `MarkovRegression(returns, ...).fit()`.

    statsmodels' covariance of the estimates is kept where it is sound. On small returns its
    numerical derivatives fail, and the same kind of covariance is then computed anew.

    Args:
        markov_results: The results of statsmodels' `MarkovRegression` on log-returns as decimals.
            The regimes may have a common mean or variance, and `trend="n"` makes the means zero.
            Whatever is not the paper's model raises a `ValueError`.

    Returns:
        A `Fit`, with its regimes sorted by falling volatility, as those of `fit` are.

    >>> from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression
    >>> calm, wild = np.random.default_rng(1).normal(0, [[0.01], [0.03]], (2, 500))
    >>> results = MarkovRegression(np.r_[calm, wild, calm], 2, switching_variance=True).fit()
    >>> from_statsmodels(results).std.round(2).tolist()
    [0.03, 0.01]
    """
    model = _checked_model(markov_results)
    k, params = model.k_regimes, np.asarray(markov_results.params, float)
    sample, messages = checked_sample(prepared("returns", _returns(model)), k)
    mean, std, transition = _checked_estimates(model, params, sample)
    order = np.lexsort([mean, -std])
    theta = _theta(model, params, order, sample)
    transition = transition[order][:, order]

    estimate = uncertainty.observed(sample, theta, _free_directions(model, theta))
    found = likelihood.evaluate(theta[None], sample.standard, k)
    failure = f"statsmodels' estimates are not a strict maximum of the likelihood. {_MEND}"
    if not estimate.flat and np.sum((estimate.deviations @ found.score[0]) ** 2) / 2 < TOLERANCE:
        failure = ""
    if not estimate.flat and not uncertainty.on_boundary(transition, found.smoothed[0].T):
        estimate = _with_sound_covariance(estimate, markov_results, order)

    # Only a model with nothing tied can be set against our own fit of one regime fewer.
    untied = len(params) == likelihood.n_parameters(k, 1)
    fewer = search.highest(sample.standard, k - 1) if untied else -np.inf
    result, more = build_fit(estimate, failure, found.log_likelihood[0] - fewer)
    warn_of_each(messages + more)
    return replace(result, mean=mean[order], std=std[order], transition=transition)  # unrounded


def start_params(fit: Fit) -> Array:
    """A fit of one series as statsmodels' parameters. It cannot start from a probability of 0."""
    transition = fit.transition.clip(1e-6)
    transition /= transition.sum(axis=1, keepdims=True)
    return np.concatenate([transition[:, :-1].T.ravel(), fit.mean, fit.std**2])


def _checked_model(results: Any) -> Any:
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    model = getattr(results, "model", None)
    if not isinstance(model, MarkovRegression):
        raise ValueError(
            "markov_results must be the results of MarkovRegression(returns, k_regimes).fit(), "
            f"but is a {type(results).__name__}"
            + ("; call its .fit()" if isinstance(results, MarkovRegression) else "")
        )
    features = {
        f"autoregression (order={model.order})": model.order > 0,
        "regressors (exog=)": model.k_exog > 0,
        f"a time trend (trend={model.trend!r})": model.trend not in ("c", "n"),
        "time-varying transition probabilities (exog_tvtp=)": model.tvtp,
        "a known first regime (initialize_known)": results.filter_results.initialization == "known",
    }
    if foreign := [name for name, present in features.items() if present]:
        raise ValueError(
            f"markov_results has {' and '.join(foreign)}, which the paper's model does not; fit "
            "MarkovRegression(returns, k_regimes, switching_variance=True)"
        )
    return model


def _returns(model: Any) -> pd.Series:
    returns = pd.Series(np.ravel(model.endog), model.data.row_labels)
    if returns.index.inferred_type == "integer" and model.data.dates is not None:
        returns.index = model.data.dates  # given by dates=
    returns.attrs = getattr(model.data.orig_endog, "attrs", {})
    return returns


def _estimates(model: Any, params: Array) -> tuple[Array, Array, Array]:
    """The means, the variances and Q, with the regimes in statsmodels' order."""
    regimes = range(model.k_regimes)
    mean = np.array([params[model.parameters[i, "exog"]].sum() for i in regimes])  # of one, or none
    variance = np.array([params[model.parameters[i, "variance"]].item() for i in regimes])
    return mean, variance, model.regime_transition_matrix(params)[..., 0].T


def _checked_estimates(model: Any, params: Array, sample: Sample) -> tuple[Array, Array, Array]:
    mean, variance, transition = _estimates(model, params)
    if not np.isfinite(params).all() or transition.min() < -1e-12:
        raise FitError(f"statsmodels' fit failed, with the estimates {params.tolist()}. {_MEND}")
    if variance.min() < (em.COLLAPSE * sample.scale.item()) ** 2:
        raise FitError(f"A variance of statsmodels' fit has collapsed to zero. {_MEND}")
    return mean, np.sqrt(variance), transition.clip(0)


def _theta(model: Any, params: Array, order: Array, sample: Sample) -> Array:
    mean, variance, transition = _estimates(model, params)
    standard_mean = (mean[order] - sample.centre) / sample.scale
    factor = (np.sqrt(variance[order]) / sample.scale)[..., None, None]
    moves = transition[order][None, :, order].clip(0)
    return likelihood.pack(standard_mean[..., None], factor, moves)[0]


def _free_directions(model: Any, theta: Array) -> Array:
    """The moves of θ that keep whatever the model ties together, or holds at zero."""
    k = model.k_regimes
    apart, together = np.eye(k), np.full((k, k), 1 / k)
    means = model.k_trend * (apart if any(model.switching_trend) else together)  # none for "n"
    allowed = block_diag(means, apart if model.switching_variance else together, np.eye(k * k))
    return orth((uncertainty.free_directions(theta, k) @ allowed).T, rcond=1e-8).T


def _with_sound_covariance(exact: Uncertainty, results: Any, order: Array) -> Uncertainty:
    """statsmodels' covariance if it agrees with the exact one of its kind, and else the exact one.

    statsmodels takes numerical derivatives with steps of at least 6e-7, which is as large as the
    daily variance of a short bond. A covariance that the user supplied need only be positive.
    """
    kind, params, step = results.cov_type, np.asarray(results.params), 1e-5
    if kind in ("robust", "opg"):
        exact = exact.from_scores(robust=kind == "robust")
    try:
        moves = step * np.linalg.cholesky(np.asarray(results.cov_params())).T
        rows = params + np.vstack([moves, -moves])
        thetas = np.array([_theta(results.model, row, order, exact.sample) for row in rows])
        own = (thetas[: len(moves)] - thetas[len(moves) :]) / (2 * step)
        ratios = np.linalg.svd(own @ np.linalg.pinv(exact.deviations), compute_uv=False)
    except np.linalg.LinAlgError:
        return exact
    tolerance = SOUND if kind in ("approx", "robust", "opg") else np.inf
    return replace(exact, deviations=own) if np.abs(ratios - 1).max() < tolerance else exact
