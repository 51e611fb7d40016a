"""Roots and lengths whose slopes are finite at 0, and in the case of a length also bounded near
it.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def _above_zero(length: Array) -> Array:
    return length + math.sqrt(np.finfo(length.dtype).tiny)


@jax.custom_jvp
def root(square: Array) -> Array:
    return jnp.sqrt(square)


root.defjvps(lambda change, value, _: change / (2 * _above_zero(value)))


@jax.jit
def cosine_to_axis(part: Array, whole: Array) -> Array:
    """`traces.py` knows this function by its name, so that its bounds lie within ±1."""
    return part / whole


@jax.custom_jvp
def length(parts: list[Array]) -> Array:
    return jnp.sqrt(functools.reduce(jnp.add, (each**2 for each in parts)))


@length.defjvp
def _with_slope(given: tuple[list[Array]], changes: tuple[list[Array]]) -> tuple[Array, Array]:
    whole = length(*given)
    terms = (
        cosine_to_axis(x, _above_zero(whole)) * dx for x, dx in zip(*given, *changes, strict=True)
    )
    return whole, functools.reduce(jnp.add, terms)
