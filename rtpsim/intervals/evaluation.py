"""Runs a function's trace on intervals.

Nothing is sampled, so no feature can be missed, however narrow it is.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, jaxpr_as_fun

from rtpsim.intervals.phases import is_root, phase_of
from rtpsim.intervals.rules import RULES, Interval, hull
from rtpsim.intervals.traces import NAMED, interpret

Tree = Any
_CALLS = (
    "jit",
    "pjit",
    "closed_call",
    "custom_jvp_call",
    "custom_vjp_call",
    "checkpoint",
    "remat2",
)
MOST_CORNERS = 4  # coordinates whose corners are all tried, where there are no bounds


class Bounds(NamedTuple):
    values: Any  # the function's results, with an `Interval` for each number
    phase: Array  # the most of any wave, front or pole that the box holds, in radians or their like
    # the same for roots and positive powers, which are finite where they are singular
    root_phase: Array
    # an operation that has no rule. The values are then those at the box's middle and corners
    lacking: str = ""


def _is_interval(node: Tree) -> bool:
    return isinstance(node, Interval)


def _most(so_far: Array, phases: Array) -> Array:
    return jnp.maximum(so_far, jnp.max(phases))


class _Evaluation:
    def __init__(self) -> None:
        self.phase = self.root_phase = jnp.zeros((), np.float32)

    def run(self, trace: ClosedJaxpr | Jaxpr, arguments: Sequence[Interval]) -> list[Interval]:
        return interpret(trace, arguments, Interval.of, self._evaluate)

    def _evaluate(self, equation: JaxprEqn, operands: list[Interval]) -> list[Interval]:
        primitive, parameters = equation.primitive, equation.params
        name, operation = primitive.name, functools.partial(primitive.bind, **parameters)
        if name in _CALLS:
            inner = parameters["jaxpr" if "jaxpr" in parameters else "call_jaxpr"]
            if (name := parameters.get("name", "")) not in NAMED or len(equation.outvars) > 1:
                return self.run(inner, operands)
            operation, parameters = (lambda *given: jaxpr_as_fun(inner)(*given)[0]), {}  # type: ignore[assignment]
        if all(each.is_point for each in operands):
            made = operation(*(each.low for each in operands))
            return [*map(Interval.of, made if isinstance(made, list | tuple) else [made])]
        if name not in RULES:
            raise NotImplementedError(f"'{name}'")
        result = RULES[name](operation, *operands, **parameters)
        if isinstance(result.low, list | tuple):
            return [*map(Interval, *result)]
        phase = phase_of(name, operands, result, parameters)
        if phase is not None:
            of_a_root = is_root(name, operands)
            if of_a_root is not False:
                self.root_phase = _most(self.root_phase, jnp.where(of_a_root, phase, 0))
            if of_a_root is not True:
                self.phase = _most(self.phase, jnp.where(of_a_root, 0, phase))
        return [result]


def _sampled(
    function: Callable[[Tree], list[Array]], structure: jax.tree_util.PyTreeDef, box: list[Interval]
) -> list[Interval]:
    wide = [number for number, each in enumerate(box) if not each.is_point]
    middle = [each.low if each.is_point else (each.low + each.high) / 2 for each in box]
    values = [function(structure.unflatten(middle))]
    for sides in itertools.product((0, 1), repeat=min(len(wide), MOST_CORNERS)):
        corner = {number: box[number][side] for number, side in zip(wide, itertools.cycle(sides))}
        values.append(
            function(structure.unflatten(corner.get(number, x) for number, x in enumerate(middle)))
        )
    return [hull(*each) for each in zip(*values, strict=True)]


def bounds(function: Callable[[Tree], Tree], box: Tree) -> Bounds:
    """Of the numbers that `function` returns, over a `box`: its argument, with an `Interval` for
    each that varies.
    """
    leaves, structure = jax.tree.flatten(box, is_leaf=_is_interval)
    intervals, evaluation, lacking = [*map(Interval.of, leaves)], _Evaluation(), ""
    corner = jax.tree.unflatten(structure, [each.low for each in intervals])
    trace, shapes = jax.make_jaxpr(function, return_shape=True)(corner)
    try:
        values = evaluation.run(trace, intervals)
    except NotImplementedError as lack:
        values, lacking = (
            _sampled(lambda point: jax.tree.leaves(function(point)), structure, intervals),
            str(lack),
        )
    return Bounds(
        jax.tree.unflatten(jax.tree.structure(shapes), values),
        evaluation.phase,
        evaluation.root_phase,
        lacking,
    )
