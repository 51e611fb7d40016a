"""SVG, in its user units, as a viewer draws it.

A shape that is filled is an area, and one that is only stroked is a line.
"""

from __future__ import annotations

import collections
import io
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
import svgelements

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.geometry.drawings import nesting, svg_tree
from rtpsim.geometry.drawings.css import inline_styles, tag_of
from rtpsim.geometry.drawings.curves import (
    ROUND_TURN,
    Fineness,
    points_on_arc,
    points_on_bezier,
    trace_all,
)
from rtpsim.geometry.drawings.lines import fill_rings
from rtpsim.geometry.drawings.sketch import (
    EVERYWHERE,
    HIDDEN,
    Fill,
    Request,
    Sketch,
    bounds_of,
    chosen_layers,
    require_within_limit,
)
from rtpsim.geometry.outlines.polygons import Shape, Shapes, areas_in, shapes_of
from rtpsim.lazy import shapely

_URL = re.compile(r"url\([^#]*#([^)'\"]+)")
_WHITE = "#ffffff"
PALEST = 253  # of 255. A paler colour is white, which CorelDRAW writes as #fefefe
WIDE = 0.05  # of the drawing: a stroke that is wider than this is a channel, and no pen
_ROUGH = Fineness(math.inf, ROUND_TURN)


class _Clip(NamedTuple):
    shapes: list[svgelements.Shape]
    matrix: svgelements.Matrix  # of the element that is clipped


class _Visible(NamedTuple):
    shape: svgelements.Shape
    clips: tuple[_Clip, ...]


def _paint_of(shape: svgelements.Shape, key: str) -> str:
    """Return the colour of its fill or its stroke; empty if a viewer shows none."""
    paint = getattr(shape, key)
    if str(shape.values.get(key)).startswith("url("):
        return shape.values[key]
    if paint is None or paint.value is None or paint.alpha == 0:
        return ""
    if key == "stroke" and not shape.stroke_width:
        return ""
    return _WHITE if min(paint.red, paint.green, paint.blue) >= PALEST else paint.hexrgb


def _require_no_pattern(shapes: list[_Visible], by_id: dict[str, Element]) -> None:
    """Refuse a fill that is a pattern, whose tiles may be an array of pillars."""
    patterns = {name for name, each in by_id.items() if tag_of(each) == "pattern"}
    for shape, _ in shapes:
        link = _URL.search(_paint_of(shape, "fill"))
        if link and link[1] in patterns:
            raise ValueError(
                f"has a shape filled with the pattern '{link[1]}', which is not applied; draw "
                "its tiles as shapes or clones, or give it a plain fill"
            )


def _shapes_in(element: svgelements.SVGElement) -> Iterator[svgelements.Shape]:
    if isinstance(element, svgelements.Shape):
        yield element
    elif isinstance(element, svgelements.ClipPath | svgelements.Use):
        for child in element:
            yield from _shapes_in(child)


def _visible_shapes(
    element: svgelements.SVGElement,
    document: svgelements.SVG,
    clips: tuple[_Clip, ...],
    left_out: collections.Counter[str],
) -> Iterator[_Visible]:
    own = element.values.get("attributes", {})
    if re.fullmatch(r"0*\.?0*%?", own.get("opacity", "1").strip() or "1"):
        left_out[HIDDEN] += 1
        return
    if own.get("mask", "none") != "none":
        raise ValueError("has a mask, which is not applied; release it, or make it a clip path")
    link = _URL.search(own.get("clip-path", ""))
    clip = link and document.objects.get(link[1])
    if clip:
        if clip.values.get("clipPathUnits") == "objectBoundingBox":
            raise ValueError("has a clip path in shares of a box, which is not applied")
        shapes = list(_shapes_in(clip))
        clips += (_Clip(shapes, svgelements.Matrix(element.values.get("transform", ""))),)
    if isinstance(element, svgelements.Shape):
        is_painted = _paint_of(element, "fill") or _paint_of(element, "stroke")
        if is_painted and element.values.get("visibility") not in ("hidden", "collapse"):
            yield _Visible(element, clips)
        else:
            left_out[HIDDEN] += 1
    elif isinstance(element, svgelements.Group | svgelements.Use):
        for child in element:
            yield from _visible_shapes(child, document, clips, left_out)


def _points_on(segment: svgelements.PathSegment, fineness: Fineness) -> Floats:
    """Return the points of a segment after its start."""
    end = np.array([[segment.end.x, segment.end.y]], float)
    if isinstance(segment, svgelements.Arc) and segment.sweep:
        centre = np.array(tuple(segment.center))
        frame = np.array([centre, tuple(segment.prx) - centre, tuple(segment.pry) - centre])
        points = points_on_arc(frame, segment.get_start_t(), segment.sweep, fineness)
        return np.concatenate([points[1:-1], end])
    if isinstance(segment, svgelements.CubicBezier):
        controls = [segment.start, segment.control1, segment.control2, segment.end]
        return points_on_bezier([complex(each.x, each.y) for each in controls], fineness)[1:]
    if isinstance(segment, svgelements.QuadraticBezier):
        a, b, c = (complex(p.x, p.y) for p in (segment.start, segment.control, segment.end))
        return points_on_bezier([a, (a + 2 * b) / 3, (c + 2 * b) / 3, c], fineness)[1:]
    return end


