"""Sorts the edges of a model's outlines into cells.

All share one grid, so they never disagree on where a walker is.
"""

import functools
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Indices, Mask
from rtpsim.geometry.cells import MARGIN
from rtpsim.geometry.outlines import polygons
from rtpsim.geometry.outlines.polygons import PeriodicPolygon, Shape
from rtpsim.geometry.outlines.shapes import Outline
from rtpsim.geometry.outlines.snapping import joined
from rtpsim.lazy import ndimage, shapely
from rtpsim.model import Model

# of a cell: far more than the rounding of a place in it
SLACKS = {"float32": 2.0**-18, "float64": 2.0**-30}
SKIN = 4  # slacks, by which every solid is thickened
# the width of a cell, in the mean length of an edge, where edges gather on a few curves
EDGES_ACROSS = 4
FEW_EDGES = 8
MOST_CELLS = 2**20


class _Grid(NamedTuple):
    corner: Floats
    size: Floats  # of a cell
    counts: Indices
    wraps: Mask


def _box(outlines: list[PeriodicPolygon]) -> Floats:
    boxes = np.array([each.box for each in outlines])
    return np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])


def _centring(outlines: list[PeriodicPolygon]) -> Floats:
    """Returns where a period should begin, so that it cuts as few edges as it can."""
    period = outlines[0].period
    is_simple = sum(shapely.get_num_coordinates(each.single) - 1 for each in outlines) <= FEW_EDGES
    return np.where(is_simple & (period > 0), _box(outlines).mean(axis=0) - period / 2, 0)


def _cell_size(edges: Floats, extent: Floats, diffuses: bool) -> float:
    """Returns a size that puts about one edge in each cell.

    To look at a few edges is quicker than to go from cell to cell.
    """
    count = max(len(edges), 1)
    area = np.prod(np.maximum(extent, extent.max() / count))
    size = np.sqrt(area / count)
    if len(edges) and not diffuses:  # a Brownian step is limited by the size
        if count <= FEW_EDGES:
            size = max(size, min(1.01 * extent.max(), 2 * extent.min()))
        size = min(size, EDGES_ACROSS * np.linalg.norm(np.diff(edges, axis=1), axis=-1).mean())
    return max(size, np.sqrt(area / MOST_CELLS))


def _grid(outlines: list[PeriodicPolygon], diffuses: bool) -> _Grid:
    """Returns a grid, with a rim of empty cells on an axis that has no period."""
    period = outlines[0].period
    low, high = np.where(period > 0, [0 * period, period], _box(outlines))
    edges = np.concatenate([polygons.edges_of(each.shape) for each in outlines])
    edges = edges[
        np.all((period == 0) | ((edges.max(axis=1) >= 0) & (edges.min(axis=1) <= period)), axis=1)
    ]
    size = _cell_size(edges, high - low, diffuses)
    if diffuses:
        size = min([size, *period[period > 0] / 2])
    in_a_period = 2 ** np.rint(np.log2(np.maximum(period / size, 1)))
    counts = np.where(period > 0, in_a_period, np.ceil((high - low) / size) + 4)
    sizes = np.where(period > 0, period / counts, size)
    return _Grid((low + high - counts * sizes) / 2, sizes, counts.astype(int), period > 0)


def _overshoots(edges: Floats, slack: float) -> Floats:
    """Returns how far each edge of a solid goes on, so that they cross, by [edge, end].

    It has a minus sign at a hollow corner. In a sharp wedge, a walker that is a slack behind one
    edge gets far past the tip.
    """
    along = np.diff(edges, axis=1)[:, 0]
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    following = np.arange(1, len(edges) + 1)
    ends_a_ring = np.any(edges[:, 1] != np.roll(edges[:, 0], -1, axis=0), axis=1) | (
        following == len(edges)
    )
    following[ends_a_ring] = np.r_[0, following[ends_a_ring]][:-1]
    ahead = along[following]
    is_hollow = along[:, 0] * ahead[:, 1] > along[:, 1] * ahead[:, 0]
    tangent = np.linalg.norm(ahead - along, axis=1) / np.maximum(
        np.linalg.norm(ahead + along, axis=1), 1e-6
    )
    at_end = slack * np.where(is_hollow, -0.25 - tangent, 0.25)
    at_start = np.empty(len(edges))
    at_start[following] = at_end
    return np.c_[at_start, at_end]


