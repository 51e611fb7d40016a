"""Sums carried in two floats, so that a float32 clock does not stall after millions of events."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.basics.values import Floats
from rtpsim.sampling.trees import choose


class Wide(NamedTuple):
    high: Any
    low: Any

    @classmethod
    def split(cls, values: Floats, dtype: Any) -> "Wide":
        high = np.asarray(values, dtype)
        return cls(high, np.asarray(values - high, dtype))

    @classmethod
    def of(cls, value: Array) -> "Wide":
        return cls(value, jnp.zeros_like(value))

    @property
    def value(self) -> Array:
        return self.high + self.low

    def plus(self, step: Array) -> "Wide":
        """Kahan's sum: what `high` cannot take of a step stays in `low`."""
        step = step + self.low
        high = self.high + step
        return Wide(high, step - (high - self.high))

    def spent(self, step: Array) -> "Wide":
        """Less `step`, and exactly 0 once that is all of it."""
        return choose(step >= self.value, Wide(0, 0), self.plus(-step))

    def since(self, earlier: "Wide") -> Array:
        return (self.high - earlier.high) + (self.low - earlier.low)
