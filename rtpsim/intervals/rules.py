"""What each of JAX's operations makes of intervals.

A truth value's `low` is "surely", and its `high` "perhaps".
"""

import functools
import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.intervals.tables import TracedTable


class Interval(NamedTuple):
    low: Array
    high: Array

    @classmethod
    def of(cls, value: "Interval | Array") -> "Interval":
        return value if isinstance(value, Interval) else cls(value, value)

    @classmethod
    def about(cls, middle: Array, reach: Array) -> "Interval":
        return cls(middle - reach, middle + reach)

    @property
    def is_point(self) -> bool:
        return self.low is self.high

    @property
    def width(self) -> Array:
        return self.high - self.low

    @property
    def magnitude(self) -> Array:
        """The largest absolute value that it holds."""
        return (
            jnp.abs(self.low)
            if self.is_point
            else jnp.maximum(jnp.abs(self.low), jnp.abs(self.high))
        )


Operation = Callable[..., Array]
Rule = Callable[..., Interval]  # of the operation itself, its operands and its parameters


def hull(*values: Array) -> Interval:
    """A NaN is passed over, unless it comes first."""
    low = functools.reduce(lambda best, each: jnp.where(each < best, each, best), values)
    return Interval(
        low, functools.reduce(lambda best, each: jnp.where(each > best, each, best), values)
    )


def _unless(
    is_lost: Array, otherwise: tuple[Array | float, Array | float], found: Interval
) -> Interval:
    return Interval(
        *(jnp.where(is_lost, end, own) for end, own in zip(otherwise, found, strict=True))
    )


def _holds_zero(a: Interval) -> Array:
    return (a.low <= 0) & (a.high >= 0)


def _ends(a: Interval) -> tuple[Array, ...]:
    return (a.low,) if a.is_point else tuple(a)


def rising(operation: Operation, *operands: Interval, **_: Hashable) -> Interval:
    return Interval(*(operation(*ends) for ends in zip(*operands, strict=True)))


def _falling(operation: Operation, a: Interval, **_: Hashable) -> Interval:
    return Interval(operation(a.high), operation(a.low))


def _from_zero(rule: Rule) -> Rule:
    return lambda operation, a, **_: rule(
        operation, Interval(jnp.maximum(a.low, 0), jnp.maximum(a.high, 0))
    )


def _even(operation: Operation, a: Interval, **_: Hashable) -> Interval:
    return rising(
        operation, Interval(jnp.maximum(hull(a.low, -a.high).high, 0), hull(-a.low, a.high).high)
    )


def _at_corners(operation: Operation, a: Interval, b: Interval, **_: Hashable) -> Interval:
    return hull(*(operation(p, q) for p in _ends(a) for q in _ends(b)))


def _difference(operation: Operation, a: Interval, b: Interval, **_: Hashable) -> Interval:
    return Interval(operation(a.low, b.high), operation(a.high, b.low))


def _product(operation: Operation, a: Interval, b: Interval, **_: Hashable) -> Interval:
    return _even(jnp.square, a) if a is b else _at_corners(operation, a, b)


def _quotient(operation: Operation, a: Interval, b: Interval, **_: Hashable) -> Interval:
    found = _at_corners(operation, a, b)
    return found if b.is_point else _unless(_holds_zero(b), (-np.inf, np.inf), found)


def _whole_power(operation: Operation, a: Interval, y: int) -> Interval:
    found = (rising if y % 2 else _even)(lambda x: x ** abs(y), a)
    return found if y >= 0 else _quotient(lambda _, x: 1 / x, Interval.of(found.low), found)


def _power(operation: Operation, a: Interval, b: Interval) -> Interval:
    nearest_to_zero = jnp.clip(0, a.low, a.high)
    return hull(*(operation(p, q) for p in (nearest_to_zero, *a) for q in _ends(b)))


def _wave(peak: float) -> Rule:
    def rule(operation: Operation, a: Interval, **_: Hashable) -> Interval:
        turns = [(end - peak) * (0.5 / math.pi) for end in a]
        has_peak, has_trough = (
            jnp.floor(turns[1] + shift) >= turns[0] + shift for shift in (0, 0.5)
        )
        ends = hull(*map(operation, a))
        return Interval(jnp.where(has_trough, -1, ends.low), jnp.where(has_peak, 1, ends.high))

    return rule


def _tangent(operation: Operation, a: Interval, **_: Hashable) -> Interval:
    found = rising(operation, a)
    return _unless((found.width < 0) | (a.width >= math.pi), (-np.inf, np.inf), found)


def _angle(operation: Operation, y: Interval, x: Interval) -> Interval:
    return _unless(_holds_zero(y) & (x.low <= 0), (-math.pi, math.pi), _at_corners(operation, y, x))


def _remainder(operation: Operation, a: Interval, b: Interval) -> Interval:
    found, period = _at_corners(operation, a, b), _even(jnp.abs, b).high
    laps = _at_corners(lambda p, q: (p / q).astype(np.int32), a, b)
    whole = jnp.where(a.low < 0, -period, 0), jnp.where(a.high > 0, period, 0)
    return _unless(laps.low != laps.high, whole, found)


