"""Random numbers that depend only on the seed, the walker's number, a stream and the walker's own count."""

import copy
import dataclasses
import enum
import functools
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
    PACE = 6
    RESET = 7


def _label(stream: Stream, state: Any) -> Array:
    return np.uint32(stream << 24) | jnp.asarray(state, np.uint32) << np.uint32(12)


@dataclasses.dataclass(frozen=True)
class Source:
    """The randomness of one block of walkers, which never straddles a multiple of 2³²."""

    key: Words
    low: Array  # the lower half of each walker's 64-bit number
    dtype: Any
    always: Array  # a truth that the compiler cannot see
    on_cpu: bool  # whether the schedule is the CPU's. An accelerator's can run there too, to be tested

    @classmethod
    def of(cls, seed: Words, high: Array, low: Array, dtype: Any, on_cpu: bool) -> "Source":
        """`high` is the upper half of the walkers' numbers."""
        source = cls(seed, low, dtype, high != np.uint32(2**32 - 1), on_cpu)
        return dataclasses.replace(source, key=source.once(lambda: threefry(seed, (high, np.uint32(0)))))

    def random(self, stream: Stream, count: Any, state: Any = 0) -> "Random":
        """Draws for each walker's `count`. Each call of the generator gives two variates."""
        return Random(self, _label(stream, state), count)

    def paired(self, stream: Stream, count: Array, state: Any, second: Any) -> "Random":
        """The generator's two words serve the counts 2n and 2n + 1. This is for one of them: the `second` or not."""
        return Random(self, _label(stream, state), count >> np.uint32(1), second=second)

    def rows(self, stream: Stream, count: Array, state: int, rows: int) -> "Random":
        """As `paired`, for an even number of `rows` from an even `count` on."""
        pairs = (count >> np.uint32(1)) + lax.iota(np.uint32, rows // 2)[:, None]
        return Random(self, _label(stream, state), pairs, rows=rows)

    def zeros(self, *leading: int) -> Array:
        return jnp.zeros((*leading, *self.low.shape), self.dtype)

    def settled(self, values: Tree) -> Tree:
        """For an accelerator's schedule, where it is nothing; but on a CPU it is what `once` is."""
        if self.on_cpu:
            return values

        def in_memory() -> Tree:
            return lax.cond(self.always, lambda: values, lambda: jax.tree.map(jnp.zeros_like, values))

        return lax.platform_dependent(cpu=in_memory, default=lambda: values)

    def updated(self, wanted: Array, new: Tree, old: Tree) -> Tree:
        """As `choose`, where the result takes the place of `old`.

        LLVM would make that a masked store, which is very slow on AMD's cores. It cannot if `old` seems to change.
        """

        def update(new: Array, old: Array) -> Array:
            return old if new is old else jnp.where(wanted, new, old * self.always if self.on_cpu else old)

        return jax.tree.map(update, new, old)

    def once(self, compute: Callable[[], Tree]) -> Tree:
        """Computes into memory, where XLA's CPU backend would repeat the work in each consumer.

        It fuses through `optimization_barrier` in JAX 0.10, but never through a branch.
        """
        if not self.on_cpu:
            return self.settled(compute())
        traced = jax.jit(compute, inline=True)  # once, for its shapes and for the branch
        shapes = traced.eval_shape()
        return lax.cond(self.always, traced, lambda: jax.tree.map(lambda s: lax.full(s.shape, 0, s.dtype), shapes))


class Random:
    """What a sampler draws from. Each call returns fresh numbers, as an array of `shape` and `dtype`."""

    Direction = Direction  # for samplers that know a turn's cosine and sine
    log = staticmethod(elementary.log_near_one)

    def __init__(self, source: Source, label: Array, count: Array, rows: int = 0, second: Any = None) -> None:
        self._source, self._label, self._rows, self._second = source, label, rows, second
        self._counter = tuple(jnp.broadcast_arrays(source.low, count))
        self._calls: Any = 0  # of the generator, so far
        self._known: dict[int, list[Array]] = {}  # by call
        self._spare: list[Array] = []
        self.shape, self.dtype = (rows, len(source.low)) if rows else self._counter[0].shape, source.dtype
        self.accepted: Array | None = None
        self.thrifty = False  # wastes no word; the streams of models that the first release knew cannot be so

    def fork(self) -> "Random":
        """The same numbers again at no cost, for samplers of which a walker uses only one."""
        twin = copy.copy(self)
        twin._spare = list(self._spare)
        return twin

    def once(self, draw: Callable[[], Tree]) -> Tree:
        """As `Source.once`. Words that are made inside it do not exist outside, so those left over are made again."""
        before = set(self._known)
        drawn = self._source.once(draw)
        for call in set(self._known) - before:
            del self._known[call]
        if self._spare and self._calls - 1 not in self._known:
            self._spare = self._generate(self._calls - 1)[: len(self._spare)]
        return drawn

    def require(self, condition: Array) -> None:
        """Rejects the draw where `condition` is false. The walker draws again later."""
        self.accepted = condition if self.accepted is None else self.accepted & condition

    def _generate(self, call: Any) -> list[Array]:
        source = self._source
        key = source.key[0], source.key[1] + self._label + jnp.asarray(call, np.uint32)
        if not source.on_cpu:
            # Adding this zero, which only the last stage of the compiler sees through, keeps the key's arithmetic
            # inside the walkers' kernel. Each of its scalar operations would otherwise be a launch of its own.
            zero = self._counter[1] >> np.uint32(31) >> np.uint32(1)
            key = source.key[0], (source.key[1] ^ zero) + self._label + jnp.asarray(call, np.uint32)
        if isinstance(self._second, bool):
            return [source.settled(threefry(key, self._counter)[self._second])]
        if self._second is not None:
            first, second = threefry(key, self._counter)
            return [source.once(lambda: jnp.where(self._second, second, first))]
        if not (source.on_cpu or self._rows):
            return list(source.settled(threefry(key, self._counter)))[::-1]
        pairs = source.once(lambda: interleaved(threefry(key, self._counter)))
        if self._rows:
            return [source.once(lambda: pairs.swapaxes(1, 2).reshape(self.shape))]
        return [*source.once(lambda: (pairs[..., 1], pairs[..., 0]))]

    def bits(self) -> Array:
        """32 random bits."""
        if not self._spare:
            if not isinstance(self._calls, int):
                return self._generate(self._calls)[-1]
            if self._calls not in self._known:
                self._known[self._calls] = self._generate(self._calls)
            self._spare = list(self._known[self._calls])
            self._calls += 1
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
        share = self.uniform()
        if len(cumulative) > 16:
            return jnp.searchsorted(cumulative[:-1], share, method="scan_unrolled")
        return sum(((edge < share).astype(np.int32) for edge in cumulative[:-1]), jnp.zeros(self.shape, np.int32))

    def gamma(self, shape: Array, stages: int | None = None) -> Array:
        """Gamma with scale 1. Unless `stages` settles the method (0 for rejection), it is chosen at run time."""
        first = self._calls
        in_turn = self.thrifty and stages is not None

        def branch(offset: Any = 0, known: bool = True) -> "Random":
            if in_turn:
                return self
            twin = self.fork()
            twin._calls, twin._spare, twin._known = first + offset, [], self._known if known else {}
            return twin

        def from_product(product: Array) -> Array:
            return -elementary.log_near_one(product, product - 1)

        def by_loop() -> Array:
            ones, count = jnp.ones(self.shape, self.dtype), shape.astype(np.uint32)
            return from_product(lax.fori_loop(np.uint32(0), count, lambda n, p: p * branch(n).uniform(), ones))

        self._calls += 0 if in_turn else MOST_STAGES
        if stages:
            return from_product(functools.reduce(jnp.multiply, (branch(n).uniform() for n in range(stages))))
        whole = (shape == jnp.floor(shape)) & (shape > 1) & (shape <= MOST_STAGES)
        if stages == 0:
            value = branch()._gamma_by_rejection(shape)
        elif self._source.on_cpu and not jnp.ndim(shape):
            value = lax.cond(whole, by_loop, lambda: branch(known=False)._gamma_by_rejection(shape))
        else:  # a branch would split the accelerator's kernel
            factors = (jnp.where(n < shape, branch(n).uniform(), 1) for n in range(MOST_STAGES))
            product = functools.reduce(jnp.multiply, factors)
            value = jnp.where(whole, from_product(product), branch()._gamma_by_rejection(shape))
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
