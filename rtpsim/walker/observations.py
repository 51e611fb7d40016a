"""A walker as it is carried between observations, and the snapshot that is taken at each."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.basics import vectors
from rtpsim.basics.compensated import CompensatedSum
from rtpsim.basics.vectors import Vector
from rtpsim.sampling.random import Random, Source
from rtpsim.sampling.trees import anywhere, choose
from rtpsim.walker import flights
from rtpsim.walker.context import StepContext, now_of
from rtpsim.walker.draws import Start
from rtpsim.walker.dynamics import Dynamics
from rtpsim.walker.flights import Flight
from rtpsim.walker.snapshots import Snapshots
from rtpsim.walker.state import Fault, Walker
from rtpsim.walker.stepping.jumps import rates_with, slide_in
from rtpsim.walker.stepping.system import velocity_of


class Brownian(NamedTuple):
    """Brownian motion in free space, where one Gaussian vector for each observation is exact."""

    displacement: Vector
    variance: Array

    def until(self, variance: Array, random: Random) -> "Brownian":
        width = jnp.sqrt(jnp.maximum(variance - self.variance, 0))
        displacement = vectors.moved(
            self.displacement, vectors.normal_vector(random, len(self.displacement)), width
        )
        return Brownian(displacement, jnp.maximum(variance, self.variance))


class Life(NamedTuple):
    """A walker at a `time`, and how it began."""

    time: CompensatedSum
    walker: Flight | Walker
    start: Start
    first_duration: Array | None  # where it gives the walker its weight
    first_speed: Array | None  # where a formula gives it
    speed_factor: Array | None  # its factor on all speeds
    brownian: Brownian | None
    birthplace: Vector | None  # None where all start at place 0

    @classmethod
    def of(
        cls,
        dynamics: Dynamics,
        start: Start,
        duration: Array,
        speed_factor: Array | None,
        walker: Flight | Walker,
    ) -> "Life":
        zero, around = jnp.zeros_like(duration), dynamics.surroundings
        diffuses = around is None and dynamics.diffusivity is not None
        first_speed = birthplace = None
        if isinstance(walker, Walker) and dynamics.speed.functions:
            first_speed = dynamics.speed(now_of(dynamics, walker))
        if isinstance(walker, Walker) and around and around.start:
            birthplace = walker.here
        return cls(
            time=CompensatedSum.of(zero),
            walker=walker,
            start=start,
            first_duration=None if dynamics.early is None else duration,
            first_speed=first_speed,
            speed_factor=speed_factor,
            brownian=Brownian((zero,) * dynamics.dimensions, zero) if diffuses else None,
            birthplace=birthplace,
        )


def observe_walker(
    dynamics: Dynamics, source: Source, life: Life, noise: Random
) -> tuple[Life, Snapshots]:
    walker = life.walker
    if isinstance(walker, Flight):
        (displacement, variance), heading, state = flights.locate(dynamics, walker, life.time)
    elif dynamics.surroundings is None:
        displacement = tuple(each.value for each in walker.place)
        heading = walker.heading
        state = walker.state
        variance = walker.own["variance"].value if life.brownian else None
    else:
        return _in_surroundings(StepContext(dynamics, source, walker, life.time.value), life)
    if life.speed_factor is not None:
        displacement = vectors.scaled(displacement, life.speed_factor)
    if life.brownian is not None:
        assert variance is not None
        brownian = life.brownian.until(variance, noise)
        life = life._replace(brownian=brownian)
        displacement = vectors.moved(displacement, brownian.displacement)
    return life, _snapshot(dynamics, life, displacement, heading, state)


def _snapshot(
    dynamics: Dynamics, life: Life, displacement: Vector, heading: Vector, state: Array
) -> Snapshots:
    """Returns the snapshot of a walker on which nothing acts."""
    speed, first_speed = (dynamics.speed.of(each) for each in (state, life.start.state))
    first_speed = first_speed if life.first_speed is None else life.first_speed
    if life.speed_factor is not None:
        speed = speed * life.speed_factor
        first_speed = first_speed * life.speed_factor
    origin, diffusivity = dynamics.origin, dynamics.diffusivity
    return Snapshots(
        time=life.time.value,
        position=displacement if origin is None else vectors.moved(displacement, tuple(origin)),
        displacement=displacement,
        direction=heading,
        first_direction=life.start.heading,
        state=state,
        speed=speed,
        diffusivity=jnp.zeros_like(speed) if diffusivity is None else diffusivity.of(state),
        first_speed=first_speed,
        velocity=vectors.scaled(heading, speed),
        walls=jnp.zeros((), np.int32),
        exit_time=jnp.full_like(speed, np.inf),
        inside=displacement,
        site=None,
        touches=jnp.zeros((), bool),
        hits=jnp.zeros((), np.uint32),
        crossings={},
        steps=jnp.zeros((), np.uint32),
        lost=~jnp.isfinite(functools.reduce(jnp.add, (*displacement, *heading))),
        fault=jnp.zeros((), np.int32),
        age=None,
        variables={},
    )


def _in_surroundings(context: StepContext, life: Life) -> tuple[Life, Snapshots]:
    dynamics = context.dynamics
    walker = context.walker
    velocity, _, contacts, _ = context.ray
    place = displacement = tuple(each.value for each in walker.place)
    slide = slide_in(walker)
    if slide is not None:
        rates = rates_with(context, slide)(context.now)
        velocity = choose(
            slide.is_on | slide.rests, velocity_of(context, context.now, rates).position, velocity
        )
    if life.birthplace is not None:
        displacement = tuple(
            each.since(CompensatedSum.of(x))
            for each, x in zip(walker.place, life.birthplace, strict=True)
        )
    seen = _snapshot(dynamics, life, displacement, walker.heading, walker.state)
    origin = dynamics.start
    sites = list(zip(dynamics.around.surfaces, contacts.sites, strict=True))
    is_outside = anywhere(surface.is_beyond(place, site) for surface, site in sites)
    walker = walker.stopped_if(seen.lost | (is_outside & walker.is_moving), Fault.LOST)
    assert walker.fault is not None
    inside = position = place
    # those that know the place best come first
    for surface, site in sorted(sites, key=lambda pair: not pair[1].cell):
        inside = surface.just_inside(inside, site, None)
        position = surface.just_inside(position, site, origin)
    position = vectors.moved(position, origin)
    if dynamics.around.has_formulas:  # as they see it
        lows = tuple(
            each.since(CompensatedSum.of(x)) for each, x in zip(walker.place, place, strict=True)
        )
        is_free = functools.reduce(
            jnp.logical_and, (x == y for x, y in zip(inside, place, strict=True))
        )
        position = choose(is_free, vectors.moved(position, lows), position)
    seen = seen._replace(
        position=position,
        inside=inside,
        site=next((site._replace(touched=()) for _, site in reversed(sites) if site.cell), None),
        speed=context.speed,
        diffusivity=seen.diffusivity if context.diffusivity is None else context.diffusivity,
        velocity=velocity,
        walls=sum(
            (jnp.where(site.touches, np.int32(each.bit), 0) for each, site in sites), seen.walls
        ),
        touches=anywhere(site.touches for _, site in sites),
        hits=contacts.hits,
        crossings=contacts.crossings,
        steps=walker.draws - 1,
        lost=walker.fault != 0,
        fault=walker.fault,
        age=context.now.age,
        variables=context.now.variables,
    )
    if walker.clock is not None:
        seen = seen._replace(
            exit_time=jnp.where(walker.fault >= Fault.WEIGHTS, walker.clock.value, seen.exit_time)
        )
    if walker.absorber is not None and walker.clock is not None:
        zero = jnp.zeros_like(seen.speed)
        absorbed = seen._replace(
            speed=zero,
            diffusivity=zero,
            velocity=(zero,) * len(place),
            touches=jnp.bool(True),
            walls=walker.absorber,
            exit_time=jnp.minimum(walker.clock.value, seen.time),
        )
        seen = choose(walker.absorber != 0, absorbed, seen)
    return life._replace(walker=walker), seen
