"""Text tables in any dialect: finds the header, the separator and the decimal mark."""

import csv
import io
import itertools
import re
import warnings
from typing import IO

import pandas

from rtpsim.errors import InputError
from rtpsim.text import FALLBACK
from rtpsim.tracks.reading import columns
from rtpsim.tracks.reading.spots import Spots, in_numbers, units_of

SEPARATORS = (",", ";", "\t", "|", " ")
HEAD_LINES = 300
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[\d.,' ]*\d[.,]?(e[-+]?\d+)?", re.IGNORECASE)


def _split(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip()))


def _has_number(row: list[str], column: int) -> bool:
    return column < len(row) and _is_number(row[column])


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
            if not choices or any(_has_number(_split(below, separator), roles["x"]) for below in lines[number + 1 :]):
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


def read_table(name: str, stream: IO[bytes], head: str, encoding: str, choices: dict[str, str]) -> Spots:
    lines = re.split(r"\r\n|\r|\n", head)[:HEAD_LINES]
    start, separator, header, roles = _find_header(name, lines, choices)
    rows = [_split(line, separator) for line in lines[start:]]
    has_data = [any(_has_number(row, roles[axis]) for axis in "xy") for row in rows]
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
    text = io.TextIOWrapper(stream, encoding, FALLBACK)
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
    by_role = pandas.DataFrame({role: raw[index] for role, index in roles.items()})
    headings = {role: header[index].strip() for role, index in roles.items()}
    units = units_of(header, roles, rows[: skipped + 1])
    return Spots(name, in_numbers(name, by_role, decimal, start + skipped), headings, units)
