"""Starts that are spread over a region.

A start proposes places with `sample(random, **constants)`, counted from its `middle`. A walker
tries again until its place is free.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from rtpsim.basics.arrays import Floats
from rtpsim.basics.numbers import Coordinates, Whole
from rtpsim.basics.values import ConfigError, Frozen
from rtpsim.basics.varying import VaryingSize
from rtpsim.errors import suggest
from rtpsim.formulas.evaluation import Places
from rtpsim.formulas.formula import Formula
from rtpsim.geometry.domain import padded
from rtpsim.geometry.media.base import Medium
from rtpsim.geometry.start_densities import DensitySurvey, survey_density
from rtpsim.geometry.walls.shapes import Period, Plane, Sphere, Wall
from rtpsim.lazy import linalg, optimize

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.basics.calls import Call
    from rtpsim.basics.vectors import Vector
    from rtpsim.sampling.random import Random

_OPEN = (
    "a spread start needs a room of finite size, and this one is open; give a point, or {box: "
    "[[x0, x1], [y0, y1]]}"
)


class Geometry(NamedTuple):
    walls: tuple[Wall, ...]
    medium: Medium | None
    dimensions: int
    period: Period | None = None


class Proposal(NamedTuple):
    place: Vector
    heading: Vector | None = None  # if the start decides it
    chance: Array | None = None  # with which it is accepted, if that is not sure


class Region(Frozen):
    """By default a box, which need not follow the axes."""

    sample: ClassVar[Callable[..., Proposal]]

    def middle(self, geometry: Geometry) -> Floats:
        raise NotImplementedError

    def constants(self, geometry: Geometry) -> dict[str, Any]:
        raise NotImplementedError

    def proposals(self, geometry: Geometry, count: int) -> Floats:
        """Places as `sample` would give them, by [place, axis], to see on the host whether any is
        free.
        """
        edges = self.constants(geometry)["edges"]
        return (
            self.middle(geometry)
            + np.random.default_rng(0).uniform(-0.5, 0.5, (count, len(edges))) @ edges
        )

    def extent(self, geometry: Geometry) -> Floats:
        """How far it reaches from its middle, on each axis."""
        return np.abs(self.constants(geometry)["edges"]).sum(axis=0) / 2

    def written(self) -> Any:
        return self.model_dump(mode="json")


def _in_a_box(random: Random, edges: Array) -> Proposal:
    return Proposal(tuple(sum((random.uniform() - 0.5) * edge for edge in edges)))  # type: ignore[arg-type]


def _changing_directions(normals: Floats, dimensions: int) -> Floats:
    """Unit vectors that span the `normals`: axes, if some do."""
    axes = np.eye(dimensions)[np.abs(normals).max(axis=0, initial=0) > 1e-12]
    basis = linalg.orth(normals.T, 1e-9).T if len(normals) else axes
    return axes if len(axes) == len(basis) else basis


def _normals_and_faces(geometry: Geometry) -> tuple[Floats, list[tuple[Floats, float]]]:
    """The directions along which the room changes, and planes that enclose it, or one period of
    it.
    """
    walls, _, dimensions, period = geometry
    axes = [
        (axis, length)
        for axis, length in zip(np.eye(dimensions), period or (), strict=False)
        if length
    ]
    normals = [
        padded(normal, dimensions) for wall in walls for normal in wall.changing_directions()
    ]
    faces = [
        (padded(n, dimensions), c)
        for wall in walls
        if not wall.has_two_sides
        for n, c in wall.enclosing_planes()
    ]
    faces = [face for face in faces if all(abs(face[0] @ axis) < 1e-12 for axis, _ in axes)]
    faces += [face for axis, length in axes for face in ((axis, 0.0), (-axis, -length))]
    return np.array(normals + [axis for axis, _ in axes]).reshape(-1, dimensions), faces


@functools.lru_cache(maxsize=32)
def _enclosing_box(geometry: Geometry, on: Plane | None = None) -> tuple[Floats, Floats]:
    """Its middle and its edges; perhaps of the room's face `on` one plane."""
    _, medium, dimensions, _ = geometry
    period = medium.period_in(dimensions) if medium else None
    normals, faces = _normals_and_faces(geometry)
    across = np.zeros((0, dimensions)) if on is None else on.unit_normal[None]
    if on is not None:
        faces.append((-on.unit_normal, -float(on.unit_normal @ on.point)))
        normals = normals - normals @ across.T @ across
        normals = normals[np.linalg.norm(normals, axis=1) > 1e-9]
    directions = _changing_directions(normals, dimensions)
    # the solver's tolerances are absolute
    unit = max((abs(offset) for _, offset in faces), default=0) or 1.0

    def furthest(direction: Floats) -> float:
        if faces:
            inward, offsets = map(np.array, zip(*faces, strict=True))
            found = optimize.linprog(-direction, -inward, -offsets / unit, bounds=(None, None))
            if found.status == 2:
                raise ConfigError(
                    "the walls leave no free room; a plane's normal must point to where walkers "
                    "live"
                )
            if found.status == 0:
                return float(-found.fun * unit)
        raise ConfigError(_OPEN)

    ends = np.array(
        [(-furthest(-direction), furthest(direction)) for direction in directions]
    ).reshape(-1, 2)
    middle, edges = ends.mean(axis=1) @ directions, list(np.diff(ends) * directions)
    middle = middle if on is None else middle + across.T @ across @ on.point
    if period is not None:  # one period along each axis that the walls leave alone
        free = np.abs([*directions, *across]).reshape(-1, dimensions).max(axis=0, initial=0) < 1e-12
        if free.sum() + len(directions) + len(across) < dimensions:
            raise ConfigError(
                "'uniform' needs walls that follow the medium's axes, or close the room; else "
                "give a box"
            )
        middle, edges = middle + free * period / 2, [*edges, *np.diag(period)[free]]
    return middle, np.array(edges or [np.zeros(dimensions)])


