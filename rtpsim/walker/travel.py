"""The one way to move: propose a path, and follow it through the geometry.

A straight run is the case with no error.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.basics import vectors
from rtpsim.basics.compensated import CompensatedSum
from rtpsim.basics.vectors import Vector, moved, scaled
from rtpsim.geometry.aligning import diffuse_off_wall
from rtpsim.geometry.contacts import Contacts
from rtpsim.sampling.random import Stream
from rtpsim.sampling.trees import anywhere, choose
from rtpsim.walker import following, outcomes, turning
from rtpsim.walker.context import StepContext, now_of
from rtpsim.walker.following import Path, TracedPath
from rtpsim.walker.state import Fault, Walker, WalkerState
from rtpsim.walker.stepping import brownian, jumps, method
from rtpsim.walker.stepping.system import (
    Coordinates,
    Rates,
    as_held,
    displaced,
    no_change,
    velocity_of,
)


class Move(NamedTuple):
    context: StepContext  # at its start
    time: Array  # shorter than was asked for, if a surface has ended it
    path: Vector
    met: Array  # the bit of the surface at which it has ended
    entered: Array  # the state that a surface has sent the walker to
    end: WalkerState  # with the heading that it had just before any hit there


@dataclasses.dataclass(frozen=True)
class _Attempt:
    """A step whose random numbers have been drawn. It can be tried at any velocities."""

    context: StepContext
    time: Array
    normals: Vector | None
    depth: Array | None  # of its bridge
    bridged: Array | None
    rates_at: Callable[[WalkerState], Rates]

    def relaxed(self, rates: int = 1) -> Array:
        """In a trap a velocity fades, so a step goes only as far as one of this time would without
        it.
        """
        trap = self.context.dynamics.around.trap
        return self.time if trap is None else -jnp.expm1(-rates * trap * self.time) / (rates * trap)

    def _time_for(self, spent: Array) -> Array:
        """The inverse of `relaxed`."""
        trap = self.context.dynamics.around.trap
        return spent if trap is None else jnp.minimum(-jnp.log1p(-trap * spent) / trap, self.time)

    def _foreseen(self, time: Array) -> Coordinates:
        """The change of the state by Euler's method, without noise."""
        context = self.context
        velocity = velocity_of(context, context.now, self.rates_at(context.now))
        velocity = as_held(context, velocity, context.ray.velocity)
        return Coordinates.of(context.dynamics, scaled(tuple(velocity.flat), time))

    def _kick(self, time: Array, traced: TracedPath | None = None) -> list[Array] | None:
        """What chance adds to the state.

        For a Brownian `trail` that includes all that surfaces do to it.
        """
        context, foreseen = self.context, self._foreseen(time)
        if self.normals is None and not any(
            each.noise for each in context.dynamics.around.evolving
        ):
            return None
        kick = Coordinates.of(context.dynamics, no_change(context))
        if traced is not None and context.diffusivity is not None:
            surprise = (
                moved(traced.path, foreseen.position, -1.0),
                moved(traced.heading, context.now.direction, -1.0),
            )
            position, heading = choose(
                context.diffusivity > 0, surprise, (kick.position, kick.heading)
            )
            kick = kick._replace(position=position, heading=heading)
        ahead = Coordinates.of(context.dynamics, moved(tuple(foreseen.flat), tuple(kick.flat)))
        return kick._replace(variables=method.kicks_of_variables(context, time, ahead)).flat

    @functools.cached_property
    def diffusivity(self) -> Array | None:
        """Its mean over the step."""
        context, field = self.context, self.context.dynamics.diffusivity
        if field is None or not field.functions:
            return context.diffusivity
        change = self._foreseen(self.time)
        kicks = method.kicks_of_variables(context, self.time, change)
        return method.mean_square(
            context, field, change._replace(variables=moved(change.variables, kicks))
        )

    def steps_of_variables(
        self, traced: TracedPath, time: Array, mean: Rates | None = None
    ) -> Vector:
        """Over a `trail` that has taken that `time`. The `mean` rates along it may be known."""
        kick = self._kick(time, traced)
        if mean is None:
            held = scaled(traced.path, jnp.where(time > 0, 1 / time, 0))
            mean = method.mean_rates(self.context, self.rates_at, time, kick, held)
        steps = scaled(mean.changes, time)
        return (
            steps
            if kick is None
            else moved(steps, Coordinates.of(self.context.dynamics, kick).variables)
        )

    def _state_at(self, traced: TracedPath) -> WalkerState:
        """At the end of a trail that is being followed."""
        context = self.context
        time = self._time_for(traced.spent) if self.bridged is None else traced.spent * self.time
        steps = self.steps_of_variables(traced, time) if context.dynamics.around.evolving else ()
        change = Coordinates(traced.path, scaled(traced.path, 0), time, steps)
        return displaced(
            context.dynamics, context.now._replace(direction=traced.heading), change.flat
        )

    def _follow(
        self, speed: Array, drift: Vector | None, span: Array, diffuses: Array | None = None
    ) -> TracedPath:
        context, around, heading = (
            self.context,
            self.context.dynamics.around,
            self.context.now.direction,
        )
        path = Path(
            around.surfaces,
            context.source,
            context.now,
            speed,
            span,
            self._state_at,
            around.stops_at_hits,
            diffuses,
        )
        most = (around.stretches or following.MOST_BOUNCES) if around.surfaces else 1
        if not context.dynamics.speed.functions:
            return path.follow(heading, drift, context.contacts, most)
        # surfaces act on the way that it swims
        sign = jnp.where(speed < 0, -1, 1).astype(speed.dtype)
        traced = path._replace(speed=sign * speed).follow(
            scaled(heading, sign), drift, context.contacts, most
        )
        return traced._replace(heading=scaled(traced.heading, sign))

    def at(self, speed: Array, drift: Vector | None) -> tuple[TracedPath, Array]:
        """The trail, and its time."""
        context, span = self.context, self.relaxed()
        kick = None
        if self.normals is not None and self.diffusivity is not None:
            kick = scaled(self.normals, jnp.sqrt(2 * self.diffusivity * self.relaxed(2)))
        if self.bridged is None or kick is None:
            traced = self._follow(speed, drift, span)
            path = traced.path if kick is None else moved(traced.path, kick)
            return traced._replace(path=path), jnp.where(
                traced.spent < span, self._time_for(traced.spent), self.time
            )
        assert not (self.diffusivity is None or context.diffusivity is None or self.depth is None)
        diffuses, carried = (
            context.diffusivity > 0,
            kick if drift is None else moved(kick, drift, span),
        )
        free = moved(carried, context.now.direction, speed * span)
        bridge = brownian.bridge(
            context, self.bridged, free, self.diffusivity * self.time, self.depth
        )
        swum, carried = choose(diffuses, (0, bridge.path), (speed * span, carried))
        traced = self._follow(swum, carried, jnp.ones_like(span), diffuses)
        if traced.absorber is not None:
            absorber = jnp.where(traced.spent < 1, 0, bridge.absorber)
            traced = traced._replace(met=traced.met | absorber, absorber=traced.absorber | absorber)
        return traced, self.time * bridge.share * traced.spent

    def taken(self) -> tuple[TracedPath, Array, Vector]:
        """The trail, its time, and the steps of the variables."""
        context, around, mean = self.context, self.context.dynamics.around, None
        if context.dynamics.speed.functions or context.flow is not None:
            kick = self._kick(
                self.time,
                None if self.normals is None else self._at_rates(self.rates_at(context.now))[0],
            )
            mean = method.mean_rates(context, self.rates_at, self.time, kick, context.ray.velocity)
            traced, time = self._at_rates(mean)
        else:
            traced, time = self.at(context.speed, context.drift)
        if not around.evolving:
            return traced, time, ()
        return (
            traced,
            time,
            self.steps_of_variables(traced, time, None if around.surfaces else mean),
        )

    def _at_rates(self, rates: Rates) -> tuple[TracedPath, Array]:
        return self.at(rates.speed, self.context.drift_with(rates.flow))


