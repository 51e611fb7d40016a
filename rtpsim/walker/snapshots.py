"""What an observable is shown of a walker."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from rtpsim.basics import vectors
from rtpsim.basics.vectors import Vector
from rtpsim.geometry.contacts import CellPosition
from rtpsim.sampling.elementary import Direction


def _component(vector: Vector, axis: int) -> Array:
    return vector[axis] if axis < len(vector) else jnp.zeros_like(vector[0])


class Snapshots(NamedTuple):
    """One walker at one time, or many with every array by [time, walker], in the user's units."""

    time: Array
    position: Vector
    displacement: Vector
    direction: Vector  # the heading
    first_direction: Vector
    state: Array
    speed: Array
    diffusivity: Array
    first_speed: Array
    velocity: Vector  # with drift and walls, and without Brownian motion
    walls: Array  # bit n is set if wall n has absorbed the walker, or holds it
    exit_time: Array  # infinite until it is absorbed
    # the position less the model's origin, and just inside any wall that the walker is on
    inside: Vector
    site: CellPosition | None  # in a medium or among outlines
    touches: Array  # whether a surface holds it
    hits: Array  # its arrivals at surfaces so far
    crossings: dict[int, Array]  # its net passes so far, by the bit of each wall that can be passed
    steps: Array  # so far, in surroundings
    lost: Array  # whether it has left the domain, is not finite, or was caught bouncing on the spot
    fault: Array  # why it has been stopped, if it has
    age: Array | None  # its time in this state, where a formula asks for that
    variables: dict[str, Array]

    @property
    def x(self) -> Array:
        return self.position[0]

    @property
    def y(self) -> Array:
        return _component(self.position, 1)

    @property
    def z(self) -> Array:
        return _component(self.position, 2)

    @property
    def heading(self) -> Direction:
        """Its x and y components."""
        return Direction(self.direction[0], _component(self.direction, 1))

    @property
    def turned(self) -> Direction:
        """The angle from the first heading to this one. Only in the plane does it have a sign."""
        first = self.first_direction
        if len(first) == 2:
            return self.heading.rotated((first[0], -first[1])).renormalised()
        cos = vectors.dot(first, self.direction)
        across = vectors.moved(self.direction, first, -cos)
        return Direction(cos, jnp.sqrt(vectors.dot(across, across))).renormalised()
