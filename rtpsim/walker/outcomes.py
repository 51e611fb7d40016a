"""Draws which of its rules a surface follows, by their weights."""

import functools
import itertools

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.geometry.contacts import TracedSurface
from rtpsim.walker.state import Fault, Walker, WalkerState


def drawn(
    surface: TracedSurface, now: WalkerState, uniform: Array | float, diffuses: Array | bool
) -> Array:
    """Returns the number of a rule, or minus the `Fault` if the weights are at fault."""
    weights = [jnp.asarray(each(now), now.place[0].dtype) for each in surface.weights]
    *earlier, total = itertools.accumulate(weights)
    outcome = sum(((each <= uniform * total) & (each < total)).astype(np.int32) for each in earlier)
    is_in_doubt = functools.reduce(jnp.maximum, weights) < total
    outcome = jnp.where(diffuses & is_in_doubt, np.int32(-Fault.WEIGHED_BROWNIAN), outcome)
    are_sound = (functools.reduce(jnp.minimum, weights) >= 0) & (total > 0) & jnp.isfinite(total)
    return jnp.where(are_sound, outcome, np.int32(-Fault.WEIGHTS))


def stopped_if_at_fault(walker: Walker, outcome: Array | None) -> Walker:
    return walker if outcome is None else walker.stopped_if(outcome < 0, -outcome)
