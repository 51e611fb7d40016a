"""Straight edges in the plane, which in space go on along z. A walker looks at those in its own
cell of a grid.

A solid outline has edges of one side. It is nowhere thinner than several `slack`s, and a walker
that is up to one slack behind an edge still meets it. So rounding lets none through. An outline
that can be passed has edges of two sides, and a walker keeps off them by a little.
"""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import DTypeLike

from rtpsim.basics import vectors
from rtpsim.basics.calls import argument
from rtpsim.basics.vectors import Vector, dot, moved, scaled
from rtpsim.geometry.arcs import arc_to_wall
from rtpsim.geometry.cells import MARGIN, Cells
from rtpsim.geometry.contacts import CellPosition, Face, Gap, Near, Ray, TracedSurface
from rtpsim.geometry.outlines.edge_grids import edge_grid_of
from rtpsim.geometry.tiling import Tiling
from rtpsim.model import Model
from rtpsim.sampling.trees import Tree, anywhere, choose, least, record, row_of, static, when

# edges that meet at a smaller angle are one curve: to go on is no arrival
CURVE = math.cos(math.radians(20))
# and at a smaller angle than this, one plane to a diffusing walker
FLAT = math.cos(math.radians(6))
# empty cells in one stretch, after which rounding is still within a cell's margin
LONGEST_SKIP = 4096
LOST = 100  # slacks behind an edge


def _no_edge(like: Array) -> Face:
    zero = jnp.zeros_like(like)
    return Face(jnp.zeros((), np.int32), (zero, zero), None, (zero, zero), zero)


def _normal(edge: Face) -> Vector:
    """Returns the normal that points towards the walker."""
    return scaled(edge.normal, edge.label.astype(edge.half_length.dtype))


def _along(edge: Face, vector: Vector) -> Array:
    return edge.normal[1] * vector[0] - edge.normal[0] * vector[1]


def _beside(edge: Face, offset: Vector) -> tuple[Array, Array]:
    """Returns how far a place is in front of the edge's line, and along it from its middle."""
    outward = moved(offset[:2], edge.centre, -1.0)
    return dot(outward, edge.normal), _along(edge, outward)


def _distance(edge: Face, offset: Vector) -> Array:
    height, along = _beside(edge, offset)
    return vectors.length((height, jnp.maximum(jnp.abs(along) - edge.half_length, 0)))


