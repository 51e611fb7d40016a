"""The geometry of walls, as a walker needs it.

It knows the walls that it touches by their bits, and never judges that from a distance. It meets a wall only while it
approaches, and at once if rounding has left it beyond. So rounding cannot let it through.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.sampling.trees import choose
from rtpsim.walker import vectors
from rtpsim.walker.parameters import Barrier, Crowd, Setting
from rtpsim.walker.vectors import Vector, dot, moved, scaled

PARALLEL = 1e-5  # a path within this angle of a wall runs along it
LEAK = 1e-4  # a walker that is beyond a wall by this share of its coordinates is lost
NO_WALL, ALL = np.int32(0), np.int32(2**16 - 1)


class Gap(NamedTuple):
    distance: Array
    normal: Vector


def gap_to(wall: Barrier, place: Vector) -> Gap:
    return Gap(*wall.gap(place))


def among(wall: Barrier | Crowd, bits: Array) -> Array:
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


def corner_distance(setting: Setting, gaps: Sequence[Gap]) -> Array:
    """How far a walker is from feeling two walls at once."""
    pairs = (jnp.maximum(gaps[first].distance, gaps[second].distance) for first, second in setting.corners)
    return functools.reduce(jnp.minimum, pairs)


def _across(place: Vector, normal: Vector) -> Array:
    """The size of the terms that add up to a distance."""
    return functools.reduce(jnp.add, (jnp.abs(x * n) for x, n in zip(place, normal, strict=True)))


def _scale(wall: Barrier, place: Vector, normal: Vector) -> Array:
    return _across(place, normal) + jnp.maximum(wall.size, wall.least_size)


def _rounding(wall: Barrier, place: Vector, normal: Vector) -> Array:
    return 32 * float(np.finfo(wall.size.dtype).eps) * _scale(wall, place, normal)


def is_within(wall: Barrier, place: Vector) -> Array:
    """On its side of the wall, or on the wall."""
    gap = gap_to(wall, place)
    return gap.distance >= -_rounding(wall, place, gap.normal)


def is_on_the_spot(wall: Barrier, place: Vector, path: Vector) -> Array:
    """Whether a path to the wall is lost in the rounding of its distance."""
    return functools.reduce(jnp.add, map(jnp.abs, path)) <= _rounding(wall, place, gap_to(wall, place).normal)


def is_outside(setting: Setting, place: Vector) -> Array:
    def is_beyond(wall: Barrier) -> Array:
        gap = gap_to(wall, place)
        return gap.distance < -LEAK * (_scale(wall, place, gap.normal) + setting.extent / 100)

    return functools.reduce(jnp.logical_or, map(is_beyond, setting.walls), jnp.zeros((), bool))


def just_inside(walls: Sequence[Barrier], place: Vector, origin: Vector | None) -> Vector:
    """For an observer: a walker on a wall is put inside by more than the rounding of its position."""
    for wall in walls:
        gap = gap_to(wall, place)
        scale = _across(place, gap.normal) + wall.size
        if origin is not None:
            scale += _across(origin, gap.normal) + wall.size
        margin = float(np.finfo(scale.dtype).eps) * scale + 1e-30  # even for a wall at 0
        place = moved(place, gap.normal, jnp.where(gap.distance < margin / 2, margin - gap.distance, 0))
    return place
