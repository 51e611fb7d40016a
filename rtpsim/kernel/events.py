"""Exact motion from event to event, with every walker on its own clock.

Waiting for the busiest walker at each observation time would idle most lanes. Instead, all walkers
make the same number of sojourns, a chunk, into a log. Each observation time that falls in some
walker's chunk is then looked up in the log.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.kernel.dynamics import Dynamics, Sighting, Sojourn, Start, by_state, draw_sojourn
from rtpsim.kernel.wide import Wide
from rtpsim.sampling.elementary import Direction
from rtpsim.sampling.random import Source
from rtpsim.sampling.trees import choose, get_row, set_row

# Rounding depends on where chunks begin, so this is the same on every device.
CHUNK = 32


class Totals(NamedTuple):
    """What adds up along a walk."""

    time: Any
    x: Any
    y: Any
    variance: Any


class Walkers(NamedTuple):
    """A block at the start of each walker's present chunk."""

    cycles: Array
    totals: Totals  # of Wide
    heading: Direction
    next_state: Array


class Entry(NamedTuple):
    """The start of a sojourn, after the turn, measured from the start of the chunk."""

    totals: Totals
    heading: Direction


def _advanced(totals: Totals, heading: Direction, time: Array, speed: Array, diffusivity: Array | None) -> Totals:
    distance = speed * time
    variance = None if diffusivity is None else totals.variance + 2 * diffusivity * time
    return Totals(totals.time + time, totals.x + heading.cos * distance, totals.y + heading.sin * distance, variance)


def _coast(dynamics: Dynamics, entry: Entry, state: Array, time: Array) -> Totals:
    diffusivity = None if dynamics.diffusivity is None else by_state(dynamics.diffusivity, state)
    return _advanced(entry.totals, entry.heading, time, by_state(dynamics.speed, state), diffusivity)


def _origin(dynamics: Dynamics, start: Start, zero: Array) -> Entry:
    totals = Totals(zero, zero, zero, None if dynamics.diffusivity is None else zero)
    return Entry(totals, Direction(zero + start.heading.cos, zero + start.heading.sin))


def begin(dynamics: Dynamics, source: Source, start: Start) -> Walkers:
    """The walkers at the end of their first sojourn."""
    end = _coast(dynamics, _origin(dynamics, start, source.zeros()), start.state, start.duration)
    totals = jax.tree.map(lambda total: Wide(total, source.zeros()), end)
    return Walkers(jnp.zeros_like(source.low), totals, start.heading, (start.state + 1) % len(dynamics.durations))


