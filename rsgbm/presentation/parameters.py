"""Notebook parameters: values as they are typed on a command line, and the prices they name."""

import ast
from pathlib import Path
from typing import Any

import pandas as pd

from rsgbm.data import read_prices
from rsgbm.data.bundled import example_prices

_WORDS = {"true": True, "false": False, "none": None, "null": None, "nan": float("nan")}


def literal(value: Any) -> Any:
    """The number, list, dict, truth value or None that a text spells; or else `value`.

    >>> [literal(text) for text in ("90, 1e2", "[[1, -1]]", "false", "1/4", "auto")]
    [[90, 100.0], [[1, -1]], False, 0.25, 'auto']
    """
    if not isinstance(value, str):
        return value
    try:
        return _evaluate(ast.parse(value.strip(), mode="eval").body)
    except (SyntaxError, ValueError, TypeError, ZeroDivisionError):
        return value


def _evaluate(node: ast.expr) -> Any:
    if isinstance(node, ast.List | ast.Tuple):
        return [_evaluate(item) for item in node.elts]
    if isinstance(node, ast.Dict):
        pairs = zip(node.keys, node.values, strict=True)
        return {ast.literal_eval(key or node): _evaluate(item) for key, item in pairs}
    if isinstance(node, ast.Name) and node.id.lower() in _WORDS:
        return _WORDS[node.id.lower()]
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        return _evaluate(node.left) / _evaluate(node.right)
    return ast.literal_eval(node)


def prices_from(
    ticker: str, file: str | Path | None, start: Any = None, end: Any = None, **read_options: Any
) -> pd.Series:
    """The closes from `start` to `end`, of a file or else a bundled stock, named by their source.

    In a file of several assets, `ticker` picks one. An empty date sets no limit.

    >>> prices_from("MSFT", "", "2015-04-23", "2015-04-24").index.day.tolist()
    [23, 24]
    """
    if file:
        prices = _read(str(ticker), file, read_options)
        prices = prices.rename(f"{Path(file).name} ({prices.name})")
    else:
        prices = example_prices(str(ticker)).iloc[:, 0]
    limits = (None if literal(date) in (None, "") else str(date) for date in (start, end))
    try:
        chosen = prices.loc[slice(*limits)]
    except (TypeError, ValueError):
        raise ValueError(
            f"start and end must be dates such as 2015-04-24, but are {start!r} and {end!r}"
        ) from None
    if len(chosen) < 2:
        raise ValueError(
            f"{prices.name} runs from {prices.index[0]:%Y-%m-%d} to {prices.index[-1]:%Y-%m-%d}, "
            f"with {len(chosen)} price(s) from start={start} to end={end}; set those two dates"
        )
    return chosen


def _read(ticker: str, file: str | Path, options: dict[str, Any]) -> pd.Series:
    if "column" in options or not ticker:
        return read_prices(file, **options)
    try:
        return read_prices(file, column=ticker, **options)
    except ValueError as by_ticker:
        try:
            return read_prices(file, **options)  # a file of one asset seldom names it
        except ValueError as error:
            if str(error) == str(by_ticker):
                raise
            raise ValueError(
                f"{error}. With ticker={ticker!r} as the column: {by_ticker}"
            ) from None