def _linear_part(matrix: svgelements.Matrix) -> Floats:
    """It acts on rows of points, from the right."""
    return np.array([[matrix.a, matrix.b], [matrix.c, matrix.d]])


def _trace(shape: svgelements.Shape, matrix: svgelements.Matrix, fine: Fineness) -> list[Floats]:
    """Curves are followed before they are transformed, since that may skew them."""
    linear = _linear_part(matrix)
    stretch = math.hypot(matrix.a, matrix.b, matrix.c, matrix.d) / math.sqrt(2)
    fine = Fineness(fine.tolerance / (stretch or 1), fine.turn)
    if isinstance(shape, svgelements.Circle | svgelements.Ellipse):
        frame = np.array([[shape.cx, shape.cy], [shape.rx, 0], [0, shape.ry]], float)
        return [points_on_arc(frame, 0, math.tau, fine) @ linear + [matrix.e, matrix.f]]
    paths: list[list[Floats]] = [[]]
    for segment in shape.segments(transformed=False):
        if isinstance(segment, svgelements.Move):
            paths.append([])
        paths[-1].append(_points_on(segment, fine))
    return [np.concatenate(each) @ linear + [matrix.e, matrix.f] for each in paths if len(each) > 1]


def _area_of(shape: svgelements.Shape, paths: list[Floats], rule: str) -> Shape:
    rings = [each for each in paths if len(each) > 2]
    return fill_rings(rings, shape.values.get(rule) == "evenodd") if rings else shapely.Polygon()


def _clip_line(path: Floats, clip: Shape) -> list[Floats]:
    """A closed outline stays closed, along the rim of the clip path."""
    line = shapely.linestrings(path)
    if clip.covers(line):
        return [path]
    if len(path) > 3 and line.is_closed:
        parts = shapely.get_rings(areas_in(fill_rings([path]).intersection(clip)))
    else:
        parts = shapely.get_parts(line.intersection(clip))
    return [shapely.get_coordinates(each) for each in parts if each.length]


def _cover_stroke(
    shape: svgelements.Shape, paths: list[Floats], to_sketch: svgelements.Matrix, size: float
) -> Shape | None:
    """Return what a stroke covers, or None if it is only as wide as a pen."""
    width = shape.implicit_stroke_width if "stroke-width" in shape.values else 0
    if width <= WIDE * size:
        return None
    cap = {"round": "round", "square": "square"}.get(shape.values.get("stroke-linecap"), "flat")
    join = {"round": "round", "bevel": "bevel"}.get(shape.values.get("stroke-linejoin"), "mitre")
    # A transform stretches the pen too. The width holds its mean factor already.
    matrix = shape.transform * to_sketch
    stretch: Floats = np.eye(2)
    if shape.values.get("vector-effect") != "non-scaling-stroke":
        stretch = _linear_part(matrix) / math.sqrt(abs(matrix.determinant))
    lines = [shapely.linestrings(each @ np.linalg.inv(stretch)) for each in paths]
    bands = shapely.buffer(
        lines, width / 2, quad_segs=64, cap_style=cap, join_style=join, mitre_limit=4
    )
    return shapely.union_all(shapely.transform(bands, lambda points: points @ stretch))


def _cover_ink(areas: Shapes, colours: list[str]) -> Mask:
    """Return whether each area lies over an earlier one that is not white."""
    over, under = shapely.STRtree(areas).query(areas, "intersects")
    covers = (over > under) & (np.array(colours)[under] != _WHITE)
    return np.isin(np.arange(len(areas)), over[covers])


