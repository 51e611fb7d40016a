"""Lists of times or wavenumbers, typed out or given as a range."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from rtpsim.basics.arrays import Plain
from rtpsim.basics.numbers import NonNegative, Number, Positive, Whole
from rtpsim.basics.values import ConfigError, Frozen, as_sequence, listed, lowercase

MOST_TIMES = 10_001
Real = TypeVar("Real", bound=float)


class Spaced(Frozen):
    """`count` values from `first` to `last`.

    Args:
        first: The lowest value.
        last: The highest value.
        count: How many values there are, with both ends.
        spacing: Whether their ratios are equal (log) or their differences (linear).
    """

    first: Number
    last: Number
    count: Annotated[Whole, Field(ge=1, le=MOST_TIMES)] = 64
    spacing: Annotated[Literal["log", "linear"], BeforeValidator(lowercase)] = "log"

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.last < self.first:
            raise ConfigError(f"must not be less than first ({self.first:g})", "last")
        if self.spacing == "log" and self.first <= 0:
            raise ConfigError(
                "must be above 0 for log spacing; use 'spacing: linear' or a list", "first"
            )
        if self.count == 1 and self.first != self.last:
            raise ConfigError("must be 2 or more, unless first and last are equal", "count")
        return self

    def values(self) -> list[float]:
        spaced = np.geomspace if self.spacing == "log" else np.linspace
        # Twelve digits come out the same on every machine, and print as people would type them.
        return [float(f"{value:.12g}") for value in spaced(self.first, self.last, self.count)]


def expand(given: Plain) -> list[Plain]:
    if isinstance(given, Mapping):
        given = Spaced.model_validate(given).values()
    values = as_sequence(given)
    if len(values) > MOST_TIMES:
        raise ValueError(f"has {len(values)} values; the limit is {MOST_TIMES}")
    return values


def ascending(values: tuple[Real, ...]) -> tuple[Real, ...]:
    return tuple(sorted(set(values)))


def _grid(element: Any) -> tuple[Any, ...]:
    typed = BeforeValidator(expand, json_schema_input_type=list[element] | Spaced | element)
    return Field(min_length=1), typed, AfterValidator(ascending)


Times = Annotated[tuple[NonNegative, ...], *_grid(NonNegative)]
Grid = Annotated[tuple[Number, ...], *_grid(Number)]
PositiveGrid = Annotated[tuple[Positive, ...], *_grid(Positive)]
Orders = Annotated[tuple[Whole, ...], Field(min_length=1), listed(Whole), AfterValidator(ascending)]


def up_to(highest: int) -> AfterValidator:
    def check(orders: tuple[int, ...]) -> tuple[int, ...]:
        if orders[0] < 1 or orders[-1] > highest:
            raise ValueError(f"must be from 1 to {highest}")
        return orders

    return AfterValidator(check)
