"""A model from the user's config: its surroundings, and the numbers of it that are fitted."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from rtpsim.config import keys
from rtpsim.config import plan as plans
from rtpsim.errors import InputError, suggest
from rtpsim.model import Model
from rtpsim.model.alignment import require_aligned
from rtpsim.search.parameters import Bounds, Parameter, checked_bounds, parse_bounded_key
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring import scene
from rtpsim.tracks.inferring.candidates import Candidate
from rtpsim.tracks.inferring.descent import Values
from rtpsim.tracks.measuring.pairs import typical_distance

Free = Mapping[str, Bounds | None]

OUTSIDE = 0.2  # of the points. With more beyond its walls, a config is not that of the tracks
FARTHEST_FACTOR = 300  # by which a number without bounds may move from its guess
# Numbers below these keys may pass through 0.
SIGNED = {
    "parameters",
    "drift",
    "taxis",
    "attractant",
    "point",
    "centre",
    "points",
    "align",
    "turn",
}


def parse_free(free: str | Sequence[str] | Free) -> Free:
    """Returns the keys to fit, each with its bounds or None."""
    if isinstance(free, Mapping):
        return {
            key: None if bounds is None else checked_bounds(key, bounds, "--free")
            for key, bounds in free.items()
        }
    texts = [free] if isinstance(free, str) else free
    return dict(parse_bounded_key(text, "--free") for text in texts)


def _number_at(mapping: dict[str, Any], key: str) -> tuple[float, keys.KeyPath]:
    try:
        holder, path = keys.locate(mapping, key)
    except ValueError as error:
        raise InputError(f"--free {key}: {error}") from None
    value = holder.get(path[-1]) if isinstance(holder, dict) else holder[path[-1]]
    if path[0] == "model" and isinstance(value, int | float) and path[-1] != "dimensions":
        return float(value), path
    beside = holder.items() if isinstance(holder, dict) else ()
    numbers = [name for name, each in beside if isinstance(each, float)]
    hint = suggest(path[-1], numbers or ["states.NAME.speed"])
    raise InputError(f"--free {key}: the model has no such number; {hint}")


def _free_parameter(mapping: dict[str, Any], key: str, bounds: Bounds | None) -> Parameter:
    value, path = _number_at(mapping, key)
    if bounds:
        bounded = Parameter.between(key, *bounds, value)
        return bounded._replace(size=min(bounded.size, abs(bounded.guess) or bounded.size))
    if value < 0 or (SIGNED & set(path) and path[-1] != "sigma"):
        size = max(abs(value), 1) if "turn" in path else abs(value) or 1
        return Parameter(key, value, -FARTHEST_FACTOR * size, FARTHEST_FACTOR * size, 1, size)
    if not value:
        raise InputError(
            f"--free {key}: give it bounds, or a rough value above 0 in the config, for the fit "
            "to start from"
        )
    return Parameter(key, value, value / FARTHEST_FACTOR, value * FARTHEST_FACTOR)


def _farthest_valid(valid: float, bound: float, is_valid: Callable[[float], bool]) -> float:
    """Returns `bound` if the model allows it, and else by bisection the nearest that it allows."""
    if is_valid(bound):
        return bound
    if (valid > 0) != (bound > 0) and is_valid(0) and not is_valid(1e-6 * bound):
        return 0.0
    for _ in range(25):
        middle = (valid + bound) / 2
        valid, bound = (middle, bound) if is_valid(middle) else (valid, middle)
    return valid


def _within_the_model(candidate: Candidate, parameter: Parameter) -> Parameter:
    """Narrows its bounds to the values that make a model, such as 0 to 1 for a probability."""

    def is_valid(value: float) -> bool:
        try:
            candidate.model(candidate.guesses | {parameter.name: value})
        except ValueError:
            return False
        return True

    low = _farthest_valid(parameter.guess, parameter.low, is_valid)
    high = _farthest_valid(parameter.guess, parameter.high, is_valid)
    if not low < high:
        raise InputError(
            f"--free {parameter.name}: the model is not valid with other values than the config's"
        )
    return parameter._replace(low=low, high=high)


def from_config(model: Model, free: Free) -> Candidate:
    mapping = {"model": keys.plain_values(model)}

    def build(values: Values) -> dict[str, Any]:
        changed = keys.plain_values(mapping)
        for key in free:
            keys.assign(changed, key, values[key])
        return dict(changed["model"])

    parameters = tuple(_free_parameter(mapping, *each) for each in free.items())
    # Far from the answer a slope may mislead. Speeds go first, since all else is seen through them.
    in_turn = sorted(parameters, key=lambda each: not each.name.endswith("speed"))
    leaps = itertools.product(in_turn, (1 / 5, 1 / 2, 2, 5))
    moves = tuple({each.name: factor * each.guess} for each, factor in leaps)
    candidate = Candidate("config", parameters, build, moves)
    narrowed = tuple(_within_the_model(candidate, each) for each in parameters)
    return candidate._replace(parameters=narrowed)


def _load_model(source: plans.ConfigSource, changes: Mapping[str, object]) -> Model:
    """Ignores all that the config asks of a run."""
    no_run = {"times": [1], "sweep": None, "observables": None, "rare": None}
    return plans.load(source, {**no_run, **changes}, simulated=False).configs[0].model


def check_keys(source: plans.ConfigSource, free: Free) -> None:
    """Refuses wrong keys before tracks are read, unless the config needs those for its start."""
    try:
        model = _load_model(source, {})
    except InputError as error:
        if "position" not in str(error):
            raise
        return
    for key, bounds in free.items():
        _free_parameter({"model": keys.plain_values(model)}, key, bounds)


def model_in(source: plans.ConfigSource, tracks: Tracks) -> Model:
    """Loads a config's model, with a stationary start among the tracks where it allows that."""
    box = np.transpose([tracks.position.min(axis=1), tracks.position.max(axis=1)]).tolist()
    width = box[0][1] - box[0][0]
    places = [{}, *({"model.position": {"box": each}} for each in (box, [*box, [-width, width]]))]
    errors = []
    for place, start in itertools.product(places, ({"model.start": "stationary"}, {})):
        try:
            model = _load_model(source, place | start)
            break
        except InputError as error:
            errors.append(error)
    else:
        raise errors[1]
    if model.dimensions < tracks.dimensions:
        raise InputError(
            "the config's model has fewer dimensions than the tracks; raise its dimensions, or "
            "give --ignore-z"
        )
    last_time = tracks.spans.max() * tracks.interval
    require_aligned(model, tracks.position, typical_distance(tracks, 1), last_time)
    gaps = scene.clearance(model, tracks.position[:, :: 1 + len(tracks.track) // 5000])
    if np.mean(gaps < -typical_distance(tracks, 1)) > OUTSIDE:
        raise InputError(
            "many of the tracks are inside the config's walls or obstacles; both must have the "
            "same origin and unit"
        )
    return model


def setting_of(model: Model) -> dict[str, Any]:
    """Returns its surroundings, without all that names its states or variables."""
    written = keys.plain_values(model.model_dump(mode="json", exclude_none=True))
    for surface in [*written.get("walls", ()), written.get("medium", {})]:
        surface.pop("enter", None)
        surface.pop("set", None)
    kept = ("dimensions", "position", "period", "walls", "medium", "drift", "parameters", "tables")
    return {key: written[key] for key in kept if written.get(key)}
