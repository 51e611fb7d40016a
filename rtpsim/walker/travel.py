"""The one way to move: propose a path, and follow it through the geometry. A straight run is the case with no error."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.sampling.random import Stream
from rtpsim.sampling.trees import anywhere, choose
from rtpsim.walker import brownian, following, outcomes, turning, vectors
from rtpsim.walker.aligning import wobbled_off
from rtpsim.walker.course import Course, now_of, shifted, varying_drift
from rtpsim.walker.following import Path, Trail
from rtpsim.walker.state import Fault, Now, Walker
from rtpsim.walker.surfaces import Contacts
from rtpsim.walker.vectors import Vector, moved, scaled
from rtpsim.walker.wide import Wide


class Move(NamedTuple):
    course: Course  # at its start
    time: Array  # shorter than was asked for, if a surface has ended it
    path: Vector
    met: Array  # the bit of the surface at which it has ended
    entered: Array  # the state that a surface has sent the walker to


@dataclasses.dataclass(frozen=True)
class _Attempt:
    """A step whose random numbers have been drawn. It can be tried at any velocities."""

    course: Course
    time: Array
    diffusivity: Array | None  # its mean over the step
    normals: Vector | None
    depth: Array | None  # of its bridge
    bridged: Array | None

    def relaxed(self, rates: int = 1) -> Array:
        """In a trap a velocity fades, so a step goes only as far as one of this time would without it."""
        trap = self.course.dynamics.around.trap
        return self.time if trap is None else -jnp.expm1(-rates * trap * self.time) / (rates * trap)

    def _follow(self, speed: Array, drift: Vector | None, span: Array, diffuses: Array | None = None) -> Trail:
        course, around = self.course, self.course.dynamics.around
        duration, heading = 1.0 if diffuses is None else self.time, course.now.direction
        path = Path(around.surfaces, course.source, course.now, speed, span, diffuses, duration)
        most = (around.stretches or following.MOST_BOUNCES) if around.surfaces else 1
        if not course.dynamics.speed.functions:
            return path.follow(heading, drift, course.contacts, most)
        sign = jnp.where(speed < 0, -1, 1).astype(speed.dtype)  # surfaces act on the way that it swims
        trail = path._replace(speed=sign * speed).follow(scaled(heading, sign), drift, course.contacts, most)
        return trail._replace(heading=scaled(trail.heading, sign))

    def at(self, speed: Array, drift: Vector | None) -> tuple[Trail, Array]:
        """The trail, and its time."""
        course, span, trap = self.course, self.relaxed(), self.course.dynamics.around.trap
        if (is_pinned := course.walker.is_pinned) is not None:
            speed, drift = choose(is_pinned, (0, drift and (0,) * len(drift)), (speed, drift))
        kick = None
        if self.normals is not None and self.diffusivity is not None:
            kick = scaled(self.normals, jnp.sqrt(2 * self.diffusivity * self.relaxed(2)))
        if self.bridged is None or kick is None:
            trail = self._follow(speed, drift, span)
            time = trail.spent if trap is None else jnp.minimum(-jnp.log1p(-trap * trail.spent) / trap, self.time)
            path = trail.path if kick is None else moved(trail.path, kick)
            return trail._replace(path=path), jnp.where(trail.spent < span, time, self.time)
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

    def by_heuns_method(self, ahead: Now) -> tuple[Trail, Array]:
        """At the mean of the velocities at the two ends. `ahead` is the start, with its variables as at the end."""
        course = self.course
        if self.normals is not None:
            trail, time = self.at(course.speed, course.drift)
            ahead = shifted(ahead._replace(direction=trail.heading), trail.path, time)
        else:
            ahead = shifted(ahead, scaled(course.ray.velocity, self.relaxed()), self.time)

        def half_the_change(there: Array, here: Array) -> Array:
            return jnp.where(jnp.isfinite(there), (there - here) / 2, 0)  # a field need not exist beyond a wall

        drift = course.drift
        if drift and course.flow and (there := varying_drift(course.dynamics, ahead)):
            drift = moved(drift, tuple(map(half_the_change, there, course.flow)))
        return self.at(course.speed + half_the_change(course.speed_at(ahead), course.speed), drift)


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


def _mean_diffusivity(course: Course, time: Array, ahead: Callable[[Now], Now]) -> Array | None:
    """By Simpson's rule, along the path that the step would take without its kick, on which it must not depend."""
    field, here, start = course.dynamics.diffusivity, course.diffusivity, course.now
    if field is None or here is None or not field.functions:
        return here
    end = shifted(ahead(start), scaled(course.ray.velocity, time), time)
    middle = jax.tree.map(lambda first, last: first if first is last else (first + last) / 2, start, end)
    mean = (here + 4 * field(middle) + field(end)) / 6
    return jnp.where(jnp.isfinite(mean), mean, here)


def _wobbled(course: Course, contacts: Contacts, now: Now, wobble: Any, time: Array) -> Now:
    dynamics, turned = course.dynamics, turning.wobbled(course.dynamics, now, wobble, time)
    if not dynamics.around.aligns or dynamics.rotational_diffusivity is None:
        return turned
    headings = now.direction, turned.direction
    return now._replace(direction=wobbled_off(dynamics.around.surfaces, now.place, contacts, *headings, course.speed))


def travel(course: Course, walker: Walker, time: Array, ahead: Callable[[Now], Now]) -> tuple[Walker, Move]:
    """For that `time`, unless a surface cuts it short. `ahead` foresees the walker's variables at its end."""
    dynamics, random, start = course.dynamics, course.source.random(Stream.WOBBLE, walker.draws), course
    normals = depth = None
    if course.diffusivity is not None:
        normals, depth = vectors.normal_vector(random, dynamics.dimensions), random.exponential()
    if turning.turns(dynamics):
        first, second = turning.draw_wobbles(dynamics, random)
        now = _wobbled(start, start.contacts, turning.steered(dynamics, course.now, time / 2), first, time / 2)
        course = course.turned_to(now.direction)

    attempt = _Attempt(course, time, _mean_diffusivity(start, time, ahead), normals, depth, walker.own.get("bridged"))
    if dynamics.speed.functions or course.flow is not None:
        trail, taken = attempt.by_heuns_method(ahead(course.now))
    else:
        trail, taken = attempt.at(course.speed, course.drift)

    walker = walker._replace(place=tuple(map(Wide.plus, walker.place, trail.path)), contacts=trail.contacts)
    walker = walker._replace(clock=walker.clock and walker.clock.plus(taken), age=walker.age and walker.age.plus(taken))
    now = now_of(dynamics, walker._replace(heading=trail.heading))
    if turning.turns(dynamics):
        rest = taken - time / 2
        now = turning.steered(dynamics, _wobbled(start, trail.contacts, now, second, rest), rest)
    if turning.turns(dynamics) or any(each.may.turns or each.may.aligns for each in dynamics.around.surfaces):
        walker = walker._replace(heading=vectors.renormalised(now.direction))
    if trail.absorber is not None:
        walker = walker._replace(absorber=trail.absorber & -trail.absorber)
    for site in trail.contacts.sites:
        walker = outcomes.stopped_if_at_fault(walker, site.outcome)
    return _counted(start, trail, walker), Move(start, taken, trail.path, trail.met, trail.entered)
