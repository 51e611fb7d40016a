"""From a tracker's file, a DataFrame or an array to one table of spots."""

import csv
import dataclasses
import gzip
import io
import itertools
import re
import unicodedata
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np
import pandas

from rtpsim.errors import InputError
from rtpsim.text import encoding_of
from rtpsim.tracks import columns
from rtpsim.tracks.columns import Heading

SEPARATORS = (",", ";", "\t", "|", " ")
HEAD_BYTES, HEAD_LINES = 1 << 18, 300
ABSENT = ("", "none", "nan", "na", "n/a", "#n/a", "null", "-", "--")
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[\d.,' ]*\d[.,]?(e[-+]?\d+)?", re.IGNORECASE)

_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:([{other}'\s])\d{{3}})+(?:[{mark}]\d*)?") for mark, other in (".,", ",.")
}


@dataclasses.dataclass
class Spots:
    """`table` has a column for each role that was found. All but `track` are floats, and NaN where a cell is empty."""

    name: str
    table: pandas.DataFrame
    headings: dict[str, str]
    units: dict[str, str]


def _split(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip()))


def _find_header(name: str, lines: list[str], choices: dict[str, str]) -> tuple[int, str, list[str], dict[str, int]]:
    """The first line below the header, the separator, the header's cells and their roles."""
    best: tuple[list[str], dict[str, int]] = [], {}
    for (number, line), separator in itertools.product(enumerate(lines), SEPARATORS):
        cells = _split(re.sub("^[#%] *(?=[^,;\t])", "", line), separator)
        roles = columns.assign_roles(cells, choices) if len(cells) > 1 else {}
        numbers = sum(map(_is_number, cells))
        if not columns.lacking(roles):
            if _is_number(cells[roles["x"]]):  # no header: the user has numbered the columns
                return number, separator, [f"column {i + 1}" for i in range(len(cells))], roles
            if (
                any(
                    len(row := _split(below, separator)) > roles["x"] and _is_number(row[roles["x"]])
                    for below in lines[number + 1 :]
                )
                or not choices
            ):
                return number + 1, separator, cells, roles
        if len(cells) > 2 and numbers <= len(cells) // 3 and (len(roles), len(cells)) > (len(best[1]), len(best[0])):
            best = cells, roles
    if best[0]:
        raise columns.refusal(name, *best)
    raise InputError(f"{name} has no header that names its columns; say what they are, as in {columns.EXAMPLE}")


def _decimal_mark(cells: list[str]) -> str:
    """A comma, if some coordinate can only be read so, or if none has a point."""
    commas = [cell for cell in cells if re.search(r",\d*(e[-+]?\d+)?$", cell.strip().lower())]
    sure = any(not re.search(r",\d{3}$", cell) or "." in cell for cell in commas)
    return "," if sure or (commas and not any("." in cell for cell in cells)) else "."


def _number(cell: Any, decimal: str) -> float:
    if isinstance(cell, str):
        cell = unicodedata.normalize("NFKC", cell).strip().lstrip("'").replace("\N{MINUS SIGN}", "-")
        if match := _GROUPED[decimal].fullmatch(cell):
            cell = cell.replace(match[1], "")
        cell = cell.replace(decimal, ".")
    try:
        return float(cell)
    except (TypeError, ValueError):
        return np.nan


def _numbers(column: pandas.Series, decimal: str) -> tuple[pandas.Series, pandas.Series]:
    """The column as floats, and which of its cells hold text that is no number."""
    if column.dtype.kind in "fiu":
        return column.astype(float), pandas.Series(False, column.index)
    if column.dtype.kind in "mM":
        return (column - column.min()).dt.total_seconds(), pandas.Series(False, column.index)
    codes, cells = pandas.factorize(column)
    values = np.array([*(_number(cell, decimal) for cell in cells), np.nan])  # the code of an empty cell is -1
    garbled = np.isnan(values) & np.array([*(str(cell).strip().lower() not in ABSENT for cell in cells), False])
    return pandas.Series(values[codes], column.index), pandas.Series(garbled[codes], column.index)


def _finish(name: str, raw: pandas.DataFrame, decimal: str, first_line: int | None) -> pandas.DataFrame:
    table, unreadable = pandas.DataFrame({"track": raw["track"]}), {}
    for role in raw.columns.drop("track"):
        table[role], unreadable[role] = _numbers(raw[role], decimal)
    positioned = table["x"].notna() | table["y"].notna()  # rows without either are titles, totals or blanks
    for role, bad in unreadable.items():
        if role != "z" and not (role == "time" and "frame" in raw) and (bad & positioned).any():
            row = int(np.argmax(bad & positioned))
            place = f"row {row}" if first_line is None else f"line {first_line + row + 1}"
            raise InputError(f"{name}, {place}: {role} must be a number, not '{raw[role].iloc[row]}'")
    return table


def _units(header: list[str], roles: dict[str, int], below: list[list[str]]) -> dict[str, str]:
    """From the headings, from a row of units, or from Imaris's column of them."""
    units = {role: Heading.of(header[index]).unit for role, index in roles.items()}
    keys = [Heading.of(cell).key for cell in header]
    for row in below:
        for role, index in roles.items():
            cell = row[index].strip() if index < len(row) else ""
            units[role] = units[role] or (columns.unit_named(cell) if role != "frame" else "")
        if "unit" in keys and keys.index("unit") < len(row):
            units["x"] = units["x"] or columns.unit_named(row[keys.index("unit")])
    return units


def _read_table(name: str, stream: IO[bytes], head: str, encoding: str, choices: dict[str, str]) -> Spots:
    lines = re.split(r"\r\n|\r|\n", head)[:HEAD_LINES]
    start, separator, header, roles = _find_header(name, lines, choices)
    rows = [_split(line, separator) for line in lines[start:]]
    has_data = [any(_is_number(row[roles[axis]]) for axis in "xy" if roles[axis] < len(row)) for row in rows]
    if not any(has_data):
        raise InputError(f"{name} has a header, but no rows of numbers below it")
    skipped = has_data.index(True)
    data = list(itertools.compress(rows, has_data))
    if separator in " ," and all(len(row) > len(header) and row[-1].strip() for row in data):
        if not all(len(row) == len(header) + 1 for row in data):
            raise InputError(
                f"{name}: its rows have more cells than its header; decimal commas need another separator, or quotes"
            )
        header, roles = ["", *header], {role: index + 1 for role, index in roles.items()}  # row names, as R writes them
    decimal = _decimal_mark([row[roles[axis]] for row in data for axis in "xy" if roles[axis] < len(row)])
    text = io.TextIOWrapper(stream, encoding, errors="replace")
    for _ in range(start + skipped):
        text.readline()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pandas.errors.DtypeWarning)
        raw = pandas.read_csv(
            text,
            sep=r"\s+" if separator == " " else separator,
            header=None,
            names=range(max(len(data[0]), max(roles.values()) + 1)),
            index_col=False,
            usecols=set(roles.values()),
            decimal=decimal if decimal != separator else ".",
            skipinitialspace=True,
            skip_blank_lines=False,
        )
    table = _finish(
        name, pandas.DataFrame({role: raw[index] for role, index in roles.items()}), decimal, start + skipped
    )
    return Spots(
        name, table, {role: header[i].strip() for role, i in roles.items()}, _units(header, roles, rows[: skipped + 1])
    )


