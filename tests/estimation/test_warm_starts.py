"""A sequence of fits, against the search from all starts on each window."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rsgbm
from rsgbm.base.errors import FitError
from rsgbm.estimation import search
from rsgbm.estimation.fitting import fit_with_warnings
from rsgbm.estimation.warm_starts import fits_in_turn

APPLE = rsgbm.log_returns(rsgbm.example_prices().loc["2010-01-04":, "AAPL"])
CRASHED = APPLE.iloc[:1110].where(np.arange(1110) != 1105, -0.9)


@pytest.mark.parametrize(
    ("windows", "n_regimes", "searched"),
    [
        ([APPLE.iloc[:n] for n in (1000, 1100, 1240, 1260, 1300)], 2, [1000, 1260]),
        ([APPLE.iloc[n : n + 1000] for n in (0, 50, 100, 101)], 2, [1000, 1000]),
        ([APPLE.iloc[:n] for n in (998, 999)], 2, [998, 999]),
        ([APPLE.iloc[:1100], CRASHED], 2, [1100, 1110]),
        ([APPLE.iloc[:n] for n in (1100, 1200)], 1, [1100]),
        pytest.param(
            [APPLE.iloc[:n] for n in (1300, 1301)], 3, [1300, 1301], marks=pytest.mark.slow
        ),
    ],
    ids=["growing", "sliding", "short", "crash", "one regime", "three regimes"],
)
def test_each_fit_is_the_one_from_all_starts(windows, n_regimes, searched, monkeypatch):
    expected, searches = [fit_with_warnings(window, n_regimes) for window in windows], []
    maxima = search.maxima

    def counted(returns, k):
        searches.extend([returns.shape[-1]] * (k == n_regimes))
        return maxima(returns, k)

    monkeypatch.setattr(search, "maxima", counted)
    for (found, messages), (cold, cold_messages) in zip(
        fits_in_turn(windows, n_regimes), expected, strict=True
    ):
        assert messages == cold_messages
        assert found.index.equals(cold.index)
        # Both stop within about 1e-8 of the maximum, or 1.5e-4 of a standard error.
        assert found.log_likelihood == pytest.approx(cold.log_likelihood, abs=5e-8)
        assert np.all(np.abs(found.std - cold.std) < 5e-4 * cold.std_se)
        assert_allclose(found.std_se, cold.std_se, rtol=1e-3)
    assert searches == searched


def test_starts_that_disagree_are_all_tried_again(monkeypatch):
    searches, maxima = [], search.maxima

    def with_a_lower_maximum(returns, k):
        searches.append(found := maxima(returns, k))
        found.log_likelihood[-1] -= 0.01
        return found

    monkeypatch.setattr(search, "maxima", with_a_lower_maximum)
    list(fits_in_turn([APPLE.iloc[:1100], APPLE.iloc[:1101]], 2))
    assert len(searches) == 2


def test_no_window_is_read_before_its_turn():
    windows = iter([APPLE.iloc[:1000], APPLE.iloc[:10], "never read"])
    fits = fits_in_turn(windows, 2)
    assert next(fits)[0] == rsgbm.fit(APPLE.iloc[:1000])
    with pytest.raises(FitError, match="too few"):
        next(fits)
    assert next(windows) == "never read"
