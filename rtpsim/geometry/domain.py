"""What walls make together: the domain between them, its corners, and the walls out of reach."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.geometry.walls.shapes import Plane, Wall
from rtpsim.lazy import optimize

ALIKE = 1e-9  # relative differences below this are rounding in a config
# walls nearer than this share of their radius, or of the domain, make a corner: 8 Brownian steps
CLOSE = 0.32
ENDLESS = 1e5  # a domain that holds a ball this many times its walls' size has no limit
# a start this many times the domain's size from the origin would blur the search for the domain
FAR = 1e3


def padded(vector: Floats, dimensions: int) -> Floats:
    """Returns an outline's vector with the z that it lacks."""
    return np.pad(vector, (0, dimensions - len(vector)))


def bounds(walls: Sequence[Wall], dimensions: int) -> Floats:
    """Returns a box that holds all walkers, by [side, axis]."""
    box = np.outer([-np.inf, np.inf], np.ones(dimensions))
    for wall in (each for each in walls if not each.has_two_sides):
        low, high = wall.bounds()
        for axis in (axis for axis in range(len(low)) if not (wall._period and wall._period[axis])):
            box[:, axis] = max(box[0, axis], low[axis]), min(box[1, axis], high[axis])
    return box


@functools.lru_cache(maxsize=64)
def inner_radius(walls: tuple[Wall, ...], start: tuple[float, ...]) -> float:
    """Returns the radius of the largest ball that fits between the walls near `start`.

    It is infinite if there is no limit to it.
    """
    walls = tuple(wall for wall in walls if not wall.rules.always.passes)
    if not walls:
        return math.inf
    periods = list(filter(None, walls[0]._period or ()))
    scale = max([wall.size() for wall in walls] + [float(np.abs(start).max()), *periods]) or 1.0
    own_scale = max([wall.seen_from(np.array(start)).size() for wall in walls] + periods)
    if scale > FAR * own_scale > ALIKE * FAR * scale:
        scale = own_scale

    def crowding(place: Floats) -> float:
        return -min(
            10 * ENDLESS, *(float(wall.distance(start + scale * place)) / scale for wall in walls)
        )

    # The simplex is askew, since domains are symmetric.
    simplex = np.vstack([np.zeros(len(start)), 0.1 * np.eye(len(start)) + 0.013])
    options = {"initial_simplex": simplex, "xatol": 1e-9, "fatol": 1e-10}
    radius = -optimize.minimize(crowding, simplex[0], method="Nelder-Mead", options=options).fun
    if radius >= ENDLESS:
        return math.inf
    return radius * scale if abs(radius) > ALIKE else 0.0


def _hides(first: Wall, second: Wall) -> bool:
    """Returns whether a walker that keeps to its side of one wall never meets the `second`.

    A wall hides its own twin.
    """
    slack = ALIKE * max(first.size(), second.size())
    if first.may.passes:
        return False
    if (
        isinstance(first, Plane)
        and isinstance(second, Plane)
        and not (first.has_two_sides or second.copies())
    ):
        parallel = np.allclose(first.unit_normal, second.unit_normal, rtol=0, atol=ALIKE)
        return parallel and bool(second.signed_distance(first.point) >= -slack)
    with_the_same_rule = first.model_copy(
        update={"rule": second.rule, "enter": second.enter, "set": second.set}
    )
    return with_the_same_rule == second


def reachable(walls: Sequence[Wall], start: Floats) -> dict[int, Wall]:
    """Returns the walls that a walker can reach, by number, and as seen from the start.

    Of a wall that is listed twice, the first counts.
    """
    seen = [wall.seen_from(start) for wall in walls]

    def is_hidden(number: int, wall: Wall) -> bool:
        hiding = (i for i, other in enumerate(seen) if _hides(other, wall))
        return any(i < number or not _hides(wall, seen[i]) for i in hiding)

    return {number: wall for number, wall in enumerate(seen) if not is_hidden(number, wall)}


def _make_a_corner(first: Wall, second: Wall, domain: float) -> bool:
    if isinstance(first, Plane) and isinstance(second, Plane):
        cos = abs(first.unit_normal @ second.unit_normal)
        # at right angles, neither disturbs what the other does
        return bool(ALIKE < cos < 1 - ALIKE**1.5)
    clearance = 0 if first._period else max(first.clearance(second), second.clearance(first))
    return clearance < CLOSE * min(first.curvature_radius(), second.curvature_radius(), domain)


def corners(walls: Sequence[Wall], domain: float) -> tuple[tuple[int, int], ...]:
    """Returns the pairs of walls that one short step can feel at once."""
    pairs = itertools.combinations(range(len(walls)), 2)
    return tuple(
        (first, second)
        for first, second in pairs
        if _make_a_corner(walls[first], walls[second], domain)
    )
