"""How the shapes of a drawing lie to each other: joined, doubled, or one within another."""

from __future__ import annotations

import numpy as np

from rtpsim.basics.arrays import Floats, Indices
from rtpsim.geometry.drawings.sketch import Fill
from rtpsim.geometry.outlines.polygons import Shape, Shapes, areas_in, edges_of, grown, shapes_of
from rtpsim.lazy import shapely, spatial

SEAM = 0.01  # of the tolerance: areas that are this near were meant to abut
ALIKE = 3e-3  # of its area, by which two tracings of one curve may differ
# of an inner outline. One that follows the outer rim so far is a stretch of channel drawn again.
# A notch, even a triangle in a corner, follows it less.
REDRAWN = 0.65
GRAZING = 0.03  # of its size, by which a pillar crosses a rim if ALIKE of its area lies beyond it
# By which the logarithms of a pillar's area and of its slenderness may differ from another's.
LIKE_A_PILLAR = (0.7, 0.05)
AS_WIDE = 0.9  # of a channel. A pillar is narrower, and a joint or a port is not
SLENDER = 3  # the slenderness of a strip of 1 by 7
PROBES = 32  # points along an outline, to see how much of it follows the rim of a fill


def _pairs(shapes: Shapes, distance: float) -> tuple[Indices, Indices]:
    """Return each pair of shapes within that distance once, with the larger one first."""
    reach = shapely.bounds(shapes) + distance * np.array([-1, -1, 1, 1])
    first, second = shapely.STRtree(shapes).query(shapely.box(*reach.T))
    rank = np.argsort(np.argsort(shapely.area(shapes), kind="stable"))
    first, second = first[rank[first] > rank[second]], second[rank[first] > rank[second]]
    shapely.prepare(shapes[first])
    are_near = shapely.dwithin(shapes[first], shapes[second], distance)
    return first[are_near], second[are_near]


def join(shapes: Shapes, tolerance: float) -> Shapes:
    """Return the connected parts of the shapes' union. A shape that meets no other is untouched."""
    seam = SEAM * tolerance
    meeting = np.unique(_pairs(shapes, seam))
    parts = areas_in(shapely.disjoint_subset_union_all(shapes[meeting]))
    closed = shapely.disjoint_subset_union_all(grown(parts, seam))
    parts = shapely.simplify(grown(areas_in(closed), -seam), seam / 1e4, preserve_topology=False)
    return areas_in(np.concatenate([np.delete(shapes, meeting), parts]))


def paint(fills: list[Fill]) -> dict[str, Shapes]:
    """Return what stays visible of each colour, when later fills cover earlier ones."""
    areas = shapes_of([each.area for each in fills])
    colours = np.array([each.colour for each in fills], str)
    visible = areas.copy()
    if len(set(colours) - {""}) > 1:
        under, over = shapely.STRtree(areas).query(areas, "intersects")
        hides = (over > under) & (colours[over] != colours[under])
        covered, starts = np.unique(under[hides], return_index=True)
        for number, covers in zip(covered, np.split(over[hides], starts[1:]), strict=False):
            cover = shapely.disjoint_subset_union_all(areas[covers])
            visible[number] = shapely.difference(areas[number], cover)
    parts = {str(each): areas_in(visible[colours == each]) for each in dict.fromkeys(colours)}
    return {colour: own for colour, own in parts.items() if len(own)}


def count_covered(areas: Shapes) -> int:
    """Count the areas that lie well within another one."""
    return len(np.unique(shapely.STRtree(areas).query(areas, "contains_properly")[1]))


def shares_within(inner: Shapes, outer: Shapes) -> Floats:
    """Return the share of each inner shape's area that lies in the outer one beside it."""
    shapely.prepare(outer)
    shares = shapely.covers(outer, inner).astype(float)
    rest = (shares == 0) & shapely.intersects(outer, inner)
    common = shapely.intersection(inner[rest], outer[rest])
    shares[rest] = shapely.area(common) / shapely.area(inner[rest])
    return shares


