"""Decides which pieces of a drawing are fluid, or says why the drawing does not tell."""

from __future__ import annotations

import collections
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Indices, Mask
from rtpsim.basics.values import ConfigError
from rtpsim.geometry.drawings import nesting
from rtpsim.geometry.drawings.lines import bridges, close_outlines, cut_plane
from rtpsim.geometry.drawings.nesting import SLENDER
from rtpsim.geometry.drawings.sketch import EVERYWHERE, Request, Sketch
from rtpsim.geometry.outlines.polygons import Shape, Shapes, areas_in, place, shapes_of
from rtpsim.lazy import shapely

_NAME_A_POINT = "give a point in the fluid, or several, as in 'contains: [x, y]'"
# The slenderness of strips of 1 by 17 and 90.
BRANCHED, WINDING = 6, 30
MOST = 0.6  # of the area of all holes in a shape. A hole with more stands alone


class Fluid(NamedTuple):
    area: Shape
    left_out: collections.Counter[str]  # how many of each kind
    unused: Shapes  # the lines of what was left out, where it has a place


class _Layout(NamedTuple):
    """The shapes of a sketch, sorted by the part that they play."""

    levels: list[Shapes]  # the outermost areas, their holes, the islands in those, and so on
    colours: dict[str, Shapes]  # what is visible of each
    frames: Shapes  # unfilled outlines round something filled
    strays: Shapes  # lines that are part of no closed outline
    straddlers: Shapes  # outlines across a rim, which may be pillars or ports


def _sort_shapes(sketch: Sketch, window: Shape | None, in_the_fluid: Shape) -> _Layout:
    outlines, strays = close_outlines(sketch.lines, sketch.tolerance)
    colours = nesting.paint(sketch.fills)
    if window is not None:
        outlines = outlines[shapely.intersects(window, outlines)]
        strays = shapely.get_parts(shapely.intersection(strays, window))
        strays = strays[shapely.length(strays) > 0]
    filled = nesting.join(np.concatenate([shapes_of([]), *colours.values()]), sketch.tolerance)
    outlines = nesting.drop_rims(outlines, filled)
    outline, fill = shapely.STRtree(filled).query(outlines)
    is_larger = shapely.area(outlines[outline]) > shapely.area(filled[fill]) / 2
    outline, fill = outline[is_larger], fill[is_larger]
    frames = np.unique(outline[nesting.shares_within(filled[fill], outlines[outline]) > 0.5])
    others = np.delete(outlines, frames)
    shapes = np.concatenate([others, filled])
    levels = nesting.nest(shapes, sketch.tolerance) if len(others) else [filled]
    across = nesting.pillars_across_rim(shapes, levels, sketch.tolerance)
    across = across[across < len(others)]  # what is filled is fluid
    across = across[~shapely.intersects(in_the_fluid, shapes[across])]  # and so is a named port
    if len(across):
        levels = nesting.nest(np.delete(shapes, across), sketch.tolerance)
    return _Layout(levels, colours, outlines[frames], strays, shapes[across])


def _place_within(area: Shape, scale: Floats) -> str:
    return place(scale * shapely.get_coordinates(shapely.point_on_surface(area))[0])


def _require_one_meaning(layout: _Layout, tolerance: float, scale: Floats) -> None:
    named = [colour for colour in layout.colours if colour]
    if len(named) > 1:
        cause = f"has fills of several colours ({', '.join(named[:10])}), and any may be the fluid"
    elif len(layout.frames):
        corner = place(scale * shapely.get_coordinates(layout.frames[0])[0])
        cause = (
            f"has filled shapes within an unfilled outline, which passes {corner}. They may be "
            "channels in a frame, or obstacles in a chamber"
        )
    elif len(layout.straddlers):
        point = _place_within(layout.straddlers[0], scale)
        cause = (
            f"has an outline across a rim, round {point}, which may be a pillar or a port. Each "
            "port needs a point of its own"
        )
    elif len(layout.strays):
        ends = shapely.get_coordinates(shapely.boundary(shapely.multilinestrings(layout.strays)))
        rims = shapely.boundary(shapely.multipolygons(np.concatenate(layout.levels)))
        ends = ends[~shapely.dwithin(rims, shapely.points(ends), tolerance)]
        if len(ends):
            cause = (
                f"has an outline that is open at {place(scale * ends[0])}. Close it, or raise "
                "'tolerance' over the gap. A channel needs both of its sides drawn, so convert a "
                "stroke to a path; a thin wall is a 'line'. To leave out the lines that cut off "
                "nothing"
            )
            raise ConfigError(f"is needed, as the drawing {cause}, {_NAME_A_POINT}", "contains")
        near = place(scale * shapely.get_coordinates(layout.strays[0])[0])
        cause = f"has lines that branch near {near}, and may be seams or walls"
    else:
        return
    raise ConfigError(f"is needed, as the drawing {cause}; {_NAME_A_POINT}", "contains")


