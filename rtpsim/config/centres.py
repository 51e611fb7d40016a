"""The centres of a listed medium, from a CSV file as people save one."""

from pathlib import Path

from rtpsim.basics.arrays import Floats
from rtpsim.basics.columns import Columns, plain_name, read_columns
from rtpsim.geometry.media.listed import MOST_LISTED

_TO_RADIUS = {"r": 1.0, "radius": 1.0, "radii": 1.0, "d": 0.5, "diameter": 0.5}


def _wanted_columns(columns: Columns, dimensions: int) -> tuple[list[int], float]:
    """Return those of the coordinates and of any size, and the factor from that to a radius."""
    if not columns.names:
        if columns.width not in (dimensions, dimensions + 1):
            raise ValueError(
                f"{columns.path} has {columns.width} columns and no header; name the columns x, "
                "y and so on"
            )
        return list(range(columns.width)), 1.0
    letters = "xyz"[:dimensions]
    axes = [i for i in map(columns.axis, letters) if i is not None]
    if len(axes) < dimensions:
        raise ValueError(
            f"{columns.path} needs the columns {', '.join(letters)}, and has "
            f"{', '.join(columns.names)}"
        )
    for number, name in enumerate(map(plain_name, columns.names)):
        if name in _TO_RADIUS:
            return [*axes, number], _TO_RADIUS[name]
    return axes, 1.0


def read_centres(path: Path, dimensions: int) -> tuple[Floats, Floats | None]:
    """Return the centres by [obstacle, axis], and the radii if the file has them."""
    columns = read_columns(path)
    if len(columns.rows) > MOST_LISTED:
        raise ValueError(f"{path} has {len(columns.rows):,} centres; the limit is {MOST_LISTED:,}")
    wanted, factor = _wanted_columns(columns, dimensions)
    table = columns.numbers(wanted)
    return table[:, :dimensions], factor * table[:, -1] if len(wanted) > dimensions else None
