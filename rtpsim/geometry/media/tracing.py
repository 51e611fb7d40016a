"""A medium as a surface: the cell that a walker is in, and the obstacles that reach into it."""

import functools
import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import DTypeLike

from rtpsim.basics import vectors
from rtpsim.basics.calls import Call, argument
from rtpsim.basics.vectors import Vector, dot, moved, scaled
from rtpsim.geometry.arcs import SHORT_ARC
from rtpsim.geometry.contacts import LEAK, CellPosition, Face, Gap, Near, Ray, TracedSurface
from rtpsim.geometry.tiling import Tiling
from rtpsim.model import Medium, Model
from rtpsim.model.surroundings import MOST_WALLS
from rtpsim.sampling.trees import Tree, choose, least, record, static

# From the walker's place beside an obstacle's centre, and its radius: whether a path meets it, and
# how far on.
Meets = Callable[[Vector, Array], tuple[Array, Array]]


def _no_face(like: Vector) -> Face:
    return Face(jnp.zeros((), np.int32), tuple(map(jnp.zeros_like, like)), jnp.ones_like(like[0]))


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
    """Returns the test for a path that bends. It is that of a line for a curvature of 0.

    The way is measured by 2τ / curvature.
    """
    quarter_square = curvature * curvature / 4

    def meets(outward: Vector, radius: Array) -> tuple[Array, Array]:
        approach = -dot(outward, forward)
        gap = jnp.maximum(dot(outward, outward) - radius * radius, 0)
        nearest = moved(outward, forward, approach)
        bending = gap * quarter_square - dot(outward, bend)
        # NaN if it passes by
        root = jnp.sqrt(radius * radius - dot(nearest, nearest) - gap * bending)
        above, below = choose(approach > 0, (gap, approach + root), (approach - root, 1 + bending))
        return (approach > 0) | (below < 0), above / below

    return meets


def _longest_arc(model: Model, medium: Medium) -> float:
    """Returns the τ for which a walker may slide round an obstacle before it must look again."""
    is_pressed = model.presses and not medium.may.absorbs
    if not ((model.top_speed or model.drift) and (medium.rules.let_slide or is_pressed)):
        return 0.0
    are_planes_or_spheres = all(
        wall.curvature() or math.isinf(wall.curvature_radius()) for wall in model.walls
    )
    return 1.0 if medium.rules.let_slide and are_planes_or_spheres else SHORT_ARC


