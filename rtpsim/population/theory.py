"""Exact results for populations: of independent walkers, and about a stable uniform state."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.errors import NoTheory
from rtpsim.formulas.evaluation import Places
from rtpsim.formulas.formula import Formula
from rtpsim.geometry.starts import Everywhere
from rtpsim.laws.durations import Exponential
from rtpsim.lazy import integrate
from rtpsim.model import Model, State
from rtpsim.model.varying import formulas_in
from rtpsim.population.timetable import Timetable
from rtpsim.population.validation import MOST_WALKERS

BIAS = 0.01  # that the grid and the intervals are chosen for
FEWEST_NEIGHBOURS = 100  # within a density's width, for its noise to be small
LEAST_STABILITY = 0.1  # Nearer to an instability, fluctuations are not small.
SETTLED = 6  # decay times of a fluctuation's square
NUDGE = 1e-6
MOST_STEPS = 5000  # that formulas of the time may ask for
UNSETTLED = "the fluctuations of this wavenumber have not settled by then"
INTERACTING = "there is no exact result for walkers that interact, or that are selected"
_JUMPS = "a formula that jumps feels even the smallest fluctuations"
_OF_A_POPULATION = dict.fromkeys(("population", "densities", "chemicals", "division"))


def is_selected(model: Model) -> bool:
    """Returns whether some walkers may leave more offspring than others."""
    return model.branches and (model.absorbs or model.constant_growth is None)


def independent_walkers(model: Model) -> Model:
    """Returns the model without its population, if that changes no average over the living."""
    if model.senses_fields or model.division or is_selected(model):
        raise NoTheory(INTERACTING)
    states = tuple(each.model_copy(update={"divide": None, "die": None}) for each in model.states)
    return model.model_copy(update=_OF_A_POPULATION | {"states": states})


def _value(
    given: float | Formula | None, model: Model, time: float, fields: dict[str, float]
) -> float:
    """Returns a number, or a formula that is the same at every place."""
    if not isinstance(given, Formula):
        return given or 0.0
    if given.own_senses - {"t"}:
        raise NoTheory(f"the state is not uniform, since '{given.text}' differs among walkers")
    return float(
        given.at(Places((np.float64(0),) * model.dimensions, (), time=time, fields=fields))
    )


def _even_densities(model: Model) -> dict[str, float]:
    """Returns each density at the start, for walkers that start evenly in a periodic box."""
    is_periodic = model.period and all(model.period) and not model.surfaces
    if not (is_periodic and isinstance(model.region, Everywhere)):
        raise NoTheory("a uniform state needs a uniform start in a periodic box with no walls")
    if any(isinstance(each.of, Formula) for _, each in model.densities or ()):
        raise NoTheory("there is no exact result with a density of a formula")
    return {name: each.of * _number_density(model) for name, each in model.densities or ()}


def _number_density(model: Model) -> float:
    return (model.population or 0) / math.prod(filter(None, model.period or ()))


def _neighbours(model: Model) -> float:
    """Returns one over the relative variance of the narrowest density of independent walkers."""
    widths = [2 * math.sqrt(math.pi) * each.width for _, each in model.densities or ()]
    width = min(widths, default=math.inf)
    count = _number_density(model) * math.prod(
        min(width, each) for each in model.period or () if each
    )
    if not widths:
        return math.inf
    if count < FEWEST_NEIGHBOURS:
        raise NoTheory(
            f"the exact results are for a large population, and only {count:.3g} walkers are "
            "within a density's width"
        )
    return count


class UniformState(NamedTuple):
    """Each array is by time."""

    growth: Floats  # the population, over that at the start
    fields: dict[str, Floats]
    accuracy: Floats  # relative, from the bias of the run and the finite size of the population


def _is_stable(jacobian: Floats) -> bool:
    """Returns whether nothing feeds itself, at once or through others. No wave can then grow."""
    scale = NUDGE**0.5 * np.abs(jacobian).max()
    links = (np.abs(jacobian) > 0) & ~np.eye(len(jacobian), dtype=bool)
    has_loops = np.linalg.matrix_power(links, len(links)).any()
    return not has_loops and bool(np.all(np.diag(jacobian) <= scale))


def uniform_state(model: Model, times: Floats) -> UniformState:
    """Solves the equations of a population that stays uniform, since no field moves a walker."""
    first, chemicals = _even_densities(model), dict(model.chemicals or ())
    branching = {(state.divide, state.die) for state in model.states}
    movers = [each for each in model.formulas if each.path[-1] not in ("divide", "die")]
    if len(branching) > 1 or model.curved_drifts or model.affine_drift[1] or model.reset:
        raise NoTheory(INTERACTING)
    if any(each.acts and each.formula.senses & {*"xyzr", "variable"} for each in movers):
        raise NoTheory(INTERACTING)
    ((divide, die),) = branching
    if any(each.formula.jumps_with_a_field for each in formulas_in(model)):
        raise NoTheory(_JUMPS)

    def fields_of(values: Floats) -> dict[str, float]:
        """`values` has the logarithm of the growth, and then the chemicals."""
        densities = {name: each * math.exp(values[0]) for name, each in first.items()}
        return densities | dict(zip(chemicals, values[1:], strict=True))

    def rates(time: float, values: Floats) -> Floats:
        formulas = [divide, die, *(each.change for each in chemicals.values())]
        births, deaths, *changes = (
            _value(each, model, time, fields_of(values)) for each in formulas
        )
        return np.array([births - deaths, *changes])

    start = [0.0, *(_value(each.start, model, 0.0, {}) for each in chemicals.values())]
    tolerance = 1e-9 * np.array([1, *(each or 1e-9 for each in start[1:])])
    longest = Timetable.of(model, times[-1], (np.zeros(1),) * model.dimensions).intervals.min()
    if times[-1] > MOST_STEPS * longest:
        raise NoTheory("a formula changes too suddenly in time")
    calls = itertools.count()

    def within_limits(time: float, values: Floats) -> Floats:
        if next(calls) > 4 * MOST_STEPS:  # as at a jump that a Python function hides
            raise NoTheory(_JUMPS)
        return rates(time, values)

    solved = integrate.solve_ivp(
        within_limits,
        (0, times[-1]),
        start,
        "LSODA",
        dense_output=True,
        rtol=1e-7,
        atol=tolerance,
        max_step=longest,
    )
    for time, values in zip(solved.t[::8], solved.y.T[::8], strict=True):
        nudges = np.diag(NUDGE * np.abs(values) + 1e3 * tolerance)
        slopes = [
            (rates(time, values + each) - rates(time, values)) / each.sum() for each in nudges
        ]
        if not (solved.success and _is_stable(np.array(slopes))):
            raise NoTheory("the uniform state may be unstable, since a field feeds itself")
    values = solved.sol(times)
    states = [fields_of(each) for each in values.T]
    fields = {name: np.array([each[name] for each in states]) for name in model.shared_fields}
    births = [_value(divide, model, *each) for each in zip(times, states, strict=True)]
    # Errors grow with the e-folds that have passed, and families cluster with their generations.
    with np.errstate(all="ignore"):
        ratios = np.abs(np.log(values[1:].T / start[1:]))
    folds = 1 + np.abs(values[0]) + np.nan_to_num(ratios, posinf=0).sum(axis=1)
    noise = (folds**2 + times * births) / (_neighbours(model) * np.exp(np.minimum(values[0], 0)))
    return UniformState(np.exp(values[0]), fields, BIAS * folds + 2 * noise)


def population(model: Model, times: Floats) -> tuple[Floats, Floats]:
    """Returns the mean number alive, and its accuracy."""
    if model.absorbs:
        raise NoTheory("there is no exact result for a population among absorbing walls")
    growth, size = model.constant_growth, model.population or 0
    if growth is not None:
        return size * np.exp(growth * times), 0 * times
    uniform = uniform_state(model, times)
    return size * uniform.growth, size * uniform.growth * uniform.accuracy


def uniform_average(model: Model, formula: Formula, times: Floats) -> tuple[Floats, Floats]:
    """Returns the mean of a formula of fields in a uniform state, and its accuracy."""
    uniform = uniform_state(model, times)

    def values(factor: Floats | float, nudged: str = "") -> Floats:
        fields = {
            name: each * (factor if name == nudged else 1) for name, each in uniform.fields.items()
        }
        rows = ({name: each[row] for name, each in fields.items()} for row in range(len(times)))
        return np.array([_value(formula, model, *each) for each in zip(times, rows, strict=True)])

    if formula.may_jump:
        raise NoTheory(_JUMPS)
    # A formula that bends also feels the noise of a density, whose deviation this is.
    value, deviation = values(1), math.sqrt(1 / _neighbours(model))
    accuracy = 0 * value
    for name in formula.fields:
        accuracy += np.abs(values(1 + uniform.accuracy, name) - value)
        accuracy += np.abs(values(1 + deviation, name) + values(1 - deviation, name) - 2 * value)
    return value, accuracy


def _reorientation_rate(model: Model, state: State) -> float:
    if state.duration and not isinstance(state.duration, Exponential):
        raise NoTheory("the structure factor has theory only for exponential durations")
    turning = (
        1 - float(np.real(state.turn.moments(np.array([1])))[0])
        if model.dimensions < 3
        else 1 - float(state.turn.legendre_moments(np.arange(2))[1])
    )
    return turning / state.mean_duration + (model.dimensions - 1) * state.rotational_diffusivity


def structure_factor(model: Model, times: Floats, wavenumbers: Floats) -> tuple[Floats, Floats]:
    """Returns S(k) by [time, k] and its accuracy, for swimmers whose speed depends on a density.

    It is 1 / (1 + (ρ v′ / v) exp(-k²w²/2)) once it has settled (Tailleur and Cates 2008).
    """
    densities, (state, *others) = _even_densities(model), model.states
    formulas = [each for each in model.formulas if each.acts]
    is_plain = not (model.branches or model.drift or model.reset or model.taxis_laws)
    if is_plain and not formulas:
        ones = np.ones((len(times), len(wavenumbers)))
        return ones, ones / (model.population or 1)
    has_more = (
        others or model.speed_spread or state.diffusivity or state.angular_speed or state.align
    )
    if not is_plain or has_more or [each.role for each in formulas] != ["speed"]:
        raise NoTheory(INTERACTING)
    speed = formulas[0].formula
    if len(speed.fields) != 1 or speed.fields - {*densities} or speed.own_senses or speed.may_jump:
        raise NoTheory(INTERACTING)
    (name,) = speed.fields
    mean, nudged = (
        _value(speed, model, 0, {name: densities[name] * each}) for each in (1, 1 + NUDGE)
    )
    response = (nudged / mean - 1) / NUDGE
    if not 1 + response > LEAST_STABILITY:
        raise NoTheory("the uniform state is unstable, or nearly so")
    width = dict(model.densities or ())[name].width
    value = 1 / (1 + response * np.exp(-((wavenumbers * width) ** 2) / 2))
    rate = _reorientation_rate(model, state)
    decay = (
        rate * np.minimum(2 * (mean * wavenumbers / rate) ** 2 / (model.dimensions * value), 0.5)
        if rate
        else 0 * value
    )
    settled = np.where(np.outer(times, decay) > SETTLED, value, np.nan)
    noise = (1 + response**2) / ((1 + min(response, 0)) ** 2 * _neighbours(model))
    return settled, settled * (BIAS + noise)


def fault_of_growth(model: Model, time: float) -> str:
    """Returns why a population that is sure to grow too large is refused, or nothing."""
    growth = None if model.absorbs else model.constant_growth
    if not (growth and growth > 0 and model.population):
        return ""
    longest = math.log(MOST_WALKERS / model.population) / growth
    if time <= longest:
        return ""
    return (
        f"the population would pass the limit of {MOST_WALKERS:,} walkers at t = {longest:.3g}; "
        "start with fewer, end sooner, or let crowding kill them"
    )
