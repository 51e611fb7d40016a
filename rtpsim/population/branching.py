"""Division and death. They come at their exact times, by thinning, as any rate that varies does.

A walker that divides waits, until it has been copied at the end of the interval. Mother and
daughter then make up the time that they have lost.
"""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from rtpsim.basics.calls import argument
from rtpsim.model import Model, step_limits
from rtpsim.model.chain import MOST_STATES
from rtpsim.model.surroundings import MOST_WALLS
from rtpsim.model.timing import Timing
from rtpsim.sampling.random import Source, Stream
from rtpsim.sampling.trees import choose, record, when
from rtpsim.walker import life
from rtpsim.walker.by_state import StateField
from rtpsim.walker.context import StepContext, now_of
from rtpsim.walker.dynamics import Dynamics
from rtpsim.walker.parts.hazard import Thinning
from rtpsim.walker.parts.part import Part
from rtpsim.walker.parts.variables import Setter
from rtpsim.walker.state import Walker, WalkerState

# These stand in a walker's `fault`, since they too are reasons for which it has been stopped.
DEAD, DIVIDING, NEWBORN = -1, -2, -3
DAUGHTERS = np.uint32(2**31)  # is in the upper half of their numbers, and of no founder's
_SETTER = MOST_WALLS + MOST_STATES + 2  # the number after those of resets, surfaces and states


@record
class Branching(Thinning):
    divide: StateField
    die: StateField
    setter: Setter | None

    @classmethod
    def needed_by(cls, model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[Part]:
        if not model.branches:
            return

        def rates(key: str) -> StateField:
            values = [getattr(state, key) or 0.0 for state in model.states]
            return StateField.from_values(values, dtype, is_signed=False)

        settings = model.division and model.division.set
        yield cls(
            shortest=argument(step_limits.finest_time(model, timing.first), dtype),
            divide=rates("divide"),
            die=rates("die"),
            setter=Setter.of(settings, _SETTER, dtype) if settings else None,
        )

    @property
    def stream(self) -> int:
        return 2

    def rate_at(self, now: WalkerState) -> Array:
        return self.divide(now) + self.die(now)

    def happen(self, context: StepContext, walker: Walker, level: Array) -> Walker:
        now = now_of(context.dynamics, walker)
        fate = jnp.where(level < self.divide(now), np.int32(DIVIDING), np.int32(DEAD))
        return walker.stopped_if((level < self.rate_at(now)) & walker.is_moving, fate)

    def go_on(self, dynamics: Dynamics, source: Source, walker: Walker) -> tuple[Source, Walker]:
        """Wakes a mother or her daughter, who gets a number and a future of her own.

        That number follows from the mother's and from her steps so far, and not from any address.
        """
        assert walker.fault is not None
        is_daughter = walker.fault == NEWBORN
        has_divided = is_daughter | (walker.fault == DIVIDING)

        def renumber(_: tuple[Array, Array]) -> tuple[Array, Array]:
            random = source.random(Stream.DAUGHTER, walker.draws)
            return random.bits() | DAUGHTERS, random.bits()

        high, low = when(is_daughter, renumber, (source.high, source.low))
        own = source._replace(high=high, low=low)

        def wake(walker: Walker) -> Walker:
            walker = walker._replace(fault=jnp.int32(0))
            if self.setter:
                walker = self.setter(StepContext(dynamics, own, walker, walker.left.high), walker)
            return choose(is_daughter, life.with_own_future(dynamics, own, walker), walker)

        return own, when(has_divided, wake, walker)


def living_weight(walker: Walker) -> Array:
    """Returns for how many living walkers it stands: one that is dividing stands for two."""
    dtype = walker.left.high.dtype
    return jnp.where(walker.fault == DIVIDING, 2, jnp.asarray(walker.is_moving).astype(dtype))
