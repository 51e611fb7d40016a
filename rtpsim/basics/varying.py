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
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    WrapValidator,
)

from rtpsim.basics.arrays import Plain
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
Pairs = tuple[tuple[str, Plain], ...]


def written(value: float | Formula) -> float | str:
    return value.text if isinstance(value, Formula) else value


def _or_a_formula(may_draw: bool = False) -> tuple[WrapValidator, PlainSerializer, WithJsonSchema]:
    def read(given: Any, as_a_number: Callable[[Plain], float]) -> float | Formula:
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


def checked_name(name: Plain) -> str:
    name = plain(str(name))
    if not name.isidentifier() or name.startswith("_") or name.endswith("__") or len(name) > 64:
        raise ValueError(
            f"'{name}' cannot be a name; use letters, digits and _, and begin with a letter"
        )
    if name in RESERVED:
        raise ValueError(f"'{name}' has a meaning in formulas already; choose another name")
    return name


def by_name(
    kind: Any, name_of: Callable[[Plain], str] = checked_name
) -> tuple[WrapValidator, PlainSerializer, WithJsonSchema]:
    """Annotates a tuple of (name, value), which a config gives as a mapping."""

    def adapter() -> TypeAdapter[dict[str, Plain]]:
        name = Annotated[str, BeforeValidator(name_of)]
        return TypeAdapter(Annotated[dict[name, kind], Field(max_length=MOST_NAMES)])

    def read(given: Plain, _: ValidatorFunctionWrapHandler) -> Pairs | None:
        if given is None:
            return None
        mapping = dict(given) if isinstance(given, Mapping | tuple) else given
        return tuple(adapter().validate_python(mapping).items()) or None

    def write(pairs: Pairs | None) -> Plain:
        return pairs and adapter().dump_python(dict(pairs), mode="json", exclude_none=True)

    # pydantic would otherwise hold what is written to the annotation, which it cannot resolve
    serializer = PlainSerializer(write, return_type=Any)
    return WrapValidator(read), serializer, WithJsonSchema({"type": ["object", "null"]})


Settings = Annotated[tuple[tuple[str, Any], ...] | None, *by_name(Drawn)]
