"""A JAX function in place of a formula.

Its arguments are named as a formula's are, as in `lambda x, t, a: …`.
"""

import hashlib
import inspect
import re
from collections.abc import Callable
from typing import Any

from rtpsim.formulas.evaluation import Value
from rtpsim.formulas.language import Node, Scope
from rtpsim.formulas.parsing import FormulaError, parse

_LABEL = re.compile(r"<function \S+ [0-9a-f]{8}>")
# by label, so that a config that was written out can be read again
_given: dict[str, Callable[..., Value]] = {}


def _fingerprint(thing: Any) -> str:
    if inspect.iscode(thing):
        return repr((thing.co_code, thing.co_names, [*map(_fingerprint, thing.co_consts)]))
    if inspect.isfunction(thing):
        closed = [
            cell.cell_contents
            for cell in thing.__closure__ or ()
            if cell.cell_contents is not thing
        ]
        named = map(thing.__globals__.get, thing.__code__.co_names)
        numbers = [each for each in named if isinstance(each, int | float)]
        return repr(
            [_fingerprint(thing.__code__), thing.__defaults__, numbers, *map(_fingerprint, closed)]
        )
    return re.sub(r" at 0x\w+", "", repr(thing))


def label_of(function: Callable[..., Value]) -> str:
    """Returns what stands for it in a stored config.

    It changes with the function's code, so that no other resumes its run.
    """
    digest = hashlib.sha256(_fingerprint(inspect.unwrap(function)).encode()).hexdigest()[:8]
    label = f"<function {getattr(function, '__name__', 'unnamed')} {digest}>"
    _given[label] = function
    return label


def labelled(text: str) -> Callable[..., Value] | None:
    if _LABEL.fullmatch(text) and text not in _given:
        raise FormulaError(f"{text} was given in Python; go on from there, with the same function")
    return _given.get(text)


def tree_of(function: Callable[..., Value], scope: Scope | None) -> Node:
    arguments = inspect.signature(function).parameters.values()
    names = [each.name for each in arguments if each.default is each.empty]
    try:
        return Node("python", tuple(parse(name, scope) for name in names), function)
    except FormulaError as error:
        raise FormulaError(
            f"a function's arguments are named as in a formula, and so {error}"
        ) from None
