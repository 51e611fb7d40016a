"""The variables that add up f ∘ dr along the path, after Stratonovich.

A step is taken to be half a step of drift, a kick with all the rest, and another half step of
drift. The integral along that polygon is exact for a gradient, and has weak order 2 for any field.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
from jax import Array
from numpy.typing import DTypeLike

from rtpsim.basics.calls import Call
from rtpsim.basics.vectors import Vector, dot, moved, normal_vector, scaled
from rtpsim.formulas.formula import Formula
from rtpsim.model import Model
from rtpsim.model.timing import Timing
from rtpsim.sampling.random import Stream
from rtpsim.sampling.trees import record, static
from rtpsim.walker.context import StepContext
from rtpsim.walker.parts.part import Part
from rtpsim.walker.parts.variables import DETOURS
from rtpsim.walker.state import Walker, WalkerState
from rtpsim.walker.stepping import system
from rtpsim.walker.stepping.system import Coordinates, Watched
from rtpsim.walker.travel import Move

# Gauss's rule of two points, which have equal weights and are exact for a cubic
NODES = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))


def _whole_change(move: Move) -> Vector:
    start, end = move.context.now, move.end
    variables = tuple(
        end.variables[each.name] - start.variables[each.name]
        for each in move.context.dynamics.around.evolving
    )
    turn = moved(end.direction, start.direction, -1.0)
    return tuple(Coordinates(move.path, turn, move.time, variables).flat)


def _corners(move: Move) -> list[Vector]:
    """Returns the polygon, as changes of the state since the start of the step."""
    context, whole = move.context, _whole_change(move)
    first, last = (tuple(system.velocity_at(context, now).flat) for now in (context.now, move.end))
    kick = [scaled(first, move.time / 2), moved(whole, last, -move.time / 2)]
    if context.diffusivity is not None and context.dynamics.dimensions > 1:
        # A Brownian path encloses Lévy's area with its chord. This detour has the same variance.
        random = context.source.random(Stream.VARIABLES, context.walker.draws, DETOURS)
        size = jnp.sqrt(context.diffusivity * move.time)
        middle, count = scaled(moved(kick[0], kick[1]), 0.5), context.dynamics.dimensions
        kick.insert(1, moved(middle[:count], normal_vector(random, count), size) + middle[count:])
    return [scaled(whole, 0.0), *kick, whole]


def _integral(field_at: Callable[[Vector], Vector], corners: list[Vector], axes: int) -> Array:
    terms = []
    for start, end in itertools.pairwise(corners):
        side = moved(end, start, -1.0)
        terms += [dot(field_at(moved(start, side, node)), side[:axes]) for node in NODES]
    return functools.reduce(jnp.add, terms) / len(NODES)


@record
class LineIntegral(Part):
    field: tuple[Call, ...]  # by axis
    name: str = static()  # of the variable
    is_uniform: bool = static()

    @classmethod
    def needed_by(cls, model: Model, timing: Timing, dtype: DTypeLike) -> Iterator[Part]:
        for name, variable in model.variables or ():
            if variable.along:
                field = tuple(Call.of_formula(each, dtype) for each in variable.along)
                varies = any(isinstance(each, Formula) for each in variable.along)
                yield cls(field, name, is_uniform=not varies)

    def watched(self, context: StepContext, now: WalkerState) -> Watched:
        return Watched(fields=() if self.is_uniform else self._field_at(now))

    def _field_at(self, now: WalkerState) -> Vector:
        return tuple(each(now) for each in self.field)

    def _gain(self, move: Move) -> Array:
        dynamics, start = move.context.dynamics, move.context.now
        at_start = self._field_at(start)
        if self.is_uniform:
            return dot(at_start, move.path)

        @jax.jit  # so that it is traced once
        def field_at(change: Vector) -> Vector:
            there = self._field_at(system.displaced(dynamics, start, change))
            # A corner may lie beyond a wall, where the field need not exist.
            pairs = zip(there, at_start, strict=True)
            return tuple(jnp.where(jnp.isfinite(each), each, known) for each, known in pairs)

        return _integral(field_at, _corners(move), dynamics.dimensions)

    def after(self, move: Move, walker: Walker) -> Walker:
        total = walker.variables[self.name].plus(self._gain(move))
        return walker._replace(variables=walker.variables | {self.name: total})
