"""What a file holds, in its own units and before it is tidied."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from rtpsim.basics.values import ConfigError, Floats
from rtpsim.errors import suggest
from rtpsim.geometry.outlines.polygons import MOST_EDGES, Shape

Layers = tuple[str, ...] | None
CURVES = 1e-5  # of a drawing's size: how far an edge may be from its curve, by default
# radians from one edge of a curve to the next, so that a small circle is still round
WIDEST_TURN = 0.1


@dataclasses.dataclass
class Sketch:
    # paths that are to join into outlines
    strokes: list[Floats] = dataclasses.field(default_factory=list)
    areas: list[Shape] = dataclasses.field(default_factory=list)  # that are filled, and add up


def within_the_limit(count: float, what: str = "edges") -> None:
    if count > MOST_EDGES:
        raise ValueError(
            f"has over {MOST_EDGES:,} {what}, which is the limit; choose a layer, or a larger "
            "tolerance"
        )


def chosen_layers(wanted: Layers, present: Iterable[str]) -> set[str]:
    """Of those that are `present`, whatever their case."""
    names = {name.casefold(): name for name in sorted(set(present))}
    if not names:
        raise ValueError("has no outlines")
    if wanted is None and len(names) > 1:
        raise ConfigError(
            f"is needed, as the drawing has several: {', '.join(list(names.values())[:30])}",
            "layer",
        )
    if missing := next((name for name in wanted or () if name.casefold() not in names), None):
        raise ConfigError(
            f"the drawing has no outlines on a layer '{missing}'; "
            f"{suggest(missing, names.values())}",
            "layer",
        )
    return {names[name.casefold()] for name in wanted or names}


def flattened(curve: Callable[[Floats], Any], tolerance: float) -> Floats:
    """Points along a `curve`, which is a function of numbers from 0 to 1. Edges are halved until
    they follow it.
    """
    shares = np.linspace(0, 1, 5)
    while True:
        points, middles = (
            np.asarray(curve(shares)),
            np.asarray(curve((shares[1:] + shares[:-1]) / 2)),
        )
        sag = np.linalg.norm(middles - (points[1:] + points[:-1]) / 2, axis=1)
        length = np.linalg.norm(np.diff(points, axis=0), axis=1)
        is_coarse = (sag > tolerance) | ((8 * sag > WIDEST_TURN * length) & (length > tolerance))
        if not is_coarse.any():
            return points
        shares = np.sort(np.r_[shares, ((shares[1:] + shares[:-1]) / 2)[is_coarse]])
        within_the_limit(len(shares))