def _less(operation: Operation, a: Interval, b: Interval, **_: Hashable) -> Interval:
    return Interval(operation(a.high, b.low), operation(a.low, b.high))


def _equal(operation: Operation, a: Interval, b: Interval) -> Interval:
    """The same bounds are taken for the same number: that is how JAX asks which side of a `max` has
    won.
    """
    if a.low.dtype.kind != "f":
        return Interval(
            (a.low == b.high) & (a.high == b.low), (a.low <= b.high) & (b.low <= a.high)
        )
    return Interval((a.low == b.low) & (a.high == b.high), (a.low <= b.high) & (b.low <= a.high))


def _chosen(operation: Operation, which: Interval, *cases: Interval, **_: Hashable) -> Interval:
    if which.is_point:
        return rising(operation, which, *cases)
    if len(cases) != 2:
        raise NotImplementedError("a choice among many")
    if cases[0].low.dtype == bool:
        surely, perhaps = (rising(operation, Interval.of(end), *cases) for end in which)
        return Interval(surely.low & perhaps.low, surely.high | perhaps.high)
    return hull(*(operation(end, *ends) for end in which for ends in zip(*cases, strict=True)))


def _converted(operation: Operation, a: Interval, new_dtype: np.dtype, **_: Hashable) -> Interval:
    if new_dtype.kind == "b" and a.low.dtype.kind != "b":
        return Interval(~_holds_zero(a), (a.low != 0) | (a.high != 0))
    if new_dtype.kind == "c":
        raise NotImplementedError("complex numbers")
    return rising(operation, a)


def _logical(rule: Rule) -> Rule:
    def of_truth_values(operation: Operation, *operands: Interval, **_: Hashable) -> Interval:
        if operands[0].low.dtype != bool:
            raise NotImplementedError("operations on bits")
        return rule(operation, *operands)

    return of_truth_values


def _picked(operation: Operation, array: Interval, *indices: Interval, **_: Hashable) -> Interval:
    if not all(each.is_point for each in indices):
        raise NotImplementedError("a table")
    return rising(operation, array, *indices)


def _contracted(operation: Operation, a: Interval, b: Interval, **_: Hashable) -> Interval:
    (p, dp), (q, dq) = (((each.low + each.high) / 2, each.width / 2) for each in (a, b))
    return Interval.about(
        operation(p, q), operation(jnp.abs(p), dq) + operation(dp, jnp.abs(q) + dq)
    )


def _cosine(_: Operation, part: Interval, length: Interval) -> Interval:
    return Interval(*(jnp.clip(end, -1, 1) for end in _quotient(lax.div, part, length)))


def _tabulated(operation: Operation, *operands: Interval) -> Interval:
    arrays, indices = (
        [each.low for each in operands[: len(TracedTable._fields)]],
        operands[len(TracedTable._fields) :],
    )
    middle = [(each.low + each.high) / 2 for each in indices]
    return Interval.about(
        operation(*arrays, *middle),
        TracedTable(*arrays).spread(middle, [each.width / 2 for each in indices]),
    )


_MOVING = (
    "broadcast_in_dim reshape squeeze slice concatenate stack unstack split rev transpose pad "
    "tile copy"
)
_ADDING = (
    "add add_any reduce_sum cumsum max min reduce_max reduce_min clamp reduce_and reduce_or "
    "stop_gradient"
)
_GENTLE = "atan asin asinh acosh atanh cbrt log1p"
_STEEP = ["exp", "exp2", "expm1", "sinh", "tanh", "logistic", "erf", "power_of_two"]
_JUMPS = ["sign", "floor", "ceil", "round"]
RULES: dict[str, Rule] = {
    **dict.fromkeys(
        [*f"{_MOVING} {_ADDING} {_GENTLE} log_near_one".split(), *_STEEP, *_JUMPS], rising
    ),
    **dict.fromkeys(["neg", "acos", "erfc"], _falling),
    **dict.fromkeys(["abs", "square", "cosh"], _even),
    **dict.fromkeys(["sqrt", "log"], _from_zero(rising)),
    **dict.fromkeys(["gather", "dynamic_slice"], _picked),
    **dict.fromkeys(["and", "or"], _logical(rising)),
    **dict.fromkeys(["lt", "le"], _less),
    **dict.fromkeys(
        ["gt", "ge"], lambda operation, a, b: _less(lambda q, p: operation(p, q), b, a)
    ),
    "not": _logical(_falling),
    "rsqrt": _from_zero(_falling),
    "sub": _difference,
    "mul": _product,
    "div": _quotient,
    "integer_pow": _whole_power,
    "pow": _power,
    "cos": _wave(0),
    "sin": _wave(math.pi / 2),
    "tan": _tangent,
    "atan2": _angle,
    "rem": _remainder,
    "eq": _equal,
    "ne": lambda _, a, b: _falling(lax.bitwise_not, _equal(lax.eq, a, b)),
    "is_finite": lambda operation, a: Interval(
        operation(a.low) & operation(a.high), jnp.ones_like(a.low, bool)
    ),
    "select_n": _chosen,
    "convert_element_type": _converted,
    "dot_general": _contracted,
    "cosine_to_axis": _cosine,
    "tabulated": _tabulated,
}
