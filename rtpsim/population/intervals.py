"""Chooses the interval between two updates of the fields, for each replica, from the last one.

Walkers take their own steps within it. So it need only be short beside the time in which the
fields change, and that is measured as the run goes.
"""

import math
from collections.abc import Iterable

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.model import Model, step_limits
from rtpsim.population.kernels import Activity

MOTION = 0.2  # widths that walkers go along an axis in one interval, as a root mean square
CHANGE = 0.2  # of what a walker adds to a density, and of a chemical, over their own scales
TURNOVER = 0.07  # divisions and deaths of a walker
FREE_TURNOVER = 0.25  # where there are no fields, and the interval changes no result
LEAST_GROWTH, MOST_GROWTH = 0.25, 2.0
FIRST = 1e-4  # of the longest interval
FEWEST = 32  # intervals before an observation, so that what sets in late is seen in time
LEAST_SPREAD = 0.1  # of the mean of what walkers add, for when they all add the same


def longest_interval(model: Model, until: float) -> float:
    """Returns a limit for while nothing happens, from the rough sizes of the model's numbers."""
    if not model.shared_fields:
        return until
    width = min((density.width for _, density in model.densities or ()), default=math.inf)
    crossing = width / model.top_speed if model.top_speed else math.inf
    spreading = width**2 / model.top_diffusivity if model.top_diffusivity else math.inf
    return min(until / FEWEST, 10 * crossing, 10 * spreading)


def first_interval(model: Model, until: float) -> float:
    return FIRST * min(longest_interval(model, until), step_limits.known_time_scale(model))


def _change_of_amounts(sums: Floats, living: Floats) -> Floats:
    mean, square, change = sums.T / living
    scale = np.maximum(square - mean**2, 0) + (LEAST_SPREAD * mean) ** 2
    return np.sqrt(np.divide(change, scale, out=np.zeros_like(change), where=scale > 0))


def next_interval(
    model: Model,
    last: Floats,
    activity: Activity[np.ndarray],
    variations: Iterable[Floats],
    chemical_change: Floats,
    refinement: float,
) -> Floats:
    """Returns the interval in which each replica would just reach the first of its limits."""
    living = np.maximum(activity.living, 1)
    turnover = TURNOVER if model.shared_fields else FREE_TURNOVER
    shares = [
        np.sqrt(activity.motion / living) / MOTION,
        last * activity.turnover / living / turnover,
        chemical_change / CHANGE,
        *(_change_of_amounts(each, living) / CHANGE for each in variations),
    ]
    used = np.clip(refinement * np.max(shares, axis=0), 1 / MOST_GROWTH, 1 / LEAST_GROWTH)
    return last / used


def landing_on(left: Floats, proposed: Floats) -> Floats:
    """Returns intervals of at most those `proposed`, of which a whole number fill the time
    `left`.
    """
    return left / np.maximum(np.ceil(left / proposed), 1)
