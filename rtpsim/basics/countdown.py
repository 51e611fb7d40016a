"""The one kind of clock.

Observations, sojourns, resets, hazards and users' events all wait on it.
"""

import jax.numpy as jnp
from jax import Array

from rtpsim.basics.compensated import CompensatedSum
from rtpsim.sampling.trees import choose


class Countdown(CompensatedSum):
    """What is left until an event. It runs down with time, or at a rate that its owner sets."""

    @property
    def has_run_out(self) -> Array:
        return self.high == 0

    def spent(self, step: Array) -> "Countdown":
        """Returns it less `step`, and exactly 0 once that is all of it."""
        return self.plus(-step).ended_if(step >= self.value)

    def ended_if(self, condition: Array) -> "Countdown":
        zero = jnp.zeros_like(self.high)
        return choose(condition, Countdown(zero, zero), self)
