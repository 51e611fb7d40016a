"""The next observation."""

from collections.abc import Iterator

from jax import Array
from numpy.typing import DTypeLike

from rtpsim.model import Model
from rtpsim.model.timing import Timing
from rtpsim.sampling.trees import least, record
from rtpsim.walker.context import StepContext
from rtpsim.walker.parts.part import Part
from rtpsim.walker.state import Walker
from rtpsim.walker.travel import Move


@record
class NextObservation(Part):
    @classmethod
    def needed_by(cls, model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[Part]:
        yield cls()

    def limit(self, context: StepContext, walker: Walker, time: Array) -> tuple[Walker, Array]:
        return walker, least(walker.left.value, time)

    def after(self, move: Move, walker: Walker) -> Walker:
        return walker._replace(left=walker.left.spent(move.time))
