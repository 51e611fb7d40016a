"""Joins loose and doubled lines into closed outlines.

One within another is a hole, and one within that an island.
"""

import numpy as np

from rtpsim.basics.values import Floats
from rtpsim.geometry.drawings.sketch import CURVES, Sketch
from rtpsim.geometry.outlines import polygons
from rtpsim.geometry.outlines.polygons import Shape, place
from rtpsim.lazy import shapely, sparse, spatial

_IN_ITS_UNITS = "in the file's own units"


def _welded(strokes: list[Floats], gap: float) -> list[Floats]:
    """An end that is within the `gap` of another point is put on it."""
    points, stops = np.concatenate(strokes), np.cumsum([len(each) for each in strokes])
    ends = np.unique(np.r_[0, stops[:-1], stops - 1])
    near = spatial.KDTree(points[ends]).sparse_distance_matrix(
        spatial.KDTree(points), gap, output_type="ndarray"
    )
    links = sparse.coo_array(
        (np.ones(len(near)), (ends[near["i"]], near["j"])), (len(points), len(points))
    )
    _, group = sparse.csgraph.connected_components(links, directed=False)
    return np.split(points[np.unique(group, return_index=True)[1]][group], stops[:-1])


def has_a_loose_end(strokes: list[Floats], others: list[Floats], gap: float) -> bool:
    """Whether one of the `strokes` ends where no other stroke does."""
    if not strokes:
        return False
    ends = np.concatenate([each[[0, -1]] for each in (*strokes, *others) if len(each)])
    return bool(
        np.any(
            spatial.KDTree(ends).query_ball_point(ends[: 2 * len(strokes)], gap, return_length=True)
            < 2
        )
    )


def _without_seams(stroke: Floats) -> list[Floats]:
    """Editors of masks write a shape with holes as one ring, which goes out to each hole and
    back.
    """
    if (
        len(stroke) < 8
        or np.any(stroke[0] != stroke[-1])
        or shapely.is_simple(shapely.linestrings(stroke))
    ):
        return [stroke]
    parts = shapely.get_parts(by_fill_rule([stroke], is_even_odd=False))
    has_holes = len(parts) == 1 and shapely.get_num_interior_rings(parts[0])
    return [*map(shapely.get_coordinates, shapely.get_rings(parts))] if has_holes else [stroke]


def _single_edges(strokes: list[Floats], gap: float) -> Shape:
    """Cut where they meet, and each only once."""
    lines = [
        shapely.LineString(each) for each in _welded(strokes, gap) if np.ptp(each, axis=0).any()
    ]
    whole = shapely.multilinestrings(lines)
    if shapely.is_simple(whole):
        return whole
    # An end may lie on the middle of another line, as where two are drawn partly over each other.
    ends = shapely.multipoints([each.coords[end] for each in lines for end in (0, -1)])
    tree = shapely.STRtree(points := shapely.get_parts(ends))
    nearby = (shapely.multipoints(points[tree.query(each, "dwithin", gap)]) for each in lines)
    return shapely.union_all(
        [shapely.snap(line, own, gap) for line, own in zip(lines, nearby, strict=True)]
    )


def _outlines(strokes: list[Floats], gap: float) -> Shape:
    edges = polygons.edges_of(single := _single_edges(strokes, gap))
    points, counts = np.unique(edges.reshape(-1, 2), axis=0, return_counts=True)
    if len(open_ends := points[counts == 1]):
        advice = (
            "close it, leave it out with 'layer', or raise 'tolerance' over the gap; a thin wall "
            "is a 'line'"
        )
        raise ValueError(
            f"has an outline that is open at {place(open_ends[0])}, {_IN_ITS_UNITS}; {advice}"
        )
    if len(crossings := points[counts > 2]):
        advice = (
            "which leaves in doubt what is inside; join the shapes in the drawing, or fill them"
        )
        raise ValueError(
            f"has outlines that cross or touch at {place(crossings[0])}, {_IN_ITS_UNITS}, {advice}"
        )
    return shapely.build_area(single)


def by_fill_rule(rings: list[Floats], is_even_odd: bool) -> Shape:
    """What closed paths fill. By the other rule, that is all round which they wind."""
    edges = np.concatenate([np.stack([ring, np.roll(ring, -1, axis=0)], axis=1) for ring in rings])
    lines = shapely.linestrings(edges)
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(shapely.union_all(lines))))
    inner = shapely.get_coordinates(shapely.point_on_surface(faces))
    rays = shapely.linestrings(
        np.stack([inner, np.c_[np.full(len(inner), edges[..., 0].min()), inner[:, 1]]], axis=1)
    )
    face, edge = shapely.STRtree(lines).query(rays)
    (x0, y0), (x1, y1) = np.moveaxis(edges[edge] - inner[face, None], 0, -1)
    rises = (y1 > 0).astype(int) - (y0 > 0)
    winding = np.bincount(face, rises * (rises * (x0 * y1 - x1 * y0) < 0), len(faces))
    return shapely.union_all(faces[(winding % 2 if is_even_odd else winding) != 0])


def shape_of(sketch: Sketch, tolerance: float | None) -> Shape:
    """A line that only traces the rim of a filled area adds nothing to it."""
    strokes = [each for each in sketch.strokes if len(each) > 1]
    points = np.concatenate([*strokes, shapely.get_coordinates(sketch.areas)])
    if not len(points) or not np.ptp(points, axis=0).any():
        raise ValueError("has no outlines")
    if not np.all(np.abs(points) < 1e15):
        raise ValueError("has a point that is not finite")
    gap = tolerance or CURVES * np.ptp(points, axis=0).max()
    shape = shapely.union_all(sketch.areas) if len(sketch.areas) != 1 else sketch.areas[0]
    if len(sketch.areas) > 1:  # areas that were meant to meet
        shape = polygons.grown(polygons.grown(shape, gap / 100), -gap / 100)
    if strokes and not shape.is_empty:
        rims = shapely.multilinestrings(shapely.get_parts(shapely.boundary(sketch.areas)))
        rim = shapely.buffer(rims, 30 * gap, quad_segs=2)
        shapely.prepare(rim)
        strokes = [each for each in strokes if not rim.covers(shapely.LineString(each))]
    if strokes:
        outlined = _outlines([ring for each in strokes for ring in _without_seams(each)], gap)
        shapely.prepare(outlined)
        if not shape.is_empty and shapely.intersects(outlined.boundary, shape):
            meeting = place(
                shapely.get_coordinates(shapely.intersection(outlined.boundary, shape))[0]
            )
            advice = "choose a 'layer', or merge the shapes in the drawing"
            raise ValueError(
                f"has an outline that meets a filled shape at {meeting}, {_IN_ITS_UNITS}; {advice}"
            )
        shape = outlined if shape.is_empty else shapely.symmetric_difference(outlined, shape)
    # of points on straight lines
    shape = shapely.simplify(shape, gap * 1e-6, preserve_topology=False)
    parts = shapely.get_parts(shape)
    if not len(parts := parts[(shapely.get_dimensions(parts) == 2) & ~shapely.is_empty(parts)]):
        raise ValueError("has no closed outlines")
    return shapely.normalize(shapely.multipolygons(parts))
