"""DXF: the model space, seen along z, with its blocks put in.

Text, dimensions and hidden layers are left out.
"""

import collections
import logging
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import ezdxf
import numpy as np
from ezdxf import path as paths
from ezdxf import recover
from ezdxf.math import ConstructionEllipse
from ezdxf.render import TraceBuilder

from rtpsim.basics.values import Floats
from rtpsim.geometry.drawings.sketch import (
    CURVES,
    Layers,
    Sketch,
    chosen_layers,
    flattened,
    within_the_limit,
)
from rtpsim.geometry.drawings.tidying import by_fill_rule, has_a_loose_end
from rtpsim.geometry.outlines.polygons import Shape
from rtpsim.lazy import shapely

_STROKES = {"LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE"}
_AREAS = {"HATCH", "MPOLYGON", "SOLID", "TRACE"}
_UNREADABLE = {
    "REGION",
    "3DSOLID",
    "BODY",
    "SURFACE",
    "MESH",
    "3DFACE",
    "MLINE",
    "HELIX",
    "ACAD_PROXY_ENTITY",
}
BAND_EDGES = 1024  # for a whole circle of a wide line


def _opened(path: Path) -> Any:
    logging.getLogger("ezdxf").addHandler(logging.NullHandler())
    try:
        try:
            return ezdxf.readfile(path)
        except (
            ezdxf.DXFError,
            OSError,
            UnicodeError,
        ):  # many programs write what only a lenient reader takes
            return recover.readfile(path)[0]
    except ezdxf.DXFError as error:
        raise ValueError(f"is damaged, or no DXF file: {error}") from None
    except (ValueError, StopIteration, IndexError, KeyError, TypeError):
        raise ValueError("is damaged, or no DXF file") from None


def _count(entities: Iterable[Any], known: dict[str, float]) -> float:
    """With all blocks put in, found without doing that."""
    total = 0.0
    for each in entities:
        if each.dxftype() != "INSERT":
            total += len(each) if each.dxftype() in ("LWPOLYLINE", "POLYLINE") else 1
            continue
        name, block = each.dxf.name, each.block()
        if block is None or block.block.is_xref or block.block.is_xref_overlay:
            raise ValueError(
                f"takes the block '{name}' from another file, which is never opened; bind it to "
                "the drawing"
            )
        if name not in known:
            known[name] = math.inf  # if it holds itself
            known[name] = _count(block, known)
        total += each.mcount * (1 + known[name])
    return total


def _put_in(
    entities: Iterable[Any], hidden: set[str], outer: str = "0"
) -> Iterator[tuple[str, Any]]:
    """With the layer of each.

    What is on layer 0 in a block is on the layer of the block's reference.
    """
    for each in entities:
        layer = outer if each.dxf.get("layer", "0") == "0" else each.dxf.layer
        if each.dxf.get("invisible", 0):
            continue
        if each.dxftype() == "INSERT":
            for copy in each.multi_insert() if each.mcount > 1 else [each]:
                yield from _put_in(copy.virtual_entities(), hidden, layer)
        elif each.dxftype() in _STROKES | _AREAS | _UNREADABLE and layer.casefold() not in hidden:
            yield layer, each


def _in_the_plane(points: Iterable[Any]) -> Floats:
    return np.array([(each.x, each.y) for each in points]).reshape(-1, 2)


def _along_an_ellipse(ellipse: ConstructionEllipse, tolerance: float) -> Floats:
    centre, major, minor = _in_the_plane([ellipse.center, ellipse.major_axis, ellipse.minor_axis])

    def curve(shares: Floats) -> Floats:
        angles = (ellipse.start_param + shares * ellipse.param_span)[:, None]
        return centre + np.cos(angles) * major + np.sin(angles) * minor

    return flattened(curve, tolerance)


