"""Columns of numbers in a text file, as people save one."""

import csv
import re
from pathlib import Path

from rtpsim.text import decoded

MOST_BYTES = 50_000_000
AXES = {
    axis: re.compile(rf"(cent(re|er|roid)|pos(ition)?)?{axis}(m|cent(re|er))?") for axis in "xyz"
}
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # and not a spreadsheet's error, such as #DIV/0!
_UNIT = re.compile(r"[(\[].*[)\]]|([nuµμmc]?m|microns?|px|pixels?)(/\w+)?|a\.?u\.?|rad|deg|-|")
Rows = list[tuple[int, list[str]]]  # the cells of each line, with its number


def number_in(cell: str) -> float | None:
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None


def _split(text: str) -> Rows:
    """With their line numbers.

    A comma is a decimal point wherever something else parts the cells.
    """
    numbered = enumerate(text.splitlines(), 1)
    lines = [
        (n, line) for n, line in numbered if line.strip(" \t,;\x1a") and not line.startswith("sep=")
    ]
    # NumPy writes its header as a comment.
    comments = [(n, line.lstrip("# ")) for n, line in lines if _COMMENT.match(line)]
    data = [(n, line.strip("\x1a")) for n, line in lines if not _COMMENT.match(line)]
    delimiter = next((each for each in "\t;|," if data and each in data[-1][1].strip()), None)
    header = [
        each
        for each in comments[-1:]
        if data and each[0] < data[0][0] and re.match(r"[xX]\b", each[1])
    ]

    def cells(line: str) -> list[str]:
        found = (
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if delimiter
            else line.split()
        )
        while found and not found[-1].strip():
            found.pop()
        return [cell.strip() for cell in found]

    rows = [(n, cells(line)) for n, line in data]
    has_header = rows and None in map(number_in, rows[0][1])
    return rows if has_header else [*((n, cells(line)) for n, line in header), *rows]


def names_in(header: list[str]) -> list[str]:
    return [re.sub(r"[(\[].*|[^a-z]", "", name.lower()) for name in header]


def _without_titles(rows: Rows) -> Rows:
    """From the header on, and without a row of units below it."""
    headers = (
        i
        for i, (_, cells) in enumerate(rows[:20])
        if any(map(AXES["x"].fullmatch, names_in(cells)))
    )
    rows = rows[next(headers, 0) :]
    has_units = len(rows) > 1 and all(_UNIT.fullmatch(cell) for cell in rows[1][1])
    return [rows[0], *rows[2:]] if has_units else rows


def rows_of(path: Path) -> Rows:
    """The first is the header, if there is one."""
    try:
        with path.open("rb") as stream:
            content = stream.read(MOST_BYTES + 1)
        if len(content) > MOST_BYTES:
            raise ValueError(f"{path} is larger than the limit, {MOST_BYTES:,} bytes")
        return _without_titles(_split(decoded(content)))
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    except csv.Error:
        raise ValueError(f"{path} is not a CSV file") from None
