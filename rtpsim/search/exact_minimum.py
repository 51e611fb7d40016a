"""The minimum of a function that has no noise."""

from collections.abc import Callable

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.lazy import optimize
from rtpsim.search import optima
from rtpsim.search.estimate import Estimate
from rtpsim.search.optima import Minimum

TOLERANCE = 1e-7  # of a place
ROUNDING = 1e-10  # the least relative accuracy of a value
FIRST_STRIDE = 0.03  # of the simplex
# The distances from the minimum at which it is asked whether the function has risen.
PROBES = np.geomspace(1e-6, 1, 21)


def scan_of(dimensions: int) -> Floats:
    """Returns the places that are tried first, so that the deepest of several valleys is found."""
    return optima.even_design(dimensions, optima.DESIGN_SIZES[dimensions - 1])


def _descend(function: Callable[[Floats], float], start: Floats) -> Floats:
    inwards = np.diag(np.where(start < 0.5, FIRST_STRIDE, -FIRST_STRIDE))
    simplex = np.vstack([start, start + inwards])
    options = {"initial_simplex": simplex, "xatol": TOLERANCE, "fatol": np.inf}
    bounds = [(0, 1)] * len(start)
    return optimize.minimize(
        function, start, method="Nelder-Mead", bounds=bounds, options=options
    ).x


def _end_of_interval(
    function: Callable[[Floats], float], place: Floats, axis: int, side: int, level: float
) -> float:
    """Returns the nearest coordinate at which the function is above the `level`, or the bound."""
    moved = place.copy()
    for distance in PROBES:
        moved[axis] = np.clip(place[axis] + side * distance, 0, 1)
        if moved[axis] in (0, 1) or function(moved) > level:
            break
    return float(moved[axis])


def exact_minimum(
    function: Callable[[Floats], float], accuracy_at: Callable[[Floats], float], dimensions: int
) -> Minimum:
    """The interval holds all that the function's own accuracy cannot tell from the minimum.

    The function is infinite where it has no value.
    """
    place = min(scan_of(dimensions), key=function)
    for _ in range(min(dimensions, 2)):  # a simplex can collapse against a bound
        place = _descend(function, place)
    value = function(place)
    accuracy = max(accuracy_at(place), ROUNDING * abs(value))
    low, high = (
        np.array(
            [
                _end_of_interval(function, place, axis, side, value + accuracy)
                for axis in range(dimensions)
            ]
        )
        for side in (-1, 1)
    )
    steps = np.tile(np.linspace(0, 1, optima.PROFILE_PLACES), (dimensions, 1))
    profiles = np.apply_along_axis(function, -1, optima.lines_through(place, steps))
    estimate = Estimate(value, value - accuracy, value + accuracy)
    return Minimum(place, low, high, estimate, steps, profiles)