def _strokes(entity: Any, tolerance: float) -> list[Floats]:
    """Arcs are followed exactly, where ezdxf's own paths would take Bézier curves for them."""
    kind, own = entity.dxftype(), entity.dxf
    if kind == "LINE":
        return [_in_the_plane([own.start, own.end])]
    if kind in ("ARC", "CIRCLE"):
        angles = (own.start_angle, own.end_angle) if kind == "ARC" else (0, 360)
        if not own.radius:
            return []
        arc = ConstructionEllipse.from_arc(own.center, abs(own.radius), own.extrusion, *angles)
        return [_along_an_ellipse(arc, tolerance)]
    if kind == "ELLIPSE":
        return [_along_an_ellipse(entity.construction_tool(), tolerance)]
    if kind == "SPLINE":
        return [_in_the_plane(entity.flattening(tolerance, segments=16))]
    if kind == "POLYLINE" and (entity.is_polygon_mesh or entity.is_poly_face_mesh):
        raise ValueError("has a mesh, which is no outline; export its section")
    if entity.has_arc:
        return [
            stroke for each in entity.virtual_entities() for stroke in _strokes(each, tolerance)
        ]
    points = _in_the_plane(
        entity.vertices_in_wcs() if kind == "LWPOLYLINE" else entity.points_in_wcs()
    )
    if kind == "POLYLINE":  # the frame of a spline is not drawn
        points = points[
            [not each.dxf.flags & each.SPLINE_FRAME_CONTROL_POINT for each in entity.vertices]
        ]
    return [np.r_[points, points[:1]] if entity.is_closed else points]


def _rings(entity: Any, tolerance: float) -> list[Floats]:
    found = (
        paths.from_hatch(entity)
        if entity.dxftype() in ("HATCH", "MPOLYGON")
        else [paths.make_path(entity)]
    )
    rings = (
        _in_the_plane(part.flattening(tolerance, 16)) for each in found for part in each.sub_paths()
    )
    return [ring for ring in rings if len(ring) > 2]


def _is_a_band(entity: Any) -> bool:
    """An open line with a width, as editors of masks write a channel."""
    return (
        entity.dxftype() in ("LWPOLYLINE", "POLYLINE") and entity.has_width and not entity.is_closed
    )


def _covered_by(band: Any) -> Shape:
    faces = TraceBuilder.from_polyline(band, BAND_EDGES).faces_wcs(band.ocs(), 0)
    return shapely.union_all(
        [shapely.make_valid(shapely.Polygon(_in_the_plane(face))) for face in faces]
    )


def _entities(path: Path, layers: Layers) -> list[Any]:
    document, by_layer = _opened(path), collections.defaultdict(list)
    try:
        within_the_limit(_count(document.modelspace(), {}), "entities, with its blocks put in")
    except RecursionError:
        raise ValueError("has too many blocks within blocks") from None
    hidden = {
        each.dxf.name.casefold() for each in document.layers if each.is_off() or each.is_frozen()
    } | {"defpoints"}
    for layer, entity in _put_in(
        document.modelspace(), hidden - {name.casefold() for name in layers or ()}
    ):
        by_layer[layer.casefold()].append(entity)
    names = {each.dxf.name.casefold(): each.dxf.name for each in document.layers}
    chosen = chosen_layers(layers, [names.get(each, each) for each in by_layer])
    entities = [each for layer in sorted(chosen) for each in by_layer[layer.casefold()]]
    if odd := next((each.dxftype() for each in entities if each.dxftype() in _UNREADABLE), None):
        raise ValueError(f"has a {odd}, which cannot be read; explode it into lines and arcs")
    return entities


def _default_tolerance(lines: list[Any], areas: list[Any]) -> float:
    rough = [points for each in lines for points in _strokes(each, 1e300)]
    rough += [points for each in areas for points in _rings(each, 1e300)]
    return CURVES * np.ptp(np.concatenate([np.zeros((0, 2)), *rough]), axis=0).max() or 1.0


def sketch_of(path: Path, layers: Layers, tolerance: float | None) -> Sketch:
    entities = _entities(path, layers)
    lines, areas = (
        [each for each in entities if each.dxftype() in kinds] for kinds in (_STROKES, _AREAS)
    )
    tolerance = tolerance or _default_tolerance(lines, areas)
    sketch, edges = Sketch(), 0
    wide: list[Floats] = []
    for each in lines:
        strokes = _strokes(each, tolerance)
        (wide if _is_a_band(each) else sketch.strokes).extend(strokes)
        within_the_limit(edges := edges + sum(len(stroke) - 1 for stroke in strokes))
    if has_a_loose_end(wide, sketch.strokes, tolerance):
        sketch.areas = [_covered_by(each) for each in lines if _is_a_band(each)]
    else:  # the width is only that of a pen
        sketch.strokes += wide
    # A hatch only shades outlines that are there anyway, and follows their arcs less well.
    filled = (
        _rings(each, tolerance)
        for each in areas
        if not sketch.strokes
        or each.dxftype() in ("SOLID", "TRACE")
        or not each.dxf.get("associative", 0)
    )
    sketch.areas += [by_fill_rule(rings, is_even_odd=True) for rings in filled if rings]
    return sketch
