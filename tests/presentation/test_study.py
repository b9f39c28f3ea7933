"""Which model, spot and strikes a run is about, and how statsmodels is brought to the maximum."""

import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import rsgbm
from rsgbm.presentation import choose_study, dates_used, prices_from, restart_if_short, study

PAPERS = {"ticker": "AAPL", "file": "", "start": "2010-01-04", "end": "2015-04-24"}


def chosen(n_regimes=2, periods=252, rate=0.0216, calls=(), **changes):
    """The study, and the model that was fitted."""
    source = PAPERS | changes
    fitted = rsgbm.fit(rsgbm.log_returns(prices_from(**source)), n_regimes)
    model = fitted.to_model(rate, periods)
    calls = {"spot": None, "strikes": None, "maturity": 20 / 252} | dict(calls)
    return choose_study(prices_from(**source, quoted=True), fitted, model, 0.3, **calls), model


def test_the_papers_own_fit_is_priced_from_its_printed_estimates():
    found, _ = chosen()
    assert found.is_printed
    assert found.model.volatility.tolist() == [0.4486, 0.1945]
    assert (found.volatility, found.spot) == (0.2658, 129.95)
    assert found.quotes["bid"].to_dict() == {128: 5.5, 129: 4.95, 130: 4.45}


@pytest.mark.parametrize(
    ("changes", "on_papers_day"),
    [
        ({"start": 2012}, True),
        ({"n_regimes": 1}, True),
        ({"periods": 250}, True),
        ({"rate": 0.5}, False),  # the bids are then below what any call is worth
        ({"end": "2015-04-23"}, False),
        ({"ticker": "KO"}, False),
    ],
)
@pytest.mark.filterwarnings("ignore::rsgbm.RsgbmWarning")
def test_any_other_fit_is_priced_as_it_is(changes, on_papers_day):
    found, model = chosen(**changes)
    assert found.model is model
    assert (found.volatility, found.is_printed) == (0.3, False)
    assert found.on_papers_day == found.quotes["bid"].notna().all() == on_papers_day


@pytest.mark.parametrize(
    ("calls", "quoted"),
    [({"spot": 131}, []), ({"maturity": 0.25}, []), ({"strikes": [130, 130, 135]}, [130, 130])],
)
def test_a_quote_stands_only_beside_its_own_call(calls, quoted):
    assert chosen(calls=calls)[0].quotes.dropna().index.tolist() == quoted


def test_the_spot_is_the_quoted_close_and_the_strikes_follow_the_spot(tmp_path):
    adjusted = rsgbm.example_prices("all")["KO"]
    quoted = adjusted * 64.975 / adjusted["2015-04-24"]
    pd.DataFrame({"Close": quoted, "Adj Close": adjusted}).to_csv(file := tmp_path / "ko.csv")
    found, _ = chosen(ticker="", file=file)
    assert found.spot == pytest.approx(64.975)
    assert found.call.strike.tolist() == [64, 64.5, 65]
    assert chosen(ticker="KO", calls={"spot": 1299.5})[0].call.strike.tolist() == [1280, 1290, 1300]


@pytest.mark.parametrize(
    "calls", [{"spot": -1}, {"spot": [1, 2]}, {"maturity": [1, 2]}, {"strikes": [100, -1]}]
)
def test_a_call_that_means_nothing_is_refused_by_the_parameters_name(calls):
    with pytest.raises(ValueError, match=next(iter(calls))):
        chosen(n_regimes=1, calls=calls)


@pytest.mark.parametrize(
    ("start", "end", "named"),
    [
        ("", "", []),
        (2010, "", ["2010-01-04"]),
        ("", 2015, ["2015-12-31"]),
        (2010, 2015, ["2010-01-04", "2015-12-31"]),
    ],
)
def test_the_dates_that_were_used_stand_beside_those_of_the_file(tmp_path, start, end, named):
    rsgbm.example_prices("KO").to_csv(file := tmp_path / "ko.csv")
    text = dates_used(prices_from("KO", file, start, end))
    assert all(text.count(day) == 1 for day in ["2009-01-02", "2022-12-28", *named])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ticker", "year", "n_regimes", "restarts"),
    [("KO", "2021", 2, False), ("AAPL", "2021", 2, True), ("MRK", "2020", 3, True)],
)
def test_statsmodels_ends_at_the_maximum_and_a_restart_is_told(ticker, year, n_regimes, restarts):
    returns = rsgbm.log_returns(rsgbm.example_prices("all")[ticker][year])
    with warnings.catch_warnings(action="ignore"), mock.patch.object(study, "say") as say:
        own = rsgbm.fit(returns, n_regimes)
        first = MarkovRegression(returns, n_regimes, switching_variance=True).fit()
        results = restart_if_short(first, own)
        fitted = rsgbm.from_statsmodels(results)
    assert say.called == restarts == (results is not first) == (own.log_likelihood - first.llf > 1)
    assert fitted.converged
    assert abs(results.llf - own.log_likelihood) < 0.001
    assert np.all(np.abs(fitted.std - own.std) < 0.05 * own.std_se)
