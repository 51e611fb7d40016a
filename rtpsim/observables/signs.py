"""What a formula's form tells of its values.

A mean that is small beside its error rests on a few walkers if the values all have one sign. With
both signs they may simply cancel.
"""

from collections.abc import Mapping

from rtpsim.formulas.formula import Formula
from rtpsim.formulas.language import COMPARISONS, Node

_CONDITIONS = {*COMPARISONS, "and", "or", "not", "step", "state"}
_NEVER_NEGATIVE = {*_CONDITIONS, "abs", "sqrt", "exp", "cosh", "hypot", "r", "t", "age"}


def _number(node: Node, parameters: Mapping[str, float]) -> float | None:
    if node.kind == "parameter":
        return parameters.get(node.value)
    return node.value if node.kind == "number" else None


def _is_never_negative(node: Node, parameters: Mapping[str, float]) -> bool:
    number = _number(node, parameters)
    if number is not None:
        return number >= 0
    inner = [_is_never_negative(each, parameters) for each in node.children]
    match node.kind:
        case "+" | "*" | "/" | "min":
            return all(inner)
        case "max":
            return any(inner)
        case "where":
            return all(inner[1:])
        case "pow":
            power = _number(node.children[1], parameters)
            return inner[0] or (power is not None and power % 2 == 0)
    return node.kind in _NEVER_NEGATIVE


def is_never_negative(formula: Formula) -> bool:
    """It is false wherever the form alone cannot tell."""
    return _is_never_negative(formula.tree, dict(formula.parameters))


def is_condition(formula: Formula) -> bool:
    """Whether it is always 0 or 1."""
    return formula.tree.kind in _CONDITIONS


def has_condition(formula: Formula) -> bool:
    return bool(formula.kinds & _CONDITIONS)
