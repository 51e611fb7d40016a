"""A wall that repeats. A walker sees the copy in its own cell, from which its offset counts."""

import jax.numpy as jnp
from jax import Array

from rtpsim.basics import vectors
from rtpsim.basics.vectors import Vector, moved
from rtpsim.geometry.cells import along, to_the_faces
from rtpsim.geometry.contacts import CellPosition, Face, Gap, Near, Ray, Surface
from rtpsim.geometry.walls.tracing import ThinWall, Wall
from rtpsim.sampling.trees import least, record


@record
class Repeated(Surface):
    wall: Wall  # as seen from the middle of its cell
    axes: Array  # unit vectors at right angles, along which it repeats
    size: Array  # of a cell, on each of them
    reach: Array  # from its middle, within which there is no other copy
    first_offset: Array

    @property
    def is_hollow(self) -> bool:
        return self.wall.is_hollow

    @property
    def _axes(self) -> list[Vector]:
        return [tuple(each) for each in self.axes]

    def _shifted(self, offset: Vector, cells: Vector) -> Vector:
        for axis, count, size in zip(self._axes, cells, self.size, strict=True):
            offset = moved(offset, axis, -count * size)
        return offset

    def _cells(self, offset: Vector) -> Vector:
        return tuple(
            jnp.round(x / size)
            for x, size in zip(along(self._axes, offset), self.size, strict=True)
        )

    def site_at(self, place: Vector, key: Array) -> CellPosition:
        offset = moved(place, tuple(self.first_offset))
        offset = self._shifted(offset, self._cells(offset))
        return self.wall.site_at(offset, key)._replace(offset=offset)

    def advanced(self, site: CellPosition, face: Face, path: Vector, ray: Ray) -> CellPosition:
        cells = self._cells(offset := moved(site.offset, path))
        site = site.touching(face)._replace(offset=self._shifted(offset, cells))
        if not isinstance(self.wall, ThinWall):
            return site
        has_left = vectors.dot(cells, cells) > 0
        return site._replace(side=jnp.where(has_left, self.wall.side_at(site.offset), site.side))

    def gap(self, place: Vector, site: CellPosition, face: Face, path: Vector | None = None) -> Gap:
        return self.wall.gap(site.offset, site, face, path)

    def first_hit(
        self, place: Vector, site: CellPosition, ray: Ray, limit: Array
    ) -> tuple[Array, Face]:
        offset, velocity = along(self._axes, site.offset), along(self._axes, ray.velocity)
        limit = least(limit, to_the_faces(ray, self._axes, offset, velocity, tuple(self.reach)))
        return self.wall.first_hit(site.offset, site, ray, limit)

    def nearest(self, place: Vector, site: CellPosition) -> list[Near]:
        """Its own copy, and the next one along each axis."""
        (own,), others = self.wall.nearest(site.offset, site), []
        for axis, x, size in zip(
            self._axes, along(self._axes, site.offset), self.size, strict=True
        ):
            distance, normal = self.wall.gap(
                moved(site.offset, axis, jnp.where(x < 0, size, -size))
            )
            gap = Gap(jnp.abs(distance), vectors.scaled(normal, jnp.sign(distance)))
            others.append(own._replace(face=own.face.kept_if(jnp.zeros((), bool)), gap=gap))
        return [own, *others]

    def is_beyond(self, place: Vector, site: CellPosition, strictly: bool = False) -> Array:
        return self.wall.is_beyond(site.offset, site, strictly)

    def rounding(self, place: Vector) -> Array:
        return 1e-6 * self.size.max()

    def longest_way(self, place: Vector, site: CellPosition) -> Array | None:
        return self.wall.longest_way(site.offset, site)

    def settled(self, place: Vector, site: CellPosition, path: Vector) -> Vector:
        return self.wall.settled(site.offset, site, path)

    def passed(self, site: CellPosition, face: Face, path: Vector) -> tuple[CellPosition, Vector]:
        return self.wall.passed(site, face, path)