class Everywhere(Region):
    """`uniform`: over all the room that is free, and 0 along a direction in which nothing
    changes.
    """

    sample = staticmethod(_in_a_box)

    def middle(self, geometry: Geometry) -> Floats:
        return _enclosing_box(geometry)[0]

    def constants(self, geometry: Geometry) -> dict[str, Any]:
        return {"edges": _enclosing_box(geometry)[1]}

    def written(self) -> str:
        return "uniform"


class Box(Region):
    """Walkers start anywhere in the free part of a box.

    Args:
        box: A pair [low, high] for each axis.
    """

    box: tuple[Coordinates, ...]
    sample = staticmethod(_in_a_box)

    def middle(self, geometry: Geometry) -> Floats:
        if len(self.box) != geometry.dimensions or any(
            len(ends) != 2 or ends[0] > ends[1] for ends in self.box
        ):
            raise ConfigError(
                f"needs a pair [low, high] for each of the {geometry.dimensions} dimensions", "box"
            )
        return np.mean(self.box, axis=1)

    def constants(self, geometry: Geometry) -> dict[str, Any]:
        return {"edges": np.diag(np.ptp(self.box, axis=1))}


class WithDensity(Region):
    """Walkers start at free places, in proportion to a formula.

    Args:
        density: A formula of the place. It need not be normalised.
        box: A pair [low, high] for each axis. By default what `uniform` would cover.
    """

    density: VaryingSize
    box: tuple[Coordinates, ...] | None = None

    @property
    def _support(self) -> Region:
        return Everywhere() if self.box is None else Box(box=self.box)

    def middle(self, geometry: Geometry) -> Floats:
        return self._support.middle(geometry)

    def extent(self, geometry: Geometry) -> Floats:
        return self._support.extent(geometry)

    def constants(self, geometry: Geometry) -> dict[str, Any]:
        even = self._support.constants(geometry)
        if not isinstance(self.density, Formula):
            return even
        ceiling = _survey(self, geometry).ceiling
        return even | {"density": self.density, "ceiling": ceiling, "middle": self.middle(geometry)}

    def proposals(self, geometry: Geometry, count: int) -> Floats:
        return np.resize(_survey(self, geometry).places, (count, geometry.dimensions))

    def written(self) -> Any:
        return self.model_dump(mode="json", exclude_none=True)

    @staticmethod
    def sample(
        random: Random, edges: Array, density: Call | None = None, **numbers: Array
    ) -> Proposal:
        even = _in_a_box(random, edges)
        if density is None:
            return even
        position = tuple(
            x + middle for x, middle in zip(even.place, numbers["middle"], strict=True)
        )
        return even._replace(chance=density(Places(position, ())) / numbers["ceiling"])


def _require_spread_along(density: Formula, edges: Floats) -> None:
    """Refuses a density that depends on anything but the place, or on an axis that has no ends."""
    if density.senses - {*"xyzr"}:
        raise ConfigError("must be a formula of the place and the parameters", "density")
    for axis, name in zip(np.eye(edges.shape[1]), "xyz", strict=False):
        is_spanned = np.allclose(axis @ np.linalg.pinv(edges) @ edges, axis)
        if density.senses & {name, "r"} and not is_spanned:
            raise ConfigError(
                f"depends on {name}, along which the room has no ends; add a 'box', such as "
                "[[x0, x1], [y0, y1]]",
                "density",
            )