@record
class TracedMedium(TracedSurface):
    obstacles: Call
    tiling: Tiling
    halvings: Array | None  # of the layout's own cells, by axis, where float32 is too coarse
    least_radius: Array
    arcs: float = static()
    # whether a flow can keep a walker chattering on an obstacle, until rounding takes it in
    settles: bool = static()

    @classmethod
    def of(cls, model: Model, medium: Medium, dtype: DTypeLike) -> "TracedMedium":
        dimensions = model.dimensions
        halvings = medium.halvings(dimensions)
        return cls(
            obstacles=Call.of(type(medium).obstacles, medium.constants_in(dimensions), dtype),
            tiling=Tiling.of(medium.walkers_cells(dimensions), model.origin, dtype),
            halvings=argument(halvings, np.int32) if halvings.any() else None,
            least_radius=argument(medium.least_radius(), dtype),
            arcs=_longest_arc(model, medium),
            settles=any(each.may_jump(dimensions) for each in model.curved_drifts),
            **cls.behaviour(model, medium, MOST_WALLS, dtype),
        )

    @property
    def longest_arc(self) -> float:
        return self.arcs

    def _visit(
        self, visit: Callable[[Tree, Face], Tree], carried: Tree, site: CellPosition
    ) -> Tree:
        """Visits each obstacle that may reach into the site's cell."""
        cell = site.cell
        if self.halvings is not None:
            cell = tuple(
                index >> count for index, count in zip(site.cell, self.halvings, strict=True)
            )

        def near_the_cell(axis: int, *parts: Array) -> Array:
            size, count = self.tiling.size[axis], self.halvings[axis]  # type: ignore[index]
            own = (2 * (site.cell[axis] - (cell[axis] << count)) + 1 - (1 << count)).astype(
                size.dtype
            )
            halves = [jnp.round(2 * part / size) for part in parts]  # which cancel exactly
            return (sum(halves) - own) * (size / 2) + sum(
                x - n * (size / 2) for x, n in zip(parts[1:], halves[1:], strict=True)
            )

        def visit_one(
            carried: Tree, centre: Vector, radius: Array, label: Array, *rest: Vector
        ) -> Tree:
            if self.halvings is None:
                return visit(carried, Face(label, functools.reduce(moved, rest, centre), radius))
            return visit(
                carried,
                Face(label, tuple(map(near_the_cell, range(len(cell)), centre, *rest)), radius),
            )

        return self.obstacles(visit_one, carried, cell, site.key)

    def site_at(self, place: Vector, key: Array) -> CellPosition:
        touched = (_no_face(place),) * (len(place) * self.holds)
        return self.tiling.locate(place, touched)._replace(key=key)

    def advance(self, site: CellPosition, face: Face, path: Vector, ray: Ray) -> CellPosition:
        if ray.arc is not None:  # a tangent leaves the obstacle
            site = site.kept_if(ray.arc.is_on | (dot(path, path) == 0))
        return self.tiling.recentre(site.touching(face)._replace(offset=moved(site.offset, path)))

    def gap(self, place: Vector, site: CellPosition, face: Face, path: Vector | None = None) -> Gap:
        outward = moved(
            site.offset if path is None else moved(site.offset, path), face.centre, -1.0
        )
        distance = vectors.length(outward)
        return Gap(distance - face.size, scaled(outward, 1 / (distance + 1e-30)))

    def settle(self, place: Vector, site: CellPosition, path: Vector) -> Vector:
        for face in site.touched if self.settles else ():
            distance, normal = self.gap(place, site, face, path)
            path = moved(
                path,
                normal,
                jnp.where(face.is_there & (distance < -LEAK / 8 * face.size), -distance, 0),
            )
        return path

    def is_beyond(self, place: Vector, site: CellPosition, strictly: bool = False) -> Array:
        def visit(inside: Array, face: Face) -> Array:
            leak = 0 if strictly else LEAK * (face.size + self.tiling.size[0] / 64)
            return inside | (self.gap(place, site, face).distance < -leak)

        return self._visit(visit, jnp.zeros((), bool), site)

    def rounding(self, place: Vector) -> Array:
        return 1e-6 * self.tiling.size[0]

    def nearest(self, place: Vector, site: CellPosition) -> list[Near]:
        """Returns the nearest two, from the cells about the nearest corner.

        Those show all that is within half a cell, and beyond it anything may be.
        """

        def visit_cell(
            found: list[tuple[Array, Face]], corner: Array
        ) -> tuple[list[tuple[Array, Face]], None]:
            sides = zip(site.offset, corner, strict=True)
            cells = tuple(jnp.where(x < 0, -side, side).astype(x.dtype) for x, side in sides)

            def visit(found: list[tuple[Array, Face]], face: Face) -> list[tuple[Array, Face]]:
                face = face._replace(centre=moved(face.centre, self.tiling.span(cells)))
                own = (self.gap(place, site, face).distance, face)
                first, second = found
                is_new = (face.label != first[1].label) & (own[0] < second[0])
                return choose(is_new, choose(own[0] < first[0], [own, first], [first, own]), found)

            return self._visit(visit, found, self.tiling.shift(site, cells)), None

        unseen = self.tiling.size.min() / 2, _no_face(place)._replace(radius=self.least_radius)
        corners = np.indices((2,) * len(place), np.int32).reshape(len(place), -1).T
        found, _ = lax.scan(visit_cell, [unseen, unseen], jnp.asarray(corners))
        return [
            Near(face, Gap(gap, self.gap(place, site, face).normal), face.size)
            for gap, face in found
        ]

    def _first_obstacle(self, site: CellPosition, meets: Meets, limit: Array) -> tuple[Array, Face]:
        def visit(first: tuple[Array, Face], face: Face) -> tuple[Array, Face]:
            is_met, way = meets(moved(site.offset, face.centre, -1.0), face.size)
            for touched in site.touched:
                is_met &= touched.label != face.label
            return choose(is_met & (way < first[0]), (way, face), first)

        return self._visit(visit, (limit, _no_face(site.offset)), site)

    def first_hit(
        self, place: Vector, site: CellPosition, ray: Ray, limit: Array
    ) -> tuple[Array, Face]:
        limit = least(self.tiling.way_out(site, ray), limit)
        velocity = ray.velocity
        if (arc := ray.arc) is None:
            return self._first_obstacle(site, _along_a_line(velocity), limit)
        # This is the way that one unit of τ, or of time, goes.
        unit = jnp.where(arc.is_on, 2 * arc.radius, vectors.length(velocity))
        inverse = 1 / unit
        on_arc = arc.forward, scaled(arc.outward, 2 * inverse), 2 * inverse
        straight = scaled(velocity, inverse), (0,) * len(velocity), 0
        way, face = self._first_obstacle(
            site, _along_a_circle(*choose(arc.is_on, on_arc, straight)), limit * unit
        )
        return jnp.where(face.is_there, way * inverse, limit), face
