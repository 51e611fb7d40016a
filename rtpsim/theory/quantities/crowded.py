"""What is exact even among obstacles.

It all follows from the mean chord of the free space (Cauchy).
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.errors import NoTheory
from rtpsim.geometry import domain
from rtpsim.geometry.media.base import ball
from rtpsim.geometry.outlines.shapes import Outline
from rtpsim.geometry.starts import Everywhere, OnWall
from rtpsim.model import Cylinder, Kept, Model, Plane, RandomMedium, Sphere, Wall
from rtpsim.model.plan_view import floor_of, is_level

CHORD_FACTORS = (2.0, math.pi, 4.0)  # the mean chord over volume / surface, by dimension
SETTLING = 20  # a steady value is given from so many of its own times on
_TURNING = ("reflect", "scatter")


class LongRunValue(NamedTuple):
    """A value that is reached in the long run. Long free paths make it come as slowly as 1/t."""

    value: Floats
    accuracy: Floats

    @classmethod
    def after(cls, value: float, own_time: float, times: Floats) -> "LongRunValue":
        accuracy = value * own_time / (2 * np.maximum(times, own_time))
        return cls(np.where(times >= SETTLING * own_time, value, np.nan), accuracy)


UNSETTLED = "only its steady value is exact, and this time is too early for that"


def _surface_per_volume(walls: list[Wall], dimensions: int) -> float:
    """Returns the walls' surface over the volume that they hold."""
    wall = walls[0] if len(walls) == 1 else None
    if isinstance(wall, Sphere | Cylinder) and wall.keep == "inside":
        return (dimensions if isinstance(wall, Sphere) else 2) / wall.radius
    planes = [wall for wall in walls if isinstance(wall, Plane) and not wall.has_two_sides]
    facing = [
        (a, b)
        for a, b in itertools.combinations(planes, 2)
        if a.unit_normal @ b.unit_normal < 1e-12 - 1
    ]
    widths = [first.distance(second.point) for first, second in facing]
    if (
        len(planes) < len(walls)
        or 2 * len(widths) != len(planes)
        or domain.corners(planes, math.inf)
    ):
        raise NoTheory(
            "the mean chord is known in a slit, a box, a sphere and a cylinder, but not among "
            "these walls"
        )
    return sum(2 / float(width) for width in widths)


def mean_chord(model: Model) -> float:
    """Returns the mean chord of the free space."""
    walls = [model.walls[number] for number in domain.reachable(model.walls, model.origin)]
    if model.period or any(isinstance(wall, Outline) for wall in walls):
        floor = floor_of(model)
        level = list(filter(is_level, walls))
        surface = floor.perimeter / floor.area + _surface_per_volume(level, model.dimensions)
    else:
        surface = _surface_per_volume(walls, model.dimensions)
    if model.medium:
        if walls and not isinstance(model.medium, RandomMedium):
            raise NoTheory("the mean chord is not known where walls cut a regular medium")
        porosity, own = model.medium.free_share_and_surface(model.dimensions)
        if math.isnan(porosity):
            raise NoTheory(
                "the mean chord is not known for a regular medium whose obstacles may overlap"
            )
        surface += own / porosity
    return CHORD_FACTORS[model.dimensions - 1] / surface if surface else math.inf


def _require_plain_swimmers(model: Model) -> None:
    model.require(Kept.MEAN_CHORD)
    if model.top_diffusivity or model.heading:
        raise NoTheory("among obstacles there is none with diffusion or a given heading")


def _require_uniform(model: Model) -> None:
    _require_plain_swimmers(model)
    if not (
        isinstance(model.region, Everywhere)
        or (isinstance(model.medium, RandomMedium) and not model.walls)
    ):
        raise NoTheory("it is exact only from a uniform start")


def _one_speed(model: Model) -> float:
    if np.ptp(model.speeds) or model.speed_spread:
        raise NoTheory("it is exact only for walkers of one speed")
    return model.top_speed


def not_yet_hit(model: Model, times: Floats) -> Floats:
    """Returns the chance that a straight path through a random medium is still free."""
    _require_uniform(model)
    if model.medium and len(model.medium.rules) > 1:
        raise NoTheory("free paths are exact only where the first hit ends them")
    if (
        not isinstance(model.medium, RandomMedium)
        or model.walls
        or model.switches
        or not model.states[0].straight
    ):
        raise NoTheory(
            "free paths are exact only for a walker that never turns, in a random medium without "
            "walls"
        )
    return np.exp(-_one_speed(model) * times / mean_chord(model))


def hits(model: Model, times: Floats) -> Floats:
    """Returns the mean number of hits.

    Where surfaces only turn walkers, these stay uniform, and meet one after each mean chord.
    """
    if model.medium and not model.walls and model.medium.rule in ("stop", "absorb"):
        return 1 - not_yet_hit(model, times)
    _require_uniform(model)
    if any(each.rule_weights.keys() - _TURNING or each.enter for each in model.surfaces):
        raise NoTheory("it is exact only where all surfaces reflect or scatter, without 'enter'")
    speed = model.start_weights @ model.speeds if model.stationary else _one_speed(model)
    return speed * times / mean_chord(model)


