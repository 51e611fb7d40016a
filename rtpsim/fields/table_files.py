"""Finds the coordinates and the values among the columns of an exported field."""

import dataclasses
from pathlib import Path

import numpy as np

from rtpsim.basics.columns import Columns, bare_name, plain_name, read_columns
from rtpsim.basics.values import ConfigError
from rtpsim.fields.gridding import Gridded, RepeatedPlace, put_on_grid
from rtpsim.fields.piv import rejected_rows

_PIV = ["x", "y", "u", "v"]  # the first columns of OpenPIV's files, which once had no header
_POINTS = ["points0", "points1", "points2"]
_THINNEST = 1e-6  # of its length. A thinner solution is a cut, rounded to single precision


def _find(columns: Columns, name: str, key: str) -> int:
    try:
        return columns.find(name)
    except ValueError as error:
        raise ConfigError(str(error), key) from None


def _is_time(name: str) -> bool:
    """A capital T is a temperature."""
    return bare_name(name) == "t" or plain_name(name) == "time"


def _axes_of_space(columns: Columns) -> list[int]:
    names = [plain_name(name) for name in columns.names]
    x, y, z = map(columns.axis, "xyz")
    if x is None and y is None:
        if z is None:  # as ParaView names them
            return [names.index(each) for each in _POINTS if each in names]
        if "r" in names:  # a solution with an axis of symmetry
            return [names.index("r"), z]
    return [i for i in (x, y, z) if i is not None]


def _fill_a_plane(columns: Columns) -> bool:
    """Tell whether the first two columns name each node of a grid just once."""
    counts = [len(np.unique(each)) for each in columns.numbers([0, 1]).T]
    return min(counts) > 1 and counts[0] * counts[1] == len(columns.lines)


def _default_axes(columns: Columns, value: int | None) -> list[int]:
    """Return the columns of space and time that there are; or else all but the last."""
    axes = [i for i in _axes_of_space(columns) if i != value]
    times = [i for i, name in enumerate(columns.names) if _is_time(name) and i != value]
    if value is not None or len(axes) + 1 < columns.width:
        axes += times[:1]
    if axes or columns.width > 4:
        return axes
    before = range(columns.width - 1 if value is None else value)
    if len(before) == 3 and _fill_a_plane(columns):  # so the third is a flow's first component
        return [0, 1]
    # ImageJ, pandas and R number the rows in a column without a name. It may be the only axis.
    return [i for i in before if columns.names and columns.names[i]] or list(before)


def _only_value(columns: Columns, axes: list[int]) -> int:
    names = columns.names or [str(number + 1) for number in range(columns.width)]
    others = [i for i, name in enumerate(names) if name and i not in axes]
    if len(others) != 1:
        choices = ", ".join(names[i] for i in others[:30]) or "none but its coordinates"
        raise ValueError(
            f"{columns.path} needs its coordinates and one column of values; name that with "
            f"'column'. It has {choices}"
        )
    return others[0]


def read_field(path: Path, column: str | None, axis_names: tuple[str, ...] | None) -> Gridded:
    """Return a field on an even grid. It has no nodes if the file has no coordinates."""
    columns = read_columns(path)
    if not columns.names and column in _PIV[2:] and columns.width >= len(_PIV):
        numbers = map(str, range(len(_PIV) + 1, columns.width + 1))
        columns = dataclasses.replace(columns, names=[*_PIV, *numbers])
    value = None if column is None else _find(columns, column, "column")
    axes = [_find(columns, name, "axes") for name in axis_names or ()]
    axes = axes or _default_axes(columns, value)
    if not axes and columns.width > 1:
        raise ConfigError(
            f"is needed, as {path} has no columns named x, y or z. If it is a matrix of values, "
            "save that as an .npy array by [x, y], and give its 'extent'",
            "axes",
        )
    value = _only_value(columns, axes) if value is None else value
    table = columns.numbers([*axes, value], may_lack=[value] if axes else [])
    if not axes:
        return Gridded(table[:, 0], [])
    rejected = rejected_rows(columns, value)
    table[rejected, -1] = np.nan
    names = [bare_name(columns.names[i]) if columns.names else f"column {i + 1}" for i in axes]
    # A cut through a solution in space has the same z in every row, but for rounding.
    points = table[:, :-1]
    spans = np.ptp(points, axis=0)
    varies = spans > 1e-12 * np.abs(points).max()
    is_length = np.isin(axes, _axes_of_space(columns))
    if is_length.sum() == 3:
        varies &= ~is_length | (spans > _THINNEST * spans[is_length].max())
    flat = [name for name, each in zip(names, varies, strict=True) if not each]
    names = [name for name in names if name not in flat]
    if not 1 <= len(names) <= 3:
        raise ConfigError(f"needs 1 to 3 coordinates that vary, and has {len(names)}", "axes")
    try:
        grid = put_on_grid(points[:, varies], table[:, -1], [not _is_time(each) for each in names])
    except RepeatedPlace as error:
        raise ValueError(
            f"{path}, line {columns.lines[error.row]}: an earlier row has another value at the "
            f"same {' and '.join(names)}. If a further column is a coordinate, name them all in "
            "'axes'"
        ) from None
    notes = [f"{name} is the same in every row, and is no axis" for name in flat]
    if columns.names and not axis_names and len(names) > 1 and not is_length.any():
        notes.append(f"its axes are taken to be {' and '.join(names)}, in that order")
    elif not axis_names and sum(bare_name(each) in names for each in columns.names) > len(names):
        in_full = " and ".join(f"'{columns.names[i]}'" for i in axes)
        notes.append(f"it has its coordinates twice, and those of {in_full} are taken; see 'axes'")
    if rejected.any():
        notes.append(f"the file marks {rejected.sum():,} vectors as rejected or masked")
    return grid._replace(notes=(*notes, *grid.notes))
