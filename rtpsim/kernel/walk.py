"""A block of walkers, and snapshots of it at given times."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.kernel import events, steps
from rtpsim.kernel.dynamics import Dynamics, Sighting, by_state, draw_start
from rtpsim.kernel.wide import Wide
from rtpsim.sampling.elementary import Direction
from rtpsim.sampling.random import Random, Source, Stream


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
    brownian: Any  # x, y and their variance, at the last observation


class Walk:
    """The walkers of one block. Their events do not depend on when they are observed."""

    def __init__(self, dynamics: Dynamics, source: Source) -> None:
        self.dynamics, self.source = dynamics, source
        self._start = draw_start(dynamics, source)
        self._method: Any = events if dynamics.rotational_diffusivity is None else steps

    def begin(self) -> Progress:
        zero = self.source.zeros()
        return Progress(self._method.begin(self.dynamics, self.source, self._start), (zero, zero, zero))

    def _observe(self, progress: Progress, times: Wide, noise: Random, headings: bool) -> tuple[Progress, Sighting]:
        walkers, seen = self._method.observe(self.dynamics, self.source, self._start, progress.walkers, times, headings)
        if seen.variance is None:
            return progress._replace(walkers=walkers), seen

        def diffuse(last: Any, given: Any) -> tuple[Any, Any]:
            # One Gaussian pair for each observation is exact, however many events lie between.
            (x, y, before), (variance, normal_x, normal_y) = last, given
            width = jnp.sqrt(jnp.maximum(variance - before, 0))
            x, y = x + width * normal_x, y + width * normal_y
            return (x, y, jnp.maximum(variance, before)), (x, y)

        given: Any = (seen.variance, *noise.normal_pair())
        brownian, shift = lax.scan(diffuse, progress.brownian, given)
        return Progress(walkers, brownian), seen._replace(x=seen.x + shift[0], y=seen.y + shift[1])

    def positions(self, progress: Progress, times: Wide, first_sample: Array) -> tuple[Progress, tuple[Array, Array]]:
        """One more part of the walk, at ascending `times`."""
        samples = first_sample.astype(np.uint32) + lax.iota(np.uint32, len(times.high))[:, None]
        progress, seen = self._observe(progress, times, self.source.random(Stream.BROWNIAN_SAMPLED, samples), False)
        return progress, (seen.x, seen.y)

    def snapshots(self, times: Wide) -> Snapshots:
        """The whole walk, at ascending `times`."""
        noise = self.source.random(Stream.BROWNIAN, lax.iota(np.uint32, len(times.high))[:, None])
        _, seen = self._observe(self.begin(), times, noise, True)
        dynamics, start, x = self.dynamics, self._start, seen.x
        state = jnp.zeros(x.shape, np.int32) if seen.state is None else seen.state
        return Snapshots(
            time=jnp.broadcast_to(times.value[:, None], x.shape),
            x=x,
            y=seen.y,
            heading=seen.heading,
            turned=seen.heading.rotated((start.heading.cos, -start.heading.sin)).renormalised(),
            state=state,
            speed=by_state(dynamics.speed, state),
            diffusivity=jnp.zeros_like(x) if dynamics.diffusivity is None else by_state(dynamics.diffusivity, state),
            first_speed=jnp.broadcast_to(by_state(dynamics.speed, start.state), x.shape),
        )
