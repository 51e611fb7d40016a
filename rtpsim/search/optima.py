"""What a search for a minimum finds. Places are in the unit cube, whose faces are the bounds."""

from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.search.estimate import Estimate

MOST_KEYS = 4
DESIGN_SIZES = (16, 48, 96, 160)  # by the number of keys; over twice the terms of any surface
PROFILE_PLACES = 41
_STRIDES = np.sqrt([5 / 4, 2, 3]) - [0.5, 1, 1]  # irrational, so that no two axes fall into step


class Minimum(NamedTuple):
    """`low` and `high` are the ends of the interval on each axis."""

    place: Floats
    low: Floats
    high: Floats
    value: Estimate
    # By [axis, step]: places along each axis through the minimum, and the function there.
    profile_places: Floats
    profile_values: Floats


class NoMinimum(Exception):
    """The search cannot tell where the minimum is. The message says why."""


def even_design(dimensions: int, count: int) -> Floats:
    """Returns places that fill the unit cube evenly, by [place, axis]."""
    numbers = np.arange(count)[:, None] + 0.5
    return np.hstack([numbers / count, numbers * _STRIDES[: dimensions - 1] % 1])


def lines_through(place: Floats, steps: Floats) -> Floats:
    """Returns, by [axis, step, axis], the `place` with one coordinate taken from `steps`."""
    is_moved = np.eye(len(place), dtype=bool)[:, None]
    return np.where(is_moved, np.reshape(steps, (-1, PROFILE_PLACES, 1)), place)
