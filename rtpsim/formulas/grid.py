"""A field of values on a regular grid, with what a kernel needs to find its slopes and its
bounds.
"""

import dataclasses
import functools
import math

import numpy as np
from numpy.typing import NDArray

from rtpsim.lazy import ndimage

Values = NDArray[np.float64]


@dataclasses.dataclass(frozen=True)
class Grid:
    """It is linear between its nodes.

    Beyond them it repeats on a `periodic` axis, and else keeps its last value.
    """

    data: bytes = dataclasses.field(repr=False)  # float32, with the last axis fastest
    shape: tuple[int, ...]
    first: tuple[float, ...]  # the place of node 0
    spacing: tuple[float, ...]
    periodic: tuple[bool, ...]

    @property
    def values(self) -> Values:
        return np.frombuffer(self.data, "<f4").reshape(self.shape).astype(float)

    def span(self, axis: int) -> tuple[float, float]:
        """Return the first and the last node of an axis, or the ends of its period."""
        steps = self.shape[axis] - (not self.periodic[axis])
        return self.first[axis], self.first[axis] + steps * self.spacing[axis]

    def _padded(self, values: Values, axis: int) -> Values:
        widths = [(int(each == axis),) * 2 for each in range(values.ndim)]
        if self.periodic[axis]:
            return np.pad(values, widths, "wrap")
        return np.pad(values, widths, "reflect", reflect_type="odd")

    def __call__(self, *places: Values) -> Values:
        indices, values = [], self.values
        for axis, place in enumerate(np.broadcast_arrays(*places)):
            index, count = (place - self.first[axis]) / self.spacing[axis], self.shape[axis]
            indices.append(
                (index % count if self.periodic[axis] else np.clip(index, 0, count - 1)).ravel() + 1
            )
            values = self._padded(values, axis)
        found = ndimage.map_coordinates(values, np.nan_to_num(indices), order=1)
        return np.reshape(found + 0 * sum(indices), np.broadcast(*places).shape)

    def _steepest(self, values: Values) -> list[Values]:
        """Return, by level n and for each block of 2ⁿ nodes a side, the largest step between
        nodes within 2ⁿ nodes of it.
        """
        modes = ["wrap" if each else "nearest" for each in self.periodic]
        # the last block of a period may be short
        window = [5 if each else 3 for each in self.periodic]
        steps = [
            np.abs(np.diff(self._padded(values, axis), axis=axis)).take(range(1, count + 1), axis)
            for axis, count in enumerate(self.shape)
        ]
        blocks, levels = np.max(steps, axis=0), []
        while True:
            levels.append(ndimage.maximum_filter(blocks, window, mode=modes).ravel())
            if blocks.size == 1:
                return levels
            for axis in range(blocks.ndim):
                blocks = np.maximum.reduceat(blocks, np.arange(0, blocks.shape[axis], 2), axis)

    @functools.cached_property
    def arrays(self) -> dict[str, Values]:
        """Their first axis has the field, and then its change from node to node along each axis."""
        values, axes = self.values, range(len(self.shape))
        slopes = [
            np.diff(values, axis=axis, append=values.take([0 if self.periodic[axis] else -1], axis))
            for axis in axes
        ]
        levels = [self._steepest(each) for each in (values, *slopes)]
        return {
            "values": np.reshape([values, *slopes], (-1, math.prod(self.shape))),
            "steepest": np.array([np.concatenate(each) for each in levels]),
            "spans": np.array([np.ptp(each) for each in (values, *slopes)]),
            "levels": np.cumsum([0, *map(len, levels[0][:-1])]),
            "counts": np.array(self.shape),
            "periodic": np.array(self.periodic, int),
            "first": np.array(self.first),
            "spacing": np.array(self.spacing),
        }
