"""The one way to move: propose a path, and follow it through the geometry.

A straight run is the case with no error.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.basics import vectors
from rtpsim.basics.compensated import CompensatedSum
from rtpsim.basics.vectors import Vector, moved, scaled
from rtpsim.geometry.aligning import diffuse_off_wall
from rtpsim.geometry.contacts import Contacts
from rtpsim.sampling.random import Stream
from rtpsim.sampling.trees import anywhere, choose, when
from rtpsim.walker import following, outcomes, turning
from rtpsim.walker.context import StepContext, now_of
from rtpsim.walker.dynamics import Dynamics
from rtpsim.walker.following import Path, TracedPath
from rtpsim.walker.state import Fault, Walker, WalkerState
from rtpsim.walker.stepping import brownian, bursts, jumps, method
from rtpsim.walker.stepping.system import (
    Coordinates,
    Rates,
    as_held,
    displaced,
    velocity_of,
)

NOISE_STREAM = 1  # among those of the variables
LEAST_BOUNCE = 1e-3  # the change of a heading, below which rounding hides the mirror's normal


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
        """Returns the change of the state by Euler's method, without noise."""
        context = self.context
        velocity = velocity_of(context, context.now, self.rates_at(context.now))
        return as_held(context, velocity, context.ray.velocity).times(time)

    def _increments(self, time: Array) -> method.Increments:
        context = self.context
        random = context.source.random(Stream.VARIABLES, context.walker.draws, NOISE_STREAM)
        evolving = context.dynamics.around.evolving
        wiener = [jnp.sqrt(time) * random.normal() if each.noise else None for each in evolving]
        return method.Increments(self._foreseen(time), wiener)

    def _kick(self, time: Array, traced: TracedPath | None = None) -> Coordinates:
        """Returns what chance adds to the state.

        For a Brownian path that includes all that surfaces do to it.
        """
        context, increments = self.context, self._increments(time)
        kick = Coordinates.none(context.dynamics)
        if traced is not None and context.diffusivity is not None:
            surprise = (
                moved(traced.path, increments.foreseen.position, -1.0),
                moved(traced.heading, context.now.direction, -1.0),
            )
            nothing = jax.tree.map(jnp.zeros_like, surprise)
            position, heading = choose(context.diffusivity > 0, surprise, nothing)
            kick = kick._replace(position=position, heading=heading)
        return method.with_kicks_of_variables(context.dynamics, context.now, increments, kick)

    def _mean_rates(self, time: Array, kick: Coordinates, held: Vector) -> Rates:
        """A walker that a surface holds goes at the velocity `held`."""
        context = self.context

        def change_of(now: WalkerState, rates: Rates, share: float) -> Coordinates:
            return as_held(context, velocity_of(context, now, rates), held).times(share * time)

        return method.mean_rates(context.dynamics, context.now, self.rates_at, change_of, kick)

    @functools.cached_property
    def diffusivity(self) -> Array | None:
        """Its mean over the step."""
        context, field = self.context, self.context.dynamics.diffusivity
        if field is None or not field.functions:
            return context.diffusivity
        return method.mean_diffusivity(context.dynamics, context.now, self._increments(self.time))

    def steps_of_variables(
        self, traced: TracedPath, time: Array, mean: Rates | None = None
    ) -> Vector:
        """Returns their change over a path that has taken that `time`.

        The `mean` rates along it may be known.
        """
        kick = self._kick(time, traced)
        if mean is None:
            held = scaled(traced.path, jnp.where(time > 0, 1 / time, 0))
            mean = self._mean_rates(time, kick, held)
        steady = Coordinates.none(self.context.dynamics)._replace(variables=mean.changes)
        return steady.times(time).plus(kick).variables

    def _state_at(self, traced: TracedPath) -> WalkerState:
        """Returns the state at the end of a path that is being followed."""
        context = self.context
        time = self._time_for(traced.spent) if self.bridged is None else traced.spent * self.time
        steps = self.steps_of_variables(traced, time) if context.dynamics.around.evolving else ()
        change = Coordinates(traced.path, scaled(traced.path, 0), time, steps)
        now = context.now._replace(direction=traced.heading)
        return displaced(context.dynamics, now, change.flat)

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
        """Returns the path at those velocities, and its time."""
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
        if bridge.heading is not context.now.direction:
            is_bridged = self.bridged != 0
            traced = traced._replace(heading=choose(is_bridged, bridge.heading, traced.heading))
        if traced.absorber is not None:
            absorber = jnp.where(traced.spent < 1, 0, bridge.absorber)
            traced = traced._replace(met=traced.met | absorber, absorber=traced.absorber | absorber)
        return traced, self.time * bridge.share * traced.spent

    def taken(self) -> tuple[TracedPath, Array, Vector]:
        """Returns the path, its time, and the steps of the variables."""
        context, around, mean = self.context, self.context.dynamics.around, None
        if context.dynamics.speed.functions or context.flow is not None:
            kick = self._kick(
                self.time,
                None if self.normals is None else self._at_rates(self.rates_at(context.now))[0],
            )
            mean = self._mean_rates(self.time, kick, context.ray.velocity)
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


