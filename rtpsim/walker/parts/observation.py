"""The next observation."""

from jax import Array

from rtpsim.sampling.trees import least, record
from rtpsim.walker.context import StepContext
from rtpsim.walker.parts.part import Part
from rtpsim.walker.state import Walker
from rtpsim.walker.travel import Move


@record
class Observation(Part):
    def limit(self, context: StepContext, walker: Walker, time: Array) -> tuple[Walker, Array]:
        return walker, least(walker.left.value, time)

    def after(self, move: Move, walker: Walker) -> Walker:
        return walker._replace(left=walker.left.spent(move.time))
