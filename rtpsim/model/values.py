"""The base of all validated values, and numbers as people type them."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from rtpsim.errors import suggest

Floats = NDArray[Any]  # real or complex, in double precision
SMALLEST, LARGEST = 1e-30, 1e30  # well inside float32


class Mistake(ValueError):
    """A validation error that belongs to a key below the value being validated."""

    def __init__(self, message: str, *path: str | int) -> None:
        super().__init__(message)
        self.path = path

    @classmethod
    def within(cls, error: ValidationError, *path: str | int) -> "Mistake":
        """The first of pydantic's complaints, in plain words."""
        first = error.errors()[0]
        context, given = first.get("ctx", {}), first["input"]
        if cause := context.get("error"):
            return cls(str(cause), *path, *first["loc"], *getattr(cause, "path", ()))
        message = _PLAIN.get(first["type"]) or first["msg"].replace("Input should", "must").replace("valid ", "")
        shown = "" if first["type"] in ("missing", "too_short", "too_long") else f", not {_shown(given)}"
        return cls(
            message.format(**context) + shown if first["type"] in _PLAIN else message + shown, *path, *first["loc"]
        )


_PLAIN = {
    "missing": "is missing",
    "too_short": "must not be empty",
    "too_long": "has {actual_length} entries; the limit is {max_length}",
    "model_type": "must be a mapping of keys to values",
    "tuple_type": "must be a list",
    "int_from_float": "must be a whole number",
}


def _shown(given: Any) -> str:
    return (
        "empty"
        if given is None
        else "a list"
        if isinstance(given, list)
        else "a mapping"
        if isinstance(given, dict)
        else repr(given)[:60]
    )


class Frozen(BaseModel):
    """An immutable, hashable value that refuses unknown keys."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        for key in given:
            if key not in cls.model_fields:
                allowed = suggest(key, cls.model_fields) if cls.model_fields else "none is allowed here"
                raise Mistake(f"unknown key; {allowed}", key)
        return given


def _number(given: Any) -> Any:
    if isinstance(given, bool):
        raise ValueError(f"must be a number, not {str(given).lower()}")
    if isinstance(given, str):
        try:
            return float(given.replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            hint = " (write decimals with a point, and no thousands separator)" if "," in given else ""
            raise ValueError(f"must be a number, not '{given}'{hint}") from None
    return given


def _whole(given: Any) -> Any:
    if isinstance(given, str) and given.strip().isdecimal():
        return int(given)
    given = _number(given)
    return int(given) if isinstance(given, float) and given.is_integer() else given


def _in_range(value: float) -> float:
    if value and not SMALLEST <= value <= LARGEST:
        raise ValueError(f"must lie between {SMALLEST:g} and {LARGEST:g}, not {value:g}; choose other units")
    return value


def _radians(given: Any) -> Any:
    match = isinstance(given, str) and re.fullmatch(r"(.*?)\s*(deg(?:rees?)?|°|rad(?:ians?)?)", given.strip().lower())
    if not match:
        return _number(given)
    return _number(match[1]) if match[2].startswith("rad") else math.radians(_number(match[1]))


def lowercase(given: Any) -> Any:
    return given.lower() if isinstance(given, str) else given


def between(low: float, high: float, open_above: bool = False) -> tuple[Any, ...]:
    """Bounds whose message gives both ends."""

    def check(value: float) -> float:
        if not low <= value <= high or (open_above and value == high):
            raise ValueError(f"must be from {low:g} to {'below ' * open_above}{high:g}, not {value:g}")
        return value

    return AfterValidator(check), _schema(
        "number", minimum=low, **{"exclusiveMaximum" if open_above else "maximum": high}
    )


def listed(element: Any) -> BeforeValidator:
    return BeforeValidator(as_sequence, json_schema_input_type=list[element] | element)


def as_sequence(given: Any) -> Any:
    """Lets a lone value or an array stand for a list."""
    if isinstance(given, np.ndarray):
        return given.ravel().tolist()
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else [given]


# Editors that follow YAML 1.1 take 1e6 for a string.
_NUMERAL = {"type": "string", "pattern": r"^[-+]?[0-9_.]+([eE][-+]?[0-9]+)?$"}


def _schema(kind: str, **bounds: float) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": [{"type": kind, **bounds}, _NUMERAL]})


Number = Annotated[float, BeforeValidator(_number), _schema("number")]
Positive = Annotated[Number, Field(gt=0), AfterValidator(_in_range), _schema("number", exclusiveMinimum=0)]
NonNegative = Annotated[Number, Field(ge=0), AfterValidator(_in_range), _schema("number", minimum=0)]
Whole = Annotated[int, BeforeValidator(_whole), _schema("integer")]
Angle = Annotated[float, BeforeValidator(_radians), WithJsonSchema({"type": ["number", "string"]})]