def _count_stretches(context: StepContext, traced: TracedPath, walker: Walker) -> Walker:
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
    context: StepContext, contacts: Contacts, now: WalkerState, drawn: turning.Rotation, time: Array
) -> WalkerState:
    dynamics = context.dynamics
    turned = turning.diffuse_heading(dynamics, now, drawn, time)
    if not dynamics.around.aligns or dynamics.rotational_diffusivity is None:
        return turned
    headings = now.direction, turned.direction
    return now._replace(
        direction=diffuse_off_wall(
            dynamics.around.surfaces, now.place, contacts, *headings, context.speed
        )
    )


def _rotate_in_part(
    context: StepContext,
    now: WalkerState,
    drawn: tuple[turning.Rotation, turning.Rotation],
    time: Array,
    share: Array,
) -> Vector:
    """Returns the heading after a `share` of the first rotation, by a Brownian bridge."""
    now = _rotate(context, context.contacts, now, drawn[0], share * share * time)
    return _rotate(context, context.contacts, now, drawn[1], share * (1 - share) * time).direction


def _steer_to_the_end(
    context: StepContext, traced: TracedPath, is_hit: Array, now: WalkerState, time: Array
) -> tuple[WalkerState, Vector]:
    """Returns the state after the rest of a step's steering, and the heading before any hit.

    The path was followed with the heading of the step's middle, which the `context` has. A mirror
    that has ended it must turn the heading of that moment instead.
    """
    dynamics, middle = context.dynamics, context.now.direction
    steered = turning.steered(dynamics, now, time)
    if not (turning.is_steered(dynamics) and dynamics.around.stops_at_hits):
        return steered, middle
    arriving = turning.steered(dynamics, now._replace(direction=middle), time).direction
    is_mirrored = anywhere(
        (traced.met == surface.bit) & surface.rules.drawn(site.outcome).mirrors
        for surface, site in zip(dynamics.around.surfaces, traced.contacts.sites, strict=True)
    )
    change = moved(traced.heading, middle, -1.0)
    size = vectors.length(change)
    normal = scaled(change, 1 / size)
    # A grazing walker may have met it only by being turned ahead, and would do so again for ever.
    is_real = (size > LEAST_BOUNCE) & (vectors.dot(arriving, normal) < -size / 4)
    leaving = vectors.mirrored(arriving, normal)
    heading = choose(is_hit & is_mirrored & is_real, leaving, steered.direction)
    return now._replace(direction=heading), arriving


def _advance(
    dynamics: Dynamics, walker: Walker, path: Vector, time: Array, steps: Vector
) -> Walker:
    """Adds to a walker's place, its clocks, and the variables that evolve."""
    pairs = zip(dynamics.around.evolving, steps, strict=True)
    evolved = {each.name: walker.variables[each.name].plus(step) for each, step in pairs}
    return walker._replace(
        place=tuple(map(CompensatedSum.plus, walker.place, path)),
        clock=walker.clock and walker.clock.plus(time),
        age=walker.age and walker.age.plus(time),
        variables=walker.variables | evolved,
    )