@record
class TracedOutline(TracedSurface):
    # cell by cell, the piece of each that is near: its middle, its normal and half its length
    edges: Array
    # of each piece, along it; and at each 1 for a corner that juts out, -1 for a hollow one, or
    # else 0
    ends: Array
    # For each: its first row of `edges`, the next one's, the empty cells about it (-1 in a solid),
    # and a spare number, since a row of four is read quicker.
    cells: Array
    counts: Array  # of cells, on each axis
    masks: Array  # on a cell's number, which wrap it where there is a period
    tiling: Tiling
    sight: Array  # how far beyond a cell its edges are listed, in cells
    slack: Array
    extent: Array  # over which it is no plane to a walker that passes it
    has_two_sides: bool = static()
    is_in_one_cell: bool = static()

    @classmethod
    def of(cls, model: Model, number: int, dtype: DTypeLike) -> "TracedOutline":
        """Returns the model's wall of that `number`."""
        wall = model.walls[number]
        grid = edge_grid_of(model, np.dtype(dtype).name)
        own = grid.outlines[number]
        return cls(
            edges=argument(own.edges, dtype),
            ends=argument(own.ends, dtype),
            cells=argument(own.cells, np.int32),
            counts=argument(grid.counts, np.int32),
            masks=argument(np.where(grid.wraps, grid.counts - 1, -1), np.int32),
            tiling=Tiling.of(Cells.upright(grid.size, grid.size / 2), grid.start, dtype, MARGIN),
            sight=argument(grid.sight, dtype),
            slack=argument(grid.slack, dtype),
            extent=argument(wall.plane_within(), dtype),
            has_two_sides=wall.has_two_sides,
            is_in_one_cell=own.is_in_one_cell,
            **cls.behaviour(model, wall, number, dtype),
        )

    @property
    def has_corners(self) -> bool:
        return True

    @property
    def _standoff(self) -> Array | float:
        return self.slack / 4 if self.has_two_sides else 0.0

    def _cell(self, site: CellPosition) -> tuple[Array, Array, Array]:
        """Returns the site's row of `cells`, also if it is off the grid."""
        number = beyond = jnp.int32(0)
        for cell, mask, count in zip(site.cell, self.masks, self.counts, strict=True):
            index = jnp.clip(cell & mask, 0, count - 1)
            number = number * count + index
            beyond = jnp.maximum(beyond, jnp.abs((cell & mask) - index))
        first, stop, empty, _ = row_of(self.cells, number)
        return (
            first,
            stop,
            jnp.where(empty < 0, empty, jnp.minimum(jnp.maximum(empty, beyond), LONGEST_SKIP)),
        )

    def _edge(self, row: Array, offset: Vector) -> Face:
        x, y, *normal, half_length = row_of(self.edges, row)
        edge = Face(jnp.ones((), np.int32), (x, y), None, tuple(normal), half_length)
        is_behind = self.has_two_sides and _beside(edge, offset)[0] < 0
        return edge._replace(label=choose(is_behind, -edge.label, edge.label))

    def _visit(
        self, visit: Callable[[Tree, Face, Array], Tree], carried: Tree, site: CellPosition
    ) -> Tree:
        """Visits each edge of the site's cell, with its row."""
        first, stop, _ = self._cell(site)
        if self.is_in_one_cell:  # all walkers look at the same edge at once, which is far quicker

            def visit_row(carried: Tree, row: Array) -> tuple[Tree, None]:
                return visit(carried, self._edge(row, site.offset), row), None

            rows = jnp.arange(len(self.edges), dtype=np.int32)
            return choose(first < stop, lax.scan(visit_row, carried, rows)[0], carried)

        def visit_next(progress: tuple[Array, Tree]) -> tuple[Array, Tree]:
            row, carried = progress
            return row + 1, visit(carried, self._edge(row, site.offset), row)

        return lax.while_loop(lambda progress: progress[0] < stop, visit_next, (first, carried))[1]

    def site_at(self, place: Vector, key: Array) -> CellPosition:
        touched = (_no_edge(place[0]),) * (2 * self.holds)
        return self.tiling.locate(place, touched)

    def gap(self, place: Vector, site: CellPosition, face: Face, path: Vector | None = None) -> Gap:
        height, _ = _beside(face, site.offset if path is None else moved(site.offset, path[:2]))
        height, normal = choose(
            self.has_two_sides, (height * face.label, _normal(face)), (height, face.normal)
        )
        return Gap(
            height.astype(self.slack.dtype) - self._standoff,
            (*normal, 0 * self.slack)[: len(place)],
        )

    def _meeting(self, edge: Face, site: CellPosition, ray: Ray) -> tuple[Array, Array]:
        """Returns whether the ray meets that edge, and how far on."""
        height, along = _beside(edge, site.offset)
        velocity = ray.velocity[:2]
        approach = -dot(velocity, _normal(edge) if self.has_two_sides else edge.normal)
        speed = _along(edge, velocity)
        height = jnp.abs(height) if self.has_two_sides else height
        passed = jnp.where(speed < 0, -along, along)
        # A grazing ray may seem to cross the edge's line just before the edge begins. It then meets
        # that beginning.
        time = jnp.maximum(height, 0) / approach
        time = jnp.where(
            passed + jnp.abs(speed) * time < -edge.half_length,
            (-edge.half_length - passed) / jnp.abs(speed),
            time,
        )
        is_met = (approach > 0) & (passed + jnp.abs(speed) * time <= edge.half_length)
        is_met &= height - approach * time > -self.slack / (8 if self.has_two_sides else 1)
        if self.has_two_sides:
            time = jnp.maximum(time - self._standoff / approach, 0)
        if (arc := ray.arc) is not None:
            tau = arc_to_wall(arc, *self.gap(ray.velocity, site, edge), jnp.zeros_like(height))
            is_on_it = (jnp.abs(along + _along(edge, arc.path_to(tau))) <= edge.half_length) & (
                height > -self.slack
            )
            is_met, time = choose(arc.is_on, (is_on_it, tau), (is_met, time))
        for touched in site.touched:  # which also leaves out all that are parallel to it
            is_met &= (
                ~touched.is_there
                | (touched.normal[0] != edge.normal[0])
                | (touched.normal[1] != edge.normal[1])
            )
        return is_met, time

    def _time_to_end(self, edge: Face, site: CellPosition, ray: Ray) -> Array:
        """Returns when a walker that slides along that edge is just past its end."""
        speed = _along(edge, ray.velocity)
        along = _beside(edge, site.offset)[1]
        way = jnp.maximum(
            edge.half_length + self.slack / 4 - jnp.where(speed < 0, -along, along), self.slack / 4
        )
        slides = edge.is_there if ray.arc is None else edge.is_there & ~ray.arc.is_on
        return jnp.where(slides, way / jnp.abs(speed), np.inf)

    def first_hit(
        self, place: Vector, site: CellPosition, ray: Ray, limit: Array
    ) -> tuple[Array, Face]:
        def visit(first: tuple[Array, Array], edge: Face, row: Array) -> tuple[Array, Array]:
            is_met, way = self._meeting(edge, site, ray)
            return choose(is_met & (way < first[0]), (way, row), first)

        empty_cells = jnp.maximum(self._cell(site)[2], 0).astype(limit.dtype)
        limit = least(limit, self.tiling.way_out(site, ray, empty_cells))
        limit = least(limit, *(self._time_to_end(each, site, ray) for each in site.touched))
        way, row = self._visit(visit, (limit, jnp.int32(-1)), site)
        return way, self._edge(jnp.maximum(row, 0), site.offset).kept_if(row >= 0)

    def is_arrival(self, site: CellPosition, face: Face) -> Array:
        return face.is_there & ~anywhere(
            dot(_normal(each), _normal(face)) > CURVE for each in site.touched
        )

    def settle(self, place: Vector, site: CellPosition, path: Vector) -> Vector:
        """Mere rounding is left alone, so that a walker that is stuck does not move at all."""
        for edge in site.touched:
            distance, normal = self.gap(place, site, edge, path)
            # a longer pull could take it behind the next edge
            lift = jnp.maximum(-distance, -self.slack / 4)
            path = moved(
                path, normal, jnp.where(edge.is_there & (jnp.abs(lift) > self.slack / 8), lift, 0)
            )
        return path

    def pass_through(
        self, site: CellPosition, face: Face, path: Vector
    ) -> tuple[CellPosition, Vector]:
        distance, normal = self.gap(path, site, face, path)
        return site, moved(
            path, normal, jnp.where(face.is_there, -distance - 2 * self._standoff, 0)
        )

    def _follow_edges(self, site: CellPosition) -> CellPosition:
        """Replaces each touched edge by its piece in this cell, the next of its curve, or none."""

        def visit(
            found: list[tuple[Array, Face]], edge: Face, _: Array
        ) -> list[tuple[Array, Face]]:
            height, along = _beside(edge, site.offset)
            is_on = (jnp.abs(height) < 2 * self.slack) & (jnp.abs(along) <= edge.half_length)
            likenesses = [dot(_normal(edge), _normal(each)) for each in site.touched]
            return [
                choose(is_on & (own > best[0]), (own, edge), best)
                for own, best in zip(likenesses, found, strict=True)
            ]

        none = jnp.full_like(self.slack, CURVE), _no_edge(self.slack)
        return site._replace(
            touched=tuple(edge for _, edge in self._visit(visit, [none] * len(site.touched), site))
        )

    def advance(self, site: CellPosition, face: Face, path: Vector, ray: Ray) -> CellPosition:
        site = site.touching(face)._replace(offset=moved(site.offset, path[:2]))
        site = self.tiling.recentre(site)
        ends = (
            each.is_there
            & (jnp.abs(_beside(each, site.offset)[1]) > each.half_length + self.slack / 8)
            for each in site.touched
        )
        return when(anywhere(ends), self._follow_edges, site) if site.touched else site

    def _nearest_of(
        self, site: CellPosition, counts: Callable[[Face], Array | bool], within: Array
    ) -> tuple[Array, Face]:
        def visit(best: tuple[Array, Face], edge: Face, _: Array) -> tuple[Array, Face]:
            distance = _distance(edge, site.offset)
            return choose(counts(edge) & (distance < best[0]), (distance, edge), best)

        return self._visit(visit, (within, _no_edge(within)), site)

    def nearest(self, place: Vector, site: CellPosition) -> list[Near]:
        """Returns the nearest edge, and the nearest that is no part of that one's plane."""
        seen = (
            jnp.maximum(self._cell(site)[2], 0).astype(self.slack.dtype) + self.sight
        ) * self.tiling.size.min()

        def faces_the_walker(edge: Face) -> Array:
            return self.gap(place, site, edge).distance > -self.slack

        def is_another(edge: Face) -> Array:
            likeness = dot(_normal(edge), _normal(first[1]))
            return (likeness < FLAT) & ((likeness > -FLAT) | faces_the_walker(edge))

        first = self._nearest_of(site, faces_the_walker, seen)
        found = []
        for distance, edge in (first, self._nearest_of(site, is_another, seen)):
            height, normal = self.gap(place, site, edge)
            # and not beyond its end
            is_over = edge.is_there & (height + self.slack > FLAT * distance)
            radius = self.extent if self.has_two_sides else self.extent + np.inf
            end = jnp.where(is_over, edge.half_length - jnp.abs(_beside(edge, site.offset)[1]), 0)
            found.append(
                Near(
                    edge.kept_if(is_over),
                    Gap(jnp.where(is_over, height, distance), normal),
                    radius,
                    end,
                )
            )
        return found

    def is_beyond(self, place: Vector, site: CellPosition, strictly: bool = False) -> Array:
        """The nearest point of the outline tells.

        Where rounding leaves a doubt, the answer is `strictly`.
        """

        def visit(best: tuple[Array, Array], edge: Face, row: Array) -> tuple[Array, Array]:
            height, along = _beside(edge, site.offset)
            low, high, at_low, at_high = row_of(self.ends, row)
            corner = jnp.where(along < low, at_low, jnp.where(along > high, at_high, 0))
            distance = vectors.length((height, along - jnp.clip(along, low, high)))
            is_behind = (jnp.where(corner == 0, height, corner) < 0) & (
                strictly or distance > LOST * self.slack
            )
            distance += jnp.where(is_behind == strictly, 0, self.slack / 4)
            return choose(distance < best[0], (distance, is_behind), best)

        if self.has_two_sides:
            return jnp.zeros((), bool)
        return self._visit(visit, (self.slack + np.inf, self._cell(site)[2] < 0), site)[1]

    def rounding(self, place: Vector) -> Array:
        return self.slack

    def just_inside(self, place: Vector, site: CellPosition, origin: Vector | None) -> Vector:
        """Returns the place that its cell gives, since the sum of its paths slowly strays from
        that.
        """
        return (*self.tiling.place_of(site), *place[2:])
