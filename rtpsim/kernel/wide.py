"""Sums carried in two floats, so that a float32 clock does not stall after millions of events."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from rtpsim.basics.values import Floats


class Wide(NamedTuple):
    high: Any
    low: Any

    @classmethod
    def split(cls, values: Floats, dtype: Any) -> "Wide":
        high = np.asarray(values, dtype)
        return cls(high, np.asarray(values - high, dtype))

    @property
    def value(self) -> Array:
        return self.high + self.low

    def plus(self, step: Array) -> "Wide":
        step = step + self.low
        high = self.high + step
        taken = high - self.high
        return Wide(high, (self.high - (high - taken)) + (step - taken))

    def minus(self, step: Array) -> "Wide":
        """As `plus(-step)`, and cheaper, for a step that is no larger than this."""
        step = self.low - step
        high = self.high + step
        return Wide(high, step - (high - self.high))

    def since(self, earlier: "Wide") -> Array:
        return (self.high - earlier.high) + (self.low - earlier.low)

    def at(self, index: Any) -> "Wide":
        return Wide(self.high[index], self.low[index])
