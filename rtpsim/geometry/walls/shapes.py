"""Walls. A shape's functions take a vector as one array for each coordinate, of JAX or of NumPy."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.basics.numbers import Coordinates, NonZeroVector, Positive
from rtpsim.basics.values import ConfigError, lowercase
from rtpsim.geometry.cells import Cells
from rtpsim.geometry.rules import ON_A_LINE
from rtpsim.geometry.surface import Surface
from rtpsim.laws.symmetries import Kept
from rtpsim.lazy import jnp, linalg
from rtpsim.plugins import Registry

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.basics.vectors import Vector

    Numbers = Array | tuple[float, ...]

_OF_SIMPLE_SHAPES = ON_A_LINE | Kept.MEAN_CHORD | Kept.TAYLOR_DISPERSION
WIDEST_COPY = 0.998  # of a period, which leaves a walker room to stray from its cell
Keep = Annotated[Literal["inside", "outside"], BeforeValidator(lowercase)]
Period = tuple[float | None, ...]


def _dot(first: Vector, second: Vector | Numbers) -> Array:
    """Returns a scalar product, in whichever library its arrays are."""
    return functools.reduce(operator.add, (x * second[axis] for axis, x in enumerate(first)))


def _from(point: Numbers, position: Vector) -> Vector:
    return tuple(x - point[axis] for axis, x in enumerate(position))


class Wall(Surface):
    """Subclass this, set `law`, and define two static methods.

    Vectors are tuples, with an array for each coordinate.

    `gap(position, **fields)` gives the distance, positive where walkers live, and the unit normal
    towards that side. `meeting(position, velocity, **fields)` gives the time at which a straight
    path first comes up against the wall, or infinity. A wall that is not flat also defines
    `curvature_radius`, and one that can be passed `front_and_back`.

    Args:
        rule: What it does to a walker: absorb, reflect, slide, stop, scatter, align or pass; or
            weights by rule.
        enter: The state that a walker enters when it swims up to it. By default none.
        set: New values of variables, as formulas by name, for when a walker arrives. By default
            none.
    """

    registry = Registry("wall shape")
    key = "shape"
    gap: ClassVar[Callable[..., tuple[Array, Vector]]]
    meeting: ClassVar[Callable[..., Array]]
    _start: tuple[float, ...] | None = None  # from which places count, if its own numbers do not
    _period: Period | None = None  # its model's

    def constants(self) -> dict[str, Any]:
        return self.model_dump(exclude={"rule", "enter", "set"})

    def signed_distance(self, position: Iterable[Floats | float]) -> Floats:
        """Returns the distance to this one copy, which is negative behind it."""
        if self._start is not None:
            position = [x + start for x, start in zip(position, self._start, strict=True)]
        with np.errstate(all="ignore"):
            return np.asarray(self.gap(tuple(position), **self.constants())[0])

    def distance(self, position: Iterable[Floats | float]) -> Floats:
        """Returns the distance to the nearest copy, which is negative where no walker can be."""
        copies = self.copies()
        distance = self.signed_distance(copies.folded(position) if copies else position)
        return np.abs(distance) if self.has_two_sides else distance

    def admits(self, places: Floats) -> Mask:
        """Returns whether a walker can be at each of the `places`, which are by [place, axis]."""
        rounding = 1e-9 * (self.size() + np.abs(places).max(initial=0))
        return np.broadcast_to(self.distance(places.T) >= -rounding, len(places))

    @property
    def has_two_sides(self) -> bool:
        return self.may.passes

    def front_and_back(self) -> tuple[Wall, Wall]:
        """Returns the walls that walkers meet on its two sides.

        Crossings count towards the first.
        """
        raise ConfigError(
            f"'pass' needs a wall with two sides, and a '{self.law}' does not define "
            "front_and_back",
            "rule",
        )

    def with_period(self, period: Period | None) -> Self:
        repeated = self.model_copy()
        repeated._period = period
        return repeated

    def _periodic_axes(self) -> tuple[Floats, Floats]:
        """Returns their unit vectors, and their periods."""
        lengths = np.array([each or 0 for each in self._period or ()])
        return np.eye(len(lengths))[lengths > 0], lengths[lengths > 0]

    def copies(self) -> Cells | None:
        """Returns the cells of its periodic copies, or None unless it repeats.

        The cell of a shape that has no `centre` or `point` begins at the origin.
        """
        if self._period is None:
            return None
        axes, size = self._periodic_axes()
        middle = np.array(
            getattr(self, "centre", None) or getattr(self, "point", None) or size @ axes / 2
        )
        return Cells(size, middle - (self._start or 0), axes)

    def shape_keeps(self) -> Kept:
        is_central = self.size() == self.curvature_radius()
        return (Kept.ISOTROPY if is_central else Kept.NOTHING) | (
            _OF_SIMPLE_SHAPES if self.is_built_in() else Kept.NOTHING
        )

    def curvature_radius(self) -> float:
        """Returns its least radius of curvature."""
        return math.inf

    def plane_within(self) -> float:
        """Returns the length over which it is as good as one plane to a diffusing walker."""
        return self.curvature_radius()

    def curvature(self) -> float:
        """Returns 0, but for a sphere. It is positive if that bends away from walkers."""
        return 0.0

    def changing_directions(self) -> Floats:
        """Returns vectors that span those along which its distance changes."""
        raise ConfigError(
            f"'uniform' does not know the extent of a '{self.law}'; give a box that holds the room"
        )

    def enclosing_planes(self) -> list[tuple[Floats, float]]:
        """Returns pairs (n, c) such that n·r ≥ c for all walkers."""
        return []

    def seen_from(self, start: Floats) -> Wall:
        """Returns the wall in coordinates whose origin is `start`.

        A shape that moves its own numbers keeps more digits far from 0.
        """
        seen = self.model_copy()
        seen._start = tuple(start.tolist())
        return seen

    def clearance(self, other: Wall) -> float:
        """Returns a distance within which this wall never comes of the `other`.

        It may well be 0.
        """
        return 0.0

    def size(self) -> float:
        """Returns the size of the numbers that describe it, which sets the rounding of its
        distance.
        """
        numbers = [each for each in self.constants().values() if not isinstance(each, str | None)]
        return float(max(np.abs(each).max(initial=0) for each in (*numbers, self._start or 0)))

    def bounds(self) -> Floats:
        """Returns a box that holds all walkers, by [side, axis]."""
        return np.array([[-np.inf], [np.inf]])


class Plane(Wall):
    """A flat wall through `point`. The `normal` points to where walkers live.

    Args:
        point: Any point on it.
        normal: A vector of any length.
        rule: What it does to a walker: absorb, reflect, slide, stop, scatter, align or pass; or
            weights by rule.
        enter: The state that a walker enters when it swims up to it. By default none.
        set: New values of variables, as formulas by name, for when a walker arrives. By default
            none.
    """

    law = "plane"
    point: Coordinates
    normal: NonZeroVector

    def constants(self) -> dict[str, Any]:
        return {"point": self.point, "normal": self.unit_normal}

    def changing_directions(self) -> Floats:
        return self.unit_normal[None]

    def enclosing_planes(self) -> list[tuple[Floats, float]]:
        return [(self.unit_normal, float(self.unit_normal @ self.point))]

    @property
    def unit_normal(self) -> Floats:
        return np.array(self.normal) / math.hypot(*self.normal)

    def seen_from(self, start: Floats) -> Wall:
        return self.model_copy(
            update={"point": tuple((-self.signed_distance(start) * self.unit_normal).tolist())}
        )

    @property
    def has_two_sides(self) -> bool:
        return self.may.passes or self.copies() is not None

    def front_and_back(self) -> tuple[Wall, Wall]:
        return self, self.model_copy(update={"normal": tuple(-each for each in self.normal)})

    def copies(self) -> Cells | None:
        """Returns the cells of parallel planes, unless every period runs along it."""
        axes, size = self._periodic_axes()
        steps = np.abs(axes @ self.unit_normal) * size if len(size) else size
        steps = steps[steps > 1e-12 * size]
        if not len(steps):
            return None
        ratios = steps / steps.min()
        if not np.allclose(ratios, np.rint(ratios), rtol=1e-6):
            raise ConfigError(
                "does not fit the period: along it, one period must be a whole multiple of the "
                "other",
                "normal",
            )
        return Cells(steps.min(keepdims=True), np.array(self.point), self.unit_normal[None])

    @staticmethod
    def gap(position: Vector, point: Numbers, normal: Array) -> tuple[Array, Vector]:
        return _dot(_from(point, position), normal), tuple(normal[: len(position)])

    @staticmethod
    def meeting(position: Vector, velocity: Vector, point: Numbers, normal: Array) -> Array:
        terms = [v * normal[i] for i, v in enumerate(velocity)]
        approach = -sum(terms)
        # Along a tilted plane the terms cancel. What is left has no sure sign, and no mirror could
        # turn it.
        rounding = 4 * float(np.finfo(terms[0].dtype).eps) * sum(map(abs, terms))
        return jnp.where(
            approach > rounding,
            jnp.maximum(Plane.gap(position, point, normal)[0], 0) / approach,
            np.inf,
        )

    def size(self) -> float:
        return math.hypot(*self.point)

    def bounds(self) -> Floats:
        normal = self.unit_normal
        return np.array(
            [np.where(normal == 1, self.point, -np.inf), np.where(normal == -1, self.point, np.inf)]
        )


def _tangent_planes(
    centre: Floats | Coordinates, directions: Floats, radius: float
) -> list[tuple[Floats, float]]:
    return [(normal, normal @ centre - radius) for normal in (*directions, *-directions)]


def _outside_and_inside(wall: Wall) -> tuple[Wall, Wall]:
    return wall.model_copy(update={"keep": "outside"}), wall.model_copy(update={"keep": "inside"})


def _require_apart(copies: Cells | None, radius: float) -> Cells | None:
    """Returns the cells of a round wall's copies, and refuses copies that touch."""
    if copies and 2 * radius > WIDEST_COPY * copies.size.min():
        advice = "for obstacles that touch, use a medium or a polygon"
        raise ConfigError(
            f"must be under half of the period, {copies.size.min():g}; {advice}", "radius"
        )
    return copies


