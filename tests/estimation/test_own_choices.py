"""From a fit to today's hedge, with other regimes, histories and numbers of stocks."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import rsgbm
from rsgbm import AccuracyWarning, GapWarning
from tests.benchmarks import coverage

PRICES = rsgbm.example_prices("all")
RETURNS = rsgbm.log_returns(PRICES)


def with_spells(n_spells, length):
    rng = np.random.default_rng(n_spells)
    return rng.normal(0, np.tile(np.repeat([0.05, 0.005], length), n_spells))


@pytest.mark.parametrize(("n_spells", "length"), [(3, 40), (3, 800), (10, 100)])
def test_few_spells_are_warned_of_however_long_the_history(n_spells, length):
    fit = rsgbm.fit(with_spells(n_spells, length))
    with pytest.warns(AccuracyWarning, match="spells") as caught:
        fit.standard_error(lambda fit: fit.std)
    stated = float(str(caught[0].message).split("about ")[1].split()[0])
    assert stated == pytest.approx(n_spells, abs=1)  # the first spell has no start


@pytest.mark.parametrize(
    ("returns", "n_regimes"),
    [
        (with_spells(15, 8), 2),
        (RETURNS.loc["2010-01-05":"2015-04-24", "AAPL"], 2),
        (RETURNS.loc["2017", "AAPL"], 1),
    ],
)
def test_enough_spells_or_one_regime_give_no_warning(returns, n_regimes):
    assert (rsgbm.fit(returns, n_regimes).standard_error(lambda fit: fit.std) > 0).all()


@pytest.mark.slow
def test_the_intervals_that_are_doubted_do_miss_too_often():
    found = pd.DataFrame(
        filter(None, (coverage.trial(coverage.market((6, 2)), 378, k) for k in range(60)))
    )
    doubted = found[found["doubted"]]
    assert len(doubted) > 0.8 * len(found)
    # Right intervals would lie below the truth on 2.5% of the histories, and seldom on over 10%.
    assert (doubted["miss"] > 1.96).mean() > 0.1


def test_a_standard_error_gives_the_warnings_of_its_function_once():
    fit = rsgbm.fit(RETURNS.loc["2010-01-05":"2015-04-24", "AAPL"])
    with pytest.warns(rsgbm.UnitsWarning) as caught:
        fit.standard_error(lambda fit: fit.to_model(rate=4).drift)
    assert len(caught) == 1


def test_skipped_days_after_a_fit_are_warned_of():
    apple = RETURNS["AAPL"]
    fit = rsgbm.fit(apple.loc[:"2018-12-19"])
    fit.filter(apple.loc["2018-12-20":])  # with four years of holidays
    with pytest.warns(GapWarning, match="between 2018-12-19 and 2018-12-28"):
        fit.filter(apple.loc[["2018-12-28"]])
    with pytest.warns(GapWarning, match="between 2019-01-07 and 2019-01-11"):
        fit.filter(
            apple.loc["2018-12-20":"2019-01-11"].drop(apple.loc["2019-01-08":"2019-01-10"].index)
        )


@pytest.mark.parametrize(
    ("step", "holiday", "passes", "warns"),
    [
        ("B", 0, 1, 2),
        ("B", 5, 5, 6),
        ("D", 0, 0, 1),
        (pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu"), 2, 2, 3),
        ("W-FRI", 0, 0, 1),
        ("B", 30, 1, 2),  # that is a gap, and no holiday
    ],
)
def test_the_fitted_dates_show_how_long_the_market_closes(step, holiday, passes, warns):
    dates = pd.date_range("2015-01-05", periods=320, freq=step)
    returns = pd.Series(np.random.default_rng(1).normal(0, 0.01, 320), dates)
    with warnings.catch_warnings(action="ignore", category=GapWarning):
        fit = rsgbm.fit(returns[:300].drop(dates[100 : 100 + holiday]), 1)
    fit.filter(returns[300 + passes :])
    with pytest.warns(GapWarning):
        fit.filter(returns[300 + warns :])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::rsgbm.EmbeddingWarning", "ignore::rsgbm.FitWarning")
@pytest.mark.parametrize(
    ("n_regimes", "first", "d"), [(3, "2021-12", 1), (2, "2021-12", 10), (3, "2020", 10)]
)
def test_the_morning_routine_holds_what_the_ledger_holds(n_regimes, first, d):
    closes, returns = PRICES.iloc[:, :d], RETURNS.iloc[:, :d]
    fit = rsgbm.fit(returns.loc[first:"2022-11-30"], n_regimes)
    model, life = fit.to_model(0.04), closes.loc["2022-11-30":].iloc[:6]
    weights = 100 / d / life.iloc[0].to_numpy()
    basket = rsgbm.European(
        lambda s: np.maximum(s @ weights - 100, 0),
        maturity=5 / 252,
        gradient=lambda s: np.outer(s @ weights > 100, weights),
    )
    strategy = rsgbm.optimal_hedge(model, basket)
    beliefs = fit.filter(returns.loc["2022-12-01":])

    cash, shares, held = 2.0, np.zeros(d), []
    for day, (date, spot) in enumerate(life.iloc[:-1].iterrows()):
        cash *= np.exp(0.04 / 252) if day else 1
        belief = beliefs.loc[date] if day else fit.current
        new = strategy(
            rsgbm.HedgeState(day / 252, spot, cash + shares @ spot, shares, None, belief)
        )
        cash, shares = cash - (new - shares) @ spot, new
        held.append(new)

    known = np.vstack([fit.current, beliefs.iloc[:5]])
    path = rsgbm.Paths(np.arange(6) / 252, life.to_numpy()[None], 0.04, probabilities=known)
    assert_allclose(held, rsgbm.hedge(path, basket, strategy, 2.0).holding[0, :-1], atol=1e-10)
