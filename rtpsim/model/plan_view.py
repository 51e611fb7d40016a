"""The domain of a model with outlines or a period, as seen along z."""

import functools
import math
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.basics.values import ConfigError
from rtpsim.errors import NoTheory
from rtpsim.geometry.outlines import polygons
from rtpsim.geometry.outlines.polygons import Shape
from rtpsim.geometry.outlines.shapes import Outline
from rtpsim.geometry.outlines.snapping import joined
from rtpsim.geometry.starts import Everywhere
from rtpsim.geometry.walls.shapes import Cylinder, Plane, Sphere, Wall
from rtpsim.lazy import shapely
from rtpsim.model.model import Model

THIN = 1e-9  # of the domain: the thickness that gives a line two sides
# of a period, by which the cell that is measured is moved off any wall along its faces
ASKEW = 0.0123457


class Floor(NamedTuple):
    """The size of a domain, or of one period where there is one."""

    area: float
    perimeter: float  # in which a line counts twice


def is_level(wall: Wall) -> bool:
    """Tell whether a wall is a floor or a ceiling."""
    return isinstance(wall, Plane) and len(wall.normal) == 3 and not any(wall.normal[:2])


class WallPlan(NamedTuple):
    shape: Shape
    is_domain: bool  # whether walkers keep inside it


def plan_of_wall(wall: Wall, dimensions: int, view: Floats) -> WallPlan | None:
    """Return one copy of a wall as seen along z; None if it changes with z, or has no shape here.

    A plane is drawn out over the view, which is by [side, axis].
    """
    if isinstance(wall, Outline):
        return WallPlan(wall.drawn(), wall.is_domain)
    if isinstance(wall, Plane) and not (wall.has_two_sides or any(wall.normal[2:])):
        normal, middle = wall.unit_normal[:2], view.mean(axis=0)
        reach = 2 * np.ptp(view, axis=0).max()
        foot = middle - normal * (normal @ (middle - wall.point[:2]))
        along = reach * normal[::-1] * [1, -1]
        depth = (reach + np.linalg.norm(foot - middle)) * normal
        corners = [foot - along, foot + along, foot + along + depth, foot - along + depth]
        return WallPlan(shapely.Polygon(corners), True)
    if isinstance(wall, Sphere) and dimensions == 2:
        centre = wall.centre
    elif isinstance(wall, Cylinder) and not any(wall.axis[:2]):
        centre = wall.point
    else:
        return None
    circle = shapely.buffer(shapely.points(centre[:2]), wall.radius, quad_segs=2048)
    return WallPlan(circle, wall.keep == "inside")


def _plan_with_copies(wall: Wall, model: Model, view: Floats) -> WallPlan:
    plan = plan_of_wall(wall, model.dimensions, view)
    if plan is None:
        raise NoTheory(f"the room's area is not worked out with such a {wall.law}")
    if isinstance(wall, Outline):
        return plan._replace(shape=joined(wall, model.walls, model.dimensions).shape)
    if isinstance(wall, Plane):
        return plan
    return plan._replace(shape=polygons.PeriodicPolygon(plan.shape, model.period).shape)


@functools.lru_cache(maxsize=8)
def floor_of(model: Model) -> Floor:
    """Return the area and the perimeter of the domain. Walls that can be passed are left out."""
    if model.dimensions == 1:
        raise NoTheory("a line has no area")
    walls = tuple(wall for wall in model.walls if not (wall.may.passes or is_level(wall)))
    geometry = model.geometry._replace(walls=walls, medium=None)
    try:
        middle, extent = Everywhere().middle(geometry)[:2], Everywhere().extent(geometry)[:2]
    except ConfigError:
        raise NoTheory("the room is open") from None
    if not extent.all():
        raise NoTheory("the room is open")
    wraps = np.array([bool(each) for each in (model.period or (0, 0))[:2]])
    cell = middle + np.where(wraps, 2 * ASKEW + np.array([[-1], [1]]), [[-1.1], [1.1]]) * extent
    view = middle + np.outer([-1.3, 1.3], extent)
    domain, size = shapely.box(*(view - middle).ravel()), float(extent.max())
    for wall in walls:
        shape, is_domain = _plan_with_copies(wall, model, view)
        shape = polygons.shifted(shape, -middle)
        shape = shape if shapely.get_dimensions(shape) == 2 else polygons.grown(shape, THIN * size)
        domain = (
            shapely.intersection(domain, shape) if is_domain else shapely.difference(domain, shape)
        )
    measured = shapely.box(*(cell - middle).ravel())
    found = Floor(
        shapely.intersection(domain, measured).area,
        shapely.intersection(domain.boundary, measured).length,
    )
    if not (found.area and math.isfinite(found.perimeter)):
        raise NoTheory("the walls leave no room")
    return found
