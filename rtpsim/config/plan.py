"""A config as given, with its overrides and its sweep, resolved into the runs that it asks for."""

import dataclasses
import itertools
import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from rtpsim.config import document
from rtpsim.config.document import Document, KeyPath
from rtpsim.config.settings import Config
from rtpsim.errors import InputError, suggest
from rtpsim.model import Model
from rtpsim.model.grids import expand
from rtpsim.model.laws import Law
from rtpsim.model.values import Frozen, Mistake
from rtpsim.observables import Observable

MOST_POINTS = 1000
Source = str | os.PathLike[str] | Mapping[str, Any] | Model


class Point(NamedTuple):
    parameters: dict[str, Any]
    config: Config


@dataclasses.dataclass(frozen=True)
class Plan:
    """One point, or one for each combination of a sweep's values."""

    mapping: dict[str, Any]
    points: tuple[Point, ...]

    @property
    def is_sweep(self) -> bool:
        return bool(self.points[0].parameters)

    @property
    def is_seeded(self) -> bool:
        return all(point.config.seed is not None for point in self.points)

    def to_yaml(self) -> str:
        return document.dump(self.mapping if self.is_sweep else self.points[0].config.to_mapping())

    def with_seed(self, seed: int) -> "Plan":
        points = (point._replace(config=point.config.model_copy(update={"seed": seed})) for point in self.points)
        return Plan(self.mapping | {"seed": seed}, tuple(points))

    def with_configs(self, configs: Sequence[Config]) -> "Plan":
        return Plan(
            self.mapping,
            tuple(Point(point.parameters, config) for point, config in zip(self.points, configs, strict=True)),
        )


def plain_values(value: Any) -> Any:
    """A fresh copy, with models, laws and arrays written out as a file would give them."""
    if isinstance(value, Law):
        return value.to_mapping()
    if isinstance(value, Observable):
        return {value.name: value.model_dump(mode="json", exclude_unset=True)}
    if isinstance(value, Frozen):
        return value.model_dump(mode="json", exclude_none=True)
    if isinstance(value, Mapping):
        return {str(key): plain_values(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [plain_values(item) for item in value] if isinstance(value, list | tuple | range) else value


def locate(mapping: dict[str, Any], key: str) -> tuple[Any, KeyPath]:
    """What holds a dotted key, made if need be, and the key's full path. States go by name or number."""
    parts: list[Any] = [part for part in re.split(r"[.\[\]]", key.strip()) if part]
    if not parts:
        raise ValueError("needs a key, such as model.states.active.speed")
    if parts[0] == "states" or parts == ["start"]:
        parts.insert(0, "model")
    holder: Any = mapping
    for depth, part in enumerate(parts):
        if isinstance(holder, list):
            names = [
                str(item.get("name", f"state_{i}")) if isinstance(item, dict) else str(i)
                for i, item in enumerate(holder)
            ]
            if part not in names and not (part.isdecimal() and int(part) < len(holder)):
                raise ValueError(f"there is no entry '{part}'; {suggest(part, names)}")
            parts[depth] = part = names.index(part) if part in names else int(part)
        elif not isinstance(holder, dict):
            raise ValueError(f"'{parts[depth - 1]}' holds a single value, with no keys below it")
        elif depth < len(parts) - 1 and holder.get(part) in (None, True):
            holder[part] = {}
        if depth < len(parts) - 1:
            holder = holder[part]
    return holder, tuple(parts)


def assign(mapping: dict[str, Any], key: str, value: Any) -> KeyPath:
    holder, path = locate(mapping, key)
    holder[path[-1]] = plain_values(value)
    if len(path) > 1 and path[-2] == "duration" and path[-1] in ("rate", "mean"):
        holder.pop("mean" if path[-1] == "rate" else "rate", None)
    return path


def _sweep_axes(source: Document, sweep: Any) -> dict[str, list[Any]]:
    if not isinstance(sweep, dict):
        raise source.error(("sweep",), "must map keys to lists, such as model.states.active.speed: [1, 2]")
    axes = {}
    for key, values in sweep.items():
        try:
            axes[key] = expand(values)
        except ValueError as error:
            mistake = Mistake.within(error) if isinstance(error, ValidationError) else Mistake(str(error))
            raise source.error(("sweep", key, *mistake.path), str(mistake)) from None
        if not axes[key]:
            raise source.error(("sweep", key), "must not be empty")
    if (count := math.prod(map(len, axes.values()))) > MOST_POINTS:
        raise source.error(("sweep",), f"has {count:,} points; the limit is {MOST_POINTS:,}")
    return axes


def _point(
    source: Document, mapping: dict[str, Any], parameters: dict[str, Any], overridden: dict[KeyPath, str]
) -> Point:
    mapping = plain_values({key: value for key, value in mapping.items() if key != "sweep"})
    swept = {}
    for key, value in parameters.items():
        try:
            swept[assign(mapping, key, value)] = key
        except ValueError as error:
            raise source.error(("sweep", key), str(error)) from None
    try:
        return Point(parameters, Config.model_validate(mapping))
    except ValidationError as error:
        mistake = Mistake.within(error)

    def cause(keys: dict[KeyPath, str]) -> str:
        depth = len(mistake.path)
        related = (
            key
            for path, key in keys.items()
            if path == mistake.path[: len(path)] or (path[:depth] == mistake.path and mistake.path not in source.lines)
        )
        return next(related, "")

    if key := cause(swept):
        raise source.error(("sweep", key), str(mistake))
    raise source.error(mistake.path, str(mistake), cause(overridden))


def resolve(source: Document, overrides: Mapping[str, Any] | None = None) -> Plan:
    if not isinstance(source.value, dict):
        raise source.error((), "a config must be a mapping with the keys model, walkers and times")
    mapping, overridden = plain_values(source.value), {}
    for key, value in (overrides or {}).items():
        try:
            overridden[assign(mapping, key, value)] = f"override '{key}'"
        except ValueError as error:
            raise InputError(f"override '{key}': {error}") from None
    for key in mapping:
        if key not in (*Config.model_fields, "sweep", "$schema"):
            hint = suggest(key, [*Config.model_fields, "sweep"])
            raise source.error((key,), f"unknown key; {hint}", "" if (key,) in source.lines else "override")
    mapping.pop("$schema", None)
    axes = _sweep_axes(source, mapping.get("sweep") or {})
    grid = (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))
    return Plan(mapping, tuple(_point(source, mapping, parameters, overridden) for parameters in grid))


def load(source: Source, overrides: Mapping[str, Any] | None = None) -> Plan:
    """From a file's path, a config's text or mapping, or a model."""
    if isinstance(source, Model | Mapping):
        return resolve(
            Document("config", {"model": source} if isinstance(source, Model) else dict(source), {}), overrides
        )
    if isinstance(source, str) and "\n" in source:
        return resolve(document.parse(source, "config"), overrides)
    return resolve(document.read(Path(source)), overrides)


def differences(first: Any, second: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    """The dotted keys at which two mappings differ, with both values."""
    if isinstance(first, dict) and isinstance(second, dict):
        for name in first | second:
            yield from differences(first.get(name), second.get(name), f"{key}.{name}".lstrip("."))
    elif key.endswith("states") and len(first) == len(second):
        for one, other in zip(first, second, strict=True):
            yield from differences(one, other, f"{key}.{one['name']}")
    elif first != second:
        yield key, first, second
