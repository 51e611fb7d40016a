"""A wall of one face, known only by its functions, with one side or two."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from rtpsim.basics import vectors
from rtpsim.basics.calls import Call, argument, optional_argument
from rtpsim.basics.vectors import Vector, moved, scaled
from rtpsim.geometry import domain
from rtpsim.geometry.arcs import arc_to_wall
from rtpsim.geometry.contacts import LEAK, CellPosition, Face, Gap, Near, Ray, TracedSurface
from rtpsim.model import Model, Wall
from rtpsim.model.step_limits import SLIDE_PER_STEP, slides_on_arcs
from rtpsim.model.timing import Timing
from rtpsim.sampling.trees import choose, record, static

SLIDES_PER_STEP = 8
LEAST_SIZE = 1e-2  # of a wall, over the domain. One through the start has no size of its own


def _across(place: Vector, normal: Vector) -> Array:
    """Returns the size of the terms that add up to a distance."""
    return functools.reduce(jnp.add, (jnp.abs(x * n) for x, n in zip(place, normal, strict=True)))


@dataclasses.dataclass(frozen=True)
class _FromStart:
    """A wall's function of a position, as one of a place."""

    function: Callable[..., Any]

    def __call__(self, place: Vector, *others: Vector, _start: Array, **constants: Array) -> Any:
        return self.function(moved(place, tuple(_start)), *others, **constants)


def _function_of(wall: Wall, name: str, dtype: DTypeLike) -> Call:
    if wall._start is None:
        return Call.of_method(wall, name, dtype)
    constants = wall.constants() | {"_start": wall._start}
    return Call.of(_FromStart(getattr(type(wall), name)), constants, dtype)


@record
class TracedWall(TracedSurface):
    distance: Call  # and the normal
    meeting: Call
    size: Array  # of the numbers that describe it, which sets the rounding of its distance
    least_size: Array  # stands in for a smaller size where the rounding of a path counts too
    extent: Array  # of the domain, or of the walk if that is less
    radius: Array  # over which it is no plane
    curvature: Array  # positive if it bends away from walkers; 0 unless it is a sphere
    slide: Array | None  # the length of each straight piece of a slide along it, if it is curved
    holds_the_start: Array
    # the longest on which a walker slides exactly, or 0 if it takes straight pieces
    arcs: float = static()
    is_flat: bool = static()
    # whether a slide, along it or along another wall, takes a walker off it
    settles: bool = static()

    @staticmethod
    def of(model: Model, number: int, seen: Wall, timing: Timing, dtype: DTypeLike) -> "TracedWall":
        """Returns the model's wall of that `number`, which is `seen` from where places count."""
        walls = domain.reachable(model.walls, model.origin)
        first_reach, last_reach = model.reach(np.array([timing.first, timing.last]))
        sizes = filter(None, (each.size() for each in walls.values()))
        holding = (each for each in walls.values() if each.rules.hold(model.presses))
        any_bends = any(math.isfinite(each.curvature_radius()) for each in holding)

        wall, behind = seen.front_and_back() if seen.has_two_sides else (seen, None)
        holds = wall.rules.hold(model.presses)
        gap_at_start = walls[number].distance(np.zeros(model.dimensions))
        starts_on_it = gap_at_start <= domain.ALIKE * model.walls[number].size()
        plane_within = min(wall.plane_within(), math.inf if wall.is_built_in() else model.domain)
        slide = SLIDE_PER_STEP * wall.curvature_radius() / timing.refinement
        front = TracedWall(
            distance=_function_of(wall, "gap", dtype),
            meeting=_function_of(wall, "meeting", dtype),
            size=argument(wall.size(), dtype),
            least_size=argument(LEAST_SIZE * min(model.domain, first_reach, *sizes), dtype),
            extent=argument(min(model.domain, last_reach), dtype),
            radius=argument(plane_within, dtype),
            curvature=argument(wall.curvature(), dtype),
            slide=optional_argument(slide, dtype) if holds else None,
            holds_the_start=argument(
                starts_on_it and not model.region and len(wall.rules) == 1, bool
            ),
            arcs=float(holds and slides_on_arcs(model)),
            is_flat=math.isinf(wall.curvature_radius()),
            settles=any_bends and holds,
            **TracedWall.behaviour(model, wall, number, dtype),
        )
        if behind is None:
            return front
        return ThinWall(
            **vars(front),
            meeting_from_behind=_function_of(behind, "meeting", dtype),
            is_behind_on_it=argument(seen == behind, bool),
        )

    @property
    def is_hollow(self) -> bool:
        return not self.is_flat

    @property
    def longest_arc(self) -> float:
        return self.arcs

    def curvature_of(self, face: Face) -> Array | None:
        return self.curvature if self.arcs else None

    def site_at(self, place: Vector, key: Array) -> CellPosition:
        return CellPosition(
            () if self.rules.always.absorbs else (Face(jnp.asarray(self.holds_the_start)),)
        )

    def gap(
        self,
        place: Vector,
        site: CellPosition | None = None,
        face: Face | None = None,
        path: Vector | None = None,
    ) -> Gap:
        distance, normal = self.distance(place if path is None else moved(place, path))
        return Gap(distance, tuple(jnp.asarray(each, distance.dtype) for each in normal))

    def _ahead(self, place: Vector, site: CellPosition, velocity: Vector) -> tuple[Array, Array]:
        """Returns when a straight path meets it, and its curvature."""
        return self.meeting(place, velocity), self.curvature

    def first_hit(
        self, place: Vector, site: CellPosition, ray: Ray, limit: Array
    ) -> tuple[Array, Face]:
        reach, curvature = self._ahead(place, site, ray.velocity)
        if self.slide is not None:
            slides = site.touches & (vectors.dot(ray.velocity, ray.velocity) > 0)
            slides = slides if ray.arc is None else slides & ~ray.arc.is_on
            limit = jnp.where(
                slides, jnp.minimum(limit, self.slide / vectors.length(ray.free)), limit
            )
        if ray.arc is not None:
            if self.arcs:
                limit = jnp.where(ray.arc.is_on, jnp.minimum(limit, ray.arc.last), limit)
            reach = jnp.where(
                ray.arc.is_on, arc_to_wall(ray.arc, *self.gap(place, site), curvature), reach
            )
        is_met = (reach < limit) & ~site.touches
        return jnp.where(is_met, reach, limit), Face(is_met)

    def longest_way(self, place: Vector, site: CellPosition) -> Array | None:
        if self.slide is None:
            return None
        return jnp.maximum(self.gap(place, site).distance, SLIDES_PER_STEP * self.slide)

    def settle(self, place: Vector, site: CellPosition, path: Vector) -> Vector:
        if not self.settles:
            return path
        distance, normal = self.gap(place, site, path=path)
        return moved(path, normal, jnp.where(site.touches, -distance, 0))

    def nearest(self, place: Vector, site: CellPosition) -> list[Near]:
        return [Near(Face(jnp.ones((), bool)), self.gap(place, site), self.radius)]

    def _scale(self, place: Vector) -> Array:
        return _across(place, self.gap(place).normal) + jnp.maximum(self.size, self.least_size)

    def rounding(self, place: Vector) -> Array:
        return 32 * float(np.finfo(self.size.dtype).eps) * self._scale(place)

    def is_beyond(self, place: Vector, site: CellPosition, strictly: bool = False) -> Array:
        leak = self.rounding(place) if strictly else LEAK * (self._scale(place) + self.extent / 100)
        return self.gap(place, site).distance < -leak

    def just_inside(self, place: Vector, site: CellPosition, origin: Vector | None) -> Vector:
        distance, normal = self.gap(place, site)
        scale = _across(place, normal) + self.size
        if origin is not None:
            scale += _across(origin, normal) + self.size
        margin = float(np.finfo(scale.dtype).eps) * scale + 1e-30  # even for a wall at 0
        return moved(place, normal, jnp.where(distance < margin / 2, margin - distance, 0))


