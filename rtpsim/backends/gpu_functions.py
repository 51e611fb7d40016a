"""The sampler's elementary functions in float32, from an NVIDIA GPU's own instructions.

Its logarithm near 1 and its sine near 0 have an absolute error, of about 2e-7 and 5e-7. There a
series takes over, so that short durations and small angles keep their digits.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from rtpsim.sampling.elementary import Direction, polynomial

NEAR_ONE, SMALL_ANGLE = 1 / 8, 1 / 4
# (log(1 + f) / f - 1) / f, fitted for |f| <= NEAR_ONE
_LOGARITHM = (-0.499987068, 0.333317787, -0.253296437, 0.203168854)
# log(1 + f) / f, fitted for -NEAR_ONE <= f <= 0
_BELOW_ONE = (1, -0.500091814, 0.329033702, -0.306139240)
_ROUNDER = 1.5 * 2**23  # a sum with it is a whole number


@jax.jit
def hardware_log2(x: Array) -> Array:
    return jnp.log2(x)


@jax.jit
def hardware_cos(angle: Array) -> Array:
    return jnp.cos(angle)


@jax.jit
def hardware_sin(angle: Array) -> Array:
    return jnp.sin(angle)


def log_near_one(value: Array, excess: Array) -> Array:
    series = excess + excess * excess * polynomial(excess, _LOGARITHM)
    return lax.select(jnp.abs(value - 1) < NEAR_ONE, series, math.log(2) * hardware_log2(value))


def log_of_share(offset: Array) -> Array:
    share = offset + (offset <= 0).astype(offset.dtype)
    series = offset * polynomial(offset, _BELOW_ONE)
    return lax.select(share > 1 - NEAR_ONE, series, math.log(2) * hardware_log2(share))


def on_circle(half_turns: Array) -> Direction:
    return Direction(hardware_cos(math.pi * half_turns), hardware_sin(math.pi * half_turns))


def direction(angle: Array) -> Direction:
    turns = (angle * (0.5 / math.pi) + _ROUNDER) - _ROUNDER
    angle = angle - 2 * math.pi * turns
    square = angle * angle
    series = angle + angle * square * (-1 / 6 + square * (1 / 120))
    return Direction(
        hardware_cos(angle), lax.select(jnp.abs(angle) < SMALL_ANGLE, series, hardware_sin(angle))
    )


# By the name of a jitted function or of a primitive.
INSTRUCTIONS = {
    "hardware_log2": "lg2",
    "hardware_cos": "cos",
    "hardware_sin": "sin",
    "power_of_two": "ex2",
    "rsqrt": "rsqrt",
}
REWRITES: dict[str, Callable[..., Array | Direction]] = {
    each.__name__: each for each in (log_near_one, log_of_share, on_circle, direction)
}
