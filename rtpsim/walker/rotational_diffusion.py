"""One time step along a path whose heading diffuses: its turn and its chord.

`diffused` is D_R × step. The chord's mean and mean square are right to second order in it.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.basics import vectors
from rtpsim.basics.compensated import CompensatedSum
from rtpsim.basics.vectors import Vector
from rtpsim.sampling.elementary import direction, small_direction
from rtpsim.sampling.random import Random
from rtpsim.sampling.trees import least
from rtpsim.walker.by_state import by_state
from rtpsim.walker.dynamics import Dynamics
from rtpsim.walker.state import Walker


def arc(
    diffused: Array, first: Array, second: Array, circling: Array | None = None
) -> tuple[Array, Array, Array]:
    """In the plane, from two normals: the turn, which is exact, and the bearing and length of a
    unit arc's chord.
    """
    angle = jnp.sqrt(2 * diffused) * first
    if circling is not None:
        angle = angle + circling
    length = 1 - angle**2 / 24 - diffused / 12 + diffused**2 / 72
    if circling is not None:
        length = length + circling**4 / 1920
    return angle, angle / 2 + jnp.sqrt(diffused / 6) * second, length


def arc_in_space(diffused: Array, first: Array, second: Array) -> tuple[Array, Array, Array]:
    """From two exponentials: the polar angle of the turn, the chord's angle from the arc's middle,
    and its length.

    The turn inverts the sphere's heat kernel to third order in `diffused`, so all Legendre moments
    decay rightly.
    """
    scale = 4 * diffused / (1 + diffused * (1 / 3 - diffused / 45))
    square = scale * first * (1 - scale * scale * (first + 2) / 360)
    offset = jnp.sqrt(diffused / 3 * (1 + diffused / 2) * second)
    length = 1 - square / 24 - diffused / 6 + diffused**2 / 24
    return jnp.sqrt(square), offset, length


def draw_arc(
    random: Random, heading: Vector, diffused: Array, circling: Array | None
) -> tuple[Vector, Vector]:
    """The chord of an arc of unit length that begins along `heading`, and the heading at its
    end.
    """
    if len(heading) == 2:
        angle, bearing, length = arc(diffused, *random.normal_pair(), circling)
        chord, turn = tuple(direction(bearing)), tuple(direction(angle))
    else:
        angle, offset, length = arc_in_space(diffused, random.exponential(), random.exponential())
        azimuth, side = random.direction(), random.direction()
        cos, sin = direction(angle / 2)
        chord = vectors.rotated(
            vectors.tilted(cos, sin, azimuth), vectors.tilted(*small_direction(offset), side)
        )
        turn = vectors.tilted((cos - sin) * (cos + sin), 2 * sin * cos, azimuth)
    return vectors.scaled(vectors.rotated(heading, chord), length), vectors.renormalised(
        vectors.rotated(heading, turn)
    )


def along_an_arc(dynamics: Dynamics, random: Random, until: Array, walker: Walker) -> Walker:
    """Takes a step in free space, without the walker's speed factor.

    Brownian motion only adds up its variance, until it is observed.
    """
    assert dynamics.rotational_diffusivity is not None
    state, rate = walker.state, dynamics.rotational_diffusivity.of(walker.state)
    limits = [
        by_state(dynamics.longest_step, state),
        jnp.where(rate > 0, until / dynamics.fewest_steps, np.inf),
    ]
    time = least(*limits, walker.left.value)
    if dynamics.switches:
        time = jnp.minimum(time, walker.remaining.value)
        walker = walker._replace(remaining=walker.remaining.spent(time))
    circling = None if dynamics.angular_speed is None else dynamics.angular_speed.of(state) * time
    chord, heading = draw_arc(random, walker.heading, rate * time, circling)
    path = vectors.scaled(chord, dynamics.speed.of(state) * time)
    if dynamics.diffusivity is not None:
        walker = walker.keeping(
            "variance", walker.own["variance"].plus(2 * dynamics.diffusivity.of(state) * time)
        )
    return walker._replace(
        place=tuple(map(CompensatedSum.plus, walker.place, path)),
        heading=heading,
        left=walker.left.spent(time),
    )
