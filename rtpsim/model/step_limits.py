"""What is known of a model's steps before the run.

A walker finds the rest for itself, in `walker/stepping/`.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from rtpsim.fields.base import Field
from rtpsim.formulas.formula import Formula
from rtpsim.formulas.language import JUMPING
from rtpsim.geometry import domain
from rtpsim.geometry.walls.shapes import Plane, Sphere, Wall
from rtpsim.model.model import Model
from rtpsim.model.varying import Placed

MEMORY_PER_STEP = 0.4
# of the memory and of a sojourn, where walls or diffusion take a walker off its course
DETOUR_PER_STEP = 0.05
FIELD_PER_STEP = 0.1  # of the length over which a field's slope changes
DOMAINS_PER_STEP = 30  # so that a step has not too many bounces
SLIDE_PER_STEP = 0.002  # of a curved wall's radius
TRAP_PER_STEP = 0.02  # the trap's rate × time, where surfaces or taxis take a step for straight
TRAP_PER_FREE_STEP = 1 / 16
# (d - 1) D_R × time, likewise. The MSD is at most 7e-4 too high, after 16 of the longer steps
ROTATION_PER_STEP, ROTATION_PER_FREE_STEP = 1 / 80, 1 / 32
LAYERS = 40  # so that the finest length resolves the layer in which a drift holds diffusion
# of the least length or time that matters: what a corner or a jump is resolved to
FINEST_SHARE = 1e-3
# of a Brownian step beside a surface, over its radius, for estimates of the work
USUAL_DEVIATION = 0.05


class StepLimits(NamedTuple):
    """Infinite where there is no limit."""

    straight: bool  # whether paths are, so that a step can end just where it meets a surface
    steady: bool  # whether taxis keeps its factor along a step
    detours: bool  # whether taxis feels that walls or diffusion take a walker off its course
    surprises: bool  # whether it feels that, or anything else that a straight step does not foresee
    exact: bool  # whether the result does not depend on steps at all
    time: float
    length: float
    work: float  # the steps and the hits of walls in a unit of time, roughly


def senses_a_uniform_slope(model: Model) -> bool:
    is_uniform = model.attractant is not None and model.attractant.uniform_gradient() is not None
    return not model.taxis_laws or (
        is_uniform and not any(law.saturation for law in model.taxis_laws)
    )


def fields_of(model: Model) -> list[Field]:
    """Those that a step must resolve."""
    return [
        *model.curved_drifts,
        *([] if senses_a_uniform_slope(model) or not model.attractant else [model.attractant]),
    ]


def is_steered(model: Model) -> bool:
    """Whether anything but chance turns a heading between tumbles."""
    return any(
        each.angular_speed or each.align or (each.aspect_ratio and model.curved_drifts)
        for each in model.states
    )


def records_of(model: Model) -> set[str]:
    """The names of the variables that keep a highest or a lowest value."""
    return {
        name
        for name, each in model.variables or ()
        if each.highest is not None or each.lowest is not None
    }


def always_diffuses(model: Model) -> bool:
    return all(state.diffusivity for state in model.states)


def is_smooth(model: Model) -> bool:
    """Whether there is no noise, turning, surface or taxis to lower the order of a step."""
    is_noisy = model.top_diffusivity or any(each.noise for _, each in model.variables or ())
    is_turned = model.top_rotational_diffusivity or is_steered(model)
    return not (is_noisy or is_turned or model.surfaces or model.taxis_laws)


def axes_facing_surfaces(model: Model) -> tuple[int, ...]:
    """Returns the axes along which a walker can approach a surface."""
    axes = range(model.dimensions)
    normals = [each.normal for each in model.surfaces if isinstance(each, Plane)]
    if len(normals) < len(model.surfaces):
        return tuple(axes)
    return tuple(axis for axis in axes if any(normal[axis] for normal in normals))


def may_burst(model: Model) -> bool:
    """Whether nothing needs to see a walker between two events, so that it can take many steps
    at once.
    """
    has_line_integral = any(each.along for _, each in model.variables or ())
    return not (model.surfaces or model.taxis_laws or records_of(model) or has_line_integral)


def rotation_per_step(model: Model) -> float:
    """Returns (d - 1) D_R × the longest step, in surroundings."""
    return ROTATION_PER_FREE_STEP if may_burst(model) else ROTATION_PER_STEP


def slides_to_other_rules(model: Model) -> bool:
    """Whether a walker that a surface holds can come to where, or when, another rule acts."""
    varies = any(
        isinstance(weight, Formula)
        for each in model.holding
        for weight in each.rule_weights.values()
    )
    return varies and not always_diffuses(model)


def surfaces_ask_for_a_turning_heading(model: Model) -> bool:
    """Whether a rule's weight, or what a surface sets, depends on a heading that keeps turning."""
    asked = [
        formula
        for surface in model.surfaces
        for formula in (*surface.rule_weights.values(), *dict(surface.set or ()).values())
        if isinstance(formula, Formula)
    ]
    turns = bool(model.top_rotational_diffusivity) or is_steered(model)
    return turns and any(each.senses & {"ux", "uy", "uz", "theta"} for each in asked)


