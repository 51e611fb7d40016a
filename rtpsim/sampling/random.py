"""Random numbers that depend only on the seed, the walker's number, a stream and the walker's own
count.
"""

import contextlib
import copy
import enum
import functools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import get_opaque_trace_state

from rtpsim.errors import InputError
from rtpsim.sampling import elementary
from rtpsim.sampling.bits import Key, Words, philox
from rtpsim.sampling.elementary import Direction
from rtpsim.sampling.trees import Tree, count_below

MOST_STAGES = 4  # whole Gamma shapes up to this are products of uniforms
_DRAWN_WITHIN = (
    "a sampler draws within a loop, a branch, a map or a jit of JAX, where each pass would get "
    "the same number; draw before it or in a loop of Python, or use random.require for a "
    "rejection method"
)


class Stream(enum.IntEnum):
    """What random numbers are drawn for."""

    START = 0
    FIRST_DURATION = 1
    SOJOURN = 2
    ROTATION = 3
    BROWNIAN = 4
    BROWNIAN_SAMPLED = 5
    SPEED_FACTOR = 6
    RESET = 7
    PLACE = 8
    SCATTER = 9
    RARE = 10
    EVENT = 11
    VARIABLES = 12
    THINNING = 13
    WAIT = 14
    OUTCOME = 15
    DAUGHTER = 32
    FRESH_KEY = 255


def _label(stream: Stream, state: Any) -> Any:
    """Its lowest 12 bits are left to number the calls of the generator."""
    if isinstance(state, int):
        return np.uint32(stream << 24 | state << 12)
    return np.uint32(stream << 24) | jnp.asarray(state, np.uint32) << np.uint32(12)


class Source(NamedTuple):
    """The randomness of one walker.

    The seed is the generator's key, and all else is in its counter.
    """

    key: Key
    high: Array  # the upper half of the walker's 64-bit number
    low: Array
    dtype: Any

    def random(self, stream: Stream, count: Any, state: Any = 0) -> "Random":
        """Draws for the walker's `count`."""
        return Random(self, _label(stream, state), count)

    def words(self, label: Any, count: Any) -> Words:
        # The first round multiplies only the first and third words, so a walker's loop need not
        # repeat that.
        return philox(self.key, (self.low, count, self.high, label))

    def renewed(self, number: Array) -> "Source":
        """Returns a source that is independent of this one, and of those with other numbers."""
        zero = np.uint32(0)
        return self._replace(
            key=philox(self.key, (zero, number, zero, _label(Stream.FRESH_KEY, 0)))[:2]
        )


