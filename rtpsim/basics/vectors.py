"""Positions and headings in any dimension, as tuples of coordinates.

A turn is a unit vector too: the new heading, in a frame whose first axis is the old one.
"""

import functools

import jax.numpy as jnp
from jax import Array

from rtpsim.sampling.random import Random

Vector = tuple[Array, ...]


def dot(first: Vector, second: Vector) -> Array:
    return functools.reduce(jnp.add, (a * b for a, b in zip(first, second, strict=True)))


def length(vector: Vector) -> Array:
    return jnp.sqrt(dot(vector, vector)) if len(vector) > 1 else jnp.abs(vector[0])


def cross(first: Vector, second: Vector) -> Vector:
    return tuple(first[i - 2] * second[i - 1] - first[i - 1] * second[i - 2] for i in range(3))


def scaled(vector: Vector, factor: Array | float) -> Vector:
    return tuple(each * factor for each in vector)


def moved(position: Vector, direction: Vector, distance: Array | float | None = None) -> Vector:
    if distance is None:
        return tuple(start + each for start, each in zip(position, direction, strict=True))
    return tuple(start + each * distance for start, each in zip(position, direction, strict=True))


def mirrored(vector: Vector, normal: Vector) -> Vector:
    return moved(vector, normal, -2 * dot(vector, normal))


def rotated(heading: Vector, turn: Vector) -> Vector:
    if len(heading) == 1:
        return (heading[0] * turn[0],)
    if len(heading) == 2:
        (x, y), (cos, sin) = heading, turn[:2]
        return x * cos - y * sin, x * sin + y * cos
    # A reflection takes the first axis to the heading. It starts from the nearer pole, so no
    # heading is singular.
    x, y, z = heading
    lean = (y * turn[1] + z * turn[2]) / (1 + jnp.abs(x))
    along = turn[0] - lean
    return x * along - jnp.where(x < 0, -lean, lean), y * along + turn[1], z * along + turn[2]


def renormalised(heading: Vector) -> Vector:
    """Takes one Newton step back to unit length, against the drift of rounding."""
    return scaled(heading, 1.5 - 0.5 * dot(heading, heading)) if len(heading) > 1 else heading


def tilted(cos: Array, sin: Array, azimuth: Vector) -> Vector:
    return (cos, *scaled(azimuth, sin))


def normal_vector(random: Random, dimensions: int) -> Vector:
    pair = random.normal_pair() if dimensions > 1 else ()
    return (*pair, random.normal()) if dimensions % 2 else pair
