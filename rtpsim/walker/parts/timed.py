"""What resets and users' own events share: each comes when a drawn wait has run out."""

from jax import Array

from rtpsim.basics.countdown import Countdown
from rtpsim.sampling.trees import least, record, when
from rtpsim.walker.context import StepContext
from rtpsim.walker.parts.part import Part
from rtpsim.walker.state import Walker
from rtpsim.walker.travel import Move


@record
class TimedEvent(Part):
    @property
    def name(self) -> str:
        """The name under which a walker keeps its countdown."""
        raise NotImplementedError

    def happen(self, context: StepContext, walker: Walker) -> Walker:
        """Returns the walker after the event, with its next wait."""
        raise NotImplementedError

    def waiting(self, walker: Walker, wait: Array) -> Walker:
        return walker.keeping(self.name, Countdown.of(wait))

    def limit(self, context: StepContext, walker: Walker, time: Array) -> tuple[Walker, Array]:
        return walker, least(time, walker.own[self.name].value)

    def after(self, move: Move, walker: Walker) -> Walker:
        countdown = walker.own[self.name].spent(move.time)
        return when(
            countdown.has_run_out & walker.is_moving,
            lambda walker: self.happen(move.context, walker),
            walker.keeping(self.name, countdown),
        )
