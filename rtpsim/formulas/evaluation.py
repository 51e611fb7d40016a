"""The value of a formula's tree: in JAX for one walker, or in NumPy for many places."""

import dataclasses
import functools
import math
import operator
from collections.abc import Callable, Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rtpsim.formulas.language import COMPARISONS, DRAWS, Node
from rtpsim.formulas.patches import Patch
from rtpsim.formulas.patches import Value as Value
from rtpsim.lazy import jnp, lax, special

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.sampling.random import Random

LARGEST_WHOLE_POWER = 64
_OPERATORS: dict[str, Callable[..., Value]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "negative": operator.neg,
}
_TESTS: dict[str, Callable[..., Value]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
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
    time: Any = 0.0  # a Value, which is NumPy's on the host and JAX's in a kernel
    age: Value | None = 0.0  # None if no formula uses it
    variables: Mapping[str, Value] = {}
    fields: Mapping[str, Value] = {}  # of a population. One that is not given counts as 1


def _whole_power(exponent: Node) -> int | None:
    sign, exponent = (-1, exponent.children[0]) if exponent.kind == "negative" else (1, exponent)
    is_whole = (
        exponent.kind == "number"
        and exponent.value.is_integer()
        and exponent.value <= LARGEST_WHOLE_POWER
    )
    return sign * int(exponent.value) if is_whole else None


@dataclasses.dataclass(frozen=True)
class Evaluator:
    library: ModuleType  # NumPy, or JAX's
    walker: Places  # or anything with the same attributes
    parameters: Mapping[str, Value]
    table: Callable[..., Value]  # of its name and its arguments
    random: "Random | None" = None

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
        if node.kind == "not":
            return self.library.logical_not(self._truth(node.children[0]))
        return self.of(node) != 0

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
        if kind == "variable":
            return walker.variables[value]
        return getattr(walker, "time" if kind == "t" else kind)

    def of(self, node: Node) -> Value:
        library, (kind, children, value) = self.library, node
        if kind in (*COMPARISONS, "and", "or", "not", "state"):
            return self._number(self._truth(node))
        if kind == "where":
            return library.where(
                self._truth(children[0]), self.of(children[1]), self.of(children[2])
            )
        power = _whole_power(children[1]) if kind == "pow" else None
        if power is not None:
            # which has no root, and so is smooth at 0
            if children[0].kind == "r" and not power % 2:
                return sum(each**2 for each in self.walker.position) ** (power // 2)
            return self.of(children[0]) ** power
        arguments = [*map(self.of, children)]
        match kind:
            case "table" | "field":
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

    def __call__(self, walker: Any, random: "Random | None" = None, /, **numbers: "Array") -> Value:
        from rtpsim.intervals.tables import TracedTable, interpolated  # which imports JAX

        def table(name: str, *places: Value) -> Value:
            patch: object = numbers.get(name)
            if isinstance(patch, Patch):
                return patch(*places)
            first, spacing = numbers[f"{name}.first"], numbers[f"{name}.spacing"]
            indices = ((place - first[axis]) / spacing[axis] for axis, place in enumerate(places))
            return interpolated(
                TracedTable(*(numbers[f"{name}.{field}"] for field in TracedTable._fields)),
                *indices,
            )

        return Evaluator(jnp, walker, numbers, table, random).of(self.tree)
