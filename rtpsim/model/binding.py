"""Gives the names in a model's formulas their meanings, before the rest of the model is read."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from rtpsim.basics.numbers import Coordinates, Number, Whole
from rtpsim.basics.values import ConfigError, Frozen, as_sequence
from rtpsim.basics.varying import MOST_NAMES, checked_name
from rtpsim.fields.tables import Table
from rtpsim.formulas.language import Scope
from rtpsim.laws.base import Law

_NAMING = ("parameters", "tables", "variables", "densities", "chemicals")
_BY_NAME = ("set", "rule", "next", "start", *_NAMING)  # the keys whose mappings are kept as pairs


@dataclasses.dataclass(frozen=True)
class Origins:
    """What a model was made from. That is no part of its value."""

    scope: Scope = dataclasses.field(default=Scope(2, {}), compare=False)
    written: dict[str, Any] | None = dataclasses.field(default=None, compare=False)
    fields: dict[str, Any] | None = dataclasses.field(default=None, compare=False)

    def __reduce__(self) -> tuple[type, tuple[Scope]]:
        return Origins, (self.scope,)


class OwnCode(NamedTuple):
    """What the user's own classes and functions were when a config was read."""

    digests: tuple[tuple[str, str], ...] = ()  # by label, the same on every machine
    exact: str = ""  # of them all, for this process


def unbound(value: Any) -> Any:
    """Returns a value with all that holds a formula as a mapping, to be read anew in a scope."""
    if isinstance(value, Frozen) and (fields := value.as_given()) is not None:
        named = (
            {value.key: value.registry.name_of(value.law, type(value))}
            if isinstance(value, Law)
            else {}
        )
        return named | unbound(
            {
                key: dict(each) if key in _BY_NAME and isinstance(each, tuple) else each
                for key, each in fields.items()
            }
        )
    if isinstance(value, Mapping):
        return {
            key: each if key in ("tables", "centres", "points", "holes") else unbound(each)
            for key, each in value.items()
        }
    return type(value)(map(unbound, value)) if type(value) in (list, tuple) else value


def _entries(given: Mapping[str, Any], key: str) -> dict[str, Any]:
    if not isinstance(entries := given.get(key) or {}, Mapping | tuple):
        raise ConfigError("must be a mapping of names to values", key)
    if len(entries) > MOST_NAMES:
        raise ConfigError(f"has {len(entries)} entries; the limit is {MOST_NAMES}", key)
    found = {}
    for name, value in dict(entries).items():
        try:
            found[checked_name(name)] = value
        except ValueError as error:
            raise ConfigError(str(error), key, name) from None
    return found


def _read(kind: Any, value: Any, *path: str) -> Any:
    try:
        return TypeAdapter(kind).validate_python(value)
    except ValidationError as error:
        raise ConfigError.within(error, *path) from None


def _or_else(kind: Any, value: Any, otherwise: Any) -> Any:
    """Reads a value, or gives the fallback. The model itself then reports the mistake."""
    try:
        return _read(kind, value)
    except ConfigError:
        return otherwise


def scope_of(given: Mapping[str, Any]) -> tuple[Scope, dict[str, Any]]:
    """Returns the scope, and the mapping with its parameters as numbers and its tables read."""
    entries = {key: _entries(given, key) for key in _NAMING}
    taken: set[str] = set()
    for key, names in entries.items():
        for name in taken.intersection(names):
            raise ConfigError("is the name of something else already", key, name)
        taken.update(names)
    parameters, tables, variables, densities, chemicals = entries.values()
    numbers: dict[str, float] = {}
    for name, value in parameters.items():  # each may use those before it
        with Scope(3, dict(numbers)).entered():
            numbers[name] = _read(Number, value, "parameters", name)
    with Scope(3, numbers).entered():
        tables = {name: _read(Table, table, "tables", name) for name, table in tables.items()}
        dimensions = given.get("dimensions", 2)
        dimensions = dimensions if dimensions in (1, 2, 3) else _or_else(Whole, dimensions, 2)
        start = (
            _or_else(Coordinates, given["position"], ())
            if given.get("position") is not None
            else ()
        )
        starts = {
            name: each.get("start") for name, each in variables.items() if isinstance(each, Mapping)
        }
        first_values = {
            name: _or_else(Number, each, 0.0) for name, each in starts.items() if each is not None
        }
    grids = {}
    for name, table in tables.items():
        try:
            grids[name] = table.grid()
        except ValueError as error:
            raise ConfigError(str(error), "tables", name) from None
    states = (
        each.get("name") if isinstance(each, Mapping) else getattr(each, "name", None)
        for each in as_sequence(given.get("states") or ())
    )
    state_names = tuple(str(name or f"state_{number}") for number, name in enumerate(states))
    dimensions = min(max(dimensions, 1), 3)
    start = (*start, 0.0, 0.0, 0.0)[:3]
    scope = Scope(
        dimensions,
        numbers,
        tuple(variables),
        grids,
        state_names,
        start,
        first_values,
        (*densities, *chemicals),
    )
    return scope, {
        **given,
        **{key: value for key, value in (("parameters", numbers), ("tables", tables)) if value},
    }