def remembers_jumps(model: Model) -> bool:
    """Whether taxis remembers a signal whose change its slopes in space and time may not tell."""
    formulas = [each.formula for each in model.formulas if each.role == "concentration"]
    is_irregular = any(
        each.kinds & {*JUMPING, "python", "field"} or each.senses - {*"xyzrt"} for each in formulas
    )
    if not (model.attractant and any(law.memories for law in model.taxis_laws)):
        return False
    return (
        is_irregular
        if model.attractant.is_built_in()
        else model.attractant.may_jump(model.dimensions)
    )


def _is_a_speed_of_fields(placed: Placed) -> bool:
    """Whether it is a speed that varies only with densities and chemicals, and has no jump."""
    formula = placed.formula
    is_plain = not (formula.may_jump or formula.tables or formula.own_senses - {"state"})
    return placed.role == "speed" and bool(formula.fields) and is_plain


def is_paced_by_the_grid(model: Model) -> bool:
    """Whether a population's fields change only speeds, so that their cells can set the steps."""
    return any(map(_is_a_speed_of_fields, model.formulas)) and not needs_bounds(model)


def needs_bounds(model: Model) -> bool:
    """Whether a step must be fitted to fields.

    A rate is sampled exactly, unless taxis changes it too.
    """
    is_sensed = any(
        state.taxis and state.duration and state.duration.varying_rate for state in model.states
    )
    evolving = [
        each
        for each in model.formulas
        if each.role not in ("rate", "concentration", "rule") and not each.is_drawn
    ]
    if may_burst(model) and not model.affine_drift[1]:
        evolving = [each for each in evolving if not _is_a_speed_of_fields(each)]
    is_aligned = any(state.align for state in model.states)
    return (
        bool(fields_of(model))
        or is_sensed
        or bool(evolving)
        or is_aligned
        or slides_to_other_rules(model)
    )


def slides_on_arcs(model: Model) -> bool:
    """Whether all that holds walkers is one circle or sphere, along which they slide at a fixed
    free velocity.
    """
    if len(model.holding) != 1 or model.medium or model.period or model.dimensions == 1:
        return False
    (wall,) = model.holding
    is_round = isinstance(wall, Sphere) and wall.rule == "slide"
    is_free = not (
        model.top_diffusivity
        or model.top_rotational_diffusivity
        or is_steered(model)
        or model.taxis_laws
    )
    are_simple = all(isinstance(each, Plane | Sphere) for each in model.walls)
    return (
        is_round and are_simple and is_free and not (model.affine_drift[1] or needs_bounds(model))
    )


def known_time_scale(model: Model) -> float:
    """The time of a run or between resets, or in which a walker crosses its room.

    No formula is guessed at.
    """
    laws = [
        state.duration
        for state in model.states
        if state.duration and not state.duration.varying_rate
    ]
    times = [max((law.mean_duration() for law in laws), default=math.inf)]
    if model.reset and model.reset_rate and not model.reset.varying_rate:
        times.append(1 / model.reset_rate)
    if speed := model.constants("speed").max():
        times.append(_narrowest(model) / speed)
    return min(times)


def least_radius(model: Model) -> float:
    of_obstacles = model.medium.least_radius() if model.medium else math.inf
    return min([of_obstacles, *(wall.plane_within() for wall in model.walls)])


def _narrowest(model: Model) -> float:
    return min(
        model.domain, model.medium.cells(model.dimensions).size.min() if model.medium else math.inf
    )


