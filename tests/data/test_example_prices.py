import numpy as np
import pytest

from rsgbm import example_prices


def test_the_default_is_apple_and_microsoft():
    prices = example_prices()
    assert list(prices) == ["AAPL", "MSFT"]
    assert prices.loc["2009-01-02"].tolist() == [2.755, 15.129]


def test_a_ticker_a_list_or_all():
    everything = example_prices("all")
    assert everything.shape == (3522, 20)
    assert example_prices("AMD").loc["2009-01-02"].to_dict() == {"AMD": 2.38}
    assert example_prices(["XOM", "KO"]).equals(everything[["XOM", "KO"]])
    assert example_prices(everything.columns[:2]).equals(example_prices())


def test_no_price_is_missing_and_rounding_is_small():
    prices = example_prices("all")
    assert (prices > 0).all(axis=None)
    returns = np.log(prices).diff().iloc[1:]
    assert (0.001 / prices.min() < 0.025 * returns.std()).all()
    assert (returns == 0).mean().max() < 0.027


@pytest.mark.parametrize("tickers", ["TSLA", "aapl", ["KO", "TSLA"], [], 3, None])
def test_an_unknown_ticker_is_refused_with_the_known_ones(tickers):
    with pytest.raises(ValueError, match="'all' or among AAPL, MSFT, AMD"):
        example_prices(tickers)
