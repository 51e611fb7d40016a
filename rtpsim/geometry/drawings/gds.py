"""GDSII: the polygons and paths of one cell, with its references put in, in user units."""

from __future__ import annotations

import collections
import functools
import math
import warnings
from collections.abc import Iterator
from pathlib import Path

import gdstk
import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.basics.values import ConfigError
from rtpsim.errors import suggest
from rtpsim.geometry.drawings.lines import fill_rings
from rtpsim.geometry.drawings.sketch import (
    BEYOND,
    EVERYWHERE,
    Bounds,
    Fill,
    Layers,
    Request,
    Sketch,
    bounds_of,
    chosen_layers,
    default_tolerance,
    meet_window,
    require_within_limit,
)
from rtpsim.geometry.outlines.polygons import place

_HEADER = b"\x00\x06\x00\x02"
MOST_COPIES = 5_000_000  # in one array, whose places are all worked out
Kind = tuple[int, int]  # a layer and a datatype


class _Contents:
    """A cell's own polygons on the chosen layers, and the cells that it refers to."""

    def __init__(self, cell: gdstk.Cell, kinds: set[Kind], known: dict[str, _Contents]) -> None:
        own = _own_polygons(cell)
        self.polygons = [each for each in own if _kind_of(each) in kinds]
        self.on_other_layers: int = len(own) - len(self.polygons)
        self.boxes = np.reshape([each.bounding_box() for each in self.polygons], (-1, 4))
        # References that differ only in their origins are handled together.
        alike = collections.defaultdict(list)
        for each in cell.references:
            if each.repetition.size > MOST_COPIES:
                raise ValueError(f"has an array of over {MOST_COPIES:,} cells; name one as 'cell'")
            origins = np.array([each.origin])
            if each.repetition.size:
                origins = each.repetition.get_offsets() + each.origin
            name = each.cell.name
            self.on_other_layers += len(origins) * known[name].on_other_layers
            alike[name, each.rotation, each.magnification, each.x_reflection].append(origins)
        self.references = [
            (known[name], _linear_part(angle, factor, is_reflected), np.concatenate(origins))
            for (name, angle, factor, is_reflected), origins in alike.items()
            if known[name].count
        ]
        self.count: int = len(self.polygons)
        self.points: int = sum(each.size for each in self.polygons)
        for inner, _, origins in self.references:
            self.count += len(origins) * inner.count
            self.points += len(origins) * inner.points

    @functools.cached_property
    def box(self) -> Floats:
        boxes = [_moved(inner.box, linear, origins) for inner, linear, origins in self.references]
        return bounds_of(np.concatenate([self.boxes, *boxes]).reshape(-1, 2))

    def rings(self, linear: Floats, origin: Floats, window: Bounds) -> Iterator[Floats]:
        """Yield the polygons that reach the window when p is put at p @ linear + origin."""
        for number in np.flatnonzero(meet_window(_moved(self.boxes, linear, origin), window)):
            yield self.polygons[number].points @ linear + origin
        for inner, own, origins in self.references:
            both, places = own @ linear, origins @ linear + origin
            for each in places[meet_window(_moved(inner.box, both, places), window)]:
                yield from inner.rings(both, each, window)


def _kind_of(polygon: gdstk.Polygon) -> Kind:
    return polygon.layer, polygon.datatype


def _own_polygons(cell: gdstk.Cell) -> list[gdstk.Polygon]:
    with warnings.catch_warnings(action="ignore"):  # of paths that have no length
        return [*cell.polygons, *(each for path in cell.paths for each in path.to_polygons())]


def _linear_part(rotation: float, magnification: float, is_reflected: bool) -> Floats:
    """A reference reflects in the x axis first, and then magnifies and rotates."""
    cos, sin = np.round([math.cos(rotation), math.sin(rotation)], 15)
    sign = -1 if is_reflected else 1
    return magnification * np.array([[cos, sin], [-sign * sin, sign * cos]])


