"""Keeps each move of a walker where its polynomials stand for the fields."""

from collections.abc import Iterator

import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from rtpsim.basics.calls import argument
from rtpsim.model import Model
from rtpsim.model.timing import Timing
from rtpsim.population.grid import grid_of
from rtpsim.sampling.trees import least, record
from rtpsim.walker.context import StepContext
from rtpsim.walker.parts.part import Part
from rtpsim.walker.state import Walker

CELLS_IN_A_MOVE = 0.8


@record
class WithinPatch(Part):
    length: Array

    @classmethod
    def needed_by(cls, model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[Part]:
        if model.senses_fields:
            grid = grid_of(model, timing.refinement)
            spacings = grid.spacing[np.array(grid.shape) > 1]
            if len(spacings):
                yield cls(argument(CELLS_IN_A_MOVE * spacings.min(), dtype))

    def limit(self, context: StepContext, walker: Walker, time: Array) -> tuple[Walker, Array]:
        time = least(time, self.length / context.fastest)
        if context.diffusivity is not None:
            time = least(time, self.length**2 / (4 * context.diffusivity))
        return walker, time
