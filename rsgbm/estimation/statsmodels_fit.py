"""A `Fit` from the results of statsmodels' `MarkovRegression`.

statsmodels lists its parameters as Q without its last column, column by column; then the means;
then the variances. Its own transition matrix is the transpose of Q.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import orth

from rsgbm.base.checks import Array
from rsgbm.base.errors import FitError
from rsgbm.estimation import em, likelihood, search, uncertainty
from rsgbm.estimation.fitting import Fit, lack_of_support, warn_of_each
from rsgbm.estimation.returns import prepared, warn_of_gaps
from rsgbm.estimation.sample import Sample, checked_sample
from rsgbm.estimation.uncertainty import Uncertainty

# Estimates count as a maximum when Newton's step promises less log-likelihood than this, which
# leaves them within a seventh of a standard error of it.
TOLERANCE = 0.01


def from_statsmodels(markov_results: Any) -> Fit:
    """The `Fit` with exactly the estimates of `MarkovRegression(returns, ...).fit()`.

    The regimes are sorted as those of `fit` are. They may share their mean or their variance, and
    `trend="n"` makes the means zero. Whatever is not the paper's model raises a `ValueError`.

    >>> from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression
    >>> calm, wild = np.random.default_rng(1).normal(0, [[0.01], [0.03]], (2, 500))
    >>> results = MarkovRegression(np.r_[calm, wild, calm], 2, switching_variance=True).fit()
    >>> from_statsmodels(results).std.round(2).tolist()
    [0.03, 0.01]
    """
    model = _checked_model(markov_results)
    k, params = model.k_regimes, np.asarray(markov_results.params, float)
    returns = prepared("returns", _returns(model))
    sample, doubts = checked_sample(returns, k)
    mean, std, transition = _checked_estimates(model, params, sample)
    order = np.lexsort([mean, -std])
    theta = _theta(model, params, order, sample)

    known = uncertainty.observed(sample, theta, _free_directions(model, theta))
    found = likelihood.evaluate(theta[None], sample.standard, k)
    promise = np.inf if known.flat else np.sum((known.deviations @ found.score[0]) ** 2) / 2
    if promise >= TOLERANCE:
        doubts.append(
            "statsmodels' estimates are not a strict maximum of the likelihood; fit again with a "
            "larger maxiter, with search_reps=20 or with fewer regimes, or use rsgbm.fit"
        )

    fields = sample.fields(theta)
    fields |= {"mean": mean[order], "std": std[order], "transition": transition[order][:, order]}
    if not known.flat and not uncertainty.on_boundary(fields["transition"], fields["smoothed"]):
        known = _with_own_covariance(known, markov_results, order)
    result = Fit(
        **fields,
        **known.parameter_errors(),
        converged=bool(promise < TOLERANCE),
        index=sample.index,
        _uncertainty=known,
    )
    # Only a model with nothing tied can be set against our own fit of one regime fewer.
    untied = len(params) == likelihood.n_parameters(k, 1)
    fewer = search.highest(sample.standard, k - 1) if untied else -np.inf
    warn_of_gaps(returns)
    warn_of_each(doubts + known.doubts() + lack_of_support(result, found.log_likelihood[0] - fewer))
    return result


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
    mend = "fit again with search_reps=20 or with fewer regimes, or use rsgbm.fit"
    if not np.isfinite(params).all() or transition.min() < -1e-12:
        raise FitError(f"statsmodels' fit failed, with the estimates {params.tolist()}; {mend}")
    if variance.min() < (em.COLLAPSE * sample.scale.item()) ** 2:
        raise FitError(f"a variance of statsmodels' fit has collapsed to zero; {mend}")
    return mean, np.sqrt(variance), transition.clip(0)


def _theta(model: Any, params: Array, order: Array, sample: Sample) -> Array:
    mean, variance, transition = _estimates(model, params)
    centre, scale = sample.centre.item(), sample.scale.item()
    return likelihood.pack(
        (mean[order].reshape(1, -1, 1) - centre) / scale,
        np.sqrt(variance[order]).reshape(1, -1, 1, 1) / scale,
        transition[order][None, :, order].clip(0),
    )[0]


def _free_directions(model: Any, theta: Array) -> Array:
    """The moves of θ that keep whatever the model ties together, or holds at zero."""
    k = model.k_regimes
    apart, together, fixed = np.eye(k), np.full((k, k), 1 / k), np.zeros((k, k))
    allowed = np.eye(theta.size)
    if model.trend == "n":
        allowed[:k, :k] = fixed
    elif not model.switching_trend[0]:
        allowed[:k, :k] = together
    allowed[k : 2 * k, k : 2 * k] = apart if model.switching_variance else together
    return orth((uncertainty.free_directions(theta, k) @ allowed).T, rcond=1e-8).T


def _with_own_covariance(known: Uncertainty, results: Any, order: Array) -> Uncertainty:
    """`known` with statsmodels' own covariance, robust or not, if that is sound."""
    params, covariance = np.asarray(results.params), np.asarray(results.cov_params())
    try:
        moves = 1e-5 * np.linalg.cholesky(covariance).T
    except np.linalg.LinAlgError:
        return known
    if not np.isfinite(moves).all():
        return known
    up, down = (
        np.array([_theta(results.model, row, order, known.sample) for row in rows])
        for rows in (params + moves, params - moves)
    )
    return replace(known, deviations=(up - down) / 2e-5)
