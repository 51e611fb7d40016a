"""What every part of a step has. Each method does nothing unless a part needs it."""

from collections.abc import Iterator
from typing import ClassVar

from jax import Array
from numpy.typing import DTypeLike

from rtpsim.model import Model
from rtpsim.model.timing import Timing
from rtpsim.sampling.trees import record
from rtpsim.walker.context import StepContext
from rtpsim.walker.state import Walker, WalkerState
from rtpsim.walker.stepping.system import Watched
from rtpsim.walker.travel import Move


@record
class Part:
    # its turn at birth: 0 if others need it there, and 2 if it needs them
    begins: ClassVar[int] = 1

    @classmethod
    def needed_by(cls, model: Model, timing: Timing, dtype: DTypeLike) -> Iterator["Part"]:
        """Yields the parts of this kind that a model needs, which may be none."""
        raise NotImplementedError

    def begin(self, context: StepContext, walker: Walker) -> Walker:
        """Acts at birth. A part keeps what it needs with `walker.keeping`."""
        return walker

    def limit(self, context: StepContext, walker: Walker, time: Array) -> tuple[Walker, Array]:
        """Shortens the `time` of a step to as long as the part can wait."""
        return walker, time

    def after(self, move: Move, walker: Walker) -> Walker:
        """Sees what has happened."""
        return walker

    def watched(self, context: StepContext, now: WalkerState) -> Watched:
        """Returns the fields that it reads, which a step must therefore resolve."""
        return Watched()

    def redrawn(self, context: StepContext, walker: Walker) -> Walker:
        """Draws again all that was drawn ahead, which a comb's copies would otherwise share."""
        return walker
