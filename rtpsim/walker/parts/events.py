"""A kind of event of the user's own, which comes after a drawn wait and may turn a walker."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from numpy.typing import DTypeLike

from rtpsim.basics.calls import Call
from rtpsim.model import Model
from rtpsim.model.timing import Timing
from rtpsim.sampling.random import Stream
from rtpsim.sampling.trees import record, static
from rtpsim.walker.context import StepContext, now_of
from rtpsim.walker.parts.part import Part
from rtpsim.walker.parts.timed import TimedEvent
from rtpsim.walker.state import Walker


@record
class ExtraEvent(TimedEvent):
    wait: Call
    turn: Call
    number: int = static()  # among the model's events

    @classmethod
    def needed_by(cls, model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[Part]:
        for number, event in enumerate(model.extra_events or ()):
            wait, turn = (Call.of_method(event, name, dtype) for name in ("wait", "turn"))
            yield cls(wait, turn, number)

    @property
    def name(self) -> str:
        return f"event {self.number}"

    def begin(self, context: StepContext, walker: Walker) -> Walker:
        random = context.source.random(Stream.EVENT, np.uint32(0), self.number)
        return self.waiting(walker, jnp.asarray(self.wait(random), random.dtype))

    def happen(self, context: StepContext, walker: Walker) -> Walker:
        random = context.source.random(Stream.EVENT, walker.draws, self.number)
        heading = self.turn(now_of(context.dynamics, walker), random)
        walker = walker._replace(heading=tuple(jnp.asarray(x, random.dtype) for x in heading))
        return self.waiting(walker, jnp.asarray(self.wait(random), random.dtype))
