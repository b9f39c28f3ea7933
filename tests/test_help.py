"""In Jupyter, a function's tooltip is its manual: the signature, and then the docstring."""

import dataclasses
import inspect
import re
import sys

import rsgbm
import rsgbm.presentation
from rsgbm.base.values import Value

EXPORTED = {
    name: getattr(module, name) for module in (rsgbm, rsgbm.presentation) for name in module.__all__
}


def is_ours(each):
    is_warning = inspect.isclass(each) and issubclass(each, Exception)
    return callable(each) and each.__module__.startswith("rsgbm") and not is_warning


def results_of(function):
    """The package's classes that the function's signature says it returns."""
    function = inspect.unwrap(function)
    words = re.findall(r"\w+", str(function.__annotations__.get("return", "")))
    found = (vars(sys.modules[function.__module__]).get(word) for word in words)
    return [each for each in found if inspect.isclass(each) and issubclass(each, Value)]


def reachable():
    """Every function, class, method and property that a user meets, by its name."""
    found, waiting = {}, [(name, each) for name, each in EXPORTED.items() if is_ours(each)]
    while waiting:
        name, each = waiting.pop()
        if name in found:
            continue
        found[name] = each
        if inspect.isclass(each):
            members = inspect.getmembers(each, lambda member: hasattr(member, "__get__"))
            waiting += [(f"{name}.{own}", member) for own, member in members if own[0] != "_"]
            for field in dataclasses.fields(each) if dataclasses.is_dataclass(each) else ():
                kind = vars(sys.modules[each.__module__]).get(field.type)
                if inspect.isclass(kind) and issubclass(kind, Value) and field.name[0] != "_":
                    waiting.append((kind.__name__, kind))
        elif inspect.isfunction(each):
            waiting += [(kind.__name__, kind) for kind in results_of(each)]
    found["Strategy"] = rsgbm.Strategy.__call__
    return found


PUBLIC = reachable()
CALLABLE = sorted(name for name, each in PUBLIC.items() if callable(each))


def section(docstring, title):
    match = re.search(rf"^{title}:\n((?:    .*\n?)+)", docstring, re.MULTILINE)
    return match[1] if match else ""


def described(docstring, title):
    return re.findall(r"^    \**(\w+): \S", section(docstring, title), re.MULTILINE)


def docstring_of(each):
    return inspect.cleandoc(each.__doc__ or "")  # a class must not lean on its parent's


def test_the_search_finds_results_and_their_methods():
    expected = {"price", "Price", "Ledger.to_frame", "Fit.to_model", "HedgeOutcomes.compare"}
    assert expected | {"Backtest", "Calibration", "Report.table", "Model.covariance"} <= set(PUBLIC)


def test_the_help_describes_the_arguments_that_exist_and_no_others():
    for name in CALLABLE:
        each = PUBLIC[name]
        names = {own for own in inspect.signature(each).parameters if own[0] != "_"} - {"self"}
        is_a_result = inspect.isclass(each) and name not in EXPORTED
        listed = set(described(docstring_of(each), "Attributes" if is_a_result else "Args"))
        assert names - listed == set(), name
        assert {own for own in listed - names if not hasattr(each, own)} == set(), name


def test_a_tooltip_shows_short_types_and_no_address():
    for name in CALLABLE:
        signature = str(inspect.signature(PUBLIC[name]))
        assert not re.search(r"(numpy|pandas|typing|collections|rsgbm)\.| at 0x", signature), name
