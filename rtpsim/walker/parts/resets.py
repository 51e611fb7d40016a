"""Resets: place, heading and state are drawn as at time 0."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from rtpsim.basics.calls import optional_argument
from rtpsim.basics.compensated import CompensatedSum
from rtpsim.basics.countdown import Countdown
from rtpsim.model import Model
from rtpsim.model.timing import Timing
from rtpsim.sampling.random import Random, Source, Stream
from rtpsim.sampling.trees import record
from rtpsim.walker import draws
from rtpsim.walker.births import STRIDE, draw_birth
from rtpsim.walker.context import StepContext
from rtpsim.walker.parts.part import Part
from rtpsim.walker.parts.timed import TimedEvent
from rtpsim.walker.parts.variables import Setter
from rtpsim.walker.samplers import Sampler
from rtpsim.walker.state import Walker

NEVER = 1e30


def _start_afresh(context: StepContext, random: Random, walker: Walker) -> Walker:
    """Gives a walker a new start in the same medium.

    The sojourn then draws a first duration, which may take more than one try.
    """
    assert walker.contacts is not None
    birth = draw_birth(context.dynamics, context.source, (walker.draws, walker.contacts.sites))
    heading, state, following = draws.draw_start(context.dynamics, random)
    zero = jnp.zeros_like(heading[0])
    return birth.given_to(walker)._replace(
        place=tuple(map(CompensatedSum.of, birth.place)),
        heading=birth.heading or heading,
        state=state,
        following=following,
        remaining=Countdown.of(zero + draws.REJECTED),
        age=walker.age and CompensatedSum.of(zero),
    )


@record
class Resets(TimedEvent):
    rate: Array | None  # where they come at Poisson times
    wait: Sampler | None  # where they do not. With neither, a `Hazard` says when
    setter: Setter | None

    @classmethod
    def needed_by(cls, model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[Part]:
        reset = model.reset
        if reset and model.reset_rate:
            has_a_law = not (reset.is_poisson or reset.varying_rate)
            yield cls(
                rate=optional_argument(reset.usual_rate, dtype) if reset.is_poisson else None,
                wait=Sampler.of(reset.duration, dtype) if has_a_law else None,
                setter=Setter.of(reset.set, 0, dtype) if reset.set else None,
            )

    @property
    def name(self) -> str:
        return "reset"

    def _draw_wait(self, source: Source, random: Random, count: Array) -> Array:
        """Draws the time to the next reset of a walker that has taken `count` steps."""
        sampler = self.wait
        if sampler is not None:

            def draw(random: Random) -> Array:
                return draws.marked(sampler(random), random, NEVER)

            return draws.until_accepted(source, Stream.WAIT, draw, count * STRIDE)
        if self.rate is None:
            return jnp.asarray(NEVER, source.dtype)
        return random.exponential() / self.rate

    def begin(self, context: StepContext, walker: Walker) -> Walker:
        random = context.source.random(Stream.RESET, np.uint32(0))
        return self.waiting(walker, self._draw_wait(context.source, random, jnp.uint32(0)))

    def redrawn(self, context: StepContext, walker: Walker) -> Walker:
        if self.rate is None:
            return walker
        random = context.source.random(Stream.RARE, np.uint32(1))
        return self.waiting(walker, self._draw_wait(context.source, random, walker.draws))

    def happen(self, context: StepContext, walker: Walker) -> Walker:
        """Variables are set from where the walker was."""
        random = context.source.random(Stream.RESET, walker.draws)
        if self.setter:
            walker = self.setter(context, walker)
        walker = self.waiting(walker, self._draw_wait(context.source, random, walker.draws))
        return _start_afresh(context, random, walker)
