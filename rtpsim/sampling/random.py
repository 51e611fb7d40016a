"""Random numbers that depend only on the seed, the walker's number, a stream and the walker's own count."""

import copy
import dataclasses
import enum
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.sampling import elementary
from rtpsim.sampling.bits import Words, interleaved, threefry
from rtpsim.sampling.elementary import Direction
from rtpsim.sampling.trees import Tree

MOST_STAGES = 4  # whole Gamma shapes up to this are products of uniforms


class Stream(enum.IntEnum):
    """Stored runs are resumed and merged, so these numbers must not change."""

    START = 0
    FIRST_DURATION = 1
    SOJOURN = 2
    WOBBLE = 3
    BROWNIAN = 4
    BROWNIAN_SAMPLED = 5


@dataclasses.dataclass(frozen=True)
class Source:
    """The randomness of one block of walkers, which never straddles a multiple of 2³²."""

    key: Words
    low: Array  # the lower half of each walker's 64-bit number
    dtype: Any
    always: Array | None  # on a CPU, a truth that the compiler cannot see

    @classmethod
    def of(cls, seed: Words, high: Array, low: Array, dtype: Any, on_cpu: bool) -> "Source":
        """`high` is the upper half of the walkers' numbers."""
        source = cls(seed, low, dtype, high != np.uint32(2**32 - 1) if on_cpu else None)
        return dataclasses.replace(source, key=source.once(lambda: threefry(seed, (high, np.uint32(0)))))

    @property
    def on_cpu(self) -> bool:
        return self.always is not None

    def random(self, stream: Stream, count: Array, state: int = 0, rows: int = 0) -> "Random":
        """Draws for each walker's `count`, or for an even number of `rows` from an even `count` on."""
        return Random(self, stream << 24 | state << 12, count, rows)

    def zeros(self, *leading: int) -> Array:
        return jnp.zeros((*leading, *self.low.shape), self.dtype)

    def once(self, compute: Callable[[], Tree]) -> Tree:
        """Computes into memory, where XLA's CPU backend would repeat the work in each consumer.

        It fuses through `optimization_barrier` in JAX 0.10, but never through a branch.
        """
        if not self.on_cpu:
            return compute()
        traced = jax.jit(compute, inline=True)  # once, for its shapes and for the branch
        shapes = traced.eval_shape()
        return lax.cond(self.always, traced, lambda: jax.tree.map(lambda s: lax.full(s.shape, 0, s.dtype), shapes))


