"""What the tests of the notebooks share."""

from pathlib import Path

RESULTS = Path(__file__).parents[2] / "notebooks" / "results"
THREE_REGIMES = {
    "generator": "[[-3, 2, 1], [1, -1, 0], [0.5, 0.5, -1]]",
    "drift": "-0.2,0.3,0.1",
    "volatility": "0.15,0.45,0.3",
    "rate": "0.01,0.06,0.03",
    "maturity": "1/2",
}
