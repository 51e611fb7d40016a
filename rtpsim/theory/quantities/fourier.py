"""P̂(k, t), by whichever route is least work.

The routes are a matrix exponential, marching in time, and inverting P̂(k, s).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Complexes, Floats, Indices, Mask, RealOrComplex
from rtpsim.errors import NoTheory
from rtpsim.model import Model
from rtpsim.theory import budget
from rtpsim.theory.quantities import moments
from rtpsim.theory.quantities.straight import Straight
from rtpsim.theory.solvers import clockwork, marching, markov, propagator
from rtpsim.theory.solvers.inversion import (
    FINE,
    ROUGH,
    SECOND_OPINION,
    SMOOTHINGS,
    Quadrature,
    ringing,
)
from rtpsim.theory.systems import lattice
from rtpsim.theory.systems.modes import Modes, heading_modes, highest_mode, mode_system
from rtpsim.theory.systems.speed_factors import speed_quadrature

MOST_MODES = 512
_SCATTERING_TAIL = 1e-11


class Route(NamedTuple):
    work: float  # in floating-point operations
    compute: Callable[[], float]


def _curving(model: Model) -> Mask:
    return np.array([bool(state.speed and not state.straight) for state in model.states])


def _by_matrix(
    model: Model, highest: int, wavenumber: float, time: float, straight: Straight
) -> Route:
    phases = markov.phase_count(model)
    fixed = clockwork.applies(model)
    headings = lattice.headings(model)

    def compute() -> float:
        if headings:
            system, weights = lattice.lattice_system(model, headings, wavenumber, highest)
        else:
            system = mode_system(model, heading_modes(model, highest), np.array([wavenumber]))
            weights = np.ones(1)
        whole = (clockwork if fixed else markov).evolve(model, system, np.array([time]))
        return weights @ whole[0, :, :, 0].sum(axis=1).real - straight.scattering(wavenumber)

    if not (phases or fixed):
        return Route(math.inf, compute)
    if headings:  # tiny matrices run far below a large one's speed
        return Route(
            160 * (2 * highest / headings + 1) * ((headings * (phases or 2)) ** 3 + 600), compute
        )
    modes = heading_modes(model, highest)
    return Route(40 * (len(modes) * (phases or 2)) ** 3 * (4 if modes.chiral else 1), compute)


def _by_inversion(
    model: Model,
    modes: Modes,
    wavenumber: float,
    time: float,
    straight: Straight,
    quadrature: Quadrature,
    distance: float,
) -> Route:
    s, weights = quadrature.nodes(time, 1.05 * wavenumber * distance / np.pi + ringing(model, time))
    tolerance = math.exp(-0.8 * quadrature.damping)
    width = propagator.surviving_modes(model, modes, tolerance)
    passes = min(width, propagator.sweeps_needed(model, s, tolerance)) + 3

    def compute() -> float:
        # bounds the memory
        part = max(1, int(2e6 / (len(modes) * (width if passes >= width else 1))))
        total, curving = 0.0, _curving(model)
        for begin in range(0, len(s), part):
            budget.check()
            first, later = propagator.transform(
                model, modes, wavenumber, s[begin : begin + part], tolerance
            )
            total += (weights[begin : begin + part] @ (later + first[curving].sum(axis=0))).real
        hardly_curved = straight._replace(shares=np.where(curving, straight.shares, 0))
        return total - hardly_curved.scattering(wavenumber)

    laws = 600 if markov.phase_count(model) == len(model.states) else 3000
    moving_states = max(int(np.count_nonzero(model.speeds)), 1)
    work_for_each = passes * (8 * width + 100) + laws
    return Route(len(s) * len(modes) * moving_states * work_for_each, compute)


def _bent_part(
    model: Model,
    wavenumber: float,
    time: float,
    distance: float,
    quadrature: Quadrature,
    straight: Straight,
) -> Route:
    """Returns a route to P̂(k, t) without the `straight` walkers, for those within `distance`."""
    distance = min(distance, model.top_speed * time)
    highest = highest_mode(model, wavenumber, distance)
    matrix = _by_matrix(model, highest, wavenumber, time, straight)
    # With curved paths inversion may be ill-conditioned; on a lattice it is never the cheaper.
    suits_a_matrix = matrix.work < 1e11 and (_curving(model).any() or lattice.headings(model))
    if suits_a_matrix or clockwork.applies(model):
        return matrix
    inversion = _by_inversion(
        model, heading_modes(model, highest), wavenumber, time, straight, quadrature, distance
    )
    return matrix if matrix.work < inversion.work else inversion


def bent_parts(
    model: Model, wavenumbers: Floats, time: float, distance: float, straight: Straight
) -> tuple[Floats, float]:
    """Returns P̂(k, t) without the `straight` walkers, to about 1e-8, and the work that it took."""
    singly = [_bent_part(model, k, time, distance, ROUGH, straight) for k in wavenumbers]
    modes = heading_modes(
        model, highest_mode(model, wavenumbers.max(), min(distance, model.top_speed * time))
    )
    work = sum(route.work for route in singly)
    together = marching.work(model, modes, wavenumbers, time)
    budget.check(min(work, together))
    if work <= together:
        return np.array([route.compute() for route in singly]), work
    of_straight = [straight.scattering(k) for k in wavenumbers]
    return marching.scattering(model, modes, wavenumbers, time) - of_straight, together


def _at_one_speed(model: Model, time: float, wavenumbers: Floats) -> Floats:
    straight = Straight.at(model, time)
    reach = model.top_speed * time
    distance = min(moments.extent(model, time, _SCATTERING_TAIL), reach)
    has_edges = any(state.duration and state.duration.has_edges for state in model.states)
    kinked = has_edges and not clockwork.applies(model)

    def within(k: float, distance: float) -> float:
        route = _bent_part(model, k, time, distance, FINE, straight)
        budget.check(route.work)
        if not kinked:
            return route.compute()
        for more in SMOOTHINGS:
            rules = (quadrature.smoother(more) for quadrature in (FINE, SECOND_OPINION))
            value, second = (
                _bent_part(model, k, time, distance, quadrature, straight).compute()
                for quadrature in rules
            )
            if abs(value - second) < 1e-7:
                return value
        return np.nan

    def at(k: float) -> float:
        if not k:
            return 1 - straight.scattering(0)
        most = MOST_MODES * (100 if lattice.headings(model) and markov.phase_count(model) else 1)
        if highest_mode(model, k, distance) <= most // 4:
            return within(k, distance)
        # Once the ballistic front has died out, fewer modes may do: two resolutions must then
        # agree.
        last = np.nan
        for phase in (most / 4, most / 2, most) if distance < reach else ():
            value = within(k, min(distance, phase / k))
            if abs(value - last) < 1e-9:
                return value
            last = value
        return within(k, distance) if highest_mode(model, k, distance) <= most else np.nan

    return np.array([at(k) + straight.scattering(k) for k in wavenumbers])


def _over_speeds(
    model: Model, function: Callable[[Model, Indices], RealOrComplex], count: int
) -> RealOrComplex:
    """Averages `count` values over the speed factor, with more nodes until each has settled.

    `function(model, indices)` gives some of the values.
    """
    if not model.speed_spread:
        return function(model, np.arange(count))
    found = np.full(count, np.nan, complex)
    last = np.full(count, np.nan)
    unsettled = np.arange(count)
    for nodes in (8, 12, 18, 28, 44, 70, 110, 180, 300, 500, 900):
        factors, weights = speed_quadrature(model.speed_spread, nodes)
        now = weights @ np.array(
            [function(model.with_speed_factor(factor), unsettled) for factor in factors]
        )
        settled = np.abs(now - last) <= 1e-10 * np.maximum(np.abs(now), 0.1)
        found[unsettled[settled]] = now[settled]
        # more nodes only reach faster walkers, who are harder still
        going = ~settled & ~np.isnan(now)
        last, unsettled = now[going], unsettled[going]
        if not unsettled.size:
            break
    return found


def scattering(model: Model, time: float, wavenumbers: Floats) -> Floats:
    """Returns ⟨cos k x⟩; NaN where k is too large for MOST_MODES to resolve."""
    if time == 0:
        return np.ones(len(wavenumbers))

    def at_one_speed(at_that_speed: Model, chosen: Indices) -> Floats:
        return _at_one_speed(at_that_speed, time, wavenumbers[chosen])

    return _over_speeds(model, at_one_speed, len(wavenumbers)).real


def quick_scattering(
    model: Model, time: float, wavenumbers: Floats, factors: Floats, distance: float
) -> Floats:
    """Returns ⟨cos k x⟩ to about 1e-6, for fitting, by [k, speed factor]."""
    phases = markov.phase_count(model)
    if phases and phases <= 6:
        modes = heading_modes(model, min(math.ceil(wavenumbers.max() * distance / 2) + 3, 40))
        system = mode_system(
            model, modes, np.repeat(wavenumbers, len(factors)), np.tile(factors, len(wavenumbers))
        )
        by_state = markov.evolve(model, system, np.array([time]))[0, :, :, 0]
        return by_state.sum(axis=1).real.reshape(-1, len(factors))
    found = []
    for at_that_speed in map(model.with_speed_factor, factors):
        straight = Straight.at(at_that_speed, time)
        bent, _ = bent_parts(at_that_speed, wavenumbers, time, distance, straight)
        found.append(bent + [straight.scattering(k) for k in wavenumbers])
    return np.array(found).T


def laplace_transform(model: Model, wavenumber: float, s: Complexes) -> RealOrComplex:
    """Returns P̂(k, s) for Re s > 0, with as many modes as it takes."""
    if model.heading or not model.moves_freely:
        raise NoTheory(model.beyond_theory)

    def at_one_speed(model: Model, chosen: Indices) -> Complexes:
        last = np.full(len(chosen), np.nan)
        for highest in (8, 16, 32, 64, 128, 256, 512, 1024):
            modes = heading_modes(model, highest)
            parts = np.array_split(s[chosen], len(chosen) * highest**2 // 10**6 + 1)
            both = (
                propagator.transform(model, modes, wavenumber, part, 1e-16)
                for part in parts
                if part.size
            )
            value = np.concatenate([first.sum(axis=0) + later for first, later in both])
            if np.all(np.abs(value - last) <= 1e-10 * np.abs(value)):
                return value
            last = value
        raise NoTheory(
            "the sum over the heading's modes does not converge at so large a wavenumber"
        )

    return _over_speeds(model, at_one_speed, len(s))
