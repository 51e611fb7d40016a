"""What earlier files do not say of themselves: which names were plug-ins, and which results were
wrong.
"""

import math
from collections.abc import Iterator

import numpy as np

from rtpsim.config import document
from rtpsim.config.settings import Config
from rtpsim.config.variables import fault_of_variables
from rtpsim.geometry import domain
from rtpsim.geometry.outlines.shapes import Outline
from rtpsim.model import Model, Sphere
from rtpsim.model.step_limits import (
    arrives_endlessly,
    fields_of,
    records_of,
    slides_to_other_rules,
    step_limits_of,
)
from rtpsim.rare.validation import misses_resets
from rtpsim.results.result import Result

_NEW_IN_SECOND_RELEASE = {
    *(f"turn law {name}" for name in ("fisher", "henyey_greenstein")),
    *(f"duration law {name}" for name in ("fixed", "lognormal", "tabulated")),
    *(
        f"observable {name}"
        for name in ("msd_slope", "survival", "exit_time", "first_passage", "wall_share")
    ),
    *(f"observable {name}" for name in ("mean_position", "xy_histogram")),
}
_NEW_SINCE = {
    *(f"drift {name}" for name in ("shear", "poiseuille", "pipe", "formula", "potential")),
    "attractant formula",
    *(f"wall shape {name}" for name in ("polygon", "line", "drawing")),
    *(
        f"observable {name}"
        for name in ("variance", "dispersion", "hits", "contact", "mean_velocity", "crossings")
    ),
}
STALLING = 1e5  # steps between resets, whose rounding in one float32 came to a part in a thousand
FAR = 100  # times the room: so far from the origin, float32 blurred which walkers touched a wall


def _is_early(stored: Result) -> bool:
    return stored.attributes.get("rtpsim_version") == "1.0.0"


def _is_before_one_step(stored: Result) -> bool:
    return stored.attributes.get("rtpsim_version") in ("1.0.0", "1.2.0")


def took_other_steps(stored: Result, config: Config) -> bool:
    return _is_before_one_step(stored) and config.is_stepped and not config.model.moves_freely


def plug_ins_of(stored: Result, part: Result) -> set[str]:
    """The labels that, if its config has them, stood for plug-ins."""
    if not _is_early(stored):
        return set(part.attributes.get("plug_ins", "").split(", "))
    is_first = "dimensions" not in document.parse(part.config, "config").value["model"]
    return _NEW_SINCE | _NEW_IN_SECOND_RELEASE if is_first else _NEW_SINCE


def _wall_faults(model: Model, last_time: float) -> Iterator[str]:
    is_exact = step_limits_of(model).straight and all(
        math.isinf(each.curvature_radius()) for each in model.walls if each in model.holding
    )
    walls = domain.reachable(model.walls, model.origin)
    mirrors = [wall for wall in model.walls if wall.rule == "reflect"]
    seen = list(walls.values())
    held = [wall for wall in model.walls if wall.action.holds(bool(model.drift))]
    if domain.corners(seen, model.domain) and (
        model.top_diffusivity or held or (mirrors and not is_exact)
    ):
        yield "walkers leaked through corners, or took steps too long for them"
    if len(walls) < len(model.walls):
        yield "a wall that another hides or repeats could still count walkers"
    spheres = [wall for wall in model.walls if isinstance(wall, Sphere)]
    met_in_steps = (
        model.top_diffusivity if wall.keep == "outside" else wall in held for wall in spheres
    )
    if model.dimensions == 1 and any(met_in_steps):
        yield "walkers on a line could step over a sphere"
    extent = min(model.domain, float(model.reach(np.array(last_time))))
    at_origin = (
        not is_exact and any(not wall.size() for wall in held) and not model.diffusivities.all()
    )
    if at_origin or np.abs(model.origin).max() > FAR * extent:
        yield "contact with a wall depended on where the origin is"
    if (
        not model.switches
        and any(math.isfinite(wall.curvature_radius()) for wall in mirrors)
        and is_exact
    ):
        yield "a billiard slowly lost its angle"
    if mirrors and model.angular_speeds.any():
        yield "circling went the wrong way after a mirror"
    push, trap = model.affine_drift
    across = [
        (push - trap * model.origin) @ wall.gap(0 * push, **wall.constants())[1]
        for wall in seen
        if wall.rule == "reflect"
    ]
    if mirrors and not is_exact and (trap or (any(across) and not model.diffusivities.all())):
        yield "mirrors turned the drift too"


