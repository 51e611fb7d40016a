"""The grid on which a population's fields live: cells of finite volume, some of them solid.

Every axis wraps round. One that has walls gets a rim of solid cells, which keeps its ends apart.
"""

import dataclasses
import functools
import math
from collections.abc import Iterator

import numpy as np

from rtpsim.basics.arrays import Floats, Indices, Mask
from rtpsim.basics.values import ConfigError
from rtpsim.geometry.starts import Everywhere
from rtpsim.geometry.surface import Surface
from rtpsim.geometry.walls.shapes import Plane
from rtpsim.lazy import ndimage
from rtpsim.model import Model
from rtpsim.model.step_limits import always_diffuses, least_radius
from rtpsim.population.chemistry import chemical_spacing
from rtpsim.population.cut_cells import CutCells, cut_cells, distances, has_thin_parts

MOST_CELLS = 2**24
MOST_FOR_THIN_PARTS = 2**21  # to which a grid is refined for the sake of a thin wall or gap
MOST_FOR_PEAKS = 2**21  # and for the sake of what a walker feels of itself, or on a wall
RIM = 3  # cells
CELLS_IN_A_WIDTH = 2  # of a density. What they add to its variance is taken off again
CELLS_IN_A_RADIUS = 4  # of the domain, and of an obstacle
OWN_SHARE_LOST = 3  # per cent for each dimension at most, at the usual cells and intervals
MOST_IN_SPACE = 1.2  # times finer for that, since the work grows as the sixth power
# By dimension, times finer where walkers stay on a surface that cuts cells. The density there is
# then about 1 % too high, in place of 5 % in the plane and 10 % in space.
FOR_HELD_WALKERS = (1, 2.5, 3)
MOST_FACES = 6  # their open shares together, for each whole cell of volume: those of a cube
LONGEST_TIP = 6  # cells, or one width, for which a corner may be thinner than that
_OPEN = (
    "a density or a chemical needs a finite domain, and this one is open along {}; give a "
    "'period' or walls"
)


@dataclasses.dataclass(frozen=True, eq=False)
class FieldGrid:
    corner: Floats  # of cell 0
    spacing: Floats  # by axis
    rims: Indices  # by axis, the solid cells at each end
    volumes: Floats  # of each cell, in whole cells; 0 for a solid one
    conductances: list[Floats]  # by axis, how open the face is between each cell and the next
    positions: tuple[Floats, ...]  # of the free part of each cell, or of the nearest free one
    nearest: Indices  # the flat number of the nearest free cell, for each cell

    @property
    def shape(self) -> tuple[int, ...]:
        return self.volumes.shape

    @property
    def beyond_nearest(self) -> Indices:
        """The same for the cell that lies as far again beyond that one."""
        indices = 2 * np.array(np.unravel_index(self.nearest, self.shape)) - np.indices(self.shape)
        return self.nearest.ravel()[np.ravel_multi_index(tuple(indices), self.shape, "wrap")]

    @property
    def free_volume(self) -> float:
        return float(self.volumes.sum() * self.spacing.prod())

    @property
    def within_rims(self) -> tuple[slice, ...]:
        pairs = zip(self.rims, self.shape, strict=True)
        return tuple(slice(rim, count - rim) for rim, count in pairs)

    @property
    def middles(self) -> list[Floats]:
        """The coordinates of the cells' middles, along each axis."""
        return _middles(self.corner, self.spacing, self.shape)


def _middles(corner: Floats, spacing: Floats, shape: tuple[int, ...]) -> list[Floats]:
    axes = zip(corner, spacing, shape, strict=True)
    return [first + (np.arange(count) + 0.5) * size for first, size, count in axes]


def _extent(model: Model) -> tuple[Floats, Floats, Mask]:
    """Returns the lowest corner of the domain, its lengths, and which axes are periodic."""
    period = np.array([each or 0 for each in model.period or (0,) * model.dimensions])
    low, high = model.bounds
    if not np.isfinite((high - low)[period == 0]).all():  # oblique planes may still close it
        walls_alone = model.geometry._replace(medium=None)
        try:
            middle, reach = Everywhere().middle(walls_alone), Everywhere().extent(walls_alone)
            low, high = np.where(reach > 0, [middle - reach, middle + reach], [low, high])
        except ConfigError:
            pass
    is_open = (period == 0) & ~np.isfinite(high - low)
    if is_open.any():
        raise ConfigError(_OPEN.format("xyz"[is_open.argmax()]))
    if model.medium:
        repeats = period / model.medium.period_in(model.dimensions)
        if not np.allclose(repeats, np.rint(repeats), rtol=1e-4):
            own = np.round(
                model.medium.period_in(model.dimensions) * np.maximum(np.rint(repeats), 1), 6
            )
            raise ConfigError(
                f"must hold a whole number of the medium's own periods, as {own.tolist()} does",
                "period",
            )
    return np.where(period > 0, 0, low), np.where(period > 0, period, high - low), period > 0


