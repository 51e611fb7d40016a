"""Exact motion from event to event: what a sojourn does, whichever way sojourns are scheduled.

Walkers advance by chunks of sojourns, each on its own clock. Within a chunk, times and places count from its start.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.kernel import vectors
from rtpsim.kernel.draws import Sojourn, Start, after, draw_sojourn
from rtpsim.kernel.dynamics import FEW_STATES, Dynamics, by_state
from rtpsim.kernel.schedule import Sighting
from rtpsim.kernel.vectors import Vector
from rtpsim.kernel.wide import Wide
from rtpsim.sampling.elementary import direction
from rtpsim.sampling.random import Source, Stream
from rtpsim.sampling.trees import choose


class Totals(NamedTuple):
    """What adds up along a walk."""

    time: Any
    displacement: Any
    variance: Any


class Cursor(NamedTuple):
    """What a walker takes from one sojourn to the next."""

    draws: Array  # its cycles, or on any other graph its sojourns
    heading: Vector
    next_state: Array


class Walkers(NamedTuple):
    """A block at the start of each walker's present chunk."""

    totals: Totals  # of Wide
    cursor: Cursor


class Entry(NamedTuple):
    """The start of a sojourn, after the turn."""

    totals: Totals
    heading: Vector
    state: Any


@dataclasses.dataclass(frozen=True)
class Flights:
    dynamics: Dynamics
    source: Source
    start: Start

    @property
    def in_step(self) -> bool:
        """Whether all walkers go round the cycle together, so that none pays for the samplers of other states.

        A walker then sits out the rows of states that are not its next, as after a rejected draw.
        """
        dynamics = self.dynamics
        most = max(FEW_STATES, 2 * len(dynamics.kinds) * self.source.on_cpu)
        return dynamics.successors is None and dynamics.states <= most

    def coast(self, entry: Entry, time: Array) -> tuple[Totals, Vector]:
        """The totals and the heading at `time` into a sojourn."""
        dynamics, (totals, heading, state) = self.dynamics, entry
        chord, length = heading, time
        if dynamics.angular_speed is not None:
            half = 0.5 * by_state(dynamics.angular_speed, state) * time
            turn = direction(half)
            chord = vectors.rotated(heading, turn)
            heading = vectors.rotated(chord, turn)
            length = jnp.where(jnp.abs(half) < 1e-4, time, time * turn.sin / half)
        displacement = vectors.moved(totals.displacement, chord, by_state(dynamics.speed, state) * length)
        variance = totals.variance
        if variance is not None:
            variance = variance + 2 * by_state(dynamics.diffusivity, state) * time
        return Totals(totals.time + time, displacement, variance), heading

    def nothing(self, *leading: int) -> Totals:
        zero = self.source.zeros(*leading)
        return Totals(zero, (zero,) * self.dynamics.dimensions, None if self.dynamics.diffusivity is None else zero)

    def first_entry(self, *leading: int) -> Entry:
        totals = self.nothing(*leading)
        heading, state = jax.tree.map(lambda a: jnp.broadcast_to(a, totals.time.shape), self.start[:2])
        return Entry(totals, heading, state)

    def begin(self) -> Walkers:
        """The walkers at the end of their first sojourn."""
        end, heading = self.coast(self.first_entry(), self.start.duration)
        totals = jax.tree.map(lambda total: Wide(total, self.source.zeros()), end)
        return Walkers(totals, Cursor(jnp.zeros_like(self.source.low), heading, self.start.following))

    def visit(
        self, totals: Totals, cursor: Cursor, state: Any, sojourn: Sojourn, sure: bool
    ) -> tuple[Entry, Totals, Cursor]:
        """One sojourn: its entry, and its end. Unless it is `sure`, a walker may sit it out."""
        heading = vectors.rotated(cursor.heading, sojourn.turn)
        duration = sojourn.duration
        next_state = cursor.next_state
        if not sure:
            enters = (cursor.next_state == state) & (duration >= 0)
            entered = heading, duration, after(self.dynamics, state, sojourn.following)
            heading, duration, next_state = choose(enters, entered, (cursor.heading, 0, next_state))
        entry = Entry(totals, heading, state)
        end, heading = self.coast(entry, duration)
        return entry, end, Cursor(cursor.draws, heading, next_state)

    def draw_own(self, cursor: Cursor) -> tuple[Sojourn, Array]:
        """A sojourn in each walker's own next state, and its count after that."""
        dynamics, (count, _, state) = self.dynamics, cursor
        if dynamics.successors is not None:
            return draw_sojourn(dynamics, self.source.random(Stream.SOJOURN, count), state)[0], count + 1
        sojourn, _ = draw_sojourn(dynamics, self.source.paired(Stream.SOJOURN, count, state, count % 2 == 1), state)
        return sojourn, count + ((sojourn.duration < 0) | (state == dynamics.states - 1)).astype(np.uint32)

    def end_chunk(self, walkers: Walkers, end: Totals, cursor: Cursor) -> Walkers:
        totals = jax.tree.map(lambda step, total: total.plus(step), end, walkers.totals)
        return Walkers(totals, cursor._replace(heading=vectors.renormalised(cursor.heading)))

    def sight(self, entry: Entry, elapsed: Array, headings: bool, before: Totals | None = None) -> Sighting:
        """The walkers at `elapsed` into a chunk, which began at the totals `before`."""
        totals, heading = self.coast(entry, elapsed - entry.totals.time)
        if before is not None:
            totals = jax.tree.map(lambda step, total: total.high + (total.low + step), totals, before)
        if not headings:
            return Sighting(totals.displacement, totals.variance)
        state = jnp.broadcast_to(entry.state, totals.time.shape) if self.dynamics.states > 1 else None
        return Sighting(totals.displacement, totals.variance, heading, state)
