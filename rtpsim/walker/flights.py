"""Exact motion in free space, from event to event.

A walker draws a few sojourns at once, its legs, and is found among them at each observation. So its
events do not depend on when it is observed. Where observations are frequent it also keeps the legs
that come next, which it draws while it would otherwise wait for a busier walker.
"""

from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.basics import vectors
from rtpsim.basics.compensated import CompensatedSum
from rtpsim.basics.vectors import Vector
from rtpsim.sampling.elementary import direction
from rtpsim.sampling.random import Source, Stream
from rtpsim.sampling.trees import choose, in_any_lane, least
from rtpsim.walker.by_state import StateNumber
from rtpsim.walker.draws import Sojourn, Start, draw_sojourn
from rtpsim.walker.dynamics import Dynamics

# the most states of a cycle whose legs are two whole rounds, so that each leg knows its laws
SHORT_CYCLE = 4
LEGS = 2  # on any other graph
Total = TypeVar("Total", Array, CompensatedSum)
SURELY = 1 - 1e-5  # this share of a sum of durations is within them, however it is rounded


class Leg(NamedTuple):
    duration: Array
    heading: Vector  # at its start, after the turn
    state: Array | None  # None in a short cycle, where its place tells


Legs = tuple[Leg, ...]  # those that are drawn at once


class Totals(NamedTuple, Generic[Total]):
    displacement: tuple[Total, ...]
    variance: Total | None  # of each Brownian coordinate: 2 ∫ D dt


class Flight(NamedTuple):
    began: CompensatedSum  # the time at which the first leg did
    before: Totals[CompensatedSum]  # at that time
    legs: Legs
    spare: Legs  # those that come next, if it keeps any
    following: Array  # the state after the last of them all
    draws: Array  # how often it has drawn legs


def _in_short_cycle(dynamics: Dynamics) -> bool:
    return dynamics.successors is None and dynamics.states <= SHORT_CYCLE


def _states(dynamics: Dynamics, legs: Legs) -> list[StateNumber]:
    return [
        number % dynamics.states if leg.state is None else leg.state
        for number, leg in enumerate(legs)
    ]


def begin(dynamics: Dynamics, start: Start, duration: Array) -> Flight:
    """Returns the flight of a newborn walker. All its legs but one last no time."""
    zero = jnp.zeros_like(duration)
    if _in_short_cycle(dynamics):
        first_round = [
            Leg(jnp.where(start.state == n, duration, 0), start.heading, None)
            for n in range(dynamics.states)
        ]
        legs = [*[Leg(zero, start.heading, None)] * dynamics.states, *first_round]
        if dynamics.angular_speed is not None:  # the legs after that one begin where it ends
            _, end = _coast(dynamics, start.heading, start.state, duration)
            legs[-1] = legs[-1]._replace(
                heading=choose(start.state == dynamics.states - 1, start.heading, end)
            )
    else:
        legs = [
            *[Leg(zero, start.heading, start.state)] * (LEGS - 1),
            Leg(duration, start.heading, start.state),
        ]
    legs = legs[:1] * len(legs) * (dynamics.draws_at_once - 1) + legs
    before = Totals(
        (CompensatedSum.of(zero),) * dynamics.dimensions,
        None if dynamics.diffusivity is None else CompensatedSum.of(zero),
    )
    flight = Flight(
        CompensatedSum.of(zero), before, tuple(legs), (), start.following, jnp.zeros((), np.uint32)
    )
    if dynamics.draws_ahead:
        return flight._replace(
            legs=tuple(leg._replace(duration=zero) for leg in legs), spare=flight.legs
        )
    return flight


def _coast(
    dynamics: Dynamics, heading: Vector, state: StateNumber, time: Array
) -> tuple[Totals[Array], Vector]:
    """Returns what `time` along a line or a circle adds, and the heading then."""
    chord, length = heading, time
    if dynamics.angular_speed is not None:
        half = 0.5 * dynamics.angular_speed.of(state) * time
        turn = direction(half)
        chord = vectors.rotated(heading, turn)
        heading = vectors.rotated(chord, turn)
        length = jnp.where(jnp.abs(half) < 1e-4, time, time * turn.sin / half)
    variance = None if dynamics.diffusivity is None else 2 * dynamics.diffusivity.of(state) * time
    return Totals(vectors.scaled(chord, dynamics.speed.of(state) * length), variance), heading


def _add(parts: list[Totals[Array]]) -> Totals[Array]:
    return jax.tree.map(lambda first, *others: sum(others, first), *parts)


def _span(legs: Legs) -> Array:
    return sum((leg.duration for leg in legs[1:]), legs[0].duration)


