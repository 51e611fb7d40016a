"""Rewrites the XML tree of an SVG file, where svgelements would not read it as a viewer does."""

from __future__ import annotations

import collections
import math
import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import svgelements
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from rtpsim.basics.arrays import Floats
from rtpsim.geometry.drawings.css import tag_of
from rtpsim.geometry.drawings.sketch import (
    LETTERING,
    Layers,
)

_INKSCAPE = "{http://www.inkscape.org/namespaces/inkscape}"
_LINK = "{http://www.w3.org/1999/xlink}href"
_NEVER_DRAWN = {"symbol", "marker", "mask", "clipPath", "pattern"}
_LETTERING, _NO_PICTURE = {"image", "text", "foreignObject"}, {"script", "metadata"}
LAYER, NO_LAYER = "rtpsim-layer", "none"


def _link_of(use: Element) -> str:
    return use.get("href") or use.get(_LINK) or ""


def count_elements(
    element: Element, by_id: dict[str, Element], known: dict[Element, float]
) -> float:
    """Count the elements with all that they use put in, without doing that."""
    if element not in known:
        known[element], parts = np.inf, list(element)  # if it uses itself
        if tag_of(element) == "use":
            link = _link_of(element)
            if not (link.startswith("#") and link[1:] in by_id):
                raise ValueError(
                    f"uses '{link[:80]}', which it does not hold; no other file or address is "
                    "opened"
                )
            parts.append(by_id[link[1:]])
        known[element] = 1 + sum(count_elements(each, by_id, known) for each in parts)
    return known[element]


def parse_xml(path: Path) -> Element:
    try:
        root = fromstring(path.read_bytes().lstrip(), forbid_entities=True)
    except DefusedXmlException:
        raise ValueError(
            "defines XML entities, which are not expanded; save it as plain SVG"
        ) from None
    except ElementTree.ParseError as error:
        raise ValueError(f"is damaged, or no SVG file: {error}") from None
    if tag_of(root) != "svg":
        raise ValueError("is no SVG file")
    return root


def set_aside(root: Element, left_out: collections.Counter[str]) -> None:
    """Move what is not drawn in place to definitions at the top, and empty what is no shape."""
    definitions = Element("defs")
    for parent in list(root.iter()):
        children = list(parent)
        definitions.extend(each for each in children if tag_of(each) in _NEVER_DRAWN)
        for each in children:
            if tag_of(each) == "path":  # The glyph of a space has no data.
                each.attrib.setdefault("d", "")
            if tag_of(each) in _LETTERING | _NO_PICTURE:
                left_out[LETTERING] += tag_of(each) in _LETTERING
                definitions.append(Element("g", id=each.get("id", "")))
        gone = _NEVER_DRAWN | _LETTERING | _NO_PICTURE
        parent[:] = [each for each in children if tag_of(each) not in gone]
    root.insert(0, definitions)


def mark_layers(root: Element, layers: Layers) -> None:
    wanted = {name.casefold() for name in layers or ()}
    for each in root.iter():
        names = [name for name in (each.get(_INKSCAPE + "label"), each.get("id")) if name]
        asked = [name for name in names if name.casefold() in wanted]
        if asked or (each.get(_INKSCAPE + "groupmode") == "layer" and not layers):
            each.set(LAYER, [*asked, *names, NO_LAYER][0])


def take_page(root: Element) -> Floats | None:
    """Return the page as x, y, width and height, and leave the root in its user units."""
    lengths = [root.attrib.pop(key, "100%") for key in ("width", "height")]
    sizes = [svgelements.Length(each).value(ppi=96) for each in lengths]
    box = root.attrib.pop("viewBox", "").replace(",", " ").split()
    if box:
        return np.array(box, float)
    return np.array([0, 0, *sizes]) if all(isinstance(x, int | float) for x in sizes) else None


def resolve_percentages(parent: Element, width: float, height: float) -> None:
    """Write out lengths that are shares of a viewport, which svgelements would not know."""
    wholes = dict.fromkeys(("x", "x1", "x2", "cx", "rx", "width"), width)
    wholes |= dict.fromkeys(("y", "y1", "y2", "cy", "ry", "height"), height)
    wholes["r"] = math.hypot(width, height) / math.sqrt(2)
    for each in parent:
        if tag_of(each) == "svg":
            each.attrib = {"width": "100%", "height": "100%"} | each.attrib
        for key, text in each.items():
            if key in wholes and text.strip().endswith("%"):
                each.set(key, str(float(text.strip()[:-1]) / 100 * wholes[key]))
        size = [width, height]
        if tag_of(each) in ("svg", "symbol") and "viewBox" in each.attrib:
            view = svgelements.Viewbox(each.get("viewBox"))
            size = [view.width, view.height]
        elif tag_of(each) == "svg":
            size = [svgelements.Length(each.get(key)).value(96) for key in ("width", "height")]
        resolve_percentages(each, *size)


def place_insets(root: Element) -> None:
    """Make each inner `svg` a group, moved and cut to its box, as svgelements does not."""
    insets = [each for each in root.iter() if tag_of(each) == "svg" and each is not root]
    for number, inset in enumerate(insets):
        keys = "x", "y", "width", "height"
        box = [svgelements.Length(inset.attrib.pop(key, "0")).value(96) for key in keys]
        if not all(isinstance(each, int | float) for each in box) or not all(box[2:]):
            raise ValueError("holds an inner 'svg' without a size; give it a width and a height")
        view = svgelements.Viewbox(inset.attrib.pop("viewBox", f"0 0 {box[2]} {box[3]}"))
        fit = view.viewbox_transform(
            *box, view.x, view.y, view.width, view.height, inset.get("preserveAspectRatio")
        )
        frame = Element("g")
        SubElement(frame, "g", transform=fit).extend(inset)
        overflow = f"overflow:{inset.get('overflow')};{inset.get('style')}"
        if not re.search(r"overflow\s*:\s*(visible|auto)", overflow):
            clip = SubElement(root[0], "clipPath", id=f"rtpsim-inset-{number}")
            SubElement(clip, "rect", dict(zip(keys, map(str, box), strict=True)))
            frame.set("clip-path", f"url(#{clip.get('id')})")
        inset.tag, inset[:] = "g", [frame]


def fit_symbols(root: Element, by_id: dict[str, Element], page: Floats | None) -> None:
    """Fit the `viewBox` of each symbol into the box of its `use`, which svgelements omits."""
    width, height = (0, 0) if page is None else page[2:]
    for use in (each for each in root.iter() if tag_of(each) == "use"):
        symbol = by_id[_link_of(use)[1:]]
        if tag_of(symbol) != "symbol" or "viewBox" not in symbol.attrib:
            continue
        view = svgelements.Viewbox(symbol.get("viewBox"))
        lengths = [(use.attrib.pop("x", "0"), width), (use.attrib.pop("y", "0"), height)]
        for key, whole in ("width", width), ("height", height):
            lengths.append((use.attrib.pop(key, symbol.get(key, "100%")), whole))
        box = [svgelements.Length(text).value(96, float(whole)) for text, whole in lengths]
        if not all(box[2:]):
            raise ValueError("uses a symbol without a size; give the 'use' a width and a height")
        fit = view.viewbox_transform(
            *box, view.x, view.y, view.width, view.height, symbol.get("preserveAspectRatio")
        )
        use.set("transform", f"{use.get('transform', '')} {fit}")