def _side(site: CellPosition) -> Array:
    assert site.side is not None
    return site.side


@record
class ThinWall(TracedWall):
    """Walkers live on both of its sides. Each remembers which it is on."""

    meeting_from_behind: Call
    is_behind_on_it: Array  # whether a walker that starts on it counts as behind

    def side_at(self, place: Vector) -> Array:
        distance = self.gap(place).distance
        is_behind = jnp.where(
            self.is_behind_on_it, distance <= self.rounding(place), distance < -self.rounding(place)
        )
        return jnp.where(is_behind, np.int32(-1), np.int32(1))

    def site_at(self, place: Vector, key: Array) -> CellPosition:
        side = self.side_at(place)
        return CellPosition((Face(side).kept_if(self.holds_the_start),), side=side)

    def gap(
        self,
        place: Vector,
        site: CellPosition | None = None,
        face: Face | None = None,
        path: Vector | None = None,
    ) -> Gap:
        distance, normal = super().gap(place, path=path)
        side = 1 if site is None else _side(site).astype(distance.dtype)
        return Gap(side * distance, scaled(normal, side))

    def _ahead(self, place: Vector, site: CellPosition, velocity: Vector) -> tuple[Array, Array]:
        behind = self.meeting_from_behind(place, velocity), -self.curvature
        return choose(_side(site) < 0, behind, super()._ahead(place, site, velocity))

    def first_hit(
        self, place: Vector, site: CellPosition, ray: Ray, limit: Array
    ) -> tuple[Array, Face]:
        reach, face = super().first_hit(place, site, ray, limit)
        return reach, Face(_side(site)).kept_if(face.is_there)

    def pass_through(
        self, site: CellPosition, face: Face, path: Vector
    ) -> tuple[CellPosition, Vector]:
        return site._replace(side=jnp.where(face.is_there, -_side(site), _side(site))), path
