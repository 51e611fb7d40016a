"""The kernel that XLA makes of `jax.vmap`.

It serves any device and any function, and is the reference for the others.
"""

import dataclasses
import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.backends.host_sums import binned_on_host, weighted_on_host
from rtpsim.backends.interface import Count, Function, Sum, Tree, is_reduced
from rtpsim.sampling.trees import static


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Summed:
    """Sums that float32 does not spoil, since a TPU has nothing better.

    Each feature is in units of 2^power, and is taken about its value for one walker, the `shift`.
    """

    walkers: Array
    power: Array
    shift: Array
    sums: Array
    pairs: tuple[tuple[int, int], ...] = static()

    def in_float64(self) -> np.ndarray:
        walkers, power, shift, sums = map(
            np.asarray, (self.walkers, self.power, self.shift, self.sums)
        )
        unit = np.ldexp(1.0, power)
        shift, first = shift * unit, sums[: len(unit)] * unit
        total = first + walkers * shift
        products = (
            second * (unit[a] * unit[b]) + shift[a] * total[b] + shift[b] * first[a]
            for second, (a, b) in zip(sums[len(unit) :], self.pairs, strict=True)
        )
        return np.stack([*total, *products])


def _in_units(values: Array) -> tuple[Array, Array]:
    """Divides the values by a power of two above them all, and returns its exponent too.

    Their products then stay in range.
    """
    largest = jnp.abs(values).max(axis=-1).astype(np.float32)
    exponent = lax.bitcast_convert_type(largest, np.int32) >> 23
    power = jnp.where(largest > 0, jnp.clip(exponent - 126, -120, 120), 0)
    inverse = lax.bitcast_convert_type((127 - power) << 23, np.float32)
    return values * inverse.astype(values.dtype)[..., None], power


def _with_axes_of(counted: Array, like: Array) -> Array:
    """Gives it as many axes. Those that it lacks come just before that of the walkers."""
    return jnp.expand_dims(counted, tuple(range(counted.ndim - 1, like.ndim - 1)))


def _add_up(node: Sum) -> _Summed:
    counted = _with_axes_of(node.counted, node.factors[0])
    factors, powers = zip(
        *(_in_units(jnp.where(counted, each, 0)) for each in node.factors), strict=True
    )
    features = [math.prod(factors[number] for number in feature) for feature in node.features]
    chosen = jnp.argmax(counted, axis=-1, keepdims=True)
    shifts = [jnp.take_along_axis(feature, chosen, axis=-1) for feature in features]
    offsets = [
        jnp.where(counted, feature - shift, 0)
        for feature, shift in zip(features, shifts, strict=True)
    ]
    sums = [
        term.sum(axis=-1) for term in (*offsets, *(offsets[a] * offsets[b] for a, b in node.pairs))
    ]
    power = jnp.stack([sum(powers[number] for number in feature) for feature in node.features])
    return _Summed(
        counted.sum(axis=-1), power, jnp.stack(shifts)[..., 0], jnp.stack(sums), node.pairs
    )


def _count_cells(node: Count) -> Array:
    is_inside = (node.cells >= 0) & (node.cells < node.size)
    cells = jnp.where(_with_axes_of(node.counted, node.cells) & is_inside, node.cells, node.size)
    return (
        jnp.zeros(node.size + 1, np.int32).at[cells.ravel()].add(1, mode="promise_in_bounds")[:-1]
    )


def reduced(tree: Tree) -> Tree:
    """Does the device's part of the reduction.

    Every array in `tree` has a last axis of walkers.
    """

    def reduce(node: Tree) -> Tree:
        # weights need the range of float64
        if not is_reduced(node) or node.weight_root is not None:
            return node
        if isinstance(node, Count) and node.factors:
            return node
        return _add_up(node) if isinstance(node, Sum) else _count_cells(node)

    return jax.tree.map(reduce, tree, is_leaf=is_reduced)


def finished(tree: Tree) -> Tree:
    """Does the host's part of the reduction."""

    def finish(node: Tree) -> Tree:
        if isinstance(node, Count) and node.factors:
            return binned_on_host(node)
        if is_reduced(node):
            roots = np.asarray(node.weight_root, float)
            # alike at all times
            return weighted_on_host(node, roots.reshape(-1, roots.shape[-1])[0, :, None] ** 4)
        return node.in_float64() if isinstance(node, _Summed) else node

    return jax.tree.map(
        finish, tree, is_leaf=lambda node: is_reduced(node) or isinstance(node, _Summed)
    )


def over_walkers(function: Function, walkers: int, shared: Tree, own: Tree) -> Tree:
    return jax.vmap(function, (None, 0, -1), -1)(shared, lax.iota(np.int32, walkers), own)


def for_arrays(
    function: Callable[..., Tree], device: jax.Device, *shapes: Tree
) -> Callable[..., Tree]:
    sharding = jax.sharding.make_single_device_sharding(device)
    placed = jax.tree.map(
        lambda each: jax.ShapeDtypeStruct(each.shape, each.dtype, sharding=sharding), shapes
    )
    compiled = jax.jit(lambda *arguments: reduced(function(*arguments))).lower(*placed).compile()
    return lambda *arguments: finished(compiled(*jax.device_put(arguments, device)))


def for_walkers(
    function: Function, walkers: int, device: jax.Device, shared: Tree, own: Tree
) -> Callable[..., Tree]:
    return for_arrays(functools.partial(over_walkers, function, walkers), device, shared, own)
