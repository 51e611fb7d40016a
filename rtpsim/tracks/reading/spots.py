"""One table of spots, with its cells turned into numbers."""

import dataclasses
import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas

from rtpsim.basics.arrays import Floats, Mask
from rtpsim.errors import InputError
from rtpsim.tracks.reading import columns
from rtpsim.tracks.reading.columns import GROUP, Heading

ABSENT = ("", "none", "nan", "na", "<na>", "n/a", "#n/a", "null", "-", "--")
_GROUPED = {  # numbers with thousands separators, by their decimal mark
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:([{other}'\s])\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(?:(\d+):)?(\d+):(\d\d(?:[.,]\d*)?)")
_TOTALS = (
    "total",
    "totals",
    "grand total",
    "sum",
    "mean",
    "average",
    "median",
    "sd",
    "std",
    "stdev",
    "min",
    "max",
)
DAY = 86400


class NoSpots(InputError):
    """A file that is empty, or has only a header."""


@dataclasses.dataclass
class Spots:
    """`table` has a column for each role that was found.

    Those of numbers are floats, and NaN where a cell is empty.
    """

    name: str
    table: pandas.DataFrame
    headings: dict[str, str]
    units: dict[str, str]
    notes: list[str] = dataclasses.field(default_factory=list)
    dropped: dict[str, int] = dataclasses.field(default_factory=dict)  # rows, by the reason

    @property
    def order(self) -> str:
        return "frame" if "frame" in self.table else "time"

    def keep(self, rows: Mask | pandas.Series, why_not: str) -> None:
        if count := len(rows) - int(np.sum(rows)):
            self.table, self.dropped[why_not] = (
                self.table[rows],
                self.dropped.get(why_not, 0) + count,
            )


def _number(cell: str | float, decimal: str) -> float:
    if isinstance(cell, str):
        cell = (
            unicodedata.normalize("NFKC", cell).strip().lstrip("'").replace("\N{MINUS SIGN}", "-")
        )
        if match := _GROUPED[decimal].fullmatch(cell):
            cell = cell.replace(match[1], "")
        cell = cell.replace(decimal, ".")
    try:
        return float(cell)
    except (TypeError, ValueError):
        return np.nan


def _seconds(name: str, cells: Sequence[str]) -> Floats:
    """From ISO dates, or from clocks, which may pass midnight. NaN for anything else."""
    texts = pandas.Series(cells, dtype=str).str.strip()
    if (dated := texts.str.match(r"\d{4}-\d\d-\d\d")).any():
        dates = pandas.to_datetime(
            texts.where(dated).str.replace(",", "."), format="ISO8601", errors="coerce", utc=True
        )
        return (dates - dates.min()).dt.total_seconds().to_numpy()
    days, hours, minutes, seconds = (texts.str.extract(f"^{_CLOCK.pattern}$")[i] for i in range(4))
    if hours.isna().all() and seconds.notna().any() and not seconds.str.contains("[.,]").any():
        raise InputError(
            f"{name}: a time such as '{texts[seconds.notna()].iloc[-1]}' may be hours or minutes; "
            "write it as h:mm:ss"
        )
    whole = (
        each.astype(float).fillna(0) * unit
        for each, unit in ((days, DAY), (hours, 3600), (minutes, 60))
    )
    values = (sum(whole) + seconds.str.replace(",", ".").astype(float)).to_numpy()
    ordered = np.sort(values[np.isfinite(values)])
    if len(ordered) > 2 and ordered[-1] < DAY:
        gaps = np.diff(ordered)
        passes_midnight = gaps.max() > max(DAY / 2, DAY - np.ptp(ordered))
        if passes_midnight:
            return np.where(values <= ordered[gaps.argmax()], values + DAY, values)
    return values


def _numbers(name: str, column: pandas.Series, decimal: str) -> tuple[Floats, Mask, bool]:
    """The column as floats, which of its cells hold text that is no number, and whether it held
    clocks or dates.
    """
    if column.dtype.kind in "fiu":
        return column.to_numpy(float, na_value=np.nan), np.zeros(len(column), bool), False
    if column.dtype.kind in "mM":
        return (
            (column - column.min()).dt.total_seconds().to_numpy(),
            np.zeros(len(column), bool),
            True,
        )
    codes, cells = pandas.factorize(column)
    values = np.array([_number(cell, decimal) for cell in cells])
    clocks = column.name == "time" and bool(np.isnan(values).all()) and len(values) > 0
    # the code of an empty cell is -1
    values = np.append(_seconds(name, cells) if clocks else values, np.nan)
    garbled = np.isnan(values) & np.array(
        [*(str(cell).strip().lower() not in ABSENT for cell in cells), False]
    )
    return values[codes], garbled[codes], clocks


def numbers_in(column: pandas.Series, decimal: str) -> Floats:
    return _numbers("", column.rename(None), decimal)[0]


def without_totals(raw: pandas.DataFrame, decimal: str) -> pandas.DataFrame:
    """A spreadsheet may end with rows of sums or means.

    They are known by their label, or by their numbers.
    """
    labels = (
        (raw.tail(8).astype(str).apply(lambda column: column.str.strip(" :").str.lower()))
        .isin(_TOTALS)
        .any(axis=1)
    )
    if labels.any() and not labels.iloc[0]:
        return raw.iloc[: len(raw) - len(labels) + int(np.argmax(labels))]
    x, y = (numbers_in(raw[axis], decimal) for axis in "xy")
    is_sum = len(raw) > 5 and all(
        np.isclose(each[-1], np.nansum(each[:-1]), rtol=1e-4) for each in (x, y)
    )
    return (
        raw.iloc[:-1]
        if is_sum and max(abs(each[-1]) > 2 * np.nanmax(np.abs(each[:-1])) for each in (x, y))
        else raw
    )


def in_numbers(
    name: str, raw: pandas.DataFrame, decimal: str, first_line: int | None
) -> pandas.DataFrame:
    numeric = [role for role in raw if role != "track" and not role.startswith((GROUP, "track"))]
    table, unreadable = raw.drop(columns=numeric), {}
    for role in numeric:
        table[role], unreadable[role], clocks = _numbers(name, raw[role], decimal)
        if clocks:
            table.attrs["time_unit"] = "s"
    # rows without either are titles or blanks
    positioned = (table["x"].notna() | table["y"].notna()).to_numpy()
    for role, bad in unreadable.items():
        if (bad & positioned).any():
            row = int(np.argmax(bad & positioned))
            place = f"row {row}" if first_line is None else f"line {first_line + row + 1}"
            complaint = (
                f"{name}, {place}: {role} must be a number, not '{str(raw[role].iloc[row])[:40]}'"
            )
            if role != "z" and not (role == "time" and "frame" in raw):
                raise InputError(
                    complaint + ("; write dates as 2025-03-01 10:00:00" if role == "time" else "")
                )
            table.attrs[f"bad_{role}"] = complaint  # it matters only if the column is needed
    # a header again, so perhaps another movie
    if (repeated := unreadable["x"] & unreadable["y"]).any():
        table[f"{GROUP}header"] = np.cumsum(repeated)
    return table


def units_of(
    header: Sequence[str], roles: dict[str, int], below: list[list[str]]
) -> dict[str, str]:
    """From the headings, from a row of units, or from Imaris's column of them."""
    units = {
        role: Heading.of(header[index]).unit
        for role, index in roles.items()
        if role in ("time", "x", "y", "z")
    }
    keys = [Heading.of(cell).key for cell in header]
    for row in below:
        for role in units:
            for index in (
                roles[role],
                *([keys.index("unit")] if "unit" in keys and role != "time" else ()),
            ):
                units[role] = units[role] or columns.unit_named(
                    row[index] if index < len(row) else ""
                )
    return units
