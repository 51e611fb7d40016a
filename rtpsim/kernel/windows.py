"""Averages over a window of time, in each walker.

The window is cut into equal slices, and a walker is seen once in each, at a time that is drawn for
that walker alone. So the average has no bias, however few the slices are and whatever oscillates.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.basics.arrays import Floats, Indices
from rtpsim.basics.calls import Call
from rtpsim.basics.compensated import CompensatedSum
from rtpsim.kernel.block import Block, Job, Span, source_of
from rtpsim.kernel.requests import Counts, Sums
from rtpsim.sampling.random import Stream
from rtpsim.sampling.trees import record, static
from rtpsim.walker import life
from rtpsim.walker.observations import Life, observe_walker


class _Slices(NamedTuple):
    starts: CompensatedSum
    numbers: Indices
    length: Floats


@record
class _Values:
    """What a request for sums has asked of one walker."""

    values: dict[str, Array]
    products: tuple[tuple[str, str], ...] = static()

    def sums(self, counted: slice) -> dict[str, Floats]:
        means = {
            name: np.asarray(samples)[:, counted].mean(axis=0, dtype=float)
            for name, samples in self.values.items()
        }
        pairs = [*((name, name) for name in means), *self.products]
        terms = means | {f"{a}*{b}": means[a] * means[b] for a, b in pairs}
        return {name: term.sum(keepdims=True) for name, term in terms.items()}


@record
class _Bins:
    """What a request for counts has asked of one walker. The last bin holds all the rest."""

    place: Array
    count: int = static()

    def sums(self, counted: slice) -> dict[str, Floats]:
        """A walker counts in each bin with the share of the time that it has spent there."""
        places = np.asarray(self.place)[:, counted]
        samples, walkers = places.shape
        cells, visits = np.unique(places + self.count * np.arange(walkers), return_counts=True)
        walker, place = np.divmod(cells, self.count)
        share = visits / samples
        share_of_last = np.mean(places == self.count - 1, axis=0)
        terms = {
            "counts": share,
            "counts*counts": share**2,
            "counts*last": share * share_of_last[walker],
        }
        return {
            name: np.array([np.bincount(place, term, self.count)], float)
            for name, term in terms.items()
        }


def _sample_of(request: Sums | Counts) -> _Values | _Bins:
    if isinstance(request, Sums):
        return _Values(dict(request.values), tuple(request.products))
    is_within = (request.place >= 0) & (request.place < request.bins)
    place = jnp.where(is_within, request.place, request.bins)
    return _Bins(place.astype(np.int32), request.bins + 1)


def _samples(
    shared: tuple[Job, Span, _Slices, dict[str, Call]], index: Array, _: None
) -> dict[str, _Values | _Bins]:
    job, span, slices, tallies = shared
    source = source_of(job, span, index)

    def sample(
        walker: Life, one_slice: tuple[CompensatedSum, Array]
    ) -> tuple[Life, dict[str, _Values | _Bins]]:
        start, number = one_slice
        random = source.random(Stream.BROWNIAN_SAMPLED, number)
        time = start.plus(random.uniform() * slices.length)
        walker = life.advance(job.dynamics, source, walker, time)
        walker, seen = observe_walker(job.dynamics, source, walker, random)
        row = jnp.int32(0)
        return walker, {name: _sample_of(*tally(seen, row)) for name, tally in tallies.items()}

    newborn = life.born(job.dynamics, source)
    return lax.scan(sample, newborn, (slices.starts, jnp.asarray(slices.numbers)))[1]


def window_sums(
    block: Block, window: tuple[float, float], samples: int, tallies: dict[str, Call]
) -> dict[str, Floats]:
    """Returns, by 'observable/name', the sums over the walkers of each one's own averages."""
    dtype = block.job.times.high.dtype
    starts, length = np.linspace(*window, samples, endpoint=False, retstep=True)
    numbers = np.arange(samples, dtype=np.uint32)
    slices = _Slices(CompensatedSum.split(starts, dtype), numbers, np.asarray(length, dtype))
    found = block.run(_samples, (block.bare_job, block.span, slices, tallies))
    counted = slice(block.span.skip, block.span.stop)
    return {
        f"{observable}/{name}": total
        for observable, sampled in found.items()
        for name, total in sampled.sums(counted).items()
    }
