"""A config as plain nested values, reached by dotted keys such as model.states.active.speed."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from rtpsim.basics.values import Frozen
from rtpsim.config.document import KeyPath
from rtpsim.errors import suggest
from rtpsim.formulas.formula import Formula
from rtpsim.laws.base import Law
from rtpsim.model import Model
from rtpsim.model.binding import unbound
from rtpsim.observables import Observable


def plain_values(value: Any) -> Any:
    """A fresh copy, with models, laws and arrays written out as a file would give them."""
    if isinstance(value, Formula):
        return value.source
    if isinstance(value, Model) and (written := value.as_written()):
        return plain_values(written)
    if isinstance(value, Frozen) and not isinstance(value, Model) and value.as_given():
        return plain_values(unbound(value))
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
    return (
        [plain_values(item) for item in value] if isinstance(value, list | tuple | range) else value
    )


def _names(entries: list[Any]) -> list[str]:
    return [
        str(each.get("name", f"state_{i}") if isinstance(each, dict) else i)
        for i, each in enumerate(entries)
    ]


def locate(mapping: dict[str, Any], key: str) -> tuple[Any, KeyPath]:
    """What holds a dotted key, made if need be, and the key's full path.

    States go by name or number. The only entry of a list needs neither.
    """
    parts: list[Any] = [part for part in re.split(r"[.\[\]]", key.strip()) if part]
    if not parts:
        raise ValueError("needs a key, such as model.states.active.speed")
    if parts[0] in Model.model_fields:
        parts.insert(0, "model")
    holder: Any = mapping
    for depth, part in enumerate(parts):
        if isinstance(holder, list):
            names = _names(holder)
            is_within = len(holder) == 1 and isinstance(holder[0], dict) and part in holder[0]
            if is_within and part not in names:
                return locate(mapping, ".".join(map(str, [*parts[:depth], 0, *parts[depth:]])))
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


def parameter_key(model: object, key: str) -> str:
    """Returns the dotted key if `key` names a parameter of a model in plain values, else `key`."""
    parameters = model.get("parameters") if isinstance(model, dict) else None
    return f"parameters.{key}" if isinstance(parameters, dict) and key in parameters else key


def _is_used(name: str, mapping: dict[str, Any]) -> bool:
    """In a formula, and not as a key."""
    written = str([mapping.get(key) for key in ("model", "observables", "times", "time_step")])
    return bool(re.search(rf"\b{re.escape(name)}\b(?!':|: \[)", written))


def assign(mapping: dict[str, Any], key: str, value: Any) -> KeyPath:
    holder, path = locate(mapping, key)
    is_new_parameter = (
        path[:2] == ("model", "parameters") and len(path) == 3 and path[2] not in holder
    )
    if is_new_parameter and holder and not _is_used(str(path[2]), mapping):
        raise ValueError(f"there is no parameter '{path[2]}'; {suggest(path[2], holder)}")
    holder[path[-1]] = plain_values(value)
    if len(path) > 1 and path[-2] == "duration" and path[-1] in ("rate", "mean"):
        holder.pop("mean" if path[-1] == "rate" else "rate", None)
    return path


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
