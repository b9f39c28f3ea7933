"""What one run of a notebook is about: its dates, its model and its calls."""

from __future__ import annotations

import pandas as pd


def dates_used(prices: pd.Series | pd.DataFrame) -> str:
    """Say which dates a result rests on, and whether the user's file goes on beyond them.

    Args:
        prices: a result of `prices_from` or `stocks_from`.

    Returns:
        One or more whole sentences, to pass to `say`.

    >>> from rsgbm.presentation import prices_from
    >>> dates_used(prices_from("KO", "", 2016, 2017))
    'The prices that were used run from 2016-01-04 to 2017-12-29.'
    """
    first, last = prices.index[[0, -1]]
    text = f"The prices that were used run from {first:%Y-%m-%d} to {last:%Y-%m-%d}."
    if "file" in prices.attrs and (latest := prices.attrs["latest"]) > last:
        text += (
            f' Your file goes on to {latest:%Y-%m-%d}. To use its later prices too, set end to "".'
        )
    return text
