"""Fits one candidate to a recording, with the parameters of the camera and of the population."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Indices, Mask
from rtpsim.model import Model
from rtpsim.search.estimate import Estimate
from rtpsim.search.parameters import Parameter
from rtpsim.tracks.inferring.candidates import Candidate
from rtpsim.tracks.inferring.checking import Check
from rtpsim.tracks.inferring.descent import Take, Values
from rtpsim.tracks.inferring.estimator import Solution, estimate
from rtpsim.tracks.inferring.film_summaries import Measure
from rtpsim.tracks.inferring.prediction import ByFilm, ByTheory
from rtpsim.tracks.inferring.recording import Recording
from rtpsim.tracks.inferring.summaries import Summaries, effective_count
from rtpsim.tracks.inferring.turn_laws import shape_parameter
from rtpsim.tracks.inferring.weights import REJECTED_BELOW


@dataclasses.dataclass(frozen=True)
class Fit:
    """One model's fit.

    Attributes:
        msd_miss: The largest relative miss of the MSD.
        miss: The root mean square residual of all summaries.
        stalled: Whether the search ended short of the best values.
    """

    name: str
    model: Model
    estimates: dict[str, Estimate]
    chi_squared: float
    degrees_of_freedom: float
    p_value: float
    msd_miss: float
    miss: float
    stalled: bool

    @property
    def values(self) -> Values:
        return {name: each.value for name, each in self.estimates.items()}

    @property
    def acceptable(self) -> bool:
        return self.p_value >= REJECTED_BELOW


class Population(NamedTuple):
    """What stands between one cell's model and the tracks. None leaves it to the fit."""

    speed_spread: bool | None = None
    non_motile: bool | None = None
    blurred: bool = False  # whether the exposure is fitted
    slow_tumbles: bool = False  # whether cells go on moving while they tumble
    regular_tumbles: bool | None = None  # whether they last more alike than exponential ones
    shaped_turns: bool | None = None  # whether their law has a second parameter
    long_pauses: bool = False  # whether swimmers now and then stop for longer than the lags


class Trial(NamedTuple):
    """A candidate that was fitted with a population."""

    base: Candidate
    population: Population
    candidate: Candidate  # with the parameters of that
    solution: Solution
    fit: Fit
    score: float  # χ² + parameters × log(tracks)
    film_check: Check | None = None
    kinds: tuple[str, ...] = ()  # of a film's summaries

    @property
    def values(self) -> Values:
        """All that the prediction was made from."""
        return {**self.candidate.fixed, **self.solution.values}


def _camera_parameters(recording: Recording, is_blurred: bool, is_filmed: bool) -> list[Parameter]:
    camera, data = recording.camera, recording.statistics
    exposure = Parameter("exposure", data.interval / 2, 0, data.interval, 1, data.interval)
    if is_blurred and not recording.swims.any():  # in diffusion, blur only takes from the noise
        return [exposure]
    noises = {"localisation_noise": camera.noise.mean()}
    if camera.is_uneven and is_filmed:
        noises = {f"{axis}_noise": each for axis, each in zip("xyz", camera.noise, strict=False)}
    step = math.sqrt(data.msd[0] / (2 * data.dimensions))
    found = [Parameter(name, 0.8 * each, 0, 3 * step, 2, step) for name, each in noises.items()]
    return [*found, exposure] if is_blurred else found


