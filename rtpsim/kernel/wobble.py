"""One time step along a path whose heading diffuses: the turn, and the chord, both as seen from the old heading.

`spread` is D_R × step. The chord's mean and mean square are right to second order in it.
"""

import jax.numpy as jnp
from jax import Array

from rtpsim.kernel import vectors
from rtpsim.kernel.vectors import Vector
from rtpsim.sampling.elementary import Direction, direction, small_direction
from rtpsim.sampling.random import Random, Source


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
    return (
        jnp.sqrt(square),
        jnp.sqrt(spread / 3 * (1 + spread / 2) * second),
        1 - square / 24 - spread / 6 + spread**2 / 24,
    )


def draw_arc(
    source: Source, random: Random, dimensions: int, spread: Array, circling: Array | None
) -> tuple[Vector, Vector, Array]:
    """The turn, the chord's direction, and its length over the arc's."""
    if dimensions == 2:
        radius, tangent = random.once(lambda: (jnp.sqrt(2 * random.exponential()), random.cauchy()))
        normals = vectors.scaled(Direction.from_half_tangent(tangent), radius)
        angle, bearing, length = source.once(lambda: arc(spread, normals[0], normals[1], circling))
        return source.once(lambda: (tuple(direction(angle)), tuple(direction(bearing)), length))
    first, second, *tangents = random.once(
        lambda: (random.exponential(), random.exponential(), random.cauchy(), random.cauchy())
    )
    angle, offset, length = source.once(lambda: arc_in_space(spread, first, second))
    (cos, sin), tilt, (azimuth, side) = source.once(
        lambda: (direction(angle / 2), small_direction(offset), [*map(Direction.from_half_tangent, tangents)])
    )
    chord = source.once(lambda: vectors.rotated(vectors.tilted(cos, sin, azimuth), vectors.tilted(*tilt, side)))
    return vectors.tilted((cos - sin) * (cos + sin), 2 * sin * cos, azimuth), chord, length
