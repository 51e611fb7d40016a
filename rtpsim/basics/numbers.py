"""Numbers and angles as people type them."""

import math
import re
import warnings
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, WithJsonSchema

from rtpsim.basics.values import listed
from rtpsim.formulas.formula import Formula
from rtpsim.formulas.parsing import FormulaError

SMALLEST, LARGEST = 1e-30, 1e30  # well inside float32
FULL_TURN = 6.3  # 2π, as people round it


def _number(given: Any) -> Any:
    if isinstance(given, bool):
        raise ValueError(f"must be a number, not {str(given).lower()}")
    if isinstance(given, str):
        try:
            return float(given.replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            if re.fullmatch(r"[-+−\d,. ]*,[\d,. ]*", given):
                hint = "write decimals with a point, and no thousands separator"
                raise ValueError(f"must be a number, not '{given}' ({hint})") from None
        try:
            return Formula.of(given).constant()
        except FormulaError as mistake:
            raise ValueError(
                str(mistake)
                if str(mistake).startswith("must")
                else f"must be a number, not '{given[:60]}': {mistake}"
            ) from None
    return given


def is_numeral(text: str) -> bool:
    """Perhaps with the unit of an angle."""
    return bool(
        re.fullmatch(
            r"\s*[-+−]?([\d_.]+(e[-+]?\d+)?|nan|inf(inity)?)\s*(deg(rees?)?|°|rad(ians?)?)?\s*",
            text,
            re.I,
        )
    )


def _whole(given: Any) -> Any:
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


def _radians(given: Any, warn: bool = True) -> Any:
    match = isinstance(given, str) and re.fullmatch(
        r"(.*?)\s*(?<![^\W\d])(deg(?:rees?)?|°|rad(?:ians?)?)", given.strip(), re.I
    )
    if not match:
        if (
            warn
            and isinstance(angle := _number(given), float | int)
            and FULL_TURN < abs(angle) < math.inf
        ):
            hint = f"write '{angle:g} deg' for degrees, or '{angle:g} rad' if you mean it"
            warnings.warn(
                f"the angle {angle:g} is read as radians, so it is more than a full turn; {hint}",
                stacklevel=1,
            )
        return _number(given)
    return (
        _number(match[1]) if match[2].lower().startswith("rad") else math.radians(_number(match[1]))
    )


def between(
    low: float, high: float, open_above: bool = False, open_below: bool = False
) -> tuple[Any, ...]:
    """Bounds whose message gives both ends."""

    def check(value: float) -> float:
        if (
            not low <= value <= high
            or (open_above and value == high)
            or (open_below and value == low)
        ):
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
