"""Periodic boundaries: a walker in space that is cut into cells.

It keeps its cell's whole number and its offset from the middle, so it is as exact a million cells
from its start as in the first. Media, outlines and periodic walls all repeat in this way.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from rtpsim.basics.arrays import Floats
from rtpsim.basics.calls import argument
from rtpsim.basics.vectors import Vector, dot, moved, scaled
from rtpsim.geometry.arcs import arc_to_faces
from rtpsim.geometry.cells import MARGIN, Cells
from rtpsim.geometry.contacts import CellPosition, Face, Ray
from rtpsim.sampling.trees import least, record


@record
class Tiling:
    size: Array  # of a cell, along each of its axes
    reach: Array  # from a cell's middle, as far as a walker may go in one stretch
    first_cell: Array | None  # where place 0 is; None if all cells are alike
    first_offset: Array
    axes: Array | None  # None for the first axes of the coordinates

    @classmethod
    def of(
        cls, cells: Cells, start: Floats, dtype: DTypeLike, margin: float = MARGIN / 2
    ) -> "Tiling":
        """Returns the tiling for walkers whose places count from `start`."""
        is_upright = np.array_equal(cells.axes, np.eye(len(start)))
        return cls(
            size=argument(cells.size, dtype),
            reach=argument((0.5 + margin) * cells.size, dtype),
            first_cell=argument(cells.numbers_at(start), np.int32),
            first_offset=argument(cells.folded(start) - cells.middle, dtype),
            axes=None if is_upright else argument(cells.axes, dtype),
        )

    def components(self, vector: Vector) -> Vector:
        """Returns those along the cell's axes."""
        if self.axes is None:
            return vector[: len(self.size)]
        return tuple(dot(tuple(axis), vector) for axis in self.axes)

    def span(self, cells: Vector) -> Vector:
        """Returns the vector that leads so many cells further along each axis."""
        lengths = tuple(count * size for count, size in zip(cells, self.size, strict=True))
        if self.axes is None:
            return lengths
        return tuple(dot(lengths, tuple(column)) for column in self.axes.T)

    def locate(self, place: Vector, touched: tuple[Face, ...] = ()) -> CellPosition:
        """Returns the cell and the offset of a newborn walker."""
        offset = moved(place[: len(self.first_offset)], tuple(self.first_offset))
        cell = () if self.first_cell is None else tuple(self.first_cell)
        return self.recentre(CellPosition(touched, cell, offset))

    def place_of(self, site: CellPosition) -> Vector:
        """Returns the inverse of `locate`, in a tiling that counts its cells."""
        assert self.first_cell is not None
        numbers = moved(site.cell, tuple(-self.first_cell))
        cells = tuple(each.astype(self.size.dtype) for each in numbers)
        return moved(self.span(cells), moved(site.offset, tuple(self.first_offset), -1.0))

    def cells_away(self, offset: Vector) -> Vector:
        """Returns how many cells from the present one an offset lies, along each axis."""
        pairs = zip(self.components(offset), self.size, strict=True)
        return tuple(jnp.round(x * (1 / size)) for x, size in pairs)

    def shift(self, site: CellPosition, cells: Vector) -> CellPosition:
        """Returns the same place, as it is seen from so many cells further along each axis."""
        span = self.span(cells)
        touched = tuple(
            face._replace(centre=moved(face.centre, span, -1.0)) if face.centre else face
            for face in site.touched
        )
        counts = tuple(count.astype(np.int32) for count in cells)
        cell = site.cell and moved(site.cell, counts)
        return site._replace(touched=touched, cell=cell, offset=moved(site.offset, span, -1.0))

    def recentre(self, site: CellPosition) -> CellPosition:
        """Returns the same place, as it is seen from the cell that holds it."""
        return self.shift(site, self.cells_away(site.offset))

    def way_out(self, site: CellPosition, ray: Ray, further: Array | None = None) -> Array:
        """Returns the time, or τ on an arc, after which a ray leaves its cell's reach.

        That reach may be so many cells `further`.
        """
        offset, reach = self.components(site.offset), tuple(self.reach)
        if further is not None:
            reach = moved(reach, scaled(tuple(self.size), further))
        axes = zip(offset, self.components(ray.velocity), reach, strict=True)
        straight = least(*(jnp.abs((jnp.where(v < 0, -r, r) - x) / v) for x, v, r in axes))
        arc = ray.arc
        if arc is None:
            return straight
        along_axes = self.components(arc.forward), self.components(arc.outward), offset, reach
        taus = (
            tau for own in zip(*along_axes, strict=True) for tau in arc_to_faces(arc.radius, *own)
        )
        return jnp.where(arc.is_on, least(arc.last, *taus), straight)