def share_at_rest(model: Model, times: Floats) -> tuple[int, LongRunValue]:
    """Returns the state that surfaces send walkers to, and its steady share."""
    _require_uniform(model)
    rests = {each.enter if each.rule in _TURNING else None for each in model.surfaces}
    if len(model.states) != 2 or len(rests) != 1 or None in rests or model.speed_spread:
        raise NoTheory(model.beyond_theory)
    number = model.names.index(str(rests.pop()))
    rest, run = model.states[number], model.states[1 - number]
    stays_running = (
        model.transitions[1 - number, 1 - number] == model.transitions[number, 1 - number] == 1
    )
    still = not (rest.speed or rest.rotational_diffusivity or rest.angular_speed)
    if (
        not (still and run.speed and stays_running and math.isfinite(rest.mean_duration))
        or rest.turns
        or run.turns
    ):
        raise NoTheory(
            "the share at rest is exact only if walkers leave the rest without a turn, and rest "
            "nowhere else"
        )
    cycle = rest.mean_duration + mean_chord(model) / run.speed
    longest = max(cycle, rest.duration.variance() / rest.mean_duration)  # type: ignore[union-attr]
    return number, LongRunValue.after(rest.mean_duration / cycle, longest, times)


@functools.lru_cache(maxsize=8)
def _free_volume(model: Model, rim: Sphere) -> float:
    """Returns the free volume within the rim, where obstacles neither overlap nor cut it."""
    others = [wall for wall in model.walls if wall is not rim]
    centre = np.array(rim.centre)
    spheres = [wall for wall in others if isinstance(wall, Sphere) and wall.keep == "outside"]
    if len(spheres) < len(others) or (model.medium and model.medium.is_random):
        raise NoTheory("the residence time is exact among fixed spheres")
    centres = np.array([wall.centre for wall in spheres]).reshape(-1, model.dimensions)
    radii = np.array([wall.radius for wall in spheres])
    if model.medium:
        if math.isnan(model.medium.free_share_and_surface(model.dimensions)[0]) or others:
            raise NoTheory("the residence time is exact where obstacles do not overlap")
        if np.prod(2 * rim.radius / model.medium.cells(model.dimensions).size) > 1e6:
            raise NoTheory("the rim holds too many obstacles to see whether any cuts it")
        centres, radii = model.medium.within(centre - rim.radius, centre + rim.radius)
    distances = np.linalg.norm(centres - centre, axis=1)
    overlap = any(
        first.clearance(second) <= 0 for first, second in itertools.combinations(others, 2)
    )
    if overlap or np.any(np.abs(distances - rim.radius) < radii):
        raise NoTheory(
            "the residence time is exact where obstacles neither overlap nor cut the rim"
        )
    return (
        ball(rim.radius, model.dimensions)[0]
        - ball(radii[distances < rim.radius], model.dimensions)[0].sum()
    )


def residence_time(model: Model, times: Floats) -> LongRunValue:
    """Returns the mean stay of walkers that enter through an absorbing rim.

    It does not depend on what turns them inside (Blanco and Fournier).
    """
    _require_plain_swimmers(model)
    rim = model.walls[model.region.wall] if isinstance(model.region, OnWall) else None
    if model.period or not isinstance(rim, Sphere) or (rim.rule, rim.keep) != ("absorb", "inside"):
        raise NoTheory("the residence time is exact from the rim of an absorbing sphere")
    if any(each.rule not in _TURNING or each.enter for each in model.surfaces if each is not rim):
        raise NoTheory(
            "the residence time is exact where all obstacles reflect or scatter, without 'enter'"
        )
    if model.angular_speeds.any() or not model.stationary:
        raise NoTheory("the residence time is exact from a stationary start, without circling")
    turning = model.events(float(times[-1])) / times[-1] + model.top_rotational_diffusivity
    if (
        not turning
        and len(model.surfaces) > 1
        and all(each.rule != "scatter" for each in model.surfaces)
    ):
        raise NoTheory("without tumbles, mirrors may keep some paths from ever reaching the rim")
    speed = _one_speed(model)
    surface = ball(rim.radius, model.dimensions)[1]
    mean = CHORD_FACTORS[model.dimensions - 1] * _free_volume(model, rim) / surface / speed
    hindrance = turning * rim.radius / speed  # the turns in crossing a radius
    if model.medium:
        hindrance += rim.radius / mean_chord(model.model_copy(update={"walls": ()}))
    found = LongRunValue.after(mean, mean * (1 + hindrance / 3), times)
    return found._replace(accuracy=found.accuracy / SETTLING)  # turns make the tail exponential
