"""The files that a config names are beside it.

Once one is gone, the result that is resumed has what it held.
"""

from pathlib import Path
from typing import Any

from rtpsim.config import document
from rtpsim.model import Wall


def stored_model(resumed: Path | None, parameters: dict[str, Any]) -> dict[str, Any]:
    """Of that point of a result; empty if there is none."""
    if not (resumed and resumed.exists()):
        return {}
    from rtpsim.results import hdf5  # which a plain config should not wait for

    parts = [
        part for part in hdf5.read(resumed, curves=False).parts if part.parameters == parameters
    ]
    return document.parse(parts[0].config, str(resumed)).value["model"] if parts else {}


def find_drawings(
    model: Any, folder: Path, resumed: Path | None, parameters: dict[str, Any]
) -> None:
    walls = model.get("walls") if isinstance(model, dict) else None
    if not Wall.registry.members["drawing"].is_built_in():
        return
    for number, wall in enumerate(walls if isinstance(walls, list) else [walls]):
        if (
            isinstance(wall, dict)
            and wall.get("shape") == "drawing"
            and isinstance(wall.get("file"), str | Path)
        ):
            wall["file"] = folder / Path(wall["file"]).expanduser()
            stored = (
                []
                if wall["file"].exists()
                else stored_model(resumed, parameters).get("walls", [])[number:]
            )
            if stored and "outline" in stored[0]:
                wall.update(
                    dict.fromkeys(("file", "scale", "layer", "tolerance")),
                    outline=stored[0]["outline"],
                )


def find_tables(model: Any, folder: Path, resumed: Path | None, parameters: dict[str, Any]) -> None:
    tables = model.get("tables") if isinstance(model, dict) else None
    for name, table in tables.items() if isinstance(tables, dict) else ():
        if isinstance(table, dict) and isinstance(table.get("file"), str | Path):
            table["file"] = path = folder / Path(table["file"]).expanduser()
            if not path.exists():
                tables[name] = stored_model(resumed, parameters).get("tables", {}).get(name, table)  # type: ignore[index]
