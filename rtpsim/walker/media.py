"""A walker among obstacles: the cell that it is in, the obstacles that it touches, and its arcs round them.

It keeps a whole-number cell and a place within it, so it is as exact a million cells from its start as in the first.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.sampling.trees import choose
from rtpsim.walker import vectors
from rtpsim.walker.parameters import Crowd
from rtpsim.walker.vectors import Vector, dot, moved, scaled

LONGEST_GROWTH = 60.0  # of the exponent along an arc, by when it has long come to rest
SHORTEST_ARC = 3e-4  # in τ. A shorter one may not move a walker, and sliding too far by this errs by its square


class Obstacle(NamedTuple):
    centre: Vector  # from the middle of the walker's cell
    radius: Array  # 0 where there is none
    label: Array

    @classmethod
    def none(cls, like: Vector) -> "Obstacle":
        return cls(tuple(map(jnp.zeros_like, like)), jnp.zeros_like(like[0]), jnp.zeros((), np.int32))

    @property
    def is_there(self) -> Array:
        return self.radius > 0

    def kept_if(self, condition: Any) -> "Obstacle":
        return self._replace(radius=jnp.where(condition, self.radius, 0))


class Site(NamedTuple):
    cell: tuple[Array, ...]
    offset: Vector  # from its middle
    key: Array  # of the walker's own medium
    touched: tuple[Obstacle, ...]


def normal_of(site: Site, obstacle: Obstacle) -> Vector:
    outward = moved(site.offset, obstacle.centre, -1.0)
    return scaled(outward, 1 / (vectors.length(outward) + 1e-30))


def _in_other_cell(crowd: Crowd, site: Site, cells: Vector) -> Site:
    """The same place, seen from the cell that is so many further on each axis."""
    shift = tuple(count * size for count, size in zip(cells, crowd.size, strict=True))
    touched = tuple(each._replace(centre=moved(each.centre, shift, -1.0)) for each in site.touched)
    cell = tuple(index + count.astype(np.int32) for index, count in zip(site.cell, cells, strict=True))
    return Site(cell, moved(site.offset, shift, -1.0), site.key, touched)


def site_at(crowd: Crowd, place: Vector, key: Array) -> Site:
    offset = moved(place, tuple(crowd.first_offset))
    site = Site(tuple(crowd.first_cell), offset, key, (Obstacle.none(place),) * (len(place) if crowd.holds else 0))
    return _in_other_cell(crowd, site, tuple(jnp.round(x / size) for x, size in zip(offset, crowd.size, strict=True)))


def advanced(crowd: Crowd, site: Site, path: Vector) -> Site:
    """After a path that ends no further than in the next cell."""
    offset = moved(site.offset, path)
    cells = (
        jnp.where(jnp.abs(x) > size / 2, jnp.where(x > 0, 1, -1), 0).astype(x.dtype)
        for x, size in zip(offset, crowd.size, strict=True)
    )
    return _in_other_cell(crowd, site._replace(offset=offset), tuple(cells))


def touching(site: Site, obstacle: Obstacle) -> Site:
    """It takes the first place, and the others move up as far as the next that is empty."""
    touched = []
    for present in site.touched:
        touched.append(choose(obstacle.is_there, obstacle, present))
        obstacle = present.kept_if(obstacle.is_there)
    return site._replace(touched=tuple(touched))


def is_inside(crowd: Crowd, site: Site, tolerance: float = 0.0) -> Array:
    """Of some obstacle, by more than that share of its radius and of a cell."""

    def visit(inside: Array, centre: Vector, radius: Array, _: Array) -> Array:
        return inside | (
            vectors.length(moved(site.offset, centre, -1.0)) < radius - tolerance * (radius + crowd.size[0] / 64)
        )

    return crowd.obstacles(visit, jnp.zeros((), bool), site.cell, site.key)


class Arc(NamedTuple):
    """Sliding round a circle, with a fixed free velocity at the angle θ from the inward radius.

    tan(θ/2) grows exponentially. Places on it are told by τ = tan(φ/2), φ being the angle that has been slid.
    """

    is_on: Array
    radius: Array
    outward: Vector
    forward: Vector
    rate: Array  # of that growth
    half: Array  # tan(θ/2) at the start
    last: Array  # the τ at which the walker leaves, or must look again

    @classmethod
    def of(cls, is_on: Array, bend: Vector, allowed: Vector, velocity: Vector, longest: Any) -> "Arc":
        """`bend` is the curvature, as a vector that points away from the circle's centre."""
        radius = 1 / vectors.length(bend)
        outward = scaled(bend, radius)
        forward = moved(allowed, outward, -dot(allowed, outward))
        along, inward = vectors.length(forward), -dot(velocity, outward)
        speed = jnp.sqrt(along * along + inward * inward)
        half = jnp.where(inward > 0, along / (speed + inward), (speed - inward) / along)
        last = jnp.where(half < 1, jnp.clip((1 - half) / (1 + half), SHORTEST_ARC, longest), longest)
        return cls(is_on & (along > 0), radius, outward, scaled(forward, 1 / along), speed / radius, half, last)

    def time_at(self, tau: Array) -> Array:
        growth = tau * (1 + self.half * self.half) / (self.half * (1 - self.half * tau))
        return jnp.where(self.half * tau < 1, jnp.log1p(growth) / self.rate, np.inf)

    def path_after(self, time: Array) -> Vector:
        rise = self.half * jnp.expm1(jnp.minimum(self.rate * time, LONGEST_GROWTH))
        tau = rise / (1 + (self.half + rise) * self.half)
        return scaled(moved(self.forward, self.outward, -tau), 2 * self.radius * tau / (1 + tau * tau))


