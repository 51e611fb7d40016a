"""A walker as it is carried from one observation to the next, and the snapshot that is taken of it at each."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.sampling.random import Random, Source
from rtpsim.sampling.trees import choose
from rtpsim.walker import flights, media, steps, vectors, walls
from rtpsim.walker.draws import Start
from rtpsim.walker.fields import position_of, setting_of
from rtpsim.walker.parameters import Dynamics, by_state
from rtpsim.walker.snapshots import Snapshots
from rtpsim.walker.vectors import Vector
from rtpsim.walker.wide import Wide


class Brownian(NamedTuple):
    """In free space, one Gaussian vector for each observation is exact, however many events lie between."""

    displacement: Vector
    variance: Array

    def until(self, variance: Array, random: Random) -> "Brownian":
        width = jnp.sqrt(jnp.maximum(variance - self.variance, 0))
        displacement = vectors.moved(self.displacement, vectors.normal_vector(random, len(self.displacement)), width)
        return Brownian(displacement, jnp.maximum(variance, self.variance))


class Walker(NamedTuple):
    time: Wide
    motion: Any  # a Flight or a Swimmer
    start: Start
    first_duration: Array | None  # where it gives the walker its weight
    pace: Array | None  # its factor on all speeds
    brownian: Brownian | None
    birthplace: Vector | None  # None where all start at place 0

    @classmethod
    def of(
        cls, dynamics: Dynamics, start: Start, duration: Array, pace: Any, motion: Any, place: Any = None
    ) -> "Walker":
        zero, setting = jnp.zeros_like(duration), dynamics.setting
        diffuses = setting is None and dynamics.diffusivity is not None
        return cls(
            time=Wide.of(zero),
            motion=motion,
            start=start,
            first_duration=None if dynamics.early is None else duration,
            pace=pace,
            brownian=Brownian((zero,) * dynamics.dimensions, zero) if diffuses else None,
            birthplace=place if setting and setting.start else None,
        )


def sight(dynamics: Dynamics, source: Source, walker: Walker, noise: Random) -> tuple[Walker, Snapshots]:
    if dynamics.setting is not None:
        return _in_surroundings(dynamics, source, walker)
    motion = walker.motion
    if dynamics.flies:
        (displacement, variance), heading, state = flights.locate(dynamics, motion, walker.time)
    else:
        displacement, heading, state = tuple(each.value for each in motion.place), motion.heading, motion.state
        variance = motion.variance and motion.variance.value
    if walker.pace is not None:
        displacement = vectors.scaled(displacement, walker.pace)
    if walker.brownian is not None:
        walker = walker._replace(brownian=(brownian := walker.brownian.until(variance, noise)))
        displacement = vectors.moved(displacement, brownian.displacement)
    return walker, _snapshot(dynamics, walker, displacement, heading, state)


def _snapshot(dynamics: Dynamics, walker: Walker, displacement: Vector, heading: Vector, state: Array) -> Snapshots:
    """Of a walker on which nothing acts."""
    speed, first_speed = (by_state(dynamics.speed, each) for each in (state, walker.start.state))
    if walker.pace is not None:
        speed, first_speed = speed * walker.pace, first_speed * walker.pace
    return Snapshots(
        time=walker.time.value,
        position=position_of(dynamics, displacement),
        displacement=displacement,
        direction=heading,
        first_direction=walker.start.heading,
        state=state,
        speed=speed,
        diffusivity=jnp.zeros_like(speed) if dynamics.diffusivity is None else by_state(dynamics.diffusivity, state),
        first_speed=first_speed,
        velocity=vectors.scaled(heading, speed),
        walls=jnp.zeros((), np.int32),
        exit_time=jnp.full_like(speed, np.inf),
        inside=displacement,
        site=None,
        touches=jnp.zeros((), bool),
        hits=jnp.zeros((), np.uint32),
        steps=jnp.zeros((), np.uint32),
        lost=~jnp.isfinite(functools.reduce(jnp.add, (*displacement, *heading))),
    )


def _in_surroundings(dynamics: Dynamics, source: Source, walker: Walker) -> tuple[Walker, Snapshots]:
    setting, swimmer = setting_of(dynamics), walker.motion
    place = displacement = tuple(each.value for each in swimmer.place)
    if walker.birthplace is not None:
        displacement = tuple(each.since(Wide.of(x)) for each, x in zip(swimmer.place, walker.birthplace, strict=True))
    seen = _snapshot(dynamics, walker, displacement, swimmer.heading, swimmer.state)
    is_outside, site = walls.is_outside(setting, place), swimmer.contacts.site
    if setting.absorbs:  # a Brownian bridge may leave it a hair past a corner of the wall that took it
        is_outside &= swimmer.absorber == 0
    lost = seen.lost | swimmer.lost | is_outside
    if setting.crowd:
        lost |= media.is_inside(setting.crowd, site, walls.LEAK)
    velocity, contacts, _ = steps.mover_of(dynamics, source, swimmer, walker.pace).course
    seen = seen._replace(
        position=position_of(dynamics, walls.just_inside(setting.walls, place, tuple(dynamics.origin))),
        inside=walls.just_inside(setting.walls, place, None),
        site=site and site._replace(touched=()),
        velocity=velocity,
        walls=contacts.walls,
        touches=contacts.any,
        hits=contacts.hits,
        steps=swimmer.draws - 1,
        lost=lost,
    )
    if setting.absorbs:
        at_rest: dict[str, Any] = {"speed": 0, "diffusivity": 0, "velocity": (0,) * len(place), "touches": True}
        still = seen._replace(walls=swimmer.absorber, **at_rest)
        exit_time = jnp.minimum(swimmer.age.value, seen.time)
        seen = choose(swimmer.absorber != 0, still._replace(exit_time=exit_time), seen)
    return walker._replace(motion=swimmer._replace(lost=lost)), seen
