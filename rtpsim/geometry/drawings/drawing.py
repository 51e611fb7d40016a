"""An outline from a file. A stored config holds the outline itself."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Self

from pydantic import (
    Field,
    ModelWrapValidatorHandler,
    model_validator,
)

from rtpsim.basics.arrays import Plain
from rtpsim.basics.images import IMAGE_SUFFIXES, YAxis
from rtpsim.basics.numbers import Positive
from rtpsim.basics.values import ConfigError
from rtpsim.geometry.drawings.source import DrawingSource, FluidPoints, LayerNames, WindowRanges
from rtpsim.geometry.outlines import polygons
from rtpsim.geometry.outlines.polygons import Shape
from rtpsim.geometry.outlines.shapes import Outline
from rtpsim.geometry.walls.shapes import Keep


class Drawing(Outline):
    """The closed outlines of a DXF, SVG or GDSII file, or of an image that is a mask.

    Args:
        file: Its path. In a config, that counts from the config's folder.
        scale: The length that one of its units is, or one pixel. By default 1.
        layer: The name or number of the layer to read, or a list of them; or the page of an image.
            By default the only one.
        cell: Which cell of a GDSII file. By default its top cell.
        tolerance: How far an edge may be from its curve, after scaling. By default 1e-5 of the
            drawing's size.
        contains: A point in the fluid, or a list of them, after scaling. Only what can be reached
            from them is taken. By default all the fluid is.
        window: The part to read, as [[x0, x1], [y0, y1]] after scaling. Its rim is a wall. By
            default all is read.
        invert: Whether the fluid is the dark part of an image, or the part of a window that is not
            drawn. By default it is not.
        y_axis: up (the default), or down for a camera's coordinates.
        keep: Where walkers live: inside (the default) or outside.
        outline: What was read, packed. A stored config has it in place of the file and its keys.
        notes: How much was left out, by kind. It is filled in when the file is read.
        left_out: The lines of that, packed. It is filled in too.
        height: Of its page or image, within which `y_axis` turns it over. It is filled in too.
        rule: What it does to a walker: absorb, reflect, slide, stop, scatter, align or pass; or
            weights by rule.
        enter: The state that a walker enters when it swims up to it. By default none.
        set: New values of variables, as formulas by name, for when a walker arrives. By default
            none.
    """

    law = "drawing"
    file: Path | None = None
    scale: Positive | None = None
    layer: LayerNames | None = None
    cell: str | None = None
    tolerance: Positive | None = None
    contains: FluidPoints | None = None
    window: WindowRanges | None = None
    invert: bool | None = None
    y_axis: YAxis | None = None
    keep: Keep = "inside"
    outline: Annotated[str, Field(repr=False)] = ""
    notes: tuple[str, ...] | None = None
    left_out: Annotated[str | None, Field(repr=False)] = None
    height: float | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _read_its_file(cls, given: Plain, validate: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(given, Mapping) or given.keys() - cls.model_fields.keys():
            return validate(given)
        keys = {key: given[key] for key in DrawingSource.model_fields if given.get(key) is not None}
        if given.get("outline"):
            if keys:
                advice = "cannot change an outline that has been read; give its 'file' again"
                raise ConfigError(advice, next(iter(keys)))
            polygons.unpacked(str(given["outline"]))
            return validate(given)
        from rtpsim.geometry.drawings.reading import read

        source = DrawingSource.model_validate(keys)
        others = {key: value for key, value in given.items() if key not in keys}
        has_a_rim = source.window or source.file.suffix.lower() in IMAGE_SUFFIXES
        if has_a_rim and str(given.get("keep")).lower() == "outside":
            # The rim is a wall, so outside the one part is within the other.
            source = source.model_copy(update={"invert": not source.invert})
            others["keep"] = "inside"
        return validate(others | read(source)._asdict())

    def drawn(self) -> Shape:
        return polygons.unpacked(self.outline)
