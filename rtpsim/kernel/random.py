"""Random numbers that depend on the seed, the walker's number, a stream and the walker's own count, and nothing else."""

import dataclasses
import enum
import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rtpsim.kernel import elementary
from rtpsim.kernel.bits import Words, interleaved, threefry
from rtpsim.kernel.elementary import Direction

Tree = TypeVar("Tree")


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

    seed: Words
    high: Array  # the upper half of the walkers' 64-bit numbers
    low: Array  # the lower half, one for each walker
    dtype: Any
    on_cpu: bool

    def random(self, stream: Stream, count: Array, state: int = 0) -> "Random":
        return Random(self, stream << 24 | state << 12, count)

    def zeros(self, *leading: int) -> Array:
        return jnp.zeros((*leading, *self.low.shape), self.dtype)

    def once(self, compute: Callable[[], Tree]) -> Tree:
        """Computes into memory, where XLA's CPU backend would repeat the work in each consumer.

        It fuses through `optimization_barrier` in JAX 0.10, but never through a branch.
        """
        if not self.on_cpu:
            return compute()
        always = self.high != np.uint32(2**32 - 1)
        shapes = jax.eval_shape(compute)
        return lax.cond(always, compute, lambda: jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), shapes))


class Random:
    """What a sampler draws from. Each call returns fresh numbers, as an array of `shape` and `dtype`."""

    Direction = Direction  # for samplers that know a turn's cosine and sine

    def __init__(self, source: Source, label: int, count: Array) -> None:
        self._source, self._label = source, label
        self._counter = tuple(jnp.broadcast_arrays(source.low, count))
        self._spare: list[Array] = []
        self.shape, self.dtype = self._counter[0].shape, source.dtype
        self.accepted: Array | None = None

    def require(self, condition: Array) -> None:
        """Rejects the draw where `condition` is false. The walker draws again later."""
        self.accepted = condition if self.accepted is None else self.accepted & condition

    def bits(self) -> Array:
        """32 random bits."""
        if not self._spare:
            key = threefry(self._source.seed, (self._source.high, np.uint32(self._label)))
            pairs = self._source.once(lambda: interleaved(threefry(key, self._counter)))
            self._spare = [pairs[..., 1], pairs[..., 0]]
            self._label += 1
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

    def half_direction(self) -> elementary.Direction:
        """Uniform between -π/2 and π/2."""
        signed = lax.bitcast_convert_type(self.bits(), np.int32)
        return self._source.once(lambda: elementary.small_direction(signed.astype(self.dtype) * (math.pi * 2.0**-32)))

    def direction(self) -> elementary.Direction:
        """Uniform on the circle."""
        return elementary.from_half(self.half_direction())

    def normal_pair(self) -> tuple[Array, Array]:
        radius, angle = jnp.sqrt(2 * self.exponential()), self.direction()
        return radius * angle.cos, radius * angle.sin

    def normal(self) -> Array:
        """Normal with mean 0 and variance 1."""
        return jnp.sqrt(2 * self.exponential()) * self.half_direction().sin

    def choice(self, cumulative: Array) -> Array:
        """An index, given the running sum of the probabilities."""
        method = "compare_all" if len(cumulative) <= 16 else "scan_unrolled"
        return jnp.searchsorted(cumulative[:-1], self.uniform(), method=method)

    def gamma(self, shape: Array) -> Array:
        """Gamma with scale 1, by Marsaglia and Tsang's rejection method (ACM TOMS 26, 363)."""
        small = shape < 1
        mode = jnp.where(small, shape + 1, shape) - 1 / 3
        step = self.normal() * lax.rsqrt(9 * mode)
        root = jnp.maximum(1 + step, 1e-10)
        # What log(1 + step) has beyond its cubic. The series avoids a cancellation that large shapes would magnify.
        series = (step * step) ** 2 * (-1 / 4 + step * (1 / 5 + step * (-1 / 6 + step * (1 / 7 - step / 8))))
        direct = elementary.log_near_one(root, step) - step * (1 - step * (1 / 2 - step / 3))
        margin = self.exponential() + 3 * mode * jnp.where(jnp.abs(step) < 0.1, series, direct)
        self.require((margin > 0) & (step > -1))
        # An accepted margin is again exponential, so it can pay for the factor U^(1/shape) of small shapes.
        return mode * root * root * root * jnp.exp(jnp.where(small, -1 / shape, 0) * jnp.maximum(margin, 0))
