"""Columns of numbers in a text file, as people and programs save one."""

import csv
import dataclasses
import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from rtpsim.basics.arrays import Floats
from rtpsim.errors import suggest
from rtpsim.text import decoded

MOST_BYTES = 200_000_000
_AXIS = r"(cent(re|er|roid)|pos(ition)?)?{}(m|cent(re|er)|pos(ition)?|coord(inate)?)?"
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")  # and no spreadsheet's error, as #DIV/0!
_UNIT = r"([nuµμmc]?m|m?s|microns?|px|pixels?)(/\w+)?|a\.?u\.?|rad|deg|-"
_DETAILS = re.compile(rf"\s*[(\[@].*|[\s_/]({_UNIT})$")  # which follow the name of a column
_NUMBER = re.compile(r"[-+−]?([\d.,' \u00a0\u202f]*\d[.,]?(e[-+−]?\d+)?|nan|inf)", re.IGNORECASE)
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_NO_VALUE = {"", "na", "n/a", "#n/a", "null", "none"}
# A word of a header, with the unit and the parameters that COMSOL writes after it.
_SPACED_NAME = re.compile(r'"[^"]*"|\S+(?:\s+(?:\([^)]*\)+|\[[^\]]*\]|@(?:\s+\d+:)?|\S+=\S+))*')
_PLAIN_DIGITS = str.maketrans("−", "-", "' \u00a0\u202f")


def bare_name(name: str) -> str:
    """Return the name of a column without its unit."""
    return _DETAILS.sub("", name).strip()


def _without_gaps(name: str) -> str:
    return re.sub(r"[\s,]", "", name)


def plain_name(name: str) -> str:
    """Return only the letters and digits of a name, in lower case."""
    return re.sub(r"[\W_]", "", bare_name(name).lower())


