"""Walls. A shape's functions take a vector as one array for each coordinate, of JAX or of NumPy."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator

from rtpsim.basics.numbers import Coordinates, NonZeroVector, Positive
from rtpsim.basics.values import Floats, lowercase
from rtpsim.lazy import jnp, linalg
from rtpsim.model.laws import Law
from rtpsim.plugins import Registry


class Surface(Law):
    """A wall or a medium."""

    rule: Annotated[Literal["absorb", "reflect", "slide", "stop", "scatter"], BeforeValidator(lowercase)]
    enter: str | None = None

    def holds(self, presses: bool) -> bool:
        """Whether a walker can stay on it, in a model that `presses` walkers where they do not head, or does not."""
        return self.rule in ("slide", "stop") or (presses and self.rule != "absorb")

    @property
    def needs_swimmers(self) -> bool:
        """Whether it acts only on a walker that swims up to it."""
        return self.rule in ("stop", "scatter") or self.enter is not None


class Wall(Surface):
    """`gap(position)` gives the distance, positive where walkers live, and the unit normal towards that side.

    `meeting(position, velocity)` gives the time at which a straight path that begins there first comes up against it.
    """

    registry = Registry("wall shape")
    key = "shape"
    gap: ClassVar[Callable[..., Any]]
    meeting: ClassVar[Callable[..., Any]]

    def constants(self) -> dict[str, Any]:
        return self.model_dump(exclude={"rule", "enter"})

    def distance(self, position: Any) -> Any:
        with np.errstate(all="ignore"):
            return self.gap(tuple(position), **self.constants())[0]

    def curvature_radius(self) -> float:
        return math.inf

    def curvature(self) -> float:
        """Of a sphere, positive if it bends away from walkers; else 0."""
        return 0.0

    def changing_directions(self) -> Floats:
        """Vectors that span those along which its distance changes."""
        raise NotImplementedError

    def enclosing_planes(self) -> list[tuple[Floats, float]]:
        """Pairs (n, c) such that n·r ≥ c for all walkers."""
        return []

    def seen_from(self, start: Floats) -> Wall:
        """In coordinates whose origin is `start`."""
        raise NotImplementedError

    def clearance(self, other: Wall) -> float:
        """A distance that no point of this wall comes nearer to the `other` than; it may well be 0."""
        return 0.0

    def size(self) -> float:
        """Of the numbers that describe it, which sets the rounding of its distance."""
        raise NotImplementedError

    def bounds(self) -> Floats:
        """By [side, axis], a box that holds all walkers."""
        raise NotImplementedError


class Plane(Wall):
    """Through `point`. The `normal` points to where walkers live.

    Args:
        point: Any point on it.
        normal: A vector of any length.
        rule: What it does to a walker: absorb, reflect, slide, stop or scatter.
        enter: The state that a walker enters when it swims up to it. By default none.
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
        return self.model_copy(update={"point": tuple((-self.distance(start) * self.unit_normal).tolist())})

    @staticmethod
    def gap(position: Any, point: Any, normal: Any) -> Any:
        distance = sum((x - point[i]) * normal[i] for i, x in enumerate(position))
        return distance, tuple(normal[i] for i in range(len(position)))

    @staticmethod
    def meeting(position: Any, velocity: Any, point: Any, normal: Any) -> Any:
        terms = [v * normal[i] for i, v in enumerate(velocity)]
        approach = -sum(terms)
        # Along a tilted plane the terms cancel. What is left has no sure sign, and no mirror could turn it.
        rounding = 4 * float(np.finfo(terms[0].dtype).eps) * sum(map(abs, terms))
        return jnp.where(approach > rounding, jnp.maximum(Plane.gap(position, point, normal)[0], 0) / approach, np.inf)

    def size(self) -> float:
        return math.hypot(*self.point)

    def bounds(self) -> Floats:
        normal = self.unit_normal
        return np.array([np.where(normal == 1, self.point, -np.inf), np.where(normal == -1, self.point, np.inf)])


def _tangent_planes(centre: Any, directions: Floats, radius: float) -> list[tuple[Floats, float]]:
    return [(normal, normal @ centre - radius) for normal in (*directions, *-directions)]


