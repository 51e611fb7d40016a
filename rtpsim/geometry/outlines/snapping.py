"""Closes the gap where a line was meant to end on a wall, and misses it by rounding."""

from collections.abc import Sequence

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.geometry.outlines.polygons import PeriodicPolygon, figure_of
from rtpsim.geometry.outlines.shapes import Line, Outline
from rtpsim.geometry.walls.shapes import Wall
from rtpsim.lazy import shapely

NEAR = 1e-4  # of the line's last edge
# of it, into a solid wall that is no outline, since that rounds a walker's place in another way
SUNK = 1e-3


def _foot(end: Floats, length: float, wall: Wall, dimensions: int) -> Floats | None:
    """Return where the line must go on to; None if it does not end on that wall."""
    place = np.pad(end, (0, dimensions - 2))
    if abs(wall.distance(place)) > NEAR * length:
        return None
    if isinstance(wall, Outline):
        return wall.figure.nearest_point(end)
    distance, normal = wall.gap(
        tuple(copies.folded(place) if (copies := wall.copies()) else place), **wall.constants()
    )
    depth = distance + (0 if wall.has_two_sides else SUNK * length)
    across = np.array(normal[:2], float)
    return end - float(depth) * across if np.linalg.norm(across) > 0.5 else None


def _foot_on_itself(points: Floats, line: Line) -> Floats | None:
    """Return the foot of its last point on the rest of it, or on a copy."""
    length, period = np.linalg.norm(points[-1] - points[-2]), line.figure.period
    rest = shapely.LineString([*points[:-1], (points[-2] + points[-1]) / 2])
    foot = PeriodicPolygon(rest, tuple(period)).nearest_point(points[-1])
    return foot if np.linalg.norm(foot - points[-1]) <= NEAR * length else None


def joined(outline: Outline, walls: Sequence[Wall], dimensions: int) -> PeriodicPolygon:
    """Return an outline with its copies. A line then reaches each wall on which it ends."""
    if not isinstance(outline, Line):
        return outline.figure
    points = shapely.get_coordinates(shapely.remove_repeated_points(outline.drawn()))
    for _ in ("the last point", "the first"):
        end, length = points[-1], float(np.linalg.norm(points[-1] - points[-2]))
        feet = [_foot(end, length, wall, dimensions) for wall in walls if wall is not outline]
        feet = [each for each in (*feet, _foot_on_itself(points, outline)) if each is not None]
        points = np.array(
            [*points, *(each for each in feet if np.linalg.norm(each - end) > 1e-12 * length)]
        )[::-1]
    return figure_of(shapely.LineString(points), outline._period)
