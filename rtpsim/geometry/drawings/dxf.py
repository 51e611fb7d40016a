"""DXF: the model space, seen along z, with its blocks put in."""

from __future__ import annotations

import collections
import logging
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeGuard

import ezdxf
import numpy as np
from ezdxf import bbox, recover
from ezdxf import path as paths
from ezdxf.document import Drawing as DxfDocument
from ezdxf.entities import (
    Arc,
    Circle,
    DXFEntity,
    Ellipse,
    Insert,
    Line,
    LWPolyline,
    Polyline,
    Spline,
)
from ezdxf.entities.polygon import DXFPolygon
from ezdxf.math import ConstructionEllipse, Vec3
from ezdxf.render import TraceBuilder

from rtpsim.basics.arrays import Floats
from rtpsim.geometry.drawings.curves import Fineness, points_on_arc, trace_all
from rtpsim.geometry.drawings.lines import fill_rings
from rtpsim.geometry.drawings.nesting import join
from rtpsim.geometry.drawings.sketch import (
    EVERYWHERE,
    HIDDEN,
    LETTERING,
    Fill,
    Request,
    Sketch,
    bounds_of,
    chosen_layers,
    meet_window,
    require_within_limit,
)
from rtpsim.geometry.outlines.polygons import Shapes, areas_in, shapes_of
from rtpsim.lazy import shapely, spatial

_LINES = {"LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE", "LWPOLYLINE", "POLYLINE"}
_AREAS = {"HATCH", "MPOLYGON", "SOLID", "TRACE"}
_SOLIDS = {"REGION", "3DSOLID", "BODY", "SURFACE", "MESH", "3DFACE"}
_UNREADABLE = _SOLIDS | {"MLINE", "HELIX", "ACAD_PROXY_ENTITY"}
BAND_EDGES = 1024  # for a whole circle of a wide line
BEZIER_EDGES = 16  # at least, for each piece of a spline or of a hatch's curved rim
MOST_COPIES = 5_000_000  # in one array, whose places are all worked out
_BY_BLOCK, _BY_LAYER = 0, 256  # numbers of colours
_ENTITIES = "entities, with its blocks put in"


def _open_document(path: Path) -> DxfDocument:
    logging.getLogger("ezdxf").addHandler(logging.NullHandler())
    try:
        try:
            return ezdxf.readfile(path)
        except (ezdxf.DXFError, OSError, UnicodeError):
            # Many programs write what only a lenient reader takes.
            return recover.readfile(path)[0]
    except ezdxf.DXFError as error:
        raise ValueError(f"is damaged, or no DXF file: {error}") from None
    except (ValueError, StopIteration, IndexError, KeyError, TypeError):
        raise ValueError("is damaged, or no DXF file") from None


def _in_the_plane(points: Iterable[Vec3]) -> Floats:
    return np.array([(each.x, each.y) for each in points]).reshape(-1, 2)


def _block_of(reference: Insert) -> list[DXFEntity]:
    block = reference.block()
    if block is None or block.block is None or block.block.is_xref or block.block.is_xref_overlay:
        raise ValueError(
            f"takes the block '{reference.dxf.name}' from another file, which is never opened; "
            "bind it to the drawing"
        )
    return list(block)


