"""Linear interpolation in a table, whose slopes are tables too, and whose bounds come from its
steepest nearby cell.
"""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.sampling.trees import count_below, look_up

# on a slope's range, so that its jump between two cells, an event, does not also count as a wave
SLOPE_SPANS = 4


class TracedTable(NamedTuple):
    """As `formulas/grid.py` makes it."""

    values: Array
    steepest: Array
    spans: Array
    levels: Array
    counts: Array
    periodic: Array

    def cell(self, index: Array, axis: int) -> tuple[Array, Array, Array]:
        """The nodes on either side of a fractional `index`, and its share of the way between
        them.
        """
        count, repeats = self.counts[axis], self.periodic[axis] != 0
        size = count.astype(index.dtype)
        index = jnp.where(
            repeats, index - size * jnp.floor(index / size), jnp.clip(index, 0, size - 1)
        )
        lower = jnp.clip(jnp.floor(index), 0, size - 1).astype(np.int32)
        return (
            lower,
            jnp.where(lower + 1 < count, lower + 1, jnp.where(repeats, 0, lower)),
            index - lower.astype(index.dtype),
        )

    def spread(self, middle: list[Array], reach: list[Array]) -> Array:
        """The most by which the first row differs, within `reach` of a `middle`, from its value
        there.
        """
        widest = functools.reduce(jnp.maximum, reach)
        level = count_below(
            jnp.asarray(2.0 ** np.arange(len(self.levels) - 1), widest.dtype),
            lambda edge: edge < widest,
        )
        block = jnp.int32(0)
        for axis, index in enumerate(middle):
            block = block * (((self.counts[axis] - 1) >> level) + 1) + (
                self.cell(index, axis)[0] >> level
            )
        return look_up(self.steepest[0], look_up(self.levels, level) + block) * sum(
            reach[1:], reach[0]
        )


@jax.jit
def tabulated(table: TracedTable, *indices: Array) -> Array:
    """The first row. `traces.py` knows this function by its name."""
    cells, total = (
        [table.cell(index, axis) for axis, index in enumerate(indices)],
        jnp.zeros_like(indices[0]),
    )
    for corner in itertools.product((0, 1), repeat=len(indices)):
        node, weight = jnp.int32(0), jnp.ones_like(total)
        for axis, (side, (*nodes, share)) in enumerate(zip(corner, cells, strict=True)):
            node, weight = (
                node * table.counts[axis] + nodes[side],
                weight * (share if side else 1 - share),
            )
        total += weight * look_up(table.values[0], node)
    return total


def interpolated(table: TracedTable, *indices: Array) -> Array:
    """Its slope is the derivative of its values, and so jumps at the edge of each cell."""

    @jax.custom_jvp
    def value(table: TracedTable, indices: tuple[Array, ...]) -> Array:
        return tabulated(table, *indices)

    @value.defjvp
    def with_slopes(
        given: tuple[TracedTable, tuple[Array, ...]], changes: tuple[TracedTable, tuple[Array, ...]]
    ) -> tuple[Array, Array]:
        (table, indices), change = given, jnp.zeros_like(given[1][0])
        for axis, index in enumerate(indices):
            rows = {
                name: getattr(table, name)[axis + 1 :] for name in ("values", "steepest", "spans")
            }
            rows["spans"] = SLOPE_SPANS * rows["spans"]
            repeats, last = table.periodic[axis] != 0, (table.counts[axis] - 1).astype(index.dtype)
            node = jnp.floor(jnp.where(repeats, index, jnp.clip(index, -0.5, last + 0.5)))
            at_the_node = lax.stop_gradient((*indices[:axis], node, *indices[axis + 1 :]))
            slope = tabulated(table._replace(**rows), *at_the_node)
            change += jnp.where(repeats | (node >= 0), slope, 0) * changes[1][axis]
        return value(table, indices), change

    return value(table, indices)
