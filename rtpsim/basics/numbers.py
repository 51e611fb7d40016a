"""Numbers and angles as people type them."""

import math
import re
import warnings
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, WithJsonSchema

from rtpsim.basics.arrays import Plain
from rtpsim.basics.values import listed
from rtpsim.formulas.formula import Formula
from rtpsim.formulas.parsing import FormulaError

SMALLEST, LARGEST = 1e-30, 1e30  # well inside float32
FULL_TURN = 6.3  # 2π, as people round it
_UNIT = r"deg(?:rees?)?|°|rad(?:ians?)?"
_NUMERAL_WITH_UNIT = re.compile(
    rf"\s*[-+−]?([\d_.]+(e[-+]?\d+)?|nan|inf(inity)?)\s*({_UNIT})?\s*", re.IGNORECASE
)
_ANGLE_WITH_UNIT = re.compile(rf"(.*?)\s*(?<![^\W\d])({_UNIT})", re.IGNORECASE)


def _parse_number(text: str) -> float:
    """Reads a numeral, or a formula of parameters alone."""
    try:
        return float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        if re.fullmatch(r"[-+−\d,. ]*,[\d,. ]*", text):
            hint = "write decimals with a point, and no thousands separator"
            raise ValueError(f"must be a number, not '{text}' ({hint})") from None
    try:
        return Formula.of(text).constant()
    except FormulaError as error:
        if str(error).startswith("must"):
            raise ValueError(str(error)) from None
        raise ValueError(f"must be a number, not '{text[:60]}': {error}") from None


def _number(given: Plain) -> Plain:
    if isinstance(given, bool):
        raise ValueError(f"must be a number, not {str(given).lower()}")
    return _parse_number(given) if isinstance(given, str) else given


def is_numeral(text: str) -> bool:
    """Returns whether it is one, perhaps with the unit of an angle."""
    return bool(_NUMERAL_WITH_UNIT.fullmatch(text))


def _whole(given: Plain) -> Plain:
    if isinstance(given, str) and given.strip().isdecimal():
        return int(given)
    given = _number(given)
    return int(given) if isinstance(given, float) and given.is_integer() else given


def _in_range(value: float) -> float:
    if value and not SMALLEST <= value <= LARGEST:
        raise ValueError(
            f"must lie between {SMALLEST:g} and {LARGEST:g}, not {value:g}; choose other units"
        )
    return value


def _radians(given: Plain, warn: bool = True) -> Plain:
    match = isinstance(given, str) and _ANGLE_WITH_UNIT.fullmatch(given.strip())
    if match:
        size = _parse_number(match[1])
        return size if match[2].lower().startswith("rad") else math.radians(size)
    angle = _number(given)
    if warn and isinstance(angle, float | int) and FULL_TURN < abs(angle) < math.inf:
        hint = f"write '{angle:g} deg' for degrees, or '{angle:g} rad' if you mean it"
        warnings.warn(
            f"the angle {angle:g} is read as radians, so it is more than a full turn; {hint}",
            stacklevel=1,
        )
    return angle


def between(
    low: float, high: float, open_above: bool = False, open_below: bool = False
) -> tuple[AfterValidator, WithJsonSchema]:
    """Bounds whose message gives both ends."""

    def check(value: float) -> float:
        is_on_an_open_end = (open_above and value == high) or (open_below and value == low)
        if is_on_an_open_end or not low <= value <= high:
            least = f"above {low:g}" if open_below else f"{low:g}"
            most = f"below {high:g}" if open_above else f"{high:g}"
            raise ValueError(f"must be from {least} to {most}, not {value:g}")
        return value

    upper = "exclusiveMaximum" if open_above else "maximum"
    lower = "exclusiveMinimum" if open_below else "minimum"
    return AfterValidator(check), _schema("number", **{lower: low, upper: high})


# Editors that follow YAML 1.1 take 1e6 for a string.
_NUMERAL = {
    "type": "string",
    "description": "A numeral, or in a model a formula of its parameters.",
}


def _schema(kind: str, **bounds: float) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": [{"type": kind, **bounds}, _NUMERAL]})


Number = Annotated[float, BeforeValidator(_number), _schema("number")]
Positive = Annotated[
    Number, Field(gt=0), AfterValidator(_in_range), _schema("number", exclusiveMinimum=0)
]
NonNegative = Annotated[
    Number, Field(ge=0), AfterValidator(_in_range), _schema("number", minimum=0)
]
Whole = Annotated[int, BeforeValidator(_whole), _schema("integer")]
_WITH_UNIT = WithJsonSchema({"type": ["number", "string"]})
# Beyond a full turn the unit is written out, so that a stored config does not set off the warning
# again.
_MARKED = PlainSerializer(
    lambda angle: f"{angle!r} rad" if abs(angle) > FULL_TURN else angle, when_used="json"
)
Angle = Annotated[float, BeforeValidator(lambda given: _radians(given)), _MARKED, _WITH_UNIT]
AngularSpeed = Annotated[
    float,
    BeforeValidator(lambda given: _radians(given, warn=False)),
    *between(-LARGEST, LARGEST),
    _WITH_UNIT,
]


def _not_zero(vector: tuple[float, ...]) -> tuple[float, ...]:
    if not any(vector):
        raise ValueError("must have a direction, so not all zeros")
    return vector


Coordinate = Annotated[Number, *between(-1e15, 1e15)]
Coordinates = Annotated[tuple[Coordinate, ...], listed(Coordinate)]
NonZeroVector = Annotated[Coordinates, AfterValidator(_not_zero)]
