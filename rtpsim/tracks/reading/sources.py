"""From a tracker's file, a DataFrame or an array to one table of spots."""

import gzip
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas

from rtpsim.errors import InputError
from rtpsim.text import FALLBACK, encoding_of
from rtpsim.tracks.reading import columns
from rtpsim.tracks.reading.delimited import read_table
from rtpsim.tracks.reading.spots import Spots, in_numbers, units_of

HEAD_BYTES = 1 << 18


def _read_xml(name: str, text: str) -> Spots:
    root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text))
    if root.tag != "Tracks":
        raise InputError(f"{name} is XML, but not TrackMate's Tracks XML; in TrackMate use 'Export tracks to XML file'")
    rows = [
        (track, *map(spot.get, "txyz"))
        for track, particle in enumerate(root.iter("particle"))
        for spot in particle.iter("detection")
    ]
    table = in_numbers(name, pandas.DataFrame(rows, columns=["track", "frame", "x", "y", "z"]), ".", None)
    table["time"] = table["frame"] * pandas.to_numeric(root.get("frameInterval", "1"), errors="coerce")
    units = {role: columns.unit_named(root.get(key, "")) for role, key in (("x", "spaceUnits"), ("time", "timeUnits"))}
    return Spots(name, table, {"track": "particle", "frame": "t", "x": "x", "y": "y", "time": "frameInterval"}, units)


def _read_file(path: Path, choices: dict[str, str]) -> Spots:
    with path.open("rb") as plain:
        stream: Any = gzip.GzipFile(fileobj=plain) if plain.peek(2)[:2] == b"\x1f\x8b" else plain
        head = stream.read(HEAD_BYTES)
        stream.seek(0)
        if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x89HDF")):
            raise InputError(f"{path} is a workbook, archive or HDF5 file; save its table of spots as CSV")
        encoding = encoding_of(head)
        text = head.decode(encoding, FALLBACK)
        if not text.strip():
            raise InputError(f"{path} is empty")
        if text.lstrip().startswith("<"):
            return _read_xml(str(path), stream.read().decode(encoding, FALLBACK))
        return read_table(str(path), stream, text, encoding, choices)


def _from_frame(name: str, frame: pandas.DataFrame, choices: dict[str, str]) -> Spots:
    levels = [level for level in frame.index.names if level and level not in frame]
    frame = frame.reset_index(levels).reset_index(drop=True)
    header = [str(column) for column in frame.columns]
    if columns.lacking(roles := columns.assign_roles(header, choices)):
        raise columns.refusal(name, header, roles)
    table = in_numbers(name, pandas.DataFrame({role: frame.iloc[:, index] for role, index in roles.items()}), ".", None)
    return Spots(name, table, {role: header[index] for role, index in roles.items()}, units_of(header, roles, []))


def _from_array(array: Any, choices: dict[str, str]) -> Spots:
    if array.ndim == 3 and array.shape[2] == 2:
        array = np.column_stack([*np.indices(array.shape[:2]).reshape(2, -1), array.reshape(-1, 2)])
    if array.ndim != 2 or (array.shape[1] != 4 and not choices):
        raise InputError(
            f"an array of tracks is [track, frame, 2], or rows of (track, frame or time, x, y); not {array.shape}"
        )
    frame = pandas.DataFrame(array, columns=None if choices else ["track", "time", "x", "y"])
    return _from_frame("the array", frame, choices)


def read_spots(sources: Any, choices: dict[str, str]) -> Iterator[Spots]:
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        if isinstance(source, pandas.DataFrame):
            yield _from_frame("the table", source, choices)
        elif isinstance(source, np.ndarray):
            yield _from_array(source, choices)
        else:
            try:
                spots = _read_file(Path(source), choices)
            except (OSError, EOFError, zlib.error, ElementTree.ParseError, pandas.errors.ParserError) as error:
                raise InputError(f"cannot read {source}: {getattr(error, 'strerror', None) or error}") from None
            yield spots
