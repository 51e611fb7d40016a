"""The centres of a listed medium, from a CSV file as people save one."""

import math
from pathlib import Path
from typing import Any

from rtpsim.basics.columns import AXES, names_in, number_in, rows_of
from rtpsim.basics.values import ConfigError
from rtpsim.config.embedded import stored_model
from rtpsim.geometry.media.listed import MOST_LISTED

_SIZES = {"r": 1.0, "radius": 1.0, "radii": 1.0, "d": 0.5, "diameter": 0.5}


def _columns(header: list[str], dimensions: int, path: Path) -> tuple[list[int], float]:
    """Those of the coordinates, and then that of a size if there is one, with its factor to a
    radius.
    """
    names = names_in(header)
    found = [
        next((i for i, name in enumerate(names) if AXES[axis].fullmatch(name)), None)
        for axis in "xyz"
    ]
    if None in found[:dimensions]:
        raise ValueError(
            f"{path} needs the columns {', '.join('xyz'[:dimensions])}, and has {', '.join(header)}"
        )
    sizes = [i for i, name in enumerate(names) if name in _SIZES][:1]
    return [*found[:dimensions], *sizes], _SIZES[names[sizes[0]]] if sizes else 1.0  # type: ignore[list-item]


def _read(path: Path, dimensions: int) -> list[list[float]]:
    """Each obstacle's coordinates, and then its radius if the file has it."""
    rows = rows_of(path)
    if rows and None in map(number_in, rows[0][1]):
        columns, factor = _columns(rows.pop(0)[1], dimensions, path)
    elif rows and len(rows[0][1]) not in (dimensions, dimensions + 1):
        raise ValueError(
            f"{path} has {len(rows[0][1])} columns and no header; name the columns x, y and so on"
        )
    else:
        columns, factor = list(range(len(rows[0][1]) if rows else 0)), 1.0
    if not 0 < len(rows) <= MOST_LISTED:
        raise ValueError(f"{path} has {len(rows):,} centres, and needs from 1 to {MOST_LISTED:,}")
    table: list[Any] = [
        [number_in(row[i]) if i < len(row) else None for i in columns] for _, row in rows
    ]
    for (line, _), numbers in zip(rows, table, strict=True):
        if any(each is None or math.isnan(each) for each in numbers):
            raise ValueError(f"{path}, line {line}: a number is missing, or is not one")
    return [[*row[:dimensions], *(factor * size for size in row[dimensions:])] for row in table]


def read_into(model: Any, folder: Path, resumed: Path | None, parameters: dict[str, Any]) -> None:
    """Puts the numbers in place of a file's name.

    If the file is gone, the result that is `resumed` has them.
    """
    medium = model.get("medium") if isinstance(model, dict) else None
    if not isinstance(medium, dict) or not isinstance(medium.get("centres"), str | Path):
        return
    dimensions = 3 if model.get("dimensions") in (3, "3") else 2
    path = folder / Path(medium["centres"]).expanduser()
    if not path.exists() and "centres" in (
        stored := stored_model(resumed, parameters).get("medium", {})
    ):
        medium["centres"] = stored["centres"]
        if "radius" not in medium:
            medium.setdefault("radii", stored.get("radii"))
        return
    try:
        table = _read(path, dimensions)
    except ValueError as error:
        raise ConfigError(str(error), "model", "medium", "centres") from None
    medium["centres"] = [row[:dimensions] for row in table]
    if len(table[0]) > dimensions:
        if medium.get("radius") is not None or medium.get("radii") is not None:
            raise ConfigError(
                "has a column of radii too; drop that, or the key", "model", "medium", "centres"
            )
        medium["radii"] = [row[dimensions] for row in table]
