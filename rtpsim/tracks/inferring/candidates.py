"""The models that can be fitted, as parameters with bounds and a way to build a Model from them."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rtpsim.basics.arrays import Plain
from rtpsim.basics.numbers import SMALLEST
from rtpsim.config import keys
from rtpsim.config import plan as plans
from rtpsim.errors import InputError, suggest
from rtpsim.model import Model
from rtpsim.model.alignment import require_aligned
from rtpsim.tracks.dataset import Tracks
from rtpsim.tracks.inferring import scene, turn_laws
from rtpsim.tracks.inferring.camera import Camera
from rtpsim.tracks.inferring.statistics import Statistics
from rtpsim.tracks.measuring.pairs import typical_distance

NAMES = ("one-state", "two-state", "active-brownian", "diffusion")
IN_THE_PLANE = ("circling",)
OUTSIDE, FEW_STILL = 0.2, 0.05  # shares of the points: beyond walls, and of cells that do not swim
# which may pass through 0
SIGNED = {"parameters", "drift", "taxis", "attractant", "point", "centre", "points", "align"}
_PLAIN = {"times": [1], "sweep": None, "observables": None, "rare": None}
KAPPA_BOUNDS = {
    "cardioid": (-0.5, 0.5),
    "wrapped_cauchy": (0, 0.99),
    "von_mises": (0, 500),
    "fisher": (0, 500),
    "henyey_greenstein": (-0.99, 0.99),
}


class FitParameter(NamedTuple):
    """It is fitted as log(value) if `power` is 0, and else as (value / size)^power, so that 0 can
    be reached.
    """

    name: str
    guess: float
    low: float
    high: float
    power: int = 0
    size: float = 1.0  # what counts as large
    other_guesses: tuple[float, ...] = ()

    def encode(self, value: float) -> float:
        return (value / self.size) ** self.power if self.power else math.log(value)

    def decode(self, code: float) -> float:
        code = min(max(code, self.encode(self.low)), self.encode(self.high))
        return self.size * code ** (1 / self.power) if self.power else math.exp(code)


class Population(NamedTuple):
    """What stands between one cell's model and the tracks. None leaves it to the fit."""

    speed_spread: bool | None = None
    non_motile: bool | None = None
    exposure: float | None = None
    blurred: bool = False  # whether the exposure is fitted, in place of the noise


class Candidate(NamedTuple):
    name: str
    parameters: tuple[FitParameter, ...]
    build: Callable[[dict[str, float]], dict[str, Any]]  # a config's `model`
    population: Population = Population()

    def decoded(self, codes: Iterable[float]) -> dict[str, float]:
        values = {
            each.name: each.decode(float(code))
            for each, code in zip(self.parameters, codes, strict=True)
        }
        return values | ({"exposure": self.population.exposure} if self.population.exposure else {})

    def model(self, values: dict[str, float]) -> Model:
        allowed = {
            name: value if abs(value) > 10 * SMALLEST else 0.0 for name, value in values.items()
        }
        return Model.model_validate(self.build(allowed))

    @property
    def swims(self) -> bool:
        return self.model({each.name: each.guess for each in self.parameters}).top_speed > 0


def _scales(data: Statistics) -> tuple[float, float, float]:
    """Rough values of the speed, of the rate at which the heading is lost, and of a large
    diffusivity.
    """
    # clear of the noise
    near = np.clip(np.searchsorted(data.times, data.memory_times[0] / 2), 1, len(data.times) - 2)
    gain = max(data.msd[near] - data.msd[0], data.msd[0] / 10)
    speed = math.sqrt(gain / (data.times[near] ** 2 - data.times[0] ** 2))
    first, last = data.times[[0, -1]]
    loss = np.clip(2 * speed**2 * last / data.msd[-1] - 2 / last, 0.3 / last, 1 / first)
    return (
        speed / math.sqrt(max(1 - data.still_share, 0.02)),
        float(loss),
        data.msd[0] / (2 * data.dimensions * first),
    )


