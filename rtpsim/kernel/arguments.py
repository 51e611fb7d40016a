"""From a model to the numbers and functions that a walker takes."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.model import Model, State, rooms
from rtpsim.model.laws import Law
from rtpsim.model.media import MARGIN, Medium
from rtpsim.model.pacing import corner_length, pacing_of
from rtpsim.model.walls import Surface
from rtpsim.sampling.random import Random
from rtpsim.walker.calls import Call
from rtpsim.walker.parameters import Barrier, Crowd, Dynamics, Kind, Limits, Sampler, Sense, Setting, Successors

NO_HORIZON = 1e30
LEAST_SIZE = 1e-2  # of a wall, over the room. One through the start has no size of its own


class Timing(NamedTuple):
    first: float  # the earliest observation after time 0
    last: float
    longest_steps: list[float]  # by state
    fewest_steps: int
    refinement: float = 1.0  # by which all steps are shortened


def _endless(random: Random) -> Array:
    return jnp.full(random.shape, np.inf, random.dtype)


def sampler_of(law: Law | None, dtype: Any, name: str = "sample") -> Sampler:
    if law is None:
        return Sampler(Call.of(_endless, {}, dtype))
    method = law.method(name == "sample_residual", dtype) if law.is_built_in() else {}
    return Sampler(Call.of(getattr(type(law), name), law.constants() | method, dtype), plug_in=not law.is_built_in())


def _can_vary(sampler: Sampler) -> bool:
    """Whether each walker may be given numbers of its own. Tables may not, nor what a plug-in may take for scalars."""
    return not sampler.plug_in and "cumulative" not in sampler.call.traced


def _samplers(model: Model, state: State, dtype: Any) -> tuple[Hashable, list[Sampler]]:
    """What tells the state's kind, and its samplers in the order of a `Kind`."""
    midway = model.stationary and state.duration and state.duration.sample_residual
    laws: list[Any] = [(state.duration, "sample_residual" if midway else "sample"), (state.duration, "sample")]
    if state.turns and model.switches:
        laws.append((state.turn, state.turn.sampler_in(model.dimensions)))
    samplers = [sampler_of(law, dtype, name) for law, name in laws]
    key = []
    for sampler, (law, _) in zip(samplers, laws, strict=True):
        own_numbers = None if _can_vary(sampler) else law
        key.append((sampler.call.function, sampler.call.fixed, own_numbers))
    return tuple(key), samplers


def _kinds(model: Model, dtype: Any) -> tuple[tuple[Kind, ...], tuple[int, ...]]:
    """The kinds, and which of them each state is of."""
    keys, samplers = zip(*(_samplers(model, state, dtype) for state in model.states), strict=True)
    distinct = list(dict.fromkeys(keys))

    def shared(key: Hashable, role: int) -> Sampler | None:
        first = samplers[keys.index(key)]
        if role >= len(first):
            return None
        if keys.count(key) == 1 or not _can_vary(first[role]):
            return first[role]
        calls = ((own if own_key == key else first)[role].call for own_key, own in zip(keys, samplers, strict=True))
        return Sampler(jax.tree.map(lambda *each: np.stack(each, axis=-1), *calls), varies=True)

    kinds: list[Any] = [[shared(key, role) for role in range(len(Kind._fields))] for key in distinct]
    return tuple(Kind(*each) for each in kinds), tuple(map(distinct.index, keys))


def _successors(model: Model, dtype: Any) -> Successors:
    chances = model.transitions
    options = np.argsort(chances == 0, axis=1, kind="stable")[:, : np.count_nonzero(chances, axis=1).max()]
    chances = np.take_along_axis(chances, options, axis=1)
    thresholds = np.where(chances > 0, np.cumsum(chances, axis=1) - chances, 2)
    return Successors(options.T.astype(np.int32), thresholds.T.astype(dtype))


def _call(law: Law, name: str, dtype: Any) -> Call:
    return Call.of(getattr(type(law), name), law.constants(), dtype)


def _number(value: float | None, dtype: Any) -> Any:
    return np.asarray(value, dtype) if value and math.isfinite(value) else None


def _sense(model: Model, law: Any, dtype: Any) -> Sense:
    states = tuple(index for index, state in enumerate(model.states) if state.taxis == law)
    factor, remember = _call(law, "factor", dtype), _call(law, "remember", dtype)
    only_in = states if len(states) < len(model.states) else None
    return Sense(factor, remember, _number(law.saturation, dtype), only_in, law.memories)


def _limits(model: Model, timing: Timing, has_corners: bool, dtype: Any) -> Limits:
    pacing, shorter = pacing_of(model, timing.last), timing.refinement
    diffuses = bool(model.top_diffusivity)
    limits = Limits(
        time=pacing.time / shorter,
        length=pacing.length / shorter,
        brownian_length=pacing.brownian_length / math.sqrt(shorter),
        corner_length=corner_length(model, timing.first) / math.sqrt(shorter) if has_corners and diffuses else None,
        sliding_length=pacing.sliding_length / shorter,
        room=model.room / shorter,
        fineness=1 / shorter,
    )
    return Limits(*(_number(each, dtype) for each in limits))


def _rules(model: Model, surface: Surface) -> dict[str, Any]:
    enter = None if surface.enter is None else model.names.index(surface.enter)
    return {"rule": surface.rule, "enter": enter, "holds": surface.holds(model.presses)}


