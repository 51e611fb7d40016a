"""The equal cells into which all that repeats in space is cut.

`tiling.py` follows a walker in them.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats

# The share of its size by which a walker may leave a cell, so that rounding cannot keep it on a
# face.
MARGIN = 1e-3


class Cells(NamedTuple):
    """The cells of a medium, of an outline's grid, or of the copies of a periodic wall."""

    size: Floats  # along each of their axes
    middle: Floats  # of cell 0
    axes: Floats  # unit vectors at right angles, which need not span the space

    @classmethod
    def upright(cls, size: Floats, middle: Floats) -> "Cells":
        """Returns cells along the axes of the coordinates."""
        return cls(size, middle, np.eye(len(size)))

    def numbers_at(self, position: Iterable[Floats | float]) -> list[Floats]:
        """Returns, for each axis, the number of the cell that holds a position."""
        offset = [x - middle for x, middle in zip(position, self.middle, strict=True)]
        heights = (sum(x * n for x, n in zip(offset, axis, strict=True)) for axis in self.axes)
        return [np.rint(height / size) for height, size in zip(heights, self.size, strict=True)]

    def folded(self, position: Iterable[Floats | float]) -> list[Floats]:
        """Returns the same position within cell 0."""
        folded = [np.asarray(x) for x in position]
        for axis, size, number in zip(self.axes, self.size, self.numbers_at(folded), strict=True):
            folded = [x - number * size * n for x, n in zip(folded, axis, strict=True)]
        return folded
