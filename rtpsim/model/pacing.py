"""Whether motion in a model's surroundings is exact, and else how long its steps may be.

docs/methods.md has the biases.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from rtpsim.model import rooms
from rtpsim.model.fields import length_of
from rtpsim.model.model import Model

MEMORY_PER_STEP = 0.4
DETOUR_PER_STEP = 0.05  # of the memory and of a sojourn, where walls or diffusion take a walker off its course
FIELD_PER_STEP = 0.1  # of the length over which a field's slope changes
WALL_PER_STEP = 0.04  # a Brownian step beside a wall, over the wall's radius or the room
OBSTACLE_PER_STEP = 0.1  # the same in a medium, over the least radius
CORNER_PER_STEP = 1e-3  # the shortest Brownian step in a corner, over the shortest length that matters
SLIDE_PER_STEP = 0.002  # of a sphere's radius
TRAP_PER_STEP = 0.02  # the trap's rate × time


class Pacing(NamedTuple):
    """Infinite where there is no limit."""

    exact: bool  # whether paths are straight, so that a step can end just where it meets a wall
    steady: bool  # whether taxis keeps its factor along such a path
    detours: bool  # whether taxis feels that a step does not go as foreseen
    time: float
    length: float  # anywhere
    brownian_length: float  # beside a wall
    sliding_length: float
    work: float  # the steps and the hits of walls in a unit of time, roughly


def _field_length(model: Model, last_time: float) -> float:
    laws, reach = model.taxis_laws, float(model.reach(np.array(last_time)))
    fields = [*model.curved_drifts, *([model.attractant] if laws and model.attractant else [])]
    lengths = [length_of(field, tuple(model.origin), reach) for field in fields]
    if laws and model.attractant and (gradient := model.attractant.uniform_gradient()) is not None and gradient.any():
        lengths += [law.saturation / float(np.linalg.norm(gradient)) for law in laws if law.saturation]
    if model.medium and model.curved_drifts:  # which press walkers on to obstacles
        lengths.append(2 * model.medium.least_radius())
    return min(lengths, default=math.inf)


def _wall_length(model: Model, speed: float) -> float:
    """Over which a surface is not a lone plane to a diffusing walker."""
    sizes = [wall.curvature_radius() for wall in model.walls]
    if model.medium:
        sizes.append(OBSTACLE_PER_STEP / WALL_PER_STEP * model.medium.least_radius())
    if model.needs_following:  # a path is folded whole, with the swimming and the drift that do not turn round
        turns = all(each.rule in ("reflect", "absorb") for each in model.surfaces)
        drift = speed - model.top_speed * math.hypot(1, model.speed_spread)
        pressing = ((state.diffusivity, drift + (0 if turns else state.speed)) for state in model.states)
        return min([*sizes, model.room, *(each / push for each, push in pressing if each and push > 0)])
    if len(model.walls) > 1 or model.dimensions == 1:
        sizes.append(model.room)
    if model.drift and speed and model.has_rule("reflect"):  # a mirror image has the wrong drift
        sizes.append(model.diffusivities[model.diffusivities > 0].min(initial=math.inf) / speed)
    return min(sizes, default=math.inf)


@functools.lru_cache(maxsize=32)
def pacing_of(model: Model, last_time: float) -> Pacing:
    push, trap = model.affine_drift
    laws = model.taxis_laws
    speed = model.top_speed * math.hypot(1, model.speed_spread) + float(np.linalg.norm(push))
    curved = bool(model.top_rotational_diffusivity or model.angular_speeds.any() or model.curved_drifts)
    held_by = [wall for wall in model.walls if wall.holds(model.presses)]
    sliding = SLIDE_PER_STEP * min((wall.curvature_radius() for wall in held_by), default=math.inf)
    diffuses_to_surfaces = model.surfaces and model.top_diffusivity
    exact = not (curved or diffuses_to_surfaces or math.isfinite(sliding) or (model.medium and trap))

    length = FIELD_PER_STEP * _field_length(model, last_time)
    remembers = any(law.memories for law in laws)
    memory = min((law.memory_time() for law in laws), default=math.inf)
    steady = math.isinf(length) and not (curved or remembers)
    on_arcs = bool(model.medium and model.medium.holds(model.presses))
    exact = exact and not (laws and on_arcs and not steady)  # taxis foresees only straight paths
    turned = model.has_rule("reflect") or model.has_rule("scatter")
    deflected = not exact and (turned or (bool(held_by or on_arcs) and not steady))
    detours = bool(laws and (deflected or (remembers and model.top_diffusivity)))
    steady = steady and not detours

    time = MEMORY_PER_STEP * memory
    if detours:
        time = DETOUR_PER_STEP * min(memory, *(state.mean_duration for state in model.states if state.taxis))
    if trap and not (exact and steady):
        time = min(time, TRAP_PER_STEP / trap)

    room, brownian = model.room, WALL_PER_STEP * _wall_length(model, speed)
    work = 1 / time + speed / min(length, sliding, room if exact else room / 4) + model.reset_rate
    work += 2 * model.top_diffusivity / min(length, brownian) ** 2
    if model.medium:
        work += speed / model.medium.cells(model.dimensions).size.min()
    return Pacing(exact, steady, detours, time, length, brownian, sliding, work)


def corner_length(model: Model, first_time: float) -> float:
    """Brownian steps shrink towards a corner, down to this. Halving it adds only a fixed number of steps to a visit."""
    walls = list(rooms.reachable(model.walls, model.origin).values())
    start = np.zeros(model.dimensions)
    lengths = [model.room, float(model.reach(np.array(first_time), deviations=1))]
    for pair in rooms.corners(walls, model.room):
        lengths += [walls[each].curvature_radius() for each in pair]
        distance = max(float(walls[each].distance(start)) for each in pair)
        if distance > rooms.ALIKE * max(wall.size() for wall in model.walls):  # else it starts in the corner
            lengths.append(distance)
    return CORNER_PER_STEP * min(lengths)
