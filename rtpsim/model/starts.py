"""Starts that are spread over a region.

A start proposes places with `sample(random, **constants)`, as (place, heading or None), counted from its `middle`. A
walker tries again until its place is free.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from rtpsim.basics.numbers import Coordinates, Whole
from rtpsim.basics.values import Floats, Frozen, Mistake
from rtpsim.errors import suggest
from rtpsim.lazy import linalg, optimize
from rtpsim.model.media import Medium
from rtpsim.model.walls import Sphere, Wall

_OPEN = "'uniform' needs a room of finite size, and this one is open; give a point, or {box: [[x0, x1], [y0, y1]]}"


class Geometry(NamedTuple):
    walls: tuple[Wall, ...]
    medium: Medium | None
    dimensions: int


class Region(Frozen):
    """By default a box, which need not follow the axes."""

    sample: ClassVar[Callable[..., Any]]

    def middle(self, geometry: Geometry) -> Floats:
        raise NotImplementedError

    def constants(self, geometry: Geometry) -> dict[str, Any]:
        raise NotImplementedError

    def proposals(self, geometry: Geometry, count: int) -> Floats:
        """Places as `sample` would give them, by [place, axis], to see on the host whether any is free."""
        edges = self.constants(geometry)["edges"]
        return self.middle(geometry) + np.random.default_rng(0).uniform(-0.5, 0.5, (count, len(edges))) @ edges

    def extent(self, geometry: Geometry) -> Floats:
        """How far it reaches from its middle, on each axis."""
        return np.abs(self.constants(geometry)["edges"]).sum(axis=0) / 2

    def written(self) -> Any:
        return self.model_dump(mode="json")


def _in_a_box(random: Any, edges: Any) -> tuple[tuple[Any, ...], None]:
    return tuple(sum((random.uniform() - 0.5) * edge for edge in edges)), None  # type: ignore[arg-type]


def _changing_directions(normals: Floats, dimensions: int) -> Floats:
    """Unit vectors that span the `normals`: axes, if some do."""
    axes = np.eye(dimensions)[np.abs(normals).max(axis=0, initial=0) > 1e-12]
    basis = linalg.orth(normals.T, 1e-9).T if len(normals) else axes
    return axes if len(axes) == len(basis) else basis


@functools.lru_cache(maxsize=32)
def _enclosing_box(geometry: Geometry) -> tuple[Floats, Floats]:
    """Its middle and its edges."""
    walls, medium, dimensions = geometry
    period = medium.period_in(dimensions) if medium else None
    normals = np.array([normal for wall in walls for normal in wall.changing_directions()]).reshape(-1, dimensions)
    faces = [face for wall in walls for face in wall.enclosing_planes()]
    directions = _changing_directions(normals, dimensions)
    unit = max((abs(offset) for _, offset in faces), default=0) or 1.0  # the solver's tolerances are absolute

    def furthest(direction: Floats) -> float:
        if faces:
            inward, offsets = map(np.array, zip(*faces, strict=True))
            found = optimize.linprog(-direction, -inward, -offsets / unit, bounds=(None, None))
            if found.status == 2:
                raise Mistake("the walls leave no free room; a plane's normal must point to where walkers live")
            if found.status == 0:
                return float(-found.fun * unit)
        raise Mistake(_OPEN)

    ends = np.array([(-furthest(-direction), furthest(direction)) for direction in directions]).reshape(-1, 2)
    middle, edges = ends.mean(axis=1) @ directions, list(np.diff(ends) * directions)
    if period is not None:  # one period along each axis that the walls leave alone
        free = np.abs(directions).max(axis=0, initial=0) < 1e-12
        if free.sum() + len(directions) < dimensions:
            raise Mistake("'uniform' needs walls that follow the medium's axes, or close the room; else give a box")
        middle, edges = middle + free * period / 2, [*edges, *np.diag(period)[free]]
    return middle, np.array(edges or [np.zeros(dimensions)])


class Everywhere(Region):
    """`uniform`: over all the room that is free, and 0 along a direction in which nothing changes."""

    sample = staticmethod(_in_a_box)

    def middle(self, geometry: Geometry) -> Floats:
        return _enclosing_box(geometry)[0]

    def constants(self, geometry: Geometry) -> dict[str, Any]:
        return {"edges": _enclosing_box(geometry)[1]}

    def written(self) -> str:
        return "uniform"


class Box(Region):
    """Over the free part of a box."""

    box: tuple[Coordinates, ...]
    sample = staticmethod(_in_a_box)

    def middle(self, geometry: Geometry) -> Floats:
        if len(self.box) != geometry.dimensions or any(len(ends) != 2 or ends[0] > ends[1] for ends in self.box):
            raise Mistake(f"needs a pair [low, high] for each of the {geometry.dimensions} dimensions", "box")
        return np.mean(self.box, axis=1)

    def constants(self, geometry: Geometry) -> dict[str, Any]:
        return {"edges": np.diag(np.ptp(self.box, axis=1))}


class OnWall(Region):
    """Over a sphere among the walls, heading into the room by the cosine law."""

    wall: Annotated[Whole, Field(ge=0)]

    def _sphere(self, geometry: Geometry) -> Sphere:
        if self.wall >= len(geometry.walls):
            raise Mistake(f"there is no wall {self.wall}; walls are numbered from 0", "wall")
        if not isinstance(wall := geometry.walls[self.wall], Sphere):
            raise Mistake(f"needs a sphere, and wall {self.wall} is a {wall.law}", "wall")
        return wall

    def middle(self, geometry: Geometry) -> Floats:
        return np.array(self._sphere(geometry).centre)

    def constants(self, geometry: Geometry) -> dict[str, Any]:
        sphere = self._sphere(geometry)
        return {
            "radius": sphere.radius,
            "inward": 1.0 if sphere.keep == "outside" else -1.0,
            "dimensions": geometry.dimensions,
        }

    def proposals(self, geometry: Geometry, count: int) -> Floats:
        directions = np.random.default_rng(0).normal(size=(count, geometry.dimensions))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        return self.middle(geometry) + self._sphere(geometry).radius * directions

    def extent(self, geometry: Geometry) -> Floats:
        return np.full(geometry.dimensions, self._sphere(geometry).radius)

    @staticmethod
    def sample(random: Any, radius: Any, inward: Any, dimensions: int) -> tuple[Any, Any]:
        outward = random.unit_vector(dimensions)
        return tuple(radius * each for each in outward), random.by_cosine_law(tuple(inward * each for each in outward))


def region_of(given: Any) -> Region | None:
    """None for a point."""
    if isinstance(given, Region):
        return given
    if isinstance(given, str) and given.lower() == "uniform":
        return Everywhere()
    if not isinstance(given, Mapping):
        return None
    kinds: Sequence[type[Region]] = [kind for kind in (Box, OnWall) if kind.model_fields.keys() & given.keys()]
    if not kinds:
        raise Mistake(f"unknown key; {suggest(next(iter(given), ''), ['box', 'wall'])}", *list(given)[:1])
    return kinds[0].model_validate(given)
