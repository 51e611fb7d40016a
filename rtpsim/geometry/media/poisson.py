"""Obstacles at Poisson centres, made anew from a hash of each cell whenever it is visited."""

from __future__ import annotations

import functools
import itertools
import math
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import model_validator

from rtpsim.basics.arrays import Floats, Indices, Mask
from rtpsim.basics.numbers import Number, Positive, between
from rtpsim.basics.values import ConfigError
from rtpsim.geometry.cells import MARGIN, Cells
from rtpsim.geometry.media.base import Carried, Medium, Visit, Words, ball, hashed, point_of
from rtpsim.lazy import jnp, lax, special

if TYPE_CHECKING:
    from jax import Array

    from rtpsim.basics.vectors import Vector


MOST_IN_A_BOX = 12  # on average
STRIDE = np.uint32(0x9E3779BA)  # even, and near 2³² over the golden ratio
USUAL = 5  # few boxes have so many centres, so the chances of more are seldom looked at


def _word_of_centre(word: Words, number: Words) -> Words:
    """Returns the word that gives a centre's place, and is its label.

    It comes from its box's hash, and its `number` there.
    """
    return (word | np.uint32(1)) + number.astype(np.uint32) * STRIDE


def _count(word: Array, bounds: Array) -> Array:
    """Returns the number of centres in the box of that hash."""
    count = jnp.int32(0)
    for number, bound in enumerate(bounds, 1):
        count = jnp.where(word.astype(np.int32) < bound, np.int32(number), count)
    return count


class RandomMedium(Medium):
    """Obstacles of that `radius` at Poisson centres, which may overlap.

    Each walker has a medium of its own.

    Args:
        radius: Of each obstacle.
        density: Centres in a unit of area or volume. Give this or `porosity`.
        porosity: The share of space that is free.
        rule: What it does to a walker: absorb, reflect, slide, stop, scatter or align; or weights
            by rule.
        enter: The state that a walker enters when it swims up to it. By default none.
        set: New values of variables, as formulas by name, for when a walker arrives. By default
            none.
    """

    law = "random"
    radius: Positive
    density: Positive | None = None
    porosity: Annotated[Number, *between(0, 1, open_below=True, open_above=True)] | None = None

    @model_validator(mode="after")
    def _has_one_measure(self) -> Self:
        if (self.density is None) == (self.porosity is None):
            raise ConfigError("needs either 'density' or 'porosity'")
        return self

    @property
    def is_random(self) -> bool:
        return True

    def density_in(self, dimensions: int) -> float:
        return self.density or -math.log(self.porosity or 1) / ball(self.radius, dimensions)[0]

    def period_in(self, dimensions: int) -> None:
        return None

    def cells(self, dimensions: int) -> Cells:
        """Centres lie in boxes about the cells' corners.

        With about one in two boxes, passes and searches balance.
        """
        wanted = (0.6 / self.density_in(dimensions)) ** (1 / dimensions)
        size = np.clip(wanted, 2 * self.radius / (1 - 4 * MARGIN), 64 * self.radius)
        return Cells.upright(np.full(dimensions, size), np.zeros(dimensions))

    def _mean_count(self, dimensions: int) -> float:
        return float(self.density_in(dimensions) * self.cells(dimensions).size.prod())

    def check(self, dimensions: int) -> None:
        if self._mean_count(dimensions) > MOST_IN_A_BOX:
            porosity = self.free_share_and_surface(dimensions)[0]
            key = "density" if self.density else "porosity"
            raise ConfigError(
                "is too dense for its cells, and leaves almost no free room: the porosity is "
                f"{porosity:.1g}",
                key,
            )

    def constants_in(self, dimensions: int) -> dict[str, Floats | Indices | float]:
        """A box whose hash, as a signed integer, is below n of the `bounds` has n centres."""
        chances = np.rint(
            special.pdtrc(np.arange(64), self._mean_count(dimensions)) * (2**32 - 1)
        ).astype(np.int64)
        # so that a sweep seldom compiles anew
        count = 16 * max(math.ceil(np.count_nonzero(chances) / 16), 1)
        return {
            "bounds": chances[:count] - 2**31,
            "size": self.cells(dimensions).size[0],
            "radius": self.radius,
        }

    @staticmethod
    def _boxes(cell: Vector, key: Array) -> list[tuple[tuple[int, ...], Array]]:
        """Returns each corner of the cell, and the hash of the box about it."""
        boxes: list[tuple[tuple[int, ...], Array]] = [((), key)]
        for index in cell:
            boxes = [
                ((*corner, side), hashed(word, [index + side]))
                for corner, word in boxes
                for side in (0, 1)
            ]
        return boxes

    @staticmethod
    def obstacles(
        visit: Visit[Carried],
        carried: Carried,
        cell: Vector,
        key: Array,
        bounds: Array,
        size: Array,
        radius: Array,
    ) -> Carried:

        corners, words = zip(*RandomMedium._boxes(cell, key), strict=True)
        counts = [_count(word, bounds[:USUAL]) for word in words]
        is_crowded = functools.reduce(jnp.maximum, counts) == USUAL
        counts = lax.cond(
            is_crowded, lambda: [_count(word, bounds) for word in words], lambda: counts
        )
        # the centres of all boxes are numbered in one row
        ends = list(itertools.accumulate(counts))
        last_words = list(map(_word_of_centre, words, ends))

        def visit_next(progress: tuple[Array, Carried]) -> tuple[Array, Carried]:
            number, carried = progress
            word, is_upper = last_words[0], [jnp.bool(False)] * len(cell)
            for box in range(1, len(corners)):
                is_reached = number >= ends[box - 1]
                word = jnp.where(is_reached, last_words[box], word)
                for axis in np.flatnonzero(np.not_equal(corners[box], corners[box - 1])):
                    is_upper[axis] = is_upper[axis] ^ is_reached
            word -= number.astype(np.uint32) * STRIDE
            centre = point_of(word, [jnp.where(side, 0, -size) for side in is_upper], size)
            return number + 1, visit(carried, centre, radius, word.astype(np.int32))

        return lax.while_loop(
            lambda progress: progress[0] < ends[-1], visit_next, (jnp.int32(0), carried)
        )[1]

    def centres_about(self, cells: Indices, key: np.uint32) -> Floats:
        dimensions = cells.shape[1]
        corners = np.array(list(itertools.product((0, 1), repeat=dimensions)))
        boxes = np.unique((cells[:, None] + corners).reshape(-1, dimensions), axis=0)
        words = hashed(np.array([key]), boxes.T)
        constants = self.constants_in(dimensions)
        box, number = np.nonzero(words.astype(np.int32)[:, None] < constants["bounds"])
        own_words = _word_of_centre(words[box], number + 1)
        size = np.array(constants["size"])
        return np.transpose(point_of(own_words, (boxes[box].T - 1) * size, size))

    def covers(self, points: Floats) -> Mask:
        return np.zeros(len(points), bool)

    def free_share_and_surface(self, dimensions: int) -> tuple[float, float]:
        density = self.density_in(dimensions)
        volume, surface = ball(self.radius, dimensions)
        return math.exp(-density * volume), math.exp(-density * volume) * density * surface
