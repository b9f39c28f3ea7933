"""Tables 5 to 7 from Table 4 and the generator, with no code of the package or the notebooks.

A call is the stock less (1/π) ∫₀^∞ Re[s^θ K^(1−θ) ψ(θ)] / (θ − θ²) du, along θ = 1/2 + iu, where
s^θ ψ(θ) is the value of the payoff S^θ. The midpoint rule with steps of 0.1 errs by about e^(−31).
"""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.stats import norm


def check_tables(folder, prices, rate, days=20, n_periods=20, spot=None):
    """Assert that the files of notebook 4 in `folder` follow from those of notebook 3."""

    def read(name, stem=""):
        table = pd.read_csv(folder / f"{name}.csv", index_col=0)
        return table.filter(regex=rf"^{stem}( \d)?$").to_numpy() if stem else table

    mu, sigma = read("table_4")[["drift", "volatility"]].to_numpy().T
    generator, k, maturity = read("generator").to_numpy(), len(mu), days / 252
    s, strike = spot or prices.iloc[-1], read("table_5").index.to_numpy()
    theta = 0.5 + 1j * np.arange(0.05, 8.5 / sigma.min() / maturity**0.5, 0.1)
    waves = s**theta * strike[:, None] ** (1 - theta) / (theta - theta**2) * 0.1 / np.pi

    def assert_table(name, price, holding):
        """The CSV files have ten digits."""
        assert_allclose(read(name, "price"), price, rtol=0, atol=1e-8 * s)
        assert_allclose(read(name, "holding"), holding, rtol=0, atol=1e-7)

    deviation = np.log(prices).diff().std() * days**0.5
    d = (np.log(s / strike) + rate * maturity) / deviation + deviation / 2
    plain = s * norm.cdf(d) - strike * np.exp(-rate * maturity) * norm.cdf(d - deviation)
    assert_table("table_5", plain[:, None], norm.cdf(d)[:, None])

    def period(power):
        """E[(the discounted price ratio)^power; the last regime], with a move on each day."""
        growth = np.multiply.outer(power, mu - rate) + np.multiply.outer(
            power**2 - power, sigma**2 / 2
        )
        day = expm(generator / 252) * np.exp(growth / 252)[..., None, :]
        return np.linalg.matrix_power(day, days // n_periods)

    k0, k1, k2 = period(np.arange(3.0))
    moment, higher = period(theta), period(theta + 1)
    g, value = np.ones(k), np.exp((theta - 1) * rate * maturity)[:, None] * np.ones(k)
    for _ in range(n_periods):
        mean, square = (k1 - k0) @ g, (k2 - 2 * k1 + k0) @ g
        alpha = ((higher - moment) @ (g * value)[..., None])[..., 0] / square
        value = (moment @ (g * value)[..., None])[..., 0] - mean * alpha
        g = k0 @ g - mean**2 / square
        value /= g
    holding = 1 - (waves @ (alpha - mean / square * value)).real / s
    for name in ("table_6", "table_6_our_fit"):
        assert_table(name, s - (waves @ value).real, holding)

    tilted = generator - np.diag(((mu - rate) / sigma) ** 2)
    growth = np.outer(theta - 1, rate + 0 * sigma) + np.outer(theta**2 - theta, sigma**2 / 2)
    psi = expm(maturity * (tilted + growth[..., None] * np.eye(k))).sum(axis=-1)
    psi /= expm(maturity * tilted).sum(axis=-1)
    exact = {"price": s - (waves @ psi).real, "holding": 1 - (waves * theta @ psi).real / s}
    assert_table("table_7_exact", *exact.values())
    for name in ("table_7", "table_7_our_fit"):
        for stem, right in exact.items():  # 4.5 standard errors
            assert np.all(abs(read(name, stem) - right) < 4.5 / 1.96 * read(name, f"{stem} ±"))
