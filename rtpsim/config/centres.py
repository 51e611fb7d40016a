"""The centres of a listed medium, from a CSV file as people save one."""

import csv
import math
import re
from pathlib import Path
from typing import Any

from rtpsim.basics.values import Mistake
from rtpsim.config import document
from rtpsim.model.listed_medium import MOST_LISTED
from rtpsim.text import decoded

MOST_BYTES = 50_000_000
_AXES = {axis: re.compile(rf"(cent(re|er|roid)|pos(ition)?)?{axis}(m|cent(re|er))?") for axis in "xyz"}
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # and not a spreadsheet's error, such as #DIV/0!
_UNIT = re.compile(r"[(\[].*[)\]]|[nuµμmc]?m|microns?|px|pixels?|")
_SIZES = {"r": 1.0, "radius": 1.0, "radii": 1.0, "d": 0.5, "diameter": 0.5}


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None


def _rows(text: str) -> list[tuple[int, list[str]]]:
    """With their line numbers. A comma is a decimal point wherever something else parts the cells."""
    numbered = enumerate(text.splitlines(), 1)
    lines = [(n, line) for n, line in numbered if line.strip(" \t,;\x1a") and not line.startswith("sep=")]
    # NumPy writes its header as a comment.
    comments = [(n, line.lstrip("# ")) for n, line in lines if _COMMENT.match(line)]
    data = [(n, line.strip("\x1a")) for n, line in lines if not _COMMENT.match(line)]
    delimiter = next((each for each in "\t;|," if data and each in data[-1][1].strip()), None)
    header = [each for each in comments[-1:] if data and each[0] < data[0][0] and re.match(r"[xX]\b", each[1])]

    def cells(line: str) -> list[str]:
        found = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if delimiter else line.split()
        while found and not found[-1].strip():
            found.pop()
        return [cell.strip() for cell in found]

    rows = [(n, cells(line)) for n, line in data]
    has_header = rows and None in map(_number, rows[0][1])
    return rows if has_header else [*((n, cells(line)) for n, line in header), *rows]


def _names(header: list[str]) -> list[str]:
    return [re.sub(r"[(\[].*|[^a-z]", "", name.lower()) for name in header]


def _without_titles(rows: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    """From the header on, and without a row of units below it."""
    headers = (i for i, (_, cells) in enumerate(rows[:20]) if any(map(_AXES["x"].fullmatch, _names(cells))))
    rows = rows[next(headers, 0) :]
    has_units = len(rows) > 1 and all(_UNIT.fullmatch(cell) for cell in rows[1][1])
    return [rows[0], *rows[2:]] if has_units else rows


def _columns(header: list[str], dimensions: int, path: Path) -> tuple[list[int], float]:
    """Those of the coordinates, and then that of a size if there is one, with its factor to a radius."""
    names = _names(header)
    found = [next((i for i, name in enumerate(names) if _AXES[axis].fullmatch(name)), None) for axis in "xyz"]
    if None in found[:dimensions]:
        raise ValueError(f"{path} needs the columns {', '.join('xyz'[:dimensions])}, and has {', '.join(header)}")
    sizes = [i for i, name in enumerate(names) if name in _SIZES][:1]
    return [*found[:dimensions], *sizes], _SIZES[names[sizes[0]]] if sizes else 1.0  # type: ignore[list-item]


def _read(path: Path, dimensions: int) -> list[list[float]]:
    """Each obstacle's coordinates, and then its radius if the file has it."""
    try:
        with path.open("rb") as stream:
            rows = _without_titles(_rows(decoded(stream.read(MOST_BYTES))))
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except csv.Error:
        raise ValueError(f"{path} is not a CSV file") from None
    if rows and None in map(_number, rows[0][1]):
        columns, factor = _columns(rows.pop(0)[1], dimensions, path)
    elif rows and len(rows[0][1]) not in (dimensions, dimensions + 1):
        raise ValueError(f"{path} has {len(rows[0][1])} columns and no header; name the columns x, y and so on")
    else:
        columns, factor = list(range(len(rows[0][1]) if rows else 0)), 1.0
    if not 0 < len(rows) <= MOST_LISTED:
        raise ValueError(f"{path} has {len(rows):,} centres, and needs from 1 to {MOST_LISTED:,}")
    table: list[Any] = [[_number(row[i]) if i < len(row) else None for i in columns] for _, row in rows]
    for (line, _), numbers in zip(rows, table, strict=True):
        if any(each is None or math.isnan(each) for each in numbers):
            raise ValueError(f"{path}, line {line}: a number is missing, or is not one")
    return [[*row[:dimensions], *(factor * size for size in row[dimensions:])] for row in table]


def _stored(resumed: Path, parameters: dict[str, Any]) -> dict[str, Any]:
    """The medium of that point of a result."""
    from rtpsim.results import hdf5  # which a plain config should not wait for

    parts = [part for part in hdf5.read(resumed, curves=False).parts if part.parameters == parameters]
    return document.parse(parts[0].config, str(resumed)).value["model"].get("medium", {}) if parts else {}


def read_into(model: Any, folder: Path, resumed: Path | None, parameters: dict[str, Any]) -> None:
    """Puts the numbers in place of a file's name. If the file is gone, the result that is `resumed` has them."""
    medium = model.get("medium") if isinstance(model, dict) else None
    if not isinstance(medium, dict) or not isinstance(medium.get("centres"), str | Path):
        return
    dimensions = 3 if model.get("dimensions") in (3, "3") else 2
    path = folder / Path(medium["centres"]).expanduser()
    if not path.exists() and resumed and resumed.exists() and "centres" in (stored := _stored(resumed, parameters)):
        medium["centres"] = stored["centres"]
        if "radius" not in medium:
            medium.setdefault("radii", stored.get("radii"))
        return
    try:
        table = _read(path, dimensions)
    except ValueError as error:
        raise Mistake(str(error), "model", "medium", "centres") from None
    medium["centres"] = [row[:dimensions] for row in table]
    if len(table[0]) > dimensions:
        if medium.get("radius") is not None or medium.get("radii") is not None:
            raise Mistake("has a column of radii too; drop that, or the key", "model", "medium", "centres")
        medium["radii"] = [row[dimensions] for row in table]
