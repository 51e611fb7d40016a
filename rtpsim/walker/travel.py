"""The one way to move: propose a path, and follow it through the geometry. A straight run is the case with no error."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.sampling.random import Stream
from rtpsim.sampling.trees import anywhere, choose
from rtpsim.walker import brownian, following, outcomes, turning, vectors
from rtpsim.walker.aligning import wobbled_off
from rtpsim.walker.course import Course, now_of
from rtpsim.walker.following import Path, Trail
from rtpsim.walker.state import Fault, Now, Walker
from rtpsim.walker.stepping import jumps, method
from rtpsim.walker.stepping.system import Coordinates, Rates, as_held, displaced, no_change, velocity_of
from rtpsim.walker.surfaces import Contacts
from rtpsim.walker.vectors import Vector, moved, scaled
from rtpsim.walker.wide import Wide


class Move(NamedTuple):
    course: Course  # at its start
    time: Array  # shorter than was asked for, if a surface has ended it
    path: Vector
    met: Array  # the bit of the surface at which it has ended
    entered: Array  # the state that a surface has sent the walker to
    end: Now  # with the heading that it had just before any hit there


@dataclasses.dataclass(frozen=True)
class _Attempt:
    """A step whose random numbers have been drawn. It can be tried at any velocities."""

    course: Course
    time: Array
    normals: Vector | None
    depth: Array | None  # of its bridge
    bridged: Array | None
    rates_at: Callable[[Now], Rates]

    def relaxed(self, rates: int = 1) -> Array:
        """In a trap a velocity fades, so a step goes only as far as one of this time would without it."""
        trap = self.course.dynamics.around.trap
        return self.time if trap is None else -jnp.expm1(-rates * trap * self.time) / (rates * trap)

    def _time_for(self, spent: Array) -> Array:
        """The inverse of `relaxed`."""
        trap = self.course.dynamics.around.trap
        return spent if trap is None else jnp.minimum(-jnp.log1p(-trap * spent) / trap, self.time)

    def _foreseen(self, time: Array) -> Coordinates:
        """The change of the state by Euler's method, without noise."""
        course = self.course
        velocity = velocity_of(course, course.now, self.rates_at(course.now))
        velocity = as_held(course, velocity, course.ray.velocity)
        return Coordinates.of(course.dynamics, scaled(tuple(velocity.flat), time))

    def _kick(self, time: Array, trail: Trail | None = None) -> list[Array] | None:
        """What chance adds to the state. For a Brownian `trail` that includes all that surfaces do to it."""
        course, foreseen = self.course, self._foreseen(time)
        if self.normals is None and not any(each.noise for each in course.dynamics.around.evolving):
            return None
        kick = Coordinates.of(course.dynamics, no_change(course))
        if trail is not None and course.diffusivity is not None:
            surprise = moved(trail.path, foreseen.position, -1.0), moved(trail.heading, course.now.direction, -1.0)
            position, heading = choose(course.diffusivity > 0, surprise, (kick.position, kick.heading))
            kick = kick._replace(position=position, heading=heading)
        ahead = Coordinates.of(course.dynamics, moved(tuple(foreseen.flat), tuple(kick.flat)))
        return kick._replace(variables=method.kicks_of_variables(course, time, ahead)).flat

    @functools.cached_property
    def diffusivity(self) -> Array | None:
        """Its mean over the step."""
        course, field = self.course, self.course.dynamics.diffusivity
        if field is None or not field.functions:
            return course.diffusivity
        change = self._foreseen(self.time)
        kicks = method.kicks_of_variables(course, self.time, change)
        return method.mean_square(course, field, change._replace(variables=moved(change.variables, kicks)))

    def steps_of_variables(self, trail: Trail, time: Array, mean: Rates | None = None) -> Vector:
        """Over a `trail` that has taken that `time`. The `mean` rates along it may be known."""
        kick = self._kick(time, trail)
        if mean is None:
            held = scaled(trail.path, jnp.where(time > 0, 1 / time, 0))
            mean = method.mean_rates(self.course, self.rates_at, time, kick, held)
        steps = scaled(mean.changes, time)
        return steps if kick is None else moved(steps, Coordinates.of(self.course.dynamics, kick).variables)

    def _state_at(self, trail: Trail) -> Now:
        """At the end of a trail that is being followed."""
        course = self.course
        time = self._time_for(trail.spent) if self.bridged is None else trail.spent * self.time
        steps = self.steps_of_variables(trail, time) if course.dynamics.around.evolving else ()
        change = Coordinates(trail.path, scaled(trail.path, 0), time, steps)
        return displaced(course.dynamics, course.now._replace(direction=trail.heading), change.flat)

    def _follow(self, speed: Array, drift: Vector | None, span: Array, diffuses: Array | None = None) -> Trail:
        course, around, heading = self.course, self.course.dynamics.around, self.course.now.direction
        path = Path(
            around.surfaces, course.source, course.now, speed, span, self._state_at, around.stops_at_hits, diffuses
        )
        most = (around.stretches or following.MOST_BOUNCES) if around.surfaces else 1
        if not course.dynamics.speed.functions:
            return path.follow(heading, drift, course.contacts, most)
        sign = jnp.where(speed < 0, -1, 1).astype(speed.dtype)  # surfaces act on the way that it swims
        trail = path._replace(speed=sign * speed).follow(scaled(heading, sign), drift, course.contacts, most)
        return trail._replace(heading=scaled(trail.heading, sign))

    def at(self, speed: Array, drift: Vector | None) -> tuple[Trail, Array]:
        """The trail, and its time."""
        course, span = self.course, self.relaxed()
        kick = None
        if self.normals is not None and self.diffusivity is not None:
            kick = scaled(self.normals, jnp.sqrt(2 * self.diffusivity * self.relaxed(2)))
        if self.bridged is None or kick is None:
            trail = self._follow(speed, drift, span)
            path = trail.path if kick is None else moved(trail.path, kick)
            return trail._replace(path=path), jnp.where(trail.spent < span, self._time_for(trail.spent), self.time)
        assert not (self.diffusivity is None or course.diffusivity is None or self.depth is None)
        diffuses, carried = course.diffusivity > 0, kick if drift is None else moved(kick, drift, span)
        free = moved(carried, course.now.direction, speed * span)
        bridge = brownian.bridge(course, self.bridged, free, self.diffusivity * self.time, self.depth)
        swum, carried = choose(diffuses, (0, bridge.path), (speed * span, carried))
        trail = self._follow(swum, carried, jnp.ones_like(span), diffuses)
        if trail.absorber is not None:
            absorber = jnp.where(trail.spent < 1, 0, bridge.absorber)
            trail = trail._replace(met=trail.met | absorber, absorber=trail.absorber | absorber)
        return trail, self.time * bridge.share * trail.spent

    def taken(self) -> tuple[Trail, Array, Vector]:
        """The trail, its time, and the steps of the variables."""
        course, around, mean = self.course, self.course.dynamics.around, None
        if course.dynamics.speed.functions or course.flow is not None:
            kick = self._kick(self.time, None if self.normals is None else self._at_rates(self.rates_at(course.now))[0])
            mean = method.mean_rates(course, self.rates_at, self.time, kick, course.ray.velocity)
            trail, time = self._at_rates(mean)
        else:
            trail, time = self.at(course.speed, course.drift)
        if not around.evolving:
            return trail, time, ()
        return trail, time, self.steps_of_variables(trail, time, None if around.surfaces else mean)

    def _at_rates(self, rates: Rates) -> tuple[Trail, Array]:
        return self.at(rates.speed, self.course.drift_with(rates.flow))