class Sphere(Wall):
    """A sphere, which is a circle in the plane and two points on a line.

    Args:
        centre: A vector.
        radius: Above 0.
        keep: Where walkers live: inside (the default) or outside.
        rule: What it does to a walker: absorb, reflect, slide, stop, scatter, align or pass; or
            weights by rule.
        enter: The state that a walker enters when it swims up to it. By default none.
        set: New values of variables, as formulas by name, for when a walker arrives. By default
            none.
    """

    law = "sphere"
    centre: Coordinates
    radius: Positive
    keep: Keep = "inside"

    @staticmethod
    def gap(position: Vector, centre: Numbers, radius: Array, keep: str) -> tuple[Array, Vector]:
        offset = _from(centre, position)
        side = 1 if keep == "outside" else -1
        length = _dot(offset, offset) ** 0.5
        scale = side / (length + 1e-30)
        return side * (length - radius), tuple(each * scale for each in offset)

    @staticmethod
    def meeting(
        position: Vector, velocity: Vector, centre: Numbers, radius: Array, keep: str
    ) -> Array:
        offset = _from(centre, position)
        square = _dot(velocity, velocity)
        outward = _dot(offset, velocity)
        excess = _dot(offset, offset) - radius * radius
        if keep == "inside":
            # Of the two forms of the root, the one that does not cancel.
            root = jnp.sqrt(jnp.maximum(outward * outward - square * excess, 0))
            above = jnp.where(outward > 0, jnp.maximum(-excess, 0), root - outward)
            time = above / jnp.where(outward > 0, root + outward, square)
            return jnp.where(square > 0, time, np.inf)
        # From the nearest approach, which keeps its digits when the sphere is far away.
        nearest = sum(
            (x - outward / square * v) ** 2 for x, v in zip(offset, velocity, strict=True)
        )
        root = jnp.sqrt(square * jnp.maximum(radius * radius - nearest, 0))
        time = jnp.maximum(excess, 0) / (root + abs(outward))
        return jnp.where((outward < 0) & (nearest < radius * radius), time, np.inf)

    def curvature_radius(self) -> float:
        return self.radius if len(self.centre) > 1 else math.inf

    def seen_from(self, start: Floats) -> Wall:
        centre = self.centre - start
        is_solid = self.keep == "outside" and not (self.has_two_sides or self._period)
        if len(centre) == 1 and is_solid:  # a walker on a line never gets round it
            side = -math.copysign(1, centre[0])
            nearer_end = float(centre[0]) + side * self.radius
            own = {"rule": self.rule, "enter": self.enter, "set": self.set}
            return Plane(point=(nearer_end,), normal=(side,), rule="reflect").model_copy(update=own)
        return self.model_copy(update={"centre": tuple(centre.tolist())})

    def front_and_back(self) -> tuple[Wall, Wall]:
        return _outside_and_inside(self)

    def copies(self) -> Cells | None:
        return _require_apart(super().copies(), self.radius)

    def plane_within(self) -> float:
        return self.radius

    def curvature(self) -> float:
        return (1 if self.keep == "outside" else -1) / self.curvature_radius()

    def changing_directions(self) -> Floats:
        return np.eye(len(self.centre))

    def enclosing_planes(self) -> list[tuple[Floats, float]]:
        return (
            _tangent_planes(self.centre, self.changing_directions(), self.radius)
            if self.keep == "inside"
            else []
        )

    def clearance(self, other: Wall) -> float:
        return max(abs(float(other.distance(self.centre))) - self.radius, 0.0)

    def size(self) -> float:
        return math.hypot(*self.centre) + self.radius

    def bounds(self) -> Floats:
        reach = self.radius if self.keep == "inside" else np.inf
        return np.add.outer([-reach, reach], self.centre)


