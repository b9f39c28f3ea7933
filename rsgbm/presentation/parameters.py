"""Notebook parameters, from values as they are typed on a command line."""

from __future__ import annotations

import ast
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

from rsgbm.presentation.names import keep_as_text

_PLAIN = str | float | int | list | tuple | None
_LARGEST_COUNT = 2**53  # above this every float is whole, and NumPy soon has no integer for it
_WORDS = {"true": True, "false": False, "none": None, "null": None, "nan": float("nan")}

# The names under which the project's notebooks take numbers. Other names may hold any text.
_NUMBERS = re.compile(
    r"rate|dividend_yield|drift|volatility|generator|spot|(added_)?strikes?|barrier|moneyness"
    r"|maturity|life|(other_)?cost|frequencies|seed|n_\w+|max_regimes|\w+_(year|years|days)"
)
# Ways to write a number that Python does not read as that number, and what to write instead.
_MISWRITTEN = {
    r"[-+]?[\d.,]+ ?%": "Write a percentage as a decimal, such as 0.04 for 4%.",
    r"[$€£] ?[\d.,]+|[\d.,]+ ?[$€£]": "Write the amount without a currency sign.",
    r"[\d.,\[ ]*\d,000\b[\d.,\] ]*": "Write thousands without commas, such as 10000 or 10_000.",
    r"-?\d+,0\d+": "Write decimals after a point, such as 0.04.",
    r"10 ?\^ ?\d+": "Write a power of ten with an e, such as 1e6 for a million.",
}
_BARE_DATE = re.compile(r"[12]\d{3}(-1[012]|([-/]\d\d?){2})|(\d\d?[-/]){2}[12]\d{3}")


def read_parameters(
    namespace: dict[str, Any],
    text: Collection[str] = (),
    lists: Collection[str] = (),
    words: Mapping[str, Collection[str]] | None = None,
    files: Collection[str] = (),
    strict: bool = False,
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
        strict: whether to refuse slips such as "4%", "3 months", 1,000 or 10^6. They are looked
            for in the parameters of `words`, and in those with the usual names of numbers, such
            as `rate`, `spot`, `maturity` and `n_paths`.

    Raises:
        ValueError: naming the parameter, for such a slip or for a date without quotes.

    >>> given = {"n_paths": "1e4", "strikes": 90, "maturity": "1/4", "start": 2016}
    >>> read_parameters(given, text=["start"], lists=["strikes"])
    >>> given["n_paths"], given["strikes"], given["maturity"], given["start"]
    (10000, [90], 0.25, '2016')
    """
    words = words or {}
    if unknown := [name for name in (*text, *lists, *words, *files) if name not in namespace]:
        raise ValueError(f"{unknown} are not parameters; run the parameters cell first")
    # "In", and names with a leading underscore, belong to IPython.
    plain = {name for name, value in namespace.items() if isinstance(value, _PLAIN)}
    plain = {name for name in plain - {"In"} if not name.startswith("_")}
    # The names are kept, so that running the cell again leaves the reader's own variables alone.
    names = {*namespace.setdefault("_rsgbm_parameters", plain), *text, *lists}
    code = _code_of_values(namespace.get("In"))
    for name in sorted(names & namespace.keys()):
        if strict or name in text:
            _refuse_bare_date(name, code.get(name, ""))
        if name in (*text, "output_dir"):
            namespace[name] = "" if namespace[name] is None else str(namespace[name])
            continue
        value = _parse(namespace[name])
        if strict and name not in files and (_NUMBERS.fullmatch(name) or name in words):
            _refuse_miswritten(name, [code.get(name, ""), *_texts_in(namespace[name])])
            _refuse_other_words(name, value, words.get(name, ()))
        if strict and name.endswith("_options") and value and isinstance(value, str):
            raise ValueError(
                f'The parameter {name} must be a dict such as {{"dayfirst": True}}, with braces '
                f"and quoted names, but is {value!r:.80}"
            )
        namespace[name] = [value] if name in lists and isinstance(value, Real) else value
    keep_as_text(*(namespace.get(name) for name in names))


def _code_of_values(cells: Any) -> dict[str, str]:
    """The code that last gave each name its value, from IPython's list of the cells that ran.

    Only the code can tell `start = 2018-10-10`, which Python subtracts, from `start = 1998`.
    """
    code = {}
    for cell in cells if isinstance(cells, list) else []:
        with suppress(SyntaxError, TypeError, ValueError):
            for line in ast.parse(cell).body:
                if isinstance(line, ast.Assign | ast.AnnAssign) and line.value:
                    target = line.targets[0] if isinstance(line, ast.Assign) else line.target
                    code[ast.unparse(target)] = ast.get_source_segment(cell, line.value) or ""
    return code


def _refuse_bare_date(name: str, code: str) -> None:
    if _BARE_DATE.fullmatch(code):
        raise ValueError(
            f"The parameter {name} is {code} without quotes, which Python reads as arithmetic. "
            f'Put a date in quotes: {name} = "{code}"'
        )


def _refuse_miswritten(name: str, texts: list[str]) -> None:
    for typed in texts:
        for pattern, mend in _MISWRITTEN.items():
            if re.fullmatch(pattern, typed.strip()):
                raise ValueError(f"The parameter {name} cannot be written as {typed}. {mend}")


def _refuse_other_words(name: str, value: Any, words: Collection[str]) -> None:
    allowed = [words] if isinstance(words, str) else list(words)
    if any(word not in ("", *allowed) for word in _texts_in(value)):
        others = "".join(f' or "{word}"' for word in allowed)
        raise ValueError(
            f"The parameter {name} must be a number{others}, but is {value!r:.80}. Write a number "
            "in digits and without its unit. The comment beside the parameter gives the unit."
        )


def _texts_in(value: Any) -> list[str]:
    if isinstance(value, list | tuple):
        return [text for item in value for text in _texts_in(item)]
    return [value] if isinstance(value, str) else []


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
