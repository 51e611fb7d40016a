"""An outline from a file. A stored config holds the outline itself."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from rtpsim.basics.numbers import Positive
from rtpsim.basics.values import ConfigError, Frozen, as_sequence
from rtpsim.geometry.outlines import polygons
from rtpsim.geometry.outlines.polygons import Shape
from rtpsim.geometry.outlines.shapes import Outline
from rtpsim.geometry.walls.shapes import Keep

Layers = Annotated[
    tuple[str, ...],
    BeforeValidator(as_sequence, json_schema_input_type=str | int | list[str | int]),
]


class _Source(Frozen):
    file: Path
    scale: Positive = 1.0
    layer: Layers | None = None
    tolerance: Positive | None = None


class Drawing(Outline):
    """The closed outlines of a DXF, SVG or GDSII file, or of an image that is a mask.

    Args:
        file: Its path. In a config, that counts from the config's folder.
        scale: The length that one of its units is, or one pixel. By default 1.
        layer: The name or number of the layer to read, or a list of them. By default the only one.
        tolerance: How far an edge may be from its curve, after scaling. By default 1e-5 of the
            drawing's size.
        keep: Where walkers live: inside (the default) or outside. In an image, inside is bright.
        outline: What was read, packed. A stored config has it in place of the first four.
        rule: What it does to a walker: absorb, reflect, slide, stop, scatter, align or pass; or
            weights by rule.
        enter: The state that a walker enters when it swims up to it. By default none.
        set: New values of variables, as formulas by name, for when a walker arrives. By default
            none.
    """

    law = "drawing"
    file: Path | None = None
    scale: Positive | None = None
    layer: Layers | None = None
    tolerance: Positive | None = None
    keep: Keep = "inside"
    outline: Annotated[str, Field(repr=False)] = ""

    @model_validator(mode="wrap")
    @classmethod
    def _from_its_file(cls, given: Any, as_packed: Any) -> Self:
        if not isinstance(given, Mapping) or given.keys() - cls.model_fields.keys():
            return as_packed(given)
        source = {key: given[key] for key in _Source.model_fields if given.get(key) is not None}
        if given.get("outline"):
            if source:
                raise ConfigError(
                    "cannot change an outline that has been read; give its 'file' again",
                    next(iter(source)),
                )
            polygons.unpacked(str(given["outline"]))
            return as_packed(given)
        from rtpsim.geometry.drawings.reading import read

        wanted = _Source.model_validate(source)
        outline = polygons.packed(read(wanted.file, wanted.scale, wanted.layer, wanted.tolerance))
        return as_packed(
            {key: value for key, value in given.items() if key not in _Source.model_fields}
            | {"outline": outline}
        )

    def drawn(self) -> Shape:
        return polygons.unpacked(self.outline)
