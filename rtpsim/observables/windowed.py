"""Observables that can be averaged over a window of time, in place of being seen at times."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from rtpsim.basics.arrays import Plain
from rtpsim.basics.numbers import NonNegative
from rtpsim.basics.values import ConfigError
from rtpsim.observables.base import Timed

# The looks at a walker within a window. Any number is unbiased. This one costs about as much as a
# few hundred events, and adds 1/256 of the variance of a single look.
SAMPLES = 256


class Windowed(Timed):
    """An observable that can be averaged over time.

    Args:
        during: A start and an end, in place of `times`. It then has one value, the average over
            that time in each walker, which is stored at the end. By default none.
    """

    during: Annotated[tuple[NonNegative, ...], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _has_a_window_or_times(self) -> Self:
        if self.during is None:
            return self
        if len(self.during) != 2 or self.during[0] >= self.during[1]:
            raise ConfigError("needs a start and a later end, such as [10, 100]", "during")
        if "times" in self.model_fields_set:
            raise ConfigError("give either 'during' or 'times', not both", "during")
        return self

    @property
    def window(self) -> tuple[float, float] | None:
        return (self.during[0], self.during[1]) if self.during else None

    def with_defaults(self, times: tuple[float, ...]) -> Self:
        if self.during:
            return self.model_copy(update={"times": self.during[1:]})
        return super().with_defaults(times)

    def options(self, times: tuple[float, ...]) -> dict[str, Plain]:
        stored = super().options(times)
        return {key: each for key, each in stored.items() if not (self.during and key == "times")}

    def size(self) -> int:
        return super().size() + 2 * self.samples()

    def samples(self) -> int:
        return SAMPLES if self.during else 0
