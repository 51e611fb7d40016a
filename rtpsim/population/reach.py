"""Keeps each move of a walker where its polynomials stand for the fields.

Such a move is short beside a field's own features. So a speed that varies only with the fields
needs no controller, and a move is cut further only where the formula itself is steep.
"""

from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import DTypeLike

from rtpsim.basics.calls import argument
from rtpsim.basics.vectors import scaled
from rtpsim.intervals.evaluation import bounds
from rtpsim.intervals.rules import Interval
from rtpsim.model import Model
from rtpsim.model.step_limits import is_paced_by_the_grid
from rtpsim.model.timing import Timing
from rtpsim.population.grid import grid_of
from rtpsim.sampling.trees import least, record, static
from rtpsim.walker.context import StepContext, shifted
from rtpsim.walker.parts.part import Part
from rtpsim.walker.state import Walker

CELLS_IN_A_MOVE = 0.8
PHASE_IN_A_STEP = 2  # radians of a wave or a front in the speed
LARGEST_CHANGE = 0.5  # of the speed in a step, over its highest value there
SHORTEST = 0.005  # of a move, for the step over a front that is all but a jump


class _Ahead(NamedTuple):
    way: Array
    fastest: Array  # speed along it
    will_do: Array  # for one step


@record
class WithinPatch(Part):
    length: Array
    sets_steps: bool = static()  # where no controller does

    @classmethod
    def needed_by(cls, model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[Part]:
        if model.senses_fields:
            grid = grid_of(model, timing.refinement)
            spacings = grid.spacing[np.array(grid.shape) > 1]
            if len(spacings):
                yield cls(
                    argument(CELLS_IN_A_MOVE * spacings.min(), dtype), is_paced_by_the_grid(model)
                )

    def limit(self, context: StepContext, walker: Walker, time: Array) -> tuple[Walker, Array]:
        time = least(time, self.length / context.fastest)
        if self.sets_steps:
            time = least(time, self._step_for_the_speed(context))
        if context.diffusivity is not None:
            time = least(time, self.length**2 / (4 * context.diffusivity))
        return walker, time

    def _step_for_the_speed(self, context: StepContext) -> Array:
        """Halves the way ahead until the speed has little structure along it, by its bounds."""
        now, sense = context.now, jnp.where(context.speed < 0, -1, 1)

        def speed_after(way: Array) -> Array:
            return context.speed_at(shifted(now, scaled(now.direction, sense * way)))

        def halved(last: _Ahead) -> _Ahead:
            way = last.way / 2
            found = bounds(speed_after, Interval(0 * way, way))
            is_gentle = jnp.maximum(found.phase, found.root_phase) < PHASE_IN_A_STEP
            is_gentle &= found.values.width <= LARGEST_CHANGE * found.values.magnitude
            return _Ahead(way, found.values.magnitude, is_gentle | (way < SHORTEST * self.length))

        untried = _Ahead(2 * self.length, context.fastest, jnp.bool(False))
        ahead = lax.while_loop(lambda last: ~last.will_do, halved, untried)
        return ahead.way / ahead.fastest
