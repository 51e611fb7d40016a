"""A config as given, with its overrides and its sweep, resolved into the runs that it asks for."""

import dataclasses
import itertools
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from rtpsim.basics.grids import expand
from rtpsim.basics.values import ConfigError
from rtpsim.config import document, embedded
from rtpsim.config.document import Document, KeyPath
from rtpsim.config.keys import assign, parameter_key, plain_values
from rtpsim.config.own_code import with_own_code
from rtpsim.config.settings import Config
from rtpsim.errors import InputError, suggest
from rtpsim.model import Model

MOST_POINTS = 1000
ConfigSource = str | os.PathLike[str] | Mapping[str, Any] | Model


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
        return all(config.seed is not None for config in self.configs)

    @property
    def configs(self) -> list[Config]:
        return [point.config for point in self.points]

    def to_yaml(self) -> str:
        return document.dump(self.mapping) if self.is_sweep else self.configs[0].to_yaml()

    def with_seed(self, seed: int) -> "Plan":
        points = (
            point._replace(config=point.config.model_copy(update={"seed": seed}))
            for point in self.points
        )
        return Plan(self.mapping | {"seed": seed}, tuple(points))

    def with_ranges(self) -> "Plan":
        return self.with_configs([config.with_ranges() for config in self.configs])

    def with_configs(self, configs: Sequence[Config]) -> "Plan":
        points = (
            Point(point.parameters, config)
            for point, config in zip(self.points, configs, strict=True)
        )
        return Plan(self.mapping, tuple(points))


def _full_key(mapping: dict[str, Any], key: str) -> str:
    """A parameter may go by its bare name, unless that is also a key of the config."""
    if key in (*Config.model_fields, *Model.model_fields, "sweep"):
        return key
    return parameter_key(mapping.get("model"), key)


def _sweep_axes(source: Document, mapping: dict[str, Any]) -> dict[str, list[Any]]:
    sweep = mapping.get("sweep") or {}
    if not isinstance(sweep, dict):
        raise source.error(
            ("sweep",), "must map keys to lists, such as model.states.active.speed: [1, 2]"
        )
    axes = {}
    for key, values in sweep.items():
        full_key = _full_key(mapping, key)
        if full_key in axes:
            raise source.error(("sweep", key), "is swept twice")
        try:
            axes[full_key] = expand(values)
        except ValueError as error:
            mistake = (
                ConfigError.within(error)
                if isinstance(error, ValidationError)
                else ConfigError(str(error))
            )
            raise source.error(("sweep", key, *mistake.path), str(mistake)) from None
        if not axes[full_key]:
            raise source.error(("sweep", key), "must not be empty")
    if (count := math.prod(map(len, axes.values()))) > MOST_POINTS:
        raise source.error(("sweep",), f"has {count:,} points; the limit is {MOST_POINTS:,}")
    return axes


def _point(
    source: Document,
    mapping: dict[str, Any],
    parameters: dict[str, Any],
    overridden: dict[KeyPath, str],
    simulated: bool,
) -> Point:
    mapping = plain_values({key: value for key, value in mapping.items() if key != "sweep"})
    swept = {}
    for key, value in parameters.items():
        try:
            swept[assign(mapping, key, value)] = key
        except ValueError as error:
            raise source.error(("sweep", key), str(error)) from None
    try:
        embedded.find_files(mapping.get("model"), source.folder, source.resumed, parameters)
        return Point(
            parameters,
            with_own_code(Config.model_validate(mapping, context={"simulated": simulated})),
        )
    except ConfigError as error:
        mistake = error
    except ValidationError as error:
        mistake = ConfigError.within(error)

    def cause(keys: dict[KeyPath, str]) -> str:
        """The key that set the faulty value, or that made the mapping which is at fault."""
        for path, key in keys.items():
            created = path[: len(mistake.path)] == mistake.path and mistake.path not in source.lines
            if created or path == mistake.path[: len(path)]:
                return key
        return ""

    if key := cause(swept):
        raise source.error(("sweep", key), str(mistake))
    raise source.error(mistake.path, str(mistake), cause(overridden))


def resolve(
    source: Document, overrides: Mapping[str, Any] | None = None, simulated: bool = True
) -> Plan:
    if not isinstance(source.value, dict):
        raise source.error((), "a config must be a mapping with the keys model, walkers and times")
    mapping, overridden = plain_values(source.value), {}
    for key, value in (overrides or {}).items():
        try:
            overridden[assign(mapping, _full_key(mapping, key), value)] = f"override '{key}'"
        except ValueError as error:
            raise InputError(f"override '{key}': {error}") from None
    for key in mapping:
        if key not in (*Config.model_fields, "sweep", "$schema"):
            hint = suggest(key, [*Config.model_fields, "sweep"])
            raise source.error(
                (key,), f"unknown key; {hint}", "" if (key,) in source.lines else "override"
            )
    mapping.pop("$schema", None)
    axes = _sweep_axes(source, mapping)
    grid = (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))
    return Plan(
        mapping,
        tuple(_point(source, mapping, parameters, overridden, simulated) for parameters in grid),
    )


def document_of(source: ConfigSource) -> Document:
    if isinstance(source, Model):
        return Document("config", {"model": source}, {})
    if isinstance(source, Mapping):
        return Document("config", dict(source), {})
    if isinstance(source, str) and "\n" in source:
        return document.parse(source, "config")
    return document.read(Path(source))


def load(
    source: ConfigSource,
    overrides: Mapping[str, Any] | None = None,
    simulated: bool = True,
    resumed: Path | None = None,
) -> Plan:
    """From a file's path, a config's text or mapping, or a model.

    What is not `simulated` has no limit on events.
    """
    return resolve(document_of(source)._replace(resumed=resumed), overrides, simulated)
