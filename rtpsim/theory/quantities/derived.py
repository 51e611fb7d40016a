"""Single numbers that characterise a model: diffusivity, time scales, asymptotes and peaks."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rtpsim.basics.values import Floats
from rtpsim.errors import InputError, NoTheory, suggest
from rtpsim.lazy import optimize
from rtpsim.model import Exponential, Model
from rtpsim.theory.quantities import moments
from rtpsim.theory.solvers import markov
from rtpsim.theory.solvers.renewal import scalar_transforms
from rtpsim.theory.systems.linear import System, turn_factors


def _sojourn_at_rest(model: Model, index: int) -> tuple[float, float, float]:
    """Over one sojourn: the heading's memory, its integral, and its double integral."""
    state = model.states[index]
    law, wobble, mean = state.duration, state.rotational_diffusivity, state.mean_duration
    assert law is not None
    if not wobble:
        return 1.0, mean, (law.variance() + mean**2) / 2 if state.speed else 0.0
    leave, stay, _, first_stay = (value[0].real for value in scalar_transforms(law, True, np.array([wobble + 0j])))
    return leave, stay, mean * first_stay


def effective_diffusivity(model: Model) -> float:
    """D_eff, such that ⟨r²⟩ tends to 4 D_eff t: the mean diffusivity plus half the integral of ⟨v(0)·v(t)⟩."""
    first = model.states[0]
    if first.duration is None:
        wobble = first.rotational_diffusivity
        return first.diffusivity + (first.speed**2 / (2 * wobble) if wobble else math.inf if first.speed else 0)
    if math.isinf(model.cycle_duration):
        raise NoTheory("a duration has an infinite mean, so motion never becomes diffusive")
    count, speeds = len(model.states), model.speeds
    leave, stay, double = np.array([_sojourn_at_rest(model, index) for index in range(count)]).T
    turns = turn_factors(model, np.array([1]))[:, 0]
    handover = turns[:, None] * np.roll(np.eye(count), 1, axis=0)
    durations = np.array([state.mean_duration for state in model.states])
    if model.top_speed and abs(1 - np.prod(turns * leave)) < 1e-15:
        if abs(np.cumprod(turns) @ (speeds * stay)) > 1e-12 * (speeds @ stay):
            return math.inf
        raise NoTheory("the heading is never forgotten")
    later = np.linalg.solve(np.eye(count) - handover * leave, handover @ (speeds * stay)) if model.top_speed else speeds
    correlation = speeds**2 @ double + ((speeds * stay) @ later).real
    return float((model.diffusivities @ durations + correlation / 2) / model.cycle_duration)


def relaxation_times(model: Model, order: int) -> list[float]:
    """The decay times of the heading's moment of that order, longest first.

    One state has τ_μ. Two have τ̃_μ^(+) and τ̃_μ^(-), whose sum is τ̃_μ.
    """
    if markov.phase_count(model) != len(model.states):
        raise NoTheory("relaxation times are defined for exponential durations")
    wobble = model.rotational_diffusivities * order**2
    system = System(-wobble[:, None, None, None], turn_factors(model, np.array([[order]])), np.zeros(0))
    rates = -np.linalg.eigvals(markov.Chain.of(model).generator(system)[0]).real
    return [float(1 / rate) if rate > 1e-14 * rates.max() else math.inf for rate in np.sort(rates)]


def _time_scales(model: Model) -> Floats:
    scales = []
    for state in model.states:
        scales += [state.mean_duration, 1 / state.rotational_diffusivity if state.rotational_diffusivity else 0]
    scales.append(model.top_diffusivity / model.top_speed**2 if model.top_speed else 0)
    if math.isfinite(model.cycle_duration):
        memory = float(abs(np.prod(turn_factors(model, np.array([1])))))
        scales.append(model.cycle_duration / max(1 - memory, 1e-6))
    return np.array([scale for scale in scales if 0 < scale < math.inf] or [1.0])


def _peaks(function: Callable[[Floats], Floats], low: float, high: float) -> list[tuple[float, float]]:
    """The places and heights of a function's local maxima, searched on a log scale."""
    grid = np.linspace(math.log(low), math.log(high), int(6 * math.log10(high / low)))
    values, found = function(np.exp(grid)), []
    for i in range(1, len(grid) - 1):
        lower, higher = sorted((values[i - 1], values[i + 1]))
        if values[i] >= higher and values[i] - lower > 1e-7 * abs(values[i]):
            best = optimize.minimize_scalar(
                lambda u: -function(np.exp([u]))[0], bounds=(grid[i - 1], grid[i + 1]), options={"xatol": 1e-7}
            )
            found.append((math.exp(best.x), -float(best.fun)))
    return found


