"""Steps only the walkers that still have time to go, so that a few survivors do not cost what a whole block does."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.kernel.schedule import Carried
from rtpsim.kernel.wide import Wide

CPU_LANES, ACCELERATOR_GROUPS = 128, 8
STEPS_IN_A_ROUND = 64  # enough to hide the cost of dealing the lanes anew


def with_only_the_busy(
    one_pass: Callable[..., Any], walkers: Carried, left: Wide, on_cpu: bool, steps_in_a_pass: int
) -> Carried:
    """In each round the busy walkers are gathered into groups of a fixed width, advanced, and put back."""
    leaves, structure = jax.tree.flatten((left, walkers))
    block, word = len(left.high), np.dtype(f"uint{8 * left.high.dtype.itemsize}")
    lanes = min(block, CPU_LANES if on_cpu else max(block // ACCELERATOR_GROUPS, CPU_LANES))

    def packed(tree: Any) -> Array:
        """A row of plain bits for each walker, so that one gather moves all of it."""
        return jnp.stack(
            [
                lax.bitcast_convert_type(a, word) if a.dtype.kind == "f" else a.astype(word)
                for a in jax.tree.leaves(tree)
            ],
            axis=1,
        )

    def unpacked(rows: Array) -> Any:
        pairs = zip(jnp.unstack(rows, axis=1), leaves, strict=True)
        return jax.tree.unflatten(
            structure,
            (
                lax.bitcast_convert_type(a, like.dtype) if like.dtype.kind == "f" else a.astype(like.dtype)
                for a, like in pairs
            ),
        )

    def is_busy(rows: Array) -> Array:
        return lax.bitcast_convert_type(rows[:, 0], left.high.dtype) > 0

    def one_round(rows: Array) -> Array:
        busy = is_busy(rows)
        places = jnp.cumsum(busy, dtype=np.int32)
        order = (
            jnp.full(block, block, np.int32)
            .at[jnp.where(busy, places - 1, block)]
            .set(lax.iota(np.int32, block), mode="drop")
        )

        def one_group(group: Array, rows: Array) -> Array:
            chosen = lax.dynamic_slice_in_dim(order, group.astype(np.int32) * lanes, lanes)
            left, walkers = unpacked(rows.at[chosen].get(mode="fill", fill_value=0))
            first: Any = np.int32(0), walkers, left
            _, walkers, left = lax.while_loop(
                lambda carry: (carry[0] < STEPS_IN_A_ROUND) & jnp.any(carry[2].high > 0),
                lambda carry: (carry[0] + steps_in_a_pass, *one_pass(*carry[1:])),
                first,
            )
            return rows.at[chosen].set(packed((left, walkers)), mode="drop")

        return lax.fori_loop(np.int32(0), (places[-1] + (lanes - 1)) // lanes, one_group, rows)

    return unpacked(lax.while_loop(lambda rows: jnp.any(is_busy(rows)), one_round, packed((left, walkers))))[1]