def _with_solids(corner: Floats, spacing: Floats, rims: Indices, cut: CutCells) -> FieldGrid:
    shape, axes = cut.shares.shape, range(len(spacing))
    indices = ndimage.distance_transform_edt(cut.shares == 0, spacing, False, True)
    nearest = np.ravel_multi_index(tuple(indices), shape)

    # A cell's volume is what a uniform crowd deposits in it, so that such a crowd is seen as one.
    # That also lends a sliver some of its neighbours' volume, which keeps it stable.
    deposited, volumes = cut.shares, np.zeros(shape)
    for axis in axes:
        deposited = ndimage.convolve1d(deposited, np.array([1, 6, 1]) / 8, axis, mode="wrap")
    np.add.at(volumes.reshape(-1), nearest, deposited)

    apertures = [each * (shape[axis] > 1) for axis, each in enumerate(cut.apertures)]
    faces = sum(each + np.roll(each, 1, axis) for axis, each in enumerate(apertures))
    allowed = np.minimum(MOST_FACES * volumes / np.maximum(faces, 1e-9), 1)
    conductances = [
        each * np.minimum(allowed, np.roll(allowed, -1, axis))
        for axis, each in enumerate(apertures)
    ]
    positions = tuple(each.ravel()[nearest] for each in cut.centroids)
    return FieldGrid(corner, spacing, rims, volumes, conductances, positions, nearest)


def dilution_refinement(model: Model) -> float:
    """Returns by how much to shorten cells and moves, where a walker feels mostly itself.

    Its own peak is the sharpest thing in a density, and is felt too low by their squares.
    """
    if not model.densities:
        return 1.0
    lengths, width = _extent(model)[1], min(each.width for _, each in model.densities)
    reached = np.minimum(math.sqrt(2 * math.pi) * width / lengths, 1).prod()  # of the domain
    own_share = 1 / (1 + ((model.population or 1) - 1) * reached)
    wanted = math.sqrt(max(OWN_SHARE_LOST * model.dimensions * own_share, 1))
    return wanted if model.dimensions < 3 else min(wanted, MOST_IN_SPACE)


def _refinement_for_surfaces(model: Model) -> float:
    def lies_on_faces(surface: Surface) -> bool:
        return isinstance(surface, Plane) and np.count_nonzero(surface.normal) == 1

    cuts_cells = not all(map(lies_on_faces, model.holding))
    is_held = cuts_cells and not always_diffuses(model)
    return FOR_HELD_WALKERS[model.dimensions - 1] if is_held else 1.0


def _spacings(model: Model, lengths: Floats) -> Iterator[float]:
    """Yields the largest spacing that each density, surface and chemical allows."""
    yield float(lengths.max())
    for _, density in model.densities or ():
        usual = density.width / CELLS_IN_A_WIDTH
        affordable = (lengths.prod() / MOST_FOR_PEAKS) ** (1 / len(lengths))
        finer = max(dilution_refinement(model), _refinement_for_surfaces(model))
        yield min(usual, max(usual / finer, affordable))
    yield min(model.domain, least_radius(model)) / CELLS_IN_A_RADIUS


@functools.lru_cache(maxsize=8)
def grid_of(model: Model, refinement: float = 1.0) -> FieldGrid:
    """Returns the coarsest grid that resolves the model, or raises a ConfigError.

    A `refinement` of the time step makes it finer by its root.
    """
    low, lengths, wraps = _extent(model)
    wanted = min(*_spacings(model, lengths), chemical_spacing(model, low, lengths))
    wanted /= math.sqrt(refinement)
    width = min((density.width for _, density in model.densities or ()), default=0)
    rims, advice = np.where(wraps, 0, RIM), "make the widths larger, or the domain smaller"
    most = float(MOST_CELLS)
    while True:
        counts = np.ceil(lengths / wanted * (1 - 1e-9))
        if (counts + 2 * rims).prod() > most:
            raise ConfigError(
                f"the grid of its fields would need {(counts + 2 * rims).prod():.2g} cells of "
                f"{wanted:.2g}, and the limit is {most:,.0f}; {advice}"
            )
        spacing = lengths / counts
        corner = low - rims * spacing
        middles = _middles(corner, spacing, tuple((counts + 2 * rims).astype(int)))
        points = np.array(np.meshgrid(*middles, indexing="ij"))
        distance = distances(model, points)
        depth = distance / spacing.min()
        longest = max(LONGEST_TIP, width / wanted)
        if not (has_thin_parts(depth, longest) or has_thin_parts(-depth, longest)):
            return _with_solids(corner, spacing, rims, cut_cells(model, points, distance, spacing))
        wanted, advice = wanted / 1.5, "that is for a thin wall or a narrow gap, so widen it"
        most = MOST_FOR_THIN_PARTS * refinement ** (model.dimensions / 2)
