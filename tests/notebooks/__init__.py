"""What the tests of the notebooks share."""

from pathlib import Path

from rsgbm.runner.notebooks import find_notebook, read

RESULTS = Path(__file__).parents[2] / "notebooks" / "results"
THREE_REGIMES = {
    "generator": "[[-3, 2, 1], [1, -1, 0], [0.5, 0.5, -1]]",
    "drift": "-0.2,0.3,0.1",
    "volatility": "0.15,0.45,0.3",
    "rate": "0.01,0.06,0.03",
    "maturity": "1/2",
}


def stored_text(number):
    """All that a notebook says at its default parameters."""
    cells = read(find_notebook(number)).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    return "\n".join(output.get("data", {}).get("text/plain", "") for output in outputs)
