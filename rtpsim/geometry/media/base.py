"""Endless media of discs or spheres.

Space is cut into equal cells. A layout's `obstacles(visit, carried, cell, key, **constants)` calls
`visit(carried, centre, radius, label)` for each obstacle that reaches into the cell, with the
centre counted from the cell's middle. A label tells an obstacle from its neighbours, and is odd,
since 0 stands for none. `key` stands for the walker's own random medium. A fifth argument is added
to the centre; in a halved cell, the centre itself must be a whole number of half cells.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np

from rtpsim.basics.arrays import Floats, Indices, Mask
from rtpsim.geometry.cells import Cells
from rtpsim.geometry.surface import Surface
from rtpsim.laws.symmetries import Kept
from rtpsim.lazy import spatial
from rtpsim.plugins import Registry

if TYPE_CHECKING:
    from jax import Array


WIDEST_CELL, MOST_HALVINGS = 2048, 20  # in radii
Size = TypeVar("Size", float, np.ndarray)
Carried = TypeVar("Carried")
Visit = Callable[..., Carried]
Words = TypeVar("Words", np.ndarray, "Array")  # of 32 bits, on the host or in a kernel


def mixed(word: Words) -> Words:
    """Returns a hash of a random word plus a small number.

    Its multipliers are those of the last stage of MurmurHash3.
    """
    word = word * np.uint32(0x85EBCA6B)
    word = (word ^ (word >> np.uint32(13))) * np.uint32(0xC2B2AE35)
    return word ^ (word >> np.uint32(16))


def hashed(key: Words, indices: Iterable[Words]) -> Words:
    return functools.reduce(lambda word, index: mixed(word + index.astype(np.uint32)), indices, key)


def point_of(word: Words, lowest: Iterable[Words], width: Words) -> tuple[Words, ...]:
    """Returns a uniform point in a cube, to 16 bits on each axis. `lowest` is its corner."""
    first = mixed(word)
    halves = first >> np.uint32(16), first & np.uint32(0xFFFF), mixed(first) >> np.uint32(16)
    wholes = (half.astype(np.int32).astype(width.dtype) for half in halves)
    return tuple(x + whole * (width * 2.0**-16) for x, whole in zip(lowest, wholes, strict=False))


def ball(radius: Size, dimensions: int) -> tuple[Size, Size]:
    """Returns its volume and its surface."""
    volume = (2, math.pi, 4 * math.pi / 3)[dimensions - 1] * radius**dimensions
    return volume, dimensions * volume / radius


class Medium(Surface):
    """An endless layout of discs or spheres.

    Args:
        rule: What an obstacle does to a walker: absorb, reflect, slide, stop, scatter or align; or
            weights by rule.
        enter: The state that a walker enters when it swims up to an obstacle. By default none.
        set: New values of variables, as formulas by name, for when a walker arrives. By default
            none.
    """

    registry = Registry("layout")
    key = "layout"
    obstacles: ClassVar[Callable[..., Any]]

    @property
    def is_random(self) -> bool:
        """Whether each walker has a medium of its own."""
        return False

    def shape_keeps(self) -> Kept:
        return Kept.MEAN_CHORD

    def check(self, dimensions: int) -> None:
        """Raises a ConfigError if it cannot be built."""

    def least_radius(self) -> float:
        return self.radius  # type: ignore[attr-defined]

    def period_in(self, dimensions: int) -> Floats | None:
        raise NotImplementedError

    def cells(self, dimensions: int) -> Cells:
        raise NotImplementedError

    def halvings(self, dimensions: int) -> Indices:
        """Returns how often a walker halves the cells on each axis, for float32 to resolve
        obstacles.
        """
        excess = self.cells(dimensions).size / (WIDEST_CELL * self.least_radius())
        return np.clip(np.ceil(np.log2(excess)), 0, MOST_HALVINGS).astype(int)

    def walkers_cells(self, dimensions: int) -> Cells:
        size, middle, _ = self.cells(dimensions)
        halved = size / 2 ** self.halvings(dimensions)
        return Cells.upright(halved, middle + (halved - size) / 2)

    def constants_in(self, dimensions: int) -> dict[str, Floats | Indices | float]:
        raise NotImplementedError

    def in_one_period(self, dimensions: int) -> tuple[Floats, Floats]:
        """Returns the centres, by [obstacle, axis], and the radii.

        With jitter, they are the centres about which it moves the obstacles.
        """
        raise NotImplementedError

    def centres_about(self, cells: Indices, key: np.uint32) -> Floats:
        """Returns those that may reach into the `cells` of the random medium of that `key`."""
        raise NotImplementedError

    def slack(self) -> float:
        """Returns how far an obstacle may be from where `in_one_period` has it, on each axis."""
        return 0.0

    def within(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Returns the centres and radii of a regular medium that may reach into that box."""
        period = self.period_in(len(low))
        centres, radii = self.in_one_period(len(low))
        assert period is not None
        reach = radii.max() + self.slack()
        first = np.floor((low - reach) / period) - 1
        last = np.ceil((high + reach) / period)
        shifts = np.array(list(itertools.product(*map(np.arange, first, last + 1)))) * period
        centres = (centres + shifts[:, None]).reshape(-1, len(low))
        radii = np.tile(radii, len(shifts))
        reaches = radii[:, None] + self.slack()
        near = np.all((centres > low - reaches) & (centres < high + reaches), axis=1)
        return centres[near], radii[near]

    def covers(self, points: Floats) -> Mask:
        """Returns whether each point, by [point, axis], is in an obstacle in every walker's
        medium.
        """
        period = self.period_in(points.shape[1])
        assert period is not None
        centres, radii = self.within(0 * period, period)
        sure = np.maximum(radii - self.slack() * math.sqrt(len(period)), 0) * (1 - 1e-9)
        covered = np.zeros(len(points), bool)
        for inside in spatial.KDTree(points % period).query_ball_point(
            centres[sure > 0], sure[sure > 0]
        ):
            covered[inside] = True
        return covered

    def has_necks(self, dimensions: int) -> bool:
        """Returns whether a gap between obstacles may be under a tenth of their radii."""
        return self.period_in(dimensions) is None or self._may_overlap(dimensions, 1.05)

    def _may_overlap(self, dimensions: int, swelling: float = 1 - 1e-9) -> bool:
        """The larger of two obstacles looks for the other, so one large one does not make all look
        far.
        """
        centres, radii = self.in_one_period(dimensions)
        reaches = 2 * (radii * swelling + self.slack() * math.sqrt(dimensions))
        near, near_radii = self.within(
            centres.min(axis=0) - reaches.max() / 2, centres.max(axis=0) + reaches.max() / 2
        )
        tree = spatial.KDTree(near)
        for centre, radius, reach in zip(centres, radii, reaches, strict=True):
            others = tree.query_ball_point(centre, reach)
            closest = np.linalg.norm(
                np.maximum(np.abs(near[others] - centre) - 2 * self.slack(), 0), axis=1
            )
            # one is itself
            if np.count_nonzero(closest < (radius + near_radii[others]) * swelling) > 1:
                return True
        return False

    def free_share_and_surface(self, dimensions: int) -> tuple[float, float]:
        """Returns the porosity, and the obstacles' surface in a unit of volume.

        Both are NaN where obstacles may overlap.
        """
        period = self.period_in(dimensions)
        _, radii = self.in_one_period(dimensions)
        assert period is not None
        if self._may_overlap(dimensions):
            return math.nan, math.nan
        volume, surface = ball(radii, dimensions)
        return float(1 - volume.sum() / period.prod()), float(surface.sum() / period.prod())
