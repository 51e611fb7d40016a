"""GDSII: the polygons and paths of its one top cell, with all references put in, in the file's user
units.
"""

import warnings
from pathlib import Path
from typing import Any

import gdstk
import numpy as np

from rtpsim.geometry.drawings.sketch import Layers, Sketch, chosen_layers, within_the_limit
from rtpsim.geometry.drawings.tidying import by_fill_rule
from rtpsim.lazy import shapely

_HEADER = b"\x00\x06\x00\x02"


def _count(cell: Any, known: dict[str, float]) -> float:
    """Of its points, with all references put in, found without doing that."""
    if isinstance(cell, str):
        raise ValueError(f"refers to a cell '{cell}' that it does not hold")
    if cell.name not in known:
        known[cell.name] = np.inf  # if it holds itself
        own = sum(each.size for each in cell.polygons) + sum(2 * each.size for each in cell.paths)
        known[cell.name] = own + sum(
            max(each.repetition.size, 1) * (1 + _count(each.cell, known))
            for each in cell.references
        )
    return known[cell.name]


def _library(path: Path, kinds: set[tuple[int, int]] | None = None) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            return gdstk.read_gds(str(path), filter=kinds)
    except (OSError, RuntimeError):
        raise ValueError("is damaged") from None


def _name(kind: tuple[int, int], layers: Layers) -> str:
    layer, datatype = kind
    return f"{layer}/{datatype}" if f"{layer}/{datatype}" in (layers or ()) else str(layer)


def sketch_of(path: Path, layers: Layers, tolerance: float | None) -> Sketch:
    """A layer is its number, or that and a datatype, as 1/0."""
    with path.open("rb") as stream:
        if stream.read(len(_HEADER)) != _HEADER:
            raise ValueError("is no GDSII file")
    library = _library(path)
    # KLayout's notes to itself
    tops = [cell for cell in library.top_level() if not cell.name.startswith("$$$")]
    if len(tops) != 1:
        names = ", ".join(sorted(cell.name for cell in tops)[:10]) or "none"
        raise ValueError(
            f"must have one top cell, and has {names}; save the one that you mean on its own"
        )
    kinds = library.layers_and_datatypes()
    plain = {str(layer) for layer, _ in kinds}
    chosen = chosen_layers(layers, plain | {_name(each, layers) for each in kinds})
    library = _library(
        path, {each for each in kinds if _name(each, layers) in chosen or str(each[0]) in chosen}
    )
    try:
        within_the_limit(
            _count(top := library[tops[0].name], {}), "points, with its references put in"
        )
    except RecursionError:
        raise ValueError("has too many cells within cells") from None
    rings = [each.points for each in top.get_polygons() if each.size > 2]
    # A polygon with a hole is stored with a cut to it, which makes it touch itself.
    polygons = ((ring, shapely.Polygon(ring)) for ring in rings)
    return Sketch(
        areas=[
            polygon if polygon.is_valid else by_fill_rule([ring], False)
            for ring, polygon in polygons
        ]
    )