@functools.lru_cache(maxsize=32)
def step_limits_of(model: Model) -> StepLimits:
    (push, trap), laws, holding = model.affine_drift, model.taxis_laws, model.holding
    curved = bool(
        model.top_rotational_diffusivity or model.angular_speeds.any() or model.curved_drifts
    )
    curved = (
        curved or model.varies("speed", "diffusivity") or any(state.align for state in model.states)
    )
    straight = not (curved or (model.surfaces and model.top_diffusivity) or (model.medium and trap))
    slid_along = [wall for wall in model.walls if wall in holding and wall.rule != "stop"]
    sliding = SLIDE_PER_STEP * min([math.inf, *(wall.curvature_radius() for wall in slid_along)])

    remembers = any(law.memories for law in laws)
    steady = senses_a_uniform_slope(model) and not (curved or remembers or model.varies("rate"))
    is_turned = not straight and any(each.may.turns or each.may.aligns for each in model.surfaces)
    is_held = model.medium in holding or (holding and not straight)
    detours = bool(
        laws and (is_turned or (is_held and not steady) or (remembers and model.top_diffusivity))
    )
    surprises = detours or bool(laws and (curved or model.variables or remembers_jumps(model)))
    steady = not laws or (steady and not surprises)

    memory = min((law.memory_time() for law in laws), default=math.inf)
    time = MEMORY_PER_STEP * memory
    if surprises:
        durations = (state.duration for state in model.states if state.taxis and state.duration)
        time = DETOUR_PER_STEP * min(
            [memory, *(law.mean_duration() for law in durations if not law.varying_rate)]
        )
    if trap and not (straight and steady):
        time = min(time, (TRAP_PER_FREE_STEP if may_burst(model) else TRAP_PER_STEP) / trap)
    length = FIELD_PER_STEP * min(
        [math.inf, *filter(None, (each.length() for each in fields_of(model)))]
    )
    if not straight:
        of_the_domain = (
            FIELD_PER_STEP if model.top_diffusivity and needs_bounds(model) else DOMAINS_PER_STEP
        )
        length = min(length, of_the_domain * _narrowest(model))

    speed = model.top_speed * math.hypot(1, model.speed_spread) + float(np.linalg.norm(push))
    work = (
        1 / time
        + speed / min(length, math.inf if slides_on_arcs(model) else sliding, _narrowest(model))
        + model.reset_rate
    )
    work += (
        2
        * model.top_diffusivity
        / min(length, USUAL_DEVIATION * min(least_radius(model), model.domain)) ** 2
    )
    exact = straight and steady and math.isinf(sliding) and not needs_bounds(model)
    return StepLimits(straight, steady, detours, surprises, exact, time, length, work)


def _length_against_a_drift(model: Model) -> float:
    """Returns how far walkers get from a wall that a uniform drift presses them on, however late
    they are seen.
    """
    push, trap = model.affine_drift
    if trap or not np.any(push):
        return math.inf
    layer = LAYERS * model.top_diffusivity / float(np.linalg.norm(push))
    rotation = model.top_rotational_diffusivity
    run = min(known_time_scale(model), 1 / rotation if rotation else math.inf)
    return max(layer, model.top_speed * run) if model.top_speed else layer


def finest_length(model: Model, first_time: float) -> float:
    """Returns the length to which a Brownian walker resolves a corner or a window's edge."""
    walls, start = domain.reachable(model.walls, model.origin).values(), np.zeros(model.dimensions)
    gaps = sorted(float(wall.distance(start)) for wall in walls)
    to_a_corner = [
        gap for gap in gaps[1:2] if gap > domain.ALIKE * max(wall.size() for wall in model.walls)
    ]
    reach = min(float(model.reach(np.array(first_time), 1)), _length_against_a_drift(model))
    return FINEST_SHARE * min(model.domain, least_radius(model), reach, *to_a_corner)


def finest_time(model: Model, first_time: float) -> float:
    """Over so short a time, a rate that has no bound is taken as it is."""
    return FINEST_SHARE**2 * min(first_time, known_time_scale(model))


def _can_reach(model: Model, wall: Wall) -> bool:
    """False only where that is sure: a trap or a drift is stronger than swimming."""
    (push, trap), start = model.affine_drift, model.origin
    has_no_top_speed = (
        model.top_diffusivity or model.speed_spread or model.curved_drifts or model.varies("speed")
    )
    if has_no_top_speed or model.region or model.deflects:
        return True
    if trap:
        return bool(
            wall.distance(push / trap)
            <= max(model.top_speed / trap, float(np.linalg.norm(start - push / trap)))
        )
    return not (isinstance(wall, Plane) and wall.unit_normal @ push > model.top_speed)


def drains(model: Model) -> bool:
    """Whether absorption is likely to end all walks, however late the last observation is."""
    walls = [model.walls[number] for number in domain.reachable(model.walls, model.origin)]
    absorbing = sum(wall.may.absorbs and _can_reach(model, wall) for wall in walls)
    if model.medium and model.medium.may.absorbs:
        return True
    return absorbing > 1 or bool(
        absorbing and (model.drift or model.reset_rate or math.isfinite(model.domain))
    )
