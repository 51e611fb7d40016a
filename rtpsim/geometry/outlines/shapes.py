"""Walls of straight edges in the plane. In space they go on along z."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, Field, WrapValidator, model_validator

from rtpsim.basics.arrays import Floats, Mask, Plain
from rtpsim.basics.numbers import Coordinates
from rtpsim.basics.values import ConfigError
from rtpsim.geometry.cells import Cells
from rtpsim.geometry.outlines import polygons
from rtpsim.geometry.outlines.polygons import MOST_EDGES, PeriodicPolygon, Shape
from rtpsim.geometry.walls.shapes import Keep, Wall
from rtpsim.laws.symmetries import Kept
from rtpsim.lazy import shapely

MOST_WRITTEN = 2000  # points. A stored config has more in a packed form
Corners = tuple[tuple[float, ...], ...]


class _HashedOnce(tuple[Hashable, ...]):
    """A model is often looked up by its value."""

    @functools.cached_property
    def _hash(self) -> int:
        return tuple.__hash__(self)

    def __hash__(self) -> int:
        return self._hash


def _read_at_once(given: Plain, one_by_one: Callable[[Plain], Corners]) -> Corners:
    """Plain numbers need not each be checked for a formula."""
    with contextlib.suppress(ValueError):
        array = np.asarray(given)
        is_plain = array.ndim == 2 and array.dtype.kind in "if" and len(array) <= MOST_EDGES
        if is_plain and np.all(np.abs(array) <= 1e15):
            return tuple(map(tuple, array.astype(float).tolist()))
    return one_by_one(given)


Points = Annotated[
    tuple[Coordinates, ...], Field(max_length=MOST_EDGES), WrapValidator(_read_at_once)
]


class Outline(Wall):
    """A subclass defines `drawn`."""

    _dimensions: ClassVar = (2, 3)

    def drawn(self) -> Shape:
        """Return one copy, in shapely's form."""
        raise NotImplementedError

    @property
    def is_domain(self) -> bool:
        """Whether walkers keep inside it."""
        return getattr(self, "keep", None) == "inside"

    @property
    def figure(self) -> PeriodicPolygon:
        return polygons.figure_of(self.drawn(), self._period)

    def constants(self) -> dict[str, Any]:
        return {}

    def copies(self) -> Cells | None:
        """Its figure has them."""
        return None

    def signed_distance(self, position: Iterable[Floats | float]) -> Floats:
        coordinates = np.broadcast_arrays(*list(position)[:2])
        places = np.stack(coordinates, axis=-1).reshape(-1, 2) + (self._start or (0, 0))[:2]
        is_free = self.figure.holds(places) == self.is_domain if self.figure.is_closed else True
        return (np.where(is_free, 1, -1) * self.figure.distance(places)).reshape(
            coordinates[0].shape
        )

    def admits(self, places: Floats) -> Mask:
        if self.has_two_sides or not self.figure.is_closed:
            return np.ones(len(places), bool)
        return self.figure.holds(places) == self.is_domain

    def front_and_back(self) -> tuple[Wall, Wall]:
        return self, self

    def shape_keeps(self) -> Kept:
        return Kept.MEAN_CHORD

    def plane_within(self) -> float:
        return float(np.ptp(self.figure.box, axis=0).max())

    def size(self) -> float:
        return float(np.abs(self.figure.box - (self._start or (0, 0))[:2]).max())

    def bounds(self) -> Floats:
        return self.figure.box - (self._start or (0, 0))[:2] if self.is_domain else super().bounds()

    def changing_directions(self) -> Floats:
        return np.eye(2)

    def enclosing_planes(self) -> list[tuple[Floats, float]]:
        low, high = self.figure.box
        return (
            [*zip(np.eye(2), low, strict=True), *zip(-np.eye(2), -high, strict=True)]
            if self.is_domain
            else []
        )