def named(name: str, turn: str, data: Statistics, dimensions: int) -> Candidate:
    speed, loss, diffusivity = _scales(data)
    speed *= math.sqrt(dimensions / data.dimensions)
    slowest, fastest = 1e-3 / data.times[-1], 30 / data.times[0]
    swimming = FitParameter("speed", speed, speed / 100, speed * 30)
    brownian = FitParameter("diffusivity", diffusivity / 50, 0, 30 * diffusivity, 1, diffusivity)

    def state(name: str, values: dict[str, float], *fields: str) -> dict[str, Plain]:
        return {"name": name} | {key: values[key] for key in fields}

    def graph(*states: dict[str, Plain]) -> dict[str, Any]:
        return {"dimensions": dimensions, "states": states}

    if name == "diffusion":
        only = brownian._replace(guess=diffusivity / 2, low=1e-9 * diffusivity)
        return Candidate(
            name, (only,), lambda values: graph(state("passive", values, "diffusivity"))
        )
    rotational = FitParameter("rotational_diffusivity", loss / 10, 0, fastest, 1, loss)

    def moving(values: dict[str, float]) -> dict[str, Plain]:
        circling = ["angular_speed"] if name == "circling" else []
        return state("run", values, "speed", "diffusivity", "rotational_diffusivity", *circling)

    if name == "active-brownian":
        rotational = rotational._replace(guess=loss / (dimensions - 1))
        return Candidate(
            name, (swimming, rotational, brownian), lambda values: graph(moving(values))
        )

    def build(values: dict[str, float]) -> dict[str, Any]:
        run: dict[str, Plain] = moving(values) | {
            "duration": {"law": "exponential", "rate": values["tumble_rate"]},
            "turn": turn_laws.with_persistence(turn, values.get("persistence", 0)),
        }
        if name != "two-state":
            return graph(run)
        pause: Plain = {"law": "exponential", "mean": values["tumble_duration"]}
        return graph(run, state("tumble", values, "diffusivity") | {"duration": pause})

    rate = FitParameter(
        "tumble_rate", 1.2 * loss, slowest, fastest, other_guesses=(0.4 * loss, 3 * loss)
    )
    parameters = [swimming, rate]
    if turn != "uniform":
        parameters.append(FitParameter("persistence", 0.3, -0.98, 0.95, 1, other_guesses=(-0.7,)))
    if name == "two-state":
        parameters.append(FitParameter("tumble_duration", 0.15 / loss, 1 / fastest, 1 / slowest))
    # which shortens the MSD as a loss of heading would. The sense of turning does not show
    if name == "circling":
        parameters[1] = rate._replace(other_guesses=(0.2 * loss, 0.02 * loss))
        rotational = rotational._replace(other_guesses=(loss / 200,))
        parameters.append(
            FitParameter(
                "angular_speed", max(data.circling, 10 * slowest), slowest, 3 / data.times[0]
            )
        )
    return Candidate(f"{name} ({turn})", (*parameters, rotational, brownian), build)


def all_named(
    names: Sequence[str], turns: Sequence[str], data: Statistics, dimensions: int
) -> list[Candidate]:
    """With no `names`, every model that there is in these `dimensions`."""
    known = NAMES + IN_THE_PLANE if dimensions == 2 else NAMES
    known_turns = turn_laws.NAMES + turn_laws.IN_SPACE if dimensions == 3 else turn_laws.NAMES
    asked, names = bool(names), names or known
    names = [name.lower().replace("_", "-").replace(" ", "-") for name in names]
    turns = [turn.lower().replace("-", "_") for turn in turns or turn_laws.DEFAULTS[dimensions]]
    for given, allowed, kind in ((names, known, "model"), (turns, known_turns, "turn law")):
        for name in set(given) - set(allowed):
            raise InputError(
                f"there is no {kind} '{name}' to fit in {dimensions} dimensions; "
                f"{suggest(name, allowed)}"
            )
    pairs = (
        (name, turn) for name in names for turn in (turns if asked or name in NAMES else turns[:1])
    )
    every = (named(name, turn, data, dimensions) for name, turn in pairs)
    return list({candidate.name: candidate for candidate in every}.values())


def _free_parameter(mapping: dict[str, Any], key: str) -> FitParameter:
    try:
        holder, path = keys.locate(mapping, key)
    except ValueError as error:
        raise InputError(f"--free {key}: {error}") from None
    value = holder.get(path[-1]) if isinstance(holder, dict) else holder[path[-1]]
    value = float(value) if type(value) is int and path[-1] != "dimensions" else value
    if path[0] != "model" or not isinstance(value, float):
        numbers = (
            [name for name in holder if isinstance(holder[name], float)]
            if isinstance(holder, dict)
            else []
        )
        hint = suggest(path[-1], numbers or ["states.NAME.speed"])
        raise InputError(f"--free {key}: the model has no such number; {hint}")
    if "turn" in path and path[-1] != "sigma":
        low, high = -2 * math.pi, 2 * math.pi
        if path[-1] == "kappa":
            low, high = KAPPA_BOUNDS.get(holder.get("law"), (-100, 100))
        return FitParameter(key, min(max(value, low), high), low, high, 1, max(1.0, abs(value)))
    if SIGNED & set(path):
        return FitParameter(
            key, value, -300 * (abs(value) or 1), 300 * (abs(value) or 1), 1, abs(value) or 1
        )
    if not value:
        raise InputError(
            f"--free {key}: give it a rough value above 0 in the config, for the fit to start from"
        )
    if value < 0:
        return FitParameter(key, value, 300 * value, -300 * value, 1, -value)
    return FitParameter(
        key, value, value / 300, min(value * 300, 100) if path[-1] == "sigma" else value * 300
    )


