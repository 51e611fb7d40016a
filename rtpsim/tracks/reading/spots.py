"""One table of spots, with its cells turned into numbers."""

import dataclasses
import re
import unicodedata
from typing import Any

import numpy as np
import pandas

from rtpsim.errors import InputError
from rtpsim.tracks.reading import columns
from rtpsim.tracks.reading.columns import Heading

ABSENT = ("", "none", "nan", "na", "n/a", "#n/a", "null", "-", "--")
_GROUPED = {  # numbers with thousands separators, by their decimal mark
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:([{other}'\s])\d{{3}})+(?:[{mark}]\d*)?") for mark, other in (".,", ",.")
}


@dataclasses.dataclass
class Spots:
    """`table` has a column for each role that was found. All but `track` are floats, and NaN where a cell is empty."""

    name: str
    table: pandas.DataFrame
    headings: dict[str, str]
    units: dict[str, str]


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


def in_numbers(name: str, raw: pandas.DataFrame, decimal: str, first_line: int | None) -> pandas.DataFrame:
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


def units_of(header: list[str], roles: dict[str, int], below: list[list[str]]) -> dict[str, str]:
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
