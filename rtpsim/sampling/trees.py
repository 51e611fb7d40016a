"""Array operations, applied to every array of a tree."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

Tree = TypeVar("Tree")


def choose(condition: Array, new: Any, old: Any) -> Any:
    """Of two trees of one structure, whose leaves may be plain numbers."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), new, old)


def get_row(arrays: Tree, index: Array) -> Tree:
    def get(array: Array) -> Array:
        return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)

    return jax.tree.map(get, arrays)


def set_row(arrays: Tree, index: Array, rows: Tree) -> Tree:
    def put(array: Array, row: Array) -> Array:
        return lax.dynamic_update_index_in_dim(array, row, index, 0, allow_negative_indices=False)

    return jax.tree.map(put, arrays, rows)


def look_up(table: Array, index: Array) -> Array:
    """table[index], for indices within the table."""
    # The mask changes nothing, but proves to the compiler that it needs no bounds check.
    return table.at[index.astype("uint32") & (2 ** (len(table) - 1).bit_length() - 1)].get(mode="promise_in_bounds")
