"""Obstacles at Poisson centres, made anew from a hash of each cell whenever it is visited."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import model_validator

from rtpsim.basics.numbers import Number, Positive, between
from rtpsim.basics.values import Floats, Mistake
from rtpsim.lazy import jnp, lax, special
from rtpsim.model.media import GOLDEN, MARGIN, Cells, Medium, Visit, ball, hashed, point_of

MOST_IN_A_BOX = 12  # on average


class RandomMedium(Medium):
    """Obstacles of that `radius` at Poisson centres, which may overlap. Each walker has a medium of its own.

    Args:
        radius: Of each obstacle.
        density: Centres in a unit of area or volume. Give this or `porosity`.
        porosity: The share of space that is free.
        rule: What it does to a walker: absorb, reflect, slide, stop or scatter.
        enter: The state that a walker enters when it swims up to it. By default none.
    """

    law = "random"
    radius: Positive
    density: Positive | None = None
    porosity: Annotated[Number, *between(0, 1, open_below=True, open_above=True)] | None = None

    @model_validator(mode="after")
    def _has_one_measure(self) -> Self:
        if (self.density is None) == (self.porosity is None):
            raise Mistake("needs either 'density' or 'porosity'")
        return self

    @property
    def is_random(self) -> bool:
        return True

    def density_in(self, dimensions: int) -> float:
        return self.density or -math.log(self.porosity or 1) / ball(self.radius, dimensions)[0]

    def period_in(self, dimensions: int) -> None:
        return None

    def cells(self, dimensions: int) -> Cells:
        """Centres lie in boxes about the cells' corners. With about one in two boxes, passes and searches balance."""
        wanted = (0.6 / self.density_in(dimensions)) ** (1 / dimensions)
        size = np.clip(wanted, 2 * self.radius / (1 - 4 * MARGIN), 64 * self.radius)
        return Cells(np.full(dimensions, size), np.zeros(dimensions))

    def _mean_count(self, dimensions: int) -> float:
        return float(self.density_in(dimensions) * self.cells(dimensions).size.prod())

    def check(self, dimensions: int) -> None:
        if self._mean_count(dimensions) > MOST_IN_A_BOX:
            porosity = self.free_share_and_surface(dimensions)[0]
            key = "density" if self.density else "porosity"
            raise Mistake(
                f"is too dense for its cells, and leaves almost no free room: the porosity is {porosity:.1g}", key
            )

    def constants_in(self, dimensions: int) -> dict[str, Any]:
        # The chances of more than 0, 1, … centres in a box, as far as 31 bits resolve them.
        chances = np.rint(special.pdtrc(np.arange(64), self._mean_count(dimensions)) * (2**31 - 1)).astype(int)
        count = max(-(-np.count_nonzero(chances) // 16) * 16, 16)
        return {"chances": chances[:count], "size": self.cells(dimensions).size[0], "radius": self.radius}

    @staticmethod
    def _boxes(cell: Any, key: Any) -> list[tuple[tuple[int, ...], Any]]:
        """Each corner of the cell, and the hash of the box about it."""
        boxes: list[Any] = [((), key)]
        for index in cell:
            boxes = [((*corner, side), hashed(word, [index + side])) for corner, word in boxes for side in (0, 1)]
        return boxes

    @staticmethod
    def obstacles(visit: Visit, carried: Any, cell: Any, key: Any, chances: Any, size: Any, radius: Any) -> Any:
        def counted(words: Sequence[Any], chances: Any) -> list[Any]:
            return [((word >> np.uint32(1)).astype(np.int32) < chances).sum(dtype=np.int32) for word in words]

        corners, words = zip(*RandomMedium._boxes(cell, key), strict=True)
        usual = 5  # few boxes have more
        counts = counted(words, chances[:usual])
        is_crowded = functools.reduce(jnp.maximum, counts) == usual
        counts = lax.cond(is_crowded, lambda: counted(words, chances), lambda: counts)
        ends = list(itertools.accumulate(counts))

        def visit_next(progress: tuple[Any, Any]) -> tuple[Any, Any]:
            number, carried = progress
            corner, word, end = np.array(corners[0], size.dtype), words[0], ends[0]
            for box in range(1, len(corners)):
                later = np.array(corners[box], size.dtype), words[box], ends[box]
                corner, word, end = (  # type: ignore[assignment]
                    jnp.where(number >= ends[box - 1], *pair) for pair in zip(later, (corner, word, end), strict=True)
                )
            word = word + (end - number).astype(np.uint32) * GOLDEN
            shares = point_of(word, len(cell), size.dtype)
            centre = tuple((side - 0.5 + share) * size for side, share in zip(corner, shares, strict=True))
            return number + 1, visit(carried, centre, radius, word.astype(np.int32))

        return lax.while_loop(lambda progress: progress[0] < ends[-1], visit_next, (np.int32(0), carried))[1]

    def centres_about(self, cells: Floats, key: Any) -> Floats:
        dimensions = cells.shape[1]
        corners = np.array(list(itertools.product((0, 1), repeat=dimensions)))
        boxes = np.unique((cells[:, None] + corners).reshape(-1, dimensions), axis=0)
        words, constants = hashed(key, boxes.T), self.constants_in(dimensions)
        box, number = np.nonzero((words >> np.uint32(1))[:, None] < constants["chances"])
        shares = np.transpose(point_of(words[box] + (number + 1).astype(np.uint32) * GOLDEN, dimensions, float))
        return (boxes[box] - 0.5 + shares) * constants["size"]

    def covers(self, points: Floats) -> Floats:
        return np.zeros(len(points), bool)

    def free_share_and_surface(self, dimensions: int) -> tuple[float, float]:
        density, (volume, surface) = self.density_in(dimensions), ball(self.radius, dimensions)
        return math.exp(-density * volume), math.exp(-density * volume) * density * surface