def _crowd(model: Model, medium: Medium, dtype: Any) -> Crowd:
    size, middle = medium.cells(model.dimensions)
    first_cell, rules = np.rint((model.origin - middle) / size), _rules(model, medium)
    only_planes_and_spheres = all(wall.curvature() or math.isinf(wall.curvature_radius()) for wall in model.walls)
    is_exact = medium.rule == "slide" and only_planes_and_spheres
    return Crowd(
        obstacles=Call.of(type(medium).obstacles, medium.constants_in(model.dimensions), dtype),
        size=size.astype(dtype),
        reach=((0.5 + MARGIN / 2) * size).astype(dtype),
        first_cell=first_cell.astype(np.int32),
        first_offset=(model.origin - middle - first_cell * size).astype(dtype),
        has_arcs=medium.rule == "slide" or (rules["holds"] and model.presses),
        short_arcs=not is_exact,
        is_random=medium.is_random,
        **rules,
    )


def _turning(model: Model, dtype: Any) -> Any:
    """A rod follows the flow's Jacobian, a disc its negative transpose, and a sphere half of each."""
    ratios = np.array([state.aspect_ratio or np.nan for state in model.states])
    if np.isnan(ratios).all() or not model.curved_drifts:
        return None
    return np.nan_to_num([1 / (1 + ratios**-2), 1 / (1 + ratios**2)]).astype(dtype)


def _setting(model: Model, timing: Timing, dtype: Any) -> Setting:
    pacing, (push, trap) = pacing_of(model, timing.last), model.affine_drift
    walls, start = rooms.reachable(model.walls, model.origin), np.zeros(model.dimensions)
    sizes = [wall.size() for wall in walls.values() if wall.size()]
    least_size = LEAST_SIZE * min(model.room, float(model.reach(np.array(timing.first))), *sizes)
    barriers = [
        Barrier(
            gap=_call(wall, "gap", dtype),
            meeting=_call(wall, "meeting", dtype),
            size=np.asarray(wall.size(), dtype),
            least_size=np.asarray(least_size, dtype),
            curvature=np.asarray(wall.curvature(), dtype),
            number=number,
            flat=math.isinf(wall.curvature_radius()),
            **_rules(model, wall),
        )
        for number, wall in walls.items()
    ]
    solid = [] if model.region else [number for number, wall in walls.items() if wall.rule != "absorb"]
    touched = [n for n in solid if walls[n].distance(start) <= rooms.ALIKE * model.walls[n].size()]
    region = model.region
    corners = () if pacing.exact else rooms.corners(list(walls.values()), model.room)
    return Setting(
        walls=tuple(barriers),
        crowd=_crowd(model, model.medium, dtype) if model.medium else None,
        start=Call.of(type(region).sample, region.constants(model.geometry), dtype) if region else None,
        extent=np.asarray(min(model.room, float(model.reach(np.array(timing.last)))), dtype),
        first_contacts=np.asarray(sum(1 << number for number in touched), np.int32),
        push=np.asarray(push - trap * model.origin, dtype) if len(model.drift) > len(model.curved_drifts) else None,
        trap=_number(trap, dtype),
        flows=tuple(_call(each, "flow", dtype) for each in model.curved_drifts),
        turning=_turning(model, dtype),
        reset_rate=_number(model.reset_rate, dtype),
        attractant=_call(model.attractant, "concentration", dtype) if model.attractant else None,
        senses=tuple(_sense(model, law, dtype) for law in model.taxis_laws),
        limits=_limits(model, timing, bool(corners), dtype),
        rules=tuple(wall.rule for wall in model.walls),
        corners=corners,
        follows=model.needs_following,
        exact=pacing.exact,
        steady=pacing.steady,
        detours=pacing.detours,
    )


def dynamics_of(model: Model, timing: Timing, dtype: Any, diffusing: bool = False, is_combed: bool = False) -> Dynamics:
    """With `diffusing`, a model without diffusion shares the compiled kernel of one that has it.

    A comb copies walkers between steps, so it moves them as in surroundings.
    """
    is_free = model.moves_freely and not is_combed
    memoryless = np.array([not state.duration or state.duration.stages() == 1 for state in model.states])

    def unless_zero(values: Any, needed: bool = False) -> Any:
        return np.asarray(values, dtype) if needed or np.any(values) else None

    kinds, kind_of = _kinds(model, dtype)
    return Dynamics(
        dimensions=model.dimensions,
        switches=model.switches,
        kind_of=kind_of,
        kinds=kinds,
        successors=None if model.is_cycle else _successors(model, dtype),
        speed=np.asarray(model.speeds, dtype),
        diffusivity=unless_zero(model.diffusivities, diffusing and is_free),
        rotational_diffusivity=unless_zero(model.rotational_diffusivities),
        angular_speed=unless_zero(model.angular_speeds),
        pace_shape=unless_zero(model.speed_spread and max(model.speed_spread, 1e-9) ** -2),
        longest_step=np.asarray(np.divide(timing.longest_steps, timing.refinement), dtype),
        fewest_steps=np.asarray(timing.fewest_steps * timing.refinement, dtype),
        start_cumulative=np.cumsum(model.start_weights).astype(dtype),
        horizon=np.asarray(NO_HORIZON if model.taxis_laws else 4 * timing.last, dtype),  # taxis may use one up faster
        origin=unless_zero(model.origin, not is_free),
        first_heading=model.heading and np.asarray(model.first_heading, dtype),
        setting=None if is_free else _setting(model, timing, dtype),
        early=None,
        memoryless=memoryless if is_combed and not memoryless.all() else None,
        is_combed=is_combed,
    )
