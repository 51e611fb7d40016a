"""What the files of version 1.0.0 do not say of themselves: which names were plug-ins, and which results were wrong."""

import math
from collections.abc import Iterator

import numpy as np

from rtpsim.config import document
from rtpsim.config.settings import Config
from rtpsim.model import Model, Sphere, rooms
from rtpsim.model.pacing import pacing_of
from rtpsim.results.result import Result

_NEW_IN_SECOND_RELEASE = {
    *(f"turn law {name}" for name in ("fisher", "henyey_greenstein")),
    *(f"duration law {name}" for name in ("fixed", "lognormal", "tabulated")),
    *(f"observable {name}" for name in ("msd_slope", "survival", "exit_time", "first_passage", "wall_share")),
    *(f"observable {name}" for name in ("mean_position", "xy_histogram")),
}
_NEW_SINCE = {
    *(f"drift {name}" for name in ("shear", "poiseuille", "pipe")),
    *(f"observable {name}" for name in ("variance", "dispersion", "hits", "contact")),
}
FAR = 100  # times the room: so far from the origin, float32 blurred which walkers touched a wall


def _is_early(stored: Result) -> bool:
    return stored.attributes.get("rtpsim_version") == "1.0.0"


def plug_ins_of(stored: Result, part: Result) -> set[str]:
    """The labels that, if its config has them, stood for plug-ins."""
    if not _is_early(stored):
        return set(part.attributes.get("plug_ins", "").split(", "))
    is_first = "dimensions" not in document.parse(part.config, "config").value["model"]
    return _NEW_SINCE | _NEW_IN_SECOND_RELEASE if is_first else _NEW_SINCE


def _wall_faults(model: Model, last_time: float) -> Iterator[str]:
    pacing, walls = pacing_of(model, last_time), rooms.reachable(model.walls, model.origin)
    mirrors, seen = [wall for wall in model.walls if wall.rule == "reflect"], list(walls.values())
    held = [wall for wall in model.walls if wall.holds(bool(model.drift))]
    if rooms.corners(seen, model.room) and (model.top_diffusivity or held or (mirrors and not pacing.exact)):
        yield "walkers leaked through corners, or took steps too long for them"
    if len(walls) < len(model.walls):
        yield "a wall that another hides or repeats could still count walkers"
    spheres = [wall for wall in model.walls if isinstance(wall, Sphere)]
    met_in_steps = (model.top_diffusivity if wall.keep == "outside" else wall in held for wall in spheres)
    if model.dimensions == 1 and any(met_in_steps):
        yield "walkers on a line could step over a sphere"
    extent = min(model.room, float(model.reach(np.array(last_time))))
    at_origin = pacing.exact is False and any(not wall.size() for wall in held) and not model.diffusivities.all()
    if at_origin or np.abs(model.origin).max() > FAR * extent:
        yield "contact with a wall depended on where the origin is"
    if not model.switches and any(math.isfinite(wall.curvature_radius()) for wall in mirrors) and pacing.exact:
        yield "a billiard slowly lost its angle"
    if mirrors and model.angular_speeds.any():
        yield "circling went the wrong way after a mirror"
    push, trap = model.affine_drift
    across = [
        (push - trap * model.origin) @ wall.gap(0 * push, **wall.constants())[1]
        for wall in seen
        if wall.rule == "reflect"
    ]
    if mirrors and not pacing.exact and (trap or (any(across) and not model.diffusivities.all())):
        yield "mirrors turned the drift too"


def faults_of(stored: Result, part: Result, config: Config) -> str:
    """What was wrong with some of the stored walkers; empty if nothing was."""
    if not _is_early(stored) or not part.walkers or config.model.moves_freely:
        return str(part.attributes.get("faults", ""))
    faults = list(_wall_faults(config.model, config.last_time)) if config.model.walls else []
    if pacing_of(config.model, config.last_time).detours:
        faults.append("taxis sensed a path that ignored walls and diffusion")
    return "; ".join(faults)
