"""The exact slide round an obstacle or a round wall, and where its arc meets another face."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.basics import vectors
from rtpsim.basics.vectors import Vector, dot, moved, scaled
from rtpsim.sampling.elementary import log_near_one
from rtpsim.sampling.trees import choose

LONGEST_GROWTH = 60.0  # of the exponent along an arc, by when it has long come to rest
AT_REST = 1e9  # tan(θ/2) of a walker that faces a hollow wall squarely
# in τ. A shorter one may not move a walker, and sliding too far by this errs by its square
SHORTEST_ARC = 3e-4
SHORT_ARC = 0.01  # where what holds a walker may change along it


class Arc(NamedTuple):
    """A slide round a circle, with a fixed free velocity at the angle θ from the inward radius.

    tan(θ/2) grows exponentially. Places on it are told by τ = tan(φ/2), where φ is the angle that
    has been slid.
    """

    is_on: Array
    radius: Array
    outward: Vector
    forward: Vector
    rate: Array  # of that growth
    half: Array  # tan(θ/2) at the start
    last: Array  # the τ at which the walker leaves, or must look again

    @classmethod
    def of(
        cls, is_on: Array, bend: Vector, allowed: Vector, velocity: Vector, longest: Array | float
    ) -> "Arc":
        """`bend` is the curvature, as a vector that points away from the circle's centre."""
        radius = 1 / vectors.length(bend)
        outward = scaled(bend, radius)
        forward = moved(allowed, outward, -dot(allowed, outward))
        along = vectors.length(forward)
        inward = -dot(velocity, outward)
        speed = jnp.sqrt(along * along + inward * inward)
        half = jnp.where(
            inward > 0, along / (speed + inward), jnp.minimum((speed - inward) / along, AT_REST)
        )
        last = jnp.where(
            half < 1, jnp.clip((1 - half) / (1 + half), SHORTEST_ARC, longest), longest
        )
        return cls(
            is_on & (along > 0),
            radius,
            outward,
            scaled(forward, 1 / along),
            speed / radius,
            half,
            last,
        )

    def time_at(self, tau: Array) -> Array:
        """Returns the time that it takes to slide as far as τ."""
        growth = tau * (1 + self.half * self.half) / (self.half * (1 - self.half * tau))
        return jnp.where(self.half * tau < 1, log_near_one(1 + growth, growth) / self.rate, np.inf)

    def path_after(self, time: Array) -> Vector:
        rise = self.half * jnp.expm1(jnp.minimum(self.rate * time, LONGEST_GROWTH))
        return self.path_to(rise / (1 + (self.half + rise) * self.half))

    def path_to(self, tau: Array) -> Vector:
        return scaled(
            moved(self.forward, self.outward, -tau), 2 * self.radius * tau / (1 + tau * tau)
        )


def _first_root(square: Array, approach: Array, gap: Array) -> Array:
    """Returns the least τ ≥ 0 at which square τ² - 2 approach τ + gap turns negative.

    The gap must not be negative.
    """
    discriminant = approach * approach - gap * square
    root = jnp.sqrt(jnp.maximum(discriminant, 0))
    meets = jnp.where(approach > 0, discriminant > 0, square < 0)
    tau = jnp.where(approach > 0, gap, approach - root) / jnp.where(
        approach > 0, approach + root, square
    )
    return jnp.where(meets, tau, np.inf)


def arc_to_wall(arc: Arc, distance: Array, normal: Vector, curvature: Array) -> Array:
    """Returns the τ at which an arc meets a plane or a sphere."""
    distance = jnp.maximum(distance, 0)
    gap = distance * (1 + curvature * distance / 2)
    lever = arc.radius * (1 + curvature * distance)
    square = gap + 2 * (curvature * arc.radius**2 - lever * dot(normal, arc.outward))
    approach = -lever * dot(normal, arc.forward)
    return _first_root(square, approach, gap)


def arc_to_faces(
    radius: Array, forward: Array, outward: Array, offset: Array, reach: Array
) -> tuple[Array, Array]:
    """Returns τ at the face of a cell that an arc heads for, and at the one that it may come round
    to.

    All but the `radius` are components along the axis of those faces. τ is NaN if it never comes.
    """
    offset, lean = choose(forward < 0, (-offset, -outward), (offset, outward))
    approach, lean = radius * jnp.abs(forward), 2 * radius * lean
    ahead, behind = reach - offset, reach + offset
    to_ahead = ahead / (approach + jnp.sqrt(approach * approach - ahead * (ahead + lean)))
    root_behind = jnp.sqrt(approach * approach + behind * (lean - behind))
    to_behind = (approach + root_behind) / (lean - behind)
    return to_ahead, jnp.where(lean > behind, to_behind, np.nan)
