"""The compiled program: many blocks, one after another, each reduced by the functions that it is given."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.kernel.block import Block, Places
from rtpsim.kernel.calls import Call
from rtpsim.kernel.dynamics import Dynamics
from rtpsim.kernel.walk import Walk
from rtpsim.kernel.wide import Wide
from rtpsim.sampling.bits import Words
from rtpsim.sampling.random import Source
from rtpsim.sampling.trees import set_row


class Layout(NamedTuple):
    """Shapes that suit a device. They change results by rounding at most, and counts not at all."""

    block: int  # walkers that advance together; a power of two
    blocks: int  # the most blocks in one call
    on_cpu: bool


class Reducer(NamedTuple):
    call: Call
    rows: Any | None  # its times among the job's; None for all of them


class Job(NamedTuple):
    dynamics: Dynamics
    seed: Words
    times: Wide
    reducers: dict[str, Reducer]


class Span(NamedTuple):
    """Walkers `skip` to `stop`, counted from the walker (high, low), which begins a block."""

    high: Any
    low: Any
    skip: Any
    stop: Any


def reduce_block(layout: Layout, job: Job, span: Span, index: Any = 0) -> dict[str, Any]:
    lanes = index * np.int32(layout.block) + lax.iota(np.int32, layout.block)
    source = Source.of(job.seed, span.high, span.low + lanes.astype(np.uint32), job.times.high.dtype, layout.on_cpu)
    walk = Walk(job.dynamics, source)
    snapshots = walk.snapshots(job.times)
    counted = (lanes >= span.skip) & (lanes < span.stop)

    def reduce(call: Call, rows: Array | None) -> Any:
        return call(Block(walk, snapshots if rows is None else jax.tree.map(lambda a: a[rows], snapshots), counted))

    return {name: reduce(*reducer) for name, reducer in job.reducers.items()}


def _is_places(node: Any) -> bool:
    return isinstance(node, Places)


def reduce_batch(layout: Layout, job: Job, span: Span) -> dict[str, Any]:
    """Sums are kept block by block, for the host to add in float64.

    Places are counted at the end, because XLA's CPU backend will not make one function of a loop with a scatter.
    """
    one_block = jax.jit(lambda index: reduce_block(layout, job, span, index))  # traced once for its two uses

    def add_block(index: Array, kept: Any) -> Any:
        return set_row(kept, index, one_block(index))

    if layout.blocks == 1:
        kept = jax.tree.map(lambda row: row[None], one_block(np.int32(0)))
    else:
        shapes = one_block.eval_shape(np.int32(0))
        empty = jax.tree.map(lambda row: jnp.zeros((layout.blocks, *row.shape), row.dtype), shapes)
        kept = lax.fori_loop(np.int32(0), (span.stop + (layout.block - 1)) // layout.block, add_block, empty)
    return jax.tree.map(lambda part: part.counts() if _is_places(part) else part, kept, is_leaf=_is_places)