class _Flattener:
    """It puts blocks in, but for the copies that are hidden or beyond the window."""

    def __init__(self, document: DxfDocument, request: Request) -> None:
        asked = {name.casefold() for name in request.layers or ()}
        layers = {each.dxf.name.casefold(): each for each in document.layers}
        self.frozen = {name for name, each in layers.items() if each.is_frozen()} - asked
        off = {name for name, each in layers.items() if each.is_off()}
        self.hidden = (off | self.frozen | {"defpoints"}) - asked
        self.line_types = {name: each.dxf.linetype for name, each in layers.items()}
        self.window = request.window
        self.left_out = collections.Counter[str]()
        self._counts: dict[str, float] = {}
        self._corners: dict[str, list[Vec3]] = {}
        self._copies = 0

    def count(self, entities: Iterable[DXFEntity]) -> float:
        """Count the entities with all blocks put in, without doing that."""
        total = 0.0
        for each in entities:
            total += 1
            if isinstance(each, Insert):
                if each.dxf.name not in self._counts:
                    self._counts[each.dxf.name] = self.count(_block_of(each))
                total += each.mcount * self._counts[each.dxf.name]
        return total

    def _box_of_first_copy(self, reference: Insert) -> Floats | None:
        name = reference.dxf.name
        if name not in self._corners:
            block, corners = _block_of(reference), []
            plain = [each for each in block if each.dxftype() in _LINES | _AREAS]
            extent = bbox.extents(plain, fast=True)
            boxes = [bounds_of(_in_the_plane(extent))] if extent.has_data else []
            for each in block:
                if isinstance(each, Insert):
                    boxes += list(self._boxes(each, self._offsets(each)))
                elif _has_width(each):
                    boxes += [shapely.total_bounds(_faces_of(each))]
            if boxes:
                x0, y0, x1, y1 = bounds_of(np.reshape(boxes, (-1, 2)))
                corners = [Vec3(x, y) for x in (x0, x1) for y in (y0, y1)]
            self._corners[name] = corners
        moved = _in_the_plane(reference.matrix44().transform_vertices(self._corners[name]))
        return bounds_of(moved) if len(moved) else None

    @staticmethod
    def _offsets(reference: Insert) -> Floats:
        """Return the shift of each copy in an array, in the reference's own coordinates."""
        own = reference.dxf
        if reference.mcount > MOST_COPIES:
            raise ValueError(f"has an array of over {MOST_COPIES:,} blocks, which is the limit")
        columns = np.unique(np.arange(max(own.column_count, 1)) * own.column_spacing)
        rows = np.unique(np.arange(max(own.row_count, 1)) * own.row_spacing)
        shifts = (columns[:, None] + 1j * rows) * np.exp(1j * math.radians(own.rotation))
        return shifts.reshape(-1, 1).view(float)

    def _boxes(self, reference: Insert, offsets: Floats) -> Floats:
        box, frame = self._box_of_first_copy(reference), reference.ocs()
        shifts = offsets @ _in_the_plane([frame.ux, frame.uy])
        return np.zeros((0, 4)) if box is None else box + np.tile(shifts, 2)

    def _wanted_copies(self, reference: Insert) -> Iterator[Insert]:
        offsets = self._offsets(reference)
        if self.window != EVERYWHERE:
            near = np.flatnonzero(meet_window(self._boxes(reference, offsets), self.window))
            self.left_out["blocks beyond the window"] += len(offsets) - len(near)
            offsets = offsets[near]
        self._copies += len(offsets)
        require_within_limit(self._copies, _ENTITIES)
        for x, y in offsets:
            copy = reference.copy()
            copy.grid()
            copy.dxf.insert += Vec3(x, y)
            yield copy

    def _is_centre_line(self, entity: DXFEntity, layer: str) -> bool:
        """Tell whether it is straight, and has the dashes that mark an axis of symmetry."""
        if not isinstance(entity, Line):
            return False
        line_type = entity.dxf.linetype
        if line_type.upper() == "BYLAYER":
            line_type = self.line_types.get(layer, "")
        return bool(line_type.upper().startswith("CENTER"))

    def entities(
        self, entities: Iterable[DXFEntity], outer: str = "0"
    ) -> Iterator[tuple[str, DXFEntity]]:
        """Yield each with its layer. Layer 0 in a block is the layer of the block's reference."""
        for each in entities:
            own = each.dxf.get("layer", "0")
            layer = (outer if own == "0" else own).casefold()
            if not (isinstance(each, Insert) or each.dxftype() in _LINES | _AREAS | _UNREADABLE):
                self.left_out[LETTERING] += 1
            elif each.dxf.get("invisible", 0) or layer in self.frozen:
                self.left_out[HIDDEN] += 1
            elif isinstance(each, Insert):
                for copy in self._wanted_copies(each):
                    yield from self.entities(copy.virtual_entities(), layer)
            elif layer in self.hidden:
                self.left_out[HIDDEN] += 1
            elif self._is_centre_line(each, layer):
                self.left_out["centre lines"] += 1
            else:
                yield layer, each


def _points_on_ellipse(ellipse: ConstructionEllipse, fineness: Fineness) -> Floats:
    frame = _in_the_plane([ellipse.center, ellipse.major_axis, ellipse.minor_axis])
    return points_on_arc(frame, ellipse.start_param, ellipse.param_span, fineness)


def _points_on_polyline(line: LWPolyline | Polyline, fineness: Fineness) -> Floats:
    if isinstance(line, Polyline) and (line.is_polygon_mesh or line.is_poly_face_mesh):
        raise ValueError("has a mesh, which is no outline; export its section")
    if isinstance(line, LWPolyline):
        points = _in_the_plane(line.vertices_in_wcs())
    else:  # The frame of a spline is not drawn.
        drawn = [not each.dxf.flags & each.SPLINE_FRAME_CONTROL_POINT for each in line.vertices]
        points = _in_the_plane(line.points_in_wcs())[drawn]
    if line.has_arc:
        chain = [points[:1]]
        for piece in (path for each in line.virtual_entities() for path in _trace(each, fineness)):
            # An arc always runs anticlockwise, whichever way the line goes.
            start, end = np.linalg.norm(piece[[0, -1]] - chain[-1][-1], axis=1)
            chain.append(piece[1:] if start <= end else piece[-2::-1])
        points = np.concatenate(chain)
        points = points[:-1] if line.is_closed else points
    return np.concatenate([points, points[:1]]) if line.is_closed else points


def _follow_path(path: paths.Path, fineness: Fineness) -> Floats:
    points = _in_the_plane(path.flattening(fineness.tolerance, BEZIER_EDGES))
    return np.concatenate([points, points[:1]])