def _counted(context: StepContext, traced: TracedPath, walker: Walker) -> Walker:
    """Each stretch of a path that can be cut is a step.

    A walker that bounces without end is lost.
    """
    around, contacts = context.dynamics.around, traced.contacts
    if not (around.stretches and around.deflects):
        is_caught = traced.stretches >= following.MOST_BOUNCES
        return walker.stopped_if(is_caught, Fault.LOST) if around.deflects else walker
    way = functools.reduce(jnp.add, map(jnp.abs, traced.path))
    again = [
        (traced.met == each.bit) & (way <= each.rounding(walker.here)) for each in around.surfaces
    ]
    sites = zip(around.surfaces, contacts.sites, strict=True)
    # with no arrival
    is_held_up = anywhere(site.touches & (traced.spent == 0) for each, site in sites if each.holds)
    bounces = jnp.where(anywhere(again) | is_held_up, contacts.bounces + traced.stretches, 0)
    walker = walker._replace(contacts=contacts._replace(bounces=bounces))
    if around.stretches > 1:
        walker = walker._replace(draws=walker.draws + (traced.stretches - 1).astype(np.uint32))
    return walker.stopped_if(bounces >= following.MOST_BOUNCES, Fault.LOST)


def _rotate(
    context: StepContext, contacts: Contacts, now: WalkerState, wobble: Any, time: Array
) -> WalkerState:
    dynamics, turned = (
        context.dynamics,
        turning.diffuse_heading(context.dynamics, now, wobble, time),
    )
    if not dynamics.around.aligns or dynamics.rotational_diffusivity is None:
        return turned
    headings = now.direction, turned.direction
    return now._replace(
        direction=diffuse_off_wall(
            dynamics.around.surfaces, now.place, contacts, *headings, context.speed
        )
    )