class Cylinder(Wall):
    """An endless cylinder of that `radius`, about the `axis` through `point`. It needs 3D.

    Args:
        point: Any point on its axis.
        axis: A vector of any length.
        radius: Above 0.
        keep: Where walkers live: inside (the default) or outside.
        rule: What it does to a walker: absorb, reflect, slide, stop, scatter, align or pass; or
            weights by rule.
        enter: The state that a walker enters when it swims up to it. By default none.
        set: New values of variables, as formulas by name, for when a walker arrives. By default
            none.
    """

    law = "cylinder"
    _dimensions: ClassVar = (3,)
    point: Coordinates
    axis: NonZeroVector
    radius: Positive
    keep: Keep = "inside"

    @property
    def unit_axis(self) -> Floats:
        return np.array(self.axis) / math.hypot(*self.axis)

    def constants(self) -> dict[str, Any]:
        return {
            "point": self.point,
            "across": self.changing_directions(),
            "radius": self.radius,
            "keep": self.keep,
        }

    @staticmethod
    def _section(vector: Vector, across: Array, point: Numbers = (0, 0, 0)) -> Vector:
        """Returns a vector's two coordinates across the axis."""
        offset = _from(point, vector)
        return tuple(_dot(offset, across[row]) for row in range(2))

    @staticmethod
    def gap(
        position: Vector, point: Numbers, across: Array, radius: Array, keep: str
    ) -> tuple[Array, Vector]:
        distance, (first, second) = Sphere.gap(
            Cylinder._section(position, across, point), (0, 0), radius, keep
        )
        return distance, tuple(first * across[0][i] + second * across[1][i] for i in range(3))

    @staticmethod
    def meeting(
        position: Vector, velocity: Vector, point: Numbers, across: Array, radius: Array, keep: str
    ) -> Array:
        section = Cylinder._section(position, across, point), Cylinder._section(velocity, across)
        return Sphere.meeting(*section, (0, 0), radius, keep)

    def curvature_radius(self) -> float:
        return self.radius

    def changing_directions(self) -> Floats:
        return linalg.null_space(self.unit_axis[None]).T

    def front_and_back(self) -> tuple[Wall, Wall]:
        return _outside_and_inside(self)

    def copies(self) -> Cells | None:
        axes, size = self._periodic_axes()
        cosines = np.abs(axes @ self.unit_axis) if len(size) else size
        is_across = cosines < 1e-12
        if not np.all(is_across | (cosines > 1 - 1e-12)):
            raise ConfigError("must run along or across each axis that has a period", "axis")
        return (
            _require_apart(
                Cells(size[is_across], np.array(self.point), axes[is_across]), self.radius
            )
            if any(is_across)
            else None
        )

    def enclosing_planes(self) -> list[tuple[Floats, float]]:
        return (
            _tangent_planes(self.point, self.changing_directions(), self.radius)
            if self.keep == "inside"
            else []
        )

    def seen_from(self, start: Floats) -> Wall:
        point = self.point - start
        return self.model_copy(
            update={"point": tuple((point - (point @ self.unit_axis) * self.unit_axis).tolist())}
        )

    def size(self) -> float:
        return math.hypot(*self.point) + self.radius

    def bounds(self) -> Floats:
        reach = np.where((self.unit_axis == 0) & (self.keep == "inside"), self.radius, np.inf)
        return np.array([self.point - reach, self.point + reach])
