"""From the keys of a drawing to its outline, by way of the reader for its kind of file."""

from __future__ import annotations

import functools
import importlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.basics.images import IMAGE_SUFFIXES
from rtpsim.basics.values import ConfigError
from rtpsim.geometry.drawings.pieces import find_fluid
from rtpsim.geometry.drawings.sketch import EVERYWHERE, Request, require_within_limit
from rtpsim.geometry.drawings.source import DrawingSource
from rtpsim.geometry.outlines import polygons
from rtpsim.geometry.outlines.polygons import Shapes
from rtpsim.lazy import shapely

_READERS = {".dxf": "dxf", ".svg": "svg"}
_READERS |= dict.fromkeys((".gds", ".gds2", ".gdsii"), "gds")
_READERS |= dict.fromkeys(IMAGE_SUFFIXES, "image")
# GDSII takes about twice its size in memory, and text formats over ten times.
MOST_BYTES = {"dxf": 100_000_000, "svg": 100_000_000, "image": 100_000_000, "gds": 400_000_000}
MOST_UNUSED_POINTS = 20_000  # of what was left out, which is kept only to be looked at


class StoredDrawing(NamedTuple):
    """What a stored config holds of a drawing."""

    outline: str
    notes: tuple[str, ...]
    left_out: str | None
    height: float


def _request_of(source: DrawingSource, kind: str, scale: Floats) -> Request:
    if source.cell is not None and kind != "gds":
        raise ConfigError("is for GDSII files; cut a part from this one with 'window'", "cell")
    if source.invert and kind != "image" and not source.window:
        raise ConfigError("needs a 'window' here; or choose the fluid with 'contains'", "invert")
    window = EVERYWHERE
    if source.window:
        (x0, y0), (x1, y1) = np.sort(np.transpose(source.window) / scale, axis=0).tolist()
        window = x0, y0, x1, y1
    return Request(
        layers=source.layer,
        cell=source.cell,
        tolerance=source.tolerance and source.tolerance / source.scale,
        window=window,
        contains=tuple((x / scale[0], y / scale[1]) for x, y in source.contains),
        invert=source.invert,
        y_is_down=source.y_axis == "down",
    )


def _pack_roughly(lines: Shapes, scale: Floats) -> str | None:
    """Pack the longest of the lines, as finely as a picture shows them."""
    if not len(lines):
        return None
    lines = lines[np.argsort(-shapely.length(lines), kind="stable")]
    lines = shapely.simplify(lines, shapely.length(lines) / 1000)
    count = np.searchsorted(np.cumsum(shapely.get_num_coordinates(lines)), MOST_UNUSED_POINTS)
    whole = shapely.multilinestrings(lines[: count + 1])
    return polygons.packed(shapely.transform(whole, lambda points: points * scale))


@functools.lru_cache(maxsize=4)
def _read_once(source: DrawingSource, kind: str, _version: tuple[int, int]) -> StoredDrawing:
    try:
        reader = importlib.import_module(f"rtpsim.geometry.drawings.{kind}")
    except ModuleNotFoundError as error:
        raise ValueError(
            f"needs the package {error.name}; install it with: pip install 'rtpsim[drawings]'"
        ) from None
    # A page or an image is turned over within its own rim, which its reader knows.
    is_mirrored = source.y_axis == "down" and kind in ("dxf", "gds")
    scale = source.scale * np.array([1, -1 if is_mirrored else 1])
    request = _request_of(source, kind, scale)
    sketch = reader.sketch_of(source.file, request)
    fluid = find_fluid(sketch, request, scale)
    require_within_limit(shapely.get_num_coordinates(fluid.area))
    area = shapely.normalize(shapely.transform(fluid.area, lambda points: points * scale))
    notes = tuple(f"{kind}: {count:,}" for kind, count in fluid.left_out.items())
    left_out = _pack_roughly(fluid.unused, scale)
    return StoredDrawing(polygons.packed(area), notes, left_out, sketch.height * source.scale)


def read(source: DrawingSource) -> StoredDrawing:
    """Read a drawing. It is parsed once for all the points of a sweep."""
    path: Path = source.file.expanduser()
    try:
        status, kind = path.stat(), _READERS.get(path.suffix.lower())
        if not path.is_file():
            raise ValueError("is not a file")
        if kind is None:
            raise ValueError(f"is no drawing; the kinds are {', '.join(_READERS)}")
        if status.st_size > MOST_BYTES[kind]:
            raise ValueError(f"is larger than the limit for its kind, {MOST_BYTES[kind]:,} bytes")
        resolved = source.model_copy(update={"file": path.resolve()})
        return _read_once(resolved, kind, (status.st_mtime_ns, status.st_size))
    except OSError as error:
        cause = error.strerror or "it is damaged"
        raise ConfigError(f"cannot read {path}: {cause}", "file") from None
    except shapely.errors.GEOSException as error:
        raise ConfigError(f"{path} has shapes that cannot be joined: {error}", "file") from None
    except ConfigError:
        raise
    except ValueError as error:
        raise ConfigError(f"{path} {error}", "file") from None