def travel(context: StepContext, walker: Walker, time: Array) -> tuple[Walker, Move]:
    """For that `time`, unless a surface cuts it short."""
    dynamics, random, start = (
        context.dynamics,
        context.source.random(Stream.ROTATION, walker.draws),
        context,
    )
    normals = depth = None
    if context.diffusivity is not None:
        normals, depth = vectors.normal_vector(random, dynamics.dimensions), random.exponential()
    # A step that was cut short has had too much rotational diffusion, which the next ones make up
    # for.
    turned_ahead = walker.own.get("turned ahead")
    early = time / 2 if turned_ahead is None else jnp.maximum(time / 2 - turned_ahead, 0)
    if turning.turns(dynamics):
        first, second = turning.draw_rotations(dynamics, random)
        now = _rotate(
            start, start.contacts, turning.steered(dynamics, context.now, time / 2), first, early
        )
        context = context.turned_to(now.direction)

    if dynamics.around.has_formulas or dynamics.around.evolving or context.flow is not None:
        context = context.worked_out()
    rates_at = jumps.rates_with(context, jumps.slide_in(walker))
    traced, taken, steps = _Attempt(
        context, time, normals, depth, walker.own.get("bridged"), rates_at
    ).taken()

    pairs = zip(dynamics.around.evolving, steps, strict=True)
    variables = walker.variables | {
        each.name: walker.variables[each.name].plus(step) for each, step in pairs
    }
    walker = walker._replace(
        place=tuple(map(CompensatedSum.plus, walker.place, traced.path)), contacts=traced.contacts
    )
    walker = walker._replace(
        clock=walker.clock and walker.clock.plus(taken), age=walker.age and walker.age.plus(taken)
    )
    walker = walker._replace(variables=variables)
    now = now_of(dynamics, walker._replace(heading=traced.heading))
    if turning.turns(dynamics):
        late = taken - early
        if turned_ahead is not None:
            late -= turned_ahead
            walker = walker.keeping("turned ahead", jnp.maximum(-late, 0))
        now = turning.steered(
            dynamics, _rotate(start, traced.contacts, now, second, late), taken - time / 2
        )
    if turning.turns(dynamics) or any(
        each.may.turns or each.may.aligns for each in dynamics.around.surfaces
    ):
        now = now._replace(direction=vectors.renormalised(now.direction))
        walker = walker._replace(heading=now.direction)
    if traced.absorber is not None:
        walker = walker._replace(absorber=traced.absorber & -traced.absorber)
    for site in traced.contacts.sites:
        walker = outcomes.stopped_if_at_fault(walker, site.outcome)
    walker = _counted(start, traced, walker)
    is_hit = (
        traced.met != 0
        if context.diffusivity is None
        else (traced.met != 0) & (context.diffusivity == 0)
    )
    end = now._replace(direction=choose(is_hit, context.now.direction, now.direction))
    return walker, Move(start, taken, traced.path, traced.met, traced.entered, end)