def _are_convex(shapes: Shapes) -> Mask:
    return shapely.area(shapes) > 0.9 * shapely.area(shapely.convex_hull(shapes))


def _may_be_a_channel(hole: Shape, scale: Floats) -> ConfigError:
    return ConfigError(
        f"is needed, as the long shape round {_place_within(hole, scale)} may be a channel in a "
        f"frame, or an obstacle in a chamber; {_NAME_A_POINT}",
        "contains",
    )


def _require_no_cut_plate(levels: list[Shapes], scale: Floats) -> None:
    """Refuse a convex shape that a slender one cuts in two, as a channel from edge to edge does."""
    if len(levels) < 2:
        return
    plates, holes = (
        levels[0][_are_convex(levels[0])],
        levels[1][nesting.slenderness(levels[1]) > SLENDER],
    )
    for hole, plate in shapely.STRtree(plates).query(holes, "intersects").T:
        parts = shapely.area(areas_in(shapely.difference(plates[plate], holes[hole])))
        if np.sum(parts > shapely.area(holes[hole])) > 1:
            raise _may_be_a_channel(holes[hole], scale)


def _require_no_plate(area: Shape, scale: Floats) -> None:
    """Refuse what looks like the plate round a channel: a convex shape with a slender hole.

    So is one whose largest hole has islands, since pillars seldom hold fluid of their own.
    """
    parts = areas_in(area)
    rings, part = shapely.get_rings(parts, return_index=True)
    is_shell = np.diff(part, prepend=-1) > 0
    within = shapely.polygons(rings)
    shells, holes, part = within[is_shell], within[~is_shell], part[~is_shell]
    sizes = np.ptp(shapely.bounds(within).reshape(-1, 2, 2), axis=1).max(axis=1)
    is_long = sizes[~is_shell] > sizes[is_shell][part] / 2
    # A loop of channel has a large hole, and is no plate.
    is_plate = _are_convex(shells) & (shapely.area(parts) > shapely.area(shells) / 2)
    # Slender obstacles mostly come in arrays.
    is_lone = shapely.area(holes) > MOST * np.bincount(part, shapely.area(holes))[part]
    most = np.select([is_long, is_lone], [SLENDER, BRANCHED], WINDING)
    channels = holes[is_plate[part] & (nesting.slenderness(holes) > most)]
    if len(channels):
        raise _may_be_a_channel(channels[0], scale)
    by_size = np.argsort(-shapely.area(holes), kind="stable")
    largest = by_size[np.unique(part[by_size], return_index=True)[1]]
    largest = holes[largest[is_plate[part[largest]]]]
    chambers = largest[shapely.STRtree(parts).query(largest, "contains")[0]]
    if len(chambers):
        point = _place_within(shapely.difference(chambers[0], area), scale)
        raise ConfigError(
            f"is needed, as the shape round {point} may be a chamber with pillars in a frame, or "
            f"a hollow obstacle; {_NAME_A_POINT}",
            "contains",
        )


def _cut_into_pieces(layout: _Layout, window: Shape | None, tolerance: float) -> Shapes:
    """Cut the plane along all that can be a wall."""
    areas = [*layout.levels, layout.straddlers, shapes_of([] if window is None else [window])]
    if len(layout.colours.keys() - {""}) > 1:
        areas += [nesting.join(each, tolerance) for each in layout.colours.values()]
    # A channel that runs out over its frame is not cut by it.
    frames = shapely.difference(
        shapely.boundary(layout.frames), shapely.multipolygons(layout.levels[0])
    )
    lines = shapely.get_parts(np.concatenate([frames, layout.strays]))
    lines = lines[~shapely.is_empty(lines)]
    walls = np.concatenate([shapely.get_parts(shapely.boundary(np.concatenate(areas))), lines])
    pieces = cut_plane(np.concatenate([walls, bridges(lines, walls, tolerance)]))
    if window is None:
        return pieces
    return pieces[shapely.intersects(window, shapely.point_on_surface(pieces))]


