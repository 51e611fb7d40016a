"""A walker's part in the schemes for rare events: a first sojourn that is drawn short, and a copy's own future."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.sampling.random import Source, Stream
from rtpsim.sampling.trees import choose, look_up
from rtpsim.walker import draws
from rtpsim.walker.fields import setting_of
from rtpsim.walker.parameters import Dynamics, by_state
from rtpsim.walker.steps import Swimmer
from rtpsim.walker.wide import Wide


def often_short(dynamics: Dynamics, source: Source, state: Array, duration: Array) -> Array:
    """For half of the walkers, a duration that is uniform below one of the early times of their state."""
    times, counts = dynamics.early
    random, count = source.random(Stream.RARE, np.uint32(0)), by_state(counts, state)
    is_short = (random.uniform() < 0.5) & (count > 0)
    chosen = jnp.minimum((random.uniform() * count.astype(times.dtype)).astype(np.int32), count - 1)
    return jnp.where(is_short, look_up(times, chosen) * random.uniform(), duration)


def with_own_future(dynamics: Dynamics, source: Source, swimmer: Swimmer) -> Swimmer:
    """Draws again all that was drawn ahead, which copies of one walker would otherwise share.

    A duration with a memory is drawn whole, and taken if it outlasts the age. That keeps its law.
    """
    if (rate := setting_of(dynamics).reset_rate) is not None:
        swimmer = swimmer._replace(until_reset=source.random(Stream.RARE, np.uint32(1)).exponential() / rate)
    if not dynamics.switches:
        return swimmer
    state, (drawn, is_first) = swimmer.state, swimmer.sojourn
    random = source.random(Stream.RARE, np.uint32(0))
    following = draws.draw_following(dynamics, random, state)
    duration = draws.draw_duration(dynamics, random, state, is_first=False)
    age = jnp.zeros_like(drawn)
    if dynamics.memoryless is not None:
        duration = jnp.where(is_first, draws.draw_duration(dynamics, random, state, is_first=True), duration)
        age = jnp.where(by_state(dynamics.memoryless, state), 0, drawn - swimmer.remaining.value)
    is_under_way = swimmer.remaining.high > 0  # else it waits for a draw that was rejected
    again = swimmer._replace(remaining=Wide.of(duration - age), sojourn=(duration, is_first))
    swimmer = choose(is_under_way & (duration > age), again, swimmer)
    return swimmer._replace(following=jnp.where(is_under_way, following, swimmer.following))
