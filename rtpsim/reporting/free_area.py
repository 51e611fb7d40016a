"""The part of a map in which walkers can be, and how much of each bin that is."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.geometry.outlines import polygons
from rtpsim.geometry.outlines.polygons import Shape
from rtpsim.geometry.outlines.shapes import Outline
from rtpsim.geometry.walls.shapes import Wall
from rtpsim.lazy import shapely
from rtpsim.model.plan_view import is_level, plan_of_wall

MOST_COPIES = 400  # of a wall in one map. More cannot be told apart


def shifts_in_view(wall: Wall, limits: Floats) -> list[Floats]:
    """Return the shifts of a wall's copies that may be in view; none if they are too many."""
    period = np.array([each or 0.0 for each in (*(wall._period or (0,)), 0)[:2]])
    if isinstance(wall, Outline):
        box = wall.figure.box
    else:
        copies = wall.copies()
        if not copies:
            return [np.zeros(2)]
        box = np.array([*copies.middle, 0])[:2] + np.outer([-1, 1], period)
    is_crowded = np.prod(np.ptp(limits, axis=1)[period > 0] / period[period > 0]) > MOST_COPIES
    return [] if is_crowded else list(polygons.shifts_into(limits.T, box, period))


def free_area(walls: Sequence[Wall], dimensions: int, limits: Floats) -> Shape | None:
    """Return what the walls leave free within limits by [axis, side]; None if that is unknown.

    It is unknown where it changes with z, or where the copies of a wall are too many.
    """
    area = shapely.box(*limits.T.ravel())
    for wall in (each for each in walls if not (each.has_two_sides or is_level(each))):
        plan, shifts = plan_of_wall(wall, dimensions, limits.T), shifts_in_view(wall, limits)
        if plan is None or not shifts:
            return None
        if shapely.get_dimensions(plan.shape) == 2:
            copies = shapely.union_all([polygons.shifted(plan.shape, each) for each in shifts])
            area = area.intersection(copies) if plan.is_domain else area.difference(copies)
    return shapely.multipolygons(polygons.areas_in(area))


def _cut_at(edges: Floats, lines: Floats, axis: int) -> Floats:
    """Cut edges by [edge, end, axis] wherever they cross one of the lines."""
    start, end = edges[:, 0], edges[:, 1]
    low, high = np.sort(edges[..., axis], axis=1).T
    first = np.searchsorted(lines, low, "right")
    counts = np.maximum(np.searchsorted(lines, high, "left") - first, 0)
    crossing = np.repeat(np.arange(len(edges)), counts)
    line = np.arange(counts.sum()) + (first + counts - np.cumsum(counts))[crossing]
    shares = (lines[line] - start[crossing, axis]) / (end - start)[crossing, axis]
    edge = np.r_[np.tile(np.arange(len(edges)), 2), crossing]
    shares = np.r_[np.repeat([0.0, 1.0], len(edges)), shares]
    order = np.lexsort((shares, edge))
    edge = edge[order]
    points = start[edge] + shares[order, None] * (end - start)[edge]
    return np.stack([points[:-1], points[1:]], axis=1)[edge[:-1] == edge[1:]]


def free_shares(area: Shape, x_edges: Floats, y_edges: Floats) -> Floats:
    """Return the share of each bin, by [x, y], that is in an area within their outer edges.

    By Green's theorem, each piece of the outline adds or takes away all that is below it.
    """
    pieces = _cut_at(_cut_at(polygons.edges_of(area), x_edges, 0), y_edges, 1)
    (x, y), width = pieces.mean(axis=1).T, pieces[:, 1, 0] - pieces[:, 0, 0]
    column = np.clip(np.searchsorted(x_edges, x) - 1, 0, len(x_edges) - 2)
    row = np.clip(np.searchsorted(y_edges, y) - 1, 0, len(y_edges) - 2)
    own, widths = np.zeros((2, len(x_edges) - 1, len(y_edges) - 1))
    np.add.at(own, (column, row), width * (y - y_edges[row]))
    np.add.at(widths, (column, row), width)
    above = widths.sum(axis=1, keepdims=True) - np.cumsum(widths, axis=1)
    return np.clip((own / np.diff(y_edges) + above) / np.diff(x_edges)[:, None], 0, 1)
