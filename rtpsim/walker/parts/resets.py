"""Resets: place, heading and state are drawn as at time 0."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.basics.compensated import CompensatedSum
from rtpsim.sampling.random import Random, Source, Stream
from rtpsim.sampling.trees import least, record, when
from rtpsim.walker import draws
from rtpsim.walker.births import STRIDE, draw_birth
from rtpsim.walker.context import StepContext
from rtpsim.walker.parameters import Sampler
from rtpsim.walker.parts.part import Part
from rtpsim.walker.parts.variables import Setter
from rtpsim.walker.state import Walker
from rtpsim.walker.travel import Move

NEVER = 1e30


def _started_afresh(context: StepContext, random: Random, walker: Walker) -> Walker:
    """In the same medium.

    The sojourn then draws a first duration, which may take more than one try.
    """
    assert walker.contacts is not None
    birth = draw_birth(context.dynamics, context.source, (walker.draws, walker.contacts.sites))
    heading, state, following = draws.draw_start(context.dynamics, random)
    walker = walker._replace(
        place=tuple(map(CompensatedSum.of, birth.place)), heading=birth.heading or heading
    )
    undrawn = CompensatedSum.of(jnp.full_like(heading[0], draws.REJECTED))
    return birth.given_to(walker)._replace(
        state=state,
        following=following,
        remaining=undrawn,
        age=walker.age and CompensatedSum.of(0 * undrawn.high),
    )


@record
class Resets(Part):
    rate: Array | None  # where they come at Poisson times
    wait: Sampler | None  # where they do not. With neither, a `Hazard` says when
    setter: Setter | None

    def _waiting(self, source: Source, random: Random, walker: Walker) -> Walker:
        def drawn(random: Random) -> Array:
            return draws.marked(self.wait(random), random, NEVER)  # type: ignore[misc]

        if self.wait is not None:
            return walker.keeping(
                "reset",
                CompensatedSum.of(
                    draws.until_accepted(source, Stream.WAIT, drawn, walker.draws * STRIDE)
                ),
            )
        wait = (
            jnp.full_like(walker.left.high, NEVER)
            if self.rate is None
            else random.exponential() / self.rate
        )
        return walker.keeping("reset", CompensatedSum.of(wait))

    def begin(self, context: StepContext, walker: Walker) -> Walker:
        waiting = self._waiting(
            context.source,
            context.source.random(Stream.RESET, np.uint32(0)),
            walker._replace(draws=jnp.uint32(0)),
        )
        return waiting._replace(draws=walker.draws)

    def redrawn(self, context: StepContext, walker: Walker) -> Walker:
        return (
            walker
            if self.rate is None
            else self._waiting(
                context.source, context.source.random(Stream.RARE, np.uint32(1)), walker
            )
        )

    def limit(self, context: StepContext, walker: Walker, time: Array) -> tuple[Walker, Array]:
        return walker, least(time, walker.own["reset"].value)

    def after(self, move: Move, walker: Walker) -> Walker:
        context = move.context

        def reset(walker: Walker) -> Walker:
            """Variables are set from where the walker was."""
            random = context.source.random(Stream.RESET, walker.draws)
            walker = self._waiting(
                context.source, random, self.setter(context, walker) if self.setter else walker
            )
            return _started_afresh(context, random, walker)

        wait = walker.own["reset"].spent(move.time)
        return when((wait.high == 0) & walker.is_moving, reset, walker.keeping("reset", wait))
