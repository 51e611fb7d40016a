"""Flights as an accelerator wants them: a chunk of sojourns written out, so that it becomes one launch.

The walker then stays in registers, and there is no log. A pass plays each walker's chunk from its start.
If the observation falls inside, the walker is sighted there and stays; if not, it moves on to its next chunk.
"""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.kernel.draws import draw_sojourn
from rtpsim.kernel.flights import Cursor, Entry, Flights, Totals, Walkers
from rtpsim.kernel.schedule import Sighting
from rtpsim.kernel.wide import Wide
from rtpsim.sampling.random import Stream
from rtpsim.sampling.trees import choose

CHUNK = 8  # more would outgrow the registers and the patience for compiling


class FusedFlights(Flights):
    def _visits(self, cursor: Cursor) -> Iterator[tuple[Entry, Totals, Cursor]]:
        dynamics, totals, first = self.dynamics, self.nothing(), cursor.draws
        if not self.in_step:
            for _ in range(CHUNK // 2):
                sojourn, count = self.source.settled(self.draw_own(cursor))
                entry, totals, cursor = self.visit(
                    totals, cursor._replace(draws=count), cursor.next_state, sojourn, False
                )
                totals, cursor = self.source.settled((totals, cursor))
                yield entry, totals, cursor
            return
        for cycle in range(2 * (CHUNK // (2 * dynamics.states))):
            for state in range(dynamics.states):
                # Two neighbouring cycles ask for the same call of the generator, which the compiler makes once.
                random = self.source.paired(Stream.SOJOURN, first + np.uint32(cycle // 2 * 2), state, cycle % 2 == 1)
                sojourn, rejects = draw_sojourn(dynamics, random, state)
                sure = dynamics.states == 1 and not rejects
                entry, totals, cursor = self.visit(totals, cursor, state, self.source.settled(sojourn), sure)
                totals, cursor = self.source.settled((totals, cursor))
                yield entry._replace(state=np.int32(state)), totals, cursor._replace(draws=first + np.uint32(cycle + 1))

    def observe(self, walkers: Walkers, times: Wide, headings: bool) -> tuple[Walkers, Sighting]:
        def until(carry: tuple[Walkers, Sighting], time: Wide) -> tuple[tuple[Walkers, Sighting], Sighting]:
            def one_pass(carry: tuple[Walkers, Sighting, Array]) -> tuple[Walkers, Sighting, Array]:
                walkers = carry[0]
                elapsed = time.since(walkers.totals.time)
                visits = list(self._visits(walkers.cursor))
                present = visits[0][0]
                for entry, _, _ in visits[1:]:
                    present = choose(entry.totals.time <= elapsed, entry, present)
                seen = self.sight(present, elapsed, headings, walkers.totals)
                seen = choose(elapsed < 0, self.sight(self.first_entry(), time.value, headings), seen)
                later = self.end_chunk(walkers, *visits[-1][1:])
                short = time.since(later.totals.time) >= 0
                return choose(short, later, walkers), seen, short

            everyone = jnp.ones(self.source.low.shape, bool)
            walkers, seen, _ = lax.while_loop(lambda carry: jnp.any(carry[2]), one_pass, (*carry, everyone))
            return (walkers, seen), seen

        # The last sighting is carried along only so that its memory is used again.
        (walkers, _), seen = lax.scan(
            until, (walkers, self.sight(self.first_entry(), self.source.zeros(), headings)), times
        )
        return walkers, seen