def _as_array(points: Corners, fewest: int, *path: str | int) -> Floats:
    for number, point in enumerate(points):
        if len(point) != 2:
            need = f"needs x and y, not {len(point)} numbers; in space an outline goes on along z"
            raise ConfigError(need, *path, number)
    if len(set(points)) < fewest:
        raise ConfigError(f"needs {fewest} or more points that differ", *path)
    return np.array(points)


class _Listed(Outline):
    """It is given by its points."""

    points: Annotated[Points, AfterValidator(_HashedOnce)]

    def drawn(self) -> Shape:
        return self._build_once(self.points, getattr(self, "holes", None) or ())

    @staticmethod
    def _build_once(points: Corners, holes: tuple[Corners, ...]) -> Shape:
        raise NotImplementedError

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        self.drawn()
        return self

    @model_validator(mode="before")
    @classmethod
    def _unpack_points(cls, given: Plain) -> Plain:
        if not (isinstance(given, Mapping) and isinstance(given.get("points"), str)):
            return given
        shape = polygons.unpacked(str(given["points"]))
        paths = shapely.get_rings(shape) if shapely.get_dimensions(shape) == 2 else [shape]
        points, *holes = (shapely.get_coordinates(each).tolist() for each in paths)
        return {**given, "points": points} | ({"holes": holes} if holes else {})

    def to_mapping(self) -> dict[str, Any]:
        if shapely.get_num_coordinates(self.drawn()) <= MOST_WRITTEN:
            return super().to_mapping()
        brief = self.model_copy(
            update={"points": ()} | ({"holes": None} if hasattr(self, "holes") else {})
        )
        return Outline.to_mapping(brief) | {"points": polygons.packed(self.drawn())}


class Polygon(_Listed):
    """A closed outline, which need not be convex. Walkers `keep` inside it or outside.

    Args:
        points: Its corners, each as [x, y], either way round.
        holes: A list of such lists. By default none.
        keep: Where walkers live: inside (the default) or outside.
        rule: What it does to a walker: absorb, reflect, slide, stop, scatter, align or pass; or
            weights by rule.
        enter: The state that a walker enters when it swims up to it. By default none.
        set: New values of variables, as formulas by name, for when a walker arrives. By default
            none.
    """

    law = "polygon"
    holes: Annotated[tuple[Points, ...], AfterValidator(_HashedOnce)] | None = None
    keep: Keep = "inside"

    @staticmethod
    @functools.lru_cache(maxsize=32)
    def _build_once(points: Corners, holes: tuple[Corners, ...]) -> Shape:
        shell = _as_array(points, 3, "points")
        if problem := polygons.why_invalid(shapely.Polygon(shell)):
            raise ConfigError(f"the outline {problem}", "points")
        polygon = shapely.Polygon(
            shell, [_as_array(hole, 3, "holes", number) for number, hole in enumerate(holes)]
        )
        if problem := polygons.why_invalid(polygon):
            raise ConfigError(f"the outline {problem}", "holes")
        return polygon


class Line(_Listed):
    """An open wall with two sides and no thickness.

    Args:
        points: From one end to the other, each as [x, y].
        rule: What it does to a walker: absorb, reflect, slide, stop, scatter, align or pass; or
            weights by rule.
        enter: The state that a walker enters when it swims up to it. By default none.
        set: New values of variables, as formulas by name, for when a walker arrives. By default
            none.
    """

    law = "line"

    @staticmethod
    @functools.lru_cache(maxsize=32)
    def _build_once(points: Corners, holes: tuple[Corners, ...]) -> Shape:
        line = shapely.LineString(_as_array(points, 2, "points"))
        if not shapely.is_simple(line):  # which it may still be if it only ends on itself
            edges = shapely.linestrings(polygons.edges_of(line))
            for first, second in edges[shapely.STRtree(edges).query(edges, "crosses")].T[:1]:
                crossing = shapely.get_coordinates(shapely.intersection(first, second))[0]
                raise ConfigError(
                    f"the line crosses itself at {polygons.place(crossing)}", "points"
                )
        return line