def _is_past_its_legs(flight: Flight, time: CompensatedSum) -> Array:
    return time.since(flight.began) >= _span(flight.legs)


def _enter(
    dynamics: Dynamics, heading: Vector, due: Array, state: StateNumber, sojourn: Sojourn
) -> tuple[Leg, Vector, Array]:
    """Returns a leg in `state`, the heading at its end, and the state that is `due` then.

    The leg lasts no time if it is not that state's turn, or if the draw was rejected.
    """
    entered = sojourn.duration, sojourn.turned(heading), sojourn.following
    enters = due == state if isinstance(state, int) and dynamics.states > 1 else None
    if sojourn.may_be_rejected:
        enters = ~(sojourn.duration < 0) if enters is None else enters & ~(sojourn.duration < 0)
    duration, heading, due = (
        entered if enters is None else choose(enters, entered, (0, heading, due))
    )
    leg = Leg(duration, heading, None if isinstance(state, int) else state)
    return leg, _coast(dynamics, heading, state, duration)[1], due


def _draw_legs(dynamics: Dynamics, source: Source, flight: Flight) -> tuple[Legs, Array]:
    """Draws the legs that follow all of the flight's own, and the state after them.

    They share the generator's calls.
    """
    states = _states(dynamics, flight.legs)
    last = (flight.spare or flight.legs)[-1]
    heading = vectors.renormalised(_coast(dynamics, last.heading, states[-1], last.duration)[1])
    due, legs = flight.following, []
    for number in range(dynamics.draws_at_once):
        random = source.random(Stream.SOJOURN, flight.draws + number)
        for in_turn in states[: len(states) // dynamics.draws_at_once]:
            state = in_turn if _in_short_cycle(dynamics) else due
            leg, heading, due = _enter(
                dynamics, heading, due, state, draw_sojourn(dynamics, random, state)
            )
            legs.append(leg)
    return tuple(legs), due


def _leave_legs(dynamics: Dynamics, flight: Flight, legs: Legs) -> Flight:
    """Returns the flight at the end of its legs, with these in their place."""
    own = zip(flight.legs, _states(dynamics, flight.legs), strict=True)
    passed = _add([_coast(dynamics, leg.heading, state, leg.duration)[0] for leg, state in own])
    before = jax.tree.map(lambda step, total: total.plus(step), passed, flight.before)
    return flight._replace(began=flight.began.plus(_span(flight.legs)), before=before, legs=legs)


def fly(
    dynamics: Dynamics,
    source: Source,
    flight: Flight,
    time: CompensatedSum,
    last_draw: Array | None,
) -> Flight:
    """Flies until the legs that it has drawn hold that `time`, or it has made its `last_draw`."""

    def can_draw(flight: Flight) -> Array:
        is_past = _is_past_its_legs(flight, time)
        return is_past if last_draw is None else is_past & (flight.draws < last_draw)

    def fly_on(flight: Flight) -> Flight:
        drawn, following = _draw_legs(dynamics, source, flight)
        legs, spare = (flight.spare, drawn) if flight.spare else (drawn, ())
        draws = flight.draws + dynamics.draws_at_once
        return _leave_legs(dynamics, flight, legs)._replace(
            spare=spare, following=following, draws=draws
        )

    def any_must_draw(flight: Flight) -> Array:
        covered = SURELY * (_span(flight.legs) + _span(flight.spare))
        return in_any_lane(can_draw(flight) & (time.since(flight.began) >= covered))

    if not flight.spare:
        return lax.while_loop(can_draw, fly_on, flight)
    return lax.while_loop(
        any_must_draw, lambda flight: choose(can_draw(flight), fly_on(flight), flight), flight
    )


def locate(
    dynamics: Dynamics, flight: Flight, time: CompensatedSum
) -> tuple[Totals[Array], Vector, Array]:
    """Returns the totals, the heading and the state at a `time` within the legs that are drawn."""
    if flight.spare:
        flight = choose(
            _is_past_its_legs(flight, time), _leave_legs(dynamics, flight, flight.spare), flight
        )
    elapsed, began, parts = time.since(flight.began), None, []
    for leg, state in zip(flight.legs, _states(dynamics, flight.legs), strict=True):
        into = elapsed if began is None else jnp.maximum(elapsed - began, 0)
        part, heading = _coast(dynamics, leg.heading, state, least(leg.duration, into))
        parts.append(part)
        here = heading, jnp.asarray(state, np.int32)
        present = here if began is None else choose(began <= elapsed, here, present)  # noqa: F821
        began = leg.duration if began is None else began + leg.duration
    totals = jax.tree.map(
        lambda step, total: total.high + (total.low + step), _add(parts), flight.before
    )
    return totals, *present
