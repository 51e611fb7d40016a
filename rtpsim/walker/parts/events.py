"""A kind of event of the user's own, which comes after a drawn wait and may turn a walker."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from rtpsim.basics.calls import Call
from rtpsim.basics.compensated import CompensatedSum
from rtpsim.sampling.random import Random, Stream
from rtpsim.sampling.trees import least, record, static, when
from rtpsim.walker.context import StepContext, now_of
from rtpsim.walker.parts.part import Part
from rtpsim.walker.state import Walker
from rtpsim.walker.travel import Move


@record
class Event(Part):
    wait: Call
    turn: Call
    number: int = static()  # among the model's events

    def _waiting(self, random: Random, walker: Walker) -> Walker:
        return walker.keeping(
            f"event {self.number}", CompensatedSum.of(jnp.asarray(self.wait(random), random.dtype))
        )

    def begin(self, context: StepContext, walker: Walker) -> Walker:
        return self._waiting(context.source.random(Stream.EVENT, np.uint32(0), self.number), walker)

    def limit(self, context: StepContext, walker: Walker, time: Array) -> tuple[Walker, Array]:
        return walker, least(time, walker.own[f"event {self.number}"].value)

    def after(self, move: Move, walker: Walker) -> Walker:
        def happen(walker: Walker) -> Walker:
            random = move.context.source.random(Stream.EVENT, walker.draws, self.number)
            heading = self.turn(now_of(move.context.dynamics, walker), random)
            return self._waiting(
                random,
                walker._replace(heading=tuple(jnp.asarray(x, random.dtype) for x in heading)),
            )

        wait = walker.own[f"event {self.number}"].spent(move.time)
        return when(
            (wait.high == 0) & walker.is_moving,
            happen,
            walker.keeping(f"event {self.number}", wait),
        )
