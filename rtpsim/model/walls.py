"""Walls. A shape's functions take a vector as one array for each coordinate, of JAX or of NumPy."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator

from rtpsim.basics.numbers import Coordinates, Direction, Positive
from rtpsim.basics.values import Floats, lowercase
from rtpsim.lazy import jnp, optimize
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
        return {"point": self.point, "normal": np.array(self.normal) / math.hypot(*self.normal)}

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
        normal = self.constants()["normal"]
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
            room = jnp.maximum(-excess, 0)
            root = jnp.sqrt(outward * outward + square * room)
            time = jnp.where(outward > 0, room, root - outward) / jnp.where(outward > 0, root + outward, square)
            return jnp.where(square > 0, time, np.inf)
        # From the nearest approach, which keeps its digits when the sphere is far away.
        nearest = sum((x - outward / square * v) ** 2 for x, v in zip(offset, velocity, strict=True))
        root = jnp.sqrt(square * jnp.maximum(radius * radius - nearest, 0))
        return jnp.where((outward < 0) & (nearest < radius * radius), jnp.maximum(excess, 0) / (root - outward), np.inf)

    def curvature_radius(self) -> float:
        return self.radius if len(self.centre) > 1 else math.inf

    def size(self) -> float:
        return math.hypot(*self.centre) + self.radius

    def bounds(self) -> Floats:
        return (
            np.add.outer([-1, 1], np.zeros(len(self.centre))) * (self.radius if self.keep == "inside" else np.inf)
            + self.centre
        )


def bounds(walls: Sequence[Wall], dimensions: int) -> Floats:
    boxes = np.array([np.outer([-np.inf, np.inf], np.ones(dimensions)), *(wall.bounds() for wall in walls)])
    return np.array([boxes[:, 0].max(axis=0), boxes[:, 1].min(axis=0)])


def room(walls: Sequence[Wall], start: Floats) -> float:
    """The radius of the largest ball that fits between the walls near `start`; infinite if there is no limit to it."""
    scale = max([wall.size() for wall in walls] + [float(np.abs(start).max())]) or 1.0

    def crowding(place: Floats) -> float:
        return -min(1e6, *(float(wall.distance(start + scale * place)) / scale for wall in walls))

    simplex = np.vstack([np.zeros(len(start)), 0.1 * np.eye(len(start)) + 0.013])
    found = optimize.minimize(
        crowding, simplex[0], method="Nelder-Mead", options={"initial_simplex": simplex, "xatol": 1e-9, "fatol": 1e-10}
    )
    return math.inf if found.fun <= -1e5 else -found.fun * scale * (abs(found.fun) > 1e-9)
