"""A box that holds all that a walker could reach in some time."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from rtpsim.basics.vectors import length
from rtpsim.intervals.evaluation import bounds
from rtpsim.intervals.rules import Interval
from rtpsim.sampling.trees import choose
from rtpsim.walker.context import StepContext
from rtpsim.walker.stepping.system import (
    Coordinates,
    displaced,
    fastest_turn,
    is_held,
    no_change,
    noise_at,
    velocity_at,
)
from rtpsim.walker.turning import causes_of_turns

ANY_HEADING = 2.0  # by which a coordinate of a unit vector can change


def _swept(
    context: StepContext, time: Array, deviations: float, motion: list[Any]
) -> list[Interval]:
    """`motion` has bounds on the velocity, the noise and the causes of turns."""
    dynamics, (velocity, noise, causes) = context.dynamics, motion
    fastest = length(tuple(each.magnitude for each in velocity.position))

    def swept(speed: Interval, noise: Interval | None) -> Interval:
        spread = 0 if noise is None else deviations * noise.high * jnp.sqrt(time)
        return Interval(
            jnp.minimum(speed.low, 0) * time - spread, jnp.maximum(speed.high, 0) * time + spread
        )

    may_go_any_way, is_folded = (
        is_held(context),
        context.diffusivity is not None and dynamics.around.deflects,
    )
    if is_folded:
        may_go_any_way |= context.diffusivity > 0  # type: ignore[operator]
    speeds = [
        choose(may_go_any_way, Interval(-fastest, fastest), each) for each in velocity.position
    ]
    angle, turn = None, fastest_turn(causes)
    if turn is not None or noise.heading[0] is not None:
        angle = swept(
            velocity.heading[0] if turn is None else Interval.of(turn), noise.heading[0]
        ).high
    if is_folded and any(each.may.mirrors for each in dynamics.around.surfaces):
        gaps = [faces[0].gap.distance for faces in context.nearest]
        is_near = jnp.min(jnp.stack(gaps)) < swept(Interval.of(fastest), noise.position[0]).high
        angle = jnp.where(is_near, ANY_HEADING, 0 * time if angle is None else angle)
    zero = jnp.zeros_like(time)
    heading = (
        Interval.of(zero)
        if angle is None
        else Interval.about(zero, jnp.minimum(angle, ANY_HEADING))
    )
    return Coordinates(
        position=tuple(map(swept, speeds, noise.position)),
        heading=(heading,) * dynamics.dimensions,
        time=Interval(zero, time),
        variables=tuple(map(swept, velocity.variables, noise.variables)),
    ).flat


def box_of(context: StepContext, time: Array, deviations: float) -> list[Interval]:
    """Returns intervals for the change of each coordinate, with so many `deviations` of all that is
    random.

    A first box comes from the present motion, and the second from bounds on the motion within the
    first.
    """

    def motion(change: list[Array]) -> Any:
        now = displaced(context.dynamics, context.now, change)
        return [
            velocity_at(context, now),
            noise_at(context, now),
            causes_of_turns(context.dynamics, now),
        ]

    box = [*map(Interval.of, no_change(context))]
    for _ in range(2):
        box = _swept(context, time, deviations, bounds(motion, box).values)
    return box
