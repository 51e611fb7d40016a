"""How far a histogram of position should reach in a model with surroundings."""

import contextlib
import math
from typing import Annotated

import numpy as np
from pydantic import Field

from rtpsim.basics.grids import Grid
from rtpsim.errors import NoTheory
from rtpsim.model import Model
from rtpsim.theory.quantities import driven

Edges = Annotated[Grid, Field(min_length=2)]
DEVIATIONS = 5


def _outwards(value: float, side: int, width: float) -> float:
    """Few digits, so that every machine arrives at the same edges; and a little further, to hold those at a wall."""
    place = math.floor(math.log10(width)) - 4
    return float(f"{round(value + side * 1.6 * 10.0**place, -place):.12g}")


def spanned(model: Model, time: float, axis: int) -> tuple[float, float]:
    """From wall to wall, and where there is none, as far as the same walkers would get without any."""
    start, (push, trap) = float(model.origin[axis]), model.affine_drift
    reach, walls = float(model.reach(np.array(time))) or 1.0, model.bounds[:, axis]
    spread = float(model.region.extent(model.scene)[axis]) if model.region else 0.0
    carried = axis == 0 and any(flow.speed_within(reach) for flow in model.curved_drifts)
    low, high = start - reach, start + reach
    if trap:
        swimming = model.top_speed * (1 + DEVIATIONS * model.speed_spread) / trap + DEVIATIONS * math.sqrt(
            model.top_diffusivity / trap
        )
        low = max(low, min(start, push[axis] / trap - swimming))
        high = min(high, max(start, push[axis] / trap + swimming))
    states = tuple(state.model_copy(update={"taxis": None}) for state in model.states)
    plain = model.model_copy(
        update={
            "walls": (),
            "medium": None,
            "position": tuple(model.origin),
            "states": states,
            "drift": tuple(each for each in model.drift if each.affine()),
        }
    )
    with contextlib.suppress(NoTheory):
        # Taxis can carry walkers as far as they swim, and a floor can stop those that a drift would carry off.
        found = driven.driven(plain.model_copy(update={"drift": ()}) if model.walls and not trap else plain, (time,))
        mean = found.mean_position[0]
        width = DEVIATIONS * math.sqrt(
            max(found.msd[0] - np.sum((mean - model.origin) ** 2), 0) / (1 if model.heading else model.dimensions)
        )
        if width > 0 and not (model.taxis_laws or carried):
            low, high = max(low, min(start, mean[axis] - width)), min(high, max(start, mean[axis] + width))
            if not model.walls and not model.reset_rate and not trap:
                low, high = mean[axis] - min(width, reach), mean[axis] + min(width, reach)
    low, high = low - spread, high + spread
    low, high = (
        wall if np.isfinite(walls).all() else end
        for wall, end in zip(walls, (max(low, walls[0]), min(high, walls[1])), strict=True)
    )
    width = high - low or reach
    return _outwards(low, -1, width), _outwards(low + width, 1, width)