def _first_root(square: Array, approach: Array, gap: Array, discriminant: Array) -> Array:
    """The least τ ≥ 0 at which square τ² - 2 approach τ + gap turns negative, for a gap that is not negative."""
    root = jnp.sqrt(jnp.maximum(discriminant, 0))
    meets = jnp.where(approach > 0, discriminant > 0, square < 0)
    tau = jnp.where(approach > 0, gap, approach - root) / jnp.where(approach > 0, approach + root, square)
    return jnp.where(meets, tau, np.inf)


def arc_to_wall(arc: Arc, distance: Array, normal: Vector, curvature: Any = 0) -> Array:
    """The τ at which it meets a plane or a sphere."""
    distance = jnp.maximum(distance, 0)
    gap, lever = distance * (1 + curvature * distance / 2), arc.radius * (1 + curvature * distance)
    square = gap + 2 * (curvature * arc.radius**2 - lever * dot(normal, arc.outward))
    approach = -lever * dot(normal, arc.forward)
    return _first_root(square, approach, gap, approach * approach - gap * square)


def _to_face(crowd: Crowd, site: Site, velocity: Vector, arc: Arc | None) -> Array:
    limits = list(zip(site.offset, crowd.reach, velocity, strict=True))
    straight = functools.reduce(
        jnp.minimum, (jnp.abs((jnp.where(v < 0, -reach, reach) - x) / v) for x, reach, v in limits)
    )
    if arc is None:
        return straight
    room = functools.reduce(
        jnp.minimum, (_arc_to_faces(arc, axis, x, reach) for axis, (x, reach, _) in enumerate(limits))
    )
    return jnp.where(arc.is_on, jnp.minimum(room, arc.last), straight)


def _arc_to_faces(arc: Arc, axis: int, offset: Array, reach: Array) -> Array:
    def to_face(side: int) -> Array:
        gap, approach = jnp.maximum(reach - side * offset, 0), side * arc.radius * arc.forward[axis]
        square = gap + 2 * side * arc.radius * arc.outward[axis]
        return _first_root(square, approach, gap, approach * approach - gap * square)

    return jnp.minimum(to_face(1), to_face(-1))


def first_meeting(crowd: Crowd, site: Site, velocity: Vector, arc: Arc | None, limit: Array) -> tuple[Array, Obstacle]:
    """How far the walker gets within its cell, up to `limit`, and the obstacle that it then meets, if any.

    That is a time on a straight path, and τ on an arc. It cannot meet what it is touching.
    """
    square = dot(velocity, velocity)
    inverse, along = 1 / square, velocity
    if arc is not None:
        along = choose(arc.is_on, arc.forward, velocity)

    def visit(first: tuple[Array, Obstacle], centre: Vector, radius: Array, label: Array) -> tuple[Array, Obstacle]:
        outward = moved(site.offset, centre, -1.0)
        approach, gap = -dot(outward, along), jnp.maximum(dot(outward, outward) - radius * radius, 0)
        # From the nearest approach, which keeps its digits when the obstacle is far away.
        nearest = moved(outward, along, approach * inverse)
        discriminant = square * (radius * radius - dot(nearest, nearest))
        if arc is None:
            time = gap / (approach + jnp.sqrt(jnp.maximum(discriminant, 0)))
            sooner = (approach > 0) & (discriminant > 0) & (time < first[0])
        else:
            width = jnp.where(arc.is_on, 2 * arc.radius, 1)
            gap = gap / width
            bent = jnp.where(arc.is_on, gap + width - 2 * dot(outward, arc.outward), square)
            time = _first_root(
                bent, approach, gap, jnp.where(arc.is_on, approach * approach - gap * bent, discriminant)
            )
            sooner = time < first[0]
        for touched in site.touched:
            sooner &= ~touched.is_there | (touched.label != label)
        return choose(sooner, (time, Obstacle(centre, radius, label)), first)

    first = jnp.minimum(limit, _to_face(crowd, site, velocity, arc)), Obstacle.none(velocity)
    return crowd.obstacles(visit, jax.tree.map(jnp.asarray, first), site.cell, site.key)
