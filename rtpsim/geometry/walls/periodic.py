"""A wall with periodic boundaries. A walker sees the copy in its own cell."""

import dataclasses

import jax.numpy as jnp
from jax import Array
from numpy.typing import DTypeLike

from rtpsim.basics import vectors
from rtpsim.basics.vectors import Vector, moved
from rtpsim.geometry.contacts import CellPosition, Face, Gap, Near, Ray, TracedSurface
from rtpsim.geometry.tiling import Tiling
from rtpsim.geometry.walls.tracing import ThinWall, TracedWall
from rtpsim.model import Model
from rtpsim.model.timing import Timing
from rtpsim.sampling.trees import least, record


@record
class PeriodicWall(TracedSurface):
    wall: TracedWall  # as seen from the middle of its cell
    tiling: Tiling

    @classmethod
    def of(cls, model: Model, number: int, timing: Timing, dtype: DTypeLike) -> "PeriodicWall":
        wall = model.walls[number]
        cells = wall.copies()
        assert cells is not None
        tiling = Tiling.of(cells, model.origin, dtype)
        return cls(
            wall=TracedWall.of(model, number, wall.seen_from(cells.middle), timing, dtype),
            tiling=dataclasses.replace(tiling, first_cell=None),
            **cls.behaviour(model, wall, number, dtype),
        )

    @property
    def is_hollow(self) -> bool:
        return self.wall.is_hollow

    def site_at(self, place: Vector, key: Array) -> CellPosition:
        offset = self.tiling.locate(place).offset
        return self.wall.site_at(offset, key)._replace(offset=offset)

    def advance(self, site: CellPosition, face: Face, path: Vector, ray: Ray) -> CellPosition:
        site = site.touching(face)._replace(offset=moved(site.offset, path))
        cells = self.tiling.cells_away(site.offset)
        site = self.tiling.shift(site, cells)
        if not isinstance(self.wall, ThinWall) or site.side is None:
            return site
        has_left = vectors.dot(cells, cells) > 0
        return site._replace(side=jnp.where(has_left, self.wall.side_at(site.offset), site.side))

    def gap(self, place: Vector, site: CellPosition, face: Face, path: Vector | None = None) -> Gap:
        return self.wall.gap(site.offset, site, face, path)

    def first_hit(
        self, place: Vector, site: CellPosition, ray: Ray, limit: Array
    ) -> tuple[Array, Face]:
        limit = least(limit, self.tiling.way_out(site, ray))
        return self.wall.first_hit(site.offset, site, ray, limit)

    def nearest(self, place: Vector, site: CellPosition) -> list[Near]:
        """Returns its own copy, and the next one along each axis."""
        (own,) = self.wall.nearest(site.offset, site)
        no_face = own.face.kept_if(jnp.zeros((), bool))
        heights = self.tiling.components(site.offset)
        found = [own]
        for axis, height in enumerate(heights):
            cells = [jnp.zeros_like(height)] * len(heights)
            cells[axis] = jnp.where(height < 0, -1, 1).astype(height.dtype)
            distance, normal = self.wall.gap(self.tiling.shift(site, tuple(cells)).offset)
            gap = Gap(jnp.abs(distance), vectors.scaled(normal, jnp.sign(distance)))
            found.append(own._replace(face=no_face, gap=gap))
        return found

    def is_beyond(self, place: Vector, site: CellPosition, strictly: bool = False) -> Array:
        return self.wall.is_beyond(site.offset, site, strictly)

    def rounding(self, place: Vector) -> Array:
        return 1e-6 * self.tiling.size.max()

    def longest_way(self, place: Vector, site: CellPosition) -> Array | None:
        return self.wall.longest_way(site.offset, site)

    def settle(self, place: Vector, site: CellPosition, path: Vector) -> Vector:
        return self.wall.settle(site.offset, site, path)

    def pass_through(
        self, site: CellPosition, face: Face, path: Vector
    ) -> tuple[CellPosition, Vector]:
        return self.wall.pass_through(site, face, path)
