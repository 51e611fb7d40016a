"""An outline as shapely holds it: checked, repeated with a period, and packed for a stored
config.
"""

from __future__ import annotations

import base64
import functools
import itertools
import re
import zlib
from collections.abc import Iterator, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.geometry.walls.shapes import Period
from rtpsim.lazy import shapely

Shape: TypeAlias = "shapely.Geometry"
Shapes = NDArray[np.object_]  # an array of those
MOST_EDGES = 1_000_000
MOST_COPIES = 10_000  # that reach into one period
PADDING = 0.3  # of a period: how far beyond its cell a figure is known
SEAM = 1e-6  # of a period: copies that are this near have met


def shapes_of(shapes: Sequence[Shape]) -> Shapes:
    return np.array(shapes, object)


def areas_in(shapes: Shape | Shapes) -> Shapes:
    """Return the single polygons, without the lines and points that an overlay leaves."""
    parts = shapely.get_parts(shapely.get_parts(shapes))
    return parts[shapely.area(parts) > 0]


def place(point: Floats | Sequence[float]) -> str:
    return f"({point[0] + 0.0:.7g}, {point[1] + 0.0:.7g})"


def why_invalid(polygon: Shape) -> str:
    """Return what is wrong with a polygon, and where; empty if it is valid."""
    if shapely.is_valid(polygon):
        return ""
    cause, numbers = re.fullmatch(
        r"([^\[]*)\[?([^\]]*)\]?", shapely.is_valid_reason(polygon)
    ).groups()  # type: ignore[union-attr]
    plain = {
        "Hole lies outside shell": "has a hole outside it",
        "Holes are nested": "has a hole in a hole",
    }
    plain |= {
        "Interior is disconnected": "is cut in two by its holes",
        "Too few points in geometry component": "has no area",
    }
    return (
        f"{plain.get(cause, 'crosses or touches itself')} at "
        f"{place([float(each) for each in numbers.split()])}"
    )


def edges_of(shape: Shape) -> Floats:
    """Return its edges by [edge, end, axis]. The inside of a closed shape is on their right."""
    parts = shapely.get_parts(shapely.orient_polygons(shape, exterior_cw=True))
    is_closed = shapely.get_dimensions(parts) == 2
    paths = np.concatenate([shapely.get_rings(parts[is_closed]), parts[~is_closed]])
    points, path = shapely.get_coordinates(paths, return_index=True)
    edges = np.stack([points[:-1], points[1:]], axis=1)[path[:-1] == path[1:]]
    return edges[np.any(edges[:, 0] != edges[:, 1], axis=1)]


def shifted(shape: Shape, shift: Floats) -> Shape:
    return shapely.transform(shape, lambda points: points + shift)


def grown(shape: Shape, distance: Floats | float) -> Shape:
    """Grow a shape so that its corners stay corners. Only the sharpest are cut off."""
    return shapely.buffer(shape, distance, cap_style="square", join_style="mitre", mitre_limit=2)


def slightly_grown(shape: Shape, distance: float) -> Shape:
    """Grow a shape ring by ring unless the rings then meet, which is far quicker for many."""
    if shapely.get_dimensions(shape) == 2 and not shape.is_empty:
        rings, part = shapely.get_rings(shapely.get_parts(shape), return_index=True)
        filled = grown(
            shapely.polygons(rings), np.where(np.diff(part, prepend=-1), distance, -distance)
        )
        is_plain = (
            shapely.get_type_id(filled) == shapely.GeometryType.POLYGON
        ) & ~shapely.is_empty(filled)
        if is_plain.all() and not shapely.get_num_interior_rings(filled).any():
            whole = shapely.multipolygons(
                shapely.polygons(shapely.get_exterior_ring(filled), indices=part)
            )
            if whole.is_valid:
                return whole
        return grown(shape, distance)
    # a line's cap has needless points
    return shapely.simplify(grown(shape, distance), abs(distance) / 1000)


