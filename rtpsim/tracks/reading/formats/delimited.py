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
from rtpsim.tracks.reading import columns, layouts
from rtpsim.tracks.reading.layouts import ColumnSet
from rtpsim.tracks.reading.spots import NoSpots, Spots

SEPARATORS = (",", ";", "\t", "|", " ")
HEAD_LINES = 300
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[\d.,' ]*\d[.,]?(e[-+]?\d+)?", re.IGNORECASE)


class NoTable(InputError):
    """No header of a table of tracks was found."""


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


def find_header(
    name: str, lines: list[str], choices: dict[str, str]
) -> tuple[int, str, list[str], list[ColumnSet]]:
    """The first line below the header, the separator, the header's cells and their roles."""
    best: tuple[tuple[bool, int, int], list[str]] = (False, 0, 0), []
    for (number, line), separator in itertools.product(enumerate(lines), SEPARATORS):
        cells = _split(re.sub("^[#%] *(?=[^,;\t])", "", line), separator)
        numbers = sum(map(_is_number, cells))
        if len(cells) < 3 or (numbers == len(cells) and not choices):
            continue
        above = [_split(each, separator) for each in lines[max(number - 3, 0) : number]]
        if blocks := layouts.blocks_of(cells, choices, above):
            x = blocks[0].roles["x"]
            if _is_number(cells[x]):  # no header: the user has numbered the columns
                return number, separator, [f"column {i + 1}" for i in range(len(cells))], blocks
            if not choices or any(
                _has_number(_split(below, separator), x) for below in lines[number + 1 :]
            ):
                return number + 1, separator, cells, blocks
        elif numbers <= len(cells) // 3:
            fits = len(_split("".join(lines[number + 1 : number + 2]), separator)) == len(cells)
            best = max(
                best,
                ((fits, len(columns.assign_roles(cells, choices)), len(cells)), cells),
                key=lambda each: each[0],
            )
    if best[1]:
        raise NoTable(*columns.refusal(name, best[1], choices).args)
    raise NoTable(
        f"{name} has no header that names its columns; say what they are, as in {columns.EXAMPLE}"
    )


def _decimal_mark(cells: list[str]) -> str:
    """A comma, if some number can only be read so, or if none has a point."""
    commas = [cell for cell in cells if re.search(r",\d*(e[-+]?\d+)?$", cell.strip().lower())]
    sure = any(not re.search(r",\d{3}$", cell) or "." in cell for cell in commas)
    return "," if sure or (commas and not any("." in cell for cell in cells)) else "."


def read_table(
    name: str, stream: IO[bytes], head: str, encoding: str, choices: dict[str, str]
) -> Spots:
    lines = re.split(r"\r\n|\r|\n", head)[:HEAD_LINES]
    start, separator, header, blocks = find_header(name, lines, choices)
    rows = [_split(line, separator) for line in lines[start:]]
    has_data = [
        any(_has_number(row, block.roles[axis]) for block in blocks for axis in "xy")
        for row in rows
    ]
    if len(blocks) > 1 and not any(has_data):  # the cells may come into view late
        has_data = [any(map(_is_number, row)) for row in rows]
    if not any(has_data):
        raise NoSpots(f"{name} has a header, but no rows of numbers below it")
    skipped = has_data.index(True)
    data = list(itertools.compress(rows, has_data))
    if separator in " ," and all(len(row) > len(header) and row[-1].strip() for row in data):
        if not all(len(row) == len(header) + 1 for row in data):
            raise InputError(
                f"{name}: its rows have more cells than its header; decimal commas need another "
                "separator, or quotes"
            )
        header = ["", *header]  # row names, as R writes them
        blocks = [
            block._replace(roles={role: index + 1 for role, index in block.roles.items()})
            for block in blocks
        ]
    used = {index: role for block in blocks for role, index in block.roles.items()}
    numeric = [
        index for index, role in used.items() if role.partition(" ")[0] in ("x", "y", "z", "time")
    ]
    decimal = _decimal_mark(
        [row[index] for row in data for index in numeric if _has_number(row, index)]
    )
    text = io.TextIOWrapper(stream, encoding, FALLBACK)
    for _ in range(start + skipped):
        text.readline()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pandas.errors.DtypeWarning)
        raw = pandas.read_csv(
            text,
            sep=r"\s+" if separator == " " else separator,
            header=None,
            names=range(max(len(data[0]), max(used) + 1)),
            index_col=False,
            usecols=set(used),
            dtype={
                index: str
                for index, role in used.items()
                if role.startswith(("track", columns.GROUP))
            },
            decimal=decimal if decimal != separator else ".",
            skipinitialspace=True,
            skip_blank_lines=False,
        )
    text.detach()  # the stream is the caller's to close
    return layouts.spots_of(
        name, raw, header, blocks, rows[: skipped + 1], decimal, start + skipped
    )
