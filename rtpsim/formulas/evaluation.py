"""The value of a formula's tree: in JAX for one walker, or in NumPy for many places."""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from rtpsim.formulas.language import COMPARISONS, DRAWS, Node
from rtpsim.lazy import jnp, lax, special

Value = Any  # an array of either library
LARGEST_WHOLE_POWER = 64
_OPERATORS: dict[str, Callable[..., Value]] = {
    "+": operator.add,
    "-": operator.sub,
    "negative": operator.neg,
}
_OPERATORS |= {"*": operator.mul, "/": operator.truediv}
_TESTS = dict(
    zip(
        COMPARISONS,
        (operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne),
        strict=True,
    )
)
_RENAMED = {
    "asin": "arcsin",
    "acos": "arccos",
    "atan": "arctan",
    "atan2": "arctan2",
    "pow": "power",
}
_FOLDED = {"min": "minimum", "max": "maximum", "and": "logical_and", "or": "logical_or"}
_AXES = {"x": 0, "y": 1, "z": 2}


class Places(NamedTuple):
    """Walkers on the host, as a formula sees them."""

    position: tuple[Value, ...]
    direction: tuple[Value, ...]
    state: Value = 0
    time: Value = 0.0
    age: Value = 0.0
    variables: Mapping[str, Value] = {}


def _whole(exponent: Node) -> int | None:
    sign, exponent = (-1, exponent.children[0]) if exponent.kind == "negative" else (1, exponent)
    is_whole = (
        exponent.kind == "number"
        and exponent.value.is_integer()
        and exponent.value <= LARGEST_WHOLE_POWER
    )
    return sign * int(exponent.value) if is_whole else None


@dataclasses.dataclass(frozen=True)
class Evaluation:
    library: Any  # NumPy, or JAX's
    walker: Any  # with the attributes of `Places`
    parameters: Mapping[str, Value]
    table: Callable[..., Value]  # of its name and its arguments
    random: Any = None

    def _number(self, value: Value) -> Value:
        return self.library.asarray(value, np.result_type(self.walker.position[0]))

    def _root(self, square: Value) -> Value:
        if self.library is not jnp:
            return np.sqrt(square)
        from rtpsim.intervals import roots  # which imports JAX

        return roots.root(square)

    def _length(self, parts: list[Value]) -> Value:
        if len(parts) == 1 or self.library is not jnp:
            return functools.reduce(self.library.hypot, parts[1:], self.library.abs(parts[0]))
        from rtpsim.intervals import roots

        return roots.length(parts)

    def _truth(self, node: Node) -> Value:
        if node.kind in _TESTS:
            return _TESTS[node.kind](*map(self.of, node.children))
        if node.kind in ("and", "or"):
            return functools.reduce(
                getattr(self.library, _FOLDED[node.kind]), map(self._truth, node.children)
            )
        if node.kind == "state":
            return self.walker.state == node.value
        return (
            self.library.logical_not(self._truth(node.children[0]))
            if node.kind == "not"
            else self.of(node) != 0
        )

    def _leaf(self, kind: str, value: Any) -> Value:
        walker = self.walker
        if kind in ("number", "parameter"):
            return self._number(value if kind == "number" else self.parameters[value])
        if kind.removeprefix("u") in _AXES:
            return (walker.position if kind in _AXES else walker.direction)[_AXES[kind[-1]]]
        if kind in DRAWS:
            return getattr(self.random, kind)()
        if kind == "r":
            return self._length(list(walker.position))
        if kind == "theta":
            return self.library.arctan2(walker.direction[1], walker.direction[0])
        return (
            walker.variables[value]
            if kind == "variable"
            else walker.time
            if kind == "t"
            else walker.age
        )

    def of(self, node: Node) -> Value:
        library, (kind, children, value) = self.library, node
        if kind in (*COMPARISONS, "and", "or", "not", "state"):
            return self._number(self._truth(node))
        if kind == "where":
            return library.where(
                self._truth(children[0]), self.of(children[1]), self.of(children[2])
            )
        if kind == "pow" and (power := _whole(children[1])) is not None:
            # which has no root, and so is smooth at 0
            if children[0].kind == "r" and not power % 2:
                return sum(each**2 for each in self.walker.position) ** (power // 2)
            return self.of(children[0]) ** power
        arguments = [*map(self.of, children)]
        match kind:
            case "table":
                return self.table(value, *arguments)
            case "python":
                return self._number((value if library is jnp else jnp.vectorize(value))(*arguments))
            case "hypot":
                return self._length(arguments)
            case "sqrt":
                return self._root(arguments[0])
            case "step":
                return self._number(arguments[0] >= 0)
            case "erf":
                return (lax if library is jnp else special).erf(arguments[0])
            case "log10":
                return library.log(arguments[0]) / math.log(10)
            case "mod":
                return arguments[0] - arguments[1] * library.floor(arguments[0] / arguments[1])
        if kind in _FOLDED:
            return functools.reduce(getattr(library, _FOLDED[kind]), arguments)
        if not children:
            return self._leaf(kind, value)
        return (_OPERATORS.get(kind) or getattr(library, _RENAMED.get(kind, kind)))(*arguments)


@dataclasses.dataclass(frozen=True)
class InAKernel:
    """A formula as a function of a walker and of its numbers.

    Those with equal trees share a kernel.
    """

    tree: Node

    def __call__(self, walker: Any, random: Any = None, /, **numbers: Value) -> Value:
        from rtpsim.intervals.tables import Table, interpolated  # which imports JAX

        def table(name: str, *places: Value) -> Value:
            first, spacing = numbers[f"{name}.first"], numbers[f"{name}.spacing"]
            indices = ((place - first[axis]) / spacing[axis] for axis, place in enumerate(places))
            return interpolated(
                Table(*(numbers[f"{name}.{field}"] for field in Table._fields)), *indices
            )

        return Evaluation(jnp, walker, numbers, table, random).of(self.tree)
