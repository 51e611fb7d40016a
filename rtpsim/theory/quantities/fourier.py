"""P̂(k, t), by whichever is least work: a matrix exponential, marching in time, or inverting P̂(k, s)."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rtpsim.basics.values import Floats
from rtpsim.lazy import special
from rtpsim.model import Model
from rtpsim.theory.quantities import moments
from rtpsim.theory.quantities.orientation import first_sojourn_survival
from rtpsim.theory.solvers import marching, markov, propagator
from rtpsim.theory.solvers.inversion import FINE, ROUGH, Rule, ringing
from rtpsim.theory.systems.modes import Modes, heading_modes, highest_mode, mode_system

MOST_MODES = 512
_SCATTERING_TAIL = 1e-11


class Route(NamedTuple):
    work: float  # in floating-point operations
    compute: Callable[[], float]


def straight_shares(model: Model, time: float) -> Floats:
    """By state, the walkers that have had no event and have hardly wobbled. They make P's singularities.

    They are taken out as if they ran straight, and put back so: what they do wobble stays in the rest.
    """
    straight = [not state.speed or state.rotational_diffusivity * time < 0.003 for state in model.states]
    return first_sojourn_survival(model, np.array([time]))[0] * straight


def _straight_part(model: Model, wavenumber: float, time: float, shares: Floats) -> float:
    return shares @ (special.j0(wavenumber * model.speeds * time) * np.exp(-model.diffusivities * wavenumber**2 * time))


def _wobbling(model: Model) -> list[bool]:
    return [bool(state.speed and state.rotational_diffusivity) for state in model.states]


def _by_matrix(model: Model, modes: Modes, wavenumber: float, time: float, shares: Floats) -> Route:
    def compute() -> float:
        whole = markov.evolve(model, mode_system(model, modes, np.array([wavenumber])), np.array([time]))
        return whole[0, 0, :, 0].sum().real - _straight_part(model, wavenumber, time, shares)

    phases = markov.phase_count(model)
    return Route(40 * (len(modes) * phases) ** 3 * (4 if modes.chiral else 1) if phases else math.inf, compute)


def _by_inversion(
    model: Model, modes: Modes, wavenumber: float, time: float, shares: Floats, rule: Rule, distance: float
) -> Route:
    s, weights = rule.nodes(time, 1.05 * wavenumber * distance / np.pi + ringing(model, time))
    tolerance = math.exp(-0.8 * rule.damping)
    width = propagator.surviving_modes(model, modes, tolerance)
    passes = min(width, propagator.cycles_needed(model, s, tolerance)) + 4

    def compute() -> float:
        part = max(1, int(2e6 / (len(modes) * (width if passes >= width else 1))))  # bounds the memory
        total, wobbling = 0.0, _wobbling(model)
        for begin in range(0, len(s), part):
            first, later = propagator.transform(model, modes, wavenumber, s[begin : begin + part], tolerance)
            total += (weights[begin : begin + part] @ (later + first[wobbling].sum(axis=0))).real
        return total - _straight_part(model, wavenumber, time, shares * wobbling)

    laws = 600 if markov.phase_count(model) == len(model.states) else 3000
    return Route(len(s) * len(modes) * np.count_nonzero(model.speeds) * (passes * (8 * width + 100) + laws), compute)


def _bent_part(model: Model, wavenumber: float, time: float, distance: float, rule: Rule, shares: Floats) -> Route:
    """P̂(k, t) without the `straight_shares`, for walkers that stay within `distance`."""
    distance = min(distance, model.top_speed * time)
    modes = heading_modes(model, highest_mode(model, wavenumber, distance))
    matrix = _by_matrix(model, modes, wavenumber, time, shares)
    if any(_wobbling(model)) and matrix.work < 1e11:  # inversion may then be ill-conditioned
        return matrix
    inversion = _by_inversion(model, modes, wavenumber, time, shares, rule, distance)
    return matrix if matrix.work < inversion.work else inversion


def bent_parts(model: Model, wavenumbers: Floats, time: float, distance: float, shares: Floats) -> tuple[Floats, float]:
    """P̂(k, t) without the `straight_shares`, to about 1e-8, and the work that it took."""
    singly = [_bent_part(model, k, time, distance, ROUGH, shares) for k in wavenumbers]
    modes = heading_modes(model, highest_mode(model, wavenumbers.max(), min(distance, model.top_speed * time)))
    work, together = sum(route.work for route in singly), marching.work(model, modes, wavenumbers, time)
    if work <= together:
        return np.array([route.compute() for route in singly]), work
    straight = [_straight_part(model, k, time, shares) for k in wavenumbers]
    return marching.scattering(model, modes, wavenumbers, time) - straight, together


def quick_scattering(model: Model, time: float, wavenumbers: Floats, paces: Floats, distance: float) -> Floats:
    """⟨J₀(k r)⟩ to about 1e-6, for fitting: by [k, pace], a pace being a factor on all speeds."""
    phases = markov.phase_count(model)
    if phases and phases <= 6:
        modes = heading_modes(model, min(math.ceil(wavenumbers.max() * distance / 2) + 3, 40))
        system = mode_system(model, modes, np.repeat(wavenumbers, len(paces)), np.tile(paces, len(wavenumbers)))
        return markov.evolve(model, system, np.array([time]))[0, :, :, 0].sum(axis=1).real.reshape(-1, len(paces))
    shares, found = straight_shares(model, time), []
    for pace in paces:
        states = tuple(state.model_copy(update={"speed": state.speed * pace}) for state in model.states)
        paced = model.model_copy(update={"states": states})
        straight = [_straight_part(paced, k, time, shares) for k in wavenumbers]
        found.append(bent_parts(paced, wavenumbers, time, distance, shares)[0] + straight)
    return np.array(found).T


def scattering(model: Model, time: float, wavenumbers: Floats) -> Floats:
    """⟨J₀(k r)⟩; NaN where k is too large for MOST_MODES to resolve."""
    if time == 0:
        return np.ones(len(wavenumbers))
    shares, reach = straight_shares(model, time), model.top_speed * time
    distance = min(moments.extent(model, time, _SCATTERING_TAIL), reach)

    def within(k: float, distance: float) -> float:
        return _bent_part(model, k, time, distance, FINE, shares).compute()

    def at(k: float) -> float:
        if highest_mode(model, k, distance) <= MOST_MODES // 4:
            return within(k, distance)
        # Once the ballistic front has died out, fewer modes may do: two resolutions must then agree.
        last = np.nan
        for phase in (MOST_MODES / 4, MOST_MODES / 2, MOST_MODES) if distance < reach else ():
            value = within(k, min(distance, phase / k))
            if abs(value - last) < 1e-9:
                return value
            last = value
        return within(k, distance) if highest_mode(model, k, distance) <= MOST_MODES else np.nan

    return np.array([at(k) + _straight_part(model, k, time, shares) for k in wavenumbers])
