"""Single numbers that characterise a model: diffusivity, time scales, asymptotes and peaks."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rtpsim.basics.arrays import Complexes, Floats, Plain
from rtpsim.errors import InputError, NoTheory, suggest
from rtpsim.laws import graph
from rtpsim.lazy import optimize
from rtpsim.model import Exponential, Model
from rtpsim.theory.quantities import asymptotes, chemotaxis, moments
from rtpsim.theory.solvers import markov
from rtpsim.theory.systems.linear import orientation_system, turn_factors

_BOUNDED = "the MSD stays bounded"


def effective_diffusivity(model: Model) -> float:
    """Returns D_eff, the limit of ⟨r²⟩ / 2 d t.

    It is infinite for motion that is faster than diffusion for good.
    """
    exponent, prefactor, logarithmic = asymptotes.long_time_msd(model)
    if exponent > 1 or (exponent == 1 and logarithmic and np.isfinite(model.mean_durations).all()):
        return math.inf
    if exponent < 1 or logarithmic:
        raise NoTheory("motion never becomes diffusive" if prefactor else _BOUNDED)
    return prefactor / (2 * model.dimensions)


def _power_law(term: asymptotes.Power) -> dict[str, float]:
    if term.logarithmic or not term.prefactor:
        raise NoTheory("it is no pure power, but has a logarithm" if term.prefactor else _BOUNDED)
    return {"exponent": float(term.exponent), "prefactor": term.prefactor}


def _relaxation_rates(model: Model, order: int) -> Complexes:
    """Returns them slowest first. They are complex where the moment oscillates as it decays."""
    if markov.phase_count(model) != len(model.states):
        raise NoTheory("relaxation times are defined for exponential durations")
    system = orientation_system(model, np.array([order]), model.start_weights)
    generator = markov.Phases.of(model).generator(system)[0]
    rates = -np.linalg.eigvals(generator[np.ix_(model.reached, model.reached)])
    return np.sort_complex(np.where(rates.real > 1e-14 * np.abs(generator).max(), rates, 0))


def relaxation_times(model: Model, order: int) -> list[float]:
    """Returns the decay times of the heading's moment of that order, longest first.

    They are τ_μ, or τ̃_μ^(+) and τ̃_μ^(-).
    """
    return [float(1 / rate.real) if rate else math.inf for rate in _relaxation_rates(model, order)]


def total_relaxation_time(model: Model, order: int) -> float:
    """Returns τ̃_μ, the sum of the inverse rates.

    It is the sum of the decay times unless the moment oscillates.
    """
    rates = _relaxation_rates(model, order)
    return float((1 / rates).sum().real) if rates.all() else math.inf


def _time_scales(model: Model) -> Floats:
    scales = [*model.mean_durations, *(1 / model.rotational_diffusivities)]
    scales += [
        state.duration.tail()[1]
        for state in model.states
        if state.duration and math.isinf(state.mean_duration)
    ]
    scales.append(model.top_diffusivity / model.top_speed**2 if model.top_speed else 0)
    if math.isfinite(model.cycle_duration):
        memory = float(abs(np.prod(turn_factors(model, np.array([1])))))
        scales.append(model.cycle_duration / max(1 - memory, 1e-6))
    return np.array([scale for scale in scales if 0 < scale < math.inf] or [1.0])


def _peaks(
    function: Callable[[Floats], Floats], low: float, high: float
) -> list[tuple[float, float]]:
    """Returns the places and heights of a function's local maxima, searched on a log scale."""
    grid = np.linspace(math.log(low), math.log(high), int(6 * math.log10(high / low)))
    values, found = function(np.exp(grid)), []
    if np.isnan(values).any():
        raise NoTheory("the curve has no exact value at some of the times that must be searched")
    for i in range(1, len(grid) - 1):
        lower, higher = sorted((values[i - 1], values[i + 1]))
        if values[i] >= higher and values[i] - lower > 1e-6 * abs(values[i]):
            around = grid[i - 1], grid[i + 1]
            best = optimize.minimize_scalar(
                lambda u: -function(np.exp([u]))[0], bounds=around, options={"xatol": 1e-7}
            )
            found.append((math.exp(best.x), -float(best.fun)))
    return found


