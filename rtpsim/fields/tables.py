"""A measured or computed field, from an image, an array or columns.

A stored config holds its numbers.
"""

import base64
import contextlib
import functools
import hashlib
import math
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from rtpsim.basics import columns
from rtpsim.basics.images import brightness_of
from rtpsim.basics.numbers import Coordinates, Positive, Whole
from rtpsim.basics.packed import one_copy
from rtpsim.basics.values import ConfigError, Floats, Frozen, as_sequence, listed
from rtpsim.errors import suggest
from rtpsim.formulas.grid import Grid

MOST_VALUES = 2**22
UNEVEN = 0.02  # of a spacing, by which printed coordinates may miss their grid
Switches = Annotated[tuple[bool, ...], listed(bool)]


def _of_columns(path: Path, wanted: str | None) -> tuple[Floats, list[Floats]]:
    """The values, and the coordinates of their nodes on each axis, if the file has those."""
    rows = columns.rows_of(path)
    header = rows.pop(0)[1] if rows and None in map(columns.number_in, rows[0][1]) else []
    names, width = columns.names_in(header), len(header or (rows[0][1] if rows else ()))
    axes = [
        i
        for pattern in columns.AXES.values()
        for i, name in enumerate(names)
        if pattern.fullmatch(name)
    ]
    axes = axes or list(range(width - 1 if width <= 4 else 0))
    others = [i for i in range(width) if i not in axes]
    chosen = (
        [i for i in others if header and (header[i] == wanted or names[i] == wanted.lower())][:1]
        if wanted
        else others
    )
    if len(chosen) != 1:
        choices = (
            suggest(wanted or "", [header[i] for i in others])
            if header
            else "the file needs a header for that"
        )
        raise ValueError(
            f"{path} needs its coordinates and one column of values; name that with 'column'. "
            f"{choices}"
        )
    table = np.array(
        [
            [columns.number_in(row[i]) if i < len(row) else None for i in (*axes, *chosen)]
            for _, row in rows
        ],
        float,
    )
    if not rows or not np.isfinite(table).all():
        line = f", line {rows[np.argmin(np.isfinite(table).all(axis=1))][0]}" if rows else ""
        raise ValueError(f"{path}{line}: a number is missing, or is not one")
    if not axes:
        return table[:, 0], []
    nodes, indices = zip(
        *(np.unique(each, return_inverse=True) for each in table.T[:-1]), strict=True
    )
    shape, spacings = tuple(map(len, nodes)), [np.diff(each) for each in nodes if len(each) > 1]
    is_even = all(np.ptp(each) <= 2 * UNEVEN * each.mean() for each in spacings)
    if (
        not is_even
        or math.prod(shape) != len(table)
        or len(set(zip(*indices, strict=True))) != len(table)
    ):
        raise ValueError(f"{path} must have one row for each node of an evenly spaced grid")
    values = np.empty(shape)
    values[indices] = table[:, -1]
    return values, list(nodes)


def _in_pairs(extent: Any) -> Any:
    """[0, 4, 0, 3], as matplotlib has it, is [[0, 4], [0, 3]]."""
    ends = [] if extent is None else list(as_sequence(extent))
    is_flat = (
        ends
        and not len(ends) % 2
        and not any(isinstance(each, list | tuple | np.ndarray) for each in ends)
    )
    return list(zip(ends[::2], ends[1::2], strict=True)) if is_flat else extent


