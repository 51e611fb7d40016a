"""Steps only the walkers that still have time to go, so that a few survivors do not cost what a whole block does.

XLA's CPU backend will not make one function of a loop that holds a scatter, so there plain loops stand in for them.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.kernel.schedule import Carried
from rtpsim.kernel.wide import Wide
from rtpsim.sampling.trees import get_row, set_row

CPU_LANES, ACCELERATOR_GROUPS = 64, 8
DEALING_COST = 8.0  # of giving a walker a new lane, in steps


def _packed(tree: Any, word: Any) -> Array:
    """A row of plain bits for each walker, so that one gather moves all of it."""
    columns = (lax.bitcast_convert_type(a, word) if a.dtype.kind == "f" else a for a in jax.tree.leaves(tree))
    return jnp.stack([column.astype(word) for column in columns], axis=1)


def _unpacked(rows: Array, like: Any) -> Any:
    def restored(column: Array, like: Array) -> Array:
        return lax.bitcast_convert_type(column, like.dtype) if like.dtype.kind == "f" else column.astype(like.dtype)

    return jax.tree.map(restored, jax.tree.unflatten(jax.tree.structure(like), jnp.unstack(rows, axis=1)), like)


def _busy_first(busy: Array, on_cpu: bool) -> tuple[Array, Array]:
    """The numbers of the busy rows, followed by that of the last, which is idle; and how many are busy."""
    last = len(busy) - 1
    order = jnp.full(len(busy), last, np.int32)
    if not on_cpu:
        places = jnp.cumsum(busy, dtype=np.int32)
        numbers = lax.iota(np.int32, len(busy))
        return order.at[jnp.where(busy, places - 1, len(busy))].set(numbers, mode="drop"), places[-1]

    def append(row: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        order, count = found
        return set_row(order, count, row), count + get_row(busy, row).astype(np.int32)

    return lax.fori_loop(np.int32(0), np.int32(len(busy)), append, (order, np.int32(0)))


def _put_back(rows: Array, chosen: Array, group: Array, on_cpu: bool) -> Array:
    if not on_cpu:
        return rows.at[chosen].set(group, mode="promise_in_bounds")
    return lax.fori_loop(0, len(chosen), lambda lane, rows: set_row(rows, *get_row((chosen, group), lane)), rows)


def with_only_the_busy(for_a_while: Callable[..., Any], walkers: Carried, left: Wide, on_cpu: bool) -> Carried:
    """In each round the busy walkers are gathered into groups of a fixed width, advanced, and put back."""
    like, block, word = (left, walkers), len(left.high), np.dtype(f"uint{8 * left.high.dtype.itemsize}")
    lanes = min(block, CPU_LANES if on_cpu else max(block // ACCELERATOR_GROUPS, CPU_LANES))

    def is_busy(rows: Array) -> Array:
        return lax.bitcast_convert_type(rows[:, 0], left.high.dtype) > 0

    def one_round(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rows, order, count = carry
        patience = jnp.where(count > lanes, DEALING_COST, 1e30)  # the last group has no other to join

        def one_group(number: Array, rows: Array) -> Array:
            chosen = lax.dynamic_slice_in_dim(order, number.astype(np.int32) * lanes, lanes)
            left, walkers = _unpacked(rows.at[chosen].get(mode="promise_in_bounds"), like)
            walkers, left = for_a_while(walkers, left, patience=patience)
            return _put_back(rows, chosen, _packed((left, walkers), word), on_cpu)

        rows = lax.fori_loop(np.int32(0), (count + (lanes - 1)) // lanes, one_group, rows)
        return rows, *_busy_first(is_busy(rows), on_cpu)

    rows = jnp.pad(_packed(like, word), ((0, 1), (0, 0)))  # a last, idle walker fills the lanes that are left over
    rows, _, _ = lax.while_loop(lambda carry: carry[2] > 0, one_round, (rows, *_busy_first(is_busy(rows), on_cpu)))
    return _unpacked(rows[:-1], like)[1]