def _counted(course: Course, trail: Trail, walker: Walker) -> Walker:
    """Each stretch of a path that can be cut is a step. A walker that bounces without end is lost."""
    around, contacts = course.dynamics.around, trail.contacts
    if not (around.stretches and around.deflects):
        is_caught = trail.stretches >= following.MOST_BOUNCES
        return walker.stopped_if(is_caught, Fault.LOST) if around.deflects else walker
    way = functools.reduce(jnp.add, map(jnp.abs, trail.path))
    again = [(trail.met == each.bit) & (way <= each.rounding(walker.here)) for each in around.surfaces]
    sites = zip(around.surfaces, contacts.sites, strict=True)
    is_held_up = anywhere(site.touches & (trail.spent == 0) for each, site in sites if each.holds)  # with no arrival
    bounces = jnp.where(anywhere(again) | is_held_up, contacts.bounces + trail.stretches, 0)
    walker = walker._replace(contacts=contacts._replace(bounces=bounces))
    if around.stretches > 1:
        walker = walker._replace(draws=walker.draws + (trail.stretches - 1).astype(np.uint32))
    return walker.stopped_if(bounces >= following.MOST_BOUNCES, Fault.LOST)


def _wobbled(course: Course, contacts: Contacts, now: Now, wobble: Any, time: Array) -> Now:
    dynamics, turned = course.dynamics, turning.wobbled(course.dynamics, now, wobble, time)
    if not dynamics.around.aligns or dynamics.rotational_diffusivity is None:
        return turned
    headings = now.direction, turned.direction
    return now._replace(direction=wobbled_off(dynamics.around.surfaces, now.place, contacts, *headings, course.speed))


