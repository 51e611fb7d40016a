"""The words of the language, and the tree that a formula becomes."""

import contextlib
import contextvars
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from rtpsim.formulas.grid import Grid

ONE_ARGUMENT = (
    "sqrt exp log log10 sin cos tan asin acos atan sinh cosh tanh erf abs sign floor ceil round "
    "step"
)
# By name, the fewest and the most arguments.
FUNCTIONS: dict[str, tuple[int, float]] = {
    **dict.fromkeys(ONE_ARGUMENT.split(), (1, 1)),
    **dict.fromkeys(["atan2", "mod", "pow"], (2, 2)),
    **dict.fromkeys(["where", "clip"], (3, 3)),
    **dict.fromkeys(["min", "max", "hypot"], (2, math.inf)),
}
DRAWS = ("uniform", "normal", "exponential")
ALIASES = {
    "ln": "log",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "arctan2": "atan2",
    "heaviside": "step",
}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
JUMPING = {
    "sign",
    "floor",
    "ceil",
    "round",
    "step",
    "mod",
    "where",
    "atan2",
    "theta",
    "and",
    "or",
    "not",
    *COMPARISONS,
}
# What a walker knows of itself, and the dimensions in which it does.
SENSES = {
    "x": (1, 2, 3),
    "y": (2, 3),
    "z": (3,),
    "ux": (1, 2, 3),
    "uy": (2, 3),
    "uz": (3,),
    "theta": (2,),
}
SENSES |= dict.fromkeys(["r", "t", "age"], (1, 2, 3))
RESERVED = {*FUNCTIONS, *DRAWS, *SENSES, "pi", "state", "and", "or", "not", "if", "else"}


class Node(NamedTuple):
    """A node of a formula's tree.

    `kind` is an operator, a function, a sense, or one of: number, parameter, variable, state,
    table, field, python.
    """

    kind: str
    children: tuple["Node", ...] = ()
    value: Any = None  # the number, the name, or the function

    def nodes(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.nodes()


class Scope(NamedTuple):
    """What the names in a model's formulas stand for."""

    dimensions: int
    parameters: Mapping[str, float]
    variables: tuple[str, ...] = ()
    tables: Mapping[str, Grid] = {}
    states: tuple[str, ...] = ()
    start: tuple[float, ...] = (0.0, 0.0, 0.0)
    first_values: Mapping[str, float] = {}  # of the variables that start at a number
    fields: tuple[str, ...] = ()  # the densities and chemicals of a population

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        token = present.set(self)
        try:
            yield
        finally:
            present.reset(token)


present: contextvars.ContextVar[Scope | None] = contextvars.ContextVar("scope", default=None)
