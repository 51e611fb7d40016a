"""The fast path: what theory expects a film of free cells to show, with noise, blur and cells that
do not swim.
"""

import functools
import math
from typing import Any

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.model import Model
from rtpsim.theory.quantities import fourier, moments, orientation
from rtpsim.theory.solvers import markov
from rtpsim.theory.systems.speed_factors import speed_quadrature
from rtpsim.tracks.inferring import blur
from rtpsim.tracks.inferring.descent import Values
from rtpsim.tracks.inferring.population import still_shares
from rtpsim.tracks.inferring.statistics import ORDERS, Statistics


def _coordinate_variance(model: Model, values: Values, times: Floats) -> tuple[Floats, Floats]:
    """Of one coordinate of a swimmer's displacement; and what an open shutter adds to it, which is
    negative.
    """
    typical = model.with_speed_factor(np.hypot(1, values.get("speed_spread", model.speed_spread)))
    exposure = values.get("exposure", 0)
    # Two exposures shift the lag by a triangular variable, for which two points of the same
    # variance stand.
    shift = exposure / np.sqrt(6)
    wanted = np.concatenate([times, times + shift, times - shift, [shift]]) if exposure else times
    found = moments.even_moments(typical, tuple(wanted), 1)[:, 1] / model.dimensions
    if not exposure:
        return found, 0 * times
    sharp, later, earlier = found[:-1].reshape(3, -1)
    within = found[-1] + 2 * (model.start_weights @ model.diffusivities) * (exposure / 3 - shift)
    return sharp, (later + earlier) / 2 - sharp - within


def _still_variance(values: Values, times: Floats) -> Floats:
    return 2 * values.get("non_motile_diffusivity", 0) * (times - values.get("exposure", 0) / 3)


def expected_msd(model: Model, values: Values, times: Floats, dimensions: int) -> Floats:
    """In the `dimensions` that were filmed, which may be fewer than the model's."""
    share = sum(still_shares(values).values())
    motile = np.add(*_coordinate_variance(model, values, times))
    noise = 2 * values.get("localisation_noise", 0) ** 2
    return dimensions * ((1 - share) * motile + share * _still_variance(values, times) + noise)


@functools.lru_cache  # since a nudge of the noise or of the still cells leaves it as it is
def _swimmers_scattering(
    model: Model,
    spread: float,
    exposure: float,
    time: float,
    wavenumbers: tuple[float, ...],
    farthest: float,
) -> Floats:
    factors, weights = speed_quadrature(spread, count=7)
    waves = np.array(wavenumbers)
    if exposure:
        return blur.scattering(model, time, exposure, waves, factors, farthest) @ weights
    return fourier.quick_scattering(model, time, waves, factors, farthest) @ weights


def expected_scattering(
    model: Model, values: Values, data: Statistics, wavenumbers: Floats
) -> Floats:
    """By [lag, q]. It is that of one coordinate, so a projection does not change it."""
    spread = values.get("speed_spread", model.speed_spread)
    rows = zip(data.times, map(tuple, wavenumbers), data.farthest, strict=True)
    # Other laws of duration have theory only for sharp frames, and their blur is taken as Gaussian.
    exposure = values.get("exposure", 0) if markov.phase_count(model) else 0
    motile = np.array([_swimmers_scattering(model, spread, exposure, *row) for row in rows])

    def gaussian(variance: Floats) -> Floats:
        return np.exp(-(wavenumbers**2) * variance[:, None] / 2)

    if values.get("exposure") and not exposure:
        motile = motile * gaussian(_coordinate_variance(model, values, data.times)[1])
    share = sum(still_shares(values).values())
    noise = np.exp(-((values.get("localisation_noise", 0) * wavenumbers) ** 2))
    return noise * ((1 - share) * motile + share * gaussian(_still_variance(values, data.times)))


def expected_memory(model: Model, times: Floats) -> Floats:
    """By [later time, order], relative to the first time.

    What happens within a step cancels in that ratio.
    """
    if not model.top_speed:
        return np.zeros((len(times) - 1, len(ORDERS)))
    found = np.hstack(
        [orientation.speed_weighted(model, times, np.array([order]), order) for order in ORDERS]
    )
    return np.clip(found[1:] / np.where(np.abs(found[0]) > 1e-300, found[0], 1e-300), -3, 3)


def _in_stages(state: dict[str, Any], following: str) -> list[dict[str, Any]]:
    """Returns states with exponential stages for one with a Gamma law. Their theory is far quicker.

    It goes on into one more stage with some chance. Up to a shape of 2 that gives three moments of
    the Gamma law, and beyond it two (Tijms, A First Course in Stochastic Models, appendix B).
    """
    if state["duration"]["law"] != "gamma":
        return [state | {"next": following}]
    mean, shape = state["duration"]["mean"], state["duration"]["shape"]
    variation, stages = 1 / shape, max(math.ceil(shape) - 1, 1)
    if shape <= 2:
        gap = math.sqrt((variation - 0.5) / (variation + 1))
        rate, last_rate = 2 * (1 + gap) / mean, 2 * (1 - gap) / mean
    else:
        most = stages + 1
        root = math.sqrt(most * (1 + variation) - most**2 * variation)
        rate = last_rate = (most - (most * variation - root) / (1 + variation)) / mean
    chance = min(max((mean - stages / rate) * last_rate, 1e-9), 1 - 1e-9)
    first = {"law": "gamma", "shape": stages, "rate": rate}
    last, name = {"law": "exponential", "rate": last_rate}, f"{state['name']}_end"
    return [
        state | {"duration": first, "next": {name: chance, following: 1 - chance}},
        state | {"name": name, "duration": last, "turn": "none", "next": following},
    ]


def expected(model: Model, values: Values, data: Statistics) -> Floats:
    if values.keys() & {"run_shape", "tumble_shape"}:
        run, tumble = (each.model_dump(mode="json", exclude_none=True) for each in model.states)
        states = [*_in_stages(run, "tumble"), *_in_stages(tumble, "run")]
        model = Model.model_validate({"dimensions": model.dimensions, "states": states})
    memory = (
        expected_memory(model, data.memory_times) if np.isfinite(data.memory).any() else data.memory
    )
    msd = expected_msd(model, values, data.times, data.dimensions)
    return data.vector(msd, expected_scattering(model, values, data, data.wavenumbers), memory)
