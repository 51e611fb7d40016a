"""How far a histogram of position should reach in a model with surroundings."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from rtpsim.basics.grids import Grid
from rtpsim.errors import NoTheory
from rtpsim.model import Model, Reset
from rtpsim.model.varying import with_rough_numbers
from rtpsim.theory.quantities import driven, steady

Edges = Annotated[Grid, Field(min_length=2)]
DEVIATIONS = 5


def _edge_at(place: float, side: int, width: float, is_a_wall: bool) -> float:
    """Few digits, so that every machine arrives at the same edges; and a little further, to hold
    the fastest walkers. A bin that reached beyond a wall would be partly empty.
    """
    if is_a_wall:
        return float(f"{place:.14g}")
    digit = math.floor(math.log10(width)) - 4
    return float(f"{round(place + side * 1.6 * 10.0**digit, -digit):.12g}")


def _unhindered(model: Model) -> Model:
    """Without what theory cannot follow.

    A floor can stop those that a drift would carry off, so that goes too.
    """
    model = with_rough_numbers(
        model.model_copy(
            update={"medium": None, "drift": tuple(each for each in model.drift if each.affine())}
        )
    )
    keeps_drift = not model.walls or model.affine_drift[1]
    drift = tuple(each for each in model.drift if each.affine()) if keeps_drift else ()
    states = tuple(
        state.model_copy(update={"taxis": None, "align": None}) for state in model.states
    )
    plain = {
        "walls": (),
        "period": None,
        "medium": None,
        "position": tuple(model.origin),
        "states": states,
        "drift": drift,
        "extra_events": None,
        "reset": Reset(rate=model.reset_rate) if model.reset and not model.reset.duration else None,
    }
    return model.model_copy(update=plain)


def _without_walls(model: Model, time: float, axis: int, reach: float) -> tuple[float, float]:
    """How far walkers from the middle of the start get on either side."""
    start, (push, trap) = float(model.origin[axis]), model.affine_drift
    low, high = start - reach, start + reach
    if trap:
        swimming = model.top_speed * (1 + DEVIATIONS * model.speed_spread) / trap
        width = swimming + DEVIATIONS * math.sqrt(model.top_diffusivity / trap)
        low = max(low, min(start, push[axis] / trap - width))
        high = min(high, max(start, push[axis] / trap + width))
    if steady.applies(model) and (reached := steady.reached(model, time)):
        return reached
    in_a_flow = any(
        flow.speed_within(reach) and (axis == 0 or flow.law == "formula")
        for flow in model.curved_drifts
    )
    # which can carry walkers as far as they swim
    if model.taxis_laws or in_a_flow or any(state.align for state in model.states):
        return low, high
    try:
        found = driven.driven(_unhindered(model), (time,))
    except NoTheory:
        return low, high
    mean = found.mean_position[0]
    variance = max(found.msd[0] - np.sum((mean - model.origin) ** 2), 0)
    width = DEVIATIONS * math.sqrt(variance if model.heading else variance / model.dimensions)
    if not width > 0:
        return low, high
    if model.walls or model.reset_rate or trap:  # some may still be near the start
        return max(low, min(start, mean[axis] - width)), min(high, max(start, mean[axis] + width))
    return mean[axis] - min(width, reach), mean[axis] + min(width, reach)


def spanned(model: Model, time: float, axis: int) -> tuple[float, float]:
    """From wall to wall, and where there is none, as far as the same walkers would get without
    any.
    """
    reach = float(model.reach(np.array(time))) or 1.0
    low, high = model.bounds[:, axis]
    if not np.isfinite([low, high]).all():
        least, most = _without_walls(model, time, axis, reach)
        of_start = float(model.region.extent(model.geometry)[axis]) if model.region else 0.0
        low, high = max(least - of_start, low), min(most + of_start, high)
    width = high - low or reach
    first_wall, last_wall = model.bounds[:, axis]
    return (
        _edge_at(low, -1, width, is_a_wall=low == first_wall),
        _edge_at(low + width, 1, width, is_a_wall=low < high == last_wall),
    )