class Sphere(Wall):
    """A circle in the plane, and two points on a line. Walkers `keep` inside it or outside.

    Args:
        centre: A vector.
        radius: Above 0.
        keep: Where walkers live: inside (the default) or outside.
        rule: What it does to a walker: absorb, reflect, slide, stop or scatter.
        enter: The state that a walker enters when it swims up to it. By default none.
    """

    law = "sphere"
    centre: Coordinates
    radius: Positive
    keep: Annotated[Literal["inside", "outside"], BeforeValidator(lowercase)] = "inside"

    @staticmethod
    def gap(position: Any, centre: Any, radius: Any, keep: str) -> Any:
        offset = [x - centre[i] for i, x in enumerate(position)]
        side = 1 if keep == "outside" else -1
        length = sum(each * each for each in offset) ** 0.5
        scale = side / (length + 1e-30)
        return side * (length - radius), tuple(each * scale for each in offset)

    @staticmethod
    def meeting(position: Any, velocity: Any, centre: Any, radius: Any, keep: str) -> Any:
        offset = [x - centre[i] for i, x in enumerate(position)]
        square, outward = sum(v * v for v in velocity), sum(x * v for x, v in zip(offset, velocity, strict=True))
        excess = sum(each * each for each in offset) - radius * radius
        if keep == "inside":
            # Of the two forms of the root, the one that does not cancel.
            root = jnp.sqrt(jnp.maximum(outward * outward - square * excess, 0))
            above = jnp.where(outward > 0, jnp.maximum(-excess, 0), root - outward)
            time = above / jnp.where(outward > 0, root + outward, square)
            return jnp.where(square > 0, time, np.inf)
        # From the nearest approach, which keeps its digits when the sphere is far away.
        nearest = sum((x - outward / square * v) ** 2 for x, v in zip(offset, velocity, strict=True))
        root = jnp.sqrt(square * jnp.maximum(radius * radius - nearest, 0))
        time = jnp.maximum(excess, 0) / (root + abs(outward))
        return jnp.where((outward < 0) & (nearest < radius * radius), time, np.inf)

    def curvature_radius(self) -> float:
        return self.radius if len(self.centre) > 1 else math.inf

    def seen_from(self, start: Floats) -> Wall:
        centre = self.centre - start
        if len(centre) == 1 and self.keep == "outside":  # a walker on a line never gets round it
            side = -math.copysign(1, centre[0])
            nearer_end = float(centre[0]) + side * self.radius
            return Plane(point=(nearer_end,), normal=(side,), rule=self.rule, enter=self.enter)
        return self.model_copy(update={"centre": tuple(centre.tolist())})

    def curvature(self) -> float:
        return (1 if self.keep == "outside" else -1) / self.curvature_radius()

    def changing_directions(self) -> Floats:
        return np.eye(len(self.centre))

    def enclosing_planes(self) -> list[tuple[Floats, float]]:
        return _tangent_planes(self.centre, self.changing_directions(), self.radius) if self.keep == "inside" else []

    def clearance(self, other: Wall) -> float:
        return max(abs(float(other.distance(self.centre))) - self.radius, 0.0)

    def size(self) -> float:
        return math.hypot(*self.centre) + self.radius

    def bounds(self) -> Floats:
        reach = self.radius if self.keep == "inside" else np.inf
        return np.add.outer([-reach, reach], self.centre)


class Cylinder(Wall):
    """In space: endless, of that `radius`, about the `axis` through `point`. Walkers `keep` inside it or outside.

    Args:
        point: Any point on its axis.
        axis: A vector of any length.
        radius: Above 0.
        keep: Where walkers live: inside (the default) or outside.
        rule: What it does to a walker: absorb, reflect, slide, stop or scatter.
        enter: The state that a walker enters when it swims up to it. By default none.
    """

    law = "cylinder"
    _dimensions: ClassVar = (3,)
    point: Coordinates
    axis: NonZeroVector
    radius: Positive
    keep: Annotated[Literal["inside", "outside"], BeforeValidator(lowercase)] = "inside"

    @property
    def unit_axis(self) -> Floats:
        return np.array(self.axis) / math.hypot(*self.axis)

    def constants(self) -> dict[str, Any]:
        return {"point": self.point, "across": self.changing_directions(), "radius": self.radius, "keep": self.keep}

    @staticmethod
    def _section(vector: Any, across: Any, point: Any = (0, 0, 0)) -> Any:
        """Its two coordinates across the axis."""
        return [sum((x - point[i]) * across[row][i] for i, x in enumerate(vector)) for row in range(2)]

    @staticmethod
    def gap(position: Any, point: Any, across: Any, radius: Any, keep: str) -> Any:
        distance, (first, second) = Sphere.gap(Cylinder._section(position, across, point), (0, 0), radius, keep)
        return distance, tuple(first * across[0][i] + second * across[1][i] for i in range(3))

    @staticmethod
    def meeting(position: Any, velocity: Any, point: Any, across: Any, radius: Any, keep: str) -> Any:
        section = Cylinder._section(position, across, point), Cylinder._section(velocity, across)
        return Sphere.meeting(*section, (0, 0), radius, keep)

    def curvature_radius(self) -> float:
        return self.radius

    def changing_directions(self) -> Floats:
        return linalg.null_space(self.unit_axis[None]).T

    def enclosing_planes(self) -> list[tuple[Floats, float]]:
        return _tangent_planes(self.point, self.changing_directions(), self.radius) if self.keep == "inside" else []

    def seen_from(self, start: Floats) -> Wall:
        point = self.point - start
        return self.model_copy(update={"point": tuple((point - (point @ self.unit_axis) * self.unit_axis).tolist())})

    def size(self) -> float:
        return math.hypot(*self.point) + self.radius

    def bounds(self) -> Floats:
        reach = np.where((self.unit_axis == 0) & (self.keep == "inside"), self.radius, np.inf)
        return np.array([self.point - reach, self.point + reach])
