"""The compiled program: many blocks, one after another, each reduced by the functions that it is given."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.kernel.bits import Words
from rtpsim.kernel.block import Block, Sums
from rtpsim.kernel.calls import Call
from rtpsim.kernel.dynamics import Dynamics
from rtpsim.kernel.random import Source
from rtpsim.kernel.walk import Walk
from rtpsim.kernel.wide import Wide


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


def _is_sums(node: Any) -> bool:
    return isinstance(node, Sums)


def reduce_batch(layout: Layout, job: Job, span: Span) -> dict[str, Any]:
    """Counts are added up here. Sums are kept block by block, for the host to add in float64."""
    one_block = jax.jit(lambda index: reduce_block(layout, job, span, index))  # traced once for its two uses

    def empty(shape: Any) -> Any:
        leading = (layout.blocks,) if _is_sums(shape) else ()
        return jax.tree.map(lambda leaf: jnp.zeros(leading + leaf.shape, leaf.dtype), shape)

    def add_block(index: Array, totals: Any) -> Any:
        def add(total: Any, part: Any) -> Any:
            if _is_sums(part):
                return jax.tree.map(lambda kept, new: lax.dynamic_update_index_in_dim(kept, new, index, 0), total, part)
            return total + part

        return jax.tree.map(add, totals, one_block(index), is_leaf=_is_sums)

    totals = jax.tree.map(empty, one_block.eval_shape(np.int32(0)), is_leaf=_is_sums)
    return lax.fori_loop(np.int32(0), (span.stop + (layout.block - 1)) // layout.block, add_block, totals)
