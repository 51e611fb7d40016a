"""Puts values at any points onto an even grid: a grid with holes, an uneven one, or a mesh."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Indices, Mask
from rtpsim.lazy import ndimage, spatial

MOST_VALUES = 2**22
FEW_VALUES = 2**20  # of a grid that is made here, if they will do, since each result holds it
UNEVEN = 0.02  # of a spacing, by which printed coordinates may miss their grid
ROUNDING = 1e-7  # of an axis: coordinates that are this near are the same
# Nodes of an even grid for each point, and of an uneven one. With more, the points are a mesh.
SPARSEST, SPARSEST_UNEVEN = 30, 2
# Per cent of its range, by which a new grid misses a field on average: well enough, and at worst.
SLIGHT_MISS, WORST_MISS = 1.5, 3
# of a mesh's nearest neighbours: the share that the grid resolves with two nodes each
FINEST = 0.1


class Gridded(NamedTuple):
    values: Floats
    nodes: list[Floats]  # their coordinates on each axis
    notes: tuple[str, ...] = ()
    resampled: tuple[int, ...] = ()  # the axes on which the nodes were made here
    holes: Mask | bool = False  # the nodes that were given no value


class RepeatedPlace(ValueError):
    """Two rows give different values at one place."""

    def __init__(self, row: int) -> None:
        self.row = row


def _interpolate(points: Floats, values: Floats, places: Floats) -> Floats:
    """Interpolate linearly between the points, and take the nearest one beyond them."""
    import threadpoolctl  # here, because importing it sets an environment variable
    from scipy.interpolate import LinearNDInterpolator

    if points.shape[1] == 1:
        order = np.argsort(points[:, 0])
        return np.interp(places[:, 0], points[order, 0], values[order])
    middle = points.mean(axis=0)
    found = np.full(len(places), np.nan)
    if np.linalg.matrix_rank(points - middle, rtol=1e-9) == points.shape[1]:
        with threadpoolctl.threadpool_limits(1):  # it solves a tiny system for each triangle
            found = LinearNDInterpolator(points - middle, values)(places - middle)
    beyond = np.isnan(found)
    found[beyond] = values[spatial.KDTree(points).query(places[beyond])[1]]
    return found


def _places_of(nodes: list[Floats]) -> Floats:
    return np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1)


def _continued_into_solids(values: Floats) -> Floats:
    """Let a smooth field keep its slope for one node into each wide hole.

    A wall lies between nodes, and so a flow would otherwise slip along it.
    """
    padded, inner = np.pad(values, 3, constant_values=np.nan), (slice(3, -3),) * values.ndim
    is_solid = ndimage.binary_opening(np.isnan(padded), np.ones((3,) * values.ndim))[inner]
    total, count = np.zeros(values.shape), np.zeros(values.shape)
    for axis, side in itertools.product(range(values.ndim), (-1, 1)):
        first, second, third = (np.roll(padded, side * n, axis)[inner] for n in (1, 2, 3))
        is_smooth = is_solid & (np.abs(first - 2 * second + third) <= np.abs(first - second) / 2)
        total += np.where(is_smooth, 2 * first - second, 0)
        count += is_smooth
    return np.where(count > 0, total / np.maximum(count, 1), values)


def fill_holes(values: Floats, nodes: list[Floats]) -> Gridded:
    """Interpolate the nodes that have no number from those round them."""
    holes = ~np.isfinite(values)
    if not holes.any():
        return Gridded(values, nodes)
    if holes.all():
        raise ValueError("has no value that is a number")
    filled = np.where(holes, np.nan, values).astype(float)
    if all(map(_is_even, nodes)):
        filled = _continued_into_solids(filled)
    left = np.isnan(filled)
    rims = ndimage.binary_dilation(left, np.ones((3,) * left.ndim)) & ~left
    places = _places_of([each / np.diff(each).mean() for each in nodes])
    if left.any():
        filled[left] = _interpolate(places[rims], filled[rims], places[left])
    note = f"{holes.sum():,} of its {holes.size:,} nodes had no value, and are interpolated"
    return Gridded(filled, nodes, (note,), holes=holes)


def _levels(coordinates: Floats) -> tuple[Floats, Indices]:
    """Return the distinct coordinates on one axis, and which of them each point has."""
    distinct, which = np.unique(coordinates, return_inverse=True)
    is_new = np.diff(distinct, prepend=-np.inf) > ROUNDING * np.ptp(distinct)
    return distinct[is_new], (np.cumsum(is_new) - 1)[which]


def _is_even(nodes: Floats) -> bool:
    return bool(np.ptp(np.diff(nodes)) <= 2 * UNEVEN * np.diff(nodes).mean())


def _even_nodes(points: Floats, counts: Floats, needs: Floats | Indices, most: int) -> list[Floats]:
    """Span the points with that many intervals on each axis.

    If those are too many, each axis gets at most one and the same multiple of its `needs`.
    """
    multiples = np.geomspace(1 / most, most, 4000)[:, None]
    choices = np.maximum(np.rint(np.minimum(counts, multiples * needs)), 1)
    chosen = choices[np.searchsorted((choices + 1).prod(axis=1), most, "right") - 1]
    return [
        np.linspace(x.min(), x.max(), int(n) + 1) for x, n in zip(points.T, chosen, strict=True)
    ]


def _resampled(grid_of: Callable[[int], Gridded], points: Floats, values: Floats) -> Gridded:
    """Return a new grid, with a note of how well it holds the values that were given.

    `grid_of` makes one with at most so many nodes.
    """
    from scipy.interpolate import interpn

    for most in (FEW_VALUES, MOST_VALUES):
        grid = grid_of(most)
        misses = np.abs(interpn(grid.nodes, grid.values, points, bounds_error=False) - values)
        shares = 100 * misses / (np.ptp(values) or 1)
        if np.nanmean(shares) < SLIGHT_MISS or grid.values.size < most / 2:
            break
    if np.nanmean(shares) > WORST_MISS:
        raise ValueError(
            f"has finer detail than an even grid of {MOST_VALUES:,} nodes can hold, which would "
            f"miss it by {np.nanmean(shares):.0f} % on average; export it on a regular grid"
        )
    note = (
        f"its {len(points):,} points are interpolated onto "
        f"{' by '.join(map(str, grid.values.shape))} nodes, which miss them by "
        f"{np.nanmean(shares):.2g} % of its range on average and {np.nanmax(shares):.2g} % at most"
    )
    return grid._replace(notes=(*grid.notes, note))


def _even_out(grid: Gridded, points: Floats, most: int) -> Gridded:
    from scipy.interpolate import interpn

    counts = [
        len(each) - 1 if _is_even(each) else np.ptp(each) / np.diff(each).min()
        for each in grid.nodes
    ]
    # Where whole rows are missing, the finest spacing already meets every node.
    steps = [
        (each - each[0]) / np.ptp(each) * n for each, n in zip(grid.nodes, counts, strict=True)
    ]
    finer = [1 if np.abs(each - np.rint(each)).max() < 5 * UNEVEN else 4 for each in steps]
    own = np.array(grid.values.shape) - 1
    nodes = _even_nodes(points, np.multiply(counts, finer), own, most)
    values = interpn(
        grid.nodes, grid.values, _places_of(nodes), bounds_error=False, fill_value=None
    )
    uneven = tuple(axis for axis, each in enumerate(grid.nodes) if not _is_even(each))
    return Gridded(values, nodes, grid.notes, uneven)


def _from_mesh(points: Floats, values: Floats, are_lengths: list[bool], most: int) -> Gridded:
    extent = np.ptp(points, axis=0)
    # Lengths keep their proportions, as the mesh was made in them. A time has no such measure.
    unit = np.where(are_lengths, extent[are_lengths].max(initial=0), extent)
    scaled = points / unit
    nearest = spatial.KDTree(scaled).query(scaled, 2)[0][:, 1]
    counts = extent / unit / (np.quantile(nearest, FINEST) / 2)
    nodes = _even_nodes(points, counts, counts, most)
    places = _places_of(nodes)
    found = _interpolate(scaled, values, places.reshape(-1, len(nodes)) / unit)
    return Gridded(found.reshape(places.shape[:-1]), nodes, resampled=tuple(range(len(nodes))))


def put_on_grid(points: Floats, values: Floats, are_lengths: list[bool]) -> Gridded:
    """Return the values on an even grid. The points are by [point, axis], and may have NaN."""
    levels = [_levels(each) for each in points.T]
    nodes = [distinct for distinct, _ in levels]
    shape = tuple(map(len, nodes))
    sparsest = SPARSEST if all(map(_is_even, nodes)) else SPARSEST_UNEVEN
    is_a_grid = math.prod(shape) <= min(sparsest * len(points), MOST_VALUES)
    rows = np.flatnonzero(np.isfinite(values))
    if not len(rows):
        raise ValueError("has no value that is a number")
    indices = np.transpose([which for _, which in levels])[rows]
    _, firsts, place = np.unique(indices, axis=0, return_index=True, return_inverse=True)
    differs = values[rows] != values[rows[firsts]][place]
    # A mesh has a node twice where two of its regions meet.
    if differs.mean() > (0 if is_a_grid else 0.2):
        raise RepeatedPlace(int(rows[differs.argmax()]))
    lacking = len(values) - len(rows)
    points = points[rows[firsts]]
    values = np.bincount(place, values[rows]) / np.bincount(place)
    if not is_a_grid:
        notes = (f"{lacking:,} points had no value, and are left out",) if lacking else ()
        grid = _resampled(
            functools.partial(_from_mesh, points, values, are_lengths), points, values
        )
        return grid._replace(notes=(*notes, *grid.notes))
    table = np.full(shape, np.nan)
    table[tuple(indices[firsts].T)] = values
    grid = fill_holes(table, nodes)
    if all(map(_is_even, nodes)):
        return grid
    ends = np.transpose([each[[0, -1]] for each in nodes])
    return _resampled(functools.partial(_even_out, grid, ends), points, values)