@dataclasses.dataclass(frozen=True)
class Columns:
    path: Path
    names: list[str]  # empty if the file has no header
    rows: list[list[str]]
    lines: list[int]  # the number of each row's line
    delimiter: str | None  # None for spaces
    preamble: list[str]  # the lines above the data

    @property
    def width(self) -> int:
        return len(self.names) or len(self.rows[0])

    def axis(self, letter: str) -> int | None:
        """Return the column of the coordinate x, y or z, if the header names one."""
        pattern = re.compile(_AXIS.format(letter))
        similar = [i for i, name in enumerate(self.names) if pattern.fullmatch(plain_name(name))]
        exact = [i for i in similar if bare_name(self.names[i]) == letter]
        return next(iter(exact or similar), None)

    def find(self, wanted: str) -> int:
        """Return the column with that name, or that number from 1. An exact name comes first."""
        for simplify in (str.strip, _without_gaps, bare_name, plain_name):
            name = wanted if simplify is bare_name else simplify(wanted)
            found = [i for i, each in enumerate(self.names) if simplify(each) == name]
            if len(found) > 1:
                choices = ", ".join(f"'{self.names[i]}' (number {i + 1})" for i in found[:10])
                raise ValueError(f"'{wanted}' may be any of {choices}; give a full name or number")
            if found:
                return found[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= self.width:
            return int(wanted) - 1
        hint = suggest(wanted, self.names or map(str, range(1, self.width + 1)))
        raise ValueError(f"{self.path} has no column '{wanted}'; {hint}")

    def _decimal_mark(self, cells: list[str]) -> str:
        """Tell 1,234 from 1.234 by the other numbers, or else by what parts the cells."""
        with_commas = [cell for cell in cells if "," in cell]
        if not all(map(_GROUPED.fullmatch, with_commas)):
            return ","
        if not with_commas or self.delimiter == "," or any("." in cell for cell in cells):
            return "."
        if self.delimiter == ";" or len(with_commas) == len(cells):
            return ","
        raise ValueError(
            f"{self.path}: the comma in '{with_commas[0]}' may mark decimals or thousands; save "
            "the file with decimal points, or without marks for thousands"
        )

    def numbers(self, wanted: list[int], may_lack: Sequence[int] = ()) -> Floats:
        """Return those columns, by [row, column]. Only those that `may_lack` values have NaN."""
        cells = [row[i] if i < len(row) else "cut off" for row in self.rows for i in wanted]
        mark = self._decimal_mark(cells)
        numbers = np.empty(len(cells))
        for index, cell in enumerate(cells):
            row, column = divmod(index, len(wanted))
            number = _number_in(cell, mark)
            if number is None or not (math.isfinite(number) or wanted[column] in may_lack):
                raise ValueError(
                    f"{self.path}, line {self.lines[row]}: a number is missing, or is not one"
                )
            numbers[index] = number
        return numbers.reshape(-1, len(wanted))


def _number_in(cell: str, mark: str) -> float | None:
    grouping = "." if mark == "," else ","
    if grouping in cell and (mark in cell or _GROUPED.fullmatch(cell.replace(".", ","))):
        cell = cell.replace(grouping, "")
    try:
        return float(cell.replace(mark, ".").translate(_PLAIN_DIGITS))
    except ValueError:
        return math.nan if cell.lower() in _NO_VALUE else None


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return line.replace('"', "").split()
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _delimiter_of(lines: list[str]) -> str | None:
    """Judge by a line in the middle, which is neither a title nor a footnote."""
    line = lines[len(lines) // 2].strip(" ")
    for each in "\t;|":
        if each in line.strip():
            return each
    has_decimal_commas = re.search(r"\d +[-+]?\d", line) and not re.search(r',\s|\.|"', line)
    return "," if "," in line and not has_decimal_commas else None


def _is_data(cells: list[str]) -> bool:
    """A row of data may hold labels, but a title with a number or two is none."""
    filled = [cell for cell in cells if cell]
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in filled)
    return numbers == len(filled) > 0 or (numbers >= 2 and 3 * numbers >= len(filled))


def _names_in(line: str, delimiter: str | None) -> list[list[str]]:
    """Return the ways in which a line may be a header, with the likeliest first."""
    line = line.lstrip("%# ")
    if line.startswith("DaVis"):  # which names its units, but not its columns
        return [["x", "y", "u", "v"], ["x", "y", "z", "u", "v", "w"]] if "vector" in line else []
    tecplot = re.search(r'VARIABLES\s*=((?:\s*"[^"]*"\s*,?)+)', line)
    if tecplot:
        return [re.findall(r'"([^"]*)"', tecplot[1])]
    spaced = [name.strip('"') for name in _SPACED_NAME.findall(line)]
    by_spaces = [spaced, re.split(r"\s{2,}|\t", line.strip())]
    # COMSOL parts the parameters of one column by commas too.
    line = re.sub(r",(?= [\w.]+=)", " ", line)
    return [_split(line, delimiter), *by_spaces] if delimiter else by_spaces


def _header_of(above: list[str], row: list[str], delimiter: str | None) -> list[str]:
    """Return the names in the nearest line above the data that has one for each column."""
    least = len(row) - next((i for i, cell in enumerate(reversed(row)) if cell), 0)
    for line in reversed(above):
        for names in _names_in(line, delimiter):
            while len(names) > least and not names[-1]:
                names.pop()
            are_units = all(re.fullmatch(rf"[(\[].*[)\]]|{_UNIT}|", name) for name in names)
            has_x = any(re.fullmatch(_AXIS.format("x"), plain_name(name)) for name in names)
            if not are_units and least <= len(names) <= len(row):
                # Any remark may happen to have as many words as there are columns.
                if has_x or not line.lstrip().startswith("#") or names == _split(line[1:], ","):
                    return names
            elif has_x and not _COMMENT.match(line):
                if len(names) == len(row) - 1:  # R gives its column of row names no name
                    return ["", *names]
                if len(names) > len(row):
                    return names
    return []


def _parse(path: Path, text: str) -> Columns:
    if "\0" in text.rstrip("\0"):
        raise ValueError(f"{path} is no text file; save it as CSV")
    numbered = enumerate(text.replace("\x1a", "").splitlines(), 1)
    filled = [(number, line) for number, line in numbered if line.strip(' \t,;"')]
    plain = [(number, line) for number, line in filled if not _COMMENT.match(line)]
    with_digits = [line for _, line in plain if re.search(r"\d", line)]
    delimiter = _delimiter_of(with_digits) if with_digits else None
    rows = [(number, _split(line, delimiter)) for number, line in plain]
    first = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        raise ValueError(f"{path} has no rows of numbers")
    above = [line for number, line in filled if number < rows[first][0]]
    # A first row with a fault in it must be reported, and not passed over as a title.
    while first and len(rows[first - 1][1]) == len(rows[first][1]):
        if not any(map(_NUMBER.fullmatch, rows[first - 1][1])) or first == 1:
            break
        first -= 1
        above = [line for number, line in filled if number < rows[first][0]]
    names = _header_of(above, rows[first][1], delimiter)
    data = [(number, cells) for number, cells in rows[first:] if cells != names]
    while not any(map(_NUMBER.fullmatch, data[-1][1])):  # a footnote
        data.pop()
    if not names:
        data = [(number, cells[:-1] if not cells[-1] else cells) for number, cells in data]
    lines = [number for number, _ in data]
    return Columns(path, names, [cells for _, cells in data], lines, delimiter, above)


def read_columns(path: Path) -> Columns:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise ValueError(f"{path} is larger than the limit, {MOST_BYTES:,} bytes")
        with path.open("rb") as stream:
            return _parse(path, decoded(stream.read(MOST_BYTES)))
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except csv.Error:
        raise ValueError(f"{path} is not a CSV file") from None