@functools.lru_cache(maxsize=8)
def _survey(start: WithDensity, geometry: Geometry) -> DensitySurvey:
    density, edges = start.density, start._support.constants(geometry)["edges"]
    if isinstance(density, Formula) and start.box is None:
        _require_spread_along(density, edges)
    elif isinstance(density, Formula):
        _require_spread_along(density, np.eye(geometry.dimensions))

    def density_at(places: Floats) -> Floats:
        is_free = np.ones(len(places), bool)
        for wall in geometry.walls:
            is_free &= wall.admits(places)
        if geometry.medium and not geometry.medium.is_random:
            is_free &= ~geometry.medium.covers(places)
        seen = Places(tuple(places.T), ())
        return np.where(is_free, density.at(seen) if isinstance(density, Formula) else density, 0.0)

    return survey_density(density_at, start.middle(geometry), edges)


class OnWall(Region):
    """Walkers start anywhere on a sphere, or on the part of a plane that bounds the domain.

    They head into the domain by the cosine law.

    Args:
        wall: The wall's place in the list of walls, counting from 0.
    """

    wall: Annotated[Whole, Field(ge=0)]

    def _wall(self, geometry: Geometry) -> Sphere | Plane:
        if self.wall >= len(geometry.walls):
            raise ConfigError(f"there is no wall {self.wall}; walls are numbered from 0", "wall")
        if not isinstance(wall := geometry.walls[self.wall], Sphere | Plane):
            raise ConfigError(
                f"needs a sphere or a plane, and wall {self.wall} is a {wall.law}", "wall"
            )
        return wall

    def middle(self, geometry: Geometry) -> Floats:
        wall = self._wall(geometry)
        return (
            _enclosing_box(geometry, wall)[0] if isinstance(wall, Plane) else np.array(wall.centre)
        )

    def constants(self, geometry: Geometry) -> dict[str, Any]:
        if isinstance(wall := self._wall(geometry), Plane):
            return {"edges": _enclosing_box(geometry, wall)[1], "inward": wall.unit_normal}
        return {
            "radius": wall.radius,
            "inward": 1.0 if wall.keep == "outside" else -1.0,
            "dimensions": geometry.dimensions,
        }

    def proposals(self, geometry: Geometry, count: int) -> Floats:
        if isinstance(wall := self._wall(geometry), Plane):
            return super().proposals(geometry, count)
        directions = np.random.default_rng(0).normal(size=(count, geometry.dimensions))
        return self.middle(geometry) + wall.radius * directions / np.linalg.norm(
            directions, axis=1, keepdims=True
        )

    def extent(self, geometry: Geometry) -> Floats:
        wall = self._wall(geometry)
        return (
            super().extent(geometry)
            if isinstance(wall, Plane)
            else np.full(geometry.dimensions, wall.radius)
        )

    @staticmethod
    def sample(
        random: Random,
        inward: Array,
        edges: Array | None = None,
        radius: Array | float = 0.0,
        dimensions: int = 0,
    ) -> Proposal:
        if edges is not None:
            return Proposal(_in_a_box(random, edges).place, random.by_cosine_law(tuple(inward)))
        outward = random.unit_vector(dimensions)
        heading = random.by_cosine_law(tuple(inward * each for each in outward))
        return Proposal(tuple(radius * each for each in outward), heading)


class Among(Region):
    """At any of some places that is free, such as those at which real cells were seen.

    No config can give it.
    """

    places: tuple[tuple[float, ...], ...]  # the first must be free

    def middle(self, geometry: Geometry) -> Floats:
        return np.array(self.places[0])

    def constants(self, geometry: Geometry) -> dict[str, Any]:
        return {"places": np.array(self.places) - self.places[0]}

    def proposals(self, geometry: Geometry, count: int) -> Floats:
        return np.array(self.places)

    def extent(self, geometry: Geometry) -> Floats:
        return np.abs(self.constants(geometry)["places"]).max(axis=0)

    @staticmethod
    def sample(random: Random, places: Array) -> Proposal:
        from rtpsim.sampling.trees import look_up

        return Proposal(tuple(look_up(places, (random.uniform() * len(places)).astype(np.int32))))


def region_of(given: Any) -> Region | None:
    """None for a point."""
    if isinstance(given, Region):
        return given
    if isinstance(given, str) and given.lower() == "uniform":
        return Everywhere()
    if not isinstance(given, Mapping):
        return None
    kinds: dict[str, type[Region]] = {"density": WithDensity, "box": Box, "wall": OnWall}
    for key, kind in kinds.items():
        if key in given:
            return kind.model_validate(given)
    raise ConfigError(f"unknown key; {suggest(next(iter(given), ''), kinds)}", *list(given)[:1])