def travel(course: Course, walker: Walker, time: Array) -> tuple[Walker, Move]:
    """For that `time`, unless a surface cuts it short."""
    dynamics, random, start = course.dynamics, course.source.random(Stream.WOBBLE, walker.draws), course
    normals = depth = None
    if course.diffusivity is not None:
        normals, depth = vectors.normal_vector(random, dynamics.dimensions), random.exponential()
    # A step that was cut short has had too much rotational diffusion, which the next ones make up for.
    turned_ahead = walker.own.get("turned ahead")
    early = time / 2 if turned_ahead is None else jnp.maximum(time / 2 - turned_ahead, 0)
    if turning.turns(dynamics):
        first, second = turning.draw_wobbles(dynamics, random)
        now = _wobbled(start, start.contacts, turning.steered(dynamics, course.now, time / 2), first, early)
        course = course.turned_to(now.direction)

    if dynamics.around.has_formulas or dynamics.around.evolving or course.flow is not None:
        course = course.worked_out()
    rates_at = jumps.rates_with(course, jumps.slide_in(walker))
    trail, taken, steps = _Attempt(course, time, normals, depth, walker.own.get("bridged"), rates_at).taken()

    pairs = zip(dynamics.around.evolving, steps, strict=True)
    variables = walker.variables | {each.name: walker.variables[each.name].plus(step) for each, step in pairs}
    walker = walker._replace(place=tuple(map(Wide.plus, walker.place, trail.path)), contacts=trail.contacts)
    walker = walker._replace(clock=walker.clock and walker.clock.plus(taken), age=walker.age and walker.age.plus(taken))
    walker = walker._replace(variables=variables)
    now = now_of(dynamics, walker._replace(heading=trail.heading))
    if turning.turns(dynamics):
        late = taken - early
        if turned_ahead is not None:
            late -= turned_ahead
            walker = walker.keeping("turned ahead", jnp.maximum(-late, 0))
        now = turning.steered(dynamics, _wobbled(start, trail.contacts, now, second, late), taken - time / 2)
    if turning.turns(dynamics) or any(each.may.turns or each.may.aligns for each in dynamics.around.surfaces):
        now = now._replace(direction=vectors.renormalised(now.direction))
        walker = walker._replace(heading=now.direction)
    if trail.absorber is not None:
        walker = walker._replace(absorber=trail.absorber & -trail.absorber)
    for site in trail.contacts.sites:
        walker = outcomes.stopped_if_at_fault(walker, site.outcome)
    walker = _counted(start, trail, walker)
    is_hit = trail.met != 0 if course.diffusivity is None else (trail.met != 0) & (course.diffusivity == 0)
    end = now._replace(direction=choose(is_hit, course.now.direction, now.direction))
    return walker, Move(start, taken, trail.path, trail.met, trail.entered, end)
