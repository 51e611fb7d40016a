"""A measured or computed field, from an image, an array or columns.

A stored config holds its numbers.
"""

import base64
import contextlib
import functools
import hashlib
import itertools
import math
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypedDict

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ModelWrapValidatorHandler,
    model_validator,
)

from rtpsim.basics.arrays import Floats, Plain
from rtpsim.basics.images import IMAGE_SUFFIXES, SeveralPages, YAxis, brightness_of
from rtpsim.basics.numbers import Coordinates, Positive, Whole
from rtpsim.basics.packed import one_copy
from rtpsim.basics.values import ConfigError, Frozen, as_sequence, listed, lowercase
from rtpsim.fields.gridding import MOST_VALUES, UNEVEN, Gridded, fill_holes
from rtpsim.fields.table_files import read_field
from rtpsim.formulas.grid import Grid

Switches = Annotated[tuple[bool, ...], listed(bool)]
Outside = Annotated[Literal["edge"], BeforeValidator(lowercase)]
SAME_ENDS = 0.02  # of the step to their neighbours, by which the two ends of a period may differ
OTHER_ENDS = 0.25  # likewise, by which they surely do not. Between the two, it may be noise


class _PackedTable(TypedDict):
    shape: tuple[int, ...]
    first: list[float]
    spacing: list[float]
    periodic: list[bool]
    data: str
    outside: str | None
    notes: tuple[str, ...] | None


def _in_pairs(extent: Plain) -> Plain:
    """Turn [0, 4, 0, 3], as matplotlib has it, into [[0, 4], [0, 3]]."""
    ends = [] if extent is None else list(as_sequence(extent))
    is_nested = any(isinstance(each, list | tuple | np.ndarray) for each in ends)
    if not ends or len(ends) % 2 or is_nested:
        return extent
    return list(zip(ends[::2], ends[1::2], strict=True))


def _largest_difference(first: Floats, second: Floats) -> float:
    return float(np.fmax.reduce(np.abs(first - second), axis=None, initial=0))


def _digits(length: float) -> int:
    """Return with how many digits it can be written, as a number or as a multiple of π."""
    forms = itertools.product(range(1, 4), (length, length / math.pi))
    return next((n for n, x in forms if abs(float(f"{x:.{n}g}") / x - 1) < 1e-5), 4)


def _ends_are_one_place(grid: Gridded, axis: int) -> bool:
    """Tell from the values that were given whether the last node is the first one again."""
    values, nodes = np.where(grid.holes, np.nan, grid.values), grid.nodes[axis]
    first, second, last_but_one, last = (values.take(i, axis) for i in (0, 1, -2, -1))
    step = max(_largest_difference(second, first), _largest_difference(last, last_but_one))
    rounding = 1e-6 * np.ptp(grid.values)
    difference = _largest_difference(last, first)
    spacing, span = float(np.diff(nodes).mean()), float(np.ptp(nodes))
    # Noise can part the ends by any amount, but then a round span still hints that they are one.
    if difference > OTHER_ENDS * step + rounding and _digits(span) >= _digits(span + spacing):
        return False
    offset = nodes[0] / spacing
    # Values at the middles of cells have equal ends too, if they are symmetric.
    is_constant = (
        _largest_difference(values, np.fmin.reduce(values, axis, keepdims=True)) <= rounding
    )
    if abs(offset - 0.5) < UNEVEN or is_constant:
        return False
    are_equal = step > rounding and difference <= SAME_ENDS * step + rounding
    if not are_equal or abs(offset % 1 - 0.5) < UNEVEN:
        low, high = nodes[0], nodes[-1]
        raise ConfigError(
            f"is needed, as the period along axis {axis + 1} may be [{low:g}, {high:g}] or "
            f"[{low:g}, {high + spacing:g}]; give such a pair for each axis",
            "extent",
        )
    return True


