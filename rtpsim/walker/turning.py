"""How the heading turns between tumbles: by rotational diffusion, by circling, by a field that
aligns it, and by a flow.

A step turns for half of its time, goes straight, and turns for the other half. Each of the three
keeps a uniform density uniform among mirrors, so the step does too.
"""

import functools

import jax.numpy as jnp
from jax import Array

from rtpsim.basics import vectors
from rtpsim.basics.vectors import Vector, dot, moved, scaled
from rtpsim.sampling.elementary import direction
from rtpsim.sampling.random import Random
from rtpsim.walker.by_state import by_state
from rtpsim.walker.context import flow_at
from rtpsim.walker.dynamics import Dynamics
from rtpsim.walker.fields import gradient
from rtpsim.walker.rotational_diffusion import arc_in_space
from rtpsim.walker.state import WalkerState

# in the plane a normal; in space an exponential, and the side that it turns to
Rotation = tuple[Array, ...]


def is_steered(dynamics: Dynamics) -> bool:
    return any(
        each is not None
        for each in (dynamics.angular_speed, dynamics.around.shapes, *dynamics.around.align)
    )


def turns(dynamics: Dynamics) -> bool:
    return dynamics.rotational_diffusivity is not None or is_steered(dynamics)


def draw_rotations(dynamics: Dynamics, random: Random) -> tuple[Rotation, Rotation]:
    if dynamics.rotational_diffusivity is None:
        return (), ()
    if dynamics.dimensions == 2:
        first, second = random.normal_pair()
        return (first,), (second,)
    return (random.exponential(), *random.direction()), (random.exponential(), *random.direction())


def rotation_of(normals: Vector) -> Rotation:
    """Returns the rotation that one normal gives in the plane, or two in space."""
    if len(normals) < 2:
        return normals
    radius = vectors.length(normals)
    return (radius * radius / 2, *scaled(normals, 1 / radius))


def diffuse_heading(
    dynamics: Dynamics, now: WalkerState, drawn: Rotation, time: Array
) -> WalkerState:
    if dynamics.rotational_diffusivity is None:
        return now
    amount, (size, *side) = dynamics.rotational_diffusivity(now) * jnp.maximum(time, 0), drawn
    if side:
        cos, sin = direction(arc_in_space(amount, size, size)[0])
        turn = vectors.tilted(cos, sin, tuple(side))
    else:
        turn = tuple(direction(jnp.sqrt(2 * amount) * size))
    return now._replace(direction=vectors.rotated(now.direction, turn))


def jacobian(dynamics: Dynamics, now: WalkerState) -> list[Vector]:
    """Of the flows, by column."""
    return list(gradient(functools.partial(flow_at, dynamics), now))  # type: ignore[arg-type]


def _by_the_flow(dynamics: Dynamics, now: WalkerState, shapes: Array, time: Array) -> Vector:
    """By Jeffery's equation, which is linear for a heading that may change its length."""
    columns, (forward, backward) = jacobian(dynamics, now), by_state(shapes, now.state)

    def rate_of(vector: Vector) -> Vector:
        along = tuple(dot(row, vector) for row in zip(*columns, strict=True))
        return moved(
            scaled(along, forward), tuple(dot(column, vector) for column in columns), -backward
        )

    turned = now.direction
    for order in (3, 2, 1):  # the exponential's series
        turned = moved(now.direction, rate_of(turned), time / order)
    return scaled(turned, 1 / vectors.length(turned))


def _by_fields(
    dynamics: Dynamics, now: WalkerState, halfway: WalkerState, time: Array
) -> WalkerState:
    """By circling and by `align`, at their rates `halfway`."""
    heading = now.direction
    if dynamics.angular_speed is not None:
        heading = vectors.rotated(heading, direction(dynamics.angular_speed(halfway) * time))
    if dynamics.around.align:  # the series of the exact turn towards a fixed vector
        pull = tuple(each(halfway) * time for each in dynamics.around.align)
        heading = moved(heading, pull, 1 + dot(pull, pull) / 6 + dot(pull, heading) / 2)
        heading = scaled(heading, 1 / vectors.length(heading))
    return now._replace(direction=heading)


def causes_of_turns(dynamics: Dynamics, now: WalkerState) -> list[Vector]:
    """Vectors whose lengths add up to the fastest turn that `steered` makes, in radians for each
    unit of time.
    """
    causes: list[Vector] = (
        [] if dynamics.angular_speed is None else [(dynamics.angular_speed(now),)]
    )
    if dynamics.around.align:
        causes.append(tuple(each(now) for each in dynamics.around.align))
    if dynamics.around.shapes is not None:
        causes.append(tuple(entry for column in jacobian(dynamics, now) for entry in column))
    return causes


def steered(dynamics: Dynamics, now: WalkerState, time: Array) -> WalkerState:
    """By all that is not random. The `time` must be short."""
    if (shapes := dynamics.around.shapes) is not None:
        now = now._replace(direction=_by_the_flow(dynamics, now, shapes, time))
    return _by_fields(dynamics, now, _by_fields(dynamics, now, now, time / 2), time)
