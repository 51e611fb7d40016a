"""Whether measured places lie in a model's domain, and why not if they do not."""

import numpy as np

from rtpsim.basics.arrays import Floats, Indices
from rtpsim.errors import InputError
from rtpsim.geometry.drawings.drawing import Drawing
from rtpsim.model.coverage import SAMPLES, why_tables_miss
from rtpsim.model.model import Model
from rtpsim.model.plan_view import is_level

MOST_OUTSIDE = 0.02  # of the places. A tracker's noise puts a few even well behind a wall


def _sample_in_space(model: Model, places: Floats) -> Floats:
    """Take a sample of places by [axis, point], with the z of the start if they have none."""
    sample = places[: model.dimensions, :: 1 + places.shape[1] // SAMPLES]
    missing = model.origin[len(sample) :, None]
    return np.concatenate([sample, np.repeat(missing, sample.shape[1], axis=1)])


def share_outside(model: Model, places: Floats, slack: float) -> float:
    """Return the share of places that are further than the slack behind a wall."""
    points = _sample_in_space(model, places)
    is_behind = np.zeros(points.shape[1], bool)
    for wall in model.walls:
        is_behind |= not is_level(wall) and wall.distance(points) < -slack
    return float(is_behind.mean())


def why_turned_over(model: Model, places: Floats, slack: float) -> str:
    """Return advice if the places fit a drawing only with its y axis the other way."""
    if len(places) < 2:
        return ""
    outside = share_outside(model, places, slack)
    for number, wall in enumerate(model.walls if outside > MOST_OUTSIDE else ()):
        if isinstance(wall, Drawing) and wall.height is not None:
            turned = np.array([places[0], wall.height - places[1], *places[2:]])
            if share_outside(model, turned, slack) < min(MOST_OUTSIDE, outside / 4):
                return (
                    f"{100 * outside:.3g} % of the tracks' points are in the solid, and they fit "
                    "the room when it is turned over. A camera counts y downwards, so give wall "
                    f"{number} 'y_axis: down', or take that away if it has it"
                )
    return ""


def describe_tracks(model: Model, places: Floats, track: Indices) -> str:
    """Say how tracks lie in the domain. A tracker's noise is less than a typical step."""
    steps = np.linalg.norm(np.diff(places), axis=0)[np.diff(track) == 0]
    slack = float(np.median(steps)) if len(steps) else 0.0
    outside = share_outside(model, places, slack)
    text = f"{100 * outside:.3g} % of their points are in the solid"
    if outside > MOST_OUTSIDE:
        text += "; tracks and walls must have the same origin and unit"
    return f"tracks: {why_turned_over(model, places, slack) or text}"


def require_aligned(model: Model, places: Floats, slack: float, last_time: float) -> None:
    """Refuse tracks that a drawing fits only when turned over, or that a table misses."""
    formulas = [each.formula for each in model.formulas]
    samples = {"the tracks": _sample_in_space(model, places).T}
    cause = why_turned_over(model, places, slack)
    cause = cause or why_tables_miss(model, formulas, samples, last_time)
    if cause:
        raise InputError(cause)
