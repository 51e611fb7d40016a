"""From a file to one valid shape."""

import functools
import importlib
from pathlib import Path

from rtpsim.basics.values import ConfigError
from rtpsim.geometry.drawings import tidying
from rtpsim.geometry.drawings.sketch import Layers, within_the_limit
from rtpsim.geometry.outlines.polygons import Shape
from rtpsim.lazy import shapely

MOST_BYTES = 100_000_000
_READERS = {".dxf": "dxf", ".svg": "svg"} | dict.fromkeys((".gds", ".gds2", ".gdsii"), "gds")
_READERS |= dict.fromkeys((".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".gif"), "image")


@functools.lru_cache(maxsize=4)
def _read_once(
    path: Path, layers: Layers, tolerance: float | None, _version: tuple[int, int]
) -> Shape:
    if (kind := _READERS.get(path.suffix.lower())) is None:
        raise ValueError(f"is no drawing; the kinds are {', '.join(_READERS)}")
    try:
        reader = importlib.import_module(f"rtpsim.geometry.drawings.{kind}")
    except ImportError as error:
        raise ValueError(
            f"needs the package {error.name}; install it with: pip install 'rtpsim[drawings]'"
        ) from None
    shape = tidying.shape_of(reader.sketch_of(path, layers, tolerance), tolerance)
    within_the_limit(shapely.get_num_coordinates(shape))
    return shape


def read(path: Path, scale: float, layers: Layers, tolerance: float | None) -> Shape:
    """The `tolerance` is a length after scaling."""
    try:
        status = (path := path.expanduser()).stat()
        if not path.is_file():
            raise ValueError("is not a file")
        if status.st_size > MOST_BYTES:
            raise ValueError(f"is larger than the limit for a drawing, {MOST_BYTES:,} bytes")
        shape = _read_once(
            path.resolve(),
            layers,
            tolerance and tolerance / scale,
            (status.st_mtime_ns, status.st_size),
        )
    except OSError as error:
        raise ConfigError(
            f"cannot read {path}: {error.strerror or 'it is damaged'}", "file"
        ) from None
    except ConfigError:
        raise
    except ValueError as error:
        raise ConfigError(f"{path} {error}", "file") from None
    return shapely.transform(shape, lambda points: points * scale)
