"""What an observable gets: a block of walkers, and ways to reduce over it that float32 does not spoil."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.kernel.walk import Snapshots, Walk
from rtpsim.model.values import Floats

FOLDS = 8


def _over_walkers(values: Array, pair: Callable[..., Array] = jnp.add, whole: Callable[..., Array] = jnp.sum) -> Array:
    """Folds the last axis before reducing it: folds fuse with the work that made `values`, as reductions do not."""
    return whole(functools.reduce(pair, jnp.split(values, FOLDS, -1)), -1)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Sums:
    """Sums of the walkers' differences from the block's first walker, in units of 2^power."""

    names: tuple[str, ...] = dataclasses.field(metadata={"static": True})
    pairs: tuple[tuple[int, int], ...] = dataclasses.field(metadata={"static": True})
    power: Array
    shift: Array
    first: Array
    second: Array

    def in_float64(self, walkers: Floats) -> dict[str, Floats]:
        """Plain sums of each feature 'a' and product 'a*b', from arrays with a leading axis of blocks."""
        power, shift, first, second = (
            np.asarray(a)[: len(walkers)] for a in (self.power, self.shift, self.first, self.second)
        )
        unit = np.ldexp(1.0, power)
        shift, first = shift * unit, first * unit
        total = first + walkers.reshape(-1, *[1] * (shift.ndim - 1)) * shift
        sums = dict(zip(self.names, total.sum(axis=0), strict=True))
        for row, (a, b) in enumerate(self.pairs):
            product = second[:, row] * (unit[:, a] * unit[:, b]) + shift[:, a] * total[:, b] + shift[:, b] * first[:, a]
            sums[f"{self.names[a]}*{self.names[b]}"] = product.sum(axis=0)
        return sums


class Block(NamedTuple):
    walk: Walk
    snapshots: Snapshots  # at the observable's own times
    counted: Array  # false for the lanes outside the range of walkers that was asked for

    @staticmethod
    def unit(*values: Array) -> tuple[Array, Array]:
        """A power of two above all walkers' values, as (its inverse, its exponent), so that products stay in range."""
        largest = _over_walkers(functools.reduce(jnp.maximum, map(jnp.abs, values)), jnp.maximum, jnp.max)
        power = jnp.clip(jnp.frexp(largest)[1], -120, 120).astype(np.int32)
        return lax.bitcast_convert_type((127 - power) << 23, np.float32).astype(largest.dtype)[..., None], power

    def sums(
        self,
        features: dict[str, Array],
        powers: Sequence[Array] | None = None,
        products: Sequence[tuple[str, str]] = (),
    ) -> Sums:
        """Sums over the last axis: of each feature, its square, and the named products.

        Features of one shape, each in units of 2^power.
        """
        names = tuple(features)
        pairs = (*((i, i) for i in range(len(names))), *((names.index(a), names.index(b)) for a, b in products))
        shifts = jnp.stack([value[..., 0] for value in features.values()])
        offsets = [
            jnp.where(self.counted, value - shifts[i][..., None], 0) for i, value in enumerate(features.values())
        ]
        return Sums(
            names,
            pairs,
            power=jnp.zeros(shifts.shape, np.int32) if powers is None else jnp.stack(list(powers)),
            shift=shifts,
            first=jnp.stack([_over_walkers(offset) for offset in offsets]),
            second=jnp.stack([_over_walkers(offsets[a] * offsets[b]) for a, b in pairs]),
        )

    def counts(self, place: Array, bins: int) -> Array:
        """How many walkers have each whole-number `place`. One more bin counts those outside 0 to bins - 1."""
        index = jnp.where((place >= 0) & (place < bins), place, bins).astype(np.int32).reshape(-1, place.shape[-1])
        index = index + lax.iota(np.int32, len(index))[:, None] * (bins + 1)
        weights = jnp.broadcast_to(self.counted.astype(np.int32), index.shape)
        counts = (
            jnp.zeros(len(index) * (bins + 1), np.int32)
            .at[index.ravel()]
            .add(weights.ravel(), mode="promise_in_bounds")
        )
        return counts.reshape(*place.shape[:-1], bins + 1)
