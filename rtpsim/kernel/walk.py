"""A block of walkers, and snapshots of it at given times."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.kernel import vectors
from rtpsim.kernel.draws import Start, draw_pace, draw_start
from rtpsim.kernel.dynamics import Dynamics, by_state
from rtpsim.kernel.fused import FusedFlights
from rtpsim.kernel.logged import LoggedFlights
from rtpsim.kernel.schedule import Schedule, Sighting
from rtpsim.kernel.steps import WobblingSteps
from rtpsim.kernel.surrounded import SurroundedSteps
from rtpsim.kernel.vectors import Vector
from rtpsim.kernel.wide import Wide
from rtpsim.sampling.elementary import Direction
from rtpsim.sampling.random import Random, Source, Stream


def _component(vector: Vector, axis: int) -> Array:
    return vector[axis] if axis < len(vector) else jnp.zeros_like(vector[0])


class Snapshots(NamedTuple):
    """Walkers at some times, in the user's units. Every array is indexed by [time, walker]."""

    time: Array
    position: Vector
    displacement: Vector
    direction: Vector  # the heading
    first_direction: Vector
    state: Array
    speed: Array
    diffusivity: Array
    first_speed: Array
    velocity: Vector  # with drift and walls, and without Brownian motion
    walls: Array  # bit n is set if wall n has absorbed the walker, or holds it
    exit_time: Array  # infinite until it is absorbed

    @property
    def x(self) -> Array:
        return self.position[0]

    @property
    def y(self) -> Array:
        return _component(self.position, 1)

    @property
    def z(self) -> Array:
        return _component(self.position, 2)

    @property
    def heading(self) -> Direction:
        """Its x and y components."""
        return Direction(self.direction[0], _component(self.direction, 1))

    @property
    def turned(self) -> Direction:
        """The angle from the first heading to this one. Only in the plane does it have a sign."""
        first = self.first_direction
        if len(first) == 2:
            return self.heading.rotated((first[0], -first[1])).renormalised()
        cos = vectors.dot(first, self.direction)
        across = vectors.moved(self.direction, first, -cos)
        return Direction(cos, jnp.sqrt(vectors.dot(across, across))).renormalised()


class Progress(NamedTuple):
    walkers: Any  # as the schedule carries them
    brownian: tuple[Vector, Array]  # the Brownian displacement and its variance, at the last observation


def _schedule(dynamics: Dynamics, source: Source, start: Start, pace: Array | None) -> Schedule[Any]:
    if dynamics.setting is not None:
        return SurroundedSteps(dynamics, source, start, dynamics.setting, pace)
    if dynamics.rotational_diffusivity is not None:
        return WobblingSteps(dynamics, source, start)
    return (LoggedFlights if source.on_cpu else FusedFlights)(dynamics, source, start)


class Walk:
    """The walkers of one block. Their events do not depend on when they are observed."""

    def __init__(self, dynamics: Dynamics, source: Source) -> None:
        self.dynamics, self.source = dynamics, source
        self._start, self._pace = draw_start(dynamics, source), draw_pace(dynamics, source)
        self._schedule = _schedule(dynamics, source, self._start, self._pace)

    def begin(self) -> Progress:
        zero = self.source.zeros()
        return Progress(self._schedule.begin(), ((zero,) * self.dynamics.dimensions, zero))

    def _paced(self, values: Array) -> Array:
        return values if self._pace is None else values * self._pace[None]

    def _observe(self, progress: Progress, times: Wide, noise: Random, headings: bool) -> tuple[Progress, Sighting]:
        walkers, seen = self._schedule.observe(progress.walkers, times, headings)
        if self.dynamics.setting is None:
            seen = seen._replace(displacement=tuple(map(self._paced, seen.displacement)))
        if seen.variance is None:
            return progress._replace(walkers=walkers), seen

        def diffuse(last: tuple[Vector, Array], given: tuple[Array, Vector]) -> tuple[tuple[Vector, Array], Vector]:
            # One Gaussian vector for each observation is exact, however many events lie between.
            (shift, before), (variance, normal) = last, given
            shift = vectors.moved(shift, normal, jnp.sqrt(jnp.maximum(variance - before, 0)))
            return (shift, jnp.maximum(variance, before)), shift

        normal = vectors.normal_vector(noise, self.dynamics.dimensions)
        brownian, shift = lax.scan(diffuse, progress.brownian, (seen.variance, normal))
        return Progress(walkers, brownian), seen._replace(displacement=vectors.moved(seen.displacement, shift))

    def displacements(self, progress: Progress, times: Wide, first_sample: Array) -> tuple[Progress, Vector]:
        """One more part of the walk, at ascending `times`."""
        samples = first_sample.astype(np.uint32) + lax.iota(np.uint32, len(times.high))[:, None]
        progress, seen = self._observe(progress, times, self.source.random(Stream.BROWNIAN_SAMPLED, samples), False)
        return progress, seen.displacement

    def snapshots(self, times: Wide) -> Snapshots:
        """The whole walk, at ascending `times`."""
        noise = self.source.random(Stream.BROWNIAN, lax.iota(np.uint32, len(times.high))[:, None])
        _, seen = self._observe(self.begin(), times, noise, True)
        dynamics, start, like = self.dynamics, self._start, seen.displacement[0]
        state = jnp.zeros(like.shape, np.int32) if seen.state is None else seen.state
        assert seen.heading is not None

        def at_all_times(values: Any) -> Any:
            return jax.tree.map(lambda each: jnp.broadcast_to(each, like.shape), values)

        exit_time = jnp.full_like(like, np.inf) if seen.exit_time is None else seen.exit_time
        speed = self._paced(by_state(dynamics.speed, state))
        diffusivity = jnp.zeros_like(like) if dynamics.diffusivity is None else by_state(dynamics.diffusivity, state)
        if seen.exit_time is not None:
            speed, diffusivity = (jnp.where(jnp.isfinite(exit_time), 0, each) for each in (speed, diffusivity))
        shifted = (
            seen.displacement if dynamics.origin is None else tuple(map(jnp.add, seen.displacement, dynamics.origin))
        )
        return Snapshots(
            time=at_all_times(times.value[:, None]),
            position=seen.position or shifted,
            displacement=seen.displacement,
            direction=seen.heading,
            first_direction=at_all_times(start.heading),
            state=state,
            speed=speed,
            diffusivity=diffusivity,
            velocity=seen.velocity or vectors.scaled(seen.heading, speed),
            walls=jnp.zeros_like(state) if seen.walls is None else seen.walls,
            exit_time=exit_time,
            first_speed=self._paced(at_all_times(by_state(dynamics.speed, start.state))),
        )
