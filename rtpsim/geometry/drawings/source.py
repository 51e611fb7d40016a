"""The keys of a drawing that say what to read."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated

from pydantic import (
    AfterValidator,
    BeforeValidator,
)

from rtpsim.basics.arrays import Plain
from rtpsim.basics.images import YAxis
from rtpsim.basics.numbers import Coordinates, Positive
from rtpsim.basics.values import Frozen, as_sequence

Rows = tuple[tuple[float, ...], ...]


def _as_list_of_points(given: Plain) -> Sequence[Plain]:
    entries = list(given) if isinstance(given, Iterable) else [given]
    return entries if not entries or isinstance(entries[0], Iterable) else [entries]


def _require_points(points: Rows) -> Rows:
    if any(len(point) != 2 for point in points):
        raise ValueError("needs a point [x, y], or a list of such points")
    return points


def _require_ranges(ranges: Rows) -> Rows:
    if [len(ends) == 2 and ends[0] < ends[1] for ends in ranges] != [True, True]:
        raise ValueError("needs [[x0, x1], [y0, y1]], each from low to high")
    return ranges


LayerNames = Annotated[
    tuple[str, ...],
    BeforeValidator(as_sequence, json_schema_input_type=str | int | list[str | int]),
]
FluidPoints = Annotated[
    tuple[Coordinates, ...],
    BeforeValidator(_as_list_of_points, json_schema_input_type=list[float] | list[list[float]]),
    AfterValidator(_require_points),
]
WindowRanges = Annotated[tuple[Coordinates, ...], AfterValidator(_require_ranges)]


class DrawingSource(Frozen):
    """The keys that say what to read."""

    file: Path
    scale: Positive = 1.0
    layer: LayerNames | None = None
    cell: str | None = None
    tolerance: Positive | None = None
    contains: FluidPoints = ()
    window: WindowRanges | None = None
    invert: bool = False
    y_axis: YAxis = "up"
