"""The least and the largest value that a formula takes where walkers can be.

A histogram must end just there, or its outer bins would be partly empty and seem too low.
"""

import math
from collections.abc import Callable

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.basics.climbing import climb
from rtpsim.formulas.evaluation import Places
from rtpsim.model import Model
from rtpsim.observables.extents import spanned

SAMPLES = 20_000
MOST_TIMES = 3  # for which the walkers' reach is worked out
# of the samples' range. A search that gets further than that beyond it has found a pole
FURTHEST = 0.1
DIGITS = 4  # of the range, so few that every machine arrives at the same ends


def _rounded(end: float, side: int, width: float, model: Model) -> float:
    """Rounds away from the other end, or to a wall's place."""
    unit = 10.0 ** (math.floor(math.log10(width)) - DIGITS)
    on_a_wall = model.bounds[np.abs(model.bounds - end) <= unit]
    rounded = side * unit * math.ceil(side * end / unit - 0.01)
    return float(f"{on_a_wall[0] if len(on_a_wall) else rounded:.14g}") + 0.0


def range_of(
    value_at: Callable[[Places], Floats], model: Model, times: tuple[float, ...]
) -> tuple[float, float]:
    count = model.dimensions
    chosen = np.array(times)[np.unique(np.linspace(0, len(times) - 1, MOST_TIMES).astype(int))]
    boxes = np.array([[spanned(model, t, axis) for axis in range(count)] for t in chosen])

    def values_at(shares: Floats) -> Floats:
        """The shares stand for the place, the heading, the time, the state and the age."""
        place, heading, rest = np.split(shares.T, [count, 2 * count])
        row, state = (
            np.minimum((share + 0.5) * number, number - 1).astype(int)
            for share, number in zip(rest[:2], (len(chosen), len(model.states)), strict=True)
        )
        position = boxes[row].mean(axis=2).T + place * np.ptp(boxes[row], axis=2).T
        heading, time = heading / np.linalg.norm(heading, axis=0), chosen[row]
        values = value_at(
            Places(tuple(position), tuple(heading), state, time, time * (rest[2] + 0.5))
        )
        for wall in model.walls:
            values = np.where(wall.admits(position.T), values, np.nan)
        return np.where(np.isfinite(values), values, np.nan)

    shares = np.random.default_rng(0).uniform(-0.5, 0.5, (SAMPLES, 2 * count + 3))
    values = values_at(shares)
    if np.isnan(values).all():
        return 0.0, 1.0
    width = float(np.nanmax(values) - np.nanmin(values))
    if width == 0:
        return float(np.nanmin(values)), float(np.nanmin(values)) + 1

    def end_on(side: int) -> float:
        sampled = float(np.nanmax(side * values))
        top = climb(lambda near: side * values_at(near), shares[np.nanargmax(side * values)])
        end = top if top - sampled < FURTHEST * width else sampled
        return _rounded(side * end, side, width, model)

    return end_on(-1), end_on(1)
