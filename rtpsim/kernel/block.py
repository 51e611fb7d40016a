"""What an observable gets: a block of walkers, and ways to reduce over it that float32 does not spoil."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.basics.values import Floats
from rtpsim.kernel.calls import static
from rtpsim.kernel.walk import Snapshots, Walk

MOST_FOLDS, REDUCED_WIDTH = 8, 32


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Sums:
    """Sums of the walkers' differences from the block's first walker, in units of 2^power."""

    power: Array
    shift: Array
    first: Array
    second: Array
    names: tuple[str, ...] = static()
    pairs: tuple[tuple[int, int], ...] = static()

    def in_float64(self, walkers: Floats) -> dict[str, Floats]:
        """Plain sums of each feature 'a' and product 'a*b', from arrays with a leading axis of blocks."""
        arrays = self.power, self.shift, self.first, self.second
        power, shift, first, second = (np.asarray(array)[: len(walkers)] for array in arrays)
        unit = np.ldexp(1.0, power)
        shift, first = shift * unit, first * unit
        total = first + walkers.reshape(-1, *[1] * (shift.ndim - 1)) * shift
        sums = dict(zip(self.names, total.sum(axis=0), strict=True))
        for row, (a, b) in enumerate(self.pairs):
            product = second[:, row] * (unit[:, a] * unit[:, b]) + shift[:, a] * total[:, b] + shift[:, b] * first[:, a]
            sums[f"{self.names[a]}*{self.names[b]}"] = product.sum(axis=0)
        return sums


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Places:
    """Each walker's cell in an array of counts of that `shape`, numbered from 1. A 0 is not counted."""

    cells: Array
    shape: tuple[int, ...] = static()

    def counts(self) -> Array:
        counts = jnp.zeros(1 + math.prod(self.shape), np.int32)
        return counts.at[self.cells.ravel()].add(1, mode="promise_in_bounds")[1:].reshape(self.shape)


class Block(NamedTuple):
    walk: Walk
    snapshots: Snapshots  # at the observable's own times
    counted: Array  # false for the lanes outside the range of walkers that was asked for

    def _over_walkers(
        self, values: Array, pair: Callable[..., Array] = jnp.add, whole: Callable[..., Array] = jnp.sum
    ) -> Array:
        """A CPU folds the last axis first: there, folds fuse with the work that made `values`, as reductions do not."""
        folds = int(np.clip(values.shape[-1] // REDUCED_WIDTH, 1, MOST_FOLDS if self.walk.source.on_cpu else 1))
        return whole(functools.reduce(pair, jnp.split(values, folds, -1)), -1)

    def unit(self, *values: Array) -> tuple[Array, Array]:
        """A power of two above all walkers' values, as (its inverse, its exponent), so that products stay in range."""
        sizes = functools.reduce(jnp.maximum, map(jnp.abs, values)).astype(np.float32)
        # The bits of positive floats are ordered as the floats are, and a maximum of integers vectorises.
        largest = self._over_walkers(lax.bitcast_convert_type(sizes, np.int32), jnp.maximum, jnp.max)
        power = jnp.where(largest > 0, jnp.clip((largest >> 23) - 126, -120, 120), 0)
        return lax.bitcast_convert_type((127 - power) << 23, np.float32).astype(values[0].dtype)[..., None], power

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
        offsets = [jnp.where(self.counted, each - shifts[i][..., None], 0) for i, each in enumerate(features.values())]
        terms = [*offsets, *(offsets[a] * offsets[b] for a, b in pairs)]
        totals = [self._over_walkers(term) for term in terms]
        power = jnp.zeros(shifts.shape, np.int32) if powers is None else jnp.stack(list(powers))
        return Sums(power, shifts, jnp.stack(totals[: len(names)]), jnp.stack(totals[len(names) :]), names, pairs)

    def counts(self, place: Array, bins: int) -> Places:
        """How many walkers have each whole-number `place`. One more bin counts those outside 0 to bins - 1."""
        index = jnp.where((place >= 0) & (place < bins), place, bins).astype(np.int32).reshape(-1, place.shape[-1])
        cells = 1 + index + lax.iota(np.int32, len(index))[:, None] * (bins + 1)
        return Places(jnp.where(self.counted, cells, 0), (*place.shape[:-1], bins + 1))
