"""Walls. A shape's functions take a vector as one array for each coordinate, of JAX or of NumPy."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator

from rtpsim.basics.numbers import Coordinates, Direction, Positive
from rtpsim.basics.values import Floats, lowercase
from rtpsim.lazy import jnp
from rtpsim.model.laws import Law
from rtpsim.plugins import Registry


class Wall(Law):
    """`gap(position)` gives the distance, positive where walkers live, and the unit normal towards that side.

    `meeting(position, velocity)` gives the time at which a straight path that begins there first comes up against it.
    """

    registry = Registry("wall shape")
    key = "shape"
    gap: ClassVar[Callable[..., Any]]
    meeting: ClassVar[Callable[..., Any]]
    rule: Annotated[Literal["absorb", "reflect", "slide"], BeforeValidator(lowercase)]

    def constants(self) -> dict[str, Any]:
        return self.model_dump(exclude={"rule"})

    def distance(self, position: Any) -> Any:
        with np.errstate(all="ignore"):
            return self.gap(tuple(position), **self.constants())[0]

    def curvature_radius(self) -> float:
        return math.inf

    def holds(self, drifts: bool) -> bool:
        """Whether a walker can stay on it, in a model with or without a drift."""
        return self.rule == "slide" or (drifts and self.rule != "absorb")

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
    """Through `point`. The `normal` points to where walkers live."""

    law = "plane"
    point: Coordinates
    normal: Direction

    def constants(self) -> dict[str, Any]:
        return {"point": self.point, "normal": self.unit_normal}

    @property
    def unit_normal(self) -> Floats:
        return np.array(self.normal) / math.hypot(*self.normal)

    def seen_from(self, start: Floats) -> Wall:
        return self.model_copy(update={"point": tuple((-self.distance(start) * self.unit_normal).tolist())})

    @staticmethod
    def gap(position: Any, point: Any, normal: Any) -> Any:
        return sum((x - point[i]) * normal[i] for i, x in enumerate(position)), tuple(
            normal[i] for i in range(len(position))
        )

    @staticmethod
    def meeting(position: Any, velocity: Any, point: Any, normal: Any) -> Any:
        approach = -sum(v * normal[i] for i, v in enumerate(velocity))
        return jnp.where(approach > 0, jnp.maximum(Plane.gap(position, point, normal)[0], 0) / approach, np.inf)

    def size(self) -> float:
        return math.hypot(*self.point)

    def bounds(self) -> Floats:
        normal = self.unit_normal
        return np.array([np.where(normal == 1, self.point, -np.inf), np.where(normal == -1, self.point, np.inf)])


class Sphere(Wall):
    """A circle in the plane, and two points on a line. Walkers `keep` inside it or outside."""

    law = "sphere"
    centre: Coordinates
    radius: Positive
    keep: Annotated[Literal["inside", "outside"], BeforeValidator(lowercase)] = "inside"

    @staticmethod
    def gap(position: Any, centre: Any, radius: Any, keep: str) -> Any:
        offset, side = [x - centre[i] for i, x in enumerate(position)], 1 if keep == "outside" else -1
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
        return jnp.where((outward < 0) & (nearest < radius * radius), jnp.maximum(excess, 0) / (root - outward), np.inf)

    def curvature_radius(self) -> float:
        return self.radius if len(self.centre) > 1 else math.inf

    def seen_from(self, start: Floats) -> Wall:
        centre = self.centre - start
        if len(centre) == 1 and self.keep == "outside":  # a walker on a line never gets round it
            side = -math.copysign(1, centre[0])
            return Plane(point=(float(centre[0]) + side * self.radius,), normal=(side,), rule=self.rule)
        return self.model_copy(update={"centre": tuple(centre.tolist())})

    def clearance(self, other: Wall) -> float:
        return max(abs(float(other.distance(self.centre))) - self.radius, 0.0)

    def size(self) -> float:
        return math.hypot(*self.centre) + self.radius

    def bounds(self) -> Floats:
        return (
            np.add.outer([-1, 1], np.zeros(len(self.centre))) * (self.radius if self.keep == "inside" else np.inf)
            + self.centre
        )