class Random:
    """What a sampler draws from.

    Each call returns fresh numbers, as an array of `shape` and `dtype`.
    """

    Direction = Direction  # for samplers that know a turn's cosine and sine
    log = staticmethod(elementary.log_near_one)

    def __init__(self, source: Source, label: Array, count: Array) -> None:
        self._source, self._label, self._count = source, label, count
        self._used = 0  # words, so far
        self._known: dict[int, Words] = {}  # by call of the generator
        self._has_long_tails = False
        self._trace: Any = None  # within which a plug-in must draw
        self.shape, self.dtype = source.low.shape, source.dtype
        self.accepted: Array | None = None

    def fork(self) -> "Random":
        """The same numbers again at no cost, for samplers of which a walker uses only one."""
        return copy.copy(self)

    def skip_past(self, forks: Iterable["Random"]) -> None:
        """Leaves out the numbers that any of its forks has used."""
        self._used = max(self._used, *(fork._used for fork in forks))

    @contextlib.contextmanager
    def long_tails(self, wanted: bool = True) -> Iterator[None]:
        """Within this, a variate takes two words, and its tail reaches a probability of 1e-19 in
        place of 2e-10.
        """
        before, self._has_long_tails = self._has_long_tails, wanted
        yield
        self._has_long_tails = before

    def for_a_plug_in(self, sample: Callable[["Random"], Tree]) -> Tree:
        """Calls a plug-in's sampler, which must not draw inside a loop or a branch of JAX."""
        self._trace = get_opaque_trace_state()
        drawn = sample(self)
        self._trace = None
        return jax.tree.map(lambda each: jnp.broadcast_to(each, self.shape), drawn)

    def require(self, condition: Array) -> None:
        """Rejects the draw where `condition` is false. The walker draws again later."""
        self.accepted = condition if self.accepted is None else self.accepted & condition

    def bits(self) -> Array:
        """32 random bits."""
        if self._trace is not None and self._trace != get_opaque_trace_state():
            raise InputError(_DRAWN_WITHIN)
        call, place = divmod(self._used, 4)
        if call not in self._known:
            self._known[call] = self._source.words(self._label + np.uint32(call), self._count)
        self._used += 1
        word = self._known[call][place]
        return word if word.shape == self.shape else jnp.broadcast_to(word, self.shape)

    def _in_cell(self, word: Array, width: float) -> Array:
        """The word numbers a cell of that width.

        Returns its middle, or for long tails a random place in it.
        """
        # Signed integers convert to floats in one instruction.
        cell = lax.bitcast_convert_type(word, np.int32).astype(self.dtype)
        if not self._has_long_tails:
            return cell * width + width / 2
        with self.long_tails(False):
            return cell * width + self._in_cell(self.bits() >> np.uint32(1), width * 2.0**-31)

    def uniform(self) -> Array:
        """Uniform between 0 and 1, and never either."""
        return jnp.minimum(
            self._in_cell(self.bits() >> np.uint32(1), 2.0**-31), 1 - np.finfo(self.dtype).epsneg
        )

    def exponential(self) -> Array:
        """Exponential with mean 1. The shortest values, which rule early times, keep their
        digits.
        """
        return -elementary.log_of_share(self._in_cell(self.bits(), 2.0**-32))

    def _signed(self) -> Array:
        """Uniform from -1 to 1, and never 0."""
        with self.long_tails(False):
            return self._in_cell(self.bits(), 2.0**-31)

    def cauchy(self) -> tuple[Array, Array]:
        """A Cauchy variate, as a numerator and a denominator.

        A small denominator, the tail, keeps its digits.
        """
        rise, run = elementary.slope(self._signed())
        return run, rise

    def direction(self) -> elementary.Direction:
        """Uniform on the circle."""
        return elementary.on_circle(self._signed())

    def unit_vector(self, dimensions: int) -> tuple[Array, ...]:
        """Uniform over all directions."""
        if dimensions == 1:
            return (jnp.where(self.uniform() < 0.5, 1, -1).astype(self.dtype),)
        if dimensions == 2:
            return tuple(self.direction())
        drop = 2 * self.uniform()
        return (1 - drop, *(jnp.sqrt(drop * (2 - drop)) * each for each in self.direction()))

    def by_cosine_law(self, normal: tuple[Array, ...]) -> tuple[Array, ...]:
        """A unit vector whose density is proportional to its cosine with the unit vector
        `normal`.
        """
        if len(normal) == 1:
            return normal
        if len(normal) == 2:
            share = self.uniform()
            return tuple(
                Direction(*normal).rotated((2 * jnp.sqrt(share * (1 - share)), 2 * share - 1))
            )
        # A uniform point of the unit sphere that touches the surface, as seen from where it does.
        # Never quite there.
        chord = [n + (1 - 1e-6) * each for n, each in zip(normal, self.unit_vector(3), strict=True)]
        return tuple(each * lax.rsqrt(sum(x * x for x in chord)) for each in chord)

    def normal_pair(self) -> tuple[Array, Array]:
        radius, angle = jnp.sqrt(2 * self.exponential()), self.direction()
        return radius * angle.cos, radius * angle.sin

    def normal(self) -> Array:
        """Normal with mean 0 and variance 1."""
        return (
            jnp.sqrt(2 * self.exponential())
            * elementary.small_direction(math.pi / 2 * self._signed()).sin
        )

    def choice(self, cumulative: Array) -> Array:
        """An index, given the running sum of the probabilities."""
        share = self.uniform()
        return count_below(cumulative[:-1], lambda edge: edge < share) + jnp.zeros(
            self.shape, np.int32
        )

    def gamma(self, shape: Array, stages: int | None = None) -> Array:
        """Gamma with scale 1. Unless `stages` settles the method (0 for rejection), it is chosen at
        run time.
        """

        def from_product(factors: Iterable[Array]) -> Array:
            product = functools.reduce(jnp.multiply, factors)
            return -elementary.log_near_one(product, product - 1)

        if stages:
            return from_product(self.uniform() for _ in range(stages))
        twin = self.fork()
        value = self._gamma_by_rejection(shape)
        if stages is None:
            whole = (shape == jnp.floor(shape)) & (shape > 1) & (shape <= MOST_STAGES)
            factors = (jnp.where(n < shape, twin.uniform(), 1) for n in range(MOST_STAGES))
            value = jnp.where(whole, from_product(factors), value)
            self.skip_past([twin])
        self.require(value >= 0)
        return value

    def _gamma_by_rejection(self, shape: Array) -> Array:
        """Marsaglia and Tsang's method (ACM TOMS 26, 363); negative where it rejects."""
        small = shape < 1
        mode = jnp.where(small, shape + 1, shape) - 1 / 3
        normal, threshold = self.normal(), self.exponential()
        step = normal * lax.rsqrt(9 * mode)
        root = jnp.maximum(1 + step, 1e-10)
        # What log(1 + step) has beyond its cubic. The series avoids a cancellation that large
        # shapes would magnify.
        series = (step * step) ** 2 * (
            -1 / 4 + step * (1 / 5 + step * (-1 / 6 + step * (1 / 7 - step / 8)))
        )
        direct = elementary.log_near_one(root, step) - step * (1 - step * (1 / 2 - step / 3))
        margin = threshold + 3 * mode * jnp.where(jnp.abs(step) < 0.1, series, direct)
        # An accepted margin is again exponential, so it can pay for the factor U^(1/shape) of small
        # shapes.
        value = (
            mode
            * root
            * root
            * root
            * jnp.exp(jnp.where(small, -1 / shape, 0) * jnp.maximum(margin, 0))
        )
        return jnp.where((margin > 0) & (step > -1), value, -1)
