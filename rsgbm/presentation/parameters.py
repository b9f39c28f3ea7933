"""Notebook parameters as they are typed on a command line."""

import ast
from typing import Any

_WORDS = {"true": True, "false": False, "none": None, "null": None}


def literal(value: Any) -> Any:
    """The number, list, truth value or None that a text spells. Anything else is unchanged.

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
    if isinstance(node, ast.Name) and node.id.lower() in _WORDS:
        return _WORDS[node.id.lower()]
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        return _evaluate(node.left) / _evaluate(node.right)
    return ast.literal_eval(node)
