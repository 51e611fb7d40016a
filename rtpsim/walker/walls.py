"""What walls do to a straight path: where it meets them, and how they turn it or hold it.

A walker knows the walls that it touches by their bits in `contacts`, and never judges that from a distance. It meets
a wall only while it approaches, and at once if rounding has left it beyond. So rounding cannot let it through.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.sampling.trees import choose, when
from rtpsim.walker import vectors
from rtpsim.walker.parameters import Barrier, Setting
from rtpsim.walker.vectors import Vector, dot, mirrored, moved, scaled

GRAZING = 1e-4  # the least angle at which a path leaves a curved mirror, so that its chords have some length
PARALLEL = 1e-5  # a path within this angle of a wall runs along it
MOST_BOUNCES = 100_000  # within one step, or on the spot. A wedge of mirrors takes π over its angle
LEAK = 1e-4  # a walker that is beyond a wall by this share of its coordinates is lost
NO_WALL = np.int32(0)


class Gap(NamedTuple):
    distance: Array
    normal: Vector


class Course(NamedTuple):
    velocity: Vector
    contacts: Array  # the walls that it stays on


class Meeting(NamedTuple):
    time: Array
    wall: Array  # its bit


def gap_to(wall: Barrier, place: Vector) -> Gap:
    return Gap(*wall.gap(place))


def among(wall: Barrier, bits: Array) -> Array:
    return bits & wall.bit != 0


def bit_if(condition: Array, wall: Barrier) -> Array:
    return jnp.where(condition, np.int32(wall.bit), NO_WALL)


def unblocked(velocity: Vector, normals: Sequence[Vector], holding: Sequence[Array]) -> Vector:
    """The nearest velocity that leads into none of the holding walls: the same, along one, along two, or none."""
    if len(normals) == 1:
        return moved(velocity, normals[0], jnp.where(holding[0], jnp.maximum(-dot(velocity, normals[0]), 0), 0))
    surfaces = list(zip(normals, holding, strict=True))
    options = [(velocity, jnp.ones((), bool))]
    options += [(moved(velocity, normal, -dot(velocity, normal)), held) for normal, held in surfaces]
    if len(velocity) == 3:
        for (first, first_held), (second, second_held) in itertools.combinations(surfaces, 2):
            edge = vectors.cross(first, second)
            along = dot(velocity, edge) / jnp.maximum(dot(edge, edge), 1e-12)
            options.append((scaled(edge, along), first_held & second_held))
    slack = -PARALLEL * vectors.length(velocity)
    best, fastest = scaled(velocity, 0 * slack), 0 * slack
    for option, possible in reversed(options):
        for normal, held in surfaces:
            possible &= ~held | (dot(option, normal) >= slack)
        square = dot(option, option)
        best, fastest = choose(possible & (square >= fastest), (option, square), (best, fastest))
    return best


def steer(walls: Sequence[Barrier], place: Vector, contacts: Array, swimming: Vector, drift: Vector | None) -> Course:
    """The velocity that the walls in `contacts` allow."""
    velocity = swimming if drift is None else moved(swimming, drift)
    able = [wall for wall in walls if wall.holds]

    def constrain(course: Course) -> Course:
        normals = [gap_to(wall, place).normal for wall in able]
        # A mirror holds a walker only if a drift presses it back although it heads away.
        holding = [
            among(wall, contacts) if wall.rule == "slide" else among(wall, contacts) & (dot(swimming, normal) >= 0)
            for wall, normal in zip(able, normals, strict=True)
        ]
        allowed, leaving = unblocked(velocity, normals, holding), 2 * PARALLEL * vectors.length(velocity)
        stays = (held & (dot(allowed, normal) <= leaving) for held, normal in zip(holding, normals, strict=True))
        return Course(allowed, functools.reduce(jnp.bitwise_or, map(bit_if, stays, able)))

    free = Course(velocity, jnp.zeros_like(contacts))
    return when(contacts != 0, constrain, free) if able else free


def first_meeting(walls: Sequence[Barrier], place: Vector, velocity: Vector, ignored: Any = None) -> Meeting:
    first = None
    for wall in walls:
        time = wall.meeting(place, velocity)
        own = Meeting(time if ignored is None else jnp.where(among(wall, ignored), np.inf, time), np.int32(wall.bit))
        first = own if first is None else choose(own.time < first.time, own, first)
    return first or Meeting(jnp.full_like(place[0], np.inf), NO_WALL)


def _normal_of(walls: Sequence[Barrier], bit: Array, place: Vector) -> Vector:
    normal = gap_to(walls[0], place).normal
    for wall in walls[1:]:
        normal = choose(among(wall, bit), gap_to(wall, place).normal, normal)
    return normal


def bounce(
    walls: Sequence[Barrier], met: Array, place: Vector, swimming: Vector, heading: Vector
) -> tuple[Vector, Vector, Array]:
    """The swimming and the heading after arriving at the wall `met`, and whether a mirror has turned them."""
    mirrors = [wall for wall in walls if wall.rule == "reflect"]
    if not mirrors:
        return swimming, heading, jnp.zeros((), bool)
    normal = _normal_of(mirrors, met, place)
    at_mirror, away = met & sum(wall.bit for wall in mirrors) != 0, dot(swimming, normal)
    least: Any = 0
    if curved := sum(wall.bit for wall in mirrors if not wall.flat):
        least = jnp.where(met & curved != 0, GRAZING * vectors.length(swimming), 0)
    swimming = moved(swimming, normal, jnp.where(at_mirror, jnp.maximum(jnp.abs(away), least) - away, 0))
    turned = at_mirror & (away < 0)
    return swimming, choose(turned, mirrored(heading, normal), heading), turned


class Traced(NamedTuple):
    """A path, as far as it has been followed."""

    path: Vector
    left: Array  # the share that is still to go
    swimming: Vector
    heading: Vector
    contacts: Array
    bounces: Array


def follow(
    walls: Sequence[Barrier],
    place: Vector,
    swimming: Vector,
    drift: Vector | None,
    heading: Vector,
    contacts: Array,
    ignored: Array = NO_WALL,
    circling: Array | None = None,
) -> Traced:
    """Along `swimming` + `drift` for a unit of time, from wall to wall, however many it takes.

    Mirrors fold the path, which keeps a uniform density uniform. `heading` is that at the end of the free path, and
    `circling` is the angle by which it has turned on the way.
    """

    def to_next_wall(traced: Traced) -> Traced:
        here = moved(place, traced.path)
        course = steer(walls, here, traced.contacts, traced.swimming, drift)
        meeting = first_meeting(walls, here, course.velocity, course.contacts | ignored)
        meets = meeting.time < traced.left
        share, met = choose(meets, meeting, Meeting(traced.left, NO_WALL))
        path, left = moved(traced.path, course.velocity, share), traced.left - share
        swimming, heading, turned = bounce(walls, met, moved(place, path), traced.swimming, traced.heading)
        if circling is not None:  # a mirror image circles the other way, and the walker does not
            angle = jnp.where(turned, 2 * circling * left, 0)
            heading = vectors.rotated(heading, (jnp.cos(angle), jnp.sin(angle)))
        return Traced(path, left, swimming, heading, course.contacts | met, traced.bounces + 1)

    zero = jnp.zeros_like(place[0])
    first = Traced((zero,) * len(place), zero + 1, swimming, heading, contacts & ~ignored, jnp.zeros((), np.int32))
    return lax.while_loop(lambda traced: (traced.left > 0) & (traced.bounces < MOST_BOUNCES), to_next_wall, first)


def corner_distance(setting: Setting, gaps: Sequence[Gap]) -> Array:
    """How far a walker is from feeling two walls at once."""
    pairs = (jnp.maximum(gaps[first].distance, gaps[second].distance) for first, second in setting.corners)
    return functools.reduce(jnp.minimum, pairs)


def _scale(wall: Barrier, place: Vector, normal: Vector) -> Array:
    return functools.reduce(jnp.add, (jnp.abs(x * n) for x, n in zip(place, normal, strict=True)), wall.size)


def is_on_the_spot(walls: Sequence[Barrier], place: Vector, path: Vector) -> Array:
    """Whether a path is lost in the rounding of its place."""
    size = functools.reduce(jnp.add, map(jnp.abs, place), walls[0].size)
    return functools.reduce(jnp.add, map(jnp.abs, path)) <= 32 * float(np.finfo(size.dtype).eps) * size


def is_outside(walls: Sequence[Barrier], place: Vector) -> Array:
    gaps = [gap_to(wall, place) for wall in walls]
    beyond = (gap.distance < -LEAK * _scale(wall, place, gap.normal) for wall, gap in zip(walls, gaps, strict=True))
    return functools.reduce(jnp.logical_or, beyond)


def just_inside(walls: Sequence[Barrier], place: Vector, origin: Vector | None) -> Vector:
    """For an observer: a walker on a wall is put inside by more than the rounding of its position."""
    for wall in walls:
        gap = gap_to(wall, place)
        scale = _scale(wall, place, gap.normal) + (0 if origin is None else _scale(wall, origin, gap.normal))
        margin = float(np.finfo(scale.dtype).eps) * scale
        place = moved(place, gap.normal, jnp.where(gap.distance < margin / 2, margin - gap.distance, 0))
    return place