def _with_population(
    base: Candidate,
    recording: Recording,
    population: Population,
    weights: Floats | Indices,
    is_filmed: bool,
) -> Candidate:
    """Adds the parameters of the camera and of the population. Tracks count by their `weights`.

    The share of cells that do not swim is counted, and not fitted, wherever tracks show which they
    are. They do not in a slab, where a cell that swims towards the camera seems to stand still.
    """
    model = base.first_model
    name = base.name
    parameters = [*base.parameters, *_camera_parameters(recording, population.blurred, is_filmed)]
    fixed = dict(base.fixed)
    if recording.setup.exposure:
        fixed["exposure"] = recording.setup.exposure
    if population.slow_tumbles:
        name += " + slow tumbles"
        speed = base.guesses["speed"]
        parameters.append(Parameter("tumble_speed", speed / 4, 0, speed, 1, speed / 2))
    if population.regular_tumbles:
        name += " + regular tumbles"
        parameters.append(Parameter("tumble_shape", 2, 1, 5))
    if population.shaped_turns:
        name += " + shaped turns"
        parameters.append(shape_parameter())
    if population.speed_spread is not False and model.top_speed and not model.speed_spread:
        name += " + spread"
        parameters.append(Parameter("speed_spread", 0.2, 1e-3, 0.8, 2, 0.5))

    share = float(np.average(~recording.swims, weights=weights))
    # A cell that a wall holds may never be seen to swim.
    is_expected = not (recording.swims.all() or model.surfaces)
    is_expected &= bool(recording.swims.any()) or not is_filmed
    has_still_cells = is_expected if population.non_motile is None else population.non_motile
    if has_still_cells:
        name += " + non-motile"
        if population.non_motile is None and share < 1 and recording.camera.depth is None:
            fixed["non_motile_share"] = share
        else:
            guess = float(np.clip(recording.statistics.still_share, 0.03, 0.9))
            parameters.append(Parameter("non_motile_share", guess, 0, 0.98, 1))
    if population.long_pauses:
        name += " + long pauses"
        parameters.append(Parameter("long_pause_share", 0.05, 0, 0.9, 1, 0.5))
    if has_still_cells or population.long_pauses:
        large = recording.statistics.large_diffusivity
        parameters.append(Parameter("non_motile_diffusivity", large / 200, 0, large, 1, large))
    name += " + blur" * population.blurred
    return base._replace(name=name, parameters=tuple(parameters), fixed=fixed)


def _fit_of(candidate: Candidate, solution: Solution, recording: Recording, msd_miss: float) -> Fit:
    estimates = dict(solution.estimates)
    if "non_motile_share" in candidate.fixed:
        estimates["non_motile_share"] = recording.still_share.estimate(0, 1)
    return Fit(
        name=candidate.name,
        model=candidate.model(solution.values),
        estimates=estimates,
        chi_squared=solution.quality.chi_squared,
        degrees_of_freedom=solution.quality.freedom,
        p_value=solution.quality.p_value,
        msd_miss=msd_miss,
        miss=float(np.sqrt(np.mean(solution.residuals**2))),
        stalled=solution.stalled,
    )


def _penalty(candidate: Candidate, summaries: Summaries, swims: Mask) -> float:
    """Only the swimmers tell of their parameters."""
    tracks = effective_count(summaries.weights * swims) or summaries.tracks
    return len(candidate.parameters) * math.log(max(tracks, 8))


def fit_by_theory(
    base: Candidate,
    recording: Recording,
    population: Population,
    discrepancy: Floats | float | None,
    start: Values | None = None,
) -> Trial:
    """Starts from the values of `start`, and otherwise from the candidate's guesses."""
    data = recording.statistics
    candidate = _with_population(
        base, recording, population, data.summaries.weights, is_filmed=False
    )
    candidate = candidate.starting_at(start) if start else candidate
    predict = ByTheory(candidate, data)
    solution = estimate(predict, data.summaries, candidate.parameters, candidate.moves, discrepancy)
    msd_miss = float(np.expm1(np.abs(solution.residuals[: len(data.msd)]).max()))
    fit = _fit_of(candidate, solution, recording, msd_miss)
    score = solution.chi_squared + _penalty(candidate, data.summaries, recording.swims)
    return Trial(base, population, candidate, solution, fit, score)


def fit_by_film(base: Candidate, recording: Recording, population: Population) -> Trial:
    """Adjusts the candidate until its film, made with the same camera, looks like the real one."""
    camera, frames = recording.camera, recording.scale.frames
    measure = Measure.of(camera.real, frames, camera.noise, base.first_model)
    measured = measure(camera.real)
    candidate = _with_population(base, recording, population, measured.weights, is_filmed=True)
    predict = ByFilm(candidate, camera, measure)
    solution = estimate(predict, measured, candidate.parameters, candidate.moves)
    check = Check.filmed(recording.curves, predict.tracks(solution.values, Take.FINE), frames)
    fit = _fit_of(candidate, solution, recording, check.msd_miss)
    score = solution.quality.chi_squared + _penalty(candidate, measured, recording.swims)
    return Trial(base, population, candidate, solution, fit, score, check, measured.kinds)
