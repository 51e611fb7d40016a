"""What a user asks of a drawing, and what a reader finds in its file."""

from __future__ import annotations

import collections
import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.basics.values import ConfigError
from rtpsim.errors import suggest
from rtpsim.geometry.outlines.polygons import MOST_EDGES, Shape

Layers = tuple[str, ...] | None
Bounds = tuple[float, float, float, float]  # x0, y0, x1, y1, as shapely has them
EVERYWHERE: Bounds = (-math.inf, -math.inf, math.inf, math.inf)
CURVES = 1e-5  # of a drawing's size: how far an edge may be from its curve, by default
HIDDEN, BEYOND = "hidden shapes", "shapes beyond the window"
LETTERING = "texts, dimensions and the like"


class Request(NamedTuple):
    """The keys of a drawing that its reader needs. Lengths are in the file's own units."""

    layers: Layers = None
    cell: str | None = None
    tolerance: float | None = None
    window: Bounds = EVERYWHERE
    contains: tuple[tuple[float, float], ...] = ()
    invert: bool = False
    y_is_down: bool = False


class Fill(NamedTuple):
    area: Shape
    colour: str = ""  # empty if it has none of its own


@dataclasses.dataclass
class Sketch:
    """What a file holds, before it is decided which part is fluid."""

    tolerance: float
    window: Bounds
    height: float = 0.0  # of its page, if it has one
    names_the_fluid: bool = False  # as a mask does. What a CAD file fills may be the solid
    lines: list[Floats] = dataclasses.field(default_factory=list)  # each by [point, axis]
    fills: list[Fill] = dataclasses.field(default_factory=list)  # in the order of painting
    left_out: collections.Counter[str] = dataclasses.field(default_factory=collections.Counter)


def require_within_limit(count: float, what: str = "edges", more_keys: str = "") -> None:
    if count > MOST_EDGES:
        raise ValueError(
            f"has over {MOST_EDGES:,} {what}, which is the limit; read a part of it with "
            f"{more_keys}'window' or 'layer', or give curves a larger 'tolerance'"
        )


def bounds_of(points: Floats) -> Floats:
    return np.concatenate([points.min(axis=0), points.max(axis=0)])


def meet_window(bounds: Floats, window: Bounds) -> Mask:
    """Return whether each box reaches the window. The last axis holds x0, y0, x1 and y1."""
    return np.all((bounds[..., :2] <= window[2:]) & (bounds[..., 2:] >= window[:2]), axis=-1)


def default_tolerance(bounds: Floats | Sequence[Floats], window: Bounds) -> float:
    """Return a share of the size that shapes with these bounds would have side by side.

    The empty space between them does not count, so a distant mark coarsens nothing.
    """
    boxes = np.clip(np.reshape(bounds, (-1, 2, 2)), window[:2], window[2:])
    sizes = np.ptp(boxes, axis=1).max(axis=1)
    size = min(np.linalg.norm(sizes), np.ptp(boxes, axis=(0, 1)).max()) if len(sizes) else 0.0
    return CURVES * float(size) or 1.0


def chosen_layers(wanted: Layers, present: Iterable[str]) -> set[str]:
    """Return the layers to read, of those that are present. Their case does not matter."""
    names = {name.casefold(): name for name in sorted(set(present))}
    if not names:
        raise ValueError("has no outlines")
    if wanted is None and len(names) > 1:
        several = ", ".join(list(names.values())[:30])
        raise ConfigError(f"is needed, as the drawing has several: {several}", "layer")
    for name in wanted or ():
        if name.casefold() not in names:
            hint = suggest(name, names.values())
            raise ConfigError(f"the drawing has no outlines on a layer '{name}'; {hint}", "layer")
    return {names[name.casefold()] for name in wanted or names}
