"""A block of walkers, and snapshots of it at given times."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.kernel import events, steps
from rtpsim.kernel.dynamics import Dynamics, by_state, draw_start
from rtpsim.kernel.elementary import Direction
from rtpsim.kernel.random import Source, Stream
from rtpsim.kernel.wide import Wide


class Snapshots(NamedTuple):
    """Walkers at some times, in the user's units. Every array is indexed by [time, walker]."""

    time: Array
    x: Array
    y: Array
    heading: Direction
    turned: Direction  # the heading, measured from the first one
    state: Array
    speed: Array
    diffusivity: Array
    first_speed: Array


class Progress(NamedTuple):
    walkers: Any
    brownian: tuple[Array, Array, Array]  # x, y and their variance, at the last observation


class Walk:
    """The walkers of one block. Their events do not depend on when they are observed."""

    def __init__(self, dynamics: Dynamics, source: Source) -> None:
        self.dynamics, self.source = dynamics, source
        self._start = source.once(lambda: draw_start(dynamics, source))
        self._method: Any = events if dynamics.rotational_diffusivity is None else steps

    def begin(self) -> Progress:
        zero = self.source.zeros()
        return Progress(self._method.begin(self.dynamics, self.source, self._start), (zero, zero, zero))

    def observe(self, progress: Progress, times: Wide, first_sample: Array | None = None) -> tuple[Progress, Snapshots]:
        """Snapshots at the ascending `times`. A walk observed in parts numbers its samples with `first_sample`."""
        dynamics, start = self.dynamics, self._start
        walkers, seen = self._method.observe(dynamics, self.source, start, progress.walkers, times)
        x, y, brownian = seen.x, seen.y, progress.brownian
        if seen.variance is not None:
            brownian, (shift_x, shift_y) = self._diffuse(brownian, seen.variance, first_sample)
            x, y = x + shift_x, y + shift_y
        state = jnp.zeros(x.shape, np.int32) if seen.state is None else seen.state
        turned = seen.heading.renormalised()
        snapshots = Snapshots(
            jnp.broadcast_to(times.value[:, None], x.shape),
            *Direction(x, y).rotated(start.heading),
            heading=turned.rotated(start.heading),
            turned=turned,
            state=state,
            speed=by_state(dynamics.speed, state),
            diffusivity=jnp.zeros_like(x) if dynamics.diffusivity is None else by_state(dynamics.diffusivity, state),
            first_speed=jnp.broadcast_to(by_state(dynamics.speed, start.state), x.shape),
        )
        return Progress(walkers, brownian), snapshots

    def _diffuse(self, last: Any, variance: Array, first_sample: Array | None) -> tuple[Any, tuple[Array, Array]]:
        """One Gaussian pair an observation is exact, however many events lie between."""
        count = lax.iota(np.uint32, len(variance))[:, None]
        if first_sample is None:
            random = self.source.random(Stream.BROWNIAN, count)
        else:
            random = self.source.random(Stream.BROWNIAN_SAMPLED, count + first_sample.astype(np.uint32))

        def add(last: Any, given: Any) -> tuple[Any, tuple[Array, Array]]:
            (x, y, before), (variance, normal_x, normal_y) = last, given
            width = jnp.sqrt(jnp.maximum(variance - before, 0))
            x, y = x + width * normal_x, y + width * normal_y
            return (x, y, jnp.maximum(variance, before)), (x, y)

        return lax.scan(add, last, (variance, *random.normal_pair()))
