"""The base of all validated values, and its complaints in plain words."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, TypeVar

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    model_validator,
)

from rtpsim.basics.arrays import Plain
from rtpsim.errors import suggest
from rtpsim.formulas.formula import Formula
from rtpsim.formulas.parsing import Unbound

_AS_GIVEN = "_as_given"
Given = TypeVar("Given")


class ConfigError(ValueError):
    """A validation error that belongs to a key below the value being validated."""

    def __init__(self, message: str, *path: str | int) -> None:
        super().__init__(message)
        self.path = path

    @classmethod
    def within(cls, error: ValidationError, *path: str | int) -> "ConfigError":
        """Returns the first of pydantic's complaints, in plain words."""
        first = error.errors()[0]
        context, given = first.get("ctx", {}), first["input"]
        cause = context.get("error")
        if cause:
            return cls(
                str(cause),
                *path,
                *(part for part in first["loc"] if part != "[key]"),
                *getattr(cause, "path", ()),
            )
        if first["type"] in _PLAIN:
            message = _PLAIN[first["type"]].format(**context)
        else:
            message = first["msg"].replace("Input should", "must").replace("valid ", "")
        if first["type"] not in ("missing", "too_short", "too_long"):
            message += f", not {_describe(given)}"
        return cls(message, *path, *first["loc"])


_PLAIN = {
    "missing": "is missing",
    "too_short": "must not be empty",
    "too_long": "has {actual_length} entries; the limit is {max_length}",
    "model_type": "must be a mapping of keys to values",
    "tuple_type": "must be a list",
    "int_from_float": "must be a whole number",
}


def _describe(given: Plain) -> str:
    kinds = {type(None): "empty", list: "a list", dict: "a mapping"}
    return kinds.get(type(given)) or repr(given)[:60]


def _ask_for_keywords(kind: type[BaseModel], unnamed: tuple[Plain, ...]) -> str:
    """Returns the complaint about positional arguments, with the call that was likely meant."""
    names = list(kind.model_fields)
    required = [name for name in names if kind.model_fields[name].is_required()]
    optional = [name for name in names if name not in required and name != "name"]
    pairs = zip(required + optional, unnamed, strict=False)
    example = ", ".join(f"{name}={value!r}" for name, value in pairs)
    return (
        f"{kind.__name__} takes keywords only: write {kind.__name__}({example}); "
        f"its keywords are {', '.join(names) or 'none'}"
    )


class Frozen(BaseModel):
    """An immutable, hashable value that refuses unknown keys."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    _waits_for_a_model: ClassVar[bool] = False  # to check it, if its numbers name parameters

    def __init__(self, *unnamed: Any, **fields: Any) -> None:
        if unnamed:
            raise TypeError(_ask_for_keywords(type(self), unnamed))
        try:
            super().__init__(**fields)
        except ValidationError as error:
            causes = (each.get("ctx", {}).get("error") for each in error.errors())
            if not (
                self._waits_for_a_model and any(isinstance(cause, Unbound) for cause in causes)
            ):
                raise
            self.__setstate__(self.model_construct(**fields).__getstate__())
            vars(self)[_AS_GIVEN] = fields

    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]  # so that validation need not call it

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Given) -> Given:
        if not isinstance(given, Mapping):
            return given
        for key in given:
            if key not in cls.model_fields:
                allowed = (
                    suggest(key, cls.model_fields) if cls.model_fields else "none is allowed here"
                )
                if str(key).count(")") > str(key).count("("):
                    allowed = "YAML has split a formula at a comma; put the formula in quotes"
                raise ConfigError(f"unknown key; {allowed}", key)
        return given

    def as_given(self) -> dict[str, Any] | None:
        """Returns its keywords, if they hold formulas that a model has yet to bind."""
        fields = vars(self).get(_AS_GIVEN) or {
            name: getattr(self, name) for name in self.model_fields_set
        }
        return fields if _AS_GIVEN in vars(self) or _holds_a_formula(fields) else None


def _holds_a_formula(value: "Plain | Formula | Frozen") -> bool:
    if isinstance(value, Mapping | tuple | list):
        return any(map(_holds_a_formula, value.values() if isinstance(value, Mapping) else value))
    return isinstance(value, Formula) or (
        isinstance(value, Frozen) and value.as_given() is not None
    )


def lowercase(given: Given) -> Given | str:
    return given.lower() if isinstance(given, str) else given


def listed(element: Any) -> BeforeValidator:
    return BeforeValidator(as_sequence, json_schema_input_type=list[element] | element)


def as_sequence(given: Plain | np.ndarray) -> list[Plain]:
    """Lets a lone value or an array stand for a list."""
    if isinstance(given, np.ndarray):
        return given.ravel().tolist()
    if isinstance(given, Iterable) and not isinstance(given, str | Mapping):
        return list(given)
    return [given]