def shifts_into(view: Floats, box: Floats, period: Floats) -> Iterator[Floats]:
    """Return the shifts by whole periods that take a `box` into the `view`.

    Both are by [side, axis], and no period is 0.
    """
    with np.errstate(all="ignore"):
        first, last = np.ceil((view[0] - box[1]) / period), np.floor((view[1] - box[0]) / period)
    first, last = np.where(period > 0, [first, last], 0)
    if np.prod(last - first + 1) > MOST_COPIES:
        raise ValueError(f"spans over {MOST_COPIES:,} periods")
    return (np.array(each) * period for each in itertools.product(*map(np.arange, first, last + 1)))


def packed(shape: Shape) -> str:
    return base64.b64encode(zlib.compress(shapely.to_wkb(shape, byte_order=1))).decode()


@functools.lru_cache(maxsize=8)
def unpacked(text: str) -> Shape:
    try:
        return shapely.from_wkb(
            zlib.decompressobj().decompress(base64.b64decode(text), 40 * MOST_EDGES)
        )
    except (zlib.error, ValueError, shapely.errors.GEOSException):
        raise ValueError("its stored outline is damaged") from None


class PeriodicPolygon:
    """A shape with its copies in and about the cell that begins at the origin.

    Places are by [place, axis].
    """

    def __init__(self, shape: Shape, period: Period | None) -> None:
        self.period = np.array([each or 0.0 for each in (period or (0, 0))[:2]])
        self.box, self.is_closed = (
            shapely.bounds(shape).reshape(2, 2),
            shapely.get_dimensions(shape) == 2,
        )
        self.single, self.shape = shape, self._repeated(shape) if self.period.any() else shape
        shapely.prepare(self.shape)

    def seen_from(self, origin: Floats) -> PeriodicPolygon:
        return PeriodicPolygon(shifted(self.single, -origin), tuple(self.period))

    def _repeated(self, shape: Shape) -> Shape:
        view = np.where(
            self.period > 0,
            np.outer([-PADDING, 1 + PADDING], self.period),
            self.box + np.outer([-1, 1], np.ptp(self.box, axis=0)),
        )
        copies = [shifted(shape, shift) for shift in shifts_into(view, self.box, self.period)]
        if not self.is_closed:
            return shapely.multilinestrings(copies)
        parts = shapely.get_parts(shapely.intersection(copies, shapely.box(*view.ravel())))
        seam = SEAM * self.period.max()
        parts = parts[shapely.area(parts) > 0]
        if np.all((self.period == 0) | (np.ptp(self.box, axis=0) < self.period - 2 * seam)):
            return shapely.multipolygons(parts)
        return grown(shapely.union_all(grown(parts, seam)), -seam)

    def _points(self, places: Floats) -> Floats:
        return np.where(
            self.period > 0,
            places[:, :2] % np.where(self.period > 0, self.period, 1),
            places[:, :2],
        )

    @functools.cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(shapely.linestrings(edges_of(self.shape)))

    def holds(self, places: Floats) -> Mask:
        return shapely.intersects_xy(self.shape, self._points(places))

    def distance(self, places: Floats) -> Floats:
        """Return the distance of each place to the nearest edge."""
        points = shapely.points(self._points(places))
        return self._tree.query_nearest(points, return_distance=True, all_matches=False)[1]

    def nearest_point(self, place: Floats) -> Floats:
        folded = self._points(place[None])[0]
        point = shapely.points(folded)
        line = shapely.shortest_line(self._tree.geometries[self._tree.nearest(point)], point)
        return place[:2] + shapely.get_coordinates(line)[0] - folded


class _Itself:
    """A key that does not look into a shape, which takes long for a large one."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape

    def __hash__(self) -> int:
        return id(self.shape)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Itself) and self.shape is other.shape


@functools.lru_cache(maxsize=32)
def _figure_of(key: _Itself, period: Period | None) -> PeriodicPolygon:
    return PeriodicPolygon(key.shape, period)


def figure_of(shape: Shape, period: Period | None) -> PeriodicPolygon:
    return _figure_of(_Itself(shape), period)