def _near_cells(edges: Floats, reach: float, counts: Indices) -> tuple[Indices, Indices]:
    """Returns pairs of an edge and a cell that it may come within `reach` of, in order of cells.

    All lengths are in cells.
    """
    pieces = np.ceil(np.abs(np.diff(edges, axis=1)).max(axis=(1, 2))).astype(int)
    owner = np.repeat(np.arange(len(edges)), pieces)
    shares = (
        np.arange(len(owner)) - np.searchsorted(owner, owner) + np.array([[0], [1]])
    ) / pieces[owner]
    ends = edges[owner, 0] + shares[..., None] * (edges[owner, 1] - edges[owner, 0])
    first = np.maximum(np.floor(ends.min(axis=0) - reach), 0).astype(int)
    last = np.minimum(np.floor(ends.max(axis=0) + reach), counts - 1)
    keys = []
    for step in np.ndindex(4, 4):
        is_near = np.all(first + step <= last, axis=1)
        keys.append((first[is_near] + step) @ [counts[1], 1] * len(edges) + owner[is_near])
    return np.divmod(np.unique(np.concatenate(keys)), max(len(edges), 1))[::-1]


def _pieces(
    edges: Floats, overshoots: Floats, grid: _Grid, sight: float
) -> tuple[Indices, Floats, Floats]:
    """Returns the pieces of the edges within `sight` of each cell.

    They are given by the cell's number, and the rows of a walker's `edges` and `ends`.
    """
    length = np.linalg.norm(np.diff(edges, axis=1)[:, 0], axis=1, keepdims=True)
    along = np.diff(edges, axis=1)[:, 0] / length
    ends = length * [0, 1]
    reached = ends + np.abs(overshoots) * [-1, 1]
    owner, number = _near_cells(
        (edges[:, :1] + reached[..., None] * along[:, None]) / grid.size,
        sight,
        grid.counts,
    )
    start = (
        edges[owner, 0] - (np.stack(np.divmod(number, grid.counts[1]), axis=1) + 0.5) * grid.size
    )
    along = along[owner]
    with np.errstate(all="ignore"):
        at_faces = (np.array([-1, 1])[:, None, None] * (0.5 + sight) * grid.size - start) / along
    low = np.fmax.reduce(np.c_[at_faces.min(axis=0), reached[owner, 0]], axis=1)
    high = np.fmin.reduce(np.c_[at_faces.max(axis=0), reached[owner, 1]], axis=1)
    owner, number, start, along, low, high = (
        each[high > low] for each in (owner, number, start, along, low, high)
    )
    middle = (low + high)[:, None] / 2
    real = np.clip(np.c_[low, high], 0, length[owner])
    corners = np.sign(overshoots[owner, :1]) * (real == 0) + np.sign(overshoots[owner, 1:]) * (
        real == length[owner]
    )
    return (
        number,
        np.c_[start + middle * along, along[:, ::-1] * [-1, 1], (high - low) / 2],
        np.c_[real - middle, corners],
    )