class Random:
    """What a sampler draws from. Each call returns fresh numbers, as an array of `shape` and `dtype`."""

    Direction = Direction  # for samplers that know a turn's cosine and sine

    def __init__(self, source: Source, label: int, count: Array, rows: int) -> None:
        self._source, self._rows = source, rows
        self._label: Any = label
        if rows:  # the generator's two words serve two neighbouring rows
            count = (count >> np.uint32(1)) + lax.iota(np.uint32, rows // 2)[:, None]
        self._counter = tuple(jnp.broadcast_arrays(source.low, count))
        self._spare: list[Array] = []
        self.shape, self.dtype = (rows, len(source.low)) if rows else self._counter[0].shape, source.dtype
        self.accepted: Array | None = None

    def require(self, condition: Array) -> None:
        """Rejects the draw where `condition` is false. The walker draws again later."""
        self.accepted = condition if self.accepted is None else self.accepted & condition

    def bits(self) -> Array:
        """32 random bits."""
        if not self._spare:
            key = self._source.key[0], self._source.key[1] + jnp.asarray(self._label, np.uint32)
            pairs = self._source.once(lambda: interleaved(threefry(key, self._counter)))
            self._label += 1
            if self._rows:
                return self._source.once(lambda: pairs.swapaxes(1, 2).reshape(self.shape))
            self._spare = [*self._source.once(lambda: (pairs[..., 1], pairs[..., 0]))]
        return self._spare.pop()

    def _whole(self) -> Array:
        """Uniform on 0 to 2³¹ - 1. Signed integers convert to floats in one instruction."""
        return lax.bitcast_convert_type(self.bits() >> np.uint32(1), np.int32)

    def _fraction(self, whole: Array) -> Array:
        return whole.astype(self.dtype) * 2.0**-31 + 2.0**-32

    def uniform(self) -> Array:
        """Uniform between 0 and 1, and never either."""
        return jnp.minimum(self._fraction(self._whole()), 1 - np.finfo(self.dtype).epsneg)

    def exponential(self) -> Array:
        """Exponential with mean 1. The shortest values, which rule early times, keep their digits."""
        whole = self._whole()
        return -elementary.log_near_one(self._fraction(whole), -self._fraction(0x7FFFFFFF - whole))

    def _signed(self) -> Array:
        """Uniform between -1 and 1, and never either."""
        whole = lax.bitcast_convert_type(self.bits(), np.int32)
        return whole.astype(self.dtype) * (2.0**-31 * float(1 - np.finfo(self.dtype).epsneg))

    def cauchy(self) -> Array:
        """The tangent of an angle that is uniform between -π/2 and π/2."""
        return elementary.tangent(self._signed())

    def direction(self) -> elementary.Direction:
        """Uniform on the circle."""
        return Direction.from_half_tangent(self.cauchy())

    def normal_pair(self) -> tuple[Array, Array]:
        radius, angle = jnp.sqrt(2 * self.exponential()), self.direction()
        return radius * angle.cos, radius * angle.sin

    def normal(self) -> Array:
        """Normal with mean 0 and variance 1."""
        return jnp.sqrt(2 * self.exponential()) * elementary.small_direction(math.pi / 2 * self._signed()).sin

    def choice(self, cumulative: Array) -> Array:
        """An index, given the running sum of the probabilities."""
        method = "compare_all" if len(cumulative) <= 16 else "scan_unrolled"
        return jnp.searchsorted(cumulative[:-1], self.uniform(), method=method)

    def gamma(self, shape: Array) -> Array:
        """Gamma with scale 1. The shape is traced, so the choice of method is made at run time."""
        label, self._label = self._label, self._label + MOST_STAGES

        def branch(offset: Any = 0) -> "Random":
            twin = copy.copy(self)
            twin._label, twin._spare = label + offset, []
            return twin

        def by_stages() -> Array:
            ones, stages = jnp.ones(self.shape, self.dtype), shape.astype(np.uint32)
            product = lax.fori_loop(np.uint32(0), stages, lambda stage, so_far: so_far * branch(stage).uniform(), ones)
            return -elementary.log_near_one(product, product - 1)

        whole = (shape == jnp.floor(shape)) & (shape > 1) & (shape <= MOST_STAGES)
        value = lax.cond(whole, by_stages, lambda: branch()._gamma_by_rejection(shape))
        self.require(value >= 0)
        return value

    def _gamma_by_rejection(self, shape: Array) -> Array:
        """Marsaglia and Tsang's method (ACM TOMS 26, 363); negative where it rejects."""
        small = shape < 1
        mode = jnp.where(small, shape + 1, shape) - 1 / 3
        normal, threshold = self.normal(), self.exponential()
        step = self._source.once(lambda: normal * lax.rsqrt(9 * mode))
        root = jnp.maximum(1 + step, 1e-10)
        # What log(1 + step) has beyond its cubic. The series avoids a cancellation that large shapes would magnify.
        series = (step * step) ** 2 * (-1 / 4 + step * (1 / 5 + step * (-1 / 6 + step * (1 / 7 - step / 8))))
        direct = elementary.log_near_one(root, step) - step * (1 - step * (1 / 2 - step / 3))
        margin = threshold + 3 * mode * jnp.where(jnp.abs(step) < 0.1, series, direct)
        # An accepted margin is again exponential, so it can pay for the factor U^(1/shape) of small shapes.
        value = mode * root * root * root * jnp.exp(jnp.where(small, -1 / shape, 0) * jnp.maximum(margin, 0))
        return jnp.where((margin > 0) & (step > -1), value, -1)
