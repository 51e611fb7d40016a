"""SVG, in its user units, with y turned up from the lower left corner of its page.

A shape that is filled is an area, and one that is not is a line. Text and images are left out.
"""

import io
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import svgelements
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from rtpsim.basics.values import Floats
from rtpsim.geometry.drawings.sketch import (
    CURVES,
    Layers,
    Sketch,
    chosen_layers,
    flattened,
    within_the_limit,
)
from rtpsim.geometry.drawings.tidying import by_fill_rule
from rtpsim.lazy import shapely

_INKSCAPE, _LINK = (
    "{http://www.inkscape.org/namespaces/inkscape}",
    "{http://www.w3.org/1999/xlink}href",
)
_NEVER_DRAWN = {"symbol", "marker", "mask", "clipPath", "pattern"}
_LEFT_OUT = {"image", "text", "foreignObject", "script", "metadata"}
_LAYER, _NO_LAYER, _WHITE = "rtpsim-layer", "none", "#ffffff"


def _tag(element: Any) -> str:
    return element.tag.rpartition("}")[2]


def _count(element: Any, by_id: dict[str, Any], known: dict[Any, float]) -> float:
    """Of its elements, with all that they use put in, found without doing that."""
    if element not in known:
        known[element], parts = np.inf, list(element)  # if it uses itself
        if _tag(element) == "use":
            link = element.get("href") or element.get(_LINK) or ""
            if not (link.startswith("#") and link[1:] in by_id):
                raise ValueError(
                    f"uses '{link[:80]}', which it does not hold; no other file or address is "
                    "opened"
                )
            parts.append(by_id[link[1:]])
        known[element] = (
            1 + len(element.get("d", "")) / 10 + sum(_count(each, by_id, known) for each in parts)
        )
    return known[element]


def _prepared(path: Path, layers: Layers) -> tuple[Any, Floats | None]:
    """Its root, with each layer marked and in user units; and its page as x, y, width and height,
    if it has one.
    """
    try:
        root = fromstring(path.read_bytes().lstrip(), forbid_entities=True)
    except DefusedXmlException:
        raise ValueError(
            "defines XML entities, which are not expanded; save it as plain SVG"
        ) from None
    except ElementTree.ParseError as error:
        raise ValueError(f"is damaged, or no SVG file: {error}") from None
    hidden = ElementTree.Element("defs")
    for parent in list(root.iter()):
        for child in [each for each in parent if _tag(each) in _NEVER_DRAWN | _LEFT_OUT]:
            parent.remove(child)
            hidden.extend(
                [child]
                if _tag(child) in _NEVER_DRAWN
                else [ElementTree.Element("g", id=child.get("id", ""))]
            )
    root.append(hidden)
    within_the_limit(
        _count(root, {each.get("id"): each for each in root.iter()}, {}),
        "elements, with all that it uses",
    )
    wanted = {name.casefold() for name in layers or ()}
    for each in root.iter():
        name = next(
            (
                own
                for own in (each.get(_INKSCAPE + "label"), each.get("id"))
                if own and own.casefold() in wanted
            ),
            None,
        )
        if name or (each.get(_INKSCAPE + "groupmode") == "layer" and not layers):
            each.set(_LAYER, name or each.get(_INKSCAPE + "label") or each.get("id", _NO_LAYER))
    sizes = [
        svgelements.Length(root.attrib.pop(key, "100%")).value(ppi=96)
        for key in ("width", "height")
    ]
    if box := root.attrib.pop("viewBox", "").replace(",", " ").split():
        return root, np.array(box, float)
    return root, np.array([0, 0, *sizes]) if all(
        isinstance(each, int | float) for each in sizes
    ) else None


def _paths(shape: Any, tolerance: float) -> list[Floats]:
    """Curves are followed before the shape's transform, which may skew them."""
    matrix, found = shape.transform, [[]]  # type: Any, list[list[Any]]
    linear = np.array([[matrix.a, matrix.b], [matrix.c, matrix.d]])
    for segment in shape.segments(transformed=False):
        if isinstance(segment, svgelements.Move):
            found.append([[tuple(segment.end)]])
        elif isinstance(segment, svgelements.Linear):
            found[-1].append([tuple(segment.end)])
        else:
            found[-1].append(
                flattened(segment.npoint, tolerance / (np.linalg.norm(linear, 2) or 1))[1:]
            )
    return [np.concatenate(each) @ linear + [matrix.e, matrix.f] for each in found if len(each) > 1]


def _is_painted(shape: Any, key: str) -> bool:
    paint = getattr(shape, key)
    return paint is not None and paint.value is not None and paint.alpha != 0


def _painted(shapes: list[Any], paths: list[list[Floats]]) -> Sketch:
    """In their order. White rubs out what is under it, unless there is nothing else."""
    sketch, fills = Sketch(), [_is_painted(shape, "fill") and shape.fill.hexrgb for shape in shapes]
    has_ink = any(fill and fill != _WHITE for fill in fills)
    has_lines = any(_is_painted(shape, "stroke") for shape in shapes)
    for shape, fill, own in zip(shapes, fills, paths, strict=True):
        if fill == _WHITE and has_lines and not has_ink:  # paper, with or without a line round it
            sketch.strokes += own if _is_painted(shape, "stroke") else []
            continue
        rings = [each for each in own if len(each) > 2] if fill else []
        sketch.strokes += [each for each in own if not rings or len(each) == 2]
        area = by_fill_rule(rings, shape.values.get("fill-rule") == "evenodd") if rings else None
        if area is not None and fill == _WHITE and has_ink:
            sketch.areas = [
                each for each in shapely.difference(sketch.areas, area) if not each.is_empty
            ]
        elif area is not None:
            sketch.areas.append(area)
    return sketch


def sketch_of(path: Path, layers: Layers, tolerance: float | None) -> Sketch:
    try:
        root, page = _prepared(path, layers)
        parsed = svgelements.SVG.parse(
            io.BytesIO(ElementTree.tostring(root)), reify=False, on_error="raise"
        )
    except RecursionError:
        raise ValueError("has too many groups within groups") from None
    except (TypeError, IndexError, AttributeError) as error:
        raise ValueError(f"is damaged: {error}") from None
    shapes = (
        [each for each in parsed.elements() if isinstance(each, svgelements.Shape)]
        if _tag(root) == "svg"
        else []
    )
    shapes = [
        each for each in shapes if each.values.get("visibility") not in ("hidden", "collapse")
    ]
    chosen = chosen_layers(layers, [each.values.get(_LAYER, _NO_LAYER) for each in shapes])
    shapes = [each for each in shapes if each.values.get(_LAYER, _NO_LAYER) in chosen]
    rough = np.concatenate(
        [np.zeros((0, 2)), *(points for each in shapes for points in _paths(each, 1e300))]
    )
    if not len(rough):
        return Sketch()
    tolerance = tolerance or CURVES * np.ptp(rough, axis=0).max()
    left, bottom = (0, rough[:, 1].max()) if page is None else (page[0], page[1] + page[3])
    paths, edges = [], 0
    for shape in shapes:
        paths.append([(each - [left, bottom]) * [1, -1] for each in _paths(shape, tolerance)])
        within_the_limit(edges := edges + sum(map(len, paths[-1])))
    return _painted(shapes, paths)
