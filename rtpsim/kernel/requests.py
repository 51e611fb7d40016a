"""What an observable asks to have tallied over the walkers."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Indices


class Sums(NamedTuple):
    """The sum of each feature and of its square, and of the `products` of the named pairs, such as
    'a*b'.

    The `values` are the features, and have one shape. `powers` adds features that are products of
    values and of further `factors`: these are formed in a wider range than float32 has.
    """

    values: Mapping[str, Any]
    powers: Mapping[str, tuple[str, ...]] = {}
    products: Sequence[tuple[str, str]] = ()
    factors: Mapping[str, Any] = {}


class Counts(NamedTuple):
    """How many walkers have each whole-number `place`.

    One more bin counts those outside 0 to `bins` - 1.
    """

    place: Any
    bins: int
    by_time: bool = True  # else it is tallied at one time, and has no axis for that


Requests = list[Sums | Counts]
FAMILY = 8192  # walkers that are combed together


class Fates(NamedTuple):
    """What has become of the weight of some families among absorbing walls."""

    times: Floats
    living: Floats  # by [family, time]
    held: Floats  # by [family, time, wall]
    # Of each walker that was absorbed:
    family: Indices
    weight: Floats
    time: Floats
    wall: Indices  # its bit

    def rows(self, times: tuple[float, ...]) -> Indices:
        return np.searchsorted((self.times[:-1] + self.times[1:]) / 2, times)

    def between(self, times: tuple[float, ...], factor: Floats | Indices | float = 1) -> Floats:
        """By [family, gap], the weight that is absorbed up to the first time, between the times,
        and after the last.
        """
        gaps = np.searchsorted(self.times[self.rows(times)], self.time)
        families, columns = len(self.living), len(times) + 1
        weights = np.bincount(
            self.family * columns + gaps, self.weight * factor, families * columns
        )
        return weights.astype(float).reshape(families, columns)

    def until(self, times: tuple[float, ...], factor: Floats | Indices | float = 1) -> Floats:
        return self.between(times, factor).cumsum(axis=1)[:, :-1]
