"""Joins the lines of a drawing into closed outlines, in whatever order they were drawn."""

from __future__ import annotations

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.geometry.outlines.polygons import Shape, Shapes, shapes_of
from rtpsim.lazy import shapely, sparse, spatial


def fill_rings(rings: list[Floats], is_even_odd: bool = False) -> Shape:
    """Return what closed paths fill: by default, all round which they wind.

    Editors of masks write a shape with holes as one ring that goes out to each hole and back,
    and that comes out rightly by either rule.
    """
    if len(rings) == 1:
        polygon = shapely.polygons(rings[0])
        if shapely.is_valid(polygon):
            return polygon
    edges = np.concatenate([np.stack([ring, np.roll(ring, -1, axis=0)], axis=1) for ring in rings])
    lines = shapely.linestrings(edges)
    faces = cut_plane([shapely.linestrings(np.r_[ring, ring[:1]]) for ring in rings])
    inner = shapely.get_coordinates(shapely.point_on_surface(faces))
    far_left = np.c_[np.full(len(inner), edges[..., 0].min()), inner[:, 1]]
    rays = shapely.linestrings(np.stack([inner, far_left], axis=1))
    face, edge = shapely.STRtree(lines).query(rays)
    (x0, y0), (x1, y1) = np.moveaxis(edges[edge] - inner[face, None], 0, -1)
    rises = (y1 > 0).astype(int) - (y0 > 0)
    winding = np.bincount(face, rises * (rises * (x0 * y1 - x1 * y0) < 0), len(faces))
    return shapely.union_all(faces[(winding % 2 if is_even_odd else winding) != 0])


def _noded(lines: Shapes | list[Shape]) -> Shapes:
    return shapely.get_parts(
        shapely.union_all([shapely.multilinestrings(shapely.get_parts(lines))])
    )


def cut_plane(lines: Shapes | list[Shape]) -> Shapes:
    """Return the closed pieces into which the lines cut the plane."""
    return shapely.get_parts(shapely.polygonize(_noded(lines)))


def _weld_ends(paths: list[Floats], gap: float) -> Shapes:
    """Put ends that nearly meet on one point, and keep one of each line that is drawn twice."""
    ends = np.concatenate([path[[0, -1]] for path in paths])
    # A short line must not be welded to nothing.
    reach = np.repeat([np.ptp(path, axis=0).max() / 3 for path in paths], 2)
    first, second = spatial.KDTree(ends).query_pairs(gap, output_type="ndarray").T
    apart = np.linalg.norm(ends[first] - ends[second], axis=1)
    are_linked = apart <= np.minimum(reach[first], reach[second])
    pairs = first[are_linked], second[are_linked]
    links = sparse.coo_array((np.ones(are_linked.sum()), pairs), (len(ends), len(ends)))
    _, group = sparse.csgraph.connected_components(links, directed=False)
    welded = ends[np.unique(group, return_index=True)[1]][group].reshape(-1, 2, 2)
    lines = [
        shapely.linestrings(np.concatenate([own[:1], path[1:-1], own[1:]]))
        for path, own in zip(paths, welded, strict=True)
    ]
    single = np.unique(shapely.to_wkb(shapely.normalize(lines)), return_index=True)[1]
    return shapes_of(lines)[single]


def bridges(lines: Shapes, others: Shapes, gap: float) -> Shapes:
    """Return short lines from the ends of the `lines` across any line that they nearly touch."""
    ends = np.concatenate([shapely.get_point(lines, 0), shapely.get_point(lines, -1)])
    end, other = shapely.STRtree(others).query(ends, "dwithin", gap)
    links = shapely.get_coordinates(shapely.shortest_line(ends[end], others[other]))
    starts, across = links[::2], links[1::2] - links[::2]
    starts, across = starts[across.any(axis=1)], across[across.any(axis=1)]
    beyond = across * (1 + gap / 100 / np.linalg.norm(across, axis=1, keepdims=True))
    return shapely.linestrings(np.stack([starts, starts + beyond], axis=1))


def _drop_retraced(lines: Shapes, outlines: Shapes, gap: float) -> Shapes:
    """Drop the lines that only run along the rim of a closed outline."""
    rims = shapely.boundary(outlines)
    line, rim = shapely.STRtree(rims).query(lines, "dwithin", gap)
    near, which = np.unique(rim, return_inverse=True)
    retraces = shapely.covers(shapely.buffer(rims[near], 3 * gap)[which], lines[line])
    return np.delete(lines, line[retraces])


def _untangle(lines: Shapes, gap: float) -> tuple[Shapes, Shapes]:
    """Return the outlines in a network of lines, and the lines that make none.

    Where one line parts two faces, it may be a seam or a wall, so neither is taken.
    """
    network = _noded(np.concatenate([lines, bridges(lines, lines, gap)]))
    faces, cuts, dangles, _ = map(shapely.get_parts, shapely.polygonize_full(network))
    faces = faces[shapely.area(faces) > gap * shapely.length(faces) / 2]
    rims = shapely.get_exterior_ring(faces)
    first, second = shapely.STRtree(rims).query(rims, "intersects")
    first, second = first[first != second], second[first != second]
    shared = shapely.length(shapely.intersection(rims[first], rims[second]))
    parted = np.unique(first[shared > gap])
    loose = np.concatenate([cuts, dangles])
    loose = loose[shapely.length(loose) > 3 * gap]
    outlines = shapely.polygons(np.delete(rims, parted))
    strays = [_drop_retraced(loose, outlines, gap), shapely.boundary(faces[parted])]
    return outlines, shapely.get_parts(np.concatenate(strays))


def close_outlines(paths: list[Floats], gap: float) -> tuple[Shapes, Shapes]:
    """Return the area within each closed outline, and the stray lines that are part of none."""
    rings, loose = [], []
    for path in paths:
        if len(path) > 3 and np.array_equal(path[0], path[-1]):
            rings.append(path)
        elif np.ptp(path, axis=0).any():
            loose.append(path)
    strays = shapes_of([])
    if loose:
        whole = shapely.multilinestrings(_weld_ends(loose, gap))
        chains = shapely.get_parts(shapely.line_merge(whole))
        are_closed = shapely.is_closed(chains) & (shapely.get_num_points(chains) > 3)
        rings += map(shapely.get_coordinates, chains[are_closed])
        strays = chains[~are_closed]
    outlines = shapes_of([fill_rings([ring]) for ring in rings])
    strays = _drop_retraced(strays, outlines[shapely.area(outlines) > 0], gap)
    if len(strays):
        more, strays = _untangle(strays, gap)
        outlines = np.concatenate([outlines, more])
    return outlines[shapely.area(outlines) > 0], strays
