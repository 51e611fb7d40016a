"""What the trace of a function says of it: which arguments each result depends on, and where it
jumps or kinks.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var, jaxpr_as_fun

Value = TypeVar("Value")
Function = Callable[[list[Array]], list[Array]]
# by `jax.jit`; each is taken as a whole
NAMED = ("cosine_to_axis", "log_near_one", "power_of_two", "tabulated")


class Switch(NamedTuple):
    """A function jumps or kinks where this `value` goes through 0."""

    value: Array
    repeats: bool = False  # at every whole number
    is_kink: bool = False
    size: Array | float = 0.0  # of the numbers whose difference it is, which sets its own rounding


def needed(jaxpr: Jaxpr) -> list[JaxprEqn]:
    """Returns the equations that the results depend on."""
    wanted, kept = {id(each) for each in jaxpr.outvars}, []
    for equation in reversed(jaxpr.eqns):
        if any(id(each) in wanted for each in equation.outvars):
            wanted.update(map(id, equation.invars))
            kept.append(equation)
    return kept[::-1]


def interpret(
    trace: ClosedJaxpr | Jaxpr,
    arguments: Sequence[Value],
    constant: Callable[[Array], Value],
    evaluate: Callable[[JaxprEqn, list[Value]], list[Value]],
) -> list[Value]:
    """Runs a trace on values of another kind, and returns its results."""
    jaxpr = trace.jaxpr if isinstance(trace, ClosedJaxpr) else trace
    given = [*map(constant, getattr(trace, "consts", ())), *arguments]
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], given, strict=True))

    def read(variable: Var | Literal) -> Value:
        if isinstance(variable, Literal):
            return constant(np.asarray(variable.val, variable.aval.dtype))  # type: ignore[arg-type, attr-defined]
        return known[variable]

    for equation in needed(jaxpr):
        results = evaluate(equation, [*map(read, equation.invars)])
        known.update(zip(equation.outvars, results, strict=True))
    return [*map(read, jaxpr.outvars)]


def is_used(function: Function, point: list[Array]) -> bool:
    """Returns whether any result depends on any argument, with a slope or by a jump."""

    def evaluate(equation: JaxprEqn, operands: list[bool]) -> list[bool]:
        if equation.primitive.name in ("jit", "pjit"):
            return interpret(equation.params["jaxpr"], operands, lambda _: False, evaluate)
        return [any(operands)] * len(equation.outvars)

    trace = jax.make_jaxpr(function)(point)
    return any(interpret(trace, [True] * len(point), lambda _: False, evaluate))


def dependencies(function: Function, point: list[Array]) -> list[set[int]]:
    """Returns, for each result, the numbers of the arguments in which it may have a slope."""
    jaxpr = jax.make_jaxpr(function)(point).jaxpr
    known = {id(each): {number} for number, each in enumerate(jaxpr.invars)}
    for equation in jaxpr.eqns:
        sources = set().union(*(known.get(id(each), ()) for each in equation.invars))
        if equation.primitive.name not in ("floor", "ceil", "round", "sign", "stop_gradient"):
            known |= {
                id(each): sources for each in equation.outvars if each.aval.dtype.kind in "fc"
            }
    return [known.get(id(each), set()) for each in jaxpr.outvars]


def _switches_of(
    name: str, operands: Sequence[Array], makes_integers: bool, is_compared: bool
) -> list[Switch]:
    """A maximum `is_compared` with its operands where JAX takes its slope, which jumps."""
    first, *others = operands
    if name in ("lt", "le", "gt", "ge"):
        return [Switch(first - others[0], size=abs(others[0]).max())]
    if name in ("sign", "atan2"):
        return [Switch(first)]
    if name in ("floor", "ceil") or (name == "convert_element_type" and makes_integers):
        return [Switch(first, repeats=True)]
    if name == "round":
        return [Switch(first + 0.5, repeats=True)]
    if name == "rem":
        return [Switch(first / others[0], repeats=True)]
    if name == "abs":
        return [Switch(first, is_kink=True)]
    if name in ("min", "max"):
        return [Switch(first - others[0], is_kink=not is_compared)]
    return []


class _Traced(NamedTuple):
    value: Array
    varies: bool  # continuously, with the function's arguments
    term: Array | float = 0.0  # the size of what may have cancelled in it, if it is a sum


class _SwitchFinder:
    def __init__(self) -> None:
        self.found: list[Switch] = []

    def run(self, closed: ClosedJaxpr, arguments: Sequence[_Traced]) -> list[_Traced]:
        evaluate = functools.partial(self._evaluate, closed.jaxpr)
        return interpret(closed, arguments, lambda value: _Traced(value, False), evaluate)

    def _evaluate(self, jaxpr: Jaxpr, equation: JaxprEqn, operands: list[_Traced]) -> list[_Traced]:
        name, values = equation.primitive.name, [each.value for each in operands]
        if name in ("jit", "pjit") and equation.params["name"] not in NAMED:
            return self.run(equation.params["jaxpr"], operands)
        varies, kinds = (
            any(each.varies for each in operands),
            [each.aval.dtype.kind for each in equation.outvars],  # type: ignore[attr-defined]
        )
        tests = (each for each in jaxpr.eqns if each.primitive.name == "eq")
        is_compared = name in ("min", "max") and any(
            x is equation.outvars[0] for each in tests for x in each.invars
        )
        for switch in _switches_of(name, values, kinds == ["i"], is_compared) if varies else ():
            entries = switch.value.ravel() if switch.value.ndim else [switch.value]
            size = sum(each.term for each in operands) if switch.is_kink else switch.size
            self.found += [switch._replace(value=each, size=size) for each in entries]
        given = {
            each: x
            for each, x in zip(equation.invars, values, strict=True)
            if not isinstance(each, Literal)
        }
        alone = jaxpr.replace(
            constvars=[], invars=list(given), outvars=equation.outvars, eqns=[equation]
        )
        results = jaxpr_as_fun(ClosedJaxpr(alone, ()))(*given.values())
        varies &= name not in ("floor", "ceil", "round", "sign")
        term = abs(jnp.asarray(values[0])).max() if name in ("add", "sub") and varies else 0.0
        pairs = zip(results, kinds, strict=True)
        return [_Traced(each, varies and kind == "f", term) for each, kind in pairs]


def switches(function: Function, point: list[Array]) -> list[Switch]:
    """Returns all that it has, with their values at that `point`. JAX can differentiate those."""
    search = _SwitchFinder()
    search.run(jax.make_jaxpr(function)(point), [_Traced(each, True) for each in point])
    return search.found