def exponent_peaks(model: Model) -> list[dict[str, float]]:
    """The local maxima of β(t), earliest first."""

    def exponent(times: Floats) -> Floats:
        found = moments.state_moments(model, tuple(times), 1)
        return times * moments.msd_growth(model, found) / found[..., 1, 1].sum(axis=1)

    scales = _time_scales(model)
    return [{"time": t, "exponent": peak} for t, peak in _peaks(exponent, scales.min() / 100, scales.max() * 100)]


def critical_rate(model: Model) -> float:
    """γ_a*: the rate of leaving the one moving state at which D_eff is least."""
    moving = [state for state in model.states if state.speed]
    if len(moving) != 1 or not isinstance(moving[0].duration, Exponential) or not model.top_diffusivity:
        raise NoTheory("a critical rate needs one moving state with exponential durations, and some diffusion")

    def diffusivity(rate: float) -> float:
        changed = moving[0].model_copy(update={"duration": Exponential(rate=rate)})
        states = tuple(changed if state.speed else state for state in model.states)
        return effective_diffusivity(model.model_copy(update={"states": states}))

    scales = _time_scales(model)
    slowest, fastest = 1e-4 / scales.max(), 1e4 / scales.min()
    found = _peaks(lambda rates: -np.array([diffusivity(rate) for rate in rates]), slowest, fastest)
    if not found:
        raise NoTheory("D_eff has no minimum in the rate")
    return found[0][0]


def short_time_msd(model: Model) -> dict[str, float]:
    """The leading term, ⟨r²⟩ ≈ prefactor × t^exponent, over all ways to get to a state that moves."""
    terms: dict[float, float] = {}
    for first in np.flatnonzero(model.start_weights):
        power, log_weight = 0.0, math.log(model.start_weights[first])
        for step in range(len(model.states)):
            state = model.states[(first + step) % len(model.states)]
            for extra, factor in ((1, 4 * state.diffusivity), (2, 2 * state.speed**2)):
                key = round(power + extra, 12)
                if factor:
                    terms[key] = terms.get(key, 0) + factor * math.exp(min(log_weight - math.lgamma(key + 1), 700))
            if state.duration:
                shape, rate = (1, 1 / state.mean_duration) if model.stationary and not step else state.duration.onset()
                power, log_weight = power + shape, log_weight + shape * math.log(rate)
    return {"exponent": min(terms), "prefactor": terms[min(terms)]}


def long_time_non_gaussianity(model: Model) -> float:
    """c, such that NG tends to c / t."""
    if markov.phase_count(model) != len(model.states) or math.isinf(effective_diffusivity(model)):
        raise NoTheory("the long-time NG is given for exponential durations and a finite D_eff")
    # Once the transients are gone, ⟨r⁴⟩ - 2⟨r²⟩² is linear in t.
    time = 60 * max(_time_scales(model).max(), *(t for n in (1, 2) for t in relaxation_times(model, n) if t < math.inf))
    even = moments.even_moments(model, (time, 2 * time), 2)
    return float(np.diff(even[:, 2] - 2 * even[:, 1] ** 2)[0] / time / (32 * effective_diffusivity(model) ** 2))


def derived_quantities(model: Model, *names: str) -> dict[str, Any]:
    """Those named, or all of the above. One that the model lacks is NaN, with its reason under `missing`."""
    quantities: dict[str, Callable[[Model], Any]] = {
        "effective_diffusivity": effective_diffusivity,
        "critical_rate": critical_rate,
        "relaxation_times": lambda model: [relaxation_times(model, order) for order in (1, 2, 3, 4)],
        "total_relaxation_times": lambda model: [sum(relaxation_times(model, order)) for order in (1, 2, 3, 4)],
        "short_time_msd": short_time_msd,
        "long_time_msd": lambda model: {"exponent": 1.0, "prefactor": 4 * effective_diffusivity(model)},
        "long_time_non_gaussianity": long_time_non_gaussianity,
        "exponent_peaks": exponent_peaks,
    }
    found: dict[str, Any] = {}
    missing = {}
    for name in names or quantities:
        if name not in quantities:
            raise InputError(f"there is no derived quantity '{name}'; {suggest(name, quantities)}")
        try:
            with np.errstate(all="ignore"):
                found[name] = quantities[name](model)
        except NoTheory as reason:
            found[name], missing[name] = math.nan, str(reason)
    return found | {"missing": missing}
