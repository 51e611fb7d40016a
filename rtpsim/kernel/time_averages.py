"""Time-averaged MSDs, summed along the way, so that memory grows with the longest lag and not with
the walk.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.basics import vectors
from rtpsim.basics.arrays import Floats, Indices
from rtpsim.basics.compensated import CompensatedSum
from rtpsim.basics.vectors import Vector
from rtpsim.kernel.block import Block, Job, Span, source_of
from rtpsim.sampling.random import Stream
from rtpsim.sampling.trees import look_up
from rtpsim.walker import life
from rtpsim.walker.life import Observation
from rtpsim.walker.observations import Life
from rtpsim.walker.snapshots import Snapshots

LONGEST_PART = 2**14  # samples in one call


def _parts(windows: Indices, length: int) -> Iterator[tuple[int, Indices]]:
    """A window's number, and up to `length` samples between the window before and its end."""
    for number, (start, stop) in enumerate(itertools.pairwise([0, *windows])):
        for first in range(start + 1, stop + 1, length):
            yield number, np.arange(first, min(first + length, stop + 1))


def _walk_on(
    shared: tuple[Job, Span, Observation, Array], index: Array, own: tuple[Life, Vector]
) -> tuple[Any, ...]:
    """The walker, its last positions in a ring, and by lag the sum of its squared displacements in
    this part.
    """
    (job, span, observations, lags), (walker, past) = shared, own
    last_slot = len(past[0]) - 1

    def observe(
        memory: tuple[Vector, CompensatedSum], seen: Snapshots, notes: tuple[Array, Array]
    ) -> tuple[Any, None]:
        (past, sums), (sample, counted_from) = memory, notes
        earlier = tuple(look_up(ring, (sample - lags) & last_slot) for ring in past)
        steps = tuple(now - then for now, then in zip(seen.displacement, earlier, strict=True))
        # A factor that all walkers share costs less than a choice for each.
        counts = jnp.where(counted_from >= lags, 1, 0).astype(steps[0].dtype)
        sums = sums.plus(counts * vectors.dot(steps, steps))
        written = (
            lax.dynamic_update_slice(
                ring, now[None], [sample & last_slot], allow_negative_indices=False
            )
            for now, ring in zip(seen.displacement, past, strict=True)
        )
        return (tuple(written), sums), None

    memory = past, CompensatedSum.of(jnp.zeros(len(lags), past[0].dtype))
    source = source_of(job, span, index)
    carried, _ = life.live(
        job.dynamics, source, walker, observations, observe, memory, Stream.BROWNIAN_SAMPLED
    )
    walker, (past, sums) = carried
    return (walker, past), sums.value


def time_averaged_msd(block: Block, interval: float, lags: Indices, windows: Indices) -> Floats:
    """By [lag, window, walker]. Lags and windows count intervals."""
    job, longest = block.bare_job, int(np.diff(windows, prepend=0).max())
    dtype = job.times.high.dtype
    # equal parts, which share one compiled kernel
    length = math.ceil(longest / math.ceil(longest / LONGEST_PART))
    ring = block.compiler.zeros((2 ** int(lags[-1] - 1).bit_length(), block.walkers), dtype)
    own = block.newborn(), (ring,) * job.dynamics.dimensions
    sums = np.zeros((len(windows), len(lags), block.walkers))
    for window, samples in _parts(windows, length):
        # the last one again, which does not count
        filled = np.pad(samples, (0, length - len(samples)), "edge")
        notes = (
            filled.astype(np.int32),
            np.pad(samples, (0, length - len(samples))).astype(np.int32),
        )
        observations = Observation(
            CompensatedSum.split(filled * interval, dtype), filled.astype(np.uint32), notes
        )
        own, part = block.run(_walk_on, (job, block.span, observations, lags.astype(np.int32)), own)
        sums[window] += np.asarray(part)
    starts = np.maximum(windows[None] - lags[:, None] + 1, 1)
    return sums.cumsum(axis=0).swapaxes(0, 1) / starts[..., None]