class TableSource(Frozen):
    """A measured or computed field, which a formula calls with one argument for each axis.

    Args:
        file: An image, an .npy array, or text with columns of coordinates and values. In a config,
            its path counts from the config's folder.
        values: The numbers themselves, in place of a file.
        column: The name of the column of values, if the file has several.
        extent: A pair [low, high] for each axis: the outer edges of an image, or the first and last
            node of an array. On a periodic axis it is one period. Columns need none.
        periodic: Whether the table repeats: one switch, or one for each axis.
        axes: The names of the columns of coordinates. By default they are recognised by their
            names.
        scale: A factor on the coordinates, or one for each axis. By default 1.
        outside: With edge, the value at the edge goes on however little of the run the table
            covers. By default a table that misses nearly all of the run is refused.
        y_axis: Whether y points up, or down as in a camera's coordinates.
    """

    file: Path | None = None
    values: Any = None
    column: str | None = None
    axes: Annotated[tuple[str, ...], listed(str | int)] | None = None
    scale: Coordinates = (1.0,)
    extent: tuple[Coordinates, ...] | None = None
    periodic: Switches = (False,)
    outside: Outside | None = None
    y_axis: YAxis = "up"

    @property
    def is_image(self) -> bool:
        return self.file is not None and self.file.suffix.lower() in IMAGE_SUFFIXES

    def _read(self) -> Gridded:
        if (self.file is None) == (self.values is None):
            raise ValueError("needs either 'file' or 'values'")
        try:
            if self.file is None:
                return Gridded(np.array(self.values, float), [])
            if self.file.suffix.lower() == ".npy":
                return Gridded(np.load(self.file, "r", allow_pickle=False), [])
            if self.is_image:
                pixels = brightness_of(self.file, MOST_VALUES)
                return Gridded(pixels[:, :: -1 if self.y_axis == "down" else 1], [])
            return read_field(self.file, self.column, self.axes)
        except (OSError, EOFError) as error:
            cause = getattr(error, "strerror", "") or "it is damaged"
            raise ConfigError(f"cannot read {self.file}: {cause}", "file") from None
        except SeveralPages as error:
            raise ConfigError(f"{self.file} {error}; save the one that you mean", "file") from None
        except ConfigError:
            raise
        except (ValueError, TypeError) as error:
            raise ConfigError(str(error), "file" if self.file else "values") from None

    def _check(self, values: Floats, has_nodes: bool) -> None:
        if not (1 <= values.ndim <= 3 and min(values.shape) > 1 and values.size <= MOST_VALUES):
            need = f"needs 1 to 3 axes of 2 or more numbers, and {MOST_VALUES:,} at most"
            raise ValueError(f"{need}; its shape is {values.shape}")
        if values.dtype.kind not in "biuf" or np.any(np.abs(values) >= 1e30):
            raise ValueError("holds a value that is not a finite real number")
        for key in ("periodic", "scale"):
            if len(getattr(self, key)) not in (1, values.ndim):
                raise ConfigError(f"needs one value, or one for each of {values.ndim} axes", key)
        if not all(self.scale):
            raise ConfigError("must not be 0", "scale")
        if self.y_axis == "down" and not self.is_image:
            raise ConfigError("is for images; coordinates are turned over by 'scale'", "y_axis")
        if not has_nodes and set(self.scale) != {1} and self.extent:
            raise ConfigError(
                "is for a file's own coordinates, and here 'extent' gives them", "scale"
            )
        are_pairs = [len(each) == 2 and each[0] < each[1] for each in self.extent or ()]
        is_enough = has_nodes or (self.is_image and "scale" in self.model_fields_set)
        if (self.extent or not is_enough) and are_pairs != [True] * values.ndim:
            need = f"needs a pair [low, high] for each of the {values.ndim} axes"
            raise ConfigError(need, "extent")

    def _nodes_of_array(self, axis: int, count: int, repeats: bool) -> Floats:
        """An image has its nodes at the middles of its pixels."""
        low, high = self.extent[axis] if self.extent else (0, count)
        spacing = (high - low) / (count if repeats or self.is_image else count - 1)
        return low + spacing * (np.arange(count) + self.is_image / 2)

    def _holds_both_ends(self, grid: Gridded, axis: int, repeats: bool) -> bool:
        nodes = grid.nodes[axis]
        if not self.extent:
            return repeats and (axis in grid.resampled or _ends_are_one_place(grid, axis))
        steps = np.ptp(self.extent[axis]) / np.diff(nodes).mean()
        if abs(steps - round(steps)) > 0.1 or round(steps) not in (len(nodes) - 1, len(nodes)):
            own = f"from {nodes[0]:g} to {nodes[-1]:g}"
            raise ConfigError(f"does not fit the file's own coordinates, {own}", "extent")
        return repeats and round(steps) == len(nodes) - 1

    def _scaled(self, grid: Gridded) -> Gridded:
        factors = np.broadcast_to(self.scale, len(grid.nodes))
        nodes = [np.sort(each * factor) for each, factor in zip(grid.nodes, factors, strict=True)]
        turned = tuple(np.flatnonzero(factors < 0).tolist())
        values, holes = (np.flip(x, turned) for x in np.broadcast_arrays(grid.values, grid.holes))
        return grid._replace(values=values, nodes=nodes, holes=holes)

    def packed(self) -> _PackedTable:
        grid = self._read()
        has_nodes = bool(grid.nodes)
        self._check(grid.values, has_nodes)
        periodic = np.broadcast_to(self.periodic, grid.values.ndim).tolist()
        if not has_nodes:
            counts = enumerate(grid.values.shape)
            nodes = [self._nodes_of_array(axis, count, periodic[axis]) for axis, count in counts]
            grid = fill_holes(grid.values, nodes)
        grid = self._scaled(grid)
        values, notes = grid.values, grid.notes
        for axis, repeats in enumerate(periodic if has_nodes else ()):
            if self._holds_both_ends(grid, axis, repeats):
                values = np.delete(values, -1, axis)
        data = zlib.compress(np.ascontiguousarray(values, "<f4").tobytes())
        return {
            "shape": values.shape,
            "first": [float(each[0]) for each in grid.nodes],
            "spacing": [float(each[-1] - each[0]) / (len(each) - 1) for each in grid.nodes],
            "periodic": periodic,
            "data": base64.b64encode(data).decode(),
            "outside": self.outside,
            "notes": notes if self.file or notes else None,
        }


