"""Exact motion in free space, from event to event.

A walker draws a few sojourns ahead, its legs, and is found among them at each observation. So its events do not depend
on when it is observed.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.sampling.elementary import direction
from rtpsim.sampling.random import Source, Stream
from rtpsim.sampling.trees import choose
from rtpsim.walker import vectors
from rtpsim.walker.draws import Sojourn, Start, draw_sojourn
from rtpsim.walker.parameters import Dynamics, by_state
from rtpsim.walker.vectors import Vector
from rtpsim.walker.wide import Wide

SHORT_CYCLE = 4  # the most states of a cycle whose legs are two whole rounds, so that each leg knows its laws
LEGS = 2  # on any other graph


class Leg(NamedTuple):
    duration: Array
    heading: Vector  # at its start, after the turn
    state: Any  # None in a short cycle, where its place tells


class Totals(NamedTuple):
    displacement: Any
    variance: Any  # of each Brownian coordinate: 2 ∫ D dt


class Flight(NamedTuple):
    began: Wide  # the time at which the first leg did
    before: Totals  # of Wide, at that time
    legs: tuple[Leg, ...]
    following: Array  # the state after the last leg
    draws: Array  # its rounds of a cycle, or on any other graph its sojourns


def _in_short_cycle(dynamics: Dynamics) -> bool:
    return dynamics.successors is None and dynamics.states <= SHORT_CYCLE


def _states(dynamics: Dynamics, legs: tuple[Leg, ...]) -> list[Any]:
    return [number % dynamics.states if leg.state is None else leg.state for number, leg in enumerate(legs)]


def begin(dynamics: Dynamics, start: Start, duration: Array) -> Flight:
    """All legs but one last no time."""
    zero = jnp.zeros_like(duration)
    if _in_short_cycle(dynamics):
        first_round = [
            Leg(jnp.where(start.state == n, duration, 0), start.heading, None) for n in range(dynamics.states)
        ]
        legs = [*[Leg(zero, start.heading, None)] * dynamics.states, *first_round]
        if dynamics.angular_speed is not None:  # the legs after that one begin where it ends
            _, end = _coast(dynamics, start.heading, start.state, duration)
            legs[-1] = legs[-1]._replace(heading=choose(start.state == dynamics.states - 1, start.heading, end))
    else:
        legs = [*[Leg(zero, start.heading, start.state)] * (LEGS - 1), Leg(duration, start.heading, start.state)]
    before = Totals((Wide.of(zero),) * dynamics.dimensions, None if dynamics.diffusivity is None else Wide.of(zero))
    return Flight(Wide.of(zero), before, tuple(legs), start.following, jnp.zeros((), np.uint32))


def _coast(dynamics: Dynamics, heading: Vector, state: Any, time: Array) -> tuple[Totals, Vector]:
    """What `time` along a line or a circle adds, and the heading then."""
    chord, length = heading, time
    if dynamics.angular_speed is not None:
        half = 0.5 * by_state(dynamics.angular_speed, state) * time
        turn = direction(half)
        chord = vectors.rotated(heading, turn)
        heading = vectors.rotated(chord, turn)
        length = jnp.where(jnp.abs(half) < 1e-4, time, time * turn.sin / half)
    variance = None if dynamics.diffusivity is None else 2 * by_state(dynamics.diffusivity, state) * time
    return Totals(vectors.scaled(chord, by_state(dynamics.speed, state) * length), variance), heading


def _added(parts: list[Totals]) -> Totals:
    return jax.tree.map(lambda first, *others: sum(others, first), *parts)


def _span(flight: Flight) -> Array:
    return sum((leg.duration for leg in flight.legs[1:]), flight.legs[0].duration)


def ends_before(flight: Flight, time: Wide) -> Array:
    return time.since(flight.began) >= _span(flight)


def _enter(dynamics: Dynamics, heading: Vector, due: Array, state: Any, sojourn: Sojourn) -> tuple[Leg, Vector, Array]:
    """A leg in `state`, the heading at its end, and the state that is `due` then.

    The leg lasts no time if it is not that state's turn, or if the draw was rejected.
    """
    entered = sojourn.duration, sojourn.turned(heading), sojourn.following
    enters: Any = due == state if isinstance(state, int) and dynamics.states > 1 else None
    if sojourn.may_be_rejected:
        enters = ~(sojourn.duration < 0) if enters is None else enters & ~(sojourn.duration < 0)
    duration, heading, due = entered if enters is None else choose(enters, entered, (0, heading, due))
    leg = Leg(duration, heading, None if isinstance(state, int) else state)
    return leg, _coast(dynamics, heading, state, duration)[1], due


def _draw_own(dynamics: Dynamics, source: Source, state: Array, count: Array) -> tuple[Sojourn, Array]:
    """A sojourn in the state that is due, and the count after it."""
    if dynamics.successors is not None:
        return draw_sojourn(dynamics, source.random(Stream.SOJOURN, count), state), count + np.uint32(1)
    sojourn = draw_sojourn(dynamics, source.shared(Stream.SOJOURN, count, state, count % 2 == 1), state)
    return sojourn, count + ((sojourn.duration < 0) | (state == dynamics.states - 1)).astype(np.uint32)


def fly_on(dynamics: Dynamics, source: Source, flight: Flight) -> Flight:
    """Past the legs that were drawn, with new ones ahead."""
    states = _states(dynamics, flight.legs)
    passed = [_coast(dynamics, leg.heading, s, leg.duration) for leg, s in zip(flight.legs, states, strict=True)]
    before = jax.tree.map(lambda step, total: total.plus(step), _added([part for part, _ in passed]), flight.before)
    heading, due, count, legs = vectors.renormalised(passed[-1][1]), flight.following, flight.draws, []
    if _in_short_cycle(dynamics):
        pairs = [source.pair(Stream.SOJOURN, count, state) for state in range(dynamics.states)]
        for number, state in enumerate(states):
            sojourn = draw_sojourn(dynamics, pairs[state][number // dynamics.states], state)
            leg, heading, due = _enter(dynamics, heading, due, state, sojourn)
            legs.append(leg)
        count = count + np.uint32(2)
    else:
        for _ in range(LEGS):
            sojourn, count = _draw_own(dynamics, source, due, count)
            leg, heading, due = _enter(dynamics, heading, due, due, sojourn)
            legs.append(leg)
    return Flight(flight.began.plus(_span(flight)), before, tuple(legs), due, count)


def locate(dynamics: Dynamics, flight: Flight, time: Wide) -> tuple[Totals, Vector, Array]:
    """The totals, the heading and the state at a `time` within the legs."""
    elapsed, began, parts = time.since(flight.began), None, []
    for leg, state in zip(flight.legs, _states(dynamics, flight.legs), strict=True):
        into = elapsed if began is None else jnp.maximum(elapsed - began, 0)
        part, heading = _coast(dynamics, leg.heading, state, jnp.minimum(into, leg.duration))
        parts.append(part)
        here = heading, jnp.asarray(state, np.int32)
        present = here if began is None else choose(began <= elapsed, here, present)  # noqa: F821
        began = leg.duration if began is None else began + leg.duration
    totals = jax.tree.map(lambda step, total: total.high + (total.low + step), _added(parts), flight.before)
    return totals, *present
