"""A walker among obstacles: the cell that it is in, the obstacles that it touches, and its arcs round them.

It keeps a whole-number cell and a place within it, so it is as exact a million cells from its start as in the first.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.sampling.elementary import log_near_one
from rtpsim.sampling.trees import choose, least
from rtpsim.walker import vectors
from rtpsim.walker.parameters import Crowd
from rtpsim.walker.vectors import Vector, dot, moved, scaled

LONGEST_GROWTH = 60.0  # of the exponent along an arc, by when it has long come to rest
SHORTEST_ARC = 3e-4  # in τ. A shorter one may not move a walker, and sliding too far by this errs by its square
# From the walker's place beside an obstacle's centre, and its radius: whether a path meets it, and how far on.
Meets = Callable[[Vector, Array], tuple[Array, Array]]


class Obstacle(NamedTuple):
    centre: Vector  # from the middle of the walker's cell
    radius: Array
    label: Array  # 0 where there is none

    @classmethod
    def none(cls, like: Vector) -> "Obstacle":
        return cls(tuple(map(jnp.zeros_like, like)), jnp.ones_like(like[0]), jnp.zeros((), np.int32))

    @property
    def is_there(self) -> Array:
        return self.label != 0

    def kept_if(self, condition: Any) -> "Obstacle":
        return self._replace(label=jnp.where(condition, self.label, 0))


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
    axes = zip(offset, crowd.size, strict=True)
    cells = tuple(jnp.where(jnp.abs(x) > size / 2, jnp.where(x > 0, 1, -1), 0).astype(x.dtype) for x, size in axes)
    return _in_other_cell(crowd, site._replace(offset=offset), cells)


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
        distance = vectors.length(moved(site.offset, centre, -1.0))
        return inside | (distance < radius - tolerance * (radius + crowd.size[0] / 64))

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
        return jnp.where(self.half * tau < 1, log_near_one(1 + growth, growth) / self.rate, np.inf)

    def path_after(self, time: Array) -> Vector:
        rise = self.half * jnp.expm1(jnp.minimum(self.rate * time, LONGEST_GROWTH))
        tau = rise / (1 + (self.half + rise) * self.half)
        return scaled(moved(self.forward, self.outward, -tau), 2 * self.radius * tau / (1 + tau * tau))


def _first_root(square: Array, approach: Array, gap: Array) -> Array:
    """The least τ ≥ 0 at which square τ² - 2 approach τ + gap turns negative, for a gap that is not negative."""
    discriminant = approach * approach - gap * square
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
    return _first_root(square, approach, gap)


def _arc_to_faces(arc: Arc, axis: int, offset: Array, reach: Array) -> tuple[Array, Array]:
    """The τ at the face that it heads for on that axis, and at the one that it may come round to. NaN if never."""
    offset, lean = choose(arc.forward[axis] < 0, (-offset, -arc.outward[axis]), (offset, arc.outward[axis]))
    approach, lean = arc.radius * jnp.abs(arc.forward[axis]), 2 * arc.radius * lean
    ahead, behind = reach - offset, reach + offset
    to_ahead = ahead / (approach + jnp.sqrt(approach * approach - ahead * (ahead + lean)))
    to_behind = (approach + jnp.sqrt(approach * approach + behind * (lean - behind))) / (lean - behind)
    return to_ahead, jnp.where(lean > behind, to_behind, np.nan)


def _to_face(crowd: Crowd, site: Site, velocity: Vector, arc: Arc | None) -> Array:
    """A walker is within half a size of the middle, so no face is nearer than the margin."""
    axes = list(zip(site.offset, crowd.reach, velocity, strict=True))
    straight = least(*(jnp.abs((jnp.where(v < 0, -reach, reach) - x) / v) for x, reach, v in axes))
    if arc is None:
        return straight
    faces = (tau for axis, (x, reach, _) in enumerate(axes) for tau in _arc_to_faces(arc, axis, x, reach))
    return jnp.where(arc.is_on, least(arc.last, *faces), straight)


def _along_a_line(velocity: Vector) -> Meets:
    square = dot(velocity, velocity)
    inverse = 1 / square

    def meets(outward: Vector, radius: Array) -> tuple[Array, Array]:
        approach = -dot(outward, velocity)
        gap = jnp.maximum(dot(outward, outward) - radius * radius, 0)
        # From the nearest approach, which keeps its digits when the obstacle is far away.
        nearest = moved(outward, velocity, approach * inverse)
        discriminant = square * (radius * radius - dot(nearest, nearest))
        return (approach > 0) & (discriminant > 0), gap / (approach + jnp.sqrt(discriminant))

    return meets


def _along_a_circle(forward: Vector, bend: Vector, curvature: Array) -> Meets:
    """As along a line, which it is for a curvature of 0. The way is measured by 2τ / curvature."""
    quarter_square = curvature * curvature / 4

    def meets(outward: Vector, radius: Array) -> tuple[Array, Array]:
        approach = -dot(outward, forward)
        gap = jnp.maximum(dot(outward, outward) - radius * radius, 0)
        nearest = moved(outward, forward, approach)
        bending = gap * quarter_square - dot(outward, bend)
        root = jnp.sqrt(radius * radius - dot(nearest, nearest) - gap * bending)  # NaN if it passes by
        above, below = choose(approach > 0, (gap, approach + root), (approach - root, 1 + bending))
        return (approach > 0) | (below < 0), above / below

    return meets


def _first_obstacle(crowd: Crowd, site: Site, meets: Meets, limit: Array) -> tuple[Array, Obstacle]:
    def visit(first: tuple[Array, Obstacle], centre: Vector, radius: Array, label: Array) -> tuple[Array, Obstacle]:
        is_met, way = meets(moved(site.offset, centre, -1.0), radius)
        for touched in site.touched:
            is_met &= touched.label != label
        return choose(is_met & (way < first[0]), (way, Obstacle(centre, radius, label)), first)

    return crowd.obstacles(visit, (limit, Obstacle.none(site.offset)), site.cell, site.key)


def first_meeting(crowd: Crowd, site: Site, velocity: Vector, arc: Arc | None, limit: Array) -> tuple[Array, Obstacle]:
    """How far the walker gets within its cell, up to `limit`, and the obstacle that it then meets, if any.

    That is a time on a straight path, and τ on an arc. It cannot meet what it is touching.
    """
    limit = least(_to_face(crowd, site, velocity, arc), limit)
    if arc is None:
        return _first_obstacle(crowd, site, _along_a_line(velocity), limit)
    unit = jnp.where(arc.is_on, 2 * arc.radius, vectors.length(velocity))  # the way that 1 of τ or of time stands for
    inverse = 1 / unit
    on_arc = arc.forward, scaled(arc.outward, 2 * inverse), 2 * inverse
    straight = scaled(velocity, inverse), (0,) * len(velocity), 0
    meets = _along_a_circle(*choose(arc.is_on, on_arc, straight))
    way, obstacle = _first_obstacle(crowd, site, meets, limit * unit)
    return jnp.where(obstacle.is_there, way * inverse, limit), obstacle
