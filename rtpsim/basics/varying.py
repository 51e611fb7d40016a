"""Keys that take a formula in place of a number.

A formula of parameters alone becomes its number.
"""

import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    TypeAdapter,
    WithJsonSchema,
    WrapValidator,
)

from rtpsim.basics.numbers import (
    AngularSpeed,
    Coordinate,
    NonNegative,
    Number,
    Positive,
    is_numeral,
)
from rtpsim.basics.values import listed
from rtpsim.formulas.formula import Formula
from rtpsim.formulas.language import RESERVED
from rtpsim.formulas.parsing import Unbound, plain

MOST_NAMES = 64


def written(value: float | Formula) -> float | str:
    return value.text if isinstance(value, Formula) else value


def _or_a_formula(may_draw: bool = False) -> tuple[Any, ...]:
    def read(given: Any, as_a_number: Callable[[Any], float]) -> float | Formula:
        is_text = (
            isinstance(given, str)
            and not is_numeral(given)
            and not re.fullmatch(r"[-+−\d, ]+", given)
        )
        if not (is_text or isinstance(given, Formula) or callable(given)):
            return as_a_number(given)
        formula = Formula.of(given, may_draw)
        try:
            return formula if formula.senses else as_a_number(formula.constant())
        except Unbound:
            return formula

    schema = {
        "type": ["number", "string"],
        "description": "A number, or a formula such as 1 + a*cos(x).",
    }
    return WrapValidator(read), PlainSerializer(written), WithJsonSchema(schema)


# These hold a float or a Formula. Theory, which does arithmetic with them, is never given a model
# with one.
Varying = Annotated[Number, *_or_a_formula()]
VaryingRate = Annotated[Positive, *_or_a_formula()]
VaryingSize = Annotated[NonNegative, *_or_a_formula()]
VaryingAngularSpeed = Annotated[AngularSpeed, *_or_a_formula()]
Drawn = Annotated[Number, *_or_a_formula(may_draw=True)]
_Component = Annotated[Coordinate, *_or_a_formula()]
VaryingVector = Annotated[tuple[_Component, ...], listed(_Component)]


def checked_name(name: Any) -> str:
    name = plain(str(name))
    if not name.isidentifier() or name.startswith("_") or name.endswith("__") or len(name) > 64:
        raise ValueError(
            f"'{name}' cannot be a name; use letters, digits and _, and begin with a letter"
        )
    if name in RESERVED:
        raise ValueError(f"'{name}' has a meaning in formulas already; choose another name")
    return name


def by_name(kind: Any, name_of: Callable[[Any], str] = checked_name) -> tuple[Any, ...]:
    """For a tuple of (name, value), which a config gives as a mapping."""

    def adapter() -> TypeAdapter[Any]:
        return TypeAdapter(
            Annotated[
                dict[Annotated[str, BeforeValidator(name_of)], kind], Field(max_length=MOST_NAMES)
            ]
        )

    def read(given: Any, _: Any) -> Any:
        mapping = dict(given) if isinstance(given, Mapping | tuple) else given
        return (
            tuple(adapter().validate_python(mapping).items()) or None
            if mapping is not None
            else None
        )

    def write(pairs: Any) -> Any:
        return pairs and adapter().dump_python(dict(pairs), mode="json", exclude_none=True)

    return WrapValidator(read), PlainSerializer(write), WithJsonSchema({"type": ["object", "null"]})


Settings = Annotated[tuple[tuple[str, Any], ...] | None, *by_name(Drawn)]
