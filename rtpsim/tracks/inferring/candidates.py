"""The models that can be fitted by name, as bounded parameters and a way to build a Model."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np

from rtpsim.basics.numbers import SMALLEST
from rtpsim.errors import InputError, suggest
from rtpsim.model import Model
from rtpsim.search.parameters import Parameter
from rtpsim.tracks.inferring import turn_laws
from rtpsim.tracks.inferring.descent import Values
from rtpsim.tracks.inferring.statistics import Statistics

# Each model has the parameters of the one that it extends, and then its own.
MODELS = {
    "one-state": ("active-brownian", "tumble_rate", "persistence"),
    "two-state": ("one-state", "tumble_duration"),
    "active-brownian": ("diffusion", "speed", "rotational_diffusivity"),
    "diffusion": ("", "diffusivity"),
    "circling": ("one-state", "angular_speed"),
    "gamma-runs": ("two-state", "run_shape"),
    "wandering-speed": ("two-state", "speed_wander", "wander_duration"),
}


def _parameters_of(model: str) -> set[str]:
    """Returns their names, without those of the camera and the population."""
    extended, *own = MODELS[model]
    return {*own, *_parameters_of(extended)} if extended else {*own}


class Candidate(NamedTuple):
    name: str
    parameters: tuple[Parameter, ...]
    build: Callable[[Values], dict[str, Any]]  # a config's `model`
    moves: tuple[Values, ...] = ()  # other guesses, for where the first may mislead
    fixed: Mapping[str, float] = MappingProxyType({})  # values that are known, and not fitted

    @property
    def guesses(self) -> Values:
        return {each.name: each.guess for each in self.parameters}

    def model(self, values: Values) -> Model:
        values = {**self.fixed, **values}
        allowed = {name: each * (abs(each) > 10 * SMALLEST) for name, each in values.items()}
        return Model.model_validate(self.build(allowed))

    @property
    def first_model(self) -> Model:
        return self.model(self.guesses)

    def starting_at(self, values: Values) -> Self:
        """Returns it with those of the `values` for guesses that it has parameters for."""
        moved = (each._replace(guess=values.get(each.name, each.guess)) for each in self.parameters)
        return self._replace(parameters=tuple(moved), moves=())


def _wandering(speed: float, spread: float, duration: float) -> tuple[str, dict[str, Any]]:
    """Returns a formula of a speed whose logarithm is an Ornstein–Uhlenbeck process.

    It comes with the keys of a model that the formula needs.
    """
    process = {"start": "normal()", "change": "-wander/memory", "noise": "sqrt(2/memory)"}
    parameters = {"mean_speed": speed, "size": spread, "memory": duration}
    formula = "mean_speed*exp(size*wander - size^2/2)"
    return formula, {"parameters": parameters, "variables": {"wander": process}}


def swimmer(values: Values, turn: str, dimensions: int) -> dict[str, Any]:
    """Returns the `model` of a config, which has each feature that there are `values` for."""
    model: dict[str, Any] = {"dimensions": dimensions}
    run: dict[str, Any] = {"name": "run" if "speed" in values else "passive"}
    as_they_are = "speed", "rotational_diffusivity", "diffusivity", "angular_speed"
    run |= {key: values[key] for key in as_they_are if key in values}
    if "speed_wander" in values:
        wander = values["speed_wander"], values["wander_duration"]
        run["speed"], needed = _wandering(values["speed"], *wander)
        model |= needed
    if "tumble_rate" in values:
        run["turn"] = turn_laws.with_persistence(turn, values.get("persistence", 0))
        run["duration"] = {"law": "exponential", "rate": values["tumble_rate"]}
    if "turn_shape" in values:
        run["turn"] = turn_laws.with_shape(values["persistence"], values["turn_shape"], dimensions)
    if "run_shape" in values:
        mean = 1 / values["tumble_rate"]
        run["duration"] = {"law": "gamma", "shape": values["run_shape"], "mean": mean}
    if not values.get("tumble_duration"):
        return model | {"states": [run]}
    tumble: dict[str, Any] = {
        "name": "tumble",
        "speed": values.get("tumble_speed", 0),
        "diffusivity": values.get("diffusivity", 0),
        "duration": {"law": "exponential", "mean": values["tumble_duration"]},
        "turn": "none",
    }
    if "tumble_shape" in values:
        tumble["duration"] |= {"law": "gamma", "shape": values["tumble_shape"]}
    return model | {"states": [run, tumble]}


def _rough_values(data: Statistics) -> tuple[float, float]:
    """Returns the speed, and the rate at which the heading is lost, as the MSD suggests them."""
    # clear of the noise
    near = np.clip(np.searchsorted(data.times, data.memory_times[0] / 2), 1, len(data.times) - 2)
    gain = max(data.msd[near] - data.msd[0], data.msd[0] / 10)
    speed = math.sqrt(gain / (data.times[near] ** 2 - data.times[0] ** 2))
    first, last = data.times[[0, -1]]
    loss = np.clip(2 * speed**2 * last / data.msd[-1] - 2 / last, 0.3 / last, 1 / first)
    return speed / math.sqrt(max(1 - data.still_share, 0.02)), float(loss)


def named(name: str, turn: str, data: Statistics, dimensions: int) -> Candidate:
    """Returns one of the MODELS, with guesses and bounds that suit the `data`."""
    speed, loss = _rough_values(data)
    speed *= math.sqrt(dimensions / data.dimensions)
    diffusivity = data.large_diffusivity
    frame, longest = data.times[[0, -1]]
    slowest, fastest = 1e-3 / longest, 30 / frame
    every = (
        Parameter("speed", speed, speed / 100, speed * 30),
        Parameter("tumble_rate", 1.2 * loss, slowest, fastest),
        Parameter("persistence", 0.3, -0.98, 0.95, 1),
        Parameter("tumble_duration", 0.15 / loss, 1 / fastest, 1 / slowest),
        Parameter("run_shape", 1, 0.5, 5),
        Parameter("speed_wander", 0.15, 0.01, 1, 1, 0.3),
        Parameter("wander_duration", longest / 4, frame, 10 * longest),
        # The sense of turning does not show.
        Parameter("angular_speed", max(data.circling, 10 * slowest), slowest, 3 / frame),
        Parameter("rotational_diffusivity", loss / 10, 0, fastest, 1, loss),
        Parameter(
            "diffusivity", diffusivity / 50, 1e-9 * diffusivity, 30 * diffusivity, 1, diffusivity
        ),
    )
    wanted = _parameters_of(name) - ({"persistence"} if turn == "uniform" else set())
    moves = [
        {"tumble_rate": factor * loss, "persistence": persistence}
        for factor in (0.4, 1.2, 3)
        for persistence in (0.3, -0.7)
    ]
    if name == "circling":  # which shortens the MSD as a loss of heading would
        moves = [
            {"tumble_rate": loss / each, "rotational_diffusivity": loss / 200} for each in (5, 50)
        ]
    elif "tumble_rate" not in wanted:
        moves = [
            {"rotational_diffusivity": loss / (dimensions - 1)},
            {"diffusivity": diffusivity / 2},
        ]
    return Candidate(
        name=f"{name} ({turn})" if "tumble_rate" in wanted else name,
        parameters=tuple(each for each in every if each.name in wanted),
        build=functools.partial(swimmer, turn=turn, dimensions=dimensions),
        moves=tuple(moves),
    )


def all_named(
    names: Sequence[str], turns: Sequence[str], data: Statistics, dimensions: int
) -> list[Candidate]:
    """With no `names`, returns every model that has a theory in these `dimensions`."""
    known = [name for name in MODELS if name != "circling" or dimensions == 2]
    known_turns = turn_laws.known_in(dimensions)
    names = [name.lower().replace("_", "-").replace(" ", "-") for name in names]
    turns = [turn.lower().replace("-", "_") for turn in turns or turn_laws.usual_in(dimensions)]
    for given, allowed, kind in ((names, known, "model"), (turns, known_turns, "turn law")):
        for name in set(given) - set(allowed):
            raise InputError(
                f"there is no {kind} '{name}' to fit in {dimensions} dimensions; "
                f"{suggest(name, allowed)}"
            )
    pairs = [(name, turn) for name in names for turn in turns]
    if not names:
        pairs = [(name, turn) for name in known if name.endswith("state") for turn in turns]
        pairs += [(name, turns[0]) for name in known if name != "wandering-speed"]
    every = (named(name, turn, data, dimensions) for name, turn in pairs)
    return list({candidate.name: candidate for candidate in every}.values())
