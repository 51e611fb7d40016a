"""How a table holds its tracks: one below another, in blocks side by side, or in a pair of columns
each.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas

from rtpsim.errors import warn
from rtpsim.tracks.reading import columns, stand_ins
from rtpsim.tracks.reading.columns import GROUP, PLACEHOLDER, Heading
from rtpsim.tracks.reading.spots import Spots, in_numbers, numbers_in, units_of, without_totals

LEAST_LIKELIHOOD = 0.6  # DeepLabCut's own default cut-off
_AXIS_FIRST = re.compile(r"(?:pos(?:ition)?[ _.]?)?([xyz])(?:[ _.-]+(\w.*)|(\d+))")
_AXIS_LAST = re.compile(r"(?:(.*\w)[ _.:-]+|(.*\d))([xyz])")

RawColumns: TypeAlias = pandas.DataFrame | Mapping[int, pandas.Series]


class ColumnSet(NamedTuple):
    """The column of each role. `label` names the block's track, or else its set of tracks."""

    label: str
    roles: dict[str, int]


def _side_by_side(header: Sequence[str], roles: dict[str, int]) -> list[ColumnSet]:
    # pandas numbers repeated names
    names = [re.sub(r"\.\d+$", "", cell.strip().lower()) for cell in header]
    places = {
        role: [i for i, name in enumerate(names) if name == names[index]]
        for role, index in roles.items()
    }
    count = len(places["x"])
    if count == 1 or len(places["y"]) != count:
        return [ColumnSet("", roles)]
    return [
        ColumnSet(
            str(n + 1),
            {role: each[n if len(each) == count else 0] for role, each in places.items()},
        )
        for n in range(count)
    ]


def _wide(header: Sequence[str], roles: dict[str, int]) -> list[ColumnSet]:
    """Such as frame, x1, y1, x2, y2, or cell_1_x, cell_1_y."""
    by_label: dict[str, dict[str, int]] = {}
    for index, name in enumerate(Heading.of(cell).name for cell in header):
        if match := _AXIS_FIRST.fullmatch(name):
            by_label.setdefault(match[2] or match[3], {})[match[1]] = index
        elif match := _AXIS_LAST.fullmatch(name):
            by_label.setdefault(match[1] or match[2], {})[match[3]] = index
    clock = {role: index for role, index in roles.items() if role in ("frame", "time")}
    blocks = [
        ColumnSet(label, clock | own) for label, own in by_label.items() if {"x", "y"} <= own.keys()
    ]
    # as x_mean and x_std are not
    numbered = len({re.sub(r"\d+", "", block.label) for block in blocks}) == 1
    return (
        blocks
        if clock and len(blocks) > 1 and (numbered or all(len(each.label) == 1 for each in blocks))
        else []
    )


def _deeplabcut(header: Sequence[str], above: Sequence[Sequence[str]]) -> list[ColumnSet]:
    levels = {row[0].strip(): row for row in above if len(row) == len(header)}
    parts = levels.get("bodyparts", header)
    by_point: dict[tuple[str, str], dict[str, int]] = {}
    for index, (animal, part, role) in enumerate(
        zip(levels.get("individuals", parts), parts, header, strict=True)
    ):
        if role in ("x", "y", "z", "likelihood"):
            by_point.setdefault((animal, part), {"frame": 0})[role] = index
    firsts = {animal: roles for (animal, _), roles in reversed(by_point.items())}
    if len(firsts) < len(by_point):
        warn(
            "DeepLabCut's individuals have several body parts; only the first is used, such as "
            f"'{parts[1]}'"
        )
    elif "individuals" not in levels and len(firsts) > 1:
        warn(
            "DeepLabCut's table names no individuals, so each body part is taken for a cell of "
            "its own"
        )
    return [ColumnSet(animal, roles) for animal, roles in reversed(firsts.items())]


def blocks_of(
    header: Sequence[str], choices: dict[str, str], above: Sequence[Sequence[str]] = ()
) -> list[ColumnSet]:
    """Empty if this is not the header of a table of tracks."""
    if header and header[0].strip() == "coords" and "x" in header and not choices:
        return _deeplabcut(header, above)
    roles = columns.assign_roles(header, choices)
    if not columns.lacking(roles, choices):
        return [ColumnSet("", roles)] if "x" in choices else _side_by_side(header, roles)
    return [] if "track" in roles or "x" in roles else _wide(header, roles)


def _as_one_box(
    raw: RawColumns, header: Sequence[str], blocks: list[ColumnSet], decimal: str
) -> list[ColumnSet]:
    """x1, y1, x2, y2 may be two cells.

    They are a box if one point is always beyond the other, and goes with it.
    """
    corners = sorted(blocks, key=lambda block: block.label)
    if [each.label for each in corners] not in (["0", "1"], ["1", "2"]) or {"z", "track"} & blocks[
        0
    ].roles.keys():
        return blocks
    low, high = (
        np.array([numbers_in(pandas.Series(raw[each.roles[axis]]), decimal) for axis in "xy"])
        for each in corners
    )
    low, high = (each[:, np.isfinite(low + high).all(axis=0)] for each in (low, high))
    is_detection = {"score", "conf", "confidence", "class"} & {
        Heading.of(cell).key for cell in header
    }
    if not (
        low.size
        and np.all(high > low)
        and (
            is_detection or np.var(high - low, axis=1).sum() < np.var(high + low, axis=1).sum() / 50
        )
    ):
        return blocks
    sides = {
        f"{axis} {side}": each.roles[axis]
        for side, each in zip(("low", "high"), corners, strict=True)
        for axis in "xy"
    }
    return [ColumnSet("", corners[0].roles | sides)]


def spots_of(
    name: str,
    raw: RawColumns,
    header: Sequence[str],
    blocks: list[ColumnSet],
    below: list[list[str]],
    decimal: str = ".",
    first_line: int | None = None,
) -> Spots:
    """`raw[index]` is a column, and `below` are the rows that may hold units."""
    blocks = _as_one_box(raw, header, blocks, decimal)
    tables, roles, dropped = [], blocks[0].roles, 0
    for block in blocks:
        cells = pandas.DataFrame({role: raw[index] for role, index in block.roles.items()})
        table = in_numbers(name, without_totals(cells, decimal), decimal, first_line)
        if "likelihood" in table:
            sure = ~(table.pop("likelihood") < LEAST_LIKELIHOOD)
            table, dropped = table[sure], dropped + int(np.sum(~sure))
        if len(blocks) > 1 or (block.label and "track" not in table):
            column = f"{GROUP}block" if "track" in table else "track"
            table = table.dropna(subset=["x", "y"], how="all").assign(**{column: block.label})
        tables.append(table)
    headings = {role: header[index].strip() for role, index in roles.items()}
    if blocks[0].label and "track" not in roles:
        headings["track"] = "each set of columns"
    whole = pandas.concat(tables, ignore_index=True) if len(tables) > 1 else tables[0]
    spots = Spots(name, whole, headings, units_of(header, roles, below))
    used = {index for block in blocks for index in block.roles.values()}
    others = [name.strip() for index, name in enumerate(header) if index not in used]
    stand_ins.centre_boxes(spots, roles["x"] == roles.get("x low"), others)
    if PLACEHOLDER in spots.table:
        marks = spots.table.pop(PLACEHOLDER).astype(str).str.strip().str.lower()
        spots.keep(
            ~marks.isin(["true", "1", "1.0"]).to_numpy(), "that the tracker made up to fill a gap"
        )
    spots.dropped[f"with a likelihood below {LEAST_LIKELIHOOD}"] = dropped
    return spots
