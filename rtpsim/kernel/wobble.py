"""One time step along a path whose heading diffuses: the turn, and the chord, both as seen from the old heading.

`spread` is D_R × step. The chord's mean and mean square are right to second order in it.
"""

import jax.numpy as jnp
from jax import Array

from rtpsim.kernel import vectors
from rtpsim.kernel.vectors import Vector
from rtpsim.sampling.elementary import direction, small_direction
from rtpsim.sampling.random import Random


def arc(spread: Array, first: Array, second: Array, circling: Array | None = None) -> tuple[Array, Array, Array]:
    """In the plane, from two normals: the turn, which is exact, and the bearing and length of a unit arc's chord."""
    angle = jnp.sqrt(2 * spread) * first
    if circling is not None:
        angle = angle + circling
    length = 1 - angle**2 / 24 - spread / 12 + spread**2 / 72
    if circling is not None:
        length = length + circling**4 / 1920
    return angle, angle / 2 + jnp.sqrt(spread / 6) * second, length


def arc_in_space(spread: Array, first: Array, second: Array) -> tuple[Array, Array, Array]:
    """From two exponentials: the polar angle of the turn, the chord's angle from the arc's middle, and its length.

    The turn inverts the sphere's heat kernel to third order in `spread`, so all Legendre moments decay rightly.
    """
    scale = 4 * spread / (1 + spread * (1 / 3 - spread / 45))
    square = scale * first * (1 - scale * scale * (first + 2) / 360)
    return jnp.sqrt(square), jnp.sqrt(spread / 3 * second), 1 - square / 24 - spread / 6 + spread**2 * (1 / 20)


def draw_arc(random: Random, dimensions: int, spread: Array, circling: Array | None) -> tuple[Vector, Vector, Array]:
    """The turn, the chord's direction, and its length over the arc's."""
    if dimensions == 2:
        angle, bearing, length = arc(spread, *random.normal_pair(), circling)
        return tuple(direction(angle)), tuple(direction(bearing)), length
    angle, offset, length = arc_in_space(spread, random.exponential(), random.exponential())
    azimuth, (cos, sin) = random.direction(), direction(angle / 2)
    chord = vectors.rotated(
        vectors.tilted(cos, sin, azimuth), vectors.tilted(*small_direction(offset), random.direction())
    )
    return vectors.tilted((cos - sin) * (cos + sin), 2 * sin * cos, azimuth), chord, length
