"""Flights as a CPU wants them: in short loops over arrays that stay in cache.

Waiting for the busiest walker at each observation time would idle most lanes. Instead, all walkers
make the same number of sojourns, a chunk, into a log. Each observation time that falls in some
walker's chunk is then looked up in the log.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.kernel.draws import Sojourn, draw_sojourn
from rtpsim.kernel.flights import Cursor, Entry, Flights, Walkers
from rtpsim.kernel.schedule import Sighting
from rtpsim.kernel.wide import Wide
from rtpsim.sampling.random import Stream
from rtpsim.sampling.trees import choose, get_row, set_row

CHUNK, EARLY_ROWS = 32, 8


class LoggedFlights(Flights):
    @property
    def rows(self) -> int:
        cycles = 2 * self.dynamics.states
        return cycles * max(1, CHUNK // cycles) if self.in_step else CHUNK

    def _drawer(self, count: Array) -> tuple[Callable[[Array, Cursor], tuple[Any, Sojourn, Array]], bool]:
        """From a row and the cursor to the state, the sojourn and the new count; and whether every walker enters."""
        dynamics, states = self.dynamics, self.dynamics.states
        if not self.in_step:
            return lambda _, cursor: (cursor.next_state, *self.source.once(lambda: self.draw_own(cursor))), False
        cycles = self.rows // states
        randoms = (self.source.rows(Stream.SOJOURN, count, state, cycles) for state in range(states))
        drawn, rejects = zip(*(draw_sojourn(dynamics, each, state) for state, each in enumerate(randoms)), strict=True)
        sojourns = jax.tree.map(lambda *each: jnp.stack(each, axis=1).reshape(self.rows, -1), *drawn)
        return lambda row, _: (
            lax.rem(row.astype(np.int32), np.int32(states)),
            get_row(sojourns, row),
            count,
        ), states == 1 and not any(rejects)

    def _walk_chunk(self, walkers: Walkers, log: Entry) -> tuple[Walkers, Entry]:
        draw, sure = self._drawer(walkers.cursor.draws)

        def visit(row: Array, carry: tuple[Entry, Cursor]) -> tuple[Entry, Cursor]:
            log, cursor = carry
            state, sojourn, count = draw(row, cursor)
            entry, end, cursor = self.visit(get_row(log.totals, row), cursor, state, sojourn, sure)
            states = None if self.in_step else set_row(log.state, row, state)
            log = Entry(set_row(log.totals, row + 1, end), set_row(log.heading, row, entry.heading), states)
            return log, cursor._replace(draws=count)

        log, cursor = lax.fori_loop(np.int32(0), np.int32(self.rows), visit, (log, walkers.cursor))
        if self.in_step:
            cursor = cursor._replace(draws=walkers.cursor.draws + np.uint32(self.rows // self.dynamics.states))
        return self.end_chunk(walkers, jax.tree.map(lambda column: column[-1], log.totals), cursor), log

    def _look_up_early(self, log: Entry, elapsed: Array) -> Entry:
        """Where only the first rows can matter, selections beat gathers."""
        found: Any = None
        for row in range(EARLY_ROWS):
            entry = jax.tree.map(lambda column, row=row: column[row], log)
            entry = entry._replace(state=np.int32(row % self.dynamics.states)) if self.in_step else entry
            found = entry if found is None else choose(entry.totals.time <= elapsed, entry, found)
        return found

    def _look_up(self, log: Entry, elapsed: Array) -> Entry:
        """Each walker's entry at `elapsed` after the start of its chunk."""
        starts, lanes = log.totals.time, len(elapsed)

        def search() -> Array:
            row = sum((starts[row] <= elapsed).astype(np.uint32) for row in range(1, self.rows))
            return row * np.uint32(lanes) + lax.iota(np.uint32, lanes)

        flat = jax.tree.map(jnp.ravel, log)  # outside the branch, or each gather would split its index again

        def gather() -> Entry:
            # The mask changes nothing, but proves to the compiler that it needs no bounds check.
            index = place & np.uint32(2 ** (self.rows * lanes - 1).bit_length() - 1)
            return jax.tree.map(lambda array: array.at[index].get(mode="promise_in_bounds"), flat)

        place = self.source.once(search)
        entry = self.source.once(gather)
        if not self.in_step:
            return entry
        return entry._replace(
            state=lax.rem((place // np.uint32(lanes)).astype(np.int32), np.int32(self.dynamics.states))
        )

    def observe(self, walkers: Walkers, times: Wide, headings: bool) -> tuple[Walkers, Sighting]:
        end, slack = times.at(-1), 8 * np.finfo(self.source.dtype).eps

        def chunk(carry: tuple[Array, Walkers, Entry, Sighting]) -> tuple[Array, Walkers, Entry, Sighting]:
            active, walkers, log, seen = carry
            later, log = self._walk_chunk(walkers, log)

            def record(look_up: Callable[[Entry, Array], Entry], index: Array, seen: Sighting) -> Sighting:
                # A time past the chunk's end gets a wrong value here, which the right chunk will overwrite.
                elapsed = get_row(times, index).since(walkers.totals.time)
                found = self.sight(look_up(log, elapsed), elapsed, headings, walkers.totals)
                return set_row(seen, index, choose(elapsed >= 0, found, get_row(seen, index)))

            earliest = jnp.where(active, walkers.totals.time.high, np.inf).min() * (1 - slack)
            latest = jnp.where(active, later.totals.time.high, 0).max() * (1 + slack)
            first = jnp.sum(times.value < earliest, dtype=np.int32)
            stop = jnp.sum(times.value <= latest, dtype=np.int32)
            early = (walkers.totals.time.high + log.totals.time[EARLY_ROWS]).min() * (1 - slack)
            middle = jnp.clip(jnp.sum(times.value < early, dtype=np.int32), first, stop)
            seen = lax.fori_loop(first, middle, functools.partial(record, self._look_up_early), seen)
            seen = lax.fori_loop(middle, stop, functools.partial(record, self._look_up), seen)
            active = end.since(later.totals.time) >= 0
            return active, choose(active, later, walkers), log, seen

        unturned = self.sight(self.first_entry(len(times.high)), times.value[:, None], headings)
        log = self.first_entry(self.rows + 1)
        log = log._replace(state=None) if self.in_step else log
        active = end.since(walkers.totals.time) >= 0
        _, walkers, _, seen = lax.while_loop(lambda carry: jnp.any(carry[0]), chunk, (active, walkers, log, unturned))
        return walkers, seen