def _empty_cells_about(is_empty: Mask, grid: _Grid) -> Indices:
    padding = [(count // 2,) * 2 for count in grid.counts * grid.wraps]
    around = ndimage.distance_transform_cdt(np.pad(is_empty, padding, mode="wrap"), "chessboard")
    around = around[
        tuple(slice(low, low + count) for (low, _), count in zip(padding, grid.counts, strict=True))
    ]
    return np.maximum(around - 1, 0) if not is_empty.all() else around + grid.counts.max()


class _Solid(NamedTuple):
    shape: Shape
    is_domain: bool  # whether it is all but that shape

    def edges(self) -> Floats:
        """Returns its edges, with walkers on the left of each."""
        return (
            polygons.edges_of(self.shape)[::-1, ::-1]
            if self.is_domain
            else polygons.edges_of(self.shape)
        )


def _to_the_left(start: Floats, lines: list[Shape], slack: float) -> Floats:
    """Returns the start, moved to the left of a line that it is on."""
    for edges in map(polygons.edges_of, lines):
        distances = shapely.distance(shapely.linestrings(edges), shapely.points(start))
        if distances.min() < slack:
            along = np.diff(edges[distances.argmin()], axis=0)[0]
            return start + 2 * slack * along[::-1] * [-1, 1] / np.linalg.norm(along)
    return start


def _off_the_skin(start: Floats, solids: list[_Solid], slack: float) -> Floats:
    """Returns the nearest free place to a start that is on a wall."""
    free = shapely.buffer(point := shapely.points(start), 1e4 * slack, cap_style="square")
    for shape, is_domain in solids:
        free = shapely.intersection(free, shape) if is_domain else shapely.difference(free, shape)
    free = polygons.grown(free, -slack / 4)
    return (
        start if free.is_empty else shapely.get_coordinates(shapely.shortest_line(free, point))[0]
    )


def _cells(numbers: Indices, grid: _Grid, solid: _Solid | None) -> Indices:
    starts = np.searchsorted(numbers, np.arange(grid.counts.prod() + 1))
    is_empty = np.diff(starts) == 0
    about = _empty_cells_about(is_empty.reshape(grid.counts), grid).ravel()
    if solid and is_empty.any():  # cells of one patch are all free, or all solid
        patches = ndimage.label(is_empty.reshape(grid.counts))[0].ravel()
        labels, firsts, patch = np.unique(patches, return_index=True, return_inverse=True)
        shapely.prepare(solid.shape)
        middles = (np.stack(np.divmod(firsts, grid.counts[1]), axis=1) + 0.5) * grid.size
        about[
            ((shapely.contains_xy(solid.shape, middles) != solid.is_domain) & (labels > 0))[patch]
        ] = -1
    return np.c_[starts[:-1], starts[1:], about, 0 * about].astype(np.int32)


class SortedEdges(NamedTuple):
    """The edges of one outline, cell by cell. `TracedOutline` explains the arrays."""

    edges: Floats
    ends: Floats
    cells: Indices
    is_in_one_cell: bool


class EdgeGrid(NamedTuple):
    """The grid of all outlines of a model. Its corner is at 0."""

    size: Floats  # of a cell
    counts: Indices
    wraps: Mask
    start: Floats
    sight: float  # how far beyond a cell its edges are listed, in cells
    slack: float
    outlines: dict[int, SortedEdges]  # by their numbers among the walls


def _sorted_edges(
    shape: Shape, solid: _Solid | None, grid: _Grid, sight: float, slack: float
) -> SortedEdges:
    edges = solid.edges() if solid else polygons.edges_of(shape)
    overshoots = _overshoots(edges, slack) if solid else np.full((len(edges), 2), slack / 16)
    numbers, pieces, ends = _pieces(edges, overshoots, grid, sight)
    is_in_one_cell = len(np.unique(numbers)) == 1
    # With a power of 2, a sweep seldom compiles again.
    rows = len(pieces) if is_in_one_cell else 2 ** len(pieces).bit_length()
    spare = [(0, rows - len(pieces)), (0, 0)]
    cells = _cells(numbers, grid, solid)
    return SortedEdges(np.pad(pieces, spare), np.pad(ends, spare), cells, is_in_one_cell)


@functools.lru_cache(maxsize=8)
def edge_grid_of(model: Model, dtype: str) -> EdgeGrid:
    """Returns the grid of a model that has outlines."""
    outlines = {
        number: wall for number, wall in enumerate(model.walls) if isinstance(wall, Outline)
    }
    drawn = {
        number: joined(wall, model.walls, model.dimensions) for number, wall in outlines.items()
    }
    if (shift := _centring(list(drawn.values()))).any():
        drawn = {number: each.seen_from(shift) for number, each in drawn.items()}
    grid = _grid(list(drawn.values()), bool(model.top_diffusivity))
    slack = SLACKS[dtype] * grid.size.max()
    sight = 0.5 if model.top_diffusivity else 2 * MARGIN
    shapes = {number: polygons.shifted(each.shape, -grid.corner) for number, each in drawn.items()}
    solids = {
        number: _Solid(
            polygons.slightly_grown(shapes[number], (-SKIN if wall.is_domain else SKIN) * slack),
            wall.is_domain,
        )
        for number, wall in outlines.items()
        if not wall.has_two_sides
    }
    start: Floats = model.origin[:2] - shift - grid.corner
    start = np.where(grid.wraps, start % (grid.size * grid.counts), start)
    if not model.region:
        lines = [shapes[number] for number, each in drawn.items() if not each.is_closed]
        start = _off_the_skin(_to_the_left(start, lines, slack), list(solids.values()), slack)
    found = {
        number: _sorted_edges(shape, solids.get(number), grid, sight, slack)
        for number, shape in shapes.items()
    }
    return EdgeGrid(grid.size, grid.counts, grid.wraps, start, sight, slack, found)