def _cycles_per_chunk(dynamics: Dynamics) -> int:
    return 2 * max(1, CHUNK // (2 * len(dynamics.durations)))


def _walk_chunk(dynamics: Dynamics, source: Source, walkers: Walkers, log: Entry) -> tuple[Walkers, Entry]:
    """The walkers one chunk later, and the log of that chunk, whose row r is a visit to state r % states."""
    states, cycles = len(dynamics.durations), _cycles_per_chunk(dynamics)
    by_cycle = [draw_sojourn(dynamics, source, state, walkers.cycles, cycles) for state in range(states)]
    drawn, rejects = zip(*by_cycle, strict=True)
    sojourns: Sojourn = jax.tree.map(lambda *each: jnp.stack(each, axis=1).reshape(cycles * states, -1), *drawn)

    def visit(row: Array, carry: tuple[Entry, Direction, Array]) -> tuple[Entry, Direction, Array]:
        log, heading, next_state = carry
        totals, (duration, turn) = get_row((log.totals, sojourns), row)
        state, turned = (row % states).astype(np.int32), heading.rotated(turn)
        if states > 1 or any(rejects):
            # A walker sits out the rows of states that are not its next, as after a rejected draw.
            enters = (next_state == state) & (duration >= 0)
            following = lax.rem(state + 1, np.int32(states))
            duration = jnp.where(enters, duration, 0)
            turned, next_state = choose(enters, (turned, following), (heading, next_state))
        diffusivity = None if dynamics.diffusivity is None else get_row(dynamics.diffusivity, state)
        end = _advanced(totals, turned, duration, get_row(dynamics.speed, state), diffusivity)
        return Entry(set_row(log.totals, row + 1, end), set_row(log.heading, row, turned)), turned, next_state

    carry = (log, walkers.heading, walkers.next_state)
    log, heading, next_state = lax.fori_loop(0, cycles * states, visit, carry)
    totals = jax.tree.map(lambda column, total: total.plus(column[-1]), log.totals, walkers.totals)
    return Walkers(walkers.cycles + np.uint32(cycles), totals, heading.renormalised(), next_state), log


def _look_up(
    dynamics: Dynamics, source: Source, walkers: Walkers, log: Entry, elapsed: Array, headings: bool
) -> Sighting:
    """The walkers at `elapsed` after the start of their chunk."""
    starts, lanes = log.totals.time, len(elapsed)
    rows = len(starts) - 1

    def search() -> Array:
        row = sum((starts[row] <= elapsed).astype(np.uint32) for row in range(1, rows))
        return row * np.uint32(lanes) + lax.iota(np.uint32, lanes)

    flat = jax.tree.map(jnp.ravel, log)  # outside the branch, or each gather would split its index again

    def gather() -> Entry:
        # The mask changes nothing, but proves to the compiler that it needs no bounds check.
        index = place & np.uint32(2 ** (rows * lanes - 1).bit_length() - 1)
        return jax.tree.map(lambda array: array.at[index].get(mode="promise_in_bounds"), flat)

    place = source.once(search)
    entry = source.once(gather)
    state = lax.rem((place // np.uint32(lanes)).astype(np.int32), np.int32(len(dynamics.durations)))
    within = _coast(dynamics, entry, state, elapsed - entry.totals.time)
    totals = jax.tree.map(lambda step, total: total.high + (total.low + step), within, walkers.totals)
    return _sighting(dynamics, totals, entry.heading, state, headings)


def _sighting(dynamics: Dynamics, totals: Totals, heading: Direction, state: Array, headings: bool) -> Sighting:
    if not headings:
        return Sighting(totals.x, totals.y, totals.variance)
    return Sighting(totals.x, totals.y, totals.variance, heading, state if len(dynamics.durations) > 1 else None)


def observe(
    dynamics: Dynamics, source: Source, start: Start, walkers: Walkers, times: Wide, headings: bool
) -> tuple[Walkers, Sighting]:
    """Sightings at the ascending `times`, and walkers that can go on to later ones."""
    end, slack = times.at(-1), 8 * np.finfo(source.dtype).eps

    def chunk(carry: tuple[Array, Walkers, Entry, Sighting]) -> tuple[Array, Walkers, Entry, Sighting]:
        active, walkers, log, seen = carry
        later, log = _walk_chunk(dynamics, source, walkers, log)

        def record(index: Array, seen: Sighting) -> Sighting:
            # A time past the chunk's end gets a wrong value here, which the right chunk will overwrite.
            elapsed = get_row(times, index).since(walkers.totals.time)
            found = _look_up(dynamics, source, walkers, log, elapsed, headings)
            return set_row(seen, index, choose(elapsed >= 0, found, get_row(seen, index)))

        earliest = jnp.where(active, walkers.totals.time.high, np.inf).min() * (1 - slack)
        latest = jnp.where(active, later.totals.time.high, 0).max() * (1 + slack)
        first, stop = jnp.sum(times.value < earliest, dtype=np.int32), jnp.sum(times.value <= latest, dtype=np.int32)
        seen = lax.fori_loop(first, stop, record, seen)
        active = end.since(later.totals.time) >= 0
        return active, choose(active, later, walkers), log, seen

    origin = _origin(dynamics, start, source.zeros(len(times.high)))
    state = jnp.broadcast_to(start.state, origin.totals.x.shape)
    straight = _coast(dynamics, origin, state, times.value[:, None])
    unturned = _sighting(dynamics, straight, origin.heading, state, headings)
    log = _origin(dynamics, start, source.zeros(_cycles_per_chunk(dynamics) * len(dynamics.durations) + 1))
    active = end.since(walkers.totals.time) >= 0
    _, walkers, _, seen = lax.while_loop(lambda carry: jnp.any(carry[0]), chunk, (active, walkers, log, unturned))
    return walkers, seen
