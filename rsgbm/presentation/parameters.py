"""Notebook parameters, from values as they are typed on a command line."""

from __future__ import annotations

import ast
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any

_PLAIN = str | float | int | list | None
_LARGEST_COUNT = 2**53  # above this every float is whole, and NumPy soon has no integer for it
_WORDS = {"true": True, "false": False, "none": None, "null": None, "nan": float("nan")}


def read_parameters(
    namespace: dict[str, Any],
    text: Collection[str] = (),
    lists: Collection[str] = (),
    words: Mapping[str, Collection[str]] | None = None,
    files: Collection[str] = (),
) -> None:
    """Turn each of a notebook's parameters into the value that was meant, in place.

    papermill may pass a number or a list as text, a count as a float, and a year as a number. After
    this call, "1e4" and 1e4 are both the whole number 10000, and "90,100" is a list. Text that
    spells no value, such as "auto", stays text. Calling it again does no harm.

    Args:
        namespace: the notebook's `globals()`. Its parameters are the numbers, texts and lists that
            it holds at the first call, so make that call in the cell after the parameters.
        text: the names of the parameters that are text, such as a file or a date. `output_dir`
            always is. None becomes the empty text.
        lists: the names of the parameters that are lists, for which one number is a list of one.
        words: for a parameter that is a number or a list, the words that may stand in its place,
            as in {"n_regimes": ["auto"]}. The command `rsgbm reproduce` refuses any other.
        files: the names of such parameters that may be the name of a file instead. Write this
            and `words` out in the call, where the command reads them without running it.

    >>> given = {"n_paths": "1e4", "strikes": 90, "maturity": "1/4", "start": 2016}
    >>> read_parameters(given, text=["start"], lists=["strikes"])
    >>> given["n_paths"], given["strikes"], given["maturity"], given["start"]
    (10000, [90], 0.25, '2016')
    """
    if unknown := [
        name for name in (*text, *lists, *(words or ()), *files) if name not in namespace
    ]:
        raise ValueError(f"{unknown} are not parameters; run the parameters cell first")
    # "In", and names with a leading underscore, belong to IPython.
    plain = {name for name, value in namespace.items() if isinstance(value, _PLAIN)}
    plain = {name for name in plain - {"In"} if not name.startswith("_")}
    # The names are kept, so that running the cell again leaves the reader's own variables alone.
    names = {*namespace.setdefault("_rsgbm_parameters", plain), *text, *lists}
    for name in names & namespace.keys():
        if name in (*text, "output_dir"):
            namespace[name] = "" if namespace[name] is None else str(namespace[name])
        else:
            value = _parse(namespace[name])
            namespace[name] = [value] if name in lists and isinstance(value, Real) else value


def _parse(value: Any) -> Any:
    value = literal(value)
    if isinstance(value, list):
        return [_parse(item) for item in value]
    is_count = isinstance(value, float) and value.is_integer() and abs(value) < _LARGEST_COUNT
    return int(value) if is_count else value


def literal(value: Any) -> Any:
    """Read a text as the value that it spells, without running it as code.

    Args:
        value: a text such as "1e4", "20/252", "90,100" or "false", or any other object.

    Returns:
        The number, list, dict, truth value or None that the text spells. Any other text, and
        anything that is not text, comes back unchanged.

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