def _draw(
    traced: list[tuple[_Visible, list[Floats]]], to_sketch: svgelements.Matrix, sketch: Sketch
) -> None:
    """Add the shapes to the sketch. White is the paper, unless nothing else is drawn."""
    colours = [_paint_of(each.shape, "fill") for each, _ in traced]
    has_ink = bool(set(colours) - {"", _WHITE})
    has_lines = any(_paint_of(each.shape, "stroke") for each, _ in traced)
    size = np.ptp(np.concatenate([path for _, own in traced for path in own]), axis=0).max()
    fineness, regions = Fineness(sketch.tolerance, ROUND_TURN), {}
    fills = [
        _area_of(each.shape, paths, "fill-rule") if colour else shapely.Polygon()
        for (each, paths), colour in zip(traced, colours, strict=True)
    ]
    rub_out = np.zeros(len(fills), bool)
    if has_ink and _WHITE in colours:
        rub_out = _cover_ink(shapes_of(fills), colours)
    for ((shape, clips), paths), colour, area, rubs_out in zip(
        traced, colours, fills, rub_out, strict=True
    ):
        is_stroked = _paint_of(shape, "stroke")
        shows_stroke = is_stroked and not (has_ink and is_stroked == _WHITE)
        # Of a white shape on bare paper, a viewer shows only the stroke.
        if area.is_empty or (colour == _WHITE and shows_stroke and not rubs_out):
            band = _cover_stroke(shape, paths, to_sketch, size) if is_stroked else None
            if band is not None:
                area, colour, paths = band, is_stroked, []
            else:
                area, paths = shapely.Polygon(), paths if is_stroked else []
        else:
            paths = []
        for clip in clips:
            if id(clip) not in regions:
                outer = clip.matrix * to_sketch
                areas = [
                    _area_of(each, _trace(each, each.transform * outer, fineness), "clip-rule")
                    for each in clip.shapes
                ]
                regions[id(clip)] = shapely.union_all(areas)
            area = shapely.intersection(area, regions[id(clip)])
            paths = [part for path in paths for part in _clip_line(path, regions[id(clip)])]
        sketch.lines += paths
        if area.area:
            sketch.fills.append(Fill(area, colour))
    if has_lines or has_ink:
        visible = nesting.paint(sketch.fills)
        visible.pop(_WHITE, None)
        sketch.fills = [Fill(area, colour) for colour, own in visible.items() for area in own]


def _keep_to_page(sketch: Sketch, page: Floats) -> None:
    """A viewer shows only the page, so that is the window if anything reaches beyond it."""
    areas = shapely.get_coordinates([each.area for each in sketch.fills])
    points = np.concatenate([areas, *sketch.lines])
    if np.any((points < -sketch.tolerance) | (points > page[2:] + sketch.tolerance)):
        sketch.window = 0.0, 0.0, float(page[2]), float(page[3])
        boxes = [*map(bounds_of, sketch.lines), *(each.area.bounds for each in sketch.fills)]
        beyond = (np.array(boxes) - sketch.window) * [-1, -1, 1, 1] > sketch.tolerance
        sketch.left_out["shapes off the page, wholly or in part"] = int(beyond.any(axis=1).sum())


def sketch_of(path: Path, request: Request) -> Sketch:
    left_out = collections.Counter[str]()
    try:
        root = svg_tree.parse_xml(path)
        inline_styles(root)
        svg_tree.set_aside(root, left_out)
        by_id = {each.get("id", ""): each for each in root.iter()}
        require_within_limit(
            svg_tree.count_elements(root, by_id, {}), "elements, with all that it uses"
        )
        svg_tree.mark_layers(root, request.layers)
        page = svg_tree.take_page(root)
        if page is not None:
            svg_tree.resolve_percentages(root, *page[2:])
        svg_tree.place_insets(root)
        svg_tree.fit_symbols(root, by_id, page)
        text = ElementTree.tostring(root)
        left_out[HIDDEN] = len(re.findall(rb"display\s*[:=]\W*none", text))
        document = svgelements.SVG.parse(io.BytesIO(text), reify=False, on_error="raise")
        found = list(_visible_shapes(document, document, (), left_out))
    except RecursionError:
        raise ValueError("has too many groups within groups") from None
    except (TypeError, IndexError, AttributeError) as error:
        raise ValueError(f"is damaged: {error}") from None
    layers = [each.shape.values.get(svg_tree.LAYER, svg_tree.NO_LAYER) for each in found]
    chosen = chosen_layers(request.layers, layers)
    shapes = [each for each, layer in zip(found, layers, strict=True) if layer in chosen]
    left_out["shapes on other layers"] = len(found) - len(shapes)
    _require_no_pattern(shapes, by_id)
    if page is None:
        rough = (_trace(shape, shape.transform, _ROUGH) for shape, _ in shapes)
        left, top = 0, 0
        height = max((path[:, 1].max() for own in rough for path in own), default=0)
    else:
        left, top, _, height = page
    if request.y_is_down:
        to_sketch = svgelements.Matrix(1, 0, 0, 1, -left, -top)
    else:
        to_sketch = svgelements.Matrix(1, 0, 0, -1, -left, top + height)

    def trace(each: _Visible, fineness: Fineness) -> list[Floats]:
        return _trace(each.shape, each.shape.transform * to_sketch, fineness)

    traced, sketch = trace_all(shapes, trace, request)
    sketch.left_out += left_out
    sketch.height = float(height)
    if traced:
        _draw(traced, to_sketch, sketch)
    if page is not None and request.window == EVERYWHERE:
        _keep_to_page(sketch, page)
    return sketch