def exponent_peaks(model: Model) -> list[dict[str, float]]:
    """Returns the local maxima of β(t), earliest first."""
    turning = turn_factors(model, np.array([1]))
    sharp = any(state.duration and state.duration.sharpness() > 10 for state in model.states)
    if sharp or model.angular_speeds.any() or np.abs(turning.imag).max() > 0.5:
        raise NoTheory("with circling or sharp durations the exponent oscillates")

    def exponent(times: Floats) -> Floats:
        found = moments.state_moments(model, tuple(times), 1)
        return times * found.growth() / found.radial(2)

    scales = _time_scales(model)
    return [
        {"time": t, "exponent": peak}
        for t, peak in _peaks(exponent, scales.min() / 100, scales.max() * 100)
    ]


def critical_rate(model: Model) -> float:
    """Returns γ_a*, the rate of leaving the one moving state at which D_eff is least."""
    moving = [state for state in model.states if state.speed]
    if (
        len(moving) != 1
        or not isinstance(moving[0].duration, Exponential)
        or not model.top_diffusivity
    ):
        raise NoTheory(
            "a critical rate needs one moving state with exponential durations, and some diffusion"
        )

    def diffusivity(rate: float) -> float:
        changed = moving[0].model_copy(update={"duration": Exponential(rate=rate)})
        states = tuple(changed if state.speed else state for state in model.states)
        return effective_diffusivity(model.model_copy(update={"states": states}))

    scales = _time_scales(model)
    slowest, fastest = 1e-4 / scales.max(), 1e4 / scales.min()
    found = _peaks(lambda rates: -np.array([diffusivity(rate) for rate in rates]), slowest, fastest)
    rate, depth = max(found, key=lambda peak: peak[1], default=(math.nan, -math.inf))
    if not -depth < min(diffusivity(slowest), diffusivity(fastest)):
        raise NoTheory("D_eff has no minimum in the rate")
    return rate


def long_time_non_gaussianity(model: Model) -> float:
    """Returns c, such that NG tends to c / t."""
    d = model.dimensions
    diffusivity = effective_diffusivity(model)
    if markov.phase_count(model) != len(model.states) or math.isinf(diffusivity):
        raise NoTheory("the long-time NG is given for exponential durations and a finite D_eff")
    endings = [
        members for members in graph.closed_classes(model.transitions) if model.reached[members[0]]
    ]
    swims = model.speeds[endings[0]].any()
    if len(endings) > 1 or (model.speed_spread and swims):
        raise NoTheory("walkers differ for good in their diffusivities, so NG does not tend to 0")
    times = [relaxation_times(model, order) for order in (0, 1, 2)]
    if swims and d > 1 and math.isinf(times[2][0]):
        raise NoTheory("a walker keeps to its line, so NG does not tend to 0")
    # Once the transients are gone, ⟨r⁴⟩ less its Gaussian value is linear in t.
    time = 60 * max(
        each for each in (*np.ravel(times), _time_scales(model).min()) if each < math.inf
    )
    even = moments.even_moments(model, (time, 2 * time), 2)
    return float(
        np.diff(d / (d + 2) * even[:, 2] - even[:, 1] ** 2)[0] / time / (2 * d * diffusivity) ** 2
    )


def derived_quantities(model: Model, *names: str) -> dict[str, Any]:
    """Returns those named, or all of the above.

    One that the model lacks is NaN, with its reason under `missing`.
    """
    quantities: dict[str, Callable[[Model], Plain]] = {
        "effective_diffusivity": effective_diffusivity,
        "critical_rate": critical_rate,
        "relaxation_times": lambda model: [
            relaxation_times(model, order) for order in (1, 2, 3, 4)
        ],
        "total_relaxation_times": lambda model: [
            total_relaxation_time(model, order) for order in (1, 2, 3, 4)
        ],
        "short_time_msd": lambda model: _power_law(asymptotes.short_time_msd(model)),
        "long_time_msd": lambda model: _power_law(asymptotes.long_time_msd(model)),
        "long_time_non_gaussianity": long_time_non_gaussianity,
        "exponent_peaks": exponent_peaks,
    }
    if model.taxis_laws or "steady_drift" in names:
        quantities["steady_drift"] = chemotaxis.steady_drift
    found: dict[str, Plain] = {}
    missing = {}
    for name in names or quantities:
        if name not in quantities:
            raise InputError(f"there is no derived quantity '{name}'; {suggest(name, quantities)}")
        try:
            with np.errstate(all="ignore"):
                if not (model.moves_freely or name == "steady_drift"):
                    raise NoTheory(model.beyond_theory)
                found[name] = quantities[name](model)
        except NoTheory as reason:
            found[name], missing[name] = math.nan, str(reason)
    return found | {"missing": missing}