def _travel_in_a_burst(context: StepContext, walker: Walker, time: Array) -> tuple[Walker, Move]:
    change, heading, steps = bursts.take(context, walker, time)
    walker = _advance(context.dynamics, walker, change.position, change.time, change.variables)
    walker = walker._replace(heading=heading, draws=walker.draws + jnp.maximum(steps, 1) - 1)
    end, no_surface = now_of(context.dynamics, walker), jnp.int32(0)
    return walker, Move(
        context, change.time, change.position, no_surface, no_surface + following.NO_STATE, end
    )


def _travel_one_step(start: StepContext, walker: Walker, time: Array) -> tuple[Walker, Move]:
    dynamics, context = start.dynamics, start
    random = context.source.random(Stream.ROTATION, walker.draws)
    normals = depth = None
    if context.diffusivity is not None:
        normals, depth = vectors.normal_vector(random, dynamics.dimensions), random.exponential()

    # The first half of the turn. A step that was cut short has had too much rotational diffusion,
    # which the next ones make up for.
    turned_ahead = walker.own.get("turned ahead")
    early = time / 2 if turned_ahead is None else jnp.maximum(time / 2 - turned_ahead, 0)
    if turning.turns(dynamics):
        first, second = turning.draw_rotations(dynamics, random)
        ahead = turning.steered(dynamics, context.now, time / 2)
        context = context.turned_to(_rotate(start, start.contacts, ahead, first, early).direction)

    # The path.
    if dynamics.around.has_formulas or dynamics.around.evolving or context.flow is not None:
        context = context.worked_out()
    rates_at = jumps.rates_with(context, jumps.slide_in(walker))
    attempt = _Attempt(context, time, normals, depth, walker.own.get("bridged"), rates_at)
    traced, taken, steps = attempt.taken()
    walker = _advance(dynamics, walker, traced.path, taken, steps)._replace(
        contacts=traced.contacts
    )
    is_hit = traced.met != 0
    if context.diffusivity is not None:
        is_hit &= context.diffusivity == 0

    # The rest of the turn.
    now, arriving = now_of(dynamics, walker._replace(heading=traced.heading)), context.now.direction
    if turning.turns(dynamics):
        late = taken - early
        if turned_ahead is not None:
            late -= turned_ahead
            walker = walker.keeping("turned ahead", jnp.maximum(-late, 0))
        now = _rotate(start, traced.contacts, now, second, late)
        if traced.absorber is not None and dynamics.rotational_diffusivity is not None:
            # An absorbed walker has no next step. If a surface has turned it, it stays so.
            is_turned = anywhere(map(jnp.not_equal, traced.heading, context.now.direction))
            share = jnp.where(early > -late, 1 + late / early, 0)
            heading = when(
                (traced.absorber != 0) & (late < 0) & ~is_turned,
                lambda _: _rotate_in_part(start, ahead, (first, second), early, share),
                now.direction,
            )
            now = now._replace(direction=heading)
        now, arriving = _steer_to_the_end(context, traced, is_hit, now, taken - time / 2)
    surfaces = dynamics.around.surfaces
    if turning.turns(dynamics) or any(each.may.turns or each.may.aligns for each in surfaces):
        now = now._replace(direction=vectors.renormalised(now.direction))
        walker = walker._replace(heading=now.direction)

    if traced.absorber is not None:
        walker = walker._replace(absorber=traced.absorber & -traced.absorber)
    for site in traced.contacts.sites:
        walker = outcomes.stopped_if_at_fault(walker, site.outcome)
    walker = _count_stretches(start, traced, walker)
    end = now._replace(direction=choose(is_hit, arriving, now.direction))
    return walker, Move(start, taken, traced.path, traced.met, traced.entered, end)


def travel(context: StepContext, walker: Walker, time: Array) -> tuple[Walker, Move]:
    """Moves a walker for that `time`, unless a surface or the end of a burst cuts it short."""
    move = _travel_in_a_burst if bursts.are_allowed(walker) else _travel_one_step
    return move(context, walker, time)
