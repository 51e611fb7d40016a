"""Laws by which the attractant that a walker senses changes its rate of leaving a state."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar

from rtpsim.basics.numbers import Number, Positive
from rtpsim.laws.base import Constants, Law
from rtpsim.lazy import jnp
from rtpsim.plugins import Registry

if TYPE_CHECKING:
    from jax import Array

Memory = tuple["Array", ...]


class TaxisLaw(Law):
    """Subclass this, set `law`, and define `factor(past, slope, **fields)`, the factor on the rate.

    `slope` is the rate at which swimming changes the signal. `past` is a tuple of `memories`
    numbers, which are 0 in an adapted walker. A law that has any also defines `remember` and
    `memory_time`.

    Args:
        saturation: K, for a law that senses C / (C + K) in place of C. By default none.
    """

    registry = Registry("taxis law")
    factor: ClassVar[Callable[..., Array]]
    memories: ClassVar[int] = 0
    saturation: Positive | None = None

    def constants(self) -> Constants:
        return self.model_dump(exclude_none=True, exclude={"saturation"})

    @staticmethod
    def remember(past: Memory, change: Array, step: Array, **fields: Array) -> Memory:
        """Returns `past` after a `step` of time, over which the signal rose evenly by `change`."""
        return past

    def memory_time(self) -> float:
        """Returns the shortest time over which `past` changes."""
        return math.inf


class Instant(TaxisLaw):
    """max(0, 1 - gain × v u·∇C).

    Args:
        gain: How strongly the rate answers to the signal.
        saturation: K, for a law that senses C / (C + K) in place of C. By default none.
    """

    law = "instant"
    gain: Number

    @staticmethod
    def factor(past: Memory, slope: Array, gain: Array) -> Array:
        return jnp.maximum(1 - gain * slope, 0)


class _Remembering(TaxisLaw):
    gain: Number
    memory: Positive

    def memory_time(self) -> float:
        return self.memory


class BrownBerg(_Remembering):
    """exp(-gain × S), where S is the past dC/dt, averaged over about `memory`.

    After Brown and Berg.

    Args:
        gain: How strongly the rate answers to the signal.
        memory: The time over which the past is averaged.
        saturation: K, for a law that senses C / (C + K) in place of C. By default none.
    """

    law = "brown_berg"
    memories = 1

    @staticmethod
    def remember(past: Memory, change: Array, step: Array, gain: Array, memory: Array) -> Memory:  # type: ignore[override]
        x = step * (1 / memory)
        # (1 - exp(-x)) / x, as steps are short
        mean = 1 + x * (-1 / 2 + x * (1 / 6 + x * (-1 / 24 + x * (1 / 120))))
        return (past[0] + (change * (1 / memory) - x * past[0]) * mean,)

    @staticmethod
    def factor(past: Memory, slope: Array, gain: Array, memory: Array) -> Array:
        from rtpsim.sampling.elementary import power_of_two  # which imports JAX

        return power_of_two(jnp.clip(-gain / math.log(2) * past[0], -100, 40))


class Celani(_Remembering):
    """max(0, 1 - ∫ K(τ) C(t - τ) dτ), with K = gain λ² exp(-λτ) (τ - λτ²/2).

    After Celani and Vergassola.

    Args:
        gain: How strongly the rate answers to the signal.
        memory: 1 / λ, the time scale of the kernel.
        saturation: K, for a law that senses C / (C + K) in place of C. By default none.
    """

    law = "celani"
    memories = 3

    @staticmethod
    def remember(past: Memory, change: Array, step: Array, gain: Array, memory: Array) -> Memory:  # type: ignore[override]
        # By parts, the integral is the past dC/dt after three filters in a row.
        x, (first, second, third) = step / memory, past
        half = jnp.exp(-x / 2)
        whole = half * half  # with Simpson's rule, below
        return (
            first * whole + change * (1 + 4 * half + whole) / 6,
            (second + x * first) * whole + change * x * (2 * half + whole) / 6,
            (third + x * (second + x / 2 * first)) * whole + change * x * x * (half + whole) / 12,
        )

    @staticmethod
    def factor(past: Memory, slope: Array, gain: Array, memory: Array) -> Array:
        return jnp.maximum(1 - gain * past[2], 0)
