"""Finds the files that a config names: beside it, or else in the result that is resumed."""

import functools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from rtpsim.basics.values import ConfigError
from rtpsim.config import document
from rtpsim.config.centres import read_centres
from rtpsim.errors import InputError, warn
from rtpsim.geometry.drawings.source import DrawingSource
from rtpsim.model import Wall

Entry = dict[str, Any]  # of a config, before it is validated
Parameters = Mapping[str, Any]  # a point's place in its sweep


class _NamedFile(NamedTuple):
    """An entry of a model that names a file."""

    entry: Entry
    key: str  # which holds the file's name
    path: tuple[str | int, ...]  # of the entry, within the model
    read_from: tuple[str, ...]  # the keys that a stored config has no more
    stored_as: tuple[str, ...]  # those that it has in their place, of which the first is sure


def _named_files(model: Entry) -> Iterator[_NamedFile]:
    walls, tables, medium = (model.get(key) for key in ("walls", "tables", "medium"))
    if Wall.registry.members["drawing"].is_built_in():
        for number, wall in enumerate(walls if isinstance(walls, list) else [walls]):
            if isinstance(wall, dict) and wall.get("shape") == "drawing":
                stored: tuple[str, ...] = "outline", "keep", "notes", "left_out", "height"
                yield _NamedFile(
                    wall, "file", ("walls", number), (*DrawingSource.model_fields,), stored
                )
    for name, table in tables.items() if isinstance(tables, dict) else ():
        if isinstance(table, dict):
            stored = "data", "shape", "first", "spacing", "periodic", "outside", "notes"
            yield _NamedFile(table, "file", ("tables", name), (*table,), stored)
    if isinstance(medium, dict):
        yield _NamedFile(medium, "centres", ("medium",), (), ("centres", "radii"))


@functools.lru_cache(maxsize=1)
def _stored_configs(result: Path, _version: int) -> list[tuple[Parameters, str]]:
    from rtpsim.results import hdf5  # which a plain config should not wait for

    try:
        return [(part.parameters, part.config) for part in hdf5.read(result, curves=False).parts]
    except InputError:  # which the run reports, unless it is to overwrite the file
        return []


def _stored_entry(named: _NamedFile, resumed: Path | None, parameters: Parameters) -> Entry:
    """Return what that point of a result holds in the entry's place; empty if nothing."""
    if not (resumed and resumed.is_file()):
        return {}
    for own, config in _stored_configs(resumed.resolve(), resumed.stat().st_mtime_ns):
        if own == parameters:
            try:
                found = document.parse(config, str(resumed)).value["model"]
                for key in named.path:
                    found = found[key]
            except (LookupError, TypeError):
                return {}
            return found if named.stored_as[0] in found else {}
    return {}


def _put_in_centres(medium: Entry, dimensions: int) -> None:
    try:
        centres, radii = read_centres(medium["centres"], dimensions)
        if radii is not None and (medium.get("radius"), medium.get("radii")) != (None, None):
            raise ValueError("has a column of radii too; drop that, or the key")
    except ValueError as error:
        raise ConfigError(str(error), "model", "medium", "centres") from None
    medium["centres"] = centres.tolist()
    if radii is not None:
        medium["radii"] = radii.tolist()


def find_files(
    model: Entry | None, folder: Path, resumed: Path | None, parameters: Parameters
) -> None:
    """Point each file's name at the config's folder, or put in what the resumed result holds."""
    if not isinstance(model, dict):
        return
    for named in _named_files(model):
        entry, name = named.entry, named.entry.get(named.key)
        if not isinstance(name, str | Path):
            continue
        entry[named.key] = path = folder / Path(name).expanduser()
        stored = _stored_entry(named, resumed, parameters)
        # Without notes it is from a release that may have read the same file in another way.
        is_older = bool(stored) and named.key == "file" and "notes" not in stored
        if is_older and path.exists():
            warn(
                f"{resumed} goes on with {name} as an earlier rtpsim read it, whatever has "
                "changed since; --force reads the file again, and starts afresh"
            )
        if stored and (is_older or not path.exists()):
            for key in named.read_from:
                entry.pop(key, None)
            entry.update({key: stored[key] for key in named.stored_as if key in stored})
        elif named.key == "centres":
            _put_in_centres(entry, 3 if model.get("dimensions") in (3, "3") else 2)
