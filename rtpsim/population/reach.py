"""Keeps each move of a walker where its polynomials stand for the fields."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array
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
MOST_STEPS = 256  # in a move, at a front that is all but a jump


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
                yield cls(argument(CELLS_IN_A_MOVE * spacings.min(), dtype), is_paced_by_the_grid(model))

    def limit(self, context: StepContext, walker: Walker, time: Array) -> tuple[Walker, Array]:
        time = least(time, self.length / context.fastest)
        if self.sets_steps:
            time = least(time, self._step_for_the_speed(context))
        if context.diffusivity is not None:
            time = least(time, self.length**2 / (4 * context.diffusivity))
        return walker, time

    def _step_for_the_speed(self, context: StepContext) -> Array:
        """Returns a share of a move, from bounds on the speed along all of it."""

        def speed_after(way: Array) -> Array:
            return context.speed_at(shifted(context.now, scaled(context.now.direction, way)))

        ahead = jnp.where(context.speed < 0, -self.length, self.length)
        found = bounds(speed_after, Interval(jnp.minimum(ahead, 0), jnp.maximum(ahead, 0)))
        phase = jnp.maximum(found.phase, found.root_phase)
        steps = least(jnp.full_like(ahead, MOST_STEPS), phase / PHASE_IN_A_STEP)
        return self.length / found.values.magnitude / jnp.maximum(steps, 1)
