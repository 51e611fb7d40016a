"""Whether motion in a model's surroundings is exact, and else how long its steps may be.

docs/methods.md has the biases.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from rtpsim.model.fields import length_of
from rtpsim.model.model import Model

MEMORY_PER_STEP = 0.4
FIELD_PER_STEP = 0.1  # of the length over which a field's slope changes
WALL_PER_STEP = 0.04  # a Brownian step beside a wall, over the wall's radius or the room
SLIDE_PER_STEP = 0.002  # of a sphere's radius
TRAP_PER_STEP = 0.02  # the trap's rate × time


class Pacing(NamedTuple):
    """Infinite where there is no limit."""

    exact: bool  # whether paths are straight, so that a step can end just where it meets a wall
    steady: bool  # whether taxis keeps its factor along such a path
    time: float
    length: float  # anywhere
    brownian_length: float  # beside a wall
    sliding_length: float
    work: float  # the steps and the hits of walls in a unit of time, roughly


@functools.lru_cache(maxsize=32)
def pacing_of(model: Model, last_time: float) -> Pacing:
    (push, trap), walls, laws = model.affine_drift, model.walls, model.taxis_laws
    speed = model.top_speed * math.hypot(1, model.speed_spread) + float(np.linalg.norm(push))
    curved = bool(model.top_rotational_diffusivity or model.angular_speeds.any() or model.curved_drifts)
    held_by = [wall for wall in walls if wall.rule == "slide" or (wall.rule == "reflect" and model.drift)]
    sliding = SLIDE_PER_STEP * min((wall.curvature_radius() for wall in held_by), default=math.inf)
    exact = not (curved or (walls and model.top_diffusivity) or math.isfinite(sliding))

    reach = float(model.reach(np.array(last_time)))
    fields = [*model.curved_drifts, *([model.attractant] if laws and model.attractant else [])]
    lengths = [length_of(field, tuple(model.origin), reach) for field in fields]
    if laws and model.attractant and (gradient := model.attractant.uniform_gradient()) is not None and gradient.any():
        lengths += [law.saturation / float(np.linalg.norm(gradient)) for law in laws if law.saturation]
    length = FIELD_PER_STEP * min(lengths, default=math.inf)
    time = MEMORY_PER_STEP * min((law.memory_time() for law in laws), default=math.inf)
    steady = math.isinf(length) and not (curved or any(law.memories for law in laws))
    if trap and (not exact or not steady):
        time = min(time, TRAP_PER_STEP / trap)

    room = model.room
    sizes = [
        room if len(walls) > 1 or model.dimensions == 1 else math.inf,
        *(wall.curvature_radius() for wall in walls),
    ]
    if model.drift and speed and any(wall.rule == "reflect" for wall in walls):  # a mirror image has the wrong drift
        sizes.append(model.diffusivities[model.diffusivities > 0].min(initial=math.inf) / speed)
    brownian = WALL_PER_STEP * min(sizes)
    shortest = min(length, brownian)
    work = (
        1 / time
        + speed / min(length, sliding, room if exact else room / 4)
        + 2 * model.top_diffusivity / shortest**2
        + model.reset_rate
    )
    return Pacing(exact, steady, time, length, brownian, sliding, work)