def _trace(entity: DXFEntity, fineness: Fineness) -> list[Floats]:
    """Arcs are followed exactly, where ezdxf's own paths would take Bézier curves for them."""
    own = entity.dxf
    if isinstance(entity, Line):
        return [_in_the_plane([own.start, own.end])]
    if isinstance(entity, Circle):
        if not own.radius:
            return []
        angles = (own.start_angle, own.end_angle) if isinstance(entity, Arc) else (0, 360)
        arc = ConstructionEllipse.from_arc(own.center, abs(own.radius), own.extrusion, *angles)
        return [_points_on_ellipse(arc, fineness)]
    if isinstance(entity, Ellipse):
        return [_points_on_ellipse(entity.construction_tool(), fineness)]
    if isinstance(entity, Spline):
        return [_in_the_plane(entity.flattening(fineness.tolerance, BEZIER_EDGES))]
    if isinstance(entity, LWPolyline | Polyline):
        return [_points_on_polyline(entity, fineness)]
    rims = paths.from_hatch(entity) if isinstance(entity, DXFPolygon) else [paths.make_path(entity)]
    rings = (_follow_path(part, fineness) for rim in rims for part in rim.sub_paths())
    return [ring for ring in rings if len(ring) > 3]


def _has_width(entity: DXFEntity) -> TypeGuard[LWPolyline | Polyline]:
    return isinstance(entity, LWPolyline | Polyline) and entity.has_width


def _faces_of(line: LWPolyline | Polyline) -> Shapes:
    """Return the pieces of what a line with a width covers."""
    faces = TraceBuilder.from_polyline(line, BAND_EDGES).faces_wcs(line.ocs(), 0)
    return areas_in(shapes_of([fill_rings([_in_the_plane(face)]) for face in faces]))


def _width_is_a_pen(wide: list[Floats], thin: list[Floats], gap: float) -> bool:
    """Tell whether wide lines only complete outlines of thin ones, so that none ends freely."""
    if not (wide and thin):
        return False
    ends, others = (np.concatenate([path[[0, -1]] for path in each]) for each in (wide, thin))
    of_thin = spatial.KDTree(others).query_ball_point(ends, gap, return_length=True)
    of_wide = spatial.KDTree(ends).query_ball_point(ends, gap, return_length=True)
    return bool(of_thin.any() and np.all(of_thin + of_wide > 1))


def _colour_of(entity: DXFEntity, of_layer: str) -> str:
    if entity.dxf.hasattr("true_color"):
        return f"#{entity.dxf.true_color & 0xFFFFFF:06x}"
    return of_layer if entity.dxf.color in (_BY_BLOCK, _BY_LAYER) else f"number {entity.dxf.color}"


def sketch_of(path: Path, request: Request) -> Sketch:
    document = _open_document(path)
    flattener, by_layer = _Flattener(document, request), collections.defaultdict(list)
    try:
        count = flattener.count(document.modelspace())
    except RecursionError:
        raise ValueError("has too many blocks within blocks, or one that holds itself") from None
    if request.window == EVERYWHERE:
        require_within_limit(count, _ENTITIES)
    for layer, entity in flattener.entities(document.modelspace()):
        by_layer[layer].append(entity)
    layers = {each.dxf.name.casefold(): each for each in document.layers}
    present = [layers[name].dxf.name if name in layers else name for name in by_layer]
    if not present and request.window != EVERYWHERE:
        raise ValueError("has no outlines within its window")
    chosen = sorted(name.casefold() for name in chosen_layers(request.layers, present))
    entities = [each for layer in chosen for each in by_layer[layer]]
    for each in entities:
        if each.dxftype() in _UNREADABLE:
            kind = each.dxftype()
            raise ValueError(f"has a {kind}, which cannot be read; explode it into lines and arcs")

    # A wide line reaches further than its middle, so the window must not drop it by that.
    wide = [each for each in entities if _has_width(each)]
    traced, sketch = trace_all((each for each in entities if not _has_width(each)), _trace, request)
    # Layers that are named together add up, whatever their colours.
    is_one_layer = len(chosen) == 1 and chosen[0] in layers
    of_layer = f"number {layers[chosen[0]].color}" if is_one_layer else ""
    for entity, own in traced:
        if entity.dxftype() in _AREAS:
            sketch.fills.append(Fill(fill_rings(own, True), _colour_of(entity, of_layer)))
        else:
            sketch.lines += own
    if wide:
        middles, of_bands = trace_all(wide, _trace, request._replace(window=EVERYWHERE))
        if not traced:
            sketch.tolerance = of_bands.tolerance
        pens = [own[0] for each, own in middles if not each.is_closed]
        if _width_is_a_pen(pens, sketch.lines, sketch.tolerance):
            sketch.lines += pens
            wide = [each for each in wide if each.is_closed]
        # A plain union would leave the cracks of rounding between the faces.
        bands = (join(_faces_of(each), sketch.tolerance) for each in wide)
        sketch.fills += [Fill(shapely.multipolygons(each)) for each in bands]
    sketch.left_out += flattener.left_out
    sketch.left_out["shapes on other layers"] = sum(map(len, by_layer.values())) - len(entities)
    return sketch
