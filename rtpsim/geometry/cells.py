"""A walker in a grid of cells: where it leaves one, and how it is seen from the next."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.basics.vectors import Vector, dot, moved, scaled
from rtpsim.geometry.arcs import arc_to_wall
from rtpsim.geometry.contacts import CellPosition, Ray
from rtpsim.sampling.trees import least


def in_other_cell(site: CellPosition, cells: Vector, size: Array) -> CellPosition:
    """The same place, seen from the cell that is so many further on each axis."""
    shift = tuple(count * length for count, length in zip(cells, size, strict=True))
    touched = tuple(each._replace(centre=moved(each.centre, shift, -1.0)) for each in site.touched)
    cell = tuple(
        index + count.astype(np.int32) for index, count in zip(site.cell, cells, strict=True)
    )
    return site._replace(touched=touched, cell=cell, offset=moved(site.offset, shift, -1.0))


def in_its_own_cell(site: CellPosition, size: Array) -> CellPosition:
    cells = tuple(jnp.round(x * (1 / length)) for x, length in zip(site.offset, size, strict=True))
    return in_other_cell(site, cells, size)


def time_to_the_faces(offset: Vector, velocity: Vector, reach: Vector) -> Array:
    """Along a straight line, to the first of those that are that `reach` from the middle."""
    axes = zip(offset, velocity, reach, strict=True)
    return least(*(jnp.abs((jnp.where(v < 0, -r, r) - x) / v) for x, v, r in axes))


def to_the_faces(
    ray: Ray, axes: Sequence[Vector], offset: Vector, velocity: Vector, reach: Vector
) -> Array:
    """Its time, or its τ on an arc. The last three have a number for each of the cell's `axes`."""
    straight = time_to_the_faces(offset, velocity, reach)
    if (arc := ray.arc) is None:
        return straight
    faces = [
        (r + side * x, scaled(axis, side))
        for axis, x, r in zip(axes, offset, reach, strict=True)
        for side in (1, -1)
    ]
    return jnp.where(
        arc.is_on,
        least(*(arc_to_wall(arc, *face, jnp.zeros_like(straight)) for face in faces)),
        straight,
    )


def along(axes: Sequence[Vector], vector: Vector) -> Vector:
    return tuple(dot(axis, vector) for axis in axes)