def _reached_from(points: Floats, pieces: Shapes, scale: Floats) -> Indices:
    found = []
    for point in points:
        holders = np.flatnonzero(shapely.contains_xy(pieces, *point))
        if not len(holders):
            extent = ""
            if len(pieces):
                low, high = np.sort(scale * shapely.total_bounds(pieces).reshape(2, 2), axis=0)
                extent = f"; those reach from {place(low)} to {place(high)}"
            raise ConfigError(
                f"{place(scale * point)} is on a wall, or in none of the closed pieces of the "
                f"drawing{extent}. A gap in an outline is closed by a larger 'tolerance'",
                "contains",
            )
        found.append(holders[0])
    return np.unique(found)


def _parted_by_lines(area: Shape, others: Shapes, lines: Shapes, tolerance: float) -> Indices:
    """Return the other pieces that only one of the lines parts from the area."""
    tree = shapely.STRtree(lines)
    near = np.unique(tree.query(others, "dwithin", tolerance)[0])
    borders = shapely.intersection(shapely.boundary(others[near]), area.boundary)
    edges, piece = shapely.get_parts(borders, return_index=True)
    is_a_line = shapely.length(edges) > tolerance
    middles = shapely.line_interpolate_point(edges[is_a_line], 0.5, normalized=True)
    return near[np.unique(piece[is_a_line][tree.query(middles, "dwithin", tolerance)[0]])]


def find_fluid(sketch: Sketch, request: Request, scale: Floats) -> Fluid:
    """Return the fluid in the sketch's units. Messages give places times the `scale`."""
    window = None if sketch.window == EVERYWHERE else shapely.box(*sketch.window)
    layout = _sort_shapes(sketch, window, shapely.MultiPoint(request.contains or None))
    left_out, unused = sketch.left_out, shapes_of([])
    left_out["filled shapes that lie within others"] = sum(
        map(nesting.count_covered, layout.colours.values())
    )
    if request.contains:
        pieces = _cut_into_pieces(layout, window, sketch.tolerance)
        reached = _reached_from(np.array(request.contains), pieces, scale)
        area = shapely.multipolygons(nesting.join(pieces[reached], sketch.tolerance))
        # The obstacles in the fluid and the solid round it are no loss.
        others = np.delete(pieces, reached)
        shapely.prepare(area)
        are_lost = ~shapely.dwithin(area, others, nesting.SEAM * sketch.tolerance)
        are_lost[_parted_by_lines(area, others, layout.strays, sketch.tolerance)] = True
        others = others[are_lost]
        astray = layout.strays[~shapely.is_closed(layout.strays)]
        middles = shapely.line_interpolate_point(astray, 0.5, normalized=True)
        astray = astray[~shapely.dwithin(area.boundary, middles, sketch.tolerance)]
        left_out["pieces that cannot be reached"] = len(others)
        left_out["frames"] = int(np.sum(~shapely.dwithin(area, shapely.boundary(layout.frames), 0)))
        left_out["outlines across a rim, taken for pillars"] = len(layout.straddlers)
        left_out["open lines"] = len(astray)
        rims = shapely.boundary(np.concatenate([others, layout.frames]))
        unused = shapely.get_parts(np.concatenate([rims, astray]))
    else:
        _require_one_meaning(layout, sketch.tolerance, scale)
        area = nesting.alternate(layout.levels)
        if request.invert and not sketch.names_the_fluid:
            area = shapely.difference(window, area)
        elif not sketch.names_the_fluid:
            _require_no_cut_plate(layout.levels, scale)
            _require_no_plate(area, scale)
        area = area if window is None else shapely.intersection(area, window)
    parts = areas_in(area)
    if not len(parts):
        raise ValueError(f"has no closed outlines{'' if window is None else ' within its window'}")
    return Fluid(shapely.multipolygons(parts), +left_out, unused)
