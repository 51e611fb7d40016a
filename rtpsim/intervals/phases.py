"""How much of an operation's own structure a box holds.

That is a pure number, so units and offsets cannot matter.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from rtpsim.intervals.rules import Interval, hull
from rtpsim.intervals.tables import TracedTable

FADED = 12  # exp(-12) has no structure left to resolve
SPAN = 4  # radians that count as much as a table's whole range of values
SATURATED = 6  # tanh(6) has none either
_WAVES = ("sin", "cos", "tan", "sinh", "cosh")
_EXPONENTIALS = ("exp", "expm1", "exp2", "power_of_two")
_FRONTS = ("tanh", "erf", "erfc", "logistic")
_SOFT_FRONTS = ("atan", "asinh")
_SINGULAR_AT_ZERO = ("log", "log_near_one", "rsqrt", "sqrt", "pow")


def _nearest_to_zero(a: Interval) -> Array:
    return jnp.abs(jnp.clip(0, a.low, a.high))


def _relative_width(a: Interval) -> Array:
    return jnp.where(a.width == 0, 0, a.width / _nearest_to_zero(a))


def _until_faded(exponent: Interval) -> Array:
    return jnp.maximum(exponent.high, -FADED) - jnp.maximum(exponent.low, -FADED)


def is_root(name: str, operands: list[Interval]) -> Array | bool:
    """Returns whether an operation is finite where it is singular.

    A negative power is a pole, and one whose exponent varies is an exponential.
    """
    if name == "pow":
        return operands[1].is_point and operands[1].low >= 0
    return name == "sqrt"


def phase_of(
    name: str, operands: list[Interval], result: Interval, parameters: dict[str, Any]
) -> Array | None:
    """Returns None for an operation that has no scale of its own, as a polynomial has none."""
    first = operands[0]
    if name in _WAVES:
        return first.width
    if name in _EXPONENTIALS:
        return _until_faded(first)
    if name in _FRONTS:
        return jnp.clip(first.high, -SATURATED, SATURATED) - jnp.clip(
            first.low, -SATURATED, SATURATED
        )
    if name in _SOFT_FRONTS:
        return first.width / jnp.maximum(_nearest_to_zero(first), 1)
    if name in ("div", "cosine_to_axis"):
        return None if operands[1].is_point else _relative_width(operands[1])
    if name == "pow" and first.is_point:
        exponent = hull(*(jnp.log(first.low) * end for end in operands[1]))
        return jnp.where(first.low > 0, _until_faded(exponent), 0)
    if name in _SINGULAR_AT_ZERO or (name == "integer_pow" and parameters["y"] < 0):
        return _relative_width(first)
    if name == "tabulated":
        span = operands[TracedTable._fields.index("spans")].low[0]
        return jnp.where(span > 0, SPAN * result.width / span, 0)
    return None
