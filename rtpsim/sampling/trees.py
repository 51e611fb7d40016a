"""Small tools for traced arrays and trees of them."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Tree = TypeVar("Tree")
FEW_EDGES = 16  # to which comparing a value is quicker than a search


def static(**options: Any) -> Any:
    """A field of a dataclass that is compiled in, not traced."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def record(kind: type[Tree]) -> type[Tree]:
    """Makes a class a frozen dataclass that can be passed to compiled code."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(kind))


def anywhere(conditions: Iterable[Array | bool]) -> Array:
    return functools.reduce(jnp.logical_or, conditions, jnp.zeros((), bool))


def choose(condition: Array | bool, new: Any, old: Any) -> Any:
    """Of two trees of one structure, whose leaves may be plain numbers.

    A condition that is known costs nothing.
    """
    if isinstance(condition, bool):
        return new if condition else old
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), new, old)


def when(condition: Array, change: Callable[[Tree], Tree], value: Tree) -> Tree:
    """`if condition: value = change(value)`."""
    return lax.cond(condition, change, lambda same: same, value)


@jax.jit
def in_any_lane(condition: Array) -> Array:
    """The condition itself, or whether it holds for any of the walkers that move together: the back
    end chooses.

    Lanes wait for each other anyway, so a loop may use this to let them work ahead. Results must
    not depend on it, and it must not stand in a branch that only some walkers take.
    """
    return condition | condition  # a bare argument would leave no trace


def first_few(entries: list[tuple[Array, Tree]], count: int) -> list[tuple[Array, Tree]]:
    """Of pairs of a condition and a tree, `count` that include the first so many whose condition
    holds.
    """
    kept = entries[:count]
    for is_there, tree in entries[count:]:
        for number, (is_taken, present) in enumerate(kept):
            kept[number] = is_taken | is_there, choose(is_taken, present, tree)
            is_there &= is_taken
    return kept


def least(first: Array, *others: Array) -> Array:
    """Of the `others`, any that is NaN is passed over."""
    return functools.reduce(lambda best, other: jnp.where(other < best, other, best), others, first)


def count_below(edges: Array, is_below: Callable[[Array], Array]) -> Any:
    """For how many of the ascending `edges` that holds."""
    if len(edges) <= FEW_EDGES:
        return sum((is_below(edge).astype(np.int32) for edge in edges), np.int32(0))

    def try_more(count: Array, more: Array) -> tuple[Array, None]:
        tried = jnp.minimum(count + more, np.int32(len(edges)))
        return jnp.where(is_below(look_up(edges, tried - 1)), tried, count), None

    halvings = 2 ** np.arange(len(edges).bit_length(), dtype=np.int32)[::-1]
    return lax.scan(try_more, jnp.zeros(is_below(edges[0]).shape, np.int32), jnp.asarray(halvings))[
        0
    ]


def look_up(table: Array, index: Array) -> Array:
    """table[index], for an index that is not negative."""
    return jnp.asarray(table).at[index].get(mode="clip", wrap_negative_indices=False)


def row_of(table: Array, index: Array | int) -> Array:
    return lax.dynamic_index_in_dim(table, index, keepdims=False, allow_negative_indices=False)
