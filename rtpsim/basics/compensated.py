"""Sums carried in two floats, so that a float32 clock does not stall after millions of events."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from rtpsim.basics.arrays import Floats


class CompensatedSum(NamedTuple):
    high: Any
    low: Any

    @classmethod
    def split(cls, values: Floats, dtype: DTypeLike) -> Self:
        high = np.asarray(values, dtype)
        return cls(high, np.asarray(values - high, dtype))

    @classmethod
    def of(cls, value: Array) -> Self:
        return cls(value, jnp.zeros_like(value))

    @property
    def value(self) -> Array:
        return self.high + self.low

    def plus(self, step: Array) -> Self:
        """Adds by Kahan's method: what `high` cannot take of a step stays in `low`."""
        step = step + self.low
        high = self.high + step
        return type(self)(high, step - (high - self.high))

    def since(self, earlier: "CompensatedSum") -> Array:
        return (self.high - earlier.high) + (self.low - earlier.low)
