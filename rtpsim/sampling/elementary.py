"""Short polynomials in place of library trigonometry, logarithms and powers, good to float32
rounding.

In float64 the library's own functions are used. A GPU knows those that are jitted by name, and may
use its hardware.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

# Least-squares fits on Chebyshev nodes; tests/kernel/test_elementary.py bounds their errors.
# (sin x / x - 1) / x², in x², for |x| <= π/2
_SINE = (-0.166666603, 0.00833308439, -0.000198108716, 2.60845407e-06)
# (cos x - 1) / x², in x²
_COSINE = (-0.499999995, 0.0416666403, -0.00138883984, 2.47616557e-05, -2.60734801e-07)
# tan(π u / 2) (1 - u²) / u, in u², for |u| <= 1
_TANGENT = (1.57079627, -0.278865572, -0.0168662716, -0.00159033987, -0.000234491465)
# (log(1 + f) / f - 1) / f, for 1 + f from √½ to √2
_LOGARITHM = (
    -0.499999862,
    0.333339599,
    -0.25002134,
    0.19962061,
    -0.165629971,
    0.149106384,
    -0.143527557,
    0.0880807445,
)
# (2^f - 1) / f, for |f| <= ½
_POWER = (0.693146856, 0.240222379, 0.0555089306, 0.00967170722, 0.00132186773)
_ROOT_HALF_BITS = 0x3F3504F3
# a, b, c and d of u (a + b u² + c / (d - u²)), solved for a normal's moments 2, 4, 6 and 8
_QUANTILE = (1.0407440647515245, 0.9392656077784556, 0.011479524949421154, 1.001794974337984)
LARGEST_COARSE_NORMAL = 3.16


class Direction(NamedTuple):
    """An angle as a unit vector."""

    cos: Array
    sin: Array

    @classmethod
    def from_half_tangent(cls, rise: Array, run: Array) -> "Direction":
        """The tangent of half of the angle is rise / run."""
        share = rise / (rise * rise + run * run)
        share = share + share
        return cls(1 - rise * share, run * share)

    def rotated(self, by: tuple[Array, Array]) -> "Direction":
        cos, sin = by
        return Direction(self.cos * cos - self.sin * sin, self.cos * sin + self.sin * cos)

    def renormalised(self) -> "Direction":
        """One Newton step back to unit length, against the drift of rounding."""
        factor = 1.5 - 0.5 * (self.cos * self.cos + self.sin * self.sin)
        return Direction(self.cos * factor, self.sin * factor)


def polynomial(x: Array, coefficients: Sequence[float]) -> Array:
    total = coefficients[-1] * x + coefficients[-2]
    for coefficient in reversed(coefficients[:-2]):
        total = total * x + coefficient
    return total


def small_direction(angle: Array) -> Direction:
    """For angles of at most π/2 in size."""
    if angle.dtype != np.float32:
        return Direction(jnp.cos(angle), jnp.sin(angle))
    square = angle * angle
    return Direction(
        1 + square * polynomial(square, _COSINE), angle + angle * square * polynomial(square, _SINE)
    )


@jax.jit
def direction(angle: Array) -> Direction:
    turns = lax.round(angle * (0.5 / math.pi), lax.RoundingMethod.TO_NEAREST_EVEN)
    cos, sin = small_direction(0.5 * angle - math.pi * turns)
    return Direction((cos - sin) * (cos + sin), 2 * sin * cos)


def coarse_normal(word: Array, dtype: DTypeLike) -> Array:
    """Returns one of 256 values, by the word's top byte. They have a normal's first nine moments.

    So a sum of a few is as good as normal, far into its tails.
    """
    byte = lax.bitcast_convert_type(word, np.int32) >> 24
    middle = byte.astype(dtype) * 2.0**-7 + 2.0**-8
    square, (a, b, c, d) = middle * middle, _QUANTILE
    return middle * (a + b * square + c / (d - square))


def slope(right_angles: Array) -> tuple[Array, Array]:
    """Returns a rise and a run whose ratio is the tangent, for angles of at most one right angle in
    size.
    """
    if right_angles.dtype != np.float32:
        return jnp.sin(math.pi / 2 * right_angles), jnp.cos(math.pi / 2 * right_angles)
    square = right_angles * right_angles
    return right_angles * polynomial(square, _TANGENT), 1 - square


@jax.jit
def on_circle(half_turns: Array) -> Direction:
    """For angles of at most half a turn in size. Small ones need not keep their digits."""
    return Direction.from_half_tangent(*slope(half_turns))


@jax.custom_jvp
@jax.jit
def log_near_one(value: Array, value_less_one: Array) -> Array:
    """log(value) for value > 0. Near 1, where `value` has lost digits, `value_less_one` supplies
    them.
    """
    if value.dtype != np.float32:
        return jnp.log(value)
    shifted = lax.bitcast_convert_type(value, np.int32) - _ROOT_HALF_BITS
    power = shifted >> 23
    mantissa = lax.bitcast_convert_type((shifted & 0x7FFFFF) + _ROOT_HALF_BITS, np.float32)
    excess = jnp.where(power == 0, value_less_one, mantissa - 1)
    return (
        excess
        + excess * excess * polynomial(excess, _LOGARITHM)
        + math.log(2) * power.astype(np.float32)
    )


@log_near_one.defjvp
def _slope_of_log(
    numbers: tuple[Array, Array], changes: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Bits have no slope of their own.

    The two arguments change alike, so the first stands for both.
    """
    return log_near_one(*numbers), changes[0] / numbers[0]


@jax.jit
def log_of_share(offset: Array) -> Array:
    """Of a number between 0 and 1 that is given by its offset from the nearer of the two, so that
    both keep digits.
    """
    return log_near_one(jnp.where(offset > 0, offset, 1 + offset), offset)


@jax.custom_jvp
@jax.jit
def power_of_two(exponent: Array) -> Array:
    """For exponents from -126 to 127."""
    if exponent.dtype != np.float32:
        return jnp.exp2(exponent)
    whole = lax.round(exponent, lax.RoundingMethod.TO_NEAREST_EVEN)
    part = exponent - whole
    bits = lax.bitcast_convert_type(1 + part * polynomial(part, _POWER), np.int32)
    return lax.bitcast_convert_type(bits + (whole.astype(np.int32) << 23), np.float32)


@power_of_two.defjvp
def _slope_of_power(exponent: tuple[Array], change: tuple[Array]) -> tuple[Array, Array]:
    power = power_of_two(*exponent)
    return power, math.log(2) * power * change[0]