def _moved(boxes: Floats, linear: Floats, origins: Floats) -> Floats:
    """Return boxes that hold the given ones after a transform."""
    middle = (boxes[..., :2] + boxes[..., 2:]) / 2 @ linear + origins
    half = (boxes[..., 2:] - boxes[..., :2]) / 2 @ np.abs(linear)
    return np.concatenate([middle - half, middle + half], axis=-1)


def _cells_under(cell: gdstk.Cell | str, found: dict[str, gdstk.Cell]) -> dict[str, gdstk.Cell]:
    """Add a cell to those found, after all that it refers to."""
    if isinstance(cell, str):
        raise ValueError(f"refers to a cell '{cell}' that it does not hold")
    if cell.name not in found:
        for each in cell.references:
            _cells_under(each.cell, found)
        found[cell.name] = cell
    return found


def _chosen_cell(library: gdstk.Library, name: str | None) -> gdstk.Cell:
    cells = {cell.name: cell for cell in library.cells if isinstance(cell, gdstk.Cell)}
    if name is not None:
        if name not in cells:
            hint = suggest(name, sorted(cells)[:50])
            raise ConfigError(f"the file has no cell '{name}'; {hint}", "cell")
        return cells[name]
    # KLayout keeps notes to itself in a cell of its own, which may refer to any other.
    drawn = {name: cell for name, cell in cells.items() if not name.startswith("$$$")}
    inner = {each.cell_name for cell in drawn.values() for each in cell.references}
    tops = [
        name
        for name in sorted(drawn.keys() - inner)
        if any(each.polygons or each.paths for each in _cells_under(cells[name], {}).values())
    ]
    if not tops:
        raise ValueError("has no outlines")
    if len(tops) > 1:
        several = ", ".join(tops[:30])
        raise ConfigError(f"is needed, as the file has several top cells: {several}", "cell")
    return cells[tops[0]]


def _chosen_kinds(cells: list[gdstk.Cell], layers: Layers) -> set[Kind]:
    """A layer is named by its number, or by that and a datatype, as 1/0."""
    kinds = {_kind_of(each) for cell in cells for each in _own_polygons(cell)}
    full = {f"{layer}/{datatype}" for layer, datatype in kinds} & set(layers or ())
    chosen = chosen_layers(layers, full | {str(layer) for layer, _ in kinds})
    return {kind for kind in kinds if chosen & {str(kind[0]), f"{kind[0]}/{kind[1]}"}}


def _open_library(path: Path) -> gdstk.Library:
    with path.open("rb") as stream:
        if stream.read(len(_HEADER)) != _HEADER:
            raise ValueError("is no GDSII file")
    try:
        with warnings.catch_warnings(action="ignore"):
            return gdstk.read_gds(str(path))
    except (OSError, RuntimeError):
        raise ValueError("is damaged") from None


def sketch_of(path: Path, request: Request) -> Sketch:
    library = _open_library(path)
    try:
        cells = list(_cells_under(_chosen_cell(library, request.cell), {}).values())
    except RecursionError:
        raise ValueError("has too many cells within cells, or a cell that holds itself") from None
    kinds, known = _chosen_kinds(cells, request.layers), dict[str, _Contents]()
    for cell in cells:
        known[cell.name] = _Contents(cell, kinds, known)
    top = known[cells[-1].name]
    what = f"points between {place(top.box[:2])} and {place(top.box[2:])}, in its own units"
    if request.window == EVERYWHERE:
        require_within_limit(top.points, what, "'cell', ")
    rings, points = [], 0
    for ring in top.rings(np.eye(2), np.zeros(2), request.window):
        points += len(ring)
        require_within_limit(points, what, "'cell', ")
        rings.append(ring)
    boxes = [bounds_of(ring) for ring in rings]
    sketch = Sketch(request.tolerance or default_tolerance(boxes, request.window), request.window)
    areas = [fill_rings([ring]) for ring in rings if len(ring) > 2]
    sketch.fills = [Fill(area) for area in areas if area.area]
    sketch.left_out["polygons on other layers"] = top.on_other_layers
    sketch.left_out[BEYOND] = top.count - len(rings)
    sketch.left_out["paths and polygons of no width"] = len(rings) - len(sketch.fills)
    return sketch