def model_in(source: plans.ConfigSource, tracks: Tracks) -> Model:
    """Tracks are taken to show a steady state, so a config's own start is used only if the model
    has none.
    """
    box = np.transpose([tracks.position.min(axis=1), tracks.position.max(axis=1)]).tolist()
    places = [
        {},
        *(
            {"model.position": {"box": each}}
            for each in (box, [*box, [-box[0][1] + box[0][0], box[0][1] - box[0][0]]])
        ),
    ]
    errors = []
    for place, start in itertools.product(places, ({"model.start": "stationary"}, {})):
        try:
            model = plans.load(source, _PLAIN | place | start, simulated=False).configs[0].model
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
    if (
        np.mean(
            scene.clearance(model, tracks.position[:, :: 1 + len(tracks.track) // 5000])
            < -typical_distance(tracks, 1)
        )
        > OUTSIDE
    ):
        raise InputError(
            "many of the tracks are inside the config's walls or obstacles; both must have the "
            "same origin and unit"
        )
    return model


def from_config(model: Model, free: Sequence[str]) -> Candidate:
    mapping = {"model": keys.plain_values(model)}

    def build(values: dict[str, float]) -> dict[str, Any]:
        changed = keys.plain_values(mapping)
        for key in free:
            keys.assign(changed, key, values[key])
        return dict(changed["model"])

    return Candidate(
        "config", tuple(_free_parameter(mapping, key) for key in dict.fromkeys(free)), build
    )


def check_keys(source: plans.ConfigSource, free: Sequence[str]) -> None:
    """Before any tracks are read, unless the config needs those for its start."""
    try:
        model = plans.load(source, _PLAIN, simulated=False).configs[0].model
    except InputError as error:
        if "position" not in str(error):
            raise
        return
    from_config(model, free)


def setting_of(model: Model) -> dict[str, Any]:
    """Its surroundings, without all that names its states or variables."""
    written = keys.plain_values(model.model_dump(mode="json", exclude_none=True))
    for surface in [*written.get("walls", ()), written.get("medium", {})]:
        surface.pop("enter", None), surface.pop("set", None)
    kept = ("dimensions", "position", "period", "walls", "medium", "drift", "parameters", "tables")
    return {key: written[key] for key in kept if written.get(key)}


def for_filming(
    candidate: Candidate, camera: Camera, population: Population, still_share: float
) -> Candidate:
    """With the parameters of the camera and of the population."""
    model = candidate.model({each.name: each.guess for each in candidate.parameters})
    step = typical_distance(camera.real, 1)
    noises = (
        zip((f"{axis}_noise" for axis in "xyz"), camera.noise, strict=False)
        if camera.is_uneven
        else [("localisation_noise", camera.noise.mean())]
    )
    extra = [
        FitParameter(name, 0.8 * noise, 0, 2 * step, 1, max(noise, step / 30))
        for name, noise in noises
    ]
    if population.speed_spread is not False and model.top_speed and not model.speed_spread:
        extra.append(FitParameter("speed_spread", 0.15, 1e-3, 0.8, 2, 0.3))
    if population.non_motile or (
        population.non_motile is None and still_share > FEW_STILL and not model.surfaces
    ):
        diffusivity = step**2 / (20 * camera.real.interval)
        extra.append(
            FitParameter(
                "non_motile_share", float(np.clip(still_share, 0.03, 0.9)), 0, 0.98, 1, 0.5
            )
        )
        extra.append(
            FitParameter(
                "non_motile_diffusivity", diffusivity / 10, diffusivity / 1e4, 10 * diffusivity
            )
        )
    return candidate._replace(parameters=(*candidate.parameters, *extra), population=population)


def observed(candidate: Candidate, data: Statistics, population: Population) -> Candidate:
    """With the parameters of the microscope and of the population."""
    step = math.sqrt(data.msd[0] / (2 * data.dimensions))
    _, _, diffusivity = _scales(data)
    own_spread = candidate.model(
        {each.name: each.guess for each in candidate.parameters}
    ).speed_spread
    population = population._replace(
        speed_spread=population.speed_spread and candidate.swims and not own_spread
    )
    extra = [FitParameter("localisation_noise", step / 4, 0, 2 * step, 2, step)]
    if population.blurred:
        extra = [FitParameter("exposure", data.interval / 2, 0, data.interval, 1, data.interval)]
    if population.speed_spread:
        extra.append(FitParameter("speed_spread", 0.25, 1e-3, 0.8, 2, 0.5))
    if population.non_motile:
        extra.append(
            FitParameter("non_motile_share", min(max(data.still_share, 0.03), 0.9), 0, 0.98, 1)
        )
        extra.append(
            FitParameter(
                "non_motile_diffusivity", diffusivity / 200, 0, diffusivity, 1, diffusivity
            )
        )
    parts = {
        " + spread": population.speed_spread,
        " + non-motile": population.non_motile,
        " + blur": population.blurred,
    }
    name = candidate.name + "".join(part for part, present in parts.items() if present)
    return Candidate(name, (*candidate.parameters, *extra), candidate.build, population)
