"""The parts of a model's step, in the order in which they act."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike

from rtpsim.basics.calls import Call
from rtpsim.geometry.surface import Surface
from rtpsim.geometry.walls.shapes import Plane
from rtpsim.kernel.calling import array, call, call_of_field, field_of, number, sampler_of
from rtpsim.kernel.timing import Timing
from rtpsim.model import Attractant, Model, Reset, State, TaxisLaw, step_limits
from rtpsim.model.surroundings import MOST_WALLS
from rtpsim.model.varying import DIFFERENTIATED, NEVER_NEGATIVE, Placed
from rtpsim.walker.parameters import Field
from rtpsim.walker.parts.events import Event
from rtpsim.walker.parts.guards import Guard, Guards
from rtpsim.walker.parts.hazard import Hazard
from rtpsim.walker.parts.observation import Observation
from rtpsim.walker.parts.part import Part
from rtpsim.walker.parts.resets import Resets
from rtpsim.walker.parts.rules import Aligning, Releasing
from rtpsim.walker.parts.sojourn import Sojourn
from rtpsim.walker.parts.taxis import Sense, Taxis
from rtpsim.walker.parts.variables import Setter, Variables
from rtpsim.walker.stepping.controller import Bursts, Controller
from rtpsim.walker.stepping.limits import Bridging, Caps, Windows


def _sense(model: Model, law: TaxisLaw, dtype: DTypeLike) -> Sense:
    states = tuple(index for index, state in enumerate(model.states) if state.taxis == law)
    return Sense(
        factor=call(law, "factor", dtype),
        remember=call(law, "remember", dtype),
        saturation=number(law.saturation, dtype),
        longest=number(step_limits.MEMORY_PER_STEP * law.memory_time(), dtype),
        states=states if len(states) < len(model.states) else None,
        memories=law.memories,
    )


def _setter(holder: State | Surface | Reset, place: int, dtype: DTypeLike) -> Setter:
    return Setter(
        {name: Call.of_formula(formula, dtype) for name, formula in holder.set or ()}, place
    )


def _variables(model: Model, dtype: DTypeLike) -> Variables:
    surfaces = {**dict(enumerate(model.walls)), MOST_WALLS: model.medium}
    on_arrival = {
        1 << place: _setter(each, 1 + place, dtype)
        for place, each in surfaces.items()
        if each and each.set
    }
    return Variables(on_arrival)


def _guard(model: Model, placed: Placed, dtype: DTypeLike) -> Guard:
    formula, has_slope = placed.formula, placed.role in DIFFERENTIATED
    is_sensed_by_its_slope = placed.role == "concentration" and not all(
        law.memories for law in model.taxis_laws
    )
    return Guard(
        formula=Call.of_formula(formula, dtype),
        size=array(float(formula), dtype),
        state=placed.state,
        is_signed=placed.role not in NEVER_NEGATIVE,
        has_slope=has_slope,
        may_jump=(has_slope or is_sensed_by_its_slope) and formula.may_jump,
    )


def _facing(model: Model) -> tuple[int, ...]:
    axes, normals = (
        range(model.dimensions),
        [each.normal for each in model.surfaces if isinstance(each, Plane)],
    )
    if len(normals) < len(model.surfaces):
        return tuple(axes)
    return tuple(axis for axis in axes if any(normal[axis] for normal in normals))


def _controller(model: Model, dtype: DTypeLike) -> Controller:
    fields, is_noisy = (
        step_limits.fields_of(model),
        any(each.noise for _, each in model.variables or ()),
    )
    is_turned = model.top_rotational_diffusivity or step_limits.is_steered(model)
    is_moved = bool(model.curved_drifts or model.varies("speed", "diffusivity"))
    return Controller(
        known_scale=array(step_limits.known_time_scale(model), dtype),
        domain=array(model.domain, dtype),
        is_of_order_4=not (
            is_noisy or is_turned or model.top_diffusivity or model.surfaces or model.taxis_laws
        ),
        facing=_facing(model),
        has_length=bool(fields) and all(each.length() for each in fields),
        can_be_held=is_moved and not step_limits.always_diffuses(model),
        may_burst=bool(is_noisy or is_turned or is_moved) and not model.surfaces,
    )


def _accuracy(model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[Part]:
    """The parts that only limit a step."""
    known = step_limits.step_limits_of(model)
    if not known.exact:
        longest = np.minimum(timing.longest_steps, known.time) / timing.refinement
        yield Caps(
            array(longest, dtype), number(known.length / math.sqrt(timing.refinement), dtype)
        )
    if model.surfaces and model.top_diffusivity:
        yield Bridging(
            array(step_limits.finest_length(model, timing.first), dtype),
            bool(step_limits.records_of(model)),
        )
        if model.varies("rule"):
            yield Windows(array(step_limits.finest_length(model, timing.first), dtype))
    if step_limits.needs_bounds(model):
        yield _controller(model, dtype)


def _resets(reset: Reset, dtype: DTypeLike) -> Resets:
    wait = None if reset.is_poisson or reset.varying_rate else sampler_of(reset.duration, dtype)
    setter = _setter(reset, 0, dtype) if reset.set else None
    return Resets(number(reset.is_poisson and reset.usual_rate, dtype), wait, setter)


def _typed_rates(model: Model, with_taxis: bool, otherwise: float, dtype: DTypeLike) -> Field:
    """The formulas at which states with or without taxis are left."""
    rates = (
        bool(each.taxis) == with_taxis and each.duration and each.duration.varying_rate
        for each in model.states
    )
    return field_of([rate or otherwise for rate in rates], dtype, False)


def _taxis(model: Model, attractant: Attractant, dtype: DTypeLike) -> Taxis:
    known, rates = step_limits.step_limits_of(model), _typed_rates(model, True, 1.0, dtype)
    senses = tuple(_sense(model, law, dtype) for law in model.taxis_laws)
    kinds = (
        known.steady,
        known.surprises,
        step_limits.senses_a_uniform_slope(model),
        bool(model.reset_rate),
    )
    return Taxis(
        call_of_field(attractant, dtype),
        senses,
        rates if rates.functions else None,
        *kinds,
        step_limits.remembers_jumps(model),
    )


def _sojourn(model: Model, timing: Timing, dtype: DTypeLike) -> Sojourn:
    memoryless = np.array(
        [not state.duration or state.duration.stages() == 1 for state in model.states]
    )
    redrawn = array(memoryless, bool) if timing.is_combed and not memoryless.all() else None
    on_entry = {
        i: _setter(state, MOST_WALLS + 2 + i, dtype)
        for i, state in enumerate(model.states)
        if state.set
    }
    return Sojourn(redrawn, on_entry, not model.taxis_laws, bool(model.reset_rate))


def _parts(model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[Part]:
    shortest = array(step_limits.finest_time(model, timing.first), dtype)
    yield Observation()
    yield from _accuracy(model, timing, dtype)
    if model.variables:
        yield _variables(model, dtype)
    if (rates := _typed_rates(model, False, 0.0, dtype)).functions:
        yield Hazard(rates, shortest, resets=False)
    if model.reset and model.reset.varying_rate:
        yield Hazard(field_of([model.reset.varying_rate], dtype, False), shortest, resets=True)
    for place, event in enumerate(model.extra_events or ()):
        yield Event(call(event, "wait", dtype), call(event, "turn", dtype), place)
    if model.reset and model.reset_rate:
        yield _resets(model.reset, dtype)
    if model.taxis_laws and model.attractant:
        yield _taxis(model, model.attractant, dtype)
    if model.switches:
        yield _sojourn(model, timing, dtype)
    if step_limits.slides_to_other_rules(model):
        yield Releasing()
    if any(each.action.aligns for each in model.surfaces):
        yield Aligning()
    if step_limits.needs_bounds(model):
        yield Bursts()
    if guarded := model.guarded:
        yield Guards(tuple(_guard(model, each, dtype) for each in guarded))


def parts_of(model: Model, timing: Timing, dtype: DTypeLike) -> tuple[Part, ...]:
    return tuple(_parts(model, timing, dtype))