def _faults_before_one_step(config: Config) -> Iterator[str]:
    model, medium = config.model, config.model.medium
    if any(each.length() is None for each in fields_of(model)):
        yield "steps came from sampled places, and could be too long for a field"
    if medium and model.top_diffusivity and model.absorbs:
        yield "Brownian paths beside obstacles were not absorbed rightly"
    elif medium and model.top_diffusivity and medium.has_necks(model.dimensions):
        yield "Brownian steps were too long for the necks between obstacles"
    mirrors = [
        wall
        for wall in model.walls
        if wall.rule == "reflect" and math.isfinite(wall.curvature_radius())
    ]
    if mirrors or (medium and medium.rule == "reflect"):
        if model.angular_speeds.any():
            yield "circlers gathered at curved mirrors"
        counts_contacts = any(
            each.name in ("hits", "contact", "wall_share") for each in config.observables
        )
        if counts_contacts and model.drift and not model.diffusivities.all():
            yield (
                "a walker that a drift pressed on a curved mirror seemed to leave and arrive "
                "again and again"
            )
    if arrives_endlessly(model) and any(each.enter for each in model.holding):
        yield "'enter' depended on the length of the steps"
    if config.rare == "first_sojourn" and misses_resets(model, config.snapshot_times):
        yield "no sojourn after a reset was favoured, so early values were too low"
    if config.precision == "float32":
        if medium and medium.halvings(model.dimensions).any():
            yield "float32 blurred the obstacles in so wide a period"
        if model.reset_rate and config.events_per_walker > STALLING * (
            1 + model.reset_rate * config.last_time
        ):
            yield "the clock of resets was rounded, and could stall"
        extent = min(model.domain, float(model.reach(np.array(config.last_time))))
        if np.abs(model.origin).max() > FAR * extent and any(
            "histogram" in each.name for each in config.observables
        ):
            yield "histograms far from the origin were blurred"


def _faults_before_one_system(config: Config) -> Iterator[str]:
    model, known = config.model, step_limits_of(config.model)
    if records_of(model) and (model.top_diffusivity or not known.straight):
        yield "records were taken over steps that were too long"
    if any(each.role == "energy" and each.formula.tables for each in model.formulas):
        yield "the slope of a table was smoothed"
    if model.top_diffusivity and any(isinstance(wall, Outline) for wall in model.walls):
        yield "diffusing walkers gathered in straight channels"
    if slides_to_other_rules(model) or any(
        each.role == "rule" and each.formula.variables for each in model.formulas
    ):
        yield "the weights of a rule did not follow the walker"
    if model.variables and (fault := fault_of_variables(model)):
        yield fault
    if config.why_float32_fails:
        yield f"float32 could not hold it: {config.why_float32_fails}"


def faults_of(stored: Result, part: Result, config: Config) -> str:
    """What was wrong with some of the stored walkers; empty if nothing was."""
    model = config.model
    faults = [str(part.attributes.get("faults", ""))]
    if part.walkers and _is_early(stored) and not model.moves_freely:
        faults += _wall_faults(model, config.last_time) if model.walls else []
        faults += ["taxis sensed a path that ignored walls and diffusion"] * step_limits_of(
            model
        ).detours
    if part.walkers and _is_before_one_step(stored):
        faults += _faults_before_one_step(config)
    if part.walkers and stored.attributes.get("rtpsim_version") == "1.3.0":
        faults += _faults_before_one_system(config)
    return "; ".join(filter(None, faults))
