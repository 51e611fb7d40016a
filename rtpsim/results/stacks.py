"""One observable at many points of a sweep, as arrays with a first axis of points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtpsim.results.curve import Curve, Extra

# A sweep of more points is a study of a few numbers. It is stored in stacks, and has theory and
# panels for what its config names.
FEW_POINTS = 16
POINT, OF_POINT = "point", "_of_point"
Form = tuple[tuple[str, tuple[str, ...], tuple[int, ...]], ...]


class Stack(NamedTuple):
    """An axis on which the points differ, such as `time`, is the array `time_of_point`."""

    axes: dict[str, np.ndarray]
    arrays: dict[str, Extra]


def form_of(curve: Curve) -> Form:
    """Returns what curves must have in common to be stacked."""
    return tuple((name, axes, data.shape) for name, (axes, data) in curve.arrays().items())


def stack_of(curves: Sequence[Curve]) -> Stack:
    own = [curve.arrays() for curve in curves]
    arrays = {
        name: Extra((POINT, *axes), np.array([each[name].data for each in own]))
        for name, (axes, _) in own[0].items()
    }
    shared = {}
    for name in curves[0].axes:
        by_point = np.array([curve.axes[name] for curve in curves])
        if np.all(by_point == by_point[0]):
            shared[name] = by_point[0]
        else:
            arrays[name + OF_POINT] = Extra((POINT, name), by_point)
    return Stack(shared, arrays)