def _read_xml(name: str, text: str) -> Spots:
    root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text))
    if root.tag != "Tracks":
        raise InputError(f"{name} is XML, but not TrackMate's Tracks XML; in TrackMate use 'Export tracks to XML file'")
    rows = [
        (track, *map(spot.get, "txyz"))
        for track, particle in enumerate(root.iter("particle"))
        for spot in particle.iter("detection")
    ]
    table = _finish(name, pandas.DataFrame(rows, columns=["track", "frame", "x", "y", "z"]), ".", None)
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
        text = head.decode(encoding, errors="replace")
        if not text.strip():
            raise InputError(f"{path} is empty")
        if text.lstrip().startswith("<"):
            return _read_xml(str(path), stream.read().decode(encoding, errors="replace"))
        return _read_table(str(path), stream, text, encoding, choices)


def _from_frame(name: str, frame: pandas.DataFrame, choices: dict[str, str]) -> Spots:
    frame = frame.reset_index([level for level in frame.index.names if level and level not in frame]).reset_index(
        drop=True
    )
    header = [str(column) for column in frame.columns]
    if columns.lacking(roles := columns.assign_roles(header, choices)):
        raise columns.refusal(name, header, roles)
    table = _finish(name, pandas.DataFrame({role: frame.iloc[:, index] for role, index in roles.items()}), ".", None)
    return Spots(name, table, {role: header[index] for role, index in roles.items()}, _units(header, roles, []))


def _from_array(array: Any, choices: dict[str, str]) -> Spots:
    if array.ndim == 3 and array.shape[2] == 2:
        array = np.column_stack([*np.indices(array.shape[:2]).reshape(2, -1), array.reshape(-1, 2)])
    if array.ndim != 2 or (array.shape[1] != 4 and not choices):
        raise InputError(
            f"an array of tracks is [track, frame, 2], or rows of (track, frame or time, x, y); not {array.shape}"
        )
    return _from_frame(
        "the array", pandas.DataFrame(array, columns=None if choices else ["track", "time", "x", "y"]), choices
    )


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
