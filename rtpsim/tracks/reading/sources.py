"""From files, folders, DataFrames and arrays to tables of spots.

A file is known by its content, not its name.
"""

import gzip
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, TypeAlias, cast
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas

from rtpsim.errors import InputError, warn
from rtpsim.text import FALLBACK, encoding_of
from rtpsim.tracks.reading.formats import arrays, delimited, matlab, mtrackj, xml
from rtpsim.tracks.reading.spots import NoSpots, Spots

TrackSource: TypeAlias = str | Path | pandas.DataFrame | np.ndarray
TrackSources: TypeAlias = TrackSource | Sequence[TrackSource]

HEAD_BYTES, MOST_UNPACKED_BYTES, MOST_PACKING = 1 << 18, 4_000_000_000, 100
SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".gz", ".xlsx", ".xml", ".mdf", ".mat")
_AS_CSV = "save its table of spots as CSV"
_IMAGES = (b"II*\0", b"MM\0*", b"II+\0", b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"RIFF")
_OTHER_KINDS = {
    (b"\xd0\xcf\x11\xe0",): "an old or encrypted Excel workbook; save it as .xlsx or CSV",
    (b"\x89HDF",): f"an HDF5 file; {_AS_CSV}",
    (b"\x1f\x8b",): "compressed twice; unpack it once",
    (b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd"): "an archive; unpack it",
    _IMAGES: "an image or a movie; track it first",
    (b"%PDF",): f"a PDF; {_AS_CSV}",
    (
        b"PAR1",
        b"ARROW1",
    ): "Parquet or Arrow; load it with pandas and pass the DataFrame, or save it as CSV",
    (b"\x93NUMPY",): "a NumPy file; load it and pass the array, or save it as CSV",
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): f"a Python pickle; {_AS_CSV}",
    (b"SQLite format",): f"an SQLite database; {_AS_CSV}",
    (
        b"ITEM: ",
    ): "a LAMMPS dump; write its id, step and unwrapped coordinates (xu, yu, zu) as one table",
    (b"RDX", b"X\n\0\0"): f"R data; {_AS_CSV}",
}


def _unpacked(path: Path, plain: IO[bytes]) -> IO[bytes]:
    stream, limit = (
        gzip.GzipFile(fileobj=plain),
        min(MOST_UNPACKED_BYTES, 10**7 + MOST_PACKING * path.stat().st_size),
    )
    if stream.seek(limit) == limit:
        raise InputError(
            f"{path} unpacks to over {limit:,} bytes; the limit is {MOST_UNPACKED_BYTES:,}, "
            f"and {MOST_PACKING} times its size"
        )
    stream.seek(0)
    return cast(IO[bytes], stream)


def _read_stream(name: str, stream: IO[bytes], choices: dict[str, str]) -> list[Spots]:
    head = stream.read(HEAD_BYTES)
    stream.seek(0)
    if head.startswith(b"PK\x03\x04"):
        # openpyxl is slow to import
        from rtpsim.tracks.reading.formats.workbook import read_workbook

        return read_workbook(name, stream, choices)
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        return [matlab.read_matlab(name, stream, choices)]
    for marks, kind in _OTHER_KINDS.items():
        if head.startswith(marks):
            raise InputError(f"{name} is {kind}")
    text = head.decode(encoding := encoding_of(head), FALLBACK)
    if not text.strip():
        raise NoSpots(f"{name} is empty")
    if re.search(r"[\0-\x08\x0e-\x19]", text[:4096]):
        is_tar = head[257:262] == b"ustar"
        raise InputError(
            f"{name} is a tar archive; unpack it"
            if is_tar
            else f"{name} is binary, not text; {_AS_CSV}"
        )
    if re.match(r'\s*(\{\s*"|\[\s*[\[{])', text):
        raise InputError(f"{name} is JSON; {_AS_CSV}")
    if not text.lstrip().startswith(("<", "MTrackJ")):
        return [delimited.read_table(name, stream, text, encoding, choices)]
    if stream.seek(xml.MOST_BYTES) and stream.read(1):
        raise InputError(
            f"{name} is over {xml.MOST_BYTES:,} bytes, the limit for its format; {_AS_CSV}"
        )
    stream.seek(0)
    read = mtrackj.read_mtrackj if text.startswith("MTrackJ") else xml.read_xml
    return [read(name, stream.read().decode(encoding, FALLBACK))]


def _read_file(path: Path, choices: dict[str, str]) -> list[Spots]:
    try:
        with path.open("rb") as plain:
            is_packed = plain.peek(2)[:2] == b"\x1f\x8b"
            return _read_stream(str(path), _unpacked(path, plain) if is_packed else plain, choices)
    except zipfile.BadZipFile:
        raise InputError(f"{path} is a damaged workbook or zip archive") from None
    except (OSError, EOFError, zlib.error, ParseError, pandas.errors.ParserError) as error:
        raise InputError(
            f"cannot read {path}: {getattr(error, 'strerror', None) or error}"
        ) from None


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    visible = [each for each in path.iterdir() if not each.name.startswith((".", "~$"))]
    files = [each for each in visible if each.is_file() and each.suffix.lower() in SUFFIXES]
    if not files:
        raise InputError(f"the folder {path} holds no file that ends in {', '.join(SUFFIXES)}")
    if others := sorted(each.name for each in set(visible) - set(files)):
        warn(f"{path}: left out {len(others)} other files or folders, such as {others[0]}")
    return sorted(
        files, key=lambda each: re.sub(r"\d+", lambda digits: digits[0].zfill(20), each.name)
    )


def _read_path(source: Path, choices: dict[str, str], seen: set[Path]) -> Iterator[Spots]:
    for path in _files(source):
        if path.resolve() in seen:
            warn(f"{path} was given twice, and is used once")
            continue
        seen.add(path.resolve())
        try:
            yield from _read_file(path, choices)
        except NoSpots as error:
            if not source.is_dir():
                raise
            warn(f"{error}, and is left out")


def _each_source(sources: TrackSources, choices: dict[str, str]) -> Iterator[Spots]:
    seen: set[Path] = set()
    listed = sources if isinstance(sources, list | tuple) else [cast(TrackSource, sources)]
    for source in listed:
        if isinstance(source, pandas.DataFrame):
            yield arrays.from_frame("the table", source, choices)
        elif isinstance(source, np.ndarray):
            yield arrays.from_array(source, choices)
        else:
            yield from _read_path(Path(source), choices, seen)


def read_spots(sources: TrackSources, choices: dict[str, str]) -> Iterator[Spots]:
    """Tables without a column for the track are one track each. Those that are alike are joined."""
    singles: dict[str, list[Spots]] = {}
    for spots in _each_source(sources, choices):
        if "track" in spots.table:
            yield spots
        else:
            singles.setdefault(str((spots.headings, spots.units)), []).append(spots)
    for alike in singles.values():
        labels = [Path(each.name).name for each in alike]
        labels = (
            labels
            if len(set(labels)) == len(alike)
            else [f"{n}:{label}" for n, label in enumerate(labels, 1)]
        )
        tables = [each.table.assign(track=label) for each, label in zip(alike, labels, strict=True)]
        table = pandas.concat(tables, ignore_index=True)
        name = alike[0].name + (f" and {len(alike) - 1} more" if len(alike) > 1 else "")
        yield Spots(name, table, alike[0].headings, alike[0].units, ["each file is one track"])