@functools.lru_cache(maxsize=8)
def _packed_file(source: TableSource, content: bytes) -> _PackedTable:
    return source.packed()


def _packed(source: TableSource) -> _PackedTable:
    """A file is parsed once for all the points of a sweep, and again when it has changed."""
    if source.file and source.values is None and source.file.is_file():
        with contextlib.suppress(OSError), source.file.open("rb") as stream:
            return _packed_file(source, hashlib.file_digest(stream, "sha256").digest())
    return source.packed()


class Table(Frozen):
    """A table as a stored config holds it."""

    shape: Annotated[tuple[Annotated[Whole, Field(ge=1)], ...], Field(min_length=1, max_length=3)]
    first: Coordinates
    spacing: tuple[Positive, ...]
    periodic: Switches
    # float32, compressed, in base 64
    data: Annotated[str, Field(repr=False), AfterValidator(one_copy)]
    outside: Outside | None = None
    notes: tuple[str, ...] | None = None  # on how its file was read

    @model_validator(mode="wrap")
    @classmethod
    def _read_its_source(
        cls, given: Plain | Self, validate: ModelWrapValidatorHandler[Self]
    ) -> Self:
        if isinstance(given, Mapping) and "data" not in given:
            keys = {**given, "extent": _in_pairs(given.get("extent"))}
            return validate(_packed(TableSource.model_validate(keys)))
        return validate(given)

    @functools.lru_cache(maxsize=8)  # noqa: B019  (so that equal tables share one)
    def grid(self) -> Grid:
        size = 4 * min(math.prod(self.shape), MOST_VALUES)
        try:
            data = zlib.decompressobj().decompress(base64.b64decode(self.data), size + 1)
        except (zlib.error, ValueError):
            data = b""
        lengths = {len(each) for each in (self.shape, self.first, self.spacing, self.periodic)}
        if len(data) != 4 * math.prod(self.shape) or len(lengths) > 1:
            raise ValueError("its stored numbers are damaged")
        return Grid(data, self.shape, self.first, self.spacing, self.periodic)