class Source(Frozen):
    """A table as a user gives it."""

    file: Path | None = None
    values: Any = None
    column: str | None = None
    extent: tuple[Coordinates, ...] | None = None
    periodic: Switches = (False,)

    def _read(self) -> tuple[Floats, list[Floats], bool]:
        """The values, the coordinates of their nodes if it has those, and whether they are
        pixels.
        """
        if (self.file is None) == (self.values is None):
            raise ValueError("needs either 'file' or 'values'")
        try:
            if self.file is None:
                return np.array(self.values, float), [], False
            if self.file.suffix.lower() == ".npy":
                return np.load(self.file, "r", allow_pickle=False), [], False
            if self.file.suffix.lower() in (
                ".png",
                ".tif",
                ".tiff",
                ".jpg",
                ".jpeg",
                ".bmp",
                ".gif",
            ):
                return brightness_of(self.file, MOST_VALUES), [], True
            return *_of_columns(self.file, self.column), False
        except (OSError, EOFError) as error:
            cause = getattr(error, "strerror", "") or "it is damaged"
            raise ConfigError(f"cannot read {self.file}: {cause}", "file") from None
        except (ValueError, TypeError) as error:
            raise ConfigError(str(error), "file" if self.file else "values") from None

    def _check(self, values: Floats, has_nodes: bool) -> None:
        if not (1 <= values.ndim <= 3 and min(values.shape) > 1 and values.size <= MOST_VALUES):
            need = f"needs 1 to 3 axes of 2 or more numbers, and {MOST_VALUES:,} at most"
            raise ValueError(f"{need}; its shape is {values.shape}")
        if values.dtype.kind not in "biuf" or not np.all(np.abs(values) < 1e30):
            raise ValueError("holds a value that is not a finite real number")
        if len(self.periodic) not in (1, values.ndim):
            raise ConfigError(
                f"needs one value, or one for each of the {values.ndim} axes", "periodic"
            )
        are_pairs = [len(each) == 2 and each[0] < each[1] for each in self.extent or ()]
        if (self.extent or not has_nodes) and are_pairs != [True] * values.ndim:
            raise ConfigError(
                f"needs a pair [low, high] for each of the {values.ndim} axes", "extent"
            )

    def packed(self) -> dict[str, Any]:
        values, nodes, are_pixels = self._read()
        self._check(values, bool(nodes))
        periodic, first, spacing = np.broadcast_to(self.periodic, values.ndim).tolist(), [], []
        for axis, (count, repeats) in enumerate(zip(values.shape, periodic, strict=True)):
            low, high = nodes[axis][[0, -1]] if nodes else self.extent[axis]  # type: ignore[index]
            spacing.append(
                (high - low) / (count if (repeats or are_pixels) and not nodes else count - 1)
            )
            first.append(low + are_pixels * spacing[-1] / 2)
            if nodes and self.extent:
                steps = np.ptp(self.extent[axis]) / spacing[-1]
                if abs(steps - round(steps)) > 0.1 or round(steps) not in (count - 1, count):
                    raise ConfigError(
                        f"does not fit the file's own coordinates, from {low:g} to {high:g}",
                        "extent",
                    )
                if repeats and round(steps) == count - 1:  # the last node is the first again
                    values = np.delete(values, -1, axis)
        data = base64.b64encode(
            zlib.compress(np.ascontiguousarray(values, "<f4").tobytes())
        ).decode()
        return {
            "shape": values.shape,
            "first": first,
            "spacing": spacing,
            "periodic": periodic,
            "data": data,
        }


@functools.lru_cache(maxsize=8)
def _packed_file(source: Source, content: bytes) -> dict[str, Any]:
    return source.packed()


def _packed(source: Source) -> dict[str, Any]:
    """A file is parsed once for all the points of a sweep, and again when its content has
    changed.
    """
    if source.file and source.values is None and source.file.is_file():
        with contextlib.suppress(OSError), source.file.open("rb") as stream:
            return _packed_file(source, hashlib.file_digest(stream, "sha256").digest())
    return source.packed()


class Table(Frozen):
    shape: Annotated[tuple[Annotated[Whole, Field(ge=1)], ...], Field(min_length=1, max_length=3)]
    first: Coordinates
    spacing: tuple[Positive, ...]
    periodic: Switches
    # float32, compressed, in base 64
    data: Annotated[str, Field(repr=False), AfterValidator(one_copy)]

    @model_validator(mode="wrap")
    @classmethod
    def _from_a_source(cls, given: Any, as_packed: Any) -> Self:
        if isinstance(given, Mapping) and "data" not in given:
            given = _packed(
                Source.model_validate({**given, "extent": _in_pairs(given.get("extent"))})
            )
        return as_packed(given)

    @functools.lru_cache(maxsize=8)  # noqa: B019  (so that equal tables share one)
    def grid(self) -> Grid:
        size = 4 * min(math.prod(self.shape), MOST_VALUES)
        try:
            data = zlib.decompressobj().decompress(base64.b64decode(self.data), size + 1)
        except (zlib.error, ValueError):
            data = b""
        has_all_axes = all(
            len(each) == len(self.shape) for each in (self.first, self.spacing, self.periodic)
        )
        if len(data) != 4 * math.prod(self.shape) or not has_all_axes:
            raise ValueError("its stored numbers are damaged")
        return Grid(data, self.shape, self.first, self.spacing, self.periodic)
