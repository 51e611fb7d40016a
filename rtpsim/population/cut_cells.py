"""How much of each cell of a grid, and of each of its faces, the walls and obstacles leave free."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.lazy import ndimage, spatial
from rtpsim.model import Model

SAMPLES = 4  # along each axis of a cell that a surface cuts
LEAST_SHARE = 1e-3  # A cell with less of it free is solid.
NEAREST_OBSTACLES = 8  # The nearest surface need not be that of the nearest centre.
THICK = 1.4  # cells from its surface to its middle, for a wall or a gap to be resolved


def distances(model: Model, points: Floats) -> Floats:
    """Returns how far points are from a solid, with a minus sign within one. Axes come first."""
    flat = points.reshape(model.dimensions, -1)
    distance = np.full(flat.shape[1], np.inf)
    for wall in model.walls:
        if not wall.has_two_sides:
            distance = np.minimum(distance, wall.distance(flat))
    if model.medium and flat.size:
        margin = model.medium.cells(model.dimensions).size
        centres, radii = model.medium.within(flat.min(axis=1) - margin, flat.max(axis=1) + margin)
        ranks = np.arange(1, min(len(radii), NEAREST_OBSTACLES) + 1)
        gaps, numbers = spatial.KDTree(centres).query(flat.T, ranks)
        distance = np.minimum(distance, (gaps - radii[numbers]).min(axis=1))
    return distance.reshape(points.shape[1:])


def has_thin_parts(depth: Floats, longest: float) -> bool:
    """Returns whether a solid or a gap is too thin for the cells, along more than so many of them.

    `depth` is in cells, and is positive within it.
    """
    is_beside_thick = ndimage.maximum_filter(depth > THICK, 7, mode="wrap")
    neighbours = np.ones((3,) * depth.ndim)
    parts = ndimage.find_objects(ndimage.label((depth > -0.5) & ~is_beside_thick, neighbours)[0])
    lengths = (side.stop - side.start for part in parts for side in part)
    return any(length > longest for length in lengths) or (depth.ndim == 1 and bool(parts))


class CutCells(NamedTuple):
    shares: Floats  # of each cell's volume
    apertures: list[Floats]  # by axis, of the face between each cell and the next
    centroids: Floats  # of each cell's free part, with a first axis of coordinates


def cut_cells(model: Model, middles: Floats, distance: Floats, spacing: Floats) -> CutCells:
    """Samples the cells that a surface may cut. `distance` is that of their `middles`."""
    is_cut = np.abs(distance) < math.hypot(*spacing) / 2
    evenly = (np.arange(SAMPLES) + 0.5) / SAMPLES - 0.5

    def sample(offsets_by_axis: list[Floats]) -> tuple[Floats, Floats]:
        """Returns points by [axis, cell, sample], and the free share of the space about each."""
        offsets = (np.array(list(itertools.product(*offsets_by_axis))) * spacing).T
        points = middles[:, is_cut, None] + offsets[:, None]
        return points, np.clip(0.5 + distances(model, points) * SAMPLES / spacing.min(), 0, 1)

    def over_all_cells(free: Floats) -> Floats:
        shares = (distance > 0).astype(float)
        shares[is_cut] = free.mean(axis=1)
        return shares

    points, free = sample([evenly] * model.dimensions)
    shares = over_all_cells(free)
    shares[shares < LEAST_SHARE] = 0
    centroids, weights = middles.copy(), (free + LEAST_SHARE) ** 4  # which keep it in the free part
    centroids[:, is_cut] = (points * weights).sum(axis=2) / weights.sum(axis=1)
    apertures = []
    for axis in range(model.dimensions):
        on_the_face = [
            np.array([0.5]) if each == axis else evenly for each in range(middles.ndim - 1)
        ]
        joins_free_cells = (shares > 0) & (np.roll(shares, -1, axis) > 0)
        apertures.append(over_all_cells(sample(on_the_face)[1]) * joins_free_cells)
    return CutCells(shares, apertures, centroids)