def _shares_along(outlines: Shapes, areas: Shapes, most_slack: float = np.inf) -> Floats:
    """Return the share of each outline's length that runs along the rim of one of the areas."""
    rims = shapely.STRtree(shapely.linestrings(edges_of(shapely.multipolygons(areas))))
    shares = (np.arange(PROBES) + 0.5) / PROBES
    own_rims = shapely.boundary(outlines)[:, None]
    probes = shapely.line_interpolate_point(own_rims, shares, normalized=True)
    # The slack goes by each outline's own width, so a pillar near a rim is not taken for it.
    slack = np.minimum(4 * ALIKE * shapely.area(outlines) / shapely.length(outlines), most_slack)
    on_a_rim = np.unique(rims.query(probes.ravel(), "dwithin", np.repeat(slack, PROBES))[0])
    return np.bincount(on_a_rim // PROBES, minlength=len(outlines)) / PROBES


def drop_rims(outlines: Shapes, fills: Shapes) -> Shapes:
    """Drop the outlines that only trace the rim of what is filled, as round a hatch."""
    if not (len(outlines) and len(fills)):
        return outlines
    along = _shares_along(outlines, fills)
    are_rims = along > 0.9
    # One hatch may also fill several outlines that overlap.
    partly = np.flatnonzero(~are_rims & (along > 0.25))
    outline, fill = shapely.STRtree(fills).query(outlines[partly])
    filled = np.bincount(outline, shares_within(outlines[partly[outline]], fills[fill]))
    are_rims[partly[np.flatnonzero(filled > 1 - ALIKE)]] = True
    return outlines[~are_rims]


def _inner_ones(shapes: Shapes, tolerance: float) -> tuple[Indices, Indices]:
    """Return the shapes that repeat another one, and those that lie within another one."""
    outer, inner = _pairs(shapes, 0.0)
    boxes = shapely.bounds(shapes)
    beyond = ((boxes[inner] - boxes[outer]) * [-1, -1, 1, 1]).max(axis=1)
    is_near = beyond <= 2 * tolerance + GRAZING * np.sqrt(shapely.area(shapes[inner]))
    outer, inner = outer[is_near], inner[is_near]
    is_within = shares_within(shapes[inner], shapes[outer]) > 1 - ALIKE
    area, rim = shapely.area(shapes[outer]), shapely.length(shapes[outer])
    is_as_large = area - shapely.area(shapes[inner]) <= np.minimum(ALIKE * area, tolerance * rim)
    return inner[is_within & is_as_large], inner[is_within]


def _widths(shapes: Shapes, numbers: Indices) -> Floats:
    """Return the diameter of the largest disc in each of those shapes."""
    distinct, places = np.unique(numbers, return_inverse=True)
    return 2 * shapely.length(shapely.maximum_inscribed_circle(shapes[distinct]))[places]


def _on_seams(shapes: Shapes, joined: Shapes) -> Indices:
    """Return the shapes that lie within several others together, clear of the joint rim.

    One that would plug a junction only rounds it, and is not among them.
    """
    clear = np.unique(shapely.STRtree(shapes).query(joined, "contains_properly")[1])
    tree, found = shapely.STRtree(shapes), []
    for number in clear:
        others = np.setdiff1d(tree.query(shapes[number], "intersects"), number)
        bare = shapely.difference(shapes[number], shapely.union_all(shapes[others]))
        if bare.area < ALIKE * shapely.area(shapes[number]):
            own, *of_others = _widths(shapes, np.r_[number, others])
            if own < AS_WIDE * max(of_others):
                found.append(number)
    return np.array(found, np.intp)


def nest(shapes: Shapes, tolerance: float) -> list[Shapes]:
    """Sort shapes by depth: the outermost, the holes in those, the islands in those, and so on.

    At each depth, those that overlap or abut are joined.
    """
    levels = []
    while len(shapes):
        doubled, inner = _inner_ones(shapes, tolerance)
        outermost = np.delete(shapes, inner)
        levels.append(join(outermost, tolerance))
        on_seams = _on_seams(outermost, levels[-1])
        shapes = np.concatenate([shapes[np.setdiff1d(inner, doubled)], outermost[on_seams]])
        # The rims are taken as they were drawn: joining takes away those round a junction.
        shapes = shapes[_shares_along(shapes, np.delete(outermost, on_seams), tolerance) < REDRAWN]
    return levels


def slenderness(shapes: Shapes) -> Floats:
    """Return each perimeter², over that of a disc with the same area."""
    return shapely.length(shapes) ** 2 / (4 * np.pi * np.maximum(shapely.area(shapes), 1e-300))


def _measures(shapes: Shapes) -> Floats:
    area = np.maximum(shapely.area(shapes), 1e-300)
    return np.log([area, slenderness(shapes)]).T / LIKE_A_PILLAR


def pillars_across_rim(outlines: Shapes, levels: list[Shapes], tolerance: float) -> Indices:
    """Return the outlines that are like a hole, but lie partly beyond the shape that they meet.

    An array of pillars often runs over the rim of its chamber, or just touches it from outside. But
    a port does that too.
    """
    if len(levels) < 2 or not len(levels[1]):
        return np.zeros(0, np.intp)
    of_holes, own = _measures(levels[1]), _measures(outlines)
    are_like = spatial.KDTree(of_holes).query(own, p=np.inf)[0] < 1
    are_like[shapely.STRtree(outlines).query(levels[0], "contains_properly")[1]] = False
    alike = np.flatnonzero(are_like)
    pillar, other = shapely.STRtree(outlines).query(outlines[alike], "dwithin", SEAM * tolerance)
    is_larger = shapely.area(outlines[other]) > 2 * shapely.area(outlines[alike[pillar]])
    pillar, other = alike[pillar[is_larger]], other[is_larger]
    shares = shares_within(outlines[pillar], outlines[other])
    is_across = (shares > ALIKE) & (shares < 1 - ALIKE)
    if (is_outside := shares <= ALIKE).any():  # A pocket abuts along one of its sides.
        along = _shares_along(outlines[pillar[is_outside]], outlines[np.unique(other[is_outside])])
        is_across[is_outside] = along < 1 / 8
    is_across &= (shares > 1 / 4) | (slenderness(outlines[pillar]) < SLENDER)  # or it is a trench
    are_holes = np.isin(pillar[is_across], pillar[shares >= 1 - ALIKE])  # in yet another outline
    pillar, other = pillar[is_across], other[is_across]
    are_narrow = _widths(outlines, pillar) < AS_WIDE * _widths(outlines, other)
    return np.unique(pillar[are_narrow | are_holes])


def alternate(levels: list[Shapes]) -> Shape:
    """Return the outermost level without its holes, with their islands, and so on."""
    area = shapely.Polygon()
    for level in reversed(levels):
        whole = shapely.multipolygons(level)
        area = whole if area.is_empty else shapely.difference(whole, area)
    return area
